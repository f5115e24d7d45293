"""What the fitted spectrum leaves unexplained."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import lagged_sums
from roughstats.estimators.spectral.spectrum import Spectrum

_SHORT_LAGS, _LONGEST_LAG = 20, 300  # a moving window of a year leaves its mark at lag 252
_FITTED = 2.5  # H and the noise's size, and in part r; k acts on longer lags
_LEVEL_SPAN = 10
# Earnings dates and holidays give stocks a correlation of up to 0.1 at a lag of a year, and 0.2 in weekly data.
_STRONGEST_CALENDAR_ECHO = 0.25


class Misfit(NamedTuple):
    """The p-value of there being no autocorrelation left, and the lag that has the most."""

    p_value: float
    lag: int


@dataclass(frozen=True)
class Residuals:
    """A series' changes, filtered to white noise of unit variance if the spectrum is right."""

    values: FloatArray

    @classmethod
    def of(cls, series: FloatArray, spectrum: Spectrum, knots: FloatArray) -> "Residuals":
        """Filter by the fractional model's spectrum, interpolated between the frequencies `knots`."""
        return cls.under(series, spectrum.of_series(knots), knots)

    @classmethod
    def under(cls, series: FloatArray, densities: FloatArray, knots: FloatArray) -> "Residuals":
        """Filter by any spectrum, given as its `densities` at the frequencies `knots`."""
        steps = np.diff(series)
        frequencies = 2 * np.pi * fft.rfftfreq(len(steps))[1:]
        logs = np.interp(np.log(frequencies), np.log(knots), np.log(densities))
        scales = 2 * np.sin(frequencies / 2) * np.exp(logs / 2)
        transform, jump = fft.rfft(steps)[1:] / scales, (1 + np.exp(1j * frequencies)) / scales
        transform -= jump * np.sum((jump.conj() * transform).real) / np.sum(np.abs(jump) ** 2)
        values = fft.irfft(np.append(0, transform), len(steps))
        return cls(values / values.std())

    @property
    def clustering(self) -> float:
        """How many times the Gaussian variance the autocorrelations have, because large shocks come together.

        The first two lags are left out, since the filter spreads each shock over its neighbours.
        """
        return float(np.mean(self._products_of_squares[2:_SHORT_LAGS]))

    @cached_property
    def _products_of_squares(self) -> FloatArray:
        return self._mean_products(np.square(self.values))

    def _mean_products(self, values: FloatArray) -> FloatArray:
        lags = min(_LONGEST_LAG, len(values) // 4)
        return lagged_sums(values, lags)[1:] / (len(values) - np.arange(1, lags + 1))

    def goodness_of_fit(self, day: int = 1, *, allow_calendar: bool = False) -> Misfit:
        """Test whether any autocorrelation is left.

        It joins Ljung and Box's test at short lags to a test of the largest autocorrelation at long ones. Each
        lag has its own variance, so that clustered shocks alone do not reject. Where a `day` has several
        periods, lags of whole days count as typical: removing the time of day leaves a correlation at them.
        With `allow_calendar`, so do weak positive correlations at long lags, which a yearly calendar leaves.
        """
        products = self._mean_products(self.values)
        pairs = len(self.values) - np.arange(1, len(products) + 1)
        squares = pairs * np.square(products) / np.maximum(self._products_of_squares, 1e-12)
        if day > 1:
            squares[day - 1 :: day] = 1.0
        if allow_calendar:
            is_echo = (products > 0) & (products < _STRONGEST_CALENDAR_ECHO)
            is_echo[:_SHORT_LAGS] = False
            squares[is_echo] = np.minimum(squares[is_echo], 1.0)
        short, long = squares[:_SHORT_LAGS], squares[_SHORT_LAGS:]
        p_value = float(chdtrc(len(short) - _FITTED, short.sum()))
        if len(long):
            p_value = _least_of(2, min(p_value, _least_of(len(long), float(chdtrc(1, long.max())))))
        # A calendar pattern is about as strong at every multiple of its period, and the period is the telling one.
        worst = int(squares.argmax()) + 1
        divisors = (
            lag for lag in range(1, worst) if worst % lag == 0 and squares[lag - 1] > squares.max() / 2
        )
        return Misfit(p_value, next(divisors, worst))

    def calming(self, series: FloatArray) -> float:
        """The correlation between how low the series has been, and the size of its next shock."""
        sums = np.cumsum(series)
        levels = (sums[_LEVEL_SPAN:] - sums[:-_LEVEL_SPAN])[:-3]
        sizes = np.abs(self.values[_LEVEL_SPAN + 2 :])
        return float(-np.corrcoef(levels, sizes)[0, 1]) if np.ptp(levels) and np.ptp(sizes) else 0.0


def _least_of(tests: int, p_value: float) -> float:
    """Sidak's correction."""
    return float(-np.expm1(tests * np.log1p(-min(p_value, 1 - 1e-16))))
