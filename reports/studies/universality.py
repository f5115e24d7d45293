"""Is roughness universal? Indices, stocks and Bitcoin."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import universality_blind, universality_simulated
from reports.studies.samples import sample_file
from reports.studies.writing import SEED, Report
from roughstats._results.text_tables import p_text
from roughstats.estimators.estimate import quiet_estimate

REGIONS = {
    "Americas": [".BVSP", ".DJI", ".GSPTSE", ".IXIC", ".MXX", ".RUT", ".SPX"],
    "Asia and Australia": [".AORD", ".BSESN", ".HSI", ".KS11", ".KSE", ".N225", ".NSEI", ".SSEC", ".STI"],
}  # the other indices are European
US_INDICES = [".DJI", ".IXIC", ".RUT", ".SPX"]
OWN_PARTS = "the stocks' own parts"
LEVEL = 0.05
QUIET = {"progress": False}


def rivals_row(logs: pd.Series) -> dict[str, Any]:
    """Return Whittle's estimate for a log variance, and the tests of its rivals."""
    fit = quiet_estimate(logs.dropna(), kind="log_variance")
    return rivals_of(fit)


def rivals_of(fit: rs.WhittleEstimate) -> dict[str, Any]:
    factors = rs.compare_factors(fit, rng=SEED)
    return {
        "hurst": fit.hurst,
        "reliable": fit.reliable and factors.reliable,
        "rough": fit.verdict == "rough",
        "fewest": np.inf if factors.fewest is None else factors.fewest,
    } | factors.rivals["p_value"].to_dict()


def with_interval(hurst: float, lower: float, upper: float) -> str:
    return f"{hurst:.2f} ({lower:.2f} to {upper:.2f})"


def pooled_groups(panels: dict[str, pd.DataFrame]) -> rs.PooledHurst:
    """Pool panels whose symbols differ, with each as a group."""
    groups = {symbol: name for name, panel in panels.items() for symbol in panel}
    return rs.pool_hurst(pd.concat(panels.values(), axis=1, sort=True), groups=groups, **QUIET)


def group_rows(pooled: rs.PooledHurst) -> list[dict[str, Any]]:
    rows = []
    for name, group in pooled.groups.iterrows():
        members = pooled.table[pooled.table["group"] == name]
        hursts = members.loc[members["reliable"], "hurst"]
        row = {
            "group": name,
            "series that pass their checks": f"{group['series']} of {len(members)}",
            "pooled H": with_interval(*group[["hurst", "lower", "upper"]])
            if group["reliable"]
            else "failed a check",
            "median H": f"{hursts.median():.2f}",
            "range": f"{hursts.min():.2f} to {hursts.max():.2f}",
            "test of equal H within the group": p_text(group["p_value"]) if len(hursts) > 1 else "",
        }
        rows.append(row)
    return rows


