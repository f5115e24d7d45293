"""The derivatives of Black's formula on each path, by the chain rule through its forward, variance and weight.

Given the noise that drives the variance, the log spot is normal, with whatever variance that noise does not explain.
Gamma is a density, so it needs some of that variance left on the path. Where |rho| near 1 leaves too little, the
shortfall is added once and twice, and the two gammas are extrapolated back to none. That amounts to smoothing with a
kernel of fourth order.

`signed_tail(d)` is (1 - Phi(|d|)) exp(d^2 / 2), with the sign of d. `both_exponentials(x)` is a fast (exp(x), exp(-x))
that is accurate only for moderate x, so its argument is capped at 100, where exp(-x) is negligible anyway.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled
from roughstats.pricing.simulated.conditional import signed_tail

LEAST_SHARE = 1 / 32  # gamma is smoothed if less than this share of a path's integrated variance is left


@compiled
def _gaussian_of_d2(log_ratio: float, variance: float, inverse_std_dev: float) -> float:
    """Return exp(-d2^2 / 2) for Black's d2, where `log_ratio` is log(forward / strike)."""
    d2 = (log_ratio - variance / 2) * inverse_std_dev
    return both_exponentials(min(d2 * d2 / 2, 100.0))[1]


@compiled
def fill_path_greeks(
    sums: FloatArray, tangents: FloatArray, log_strikes: FloatArray, greeks: FloatArray
) -> None:
    """Write to `greeks` the weighted Greeks of each out-of-the-money option, averaged over each antithetic pair.

    Parameters
    ----------
    sums : (4, 2, pairs)
        Each path's log forward, the variance left to Black's formula, its integrated variance, and its weight. The
        second axis is a path and its antithetic path.
    tangents : (directions, 4, 2, pairs)
        The derivatives of `sums` in some directions, such as a model's parameters.
    log_strikes : (strikes,)
        For a forward of 1 today. An option is a call if this is at least 0, and otherwise a put.
    greeks : (strikes, 2 + directions, pairs), written
        Delta and gamma in today's forward, and then the price's derivative in each direction.
    """
    pairs = sums.shape[2]
    forwards = np.empty(pairs)
    std_devs = np.empty(pairs)
    inverse_std_devs = np.empty((3, pairs))  # with the shortfall added 0, 1 and 2 times
    widened = np.empty((2, pairs))  # the variance with the shortfall added once and twice
    values = np.empty(pairs)
    deltas = np.empty(pairs)
    gammas = np.empty(pairs)
    greeks[:] = 0
    for side in range(2):
        # Compute what all strikes share. The floors keep the variance and the forward above zero.
        log_forwards = sums[0, side]
        weights = sums[3, side]
        for pair in range(pairs):
            variance = max(sums[1, side, pair], 1e-24)
            shortfall = max(LEAST_SHARE * sums[2, side, pair] - variance, 0.0)
            forwards[pair] = math.exp(max(log_forwards[pair], -100.0))
            std_devs[pair] = math.sqrt(variance)
            widened[0, pair] = variance + shortfall
            widened[1, pair] = variance + 2 * shortfall
            for times in range(3):
                inverse_std_devs[times, pair] = 1 / math.sqrt(variance + times * shortfall)

        for option, log_strike in enumerate(log_strikes):
            sign = 1.0 if log_strike >= 0 else -1.0
            strike = math.exp(log_strike)
            rows = greeks[option]
            scale = strike / math.sqrt(2 * math.pi)

            # Black's price, with its delta times the forward F and its gamma times F^2. Each normal probability is 0 or
            # 1, less a tail. As F phi(d1) = K phi(d2), one exponential serves both tails.
            for pair in range(pairs):
                log_ratio = log_forwards[pair] - log_strike
                inverse_once = inverse_std_devs[1, pair]
                inverse_twice = inverse_std_devs[2, pair]
                d2 = log_ratio * inverse_std_devs[0, pair] - std_devs[pair] / 2
                d1 = d2 + std_devs[pair]
                density = strike * both_exponentials(min(d2 * d2 / 2, 100.0))[1]
                whole_forward = forwards[pair] if sign * d1 > 0 else 0.0
                deltas[pair] = sign * whole_forward - density * signed_tail(d1)
                whole_strike = strike if sign * d2 > 0 else 0.0
                values[pair] = deltas[pair] - sign * whole_strike + density * signed_tail(d2)
                gammas[pair] = scale * (
                    2 * inverse_once * _gaussian_of_d2(log_ratio, widened[0, pair], inverse_once)
                    - inverse_twice * _gaussian_of_d2(log_ratio, widened[1, pair], inverse_twice)
                )

            # Each side makes up half of its pair.
            for pair in range(pairs):
                deltas[pair] *= weights[pair] / 2
                gammas[pair] *= weights[pair] / 2
            for pair in range(pairs):
                rows[0, pair] += deltas[pair]
                rows[1, pair] += gammas[pair]

            # Apply the chain rule. The derivative of Black's price in the variance is half of F^2 gamma.
            for direction, tangent in enumerate(tangents):
                row = rows[2 + direction]
                d_log_forward = tangent[0, side]
                d_variance = tangent[1, side]
                d_weight = tangent[3, side]
                for pair in range(pairs):
                    row[pair] += (
                        deltas[pair] * d_log_forward[pair]
                        + (gammas[pair] * d_variance[pair] + values[pair] * d_weight[pair]) / 2
                    )
