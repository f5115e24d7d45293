"""A model with factors, as it is seen from a later state.

Given the factors, the future variance is again of the family, with the same kernel. Only its mean differs. Write
W_i for the paper's U_i plus the target's past pull on that factor, so that V = level + sum of c_i W_i. Then

    E dW = (A W + kappa (target - level)) dt,    A = -diag(rates) - kappa 1 c',

and the forward variance s years on is that of a start from W = 0, plus c' exp(A s) W.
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
_ROUNDING = 1e-8  # a variance no further below zero than this is zero
_ADVICE = "Take them from simulate with keep_factors=True and its default scheme, at the same time."


def restarted(model: Family, kernel: ExponentialKernel, factors: FloatArray, time: float) -> Family:
    """Return the model from these checked `factors` at this `time`, which becomes its time 0."""
    later = _with_new_curves(model, kernel, factors, time)
    if later._fault is not None and model._fault is None:
        raise InputError(
            "No variance can have these factors: its mean would have to fall faster than the model forgets, so it "
            f"could turn negative. {_ADVICE}"
        )
    return later


def _with_new_curves(model: Family, kernel: ExponentialKernel, factors: FloatArray, time: float) -> Family:
    run = float(model.business_time(time))
    expected = _expected_variance(model._unclocked, kernel, factors, run)
    if model.v0 is not None and kernel.is_constant:
        return replace(model, v0=float(expected(np.zeros(1))[0]))
    if model.business_variance is None:
        return replace(model, v0=None, theta=None, forward_variance=as_curve(expected))

    # The clock keeps its pace on each date, whatever the variance has done.
    def by_the_calendar(later: FloatArray) -> FloatArray:
        dates = time + np.maximum(later, 1e-12)  # the pace just after the restart, if it changes there
        return expected(np.maximum(model._business_time(dates) - run, 0)) * model._clock_rates(dates)

    return replace(model, forward_variance=as_curve(by_the_calendar), business_variance=as_curve(expected))


def _expected_variance(
    model: HestonFamily, kernel: ExponentialKernel, factors: FloatArray, time: float
) -> Curve:
    """Return the mean variance as a function of the time since `time`, for a model without a clock."""
    state = factors + model.kappa * decayed_integrals(model._target, kernel.rates, time)
    # Scaled by the roots of the weights, A is symmetric.
    roots = np.sqrt(kernel.weights)
    decay_rates, modes = np.linalg.eigh(np.diag(kernel.rates) + model.kappa * np.outer(roots, roots))
    sizes = (roots @ modes) * ((roots * state) @ modes)
    # With v0 and theta, every start from W = 0 is alike. A curve goes on from where it has got to.
    elapsed = time if isinstance(model.forward_variance, ForwardVariance) else 0.0

    def expected(later: FloatArray) -> FloatArray:
        remembered = np.exp(-np.multiply.outer(later, np.maximum(decay_rates, 0))) @ sizes
        variances = model.forward_variance(elapsed + later) + remembered
        if variances.min() < -_ROUNDING:
            raise InputError(
                f"No variance can have these factors: they would make it {variances.min():.3g}, which is negative. "
                f"{_ADVICE}"
            )
        return np.maximum(variances, _LEAST_VARIANCE)

    return expected
