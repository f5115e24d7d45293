"""The fractional model and its rivals, fitted to one periodogram on equal terms.

The fractional model is one fractional Ornstein-Uhlenbeck process, with a Hurst exponent H and a mean reversion k. A
smooth factor is an ordinary Ornstein-Uhlenbeck process, which is the case H = 1/2. The multifractal and the long-memory
model have H = 0 and H < 0, and for them k is 1 over the integral scale (see `long_memory`). All models have the same
measurement noise and averaging, and the same choice of how far volatility moves overnight (the "samplings").

A factor's spectral shape g(H, k) is tabulated, and `maximum` searches over "points" of the form

    (log noise, the noise's correlation, index of H, log amplitude 1, index of k 1, log amplitude 2, index of k 2, ...)

in which the indices are fractional positions in that table. `NOISE`, `CORRELATION`, `HURST` and `FIRST_FACTOR` are the
places of the first four entries. A periodogram is summed over bins of frequencies, with `counts` frequencies in each.
The first of the three rows of its `products` is the periodogram itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.estimators.spectral.long_memory import END_OF_RIPPLES, long_memory_shapes
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.maximum import (
    CORRELATION,
    FIRST_FACTOR,
    HURST,
    NOISE,
    LikelihoodProblem,
    maximise,
)
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, Sampling, fastest_reversion

FASTEST_FACTOR = 2.0  # a rate of reversion a period; a faster factor cannot be distinguished from the noise
_TABLE_HURSTS = np.clip(np.arange(21) / 20, LOWEST_HURST, HIGHEST_HURST)
_TABLE_RATES = 48
_LOG_AMPLITUDE_RANGE = 30.0  # log amplitudes stay this near to the data's, so that nothing overflows
# The fractional model's starts: the index of H (for H = 0.1, 0.3 and 0.55), and k's position from 0 to 1 in its range.
_FRACTIONAL_STARTS = ((2, 0.3), (6, 0.7), (11, 0.9))
_LONG_MEMORY_HURSTS = np.arange(-9, 1) / 20  # from -0.45, which is nearly white noise, to 0
_SHORTEST_INTEGRAL_SCALE = 6.0  # in periods; the spectrum then levels off as at the fastest mean reversion
# The starts of the multifractal model, as positions of k, and those of long memory, as for the fractional model.
_MULTIFRACTAL_STARTS = (0.1, 0.45, 0.8)
_LONG_MEMORY_STARTS = ((7, 0.1), (4, 0.4))
_NEW_FACTOR_LOG_GAP = 3  # an added factor starts this far below the strongest one, in log amplitude


class ShapeTable(NamedTuple):
    """The table of a factor's spectral shape g.

    `logs` is log g by sampling, H, k and bin. Each shape is scaled to a mean of 1, with the bins weighted as in the
    variance of a one-period change. `rates` has the table's values of k, with a row for each H.
    """

    logs: FloatArray
    rates: FloatArray


class SpectralFits(NamedTuple):
    """One model's best fits to one or more periodograms.

    For each periodogram there is a row of `points` with its parameters, an entry of `samplings` with the index of the
    sampling that fits best, and an entry of `log_likelihoods`. The points' indices refer to the table `shapes`.
    The log likelihoods omit constants, and include the log prior of the noise's correlation.
    """

    shapes: ShapeTable
    points: FloatArray
    samplings: IntArray
    log_likelihoods: FloatArray

    @property
    def rates(self) -> FloatArray:
        """Each factor's rate of mean reversion a period, with a row for each periodogram. For smooth fits only."""
        indices = self.points[:, FIRST_FACTOR + 1 :: 2]
        return np.exp(np.interp(indices, np.arange(_TABLE_RATES), np.log(self.shapes.rates[0])))

    def noises(self, frequencies: FloatArray) -> FloatArray:
        """Return the noise's spectral density at these frequencies, with a row for each periodogram."""
        shape = 1 + 2 * self.points[:, [CORRELATION]] * np.cos(frequencies)
        return np.exp(self.points[:, [NOISE]]) * shape

    def signal(self) -> FloatArray:
        """Return the first fit's spectral density in each bin, without its noise: the sum over its factors."""
        point = self.points[0]
        logs_by_rate = _interpolated_row(self.shapes.logs[self.samplings[0]], point[HURST])
        densities = []
        for log_amplitude, rate_index in point[FIRST_FACTOR:].reshape(-1, 2):
            densities.append(np.exp(log_amplitude + _interpolated_row(logs_by_rate, rate_index)))
        return np.sum(densities, axis=0)

    def spectrum(self, frequencies: FloatArray) -> FloatArray:
        """Return the first fit's spectral density with its noise, in the bins that have these frequencies."""
        return np.asarray(self.signal() + self.noises(frequencies)[0])


