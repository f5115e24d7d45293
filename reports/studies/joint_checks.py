"""The joint fit on known truths."""

from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import Report
from roughstats._results.checks import failures
from roughstats.calibration import evidence
from roughstats.calibration.frontier import reconcile
from roughstats.calibration.history_source import HistoryInput, choose_estimate
from roughstats.calibration.intervals import ParameterProfile
from roughstats.history.observed import History
from testbed.histories import lognormal_history
from testbed.surfaces import MATURITIES, exact_surface, with_errors

ROUGH = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)
MODELS = [ROUGH, replace(ROUGH, hurst=0.35, nu=0.55)]
SHOCKS = {"no": None, "yes": rs.DayShocks(0.28, 0.7, 8)}
BERGOMI = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.8, forward_variance=0.035)
QUOTE_ERROR = 0.0005


@cache
def hurst_profile(model: rs.RoughHeston, shortest: float, error: float, seed: int) -> ParameterProfile:
    surface = with_errors(exact_surface(model, MATURITIES[shortest < MATURITIES]), error, seed)
    return rs.calibrate(surface)._known_profiles["hurst"]


def options_estimate(
    model: rs.RoughHeston, shortest: float, error: float, seed: int, history_hurst: float
) -> evidence.ParameterEstimates:
    profile = hurst_profile(model, shortest, error, seed if error else 0)
    std_error = profile.std_error_toward(history_hurst, 0.95)
    return evidence.hurst_only(profile.estimate, max(std_error, 1e-9)).estimates


def judged(source: rs.RoughHeston, shocks: rs.DayShocks | None, days: int, seed: int) -> dict[str, Any]:
    """One history against several surfaces, by `calibrate`'s own steps but without the frontier."""
    series = rs.simulate_realized(source, days, day_shocks=shocks, rng=seed, workers=1, progress=False)[0]
    checked = History.checked(series, 78, seed)
    chosen = choose_estimate(
        HistoryInput(checked, None, list(checked.checks), []), source, None, True, 0.95, 1
    )
    row: dict[str, Any] = {"method": chosen.method, "reliable": not failures(chosen.checks)}
    if chosen.method is None:
        return row
    history = chosen.estimate.estimates.subset(["hurst"])
    combined = partial(reconcile, history=history, bounds={"hurst": (0.005, 0.5)}, level=0.95)
    hurst = history.values["hurst"]
    for model, error in product(MODELS, (0.0, QUOTE_ERROR)):
        row[f"{model.hurst}, {error}"] = combined(options_estimate(model, 0, error, seed, hurst))[0]
    long_only = options_estimate(source, 0.24, QUOTE_ERROR, seed, hurst)
    estimates = {"options": long_only.values["hurst"], "history": history.values["hurst"]}
    return row | estimates | {"joint": combined(long_only)[1]["hurst"]}


def in_wrong_family(surface: rs.OptionSurface, days: int, seed: int) -> dict[str, Any]:
    fit = rs.calibrate(surface, realized=lognormal_history(days, seed), workers=1, progress=False)
    return {"hurst": fit.model.hurst, "agreement": fit.agreement, "method": fit.history_method}


def wrong_family(report: Report) -> None:
    draws, days = report.size((20, 5000), (1, 300))
    surface = exact_surface(BERGOMI, MATURITIES[:: report.size(1, 4)], tolerance=report.size(2e-4, 5e-3))
    found = over_draws(partial(in_wrong_family, surface, days), draws)
    report.heading("When the family is wrong")
    report.say(f"""
        In this experiment H is 0.1 in both the options and the history, but neither comes from rough Heston,
        which is the model that is fitted. The options come from rough Bergomi. The {draws} histories are
        lognormal, and have {days:,} days each. The fit used the Whittle estimate of H for
        {(found["method"] == "whittle").sum()} of the histories. The joint estimate of H has a mean of
        {found["hurst"].mean():.3f}, and ranges from {found["hurst"].min():.3f} to {found["hurst"].max():.3f}.
        The test found a conflict for {(found["agreement"] == "conflict").sum()} of the histories.""")


def build(report: Report) -> None:
    draws, days = report.size((60, 5000), (1, 300))
    agreements, errors = [], []
    for source, shocks in list(product(MODELS, SHOCKS))[: report.size(None, 1)]:
        found: pd.DataFrame = over_draws(partial(judged, source, SHOCKS[shocks], days), draws)
        labels = {"H of the history": f"{source.hurst:g}", "day shocks": shocks}
        cells = {"reliable": percent(found["reliable"])}
        for model, (quotes, error) in product(MODELS, (("exact", 0.0), ("with errors", QUOTE_ERROR))):
            outcomes = found.reindex(columns=[f"{model.hurst}, {error}"]).iloc[:, 0]
            mistake = "conflict" if model is source else "agree"
            cells[f"options at {model.hurst}, {quotes}"] = percent(outcomes == mistake)
        agreements.append(labels | cells)
        misses = found.reindex(columns=["options", "history", "joint"]) - source.hurst
        errors.append(labels | np.sqrt((misses**2).mean()).to_dict())
    report.heading("Size and power")
    report.say("""
        Here both the history and the options are simulated from rough Heston, with either the same H or
        different ones. The test should find a conflict in 5% of replications when the two are the same, and as
        often as possible when they differ.""")
    report.table(agreements)
    report.say(f"""
        The last four columns give the share of replications in which the test is wrong. It is wrong if it finds
        a conflict although the two values of H are equal, or agreement although they differ. Each row has
        {draws} histories of {days:,} days, with or without day shocks (short-lived shocks to a day's variance).
        "Reliable" is the share of histories that pass their checks, and the other histories are not used.

        The surfaces have 13 expiries. In the columns "with errors", each smile has random errors of
        {100 * QUOTE_ERROR:g} volatility points in its level, slope and curvature. Noisier quotes identify H less
        well, so agreement is then weaker evidence. Always read it together with the standard errors.""")
    report.heading("Does combining the estimates help?")
    report.table(errors)
    report.say(
        """
        The last three columns give the root mean square error of H, as estimated from the options, from the
        history, and from both. The histories are the same as above. The options have no expiry shorter than
        three months."""
    )
    wrong_family(report)
