"""The joint transform of a Heston or lifted model, today or given its factors at a later time.

With X the log return since time t, it is E exp(z1 X + z2 V + f1 (the integral of X) + f2 (the integral of V)) at the
maturity T. The notation is that of "Lifting the Heston model", and the kernel K is the sum of c_i exp(-x_i t).

Let psi1(s) = z1 + f1 s, and F = f2 + (psi1^2 - psi1) / 2 + (rho nu psi1 - kappa) psi + nu^2 psi^2 / 2. Each factor has
a function that solves psi_i' = -x_i psi_i + F from psi_i(0) = z2, and psi = sum of c_i psi_i. Given the factors U_i at
time t, the log of the transform over tau = T - t is

    z2 g0(T) + integral of F(s) g0(T - s) ds + sum of c_i psi_i(tau) U_i.

The input curve is g0 = level + kappa K * target, where the level and the target are v0 and theta, or both the forward
variance curve. Jumps in the price add the integral of their own exponent at psi1(s). V leaves them out.

A model on a business *clock* runs its diffusion in business time, and `_unclocked` is the model as it runs there.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad_vec

from roughstats._arguments import checks
from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.families.heston import riccati
from roughstats.families.heston.curve_integrals import decayed_integrals, reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.jumps import Jumps
from roughstats.models.base import Fit, Model, as_model, cannot
from roughstats.models.kernels import ExponentialKernel
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.states import checked_factors
from roughstats.pricing.arguments import broadcast, complex_numbers


class _TransformCoefficients(NamedTuple):
    """The transform's arguments, as flat arrays of one length.

    `z1` multiplies the log price, and `z2` the variance. `f1` and `f2` multiply their integrals over time.
    """

    z1: ComplexArray
    z2: ComplexArray
    f1: ComplexArray
    f2: ComplexArray


def joint_transform(
    model: Model | Fit,
    maturity: float,
    *,
    log_price: ArrayLike = 0.0,
    variance: ArrayLike = 0.0,
    integrated_log_price: ArrayLike = 0.0,
    integrated_variance: ArrayLike = 0.0,
    time: float = 0.0,
    factors: ArrayLike | None = None,
    tolerance: float = 1e-8,
) -> ComplexArray:
    """Return the joint transform of the log price, the variance and their integrals, for a Heston or lifted model.

    The transform is E exp(z1 X + z2 V + f1 (the integral of X) + f2 (the integral of V)) at maturity, where X is the
    log return since `time`, and V is the variance. The integrals also start at `time`. The four coefficients may be
    complex, and they broadcast.

    Parameters
    ----------
    model : Heston, LiftedHeston or Calibration
        A model with factors. For rough Heston, pass ``model.lift()``.
    maturity : float
        The maturity, in years from time 0.
    log_price : array_like, default 0
        The coefficient z1 of the log return. If it is ``1j * u`` and the other coefficients are 0, the result is the
        conditional characteristic function.
    variance : array_like, default 0
        The coefficient z2 of the variance.
    integrated_log_price : array_like, default 0
        The coefficient f1 of the integrated log return.
    integrated_variance : array_like, default 0
        The coefficient f2 of the integrated variance.
    time : float, default 0
        The time at which the conditional expectation is taken, in years.
    factors : array_like, optional
        The factors at `time`, as `simulate` stores them. At time 0 they are 0 by default, and at any later time they
        must be given. The factors measure how far the variance is from a deterministic curve, so the single factor of
        the Heston model is not V itself.
    tolerance : float, default 1e-8
        The absolute error allowed.

    Returns
    -------
    ndarray or complex
        The conditional expectation.

    References
    ----------
    Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.Heston(v0=0.04, theta=0.04, kappa=1.0, nu=0.5, rho=-0.7)
    >>> print(rs.joint_transform(model, 1.0, integrated_variance=-5.0).real.round(4))
    0.8338
    """
    # Check the model, the times and the factors.
    heston = as_model(model)
    if not isinstance(heston, HestonFamily):
        raise cannot("A Fourier transform", heston)  # an InputError that says what to use for this model
    # A subclass with its own characteristic function would wrongly get its family's answer.
    refuse_replaced_transform("This transform", heston)
    business_model = heston._unclocked  # the model itself if it has no clock
    kernel = business_model._kernel
    if not isinstance(kernel, ExponentialKernel):
        raise InputError(
            "The joint transform needs a model with factors, and rough Heston has none. Approximate it with "
            "model.lift()."
        )
    time = checks.number("time", time, low=0)
    duration = checks.number("maturity", maturity, low=time, ends="()") - time
    start_factors = checked_factors(heston, len(kernel.rates), factors, time)

    # Check the coefficients. Within these bounds on their real parts, the expectation is finite.
    given = {
        "log_price": log_price,
        "variance": variance,
        "integrated_log_price": integrated_log_price,
        "integrated_variance": integrated_variance,
    }
    arrays = broadcast(**{name: complex_numbers(name, value) for name, value in given.items()})
    z1, z2, f1, f2 = (array.ravel() for array in arrays)
    checks.numbers(
        "The real part of log_price + s * integrated_log_price, for every time s up to the maturity,",
        np.append(z1, z1 + duration * f1).real,
        low=0,
        high=1,
    )
    checks.numbers("The real part of variance and integrated_variance", np.append(z2, f2).real, high=0)

    # Jumps arrive in calendar time, but the diffusion of a model on a clock runs in business time.
    of_jumps = _jump_exponents(business_model._jumps, z1, f1, duration)
    if heston is not business_model:
        if f1.any():
            raise InputError(
                "The transform of the integrated log price is not available for a model with a business clock. "
                "Leave out integrated_log_price."
            )
        # The calendar variance at maturity is the business variance times the clock's speed there.
        z2 = z2 * heston._clock_rates(np.array(time + duration))
        time, end = heston.business_time([time, time + duration]).tolist()
        duration = end - time

    # The part of the convolution in g0 that lies before `time` decays as the factors do, so it is added to them.
    past_target = business_model.kappa * decayed_integrals(business_model._target, kernel.rates, time)
    state = kernel.weights * (start_factors + past_target)

    tolerance = checks.number("tolerance", tolerance, low=1e-13, high=0.1)
    coefficients = _TransformCoefficients(z1, z2, f1, f2)
    on_mesh = partial(_exponents_on_mesh, business_model, kernel, coefficients, state, time, duration)
    # Solve on ever finer meshes, and extrapolate, until each transform is within the tolerance. `refined` supplies
    # the last two arguments of `on_mesh`. The kernel's `order`, H + 1/2, sets how fast a mesh's error falls.
    exponents = riccati.refined(on_mesh, size=len(z1), order=kernel.order, tolerance=tolerance) + of_jumps
    return np.exp(exponents).reshape(arrays[0].shape)[()]


def _exponents_on_mesh(
    model: HestonFamily, kernel: ExponentialKernel, coefficients: _TransformCoefficients, state: FloatArray,
    time: float, duration: float, steps: int, indices: np.ndarray,
) -> ComplexArray:  # fmt: skip
    """Return the diffusion's log transform from `time` over `duration` years, on one mesh of so many `steps`.

    It is computed for the `coefficients` at these `indices`. The model has no clock, and `kernel` is its own. `state`
    has each factor's contribution to the variance at `time`, which includes the target's past.
    """
    z1, z2, f1, f2 = (values[indices] for values in coefficients)
    mesh = riccati.graded_mesh(steps)
    horizon = np.array([duration])
    times = duration * mesh

    # Summed over the factors, the equations are psi = z2 K + K * F. On the mesh, K * F is a table of weights times its
    # scale, applied to F. `rhs` is F, and it and psi have shape (mesh points, coefficients).
    tables, scales = kernel.product_weights(mesh, horizon)
    decays = np.exp(-np.outer(times, kernel.rates))
    psi1 = z1 + np.outer(times, f1)
    rhs, psi = riccati.solve_general(
        scales[0] * tables[0],
        forcing=np.outer(decays @ kernel.weights, z2),
        constant=f2 + (psi1 * psi1 - psi1) / 2,
        linear=model.rho * model.nu * psi1 - model.kappa,
        nu=model.nu,
    )

    # Integrate F against the level and the decaying state, and kappa psi against the target. `reversed_weights` gives
    # the quadrature weights for f(s) curve(T - s), and `factor_weights` those for f(s) exp(-x_i (tau - s)).
    rhs_weights = reversed_weights(model._level, mesh, horizon, start=time)[0]
    psi_weights = reversed_weights(model._target, mesh, horizon, start=time)[0]
    rhs_weights += state @ kernel.factor_weights(times)
    final_level = model._level(time + duration) + state @ decays[-1]
    return z2 * final_level + rhs_weights @ rhs + model.kappa * psi_weights @ psi


def _jump_exponents(jumps: Jumps | None, z1: ComplexArray, f1: ComplexArray, duration: float) -> ComplexArray:
    """Return what jumps add to the log transform: the integral of their exponent at z1 + f1 s, up to `duration`."""
    if jumps is None:
        return np.zeros_like(z1)
    return quad_vec(lambda time: jumps.exponent(z1 + time * f1), 0, duration, epsabs=1e-13, epsrel=1e-12)[0]
