"""The fractional model fitted to a series on one scale, such as its logarithm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.sample import REGULAR_PATTERN, Sample
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.periodogram import Periodogram, periodogram
from roughstats.estimators.spectral.posterior import PRIORS, Posterior, posterior
from roughstats.estimators.spectral.profile import Profile, profile_likelihood
from roughstats.estimators.spectral.residuals import Residuals
from roughstats.estimators.spectral.rivals import Rivals
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum

_NO_CORRELATION = 1e-3  # as a prior's deviation, it holds r at 0


@dataclass(frozen=True)
class Setting:
    """What every model of a series assumes. `known_noise` is the noise's spectral density, or 0 where it is free."""

    samplings: Sequence[Sampling]
    known_noise: float = 0.0
    priors: Priors = PRIORS
    white: bool = False

    @classmethod
    def with_white_noise(cls, averaged: bool) -> "Setting":
        return cls([Sampling(averaged)], priors=Priors(correlation_std=_NO_CORRELATION), white=True)


@dataclass(frozen=True)
class ScaleFit:
    """The likelihood is raised to the power `weight`: clustered shocks hold less information than Gaussian ones."""

    values: FloatArray
    setting: Setting
    data: Periodogram
    evidence: Posterior | Profile
    residuals: Residuals
    weight: float = 1.0

    @property
    def spectrum(self) -> Spectrum:
        return self.evidence.spectrum

    def rivals(self) -> Rivals:
        return Rivals(self.data, self.setting.samplings, self.setting.known_noise, self.setting.priors)

    def whole_likelihood(self, kernel: float) -> float:
        """Adds the constants that make a fit's log likelihood that of the series' changes."""
        return kernel - 2 * self.data.counts.sum() * math.log(2 * math.pi) - math.log(len(self.values) - 1)


def fit_scale(values: FloatArray, setting: Setting, *, for_interval: bool = True) -> ScaleFit:
    """Without `for_interval`, a profile likelihood is only as fine as a test needs."""
    data = checked_periodogram(values)

    def integrated(weight: float) -> Posterior:
        return posterior(data, setting.samplings, setting.known_noise, weight, setting.priors)

    if setting.white:
        profile = profile_likelihood(data, setting.samplings[0].averaged, sharpen=for_interval)
        return ScaleFit(
            values, setting, data, profile, Residuals.of(values, profile.spectrum, data.frequencies)
        )
    evidence = integrated(1.0)
    fit = ScaleFit(values, setting, data, evidence, Residuals.of(values, evidence.spectrum, data.frequencies))
    if fit.residuals.clustering <= 1:
        return fit
    weight = 1 / fit.residuals.clustering
    return replace(fit, evidence=integrated(weight), weight=weight)


def samplings_of(sample: Sample) -> list[Sampling]:
    """Volatility may stand still through a night, or move on as by day, or something between."""
    if not isinstance(sample.index, pd.DatetimeIndex):
        return [Sampling(sample.averaged)]
    times = sample.index.tz_localize(None).to_numpy()
    day = int(np.median(np.unique(times.astype("datetime64[D]"), return_counts=True)[1]))
    cycle = np.timedelta64(1, "D") / max(np.median(np.diff(times)), np.timedelta64(1, "m"))
    if day < 2 or cycle < 1.1 * day:
        return [Sampling(sample.averaged, day)]
    return [Sampling(sample.averaged, day, day * ((cycle / day) ** power - 1)) for power in (0, 0.5, 1)]


def checked_periodogram(values: FloatArray) -> Periodogram:
    data = periodogram(values)
    if np.median(data.products[0] / data.counts) <= 1e-20 * np.mean(np.square(np.diff(values))):
        raise InputError(REGULAR_PATTERN)
    return data
