"""`backtest`, which scores forecasts of realized variance out of sample, and its result, `Backtest`.

An "origin" is the last period that a forecast knows, and its "target" is the variance that it predicts. Every method is
scored against HAR, the heterogeneous autoregression, by two losses: the mean squared error of log variance, and QLIKE.

A `ForecastRequest` has the `horizons` in rising order, the intervals' `level`, and whether targets are `summed` over
the horizon. `log_targets` gives the log of each origin's target, so it is shorter than the series by the horizon. The
base class `Result` prints a result from its `_blocks`, and calls it `reliable` if all its `_checks` pass.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
from roughstats._results.findings import routine
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted, in_words
from roughstats._runtime.blas import one_blas_thread
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError
from roughstats.estimators.gate.returns import shared_span
from roughstats.figures import forecasts
from roughstats.figures.canvas import Target
from roughstats.forecasting.builtin_forecasts import BuiltinForecasts
from roughstats.forecasting.confidence_set import confidence_p_values, size_check
from roughstats.forecasting.methods import (
    BENCHMARK,
    METHODS,
    MethodChoice,
    UserMethod,
    builtin_among,
    chosen_methods,
    unused_exogenous_notes,
)
from roughstats.forecasting.observations import (
    FEWEST_OBSERVATIONS,
    USUAL_WINDOW,
    Observations,
    checked_observations,
    is_summed,
)
from roughstats.forecasting.refitting import (
    COLUMNS,
    PERIODS_PER_HORIZON,
    VARIANCE_COLUMN,
    FitSchedule,
    fit_schedule,
    forecasts_with_intervals,
    run_fit,
)
from roughstats.forecasting.returns_scale import ReturnsScale, returns_scale
from roughstats.forecasting.scores import LOSSES, losses, scores
from roughstats.forecasting.task import BuiltinMethod, ForecastRequest, log_targets
from roughstats.forecasting.user_forecasts import (
    align_finished_forecasts,
    call_predictor,
    look_ahead_check,
    user_forecasts_with_intervals,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each horizon needs at least so many forecasts to score.
_FEWEST_FORECASTS = 50
# The confidence level of the model confidence set that the printed table marks with stars.
_SET_LEVEL = 0.9
# A user's function is also run at so many origins before the start, so that its first forecasts have intervals.
_EARLIER_ORIGINS = 250

# Arrays of forecasts by method and horizon. Each has a row for each origin, and the `COLUMNS`: the expected log
# variance, the expected variance, and the interval's two ends.
_ForecastArrays = dict[tuple[str, int], FloatArray]


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """Out-of-sample forecasts of realized variance, with their losses and tests.

    Attributes
    ----------
    forecasts : DataFrame
        Every forecast, indexed by horizon, method and origin. The origin is the last period of data that a forecast
        used. The columns are those of `Forecast.table`, and `actual`, the variance that was later observed. If
        returns were given, `squared_returns` is the outcome that `returns_variance` forecasts.
    table : DataFrame
        The scores, indexed by horizon and method. `mse` is the mean squared error of log variance, and `mse_ratio`
        is `mse` divided by the variance of the actual log variance. `qlike` is the mean of r - log r - 1, where r
        is the actual variance divided by the forecast. `dm_mse` and `dm_qlike` are the Diebold-Mariano statistics
        against HAR, which are negative if the method is better. `p_mse` and `p_qlike` are their two-sided p-values.
        `coverage` is the share of intervals that contained the actual variance. If returns were given,
        `returns_ratio` is the mean ratio of squared returns to their forecast, which should be 1.
    target : str
        "day" if each forecast is the variance of a single period, or "sum" if it is the total variance of all
        periods up to the horizon.
    notes : tuple of str
        Notes on how the data were read and matched, and on anything that was left out.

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
        """The checks of the inputs, and then those of the number of forecasts."""
        return (*self._input_checks, *self._size_checks.values())

    @cached_property
    def _size_checks(self) -> dict[int, Check]:
        """For each horizon, the check that it has enough forecasts for tests between methods."""
        # The column "forecasts" counts them, and every method has the same number.
        counts = self.table["forecasts"].xs(BENCHMARK, level="method")
        return {horizon: size_check(int(count), horizon) for horizon, count in counts.items()}

    def _is_testable(self, horizon: int) -> bool:
        """Return whether tests at this horizon can be trusted: it has enough forecasts, and no input failed a check."""
        return self._size_checks[horizon].passed and not failures(self._input_checks)

    @cached_property
    def confidence_set(self) -> pd.DataFrame:
        """The p-values of the model confidence set, by horizon and method, for the losses `mse` and `qlike`.

        The set contains the methods that are not significantly worse than the best method. With 90% confidence, the
        best method is among those whose p-value is above 0.1. The p-values are NaN at a horizon that has too few
        forecasts, and at all horizons if a check of the inputs failed.
        """
        by_horizon = {}
        for horizon in self.table.index.unique("horizon"):
            methods = self.table.loc[horizon].index
            p_values = pd.DataFrame(np.nan, index=methods, columns=list(LOSSES))
            if self._is_testable(horizon):
                losses_by_method = {name: losses(self.forecasts.loc[horizon, name]) for name in methods}
                for loss in LOSSES:
                    by_origin = pd.DataFrame({name: each[loss] for name, each in losses_by_method.items()})
                    p_values[loss] = confidence_p_values(by_origin, horizon)
            by_horizon[horizon] = p_values
        return pd.concat(by_horizon, names=["horizon", "method"])

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the printed result."""
        yield from self._score_blocks(Depth.BRIEF)

    def _score_blocks(self, depth: Depth) -> Iterator[Block]:
        """Yield the printed table of scores, and advice on reading HARQ's if that method was run.

        `depth` is the least detailed form of output in which they appear.
        """
        what = "the sum over the horizon" if self.target == "sum" else "one period"
        heading = (
            f"Out-of-sample losses relative to HAR, for {what}. A star marks a method in the {_SET_LEVEL:.0%} "
            "model confidence set, and p is the p-value of the Diebold-Mariano test against HAR:"
        )
        remarks = []
        if "returns_ratio" in self.table:
            remarks.append(
                "The column 'returns' is the mean ratio of squared returns to their forecast, which should be 1."
            )
        if not self.reliable:
            remarks.append("Stars and p-values are left out where a check failed.")
        legend = " ".join(remarks)
        # If the table is too wide for the terminal, each part repeats its two `keys`, the horizon and the method.
        yield TextTable(self._table(), depth, heading, legend, keys=2)
        if "harq" in self.table.index.unique("method"):
            yield Sentence(
                "The method harq is fitted to the variance itself, whereas HAR is fitted to its logarithm. To see "
                "what quarticity adds, compare harq with level_har.",
                depth,
            )

    def _loss_ratio_sentences(self, method: str) -> list[Sentence]:
        """Return a sentence that gives one method's losses as ratios to HAR's, at the horizons that can be trusted.

        The list is empty for HAR itself, or if no horizon can be trusted.
        """
        method_losses = self.table.xs(method, level="method")[list(LOSSES)]
        ratios = method_losses / self.table.xs(BENCHMARK, level="method")[list(LOSSES)]
        parts = []
        for horizon, row in ratios.iterrows():
            if self._is_testable(horizon):
                parts.append(f"{row['mse']:.2f} and {row['qlike']:.2f} at horizon {horizon}")
        if method == BENCHMARK or not parts:
            return []
        return [
            Sentence(f"Out of sample, the MSE and QLIKE of {method} relative to HAR are {'; '.join(parts)}.")
        ]

    def _table(self) -> pd.DataFrame:
        """Return the scores as text to print, with a row for each horizon and method.

        Each loss is shown as a ratio to HAR's, with a star if the method is in the model confidence set. Beside it is
        the Diebold-Mariano p-value against HAR, unless the tests at that horizon cannot be trusted.
        """
        is_testable = [self._is_testable(horizon) for horizon in self.table.index.get_level_values("horizon")]
        columns = {}
        for loss in LOSSES:
            benchmark_losses = self.table[loss].xs(BENCHMARK, level="method")
            ratios = self.table[loss].div(benchmark_losses, level="horizon")
            stars = np.where(self.confidence_set[loss] > 1 - _SET_LEVEL, " *", "  ")
            columns[loss] = formatted(ratios, "{:.3f}") + stars
            columns[f"p, {loss}"] = formatted(self.table[f"p_{loss}"].where(is_testable), "{:.3f}")
        columns["coverage"] = formatted(self.table["coverage"], "{:.1%}")
        if "returns_ratio" in self.table:
            columns["returns"] = formatted(self.table["returns_ratio"], "{:.2f}")
        return pd.DataFrame(columns).reset_index()

    def plot(self, ax: Target = None) -> Figure:
        """Draw how much each method improves on HAR, with a panel for each loss.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Either one Axes for each panel, or a single Axes whose space is divided among the panels. By default a
            new figure is created.

        Returns
        -------
        Figure
        """
        return forecasts.score_bars(self.table, ax)

    def _fields(self) -> dict[str, Any]:
        """Return the entries of the result's JSON record."""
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
    exogenous: Any = None,
    methods: MethodChoice = None,
    target: str = "day",
    level: float = 0.95,
) -> Backtest:
    """Evaluate forecasts of realized variance out of sample, with every parameter fitted on past data only.

    Parameters
    ----------
    realized : Series or array
        The variance of each period, as a decimal. If `returns` are given, only the dates from the first return to
        the last are used.
    horizons : int or sequence of int, default (1, 5, 20)
        The forecast horizons, in periods.
    start : int, default 500
        The number of observations that are available when the first forecast is made.
    refit : int, default 60
        The number of periods between refits. Each refit updates the parameters, and the error quantiles from which
        the intervals are computed.
    window : int, optional
        The largest number of recent observations on which the parameters are fitted. The default is 5,000, or
        `start` if that is larger.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.
    methods : str, list or dict, optional
        The methods to evaluate, as for `forecast`. HAR is always included as the benchmark. A method can also be a
        DataFrame of precomputed forecasts, with a column for each horizon. Each of its rows must be dated by the
        last period of data that the forecast used.
    returns : Series or array, optional
        Log returns, which are matched to `realized` by date. The methods "lhar" and "garch" require returns, and
        "kalman" and "harx" use them if they are given.
    quarticity : Series or array, optional
        Realized quarticity, in any units. The method "harq" requires it.
    exogenous : Series, DataFrame or dict of Series, optional
        Outside series that may improve the forecasts, such as VIX or the variance of another market. They must be
        positive variances or volatilities, in any units, and are matched by date. Each value must have been known
        before the next period began. The method "harx" requires outside series, and "kalman" uses them if they are
        given. Both methods use a series only if it has improved their past forecasts.
    target : {"day", "sum"}, default "day"
        What to forecast at each horizon. "day" is the variance of that single period, and "sum" is the total
        variance of all periods up to the horizon.
    level : float, default 0.95
        The coverage probability of the forecast intervals.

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
    data, notes, input_checks, _ = checked_observations(realized, returns, quarticity, exogenous)
    if data.returns is not None:
        # Keep only the periods from the first return to the last.
        span = shared_span(pd.Series(data.returns, data.variance.index))
        data = data.part(span.rows)
        notes += span.notes
    series = data.variance
    start = checks.count("start", start, low=FEWEST_OBSERVATIONS)
    refit = checks.count("refit", refit)
    if window is None:
        window = max(USUAL_WINDOW, start)
    window = checks.count("window", window, low=FEWEST_OBSERVATIONS)
    horizons = _checked_horizons(horizons, observations=len(series), start=start, window=window)
    request = ForecastRequest(
        horizons, summed=is_summed(target), level=checks.number("level", level, low=0, high=1, ends="()")
    )
    chosen = chosen_methods(methods, data)
    chosen.setdefault(BENCHMARK, METHODS[BENCHMARK])
    notes += unused_exogenous_notes(chosen, data)

    # The built-in methods are fitted again when each of these numbers of observations is known.
    fit_sizes = range(start, len(series) - horizons[0] + 1, refit)
    schedule = fit_schedule(data, fit_sizes, window, longest_horizon=horizons[-1])
    run = partial(run_fit, data, series.index, builtin_among(chosen), request)
    with one_blas_thread():
        results = list(
            parallel_map(
                run,
                schedule.fits,
                total=len(schedule.fits),
                description="Backtesting",
                workers=workers,
                progress=progress,
            )
        )
    arrays = _builtin_forecast_arrays(schedule, results, series, request)
    # Among notes of one rank, the first are shown.
    notes = [*_exogenous_notes(results[len(schedule.earlier) :], data), *notes]

    # The user's methods need no fit, but their intervals are renewed on the same dates.
    for label, method in chosen.items():
        if isinstance(method, BuiltinMethod):
            continue
        variances = _user_variances(label, method, series, start, request)
        arrays |= _user_forecast_arrays(label, variances, series, fit_sizes, request)
        if not callable(method):
            # A finished table may be wrongly dated, which is tested at the first horizon.
            input_checks.append(look_ahead_check(label, variances[0], series, request))

    # Score all the methods on the same origins.
    scale = returns_scale(data)
    if scale is not None:
        notes += scale.notes
    frames, origin_notes = _on_common_origins(arrays, list(chosen), series, scale, start, request)
    notes += origin_notes
    rows = [
        scores(frame, benchmark=frames[horizon, BENCHMARK], horizon=horizon)
        for (horizon, _), frame in frames.items()
    ]
    return Backtest(
        table=pd.DataFrame(rows, pd.MultiIndex.from_tuples(frames, names=["horizon", "method"])),
        forecasts=pd.concat(frames, names=["horizon", "method"]).sort_index(),
        notes=with_failures(notes, input_checks),
        target=target,
        _input_checks=tuple(input_checks),
    )


def _checked_horizons(horizons: int | Sequence[int], observations: int, start: int, window: int) -> list[int]:
    """Return the user's horizons in rising order without repeats, or raise InputError if they cannot be scored.

    A horizon is at most a quarter of the periods that a fit sees, which `start` and `window` limit. The
    `observations` after the start must leave enough forecasts at the longest horizon.
    """
    longest = min(start, window) // PERIODS_PER_HORIZON
    given = np.ravel(horizons).tolist()
    checked = sorted({checks.count("Each horizon", horizon, low=1, high=longest) for horizon in given})
    if not checked or observations < start + checked[-1] + _FEWEST_FORECASTS:
        raise InputError(
            f"A backtest needs at least one horizon, and at least {_FEWEST_FORECASTS} forecasts to score. The "
            f"first {start:,} of the {observations:,} observations are used only for fitting. Lower start, or "
            "supply a longer history."
        )
    return checked


def _builtin_forecast_arrays(
    schedule: FitSchedule, results: list[BuiltinForecasts], series: pd.Series, request: ForecastRequest
) -> _ForecastArrays:
    """Join the `results` of the scheduled fits, and add intervals, for each origin from the backtest's start on."""
    logs = np.log(series.to_numpy())
    arrays = {}
    for name, horizon in results[0].forecasts:
        actual_logs = log_targets(logs, horizon, request.summed)
        arrays[name, horizon] = forecasts_with_intervals(
            schedule, results, name, horizon, actual_logs, request.level
        )
    return arrays


