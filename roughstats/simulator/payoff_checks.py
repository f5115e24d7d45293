"""The check that a Monte Carlo mean has enough paths behind it for its standard error to be trusted."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed

_NAME = "enough paths"
_FEWEST_EFFECTIVE = 5  # effective paths; a normal payoff reaches this with 15 actual ones


def paths_check(payoffs: FloatArray, spot: float, share: float) -> Check:
    """Return the check that the variance of each payoff does not rest on a handful of paths.

    `payoffs` has a column for each payoff, and a row for each of the first paths, which were kept as a sample of
    bounded size. They are this `share` of all that were simulated. The check fails if every entry is zero, and then
    quotes `spot`, the starting spot. Otherwise, payoffs that are constant are ignored.
    """
    if not payoffs.any():
        return failed(
            _NAME,
            "The payoff is zero on every path, so its standard error is meaningless. The spot starts at "
            f"{spot:,.6g}.",
            "Check that the strikes are in the same units as the spot, or use more paths.",
        )

    # Take each path's contribution to the variance, leaving out constant payoffs, and scale it to avoid overflow.
    squares = np.square(payoffs - payoffs.mean(axis=0))
    squares = squares[:, np.ptp(payoffs, axis=0) > 0]
    squares /= squares.max(axis=0)

    # The effective number of paths is the number of equal contributions that would be as concentrated as these are.
    # It grows in proportion to the paths, so dividing by `share` scales it from the sample to the whole simulation.
    effective_by_payoff = squares.sum(axis=0) ** 2 / np.square(squares).sum(axis=0)
    effective = effective_by_payoff.min(initial=np.inf) / share
    if effective >= _FEWEST_EFFECTIVE:
        return passed(_NAME, "The variance of the payoff is not dominated by a few paths.")
    return failed(
        _NAME,
        f"The variance of the payoff is dominated by only about {effective:.0f} of the paths, so the standard "
        "error is not reliable.",
        "Use more paths, or a payoff with lighter tails.",
    )
