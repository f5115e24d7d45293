"""Whittle's estimator with measurement noise, after Fukasawa, Takabatake and Westphal (2022).

The model is in `spectrum`. Volatility is called rough only when H = 1/2 is rejected on logs and on
levels: logs alone call classical Heston rough, since its logarithm spikes near zero, and levels alone
do the same to a lognormal Ornstein-Uhlenbeck process.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from roughstats._types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import REGULAR_PATTERN, Sample
from roughstats.estimators.spectral.profile import HIGHEST, LOWEST, Profile, profile_likelihood
from roughstats.estimators.spectral.spectrum import Periodogram, fastest_reversion, periodogram, signal_shape
from roughstats.figures import spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNIFICANCE = 0.05
_NEAR_BOUND = 0.004


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WhittleEstimate(HurstEstimate):
    """The fit of dx = -mean_reversion x dt + vol_of_vol dB^H, with time in periods.

    `noise_share` is the part of the variance of one-period changes that is noise, and `noise_std` that
    noise's standard deviation. `p_values` holds the test of H = 1/2 on each scale. `verdict` is "rough",
    "smooth" (H above 1/2) or "undecided". `std_error` is the 95% interval's width over 2 x 1.96.
    """

    method = "whittle"
    _reading = "the volatility behind the noise"
    vol_of_vol: float
    mean_reversion: float
    noise_share: float
    noise_std: float
    p_values: dict[str, float]
    verdict: str
    _profile: Profile
    _periodogram: Periodogram
    _averaged: bool

    def plot(self) -> "Figure":
        frequencies, fit = self._periodogram.frequencies, self._profile.fit
        signal = self._signal(frequencies)
        ordinates = self._periodogram.ordinates(signal + fit.noise)
        spectrum = pd.DataFrame(
            {"periodogram": ordinates, "signal": signal, "noise": fit.noise}, index=frequencies / (2 * np.pi)
        )
        deviance = pd.Series(self._profile.excess, index=self._profile.hursts)
        return spectra.whittle_fit(spectrum, deviance, self.conf_int())

    def _signal(self, frequencies: FloatArray) -> FloatArray:
        return self._profile.fit.signal * signal_shape(
            frequencies, self.hurst, self.mean_reversion, self._averaged
        )

    def _spectrum_of_steps(self, frequencies: FloatArray) -> FloatArray:
        return 4 * np.sin(frequencies / 2) ** 2 * (self._signal(frequencies) + self._profile.fit.noise)

    def _interval(self, level: float) -> tuple[float, float]:
        return self._profile.interval(level)

    @property
    def conclusion(self) -> str:
        """The verdict as a sentence."""
        tests = " and ".join(f"on {scale} ({_p_text(p)})" for scale, p in self.p_values.items())
        if self.verdict == "rough":
            return f"The data show roughness: H = 1/2 is rejected {tests}."
        if self.verdict == "smooth":
            return f"The data are smoother than Brownian motion, not rough: H = 1/2 is rejected {tests}."
        if min(self.p_values.values()) >= _SIGNIFICANCE:
            return f"The data cannot tell rough from smooth: H = 1/2 is not rejected {tests}."
        return (
            f"The data cannot tell rough from smooth: the tests of H = 1/2 {tests} disagree, "
            "as they can when volatility is smooth."
        )

    def _findings(self) -> list[str]:
        reversion = "No mean reversion was found."
        if self.mean_reversion > 0:
            reversion = f"Mean reversion has a half-life of {math.log(2) / self.mean_reversion:,.0f} periods."
        noise = f"Noise makes up {self.noise_share:.0%} of the variance of one-period changes."
        return [self.conclusion, f"{noise} {reversion}"]

    def _details(self) -> dict[str, Any]:
        names = (
            "vol_of_vol",
            "mean_reversion",
            "noise_share",
            "noise_std",
            "p_values",
            "verdict",
            "conclusion",
        )
        return {name: getattr(self, name) for name in names}


def whittle(sample: Sample) -> WhittleEstimate:
    data = {scale: periodogram(values) for scale, values in sample.scales.items()}
    _check_irregular(sample, data[sample.label])
    profiles = {
        scale: profile_likelihood(ordinates, sample.averaged, sharpen=scale == sample.label)
        for scale, ordinates in data.items()
    }
    profile = profiles[sample.label]
    hurst, fit = profile.hurst, profile.fit
    lower, upper = profile.interval(0.95)
    unit_spectrum = math.gamma(2 * hurst + 1) * math.sin(math.pi * hurst) / (2 * math.pi)
    return WhittleEstimate(
        hurst=hurst,
        std_error=(upper - lower) / (2 * float(ndtri(0.975))),
        observations=len(sample.values),
        measured=sample.label,
        notes=_boundary_notes(profile),
        vol_of_vol=math.sqrt(fit.signal / unit_spectrum),
        mean_reversion=fit.reversion,
        noise_share=fit.noise_share,
        noise_std=math.sqrt(2 * math.pi * fit.noise),
        p_values={scale: each.p_value for scale, each in profiles.items()},
        verdict=_verdict(list(profiles.values())),
        _profile=profile,
        _periodogram=data[sample.label],
        _averaged=sample.averaged,
    )


def _check_irregular(sample: Sample, data: Periodogram) -> None:
    if np.median(data.products[0] / data.counts) <= 1e-20 * np.mean(np.square(np.diff(sample.values))):
        raise InputError(REGULAR_PATTERN)


def _verdict(profiles: list[Profile]) -> str:
    if all(profile.p_value < _SIGNIFICANCE for profile in profiles):
        if all(profile.hurst < 0.5 for profile in profiles):
            return "rough"
        if all(profile.hurst > 0.5 for profile in profiles):
            return "smooth"
    return "undecided"


def _boundary_notes(profile: Profile) -> tuple[str, ...]:
    notes = []
    if profile.hurst < LOWEST + _NEAR_BOUND:
        notes.append(
            "The Whittle fit sits on the boundary H = 0: quote the interval's upper end, not the estimate. "
            "A calendar pattern, outliers or a short sample can cause this; look at the periodogram."
        )
    if profile.hurst > HIGHEST - _NEAR_BOUND:
        notes.append(
            "The Whittle fit sits on the boundary H = 1: quote the interval, not the estimate. Check that "
            "the series is not smoothed, interpolated or cumulated, and that it is long enough."
        )
    if profile.fit.reversion > 0.99 * fastest_reversion(profile.hurst):
        notes.append(
            "The Whittle fit's mean reversion sits on its boundary: the data do not separate H from mean "
            "reversion well. Quote the interval, and use a longer sample or a shorter period if you can."
        )
    return tuple(notes)


def _p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
