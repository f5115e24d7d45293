"""Models against the market."""

import pandas as pd

import roughstats as rs
from reports.writing import SEED, Report

KINDS = ["heston", "lifted", "rough", "rfsv"]
SHOWN = [
    "H, whittle",
    "autocorrelation, lag 10",
    "autocorrelation, lag 100",
    "spread of log variance",
    "skewness of log variance",
    "kurtosis of log increments",
    "share of days near zero",
]


def build(report: Report) -> None:
    panel, histories = rs.datasets.oxford_man(), report.size(200, 39)
    symbols = report.size([".SPX", ".FTSE", ".N225", ".GDAXI"], [".SPX"])
    results = {
        symbol: rs.compare(
            KINDS, panel[symbol].dropna()[report.size(0, -300) :], histories=histories, rng=SEED
        )
        for symbol in symbols
    }
    table = pd.concat({symbol: result.table for symbol, result in results.items()}, names=["index"])
    outside = table["outside"].groupby(["index", "model"], sort=False).sum().unstack(sort=False)
    p_values = pd.DataFrame({symbol: result.p_values for symbol, result in results.items()}).T
    report.heading("Models against the market", 1)
    report.say(f"""
        Do simulated paths look like realized variance? Not quite, for any model: {(p_values <= 0.05).sum().sum()} of
        the {p_values.size} pairs of model and index are rejected at 5%. The nearest is {outside.mean().idxmin()}, with
        {outside.mean().min():.0f} of {table.index.unique("statistic").size} statistics outside their 95% bands on
        average; a true model would have about one. The table gives that count, and the joint p-value.""")
    report.table(
        (outside.astype(str) + p_values.map(" (p = {:.3f})".format)).rename_axis("index").reset_index()
    )
    report.figure(results[".SPX"].plot(), "spx", "SPX against the four models")
    report.heading("Where each fails")
    medians = table.groupby(["statistic", "model"])["median"].mean().unstack()[KINDS]
    report.table(
        pd.concat([table.groupby("statistic")["data"].mean(), medians], axis=1).loc[SHOWN].reset_index()
    )
    report.say("""
        Means over the indices, of the data and of each model's median. A square-root variance spends time near zero,
        so in all three Heston models log variance is too wide and leans left, where the market's leans right. Heston
        also forgets too quickly. RFSV is Gaussian, and misses the market's fat-tailed changes.""")
    report.heading("The fitted models")
    report.table(
        [
            {
                "index": symbol,
                "model": kind,
                "H": getattr(model, "hurst", None),
                "nu": model.nu,
                "kappa": model.kappa,
                "level": model.theta,
            }
            for symbol, result in results.items()
            for kind, model in result.models.items()
        ]
    )
    report.heading("Method and limits")
    report.say(f"""
        Each model is fitted to each Oxford-Man index by simulation, so that its q-variation H (but for Heston), daily
        change and dispersion of volatility are the index's; RFSV matches them on logs. Then {histories} histories of
        the same length are simulated, with 78 returns a day. The fit matches three moments and is not efficient, so
        other parameters could pass some statistics that these fail. The market's measure is noisier than one of 78
        Gaussian returns, which counts against every model at the shortest lags.""")
