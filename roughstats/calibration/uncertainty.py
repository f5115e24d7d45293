"""How well the quotes tell each parameter.

Errors within an expiry, and between neighbouring ones, are far from independent: a model misses whole smiles. So the
covariance comes from leaving out whole expiries, and only their number counts, not that of the quotes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.jackknife import NO_GROUP, jackknife_covariance, neighbours_grouped
from roughstats._math.normal import critical_value
from roughstats.calibration.search import ROBUST_SCALE, Fit, Search

FEWEST_EXPIRIES = 3
_STRIKE_GROUPS = 4
_UNSEEN = 2e-4  # a change in the fitted values, root mean square, that no market could confirm


class Uncertainty(NamedTuple):
    """Of the free parameters, but for the curves."""

    covariance: pd.DataFrame
    unidentified: tuple[str, ...]

    @property
    def std_errors(self) -> pd.Series:
        errors = np.sqrt(np.diag(self.covariance))
        return pd.Series(errors, self.covariance.index, name="std_error", dtype=float)

    @property
    def correlations(self) -> pd.DataFrame:
        errors = np.maximum(self.std_errors.to_numpy(), 1e-150)
        return self.covariance / np.outer(errors, errors)


def uncertainty(search: Search, fit: Fit) -> Uncertainty:
    space, objective = fit.space, search.objective
    names = pd.Index(list(space.bounds), name="parameter", dtype=object)
    if not len(names):
        return Uncertainty(pd.DataFrame(index=names, columns=names, dtype=float), ())
    slopes = fit.slopes
    errors = objective.weights * fit.errors
    discounts = 1 / np.sqrt(1 + (errors / ROBUST_SCALE) ** 2) if search.robust else np.ones(len(errors))
    root = np.sqrt(len(errors))
    penalties = root * space.penalty_slopes(fit.point)
    jacobian = np.vstack([(discounts * objective.weights)[:, np.newaxis] * slopes, penalties])
    groups = _groups(objective.maturities)
    covariance = jackknife_covariance(
        jacobian,
        np.append(discounts * errors, np.zeros(len(penalties))),
        np.append(groups, np.full(len(penalties), NO_GROUP)),
    )[: len(names), : len(names)]
    degrees = len(np.unique(groups)) - 1
    # Widened, so that 1.96 errors make a 95% interval however few the groups.
    covariance *= (stdtrit(degrees, 0.975) / critical_value(0.95)) ** 2 if degrees else np.nan

    unidentified = []
    for place, name in enumerate(names):
        material = space.declared[name].material_change(fit.point[place])
        too_wide = critical_value(0.95) * np.sqrt(covariance[place, place]) > material
        if too_wide or material * _own_effect(jacobian, place) / root < _UNSEEN:
            unidentified.append(name)
    return Uncertainty(pd.DataFrame(covariance, names, names), tuple(unidentified))


def _groups(maturities: FloatArray) -> IntArray:
    """With too few expiries to leave one out, each smile is cut into runs of strikes."""
    groups = neighbours_grouped(maturities)
    if groups.max() + 1 >= FEWEST_EXPIRIES:
        return groups
    ranks = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    return _STRIKE_GROUPS * groups + _STRIKE_GROUPS * ranks // np.bincount(groups)[groups]


def _own_effect(jacobian: FloatArray, place: int) -> float:
    """What a unit change does that the other parameters cannot make up for. Exact quotes show no error without it."""
    others = np.delete(jacobian, place, axis=1)
    return float(np.linalg.norm(jacobian[:, place] - others @ np.linalg.lstsq(others, jacobian[:, place])[0]))
