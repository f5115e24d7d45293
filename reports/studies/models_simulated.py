"""The comparison's size, power and recovery, on histories whose truth is known."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies.writing import SEED, Report

RFSV = rs.RFSV(hurst=0.1, nu=0.6, kappa=0.5, theta=0.025, floor=0.002)
ROUGH = rs.RoughHeston(hurst=0.2, nu=0.2, kappa=2, v0=0.025, theta=0.025, rho=-0.7)
SHOCKS = rs.DayShocks(0.25, 1.0, 4.0)


class Case(NamedTuple):
    truth: Any
    kind: str
    draws: int
    days: int = 5000
    fixed: dict[str, float] | None = None
    shocks: rs.DayShocks | None = SHOCKS  # None for shocks of another law


CASES = {
    "RFSV": Case(RFSV, "rfsv", 100),
    "RFSV with jumps, 2,500 days": Case(RFSV, "rfsv", 100, 2500, shocks=replace(SHOCKS, jumps=0.3)),
    "RFSV with log-gamma shocks, 2,500 days": Case(RFSV, "rfsv", 40, 2500, shocks=None),
    "rough Heston, 1,000 days": Case(ROUGH, "rough", 100, days=1000),
    "RFSV, fitted at H = 1/2": Case(RFSV, "rfsv", 30, fixed={"hurst": 0.5}),
}


def drawn(case: Case, draw: int, histories: int) -> dict[str, float]:
    seed = SEED + 1000 + draw
    series = rs.simulate_realized(case.truth, case.days, day_shocks=case.shocks, rng=seed, workers=1)[0]
    if case.shocks is None:
        series *= np.exp(SHOCKS.deviation / 2 * (np.random.default_rng(seed).gamma(4, size=case.days) - 4))
    result = rs.compare(case.kind, series, histories=histories, fixed=case.fixed, rng=SEED + draw, workers=1)
    (p_values,), fit = result.ranking.to_dict("records"), result.parameters.loc[case.kind]
    return {
        "rejected": p_values["p_value"] <= 0.05,
        "held out": p_values["held_out_p_value"] <= 0.05,
        "blind": p_values["blind_p_value"] <= 0.05,
        "second half": p_values["out_of_sample_p_value"] <= 0.05,
        "H": fit.loc["hurst", "estimate"],
        "its error": fit.loc["hurst", "std_error"],
        "deviation": fit.loc["shock_deviation", "estimate"],
    }


def study(report: Report) -> None:
    rows = []
    for name, case in list(CASES.items())[: report.size(None, 1)]:
        case = report.size(case, case._replace(draws=2, days=300))
        jobs = (delayed(drawn)(case, draw, report.size(99, 39)) for draw in range(case.draws))
        found = pd.DataFrame(Parallel(report.size(-1, 1))(jobs))
        rows.append({"histories": name, "draws": case.draws, **found.mean(), "spread of H": found["H"].std()})
    report.heading("Is the test honest?")
    report.say(f"""
        Histories of 5,000 days, unless stated, are simulated (return by return, but for those with jumps) and fitted
        afresh. RFSV has H =
        {RFSV.hurst} and a floor, rough Heston has H = {ROUGH.hurst}, and the shocks' deviation is {SHOCKS.deviation}.
        The table gives the share rejected at 5% by each test, and the mean estimates. Log-gamma shocks are of another
        law than the one fitted. The last row shows the power. The allowance for fitting is of first order.""")
    columns = [
        "histories",
        "draws",
        "rejected",
        "held out",
        "blind",
        "second half",
        "H",
        "spread of H",
        "its error",
        "deviation",
    ]
    report.table(pd.DataFrame(rows)[columns])
