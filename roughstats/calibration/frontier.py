"""The joint fit, and the frontier behind it.

The shared parameters are the two sources' estimates, weighed by their errors; the rest are then fitted to the options.
Where the sources conflict, their errors cannot both be right, and the fit goes at least as far as the history allows.
The frontier holds, for each H, the best option fit and the history's z-score.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.evidence import Estimates, Testimony, equality_p_value, evidence_table, weighed
from roughstats.calibration.objectives import model_skews
from roughstats.calibration.search import Fit, Search
from roughstats.calibration.uncertainty import Uncertainty
from roughstats.data.options.surface import has_power_law, power_law
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import shape_of

_GRID = (0.02, 0.07, 0.13, 0.2, 0.28, 0.38, 0.5)
_INSIDE = 1 - 1e-6  # of the way to the edge of what the history allows


class Joint(NamedTuple):
    """`agreement` is "agree", "conflict" or "rejected"; if rejected, `fit` is the options' own."""

    fit: Fit
    frontier: pd.DataFrame
    agreement: str
    evidence: pd.DataFrame
    covariance: pd.DataFrame


def hurst_of(model: Model) -> float:
    return float(getattr(model, "hurst", None) or 0.5)


def joint_fit(
    search: Search,
    guess: ForwardVariance,
    best: Fit,
    known: Uncertainty,
    testimony: Testimony,
    shared: Sequence[str],
    level: float,
    workers: int | None,
    progress: bool,
) -> Joint:
    history = testimony.estimates
    names = list(history.values.index)
    own = pd.Series(
        {name: hurst_of(best.model) if name == "hurst" else getattr(best.model, name) for name in names}
    )
    options = Estimates(own, known.covariance).of(names)
    agreement, values = agreed(options.of(shared), history.of(shared), best.space.bounds, level)
    if not shared and (testimony.paths_p_value or 1) <= 1 - level + 1e-9:
        agreement = "rejected"  # a family without H can only be judged by its paths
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
    rows = [_row(each, maturities) | _judged(each, testimony, level) for each in fits]
    frontier = pd.DataFrame(rows).sort_values("hurst", ignore_index=True)
    covariance = _with_history(known.covariance, history.of(list(values)))
    return Joint(fit, frontier, agreement, evidence_table(options, history), covariance)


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


def _with_history(covariance: pd.DataFrame, history: Estimates) -> pd.DataFrame:
    """What is learnt of the shared parameters also narrows those that move with them."""
    shared = list(history.values.index)
    across = covariance[shared].to_numpy()
    if not shared:
        return covariance
    return covariance - across @ np.linalg.solve(
        covariance.loc[shared, shared] + history.covariance, across.T
    )


def _judged(fit: Fit, testimony: Testimony, level: float) -> dict[str, Any]:
    """The statistic is the history's own estimate of H, whose mean over a model's histories is that model's H."""
    estimates, hurst = testimony.estimates, hurst_of(fit.model)
    if "hurst" not in estimates.values:
        p_value = testimony.paths_p_value or 1.0
        score = critical_value(1 - p_value) if p_value < 1 else 0.0
        behind = {"statistic": math.nan, "simulated_mean": math.nan, "simulated_std": math.nan}
        return {"z_score": score, **behind, **testimony.own, "accepted": p_value > 1 - level + 1e-9}
    statistic, error = float(estimates.values["hurst"]), float(estimates.errors["hurst"])
    judged: dict[str, Any] = {"z_score": (hurst - statistic) / error}
    if testimony.paths_p_value is not None:
        judged |= {"statistic": statistic, "simulated_mean": hurst, "simulated_std": error}
    return judged | testimony.own | {"accepted": abs(judged["z_score"]) <= critical_value(level)}


def _row(fit: Fit, maturities: np.ndarray) -> dict[str, Any]:
    model = fit.model
    skews = pd.Series(model_skews(model, maturities), maturities)
    exponent = power_law(skews)[1] if has_power_law(skews) else math.nan
    return {"hurst": hurst_of(model), **shape_of(model), "rmse": fit.rmse, "skew_exponent": exponent}
