"""Rough Bergomi in plain numpy, sharing no code with the package: an exact simulation, and the hybrid scheme."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import hyp2f1, ndtr

import roughstats as rs


def exact_draws(hurst, steps, paths, rng):
    """W's increments, and Y at each step's start, up to time 1; a row for each path."""
    times, order = np.arange(1, steps + 1) / steps, hurst + 0.5
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    own = (
        2 * hurst / order * early**order * late ** (order - 1) * hyp2f1(1 - order, 1, order + 1, early / late)
    )
    lags = np.subtract.outer(times, times)
    across = (
        np.sqrt(2 * hurst) / order * (np.maximum(lags + 1 / steps, 0) ** order - np.maximum(lags, 0) ** order)
    )
    # The blocks of Cholesky's factor, since W's are diagonal.
    rest = np.linalg.cholesky(own - steps * across @ across.T + 1e-11 * np.eye(steps))
    first, second = rng.standard_normal((2, paths, steps))
    driver = first @ (steps**0.5 * across.T) + second @ rest.T
    return first / steps**0.5, np.pad(driver[:, :-1], [(0, 0), (1, 0)])


def hybrid_draws(hurst, steps, paths, rng):
    order = hurst + 0.5
    first, second = rng.standard_normal((2, paths, steps))
    weights = np.diff(np.arange(steps + 1) ** order) / order
    driver = fftconvolve(first, weights[np.newaxis], axes=1)[:, :steps]
    driver += np.sqrt(max(1 / (2 * hurst) - order**-2, 0)) * second
    return first / steps**0.5, np.pad(driver[:, :-1], [(0, 0), (1, 0)]) * np.sqrt(2 * hurst) / steps**hurst


def variances(model, maturity, driver):
    times = maturity * np.arange(driver.shape[1]) / driver.shape[1]
    logs = model.eta * maturity**model.hurst * driver - model.eta**2 * times ** (2 * model.hurst) / 2
    return model.floor + (model.forward_variance(times) - model.floor) * np.exp(logs)


def hybrid_spots(model, maturity, steps, paths, rng):
    moves, driver = hybrid_draws(model.hurst, steps, paths, rng)
    levels = variances(model, maturity, driver) * maturity
    noise = model.rho * moves + np.sqrt((1 - model.rho**2) / steps) * rng.standard_normal(moves.shape)
    return np.exp(np.sum(np.sqrt(levels) * noise - levels / (2 * steps), axis=1))


def conditional_payoffs(model, k, maturity, moves, driver):
    """Out-of-the-money values given W, by antithetic pair and strike, with the forward and the variance as controls."""
    sign, values, controls = np.where(k >= 0, 1, -1), 0, 0
    for side in (1, -1):
        levels = variances(model, maturity, side * driver) * maturity
        total = levels.mean(axis=1, keepdims=True)
        logs = (
            side * model.rho * np.sum(np.sqrt(levels) * moves, axis=1, keepdims=True)
            - model.rho**2 * total / 2
        )
        deviation = np.sqrt((1 - model.rho**2) * total)
        high = (logs - k) / deviation + deviation / 2
        values += sign * (np.exp(logs) * ndtr(sign * high) - np.exp(k) * ndtr(sign * (high - deviation))) / 2
        mean_total = (
            maturity * model.forward_variance(maturity * np.arange(moves.shape[1]) / moves.shape[1]).mean()
        )
        controls += np.hstack([np.exp(logs) - 1, total / mean_total - 1]) / 2
    return values - controls @ np.linalg.lstsq(controls - controls.mean(axis=0), values)[0]


def volatilities(payoffs, k, maturity):
    """With their standard errors."""
    means, kind = payoffs.mean(axis=0), np.where(k >= 0, "call", "put")
    found, raised = (
        rs.black_implied_vol(prices, np.exp(k), maturity, kind=kind)
        for prices in (means, means + payoffs.std(axis=0) / np.sqrt(len(payoffs)))
    )
    return found, raised - found


def exact_factor_payoffs(model, k, maturity, steps, pairs, rng):
    """As `conditional_payoffs`, for factors that move exactly; on `steps` and half as many, extrapolated."""
    width, weights = maturity / steps, np.array(model.weights)
    rates = np.array([1e-12, *model.rates])  # W itself comes first
    sums = np.add.outer(rates, rates)
    values, vectors = np.linalg.eigh(-np.expm1(-sums * width) / sums)
    root = vectors * np.sqrt(np.maximum(values, 0))
    decays = np.exp(-rates[1:, np.newaxis] * width)
    factors, sides = np.zeros((len(weights), pairs)), np.array([[1], [-1]])
    moves, totals, roots = np.zeros((3, 2, 2, pairs))  # by grid, side and pair
    for step in range(steps):
        spread = weights @ (-np.expm1(-sums[1:, 1:] * step * width) / sums[1:, 1:]) @ weights
        excess = (model.forward_variance(0.0) - model.floor) * np.exp(
            sides * (weights @ factors) - spread / 2
        )
        roots[: 1 if step % 2 else 2] = np.sqrt(model.floor + excess)
        shocks = root @ rng.standard_normal((len(rates), pairs))
        moves += roots * sides * shocks[0]
        totals += roots**2 * width
        factors = decays * factors + shocks[1:]
    fine, coarse = (_given_sums(model, k, maturity, *each) for each in zip(moves, totals, strict=True))
    return 2 * fine - coarse


def _given_sums(model, k, maturity, moves, totals):
    sign, totals = np.where(k >= 0, 1, -1), totals[..., np.newaxis]
    logs = model.rho * moves[..., np.newaxis] - model.rho**2 * totals / 2
    deviation = np.sqrt((1 - model.rho**2) * totals)
    high = (logs - k) / deviation + deviation / 2
    values = sign * (np.exp(logs) * ndtr(sign * high) - np.exp(k) * ndtr(sign * (high - deviation)))
    values = values.mean(axis=0)
    controls = (
        np.hstack(
            [np.exp(logs).mean(axis=0), totals.mean(axis=0) / model.forward_variance.integral(maturity)]
        )
        - 1
    )
    return values - controls @ np.linalg.lstsq(controls - controls.mean(axis=0), values)[0]
