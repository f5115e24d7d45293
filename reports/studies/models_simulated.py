"""The comparison's size, power and choice of model, on histories from known models."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import roughstats as rs
from reports.studies.writing import SEED, Report
from roughstats.history.view import view_of

DAYS = 5000
DRAWS = 40
HISTORIES = 99


def steady(model: rs.Model, level: float) -> rs.Model:
    """Give a Bergomi model the forward variance curve that holds its median at this level, as a fit does."""
    return view_of(model).with_values({"level": level}, DAYS / 252)


# The three lognormal models are near their median fits to the indices.
RFSV = rs.RFSV(hurst=0.15, nu=0.7, kappa=0.5, theta=0.025, floor=0.002)
BERGOMI = steady(rs.RoughBergomi(hurst=0.15, eta=1.2, rho=-0.7, forward_variance=0.03, floor=0.002), 0.01)
TWO_FACTORS = steady(
    rs.LiftedBergomi(weights=[3.8, 2.0], rates=[58, 1.9], rho=-0.7, forward_variance=0.03, floor=0.002), 0.01
)
ROUGH = rs.RoughHeston(hurst=0.2, nu=0.2, kappa=2, v0=0.025, theta=0.025, rho=-0.7)
# These two are near their fits to the indices too. Their tests take a few steps a day, whereas the histories that
# stand in for the data have every return simulated.
MILD_ROUGH = rs.RoughHeston(hurst=0.38, nu=0.23, kappa=3.6, v0=0.018, theta=0.018, rho=-0.7)
QUADRATIC = view_of(rs.QuadraticRoughHeston._usual()).with_values(
    {"hurst": 0.2, "feedback": 0.4, "kappa": 0.35, "floor": 0.003, "level": 0.009}, DAYS / 252
)
SHOCKS = rs.DayShocks(0.25, 1.0, 4.0)
WITH_JUMPS = replace(SHOCKS, jumps=0.2)
FAMILIES = {"rfsv": "RFSV", "bergomi": "rough Bergomi", "lifted_bergomi": "two factors"}
TESTS = {
    "p_value": "in sample",
    "held_out_p_value": "held out",
    "blind_p_value": "blind",
    "out_of_sample_p_value": "second half",
}


class Case(NamedTuple):
    truth: Any
    kind: str  # the family whose tests are counted
    draws: int = DRAWS
    days: int = DAYS
    fixed: dict[str, float] | None = None
    shocks: rs.DayShocks | None = WITH_JUMPS  # None for shocks of another law


# All three families are fitted to each of these histories.
CONTESTED = {
    "RFSV": Case(RFSV, "rfsv"),
    "rough Bergomi": Case(BERGOMI, "bergomi"),
    "two factors": Case(TWO_FACTORS, "lifted_bergomi"),
}
TRUE_CASES = CONTESTED | {
    "RFSV, 2,500 days": Case(RFSV, "rfsv", draws=40, days=2500),
    "rough Heston, 1,000 days": Case(ROUGH, "rough", draws=20, days=1000, shocks=SHOCKS),
    "rough Heston with H = 0.38": Case(MILD_ROUGH, "rough", shocks=SHOCKS),
    "quadratic rough Heston": Case(QUADRATIC, "quadratic", shocks=SHOCKS),
}
FALSE_CASES = {
    "RFSV with log-gamma shocks, 2,500 days": Case(RFSV, "rfsv", draws=20, days=2500, shocks=None),
    "RFSV, fitted at H = 1/2": Case(RFSV, "rfsv", draws=10, fixed={"hurst": 0.5}),
}


def compared(name: str, case: Case, draw: int, histories: int) -> rs.Comparison:
    """Simulate one history of the case with this name, and fit and test the case's families on it."""
    seed = np.random.default_rng([SEED, draw, *name.encode()])
    series = rs.simulate_realized(case.truth, case.days, day_shocks=case.shocks, rng=seed, workers=1)[0]
    if case.shocks is None:
        series *= np.exp(SHOCKS.deviation / 2 * (seed.gamma(4, size=case.days) - 4))
    kinds = list(FAMILIES) if name in CONTESTED else [case.kind]
    return rs.compare(kinds, series, histories=histories, fixed=case.fixed, rng=SEED + draw, workers=1)


def study(report: Report) -> None:
    cases = report.size(TRUE_CASES | FALSE_CASES, {"RFSV": Case(RFSV, "rfsv", draws=1, days=300)})
    results = {}
    for name, case in cases.items():
        jobs = (delayed(compared)(name, case, draw, report.size(HISTORIES, 39)) for draw in range(case.draws))
        results[name] = Parallel(report.size(-1, 1))(jobs)
    _choices(report, {name: results[name] for name in CONTESTED if name in results})
    _rejections(report, cases, results)


