"""Simulated realized variance with a known H, built apart from the package's own schemes."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from roughstats.simulator.fractional_noise import fractional_gaussian_noise


def fbm(hurst, size, rng):
    return np.cumsum(fractional_gaussian_noise(hurst, size, rng=rng)[0])


def noisy_variance(hurst, scale, days, rng, reversion=0.0, returns=78):
    """Log volatility is a fractional Ornstein-Uhlenbeck process with daily `scale` and `reversion`."""
    rng = np.random.default_rng(rng)
    burn_in = int(5 / reversion) if reversion else 0
    shocks = (
        scale * returns**-hurst * fractional_gaussian_noise(hurst, (days + burn_in) * returns, rng=rng)[0]
    )
    log_volatility = lfilter([1], [1, -np.exp(-reversion / returns)], shocks)[burn_in * returns :]
    squares = np.exp(2 * log_volatility) * rng.standard_normal(days * returns) ** 2
    return 1e-4 * squares.reshape(days, returns).mean(axis=1)


def daily_series(days=300, rng=0):
    dates = pd.bdate_range("2019-01-07", periods=days, name="date").as_unit("ns")
    return pd.Series(1e-4 * np.exp(0.6 * fbm(0.15, days, rng)), index=dates, name="rv")
