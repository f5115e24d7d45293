"""Forecasts of realized variance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, TextTable, answer
from roughstats._results.checks import Check, failure_names, with_failures
from roughstats._results.findings import doubt, routine
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.figures import forecasts
from roughstats.figures.canvas import Target
from roughstats.forecasting import own
from roughstats.forecasting.forecast_checks import interval_check, length_check, returns_ratio, scale_check
from roughstats.forecasting.methods import Choice, Own, chosen_methods
from roughstats.forecasting.observations import USUAL_WINDOW, checked_observations, is_summed
from roughstats.forecasting.outlook import COLUMNS, Request, outlook
from roughstats.forecasting.task import Method, ahead
from roughstats.market.calendar import following, periods_per_year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN_ERRORS = 250


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """Forecasts from the last observation. The first method is the one to quote.

    Attributes
    ----------
    table : DataFrame
        By method and horizon: the target's expected `log_variance` and `variance`, and the interval `lower` to
        `upper` for the variance as measured. With returns it also has `returns_variance`, the forecast on the scale
        of squared returns. That includes the nights, so it is the one for a risk figure.
    target : str
        "day", the one period that many ahead, or "sum", of all the periods up to it.
    level : float
        That of the intervals.
    coefficients : dict of Series
        For each HAR method, its regression one period ahead.
    notes : tuple of str
        What was read, matched and fitted.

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
        heading = f"Annual volatility in percent, as measured, {self._span()}."
        if self.reliable:
            yield answer(self._headline())
            yield answer(self._on_returns())
            heading += f" Quote {self.table.index[0][0]}, which has its interval:"
        else:
            yield answer(
                f"These forecasts should not be quoted, because a check failed ({failure_names(self._checks)})."
            )
        yield TextTable(self._table(), heading=heading)

    def _span(self) -> str:
        periods = "over the periods" if self.target == "sum" else "by periods"
        return f"{periods} after {moment_text(self._history.index[-1])}"

    def _annual_percent(self, variance: Any) -> Any:
        return 100 * np.sqrt(periods_per_year(self._history.index) * variance)

    def _headline(self) -> str:
        row = self._annual_percent(self._per_period.iloc[0])
        return (
            f"The next period's volatility, as measured, is forecast at {row['variance']:.1f}% a year "
            f"({self.level:.0%} interval {row['lower']:.1f}% to {row['upper']:.1f}%)."
        )

    def _on_returns(self) -> str:
        """Return what the forecast means for returns, whose variance a measure of trading hours understates."""
        if "returns_variance" not in self.table:
            return (
                "A measure that leaves out the nights is smaller than the variance of returns. For a risk figure, "
                "supply the returns too."
            )
        first = self.table.iloc[0]
        return (
            f"For a risk figure use {self._annual_percent(first['returns_variance']):.1f}% a year, since the variance "
            f"of returns has been {first['returns_variance'] / first['variance']:.2f} times this measure."
        )

    @property
    def _per_period(self) -> pd.DataFrame:
        periods = self.table.index.get_level_values("horizon") if self.target == "sum" else 1
        return self.table[["variance", "lower", "upper"]].div(periods, axis=0)

    def _table(self) -> pd.DataFrame:
        percent = self._annual_percent(self._per_period)
        cells = percent["variance"].map("{:.1f}".format).unstack("method", sort=False)
        lead = cells.columns[0]
        cells[lead] = percent.loc[lead].apply(lambda row: "{:.1f} ({:.1f} to {:.1f})".format(*row), axis=1)
        return cells.rename_axis(columns=None).reset_index()

    def plot(self, backtest: Any = None, *, ax: Target = None) -> Figure:
        """Draw the recent history and the forecasts.

        Parameters
        ----------
        backtest : Backtest, optional
            Its scores go in a second panel.
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        recent = self._history.iloc[-max(60, 3 * self.table.index.get_level_values("horizon").max()) :]
        scores = None if backtest is None else backtest.table
        return forecasts.outlook(recent, self._per_period, periods_per_year(self._history.index), scores, ax)

    def _fields(self) -> dict[str, Any]:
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
    methods: Choice = None,
    target: str = "day",
) -> Forecast:
    """Forecast a realized variance for each of the next periods.

    Every method gets the same calendar effects, and takes its intervals from its own past errors.

    Parameters
    ----------
    realized : Series or array
        Each period's variance, as a decimal. The latest 5,000 are used.
    horizon : int, default 5
        The most periods ahead.
    methods : str, list or dict, optional
        Any of "kalman", "whittle", "rfsv", "har", "lhar", "harq", "garch" and "level_har"; by default all
        that the data allow, but the last. A method may also be a function of the past variance, as a Series,
        and the horizon, that returns a variance for each of the next
        periods. A dict gives labels.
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
    Forecast
        Each method's forecasts, with intervals.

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
    data, notes, all_checks = checked_observations(realized, returns, quarticity)
    if len(data.variance) > USUAL_WINDOW:
        notes.append(f"The methods are fitted on the latest {USUAL_WINDOW:,} periods.")
        data = data.part(slice(-USUAL_WINDOW, None))
    series = data.variance
    if data.returns is not None and np.isnan(data.returns[-1]):
        last = (
            moment_text(series.index[np.isfinite(data.returns)][-1])
            if np.isfinite(data.returns).any()
            else "earlier"
        )
        notes.append(
            doubt(
                f"The returns end before the variance does ({last}), so these forecasts lack their latest news."
            )
        )
    steps = list(range(1, checks.count("horizon", horizon, 1, min(len(series) // 4, 1000)) + 1))
    request = Request(steps, is_summed(target), checks.number("level", level, 0, 1, "()"))
    chosen = chosen_methods(methods, data)
    ours = {name: each for name, each in chosen.items() if isinstance(each, Method)}
    found = outlook(
        data, len(series), series.index.append(following(series.index, len(steps))), ours, request
    )
    made = dict(found.forecasts)
    for name, each in chosen.items():
        if not isinstance(each, Method):
            made |= _own_forecasts(name, each, series, request)

    notes += [each.remark for each in found.predictions.values() if each.remark]
    if found.has_pattern:
        notes.append(
            routine(
                "A calendar pattern was taken out for each of our methods, and put back in its forecasts."
            )
        )
    index = pd.MultiIndex.from_tuples(
        [(name, step) for name in chosen for step in steps], names=["method", "horizon"]
    )
    table = pd.DataFrame([made[key][0] for key in index], index, COLUMNS)
    fitted = {
        name: each.coefficients for name, each in found.predictions.items() if each.coefficients is not None
    }
    ratio, ratio_notes = returns_ratio(data)
    if ratio is not None:
        table["returns_variance"] = ratio * table["variance"]
    all_checks += [
        scale_check(series, ratio),
        length_check(len(series), steps[-1]),
        interval_check(table, request.level),
    ]
    return Forecast(
        table,
        request.level,
        with_failures([*notes, *ratio_notes], all_checks),
        series,
        target,
        fitted,
        tuple(all_checks),
    )


def _own_forecasts(
    label: str, given: Own, series: pd.Series, request: Request
) -> dict[tuple[str, int], FloatArray]:
    if not callable(given):
        raise InputError(f"The forecasts {label} are finished already. Score them with backtest.")
    size = len(series)
    first = max(size - _OWN_ERRORS - request.horizons[-1], size // 2)
    variances = np.full((len(request.horizons), size), np.nan)
    variances[:, first:] = own.called(label, given, series, range(first, size), request)
    logs, last = np.log(series.to_numpy()), range(size - 1, size)
    return {
        (label, horizon): own.with_own_errors(
            row, ahead(logs, horizon, request.summed), horizon, last, request.level
        )
        for horizon, row in zip(request.horizons, variances, strict=True)
    }
