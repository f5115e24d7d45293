"""The blind statistics of `compare`, on ten stocks that no model has been tried on."""

import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies.writing import SEED, Report

# Every third of the Dow stocks, in alphabetical order. These and the models were fixed before any comparison was run.
STOCKS = ["AAPL", "AXP", "CRM", "DIS", "HD", "INTC", "KO", "MRK", "PG", "V"]
MODELS = {"RFSV": "rfsv", "rough Bergomi": "bergomi", "two smooth factors": "lifted_bergomi"}
TESTS = {"p_value": "in sample", "held_out_p_value": "held out", "blind_p_value": "blind"}
LEVEL = 0.05


def compared(series: pd.Series, label: str, histories: int) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return one model's ranking and blind statistics on one stock, and the names of any failed checks."""
    result = rs.compare(
        {label: MODELS[label]}, series, histories=histories, rng=SEED, workers=1, progress=False
    )
    checks = result.checks
    return result.ranking, result.blind, list(checks.index[~checks["passed"]])


def study(report: Report, stocks: pd.DataFrame) -> None:
    histories = report.size(99, 39)
    cases = [(symbol, label) for symbol in STOCKS for label in MODELS]
    cases = report.size(cases, cases[:1])
    days = report.size(None, 400)
    outcomes = Parallel(report.size(-1, 1))(
        delayed(compared)(stocks[symbol].dropna()[:days], label, histories) for symbol, label in cases
    )
    rankings, bands, failed_checks = zip(*outcomes, strict=True)
    symbols = [symbol for symbol, _ in cases]
    ranking = pd.concat(rankings, keys=symbols, names=["stock"])
    ranking["failed"] = [bool(names) for names in failed_checks]
    blind = pd.concat(bands, keys=symbols, names=["stock"])

    report.heading("Do the models' paths look like a stock's?")
    report.say(f"""
        `compare` fits a model to a series, and tests whether simulated histories of the model resemble the series.
        It uses three sets of statistics. The *in-sample* statistics are used in the fit. The *held-out* statistics
        are never fitted, but they guided the design of the models. The four *blind* statistics were fixed before
        any of them was measured, and have guided no design.

        The models were designed on indices, so stocks are a new test. We use every third Dow stock in alphabetical
        order, with {histories} simulated histories for each model. The stocks and the models were chosen before the
        first run, and nothing was changed afterwards. The table counts the stocks on which each model is not
        rejected at the {LEVEL:.0%} level. A fit that fails a check counts as rejected. [The report on
        models](models.md) makes the same comparison on indices.""")
    passes = ranking[list(TESTS)].gt(LEVEL).mul(~ranking["failed"], axis=0)
    counts = passes.groupby("model", sort=False).sum().rename(columns=TESTS)
    counts["failed a check"] = ranking["failed"].groupby("model").sum()
    report.table(counts.reset_index())

    report.say("""
        The next table gives the p-value of the blind statistics for each model and stock. A star marks a fit that
        fails a check.""")
    cells = ranking["blind_p_value"].map("{:.2f}".format) + ranking["failed"].map({True: " *", False: ""})
    report.table(cells.unstack("stock", sort=False).reset_index())
    report.say("""
        The last table counts the stocks for which each blind statistic lies outside the 95% band of the model's
        simulated histories.""")
    outside = blind["outside"].groupby(["statistic", "model"], sort=False).sum()
    report.table(outside.unstack(sort=False).astype(int).reset_index())