def _exogenous_notes(results: list[BuiltinForecasts], data: Observations) -> list[str]:
    """Return a note for each method that takes outside series, on how many of its fits gave weight to each."""
    if data.exogenous is None:
        return []
    notes: list[str] = []
    for method in results[0].exogenous_used:
        counts = []
        for name in data.exogenous:
            fits = sum(name in result.exogenous_used[method] for result in results)
            counts.append(f"{name} in {fits:,}")
        note = (
            f"The method {method} was fitted {counted(len(results), 'time')}, and used {in_words(counts)} of those "
            "fits."
        )
        notes.append(routine(note) if notes else note)  # the later methods mostly repeat the first
    return notes


def _user_variances(
    label: str, method: UserMethod, series: pd.Series, start: int, request: ForecastRequest
) -> FloatArray:
    """Return a user's forecasts of variance, with a row for each horizon and a column for each period as the origin.

    `method` is a table of finished forecasts, or a function. A function is called at each origin from some time before
    the backtest's `start`, so that it has past errors by then. Origins with no forecast have NaN.
    """
    if not callable(method):
        return align_finished_forecasts(label, method, series, request)
    # The origin that knows n observations has the position n - 1. The last period has no target to be scored against.
    first_origin = max(start - _EARLIER_ORIGINS, FEWEST_OBSERVATIONS) - 1
    origins = range(first_origin, len(series) - 1)
    variances = np.full((len(request.horizons), len(series)), np.nan)
    variances[:, first_origin:-1] = call_predictor(label, method, series, origins, request)
    return variances


