"""The joint fit on known truths."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.scoring import over_draws, percent
from reports.writing import Report
from roughstats.calibration import evidence
from roughstats.calibration.frontier import agreed
from roughstats.history.observed import History
from testbed.surfaces import MATURITIES, exact_surface, with_errors

ROUGH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)
MODELS = [ROUGH, replace(ROUGH, hurst=0.35, nu=0.55)]
SHOCKS = {"no": None, "yes": rs.DayShocks(0.28, 0.7, 8)}
QUOTE_ERROR = 0.0005


def options_estimate(model: rs.RoughHeston, maturities: Any, error: float, seed: int) -> evidence.Estimates:
    fit = rs.calibrate(with_errors(exact_surface(model, maturities), error, seed))
    return evidence.stated(fit.model.hurst, max(fit.std_errors["hurst"], 1e-9)).estimates


def judged(source: rs.RoughHeston, shocks: rs.DayShocks | None, days: int, seed: int) -> dict[str, Any]:
    """One history against several surfaces, by `calibrate`'s own steps but without the frontier."""
    series = rs.simulate_realized(source, days, day_shocks=shocks, rng=seed, workers=1, progress=False)[0]
    history = evidence.estimated(History.checked(series, 78, seed), source, True)[0].estimates.of(["hurst"])
    combined = partial(agreed, history=history, bounds={"hurst": (0.005, 0.5)}, level=0.95)
    row: dict[str, Any] = {"history": history.values["hurst"]}
    for model, error in product(MODELS, (0.0, QUOTE_ERROR)):
        agreement, _ = combined(options_estimate(model, MATURITIES, error, seed))
        row[f"{model.hurst}, {error}"] = agreement == "agree"
    long_only = options_estimate(source, MATURITIES[MATURITIES > 0.24], QUOTE_ERROR, seed)
    return row | {"options": long_only.values["hurst"], "joint": combined(long_only)[1]["hurst"]}


def build(report: Report) -> None:
    draws, days = report.size((60, 5000), (1, 300))
    agreements, errors = [], []
    for source, shocks in list(product(MODELS, SHOCKS))[: report.size(None, 1)]:
        found: pd.DataFrame = over_draws(partial(judged, source, SHOCKS[shocks], days), draws)
        labels = {"H of the history": f"{source.hurst:g}", "day shocks": shocks}
        agreements.append(
            labels
            | {
                f"options at {model.hurst}, {quotes}": percent(found[f"{model.hurst}, {error}"])
                for model in MODELS
                for quotes, error in (("exact", 0.0), ("with errors", QUOTE_ERROR))
            }
        )
        misses = found[["options", "history", "joint"]] - source.hurst
        errors.append(labels | np.sqrt((misses**2).mean()).to_dict())
    report.heading("Is the test honest?")
    report.table(agreements)
    report.say(f"""
        How often the two sources are said to agree, in {draws} rough Heston histories of {days:,} days a row. The
        surfaces have 13 expiries; with errors, each smile is off by {100 * QUOTE_ERROR:g} points in level, slope and
        curvature. Noisier quotes tell H less well, and then agreement says less: read it beside the errors.""")
    report.heading("Does weighing both help?")
    report.table(errors)
    report.say(
        "The root mean square error of H, on the same histories, with no option shorter than three months."
    )
