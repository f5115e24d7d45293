"""How a calibration gives an affine model its clock.

The calendar's curve has a free piece for each expiry, as the market needs. The business curve is straight between a
few knots, and each trial of it is raised to the admissible. A penalty keeps business time near the calendar's, so that
H, nu and kappa keep their meaning, and the clock takes only what no admissible curve can.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.admissibility import inflow_weights, raised_to_admissible
from roughstats.models.affine import AffineModel
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance, piece_spans

_SPACING = 2.0  # knots are at least this many times apart
# In volatility: what it costs for business time to be e times the calendar's, and for the curve to bend as much.
_DRIFT_COST = 0.03
_BEND_COST = 2e-4
_RAISING_COST = 1e-3  # it only tells the search which way the admissible lies


@dataclass(frozen=True)
class Clock:
    """For these `expiries`. If the calendar's curve is `fixed`, the business curve just follows it."""

    expiries: tuple[float, ...]
    knots: tuple[float, ...]
    fixed: ForwardVariance | None = None
    drift_cost: float = _DRIFT_COST

    @classmethod
    def through(cls, expiries: tuple[float, ...], fixed: ForwardVariance | None = None) -> "Clock":
        knots = [expiries[-1]]
        for expiry in reversed(expiries):
            if expiry * _SPACING <= knots[-1] * 1.01:
                knots.append(expiry)
        return cls(expiries, (0.0, *reversed(knots)), fixed)

    @property
    def size(self) -> int:
        return 0 if self.fixed else len(self.knots)

    def start(self, curve: ForwardVariance) -> FloatArray:
        return self._smoothed(curve)[: self.size]

    def put_on(self, model: Model, logs: FloatArray) -> AffineModel:
        affine = cast(AffineModel, model)
        wanted = self._smoothed(self.fixed) if self.fixed else np.exp(logs)
        shape = {name: value for name, value in affine._parameters().items() if name not in _NOT_IN_INFLOW}
        family: type = type(affine)
        values = raised_to_admissible(_inflow_weights(family, tuple(shape.items()), self.knots), wanted)
        if values.max() > LARGEST_VARIANCE:
            raise NoSuchModel("These parameters need too large a variance in business time. Raise kappa.")
        business = ForwardVariance(self.knots, tuple(values.tolist()), "linear")
        if self.fixed:  # a user's curve needs the checks
            return replace(affine, business_variance=business)
        return affine._with_curves(affine.forward_variance, business)

    def penalties(self, model: Model, logs: FloatArray) -> FloatArray:
        if self.fixed:
            return np.empty(0)
        affine, expiries = cast(AffineModel, model), np.array(self.expiries)
        drifts = np.log(affine._business_time(expiries) / expiries)
        raised = np.log(affine.business_variance.values)
        return np.concatenate(
            [
                drifts * (self.drift_cost / math.sqrt(len(drifts))),
                (raised[1:] - raised[:-1]) * (_BEND_COST / math.sqrt(len(raised))),
                _RAISING_COST * (raised - logs),
            ]
        )

    def piece_slopes(self, model: Model, rows: int) -> FloatArray:
        """Of the penalties, in the log of each piece of the calendar's curve."""
        affine, expiries = cast(AffineModel, model), np.array(self.expiries)
        curve = affine.forward_variance
        slopes = np.zeros((rows, len(curve.times)))
        if not self.fixed:
            spans = piece_spans(curve.times, expiries)
            run = affine._business_time(expiries)
            sizes = self.drift_cost / np.sqrt(len(expiries)) / (run * affine.business_variance(run))
            slopes[: len(expiries)] = sizes[:, np.newaxis] * spans * curve.values
        return slopes

    def _smoothed(self, curve: ForwardVariance) -> FloatArray:
        """The curve's mean around each knot."""
        knots = np.array(self.knots)
        edges = np.concatenate([[0], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
        return np.diff(curve.integral(edges)) / np.diff(edges)


_NOT_IN_INFLOW = ("forward_variance", "nu", "rho")


@lru_cache(32)
def _inflow_weights(
    family: type[AffineModel], shape: tuple[tuple[str, float], ...], knots: tuple[float, ...]
) -> FloatArray:
    """Most nudges leave the kernel and kappa as they are."""
    model = family(**dict(shape), forward_variance=1.0, nu=0.0, rho=0.0)
    return inflow_weights(model._kernel, model.kappa, np.array(knots))
