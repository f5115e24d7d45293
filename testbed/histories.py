"""Simulated realized variance with a known H, mostly built apart from the package's own schemes."""

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter
from scipy.special import gamma

import roughstats as rs
from roughstats.simulator.fractional_noise import FractionalNoise


def fbm(hurst, size, rng):
    return np.cumsum(FractionalNoise(hurst, size).draw(1, np.random.default_rng(rng))[0])


def log_volatility(hurst, scale, days, steps, rng, reversion=0.0):
    """A fractional Ornstein-Uhlenbeck process with daily `scale` and `reversion`, a row for each day."""
    burn_in = int(5 / reversion) if reversion else 0
    shocks = (
        scale
        * steps**-hurst
        * FractionalNoise(hurst, (days + burn_in) * steps).draw(1, np.random.default_rng(rng))[0]
    )
    return lfilter([1], [1, -np.exp(-reversion / steps)], shocks).reshape(-1, steps)[burn_in:]


def noisy_variance(hurst, scale, days, rng, reversion=0.0, returns=78):
    rng = np.random.default_rng(rng)
    spot = np.exp(2 * log_volatility(hurst, scale, days, returns, rng, reversion))
    return 1e-4 * np.mean(spot * rng.standard_normal(spot.shape) ** 2, axis=1)


def moving_average_noise(size, deviation, correlation, rng, lag=1):
    """Normal, with this correlation at `lag` and none elsewhere."""
    angle = np.arcsin(2 * correlation) / 2
    shocks = np.random.default_rng(rng).standard_normal(size + lag)
    return deviation * (np.cos(angle) * shocks[lag:] + np.sin(angle) * shocks[:-lag])


def variance_with_noise(hurst, scale, days, deviation, correlation, rng):
    """Each day's mean variance, with moving-average noise added to its log."""
    rng = np.random.default_rng(rng)
    exact = 1e-4 * np.exp(2 * log_volatility(hurst, scale, days, 78, rng)).mean(axis=1)
    return exact * np.exp(moving_average_noise(days, deviation, correlation, rng))


TWO_FACTORS = {0.24: 0.5, 0.01: 0.9}


def smooth_variance(factors, days, deviation, rng, steps=13):
    """Log variance is a sum of Ornstein-Uhlenbeck `factors`, given as {daily rate: stationary deviation}."""
    rng = np.random.default_rng(rng)
    logs = np.zeros(days * steps)
    for rate, size in factors.items():
        decay = np.exp(-rate / steps)
        shocks = size * np.sqrt(1 - decay**2) * rng.standard_normal(len(logs))
        shocks[0] = size * rng.standard_normal()
        logs += lfilter([1], [1, -decay], shocks)
    return 1e-4 * np.exp(logs).reshape(days, steps).mean(axis=1) * rng.lognormal(0, deviation, days)


def hidden_and_seen(hurst, scale, days, deviation, rng, reversion=0.0):
    """Each day's mean variance, and that with white noise added to its log."""
    rng = np.random.default_rng(rng)
    exact = 1e-4 * np.exp(2 * log_volatility(hurst, scale, days, 26, rng, reversion)).mean(axis=1)
    return exact, exact * rng.lognormal(0, deviation, days)


