"""Find the best fit to the options alone: a search from scratch, and the further searches that its result suggests.

The forward variance curve is fitted as flat pieces. A Heston-family model cannot produce every such curve (those that
it can are "admissible"), so its search adds a clock: a change from calendar time to business time, with a penalty that
keeps the two close. The further searches try the fit without that clock, and with a weaker penalty. A rough fit is also
compared with its smooth limit, which it must not fit the quotes worse than.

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
# A loose search can stop with an error a quarter above its minimum, so one that gets below this share is finished.
_PROMISING = 0.75
# A looser clock is tried if the penalties are at least this share of the RMSE. On SPX it halves the error from 0.75.
_STRAINED_CLOCK = 0.5

# H must be free to come this near 1/2 for a family to contain its smooth counterpart.
_NEARLY_SMOOTH = 0.49
# The smooth limit is fitted if its misfit is predicted to be below the first of these multiples of the rough fit's. It
# is taken if it is below the second, which is half a percent in the RMSE.
_SMOOTH_MAY_WIN = 1.02
_SMOOTH_WINS = 0.99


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
    best, notes = _best_of_settings(search, space, first_curve, start, start_model)

    # The search weighs the clock's penalty too, so a rough fit can buy a plainer clock with a larger error than the
    # smooth model has. A model that contains another must not seem to fit worse than it.
    if _smooth_limit_may_win(search, best, usual_space=space):
        smooth, smooth_notes = _smooth_limit(search, space, first_curve)
        if search.misfit(smooth) < _SMOOTH_WINS * search.misfit(best):
            hurst = best.point[list(space.bounds).index("hurst")]
            note = (
                f"The optimizer first stopped at H = {hurst:.2f}, because it also penalizes an irregular clock (the "
                "fitted change of time). The smooth limit of the model fits the quotes better, so that limit is "
                "reported instead."
            )
            return smooth, [*smooth_notes, note]
    return best, notes


def _smooth_limit_may_win(search: Search, fit: SearchResult, usual_space: SearchSpace) -> bool:
    """Return whether the best fit with H at its upper bound could be nearer to the quotes than this one.

    The answer comes from the linearised problem, so that most fits are spared a second search.
    """
    space = fit.space
    if not space.clock or "hurst" not in space.bounds or search.objective.resolution:
        return False
    highest = space.bounds["hurst"][1]
    index = list(space.bounds).index("hurst")
    if highest < _NEARLY_SMOOTH or np.isclose(fit.point[index], highest, atol=1e-3):
        return False
    # The linearised problem cannot predict a change to a looser clock, nor the several minima that such a clock has.
    if _has_strained_clock(fit) or space.clock != usual_space.clock:
        return True

    # Move H to its bound, and let all the other entries adjust.
    weights = search.objective.weights
    errors = weights * fit.errors
    penalties = space.penalties(fit.point, fit.model)
    penalty_weight = np.sqrt(len(errors))
    quote_rows = weights[:, np.newaxis] * fit.jacobian
    jacobian = np.vstack([quote_rows, penalty_weight * space.penalty_jacobian(fit.point)])
    moved = np.append(errors, penalty_weight * penalties) + (highest - fit.point[index]) * jacobian[:, index]
    others = np.delete(jacobian, index, axis=1)
    adjusted = moved - others @ np.linalg.lstsq(others, moved)[0]
    return bool(np.sum(adjusted[: len(errors)] ** 2) < _SMOOTH_MAY_WIN * np.sum(errors**2))


def _smooth_limit(
    search: Search, space: SearchSpace, first_curve: ForwardVariance
) -> tuple[SearchResult, list[str]]:
    """Return the best fit with H at its upper bound, as a point of a space in which H is free, and any note on it."""
    highest = space.bounds["hurst"][1]
    held_space = space.holding({"hurst": highest})
    held, notes = _best_of_settings(search, held_space, first_curve, start=None, start_model=None)

    fixed = {name: value for name, value in held.space.fixed.items() if name != "hurst"}
    free_space = replace(held.space, bounds=space.bounds, fixed=fixed)
    point = np.insert(held.point, list(space.bounds).index("hurst"), highest)
    return replace(search.at(free_space, point), converged=held.converged), notes


def _best_of_settings(
    search: Search,
    space: SearchSpace,
    first_curve: ForwardVariance,
    start: dict[str, float] | None,
    start_model: Model | None,
) -> tuple[SearchResult, list[str]]:
    """Search with the family's default settings, and again if it asks for others. Return the fit, and any note."""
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

    # Try each alternative to the usual clock loosely, and refine it only if it is promising. A start that beats the
    # usual clock probably had one of the alternatives, and is then the best place to try them from.
    for try_alternative in (_without_clock, _with_looser_clock):
        alternative = try_alternative(search, better_of_start_and(best))
        if alternative is None or alternative.rmse >= _PROMISING * best.rmse:
            continue
        refined = search.from_point(alternative.space, alternative.point)
        if refined.rmse < _FAR_BETTER * best.rmse:
            best = refined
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
    None unless the fit has a clock that its penalty holds back.
    """
    if not (fit.space.clock and _has_strained_clock(fit)):
        return None
    looser = replace(fit.space, clock=fit.space.clock.loosened())
    return search.from_point(looser, fit.point, tolerance=LOOSE_TOLERANCE)


def _has_strained_clock(fit: SearchResult) -> bool:
    """Return whether the penalties on the clock and the curve, in units of volatility, are large beside the RMSE."""
    penalties = fit.space.penalties(fit.point, fit.model)
    return bool(np.linalg.norm(penalties) >= _STRAINED_CLOCK * fit.rmse)
