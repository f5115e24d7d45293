"""How a calibration fits the business clock of a model of the Heston family.

A model on a clock has two forward variance curves. The *calendar curve* has a free flat piece for each expiry, as the
market needs. The *business curve* is linear between a few knots, and must be admissible: it may fall only as fast as a
non-negative variance's mean can. By each date, business time has run until the two curves' integrals are equal.

The search moves the logs of the business curve's values, and each trial curve is raised until it is admissible. A
penalty keeps business time near calendar time, so that H, nu and kappa keep their meaning, and the clock absorbs only
what no admissible curve can.

Derivatives in the model's parameters are finite differences. They come from *bumps* (the type `BumpedModels`): pairs
of a model with one parameter changed a little, and the size of that change.

A model's `forward_variance` is its calendar curve, and its `business_variance` is the business curve. The curve is
admissible if its *inflow*, the input that it needs in the equation of the mean variance, is never negative.
`inflow_weights` gives the inflow as a linear map of the curve's values, and `raised_to_admissible` takes that map.
`integral_jacobian(curve, times)` is the derivative of the curve's integral up to each time, in each of its values.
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
from roughstats.families.heston.curve_integrals import integral_jacobian
from roughstats.families.heston.family import HestonFamily
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance, unchecked_curve
from roughstats.pricing.pricer import BumpedModels, CandidatePrices

# Each knot of the business curve is at least about this many times as late as the one before.
_KNOT_RATIO = 2.0
# The penalties are in units of volatility. Each cost is the penalty for a ratio of e:
_DRIFT_COST = 0.03  # between business time and calendar time
_ROUGHNESS_COST = 2e-4  # between neighbouring values of the business curve
_RAISING_COST = 1e-3  # between a raised value and the trial's, only to point the search to admissible curves
# A loosened clock's drift cost is this many times smaller.
_LOOSENING = 30
# At a restart, a value of the business curve is at its least if it cannot fall by this share. It is then held by
# lowering its log by so much.
_NEAR_LEAST = 1e-3
_HELD_BELOW = 0.02
# The finite-difference step in the log of each of the business curve's values.
_LOG_STEP = 1e-6
# The parameters of a model on a clock on which its kernel does not depend.
_NOT_IN_KERNEL = ("forward_variance", "business_variance", "kappa", "nu", "rho", *jumps.NAMES)


class ClockLinearisation(NamedTuple):
    """A `model` on a clock at one point of a search, with what is needed to differentiate it there.

    Each of the `bumps` changes one free parameter, and holds both curves fixed. `business_jacobian` has a row for each
    of the business curve's values after raising. Its columns are the free parameters, and then the logs of the values
    before raising.
    """

    model: HestonFamily
    bumps: BumpedModels
    business_jacobian: FloatArray

    def error_jacobian(self, trial: CandidatePrices) -> FloatArray | None:
        """Return the Jacobian of the implied volatilities of `trial`, which holds this model's prices for the quotes.

        Its columns are those of `business_jacobian`, and then each piece of the calendar curve. Return None, which
        leaves the search to finite differences, if the model is a subclass that brings its own transform.
        """
        if not isinstance(trial, ClockedTrial):
            return None
        jacobian = trial.volatility_jacobian(self.bumps, by_piece=True, by_knot=True)
        # The middle columns are derivatives in the raised values. The chain rule passes them on to what the search
        # moves.
        first_knot = len(self.bumps)
        first_piece = self.business_jacobian.shape[1]
        through_curve = jacobian[:, first_knot:first_piece] @ self.business_jacobian
        jacobian[:, first_knot:first_piece] = 0
        jacobian[:, :first_piece] += through_curve
        return jacobian


@dataclass(frozen=True)
class BusinessClock:
    """The part of a search that fits the business curve.

    `expiries` are the calendar curve's, and `knots` are the business curve's, from 0. `fixed` is the calendar curve if
    the user has fixed it: the business curve then just follows it, and nothing is searched. `drift_cost` weighs the
    penalty on the gap between business time and calendar time.

    In the methods, `logs` are the search's entries for the clock: the logs of the curve's values before raising.
    """

    expiries: tuple[float, ...]
    knots: tuple[float, ...]
    fixed: ForwardVariance | None = None
    drift_cost: float = _DRIFT_COST

    @classmethod
    def through(cls, expiries: tuple[float, ...], fixed: ForwardVariance | None = None) -> "BusinessClock":
        """Return a clock with knots at 0, at the last expiry, and at the earlier ones that are far enough apart.

        The `expiries` are increasing times in years. `fixed` is the calendar curve, if the user has fixed it.
        """
        # Go back from the last of the increasing expiries. A ratio that is up to 1% short of _KNOT_RATIO still counts.
        knots = [expiries[-1]]
        for expiry in reversed(expiries):
            if expiry * _KNOT_RATIO <= knots[-1] * 1.01:
                knots.append(expiry)
        return cls(expiries, (0.0, *reversed(knots)), fixed)

    @property
    def size(self) -> int:
        """The number of entries that the clock adds to the search."""
        return 0 if self.fixed else len(self.knots)

    def start(self, curve: ForwardVariance) -> FloatArray:
        """Return the business variances, not their logs, from which a search starts, given a first calendar `curve`.

        The result is empty if the calendar curve is `fixed`.
        """
        return self._means_around_knots(curve)[: self.size]

    def entries_of(self, model: Model) -> FloatArray | None:
        """Return the logs of the model's own business curve at the knots, or None if it has no clock."""
        business = getattr(model, "business_variance", None)
        if business is None:
            return None
        return np.log(business(self.knots))[: self.size]

    def restart_entries(self, model: Model, logs: FloatArray) -> list[FloatArray]:
        """Return logs that give the same `model` as these, from which a search that stalled can go on.

        Raising makes a kink in the cost. From below its least admissible value, a search cannot see that a higher
        value would fit better. From above, it keeps trying a lower one, which has no effect. So the values that are
        at their least are put just on it, which frees them to rise, and then a little below it, which holds them there.
        """
        heston = cast(HestonFamily, model)
        raised = np.array(heston.business_variance.values)
        weights = self._inflow_weights(heston)
        is_at_least = np.zeros(len(raised), dtype=bool)
        for knot, lowered in enumerate(raised * (1 - _NEAR_LEAST * np.eye(len(raised)))):
            is_at_least[knot] = raised_to_admissible(weights, lowered)[knot] > lowered[knot]
        if not is_at_least.any():
            return [logs]
        return [np.log(raised), np.log(raised) - _HELD_BELOW * is_at_least]

    def loosened(self) -> "BusinessClock":
        """Return the same clock, with business time far freer to drift from calendar time."""
        return replace(self, drift_cost=self.drift_cost / _LOOSENING)

    def put_on(self, model: Model, logs: FloatArray) -> HestonFamily:
        """Return the model on a clock, with the business curve exp(logs) raised until it is admissible.

        If the calendar curve is `fixed`, its means around the knots take the place of exp(logs). Raise NoSuchModel if
        the raised curve passes the largest variance that a curve may have, or is NaN.
        """
        heston = cast(HestonFamily, model)
        unraised = self._means_around_knots(self.fixed) if self.fixed else np.exp(logs)
        values = raised_to_admissible(self._inflow_weights(heston), unraised)
        if not values.max() <= LARGEST_VARIANCE:
            raise NoSuchModel(
                "With these parameters, the forward variance in business time would have to be too large. Raise "
                "kappa."
            )
        business = unchecked_curve(self.knots, tuple(values.tolist()), "linear")
        if self.fixed:  # a user's curve needs the checks that `_with_curves` skips
            return replace(heston, business_variance=business)
        return heston._with_curves(heston.forward_variance, business)

    def linearised(self, model: Model, logs: FloatArray, bare_bumps: BumpedModels) -> ClockLinearisation:
        """Return the model's bumps on its clock, with the Jacobian of its business curve by finite differences.

        `model` is the result of `put_on` at these `logs`. `bare_bumps` has a bump, without a clock, for each free
        parameter. A parameter moves the business curve because it changes how far that must be raised. The calendar
        curve must not be `fixed`.
        """
        heston = cast(HestonFamily, model)
        unraised = np.exp(logs)
        weights = self._inflow_weights(heston)
        values = np.array(heston.business_variance.values)

        bumps = []
        columns = []
        for bare_model, step in bare_bumps:
            bumped = cast(HestonFamily, bare_model)
            bumps.append((bumped._with_curves(heston.forward_variance, heston.business_variance), step))
            columns.append((raised_to_admissible(self._inflow_weights(bumped), unraised) - values) / step)
        # Each row of this matrix is the curve with one value bumped.
        for bumped_values in unraised * (1 + _LOG_STEP * np.eye(len(unraised))):
            columns.append((raised_to_admissible(weights, bumped_values) - values) / _LOG_STEP)
        return ClockLinearisation(heston, bumps, np.array(columns).T)

    def penalties(self, model: Model, logs: FloatArray) -> FloatArray:
        """Return the residuals that the clock adds to the least-squares search, in units of volatility.

        They penalise three log ratios: of business time to calendar time at each expiry, of neighbouring values of the
        business curve, and of each raised value to the one that the search asked for. `model` is the result of
        `put_on` at these `logs`. There are no residuals if the calendar curve is `fixed`.
        """
        if self.fixed:
            return np.empty(0)
        heston = cast(HestonFamily, model)
        expiries = np.array(self.expiries)
        drifts = np.log(heston._business_time(expiries) / expiries)
        raised_logs = np.log(heston.business_variance.values)
        # Dividing by the square root of a count keeps a penalty's sum of squares from growing with that count.
        return np.concatenate(
            [
                drifts * (self.drift_cost / math.sqrt(len(drifts))),
                (raised_logs[1:] - raised_logs[:-1]) * (_ROUGHNESS_COST / math.sqrt(len(raised_logs))),
                _RAISING_COST * (raised_logs - logs),
            ]
        )

    def penalty_jacobian(self, linearised: ClockLinearisation) -> FloatArray:
        """Return the Jacobian of `penalties` at the `linearised` point, if the calendar curve is not `fixed`.

        Its columns are the free parameters, then the clock's `logs`, and then the logs of the calendar curve's values.
        """
        model = linearised.model
        business = model.business_variance
        calendar = model.forward_variance
        expiries = np.array(self.expiries)

        # Business time b solves (business integral to b) = (calendar integral to the expiry). So log b moves by the
        # change in the calendar integral, less that in the business integral, over b times the business variance at b.
        business_times = model._business_time(expiries)
        cost = self.drift_cost / math.sqrt(len(expiries))
        per_total_variance = (cost / (business_times * business._at(business_times)))[:, np.newaxis]
        drift_rows = (
            -per_total_variance * integral_jacobian(business, business_times) @ linearised.business_jacobian
        )

        # The other two penalties are linear in the logs of the raised values.
        of_raised_logs = linearised.business_jacobian / np.array(business.values)[:, np.newaxis]
        n_knots, n_columns = of_raised_logs.shape
        roughness_rows = (of_raised_logs[1:] - of_raised_logs[:-1]) * (_ROUGHNESS_COST / math.sqrt(n_knots))
        of_logs = np.eye(n_knots, n_columns, k=len(linearised.bumps))  # 1 in each log's own column
        jacobian = np.vstack([drift_rows, roughness_rows, _RAISING_COST * (of_raised_logs - of_logs)])

        # The calendar curve moves only the drifts. Multiplying by its values gives the derivatives in their logs.
        by_piece = np.zeros((len(jacobian), len(calendar.values)))
        by_piece[: len(expiries)] = (
            per_total_variance * integral_jacobian(calendar, expiries) * calendar.values
        )
        return np.hstack([jacobian, by_piece])

    def _inflow_weights(self, model: HestonFamily) -> FloatArray:
        """Return the weights that test a business curve for admissibility, as `admissibility.inflow_weights` does.

        The costly part depends only on the kernel, and is cached.
        """
        parameters = model._parameters().items()
        kernel_parameters = tuple((name, value) for name, value in parameters if name not in _NOT_IN_KERNEL)
        family: type = type(model)
        of_kernel = _weights_without_reversion(family, kernel_parameters, self.knots)
        # Mean reversion adds kappa times the curve itself, which `probe_weights` interpolates where the inflow is
        # tested.
        return of_kernel + model.kappa * probe_weights(len(self.knots))

    def _means_around_knots(self, curve: ForwardVariance) -> FloatArray:
        """Return the curve's mean around each knot, between the midpoints to the knots on either side."""
        knots = np.array(self.knots)
        edges = np.concatenate([[0], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
        return np.diff(curve.integral(edges)) / np.diff(edges)


def clock_for(expiries: tuple[float, ...], fixed: Mapping[str, Any]) -> BusinessClock | None:
    """Return the clock for a search through these increasing expiries, or None if the business curve is fixed.

    `fixed` has the values of the parameters that the user holds fixed, by name.
    """
    if "business_variance" in fixed:
        return None
    return BusinessClock.through(expiries, fixed=fixed.get("forward_variance"))


@lru_cache(32)
def _weights_without_reversion(
    family: type[HestonFamily], kernel_parameters: tuple[tuple[str, float], ...], knots: tuple[float, ...]
) -> FloatArray:
    """Return the inflow's weights at kappa = 0, for the kernel that this `family` has with these parameters.

    They are cached, since most of a search's bumps leave the kernel as it is.
    """
    # Only the kernel of this model is used, so its other arguments are placeholders.
    model = family(**dict(kernel_parameters), forward_variance=1.0, kappa=0.0, nu=0.0, rho=0.0)
    return inflow_weights(model._kernel, kappa=0.0, knots=np.array(knots))
