"""What `compare` measures on a history, real or simulated."""

from contextlib import suppress

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations
from roughstats.errors import InputError
from roughstats.estimators.catalogue import ESTIMATORS
from roughstats.estimators.classical.autocorrelation import autocorrelation_hurst
from roughstats.estimators.classical.nlls import nlls_hurst
from roughstats.estimators.sample import Sample, prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.history.moments import daily_change, dispersion

# Listed here, so that a new estimator does not change the test.
_METHODS = ("whittle", "qvariation", "autocorrelation", "nlls", "change_of_frequency", "pvariation")
_HURST_ALONE = {"autocorrelation": autocorrelation_hurst, "nlls": nlls_hurst}
_LAGS = (1, 10, 100)
_NEAR_ZERO = 0.01


def path_statistics(variance: FloatArray, days_per_year: float) -> dict[str, float]:
    """A statistic that a degenerate history does not have is left out."""
    found: dict[str, float] = {}
    with suppress(InputError):
        sample = prepare(variance, "variance", "log", None, False)
        for method in _METHODS:
            with suppress(InputError):
                found |= _estimates(method, sample)
    logs = np.log(variance[variance > 0])
    with np.errstate(all="ignore"):
        for name, values in (("log variance", logs), ("log increments", np.diff(logs))):
            scores = (values - values.mean()) / values.std()
            if values is logs:
                correlations = autocorrelations(values, max(_LAGS))
                found |= {f"autocorrelation, lag {lag}": correlations[lag] for lag in _LAGS}
            squares = scores * scores  # higher powers would call pow, which is slow
            found |= {
                f"spread of {name}": values.std(),
                f"skewness of {name}": np.mean(squares * scores),
                f"kurtosis of {name}": np.mean(squares * squares),
            }
    found["share of days near zero"] = float(np.mean(variance < _NEAR_ZERO * variance.mean()))
    found["annual volatility"] = float(np.sqrt(days_per_year * variance.mean()))
    return found | {
        "dispersion of volatility": dispersion(variance),
        "daily change of volatility": daily_change(variance),
    }


def _estimates(method: str, sample: Sample) -> dict[str, float]:
    """Without the errors and the verdict, where those would take most of the time."""
    if method in _HURST_ALONE:
        return {f"H, {method}": _HURST_ALONE[method](sample.values)}
    fit = whittle_spectrum(sample) if ESTIMATORS[method].spectral else ESTIMATORS[method].fit(sample)
    slopes = {f"zeta, q = {power:g}": zeta for power, zeta in getattr(fit, "zeta", {}).items()}
    return {f"H, {method}": fit.hurst} | slopes
