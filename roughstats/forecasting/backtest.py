"""Forecasts scored out of sample."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable
from roughstats._results.checks import Check, failures, with_failures
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted
from roughstats._runtime.blas import one_blas_thread
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError
from roughstats.estimators.gate.returns import shared_span
from roughstats.figures import forecasts
from roughstats.figures.canvas import Target
from roughstats.forecasting import own
from roughstats.forecasting.confidence_set import confidence_p_values, size_check
from roughstats.forecasting.methods import BENCHMARK, METHODS, Choice, Own, chosen_methods
from roughstats.forecasting.observations import (
    FEWEST_OBSERVATIONS,
    USUAL_WINDOW,
    Observations,
    checked_observations,
    is_summed,
)
from roughstats.forecasting.outlook import COLUMNS, Request, outlook
from roughstats.forecasting.scores import LOSSES, losses, scores
from roughstats.forecasting.task import Method, ahead

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FORECASTS = 50
_SET_LEVEL = 0.9
_EARLIER_ERRORS = (
    250  # a user's function is also run before the start, so that its first forecasts have errors
)


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """Forecasts out of sample, and their scores.

    Attributes
    ----------
    forecasts : DataFrame
        By horizon, method and origin: the columns of a `Forecast`, and the `actual` variance.
    table : DataFrame
        By horizon and method. `mse` is of log variance, and `mse_ratio` is that over the variance of the logs
        forecast. `qlike` is the mean of r - log r - 1, with r the actual variance over the forecast. `dm_mse` and
        `dm_qlike` are Diebold and Mariano's statistics against HAR, negative when better, with two-sided p-values
        `p_mse` and `p_qlike`. `coverage` is that of the intervals.
    target : str
        "day" or "sum".
    notes : tuple of str
        What was read, matched or left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> scores = rs.backtest(rs.datasets.sp500()[-1500:], 1, methods=["rfsv"], refit=1000)
    >>> list(scores.confidence_set.columns)
    ['mse', 'qlike']
    """

    table: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]
    target: str
    _input_checks: tuple[Check, ...]

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        return (*self._input_checks, *self._size_checks.values())

    @cached_property
    def _size_checks(self) -> dict[int, Check]:
        counts = self.table["forecasts"].xs(BENCHMARK, level="method")
        return {horizon: size_check(int(count), horizon) for horizon, count in counts.items()}

    def _is_testable(self, horizon: int) -> bool:
        return self._size_checks[horizon].passed and not failures(self._input_checks)

    @cached_property
    def confidence_set(self) -> pd.DataFrame:
        """The model confidence set's p-values, by horizon and method, for `mse` and `qlike`.

        The methods above 0.1 hold the best one, with 90% confidence. The p-values are NaN at a horizon that has
        too few forecasts, and everywhere if a check of the inputs failed.
        """
        parts = {}
        for horizon in self.table.index.unique("horizon"):
            methods = self.table.loc[horizon].index
            parts[horizon] = pd.DataFrame(np.nan, methods, list(LOSSES))
            if not self._is_testable(horizon):
                continue
            by_method = {name: losses(self.forecasts.loc[horizon, name]) for name in methods}
            for loss in LOSSES:
                by_origin = pd.DataFrame({name: each[loss] for name, each in by_method.items()})
                parts[horizon][loss] = confidence_p_values(by_origin, horizon)
        return pd.concat(parts, names=["horizon", "method"])

    def _blocks(self) -> Iterator[Block]:
        yield from self._scores(Depth.BRIEF)

    def _scores(self, depth: Depth) -> Iterator[Block]:
        what = "the sum over the horizon" if self.target == "sum" else "one period"
        heading = (
            f"Losses over HAR's, out of sample, for {what}. A star marks the {_SET_LEVEL:.0%} model confidence set, "
            "and p is Diebold and Mariano's against HAR:"
        )
        legend = ""
        if not self.reliable:
            legend = "There are no stars or p-values where a check failed."
        yield TextTable(self._table(), depth, heading, legend, keys=2)
        if "harq" in self.table.index.unique("method"):
            yield Sentence(
                "The method harq is fitted to variance itself, and HAR to its logarithm. To see what quarticity adds, "
                "compare harq with level_har.",
                depth,
            )

    def _record(self, method: str) -> list[Sentence]:
        """Return one method's losses over HAR's in words, at the horizons that can be trusted."""
        own = self.table.xs(method, level="method")[list(LOSSES)]
        ratios = own / self.table.xs(BENCHMARK, level="method")[list(LOSSES)]
        parts = []
        for horizon, row in ratios.iterrows():
            if self._is_testable(horizon):
                parts.append(f"{row['mse']:.2f} and {row['qlike']:.2f} at {horizon}")
        if method == BENCHMARK or not parts:
            return []
        return [
            Sentence(
                f"Out of sample, {method}'s MSE and QLIKE over HAR's are {'; '.join(parts)} periods ahead."
            )
        ]

    def _table(self) -> pd.DataFrame:
        testable = [self._is_testable(horizon) for horizon in self.table.index.get_level_values("horizon")]
        columns = {}
        for loss in LOSSES:
            ratios = self.table[loss].div(self.table[loss].xs(BENCHMARK, level="method"), level="horizon")
            stars = np.where(self.confidence_set[loss] > 1 - _SET_LEVEL, " *", "  ")
            columns[loss] = formatted(ratios, "{:.3f}") + stars
            columns[f"p, {loss}"] = formatted(self.table[f"p_{loss}"].where(testable), "{:.3f}")
        columns["coverage"] = formatted(self.table["coverage"], "{:.1%}")
        return pd.DataFrame(columns).reset_index()

    def plot(self, ax: Target = None) -> Figure:
        """Draw each method's gain over HAR, with a panel for each loss.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        return forecasts.score_bars(self.table, ax)

    def _fields(self) -> dict[str, Any]:
        return self._attributes("table", "confidence_set", "target", "notes")

    def __repr__(self) -> str:
        return self.summary()


