"""The early-exercise premium under Black's model, by a binomial tree.

The tree drifts with the forward, so it is exact on the mean at any volatility. The premium is the American value less
the European one on the same tree, in which most of the tree's error cancels.
"""

import math

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._runtime.compiled import compiled

STEPS = 200


def exercise_premiums(
    calls: BoolArray,
    strikes: FloatArray,
    spot: float,
    forwards: FloatArray,
    discounts: FloatArray,
    deviations: FloatArray,
    steps: int = STEPS,
) -> FloatArray:
    """Dividends are the steady yield that gives each forward. `deviations` are volatility sqrt(T)."""
    premiums = np.zeros(len(strikes))
    terms = np.array([np.where(calls, 1.0, -1.0), strikes, forwards / spot, discounts, deviations])
    _fill_premiums(terms, spot, steps, premiums)
    return premiums


@compiled
def _fill_premiums(terms: FloatArray, spot: float, steps: int, premiums: FloatArray) -> None:
    prices, american, european = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1)
    for place in range(len(premiums)):
        sign, strike, growth, discount, deviation = terms[:, place]
        earns_interest, earns_dividends = discount < 1, growth * discount < 1
        never_early = (
            (not earns_dividends and discount <= 1)
            if sign > 0
            else (not earns_interest and growth * discount <= 1)
        )
        if never_early or not deviation > 0:
            continue
        move = min(deviation / math.sqrt(steps), 0.5)
        down = growth ** (1 / steps) * math.exp(-move) / math.cosh(move)
        half, rise, price = discount ** (1 / steps) / 2, math.exp(2 * move), spot * down**steps
        for node in range(steps + 1):
            prices[node] = sign * price
            american[node] = european[node] = max(sign * (price - strike), 0.0)
            price *= rise
        back, signed_strike = 1 / down, sign * strike
        for nodes in range(steps, 0, -1):
            for node in range(nodes):
                prices[node] *= back
                european[node] = half * (european[node] + european[node + 1])
                held, taken = half * (american[node] + american[node + 1]), prices[node] - signed_strike
                american[node] = held if held > taken else taken
        premiums[place] = american[0] - european[0]
