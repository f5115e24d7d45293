"""Jumps in the price, in Bates's form: they come at a Poisson rate, with normal log sizes, whatever the variance does.

The drift makes up for their mean, so the price stays a martingale. They keep the calendar's time, even on a clock.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.parameters import Parameter

# Each is 0 by default, and is searched only on request.
JUMP_RATE = Parameter(0, 1000, label="jump rate", historical=True, rank=3)
JUMP_MEAN = Parameter(-2, 2, label="jump mean", historical=True, material=0.03, material_grows=True, rank=3)
JUMP_STD = Parameter(0, 2, label="jump std", historical=True, material=0.03, material_grows=True, rank=3)
SEARCHED = {
    "jump_rate": replace(JUMP_RATE, start=0.3, search=(0.0, 50.0)),
    "jump_mean": replace(JUMP_MEAN, start=-0.1, search=(-1.0, 1.0)),
    "jump_std": replace(JUMP_STD, start=0.1, search=(0.0, 1.0)),
}
NAMES = tuple(SEARCHED)
_TAIL_POWERS = np.geomspace(0.5, 3000, 40)  # their distance from 1/2


class Jumps(NamedTuple):
    """`rate` is a year. `mean` and `std` are those of the log of a jump's factor."""

    rate: float
    mean: float
    std: float

    @property
    def mean_return(self) -> float:
        """The mean relative change of the price in a jump."""
        return float(np.expm1(self.mean + self.std**2 / 2))

    @property
    def variance(self) -> float:
        """What they add to the annual variance of log returns, and so to a variance swap."""
        return self.rate * (self.mean**2 + self.std**2)

    @property
    def log_contract_variance(self) -> float:
        """What they add to the annual variance that options replicate, as VIX does."""
        return 2 * self.rate * (self.mean_return - self.mean)

    def exponent(self, z: ComplexArray) -> ComplexArray:
        """Return what a year of them adds to log E exp(z log(S / forward))."""
        return self.rate * self._of_one_a_year(z)

    def derivatives(self, z: ComplexArray) -> dict[str, ComplexArray]:
        """Return the derivative of `exponent` in each parameter."""
        moments = 1 + self._excess_moments(z)
        first_moment = 1 + self.mean_return
        return {
            "jump_rate": self._of_one_a_year(z),
            "jump_mean": self.rate * z * (moments - first_moment),
            "jump_std": self.rate * self.std * z * (z * moments - first_moment),
        }

    def covariance_with_price(self, z: ComplexArray) -> ComplexArray:
        """Return what they add to the annual covariance of the returns of S^z and of S."""
        return self.rate * (self._excess_moments(z + 1) - self._excess_moments(z) - self.mean_return)

    def tail_lengths(self, years: FloatArray, digits: float) -> FloatArray:
        """Return how far jumps alone reach before normalised prices fall by exp(-digits), by Chernoff's bound."""
        lengths = []
        for side in (-1, 1):
            with np.errstate(
                over="ignore", invalid="ignore"
            ):  # a moment too large for a double bounds nothing
                exponents = self.exponent((0.5 + side * _TAIL_POWERS).astype(np.complex128)).real
                bounds = (digits + np.outer(years, exponents)) / _TAIL_POWERS
            lengths.append(np.nanmin(bounds, axis=1))
        return np.maximum(*lengths)

    def _of_one_a_year(self, z: ComplexArray) -> ComplexArray:
        return self._excess_moments(z) - z * self.mean_return

    def _excess_moments(self, z: ComplexArray) -> ComplexArray:
        """Return E exp(z J) - 1, for one jump J."""
        return np.expm1(z * (self.mean + z * self.std**2 / 2))
