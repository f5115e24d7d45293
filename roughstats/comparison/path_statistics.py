"""What `compare` measures on a history, real or simulated."""

import numpy as np
from statsmodels.tsa.stattools import acf

from roughstats._types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.estimate import METHODS, quiet_estimate
from roughstats.history.statistics import daily_change, dispersion

_LAGS = (1, 10, 100)
_NEAR_ZERO = 0.01


def path_statistics(variance: FloatArray, days_per_year: float) -> dict[str, float]:
    """A statistic that a degenerate history does not have is left out."""
    found: dict[str, float] = {}
    for method in METHODS:
        try:
            fit = quiet_estimate(variance, method)[0]
        except InputError:
            continue
        found[f"H, {method}"] = fit.hurst
        found |= {f"zeta, q = {power:g}": zeta for power, zeta in getattr(fit, "zeta", {}).items()}
    logs = np.log(variance[variance > 0])
    with np.errstate(all="ignore"):
        for name, values in (("log variance", logs), ("log increments", np.diff(logs))):
            scores = (values - values.mean()) / values.std()
            if values is logs:
                correlations = np.pad(acf(values, nlags=max(_LAGS)), (0, max(_LAGS)))
                found |= {f"autocorrelation, lag {lag}": correlations[lag] for lag in _LAGS}
            found |= {
                f"spread of {name}": values.std(),
                f"skewness of {name}": np.mean(scores**3),
                f"kurtosis of {name}": np.mean(scores**4),
            }
    found["share of days near zero"] = float(np.mean(variance < _NEAR_ZERO * variance.mean()))
    found["annual volatility"] = float(np.sqrt(days_per_year * variance.mean()))
    return found | {
        "dispersion of volatility": dispersion(variance),
        "daily change of volatility": daily_change(variance),
    }
