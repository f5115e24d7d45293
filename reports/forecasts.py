"""Forecasts against HAR, on the Oxford-Man indices."""

import pandas as pd

import roughstats as rs
from reports.writing import Report

PUBLISHED = pd.DataFrame(
    {"HAR, published": [0.314, 0.437, 0.656], "RFSV, published": [0.313, 0.426, 0.606]},
    pd.Index([1, 5, 20], name="horizon"),
)


def build(report: Report) -> None:
    panel = rs.datasets.oxford_man()
    refit = report.size(60, 2000)
    table = pd.concat(
        {
            symbol: rs.backtest(panel[symbol], refit=refit).table
            for symbol in report.size(list(panel), [".SPX"])
        },
        names=["index"],
    )
    rows = []
    for (horizon, method), own in table.drop(index="har", level="method").groupby(["horizon", "method"]):
        row = {"days ahead": horizon, "method": method}
        for loss in ("mse", "qlike"):
            better, clear = own[f"dm_{loss}"] < 0, own[f"p_{loss}"] < 0.05
            row[f"better by {loss.upper()}"] = (
                f"{better.sum()} ({(better & clear).sum()} clearly; clearly worse on {(~better & clear).sum()})"
            )
        rows.append(row)
    report.heading("Do rough models forecast better than HAR?", 1)
    report.say(f"""
        Not shown. On log variance they beat HAR by a little, but that HAR is denied the weekday effects that the
        Whittle predictor has. On variance itself, scored by QLIKE, they win only at one day, and lose at 20.
        The table counts the indices, out of {table.index.unique("index").size}, on which a method beats HAR out of
        sample; "clearly" is by Diebold and Mariano's test at 5%.""")
    report.table(rows)
    early = rs.backtest(panel[".SPX"][:"2014-03"], refit=refit)
    report.heading("SPX to March 2014")
    report.table(PUBLISHED.join(early.table["mse_ratio"].unstack()).reset_index())
    report.figure(early.plot(), "spx", "Gains over HAR on SPX")
    report.say("""
        Mean squared error over the variance of log variance. The published values are Gatheral, Jaisson and
        Rosenbaum's, on an older version of the library. Ours are lower throughout, as a less noisy measure would make
        them; the order of HAR and RFSV is the same.""")
    report.heading("Each index")
    ratios = table["mse"].unstack(["method", "horizon"])
    report.table(
        pd.concat({method: ratios[method] / ratios["har"] for method in ("whittle", "rfsv")}, axis=1)
        .pipe(lambda frame: frame.set_axis([f"{method}, {days} d" for method, days in frame], axis=1))
        .reset_index()
    )
    report.heading("Method and limits")
    report.say("""
        The last table is MSE over HAR's. Forecasts start after 500 days, and every parameter is fitted again each 60
        days on the past alone. One design choice is not out of sample: the Whittle predictor's memory of 250 days was
        the best of 250, 500 and 1,000 on these indices.
        The indices move together, so the counts overstate the evidence.""")
