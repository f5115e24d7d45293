"""Whittle's estimate of the common factor's H, from the mean of a panel's log variances.

The mean of n series still holds their own moves, with 1/n of their variance. Those pull its H toward theirs, by 0.03
with a dozen series. So its spectrum is S + C, where S belongs to the factor and the noise, and C is known from the fits
to the series' own parts. A filter with the squared gain S / (S + C) leaves a series with the spectrum S, and S is
fitted to that again until both settle.

The filtered series is as uncertain as the mean was, but that error now falls on S alone. If C is the share q of the
spectrum, the standard error of H grows by 1 / (1 - q), so the likelihood is raised to the power (1 - q)^2.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.equality.dependence import information_by_frequency
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.spectral.result import WhittleEstimate

_MOST_ROUNDS = 8  # each round shrinks the error in H by the factor q, which is about 1/2 at most
_SETTLED = 0.003  # a change in H, or in q


def fit_to_logs(logs: pd.Series, options: Mapping[str, Any], weight: float = 1.0) -> WhittleEstimate:
    """Return Whittle's estimate for a log variance, with the likelihood raised to the power `weight`."""
    estimator = replace(WHITTLE, fit=partial(WHITTLE.fit, weight=weight))
    return cast(WhittleEstimate, quiet_estimate(logs, estimator, "log_variance", **options))


def common_estimate(
    mean: pd.Series, own_spectrum: Callable[[FloatArray], FloatArray], options: Mapping[str, Any]
) -> WhittleEstimate:
    """Return the estimate for the common factor, from the `mean` log variance of a panel.

    `own_spectrum` gives C, for log volatility, at frequencies in radians a period. `options` are Whittle's.
    """
    # A cosine transform mirrors the series, so the filter does not join its end to its start.
    cosines = fft.dct(mean.to_numpy())
    frequencies = np.pi * np.arange(1, len(mean)) / len(mean)

    fit = fit_to_logs(mean, options)
    # Both spectra are smooth, so they are evaluated at the periodogram's bins alone.
    bins = fit._fit.periodogram.frequencies
    own = own_spectrum(bins)
    previous = np.array([fit.hurst, 0.0])
    for _ in range(_MOST_ROUNDS):
        own_shares = own / (own + fit._fit.spectrum.of_series(bins))
        gains = np.sqrt(1 - np.interp(np.log(frequencies), np.log(bins), own_shares))
        filtered = pd.Series(fft.idct(cosines * np.append(1, gains)), mean.index, name=mean.name)
        own_share = np.average(own_shares, weights=information_by_frequency(fit._fit))

        fit = fit_to_logs(filtered, options, weight=float(1 - own_share) ** 2)
        current = np.array([fit.hurst, own_share])
        if np.abs(current - previous).max() < _SETTLED:
            break
        previous = current
    return fit
