"""Hedging in simulation, with nothing from the pricer but the hedges."""

import numpy as np

import roughstats as rs


def best_first_hedge(model, strikes, maturity, steps, held, paths, control):
    """The holding over the first steps that leaves a call least variance, and its standard error.

    The price is a martingale, so this is the regression of the payoff on the first return. Later returns are
    uncorrelated with it; taking them off, `control` times, only removes noise.
    """

    def products(paths):
        first, later = paths.spot[:, held] - 1, paths.spot[:, -1] - paths.spot[:, held]
        payoffs = np.maximum(paths.spot[:, -1:] - strikes, 0) - np.maximum(1 - strikes, 0)
        return first[:, None] * (payoffs - control * (first + later)[:, None])

    found = rs.monte_carlo(model, products, maturity, steps, paths, rng=0)
    variance = model.forward_variance.integral(maturity * held / steps)
    return control + found.value / variance, found.std_error / variance


def variance_ratio(first, second):
    """Of two hedges' errors on the same paths, with its standard error."""
    squares = np.square([first - first.mean(), second - second.mean()])
    ratio = squares[0].mean() / squares[1].mean()
    return ratio, np.std(squares[0] - ratio * squares[1]) / squares[1].mean() / np.sqrt(len(first))
