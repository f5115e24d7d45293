"""The Riccati solvers of "Lifting the Heston model", on a uniform grid, kept so that its experiments can be rerun.

They solve psi = K * F(psi), where K is the model's kernel, ``*`` is a convolution over the past, and the right-hand
side is F = (z^2 - z) / 2 + (rho nu z - kappa) psi + nu^2 psi^2 / 2.

All are explicit in F, so they blow up at high frequencies. The two that step each factor, "explicit_implicit" and
"exponential", are of order 1. The "adams" scheme is of order 1 + (H + 1/2).

`kernel.product_weights` gives the trapezoid rule for the convolution, as lower triangular tables and their scales.
`reversed_weights` gives the quadrature weights for the integral of f(s) curve(T - s), with a row for each maturity T.
"""

from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.families.heston.curve_integrals import reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.models.kernels import ExponentialKernel

RightHandSide = Callable[[ComplexArray], ComplexArray]
DEFAULT_STEPS = {"explicit_implicit": 300, "exponential": 300, "adams": 200}


def scheme_exponents(
    model: HestonFamily, z: ComplexArray, maturity: float, scheme: str, steps: int
) -> ComplexArray:
    """Return log E exp(z log(S / forward)) at each `z`, by the named `scheme` on so many equal `steps`.

    It is the diffusion's part alone, for a flat array `z` and a model without a clock. Where the scheme blows up, the
    result is not finite, or is far too large.
    """
    constant = (z * z - z) / 2
    linear = model.rho * model.nu * z - model.kappa

    def rhs(psi: ComplexArray) -> ComplexArray:
        return constant + psi * (linear + model.nu**2 / 2 * psi)

    mesh = np.linspace(0, 1, steps + 1)
    horizon = np.array([maturity])
    psi = np.zeros((steps + 1, len(z)), dtype=np.complex128)
    with np.errstate(all="ignore"):
        if scheme == "adams":
            _fill_by_adams(model, rhs, mesh, horizon, psi)
        else:
            _fill_by_factors(model, rhs, maturity / steps, scheme, psi)
        # Integrate F against the level curve and kappa psi against the target: v0 and theta, or the forward variance.
        rhs_weights = reversed_weights(model._level, mesh, horizon)[0]
        psi_weights = reversed_weights(model._target, mesh, horizon)[0]
        return rhs_weights @ rhs(psi) + model.kappa * psi_weights @ psi


def _fill_by_factors(
    model: HestonFamily, rhs: RightHandSide, width: float, scheme: str, psi: ComplexArray
) -> None:
    """Write the solution into `psi` by Euler steps of `width` years, for a kernel that is a sum of exponentials.

    Each exponential has its own factor, and psi is their weighted sum. The `scheme` sets how they decay over a step.
    `psi` has shape (steps + 1, arguments), and its first row holds zeros.
    """
    kernel = model._kernel
    if not isinstance(kernel, ExponentialKernel):
        raise InputError(
            f"The scheme {scheme!r} needs a model with factors, and rough Heston has none. Use scheme='adams', or "
            "approximate the model with model.lift()."
        )
    exponents = kernel.rates * width
    decays = np.exp(-exponents) if scheme == "exponential" else 1 / (1 + exponents)
    factors = np.zeros((len(decays), psi.shape[1]), dtype=np.complex128)
    for row in range(1, len(psi)):
        factors += width * rhs(psi[row - 1])
        factors *= decays[:, np.newaxis]
        psi[row] = kernel.weights @ factors


def _fill_by_adams(
    model: HestonFamily, rhs: RightHandSide, mesh: FloatArray, horizon: FloatArray, psi: ComplexArray
) -> None:
    """Write the solution into `psi` by the fractional Adams scheme of Diethelm, Ford and Freed.

    Each step predicts psi by the rectangle rule, and corrects it by the trapezoid rule. `horizon` holds the one
    maturity, and `mesh` the grid as fractions of it. `psi` has shape (points, arguments), and holds zeros.
    """
    tables, scales = model._kernel.product_weights(mesh, horizon)
    trapezoid_weights = scales[0] * tables[0]
    rectangle_weights = np.diff(model._kernel.integral(horizon * mesh))
    rhs_values = rhs(psi)
    for row in range(1, len(psi)):
        predicted = rectangle_weights[:row][::-1] @ rhs_values[:row]
        rhs_values[row] = rhs(predicted)
        psi[row] = trapezoid_weights[row, : row + 1] @ rhs_values[: row + 1]
        rhs_values[row] = rhs(psi[row])
