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
            "one H within it": p_text(group["p_value"]) if len(hursts) > 1 else "",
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
            "against": name,
            "years": f"{dates.start:%Y} to {dates.stop:%Y}",
            "their H": with_interval(*groups.loc["indices"]),
            "the stocks' H": with_interval(*groups.loc["stocks"]),
            "p": result.groups_p_value,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def by_group(report: Report, pooled: rs.PooledHurst, like_for_like: pd.DataFrame) -> None:
    report.heading("H by group")
    report.table(group_rows(pooled))
    report.say(f"""
        Brackets hold 95% intervals. They overlap, but the groups' errors are highly correlated, so the test that their
        H are equal has {p_text(pooled.groups_p_value)}. The groups differ in their countries, years and measures too.
        Here are the stocks against their own market:""")
    report.table(like_for_like, ".2f")
    report.figure(pooled.plot(), "groups", "Each series' H with its 95% interval, and each group's pooled H")


def common_against_own(report: Report, splits: dict[str, rs.CommonRoughness]) -> None:
    report.heading("Common against own volatility")
    rows = []
    for name, parts in splits.items():
        trusted = parts.table[parts.table["reliable"]]
        common = with_interval(parts.common.hurst, *parts.common.conf_int())
        rows.append(
            {
                "panel": name,
                "rows that pass": f"{len(trusted)} of {len(parts.table)}",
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
        The medians are over the rows that pass their checks. Over all the {len(whole)} Dow stocks that span the whole
        sample, the median H is {whole["hurst"].median():.3f}, and the median own H is
        {whole["residual_hurst"].median():.3f}. The common H is {dow.common.hurst:.3f}. The indices' markets close at
        different times, which their delays show.""")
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
    report.heading("The smooth and multifractal rivals")
    report.say(f"""
        Counts of series, among those that pass their checks, from [`compare_factors`](../docs/rivals.md) at
        {LEVEL:.0%}. The multifractal model has H = 0, and long memory has H of 0 or less. A rival that is not rejected
        is not confirmed, and the tests have little power on short or noisy series.""")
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
        verdict = "is called rough" if rivals.loc["Bitcoin", "called rough"] else "gets no verdict"
        bitcoin = f"Bitcoin reads {hursts['Bitcoin']:.2f}, and {verdict}."
    report.say(f"""
        **A low H is found everywhere, but not one value.** The pooled H is {hursts["indices"]:.2f} for stock indices
        and {hursts["stocks"]:.2f} for single stocks. {bitcoin} The groups differ ({p_text(pooled.groups_p_value)}).
        Against US indices alone, over the same years, the stocks' difference is not clear
        ({p_text(like_for_like["p"].iloc[0])}), so countries and measures may account for it.

        **What stocks share is smoother than what is their own.** Their common factor has H = {dow.common.hurst:.2f}, as
        an index has. Their own parts have a median of {own["residual_hurst"].median():.2f}, and H = 0 is rejected for
        only {count(OWN_PARTS, "reject multifractal")} of those. Regular spikes, as at earnings, did not lower an own H
        [in simulations](#can-the-split-be-trusted).

        **The rivals.** H = 0 is rejected for {count("indices", "reject multifractal")} indices and
        {count("stocks", "reject multifractal")} stocks. Of all the {rivals["pass their checks"].sum()} series,
        {rivals["reject two smooth factors"].sum()} reject two smooth factors, and {rivals["reject three"].sum()} reject
        three. On [the blind statistics](#do-the-models-paths-look-like-a-stocks), two smooth factors pass on more
        stocks than either rough model, though they fit worst in sample.""")


def _limits(report: Report) -> None:
    report.heading("Data and limits")
    report.say("""
        The indices are [Oxford-Man's](../datasets/oxford-man.md) realized kernels, from 2000 to 2022. The stocks are
        the [Dow stocks'](../datasets/dow-stocks.md) 5-minute realized variance, from 2003 to 2024: large US firms that
        survived. Bitcoin is one series of 5-minute realized variance, from 2019 to 2025, from the repository
        Michaellumor/roughvollab. Series of one market share their crises, so the counts are not of independent trials.
        [The manual](../docs/panels.md) describes the methods.""")
