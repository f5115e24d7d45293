"""The spectrum of a fractional Ornstein-Uhlenbeck process that is observed once a period, with noise.

At the frequency w, in radians a period, the spectral density is

    signal g(w) + noise (1 + 2 r cos w),

where r is the correlation of the noise from one period to the next, and g is the signal's shape. Sampling folds
the higher frequencies w_j = |w + 2 pi j|, the aliases of w, onto w. So with d = 2 - 2 cos w,

    g = d sum_j w_j^(-1-2H) / (w_j^2 + k^2)   for averages over each period,
    g =   sum_j w_j^(1-2H)  / (w_j^2 + k^2)   for values at points in time,

where H is the Hurst exponent and k the rate of mean reversion.

An intraday series joins days of m periods across unobserved nights. If a day with its night lasts D periods, the
aliases are w_j = |m w + 2 pi j| / D, each with the weight |sum_(s < m) exp(i s (w_j - w))|^2 / (m D).

Fits try many values of k at each H, so g is computed in two steps. The "terms" hold all that does not depend on k.
They are an array with a column for each frequency and 2 n + 1 rows: the numerators of n aliases, the n squares w_j^2,
and one row for the sum over all further aliases, in which k is neglected. `fill_shape` turns terms and k into g.

A volatility index has another g, with terms of its own, which `index_spectrum` describes. `Sampling.shapes` gives g
in every case.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_strictly
from roughstats.estimators.spectral.index_spectrum import fill_index_shape, index_terms

# The range in which H is fitted. The model degenerates at exactly 0 and 1.
LOWEST_HURST = 0.001
HIGHEST_HURST = 0.999
# "No noise" is fitted as a known noise with this share of the variance of one-period changes, since 0 means unknown.
NEGLIGIBLE_NOISE_SHARE = 1e-10
# The aliases j = -2, ..., 2 are summed one by one, and the others by the Euler-Maclaurin formula.
_ALIASES_EACH_SIDE = 2
_EXPLICIT_ALIASES = 2 * _ALIASES_EACH_SIDE + 1


class Sampling(NamedTuple):
    """How the process is observed.

    `averaged` is true if each value is a mean over its period, and false if it is taken at a point in time. `day` is
    the number of periods in a trading day. After each day, the process moves on unobserved for `night` periods.
    For a volatility index, `window` is the number of periods over which it averages the expected variance. It is 0 for
    any other series.
    """

    averaged: bool
    day: int = 1
    night: float = 0.0
    window: float = 0.0

    def shapes(self, terms: FloatArray, hurst: float, reversions: FloatArray) -> FloatArray:
        """Return the signal's shape g from its `terms` at this H, with a row for each of the mean `reversions`."""
        shapes = np.empty((len(reversions), terms.shape[1]))
        if self.window:
            for reversion, shape in zip(reversions, shapes, strict=True):
                fill_index_shape(terms, hurst, self.window, reversion, shape)
        else:
            _fill_shapes(terms, np.ascontiguousarray(reversions, dtype=float), shapes)
        return shapes

    def terms(
        self, frequencies: FloatArray, *, fast_reversion: bool = False
    ) -> Callable[[float], FloatArray]:
        """Return a function from H to the terms of g at these frequencies, as `shapes` takes them.

        With nights there are many aliases. To save time, k is neglected in those beyond about pi, where a small k
        hardly matters. Set `fast_reversion` to keep k in them too, as is needed for a k of 1 or more.
        Without nights it has no effect.
        """
        if self.window:
            return index_terms(frequencies, self.window)

        terms_without_nights = alias_terms(frequencies, self.averaged)
        if not self.night:
            return terms_without_nights

        aliases, weights = self._aliases_across_nights(frequencies)
        squares = np.square(aliases)
        log_squares = np.log(squares)
        # The aliases are 2 pi / D apart, so about D of them lie within pi of zero.
        rows_with_k = len(aliases) if fast_reversion else math.ceil(self.day + self.night)

        def terms_with_nights(hurst: float) -> FloatArray:
            numerators = weights * np.exp((0.5 - hurst) * log_squares)
            tail = np.sum(numerators[rows_with_k:] / squares[rows_with_k:], axis=0)
            # The aliases beyond those listed are summed as if there were no nights.
            tail += terms_without_nights(hurst)[-1]
            return np.vstack([numerators[:rows_with_k], squares[:rows_with_k], tail])

        return terms_with_nights

    def _aliases_across_nights(self, frequencies: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the signed aliases w_j of a series with nights, and their weights (see the module's docstring).

        Both have a column for each frequency, and a row for each alias, those nearest to zero first. They reach as
        far as the explicit aliases of a series without nights do.
        """
        cycle = self.day + self.night  # D, in periods
        each_side = math.ceil(_EXPLICIT_ALIASES * cycle / 2)
        nearest_first = np.array(sorted(range(-each_side, each_side), key=abs))[:, np.newaxis]
        # Taking the whole turns out of m w makes j = 0 the alias nearest to zero.
        turns_a_day = self.day * frequencies / (2 * np.pi)
        aliases = 2 * np.pi * (turns_a_day - turns_a_day.round() + nearest_first) / cycle
        aliases[0] = np.where(aliases[0] == 0, 1e-9, aliases[0])  # the caller takes their logs

        # The geometric sum in the weight is a ratio of sines. The tiny offset avoids 0 / 0.
        half_gaps = (aliases - frequencies) / 2 + 1e-12
        weights = np.square(np.sin(self.day * half_gaps) / np.sin(half_gaps)) / (self.day * cycle)
        if self.averaged:
            # This is the squared gain of a mean over one period.
            weights *= np.square(np.sinc(aliases / (2 * np.pi)))
        return aliases, weights


class Spectrum(NamedTuple):
    """The parameters of a fitted spectrum, with methods that evaluate it at frequencies in radians a period.

    `hurst`, `reversion` and `correlation` are H, k and r of the module's formula, and `signal` and `noise` are the
    multipliers of its two parts. `noise_share` is the noise's share of the variance of one-period changes.
    """

    sampling: Sampling
    hurst: float
    reversion: float
    signal: float
    noise: float
    correlation: float
    noise_share: float

    def of_signal(self, frequencies: FloatArray) -> FloatArray:
        """Return the spectral density of the process without its noise."""
        terms = self.sampling.terms(frequencies)(self.hurst)
        shapes = self.sampling.shapes(terms, self.hurst, np.array([self.reversion], dtype=float))
        return self.signal * shapes[0]

    def of_noise(self, frequencies: FloatArray) -> FloatArray:
        """Return the spectral density of the measurement noise."""
        return self.noise * (1 + 2 * self.correlation * np.cos(frequencies))

    def of_series(self, frequencies: FloatArray) -> FloatArray:
        """Return the spectral density of the observed series, which is signal plus noise."""
        return self.of_signal(frequencies) + self.of_noise(frequencies)

    def of_steps(self, frequencies: FloatArray) -> FloatArray:
        """Return the spectral density of the series' one-period changes."""
        return 4 * np.sin(frequencies / 2) ** 2 * self.of_series(frequencies)

    @property
    def vol_of_vol(self) -> float:
        """The multiplier of the fractional Brownian motion that drives the process, with time in periods."""
        signal_of_standard_motion = (
            math.gamma(2 * self.hurst + 1) * math.sin(math.pi * self.hurst) / (2 * math.pi)
        )
        return math.sqrt(self.signal / signal_of_standard_motion)

    @property
    def is_exact(self) -> bool:
        """Whether the spectrum stands for a series without noise. Its noise is then tiny, but never quite 0."""
        return self.noise_share < 100 * NEGLIGIBLE_NOISE_SHARE

    def as_reported(self) -> "Spectrum":
        """Return the parameters as a user sees them, with zeros for the noise of a series that has none."""
        if self.is_exact:
            return self._replace(noise=0.0, correlation=0.0, noise_share=0.0)
        return self

    @property
    def noise_std(self) -> float:
        """The standard deviation of the measurement noise."""
        return math.sqrt(2 * math.pi * self.noise)


@compiled_strictly
def fastest_reversion(hurst: float) -> float:
    """Return the upper bound on k: 0.25 a period up to H = 1/2, falling geometrically to 0.005 at H = 1.

    Fast mean reversion flattens the spectrum by a factor w^2, so without a bound H + 1 would mimic H.
    """
    return 0.25 * 0.02 ** max(2 * hurst - 1, 0.0)


def alias_terms(frequencies: FloatArray, averaged: bool) -> Callable[[float], FloatArray]:
    """Return a function from H to the terms of g, for a series without nights.

    The terms are rows of numerators, rows of w_j^2, and a row for the sum's tail, with a column for each of the
    `frequencies`. `averaged` says whether each value is a mean over its period. Whatever does not depend on H is
    computed here, once.
    """
    orders = np.arange(-_ALIASES_EACH_SIDE, _ALIASES_EACH_SIDE + 1)[:, np.newaxis]
    aliases = np.abs(frequencies + 2 * np.pi * orders)
    squares = np.square(aliases)
    # Each side's tail is replaced by an integral, which starts halfway from the last explicit alias to the next.
    tail_starts = np.pi * _EXPLICIT_ALIASES + np.outer([-1, 1], frequencies)
    logs = np.log(np.vstack([aliases, tail_starts]))

    window = 4 * np.sin(frequencies / 2) ** 2 if averaged else np.ones(len(frequencies))  # d, for averages

    def terms(hurst: float) -> FloatArray:
        """Return the rows of numerators, the rows of w_j^2 and the row of the tail, at this H."""
        exponent = 2 * hurst + (3.0 if averaged else 1.0)  # without k, each alias adds window x w_j^-exponent
        rows = np.empty((2 * _EXPLICIT_ALIASES + 1, len(frequencies)))
        _fill_terms(np.exp(-exponent * logs), exponent, window, squares, tail_starts, rows)
        return rows

    return terms


@compiled_strictly
def _fill_terms(
    powers: FloatArray,
    exponent: float,
    window: FloatArray,
    squares: FloatArray,
    tail_starts: FloatArray,
    rows: FloatArray,
) -> None:
    """Write the terms of g into `rows`, for a series without nights. Every array has a column for each frequency.

    `squares` has a row of w_j^2 for each explicit alias, and `tail_starts` has a row for each side. `powers` holds the
    aliases and then the tails' starts, raised to the power -`exponent`. `window` is d for averages, and otherwise 1.
    """
    for alias in range(_EXPLICIT_ALIASES):
        for column in range(len(window)):
            rows[alias, column] = window[column] * squares[alias, column] * powers[alias, column]
            rows[_EXPLICIT_ALIASES + alias, column] = squares[alias, column]

    # Each side's tail is given by the first two terms of the Euler-Maclaurin formula.
    integral_factor = 1 / (2 * math.pi * (exponent - 1))
    correction_factor = math.pi * exponent / 12
    for column in range(len(window)):
        tail = 0.0
        for side in range(2):
            start = tail_starts[side, column]
            tail += powers[_EXPLICIT_ALIASES + side, column] * (
                integral_factor * start - correction_factor / start
            )
        rows[2 * _EXPLICIT_ALIASES, column] = window[column] * tail


@compiled_strictly
def _fill_shapes(terms: FloatArray, reversions: FloatArray, shapes: FloatArray) -> None:
    """Write the signal's shape g at each of the mean `reversions` into a row of `shapes`."""
    for row in range(len(reversions)):
        fill_shape(terms, reversions[row], shapes[row])


@compiled_strictly
def fill_shape(terms: FloatArray, reversion: float, shape: FloatArray) -> None:
    """Write the signal's shape g at the mean reversion k = `reversion` into `shape`, with a value for each frequency.

    `terms` has the shape (2 n + 1, frequencies): the numerators of n aliases, their n squares w_j^2, and the tail.
    """
    alias_count = len(terms) // 2
    for column in range(len(shape)):
        shape[column] = terms[2 * alias_count, column]
    for row in range(alias_count):
        for column in range(len(shape)):
            shape[column] += terms[row, column] / (terms[alias_count + row, column] + reversion * reversion)
