"""Whittle's estimator with measurement noise, after Fukasawa, Takabatake and Westphal (2022).

The model is in `spectrum`, and the test of roughness in `verdict`.
"""

import math

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats.errors import InputError
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import CLOSES, Sample
from roughstats.estimators.spectral import fit_checks
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.posterior import PRIORS
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.scale_fit import (
    ScaleFit,
    Setting,
    checked_periodogram,
    fit_scale,
    samplings_of,
)
from roughstats.estimators.spectral.spectrum import Spectrum
from roughstats.estimators.spectral.verdict import (
    Verdict,
    is_like_heston,
    longest_seen,
    seen_timescales,
    smooth_test,
)


def whittle(sample: Sample, *, noise: str | float = "correlated", priors: Priors = PRIORS) -> WhittleEstimate:
    known = _checked_noise(noise, sample)
    samplings = samplings_of(sample)

    def setting_for(scale: str, values: FloatArray) -> Setting:
        if noise == "white":
            return Setting.with_white_noise(sample.averaged)
        density = 0.0 if known is None else _noise_variance(known, scale, values) / (2 * math.pi)
        return Setting(samplings, density, priors)

    def fit_on(scale: str, values: FloatArray) -> ScaleFit:
        return fit_scale(values, setting_for(scale, values), for_interval=scale == sample.label)

    # Closes are too noisy to choose a scale, so both of theirs must reject.
    deciding = ("log volatility",) if "log volatility" in sample.scales else tuple(sample.scales)
    fits, unfitted = {}, {}
    for scale, values in sample.scales.items():
        if scale in (sample.label, *deciding):
            fits[scale] = fit_on(scale, values)
        else:
            checked_periodogram(values)
            unfitted[scale] = setting_for(scale, values)
    if "log volatility" in fits and is_like_heston(fits["log volatility"]):
        fits["variance"] = fit_on("variance", np.square(sample.scales["volatility"]))
        deciding += ("variance",)
    tests = {scale: smooth_test(fit) for scale, fit in fits.items()}
    timescales = seen_timescales(fits[deciding[0]])
    ends_with_sample = timescales[1] >= round(longest_seen(len(sample.values)))
    verdict = Verdict(tests, deciding, timescales, ends_with_sample, PeriodUnit.of(sample.index))

    fit = fits[sample.label]
    spectrum = fit.spectrum
    lower, upper = fit.evidence.interval(0.95)
    misfit = fit.residuals.goodness_of_fit(spectrum.sampling.day)
    beyond_calendar = fit.residuals.goodness_of_fit(spectrum.sampling.day, allow_calendar=True)
    return WhittleEstimate(
        hurst=spectrum.hurst,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        observations=len(sample.values),
        measured=sample.label,
        notes=(
            *fit_checks.boundary_notes(fit.evidence),
            *fit_checks.calendar_notes(misfit, beyond_calendar),
            *_held_noise_notes(known, sample),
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
    )


def whittle_spectrum(sample: Sample) -> Spectrum:
    """The default fit alone, without the fits on other scales that a verdict needs."""
    return fit_scale(sample.values, Setting(samplings_of(sample))).spectrum


def _held_noise_notes(known: float | None, sample: Sample) -> list[str]:
    if not known or "the path" in sample.scales:
        return []
    return [
        f"The noise was held at {known:g} in log variance, which is a noise_std of {known / 2:g} in log volatility. To "
        "hold another fit's noise, give twice its noise_std."
    ]


def _checked_noise(noise: str | float, sample: Sample) -> float | None:
    if isinstance(noise, str):
        if noise not in ("correlated", "white"):
            raise InputError(
                f"noise must be 'correlated', 'white', or the noise's standard deviation; got {noise!r}."
            )
        return None
    if sample.kind in CLOSES:
        raise InputError("The noise of closes alone has no size in log variance. Leave noise out.")
    return checks.number("noise", noise, 0, math.inf if "the path" in sample.scales else 10)


def _noise_variance(deviation: float, scale: str, values: FloatArray) -> float:
    """On one scale, from the standard deviation in log variance. Never quite 0, which stands for unknown."""
    if scale in ("volatility", "variance"):
        in_logs = deviation / 2 if scale == "volatility" else deviation
        variance = -np.mean(np.square(values)) * math.expm1(-(in_logs**2))
    else:
        variance = (deviation if scale == "the path" else deviation / 2) ** 2
    return float(max(variance, 1e-10 * np.var(np.diff(values))))
