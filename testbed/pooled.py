"""Surfaces of many dates from one model, with quote errors that persist from day to day."""

from dataclasses import replace

import numpy as np
import pandas as pd

import roughstats as rs
from testbed.surfaces import exact_surface

MATURITIES = np.array([30, 61, 91, 182, 274, 365, 548, 730]) / 365
TRUTH = rs.RoughHeston(hurst=0.15, v0=0.04, theta=0.05, kappa=0.5, nu=0.35, rho=-0.7)


def persistent(rng, shape, carried):
    """Standard normal values whose first axis is a first-order autoregression with the coefficient `carried`."""
    values = rng.standard_normal(shape)
    for day in range(1, len(values)):
        values[day] = carried * values[day - 1] + np.sqrt(1 - carried**2) * values[day]
    return values


def surfaces_through_time(
    days, rng, model=TRUTH, size=0.002, carried=0.9, maturities=MATURITIES, strikes=9, nu_power=0.0
):
    """By date. Today's variance wanders, and each smile is off in level, slope and curvature by about `size`.

    Each of those errors keeps the share `carried` of yesterday's. With a `nu_power`, nu grows with that power of
    today's variance, which no Heston model allows.
    """
    rng = np.random.default_rng(rng)
    levels = np.exp(0.4 * persistent(rng, days, 0.95))
    shapes = persistent(rng, (days, len(maturities), 3), carried)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, strikes), 2)
    forwards = 100 * np.exp(np.cumsum(rng.normal(0, 0.01, days)))

    surfaces = {}
    for day, date in enumerate(pd.bdate_range("2024-01-02", periods=days)):
        today = replace(model, v0=model.v0 * levels[day], nu=model.nu * levels[day] ** nu_power)
        quotes = exact_surface(today, maturities, strikes).quotes[["maturity", "log_moneyness", "mid_vol"]]
        errors = (shapes[day] @ basis.T).ravel() + 0.3 * rng.standard_normal(len(quotes))
        quotes = quotes.assign(mid_vol=quotes["mid_vol"] + size * errors, forward=forwards[day])
        surfaces[date] = rs.OptionSurface.from_frame(quotes, date=date)
    return surfaces
