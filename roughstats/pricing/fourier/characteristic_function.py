"""The public function that evaluates a model's characteristic function, to a tolerance."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import ComplexArray
from roughstats.errors import InputError
from roughstats.models.base import Fit, Model, as_model
from roughstats.pricing.arguments import broadcast, complex_numbers, maturities_of
from roughstats.pricing.choice import pricer_for


def characteristic_function(
    model: Model | Fit, u: ArrayLike, maturity: ArrayLike, *, tolerance: float = 1e-9
) -> ComplexArray:
    """Return the characteristic function of log(S / forward). The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        A model of the Heston family, or your own model if it has the method `characteristic_function`.
    u : array_like of complex
        The argument u in E exp(i u log(S / forward)). Outside -1 <= Im u <= 0 the expectation can be infinite, in
        which case an InputError is raised.
    maturity : array_like
        The time to maturity, in years.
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
    tolerance = checks.number("tolerance", tolerance, low=1e-13, high=0.1)
    # A transform is a function of z = i u. The keywords are only labels for an error about shapes.
    z, maturities = broadcast(u=1j * complex_numbers("u", u), maturity=maturities_of(maturity))
    pricer = pricer_for(model)
    values = np.empty(z.shape, dtype=np.complex128)
    for years in np.unique(maturities).tolist():
        chosen = maturities == years
        # `time` is the maturity on the model's own clock, on which some days may count for more than others.
        transform, time = pricer.transform_at(years)
        # The value is E S^z. The finite moments form an interval, so it is enough to check the extremes.
        for power in {z[chosen].real.min(), z[chosen].real.max()}:
            if transform.moment_explodes(power, time):
                raise InputError(
                    f"E[S^{power:g}] is infinite at maturity {years:g}, so the characteristic function does not "
                    f"exist at Im u = {-power:g}. Keep the imaginary part of u nearer to [-1, 0]."
                )
        values[chosen] = transform.values(z[chosen], time, tolerance)
    return values[()]
