"""Whittle's estimator with measurement noise, after Fukasawa, Takabatake and Westphal (2022).

The model is in `spectrum`. Volatility is called rough only when H = 1/2 is rejected on logs and on
levels: logs alone call classical Heston rough, since its logarithm spikes near zero, and levels alone
do the same to a lognormal Ornstein-Uhlenbeck process.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats._findings import Finding
from roughstats._normal import critical_value
from roughstats._text_tables import p_text
from roughstats._types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.sample import CLOSES, REGULAR_PATTERN, Sample
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.periodogram import Periodogram, periodogram
from roughstats.estimators.spectral.posterior import PRIORS, Posterior, posterior
from roughstats.estimators.spectral.profile import Profile, profile_likelihood
from roughstats.estimators.spectral.residuals import Residuals
from roughstats.estimators.spectral.result import SIGNIFICANCE, WhittleEstimate
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Sampling, Spectrum, fastest_reversion

_NEAR_BOUND = 0.004
_MISFIT = 0.01
_CALMING = 0.08  # Heston histories have 0.1 to 0.35, and stock indices at most 0.05


class ScaleFit(NamedTuple):
    data: Periodogram
    evidence: Posterior | Profile
    residuals: Residuals


def whittle(sample: Sample, *, noise: str | float = "correlated", priors: Priors = PRIORS) -> WhittleEstimate:
    known = _checked_noise(noise, sample)

    def fit_on(scale: str, values: FloatArray) -> ScaleFit:
        data = _checked_periodogram(values)
        if noise == "white":
            profile = profile_likelihood(data, sample.averaged, sharpen=scale == sample.label)
            return ScaleFit(data, profile, Residuals.of(values, profile.spectrum, data.frequencies))
        density = 0.0 if known is None else _noise_variance(known, scale, values) / (2 * math.pi)
        return _integrated(values, data, _samplings(sample), density, priors)

    fits = {scale: fit_on(scale, values) for scale, values in sample.scales.items()}
    # The test on the interval's own scale agrees with the interval; elsewhere the ratio has more power.
    p_values = {
        scale: fit.evidence.p_value if scale == sample.label else fit.evidence.ratio_p_value
        for scale, fit in fits.items()
    }
    if noise != "white" and _is_like_heston(sample, fits):
        fits["variance"] = fit_on("variance", np.square(sample.scales["volatility"]))
        p_values["variance"] = fits["variance"].evidence.p_value

    data, evidence, residuals = fits[sample.label]
    spectrum, (lower, upper) = evidence.spectrum, evidence.interval(0.95)
    goodness, lag = residuals.goodness_of_fit(spectrum.sampling.day)
    return WhittleEstimate(
        hurst=spectrum.hurst,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        observations=len(sample.values),
        measured=sample.label,
        notes=(*_boundary_notes(evidence), *_misfit_notes(goodness, lag)),
        vol_of_vol=spectrum.vol_of_vol,
        mean_reversion=spectrum.reversion,
        noise_share=spectrum.noise_share,
        noise_std=spectrum.noise_std,
        noise_correlation=spectrum.correlation,
        goodness_of_fit=goodness,
        p_values=p_values,
        verdict=_verdict([fit.evidence.spectrum.hurst for fit in fits.values()], p_values),
        _evidence=evidence,
        _periodogram=data,
    )


def whittle_spectrum(sample: Sample) -> Spectrum:
    """The default fit alone, without the fits on other scales that a verdict needs."""
    data = _checked_periodogram(sample.values)
    return _integrated(sample.values, data, _samplings(sample), 0.0, PRIORS).evidence.spectrum


def _checked_periodogram(values: FloatArray) -> Periodogram:
    data = periodogram(values)
    if np.median(data.products[0] / data.counts) <= 1e-20 * np.mean(np.square(np.diff(values))):
        raise InputError(REGULAR_PATTERN)
    return data


def _checked_noise(noise: str | float, sample: Sample) -> float | None:
    if isinstance(noise, str):
        if noise not in ("correlated", "white"):
            raise InputError(
                f"noise must be 'correlated', 'white', or the noise's standard deviation; got {noise!r}."
            )
        return None
    if sample.kind in CLOSES:
        raise InputError("The noise of closes alone has no size in log variance. Leave noise out.")
    return _checks.number("noise", noise, 0, math.inf if "the path" in sample.scales else 10)


def _noise_variance(deviation: float, scale: str, values: FloatArray) -> float:
    """On one scale, from the standard deviation in log variance. Never quite 0, which stands for unknown."""
    if scale in ("volatility", "variance"):
        in_logs = deviation / 2 if scale == "volatility" else deviation
        variance = -np.mean(np.square(values)) * math.expm1(-(in_logs**2))
    else:
        variance = (deviation if scale == "the path" else deviation / 2) ** 2
    return float(max(variance, 1e-10 * np.var(np.diff(values))))


def _integrated(
    values: FloatArray, data: Periodogram, samplings: list[Sampling], noise: float, priors: Priors
) -> ScaleFit:
    """Clustered shocks hold less information than Gaussian ones, so the likelihood is weighted down to match."""
    evidence = posterior(data, samplings, noise, 1.0, priors)
    residuals = Residuals.of(values, evidence.spectrum, data.frequencies)
    if residuals.clustering > 1:
        evidence = posterior(data, samplings, noise, 1 / residuals.clustering, priors)
    return ScaleFit(data, evidence, residuals)


def _samplings(sample: Sample) -> list[Sampling]:
    """Volatility may stand still through a night, or move on as by day, or something between."""
    if not isinstance(sample.index, pd.DatetimeIndex):
        return [Sampling(sample.averaged)]
    times = sample.index.tz_localize(None).to_numpy()
    day = int(np.median(np.unique(times.astype("datetime64[D]"), return_counts=True)[1]))
    cycle = np.timedelta64(1, "D") / max(np.median(np.diff(times)), np.timedelta64(1, "m"))
    if day < 2 or cycle < 1.1 * day:
        return [Sampling(sample.averaged, day)]
    return [Sampling(sample.averaged, day, day * ((cycle / day) ** power - 1)) for power in (0, 0.5, 1)]


def _is_like_heston(sample: Sample, fits: dict[str, ScaleFit]) -> bool:
    """Whether log volatility moves more when it is low. Variance is then the level that keeps the true H."""
    if "log volatility" not in fits:
        return False
    logs = sample.scales["log volatility"]
    return fits["log volatility"].residuals.calming(logs) > max(_CALMING, 3 / math.sqrt(len(logs)))


def _verdict(hursts: list[float], p_values: dict[str, float]) -> str:
    if max(p_values.values()) < SIGNIFICANCE:
        if max(hursts) < 0.5:
            return "rough"
        if min(hursts) > 0.5:
            return "smooth"
    return "undecided"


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
