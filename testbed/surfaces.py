"""Surfaces with known errors, and checks that a fitted model is a true one."""

from itertools import pairwise

import numpy as np
import pandas as pd

import roughstats as rs
from roughstats.pricing import black

MATURITIES = np.array([7, 14, 21, 30, 45, 60, 91, 135, 182, 273, 365, 547, 730]) / 365


def exact_surface(model, maturities=MATURITIES, strikes=11, **engine):
    deviations, times = np.meshgrid(np.linspace(-2.5, 1.2, strikes), maturities)
    k = deviations * np.sqrt(model.variance_swap_rate(times) * times)
    columns = {"maturity": times, "log_moneyness": k, "mid_vol": rs.implied_vol(model, k, times, **engine)}
    return rs.OptionSurface.from_frame(pd.DataFrame({name: each.ravel() for name, each in columns.items()}))


def with_errors(surface, size, rng, carried=0.0):
    """Each smile is off in level, slope and curvature, and keeps the share `carried` of the one before it."""
    rng, quotes = np.random.default_rng(rng), surface.quotes.copy()
    shape = rng.standard_normal(3)
    for rows in quotes.groupby("maturity").indices.values():
        shape = carried * shape + np.sqrt(1 - carried**2) * rng.standard_normal(3)
        errors = np.polynomial.legendre.legval(np.linspace(-1, 1, len(rows)), shape)
        quotes.loc[rows, "mid_vol"] += size * (errors + 0.3 * rng.standard_normal(len(rows)))
    return rs.OptionSurface.from_frame(quotes[["maturity", "log_moneyness", "mid_vol"]])


def worst_arbitrage(model, last, times=120, strikes=241):
    """The most negative butterfly and calendar spread on a fine grid, for a forward of 1. Zero if there is none."""
    maturities = np.geomspace(1 / 365, last, times)
    butterfly = calendar = 0.0
    for earlier, later in pairwise(maturities):
        reach = np.sqrt(model.variance_swap_rate(later) * later)
        grid = np.linspace(np.exp(-5 * reach), np.exp(3 * reach), strikes)
        calls = rs.price(model, grid, [[earlier], [later]], tolerance=1e-8)
        butterfly = min(butterfly, np.diff(calls, 2).min())
        calendar = min(calendar, (calls[1] - calls[0]).min())
    return butterfly, calendar


def simulated_gaps(model, maturity, steps, paths, rng=0):
    """Simulated less Fourier volatilities at four strikes, their standard errors, and the share of steps floored."""
    k = np.array([-2.0, -1.0, 0.0, 1.0]) * np.sqrt(model.variance_swap_rate(maturity) * maturity)
    strikes, signs = np.exp(k), np.where(k < 0, -1, 1)
    found = rs.monte_carlo(
        model,
        lambda paths: np.maximum(signs * (paths.spot[:, -1:] - strikes), 0),
        maturity,
        steps,
        paths,
        rng,
        progress=False,
    )
    exact = np.where(
        k < 0, rs.price(model, strikes, maturity, kind="put"), rs.price(model, strikes, maturity)
    )
    deviations = rs.implied_vol(model, k, maturity) * np.sqrt(maturity)
    vegas = black.normalised_vegas(k, deviations) * np.exp(k / 2) * np.sqrt(maturity)
    return (found.value - exact) / vegas, found.std_error / vegas, found.floored


def moving_surfaces(days, rng, ratio=1.5):
    """By date. Volatility is linear in log-moneyness, and moves by `ratio` times the skew with the log spot."""
    skew = -0.3
    logs = np.cumsum(np.random.default_rng(rng).normal(0, 0.01, days))
    k, maturities = (each.ravel() for each in np.meshgrid(np.linspace(-0.1, 0.1, 7), [0.1, 0.5, 1.0]))
    surfaces = {}
    for date, log_spot in zip(pd.bdate_range("2024-01-02", periods=days), logs, strict=True):
        volatilities = 0.2 + ratio * skew * log_spot + skew * k
        columns = {"maturity": maturities, "log_moneyness": k, "mid_vol": volatilities}
        surfaces[date] = rs.OptionSurface.from_frame(
            pd.DataFrame(columns).assign(forward=100 * np.exp(log_spot))
        )
    return surfaces
