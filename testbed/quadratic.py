"""Bourgey and Gatheral's parameters, and two schemes that share no code with the package's."""

import numpy as np
from scipy.integrate import quad
from scipy.special import gamma, gammainc, roots_sh_legendre

import roughstats as rs

PUBLISHED = {"hurst": 0.068, "kappa": 9.68, "nu": 0.572, "floor": 0.0081}
CURVE = rs.ForwardVariance((0.02, 0.06, 0.15), (0.03, 0.036, 0.04))
ROUGH = rs.QuadraticRoughHeston(**PUBLISHED, forward_variance=CURVE)
FLAT = rs.QuadraticRoughHeston(**PUBLISHED, forward_variance=0.035)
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


def convolution_paths(model, maturity, steps, draw):
    """The package's scheme for a flat curve, as a plain convolution. `draw(step)` gives normals. Returns as above."""
    width, level, order = maturity / steps, model.forward_variance.values[0], model.hurst + 0.5

    def integral(times):
        return model.nu / model.kappa**order * gammainc(order, model.kappa * np.maximum(times, 0))

    def start(times):
        caused = model.feedback * gammainc(2 * model.hurst, 2 * model.kappa * times)
        return np.sqrt(level * (1 - caused) - model.floor)

    within = width * (np.arange(steps)[:, np.newaxis] + (np.arange(20) + 0.5) / 20)
    weights = (integral(within) - integral(within - width)).mean(axis=1) / width
    weights[:2] = 0, weights[0] + weights[1]
    starts = np.sqrt(np.mean(start(within) ** 2, axis=1))
    scales = level * width / (starts**2 + model.floor + level * width * np.cumsum(weights**2))
    backwards, first = weights[:0:-1].copy(), draw(0)
    moves, logs = np.empty((steps, len(first))), np.zeros(len(first))
    for step in range(steps):
        variance = scales[step] * (
            (starts[step] + backwards[steps - 1 - step :] @ moves[:step]) ** 2 + model.floor
        )
        moves[step] = np.sqrt(variance) * (draw(step) if step else first)
        logs -= moves[step] + variance / 2

    roots, shares = roots_sh_legendre(10)
    ahead, powers = 30 / 365 * roots**2, np.arange(1, 200)[:, np.newaxis]
    resolvent = model.feedback**powers * gammainc(
        2 * model.hurst * powers, 2 * model.kappa * (30 / 365 - ahead)
    )
    loadings = -np.diff(integral(maturity + ahead[:, np.newaxis] - width * np.arange(steps + 1))) / width
    forward = start(maturity + ahead)[:, np.newaxis] + loadings @ moves
    return np.exp(logs), 100 * np.sqrt(
        2 * roots * shares * (1 + resolvent.sum(axis=0)) @ (forward**2 + model.floor)
    )