def joined_eras(eras, days, rng):
    """Each era is (H, scale, noise), and starts at the level where the last one ended."""
    rng, level, parts = np.random.default_rng(rng), 1e-4, []
    for hurst, scale, deviation in eras:
        exact, seen = hidden_and_seen(hurst, scale, days // len(eras), deviation, rng)
        parts.append(seen * level / exact[0])
        level *= exact[-1] / exact[0]
    return np.concatenate(parts)


def related_variances(members, days, correlation, noise_correlation, rng):
    """A column for each member's (scale, noise). All have H = 0.1, and share a part of their signal and noise."""
    rng = np.random.default_rng(rng)
    market, market_noise = log_volatility(0.1, 1, days, 26, rng), rng.standard_normal(days)
    columns = []
    for scale, deviation in members:
        logs = np.sqrt(correlation) * market + np.sqrt(1 - correlation) * log_volatility(
            0.1, 1, days, 26, rng
        )
        noise = np.sqrt(noise_correlation) * market_noise
        noise += np.sqrt(1 - noise_correlation) * rng.standard_normal(days)
        columns.append(1e-4 * np.exp(2 * scale * logs).mean(axis=1) * np.exp(deviation * noise))
    return pd.DataFrame(np.transpose(columns))


def daily_returns(hurst, scale, days, rng, reversion=0.0, leverage=0.0, tail=None):
    """Log volatility is fractionally integrated noise, which drives the price too. `tail` is Student's degrees."""
    rng, steps, burn_in = np.random.default_rng(rng), 26, 500
    size, order = (days + burn_in) * steps, hurst - 0.5
    weights = np.cumprod(np.append(1, (np.arange(size - 1) + order) / np.arange(1, size)))
    driver = rng.standard_normal(size)
    unit = np.sqrt(gamma(2 * hurst + 1) * np.sin(np.pi * hurst)) * steps**-hurst
    logs = lfilter([0, scale * unit], [1, -np.exp(-reversion / steps)], fftconvolve(weights, driver)[:size])
    shocks = leverage * driver + np.sqrt(1 - leverage**2) * rng.standard_normal(size)
    returns = np.sum((np.exp(logs) * shocks).reshape(-1, steps)[burn_in:], axis=1)
    returns *= 1 if tail is None else np.sqrt(tail / rng.chisquare(tail, days))
    return 0.01 * returns / returns.std()


def minute_prices(hurst, scale, days, rng, night=1050, spread=0.0, minutes=1):
    """From 09:30 to 16:00, busiest at both ends. Volatility moves on through `night` minutes, and the price jumps.

    `scale` is over a trading day. Trades are at the bid or the ask, `spread` times a typical minute's move apart.
    """
    rng, cycle = np.random.default_rng(rng), 390 + night
    logs = log_volatility(hurst, scale * (cycle / 390) ** hurst, days, cycle, rng)[:, :390]
    clock = np.linspace(0, 1, 390)
    sizes = np.exp(logs - logs.mean()) * (0.75 + 1.2 * np.exp(-10 * clock) + 0.6 * np.exp(10 * (clock - 1)))
    moves = np.column_stack([8 * sizes[:, -1], sizes]) * rng.standard_normal((days, 391))
    trades = np.cumsum(moves).reshape(days, 391) + spread * rng.choice([-0.5, 0.5], (days, 391))
    opens = pd.bdate_range("2021-01-04", periods=days).as_unit("ns").to_numpy() + np.timedelta64(570, "m")
    times = opens[:, np.newaxis] + np.arange(0, 391, minutes) * np.timedelta64(1, "m")
    return pd.Series(100 * np.exp(4e-4 * trades[:, ::minutes].ravel()), times.ravel(), name="price")


def daily_series(days=300, rng=0):
    dates = pd.bdate_range("2019-01-07", periods=days, name="date").as_unit("ns")
    return pd.Series(1e-4 * np.exp(0.6 * fbm(0.15, days, rng)), index=dates, name="rv")


def bergomi_history(hurst, rho, days, rng, eta=1.0):
    """Realized variance and returns on dates, from the package's own rough Bergomi."""
    model = rs.RoughBergomi(hurst=hurst, eta=eta, rho=rho, forward_variance=0.04)
    frame = rs.simulate_realized(model, days, full=True, rng=rng, workers=1, progress=False)
    frame = frame.set_axis(pd.bdate_range("2000-01-03", periods=days, name="date"))
    return frame["realized", 0], frame["returns", 0]


def shifted_variance(half_life, shifts, days, rng):
    """One smooth factor, whose log variance shifts up and down by 1.1. A single shift is in the middle."""
    rng = np.random.default_rng(rng)
    variance = smooth_variance({np.log(2) / half_life: 0.75}, days, 0.26, rng)
    dates = [days // 2] if shifts == 1 else np.sort(rng.integers(0, days, shifts))
    return variance * np.exp(1.1 * (np.searchsorted(dates, np.arange(days), side="right") % 2))


def one_factor_history(half_life, days, rng):
    """Realized variance and returns from one smooth lognormal factor with leverage."""
    rate = 252 * np.log(2) / half_life
    model = rs.LiftedBergomi(weights=[0.8 * np.sqrt(2 * rate)], rates=[rate], rho=-0.7, forward_variance=0.04)
    frame = rs.simulate_realized(
        model,
        days,
        returns_per_day=26,
        day_shocks=rs.DayShocks(0.2),
        full=True,
        rng=rng,
        workers=1,
        progress=False,
    )
    return frame["realized", 0], frame["returns", 0]


def lognormal_history(days, rng):
    """H = 0.1, with log volatility that moves by 0.42 a day, day shocks of 0.25, and a volatility of 17%."""
    rng = np.random.default_rng(rng)
    variance = noisy_variance(0.1, 0.42, days, rng, reversion=0.002) * rng.lognormal(0, 0.25, days)
    return variance * 0.03 / 252 / variance.mean()


def equal_losses(forecasts, horizon, rng):
    """Squared errors of four equally good forecasts. They share a part, and overlap for as long as the horizon."""
    shocks = np.random.default_rng(rng).standard_normal((forecasts + horizon, 5))
    errors = lfilter(np.ones(horizon), [1], shocks, axis=0)[horizon:] / np.sqrt(horizon)
    return pd.DataFrame((errors[:, :1] + 0.4 * errors[:, 1:]) ** 2)


def lasting_news(days, rng):
    """Return factors on variance whose logs are an AR(1), with a coefficient of 0.4 and shocks of 0.25."""
    return np.exp(lfilter([0.25], [1, -0.4], np.random.default_rng(rng).standard_normal(days)))
