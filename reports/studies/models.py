"""Models against the market."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import models_simulated
from reports.studies.writing import SEED, Report
from testbed.own_models import path_dependent

SMOOTH = "lifted_bergomi"
KINDS = ["rfsv", "bergomi", SMOOTH, "quadratic", "rough"]
VARIANTS = {"rfsv without jumps": {"shock_jumps": 0}, "rfsv at H = 1/2": {"hurst": 0.5}}
OWN = "path-dependent"
OWN_INDICES = [".SPX", ".FTSE", ".N225"]
TESTS = {
    "p_value": "in sample",
    "held_out_p_value": "held out",
    "blind_p_value": "blind",
    "out_of_sample_p_value": "second half",
}


def compared(series: pd.Series, returns: pd.Series | None, label: str, histories: int) -> rs.Comparison:
    kind, fixed = ("rfsv", VARIANTS[label]) if label in VARIANTS else (label, None)
    family = path_dependent() if label == OWN else kind
    return rs.compare(
        {label: family}, series, histories=histories, fixed=fixed, returns=returns, rng=SEED, workers=1
    )


def build(report: Report) -> None:
    panel, histories = rs.datasets.oxford_man(), report.size(99, 39)
    returns = rs.datasets.index_returns()
    series = report.size(
        {symbol: panel[symbol].dropna() for symbol in panel}, {".SPX": panel[".SPX"].dropna()[:500]}
    )
    labels = [*KINDS, *VARIANTS]
    cases = [(symbol, OWN) for symbol in report.size(OWN_INDICES, [])]
    cases += [(symbol, label) for symbol in series for label in labels]
    results = Parallel(report.size(-1, 1))(
        delayed(compared)(series[symbol], returns.get(symbol), label, histories) for symbol, label in cases
    )

    def gathered(name: str) -> pd.DataFrame:
        frames = [getattr(result, name) for result in results]
        return pd.concat(frames, keys=[symbol for symbol, _ in cases], names=["index"])

    ranking, parameters = gathered("ranking"), gathered("parameters")
    passed = (ranking[list(TESTS)] > 0.05).groupby("model").sum()

    def counts(test: str) -> str:
        found = passed[test]
        return (
            f"RFSV on {found['rfsv']}, rough Bergomi on {found['bergomi']}, two smooth factors on {found[SMOOTH]}, "
            f"quadratic rough Heston on {found['quadratic']} and rough Heston on {found['rough']}"
        )

    report.heading("Models against the market", 1)
    report.say(f"""
        Do simulated paths look like realized variance? Every model has day shocks; the lognormal ones also have a
        floor and upward jumps. The smooth rival, lifted Bergomi, has two factors. Of the {len(series)} Oxford-Man
        indices, the test at 5% passes {counts("p_value")}.

        **Held out.** Four statistics are never fitted. They pass {counts("held_out_p_value")}. Without jumps RFSV
        passes on {passed.loc["rfsv without jumps", "held_out_p_value"]}. But the jumps were added because these
        statistics failed, so they are no blind test.

        **Blind.** Four more were fixed before any was measured, and no model has been changed since. They pass
        {counts("blind_p_value")}.""")
    report.heading("Who passes")
    report.say("""
        Counts of indices. The distance is about 1 for a true model. A model whose histories differ much from each
        other, as rough Bergomi's do, is the hardest to reject.""")
    by_model = ranking.groupby("model")
    overall = passed.rename(columns=TESTS).assign(
        **{
            "median distance": by_model["distance"].median(),
            "searches converged": by_model["converged"].sum(),
        }
    )
    report.table(overall.loc[labels].reset_index(), ".2f")
    shown = rs.compare(KINDS[:3], series[".SPX"], histories=histories, returns=returns[".SPX"], rng=SEED)
    report.figure(shown.plot(), "spx", "The S&P 500 among the lognormal models")
    _failures(report, pd.concat([gathered("table"), gathered("held_out"), gathered("blind")]))
    _with_returns(report, ranking, parameters)
    _by_index(report, ranking.drop(index=OWN, level="model", errors="ignore"), parameters)
    models_simulated.study(report)
    report.heading("Method and limits")
    report.say(f"""
        Each model is fitted to each index and tested as [the manual](../docs/comparison.md) describes, on {histories}
        histories, so p is at least {1 / (histories + 1):.2f}. Heston and lifted Heston are left out: they share rough
        Heston's square-root variance. The indices share their crises, so they are not independent trials.""")


def _with_returns(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    rows = ranking.dropna(subset="returns_p_value")
    rhos = parameters.xs("rho", level="parameter")["estimate"].reindex(rows.index)
    rho_cells = rhos.map(lambda rho: "" if pd.isna(rho) else f" ({rho:.2f})")
    cells = rows["returns_p_value"].map(_p_cell) + rho_cells
    report.heading("Leverage and Zumbach's effect")
    report.say("""
        Six indices have returns, to 2015. Each cell has the p-value of those statistics, and the fitted rho where the
        model has one. The path-dependent model is [the manual's example](../docs/extending.md) of a user's own. It is
        stepped in Python, and so fitted to three indices only.""")
    report.table(cells.unstack().filter([*KINDS, OWN]).reset_index())
    if OWN in rows.index.unique("model"):
        report.say("The path-dependent model's other p-values:")
        own = rows.xs(OWN, level="model")[list(TESTS)].map(_p_cell)
        report.table(own.rename(columns=TESTS).reset_index())


def _p_cell(p_value: float) -> str:
    return f"**{p_value:.2f}**" if p_value > 0.05 else f"{p_value:.2f}"


def _failures(report: Report, bands: pd.DataFrame) -> None:
    outside = bands["outside"].groupby(["statistic", "model"]).sum().unstack()[KINDS].astype(int)
    report.heading("Where each fails")
    report.say(
        "On how many indices a statistic lies outside the model's 95% band, for the twelve that fail most often:"
    )
    report.table(outside.loc[outside.sum(axis=1).nlargest(12).index].reset_index())
    report.say(
        "A square-root variance spends time near zero, so its log leans left where the market's leans right."
    )


def _by_index(report: Report, ranking: pd.DataFrame, parameters: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        return " / ".join(map(_p_cell, row[list(TESTS)]))

    report.heading("Every index")
    report.say("The p-values in sample, held out, blind, and on the second half. Those above 5% are bold.")
    report.table(ranking.apply(cell, axis=1).unstack()[KINDS].reset_index())
    report.heading("The fitted parameters")
    report.say(
        "Medians over the indices, and in brackets the lowest and highest. The level and floor are annual variances."
    )
    fitted = parameters[parameters["status"] != "held"]
    spread = fitted["estimate"].groupby(["parameter", "model"], sort=False)
    text = spread.agg(lambda values: "{:.2g} ({:.2g} to {:.2g})".format(*np.quantile(values, [0.5, 0, 1])))
    report.table(text.unstack(sort=False)[KINDS].dropna(how="all").reset_index())
