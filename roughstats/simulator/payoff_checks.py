"""Whether a Monte Carlo mean has enough paths behind it for its standard error to hold."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed

_NAME = "enough paths"
_FEWEST_EFFECTIVE = 5  # a normal payoff reaches this with 15 paths


def paths_check(payoffs: FloatArray, spot: float, share: float) -> Check:
    """Return the check from some of the `payoffs`, with a row for each path. They are this `share` of all the paths."""
    if not payoffs.any():
        return failed(
            _NAME,
            f"The payoff is zero on every path, so its standard error says nothing. The spot starts at {spot:,.6g}.",
            "Check that strikes are in its units, or use more paths.",
        )
    squares = np.square(payoffs - payoffs.mean(axis=0))
    squares = squares[:, np.ptp(payoffs, axis=0) > 0]
    squares /= squares.max(axis=0)
    # As many equal terms would share the variance as evenly.
    effective = (squares.sum(axis=0) ** 2 / np.square(squares).sum(axis=0)).min(initial=np.inf) / share
    if effective >= _FEWEST_EFFECTIVE:
        return passed(_NAME, "No handful of paths carries the payoff's variance.")
    return failed(
        _NAME,
        f"Only about {effective:.0f} of the paths carry the payoff's variance, so its standard error does not hold.",
        "Use more paths, or a payoff with lighter tails.",
    )
