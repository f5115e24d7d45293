"""The fit to options alone: a search from scratch, and the second looks that its result may call for."""

from dataclasses import replace

import numpy as np

from roughstats.calibration.parameters import Space
from roughstats.calibration.search import LOOSE, Fit, Search
from roughstats.models.curves import ForwardVariance

_NEVER_FALLS = 0.98  # a curve whose every piece is this share of the highest before it may need no clock
_FAR_BETTER = 0.5  # of the error. A smaller gain is not worth the freedom, which blurs H


def best_fit(
    search: Search, space: Space, guess: ForwardVariance, start: dict[str, float] | None, notes: list[str]
) -> Fit:
    best = search.from_scratch(space, guess, start)
    if space.plan.retry and (second := space.plan.retry(best.model, space.fixed)):
        settings, reason = second
        notes.append(reason)
        if settings:
            best = search.from_scratch(replace(space, fixed=space.fixed | settings), guess, start)
    for second_look in (_without_clock, _with_looser_clock):
        other = second_look(search, best)
        if other is not None and other.rmse < _FAR_BETTER * best.rmse:
            best = search.from_point(other.space, other.point)
    return best


def _without_clock(search: Search, fit: Fit) -> Fit | None:
    """Steps that only rise are admissible as they stand."""
    space = fit.space
    pieces = np.exp(fit.point[space.first_piece :])
    if not (space.clock and space.knots) or (pieces < _NEVER_FALLS * np.maximum.accumulate(pieces)).any():
        return None
    point = np.delete(fit.point, np.s_[len(space.bounds) : space.first_piece])
    return search.from_point(replace(space, clock=None, rising=True), point, LOOSE)


def _with_looser_clock(search: Search, fit: Fit) -> Fit | None:
    """A large event puts business time far from the calendar's, and then the penalty outweighs the quotes."""
    space = fit.space
    if not space.clock or np.linalg.norm(space.penalties(fit.point, fit.model)) < fit.rmse:
        return None
    return search.from_point(replace(space, clock=space.clock.loosened()), fit.point, LOOSE)
