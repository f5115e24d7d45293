"""Restarting a Heston or lifted Heston model from the values of its factors at a later time.

The kernel is the sum of c_i exp(-rate_i t). Given the factors, the future variance is again of the Heston family, with
the same kernel. Only its forward variance curve differs, and this module finds the new curve.

The model has a *level* and a *target*: v0 and theta, or both its forward variance curve. Let W_i be the factor U_i of
"Lifting the Heston model", plus kappa times the target's past integral, decayed at that factor's rate. Then
V = level + sum of c_i W_i, and

    E dW = (A W + kappa (target - level)) dt,    A = -diag(rates) - kappa 1 c'.

So the forward variance s years later is that of a start from W = 0, plus c' exp(A s) W.

A model may run on a *clock*. Its variance then has the curve `business_variance` in business time, and
`forward_variance` in calendar time. `_unclocked` is the model as it runs in business time, and `_clock_rates` is how
fast that time passes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.families.heston.curve_integrals import decayed_integrals
from roughstats.families.heston.family import HestonFamily
from roughstats.models.curves import ForwardVariance, as_curve
from roughstats.models.kernels import ExponentialKernel

Family = TypeVar("Family", bound=HestonFamily)
Curve = Callable[[FloatArray], FloatArray]

_LEAST_VARIANCE = 1e-10  # a clock needs curves above zero
_ROUNDING_ERROR = 1e-8  # a variance no further below zero than this is zero
_ADVICE = "Take the factors at the same time from simulate, with keep_factors=True and the default scheme."


def restarted(model: Family, kernel: ExponentialKernel, factors: FloatArray, time: float) -> Family:
    """Return the model as it is seen from these checked `factors` at this calendar `time`, which becomes its time 0.

    `kernel` is the model's own. Refuse factors that would turn an admissible curve into one that no non-negative
    variance has.
    """
    new_model = _with_new_curves(model, kernel, factors, time)
    # `_excess_fall` is None if the curve is admissible: if it never falls faster than the model can follow.
    if new_model._excess_fall is not None and model._excess_fall is None:
        raise InputError(
            "These factors are not a possible state of the model: the expected variance would fall faster than "
            f"the model allows, so the variance could turn negative. {_ADVICE}"
        )
    return new_model


def _with_new_curves(model: Family, kernel: ExponentialKernel, factors: FloatArray, time: float) -> Family:
    """Return the model with the forward variance that the `factors` imply at the calendar `time`.

    Plain Heston with v0 and theta only gets a new v0, and so keeps its closed form. Any other model gets a piecewise
    linear curve, which `as_curve` samples from the conditional mean. A model on a clock gets a new curve in business
    time, and one in calendar time to match.
    """
    business_start = float(model.business_time(time))
    expected = _expected_variance(model._unclocked, kernel, factors, business_start)
    if model.v0 is not None and kernel.is_constant:
        return replace(model, v0=float(expected(np.zeros(1))[0]))
    if model.business_variance is None:
        return replace(model, v0=None, theta=None, forward_variance=as_curve(expected))

    def calendar_curve(later: FloatArray) -> FloatArray:
        """Return the calendar's curve, such that the clock keeps its speed on each date, whatever the factors are."""
        dates = time + np.maximum(later, 1e-12)  # the speed just after the restart, if it changes there
        business_elapsed = np.maximum(model._business_time(dates) - business_start, 0)
        return expected(business_elapsed) * model._clock_rates(dates)

    return replace(model, forward_variance=as_curve(calendar_curve), business_variance=as_curve(expected))


def _expected_variance(
    model: HestonFamily, kernel: ExponentialKernel, factors: FloatArray, time: float
) -> Curve:
    """Return the mean variance, given the `factors` at `time`, as a function of the years since then.

    The model must have no clock. The function raises an InputError if the mean would be negative.
    """
    state = factors + model.kappa * decayed_integrals(model._target, kernel.rates, time)  # W

    # Write c' exp(A s) W as a sum of decaying exponentials. Scaled by the square roots of the weights, A is symmetric.
    roots = np.sqrt(kernel.weights)
    decay_rates, modes = np.linalg.eigh(np.diag(kernel.rates) + model.kappa * np.outer(roots, roots))
    # Each eigenvalue of -A is one exponential's rate. None is negative, except by rounding.
    amplitudes = (roots @ modes) * ((roots * state) @ modes)

    # With v0 and theta, a start from W = 0 has the same mean at any date. A given curve continues from `time`.
    curve_start = time if isinstance(model.forward_variance, ForwardVariance) else 0.0

    def expected(later: FloatArray) -> FloatArray:
        """Return the mean variance `later` years after the restart, kept just above zero."""
        from_state = np.exp(-np.multiply.outer(later, np.maximum(decay_rates, 0))) @ amplitudes
        variances = model.forward_variance(curve_start + later) + from_state
        if variances.min() < -_ROUNDING_ERROR:
            raise InputError(
                "These factors are not a possible state of the model: they imply a variance of "
                f"{variances.min():.3g}, which is negative. {_ADVICE}"
            )
        return np.maximum(variances, _LEAST_VARIANCE)

    return expected
