"""The fractional model with measurement noise, fitted by Whittle's likelihood to a series on one scale.

A scale is a transformation of the data, such as log volatility, volatility or variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.sample import REGULAR_PATTERN, PreparedSeries
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.periodogram import Periodogram, periodogram
from roughstats.estimators.spectral.posterior import PRIORS, Posterior, posterior
from roughstats.estimators.spectral.profile import Profile, profile_likelihood
from roughstats.estimators.spectral.residuals import Residuals
from roughstats.estimators.spectral.rivals import SpectralFitter
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum

_WHITE_CORRELATION_STD = 1e-3  # a prior with this standard deviation holds the noise's correlation at 0
_LEAST_CYCLE_RATIO = 1.1  # a market has no night if 24 hours are less than this many trading days
_NEGLIGIBLE_POWER = 1e-20  # relative to the mean square change; a periodogram below it is only rounding error


@dataclass(frozen=True)
class Setting:
    """The assumptions that every model of one series shares.

    `samplings` are the ways in which the series may have been observed, which differ in how far volatility moves
    overnight. `known_noise` is the noise's spectral density, or 0 if it is to be estimated. `priors` are those of the
    parameters other than H. If `white` is true, the noise is uncorrelated, and H gets a profile likelihood in place
    of a posterior. A posterior's likelihood is raised to the power `weight`.
    """

    samplings: Sequence[Sampling]
    known_noise: float = 0.0
    priors: Priors = PRIORS
    white: bool = False
    weight: float = 1.0

    @classmethod
    def of_index(cls, window: float, priors: Priors, white: bool, weight: float) -> "Setting":
        """Return the setting for a volatility index with this `window`, in periods.

        H always gets a posterior. `white` only holds the noise's correlation at 0.
        """
        if white:
            priors = priors._replace(correlation_std=_WHITE_CORRELATION_STD)
        return cls([Sampling(averaged=False, window=window)], priors=priors, weight=weight)

    @classmethod
    def with_white_noise(cls, averaged: bool) -> "Setting":
        """Return the setting for white noise and no nights. `averaged` says whether values are means over periods."""
        return cls([Sampling(averaged)], priors=Priors(correlation_std=_WHITE_CORRELATION_STD), white=True)


@dataclass(frozen=True)
class ScaleFit:
    """The fractional model's fit to a series on one scale.

    `values` is the series, `setting` the assumptions of the fit, and `periodogram` the series' periodogram.
    `evidence` is the posterior of H or, with white noise, its profile likelihood. `residuals` are the series'
    whitened changes.

    The likelihood was raised to the power `weight`. That is below 1 if large shocks come in clusters, because such
    data hold less information than Gaussian ones.
    """

    values: FloatArray
    setting: Setting
    periodogram: Periodogram
    evidence: Posterior | Profile
    residuals: Residuals
    weight: float = 1.0

    @property
    def spectrum(self) -> Spectrum:
        """The estimated parameters."""
        return self.evidence.spectrum

    def fitter(self) -> SpectralFitter:
        """Return an object that fits this and other models by maximum likelihood, under the same assumptions."""
        return SpectralFitter(
            self.periodogram, self.setting.samplings, self.setting.known_noise, self.setting.priors
        )

    def with_constants(self, log_likelihood: float) -> float:
        """Add the constants that turn a fitter's log likelihood into the log density of the series' changes."""
        # Each Fourier frequency adds -2 log(2 pi). Differencing multiplies the spectrum by 4 sin^2(w / 2), whose logs
        # sum to about the log of the number of changes.
        frequency_count = self.periodogram.counts.sum()
        return log_likelihood - 2 * frequency_count * math.log(2 * math.pi) - math.log(len(self.values) - 1)


def fit_scale(values: FloatArray, setting: Setting, *, for_interval: bool = True) -> ScaleFit:
    """Fit the fractional model to the series `values`, under the assumptions in `setting`.

    `for_interval` matters only with white noise. If it is false, the profile likelihood is only as fine as the test of
    H = 1/2 needs, which saves time. Without white noise, a series whose large shocks come in clusters is fitted twice.
    The residuals stay those of the first fit. It raises `InputError` if the series is a line or a repeating pattern.
    """
    data = checked_periodogram(values)
    if setting.white:
        profile = profile_likelihood(data, setting.samplings[0].averaged, sharpen=for_interval)
        residuals = Residuals.of(values, profile.spectrum, data.frequencies)
        return ScaleFit(values, setting, periodogram=data, evidence=profile, residuals=residuals)

    gaussian_posterior = posterior(
        data, setting.samplings, setting.known_noise, weight=setting.weight, priors=setting.priors
    )
    residuals = Residuals.of(values, gaussian_posterior.spectrum, data.frequencies)
    fit = ScaleFit(
        values,
        setting,
        periodogram=data,
        evidence=gaussian_posterior,
        residuals=residuals,
        weight=setting.weight,
    )
    # `clustering` is the mean product of nearby squared residuals, which is 1 if they are independent.
    if residuals.clustering <= 1:
        return fit

    # Clustered shocks inflate the estimate's variance by that factor, so temper the likelihood and fit again.
    weight = setting.weight / residuals.clustering
    tempered_posterior = posterior(data, setting.samplings, setting.known_noise, weight, setting.priors)
    return replace(fit, evidence=tempered_posterior, weight=weight)


def samplings_of(sample: PreparedSeries) -> list[Sampling]:
    """Return the ways in which the sample may have been observed, judging by its dates.

    An intraday series with nights has three: volatility may stand still through the night, move on as it does by day,
    or do something between. Any other series has one, without nights. A `Sampling` says whether values are means over
    their periods, how many periods a trading day has, and for how many periods volatility moves unobserved at night.
    """
    if not isinstance(sample.index, pd.DatetimeIndex):
        return [Sampling(sample.averaged)]

    # Count the periods in a typical trading day, and those that would fit into 24 hours.
    times = sample.index.tz_localize(None).to_numpy()
    _, periods_by_date = np.unique(times.astype("datetime64[D]"), return_counts=True)
    day = int(np.median(periods_by_date))
    if day < 2:  # not intraday
        return [Sampling(sample.averaged, day)]
    period_length = max(np.median(np.diff(times)), np.timedelta64(1, "m"))
    cycle = np.timedelta64(1, "D") / period_length  # a period counts as at least a minute, so this is finite
    if cycle < _LEAST_CYCLE_RATIO * day:  # traded around the clock
        return [Sampling(sample.averaged, day)]

    # A day with its night lasts as long as the trading day, as 24 hours, or as the geometric mean of the two.
    nights = [day * ((cycle / day) ** power - 1) for power in (0, 0.5, 1)]
    return [Sampling(sample.averaged, day, night) for night in nights]


def checked_periodogram(values: FloatArray) -> Periodogram:
    """Return the series' periodogram, or raise `InputError` if the series is a line or a repeating pattern.

    Such a series has no power at most frequencies, so there is no spectrum to fit.
    """
    data = periodogram(values)
    # The first row of `products` is the periodogram, summed over the frequencies in each bin.
    median_power = np.median(data.products[0] / data.counts)
    if median_power <= _NEGLIGIBLE_POWER * np.mean(np.square(np.diff(values))):
        raise InputError(REGULAR_PATTERN)
    return data
