"""A simulated market, with the columns that vendors put beside it."""

import numpy as np
import pandas as pd

from testbed.histories import log_volatility


def market(days=400, rng=0, start="2015-01-05", price=50.0):
    rng = np.random.default_rng(rng)
    logs = log_volatility(0.1, 0.3, days, 26, rng)
    returns = 0.011 / np.sqrt(26) * np.exp(logs - logs.mean()) * rng.standard_normal(logs.shape)
    nights = 0.002 * rng.standard_normal((days, 1))
    path = price * np.exp(np.hstack([nights, returns]).cumsum().reshape(days, -1))
    columns = {"open": path[:, 0], "high": path.max(1), "low": path.min(1), "close": path[:, -1]}
    dates = pd.bdate_range(start, periods=days, name="date").as_unit("ns")
    return pd.DataFrame(columns | {"rv": np.square(returns).sum(axis=1)}, dates)


def parkinson(bars):
    return np.log(bars["high"] / bars["low"]) ** 2 / np.log(16)


def decoys(bars, rng):
    """Each under its honest name."""
    close, returns = bars["close"], bars["close"].pct_change()
    volume = (2e8 * np.sqrt(bars["rv"]) * rng.lognormal(0, 0.3, len(bars))).round()
    return {
        "Volume": volume,
        "Turnover": volume * close,
        "Turnover rate": volume / 3e8,
        "Trades": (volume / 300).round(),
        "Change %": 100 * returns,
        "Return": returns,
        "Trade id": 1_300_000_000 + (volume / 300).round().cumsum(),
        "Row": pd.Series(np.arange(len(bars)) + 40_000, bars.index),
        "Moving average": close.rolling(20, min_periods=1).mean(),
        "52 week high": bars["high"].rolling(252, min_periods=1).max(),
        "Rolling volatility": 100 * np.sqrt(252) * returns.rolling(21, min_periods=5).std(),
        "EWMA variance": np.square(returns).ewm(alpha=0.06).mean(),
    }


def same_series(read, expected, tolerance=1e-6):
    return list(read.index) == list(expected.index) and np.allclose(read, expected, rtol=tolerance, atol=0)
