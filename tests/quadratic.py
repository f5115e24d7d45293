"""Bourgey and Gatheral's parameters, and a scheme that shares no code with the package's."""

import numpy as np
from scipy.integrate import quad
from scipy.special import gamma

import roughstats as rs

PUBLISHED = {"hurst": 0.068, "kappa": 9.68, "nu": 0.572, "floor": 0.0081}
CURVE = rs.ForwardVariance((0.02, 0.06, 0.15), (0.03, 0.036, 0.04))
ROUGH = rs.QuadraticRoughHeston(**PUBLISHED, forward_variance=CURVE)
SMOOTH = rs.QuadraticRoughHeston(hurst=0.5, kappa=8.0, nu=2.2, floor=0.01, forward_variance=0.04)


def kernel(model, time):
    return model.nu * time ** (model.hurst - 0.5) * np.exp(-model.kappa * time) / gamma(model.hurst + 0.5)


def squared_start(model, time):
    """y0^2, by quadrature."""
    curve, jumps = (
        model.forward_variance,
        [time - each for each in model.forward_variance.times if each < time],
    )
    caused = quad(lambda lag: kernel(model, lag) ** 2 * curve(time - lag), 0, time, points=jumps or None)[0]
    return curve(time) - model.floor - caused


def markov_paths(model, maturity, steps, paths, seed):
    """At H = 1/2 with a flat curve, Y - y0 solves an SDE. Returns the spot, and VIX in points, by Euler's scheme."""
    rng, width, level = np.random.default_rng(seed), maturity / steps, model.forward_variance.values[0]
    feedback, logs, pushed = model.nu**2 / (2 * model.kappa), np.zeros(paths), np.zeros(paths)

    def start(time):
        return np.sqrt(level * (1 + feedback * np.expm1(-2 * model.kappa * time)) - model.floor)

    for step in range(steps):
        variance = ((start((step + 0.5) * width) + pushed) ** 2 + model.floor) * width
        move = np.sqrt(variance) * rng.standard_normal(paths)
        logs -= move + variance / 2
        pushed = np.exp(-model.kappa * width) * pushed + model.nu * np.exp(-model.kappa * width / 2) * move
    # The mean and the variance of Y - y0 through the window solve two ODEs.
    width, spread, total = 30 / 365 / 100, np.zeros(paths), np.zeros(paths)
    for ahead in width * (np.arange(100) + 0.5):
        variance = (start(maturity + ahead) + pushed * np.exp(-model.kappa * ahead)) ** 2 + model.floor
        net = 2 * model.kappa - model.nu**2
        change = (model.nu**2 * variance - net * spread) * width / (1 + net * width / 2)
        total, spread = total + (variance + spread + change / 2) / 100, spread + change
    return np.exp(logs), 100 * np.sqrt(total)
