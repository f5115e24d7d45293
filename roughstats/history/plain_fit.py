"""The plain fit, without day shocks or a floor: a statistic for each parameter, on histories made return by return."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.families import STARTS, family_of
from roughstats.history.observed import History
from roughstats.history.simulated import FITTING, by_the_return
from roughstats.history.statistics import daily_change, dispersion, roughness

# Each parameter's bounds, and the statistic that tells it.
FITTED = {
    "hurst": ((0.01, 0.45), roughness),
    "nu": ((0.01, 8.0), daily_change),
    "kappa": ((0.02, 60.0), dispersion),
}


def with_own_level(history: History, model: Any, workers: int | None = None) -> Any:
    """The model with the history's mean variance, and the mean reversion that gives its dispersion.

    H and the volatility of volatility are the same under the pricing and the historical measure; these two are not.
    """
    model = _at_level(model, history.level)
    low, high = np.log(FITTED["kappa"][0])
    point, slope, previous = math.log(1.0), -0.25, None
    for _ in range(4):
        gap = _gaps(history, replace(model, kappa=math.exp(point)), ["kappa"], workers)[0]
        if previous is not None and abs(point - previous[0]) > 0.2:
            slope = min(max((gap - previous[1]) / (point - previous[0]), -0.6), -0.08)
        previous, point = (point, gap), float(np.clip(point - np.clip(gap / slope, -2, 2), low, high))
        if abs(point - previous[0]) < 0.25:
            break
    return replace(model, kappa=math.exp(point))


def fitted(history: History, kind: str, workers: int | None = None) -> Any:
    """A model whose median statistics, one for each free parameter, are the history's, by damped Newton steps."""
    start = STARTS[kind]
    family, free = family_of(start), [name for name in FITTED if getattr(start, name, None) is not None]
    low, high = np.log([FITTED[name][0] for name in free]).T
    point = np.log([getattr(start, name) for name in free])
    point += (
        (np.array(free) == "nu")
        * family.ranges["nu"].power
        * math.log(history.level / start.variance_swap_rate(1.0))
    )
    start = _at_level(start, history.level)

    def model_at(logs: FloatArray) -> Any:
        return replace(start, **dict(zip(free, np.exp(logs).tolist(), strict=True)))

    def gaps(logs: FloatArray) -> FloatArray:
        return _gaps(history, model_at(logs), free, workers)

    point = np.clip(point, low, high)
    best = (math.inf, point)
    for attempt in range(9):
        gap = gaps(point)
        best = min(best, (float(np.abs(gap).max()), point), key=lambda each: each[0])
        if best[0] < 0.02:
            break
        if attempt % 3 == 0:  # wide steps, since the statistics are noisy in the parameters
            jacobian = np.column_stack([(gap - gaps(point - step)) / 0.4 for step in 0.4 * np.eye(len(free))])
        step = np.linalg.solve(jacobian.T @ jacobian + 1e-3 * np.eye(len(free)), jacobian.T @ gap)
        point = np.clip(point - step / max(1, np.abs(step).max() / 0.8), low, high)
    return model_at(best[1])


def _at_level(model: Any, level: float) -> Any:
    """A floor keeps its share of the variance."""
    floor = {"floor": level * model.floor / model.variance_swap_rate(1.0)} if hasattr(model, "floor") else {}
    return replace(model, v0=level, theta=level, forward_variance=None, **floor)


def _gaps(history: History, model: Any, free: list[str], workers: int | None) -> FloatArray:
    """Relative gaps between the simulated medians and the history. Roughness can be near zero, so is shifted."""
    family, statistics = family_of(model), [FITTED[name][1] for name in free]
    histories = by_the_return(history, model, family.plain_pilots, purpose=FITTING, workers=workers)
    measured = np.array(
        [[each(values, family.transform) for each in statistics] for values in (history.values, *histories)]
    )
    positive = np.maximum(measured + np.array([0.2 * (each is roughness) for each in statistics]), 1e-3)
    return np.log(np.median(positive[1:], axis=0) / positive[0])
