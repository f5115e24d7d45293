"""Option surfaces through time, from forward variance curves that follow a model's own dynamics.

The curves are simulated several times a day, so they hold everything that a regression on returns leaves out: the
shocks that are independent of the spot, their decay within the day, and the changing shape of the curve. Only the
smiles are a stand-in. Each has a fixed skew, and exactly the model's variance swap.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve
from scipy.special import exprel

import roughstats as rs
from roughstats.calibration.dynamics.measure import TermStructure, dynamics_of

CONSTANT_MATURITIES = np.array([1, 2, 3, 6, 9, 12, 18, 24]) / 12
LEVEL = 0.04
STEPS_A_DAY = 8
# The edges of the curve's flat pieces, in years.
EDGES = np.append(0, np.geomspace(0.25 / 365, 3.5, 64))
# A smile's quotes lie at these quantiles of the standard normal, and its log variance has this slope in them.
QUANTILES = np.linspace(-3.5, 3, 15)
SMILE_SLOPE = -0.4


class CurveHistory(NamedTuple):
    """A row for each trading day: the log spot, and the total variance from that day up to each of `EDGES`."""

    dates: pd.DatetimeIndex
    log_spots: np.ndarray
    totals: np.ndarray


def power_kernel(hurst, eta=1.9):
    """Return the integral of rough Bergomi's kernel, as a function of time."""
    return lambda times: eta * np.sqrt(2 * hurst) * times ** (hurst + 0.5) / (hurst + 0.5)


def factor_kernel(weights, rates):
    """Return the integral of a sum of exponentials, as a function of time."""
    return lambda times: times * (exprel(-np.multiply.outer(times, rates)) @ np.array(weights))


def bergomi_curves(kernel_integral, days, rng, rho=-0.8):
    """Simulate lognormal forward variances from a flat curve, by convolving the shocks with the kernel."""
    rng = np.random.default_rng(rng)
    dates, rows = _trading_days(days)
    width = 1 / (365 * STEPS_A_DAY)
    shocks, others = np.sqrt(width) * rng.standard_normal((2, rows[-1]))

    # The first horizon is the spot variance's. A shock's weight is the kernel's mean over the step in which it came.
    horizons = np.append(0, (EDGES[:-1] + EDGES[1:]) / 2)
    lags = width * np.arange(len(shocks) + 1)
    weights = np.diff(kernel_integral(horizons[:, np.newaxis] + lags)) / width
    logs = fftconvolve(weights, shocks[np.newaxis], axes=1)[:, : len(shocks)]
    logs -= width * np.cumsum(weights**2, axis=1) / 2
    curves = LEVEL * np.exp(np.pad(logs, ((0, 0), (1, 0))))

    variances = curves[0, :-1]
    returns = np.sqrt(variances) * (rho * shocks + np.sqrt(1 - rho**2) * others) - variances * width / 2
    log_spots = np.append(0, np.cumsum(returns))
    return CurveHistory(dates, log_spots[rows], _totals(curves[1:, rows].T))


def heston_curves(hurst, days, rng, nu=0.15):
    """Simulate rough Heston's lift. With no mean reversion, its curve is the level plus the decaying factors."""
    dates, rows = _trading_days(days)
    model = rs.RoughHeston(hurst=hurst, kappa=0.0, nu=nu, rho=-0.8, forward_variance=LEVEL).lift(
        10, horizon=4
    )
    horizon = rows[-1] / (365 * STEPS_A_DAY)
    paths = rs.simulate(model, horizon, rows[-1], 1, rng=rng, keep_factors=True, workers=1)
    decays = np.exp(-np.outer(model.rates, (EDGES[:-1] + EDGES[1:]) / 2))
    curves = LEVEL + (paths.factors[0, rows] * model.weights) @ decays
    return CurveHistory(dates, np.log(paths.spot[0, rows]), _totals(np.maximum(curves, 1e-6)))


def _trading_days(days):
    """Return so many weekdays, and the step of the simulation at which each falls. Weekends have variance too."""
    dates = pd.bdate_range("2020-01-06", periods=days)
    return dates, STEPS_A_DAY * (dates - dates[0]).days.to_numpy()


def _totals(curves):
    return np.pad(np.cumsum(curves * np.diff(EDGES), axis=1), ((0, 0), (1, 0)))


def quoted_swaps(history, rng, noise=0.003, listed=False):
    """Return each day's maturities, and the volatilities of its variance swaps, each with a relative error of `noise`.

    `listed` expiries are fixed dates, which come nearer each day: the next four monthly ones, then quarterly ones to a
    year, and half-yearly ones beyond two years. Otherwise the maturities are constant.
    """
    rng = np.random.default_rng([rng, 1])
    quoted = []
    for date, totals in zip(history.dates, history.totals, strict=True):
        maturities = _listed_maturities((date - history.dates[0]).days) if listed else CONSTANT_MATURITIES
        volatilities = np.sqrt(np.interp(maturities, EDGES, totals) / maturities)
        quoted.append((maturities, volatilities * np.exp(noise * rng.standard_normal(len(maturities)))))
    return quoted


def _listed_maturities(day):
    """Return the years to the expiries that are listed on this day. A month has four weeks."""
    months = day // 28 + np.arange(1, 34)
    ahead = np.arange(1, 34)
    is_listed = (ahead <= 4) | ((months % 3 == 0) & (ahead <= 15)) | (months % 6 == 0)
    return (28 * months[is_listed] - day) / 365


def dynamics_of_swaps(history, rng=0, **options):
    """Return what `surface_dynamics` does for `SimulatedSurfaces`, several times faster, by skipping the smiles."""
    days = []
    for log_spot, (maturities, swaps) in zip(
        history.log_spots, quoted_swaps(history, rng, **options), strict=True
    ):
        days.append(TermStructure(log_spot, np.interp(1 / 12, maturities, swaps), maturities, swaps))
    return dynamics_of(history.dates, days)


class SimulatedSurfaces(Mapping):
    """A history's surfaces by date, each built when it is asked for. `options` are those of `quoted_swaps`."""

    def __init__(self, history, rng=0, **options):
        days = zip(history.log_spots, quoted_swaps(history, rng, **options), strict=True)
        self._days = dict(zip(history.dates, days, strict=True))

    def __getitem__(self, date):
        # By Fukasawa's formula, a swap is the mean of the implied variance over the normal quantiles -d2.
        log_spot, (maturities, swaps) = self._days[date]
        volatilities = np.outer(swaps, np.exp(SMILE_SLOPE * QUANTILES / 2 - SMILE_SLOPE**2 / 4))
        std_devs = volatilities * np.sqrt(maturities)[:, np.newaxis]
        k = (QUANTILES * std_devs - std_devs**2 / 2).ravel()
        maturity = np.repeat(maturities, len(QUANTILES))
        forward = 100 * np.exp(log_spot + 0.02 * maturity)
        columns = {"maturity": maturity, "strike": forward * np.exp(k), "forward": forward, "discount": 1.0}
        columns |= {"log_moneyness": k, "bid_vol": np.nan, "ask_vol": np.nan, "mid_vol": volatilities.ravel()}
        return rs.OptionSurface(pd.DataFrame(columns), date)

    def __iter__(self):
        return iter(self._days)

    def __len__(self):
        return len(self._days)
