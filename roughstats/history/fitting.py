"""Fits of a model and its day shocks to a history of daily realized variance, by simulated moments.

Day shocks are random factors on each day's measured variance, which stand for news and a noisy measure. Their
parameters have names that start with "shock_", and "shock_deviation" is the standard deviation of their logs. The
mapping `held` gives the values of parameters that a fit must not move. A `Range` has a parameter's bounds, start and
finite-difference step, and the search measures each parameter in units of that step.

A model's "view" is the `HistoryView` that makes its histories. Its `ranges` are the parameters that can be fitted.
`own` names those among them that options do not identify, usually the level and the mean reversion, and
`own_moments(names, histories)` gives statistics that identify the named ones. `block` is how many histories it
simulates together, and `refined` says whether a search must end on finely simulated histories, as tests use.

An estimator's value is not a model's H, so a model is always judged by the same statistic on simulated histories.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._runtime.memory import check_fits
from roughstats.errors import InputError
from roughstats.estimators.sample import REGULAR_PATTERN, prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.history.few_steps import few_steps_suffice
from roughstats.history.matching import MomentMatch, SimulatedStatistics, match, polish
from roughstats.history.moments import all_moments, level_moments
from roughstats.history.observed import History
from roughstats.history.search_space import (
    SHOCK_RANGES,
    BumpedFit,
    HistorySearchSpace,
    StepAxis,
    shocks_from,
)
from roughstats.history.shocks import DayShocks
from roughstats.history.simulated import (
    BLOCK_SIZE,
    FITTING,
    history_blocks,
    simulate_by_few_steps,
    simulate_by_return,
)
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.models.parameters import Range
from roughstats.models.registry import families

# How many histories are simulated at each point of a fit of all the parameters.
_HISTORIES = 6 * BLOCK_SIZE
# How many suffice for a search that only finds the starting point of a finer one.
_PRELIMINARY_HISTORIES = 2 * BLOCK_SIZE
# The shocks' correlation is fitted if the noise's correlation times its share exceeds this in size.
_MATERIAL_CORRELATION = 0.1
# The most rounds on finely simulated histories. Rough Heston needs 4 to 9 on its own histories.
_REFINING_ROUNDS = 15
# The memory that a fit takes for each simulated day.
_BYTES_PER_DAY = 64

# A function from daily variances of shape (histories, days) to statistics of shape (histories, statistics).
MomentFunction = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class FittedToHistory:
    """A model and its day shocks, fitted to a history.

    Attributes
    ----------
    model, shocks
        The fitted model and day shocks.
    parameters
        A row for each parameter, with its estimate, std_error and status: "fitted", "at a bound" or "held".
    converged
        Whether the search ended at a minimum.
    moments
        The function that computes the statistics that were matched.
    influence
        The derivatives of the estimates with respect to those statistics, in units of the search's steps. It has a
        row for each free parameter that is not at a bound.
    covariance
        The covariance of the estimates of the free parameters, by name.
    bumps
        For each free parameter, the model and shocks after a finite-difference step in it.
    """

    model: Model
    shocks: DayShocks
    parameters: pd.DataFrame
    converged: bool
    moments: MomentFunction
    influence: FloatArray
    covariance: pd.DataFrame
    bumps: dict[str, BumpedFit]

    def scores(self, histories: FloatArray) -> FloatArray:
        """Return how a fit to each of these histories would move the parameters, to first order and up to a constant.

        `histories` holds daily variances. It and the result have a row for each history.
        """
        return self.moments(histories) @ self.influence.T


def fittable_parameters(family: type[Model]) -> list[str]:
    """Return the names of the family's parameters that a fit to a history can move."""
    return list(view_of(family._usual()).ranges)


def held_shocks(shocks: DayShocks | bool) -> dict[str, float]:
    """Return the values at which to hold the shocks' parameters: those given, none for True, and zeros for False."""
    if isinstance(shocks, DayShocks):
        return dict(zip(SHOCK_RANGES, astuple(shocks), strict=True))
    if shocks:
        return {}
    return dict.fromkeys(SHOCK_RANGES, 0.0)


