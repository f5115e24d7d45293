"""Jumps in the price, as in Bates's model: they arrive at a Poisson rate, and their log sizes are normal.

They are independent of the variance. The drift compensates for their mean, so the price stays a martingale. They
arrive in calendar time, even if the variance runs on a business clock.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.parameters import Parameter

# Each is 0 by default. A calibration fits them only on request, and then uses the starts and ranges in SEARCHED.
# `historical` marks a parameter that differs between the pricing and the historical measure. `material` is the size
# of a change that matters in practice, and `rank` is the parameter's place in tables.
JUMP_RATE = Parameter(low=0, high=1000, label="jump rate", historical=True, rank=3)
JUMP_MEAN = Parameter(
    low=-2, high=2, label="jump mean", historical=True, material=0.03, material_grows=True, rank=3
)
JUMP_STD = Parameter(
    low=0, high=2, label="jump std", historical=True, material=0.03, material_grows=True, rank=3
)
SEARCHED = {
    "jump_rate": replace(JUMP_RATE, start=0.3, search=(0.0, 50.0)),
    "jump_mean": replace(JUMP_MEAN, start=-0.1, search=(-1.0, 1.0)),
    "jump_std": replace(JUMP_STD, start=0.1, search=(0.0, 1.0)),
}
NAMES = tuple(SEARCHED)
# The powers of the price that Chernoff's bound tries, as distances from the power 1/2.
_TAIL_POWERS = np.geomspace(0.5, 3000, 40)


class Jumps(NamedTuple):
    """The distribution of the price's jumps.

    `rate` is the mean number of jumps in a year. `mean` and `std` are the mean and standard deviation of one jump J in
    the log price.
    """

    rate: float
    mean: float
    std: float

    @property
    def mean_return(self) -> float:
        """The mean relative change of the price in a jump."""
        return float(np.expm1(self.mean + self.std**2 / 2))

    @property
    def variance(self) -> float:
        """What jumps add to the annual variance of log returns, and so to a variance swap's rate."""
        return self.rate * (self.mean**2 + self.std**2)

    @property
    def log_contract_variance(self) -> float:
        """What jumps add to the annual variance that a log contract implies, which is what VIX measures."""
        return 2 * self.rate * (self.mean_return - self.mean)

    def exponent(self, z: ComplexArray) -> ComplexArray:
        """Return what a year of jumps adds to log E exp(z log(S / forward))."""
        return self.rate * self._unit_rate_exponent(z)

    def derivatives(self, z: ComplexArray) -> dict[str, ComplexArray]:
        """Return the derivative of `exponent` at `z` in each of the three parameters, by the parameter's name."""
        moments = 1 + self._excess_moments(z)
        first_moment = 1 + self.mean_return
        return {
            "jump_rate": self._unit_rate_exponent(z),
            "jump_mean": self.rate * z * (moments - first_moment),
            "jump_std": self.rate * self.std * z * (z * moments - first_moment),
        }

    def covariance_with_price(self, z: ComplexArray) -> ComplexArray:
        """Return what jumps add to the annual covariance between the returns of S^z and those of S."""
        return self.rate * (self._excess_moments(z + 1) - self._excess_moments(z) - self.mean_return)

    def tail_lengths(self, years: FloatArray, log_decay: float) -> FloatArray:
        """Return the log-moneyness beyond which option prices from jumps alone have fallen by exp(-log_decay).

        There is a length for each maturity in `years`, which holds for both tails. Prices are normalised by
        sqrt(forward * strike). The length is Chernoff's bound, at the best of the powers that it tries.
        """
        # For the power 1/2 + q, the bound on a price at log-moneyness k is exp(years * exponent - |q k|). Solve that
        # for |k|.
        lengths = []
        for side in (-1, 1):
            powers = (0.5 + side * _TAIL_POWERS).astype(np.complex128)
            # A moment that is too large for a double gives no bound, and is passed over.
            with np.errstate(over="ignore", invalid="ignore"):
                exponents = self.exponent(powers).real
                bounds = (log_decay + np.outer(years, exponents)) / _TAIL_POWERS
            lengths.append(np.nanmin(bounds, axis=1))
        return np.maximum(*lengths)

    def _unit_rate_exponent(self, z: ComplexArray) -> ComplexArray:
        """Return `exponent` for a rate of one jump a year."""
        return self._excess_moments(z) - z * self.mean_return

    def _excess_moments(self, z: ComplexArray) -> ComplexArray:
        """Return E exp(z J) - 1, for one jump J."""
        return np.expm1(z * (self.mean + z * self.std**2 / 2))
