"""The Riccati schemes of "Lifting the Heston model", on a uniform grid, so that its experiments can be rerun.

All are explicit in F, so they blow up at high frequencies. The first two are of order 1; Adams is of order
1 + (H + 1/2).
"""

from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.families.heston.curve_integrals import reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.models.kernels import ExponentialKernel

Drive = Callable[[ComplexArray], ComplexArray]
DEFAULT_STEPS = {"explicit_implicit": 300, "exponential": 300, "adams": 200}


def scheme_exponents(
    model: HestonFamily, z: ComplexArray, maturity: float, scheme: str, steps: int
) -> ComplexArray:
    """The log transform; not finite, or far too large, where the scheme blew up."""
    constant, linear = (z * z - z) / 2, model.rho * model.nu * z - model.kappa

    def drive(psi: ComplexArray) -> ComplexArray:
        return constant + psi * (linear + model.nu**2 / 2 * psi)

    mesh, horizon = np.linspace(0, 1, steps + 1), np.array([maturity])
    psi = np.zeros((steps + 1, len(z)), dtype=np.complex128)
    with np.errstate(all="ignore"):
        if scheme == "adams":
            _adams(model, drive, mesh, horizon, psi)
        else:
            _by_factors(model, drive, maturity / steps, scheme, psi)
        on_drive, on_psi = (
            reversed_weights(curve, mesh, horizon)[0] for curve in (model._level, model._target)
        )
        return on_drive @ drive(psi) + model.kappa * on_psi @ psi


def _by_factors(model: HestonFamily, drive: Drive, step: float, scheme: str, psi: ComplexArray) -> None:
    kernel = model._kernel
    if not isinstance(kernel, ExponentialKernel):
        raise InputError(
            f"Scheme {scheme!r} needs a model with factors. Use scheme='adams', or model.lift()."
        )
    decay = np.exp(-kernel.rates * step) if scheme == "exponential" else 1 / (1 + kernel.rates * step)
    factors = np.zeros((len(decay), psi.shape[1]), dtype=np.complex128)
    for row in range(1, len(psi)):
        factors += step * drive(psi[row - 1])
        factors *= decay[:, np.newaxis]
        psi[row] = kernel.weights @ factors


def _adams(
    model: HestonFamily, drive: Drive, mesh: FloatArray, horizon: FloatArray, psi: ComplexArray
) -> None:
    """Diethelm, Ford and Freed's predictor (rectangles) and corrector (trapezoids)."""
    tables, scales = model._kernel.product_weights(mesh, horizon)
    corrector, predictor = scales[0] * tables[0], np.diff(model._kernel.integral(horizon * mesh))
    drives = drive(psi)
    for row in range(1, len(psi)):
        drives[row] = drive(predictor[:row][::-1] @ drives[:row])
        psi[row] = corrector[row, : row + 1] @ drives[: row + 1]
        drives[row] = drive(psi[row])
