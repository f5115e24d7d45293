"""Whittle's estimator of the Hurst exponent H with measurement noise, after Fukasawa, Takabatake and Westphal (2022).

The model is in `spectrum`, and the test of roughness in `verdict`. A sample holds its series on several "scales", which
`sample.scales` has by name: "log volatility" and "volatility"; or, for closing prices alone (the kinds in `CLOSES`),
"root absolute returns" and "absolute returns"; or only "the path", for a process that is observed directly. H is
estimated on the one that the user chose, `sample.label`. The verdict on roughness is reached on the "deciding" scales,
which do not depend on that choice.

A `Setting` has the assumptions of a fit, among them its "samplings": the ways in which volatility may move overnight. A
fit's `evidence` is the posterior of H or, with white noise, its profile likelihood.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats.errors import InputError
from roughstats.estimators.gate.indices import window_in_periods
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import CLOSES, PreparedSeries
from roughstats.estimators.spectral import fit_checks
from roughstats.estimators.spectral.longer_periods import LongerPeriods
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.posterior import PRIORS
from roughstats.estimators.spectral.result import ImpliedEstimate, WhittleEstimate
from roughstats.estimators.spectral.scale_fit import (
    ScaleFit,
    Setting,
    checked_periodogram,
    fit_scale,
    samplings_of,
)
from roughstats.estimators.spectral.spectrum import NEGLIGIBLE_NOISE_SHARE, Spectrum
from roughstats.estimators.spectral.verdict import (
    Verdict,
    is_like_heston,
    longest_seen,
    seen_timescales,
    smooth_test,
)

_CHANCE_OF_NO_NOISE = 0.5  # the prior probability that a series which may be exact is so
_LARGEST_LOG_NOISE = 10  # the largest standard deviation of noise in log variance that a user may give


class _FitsByScale(NamedTuple):
    """The `fits` on the scales that are needed, the settings of the `unfitted` others, and the `deciding` scales."""

    fits: dict[str, ScaleFit]
    unfitted: dict[str, Setting]
    deciding: tuple[str, ...]


def whittle(
    sample: PreparedSeries,
    *,
    noise: str | float = "correlated",
    implied_days: float = 0,
    priors: Priors = PRIORS,
    weight: float = 1.0,
) -> WhittleEstimate:
    """Return Whittle's estimate of H for a sample, with the model's other parameters, its checks and its verdict.

    `noise` is "correlated" or "white" for measurement noise of unknown size. A number is the noise's known standard
    deviation, in log variance or in the units of a path. With white noise, neither `priors` nor nights are used.
    If `implied_days` is not 0, the sample is a volatility index that looks so many calendar days ahead, and the
    estimate is of the volatility behind it.
    A `weight` below 1 widens the posterior, for a derived series that holds less information than its length suggests.
    """
    known_std = _checked_noise(noise, sample)
    setting = _setting_of(sample, noise == "white", implied_days, priors, weight)
    fits, unfitted, deciding = _fit_scales(sample, setting, known_std)
    verdict = _verdict_of(sample, fits, deciding)

    fit = fits[sample.label]  # on the scale that the user chose
    spectrum = fit.spectrum.as_reported()  # the estimated parameters
    lower, upper = fit.evidence.interval(0.95)  # of H
    # Test the residuals for autocorrelation, given the number of periods in a day. The check forgives a weak calendar
    # pattern, which gets a note. The p-value that is reported does not.
    misfit = fit.residuals.goodness_of_fit(spectrum.sampling.day)
    beyond_calendar = fit.residuals.goodness_of_fit(spectrum.sampling.day, allow_calendar=True)
    estimate = WhittleEstimate(
        hurst=spectrum.hurst,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        observations=len(sample.values),
        measured=sample.label,
        notes=(
            *fit_checks.boundary_notes(fit.evidence),
            *fit_checks.calendar_notes(misfit, beyond_calendar),
            *_known_noise_notes(known_std, sample),
        ),
        _checks=(
            fit_checks.goodness_check(beyond_calendar),
            fit_checks.hurst_bound_check(fit.evidence),
            fit_checks.reversion_bound_check(fit.evidence),
        ),
        vol_of_vol=spectrum.vol_of_vol,
        mean_reversion=spectrum.reversion,
        noise_share=spectrum.noise_share,
        noise_std=spectrum.noise_std,
        noise_correlation=spectrum.correlation,
        goodness_of_fit=misfit.p_value,
        _sample=sample,
        _fits=fits,
        _unfitted=unfitted,
        _verdict=verdict,
        _longer=LongerPeriods(fit, sample.index),
    )
    if implied_days:
        return ImpliedEstimate(**vars(estimate), implied_days=implied_days)
    return estimate


def whittle_spectrum(sample: PreparedSeries) -> Spectrum:
    """Return the parameters that are fitted on the chosen scale, with correlated noise of unknown size.

    This is quicker than `whittle`, since it makes no checks and none of the other fits that a verdict needs.
    """
    return fit_scale(sample.values, Setting(samplings_of(sample))).spectrum


def _setting_of(
    sample: PreparedSeries, white: bool, implied_days: float, priors: Priors, weight: float
) -> Setting:
    """Return the assumptions under which a sample is fitted, for noise of unknown size.

    `white` says that the noise is uncorrelated. The other arguments are those of `whittle`.
    """
    # A realized measure always has noise. A path, or values at points in time, may well have none.
    if not sample.averaged or "the path" in sample.scales:
        priors = priors._replace(no_noise=_CHANCE_OF_NO_NOISE)
    if implied_days:
        return Setting.of_index(window_in_periods(sample, implied_days), priors, white, weight)
    if white:
        return Setting.with_white_noise(sample.averaged)
    return Setting(samplings_of(sample), priors=priors, weight=weight)


def _fit_scales(sample: PreparedSeries, setting: Setting, known_std: float | None) -> _FitsByScale:
    """Fit the model on the scale that the user chose, and on the scales that decide the verdict.

    `known_std` is the noise's standard deviation as the user gave it, or None if it is to be estimated. Any other scale
    is only checked, and its setting is kept so that it can be fitted on request.
    """

    def setting_for(scale: str, values: FloatArray) -> Setting:
        """Return the assumptions for one scale. A known noise has a different size on each."""
        if known_std is None:
            return setting
        noise_density = noise_variance(known_std, scale, values) / (2 * math.pi)
        return replace(setting, known_noise=noise_density)

    def fit_on(scale: str, values: FloatArray) -> ScaleFit:
        """Return the fit on one scale. With white noise, H's interval is refined only on the user's chosen scale."""
        return fit_scale(values, setting_for(scale, values), for_interval=scale == sample.label)

    # To "reject" is to reject one smooth factor, which is the model with H = 1/2.
    # Log volatility decides if there is one. Closing prices alone are too noisy to choose a scale, so both of theirs
    # must reject. A path has only one scale.
    deciding = ("log volatility",) if "log volatility" in sample.scales else tuple(sample.scales)
    fits = {}
    unfitted = {}
    for scale, values in sample.scales.items():
        if scale == sample.label or scale in deciding:
            fits[scale] = fit_on(scale, values)
        else:
            checked_periodogram(values)  # raises InputError for a line or a repeating pattern
            unfitted[scale] = setting_for(scale, values)

    # The logarithm of Heston's smooth variance looks rough, so data that behave like it must reject on variance too.
    if "log volatility" in fits and is_like_heston(fits["log volatility"]):
        fits["variance"] = fit_on("variance", np.square(sample.scales["volatility"]))
        deciding += ("variance",)
    return _FitsByScale(fits, unfitted, deciding)


def _verdict_of(sample: PreparedSeries, fits: dict[str, ScaleFit], deciding: tuple[str, ...]) -> Verdict:
    """Test one smooth factor (H = 1/2) on each fitted scale, and return the verdict on roughness.

    The verdict speaks of the timescales, in periods, at which the first of the `deciding` scales shows its signal. It
    also records whether the longest of those is set by the sample's length, and not by mean reversion.
    """
    unit = PeriodUnit.of(sample.index)  # its `minutes` are 0 unless the series is intraday
    tests = {scale: smooth_test(fit) for scale, fit in fits.items()}
    shortest, longest = seen_timescales(fits[deciding[0]])
    # `longest_seen` is the longest timescale of which a series of this length holds enough cycles.
    ends_with_sample = longest >= round(longest_seen(len(sample.values)))

    # Lasting news needs a second test only in a volatility with periods of a day or more. A path has no news, and
    # closes alone show nothing at so short a timescale. Within the day, news outlasts three periods too.
    longer = None
    if deciding[0] == "log volatility" and not unit.minutes:
        longer = LongerPeriods(fits["log volatility"], sample.index)
    return Verdict(
        tests,
        deciding,
        timescales=(shortest, longest),
        ends_with_sample=ends_with_sample,
        unit=unit,
        longer=longer,
    )


def _known_noise_notes(known_std: float | None, sample: PreparedSeries) -> list[str]:
    """Return a note on units if the user gave the noise's size: it is given in log variance, and reported at half that.

    A path needs no note, since its noise is given and reported in the same units. Nor does a size of 0.
    """
    if not known_std or "the path" in sample.scales:
        return []
    return [
        f"The standard deviation of the noise was fixed at {known_std:g} in log variance, which is a noise_std of "
        f"{known_std / 2:g} in log volatility. To fix the noise at another fit's value, give twice that noise_std."
    ]


def _checked_noise(noise: str | float, sample: PreparedSeries) -> float | None:
    """Return the noise's standard deviation if the argument `noise` gives one, or None if it names a model of noise.

    Raise `InputError` for an unknown name, for a number out of range, or for any number with closing prices alone.
    """
    if isinstance(noise, str):
        if noise not in ("correlated", "white"):
            raise InputError(
                f"noise must be 'correlated', 'white', or the noise's standard deviation; got {noise!r}."
            )
        return None
    if sample.kind in CLOSES:
        raise InputError(
            f"A noise of {noise!r} in log variance cannot be used with closing prices or daily returns, because they "
            "give no realized variance. Leave noise out."
        )
    largest = math.inf if "the path" in sample.scales else _LARGEST_LOG_NOISE
    return checks.number("noise", noise, low=0, high=largest)


def noise_variance(known_std: float, scale: str, values: FloatArray) -> float:
    """Return the noise's variance on the named `scale`, on which the series has these `values`.

    `known_std` is the noise's standard deviation in log variance, or in the units of a path. The result is never
    quite 0, which would stand for a noise of unknown size.
    """
    if scale in ("volatility", "variance"):
        # On levels the noise is a lognormal factor with a mean of 1. If its log has the standard deviation s, it makes
        # up 1 - exp(-s^2) of the series' mean square.
        log_std = known_std / 2 if scale == "volatility" else known_std
        variance = -np.mean(np.square(values)) * math.expm1(-(log_std**2))
    elif scale == "the path":
        variance = known_std**2
    else:  # log volatility is half of log variance
        variance = (known_std / 2) ** 2
    return float(max(variance, NEGLIGIBLE_NOISE_SHARE * np.var(np.diff(values))))
