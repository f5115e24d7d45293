"""Refit a calibration with one parameter held, for that parameter's profile and for H at a given kappa.

In a linear problem with independent errors, twice the rise in cost over the errors' variance is the square of a t
statistic. Pricing errors are far from independent, so that variance is replaced, for each parameter, by the number
that makes the profile's curvature at the estimate agree with the jackknife. The profile keeps its own shape further
out, where the problem is not linear and other parameters meet their bounds.

The refits cost more than the fit, so each is made only when its result is first needed. A fit is a `point` in a
`space`. The point holds the free parameters, in the order of the space's `bounds`, and then any clock and curve.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from roughstats._arguments.types import FloatArray
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration.intervals import ParameterProfile, Side, traced_side
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.search import Search, SearchResult
from roughstats.models.base import NoSuchModel

_RIDGE = 1e-6  # on columns of length 1, as in the jackknife. It stands in for a parameter with no effect of its own
# Tolerances on the relative gain in cost. At an interval's end the cost has risen by far more than the first.
_PROFILE_TOLERANCE = 3e-3
_KAPPA_TOLERANCE = 1e-4
# With a standard error below this share of a material change, the problem is as good as linear, and a refit would
# measure only its own tolerance.
_LINEAR_BELOW = 0.02
_NO_MODEL = 100.0  # the statistic of a value at which the family has no model


class KappaHeld(NamedTuple):
    """The best fit to the options with the mean reversion held at `kappa`: its `hurst`, and its `rmse`."""

    kappa: float
    hurst: float
    rmse: float


class LinearisedFit(NamedTuple):
    """A fit's least-squares problem, linearised at its solution, with the clock and the curve always refitted.

    If the free parameters move by d, the cost rises by half the squared norm of `root` @ d, and the best clock and
    curve move by `response` @ d. `inverse_hessian` is that of the cost in d.
    """

    root: FloatArray
    response: FloatArray
    inverse_hessian: FloatArray

    @classmethod
    def of(cls, jacobian: FloatArray, parameter_count: int) -> "LinearisedFit":
        """Reduce the Jacobian of all the residuals, whose first columns are those of the free parameters."""
        # With the parameters' columns last, the last block of the QR factor is what the other columns cannot explain.
        columns = np.roll(jacobian, -parameter_count, axis=1)
        lengths = np.linalg.norm(columns, axis=0) + 1e-100
        factor = np.asarray(np.linalg.qr(np.vstack([columns, _RIDGE * np.diag(lengths)]), mode="r"))
        rest = len(lengths) - parameter_count
        response = -np.linalg.solve(factor[:rest, :rest], factor[:rest, rest:])
        root = factor[rest:, rest:]
        inverse_root = np.linalg.inv(root)
        return cls(root, response, inverse_root @ inverse_root.T)

    def unique_effect(self, index: int) -> float:
        """Return the norm of the effect of a unit change in one parameter that the other parameters cannot offset."""
        return float(self.inverse_hessian[index, index] ** -0.5)

    def best_move(self, index: int, step: float, lowest: FloatArray, highest: FloatArray) -> FloatArray:
        """Return the move of the parameters that costs least, if one moves by `step` and all stay within limits."""
        column = self.inverse_hessian[index]
        move = step * column / column[index]
        is_other = np.arange(len(move)) != index
        if ((lowest <= move) & (move <= highest))[is_other].all():
            return move
        others = self.root[:, is_other]
        lengths = np.linalg.norm(others, axis=0)
        target = -step * self.root[:, index]
        size = np.linalg.norm(target)
        # The solver's tolerances are absolute, so the columns and the target are scaled to a length of 1.
        units = size / lengths
        limits = (lowest[is_other] / units, highest[is_other] / units)
        move[is_other] = units * lsq_linear(others / lengths, target / size, limits, method="bvls").x
        return move


@dataclass(frozen=True, eq=False)
class Profiler(Mapping[str, ParameterProfile]):
    """The profiles of a fit's free parameters by name, each traced when it is first looked up.

    The fit is the `point` in `space` at which `search` ended, with this `cost`. `std_errors` and `degrees_of_freedom`
    have an entry for each free parameter. Without `refits`, the profiles are those of the `linear` problem, which
    still respects every bound and costs next to nothing.
    """

    search: Search
    space: SearchSpace
    point: FloatArray
    cost: float
    linear: LinearisedFit
    std_errors: FloatArray
    degrees_of_freedom: FloatArray
    refits: bool
    _traced: dict[str, ParameterProfile] = field(default_factory=dict, init=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self.space.bounds)

    def __len__(self) -> int:
        return len(self.space.bounds)

    def __contains__(self, name: object) -> bool:
        return name in self.space.bounds

    def __getitem__(self, name: str) -> ParameterProfile:
        low, high = self.space.bounds[name]
        if name not in self._traced:
            index = list(self).index(name)
            estimate = float(self.point[index])
            below = self._side(index, direction=-1, reach=estimate - low)
            above = self._side(index, direction=1, reach=high - estimate)
            degrees_of_freedom = float(self.degrees_of_freedom[index])
            self._traced[name] = ParameterProfile(estimate, low, high, degrees_of_freedom, below, above)
        return self._traced[name]

    def without_refits(self) -> "Profiler":
        """Return the profiles of the linearised problem."""
        return replace(self, refits=False)

    @cached_property
    def kappa_held(self) -> KappaHeld | None:
        """The best fit with kappa held at its family's usual value, or None unless both H and kappa are free.

        It is None too without `refits`.
        """
        bounds = self.space.bounds
        if not self.refits or "hurst" not in bounds or "kappa" not in bounds:
            return None
        kappa = float(np.clip(self.space.declared["kappa"].start, *bounds["kappa"]))
        index = list(self).index("kappa")
        with one_blas_thread():
            fit = self._refitted(index, kappa - self.point[index], _KAPPA_TOLERANCE)
        if fit is None:
            return None
        return KappaHeld(kappa, fit.model._numbers()["hurst"], fit.rmse)

    def _side(self, index: int, direction: int, reach: float) -> Side:
        """Trace the profile of the parameter at this index, downwards (direction -1) or upwards (1)."""
        std_error = float(self.std_errors[index])
        if not math.isfinite(std_error):
            return ()
        if std_error == 0:
            return ((0.0, 1.0),)
        degrees_of_freedom = self.degrees_of_freedom[index]
        linear = traced_side(
            partial(self._linear_statistic, index, direction), ((std_error, 1.0),), reach, degrees_of_freedom
        )
        material_change = self.space.declared[list(self)[index]].material_change(self.point[index])
        if not self.refits or std_error < _LINEAR_BELOW * material_change:
            return linear
        return traced_side(
            partial(self._refitted_statistic, index, direction), linear, reach, degrees_of_freedom
        )

    def _linear_statistic(self, index: int, direction: int, distance: float) -> float:
        """Return the t statistic in the linearised problem, with one parameter at this distance from its estimate."""
        move = self._best_move(index, direction * distance)
        return self._statistic(index, rise=float(np.sum((self.linear.root @ move) ** 2) / 2))

    def _refitted_statistic(self, index: int, direction: int, distance: float) -> float:
        """Return the t statistic of the best fit in which one parameter is at this distance from its estimate."""
        with one_blas_thread():
            fit = self._refitted(index, direction * distance, _PROFILE_TOLERANCE)
        if fit is None:
            return _NO_MODEL
        return self._statistic(index, rise=max(fit.cost - self.cost, 0.0))

    def _statistic(self, index: int, rise: float) -> float:
        """Return the t statistic of a rise in cost: the distance that would cause it with no bounds, in errors."""
        distance = math.sqrt(2 * rise * self.linear.inverse_hessian[index, index])
        return distance / float(self.std_errors[index])

    def _best_move(self, index: int, step: float) -> FloatArray:
        """Return how the linearised problem moves all the free parameters, if one of them moves by `step`."""
        lowest, highest = (self.space.limits - self.point)[:, : len(self)]
        return self.linear.best_move(index, step, lowest, highest)

    def _refitted(self, index: int, step: float, tolerance: float) -> SearchResult | None:
        """Return the best fit with one parameter held a `step` from its estimate, or None if it has no model there.

        The search starts from the better of the linearised problem's answer and the fit itself.
        """
        name = list(self)[index]
        value = float(np.clip(self.point[index] + step, *self.space.bounds[name]))
        move = self._best_move(index, step)
        predicted = np.clip(self.point + np.append(move, self.linear.response @ move), *self.space.limits)
        starts = []
        for point in (self.point, predicted):
            try:
                starts.append(self.search.at(*self.space.fixing(name, value, point)))
            except NoSuchModel:
                continue
        if not starts:
            return None
        start = min(starts, key=lambda each: each.cost)
        return self.search.from_point(start.space, start.point, tolerance)
