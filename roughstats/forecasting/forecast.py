"""`forecast`, which predicts a realized variance for each of the next periods, and its result, `Forecast`.

Variance "as measured" is the realized measure that the user gave. It may leave out the nights, and is then smaller than
the variance of returns. An "origin" is the last period that a forecast knows.

A `ForecastRequest` has the `horizons` in rising order, the intervals' `level`, and whether targets are `summed` over
the horizon. The base class `Result` prints a result from its `_blocks`, of which every reader sees each `answer`, and
calls it `reliable` if all its `_checks` pass. `doubt` and `routine` make notes: strings that carry their importance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, TextTable, answer
from roughstats._results.checks import Check, failure_names, with_failures
from roughstats._results.findings import doubt, routine
from roughstats._results.words import in_words, moment_text
from roughstats.errors import InputError
from roughstats.estimators.gate.exogenous import CheckedExogenous, latest_value_check
from roughstats.figures import forecasts
from roughstats.figures.canvas import Target
from roughstats.forecasting.builtin_forecasts import BuiltinForecasts
from roughstats.forecasting.forecast_checks import (
    interval_check,
    length_check,
    recent_returns_checks,
    scale_check,
)
from roughstats.forecasting.intervals import ENOUGH_ERRORS
from roughstats.forecasting.methods import (
    MethodChoice,
    UserMethod,
    builtin_among,
    chosen_methods,
    unused_exogenous_notes,
)
from roughstats.forecasting.observations import USUAL_WINDOW, Observations, checked_observations, is_summed
from roughstats.forecasting.refitting import (
    COLUMNS,
    PERIODS_PER_HORIZON,
    fit_schedule,
    forecasts_with_intervals,
    run_fit,
)
from roughstats.forecasting.returns_scale import returns_scale
from roughstats.forecasting.task import BuiltinMethod, ForecastRequest, log_targets
from roughstats.forecasting.user_forecasts import call_predictor, user_forecasts_with_intervals
from roughstats.market.calendar import following, periods_per_year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A user's function is run at enough earlier origins to give about so many errors, for its intervals.
_USER_ERRORS = 250
# The horizon is at most this, and at most a quarter of the history.
_LONGEST_HORIZON = 1000
# The plot shows at least so many past periods.
_FEWEST_PLOTTED_PERIODS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """Forecasts of realized variance for the periods after the last observation.

    The summary reports the forecast of the first method, and shows the other methods for comparison.

    Attributes
    ----------
    table : DataFrame
        The forecasts, indexed by method and horizon. `log_variance` is the expected log variance, `variance` is the
        expected variance, and `lower` and `upper` are the ends of the forecast interval. These columns are on the
        scale of the realized measure. If returns were given, `returns_variance` is the forecast on the scale of
        squared returns. Use that column for risk figures, because it includes overnight returns.
    target : str
        "day" if each forecast is the variance of a single period, or "sum" if it is the total variance of all
        periods up to the horizon.
    level : float
        The coverage probability of the forecast intervals.
    coefficients : dict of Series
        The coefficients of the one-period-ahead regression, for each HAR method except "harx".
    notes : tuple of str
        Notes on how the data were read and matched, and on the fitted methods.

    Examples
    --------
    >>> import roughstats as rs
    >>> list(rs.forecast(rs.datasets.sp500(), methods="har").table.columns)
    ['log_variance', 'variance', 'lower', 'upper']
    """

    table: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    _history: pd.Series
    target: str
    coefficients: dict[str, pd.Series]
    _checks: tuple[Check, ...]

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the printed result: the headline forecast or why it is withheld, and then the table."""
        heading = (
            f"Forecasts of the realized measure as annual volatility in percent, {self._horizon_text()}."
        )
        if self.reliable:
            yield answer(self._headline())
            yield answer(self._risk_advice())
            heading += f" The main method, {self.table.index[0][0]}, is shown with its interval:"
        else:
            yield answer(
                f"These forecasts should not be quoted, because a check failed ({failure_names(self._checks)})."
            )
        yield TextTable(self._table(), heading=heading)

    def _horizon_text(self) -> str:
        """Return the words that say what the table's horizons count, and from when."""
        periods = "averaged over the periods" if self.target == "sum" else "for each period"
        return f"{periods} after {moment_text(self._history.index[-1])}"

    def _annual_percent(self, variance: Any) -> Any:
        """Convert variances per period to annual volatilities in percent."""
        return 100 * np.sqrt(periods_per_year(self._history.index) * variance)

    def _headline(self) -> str:
        """Return a sentence with the first method's forecast for the next period, and its interval."""
        row = self._annual_percent(self._per_period.iloc[0])
        return (
            f"The next period's realized volatility is forecast at {row['variance']:.1f}% a year ({self.level:.0%} "
            f"interval {row['lower']:.1f}% to {row['upper']:.1f}%)."
        )

    def _risk_advice(self) -> str:
        """Return a sentence on the volatility to use for risk, or on why that needs returns.

        A measure of trading hours alone understates the variance of returns. If returns were given, the sentence has
        the next period's forecast on their scale.
        """
        if "returns_variance" not in self.table:
            return (
                "A realized measure that leaves out overnight returns is smaller than the variance of daily "
                "returns. For a risk figure, also supply the returns."
            )
        first = self.table.iloc[0]
        return (
            f"For a risk figure use {self._annual_percent(first['returns_variance']):.1f}% a year, because the "
            f"variance of returns has recently been {first['returns_variance'] / first['variance']:.2f} times the "
            "realized measure."
        )

    @property
    def _per_period(self) -> pd.DataFrame:
        """The forecasts and their intervals as variance per period, so a sum is divided by its horizon."""
        periods = self.table.index.get_level_values("horizon") if self.target == "sum" else 1
        return self.table.drop(columns="log_variance").div(periods, axis=0)

    def _table(self) -> pd.DataFrame:
        """Return annual volatilities as text, by horizon and method. The first method's have their intervals.

        With returns, a last column has the first method's forecasts on their scale.
        """
        percent = self._annual_percent(self._per_period)
        cells = percent["variance"].map("{:.1f}".format).unstack("method", sort=False)
        quoted = cells.columns[0]
        cells[quoted] = percent.loc[quoted, ["variance", "lower", "upper"]].apply(
            lambda row: "{:.1f} ({:.1f} to {:.1f})".format(*row), axis=1
        )
        if "returns_variance" in percent:
            cells[f"{quoted}, for returns"] = percent.loc[quoted, "returns_variance"].map("{:.1f}".format)
        return cells.rename_axis(columns=None).reset_index()

    def plot(self, backtest: Any = None, *, ax: Target = None) -> Figure:
        """Draw the recent history and the forecasts.

        Parameters
        ----------
        backtest : Backtest, optional
            If given, a second panel shows how much each method improves on HAR in mean squared error.
        ax : Axes or sequence of Axes, optional
            Either one Axes for each panel, or a single Axes whose space is divided among the panels. By default a
            new figure is created.

        Returns
        -------
        Figure
        """
        longest_horizon = self.table.index.get_level_values("horizon").max()
        recent = self._history.iloc[-max(_FEWEST_PLOTTED_PERIODS, 3 * longest_horizon) :]
        scores = None if backtest is None else backtest.table
        return forecasts.outlook(
            recent,
            table=self._per_period,
            periods_per_year=periods_per_year(self._history.index),
            scores=scores,
            ax=ax,
        )

    def _fields(self) -> dict[str, Any]:
        """Return the entries of the result's JSON record."""
        fields = self._attributes("level", "table", "notes", "target", "coefficients")
        return {"origin": self._history.index[-1]} | fields

    def __repr__(self) -> str:
        return self.summary()


