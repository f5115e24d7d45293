"""Whittle's estimator with measurement noise, after Fukasawa, Takabatake and Westphal (2022).

The model is in `spectrum`, and the test of roughness in `verdict`.
"""

import math

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.findings import Finding
from roughstats._results.text_tables import p_text
from roughstats.errors import InputError
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import CLOSES, Sample
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.posterior import PRIORS, Posterior
from roughstats.estimators.spectral.profile import Profile
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.scale_fit import (
    ScaleFit,
    Setting,
    checked_periodogram,
    fit_scale,
    samplings_of,
)
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Spectrum, fastest_reversion
from roughstats.estimators.spectral.verdict import Verdict, is_like_heston, seen_timescales, smooth_test

_NEAR_BOUND = 0.004
_MISFIT = 0.01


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
    verdict = Verdict(tests, deciding, seen_timescales(fits[deciding[0]]), PeriodUnit.of(sample.index))

    fit = fits[sample.label]
    spectrum = fit.spectrum
    lower, upper = fit.evidence.interval(0.95)
    goodness, lag = fit.residuals.goodness_of_fit(spectrum.sampling.day)
    return WhittleEstimate(
        hurst=spectrum.hurst,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        observations=len(sample.values),
        measured=sample.label,
        notes=(
            *_boundary_notes(fit.evidence),
            *_misfit_notes(goodness, lag),
            *_held_noise_notes(known, sample),
        ),
        vol_of_vol=spectrum.vol_of_vol,
        mean_reversion=spectrum.reversion,
        noise_share=spectrum.noise_share,
        noise_std=spectrum.noise_std,
        noise_correlation=spectrum.correlation,
        goodness_of_fit=goodness,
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


def _boundary_notes(evidence: Posterior | Profile) -> list[str]:
    spectrum, notes = evidence.spectrum, list[str]()
    peak = spectrum.hurst if isinstance(evidence, Profile) else evidence.density.idxmax()
    if peak < LOWEST + _NEAR_BOUND:
        notes.append(
            Finding(
                "boundary",
                "The Whittle fit is best on the boundary H = 0: quote the interval's upper end, not the estimate.",
                "A calendar pattern, outliers or a short sample can cause this; look at the periodogram.",
                hurst=0.0,
            )
        )
    if peak > HIGHEST - _NEAR_BOUND:
        notes.append(
            Finding(
                "boundary",
                "The Whittle fit is best on the boundary H = 1: quote the interval, not the estimate.",
                "Check that the series is not smoothed, interpolated or cumulated, and that it is long enough.",
                hurst=1.0,
            )
        )
    if spectrum.reversion > (0.99 if isinstance(evidence, Profile) else 0.7) * fastest_reversion(
        spectrum.hurst
    ):
        notes.append(
            Finding(
                "boundary",
                "The Whittle fit's mean reversion sits on its boundary: the data do not separate H from mean "
                "reversion well.",
                "Quote the interval, and use a longer sample or a shorter period if you can.",
                reversion=spectrum.reversion,
            )
        )
    return notes


def _misfit_notes(goodness: float, lag: int) -> list[str]:
    note = Finding(
        "misfit",
        f"The Whittle model does not describe this series fully (goodness of fit {p_text(goodness)}): correlation "
        f"is left over, most at lag {lag}, so the interval may be too narrow.",
        "Look for a calendar pattern, smoothing, or a change in how the series was measured.",
        p_value=goodness,
        lag=lag,
    )
    return [note] if goodness < _MISFIT else []
