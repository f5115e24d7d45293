"""Checks that given values of a model's factors are a state that its variance can be in."""

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model

# A scheme with time steps can leave its variance a little below zero. This is a share of the mean variance.
_TOLERANCE = 0.25
_LATER_TIMES = np.append(0.0, np.geomspace(1e-4, 30, 60))


def checked_factors(model: Model, count: int, factors: ArrayLike | None, time: float) -> FloatArray:
    """Return the values of a model's `count` factors at `time` as an array, or refuse values that are impossible.

    The factors are the U_i of "Lifting the Heston model". They start from zero, which is what None stands for.
    """
    if factors is None and time > 0:
        raise InputError("A start after time 0 needs the factors at that time. Pass factors=.")
    values = checks.numbers("factors", np.zeros(count) if factors is None else factors)
    if values.shape != (count,):
        raise InputError(f"factors must hold one value for each of the {count} factors.")
    if values.any():
        _check_expected_variance(model, values, time)
    return values


def _check_expected_variance(model: Model, factors: FloatArray, time: float) -> None:
    """Raise if the factors would take the variance clearly below zero, at once or at some later time.

    The variance is followed with no further shocks, and measured against its path from factors of zero.
    """
    given_state = model._variance_given(factors, time, _LATER_TIMES)
    at_start = model._variance_given(np.zeros(len(factors)), time, _LATER_TIMES)
    if given_state is None or at_start is None:
        return
    ratios = given_state / at_start
    worst = int(np.argmin(ratios))
    if ratios[worst] < -_TOLERANCE:
        raise InputError(
            f"No variance can have these factors: they would make it {given_state[worst]:.3g}, which is negative. "
            "Take them from simulate with keep_factors=True, at the same time."
        )
