"""Forecasts against fair rivals: on the indices that guided their design, and on stocks that did not."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.writing import SEED, Report
from roughstats.forecasting.scores import losses
from roughstats.readers.realized.returns import QuarticityFiles

PUBLISHED = pd.DataFrame(
    {"HAR, published": [0.314, 0.437, 0.656], "RFSV, published": [0.313, 0.426, 0.606]},
    pd.Index([1, 5, 20], name="horizon"),
)
LOSSES = ("mse", "qlike")
SCHEDULE: dict[str, Any] = {"start": 1000, "refit": 250}
HORIZONS = [1, 2, 3, 5, 10, 15, 20]
RECENT = "2016"


def over_har(results: dict[str, rs.Backtest]) -> pd.DataFrame:
    """By index, horizon and method: the losses over HAR's, and the rest of each table."""
    table = pd.concat({name: each.table for name, each in results.items()}, names=["index"])
    benchmark = table[list(LOSSES)].xs("har", level="method").reindex(table.index.droplevel("method"))
    return table.assign(**{loss: table[loss] / benchmark[loss].to_numpy() for loss in LOSSES})


def mean_ratios(table: pd.DataFrame, target: str) -> pd.DataFrame:
    means = (
        table[list(LOSSES)]
        .groupby(["horizon", "method"], sort=False)
        .mean()
        .drop(index="har", level="method")
    )
    cells = means.apply(lambda row: f"{row['mse']:.3f}, {row['qlike']:.3f}", axis=1).unstack()
    cells = cells[list(means.index.unique("method"))]
    return cells.rename(index=lambda days: f"{target} {days}").rename_axis("target")


class Group(NamedTuple):
    """Series that share a row of each table, and the date from which their forecasts are scored.

    `outside` has each kind of outside series by its label, and then by the symbol that it is to help.
    """

    label: str
    series: dict[str, pd.Series]
    outside: dict[str, dict[str, pd.Series]]
    since: str = "1900"
    returns: pd.Series | None = None


def columns_of(panel: pd.DataFrame, most: int | None = None) -> dict[str, pd.Series]:
    return {symbol: panel[symbol].dropna() for symbol in list(panel)[:most]}


def groups_of_series(report: Report) -> list[Group]:
    vix = rs.datasets.vix()
    indices = rs.datasets.oxford_man()
    spx = indices[".SPX"].dropna()

    with_vix = {"VIX": {".SPX": vix}}
    groups = [
        Group("SPX, 2016 to 2022", {".SPX": spx}, with_vix, RECENT),
        Group(
            "SPX, 2016 to 2022, with returns",
            {".SPX": spx},
            with_vix,
            RECENT,
            rs.datasets.spx_measures()["returns"],
        ),
    ]
    if path := sample_file(report, "risklab_spy.csv"):
        groups.append(
            Group("SPY, 2016 to 2026", {"SPY": rs.read_realized(path)}, {"VIX": {"SPY": vix}}, RECENT)
        )
    abroad = columns_of(indices.drop(columns=[".SPX", ".DJI", ".IXIC", ".RUT"]), report.size(None, 1))
    groups.append(Group("indices outside the US", abroad, {"SPX": dict.fromkeys(abroad, spx)}))
    if report.quick:
        return groups  # reading the stocks takes longer than all the rest

    dow_panel = rs.datasets.dow_stocks()
    dow = columns_of(dow_panel)
    # The geometric mean of the other stocks' variances needs no later data.
    common = {symbol: np.exp(np.log(dow_panel.drop(columns=symbol)).mean(axis=1)) for symbol in dow}
    groups.append(
        Group("Dow stocks, to 2024", dow, {"VIX": dict.fromkeys(dow, vix), "common factor": common})
    )
    risk_lab = columns_of(rs.datasets.risk_lab())
    groups.append(Group("Risk Lab stocks, to 2025", risk_lab, {"VIX": dict.fromkeys(risk_lab, vix)}))
    return groups


