"""The standard errors of calibrated parameters, and which parameters the quotes fail to identify.

A model misses whole smiles, so the errors within an expiry, and those of neighbouring expiries, are far from
independent. The covariance therefore comes from a jackknife that leaves out whole groups of expiries. Its precision
depends on the number of those groups, and not on the number of quotes. The intervals come from profiles that
are scaled to that jackknife, and also allow for neighbouring groups being alike.

A fit is a `point` in a `space`. The point holds the free parameters, in the order of the space's `bounds`, and then the
entries of any clock (a change of time) and of the forward variance curve. The fit's `errors` are the model's values
less the market's, and its `jacobian` has a column for each entry. Penalties are extra residuals that keep the clock and
the curve smooth.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.jackknife import NO_GROUP, covariance_of_changes, jackknife_changes, neighbours_grouped
from roughstats._math.normal import critical_value
from roughstats.calibration.profiling import LinearisedFit, Profiler
from roughstats.calibration.search import Search, SearchResult

FEWEST_EXPIRIES = 3  # with fewer, whole expiries cannot be left out
_STRIKE_GROUPS = 4  # each smile is then cut into so many groups
_LEAST_VISIBLE_CHANGE = 2e-4  # no market could confirm a smaller root mean square change in the fitted values
_TINY_ERROR = 1e-150  # stands in for a standard error of 0, so that a correlation is not 0 / 0

# The correlation between neighbouring groups can be estimated only from this many. It is capped, since the variance
# that it implies grows without limit near 1, and so is the loss of degrees of freedom.
_FEWEST_GROUPS_FOR_CORRELATION = 10
_MOST_CORRELATION = 0.8
_FEWEST_DEGREES_LEFT = 3.0


class ParameterUncertainty(NamedTuple):
    """The `covariance` of a fit's free parameters, and the names of those that are `unidentified`.

    Neither covers the pieces of the forward variance curve or the entries of a clock. `profiler` gives the profiles of
    the same parameters on request, and is None if there are none. `widenings` says how many times wider each 95%
    interval is for allowing that neighbouring expiries err alike.
    """

    covariance: pd.DataFrame
    unidentified: tuple[str, ...]
    profiler: Profiler | None = None
    widenings: dict[str, float] | None = None

    @property
    def std_errors(self) -> pd.Series:
        """The standard error of each parameter."""
        errors = np.sqrt(np.diag(self.covariance))
        return pd.Series(errors, self.covariance.index, name="std_error", dtype=float)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations between the parameters' errors."""
        errors = np.maximum(self.std_errors.to_numpy(), _TINY_ERROR)
        return self.covariance / np.outer(errors, errors)

    def covariance_toward(self, others: pd.Series, level: float) -> pd.DataFrame:
        """Return the covariance with which to test the parameters against `others`, which are estimates by name.

        It keeps the correlations, and has errors that match the parameters' intervals. Where there is another
        estimate, that is the profile's interval at this `level`, on that estimate's side.
        """
        if self.profiler is None or self.widenings is None:
            return self.covariance
        errors = self.std_errors * pd.Series(self.widenings)
        for name, other in others.dropna().items():
            if name in errors.index:
                errors[name] = self.profiler[name].std_error_toward(other, level)
        return self.correlations * np.outer(errors, errors)


def parameter_uncertainty(search: Search, fit: SearchResult) -> ParameterUncertainty:
    """Return the jackknife covariance of a fit's free parameters, and those that the quotes do not identify.

    Each parameter declares a material change, such as 0.1 in H. It is unidentified if its 95% interval would reach
    further than that without bounds, or if such a change would hardly move the fitted values once the other parameters
    had adjusted.
    """
    space = fit.space
    names = pd.Index(list(space.bounds), name="parameter", dtype=object)
    if not len(names):
        return ParameterUncertainty(pd.DataFrame(index=names, columns=names, dtype=float), ())

    # Linearise the least-squares problem at the fit. Cauchy's loss acts as a further weight on each quote.
    error_jacobian = fit.jacobian
    weights = search.objective.weights
    errors = weights * fit.errors
    robust_weights = search.loss_weights(errors)
    # The search weighs the penalties by this factor. It also turns a norm over the quotes into a root mean square.
    root_count = np.sqrt(len(errors))
    quote_rows = (robust_weights * weights)[:, np.newaxis] * error_jacobian
    penalty_rows = root_count * space.penalty_jacobian(fit.point)
    jacobian = np.vstack([quote_rows, penalty_rows])

    # Leave out each group of quotes in turn. The penalties always stay. The free parameters come first in the result.
    quote_groups = _jackknife_groups(search.objective.maturities)
    residuals = np.append(robust_weights * errors, np.zeros(len(penalty_rows)))
    groups = np.append(quote_groups, np.full(len(penalty_rows), NO_GROUP))
    changes = jackknife_changes(jacobian, residuals, groups)[:, : len(names)]
    covariance = covariance_of_changes(changes) * _student_widening(len(changes)) ** 2

    profiler = _profiler(search, fit, jacobian, changes)
    half_widths = stdtrit(profiler.degrees_of_freedom, 0.975) * profiler.std_errors

    # Exact quotes give errors near zero even for a parameter that has no effect, so its effect is tested too.
    unidentified = []
    for i, name in enumerate(names):
        material_change = space.declared[name].material_change(fit.point[i])
        change_in_fit = material_change * profiler.linear.unique_effect(i) / root_count
        if half_widths[i] > material_change or change_in_fit < _LEAST_VISIBLE_CHANGE:
            unidentified.append(name)

    plain_half_widths = critical_value(0.95) * np.sqrt(np.diag(covariance))
    widenings = dict(zip(names, half_widths / np.maximum(plain_half_widths, _TINY_ERROR), strict=True))
    return ParameterUncertainty(
        pd.DataFrame(covariance, names, names), tuple(unidentified), profiler, widenings
    )


