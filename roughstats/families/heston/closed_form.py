"""The log transform of Heston's model, L = log E exp(z log(S_T / forward)), in closed form.

L = v0 psi(T) + kappa theta (the integral of psi from 0 to T), where psi(0) = 0 and psi solves the Riccati equation

    psi' = (z^2 - z) / 2 + (rho nu z - kappa) psi + nu^2 psi^2 / 2.

The solution is arranged so that nothing divides by nu or kappa, and the logarithm never crosses its branch cut.

v0 and theta are read from the model's `_level` and `_target`, which hold them as curves of one value. If the model has
a constant forward variance instead, both are that constant. The price's jumps are left out here.
"""

import cmath
import math

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._math.vector import cosine_and_sine
from roughstats._runtime.compiled import compiled_inline, compiled_strictly
from roughstats.families.heston.family import HestonFamily

# The finite-difference step in kappa, nu and rho. It is relative for a value above 1.
_DIFFERENCE_STEP = 1e-7


def has_closed_form(model: HestonFamily) -> bool:
    """Return whether this is Heston's own model: its kernel is 1, and it has v0 and theta or a curve of one value."""
    return model._kernel.is_constant and len(model._level.values) == 1


def heston_exponents(model: HestonFamily, z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """Return the log transform. `z` and the result have a row for each maturity."""
    (v0,) = model._level.values
    (theta,) = model._target.values
    psi, integral = _psi_and_integral(model.kappa, model.nu, model.rho, z, maturities)
    return v0 * psi + model.kappa * theta * integral


def heston_derivatives(
    model: HestonFamily, z: ComplexArray, maturities: FloatArray
) -> dict[str, ComplexArray]:
    """Return the derivatives of the log transform L by name. Each, like `z`, has a row for each maturity.

    Those in kappa, nu and rho are finite differences, which are accurate because the formula is right to rounding.
    Three of the names are not parameters:

    - "level" is the derivative in the log of a factor on both v0 and theta, which is L itself.
    - "maturity" is the derivative in log T.
    - "hedge" is the change in L from the move of the variance that is expected with a unit return of the spot.
    """
    (v0,) = model._level.values
    (theta,) = model._target.values

    # Solve at the model's parameters, and then with each of the three bumped. A value above 0.5 is bumped down, and any
    # other up, so that each stays in its domain.
    parameters = np.array([model.kappa, model.nu, model.rho])
    steps = _DIFFERENCE_STEP * np.maximum(parameters, 1) * np.where(parameters > 0.5, -1, 1)
    points = np.vstack([parameters, parameters + np.diag(steps)])
    solutions = [_psi_and_integral(kappa, nu, rho, z, maturities) for kappa, nu, rho in points.tolist()]
    psis, integrals = np.stack(solutions, axis=1)
    kappas = points[:, :1, np.newaxis]
    exponents = v0 * psis + kappas * theta * integrals
    by_kappa, by_nu, by_rho = (exponents[1:] - exponents[0]) / steps[:, np.newaxis, np.newaxis]

    psi = psis[0]
    # psi'(T) comes from the Riccati equation itself.
    psi_rate = (z * z - z) / 2 + psi * (model.rho * model.nu * z - model.kappa + model.nu**2 / 2 * psi)
    return {
        "kappa": by_kappa,
        "nu": by_nu,
        "rho": by_rho,
        "level": exponents[0],
        "maturity": maturities[:, np.newaxis] * (v0 * psi_rate + model.kappa * theta * psi),
        "hedge": model.rho * model.nu * psi,
        "v0": psi,
        "theta": model.kappa * integrals[0],
    }


def _psi_and_integral(
    kappa: float, nu: float, rho: float, z: ComplexArray, maturities: FloatArray
) -> ComplexArray:
    """Return psi(T) and its integral from 0 to T, stacked in an array of shape (2, *z.shape)."""
    solution = np.empty((2, *z.shape), dtype=np.complex128)
    _fill_solution(
        kappa, nu, rho, np.ascontiguousarray(z, np.complex128), np.ascontiguousarray(maturities), solution
    )
    return solution


@compiled_strictly
def _fill_solution(
    kappa: float, nu: float, rho: float, z: ComplexArray, maturities: FloatArray, solution: ComplexArray
) -> None:
    """Write psi(T) into solution[0], and its integral from 0 to T into solution[1].

    `z` has shape (maturities, arguments), and `solution` has shape (2, maturities, arguments). With D for
    `decayed_time` and x for `inside_log`, the formulas are

        psi(T) = constant D / (2 + (damping - root) D),    integral = long_run_psi (T - D log(1 + x) / x).
    """
    for row, time in enumerate(maturities):
        for column, argument in enumerate(z[row]):
            # The equation is psi' = constant / 2 - damping psi + nu^2 psi^2 / 2.
            constant = argument * argument - argument
            damping = kappa - rho * nu * argument
            root = cmath.sqrt(damping * damping - nu * nu * constant)
            decayed_time = time * _ratio(-_expm1(-root * time), root * time, 1.0)  # (1 - exp(-root T)) / root
            long_run_psi = _ratio(constant, damping + root, 0.0)
            inside_log = nu * nu / 2 * long_run_psi * decayed_time
            solution[0, row, column] = _ratio(
                constant * decayed_time, 2 + (damping - root) * decayed_time, 0.0
            )
            log_ratio = _ratio(_log1p(inside_log), inside_log, 1.0)
            solution[1, row, column] = long_run_psi * (time - decayed_time * log_ratio)


@compiled_inline
def _ratio(numerator: complex, denominator: complex, limit: float) -> complex:
    """Return numerator / denominator, or `limit` where the denominator vanishes."""
    square = denominator.real * denominator.real + denominator.imag * denominator.imag
    return numerator * denominator.conjugate() * (1 / square) if square > 1e-300 else complex(limit)


@compiled_inline
def _expm1(z: complex) -> complex:
    """Return exp(z) - 1, accurately for a small z."""
    growth = math.expm1(z.real)
    cosine, sine = cosine_and_sine(z.imag / 2)
    return complex(growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth))


@compiled_inline
def _log1p(z: complex) -> complex:
    """Return log(1 + z), accurately for a small z."""
    return complex(math.log1p(z.real * (2 + z.real) + z.imag * z.imag) / 2, math.atan2(z.imag, 1 + z.real))
