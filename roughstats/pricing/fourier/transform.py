"""The characteristic function, to a tolerance."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import ComplexArray
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.affine import AffineModel
from roughstats.models.base import Fit, Model, as_model
from roughstats.models.own_transform import replaces_transform
from roughstats.models.stepped import SteppedModel
from roughstats.models.variance_model import kernel_of
from roughstats.pricing.arguments import broadcast, complex_numbers, maturities_of, priced_model
from roughstats.pricing.fourier import any_transform, riccati
from roughstats.pricing.fourier.closed_form import has_closed_form, heston_exponents

_LANES = 2048


def characteristic_function(
    model: Model | Fit, u: ArrayLike, maturity: ArrayLike, *, tolerance: float = 1e-9
) -> ComplexArray:
    """The characteristic function of log(S / forward). The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        One of the Heston family, or a `SteppedModel` that has its own.
    u : array_like of complex
        The argument in E exp(i u log(S / forward)). Outside -1 <= Im u <= 0 the expectation can be infinite,
        which is an error.
    maturity : array_like
        In years.
    tolerance : float, default 1e-9
        The absolute error allowed.

    Returns
    -------
    ndarray or complex
        The expectation.

    References
    ----------
    El Euch and Rosenbaum (2019). The characteristic function of rough Heston models. Mathematical Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> print(rs.characteristic_function(model, 2.0, 1.0).round(4))
    (0.9209-0.0166j)
    """
    model = as_model(model)
    tolerance = checks.number("tolerance", tolerance, 1e-13, 0.1)
    z, maturities = broadcast(u=1j * complex_numbers("u", u), maturity=maturities_of(maturity))
    values = np.empty(z.shape, dtype=np.complex128)
    for each in np.unique(maturities).tolist():
        chosen = maturities == each
        if isinstance(model, SteppedModel) or replaces_transform(model):
            values[chosen] = any_transform.transform(model, -1j * z[chosen], each)
            continue
        affine = priced_model(model)
        run = float(affine.business_time(each))
        for power in {z[chosen].real.min(), z[chosen].real.max()}:
            if not moment_is_finite(affine._unclocked, power, run):
                raise InputError(
                    f"E[S^{power:g}] is infinite at maturity {each:g}, so the transform does not exist at "
                    f"Im u = {-power:g}. Keep Im u nearer to [-1, 0]."
                )
        values[chosen] = np.exp(converged_exponents(affine._unclocked, z[chosen], run, tolerance))
    return values[()]


def converged_exponents(
    model: AffineModel, z: ComplexArray, maturity: float, tolerance: float
) -> ComplexArray:
    horizon = np.array([maturity])
    if has_closed_form(model):
        return heston_exponents(model, z[np.newaxis], horizon)[0]

    def on_mesh(steps: int, lanes: np.ndarray) -> ComplexArray:
        parts = np.array_split(z[lanes], len(lanes) // _LANES + 1)
        return np.concatenate(
            [riccati.exponents(model, part[np.newaxis], horizon, steps)[0] for part in parts]
        )

    return refined(on_mesh, len(z), kernel_of(model).order, tolerance)


def refined(
    on_mesh: Callable[[int, np.ndarray], ComplexArray], size: int, order: float, tolerance: float
) -> ComplexArray:
    """Extrapolate log transforms over ever finer meshes, each lane until it has converged."""
    best, lanes = np.empty(size, dtype=np.complex128), np.arange(size)
    window = np.array([on_mesh(steps, lanes) for steps in riccati.STEPS[1 : riccati.FIRST_LEVEL + 1]])
    for level in range(riccati.FIRST_LEVEL + 1, riccati.LAST_LEVEL + 1):
        window = np.vstack([window[-3:], on_mesh(riccati.STEPS[level], lanes)])
        best[lanes], error = riccati.extrapolation_weights(order, level) @ window
        with np.errstate(over="ignore"):
            size_of = np.exp(np.minimum(best[lanes].real + np.abs(error), 0))
        open_ = ~(size_of * np.abs(error) <= tolerance)
        lanes, window = lanes[open_], window[:, open_]
        if not len(lanes):
            return best
    worst = np.max((size_of * np.abs(error))[open_])
    message = f"The transform reached an error of {worst:.1e}, not {tolerance:g}. Raise tolerance."
    warnings.warn(message, RoughstatsWarning, stacklevel=4)
    return best


def moment_is_finite(model: AffineModel, power: float, maturity: float) -> bool:
    """For a real power psi is real, until it explodes; a step's quadratic then has no real root."""
    if 0 <= power <= 1:
        return True
    exponent = riccati.exponents(model, np.full((1, 1), complex(power)), np.array([maturity]), 1024)[0, 0]
    return bool(exponent.imag == 0 and np.isfinite(exponent.real))