def fit_family(history: History, family: type[Model], held: Mapping[str, float]) -> FittedToHistory:
    """Fit every parameter of the family and its day shocks that is not `held`, by the statistics of log variance.

    Unless it is `held`, the shocks' correlation from day to day is fitted if the history's noise is clearly
    correlated, and is zero otherwise.
    """
    view = view_of(family._usual())  # a typical model of the family supplies whatever is not fitted
    if "shock_correlation" not in held and not _has_correlated_noise(history):
        held = {**held, "shock_correlation": 0.0}
    # Histories drawn a day at a time have a little less noise than those with every return simulated. Free shocks
    # make up for that, but with held ones the fit must end on the finer simulation.
    refine = view.refined or "shock_deviation" in held
    return _fit(
        history,
        template=view.model,
        ranges=view.ranges | SHOCK_RANGES,
        held=held,
        moments=all_moments,
        count=_HISTORIES,
        refine=refine,
    )


def fit_beside_options(
    history: History, model: Model, day_shocks: bool, *, on_logs: bool = False
) -> FittedToHistory:
    """Fit every parameter that a history identifies, for comparison with a `model` that was calibrated to options.

    The fit starts afresh, and takes only the family and the settings from `model`. Its standard errors are computed
    with extra care, since a test will use them. `day_shocks` says whether to include day shocks. `on_logs` matches
    the statistics of log variance, even in a family that is usually matched on the levels of volatility.
    """
    view = view_of(model)
    # With day shocks none of their parameters is held yet. Without them, all are held at 0.
    held = held_shocks(day_shocks)
    if not _has_correlated_noise(history):
        held["shock_correlation"] = 0.0
    moments = all_moments
    # The transform "level" marks a variance that comes too near zero for its logs to be usable.
    if view.transform == "level" and not on_logs:
        moments = level_moments
        # None of these statistics identifies the shocks' skewness.
        held.setdefault("shock_skewness", SHOCK_RANGES["shock_skewness"].start)
    ranges = view.ranges | SHOCK_RANGES
    return _fit(
        history, model, ranges, held, moments, count=_HISTORIES, refine=view.refined, precise_errors=True
    )


def fit_historical_parameters(history: History, model: Model, held: Mapping[str, float]) -> FittedToHistory:
    """Fit the model's level, its mean reversion and the day shocks' standard deviation, and keep its other parameters.

    This adapts a model that was calibrated to options, since the other parameters are the same under the pricing and
    the historical measure. `held` has any parameters of the shocks that the user gave. If it is empty, the shocks'
    shape is first taken from a separate fit of the family that matches histories best. If their standard deviation
    ends at zero, the model's parameters are fitted again without it.
    """
    view = view_of(model)
    held = _shock_values_to_hold(history, held)
    historical_names = view.own  # usually the level and the mean reversion
    ranges = {name: view.ranges[name] for name in historical_names} | SHOCK_RANGES
    free = tuple(name for name in ranges if name not in held)
    moments = partial(view.own_moments, free)
    fit = _fit(history, model, ranges, held, moments, count=view.block, refine=view.refined)
    if fit.shocks.deviation > 0 or "shock_deviation" in held:
        return fit

    # The shocks ended at zero, so the model moves more in a day than the history does. That misfit must not bias the
    # level and the mean reversion, so they are fitted again without the shocks or the statistic of daily changes.
    start = fit.parameters["estimate"].to_dict()
    moments = partial(view.own_moments, historical_names)
    no_shocks = held_shocks(shocks=False) | {"shock_jumps": held.get("shock_jumps", 0.0)}
    fit = _fit(history, model, ranges, no_shocks, moments, count=view.block, refine=view.refined, start=start)
    fit.parameters.loc["shock_deviation", "status"] = "at a bound"
    return fit


def _has_correlated_noise(history: History) -> bool:
    """Return whether the measurement noise is correlated enough from day to day to bias H, as that of a daily range is.

    A weak correlation is better left out of a fit, where it would make H less precise.
    """
    return abs(_noise_correlation_times_share(history.values.astype(float).tobytes())) > _MATERIAL_CORRELATION


@lru_cache(2)
def _noise_correlation_times_share(variance_bytes: bytes) -> float:
    """Return the noise's correlation from one day to the next, times its share of the variance of daily changes.

    Both come from Whittle's fit, which splits log volatility into a signal and noise. The daily variances are passed
    as bytes, so that the result can be cached for all the models of a comparison.
    """
    variance = np.frombuffer(variance_bytes).copy()
    spectrum = whittle_spectrum(
        prepare(variance, kind="variance", transform="log", averaged=None, deseasonalize=False)
    )
    return spectrum.correlation * spectrum.noise_share


