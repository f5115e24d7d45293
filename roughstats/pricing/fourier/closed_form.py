"""Heston's transform in closed form.

It is arranged so that nothing divides by nu or kappa, and the logarithm never crosses its branch cut.
"""

import numpy as np
from scipy.special import log1p

from roughstats._types import ComplexArray, FloatArray
from roughstats.models.heston import VolterraHeston
from roughstats.models.variance_model import kernel_of, level_of, target_of


def has_closed_form(model: VolterraHeston) -> bool:
    return kernel_of(model).is_constant and len(level_of(model).values) == 1


def heston_exponents(model: VolterraHeston, z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """The log transform at z[maturity, :]."""
    (v0,), (theta,), nu = level_of(model).values, target_of(model).values, model.nu
    time = maturities[:, np.newaxis]
    constant, damping = z * z - z, model.kappa - model.rho * nu * z
    root = np.sqrt(damping * damping - nu * nu * constant)
    span = time * _ratio(-np.expm1(-root * time), root * time)
    exponent = v0 * _ratio(constant * span, 2 + (damping - root) * span, 0.0)
    if model.kappa * theta:
        limit = _ratio(constant, damping + root, 0.0)
        argument = nu * nu / 2 * limit * span
        exponent += model.kappa * theta * limit * (time - span * _ratio(log1p(argument), argument))
    return exponent


def _ratio(top: np.ndarray, bottom: np.ndarray, limit: float = 1.0) -> ComplexArray:
    return np.divide(top, bottom, out=np.full_like(top, limit), where=np.abs(bottom) > 1e-150)
