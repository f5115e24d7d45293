"""The spectrum of a fractional Ornstein-Uhlenbeck process seen through noise.

With d = 2 - 2 cos w and w_j = |w + 2 pi j|, it is signal g + noise (1 + 2 r cos w), where

    g = d sum_j w_j^(-1-2H) / (w_j^2 + k^2)   for averages over each period,
    g =   sum_j w_j^(1-2H)  / (w_j^2 + k^2)   for values at points in time,

k is the mean reversion, and r the correlation of the noise from one period to the next.

Where days of m periods are joined across nights, and a day with its night lasts D periods, the aliases are
w_j = |m w + 2 pi j| / D, each with the weight |sum_(s < m) exp(i s (w_j - w))|^2 / (m D).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_strictly

LOWEST, HIGHEST = 0.001, 0.999
_ALIASES = 2
_TERMS = 2 * _ALIASES + 1


class Sampling(NamedTuple):
    """How the process is seen. After each `day` periods, a `night` of so many periods goes unseen."""

    averaged: bool
    day: int = 1
    night: float = 0.0

    def terms(
        self, frequencies: FloatArray, *, fast_reversion: bool = False
    ) -> Callable[[float], FloatArray]:
        """From H to the argument of `fill_shape`. `fast_reversion` keeps it right for a k of 1 or more."""
        by_day = alias_terms(frequencies, self.averaged)
        if not self.night:
            return by_day
        cycle = self.day + self.night
        reach = math.ceil(_TERMS * cycle / 2)
        nearest_first = np.array(sorted(range(-reach, reach), key=abs))[:, np.newaxis]
        turns = self.day * frequencies / (2 * np.pi)
        aliases = 2 * np.pi * (turns - turns.round() + nearest_first) / cycle
        aliases[0] = np.where(aliases[0] == 0, 1e-9, aliases[0])
        half_gaps = (aliases - frequencies) / 2 + 1e-12
        weights = np.square(np.sin(self.day * half_gaps) / np.sin(half_gaps)) / (self.day * cycle)
        weights *= np.square(np.sinc(aliases / (2 * np.pi))) if self.averaged else 1
        squares = np.square(aliases)
        slow = len(aliases) if fast_reversion else math.ceil(cycle)  # a small k hardly matters beyond pi
        logs = np.log(squares)

        def across_nights(hurst: float) -> FloatArray:
            numerators = weights * np.exp((0.5 - hurst) * logs)
            tail = np.sum(numerators[slow:] / squares[slow:], axis=0)
            tail += by_day(hurst)[-1]
            return np.vstack([numerators[:slow], squares[:slow], tail])

        return across_nights


class Spectrum(NamedTuple):
    """A fitted spectrum. `noise_share` is the noise's part in the variance of one-period changes."""

    sampling: Sampling
    hurst: float
    reversion: float
    signal: float
    noise: float
    correlation: float
    noise_share: float

    def of_signal(self, frequencies: FloatArray) -> FloatArray:
        shape = np.empty(len(frequencies))
        fill_shape(self.sampling.terms(frequencies)(self.hurst), self.reversion, shape)
        return self.signal * shape

    def of_noise(self, frequencies: FloatArray) -> FloatArray:
        return self.noise * (1 + 2 * self.correlation * np.cos(frequencies))

    def of_series(self, frequencies: FloatArray) -> FloatArray:
        return self.of_signal(frequencies) + self.of_noise(frequencies)

    def of_steps(self, frequencies: FloatArray) -> FloatArray:
        return 4 * np.sin(frequencies / 2) ** 2 * self.of_series(frequencies)

    @property
    def vol_of_vol(self) -> float:
        unit = math.gamma(2 * self.hurst + 1) * math.sin(math.pi * self.hurst) / (2 * math.pi)
        return math.sqrt(self.signal / unit)

    @property
    def noise_std(self) -> float:
        return math.sqrt(2 * math.pi * self.noise)


@compiled_strictly
def fastest_reversion(hurst: float) -> float:
    """The bound on k: 0.25 a period up to H = 1/2, falling to 0.005 at H = 1.

    Fast reversion flattens the spectrum by w^2, so without a bound H + 1 would mimic H.
    """
    return 0.25 * 0.02 ** max(2 * hurst - 1, 0.0)


def alias_terms(frequencies: FloatArray, averaged: bool) -> Callable[[float], FloatArray]:
    """From H to what g needs that does not depend on k: rows of numerators, rows of w_j^2, and the sum's tail."""
    aliases = np.abs(frequencies + 2 * np.pi * np.arange(-_ALIASES, _ALIASES + 1)[:, np.newaxis])
    starts = np.pi * _TERMS + np.outer([-1, 1], frequencies)
    window = 4 * np.sin(frequencies / 2) ** 2 if averaged else 1.0
    logs, squares = np.log(np.vstack([aliases, starts])), np.square(aliases)
    weights = window * np.vstack([squares, starts, 1 / starts])

    def terms(hurst: float) -> FloatArray:
        decay = 2 * hurst + (3.0 if averaged else 1.0)
        powers = np.exp(-decay * logs)
        # Euler-Maclaurin's first two terms, on each side.
        tails = powers[_TERMS:] * (
            weights[_TERMS:-2] / (2 * np.pi * (decay - 1)) - weights[-2:] * (np.pi * decay / 12)
        )
        return np.concatenate([weights[:_TERMS] * powers[:_TERMS], squares, tails[:1] + tails[1:]])

    return terms


@compiled_strictly
def fill_shape(terms: FloatArray, reversion: float, shape: FloatArray) -> None:
    """g, as defined above."""
    rows = len(terms) // 2
    for column in range(len(shape)):
        shape[column] = terms[2 * rows, column]
    for row in range(rows):
        for column in range(len(shape)):
            shape[column] += terms[row, column] / (terms[rows + row, column] + reversion * reversion)
