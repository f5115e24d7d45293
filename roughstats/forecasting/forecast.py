"""Forecasts of realized variance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._math.normal import critical_value
from roughstats._results.base import Result, moment_text, plain, summarise
from roughstats.data.calendar import following, periods_per_year
from roughstats.errors import InputError
from roughstats.estimators.sample import clean_series
from roughstats.figures import forecasts
from roughstats.forecasting.predictors import FEWEST_OBSERVATIONS, PREDICTORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """`table` is indexed by method and horizon. For the one period that many periods ahead it has the
    expected `log_variance` and `variance`, and the interval `lower` to `upper` for the variance as measured.
    """

    table: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    _history: pd.Series

    def summary(self) -> str:
        return summarise(
            f"Annual volatility in percent, with {self.level:.0%} intervals, by periods after "
            f"{moment_text(self._history.index[-1])}:",
            self._table().to_string(index=False),
            notes=self.notes,
        )

    def _table(self) -> pd.DataFrame:
        percent = 100 * np.sqrt(
            periods_per_year(self._history.index) * self.table[["variance", "lower", "upper"]]
        )
        cells = percent.apply(lambda row: "{:.1f} ({:.1f} to {:.1f})".format(*row), axis=1)
        return cells.unstack("method", sort=False).rename_axis(columns=None).reset_index()

    def plot(self, backtest: Any = None) -> "Figure":
        """The recent history and the forecasts; below them, the scores of a `Backtest` if one is given."""
        recent = self._history.iloc[-max(60, 3 * self.table.index.get_level_values("horizon").max()) :]
        scores = None if backtest is None else backtest.table
        return forecasts.outlook(recent, self.table, periods_per_year(self._history.index), scores)

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {"origin": self._history.index[-1], "level": self.level, "table": self.table, "notes": self.notes}
        )

    def __repr__(self) -> str:
        return self.summary()


def forecast(realized: Any, horizon: int = 5, *, level: float = 0.95) -> Forecast:
    """Forecast each of the next `horizon` periods of a realized variance, by three methods.

    "whittle" is the best linear predictor under the fitted Whittle model, noise included; "rfsv" is Gatheral,
    Jaisson and Rosenbaum's; "har" is Corsi's regression. All take log variance to be normal.
    """
    series, notes = clean_series(realized)
    if len(series) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"A forecast needs {FEWEST_OBSERVATIONS} observations; got {len(series)}. Supply more."
        )
    horizons = list(range(1, checks.count("horizon", horizon, 1, min(len(series) // 4, 1000)) + 1))
    reach = critical_value(checks.number("level", level, 0, 1, "()"))
    logs, future, rows = np.log(series), following(series.index, len(horizons)), {}
    for method, fit in PREDICTORS.items():
        predictor = fit(logs, horizons)
        notes += predictor.notes
        for ahead in horizons:
            mean = predictor.predict(logs, np.array([len(logs) - 1]), ahead, future[[ahead - 1]])[0]
            variance = predictor.filters[ahead].error_variance
            rows[method, ahead] = [
                mean,
                *np.exp(mean + np.array([variance / 2, -reach * variance**0.5, reach * variance**0.5])),
            ]
    index = pd.MultiIndex.from_tuples(rows, names=["method", "horizon"])
    table = pd.DataFrame(list(rows.values()), index, ["log_variance", "variance", "lower", "upper"])
    return Forecast(table, level, tuple(notes), series)
