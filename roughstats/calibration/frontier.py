"""The joint fit, and the frontier behind it.

The shared parameters are the two sources' estimates, weighed by their errors; the rest are then fitted to the options.
Where the sources conflict, their errors cannot both be right, and the fit goes at least as far as the history allows.
The frontier holds, for each H, the best option fit and the history's z-score.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.evidence import (
    Estimates,
    HistoryEstimate,
    equality_p_value,
    evidence_table,
    weighed,
)
from roughstats.calibration.history_source import Chosen, rejects
from roughstats.calibration.objectives import model_skews
from roughstats.calibration.search import Fit, Search
from roughstats.calibration.uncertainty import Uncertainty
from roughstats.market.surface import has_power_law, power_law
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import shape_of

_GRID = (0.02, 0.07, 0.13, 0.2, 0.28, 0.38, 0.5)
_INSIDE = 1 - 1e-6  # of the way to the edge of what the history allows


class Joint(NamedTuple):
    """`agreement` is "agree", "conflict" or "rejected", or None if the sources cannot be compared."""

    fit: Fit
    frontier: pd.DataFrame
    agreement: str | None
    evidence: pd.DataFrame
    covariance: pd.DataFrame


def hurst_of(model: Model) -> float:
    return float(getattr(model, "hurst", None) or 0.5)


def joint_fit(
    search: Search,
    guess: ForwardVariance,
    best: Fit,
    known: Uncertainty,
    chosen: Chosen,
    options_are_reliable: bool,
    level: float,
    workers: int | None,
    progress: bool,
) -> Joint:
    """Return the fit to both sources. Options whose own fit failed a check have no say in the shared parameters."""
    history = chosen.estimate.estimates
    names = list(history.values.index)
    own = pd.Series(
        {name: hurst_of(best.model) if name == "hurst" else getattr(best.model, name) for name in names}
    )
    options = Estimates(own, known.covariance).of(names)
    bounds = best.space.bounds
    shared = chosen.shared
    agreement: str | None
    values: dict[str, float]
    if chosen.method is None:
        # A family without H can only be judged by its paths.
        is_rejected = "hurst" not in names and rejects(chosen.estimate.paths_p_value, level)
        agreement = "rejected" if is_rejected else None
        values = {}
    elif options_are_reliable or not bounds.keys() & set(shared):
        agreement, values = agreed(options.of(shared), history.of(shared), bounds, level)
    else:
        agreement = None
        values = {
            name: float(np.clip(history.values[name], *bounds[name])) for name in shared if name in bounds
        }
    fit = _refitted(search, guess, best, values)

    hursts = [hurst_of(best.model)]
    if "hurst" in best.space.bounds:
        grid = np.unique(np.clip(_GRID, *best.space.bounds["hurst"])).tolist()
        hursts += [
            each for each in grid if min(abs(each - hursts[0]), abs(each - hurst_of(fit.model))) > 0.02
        ]
        if "hurst" in names and hursts[0] != hurst_of(fit.model) and len(values) > 1:
            hursts.append(hurst_of(fit.model))
    trace = partial(_at_hurst, search, guess, best)
    fits = list(
        parallel_map(trace, hursts, len(hursts), "Tracing the frontier", workers=workers, progress=progress)
    )
    if hurst_of(fit.model) not in hursts:
        fits.append(fit)
    maturities = np.unique(search.objective.rows["maturity"])
    rows = [_row(each, maturities) | _judged(each, chosen.estimate, level) for each in fits]
    frontier = pd.DataFrame(rows).sort_values("hurst", ignore_index=True)
    covariance = _with_history(known.covariance, history.of(list(values)), both_count=agreement == "agree")
    table = evidence_table(options, history)
    if not options_are_reliable:
        table.loc[table.index.isin(list(bounds)), "p_value"] = math.nan
    return Joint(fit, frontier, agreement, table, covariance)


def agreed(
    options: Estimates, history: Estimates, bounds: Mapping[str, tuple[float, float]], level: float
) -> tuple[str, dict[str, float]]:
    """The agreement, and the joint values of those shared parameters that are free to move."""
    if options.values.empty:
        return "agree", {}
    values = weighed(options, history).values
    agree = equality_p_value(options, history) > 1 - level
    reach = critical_value(level) * history.errors
    if not agree:
        values = values.clip(history.values - _INSIDE * reach, history.values + _INSIDE * reach)
    for name in values.index:
        values[name] = np.clip(values[name], *bounds.get(name, [options.values[name]] * 2))
    if not agree and ((values - history.values).abs() > reach).any():
        return "rejected", {}
    free = {name: float(values[name]) for name in values.index if name in bounds}
    return "agree" if agree else "conflict", free


def _refitted(search: Search, guess: ForwardVariance, best: Fit, values: dict[str, float]) -> Fit:
    if not values:
        return best
    space, point = best.space, best.point
    for name, value in values.items():
        space, point = space.fixing(name, value, point)
    return search.from_neighbour(space, guess, point)


def _at_hurst(search: Search, guess: ForwardVariance, best: Fit, hurst: float) -> Fit:
    return best if hurst == hurst_of(best.model) else _refitted(search, guess, best, {"hurst": hurst})


def _with_history(covariance: pd.DataFrame, history: Estimates, both_count: bool) -> pd.DataFrame:
    """Return the joint fit's covariance. The shared parameters' errors carry over to those that move with them.

    Sources that agree narrow each other's errors. Otherwise the history sets the shared parameters, and their errors.
    """
    shared = list(history.values.index)
    if not shared:
        return covariance
    across = covariance[shared].to_numpy()
    of_options = covariance.loc[shared, shared].to_numpy()
    of_history = history.covariance.to_numpy()
    if both_count:
        return covariance - across @ np.linalg.solve(of_options + of_history, across.T)
    slopes = across @ np.linalg.pinv(of_options)
    return covariance + slopes @ (of_history - of_options) @ slopes.T


def _judged(fit: Fit, found: HistoryEstimate, level: float) -> dict[str, Any]:
    """The statistic is the history's own estimate of H, whose mean over a model's histories is that model's H."""
    estimates, hurst = found.estimates, hurst_of(fit.model)
    if "hurst" not in estimates.values:
        p_value = found.paths_p_value or 1.0
        score = critical_value(1 - p_value) if p_value < 1 else 0.0
        behind = {"statistic": math.nan, "simulated_mean": math.nan, "simulated_std": math.nan}
        return {"z_score": score, **behind, **found.own, "accepted": p_value > 1 - level + 1e-9}
    statistic, error = float(estimates.values["hurst"]), float(estimates.errors["hurst"])
    judged: dict[str, Any] = {"z_score": (hurst - statistic) / error}
    if found.paths_p_value is not None:
        judged |= {"statistic": statistic, "simulated_mean": hurst, "simulated_std": error}
    return judged | found.own | {"accepted": abs(judged["z_score"]) <= critical_value(level)}


def _row(fit: Fit, maturities: np.ndarray) -> dict[str, Any]:
    model = fit.model
    skews = pd.Series(model_skews(model, maturities), maturities)
    exponent = power_law(skews)[1] if has_power_law(skews) else math.nan
    return {"hurst": hurst_of(model), **shape_of(model), "rmse": fit.rmse, "skew_exponent": exponent}