def _user_forecast_arrays(
    label: str, variances: FloatArray, series: pd.Series, fit_sizes: range, request: ForecastRequest
) -> _ForecastArrays:
    """Return a user's forecasts with log variances and intervals, for each origin from the backtest's start on.

    `variances` has a row for each horizon, and a column for each period of `series` as the origin. The intervals come
    from past errors, and are renewed whenever the number of known observations reaches one of the `fit_sizes`. That
    range begins at the backtest's start, and its step is the number of periods between fits.
    """
    logs = np.log(series.to_numpy())
    arrays = {}
    for horizon, at_horizon in zip(request.horizons, variances, strict=True):
        actual_logs = log_targets(logs, horizon, request.summed)
        parts = []
        for known in fit_sizes:
            origins = range(known - 1, min(known - 1 + fit_sizes.step, len(actual_logs)))
            if origins:
                parts.append(
                    user_forecasts_with_intervals(
                        variances=at_horizon,
                        actual_logs=actual_logs,
                        horizon=horizon,
                        origins=origins,
                        level=request.level,
                    )
                )
        arrays[label, horizon] = np.vstack(parts)
    return arrays


def _on_common_origins(
    arrays: _ForecastArrays,
    labels: list[str],
    series: pd.Series,
    scale: ReturnsScale | None,
    start: int,
    request: ForecastRequest,
) -> tuple[dict[tuple[int, str], pd.DataFrame], list[str]]:
    """Return each horizon's forecasts from the origins at which every method has one, and notes on any left out.

    The forecasts are frames by horizon and label, with the `actual` variance, and with two columns on the scale of
    returns if there is such a `scale`. The rows of the `arrays` begin at the origin that knows `start` periods of the
    `series`. Raise InputError if too few origins are left.
    """
    logs = np.log(series.to_numpy())
    frames = {}
    notes = []
    for horizon in request.horizons:
        actual = np.exp(log_targets(logs, horizon, request.summed))
        has_forecast = [np.isfinite(arrays[label, horizon][:, VARIANCE_COLUMN]) for label in labels]
        is_common = np.all(has_forecast, axis=0)
        kept = int(is_common.sum())
        left_out = len(is_common) - kept
        if kept < _FEWEST_FORECASTS:
            raise InputError(
                f"All methods have a forecast on only {counted(kept, 'date')} after the start, but "
                f"{_FEWEST_FORECASTS} are needed. Supply forecasts for more dates."
            )
        if left_out:
            notes.append(
                f"At horizon {horizon}, left out {counted(left_out, 'date')} on which some method has no forecast."
            )

        positions = start - 1 + np.flatnonzero(is_common)
        origins = series.index[positions].rename("origin")
        for label in labels:
            frame = pd.DataFrame(arrays[label, horizon][is_common], origins, COLUMNS)
            frame["actual"] = actual[positions]
            if scale is not None:
                frame["returns_variance"] = scale.ratios[positions] * frame["variance"]
                frame["squared_returns"] = scale.targets(horizon, request.summed)[positions]
            frames[horizon, label] = frame
    return frames, notes
