"""Forecasts of realized variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result, moment_text, plain, summarise
from roughstats._results.findings import routine
from roughstats._results.text_tables import as_text
from roughstats.data.calendar import following, periods_per_year
from roughstats.errors import InputError
from roughstats.figures import forecasts
from roughstats.figures.canvas import Target
from roughstats.forecasting import own
from roughstats.forecasting.methods import Choice, Own, chosen_methods
from roughstats.forecasting.observations import USUAL_WINDOW, Observations, is_summed
from roughstats.forecasting.outlook import COLUMNS, Request, outlook
from roughstats.forecasting.task import Method, ahead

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
        `upper` for the variance as measured.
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

    def summary(self) -> str:
        """The forecasts as annual volatilities, and the notes."""
        return summarise(*outlook_words(self), as_text(self._table()), notes=self.notes)

    @property
    def _per_period(self) -> pd.DataFrame:
        periods = self.table.index.get_level_values("horizon") if self.target == "sum" else 1
        return self.table[["variance", "lower", "upper"]].div(periods, axis=0)

    def _table(self) -> pd.DataFrame:
        percent = 100 * np.sqrt(periods_per_year(self._history.index) * self._per_period)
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

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        names = ("level", "table", "notes", "target", "coefficients")
        return plain({"origin": self._history.index[-1]} | {name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        return self.summary()


def outlook_words(result: Forecast) -> list[str]:
    """The forecast to quote, and the heading of the table."""
    lead, last = result.table.index[0][0], moment_text(result._history.index[-1])
    row = 100 * np.sqrt(periods_per_year(result._history.index) * result._per_period.iloc[0])
    span = "over the periods" if result.target == "sum" else "by periods"
    return [
        f"The next period's volatility is forecast at {row['variance']:.1f}% a year ({result.level:.0%} interval "
        f"{row['lower']:.1f}% to {row['upper']:.1f}%).",
        f"Annual volatility in percent {span} after {last}. Quote {lead}, which has its interval:",
    ]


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
    data, notes = Observations.checked(realized, returns, quarticity)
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
            f"The returns end before the variance does ({last}), so these forecasts lack their latest news."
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
    return Forecast(table, request.level, tuple(notes), series, target, fitted)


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
