"""Models and their day shocks, fitted to a history.

An estimator's value is not a model's H, so a model is always judged by the same statistic on simulated histories.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._runtime.memory import check_fits
from roughstats.errors import InputError
from roughstats.estimators.sample import REGULAR_PATTERN, prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.history.matching import Box, match, sharpened
from roughstats.history.moments import all_moments, level_moments
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.simulated import BLOCK, FITTING, by_the_return, peers
from roughstats.history.view import view_of
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.parameters import Range
from roughstats.models.registry import families

SHOCKS = {
    "shock_deviation": Range(0.0, 0.25, 1.0, 0.03),
    "shock_skewness": Range(-2.0, 0.5, 2.0, 0.3),
    "shock_tails": Range(0.0, 3.0, 24.0, 1.5),
    "shock_correlation": Range(-0.4, 0.0, 0.4, 0.04),
    "shock_jumps": Range(0.0, 0.2, 0.9, 0.06),
}
_HISTORIES = 6 * BLOCK
_MATERIAL_CORRELATION = 0.1
_REFINING_ROUNDS = 15  # rough Heston needs 4 to 9 on its own histories
_BYTES_PER_DAY = 64


@dataclass(frozen=True)
class Fitted:
    """`parameters` has each one's estimate, std_error and status: "fitted", "at a bound" or "held"."""

    model: Model
    shocks: DayShocks
    parameters: pd.DataFrame
    converged: bool
    moments: Callable[[FloatArray], FloatArray]
    weights: FloatArray
    covariance: pd.DataFrame
    # For each free parameter: the model and shocks after a small move in it, and that move.
    nudged: dict[str, tuple[Model, DayShocks, float]]

    def scores(self, histories: FloatArray) -> FloatArray:
        """To first order, how a fit to each of these histories would move the parameters, up to a constant."""
        return self.moments(histories) @ self.weights.T


def fittable(family: type[Model]) -> list[str]:
    return list(view_of(family._usual()).ranges)


def held_shocks(shocks: DayShocks | bool) -> dict[str, float]:
    """True leaves them free, and False holds them at 0."""
    if isinstance(shocks, DayShocks):
        return dict(zip(SHOCKS, astuple(shocks), strict=True))
    return {} if shocks else dict.fromkeys(SHOCKS, 0.0)


def fit_family(history: History, family: type[Model], held: Mapping[str, float]) -> Fitted:
    """Every parameter that is not `held`, by all the moments."""
    view = view_of(family._usual())
    if "shock_correlation" not in held and not _has_correlated_noise(history):
        held = {**held, "shock_correlation": 0.0}
    # Histories made by the day have a little less noise than those made by the return. Free shocks take that up.
    refine = view.refined or "shock_deviation" in held
    return _fit(history, view.model, view.ranges | SHOCKS, held, all_moments, _HISTORIES, refine)


def fit_beside_options(history: History, model: Model, day_shocks: bool, *, on_logs: bool = False) -> Fitted:
    """Fit every parameter that a history identifies, afresh, in the family and with the settings of this model.

    `on_logs` matches the statistics of log variance, even in a family that is usually matched on levels.
    """
    view = view_of(model)
    held = held_shocks(day_shocks)
    if not _has_correlated_noise(history):
        held["shock_correlation"] = 0.0
    moments = all_moments
    if view.transform == "level" and not on_logs:
        moments = level_moments
        held.setdefault("shock_skewness", SHOCKS["shock_skewness"].start)  # nothing tells it here
    return _fit(history, model, view.ranges | SHOCKS, held, moments, _HISTORIES, view.refined, sharp=True)


def _has_correlated_noise(history: History) -> bool:
    """Enough of it to bend H, as in a daily range. A little is better left out: free, it would blur H."""
    spectrum = whittle_spectrum(prepare(history.values, "variance", "log", None, False))
    return abs(spectrum.correlation) * spectrum.noise_share > _MATERIAL_CORRELATION


def with_shape(history: History, held: Mapping[str, float]) -> dict[str, float]:
    """Adds the shocks' shape, from the model that fits histories best. A wrong one would distort them."""
    if held:
        return {"shock_jumps": 0.0} | dict(held)
    best = next((family for family in families().values() if family._fits_histories_best), None)
    shape = held_shocks(DayShocks(0.0) if best is None else fit_family(history, best, {}).shocks)
    return {name: value for name, value in shape.items() if name != "shock_deviation"}


def fit_own(history: History, model: Model, held: Mapping[str, float]) -> Fitted:
    """The level, mean reversion and shocks' deviation. The others are the same under the pricing measure."""
    view = view_of(model)
    refine = view.refined
    held = with_shape(history, held)
    ranges = {name: view.ranges[name] for name in view.own} | SHOCKS
    free = tuple(name for name in ranges if name not in held)
    fit = _fit(history, model, ranges, held, partial(view.own_moments, free), view.block, refine)
    if fit.shocks.deviation > 0 or "shock_deviation" in held:
        return fit
    # The model moves more in a day than the history does. That must not bend its level and mean reversion.
    start = fit.parameters["estimate"].to_dict()
    moments = partial(view.own_moments, view.own)
    plain = held_shocks(False) | {"shock_jumps": held.get("shock_jumps", 0.0)}
    fit = _fit(history, model, ranges, plain, moments, view.block, refine, start)
    fit.parameters.loc["shock_deviation", "status"] = "at a bound"
    return fit