def _lowest(result: rs.Comparison, column: str) -> str | None:
    values = result.ranking.loc[result.ranking["reliable"], column]
    return None if values.empty else values.idxmin()


def _choices(report: Report, results: dict[str, list[rs.Comparison]]) -> None:
    rows = []
    for name, draws in results.items():
        truth = CONTESTED[name].kind
        choices = {
            "score": [result.best for result in draws],
            "distance": [_lowest(result, "distance") for result in draws],
        }
        for rule, chosen in choices.items():
            counts = {label: chosen.count(kind) for kind, label in FAMILIES.items()}
            rows.append({"true model": name, "chosen by": rule, **counts, "right": chosen.count(truth)})
    table = pd.DataFrame(rows)
    right = table.groupby("chosen by")["right"].sum()
    report.heading("Does the score find the true model?")
    report.say(f"""
        We simulated {DRAWS} histories of {DAYS:,} days from each of the three lognormal models. Their parameters, day
        shocks and jumps are close to those fitted to the indices. We then fitted all three families to every history,
        and chose among the fits that pass their checks, either by the lowest score or by the smallest distance. The
        last three columns count how often each family was chosen. The score chose the true family for
        {right["score"]} of the {sum(map(len, results.values()))} histories, and the distance did so for
        {right["distance"]}.""")
    report.table(table.drop(columns="right"))
    report.say("""
        RFSV with slow mean reversion is almost the same model as rough Bergomi, so neither rule can separate the two.
        The score favours RFSV, whose histories vary less. It therefore identifies a true rough Bergomi model less often
        than the distance does.

        The score includes the held-out and blind statistics as well as the main ones. We made that choice after seeing
        the first 22 histories of each true model, on which a score of the main statistics alone favoured the
        two-factor model.""")


def _rejections(report: Report, cases: dict[str, Case], results: dict[str, list[rs.Comparison]]) -> None:
    rows = []
    true_p_values = []
    for name, case in cases.items():
        reliable = [result for result in results[name] if result.ranking.loc[case.kind, "reliable"]]
        p_values = pd.DataFrame([result.ranking.loc[case.kind] for result in reliable], columns=list(TESTS))
        if name in TRUE_CASES:
            true_p_values.append(p_values)
        row = {"true model": name, "replications": case.draws, "checks pass": len(reliable)}
        row |= {title: _rejected_share(p_values[test]) for test, title in TESTS.items()}
        rows.append(row | _recovered_hurst(case, reliable))
    pooled = pd.concat(true_p_values)
    report.heading("Size and power of the tests")
    report.say(f"""
        For each row of the table, we simulated histories from a known model, and then fitted and tested its family. A
        history has {DAYS:,} days unless the row says otherwise, and each test uses {HISTORIES} simulated histories.
        The first three rows use the histories of the previous section. In the last two rows the fitted model is
        misspecified. One row has day shocks from a log-gamma distribution, which the fit cannot represent exactly. The
        last row holds H at the wrong value, and so measures the power of the tests.

        The four columns from "in sample" to "second half" give the share of replications in which each test rejects
        at the 5% level, among the fits that pass their checks. The last three columns give the mean estimate of H, the
        standard deviation of the estimates, and their mean reported standard error. The true H is {RFSV.hurst} for RFSV
        and rough Bergomi, {ROUGH.hurst} for rough Heston with 1,000 days, and {QUADRATIC.hurst} for quadratic rough
        Heston.""")
    report.table(rows, ".2f")
    report.say(f"""
        The rows with a correctly specified model have {len(pooled)} fits in all. Among these fits, the blind test
        rejects {_with_interval(pooled["blind_p_value"])}, and the second-half test rejects
        {_with_interval(pooled["out_of_sample_p_value"])}. The main test rejects {_with_interval(pooled["p_value"])},
        and the held-out test rejects {_with_interval(pooled["held_out_p_value"])}. The ranges in brackets are 95%
        confidence intervals. The rates can differ from 5% because the tests use a linear approximation to allow for
        the fitting of the parameters.""")


def _recovered_hurst(case: Case, results: list[rs.Comparison]) -> dict[str, float]:
    if not results or not hasattr(case.truth, "hurst") or case.fixed:
        return {}
    estimates = pd.DataFrame([result.parameters.loc[(case.kind, "hurst")] for result in results])
    return {
        "mean H": estimates["estimate"].mean(),
        "std. dev. of H": estimates["estimate"].std(),
        "std. error": estimates["std_error"].mean(),
    }


def _rejected_share(p_values: pd.Series) -> float:
    return float((p_values.dropna() <= 0.05).mean())


def _with_interval(p_values: pd.Series) -> str:
    if not p_values.count():
        return "none, as it was not run"
    test = stats.binomtest(int((p_values <= 0.05).sum()), int(p_values.count()))
    lower, upper = test.proportion_ci()
    return f"{test.statistic:.0%} ({lower:.0%} to {upper:.0%})"
