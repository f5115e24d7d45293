"""Find the best fit to the options alone: a search from scratch, and the further searches that its result suggests.

The forward variance curve is fitted as flat pieces. A Heston-family model cannot produce every such curve (those that
it can are "admissible"), so its search adds a clock: a change from calendar time to business time, with a penalty that
keeps the two close. The further searches try the fit without that clock, and with a weaker penalty.

A `SearchResult` is a `point` in a `SearchSpace`. The point holds the free parameters (one for each of the space's
`bounds`), then the clock's entries, and from the index `first_piece` the logs of the curve's pieces. The space's
`knots` are the times at which the pieces end, and are empty if no curve is fitted. A family is a class of models.
"""

from dataclasses import replace

import numpy as np

from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.restart import better_start, from_model, with_settings_of
from roughstats.calibration.search import LOOSE_TOLERANCE, Search, SearchResult
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance

# A curve whose every piece is at least this share of the highest one before it hardly falls, and may need no clock.
_HARDLY_FALLS = 0.98
# An alternative must bring the error below this share. A smaller gain is not worth the freedom, which blurs H.
_FAR_BETTER = 0.5


def best_fit(
    search: Search,
    space: SearchSpace,
    first_curve: ForwardVariance,
    start: dict[str, float] | None,
    start_model: Model | None = None,
) -> tuple[SearchResult, list[str]]:
    """Return the best fit in `space` or in a variant of it, and any note on a retry that the family asked for.

    `first_curve` is a first guess at the forward variance, and `start` holds the user's starting values, if any. If
    those come from a whole `start_model`, the search also takes its curve and clock, and never ends with a worse fit.
    """
    if start_model is not None:
        space = with_settings_of(start_model, space)
    best = _best_of_clocks(search, space, first_curve, start, start_model)

    # A family may find that its default settings do not suit the fitted model. Its `retry` then returns a note and
    # the settings to fix in a second fit, which replaces the first. If there are no settings, only the note is kept.
    retry = space.plan.retry(best.model, space.fixed) if space.plan.retry else None
    if not retry:
        return best, []
    settings, reason = retry
    if settings:
        retry_space = replace(space, fixed=space.fixed | settings)
        best = _best_of_clocks(search, retry_space, first_curve, start, start_model)
    return best, [reason]


def _best_of_clocks(
    search: Search,
    space: SearchSpace,
    first_curve: ForwardVariance,
    start: dict[str, float] | None,
    start_model: Model | None,
) -> SearchResult:
    """Search with the usual clock, and return that fit unless another kind of clock is far better."""

    def better_of_start_and(fit: SearchResult) -> SearchResult:
        if start_model is None:
            return fit
        return better_start(search, fit, first_curve, start or {}, start_model) or fit

    if start_model is None:
        best = search.from_scratch(space, first_curve, start)
    else:
        best = from_model(search, space, first_curve, start or {}, start_model)

    # Try each alternative to the usual clock loosely, and refine it only if it is far better. A start that beats the
    # usual clock probably had one of the alternatives, and is then the best place to try them from.
    for try_alternative in (_without_clock, _with_looser_clock):
        alternative = try_alternative(search, better_of_start_and(best))
        if alternative is not None and alternative.rmse < _FAR_BETTER * best.rmse:
            best = search.from_point(alternative.space, alternative.point)
    return better_of_start_and(best)


def _without_clock(search: Search, fit: SearchResult) -> SearchResult | None:
    """Refit with no clock and a curve that only rises, since such a curve is admissible as it stands.

    The search is loose, since it serves only for a comparison. Returns None if the fit has no clock or no curve, or if
    its curve clearly falls somewhere.
    """
    space = fit.space
    if not (space.clock and space.knots):
        return None
    pieces = np.exp(fit.point[space.first_piece :])
    if (pieces < _HARDLY_FALLS * np.maximum.accumulate(pieces)).any():
        return None
    clock_entries = slice(len(space.bounds), space.first_piece)
    point = np.delete(fit.point, clock_entries)
    return search.from_point(replace(space, clock=None, rising=True), point, tolerance=LOOSE_TOLERANCE)


def _with_looser_clock(search: Search, fit: SearchResult) -> SearchResult | None:
    """Refit, to a loose tolerance, with a weaker penalty on the clock.

    A large event puts business time far from calendar time, and the usual penalty then outweighs the quotes. Returns
    None if the fit has no clock, or if the norm of its penalties (the clock's and the curve's, in units of
    volatility) is below its RMSE.
    """
    space = fit.space
    if not space.clock or np.linalg.norm(space.penalties(fit.point, fit.model)) < fit.rmse:
        return None
    return search.from_point(
        replace(space, clock=space.clock.loosened()), fit.point, tolerance=LOOSE_TOLERANCE
    )
