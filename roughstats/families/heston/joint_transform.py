"""The lifted model's joint transform, and its transform given the factors at a later time.

With psi1(s) = z1 + f1 s and F = f2 + (psi1^2 - psi1) / 2 + (rho nu psi1 - kappa) psi + nu^2 psi^2 / 2, each
factor solves psi_i' = -x_i psi_i + F from psi_i(0) = z2, and psi = sum of c_i psi_i. Given the factors U_i at
time t, the log transform over tau = T - t is

    z2 g0(T) + integral of F(s) g0(T - s) ds + sum of c_i psi_i(tau) U_i.

Jumps in the price add the integral of their own exponent at psi1(s). The variance leaves them out.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad_vec

from roughstats._arguments import checks
from roughstats._arguments.types import ComplexArray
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
    """The joint transform of the log price, the variance and their integrals, for a Heston or lifted model.

    It is E exp(a X + b V + c (the integral of X) + d (the integral of V)) at maturity, where X is the log
    return since `time`. The integrals start at `time` too. The four coefficients are complex, and broadcast.

    Parameters
    ----------
    model : Heston, LiftedHeston or Calibration
        For a rough model, pass its `lift`.
    maturity : float
        In years from time 0.
    log_price : array_like, default 0
        a. With ``1j * u`` alone, the result is the conditional characteristic function.
    variance : array_like, default 0
        b.
    integrated_log_price : array_like, default 0
        c.
    integrated_variance : array_like, default 0
        d.
    time : float, default 0
        When the expectation is taken, in years.
    factors : array_like, optional
        The factors at that time, as `simulate` keeps them. They are 0 at time 0.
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
    clocked = as_model(model)
    if not isinstance(clocked, HestonFamily):
        raise cannot("A Fourier transform", clocked)
    refuse_replaced_transform("This transform", clocked)
    affine = clocked._unclocked
    kernel = affine._kernel
    if not isinstance(kernel, ExponentialKernel):
        raise InputError("The joint transform needs a model with factors. Use model.lift().")
    time = checks.number("time", time, 0)
    span = checks.number("maturity", maturity, time, ends="()") - time
    start = checked_factors(clocked, len(kernel.rates), factors, time)
    given = {
        "log_price": log_price,
        "variance": variance,
        "integrated_log_price": integrated_log_price,
        "integrated_variance": integrated_variance,
    }
    arrays = broadcast(**{name: complex_numbers(name, value) for name, value in given.items()})
    z1, z2, f1, f2 = (array.ravel() for array in arrays)
    checks.numbers(
        "The real part of log_price + s integrated_log_price", np.append(z1, z1 + span * f1).real, 0, 1
    )
    checks.numbers("The real part of variance and integrated_variance", np.append(z2, f2).real, high=0)
    of_jumps = _jump_exponents(affine._jumps, z1, f1, span)
    if clocked is not affine:
        if f1.any():
            raise InputError(
                "On a clock the log price's integral has no transform. Leave out integrated_log_price."
            )
        z2 = z2 * clocked._clock_rates(np.array(time + span))
        time, end = clocked.business_time([time, time + span]).tolist()
        span = end - time
    # g0 = level + kappa K * target, and the part of that convolution before `time` acts like a factor.
    state = kernel.weights * (start + affine.kappa * decayed_integrals(affine._target, kernel.rates, time))

    def on_mesh(steps: int, lanes: np.ndarray) -> ComplexArray:
        mesh, horizon = riccati.graded_mesh(steps), np.array([span])
        times = span * mesh
        tables, scales = kernel.product_weights(mesh, horizon)
        decays = np.exp(-np.outer(times, kernel.rates))
        psi1 = z1[lanes] + np.outer(times, f1[lanes])
        drive, psi = riccati.solve_general(
            scales[0] * tables[0],
            np.outer(decays @ kernel.weights, z2[lanes]),
            f2[lanes] + (psi1 * psi1 - psi1) / 2,
            affine.rho * affine.nu * psi1 - affine.kappa,
            affine.nu,
        )
        on_drive, on_psi = (
            reversed_weights(curve, mesh, horizon, time)[0] for curve in (affine._level, affine._target)
        )
        on_drive += state @ kernel.factor_weights(times)
        return (
            z2[lanes] * (affine._level(time + span) + state @ decays[-1])
            + on_drive @ drive
            + affine.kappa * on_psi @ psi
        )

    tolerance = checks.number("tolerance", tolerance, 1e-13, 0.1)
    exponents = riccati.refined(on_mesh, len(z1), kernel.order, tolerance) + of_jumps
    return np.exp(exponents).reshape(arrays[0].shape)[()]


def _jump_exponents(jumps: Jumps | None, z1: ComplexArray, f1: ComplexArray, span: float) -> ComplexArray:
    """Return the integral of the jumps' exponent at z1 + f1 s, for s up to `span`."""
    if jumps is None:
        return np.zeros_like(z1)
    return quad_vec(lambda time: jumps.exponent(z1 + time * f1), 0, span, epsabs=1e-13, epsrel=1e-12)[0]
