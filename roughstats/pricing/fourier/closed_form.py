"""Heston's transform in closed form.

It is arranged so that nothing divides by nu or kappa, and the logarithm never crosses its branch cut.
"""

from typing import Any

import numpy as np
from scipy.special import log1p

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.affine import AffineModel
from roughstats.models.variance_model import kernel_of, level_of, target_of

_STEP = 1e-7


def has_closed_form(model: AffineModel) -> bool:
    return kernel_of(model).is_constant and len(level_of(model).values) == 1


def heston_exponents(model: AffineModel, z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """The log transform at z[maturity, :]."""
    (v0,), (theta,) = level_of(model).values, target_of(model).values
    psi, integral = _solution(model.kappa, model.nu, model.rho, z, maturities)
    return v0 * psi + model.kappa * theta * integral


def heston_slopes(model: AffineModel, z: ComplexArray, maturities: FloatArray) -> dict[str, ComplexArray]:
    """Its derivatives, named as in `adjoint`. The formula is right to rounding, so its differences are clean."""
    (v0,), (theta,) = level_of(model).values, target_of(model).values
    here = np.array([model.kappa, model.nu, model.rho])
    moves = _STEP * np.maximum(here, 1) * np.where(here > 0.5, -1, 1)  # away from any bound
    kappa, nu, rho = np.vstack([here, here + np.diag(moves)]).T[..., np.newaxis, np.newaxis]
    psis, integrals = _solution(kappa, nu, rho, z, maturities)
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


def _solution(
    kappa: Any, nu: Any, rho: Any, z: ComplexArray, maturities: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """psi(T) and its integral."""
    time = maturities[:, np.newaxis]
    constant, damping = z * z - z, kappa - rho * nu * z
    root = np.sqrt(damping * damping - nu * nu * constant)
    span = time * _ratio(-np.expm1(-root * time), root * time)
    limit = _ratio(constant, damping + root, 0.0)
    argument = nu * nu / 2 * limit * span
    psi = _ratio(constant * span, 2 + (damping - root) * span, 0.0)
    return psi, limit * (time - span * _ratio(log1p(argument), argument))


def _ratio(top: np.ndarray, bottom: np.ndarray, limit: float = 1.0) -> ComplexArray:
    return np.divide(top, bottom, out=np.full_like(bottom, limit), where=np.abs(bottom) > 1e-150)
