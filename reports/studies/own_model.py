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
    report.heading("A user's own model against the market", 1)
    report.say(f"""
        The path-dependent model of [the manual](../docs/extending.md) is fitted to three indices and their returns, and
        tested on {HISTORIES} histories, as [our own models are](models.md). These are its p-values.""")
    report.table([{"index": symbol} | p_values(symbol) for symbol in report.size(INDICES, [])], ".2f")
