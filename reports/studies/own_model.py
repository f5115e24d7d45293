"""A user's own model against the market. It is stepped in Python, and is the slowest of all to fit."""

import roughstats as rs
from reports.studies.models_simulated import TESTS
from reports.studies.writing import SEED, Report
from testbed.own_models import path_dependent

INDICES = [".SPX", ".FTSE", ".N225"]
HISTORIES = 99


def p_values(symbol: str) -> dict[str, float]:
    series = rs.datasets.oxford_man()[symbol].dropna()
    returns = rs.datasets.index_returns()[symbol]
    result = rs.compare(path_dependent(), series, histories=HISTORIES, returns=returns, rng=SEED)
    titles = TESTS | {"returns_p_value": "returns"}
    return {title: result.ranking[test].iloc[0] for test, title in titles.items()}


def build(report: Report) -> None:
    rows = [{"index": symbol} | p_values(symbol) for symbol in report.size(INDICES, [])]
    tests = [p_value for row in rows for title, p_value in row.items() if title != "index"]
    rejections = sum(p_value <= 0.05 for p_value in tests)
    report.heading("A user's own model against the market", 1)
    report.say(f"""
        Can a model that a user writes be tested like the built-in models, and does the example in the manual resemble
        the market? The example is the path-dependent model of Guyon and Lekeufack from [the page on extending the
        package](../docs/extending.md). It can be fitted and tested with no further code, but {rejections} of the
        {len(tests)} tests below reject it at the 5% level.

        We fitted the model to the realized variance and the returns of three stock indices, and tested it on
        {HISTORIES} simulated histories, in the same way as [the built-in models](models.md). The table gives the
        p-values, of which the smallest possible is {1 / (HISTORIES + 1):.2f}. "In sample" is [the main test of
        `compare`](../docs/comparison.md#reading-the-result), which uses the whole history. "Held out" and "blind"
        each test four statistics that are never fitted. "Second half" tests the second half of the history against a
        fit to the first half, and "returns" tests [how volatility responds to past
        returns](../docs/estimators.md#leverage) (leverage and Zumbach's effect).""")
    report.table(rows, ".2f")