def against_own_market(stocks: pd.DataFrame) -> pd.DataFrame:
    """Return the tests of the stocks against US indices, over the years that they share."""
    spx = rs.datasets.spx_measures()[["rv5"]]
    dates = slice(stocks.index[0], min(stocks.index[-1], spx.index[-1]))
    markets = {
        "four US indices, by their realized kernel": rs.datasets.oxford_man()[US_INDICES],
        "the S&P 500, by 5-minute realized variance": spx,
    }
    rows = []
    for name, indices in markets.items():
        result = pooled_groups({"indices": indices.loc[dates], "stocks": stocks.loc[dates]})
        groups = result.groups[["hurst", "lower", "upper"]]
        row = {
            "indices": name,
            "years": f"{dates.start:%Y} to {dates.stop:%Y}",
            "H of the indices": with_interval(*groups.loc["indices"]),
            "H of the stocks": with_interval(*groups.loc["stocks"]),
            "p": result.groups_p_value,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def by_group(report: Report, pooled: rs.PooledHurst, like_for_like: pd.DataFrame) -> None:
    report.heading("H by group")
    report.table(group_rows(pooled))
    report.say(f"""
        "Pooled H" comes from `pool_hurst`, with its 95% interval in brackets. "Median H" and "range" describe the
        estimates of the individual series. The last column tests whether all the series in the group have the same
        H.

        The intervals of the groups overlap. However, the errors of the groups are highly correlated, so the test
        that the groups have the same H gives {p_text(pooled.groups_p_value)}. The groups also differ in their
        countries, years and realized measures. The next table therefore compares the stocks with indices of their
        own market over the same years. Its last column is the p-value of the hypothesis that the stocks and the
        indices have the same H.""")
    report.table(like_for_like, ".2f")
    report.figure(pooled.plot(), "groups", "Each series' H with its 95% interval, and each group's pooled H")


def common_against_own(report: Report, splits: dict[str, rs.CommonRoughness]) -> None:
    report.heading("Common and own volatility")
    rows = []
    for name, parts in splits.items():
        trusted = parts.table[parts.table["reliable"]]
        common = with_interval(parts.common.hurst, *parts.common.conf_int())
        rows.append(
            {
                "panel": name,
                "series that pass": f"{len(trusted)} of {len(parts.table)}",
                "common H": common if parts.reliable else "failed a check",
                "median H": trusted["hurst"].median(),
                "median own H": trusted["residual_hurst"].median(),
                "median common share": f"{trusted['share'].median():.0%}",
                "spread of delays, days": parts.table["delay"].std(),
            }
        )
    report.table(rows, ".2f")
    dow = splits["Dow stocks"]
    whole = dow.table[dow.table["observations"] == dow.table["observations"].max()]
    report.say(f"""
        Each row applies `common_roughness` to one panel. "Common H" is the H of the common factor, with its 95%
        interval. "Median H" refers to the whole series, and "median own H" to their own (idiosyncratic) parts.
        "Common share" is the fraction of a series' variation that the factor explains. These medians are over the
        series that pass their checks. The last column is the standard deviation of the series' delays behind the
        factor. It is largest for the panel of all indices, whose markets close at different times.

        Over all {len(whole)} Dow stocks that span the whole sample, the median H is {whole["hurst"].median():.3f}
        and the median own H is {whole["residual_hurst"].median():.3f}. The common H is {dow.common.hurst:.3f}.""")
    report.figure(
        dow.plot(), "common", "The H of each Dow stock and of its own part, beside the common factor's"
    )


def rivals_table(report: Report, logs: dict[str, pd.DataFrame], common: rs.WhittleEstimate) -> pd.DataFrame:
    """Return a row for each kind of series, with how many of them reject each rival."""
    found = {}
    for name, panel in logs.items():
        found[name] = pd.DataFrame(
            Parallel(report.size(-1, 1))(delayed(rivals_row)(panel[each]) for each in panel)
        )
    found["the stocks' common factor"] = pd.DataFrame([rivals_of(common)])

    rows = {}
    for name, outcomes in found.items():
        trusted = outcomes[outcomes["reliable"]]
        rows[name] = {
            "series": len(outcomes),
            "pass their checks": len(trusted),
            "called rough": int(trusted["rough"].sum()),
            "reject two smooth factors": int(trusted["fewest"].gt(2).sum()),
            "reject three": int(trusted["fewest"].gt(3).sum()),
            "reject multifractal": int(trusted["multifractal"].lt(LEVEL).sum()),
            "reject long memory": int(trusted["long memory"].lt(LEVEL).sum()),
        }
    return pd.DataFrame(rows).T.rename_axis("kind")


def build(report: Report) -> None:
    indices = rs.datasets.oxford_man()
    stocks = rs.datasets.dow_stocks()
    regions = REGIONS | {"Europe": indices.columns.difference(np.concatenate(list(REGIONS.values())))}
    others = {"Risk Lab's stocks, from 1999": rs.datasets.risk_lab()["1999":], "all indices": indices}
    others |= {f"indices, {name}": indices[symbols] for name, symbols in regions.items()}
    if report.quick:
        indices = indices.loc["2003":"2005", US_INDICES[:1]]
        stocks = stocks.loc[:"2005", ["AAPL", "AXP", "KO"]]
        others = {}

    report.heading("Is roughness universal?", 1)
    panels = {"indices": indices, "stocks": stocks}
    if path := sample_file(report, "btc_rv.csv"):
        panels["Bitcoin"] = rs.read_realized(path)[: report.size(None, 500)].to_frame("BTC")
    pooled = pooled_groups(panels)
    splits = {
        name: rs.common_roughness(each, **QUIET) for name, each in ({"Dow stocks": stocks} | others).items()
    }
    dow = splits["Dow stocks"]
    logs = {name: np.log(panel) for name, panel in panels.items()}
    logs[OWN_PARTS] = logs["stocks"] - np.outer(np.log(dow.variance), dow.table["loading"])
    rivals = rivals_table(report, logs, dow.common)

    like_for_like = against_own_market(stocks)

    _findings(report, pooled, like_for_like, dow, rivals)
    by_group(report, pooled, like_for_like)
    common_against_own(report, splits)
    report.heading("Smooth and multifractal alternatives")
    report.say(f"""
        [`compare_factors`](../docs/rivals.md) tests each series against alternatives to the rough model, at the
        {LEVEL:.0%} level. The alternatives are sums of two or three smooth factors, the multifractal model (H = 0),
        and long memory (H of 0 or less). Among the series that pass their checks, the table counts how many have
        the verdict "rough", and how many reject each alternative. An alternative that is not rejected is not
        thereby confirmed, because the tests have little power on short or noisy series.""")
    report.table(rivals.reset_index())
    universality_blind.study(report, stocks)
    universality_simulated.study(report)
    _limits(report)


def _findings(
    report: Report,
    pooled: rs.PooledHurst,
    like_for_like: pd.DataFrame,
    dow: rs.CommonRoughness,
    rivals: pd.DataFrame,
) -> None:
    """Say the main results. Each is repeated with its method further down."""

    def count(kind: str, outcome: str) -> str:
        return f"{rivals.loc[kind, outcome]} of {rivals.loc[kind, 'pass their checks']}"

    hursts = pooled.groups["hurst"]
    own = dow.table[dow.table["reliable"]]
    bitcoin = ""
    if "Bitcoin" in hursts:
        verdict = "rough" if rivals.loc["Bitcoin", "called rough"] else "undecided"
        bitcoin = f'Bitcoin has H = {hursts["Bitcoin"]:.2f}, with the verdict "{verdict}".'
    report.say(f"""
        This report asks whether stock indices, single stocks and Bitcoin have the same H, and whether the roughness
        of stocks comes from their common volatility or from their own (idiosyncratic) volatility.

        **H is low in every market, but it does not have the same value everywhere.** The pooled H is
        {hursts["indices"]:.2f} for stock indices and {hursts["stocks"]:.2f} for single stocks. {bitcoin} The
        difference between these groups is significant ({p_text(pooled.groups_p_value)}). However, the stocks do not
        differ significantly from US indices over the same years ({p_text(like_for_like["p"].iloc[0])}), so
        differences in countries and realized measures may explain the gap.

        **The volatility that stocks share is smoother than their own volatility.** The common factor of the stocks
        has H = {dow.common.hurst:.2f}, which is similar to an index. Their own parts have a median H of
        {own["residual_hurst"].median():.2f}, and H = 0 is rejected for only
        {count(OWN_PARTS, "reject multifractal")} own parts. Regular spikes in variance, such as those on the days
        of earnings announcements, did not lower the H of an own part [in simulations](#can-the-split-be-trusted).

        **Smooth models with several factors are not ruled out.** H = 0 is rejected for
        {count("indices", "reject multifractal")} indices and {count("stocks", "reject multifractal")} stocks. Of
        all {rivals["pass their checks"].sum()} series, {rivals["reject two smooth factors"].sum()} reject a model
        with two smooth factors, and {rivals["reject three"].sum()} reject a model with three. The model with two
        smooth factors fits the stocks worst in sample, but it passes more often than either rough model on
        [statistics that were not used to design or fit any model](#do-the-models-paths-look-like-a-stocks).""")


def _limits(report: Report) -> None:
    report.heading("Data and limits")
    report.say("""
        The indices are the realized kernels of the [Oxford-Man library](../datasets/oxford-man.md), from 2000 to
        2022. The stocks are the 5-minute realized variances of the [Dow stocks](../datasets/dow-stocks.md), from
        2003 to 2024. They are all large US firms that survived this period. Bitcoin is a single series of 5-minute
        realized variance, from 2019 to 2025, from the repository Michaellumor/roughvollab.

        Series from the same market go through the same crises, so the counts in this report are not counts of
        independent trials. [The manual](../docs/panels.md) describes the methods.""")
