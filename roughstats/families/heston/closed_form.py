"""Heston's transform in closed form.

It is arranged so that nothing divides by nu or kappa, and the logarithm never crosses its branch cut.
"""

import cmath
import math

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._math.vector import cosine_and_sine
from roughstats._runtime.compiled import compiled_inline, compiled_strictly
from roughstats.families.heston.family import HestonFamily

_STEP = 1e-7


def has_closed_form(model: HestonFamily) -> bool:
    return model._kernel.is_constant and len(model._level.values) == 1


def heston_exponents(model: HestonFamily, z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """The log transform at z[maturity, :]."""
    (v0,), (theta,) = model._level.values, model._target.values
    psi, integral = _solution(model.kappa, model.nu, model.rho, z, maturities)
    return v0 * psi + model.kappa * theta * integral


def heston_slopes(model: HestonFamily, z: ComplexArray, maturities: FloatArray) -> dict[str, ComplexArray]:
    """Its derivatives, named as in `adjoint`. The formula is right to rounding, so its differences are clean."""
    (v0,), (theta,) = model._level.values, model._target.values
    here = np.array([model.kappa, model.nu, model.rho])
    moves = _STEP * np.maximum(here, 1) * np.where(here > 0.5, -1, 1)  # away from any bound
    points = np.vstack([here, here + np.diag(moves)])
    psis, integrals = np.stack(
        [_solution(kappa, nu, rho, z, maturities) for kappa, nu, rho in points.tolist()], axis=1
    )
    kappa = points[:, :1, np.newaxis]
    exponents, psi = v0 * psis + kappa * theta * integrals, psis[0]
    drive = (z * z - z) / 2 + psi * (model.rho * model.nu * z - model.kappa + model.nu**2 / 2 * psi)
    changes = (exponents[1:] - exponents[0]) / moves[:, np.newaxis, np.newaxis]
    return dict(zip(("kappa", "nu", "rho"), changes, strict=True)) | {
        "level": exponents[0],
        "maturity": maturities[:, np.newaxis] * (v0 * drive + model.kappa * theta * psi),
        "hedge": model.rho * model.nu * psi,
        "v0": psi,
        "theta": model.kappa * integrals[0],
    }


def _solution(kappa: float, nu: float, rho: float, z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """psi(T), and its integral."""
    found = np.empty((2, *z.shape), dtype=np.complex128)
    _fill_solution(
        kappa, nu, rho, np.ascontiguousarray(z, np.complex128), np.ascontiguousarray(maturities), found
    )
    return found


@compiled_strictly
def _fill_solution(
    kappa: float, nu: float, rho: float, z: ComplexArray, maturities: FloatArray, found: ComplexArray
) -> None:
    for row, time in enumerate(maturities):
        for column, point in enumerate(z[row]):
            constant, damping = point * point - point, kappa - rho * nu * point
            root = cmath.sqrt(damping * damping - nu * nu * constant)
            span = time * _ratio(-_expm1(-root * time), root * time, 1.0)
            limit = _ratio(constant, damping + root, 0.0)
            argument = nu * nu / 2 * limit * span
            found[0, row, column] = _ratio(constant * span, 2 + (damping - root) * span, 0.0)
            found[1, row, column] = limit * (time - span * _ratio(_log1p(argument), argument, 1.0))


@compiled_inline
def _ratio(top: complex, bottom: complex, limit: float) -> complex:
    square = bottom.real * bottom.real + bottom.imag * bottom.imag
    return top * bottom.conjugate() * (1 / square) if square > 1e-300 else complex(limit)


@compiled_inline
def _expm1(z: complex) -> complex:
    growth = math.expm1(z.real)
    cosine, sine = cosine_and_sine(z.imag / 2)
    return complex(growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth))


@compiled_inline
def _log1p(z: complex) -> complex:
    return complex(math.log1p(z.real * (2 + z.real) + z.imag * z.imag) / 2, math.atan2(z.imag, 1 + z.real))
