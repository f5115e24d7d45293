"""The residuals of a spectral fit, and the diagnostics that are computed from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import lagged_sums
from roughstats.estimators.spectral.spectrum import Spectrum

_SHORT_LAGS = 20  # these are tested together, and the longer ones by their largest autocorrelation
_LONGEST_LAG = 300  # a moving window of a year leaves its mark at lag 252
# The degrees of freedom that fitting takes from the short lags: one each for H and the noise's size, and a half for
# the noise's correlation, which its prior restrains. Mean reversion acts on longer lags.
_FITTED_DEGREES = 2.5
_LEVEL_SPAN = 10  # the number of periods whose mean is the series' recent level
# Earnings dates and holidays give stocks a correlation of up to 0.1 at a lag of a year, and 0.2 in weekly data.
_STRONGEST_CALENDAR_CORRELATION = 0.25


class Misfit(NamedTuple):
    """The p-value of the hypothesis that residuals have no autocorrelation, and the lag that speaks most against it."""

    p_value: float
    lag: int


@dataclass(frozen=True)
class Residuals:
    """A series' one-period changes, filtered so that they are white noise if the fitted spectrum is right.

    The `values` have a mean of 0 and a variance of 1.
    """

    values: FloatArray

    @classmethod
    def of(cls, series: FloatArray, spectrum: Spectrum, knots: FloatArray) -> "Residuals":
        """Return the residuals under a fitted `spectrum` of signal plus noise, evaluated at the frequencies `knots`."""
        return cls.under(series, spectrum.of_series(knots), knots)

    @classmethod
    def under(cls, series: FloatArray, densities: FloatArray, knots: FloatArray) -> "Residuals":
        """Return the residuals under any spectrum of the series, given as its `densities` at the frequencies `knots`.

        The Fourier transform of the series' changes is divided by the root of their spectrum, and transformed back.
        The `knots` must be increasing, and are in radians a period. There is one residual for each change.
        """
        # Interpolate the spectrum in logs. Differencing multiplies its root by 2 sin(w / 2).
        steps = np.diff(series)
        frequencies = 2 * np.pi * fft.rfftfreq(len(steps))[1:]
        log_densities = np.interp(np.log(frequencies), np.log(knots), np.log(densities))
        amplitudes = 2 * np.sin(frequencies / 2) * np.exp(log_densities / 2)
        whitened = fft.rfft(steps)[1:] / amplitudes

        # The transform joins the series' end to its start. Remove the jump there by least squares, as the fit does.
        # The regressor is equal spikes in the first and the last change, whose transform is 1 + exp(i w).
        jump = (1 + np.exp(1j * frequencies)) / amplitudes
        whitened -= jump * np.sum((jump.conj() * whitened).real) / np.sum(np.abs(jump) ** 2)

        values = fft.irfft(np.append(0, whitened), len(steps))  # the 0 at frequency zero gives a mean of 0
        return cls(values / values.std())

    @property
    def clustering(self) -> float:
        """The factor by which clustered shocks inflate the variance of the residuals' autocorrelations.

        It is the mean of e(t)^2 e(t + k)^2 over the short lags k, which is 1 for independent residuals e. The first two
        lags are left out, since the filter spreads each shock over its neighbours.
        """
        return float(np.mean(self._products_of_squares[2:_SHORT_LAGS]))

    @cached_property
    def _correlations(self) -> FloatArray:
        """The autocorrelation at each lag from 1."""
        return _mean_lagged_products(self.values)

    @cached_property
    def _products_of_squares(self) -> FloatArray:
        """The mean of e(t)^2 e(t + k)^2 for each lag k from 1, which is the variance of the product e(t) e(t + k)."""
        return _mean_lagged_products(np.square(self.values))

    def goodness_of_fit(self, day: int = 1, *, allow_calendar: bool = False) -> Misfit:
        """Test whether any autocorrelation is left in the residuals, and return the p-value and the worst lag.

        Ljung and Box's test at the short lags is combined with a test of the largest autocorrelation at the long ones.
        Each lag has its own variance, so that clustered shocks alone do not reject.

        `day` is the number of periods in a day. If there are several, lags of whole days are not held against the
        model, because removing the time-of-day pattern leaves a correlation at them. With `allow_calendar`, neither are
        weak positive correlations at long lags, which a yearly calendar leaves.
        """
        # Each lag's statistic is chi-squared with one degree of freedom. One that is excused gets at most its mean, 1.
        correlations = self._correlations
        pairs = len(self.values) - np.arange(1, len(correlations) + 1)
        statistics = pairs * np.square(correlations) / np.maximum(self._products_of_squares, 1e-12)
        if day > 1:
            statistics[day - 1 :: day] = 1.0
        if allow_calendar:
            is_calendar = (correlations > 0) & (correlations < _STRONGEST_CALENDAR_CORRELATION)
            is_calendar[:_SHORT_LAGS] = False
            statistics[is_calendar] = np.minimum(statistics[is_calendar], 1.0)

        # `chdtrc` is the chi-squared upper tail, given the degrees of freedom and the statistic.
        short = statistics[:_SHORT_LAGS]
        long = statistics[_SHORT_LAGS:]
        p_value = float(chdtrc(len(short) - _FITTED_DEGREES, short.sum()))
        if len(long):
            long_p_value = _sidak(float(chdtrc(1, long.max())), tests=len(long))
            p_value = _sidak(min(p_value, long_p_value), tests=2)
        return Misfit(p_value, _worst_lag(statistics))

    def low_level_correlation(self, series: FloatArray) -> float:
        """Return the correlation between how low the `series` has recently been and the size of its next residual.

        `series` is the one that these residuals come from. The result is positive if it moves more when it is low, as
        the logarithm of Heston's variance does. It is 0 if either quantity is constant.
        """
        cumulative = np.cumsum(series)
        moving_sums = cumulative[_LEVEL_SPAN:] - cumulative[:-_LEVEL_SPAN]
        # Pair each sum with the residual of the change that starts two periods after the sum's last value. The last
        # three sums have no such change.
        levels = moving_sums[:-3]
        sizes = np.abs(self.values[_LEVEL_SPAN + 2 :])
        if not np.ptp(levels) or not np.ptp(sizes):
            return 0.0
        return float(-np.corrcoef(levels, sizes)[0, 1])


def _mean_lagged_products(values: FloatArray) -> FloatArray:
    """Return the mean of values[t] values[t + k] for each lag k from 1, up to at most a quarter of their length."""
    lags = min(_LONGEST_LAG, len(values) // 4)
    return lagged_sums(values, lags)[1:] / (len(values) - np.arange(1, lags + 1))


def _worst_lag(statistics: FloatArray) -> int:
    """Return the lag to report, from a test statistic for each lag from 1.

    That is the lag with the largest statistic, unless one of its divisors has over half as much. A calendar pattern is
    about as strong at every multiple of its period, and it is the period that identifies the pattern.
    """
    worst = int(statistics.argmax()) + 1
    for lag in range(1, worst):
        if worst % lag == 0 and statistics[lag - 1] > statistics.max() / 2:
            return lag
    return worst


def _sidak(least_p_value: float, tests: int) -> float:
    """Return the chance that the least p-value of so many independent tests is this small (Sidak's correction)."""
    return float(-np.expm1(tests * np.log1p(-min(least_p_value, 1 - 1e-16))))