def _profiler(search: Search, fit: SearchResult, jacobian: FloatArray, changes: FloatArray) -> Profiler:
    """Return what traces the fit's profiles, given the Jacobian of all its residuals and the jackknife's changes."""
    std_errors, degrees_of_freedom = _errors_with_alike_neighbours(changes)
    # A result keeps its profiler, so that gets copies of the objective and the space without their cached prices.
    objective: Any = search.objective
    return Profiler(
        search=Search(replace(objective), search.robust),
        space=replace(fit.space),
        point=fit.point,
        cost=fit.cost,
        linear=LinearisedFit.of(jacobian, len(std_errors)),
        std_errors=std_errors,
        degrees_of_freedom=degrees_of_freedom,
        # A refit on simulated prices takes seconds, and its cost is noisy.
        refits=not getattr(objective, "resolution", 0),
    )


def _errors_with_alike_neighbours(changes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each parameter's standard error and its degrees of freedom, if neighbouring groups may err alike.

    `changes` has a row for each group, in order of maturity. Each column is taken as an autoregression of order one.
    With a coefficient r, the variance of its sum is (1 + r) / (1 - r) times that of independent terms, and the
    groups count for as many times fewer. A negative r is taken as 0.
    """
    count = len(changes)
    if count == 1:
        return np.full(changes.shape[1], np.nan), np.ones(changes.shape[1])
    variances = np.diag(covariance_of_changes(changes))
    if count < _FEWEST_GROUPS_FOR_CORRELATION:
        return np.sqrt(variances), np.full(len(variances), count - 1.0)

    sums_of_squares = np.maximum((changes**2).sum(axis=0), _TINY_ERROR**2)
    correlations = (changes[1:] * changes[:-1]).sum(axis=0) / sums_of_squares
    correlations += (1 + 3 * correlations) / count  # this removes the estimate's bias, to first order
    correlations = np.clip(correlations, 0, _MOST_CORRELATION)
    inflations = (1 + correlations) / (1 - correlations)
    return np.sqrt(variances * inflations), np.maximum(count / inflations - 1, _FEWEST_DEGREES_LEFT)


def _student_widening(group_count: int) -> float:
    """Return Student's 97.5% quantile over the normal one, or NaN for a single group.

    Standard errors are widened by this factor, so that 1.96 of them make a 95% interval however few the groups are.
    """
    degrees_of_freedom = group_count - 1
    if degrees_of_freedom == 0:
        return np.nan
    return stdtrit(degrees_of_freedom, 0.975) / critical_value(0.95)


def _jackknife_groups(maturities: FloatArray) -> IntArray:
    """Return the number of the group with which each quote is left out, given each quote's maturity.

    A group is an expiry, or a run of neighbouring expiries if there are many. If there are too few expiries to leave
    one out, each smile is cut into runs of neighbouring strikes instead, which relies on its quotes being in order of
    strike.
    """
    expiry_groups = neighbours_grouped(maturities)  # numbered from 0
    if expiry_groups.max() + 1 >= FEWEST_EXPIRIES:
        return expiry_groups
    rank_in_smile = pd.Series(expiry_groups).groupby(expiry_groups).cumcount().to_numpy()
    smile_size = np.bincount(expiry_groups)[expiry_groups]
    strike_groups = _STRIKE_GROUPS * rank_in_smile // smile_size
    return _STRIKE_GROUPS * expiry_groups + strike_groups