def _shock_values_to_hold(history: History, held: Mapping[str, float]) -> dict[str, float]:
    """Return the values at which to hold the day shocks, in a fit of a model's historical parameters alone.

    If any values are `held` already, they are returned, with no jumps unless they say so. Otherwise the result is the
    shocks' shape, which is every parameter but their standard deviation. A wrong model would distort that shape, so it
    comes from a full fit of the family that is marked as matching histories best. It is all zeros if none is marked.
    """
    if held:
        return {"shock_jumps": 0.0} | dict(held)
    best_family = next((family for family in families().values() if family._fits_histories_best), None)
    shocks = (
        DayShocks(deviation=0.0) if best_family is None else fit_family(history, best_family, held={}).shocks
    )
    shape = held_shocks(shocks)
    del shape["shock_deviation"]
    return shape


def _fit(
    history: History,
    template: Model,
    ranges: dict[str, Range],
    held: Mapping[str, float],
    moments: MomentFunction,
    count: int,
    refine: bool,
    start: Mapping[str, float] | None = None,
    precise_errors: bool = False,
) -> FittedToHistory:
    """Fit the parameters in `ranges` that are not `held`, so that simulated histories match the observed `moments`.

    `template` is a model that supplies everything that is not in `ranges`. `count` histories are simulated at each
    point. With `refine`, the last rounds use finely simulated histories. `start` has values to start from, in place
    of the ranges' own. `precise_errors` spends more simulations on the standard errors. The shocks' jumps are dropped
    for a model that cannot simulate them.

    Raise InputError if the fit would not fit in memory, or if `ranges` has parameters of the model and nothing is
    free. If it has only the shocks' parameters and all are held, the template is returned with those shocks.
    """
    days = len(history.series)
    check_fits(_BYTES_PER_DAY * count * days, f"A fit to {days:,} days", "Use a shorter history.")

    # Decide which parameters are free. Shocks with no standard deviation have no shape to fit, though they may jump.
    view = view_of(template)
    if not view.takes_jumps:
        ranges = {name: each for name, each in ranges.items() if name != "shock_jumps"}
    held = {name: value for name, value in held.items() if name in ranges}
    if held.get("shock_deviation") == 0:
        held |= {name: 0.0 for name in SHOCK_RANGES if name != "shock_jumps"}
    start = start or {}
    axes = {}
    for name, search_range in ranges.items():
        if name not in held:
            # An axis converts between a free parameter's value and its coordinate in the search.
            axes[name] = StepAxis.of(search_range, history, start.get(name))

    if not axes:
        has_model_parameters = bool(ranges.keys() - SHOCK_RANGES.keys())
        if has_model_parameters:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. To test these values, pass a model that has "
                "them instead of the name of its family."
            )
        # This is a user's model whose parameters all come from options, so it stays as it is.
        table = _held_table(list(ranges), held)
        return FittedToHistory(
            model=template,
            shocks=shocks_from(held),
            parameters=table,
            converged=True,
            moments=_no_moments,
            influence=np.empty((0, 0)),
            covariance=pd.DataFrame(),
            bumps={},
        )

    space = HistorySearchSpace(view, axes, held, years=days / history.days_per_year)
    found = _search(history, space, moments, count, refine, precise_errors)
    return _fit_result(space, found, list(ranges), moments)


