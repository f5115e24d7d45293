"""The early-exercise premium under Black's model, by a binomial tree.

The tree drifts with the forward, so its mean is exact at any volatility. The premium is the American value less the
European one on the same tree, a difference in which most of the tree's error cancels.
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
    std_devs: FloatArray,
    steps: int = STEPS,
) -> FloatArray:
    """Return how much more each option is worth as an American than as a European one.

    Each array has an entry for each option. `calls` is false for a put, `discounts` are the discount factors to expiry,
    and `std_devs` are volatility times sqrt(maturity). Dividends are taken to be the constant yield that gives each
    forward. `steps` is the number of time steps in the tree. The premiums are present values, in the units of `spot`.
    An option whose standard deviation is zero or NaN gets 0.
    """
    premiums = np.zeros(len(strikes))
    contracts = np.array([np.where(calls, 1.0, -1.0), strikes, forwards / spot, discounts, std_devs])
    _fill_premiums(contracts, spot, steps, premiums)
    return premiums


@compiled
def _fill_premiums(contracts: FloatArray, spot: float, steps: int, premiums: FloatArray) -> None:
    """Write each option's early-exercise premium to `premiums`, which must come in as zeros.

    `contracts` has a column for each option and five rows: the sign (1 for a call and -1 for a put), the strike, the
    forward over the spot, the discount factor, and volatility times sqrt(maturity).
    """
    signed_spots = np.empty(steps + 1)
    american = np.empty(steps + 1)
    european = np.empty(steps + 1)
    for option in range(len(premiums)):
        sign, strike, growth, discount, std_dev = contracts[:, option]

        # Early exercise never pays for a call without dividends or for a put without interest, provided that the
        # other of the two rates is not negative.
        earns_interest = discount < 1
        earns_dividends = growth * discount < 1  # this product is exp(-dividend yield * maturity)
        if sign > 0:
            never_early = not earns_dividends and discount <= 1
        else:
            never_early = not earns_interest and growth * discount <= 1
        if never_early or not std_dev > 0:
            continue

        # The spot goes up or down with probability 1/2. Dividing by cosh makes its mean grow as the forward does.
        # The cap on a move in log spot binds only at extreme variances, where it limits the range of the nodes.
        log_move = min(std_dev / math.sqrt(steps), 0.5)
        down = growth ** (1 / steps) * math.exp(-log_move) / math.cosh(log_move)
        half_discount = discount ** (1 / steps) / 2
        up_over_down = math.exp(2 * log_move)

        # The payoffs at expiry, from the lowest node up.
        node_spot = spot * down**steps
        for node in range(steps + 1):
            signed_spots[node] = sign * node_spot
            american[node] = european[node] = max(sign * (node_spot - strike), 0.0)
            node_spot *= up_over_down

        # Backward induction to today. A node's spot is that of its lower successor, with the down move undone.
        undo_down = 1 / down
        signed_strike = sign * strike
        for nodes in range(steps, 0, -1):
            for node in range(nodes):
                signed_spots[node] *= undo_down
                european[node] = half_discount * (european[node] + european[node + 1])
                held = half_discount * (american[node] + american[node + 1])
                exercised = signed_spots[node] - signed_strike
                american[node] = held if held > exercised else exercised
        premiums[option] = american[0] - european[0]