def scores_since(found: rs.Backtest, since: str) -> pd.DataFrame:
    """Return the losses over HAR's and the coverage, by horizon and method, of the forecasts made from a date on."""
    rows = found.forecasts[found.forecasts.index.get_level_values("origin") >= since]
    keys = ["horizon", "method"]
    means = pd.DataFrame(losses(rows), rows.index).groupby(keys).mean()
    table = means.div(means.xs("har", level="method"), level="horizon")

    is_covered = rows["actual"].between(rows["lower"], rows["upper"])
    table["coverage"] = is_covered.groupby(keys).mean()
    by_year = is_covered.groupby([*keys, rows.index.get_level_values("origin").year])
    table["worst year"] = by_year.mean()[by_year.size() >= 200].groupby(keys).min()
    return table


class GroupScores(NamedTuple):
    """A group's `scores_since` by symbol, horizon and method: `alone`, and `helped` by each kind of outside series.

    `plain_har` is the method that harx becomes without them. `recent` are the scores alone from 2016 on. `failed` has
    the failed checks of each symbol that has any, which is left out.
    """

    label: str
    plain_har: str
    alone: pd.DataFrame
    recent: pd.DataFrame
    helped: dict[str, pd.DataFrame]
    failed: dict[str, list[str]]


def score_group(report: Report, group: Group) -> GroupScores:
    how = report.size(SCHEDULE, SCHEDULE | {"refit": 5000}) | {"returns": group.returns}
    plain_har = "har" if group.returns is None else "lhar"
    alone = {}
    recent = {}
    helped: dict[str, dict[str, pd.DataFrame]] = {label: {} for label in group.outside}
    failed = {}
    for symbol, series in group.series.items():
        plain = rs.backtest(series, methods=["kalman", plain_har], **how)
        with_outside = {
            label: rs.backtest(series, exogenous=outside[symbol], methods=["kalman", "harx"], **how)
            for label, outside in group.outside.items()
        }
        checks = pd.concat([each.checks for each in (plain, *with_outside.values())])
        if not checks["passed"].all():
            failed[symbol] = list(checks.index[~checks["passed"]].unique())
            continue
        alone[symbol] = scores_since(plain, group.since)
        recent[symbol] = scores_since(plain, RECENT)
        for label, found in with_outside.items():
            helped[label][symbol] = scores_since(found, group.since)

    def joined(by_symbol: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(by_symbol, names=["symbol"])

    label = group.label if len(group.series) == 1 else f"{len(alone)} {group.label}"
    return GroupScores(
        label, plain_har, joined(alone), joined(recent), {key: joined(helped[key]) for key in helped}, failed
    )


def by_symbol(scores: pd.DataFrame, horizon: int, method: str = "kalman") -> pd.DataFrame:
    return scores.xs((horizon, method), level=["horizon", "method"])


def median_qlike(scores: pd.DataFrame, horizon: int, method: str = "kalman") -> float:
    return float(by_symbol(scores, horizon, method)["qlike"].median())


def median_losses(scores: pd.DataFrame, horizon: int, method: str = "kalman") -> str:
    medians = by_symbol(scores, horizon, method).median()
    return f"{medians['mse']:.3f}, {medians['qlike']:.3f}"


def newer_data(report: Report, groups: list[GroupScores]) -> None:
    report.heading("Newer data, and stocks")
    report.say("""
        Each pair of numbers is the MSE ratio and the QLIKE ratio of `kalman` to HAR. "Day 5" means the forecast for
        the single day that is five days ahead. A row with several series gives the median over those series, and
        counts the series on which `kalman` has the lower QLIKE one day ahead. Only the row "with returns" uses
        returns as a predictor. SPY is an exchange-traded fund on the S&P 500, and Risk Lab is [another source of
        realized variance](../datasets/README.md).""")
    rows = []
    for group in groups:
        row = {"series": group.label}
        for horizon in (1, 5, 20):
            row[f"day {horizon}"] = median_losses(group.alone, horizon)
        tomorrow = by_symbol(group.alone, 1)
        row["lower QLIKE than HAR on day 1"] = f"{(tomorrow['qlike'] < 1).sum()} of {len(tomorrow)}"
        row["day 1, from 2016"] = median_losses(group.recent, 1)
        rows.append(row)
    report.table(rows)
    left_out = [
        f"{symbol} ({', '.join(names)})" for group in groups for symbol, names in group.failed.items()
    ]
    if left_out:
        report.say(f"""
            The following series fail a check, so they are left out of this table and of the tables on outside
            series and intervals: {", ".join(left_out)}.""")


def outside_series(report: Report, groups: list[GroupScores]) -> None:
    report.heading("Outside series")
    report.say("""
        An outside series is an additional predictor, such as VIX. The method `harx` is HAR with the same
        information as `kalman`. Each pair of numbers is the MSE ratio and the QLIKE ratio to plain HAR, which does
        not use the outside series. The last column is the largest increase in loss that the outside series causes
        at 20 days, over both losses, both methods and all the series in the row.

        In the row "common factor", the outside series for each stock is the geometric mean of the variances of the
        other stocks. The variance of SPX is known only after New York closes, so the forecasts for other indices can
        be made only before their next open.""")
    rows = []
    for group in groups:
        for label, helped in group.helped.items():
            row = {"series": group.label, "outside": label}
            for horizon in (1, 5, 20):
                for method in ("kalman", "harx"):
                    row[f"day {horizon}, {method}"] = median_losses(helped, horizon, method)
            changes = [
                by_symbol(helped, 20) / by_symbol(group.alone, 20),
                by_symbol(helped, 20, "harx") / by_symbol(group.alone, 20, group.plain_har),
            ]
            row["worst change at day 20"] = f"{pd.concat(changes)[list(LOSSES)].max(axis=None) - 1:+z.1%}"
            rows.append(row)
    report.table(rows)


def with_noise(report: Report) -> None:
    spx = rs.datasets.oxford_man()[".SPX"].dropna()
    draws = report.size(20, 1)
    cases = {
        "SPX, 2000 to 2022": (spx, SCHEDULE),
        "SPX from 2016 alone": (spx[RECENT:], {"start": 500, "refit": 60}),
    }
    rng = np.random.default_rng(SEED)
    rows = []
    for label, (series, schedule) in cases.items():
        how = report.size(schedule, schedule | {"refit": 5000})
        plain = rs.backtest(series, methods=["kalman"], **how).table[list(LOSSES)]
        for kind, persistence in (("white", 0.0), ("persistent", 0.98)):
            rises = []
            for _ in range(draws):
                logs = signal.lfilter([0.2], [1, -persistence], rng.standard_normal(len(series)))
                noise = pd.Series(np.exp(logs), series.index)
                table = rs.backtest(series, exogenous=noise, methods=["kalman", "harx"], **how).table
                noisy = table.drop(index="har", level="method").rename(index={"harx": "har"})[list(LOSSES)]
                rises.append((noisy / plain - 1).to_numpy())
            unchanged = np.sum(np.abs(rises).max(axis=(1, 2)) < 1e-12)
            rows.append(
                {
                    "series": label,
                    "noise": kind,
                    "draws with no change at all": f"{unchanged} of {draws}",
                    "largest rise in any loss": f"{np.max(rises):z.2%}",
                }
            )
    report.say("""
        An outside series that contains no information should do no harm. The next table uses random noise as the
        outside series, for `kalman` and `harx` at horizons of 1, 5 and 20 days. It counts the replications in which
        the losses do not change at all, and gives the largest increase in any loss. The persistent noise has an
        autocorrelation of 0.98. For the shorter SPX series, forecasts start after 500 days, and the methods are
        refitted every 60 days.""")
    report.table(rows)


def intervals(report: Report, groups: list[GroupScores]) -> None:
    report.heading("Intervals")
    report.say("""
        The table gives the coverage of the 95% forecast interval of `kalman`, which is the share of days on which
        the interval contains the actual variance. A row with several series gives the median over those series. The
        columns "range", "in the worst year" and "from 2016" refer to forecasts one day ahead. They give the lowest
        and highest coverage among the series, the coverage in the worst calendar year, and the coverage since 2016.""")
    rows = []
    for group in groups:
        tomorrow = by_symbol(group.alone, 1)
        row = {"series": group.label, "day 1": f"{tomorrow['coverage'].median():.1%}", "range": ""}
        if len(tomorrow) > 1:
            row["range"] = f"{tomorrow['coverage'].min():.1%} to {tomorrow['coverage'].max():.1%}"
        row["in the worst year"] = f"{tomorrow['worst year'].median():.1%}"
        row["from 2016"] = f"{by_symbol(group.recent, 1)['coverage'].median():.1%}"
        for horizon in (5, 20):
            row[f"day {horizon}"] = f"{by_symbol(group.alone, horizon)['coverage'].median():.1%}"
        rows.append(row)
    report.table(rows)


def on_the_scale_of_returns(report: Report) -> None:
    measures = rs.datasets.spx_measures()
    cases = {
        "`sp500`, from daily ranges": (rs.datasets.sp500(), rs.datasets.sp500_returns()),
        "SPX, 5-minute variance": (measures["rv5"], measures["returns"]),
    }
    rows = []
    for label, (variance, returns) in cases.items():
        schedule = report.size(SCHEDULE, SCHEDULE | {"refit": 5000})
        found = rs.backtest(variance, [1, 20], returns=returns, methods=["kalman"], **schedule)
        tomorrow, month = (found.forecasts.loc[horizon, "kalman"] for horizon in (1, 20))
        next_returns = returns.shift(-1)[tomorrow.index]
        for column in ("variance", "returns_variance"):
            value_at_risk = stats.norm.ppf(0.01) * np.sqrt(tomorrow[column])
            rows.append(
                {
                    "series": label,
                    "forecast": f"`{column}`",
                    "mean ratio, day 1": (tomorrow["squared_returns"] / tomorrow[column]).mean(),
                    "ratio of means": tomorrow["squared_returns"].mean() / tomorrow[column].mean(),
                    "mean ratio, day 20": (month["squared_returns"] / month[column]).mean(),
                    "1% value at risk is breached on": f"{(next_returns < value_at_risk).mean():.1%}",
                }
            )
    report.heading("On the scale of returns")
    report.say("""
        This section tests whether the forecasts of `kalman` are on the right scale for risk management. The column
        `variance` of a forecast predicts the realized measure, and the column `returns_variance` is rescaled to
        include overnight returns. "Mean ratio" divides each day's squared return by its forecast, and averages the
        results. "Ratio of means" divides the mean squared return by the mean forecast. Both ratios should be 1.

        The last column is the share of days on which the fall in price exceeds a one-day 1% value at risk that
        assumes normal returns. Real returns have heavier tails, so this value at risk is breached too often even on
        the right scale.""")
    report.table(rows, ".2f")


def findings(report: Report, groups: list[GroupScores]) -> None:
    spx, spx_with_returns = groups[:2]
    report.say(f"""
        **Yes, but only slightly, and extra predictors such as VIX matter more than the choice of model.** This report
        compares `kalman`, a forecasting method based on a rough model, with the HAR benchmark out of sample. HAR is a
        regression of log variance on its averages over the last day, week and month. Losses are given as ratios to
        the loss of HAR, so a ratio below 1 is an improvement. The two losses are the mean squared error (MSE) of log
        variance, and QLIKE, which penalizes a forecast that is too low more than one that is too high.

        On the S&P 500 (SPX) from 2016, the one-day-ahead QLIKE ratio of `kalman` is
        {median_qlike(spx.alone, 1):.2f}. The ratio is {median_qlike(spx_with_returns.alone, 1):.2f} when `kalman`
        also uses returns, and {median_qlike(spx.helped["VIX"], 1):.2f} when it uses VIX. A HAR model with VIX
        reaches {median_qlike(spx.helped["VIX"], 1, "harx"):.2f}. With both returns and VIX, HAR is better than
        `kalman` ({median_qlike(spx_with_returns.helped["VIX"], 1, "harx"):.2f} against
        {median_qlike(spx_with_returns.helped["VIX"], 1):.2f}). At a horizon of 20 days in the same years, `kalman`
        is worse than HAR by QLIKE (a ratio of {median_qlike(spx.alone, 20):.2f}), although it is better by MSE.""")
    if report.quick:
        return
    dow = groups[-2]
    report.say(f"""
        Single stocks provide an independent test, because the methods were fixed before any stock was forecast. For
        the median Dow stock, the one-day-ahead QLIKE ratio of `kalman` is {median_qlike(dow.alone, 1):.2f}. With
        VIX, the ratio is {median_qlike(dow.helped["VIX"], 1):.2f} for `kalman` and
        {median_qlike(dow.helped["VIX"], 1, "harx"):.2f} for HAR. The 95% forecast interval of `kalman` contains the
        actual variance on {by_symbol(dow.alone, 1)["coverage"].median():.1%} of the days.""")


def with_returns(report: Report) -> None:
    panel, returns = rs.datasets.oxford_man(), rs.datasets.index_returns()
    symbols = report.size(list(returns), [".SPX"])
    schedule = report.size(SCHEDULE, SCHEDULE | {"refit": 2000})
    days, sums = (
        {
            symbol: rs.backtest(panel[symbol], horizons, returns=returns[symbol], target=target, **schedule)
            for symbol in symbols
        }
        for target, horizons in (("day", HORIZONS), ("sum", [5, 20]))
    )
    by_day, by_sum = over_har(days), over_har(sums)
    ours = by_day.xs("kalman", level="method")
    tomorrow, month = ours.xs(1, level="horizon"), ours.xs(20, level="horizon")
    report.heading("Six indices with returns, to 2015")
    report.say(f"""
        These six indices were used to choose the form of the Kalman filter among about twenty candidates, so they are
        not an independent test. One day ahead, the MSE ratio of `kalman` to HAR is {tomorrow["mse"].mean():.2f}, and
        the QLIKE ratio is {tomorrow["qlike"].mean():.2f}. HAR has the same calendar effects, such as a weekday
        pattern, as `kalman`. HAR with leverage (`lhar`) achieves most of this improvement. At 20 days, `kalman`
        improves QLIKE by only {1 - month["qlike"].mean():.0%}.""")
    report.table(pd.concat([mean_ratios(by_day, "day"), mean_ratios(by_sum, "sum of")]).reset_index())
    report.say("""
        Each pair of numbers above is the MSE ratio and the QLIKE ratio to HAR, averaged over the six indices. "Sum of
        5" is the forecast of the total variance over the next five days. [The manual](../docs/forecasts.md#methods)
        describes the method in each column.

        The next table shows `kalman` for each index, relative to HAR and to HAR with leverage. It also lists the
        methods in the 90% model confidence set one day ahead, and gives the coverage of the 95% interval at 1 and 20
        days. The model confidence set contains the methods that are not significantly worse than the best one.""")
    rows = []
    for symbol in symbols:
        row: dict[str, Any] = {"index": symbol}
        for horizon in (1, 5):
            own, rival = (
                by_day.loc[(symbol, horizon, method), list(LOSSES)] for method in ("kalman", "lhar")
            )
            row[f"day {horizon}, ratio to HAR"] = ", ".join(own.map("{:.3f}".format))
            row[f"day {horizon}, ratio to leverage HAR"] = ", ".join((own / rival).map("{:.3f}".format))
        confidence = days[symbol].confidence_set.loc[1, "qlike"]
        row["90% confidence set on day 1, by QLIKE"] = ", ".join(confidence.index[confidence > 0.1])
        row["coverage, day 1"] = f"{tomorrow.loc[symbol, 'coverage']:.1%}"
        row["coverage, day 20"] = f"{month.loc[symbol, 'coverage']:.1%}"
        rows.append(row)
    report.table(rows)
    report.figure(days[".SPX"].plot(), "spx", "Gains over HAR on SPX")


def without_returns(report: Report) -> None:
    panel = rs.datasets.oxford_man()
    symbols = report.size([symbol for symbol in panel if panel[symbol].count() > 1500], [".SPX"])
    schedule = report.size(SCHEDULE, SCHEDULE | {"refit": 2000})
    table = over_har({symbol: rs.backtest(panel[symbol], **schedule) for symbol in symbols})
    rows = []
    for (horizon, method), own in table.drop(index="har", level="method").groupby(["horizon", "method"]):
        row = {"days ahead": horizon, "method": method}
        for loss in LOSSES:
            better, clear = own[loss] < 1, own[f"p_{loss}"] < 0.05
            row[f"{loss.upper()} ratio to HAR"] = own[loss].mean()
            row[f"better by {loss.upper()}"] = (
                f"{better.sum()} ({(better & clear).sum()} clearly; clearly worse on {(~better & clear).sum()})"
            )
        rows.append(row)
    report.heading("All the indices, without returns")
    report.say(f"""
        The table gives the mean loss ratio over {len(symbols)} indices, and counts the indices on which each method
        is better than HAR. "Clearly" means that the Diebold-Mariano test is significant at the 5% level. The
        indices are correlated, so these counts overstate the evidence.""")
    report.table(rows)
    early = rs.backtest(panel[".SPX"][:"2014-03"], refit=report.size(60, 2000))
    report.say("""
        The next table compares our results with those published by Gatheral, Jaisson and Rosenbaum, on SPX up to
        March 2014. Each number is the mean squared error divided by the variance of log variance. The published
        numbers come from an older version of the Oxford-Man library. Our numbers are lower because the realized
        measure is less noisy.""")
    report.table(PUBLISHED.join(early.table["mse_ratio"].unstack()).reset_index())


def with_quarticity(report: Report) -> None:
    report.heading("With quarticity")
    if not (path := sample_file(report, "SP500RM.RData")):
        return
    variance = rs.read_realized(path)
    quarticity = QuarticityFiles(path).quarticity(str(variance.name))
    methods = ["kalman", "whittle", "harq", "level_har"]
    found = rs.backtest(variance, quarticity=quarticity, methods=methods, **SCHEDULE)
    report.say("""
        The method `harq` needs realized quarticity, so it is tested on the S&P 500 data of Bollerslev, Patton and
        Quaedvlieg, from 1997 to 2013. These data have no returns. Each pair of numbers is the MSE ratio and the QLIKE
        ratio to HAR on log variance. `harq` is fitted to the variance itself, so its fair benchmark is `level_har`,
        which is HAR fitted in the same way.""")
    report.table(mean_ratios(over_har({"": found}), "day").reset_index())


def build(report: Report) -> None:
    report.heading("Does a rough model forecast better than HAR?", 1)
    groups = [score_group(report, group) for group in groups_of_series(report)]
    findings(report, groups)
    newer_data(report, groups)
    outside_series(report, groups)
    with_noise(report)
    intervals(report, groups)
    on_the_scale_of_returns(report)
    with_returns(report)
    without_returns(report)
    with_quarticity(report)
    report.heading("Method and limits")
    report.say("""
        The forecasts start after 1,000 days. All parameters are refitted every 250 days, on past data only. Every
        method has the same calendar effects, and derives its expected variance and its intervals from its own past
        errors in the same way, as [the manual](../docs/forecasts.md) describes. Returns are close to close, and the
        returns of the six indices end in 2015.

        The indices, SPY and VIX were used to design the methods. They influenced the form of the Kalman filter, the
        250 past days that the method `whittle` uses, and the treatment of outside series and of intervals. The design
        and the tables of this report were fixed before any forecast was made for a stock.""")
