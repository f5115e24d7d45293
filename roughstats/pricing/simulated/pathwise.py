"""The derivatives of Black's formula on each path, by the chain rule through its forward, variance and weight.

Gamma is a density, and needs some variance left on the path. Where |rho| = 1 leaves too little, the lack is added once
and twice, and the two are extrapolated back to none: a kernel of fourth order.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled
from roughstats.pricing.simulated.conditional import signed_tail

LEAST_SHARE = 1 / 32  # of a path's integrated variance


@compiled
def _height(distance: float, variance: float, inverse: float) -> float:
    low = (distance - variance / 2) * inverse
    return both_exponentials(min(low * low / 2, 100.0))[1]


@compiled
def fill_slopes(sums: FloatArray, tangents: FloatArray, log_strikes: FloatArray, rows: FloatArray) -> None:
    """rows[strike, :, pair] get the out-of-the-money option's delta, gamma, and slope along each tangent.

    `sums` and each tangent are as `PathGrid.fill_sums` gives them.
    """
    pairs = sums.shape[2]
    forwards, deviations, inverses = np.empty(pairs), np.empty(pairs), np.empty((3, pairs))
    widened, values, deltas, gammas = np.empty((2, pairs)), np.empty(pairs), np.empty(pairs), np.empty(pairs)
    rows[:] = 0
    for side in range(2):
        logs, weights = sums[0, side], sums[3, side]
        for pair in range(pairs):
            variance = max(sums[1, side, pair], 1e-24)
            lack = max(LEAST_SHARE * sums[2, side, pair] - variance, 0.0)
            forwards[pair], deviations[pair] = math.exp(max(logs[pair], -100.0)), math.sqrt(variance)
            widened[0, pair], widened[1, pair] = variance + lack, variance + 2 * lack
            for times in range(3):
                inverses[times, pair] = 1 / math.sqrt(variance + times * lack)
        for place, log_strike in enumerate(log_strikes):
            sign, strike, row = 1.0 if log_strike >= 0 else -1.0, math.exp(log_strike), rows[place]
            scale = strike / math.sqrt(2 * math.pi)
            for pair in range(pairs):
                distance, once, twice = logs[pair] - log_strike, inverses[1, pair], inverses[2, pair]
                low = distance * inverses[0, pair] - deviations[pair] / 2
                high, density = (
                    low + deviations[pair],
                    strike * both_exponentials(min(low * low / 2, 100.0))[1],
                )
                deltas[pair] = sign * (forwards[pair] if sign * high > 0 else 0.0) - density * signed_tail(
                    high
                )
                values[pair] = (
                    deltas[pair] - sign * (strike if sign * low > 0 else 0.0) + density * signed_tail(low)
                )
                gammas[pair] = scale * (
                    2 * once * _height(distance, widened[0, pair], once)
                    - twice * _height(distance, widened[1, pair], twice)
                )
            for pair in range(pairs):
                deltas[pair] *= weights[pair] / 2
                gammas[pair] *= weights[pair] / 2
            for pair in range(pairs):
                row[0, pair] += deltas[pair]
                row[1, pair] += gammas[pair]
            for each, tangent in enumerate(tangents):
                own, moves, spreads, shares = (
                    row[2 + each],
                    tangent[0, side],
                    tangent[1, side],
                    tangent[3, side],
                )
                for pair in range(pairs):
                    own[pair] += (
                        deltas[pair] * moves[pair]
                        + (gammas[pair] * spreads[pair] + values[pair] * shares[pair]) / 2
                    )
