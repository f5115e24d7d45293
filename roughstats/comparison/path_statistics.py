"""The main statistics that `compare` measures on each history of daily variance, whether observed or simulated."""

from contextlib import suppress
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations
from roughstats.errors import InputError
from roughstats.estimators.catalogue import ESTIMATORS
from roughstats.estimators.classical.autocorrelation import autocorrelation_hurst
from roughstats.estimators.classical.nlls import nlls_hurst
from roughstats.estimators.sample import PreparedSeries, prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.history.moments import daily_change, dispersion

# The estimators of the Hurst exponent H. They are listed here, so that a new one does not change the test.
_METHODS = ("whittle", "qvariation", "autocorrelation", "nlls", "change_of_frequency", "pvariation")
# Functions that give an estimator's H without its standard error, which would take most of the time.
_HURST_ALONE = {"autocorrelation": autocorrelation_hurst, "nlls": nlls_hurst}
# The lags of the autocorrelations, in days.
_LAGS = (1, 10, 100)
# A day counts as near zero if its variance is below this share of the mean.
_NEAR_ZERO = 0.01


def path_statistics(variance: FloatArray, days_per_year: float) -> dict[str, float]:
    """Return the statistics of one history, by name. `variance` has each day's, not annualised.

    They are the estimates of H, the q-variation's slopes, the autocorrelations of log variance, the shapes of the
    distributions of log variance and of its daily changes, the share of days near zero, and the level and variability
    of volatility. An estimate that a degenerate history does not admit is left out.
    """
    statistics: dict[str, float] = {}
    with suppress(InputError):
        # This gives log volatility, with each value taken as a mean over its day, and with no calendar pattern removed.
        sample = prepare(variance, kind="variance", transform="log", averaged=None, deseasonalize=False)
        for method in _METHODS:
            with suppress(InputError):
                statistics |= _hurst_estimates(method, sample)

    logs = np.log(variance[variance > 0])
    with np.errstate(all="ignore"):
        correlations = autocorrelations(logs, max(_LAGS))
        statistics |= {f"autocorrelation, lag {lag}": correlations[lag] for lag in _LAGS}
        statistics |= _distribution_shape("log variance", logs)
        statistics |= _distribution_shape("log increments", np.diff(logs))

    statistics["share of days near zero"] = float(np.mean(variance < _NEAR_ZERO * variance.mean()))
    statistics["annual volatility"] = float(np.sqrt(days_per_year * variance.mean()))
    # These are the standard deviations of volatility and of its daily changes, both over its mean.
    statistics["dispersion of volatility"] = dispersion(variance)
    statistics["daily change of volatility"] = daily_change(variance)
    return statistics


def _distribution_shape(name: str, values: FloatArray) -> dict[str, Any]:
    """Return the values' standard deviation, skewness and kurtosis (3 if normal), under labels that end in `name`."""
    standardised = (values - values.mean()) / values.std()
    squares = standardised * standardised  # higher powers would call pow, which is slow
    return {
        f"spread of {name}": values.std(),
        f"skewness of {name}": np.mean(squares * standardised),
        f"kurtosis of {name}": np.mean(squares * squares),
    }


def _hurst_estimates(method: str, sample: PreparedSeries) -> dict[str, float]:
    """Return one estimator's H for the sample and, for the q-variation, its slope zeta at each power q, by label.

    `sample.values` is the cleaned log volatility. zeta is the log-log slope of the mean of |change|^q against the lag.
    Only the estimates are needed, so slow extras are skipped: the standard errors of the methods in `_HURST_ALONE`,
    and the verdict on roughness of Whittle's estimator, which is the only `spectral` one.
    """
    if method in _HURST_ALONE:
        return {f"H, {method}": _HURST_ALONE[method](sample.values)}
    estimator = ESTIMATORS[method]
    fit = whittle_spectrum(sample) if estimator.spectral else estimator.fit(sample)
    zetas = {f"zeta, q = {power:g}": zeta for power, zeta in getattr(fit, "zeta", {}).items()}
    return {f"H, {method}": fit.hurst} | zetas
