"""Start a calibration from a whole model, such as an earlier fit, and never end with a worse one.

A `SearchSpace` turns a point into a model. A point holds the free parameters, then the entries of any clock (a change
of time), and then the logs of the forward variance curve's pieces. A `SearchResult` is a point with its cost, which
includes the penalties that keep the clock and the curve smooth. Its misfit is the quotes' part of that cost.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.search import Search, SearchResult, usual_starts
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance

SMOOTH_HURST = 0.5  # at which a rough model is its smooth counterpart


def with_settings_of(model: Model, space: SearchSpace) -> SearchSpace:
    """Return the space with the model's settings held, such as its kind of kernel, unless the user chose others."""
    if type(model) is not space.family:
        return space
    return replace(space, fixed=space.plan.settings_of(model, space.fixed) | space.fixed)


def from_model(
    search: Search, space: SearchSpace, first_curve: ForwardVariance, values: dict[str, float], model: Model
) -> SearchResult:
    """Search from a model, whose free parameters have these `values`.

    The search keeps the model's curve and clock, unless the market's `first_curve` fits better, as it does when the
    model is from a day with another level of volatility.
    """
    fresh = search.at(space, usual_starts(space, first_curve, values)[0])
    own = _evaluated_at_model(search, space, first_curve, values, model)
    if own is not None and search.misfit(own) <= search.misfit(fresh):
        return search.from_point(space, own.point)
    return search.from_first_guess(space, fresh.point)


def better_start(
    search: Search, best: SearchResult, first_curve: ForwardVariance, values: dict[str, float], model: Model
) -> SearchResult | None:
    """Return the starting `model` as a result if it fits the quotes better than the search's `best`, or else None.

    That can happen because a search also weighs its penalties, and so may give up some of the fit for a smoother clock.
    """
    space = best.space
    start = _evaluated_at_model(search, space, first_curve, values, model)
    if start is None or search.misfit(start) >= search.misfit(best):
        return None
    return replace(start, converged=best.converged)


def _evaluated_at_model(
    search: Search, space: SearchSpace, first_curve: ForwardVariance, values: dict[str, float], model: Model
) -> SearchResult | None:
    """Return the result at the point of the space that is nearest to the model, or None if that point has no model."""
    try:
        return search.at(space, _point_of(model, space, first_curve, values))
    except NoSuchModel:
        return None


def _point_of(
    model: Model, space: SearchSpace, first_curve: ForwardVariance, values: dict[str, float]
) -> FloatArray:
    """Return the point with these parameter values, and with the model's own curve and clock if it has them."""
    if model._is_smooth_benchmark and "hurst" in space.bounds:
        values = values | {"hurst": SMOOTH_HURST}
    curve: Any = getattr(model, "forward_variance", first_curve)
    point = usual_starts(space, first_curve, values)[0]
    variances = space.starting_point({}, curve)[len(space.bounds) :]
    point[len(space.bounds) :] = variances

    clock_entries = space.clock.entries_of(model) if space.clock else None
    if clock_entries is not None:
        point[len(space.bounds) : space.first_piece] = clock_entries
    return np.clip(point, *space.limits)
