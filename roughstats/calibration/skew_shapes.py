"""Candidate shapes for how the at-the-money skew depends on the maturity T, fitted to the log of the skew's size.

Rough volatility suggests a power law. Its rivals are a shifted power law, and sums of smooth factors. With
J(x) = (x - 1 + exp(-x)) / x^2, a factor that reverts to its mean at the rate k gives the skew c J(k T).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.estimators.periods import two_digits

POWER_LAW = "power law"
_BOUNDS = (-20, 20)  # on every parameter, each of which is an exponent or a logarithm
_LONGEST_HALF_LIFE = 10_000  # days. No expiry can distinguish a slower factor from a constant


class SkewShape(NamedTuple):
    """A parametric curve for the skew.

    `log_skews` takes the parameters and the maturities in years, and returns log |skew|. `starts` lists the parameters
    from which a fit searches, and `describe` puts fitted parameters into words.
    """

    log_skews: Callable[[FloatArray, FloatArray], FloatArray]
    starts: list[list[float]]
    describe: Callable[[FloatArray], str]

    def fit(self, maturities: FloatArray, observed: FloatArray) -> FloatArray:
        """Return the parameters that fit the `observed` log |skew| best by least squares, over all the starts."""

        def residuals(parameters: FloatArray) -> FloatArray:
            return self.log_skews(parameters, maturities) - observed

        solutions = [least_squares(residuals, start, bounds=_BOUNDS) for start in self.starts]
        return min(solutions, key=lambda solution: solution.cost).x


def _power_law(parameters: FloatArray, maturities: FloatArray) -> FloatArray:
    """Return the log of c T^exponent."""
    log_c, exponent = parameters
    return log_c + exponent * np.log(maturities)


def _describe_power_law(parameters: FloatArray) -> str:
    return f"exponent {parameters[1]:z.2f}"


def _shifted_power_law(parameters: FloatArray, maturities: FloatArray) -> FloatArray:
    """Return the log of c (T + shift)^exponent."""
    log_c, exponent, log_shift = parameters
    return log_c + exponent * np.log(maturities + np.exp(log_shift))


def _describe_shifted_power_law(parameters: FloatArray) -> str:
    _, exponent, log_shift = parameters
    return f"exponent {exponent:z.2f}, shift {365 * np.exp(log_shift):,.0f} days"


def _smooth_factors(parameters: FloatArray, maturities: FloatArray) -> FloatArray:
    """Return the log of the sum of c J(k T) over the factors. The parameters are log c and log k of each in turn."""
    sizes, rates = np.exp(parameters).reshape(-1, 2).T
    x = np.maximum(np.outer(maturities, rates), 1e-6)  # the floor avoids 0 / 0
    j_values = (x + np.expm1(-x)) / x**2
    return np.log(j_values @ sizes)


def _describe_factors(parameters: FloatArray) -> str:
    """Return a phrase with the factors' half-lives in days, shortest first."""
    rates = np.exp(parameters[1::2])
    half_lives = []
    for days in sorted(365 * np.log(2) / rates):
        half_lives.append(two_digits(days) if days < _LONGEST_HALF_LIFE else f"over {_LONGEST_HALF_LIFE:,}")
    return f"half-life {' and '.join(half_lives)} days"


SHAPES = {
    POWER_LAW: SkewShape(_power_law, [[-1, -0.3]], _describe_power_law),
    "shifted power law": SkewShape(
        _shifted_power_law, [[-1, -0.3, -6], [-1, -0.5, -2]], _describe_shifted_power_law
    ),
    "one factor": SkewShape(_smooth_factors, [[0, 0], [1, 3]], _describe_factors),
    "two factors": SkewShape(
        _smooth_factors, [[1, 4, 0, 0], [1, 6, 0, 1.5], [0, 2, -1, -1]], _describe_factors
    ),
}
