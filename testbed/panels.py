"""Simulated panels of realized variance with a known common factor, built apart from the package's estimators."""

import numpy as np
import pandas as pd

from testbed.histories import log_volatility, moving_average_noise

STEPS = 8  # a day


def factor_panel(
    common_hurst,
    own_hurst,
    rng,
    *,
    series=12,
    days=3000,
    loadings=1.0,
    common_scale=0.25,
    own_scale=0.18,
    common_noise=0.15,
    own_noise=0.25,
    noise_correlation=0.0,
    delays=0,
):
    """Log volatility is a loading times a common fractional process, plus one of each series' own.

    Both revert at 0.002 a day, and their scales are those of a day's move. Each day's log variance is averaged over the
    day, and gets noise of which a part is common. A series' day ends `delays` steps before the others'. `own_hurst`,
    `loadings`, `own_scale` and `delays` may have a value for each series.
    """
    rng = np.random.default_rng(rng)
    common = log_volatility(common_hurst, common_scale, days + 1, STEPS, rng, reversion=0.002).ravel()
    shared_noise = moving_average_noise(days, common_noise, noise_correlation, rng)
    members = np.broadcast_arrays(own_hurst, loadings, own_scale, delays, np.arange(series))
    columns = {}
    for hurst, loading, scale, delay, number in zip(*members, strict=True):
        start = STEPS - delay
        seen = common[start : start + days * STEPS].reshape(days, STEPS)
        own = log_volatility(hurst, scale, days, STEPS, rng, reversion=0.002)
        exact = np.exp(2 * (loading * seen + own)).mean(axis=1)
        noise = shared_noise + moving_average_noise(days, own_noise, noise_correlation, rng)
        columns[f"S{number:02}"] = 1e-4 * exact * np.exp(noise)
    return pd.DataFrame(columns, index=pd.bdate_range("2005-01-03", periods=days, name="date"))


def with_gaps(panel, rng):
    """Each series misses 4% of days. A third of them start late, and a sixth end early, by up to half of the span."""
    rng = np.random.default_rng(rng)
    is_missing = rng.random(panel.shape) < 0.04
    days, series = panel.shape
    for column in range(0, series, 3):
        is_missing[: rng.integers(days // 2), column] = True
    for column in range(1, series, 6):
        is_missing[days - rng.integers(1, days // 2) :, column] = True
    return panel.mask(is_missing)


def common_share(common_hurst, own_hurst, loadings=1.0, common_scale=0.25, own_scale=0.18):
    """The common part of the growth of a `factor_panel`'s variogram, from lag 2 to lags 5, 10 and 20.

    It is that of daily means of fractional Brownian motion, which neglects the slow reversion.
    """
    offsets = np.subtract.outer(np.arange(STEPS), np.arange(STEPS)) / STEPS

    def growth(hurst):
        short, *long = (np.mean((lag + offsets) ** (2 * hurst)) for lag in (2, 5, 10, 20))
        return np.mean(long) - short

    common = (loadings * common_scale) ** 2 * growth(common_hurst)
    return common / (common + own_scale**2 * growth(own_hurst))
