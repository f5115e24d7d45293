"""How a calibration gives a model of the Heston family its clock.

The calendar's curve has a free piece for each expiry, as the market needs. The business curve is straight between a
few knots, and each trial of it is raised to the admissible. A penalty keeps business time near the calendar's, so that
H, nu and kappa keep their meaning, and the clock takes only what no admissible curve can.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.heston import jumps
from roughstats.families.heston.admissibility import inflow_weights, probe_weights, raised_to_admissible
from roughstats.families.heston.clocked_pricer import ClockedTrial
from roughstats.families.heston.curve_integrals import integral_slopes
from roughstats.families.heston.family import HestonFamily
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance, unchecked_curve
from roughstats.pricing.pricer import Nudges, Trial

_SPACING = 2.0  # knots are at least this many times apart
# In volatility: what it costs for business time to be e times the calendar's, and for the curve to bend as much.
_DRIFT_COST = 0.03
_BEND_COST = 2e-4
_RAISING_COST = 1e-3  # it only tells the search which way the admissible lies
_LOOSENING = 30
_NUDGE = 1e-6
_NOT_IN_KERNEL = ("forward_variance", "business_variance", "kappa", "nu", "rho", *jumps.NAMES)


class Linearised(NamedTuple):
    """A model on a clock, near one point of a search.

    `nudges` move each free parameter and hold both curves. `business_slopes` are those of the business curve's values,
    in the free parameters and then in the logs that the search asks for.
    """

    model: HestonFamily
    nudges: Nudges
    business_slopes: FloatArray

    def error_slopes(self, trial: Trial) -> FloatArray | None:
        """Of the volatilities, in what `business_slopes` has and then in each piece of the calendar's curve."""
        if not isinstance(trial, ClockedTrial):  # a subclass that brings its own transform
            return None
        slopes, free = trial.slopes(self.nudges, by_piece=True, by_knot=True), len(self.nudges)
        end = self.business_slopes.shape[1]
        chained = slopes[:, free:end] @ self.business_slopes
        slopes[:, free:end] = 0
        slopes[:, :end] += chained
        return slopes


@dataclass(frozen=True)
class BusinessClock:
    """For these `expiries`. If the calendar's curve is `fixed`, the business curve just follows it."""

    expiries: tuple[float, ...]
    knots: tuple[float, ...]
    fixed: ForwardVariance | None = None
    drift_cost: float = _DRIFT_COST

    @classmethod
    def through(cls, expiries: tuple[float, ...], fixed: ForwardVariance | None = None) -> "BusinessClock":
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

    def loosened(self) -> "BusinessClock":
        return replace(self, drift_cost=self.drift_cost / _LOOSENING)

    def put_on(self, model: Model, logs: FloatArray) -> HestonFamily:
        affine = cast(HestonFamily, model)
        wanted = self._smoothed(self.fixed) if self.fixed else np.exp(logs)
        values = raised_to_admissible(self._inflow_weights(affine), wanted)
        if not values.max() <= LARGEST_VARIANCE:
            raise NoSuchModel("These parameters need too large a variance in business time. Raise kappa.")
        business = unchecked_curve(self.knots, tuple(values.tolist()), "linear")
        if self.fixed:  # a user's curve needs the checks
            return replace(affine, business_variance=business)
        return affine._with_curves(affine.forward_variance, business)

    def linearised(self, model: Model, logs: FloatArray, bare_nudges: Nudges) -> Linearised:
        """`bare_nudges` move each free parameter of the model, and have no clock."""
        affine, wanted = cast(HestonFamily, model), np.exp(logs)
        weights, values = self._inflow_weights(affine), np.array(affine.business_variance.values)
        nudges, columns = [], []
        for bare, move in bare_nudges:
            other = cast(HestonFamily, bare)
            nudges.append((other._with_curves(affine.forward_variance, affine.business_variance), move))
            columns.append((raised_to_admissible(self._inflow_weights(other), wanted) - values) / move)
        for moved in wanted * (1 + _NUDGE * np.eye(len(wanted))):
            columns.append((raised_to_admissible(weights, moved) - values) / _NUDGE)
        return Linearised(affine, nudges, np.array(columns).T)

    def penalties(self, model: Model, logs: FloatArray) -> FloatArray:
        if self.fixed:
            return np.empty(0)
        affine, expiries = cast(HestonFamily, model), np.array(self.expiries)
        drifts = np.log(affine._business_time(expiries) / expiries)
        raised = np.log(affine.business_variance.values)
        return np.concatenate(
            [
                drifts * (self.drift_cost / math.sqrt(len(drifts))),
                (raised[1:] - raised[:-1]) * (_BEND_COST / math.sqrt(len(raised))),
                _RAISING_COST * (raised - logs),
            ]
        )

    def penalty_slopes(self, linearised: Linearised) -> FloatArray:
        """In the free parameters, then in the logs of the business curve and of the calendar's."""
        model, expiries = linearised.model, np.array(self.expiries)
        business, calendar = model.business_variance, model.forward_variance
        run = model._business_time(expiries)
        paces = (self.drift_cost / math.sqrt(len(expiries)) / (run * business._at(run)))[:, np.newaxis]
        drifts = -paces * integral_slopes(business, run) @ linearised.business_slopes
        raised = linearised.business_slopes / np.array(business.values)[:, np.newaxis]
        bends = (raised[1:] - raised[:-1]) * (_BEND_COST / math.sqrt(len(raised)))
        logs = np.eye(len(raised), raised.shape[1], len(linearised.nudges))
        slopes = np.vstack([drifts, bends, _RAISING_COST * (raised - logs)])
        by_piece = np.zeros((len(slopes), len(calendar.values)))
        by_piece[: len(expiries)] = paces * integral_slopes(calendar, expiries) * calendar.values
        return np.hstack([slopes, by_piece])

    def _inflow_weights(self, model: HestonFamily) -> FloatArray:
        shape = tuple(item for item in model._parameters().items() if item[0] not in _NOT_IN_KERNEL)
        family: type = type(model)
        return _weights_without_reversion(family, shape, self.knots) + model.kappa * probe_weights(
            len(self.knots)
        )

    def _smoothed(self, curve: ForwardVariance) -> FloatArray:
        """The curve's mean around each knot."""
        knots = np.array(self.knots)
        edges = np.concatenate([[0], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
        return np.diff(curve.integral(edges)) / np.diff(edges)


def clock_for(expiries: tuple[float, ...], fixed: Mapping[str, Any]) -> BusinessClock | None:
    """Return the clock of a search through these expiries, unless the user has fixed one."""
    if "business_variance" in fixed:
        return None
    return BusinessClock.through(expiries, fixed.get("forward_variance"))


@lru_cache(32)
def _weights_without_reversion(
    family: type[HestonFamily], shape: tuple[tuple[str, float], ...], knots: tuple[float, ...]
) -> FloatArray:
    """Most nudges leave the kernel as it is."""
    model = family(**dict(shape), forward_variance=1.0, kappa=0.0, nu=0.0, rho=0.0)
    return inflow_weights(model._kernel, 0.0, np.array(knots))
