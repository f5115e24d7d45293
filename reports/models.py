"""Models against the market."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports import models_simulated
from reports.writing import SEED, Report

KINDS = ["quadratic", "rfsv", "bergomi", "rough", "heston"]
SMOOTH = "rfsv at H = 1/2"
VARIANTS = {
    "rfsv without a floor": {"floor": 0},
    "rfsv without shocks": {"shock_deviation": 0},
    "rfsv with neither": {"floor": 0, "shock_deviation": 0},
    SMOOTH: {"hurst": 0.5},
}
TESTS = {"p_value": "in sample", "held_out_p_value": "held out", "out_of_sample_p_value": "second half"}


def compared(series: pd.Series, label: str, histories: int) -> rs.Comparison:
    kind, fixed = ("rfsv", VARIANTS[label]) if label in VARIANTS else (label, None)
    return rs.compare({label: kind}, series, histories=histories, fixed=fixed, rng=SEED, workers=1)


def build(report: Report) -> None:
    panel, histories = rs.datasets.oxford_man(), report.size(99, 39)
    series = {
        symbol: panel[symbol].dropna()[report.size(0, -500) :]
        for symbol in report.size(list(panel), [".SPX"])
    }
    labels = [*KINDS, *VARIANTS]
    cases = [(symbol, label) for symbol in series for label in labels]
    results = Parallel(report.size(-1, 1))(
        delayed(compared)(series[symbol], label, histories) for symbol, label in cases
    )

    def gathered(name: str) -> pd.DataFrame:
        frames = [getattr(result, name) for result in results]
        return pd.concat(frames, keys=[symbol for symbol, _ in cases], names=["index"])

    ranking, parameters = gathered("ranking"), gathered("parameters")
    passed = (ranking[list(TESTS)] > 0.05).groupby("model").sum()
    counts, anywhere = passed["p_value"], (ranking["p_value"].unstack()[KINDS] > 0.05).any(axis=1).sum()
    report.heading("Models against the market", 1)
    report.say(f"""
        Do simulated paths look like realized variance? With day shocks and a floor, some model passes at 5% on
        {anywhere} of {len(series)} Oxford-Man indices: quadratic rough Heston on {counts["quadratic"]}, RFSV on
        {counts["rfsv"]} and rough Bergomi on {counts["bergomi"]}, but rough Heston on {counts["rough"]} and Heston on
        {counts["heston"]}. RFSV held at H = 1/2, with its own shocks and floor, passes on {counts[SMOOTH]}, but that
        smooth rival has only one factor.

        Passing is not being true. On the statistics that are never fitted, rough Bergomi passes on
        {passed.loc["bergomi", "held_out_p_value"]} of them, RFSV on {passed.loc["rfsv", "held_out_p_value"]} and
        the quadratic model on {passed.loc["quadratic", "held_out_p_value"]}. Fitted to the first half and tested on
        the second, those two pass on
        {passed.loc["rfsv", "out_of_sample_p_value"]} and {passed.loc["quadratic", "out_of_sample_p_value"]}. Rough
        Bergomi passes most often, but with no mean reversion its histories differ most from each other, so it is also
        the hardest to reject.""")
    report.heading("Who passes, and what each ingredient buys")
    report.say("Counts of indices. The distance is about 1 for a true model.")
    by_model = ranking.groupby("model")
    overall = passed.rename(columns=TESTS).assign(
        **{
            "median distance": by_model["distance"].median(),
            "searches converged": by_model["converged"].sum(),
        }
    )
    report.table(overall.loc[labels].reset_index(), ".2f")
    shown = rs.compare(KINDS, series[".SPX"], histories=histories, rng=SEED)
    report.figure(shown.plot(), "spx", "The S&P 500 among five models")
    _failures(report, pd.concat([gathered("table"), gathered("held_out")]))
    _by_index(report, ranking, parameters)
    models_simulated.study(report)
    report.heading("Method and limits")
    report.say(f"""
        Each model is fitted to each index and tested as [the manual](../docs/comparison.md) describes, on {histories}
        histories, so p is at least {1 / (histories + 1):.2f}. Lifted Heston is left out, since it behaves as rough
        Heston. The indices share their crises, so they are not independent trials.

        The smooth model has one factor. A smooth model with several timescales approximates a rough one, as lifted
        Heston does, and daily data cannot tell the two apart.""")


def _failures(report: Report, bands: pd.DataFrame) -> None:
    outside = bands["outside"].groupby(["statistic", "model"]).sum().unstack()[[*KINDS, SMOOTH]]
    report.heading("Where each fails")
    report.say(
        "On how many indices a statistic lies outside the model's 95% band, for the twelve that fail most often:"
    )
    report.table(outside.loc[outside.sum(axis=1).nlargest(12).index].reset_index())
    report.say("""
        A square-root variance spends time near zero, so its log leans left where the market's leans right. The
        lognormal models look the same backward as forward, while the market rises faster than it falls. Day shocks
        vanish overnight, while a real spike lingers.""")


def _by_index(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        return " / ".join(f"**{p:.2f}**" if p > 0.05 else f"{p:.2f}" for p in row[list(TESTS)])

    report.heading("Every index")
    report.say("The p-values in sample, held out, and on the second half. Those above 5% are bold.")
    report.table(ranking.apply(cell, axis=1).unstack()[[*KINDS, SMOOTH]].reset_index())
    report.heading("The fitted parameters")
    report.say(
        "Medians over the indices, and in brackets the lowest and highest. The level and floor are annual variances."
    )
    fitted = parameters[parameters["status"] != "held"]
    spread = fitted["estimate"].groupby(["parameter", "model"], sort=False)
    text = spread.agg(lambda values: "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1])))
    report.table(text.unstack(sort=False)[KINDS[:4]].reset_index())
