"""Does a model predict tomorrow's surface, and hedge, better than the rules of thumb do on real days?"""

from typing import Any

import pandas as pd

import roughstats as rs
from reports.studies.samples import sample_file
from reports.studies.writing import Report

MARKETS = {"SPX": "spx_surfaces_2006_2009.csv.gz", "Bitcoin": "deribit_btc_50_days.csv.gz"}
FAMILIES = {"rough Heston": "rough", "Heston": "heston"}
_ANY_FEW_DATES = 3


def backtest_of(file: str, family: str, dates: int | None) -> pd.DataFrame:
    surfaces = rs.read_surfaces(file)
    if dates is not None:
        surfaces = {date: surfaces[date] for date in list(surfaces)[:dates]}
    return rs.calibrate_pooled(surfaces, family).backtest(start=10 if dates is None else 2)


def with_interval(row: pd.Series, prefix: str = "") -> str:
    ratio = f"{row[f'{prefix}ratio']:.2f}"
    if pd.isna(row[f"{prefix}lower"]) or not row["reliable"]:
        return ratio
    return f"{ratio} ({row[f'{prefix}lower']:.2f} to {row[f'{prefix}upper']:.2f})"


def row_of(method: str, row: pd.Series) -> dict[str, Any]:
    return {
        "method": method,
        "RMSE (points)": f"{100 * row['rmse']:.2f}",
        "RMSE relative to sticky strike": with_interval(row),
        "hedging variance relative to Black": with_interval(row, "hedge_"),
    }


def market(report: Report, name: str) -> None:
    report.heading(name)
    file = sample_file(report, MARKETS[name])
    if file is None:
        return
    tables = {}
    for label, family in FAMILIES.items():
        tables[label] = backtest_of(str(file), family, report.size(None, _ANY_FEW_DATES))
    rough = tables["rough Heston"]

    for label, table in tables.items():
        failed = table.checks[~table.checks["passed"]]
        findings = " ".join(finding.fact for finding in failed["finding"])
        report.say(f"**{label[0].upper()}{label[1:]}.** {findings} {table.conclusion}")
    rows = [row_of(label, table.loc["model"]) for label, table in tables.items()]
    rows += [row_of(method, rough.loc[method]) for method in ("sticky strike", "sticky moneyness")]
    report.table(rows)


def build(report: Report) -> None:
    report.heading("Does a model predict and hedge better than rules of thumb?", 1)
    report.say("""
        A model that describes how volatility moves should predict the next day's implied volatilities, given the
        next day's return. It should also hedge options better than the Black delta does. This report tests both
        out of sample, on real options.

        On SPX, both rough and classical Heston beat the rules of thumb, and they do about equally well. On the
        short Bitcoin sample, neither model is shown to predict better, and both leave a larger hedging error
        than the Black delta.

        Each day, the model is fitted to that day's options. The parameters that are common to all dates are
        estimated from past dates only ([the method](../docs/pooled.md#out-of-sample)). Given the next day's
        return, the model predicts the next day's implied volatilities in [the standard
        window](../docs/calibration.md#choosing-the-quotes). It also hedges each of those options for one day
        with its minimum-variance delta.

        The benchmarks are two rules of thumb. Under *sticky strike*, each strike keeps its implied volatility,
        and the hedge is the Black delta. Under *sticky moneyness*, the smile moves with the forward.

        In the tables, RMSE is the root mean square error of the predictions, in volatility points. The last
        column is the variance of the hedging error, divided by that of the Black delta. A ratio below 1 is an
        improvement, and the brackets give 95% intervals.""")
    for name in MARKETS:
        market(report, name)
    report.heading("Data and limits")
    report.say("""
        The SPX surfaces come from the repository AGronborg/Rough-Bergomi-and-Heston, and cover 695 days from
        October 2006 to July 2009. Each is a grid of 13 strikes and 8 maturities, from one month to two years.
        These quotes have been smoothed, and the crisis of 2008 accounts for much of the squared error. The
        Bitcoin surfaces are 50 days of Deribit's quotes, from the repository sukarenormous-ship-it/options-data.
        The hedges ignore trading costs.""")