def backtest(
    realized: Any,
    horizons: int | Sequence[int] = (1, 5, 20),
    *,
    start: int = 500,
    refit: int = 60,
    window: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    returns: Any = None,
    quarticity: Any = None,
    methods: Choice = None,
    target: str = "day",
    level: float = 0.95,
) -> Backtest:
    """Score forecasts of realized variance, with every parameter fitted on the past only.

    Parameters
    ----------
    realized : Series or array
        Each period's variance, as a decimal. With `returns`, only the span that they cover is used.
    horizons : int or sequence of int, default (1, 5, 20)
        Periods ahead.
    start : int, default 500
        The first forecast is made after so many observations.
    refit : int, default 60
        Parameters are fitted again after so many periods.
    window : int, optional
        They are fitted on at most so many of the latest observations; by default 5,000.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    methods : str, list or dict, optional
        As for `forecast`; HAR is always scored. A method may also be finished forecasts of the target: a
        DataFrame with a column for each horizon, and a row for each origin, the last period that the forecast
        knew.
    returns : Series or array, optional
        Log returns, matched by date. "kalman" uses them; "lhar" and "garch" need them.
    quarticity : Series or array, optional
        Realized quarticity, in any units, for "harq".
    target : {"day", "sum"}, default "day"
        The variance of the one period so far ahead, or the sum of all up to it.
    level : float, default 0.95
        The intervals' probability.

    Returns
    -------
    Backtest
        The forecasts, their losses, and the tests against HAR.

    References
    ----------
    Hansen, Lunde and Nason (2011). The model confidence set. Econometrica.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv, returns = rs.datasets.sp500(), rs.datasets.sp500_returns()
    >>> losses = rs.backtest(rv, 1, returns=returns, methods=["kalman"], refit=1000).table["mse"]
    >>> print(round(losses[1, "kalman"] / losses[1, "har"], 1))
    0.9
    """
    data, notes, input_checks = checked_observations(realized, returns, quarticity)
    if data.returns is not None:
        span = shared_span(pd.Series(data.returns, data.variance.index))
        data = data.part(span.rows)
        notes += span.notes
    series = data.variance
    start, refit = checks.count("start", start, FEWEST_OBSERVATIONS), checks.count("refit", refit)
    window = (
        max(USUAL_WINDOW, start) if window is None else checks.count("window", window, FEWEST_OBSERVATIONS)
    )
    longest = min(start, window) // 4
    steps = sorted({checks.count("Each horizon", each, 1, longest) for each in np.ravel(horizons).tolist()})
    if not steps or len(series) < start + steps[-1] + _FEWEST_FORECASTS:
        raise InputError(
            f"A backtest needs a horizon, and {_FEWEST_FORECASTS} forecasts after the first {start:,} of the "
            f"{len(series):,} observations. Lower start, or supply a longer history."
        )
    request = Request(steps, is_summed(target), checks.number("level", level, 0, 1, "()"))
    chosen = chosen_methods(methods, data)
    chosen.setdefault(BENCHMARK, METHODS[BENCHMARK])

    sizes = range(start, len(series) - steps[0] + 1, refit)
    ours = {name: each for name, each in chosen.items() if isinstance(each, Method)}
    run = partial(_until_refit, data, ours, request, refit, window)
    with one_blas_thread():
        parts = list(parallel_map(run, sizes, len(sizes), "Backtesting", workers=workers, progress=progress))
    made = {key: np.vstack([part[key] for part in parts]) for key in parts[0]}
    for name, each in chosen.items():
        if isinstance(each, Method):
            continue
        variances = _own_variances(name, each, series, start, request)
        made |= _with_errors(name, variances, series, sizes, request)
        if not callable(each):
            input_checks.append(own.look_ahead_check(name, variances[0], series, request))

    frames = dict(_on_common_origins(made, list(chosen), series.iloc[start - 1 :], request, notes))
    rows = {key: scores(frame, frames[key[0], BENCHMARK], key[0]) for key, frame in frames.items()}
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["horizon", "method"]))
    every_forecast = pd.concat(frames, names=["horizon", "method"]).sort_index()
    return Backtest(table, every_forecast, with_failures(notes, input_checks), target, tuple(input_checks))


