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
SLOW = ["quadratic", "rough"]  # these simulate every intraday return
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

    def counts(test: str) -> str:
        found = passed[test].dropna().astype(int)
        return (
            f"RFSV on {found['rfsv']}, rough Bergomi on {found['bergomi']}, two smooth factors on {found[SMOOTH]}, "
            f"quadratic rough Heston on {found['quadratic']} and rough Heston on {found['rough']}"
        )

    report.heading("Models against the market", 1)
    report.say(f"""
        Do simulated paths look like realized variance? Every model has day shocks; the lognormal ones also have a
        floor and upward jumps. The smooth rival, lifted Bergomi, has two factors. Of the {len(series)} Oxford-Man
        indices, the test at 5% passes {counts("p_value")}. The last two, which are slow to fit, and two
        variants of RFSV are tried on only
        the {len(slow_indices)} indices that have returns.

        **The best score.** Those tests favour a model with wide bands, and a proper score does not. It is best for
        {counts("best score")}.

        **Held out.** Four statistics are never fitted. They pass {counts("held_out_p_value")}. Of those
        {len(slow_indices)} indices, RFSV passes on {passed_with_jumps} with its jumps and on
        {passed.loc["rfsv without jumps", "held_out_p_value"]} without. But the jumps were added because these
        statistics failed, so they are no blind test.

        **Blind.** Four more were fixed before any was measured, and no model has been changed since. They pass
        {counts("blind_p_value")}.""")
    report.heading("Who passes")
    report.say("""
        Counts of indices. A fit that fails one of its checks neither passes nor wins. The distance is about 1 for a
        true model. A model whose histories differ much from each other, as rough Bergomi's do, is the hardest to
        reject and often has the least distance, which is why the score chooses the best.""")
    by_model = ranking.groupby("model")
    overall = passed.rename(columns=TESTS).astype("Int64")
    overall.insert(0, "checks pass", by_model["reliable"].sum())
    overall.insert(0, "fitted", by_model.size())
    overall["median distance"] = by_model["distance"].median()
    report.table(overall.loc[labels].reset_index(), ".2f")
    shown = rs.compare(LOGNORMAL, series[".SPX"], histories=histories, returns=returns[".SPX"], rng=SEED)
    report.figure(shown.plot(compact=True), "spx", "Where the S&P 500 lies in the lognormal models' bands")
    _failures(report, pd.concat([gathered("table"), gathered("held_out"), gathered("blind")]))
    _with_returns(report, ranking, parameters)
    _by_index(report, ranking, parameters)
    models_simulated.study(report)
    report.heading("Method and limits")
    report.say(f"""
        Each model is fitted to each index and tested as [the manual](../docs/comparison.md) describes, on {histories}
        histories, so p is at least {1 / (histories + 1):.2f}. Heston and lifted Heston are left out: they share rough
        Heston's square-root variance. The indices share their crises, so they are not independent trials.
        Many p-values lie near 5%, so a count can move by several indices with the number of histories.""")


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
        Six indices have returns, to 2015. Each cell has the p-value of those statistics, and the fitted rho where the
        model has one. [A user's path-dependent model](own_model.md) has a report of its own.""")
    report.table(cells.unstack().filter(KINDS).reset_index())


def _p_cell(p_value: float) -> str:
    return f"**{p_value:.2f}**" if p_value > 0.05 else f"{p_value:.2f}"


def _failures(report: Report, bands: pd.DataFrame) -> None:
    outside = bands["outside"].groupby(["statistic", "model"]).mean().unstack()[KINDS].astype(float)
    report.heading("Where each fails")
    report.say(
        "The share of a model's indices on which a statistic lies outside its 95% band, for the twelve that fail most:"
    )
    report.table(outside.loc[outside.sum(axis=1).nlargest(12).index].reset_index(), ".0%")
    report.say(
        "A square-root variance spends time near zero, so its log leans left where the market's leans right."
    )


def _by_index(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        if not row["reliable"]:
            return "failed a check"
        return f"{row['behind']:.0f}: " + " / ".join(map(_p_cell, row[list(TESTS)]))

    contenders = ranking["reliable"] & ranking.index.isin(KINDS, level="model")
    best_scores = ranking["score"].where(contenders).groupby("index").transform("min")
    ranking = ranking.assign(behind=ranking["score"] - best_scores)

    report.heading("Every index")
    report.say("""
        Each cell has the score less the index's best. Then come the p-values in sample, held out, blind, and on the
        second half, of which those above 5% are bold.""")
    report.table(ranking.apply(cell, axis=1).unstack()[KINDS].reset_index())
    report.heading("The fitted parameters")
    report.say(
        "Medians over the indices, and in brackets the lowest and highest. The level and floor are annual variances."
    )
    fitted = parameters[parameters["status"] != "held"]
    spread = fitted["estimate"].groupby(["parameter", "model"], sort=False)
    text = spread.agg(lambda values: "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1])))
    report.table(text.unstack(sort=False)[KINDS].dropna(how="all").reset_index())