def forecast(
    realized: Any,
    horizon: int = 5,
    *,
    level: float = 0.95,
    returns: Any = None,
    quarticity: Any = None,
    exogenous: Any = None,
    methods: MethodChoice = None,
    target: str = "day",
) -> Forecast:
    """Forecast realized variance for each of the next periods.

    All built-in methods use the same calendar effects, such as a weekday pattern. The forecast intervals of each
    method come from its own past out-of-sample errors, and become wider when recent errors have been large.

    Parameters
    ----------
    realized : Series or array
        The variance of each period, as a decimal. Only the latest 5,000 periods are used.
    horizon : int, default 5
        The number of periods to forecast. The result has a forecast for each period from 1 to `horizon`.
    methods : str, list or dict, optional
        Any of "kalman", "whittle", "rfsv", "har", "lhar", "harx", "harq", "garch" and "level_har". The default is
        every method whose inputs were given, except "level_har". A method can also be your own function, which
        takes the past variance as a Series and the horizon, and returns a variance for each of the next periods. To
        label the methods, pass a dict whose keys are the labels.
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
    Forecast
        The forecasts of each method, with intervals.

    References
    ----------
    Corsi (2009). A simple approximate long-memory model of realized volatility. Journal of Financial
    Econometrics.

    Examples
    --------
    >>> import roughstats as rs
    >>> found = rs.forecast(rs.datasets.sp500(), returns=rs.datasets.sp500_returns(), methods="kalman")
    >>> ((252 * found.table["variance"]) ** 0.5).round(2).tolist()
    [0.23, 0.23, 0.24, 0.22, 0.22]
    """
    data, notes, all_checks, outside = checked_observations(realized, returns, quarticity, exogenous)
    if len(data.variance) > USUAL_WINDOW:
        notes.append(f"The methods are fitted on the latest {USUAL_WINDOW:,} periods.")
        data = data.part(slice(-USUAL_WINDOW, None))
    notes += _stale_returns_notes(data)
    series = data.variance
    horizon = checks.count(
        "horizon", horizon, low=1, high=min(len(series) // PERIODS_PER_HORIZON, _LONGEST_HORIZON)
    )
    horizons = list(range(1, horizon + 1))
    request = ForecastRequest(
        horizons, summed=is_summed(target), level=checks.number("level", level, low=0, high=1, ends="()")
    )
    chosen = chosen_methods(methods, data)
    notes += unused_exogenous_notes(chosen, data)
    if outside is not None:
        notes += _stale_exogenous_notes(outside)
        all_checks += [latest_value_check(values) for _, values in outside.values.items()]

    # Forecast from the last period alone, so each method and horizon gives one row.
    builtin = _from_last_period(data, builtin_among(chosen), request)
    notes = [*builtin.exogenous_notes, *notes, *builtin.notes]  # among notes of one rank, the first are shown
    rows = dict(builtin.rows)
    for label, method in chosen.items():
        if not isinstance(method, BuiltinMethod):
            rows |= _user_forecasts(label, method, series, request)
    index = pd.MultiIndex.from_tuples(list(product(chosen, horizons)), names=["method", "horizon"])
    table = pd.DataFrame([rows[key][0] for key in index], index, COLUMNS)

    # The ratio is the recent variance of returns over the realized measure.
    ratio = None
    scale = returns_scale(data)
    if scale is not None:
        ratio = float(scale.ratios[-1])
        table["returns_variance"] = ratio * table["variance"]
        notes += scale.notes

    all_checks += [
        scale_check(series, ratio),
        length_check(len(series), horizon),
        interval_check(table, request.level),
    ]
    quoted_label, quoted = next(iter(chosen.items()))
    if isinstance(quoted, BuiltinMethod) and quoted.rests_on_returns:
        all_checks += recent_returns_checks(quoted_label, data.returns)
    return Forecast(
        table=table,
        level=request.level,
        notes=with_failures(notes, all_checks),
        _history=series,
        target=target,
        coefficients=builtin.coefficients,
        _checks=tuple(all_checks),
    )


class _LatestForecasts(NamedTuple):
    """The built-in methods' forecasts from the last period, with `notes` and the regressions' `coefficients`.

    `rows` has an array with one row of the `COLUMNS` for each method and horizon. `exogenous_notes` say which
    outside series each method uses.
    """

    rows: dict[tuple[str, int], FloatArray]
    notes: list[str]
    exogenous_notes: list[str]
    coefficients: dict[str, pd.Series]


def _from_last_period(
    data: Observations, methods: dict[str, BuiltinMethod], request: ForecastRequest
) -> _LatestForecasts:
    """Fit the built-in methods on all the data, and on earlier parts for their errors, and forecast from the end."""
    size = len(data.variance)
    longest_horizon = request.horizons[-1]
    future_dates = following(data.variance.index, periods=longest_horizon)  # needed for the calendar pattern
    dates = data.variance.index.append(future_dates)
    schedule = fit_schedule(data, sizes=[size], window=size, longest_horizon=longest_horizon)
    results = [run_fit(data, dates, methods, request, fit) for fit in schedule.fits]

    logs = np.log(data.variance.to_numpy())
    rows = {}
    for horizon in request.horizons:
        actual_logs = log_targets(logs, horizon, request.summed)
        for name in methods:
            rows[name, horizon] = forecasts_with_intervals(
                schedule, results, name, horizon, actual_logs, request.level
            )

    latest = results[-1]
    notes = _method_notes(latest)
    errors_out_of_sample = size - longest_horizon - schedule.first_out_of_sample
    if methods and errors_out_of_sample < ENOUGH_ERRORS:
        notes.append(
            "There are too few past out-of-sample errors, so the intervals also use in-sample errors and may be "
            "slightly too narrow."
        )
    return _LatestForecasts(rows, notes, _exogenous_notes(latest, data), latest.coefficients)


def _stale_exogenous_notes(outside: CheckedExogenous) -> list[str]:
    """Return a note for each outside series that has no new value in the last period."""
    notes: list[str] = []
    for name, is_new in outside.is_new.items():
        if is_new.iloc[-1]:
            continue
        last = moment_text(is_new.index[is_new][-1])
        is_carried = np.isfinite(outside.values[name].iloc[-1])
        consequence = "use an earlier value" if is_carried else "are made without it"
        notes.append(
            doubt(f"The outside series {name} has no value after {last}, so these forecasts {consequence}.")
        )
    return notes


def _stale_returns_notes(data: Observations) -> list[str]:
    """Return a note if returns were given but the last period has none, and otherwise no note."""
    if data.returns is None or not np.isnan(data.returns[-1]):
        return []
    dates_with_returns = data.variance.index[np.isfinite(data.returns)]
    last = moment_text(dates_with_returns[-1]) if len(dates_with_returns) else "earlier"
    return [
        doubt(
            f"The returns end before the variance does ({last}), so these forecasts do not reflect the latest "
            "returns."
        )
    ]


def _exogenous_notes(builtin: BuiltinForecasts, data: Observations) -> list[str]:
    """Return a note for each method that takes outside series, on which of them it uses."""
    notes = []
    given = [] if data.exogenous is None else list(data.exogenous)
    for position, (method, used) in enumerate(builtin.exogenous_used.items()):
        unused = [name for name in given if name not in used]
        parts = []
        if used:
            parts.append(f"uses {in_words(used)}")
        if unused:
            parts.append(
                f"gives no weight to {in_words(unused)}, which did not clearly improve past forecasts"
            )
        note = f"The method {method} {', and '.join(parts)}."
        notes.append(note if position == 0 else routine(note))  # the later methods mostly repeat the first
    return notes


def _method_notes(builtin: BuiltinForecasts) -> list[str]:
    """Return the built-in methods' own remarks, and a note if a calendar pattern was found."""
    notes = list(builtin.remarks)
    if builtin.has_pattern:
        notes.append(
            routine(
                "A calendar pattern was removed before each built-in method was fitted, and was added back to the "
                "forecasts."
            )
        )
    return notes


def _user_forecasts(
    label: str, method: UserMethod, series: pd.Series, request: ForecastRequest
) -> dict[tuple[str, int], FloatArray]:
    """Return the forecasts of a user's function from the last period, by its `label` and the horizon.

    Each is an array with one row: the log variance, the variance, and the interval's ends. The function is also run at
    recent origins, within the second half of the series, since the intervals come from its past errors. A table of
    finished forecasts, which only a backtest can use, raises InputError.
    """
    if not callable(method):
        raise InputError(
            f"The method {label} is a table of precomputed forecasts, so it cannot make new ones. Score it with "
            "backtest."
        )
    size = len(series)
    first_origin = max(size - _USER_ERRORS - request.horizons[-1], size // 2)
    variances = np.full((len(request.horizons), size), np.nan)
    variances[:, first_origin:] = call_predictor(label, method, series, range(first_origin, size), request)

    logs = np.log(series.to_numpy())
    last_origin = range(size - 1, size)
    rows = {}
    for horizon, at_horizon in zip(request.horizons, variances, strict=True):
        actual_logs = log_targets(logs, horizon, request.summed)  # for each origin whose target is known
        rows[label, horizon] = user_forecasts_with_intervals(
            variances=at_horizon,
            actual_logs=actual_logs,
            horizon=horizon,
            origins=last_origin,
            level=request.level,
        )
    return rows
