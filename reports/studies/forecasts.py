"""Forecasts against fair rivals."""

from typing import Any

import pandas as pd

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.writing import Report
from roughstats.readers.realized.returns import QuarticityFiles

PUBLISHED = pd.DataFrame(
    {"HAR, published": [0.314, 0.437, 0.656], "RFSV, published": [0.313, 0.426, 0.606]},
    pd.Index([1, 5, 20], name="horizon"),
)
LOSSES = ("mse", "qlike")
SCHEDULE: dict[str, Any] = {"start": 1000, "refit": 250}
HORIZONS = [1, 2, 3, 5, 10, 15, 20]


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
    report.say(f"""
        With returns, the filter on a lift does. On six indices its losses tomorrow are {tomorrow["mse"].mean():.2f}
        (MSE) and {tomorrow["qlike"].mean():.2f} (QLIKE) of those of HAR with the same calendar effects. HAR with
        leverage gets most of that gain, and at 20 days QLIKE gains only {1 - month["qlike"].mean():.0%}. The filter's
        form was chosen among some twenty with these six in view, so expect a little less elsewhere.""")
    report.heading("With returns")
    report.table(pd.concat([mean_ratios(by_day, "day"), mean_ratios(by_sum, "sum of")]).reset_index())
    report.say("MSE of log variance and QLIKE, over HAR's: means of the six. By index, for `kalman`:")
    rows = []
    for symbol in symbols:
        row: dict[str, Any] = {"index": symbol}
        for horizon in (1, 5):
            own, rival = (
                by_day.loc[(symbol, horizon, method), list(LOSSES)] for method in ("kalman", "lhar")
            )
            row[f"day {horizon}, over HAR"] = ", ".join(own.map("{:.3f}".format))
            row[f"day {horizon}, over leverage HAR"] = ", ".join((own / rival).map("{:.3f}".format))
        confidence = days[symbol].confidence_set.loc[1, "qlike"]
        row["90% set tomorrow, by QLIKE"] = ", ".join(confidence.index[confidence > 0.1])
        row["95% interval covers, day 1"] = f"{tomorrow.loc[symbol, 'coverage']:.1%}"
        row["day 20"] = f"{month.loc[symbol, 'coverage']:.1%}"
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
            row[f"{loss.upper()} over HAR's"] = own[loss].mean()
            row[f"better by {loss.upper()}"] = (
                f"{better.sum()} ({(better & clear).sum()} clearly; clearly worse on {(~better & clear).sum()})"
            )
        rows.append(row)
    report.heading("Without returns")
    report.say(f"""
        Means and counts over {len(symbols)} indices; "clearly" is by Diebold and Mariano's test at 5%. The indices
        move together, so the counts overstate the evidence.""")
    report.table(rows)
    early = rs.backtest(panel[".SPX"][:"2014-03"], refit=report.size(60, 2000))
    report.say("""
        On SPX to March 2014, the mean squared error over the variance of log variance, beside Gatheral, Jaisson and
        Rosenbaum's. Theirs are from an older version of the library; a less noisy measure makes ours lower.""")
    report.table(PUBLISHED.join(early.table["mse_ratio"].unstack()).reset_index())


def with_quarticity(report: Report) -> None:
    report.heading("With quarticity")
    if not (path := sample_file(report, "SP500RM.RData")):
        return
    variance = rs.read_realized(path)
    quarticity = QuarticityFiles(path).quarticity(str(variance.name))
    methods = ["kalman", "whittle", "harq", "level_har"]
    found = rs.backtest(variance, quarticity=quarticity, methods=methods, **SCHEDULE)
    report.say("Bollerslev, Patton and Quaedvlieg's S&P 500 data, 1997 to 2013, which have no returns:")
    report.table(mean_ratios(over_har({"": found}), "day").reset_index())


def build(report: Report) -> None:
    report.heading("Does a rough model forecast better than HAR?", 1)
    with_returns(report)
    without_returns(report)
    with_quarticity(report)
    report.heading("Method and limits")
    report.say("""
        Forecasts start after 1,000 days, and every parameter is fitted again each 250 on the past alone. Every method
        has the same calendar effects, and gets its mean and intervals from its own past errors. Those are errors in
        sample, so the intervals are somewhat narrow, most of all far ahead. The returns are close to close, and end in
        2015. The Whittle predictor's memory of 250 days was the best of 250, 500 and 1,000 on these indices.""")
