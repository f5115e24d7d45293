"""Checks that given values of a model's factors are a state that its variance can be in.

In a lifted model the variance is V(t) = g0(t) + sum of c_i U_i(t). Here g0 is a deterministic curve, the c_i are
weights, and each factor U_i starts from zero, is moved by the variance's drift and shocks, and decays at its own rate.
"""

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model

# A scheme with time steps can leave its variance a little below zero. This is how far, as a share of g0.
_TOLERANCE = 0.25
# The variance is tested so many years after the start, on the model's own clock if it has one.
_LATER_TIMES = np.append(0.0, np.geomspace(1e-4, 30, 60))


def checked_factors(model: Model, count: int, factors: ArrayLike | None, time: float) -> FloatArray:
    """Return the values of a model's `count` factors U_i at `time`, in years, as an array of shape (count,).

    None stands for zeros, and is allowed only at time 0. Raise InputError unless there is one finite value for each
    factor, or if the values would make the variance clearly negative.
    """
    if factors is None and time > 0:
        raise InputError(
            "To start after time 0, the model needs the values of its factors at that time. Pass factors=."
        )
    values = checks.numbers("factors", np.zeros(count) if factors is None else factors)
    if values.shape != (count,):
        raise InputError(f"factors must hold one value for each of the {count} factors.")
    if values.any():
        _check_expected_variance(model, values, time)
    return values


def _check_expected_variance(model: Model, factors: FloatArray, time: float) -> None:
    """Raise if the factors would take the variance clearly below zero, at once or at some later time.

    The factors are left to decay with nothing more to drive them, and the variance is measured against g0, its path
    from factors of zero. It may fall below zero by at most `_TOLERANCE` times g0. A model that allows any values of its
    factors gives None for both, and is not checked.
    """
    from_given_factors = model._variance_given(factors, time, _LATER_TIMES)
    from_zero_factors = model._variance_given(np.zeros(len(factors)), time, _LATER_TIMES)
    if from_given_factors is None or from_zero_factors is None:
        return
    ratios = from_given_factors / from_zero_factors
    worst = int(np.argmin(ratios))
    if ratios[worst] < -_TOLERANCE:
        raise InputError(
            "These factors are not a possible state of the model: they imply a variance of "
            f"{from_given_factors[worst]:.3g}, which is negative. Take the factors at the same time from "
            "simulate, with keep_factors=True."
        )
