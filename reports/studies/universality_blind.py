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
        The four blind statistics of `compare` were fixed before any was measured, and the models were designed on
        indices. Here they meet every third Dow stock, in alphabetical order, on {histories} histories. The stocks and
        the models were chosen before the first run, and nothing was changed after it. The counts are of stocks on
        which a model passes at {LEVEL:.0%}, and a fit that fails a check does not pass.
        [The same on indices](models.md).""")
    passes = ranking[list(TESTS)].gt(LEVEL).mul(~ranking["failed"], axis=0)
    counts = passes.groupby("model", sort=False).sum().rename(columns=TESTS)
    counts["failed a check"] = ranking["failed"].groupby("model").sum()
    report.table(counts.reset_index())

    report.say("The p-values of the blind statistics. A star marks a fit that fails a check.")
    cells = ranking["blind_p_value"].map("{:.2f}".format) + ranking["failed"].map({True: " *", False: ""})
    report.table(cells.unstack("stock", sort=False).reset_index())
    report.say("On how many stocks each blind statistic lies outside the model's 95% band:")
    outside = blind["outside"].groupby(["statistic", "model"], sort=False).sum()
    report.table(outside.unstack(sort=False).astype(int).reset_index())