@dataclass(frozen=True)
class SpectralFitter:
    """Fits the fractional model, or a rival, to the periodogram `data` or to simulated ones with the same bins.

    Every fit tries each of the `samplings` and keeps the best. `known_noise` is the noise's spectral density, or 0 if
    it is to be estimated. Of the `priors`, only that of the noise's correlation is used.

    The methods' argument `products` has the shape (periodograms, 3, bins), and stacks the `Periodogram.products` that
    are to be fitted.
    """

    data: Periodogram
    samplings: Sequence[Sampling]
    known_noise: float
    priors: Priors

    @property
    def observed(self) -> FloatArray:
        """The data's own periodogram, as a stack of one."""
        return np.ascontiguousarray(self.data.products[np.newaxis])

    def fractional(self, products: FloatArray) -> SpectralFits:
        """Return the fractional model's best fit to each periodogram."""
        starts = [
            self._starting_points(products, hurst_index, rate_positions=[position])
            for hurst_index, position in _FRACTIONAL_STARTS
        ]
        return self._best_fits(self._fractional_shapes, products, starts)

    def multifractal(self, products: FloatArray) -> SpectralFits:
        """Return the multifractal model's best fit to each periodogram."""
        starts = [
            self._starting_points(products, hurst_index=0, rate_positions=[position])
            for position in _MULTIFRACTAL_STARTS
        ]
        # Its table is the last row of long memory's, at H = 0.
        logs, rates = self._long_memory_shapes
        return self._best_fits(ShapeTable(np.ascontiguousarray(logs[:, -1:]), rates[-1:]), products, starts)

    def long_memory(self, products: FloatArray) -> SpectralFits:
        """Return the best fit with an H of 0 or less to each periodogram. One search starts from the multifractal's."""
        at_zero = self.multifractal(products).points
        at_zero[:, HURST] = len(_LONG_MEMORY_HURSTS) - 1
        starts = [at_zero]
        for hurst_index, position in _LONG_MEMORY_STARTS:
            starts.append(self._starting_points(products, hurst_index, rate_positions=[position]))
        return self._best_fits(self._long_memory_shapes, products, starts)

    def smooth(
        self, products: FloatArray, factors: int, near: SpectralFits | None = None, tries: int = 3
    ) -> SpectralFits:
        """Return the best fit of this number of smooth `factors` to each periodogram.

        One search always starts with the factors' rates spread over their range. Further starts depend on `near`, an
        earlier smooth fit:

        - If it is None, all factors start together, at each of `tries` different rates.
        - If it has as many factors, it is itself a start. It may be a single fit, which all periodograms then share.
        - Otherwise it must be a fit to these periodograms with one factor fewer. It gets a weak new factor, at each of
          `tries` different rates.
        """
        # A position runs from 0 for the slowest rate to 1 for the fastest, and the offsets keep every start inside that
        # range. The smooth factors' table has only one H, at the index 0.
        spread_positions = (np.arange(factors) + 0.8) / (factors + 0.3)
        spread_start = self._starting_points(
            products, hurst_index=0, rate_positions=spread_positions.tolist()
        )
        starts = [spread_start]
        positions = (np.arange(tries) + 0.7) / tries
        if near is None:
            for position in positions:
                starts.append(
                    self._starting_points(
                        products, hurst_index=0, rate_positions=[position for _ in range(factors)]
                    )
                )
        elif near.points.shape[1] == spread_start.shape[1]:
            starts.append(np.broadcast_to(near.points, spread_start.shape))
        else:
            log_amplitudes = near.points[:, FIRST_FACTOR::2].max(axis=1) - _NEW_FACTOR_LOG_GAP
            for position in positions:
                rate_indices = np.full(len(log_amplitudes), position * (_TABLE_RATES - 1))
                starts.append(np.column_stack([near.points, log_amplitudes, rate_indices]))
        return self._best_fits(self._smooth_shapes, products, starts)

    @cached_property
    def _smooth_shapes(self) -> ShapeTable:
        """The table for smooth factors, whose only H is 1/2."""
        return self._shape_table(hursts=[0.5], fastest=[FASTEST_FACTOR])

    @cached_property
    def _fractional_shapes(self) -> ShapeTable:
        """The table for the fractional model, in which the bound on k depends on H."""
        fastest = [fastest_reversion(hurst) for hurst in _TABLE_HURSTS]
        return self._shape_table(_TABLE_HURSTS.tolist(), fastest)

    @cached_property
    def _long_memory_shapes(self) -> ShapeTable:
        """The table for H of 0 or less. Its longest integral scale leaves a pure power law in every bin."""
        frequencies = self.data.frequencies
        integral_scales = np.geomspace(
            END_OF_RIPPLES / frequencies[0], _SHORTEST_INTEGRAL_SCALE, _TABLE_RATES
        )
        shapes = np.empty((len(self.samplings), len(_LONG_MEMORY_HURSTS), _TABLE_RATES, len(frequencies)))
        for sampling_index, sampling in enumerate(self.samplings):
            for row, hurst in enumerate(_LONG_MEMORY_HURSTS.tolist()):
                shapes[sampling_index, row] = long_memory_shapes(
                    sampling, frequencies, hurst, integral_scales
                )
        return self._scaled_table(shapes, rates=np.tile(1 / integral_scales, (len(_LONG_MEMORY_HURSTS), 1)))

    @cached_property
    def _step_weights(self) -> FloatArray:
        """The bins' weights that turn a spectrum into the variance of one-period changes, scaled to sum to 1."""
        weights = self.data.counts * (1 - np.cos(self.data.frequencies))
        return weights / weights.sum()

    def _shape_table(self, hursts: list[float], fastest: list[float]) -> ShapeTable:
        """Return the table of log g for each sampling, each of the `hursts`, and a geometric grid of k at each.

        `fastest` has the highest k for each H. The lowest is a quarter of the lowest frequency, or a quarter of the
        highest k if that is less.
        """
        frequencies = self.data.frequencies
        log_slowest = np.log(np.minimum(frequencies[0] / 4, np.array(fastest) / 4))
        positions = np.arange(_TABLE_RATES) / (_TABLE_RATES - 1)
        rates = np.exp(log_slowest[:, np.newaxis] + np.outer(np.log(fastest) - log_slowest, positions))

        # For a series with nights, `fast_reversion` keeps k in more of the aliases, where it is otherwise neglected to
        # save time.
        shapes = np.empty((len(self.samplings), len(hursts), _TABLE_RATES, len(frequencies)))
        for sampling_index, sampling in enumerate(self.samplings):
            terms_at = sampling.terms(frequencies, fast_reversion=max(fastest) >= 1)
            for row, hurst in enumerate(hursts):
                shapes[sampling_index, row] = sampling.shapes(terms_at(hurst), hurst, rates[row])
        return self._scaled_table(shapes, rates)

    def _scaled_table(self, shapes: FloatArray, rates: FloatArray) -> ShapeTable:
        """Return the table of these shapes g, which are by sampling, H, k and bin, each scaled to a mean of 1."""
        means = shapes @ self._step_weights
        return ShapeTable(np.log(shapes / means[..., np.newaxis]), rates)

    def _starting_points(
        self, products: FloatArray, hurst_index: float, rate_positions: list[float]
    ) -> FloatArray:
        """Return a starting point for each periodogram, with a factor for each of the `rate_positions`.

        A position runs from 0 for the table's slowest k to 1 for its fastest. `hurst_index` is H's index in the table.
        The noise and the fastest factor each get half the variance of the series' one-period changes, and slower
        factors get less.
        """
        # Build the point with log amplitudes relative to that half, which differs between the periodograms.
        point = [0.0, 0.0, hurst_index]
        for position in rate_positions:
            relative_log_amplitude = 2 * (position - max(rate_positions))  # from 0 for the fastest down to -2
            point += [relative_log_amplitude, position * (_TABLE_RATES - 1)]
        log_half_variances = np.log(products[:, 0] / self.data.counts @ self._step_weights / 2)
        starts = np.tile(point, (len(products), 1))
        starts[:, NOISE] += log_half_variances
        starts[:, FIRST_FACTOR::2] += log_half_variances[:, np.newaxis]
        return starts

    def _best_fits(self, shapes: ShapeTable, products: FloatArray, starts: list[FloatArray]) -> SpectralFits:
        """Return the best fit to each periodogram, over all samplings and all `starts`.

        Each start has a point for each periodogram. The length of the points sets the number of factors.
        """
        factors = (starts[0].shape[1] - FIRST_FACTOR) // 2
        low, high = self._bounds(shapes, factors)
        cosines = 2 * np.cos(self.data.frequencies)  # the noise's shape is 1 + correlation x cosines
        precision = self.priors.correlation_std**-2  # of the normal prior of the noise's correlation

        points_by_sampling = []
        likelihoods_by_sampling = []
        for table in shapes.logs:  # one for each sampling
            problem = LikelihoodProblem(table, self.data.counts, cosines, low, high, precision)
            # This searches from every start, and returns each periodogram's best result.
            points, log_likelihoods = maximise(problem, products, np.stack(starts, axis=1))
            points_by_sampling.append(points)
            likelihoods_by_sampling.append(log_likelihoods)

        all_points = np.array(points_by_sampling)
        all_likelihoods = np.array(likelihoods_by_sampling)
        best = all_likelihoods.argmax(axis=0)
        periodograms = np.arange(len(products))
        return SpectralFits(shapes, all_points[best, periodograms], best, all_likelihoods[best, periodograms])

    def _bounds(self, shapes: ShapeTable, factors: int) -> tuple[FloatArray, FloatArray]:
        """Return the lower and the upper bounds of a point with this number of factors.

        The indices stay inside the table `shapes`. Log amplitudes stay within a wide range around that of the observed
        data, even in fits to simulated ones. A known noise is held fixed by giving it equal bounds.
        """
        log_variance = math.log(self.data.products[0] / self.data.counts @ self._step_weights)
        amplitude_bounds = (log_variance - _LOG_AMPLITUDE_RANGE, log_variance + _LOG_AMPLITUDE_RANGE)
        noise_bounds = amplitude_bounds
        if self.known_noise:
            noise_bounds = (math.log(self.known_noise), math.log(self.known_noise))
        correlation_bounds = (-self.priors.correlation_bound, self.priors.correlation_bound)
        hurst_bounds = (0, len(shapes.rates) - 1)
        rate_bounds = (0, _TABLE_RATES - 1)

        bounds = [noise_bounds, correlation_bounds, hurst_bounds]
        for _ in range(factors):
            bounds += [amplitude_bounds, rate_bounds]
        low, high = zip(*bounds, strict=True)
        return np.array(low, float), np.array(high, float)


def long_memory_hurst(fits: SpectralFits) -> float:
    """Return the H of the first of these fits, which must come from `SpectralFitter.long_memory`."""
    return float(_interpolated_row(_LONG_MEMORY_HURSTS, fits.points[0, HURST]))


def _interpolated_row(table: FloatArray, index: float) -> FloatArray:
    """Return the row of `table` at a fractional `index`, by linear interpolation between its neighbours."""
    below = int(index)
    above = min(below + 1, len(table) - 1)
    return table[below] + (index - below) * (table[above] - table[below])
