"""The statistics by which a model is fitted to a history, on volatility's levels or its logs."""

import numpy as np

from roughstats._types import FloatArray
from roughstats.estimators.estimate import quiet_estimate


def roughness(variance: FloatArray, transform: str = "level") -> float:
    return quiet_estimate(variance, "qvariation", transform=transform)[0].hurst


def dispersion(variance: FloatArray, transform: str = "level") -> float:
    return float(_relative_volatility(variance, transform).std())


def daily_change(variance: FloatArray, transform: str = "level") -> float:
    return float(np.diff(_relative_volatility(variance, transform)).std())


def _relative_volatility(variance: FloatArray, transform: str) -> FloatArray:
    volatility = np.sqrt(variance)
    return np.log(volatility) if transform == "log" else volatility / volatility.mean()