def _fit(
    history: History,
    template: Model,
    ranges: dict[str, Range],
    held: Mapping[str, float],
    moments: Callable[[FloatArray], FloatArray],
    count: int,
    refine: bool,
    start: Mapping[str, float] | None = None,
    sharp: bool = False,
) -> Fitted:
    days = len(history.series)
    check_fits(_BYTES_PER_DAY * count * days, f"A fit to {days:,} days", "Use a shorter history.")
    view = view_of(template)
    if not view.takes_jumps:
        ranges = {name: each for name, each in ranges.items() if name != "shock_jumps"}
    held = {name: value for name, value in held.items() if name in ranges}
    if held.get("shock_deviation") == 0:
        held |= {name: 0.0 for name in SHOCKS if name != "shock_jumps"}
    axes = {
        name: _Axis.of(each, history, (start or {}).get(name))
        for name, each in ranges.items()
        if name not in held
    }
    table = pd.DataFrame(
        {"estimate": pd.Series(held, list(ranges), float), "std_error": np.nan, "status": "held"}
    )
    table = table.rename_axis("parameter")
    if not axes and ranges.keys() - SHOCKS.keys():
        raise InputError("Every parameter is fixed, so there is nothing to fit. Pass the model itself.")
    if not axes:  # a user's model with no parameter that options do not tell
        return Fitted(template, _shocks(held), table, True, _no_moments, np.empty((0, 0)), pd.DataFrame(), {})
    blocks = list(peers(history, count, FITTING, view.block))

    def values_at(point: FloatArray) -> dict[str, float]:
        return {name: axis.value(each) for (name, axis), each in zip(axes.items(), point, strict=True)} | held

    def built(values: dict[str, float]) -> tuple[Model, DayShocks]:
        shape = {name: value for name, value in values.items() if name not in SHOCKS}
        return view.with_values(shape, days / history.days_per_year), _shocks(values)

    @lru_cache(8)  # a step in the shocks, or a move that was just tried, needs no new paths
    def first_days(model: Model, jumps: float) -> FloatArray:
        return blocks[0].days(model, jumps).variance

    @lru_cache(1)
    def other_days(model: Model, jumps: float) -> list[FloatArray]:
        return [block.days(model, jumps).variance for block in blocks[1:]]

    @lru_cache(2)
    def first_moments(model: Model, shocks: DayShocks) -> FloatArray:
        return moments(blocks[0].shocked(first_days(model, shocks.jumps), shocks))

    def statistics(point: FloatArray, all_blocks: bool) -> FloatArray:
        model, shocks = built(values_at(point))
        found = [first_moments(model, shocks)]
        if all_blocks:
            for block, paths in zip(blocks[1:], other_days(model, shocks.jumps), strict=True):
                found.append(moments(block.shocked(paths, shocks)))
        return np.vstack(found)

    def faithful(point: FloatArray, all_blocks: bool) -> FloatArray:
        if not all_blocks:
            return statistics(point, False)
        model, shocks = built(values_at(point))
        histories = max(count // 2, BLOCK)
        return moments(
            by_the_return(
                history.without_returns, model, histories, shocks, purpose=FITTING, workers=1
            ).variance
        )

    observed = moments(history.values[np.newaxis])[0]
    if not np.isfinite(observed).all():
        raise InputError(REGULAR_PATTERN)
    box = Box(*np.array([axis.box for axis in axes.values()]).T)
    found = match(observed, statistics, box)
    if sharp:
        found = sharpened(
            observed, statistics, partial(faithful if refine else statistics, all_blocks=True), box, found
        )
    elif refine:
        found = match(observed, faithful, box._replace(start=found.point), _REFINING_ROUNDS)
    values = values_at(found.point)
    for (name, axis), error, inside in zip(axes.items(), found.std_errors, found.inside, strict=True):
        table.loc[name] = values[name], axis.error(values[name], error), "fitted" if inside else "at a bound"
    model, shocks = built(values)
    units = np.array([axis.error(values[name], 1.0) for name, axis in axes.items()])
    covariance = pd.DataFrame(found.covariance * np.outer(units, units), list(axes), list(axes))
    nudged = {}
    for place, name in enumerate(axes):
        side = 1.0 if found.point[place] + 1 <= box.high[place] else -1.0
        moved = values_at(found.point + side * (np.arange(len(axes)) == place))
        with suppress(NoSuchModel):
            nudged[name] = *built(moved), moved[name] - values[name]
    return Fitted(model, shocks, table, found.converged, moments, found.scores, covariance, nudged)


def _shocks(values: Mapping[str, float]) -> DayShocks:
    return DayShocks(*(values.get(name, 0.0) for name in SHOCKS))


def _no_moments(histories: FloatArray) -> FloatArray:
    return np.empty((len(histories), 0))


@dataclass(frozen=True)
class _Axis:
    """A parameter as the search sees it: in steps, on the scale of this history."""

    range: Range
    unit: float

    @classmethod
    def of(cls, each: Range, history: History, start: float | None) -> "_Axis":
        unit = float(history.series.median() * history.days_per_year) ** each.power
        return cls(
            each if start is None else each._replace(start=min(max(start / unit, each.low), each.high)), unit
        )

    @property
    def box(self) -> list[float]:
        return [(math.log(end) if self.range.logged else end) / self.range.step for end in self.range[:3]]

    def value(self, steps: float) -> float:
        plain = round(float(steps), 9) * self.range.step
        value = math.exp(plain) if self.range.logged else plain
        return self.unit * min(
            max(value, self.range.low), self.range.high
        )  # only rounding can leave the range

    def error(self, value: float, steps: float) -> float:
        return steps * self.range.step * (value if self.range.logged else self.unit)
