"""Simulated intraday prices from a model, or from a volatility that has no single H."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import roughstats as rs
from testbed.histories import log_volatility

PAPER = {"v0": 0.05, "theta": 0.05, "kappa": 0.3, "nu": 0.1, "rho": -0.7}
HESTON_MODELS = {
    "heston": rs.Heston(**PAPER),
    "lifted": rs.LiftedHeston(hurst=0.1, **PAPER),
    "rough": rs.RoughHeston(hurst=0.1, **PAPER),
}


def as_session_prices(returns, minutes=1):
    """Date log returns, a row for each day, from 09:30 on. Each day opens at the last close."""
    days, slots = returns.shape
    log_prices = np.cumsum(np.column_stack([np.zeros(days), returns]))
    opens = pd.bdate_range("2021-01-04", periods=days).as_unit("ns").to_numpy() + np.timedelta64(570, "m")
    times = opens[:, np.newaxis] + np.arange(slots + 1) * np.timedelta64(minutes, "m")
    return pd.Series(100 * np.exp(log_prices), times.ravel(), name="price")


def model_prices(model, days, rng, minutes=1):
    """Prices from 09:30 to 16:00, from the package's own scheme."""
    slots = 390 // minutes
    spot = rs.simulate(model, days / 252, days * slots, rng=rng, workers=1).spot[0]
    return as_session_prices(np.diff(np.log(spot)).reshape(days, slots), minutes)


def prices_with_bursts(hurst, scale, days, rng, half_life=20, size=0.5):
    """Log volatility is fractional, plus a factor with this half-life in minutes and this standard deviation."""
    rng = np.random.default_rng(rng)
    decay = 0.5 ** (1 / half_life)
    bursts = lfilter([size * np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(days * 390))
    logs = log_volatility(hurst, scale, days, 390, rng) + bursts.reshape(days, 390)
    return as_session_prices(4e-4 * np.exp(logs - logs.mean()) * rng.standard_normal((days, 390)))
