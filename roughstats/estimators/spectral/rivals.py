"""The fractional model and its smooth rivals, fitted to one periodogram on equal terms.

A smooth factor is an Ornstein-Uhlenbeck process, which is the fractional one at H = 1/2. All models have the same
noise, averaging and choice of nights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.maximum import CORRELATION, FIRST_FACTOR, HURST, NOISE, Problem, maximise
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Sampling, fastest_reversion

FASTEST_FACTOR = 2.0  # a period; a faster one cannot be told from the noise
HURSTS = np.clip(np.arange(21) / 20, LOWEST, HIGHEST)
_RATES = 48
_LOG_REACH = 30.0  # amplitudes stay this near to the data's size, so that nothing overflows


class Shapes(NamedTuple):
    """log g by sampling, H, k and bin, scaled to a mean of 1; and the k at each H."""

    logs: FloatArray
    rates: FloatArray


class Fits(NamedTuple):
    """One model's best fits, a row for each periodogram. `samplings` says which nights each one took."""

    shapes: Shapes
    points: FloatArray
    samplings: IntArray
    log_likelihoods: FloatArray

    @property
    def rates(self) -> FloatArray:
        """Each smooth factor's mean reversion, a period."""
        places = self.points[:, FIRST_FACTOR + 1 :: 2]
        return np.exp(np.interp(places, np.arange(_RATES), np.log(self.shapes.rates[0])))

    def noises(self, frequencies: FloatArray) -> FloatArray:
        colour = 1 + 2 * self.points[:, [CORRELATION]] * np.cos(frequencies)
        return np.exp(self.points[:, [NOISE]]) * colour

    def signal(self) -> FloatArray:
        """The spectrum of the first fit, without its noise."""
        point = self.points[0]
        by_rate = _between_rows(self.shapes.logs[self.samplings[0]], point[HURST])
        factors = point[FIRST_FACTOR:].reshape(-1, 2)
        return np.sum([np.exp(size + _between_rows(by_rate, rate)) for size, rate in factors], axis=0)


@dataclass(frozen=True)
class Rivals:
    """`known_noise` is the noise's spectral density, or 0 where it is free.

    Each fit takes `products` with a periodogram in each row: the data's, or simulated ones.
    """

    data: Periodogram
    samplings: Sequence[Sampling]
    known_noise: float
    priors: Priors

    @property
    def observed(self) -> FloatArray:
        return np.ascontiguousarray(self.data.products[np.newaxis])

    def fractional(self, products: FloatArray) -> Fits:
        starts = [self._start(products, hurst, [rate]) for hurst, rate in ((2, 0.3), (6, 0.7), (11, 0.9))]
        return self._best(self._fractional_shapes, products, starts)

    def smooth(self, products: FloatArray, factors: int, near: Fits | None = None, tries: int = 3) -> Fits:
        """`near` has as many factors, and is a start; or one fewer, and starts with a new one at `tries` rates."""
        spaced = (np.arange(factors) + 0.8) / (factors + 0.3)
        starts = [self._start(products, 0, spaced.tolist())]
        places = (np.arange(tries) + 0.7) / tries
        if near is None:
            starts += [self._start(products, 0, [place] * factors) for place in places]
        elif near.points.shape[1] == starts[0].shape[1]:
            starts.append(np.broadcast_to(near.points, starts[0].shape))
        else:
            faint = near.points[:, FIRST_FACTOR::2].max(axis=1) - 3
            for place in places:
                rate = np.full(len(faint), place * (_RATES - 1))
                starts.append(np.column_stack([near.points, faint, rate]))
        return self._best(self._smooth_shapes, products, starts)

    @cached_property
    def _smooth_shapes(self) -> Shapes:
        return self._shapes([0.5], [FASTEST_FACTOR])

    @cached_property
    def _fractional_shapes(self) -> Shapes:
        return self._shapes(HURSTS.tolist(), [fastest_reversion(hurst) for hurst in HURSTS])

    @cached_property
    def _step_weights(self) -> FloatArray:
        """From a spectrum to the variance of one-period changes, up to a constant."""
        weights = self.data.counts * (1 - np.cos(self.data.frequencies))
        return weights / weights.sum()

    def _shapes(self, hursts: list[float], fastest: list[float]) -> Shapes:
        frequencies = self.data.frequencies
        slowest = np.log(np.minimum(frequencies[0] / 4, np.array(fastest) / 4))
        rates = np.exp(
            slowest[:, np.newaxis] + np.outer(np.log(fastest) - slowest, np.arange(_RATES) / (_RATES - 1))
        )
        shapes = np.empty((len(self.samplings), len(hursts), _RATES, len(frequencies)))
        for place, sampling in enumerate(self.samplings):
            terms_at = sampling.terms(frequencies, fast_reversion=max(fastest) >= 1)
            for row, hurst in enumerate(hursts):
                terms = terms_at(hurst)[:, np.newaxis]
                numerators, squares = np.split(terms[:-1], 2)
                shapes[place, row] = terms[-1] + np.sum(
                    numerators / (squares + rates[row, :, np.newaxis] ** 2), axis=0
                )
        return Shapes(np.log(shapes / (shapes @ self._step_weights)[..., np.newaxis]), rates)

    def _start(self, products: FloatArray, hurst_place: float, rate_shares: list[float]) -> FloatArray:
        """The noise gets half of the variance of one-period changes, and faster factors more of the rest."""
        size = np.log(products[:, 0] / self.data.counts @ self._step_weights / 2)
        point = [0.0, 0.0, hurst_place]
        for share in rate_shares:
            point += [2 * (share - max(rate_shares)), share * (_RATES - 1)]
        starts = np.tile(point, (len(products), 1))
        starts[:, NOISE] += size
        starts[:, FIRST_FACTOR::2] += size[:, np.newaxis]
        return starts

    def _best(self, shapes: Shapes, products: FloatArray, starts: list[FloatArray]) -> Fits:
        low, high = self._bounds(shapes, factors=(starts[0].shape[1] - FIRST_FACTOR) // 2)
        cosines = 2 * np.cos(self.data.frequencies)
        precision = self.priors.correlation_std**-2
        found = [
            maximise(
                Problem(table, self.data.counts, cosines, low, high, precision), products, np.stack(starts, 1)
            )
            for table in shapes.logs
        ]
        points, heights = (np.array(each) for each in zip(*found, strict=True))
        best, rows = heights.argmax(axis=0), np.arange(len(products))
        return Fits(shapes, points[best, rows], best, heights[best, rows])

    def _bounds(self, shapes: Shapes, factors: int) -> tuple[FloatArray, FloatArray]:
        size = math.log(self.data.products[0] / self.data.counts @ self._step_weights)
        amplitude = (size - _LOG_REACH, size + _LOG_REACH)
        noise = (math.log(self.known_noise),) * 2 if self.known_noise else amplitude
        correlation = (-self.priors.correlation_bound, self.priors.correlation_bound)
        hurst = (0, len(shapes.rates) - 1)
        low, high = zip(noise, correlation, hurst, *[amplitude, (0, _RATES - 1)] * factors, strict=True)
        return np.array(low, float), np.array(high, float)


def _between_rows(table: FloatArray, place: float) -> FloatArray:
    row = int(place)
    above = min(row + 1, len(table) - 1)
    return table[row] + (place - row) * (table[above] - table[row])