def _until_refit(
    data: Observations, methods: Mapping[str, Method], request: Request, refit: int, window: int, size: int
) -> dict[tuple[str, int], FloatArray]:
    first, last = max(size - window, 0), size - 1 + refit
    dates = data.variance.index[first : last + request.horizons[-1]]
    return outlook(data.part(slice(first, last)), size - first, dates, methods, request).forecasts


def _own_variances(label: str, given: Own, series: pd.Series, start: int, request: Request) -> FloatArray:
    """Return a user's forecasts, with a row for each horizon and a column for each period as the origin."""
    if not callable(given):
        return own.finished(label, given, series, request)
    first = max(start - _EARLIER_ERRORS, FEWEST_OBSERVATIONS) - 1
    variances = np.full((len(request.horizons), len(series)), np.nan)
    variances[:, first:-1] = own.called(label, given, series, range(first, len(series) - 1), request)
    return variances


def _with_errors(
    label: str, variances: FloatArray, series: pd.Series, sizes: range, request: Request
) -> dict[tuple[str, int], FloatArray]:
    found = {}
    for horizon, row in zip(request.horizons, variances, strict=True):
        actual = ahead(np.log(series.to_numpy()), horizon, request.summed)
        spans = [range(size - 1, min(size - 1 + sizes.step, len(actual))) for size in sizes]
        found[label, horizon] = np.vstack(
            [own.with_own_errors(row, actual, horizon, span, request.level) for span in spans if span]
        )
    return found


def _on_common_origins(
    made: dict[tuple[str, int], FloatArray],
    names: list[str],
    series: pd.Series,
    request: Request,
    notes: list[str],
) -> Iterator[tuple[tuple[int, str], pd.DataFrame]]:
    """`series` starts at the first origin."""
    for horizon in request.horizons:
        actual = np.exp(ahead(np.log(series.to_numpy()), horizon, request.summed))
        common = np.all([np.isfinite(made[name, horizon][:, 1]) for name in names], axis=0)
        if common.sum() < _FEWEST_FORECASTS:
            raise InputError(
                f"Only {counted(int(common.sum()), 'origin')} after the start have every forecast. Supply more."
            )
        if not common.all():
            notes.append(
                f"At the horizon {horizon}, left out {counted(int((~common).sum()), 'origin')} without every forecast."
            )
        origins = series.index[: len(actual)][common].rename("origin")
        for name in names:
            values = np.column_stack([made[name, horizon], actual])[common]
            yield (horizon, name), pd.DataFrame(values, origins, [*COLUMNS, "actual"])
