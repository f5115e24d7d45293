"""Models against the market."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import models_simulated
from reports.studies.models_simulated import TESTS
from reports.studies.writing import SEED, Report

SMOOTH = "lifted_bergomi"
LOGNORMAL = ["rfsv", "bergomi", SMOOTH]
SLOW = ["quadratic", "rough"]  # these take several steps a day
KINDS = [*LOGNORMAL, *SLOW]
VARIANTS = {"rfsv without jumps": {"shock_jumps": 0}, "rfsv at H = 1/2": {"hurst": 0.5}}


def compared(series: pd.Series, returns: pd.Series | None, label: str, histories: int) -> rs.Comparison:
    kind, fixed = ("rfsv", VARIANTS[label]) if label in VARIANTS else (label, None)
    return rs.compare(
        {label: kind}, series, histories=histories, fixed=fixed, returns=returns, rng=SEED, workers=1
    )


def build(report: Report) -> None:
    panel, histories = rs.datasets.oxford_man(), report.size(59, 39)
    returns = rs.datasets.index_returns()
    series = report.size(
        {symbol: panel[symbol].dropna() for symbol in panel}, {".SPX": panel[".SPX"].dropna()[:500]}
    )
    labels = [*KINDS, *VARIANTS]
    cases = [(symbol, label) for symbol in series for label in LOGNORMAL]
    slow_indices = [symbol for symbol in series if symbol in returns]
    cases += [(symbol, label) for symbol in slow_indices for label in [*SLOW, *VARIANTS]]
    results = Parallel(report.size(-1, 1))(
        delayed(compared)(series[symbol], returns.get(symbol), label, histories) for symbol, label in cases
    )

    def gathered(name: str) -> pd.DataFrame:
        frames = [getattr(result, name) for result in results]
        return pd.concat(frames, keys=[symbol for symbol, _ in cases], names=["index"])

    ranking, parameters = gathered("ranking"), gathered("parameters")
    # A fit that fails a check gets no verdict, so it neither passes nor is best.
    reliable = ranking[ranking["reliable"]]
    passed = (reliable[list(TESTS)] > 0.05).groupby("model").sum().reindex(labels, fill_value=0)
    passed["best score"] = _wins(reliable["score"])
    passed["least distance"] = _wins(reliable["distance"])

    rfsv = reliable["held_out_p_value"].unstack().reindex(index=slow_indices, columns=["rfsv"])
    passed_with_jumps = (rfsv["rfsv"] > 0.05).sum()

    def counts(test: str, verb: str) -> str:
        found = passed[test].dropna().astype(int)
        return (
            f"RFSV {verb} on {found['rfsv']} of the {len(series)} indices, rough Bergomi on {found['bergomi']}, and "
            f"the two-factor model on {found[SMOOTH]}. Quadratic rough Heston {verb} on {found['quadratic']} of its "
            f"{len(slow_indices)} indices, and rough Heston on {found['rough']}"
        )

    report.heading("Models against the market", 1)
    report.say(f"""
        Do the simulated paths of volatility models look like the realized variance of stock indices? Our main test
        compares statistics of a model's paths with those of the data. The two rough models with lognormal volatility,
        RFSV (rough fractional stochastic volatility) and rough Bergomi, pass it on most indices, whereas rough Heston
        passes on {passed.loc["rough", "p_value"]} of the {len(slow_indices)} indices that we tried. However,
        statistics that were not fitted often reject the rough models too, and a smooth model with two factors does
        better on those statistics.

        We fitted each model to the indices of the Oxford-Man library, and tested it at the 5% level with
        [`compare`](../docs/comparison.md). Every model has day shocks, which are random multipliers of each day's
        measured variance. The lognormal models also have a minimum variance (the floor), and upward jumps in
        volatility. The smooth two-factor model is lifted Bergomi, which is also lognormal. Quadratic rough Heston,
        rough Heston and two variants of RFSV were fitted only to the {len(slow_indices)} indices for which we have
        returns.

        **The main test** uses 24 statistics, or 28 with returns. {counts("p_value", "passes")}.

        **The score.** The tests favour a model whose histories vary widely, whereas the Dawid-Sebastiani score
        penalizes such variation. {counts("best score", "has the best score")}.

        **The held-out test** uses four statistics that are never fitted. {counts("held_out_p_value", "passes")}. On
        the {len(slow_indices)} indices with returns, RFSV passes on {passed_with_jumps} with its jumps, and on
        {passed.loc["rfsv without jumps", "held_out_p_value"]} without them. The jumps were added because the models
        failed on these statistics, so this test is not independent of the models' design.

        **The blind test** uses four more statistics. We chose them before computing them on any data, and have not
        changed any model since. {counts("blind_p_value", "passes")}.""")
    report.heading("Results by model")
    report.say("""
        The tables use the names that `compare` accepts: `bergomi` is rough Bergomi, `lifted_bergomi` is the
        two-factor model, `quadratic` is quadratic rough Heston, and `rough` is rough Heston.

        The first table counts indices. "Fitted" is the number of indices to which the model was fitted, and "checks
        pass" is the number of those fits that pass their checks. A fit that fails a check is not counted in the later
        columns of counts. The columns from "in sample" to "second half" count the indices on which the model passes
        each test. "In sample" is the main test, and "second half" tests the second half of the history against a fit
        to the first half.

        The last three columns give the number of indices on which the model has the best score, the number on which it
        has the smallest distance, and its median distance. The distance is the statistic of the main test, and is about
        1 for a true model. A model whose histories vary widely, such as rough Bergomi, is hard to reject and often has
        the smallest distance. For this reason, `compare` chooses the best model by the score.""")
    by_model = ranking.groupby("model")
    overall = passed.rename(columns=TESTS).astype("Int64")
    overall.insert(0, "checks pass", by_model["reliable"].sum())
    overall.insert(0, "fitted", by_model.size())
    overall["median distance"] = by_model["distance"].median()
    report.table(overall.loc[labels].reset_index(), ".2f")
    shown = rs.compare(LOGNORMAL, series[".SPX"], histories=histories, returns=returns[".SPX"], rng=SEED)
    report.figure(
        shown.plot(compact=True),
        "spx",
        "The statistics of the S&P 500 within the bands of the lognormal models",
    )
    _failures(report, pd.concat([gathered("table"), gathered("held_out"), gathered("blind")]))
    _with_returns(report, ranking, parameters)
    _by_index(report, ranking, parameters)
    models_simulated.study(report)
    report.heading("Method and limits")
    report.say(f"""
        Each test on an index uses {histories} simulated histories, so no p-value can be below
        {1 / (histories + 1):.2f}. Many p-values are near 5%, so a count can change by several indices if the number of
        histories changes. The fits of rough Heston, which matches the data poorly, also depend noticeably on the seed.
        The indices went through the same crises, so their results are not independent. Heston and
        lifted Heston are left out, because they have the same square-root variance as rough Heston.""")


def _wins(values: pd.Series) -> pd.Series:
    """Count the indices on which each of the five families has the lowest value."""
    by_index = values.unstack().reindex(columns=KINDS).dropna(how="all")
    return by_index.idxmin(axis=1).value_counts().reindex(KINDS, fill_value=0)


def _with_returns(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    rows = ranking.dropna(subset="returns_p_value")
    rhos = parameters.xs("rho", level="parameter")["estimate"].reindex(rows.index)
    rho_cells = rhos.map(lambda rho: "" if pd.isna(rho) else f" ({rho:.2f})")
    cells = (rows["returns_p_value"].map(_p_cell) + rho_cells).where(rows["reliable"], "failed a check")
    report.heading("Leverage and Zumbach's effect")
    report.say("""
        We have daily returns for six indices, up to 2015. Each cell gives the p-value of the test on leverage and
        Zumbach's effect, in bold if it is above 5%. The fitted correlation rho follows in brackets, if the model has
        that parameter. [A separate report](own_model.md) tests a path-dependent model in the same way.""")
    report.table(cells.unstack().filter(KINDS).reset_index())


def _p_cell(p_value: float) -> str:
    return f"**{p_value:.2f}**" if p_value > 0.05 else f"{p_value:.2f}"


def _failures(report: Report, bands: pd.DataFrame) -> None:
    outside = bands["outside"].groupby(["statistic", "model"]).mean().unstack()[KINDS].astype(float)
    report.heading("Which statistics the models fail to match")
    report.say("""
        Each cell gives the share of a model's indices on which the observed statistic lies outside the central 95% of
        its simulated values. The table shows the twelve statistics for which this happens most often. [The
        manual](../docs/comparison.md#the-statistics) defines them.""")
    report.table(outside.loc[outside.sum(axis=1).nlargest(12).index].reset_index(), ".0%")
    report.say("""
        The square-root variance of rough Heston spends time near zero. Its logarithm therefore has negative skewness,
        whereas the log variance of the indices has positive skewness.""")


def _by_index(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        if not row["reliable"]:
            return "failed a check"
        return f"{row['behind']:.0f}: " + " / ".join(map(_p_cell, row[list(TESTS)]))

    contenders = ranking["reliable"] & ranking.index.isin(KINDS, level="model")
    best_scores = ranking["score"].where(contenders).groupby("index").transform("min")
    ranking = ranking.assign(behind=ranking["score"] - best_scores)

    report.heading("Results by index")
    report.say("""
        Each cell starts with the difference between the model's score and the best score on that index, so 0 marks the
        best model. The p-values of the main, held-out, blind and second-half tests follow in that order. A p-value
        above 5% is in bold.""")
    report.table(ranking.apply(cell, axis=1).unstack()[KINDS].reset_index())
    report.heading("The fitted parameters")
    report.say("""
        Each cell gives the median estimate over the indices, with the lowest and highest estimates in brackets. The
        level and the floor are annualised variances. Names that start with "shock" are parameters of the [day
        shocks](../docs/comparison.md#day-shocks).""")
    fitted = parameters[parameters["status"] != "held"]
    spread = fitted["estimate"].groupby(["parameter", "model"], sort=False)
    text = spread.agg(lambda values: "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1])))
    report.table(text.unstack(sort=False)[KINDS].dropna(how="all").reset_index())
