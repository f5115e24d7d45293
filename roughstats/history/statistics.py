"""Statistics of one history, or of a row each, on volatility's levels or its logs."""

from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray


def mean_level(variance: FloatArray, transform: str = "level") -> Any:
    return np.exp(np.log(variance).mean(axis=-1)) if transform == "log" else variance.mean(axis=-1)


def dispersion(variance: FloatArray, transform: str = "level") -> Any:
    return _relative_volatility(variance, transform).std(axis=-1)


def daily_change(variance: FloatArray, transform: str = "level") -> Any:
    return np.diff(_relative_volatility(variance, transform)).std(axis=-1)


def _relative_volatility(variance: FloatArray, transform: str) -> FloatArray:
    volatility = np.sqrt(variance)
    return np.log(volatility) if transform == "log" else volatility / volatility.mean(axis=-1, keepdims=True)
