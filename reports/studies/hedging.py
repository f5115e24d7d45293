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
        "RMSE, points": f"{100 * row['rmse']:.2f}",
        "over sticky strike's": with_interval(row),
        "hedge's variance over Black's": with_interval(row, "hedge_"),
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
    report.heading("Tomorrow's surface and hedges, on real days", 1)
    report.say("""
        Each day a model is fitted to that day's options, with its common parameters estimated from the past alone
        ([the method](../docs/pooled.md#out-of-sample)). Given the next day's return, it predicts the next day's implied
        volatilities in the standard window. It also hedges each of those options for the day with its minimum-variance
        delta. The rivals are two rules of thumb. Under sticky strike each strike keeps its volatility, and the delta is
        Black's. Under sticky moneyness the smile moves with the forward. The brackets are 95% intervals.""")
    for name in MARKETS:
        market(report, name)
    report.heading("Data and limits")
    report.say("""
        The SPX surfaces are a grid of 13 strikes and 8 maturities from a month to two years, on 695 days from October
        2006 to July 2009, from the repository AGronborg/Rough-Bergomi-and-Heston. They are smoothed quotes, and the
        crisis of 2008 carries much of the squared error. The Bitcoin surfaces are 50 days of Deribit's quotes, from
        sukarenormous-ship-it/options-data. The hedges pay no trading costs.""")