def _search(
    history: History,
    space: HistorySearchSpace,
    moments: MomentFunction,
    count: int,
    refine: bool,
    precise_errors: bool,
) -> MomentMatch:
    """Search `space` for the point at which `count` simulated histories match the observed one in these `moments`.

    The search draws histories a day at a time, which is quick. With `refine`, its last rounds take their means from
    the finer simulation that a test would use. With `precise_errors`, those rounds are replaced by `polish`: at most
    two more moves, with central differences on all the histories, for better standard errors. Raise InputError if an
    observed moment is not finite, as happens when the series is a regular pattern.
    """
    observed = moments(history.values[np.newaxis])[0]
    if not np.isfinite(observed).all():
        raise InputError(REGULAR_PATTERN)

    # If rounds on a few steps a day can follow, the first search only has to find their starting point.
    is_preliminary = refine and history.allows_few_steps and space.view.most_intraday_variation is not None
    first_count = min(count, _PRELIMINARY_HISTORIES) if is_preliminary else count
    by_day = _statistics_by_day(history, space, moments, first_count)
    bounds = space.bounds
    found = match(observed, by_day, bounds)

    # The way to simulate is chosen once, so that the statistics do not jump from one round to the next.
    simulate_finely = simulate_by_return
    if is_preliminary and few_steps_suffice(history, space.model_at(found.point)[0]):
        simulate_finely = simulate_by_few_steps

    def fine_statistics(point: FloatArray, all_blocks: bool) -> FloatArray:
        """Return the statistics of finely simulated histories, about half as many as `count`.

        The search asks for the first block alone when it takes differences, and those keep the quick histories.
        """
        if not all_blocks:
            return by_day(point, all_blocks)
        model, shocks = space.model_at(point)
        histories = max(count // 2, BLOCK_SIZE)
        days = simulate_finely(
            history.without_returns, model, count=histories, shocks=shocks, purpose=FITTING, workers=1
        )
        return moments(days.variance)

    if precise_errors:
        final_statistics = fine_statistics if refine else by_day
        all_blocks = True
        return polish(
            observed,
            statistics=by_day,
            accurate_statistics=lambda point: final_statistics(point, all_blocks),
            bounds=bounds,
            found=found,
        )
    if refine:
        return match(
            observed, fine_statistics, bounds._replace(start=found.point), most_rounds=_REFINING_ROUNDS
        )
    return found


def _statistics_by_day(
    history: History, space: HistorySearchSpace, moments: MomentFunction, count: int
) -> SimulatedStatistics:
    """Return the function that a search calls for the `moments` of `count` histories, drawn a day at a time.

    That function takes a point of `space`, and whether to use all blocks of histories or only the first. It always
    uses the same random numbers. It caches recent paths, since neither a step in the shocks' factors nor a move that
    was just tried needs new ones.
    """
    # A block holds random numbers. Its `days` are a model's measured variances, which depend on the shocks' jumps
    # alone, and `shocked` multiplies those by the shocks' factors.
    first_block, *other_blocks = history_blocks(history, count, purpose=FITTING, block_size=space.view.block)

    @lru_cache(8)
    def first_variance(model: Model, jumps: float) -> FloatArray:
        return first_block.days(model, jumps).variance

    @lru_cache(1)
    def other_variances(model: Model, jumps: float) -> list[FloatArray]:
        return [block.days(model, jumps).variance for block in other_blocks]

    @lru_cache(2)
    def first_moments(model: Model, shocks: DayShocks) -> FloatArray:
        return moments(first_block.shocked(first_variance(model, shocks.jumps), shocks))

    def statistics(point: FloatArray, all_blocks: bool) -> FloatArray:
        """Return the moments at this point, with a row for each history of all the blocks or of the first."""
        model, shocks = space.model_at(point)
        by_block = [first_moments(model, shocks)]
        if all_blocks:
            for block, variance in zip(other_blocks, other_variances(model, shocks.jumps), strict=True):
                by_block.append(moments(block.shocked(variance, shocks)))
        return np.vstack(by_block)

    return statistics


def _fit_result(
    space: HistorySearchSpace, found: MomentMatch, names: list[str], moments: MomentFunction
) -> FittedToHistory:
    """Convert the end of a search from finite-difference steps to the parameters' own units.

    `names` lists all the parameters, free and held, in the order of the result's table. `moments` is the function
    whose statistics were matched. `found.inside` says which free parameters are strictly within their bounds.
    """
    values = space.values_at(found.point)
    table = _held_table(names, space.held)
    # `axis.error` converts a number of steps to the parameter's own units, to first order around its value.
    for index, (name, axis) in enumerate(space.axes.items()):
        std_error = axis.error(values[name], found.std_errors[index])
        status = "fitted" if found.inside[index] else "at a bound"
        table.loc[name] = values[name], std_error, status

    free = list(space.axes)
    # The size of one step of each parameter, in its own units.
    step_sizes = np.array([axis.error(values[name], steps=1.0) for name, axis in space.axes.items()])
    covariance = pd.DataFrame(found.covariance * np.outer(step_sizes, step_sizes), index=free, columns=free)

    model, shocks = space.model_at(found.point)
    bumps = space.bumps_at(found.point)
    return FittedToHistory(
        model=model,
        shocks=shocks,
        parameters=table,
        converged=found.converged,
        moments=moments,
        influence=found.influence,
        covariance=covariance,
        bumps=bumps,
    )


def _held_table(names: list[str], held: Mapping[str, float]) -> pd.DataFrame:
    """Return a table of these parameters, all marked as held. Those with no value in `held` have NaN."""
    table = pd.DataFrame({"estimate": pd.Series(held, names, float), "std_error": np.nan, "status": "held"})
    return table.rename_axis("parameter")


def _no_moments(histories: FloatArray) -> FloatArray:
    """Return no statistics for each history, as a fit with no free parameter matches."""
    return np.empty((len(histories), 0))
