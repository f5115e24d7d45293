"""The joint fit: the best fit to the options among the models that the history does not reject.

That needs no arbitrary weight between the two sources. The frontier holds, for each H, the best option fit and
the history's z-score for it; the joint fit is the best point of the frontier whose z-score is allowed.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import model_skews
from roughstats.calibration.search import Fit, Search
from roughstats.data.options.surface import power_law
from roughstats.history.fitting import fit_own, held_shocks, with_shape
from roughstats.history.observed import History
from roughstats.history.simulated import by_the_day, by_the_return
from roughstats.history.statistics import roughness
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.models.parameters import shape_parameters

_GRID = (0.02, 0.07, 0.13, 0.2, 0.28, 0.38, 0.5)
_HISTORIES = 128


class Evidence(Protocol):
    @property
    def margin(self) -> float:
        """How closely its z-score can be steered."""

    def judge(self, model: Model, workers: int | None) -> dict[str, float]:
        """The z_score, positive where the model is smoother than the history, and what lies behind it."""


@dataclass(frozen=True)
class SimulatedEvidence:
    history: History
    held: dict[str, float]
    margin: float = 0.15

    @classmethod
    def of(cls, history: History, day_shocks: bool = True) -> "SimulatedEvidence":
        return cls(history, with_shape(history, held_shocks(day_shocks)))

    def judge(self, model: Model, workers: int | None) -> dict[str, float]:
        view, history = view_of(model), self.history
        fit = fit_own(history, model, self.held, refine=view.wild)
        if view.wild:
            peers = by_the_return(history, fit.model, _HISTORIES, fit.shocks, workers=workers)
        else:
            peers = by_the_day(history, fit.model, fit.shocks, _HISTORIES)
        paths = np.vstack([history.values, peers])
        statistics = np.array([roughness(each, view.transform) for each in paths])
        judged = _among_equals(statistics, fit.moments(paths))
        judged |= {
            f"historical_{name}": getattr(fit.model, name) for name in view.own if hasattr(fit.model, name)
        }
        if "shock_deviation" not in self.held:
            judged["shock_deviation"] = fit.shocks.deviation
        return judged


def _among_equals(statistics: FloatArray, conditions: FloatArray) -> dict[str, float]:
    """The first row against those that equal it in what was matched. Against all, z would be too small."""
    observed, peers = float(statistics[0]), statistics[1:]
    design = np.column_stack([np.ones(len(peers)), conditions[1:]])
    coefficients = np.linalg.lstsq(design, peers)[0]
    here = np.clip([1, *conditions[0]], design.min(axis=0), design.max(axis=0))  # never extrapolate
    leverage = np.square(here @ np.linalg.pinv(design)).sum()
    mean = float(here @ coefficients)
    spread = float(np.std(peers - design @ coefficients, ddof=len(here)) * math.sqrt(1 + leverage))
    return {
        "z_score": (mean - observed) / spread,
        "statistic": observed,
        "simulated_mean": mean,
        "simulated_std": spread,
    }


@dataclass(frozen=True)
class StatedEvidence:
    hurst: float
    std_error: float
    margin: float = 1e-4

    def judge(self, model: Model, workers: int | None) -> dict[str, float]:
        return {"z_score": (hurst_of(model) - self.hurst) / self.std_error}


class Point(NamedTuple):
    hurst: float
    fit: Fit
    judged: dict[str, float]

    @property
    def z(self) -> float:
        return self.judged["z_score"]


class Joint(NamedTuple):
    """`agreement` is "agree", "conflict" or "rejected"; if rejected, `fit` is the options' own."""

    fit: Fit
    frontier: pd.DataFrame
    agreement: str


def hurst_of(model: Model) -> float:
    return float(getattr(model, "hurst", 0.5))


def joint_fit(
    search: Search, best: Fit, evidence: Evidence, level: float, workers: int | None, progress: bool
) -> Joint:
    critical, own = critical_value(level), hurst_of(best.model)
    ends = best.space.bounds.get("hurst", (own, own))
    grid = sorted({own, *(each for each in np.clip(_GRID, *ends).tolist() if abs(each - own) > 0.02)})
    visit = partial(_point, search, best, evidence)
    points = list(
        parallel_map(
            partial(visit, 1), grid, len(grid), "Tracing the frontier", workers=workers, progress=progress
        )
    )

    agree = abs(points[grid.index(own)].z) <= critical
    for _ in range(0 if agree else 4):
        edge = _best_edge(points, critical, evidence.margin)
        if edge is None:
            break
        points = sorted([*points, visit(workers, edge)], key=lambda point: point.hurst)
    allowed = [point for point in points if abs(point.z) <= critical]
    chosen = best if agree or not allowed else min(allowed, key=lambda point: point.fit.cost).fit
    maturities = np.unique(search.objective.rows["maturity"])
    rows = [_row(point, maturities) | {"accepted": abs(point.z) <= critical} for point in points]
    return Joint(chosen, pd.DataFrame(rows), "agree" if agree else "conflict" if allowed else "rejected")


def _point(search: Search, best: Fit, evidence: Evidence, workers: int | None, hurst: float) -> Point:
    fit = best
    if hurst != hurst_of(best.model):
        space, start = best.space.fixing("hurst", hurst, best.point)
        fit = search.from_point(space, start, tolerance=1e-5)
    return Point(hurst, fit, evidence.judge(fit.model, workers))


def _best_edge(points: list[Point], critical: float, margin: float) -> float | None:
    """The H, by interpolation, at the edge of the allowed region where the options fit best; None once reached."""
    allowed = [point for point in points if abs(point.z) <= critical]
    leader = min(allowed, key=lambda point: point.fit.cost, default=None)
    if leader is not None and abs(leader.z) > critical - margin:
        return None
    candidates = []
    for left, right in pairwise(points):
        for edge in (margin / 2 - critical, critical - margin / 2):
            if (left.z - edge) * (right.z - edge) < 0:
                share = (edge - left.z) / (right.z - left.z)
                candidates.append(
                    (
                        left.fit.cost + share * (right.fit.cost - left.fit.cost),
                        left.hurst + share * (right.hurst - left.hurst),
                    )
                )
    better = [each for each in candidates if leader is None or each[0] < leader.fit.cost]
    return min(better)[1] if better else None


def _row(point: Point, maturities: np.ndarray) -> dict[str, Any]:
    model = point.fit.model
    skews = pd.Series(model_skews(model, maturities), maturities)
    exponent = power_law(skews)[1] if (skews != 0).sum() > 1 else math.nan
    shape = {name: getattr(model, name) for name in shape_parameters(type(model))}
    return {"hurst": point.hurst, **shape, "rmse": point.fit.rmse, "skew_exponent": exponent, **point.judged}
