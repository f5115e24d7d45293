"""Rank the fits of several models to the same options, and show them side by side.

A `Result` builds its summary from `_blocks`, and its JSON from `_fields`. A block at `Depth.FULL` is shown only on
request. A fit's `agreement` says whether the options and a history of realized variance agree, and is None if they
were not compared. Its `_model_checks` are the checks that affect its prices, and not only its standard errors.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable
from roughstats._results.checks import Check, failure_names, failures
from roughstats._results.text_tables import formatted
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.vix import vix_errors
from roughstats.calibration.wording import future_error
from roughstats.models.parameters import shape_columns, shape_of

_MAIN_COLUMNS = [
    "model",
    "rmse",
    "inside_spread",
    "vix_rmse",
    "future_error",
    "hurst",
    "agreement",
    "failed checks",
]
_FORMATS = {"rmse": "{:.4f}", "inside_spread": "{:.0%}"}


@dataclass(frozen=True, repr=False, eq=False)
class RankedFits(Result):
    """The best of several fits, with the others in a table. Its checks are those of the best.

    `fits` holds each calibration under the name of its model.
    """

    fits: dict[str, Calibration]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model, best first."""
        return ranking(self.fits)

    @property
    def best(self) -> Calibration:
        """The fit that ranks first."""
        return self.fits[self.table.index[0]]

    @cached_property
    def _checks(self) -> Sequence[Check]:
        return self.best._checks

    def _notes(self) -> list[str]:
        """Return the notes of all the fits, best first."""
        notes: list[str] = []
        for name in self.table.index:
            notes += self.fits[name].notes
        return notes

    def _blocks(self) -> Iterator[Block]:
        """Yield the best fit's summary and, if there are several fits, tables of their errors and parameters."""
        yield from self.best._blocks()
        if len(self.fits) > 1:
            cells = self._cells()
            yield TextTable(cells.filter(_MAIN_COLUMNS), heading="The models, best first:")
            parameters = ["model", *cells.columns.difference(_MAIN_COLUMNS, sort=False)]
            yield TextTable(cells[parameters], Depth.FULL, "The other parameters of each model:")

    def _cells(self) -> pd.DataFrame:
        """Return the ranking as text, without its empty columns. If any fit failed a check, a column names them."""
        cells = self.table.drop(columns="reliable").dropna(axis=1, how="all")
        for name in cells:
            pattern = "{}" if name == "agreement" else _FORMATS.get(name, "{:.3f}")
            cells[name] = formatted(cells[name], pattern)
        if not self.table["reliable"].all():
            cells["failed checks"] = [failure_names(self.fits[name]._checks) for name in cells.index]
        return cells.reset_index()

    def _fields(self) -> dict[str, Any]:
        """Return the best fit's JSON fields, with the ranking and every fit's record added if there are several."""
        fields = self.best._fields()
        if len(self.fits) > 1:
            fields["ranking"] = self.table
            fields["fits"] = {name: self.fits[name].to_dict() for name in self.table.index}
        return fields


def ranking(fits: dict[str, Calibration]) -> pd.DataFrame:
    """Return a table with each model's errors and parameters, indexed by its name, with the smallest error first.

    Models that a history of realized variance rejects come after the others. Those whose prices fail a check come last.

    `inside_spread` is the share of quotes that are fitted between bid and ask, and `future_error` is the largest
    error in a VIX future, in index points. A smooth model's `hurst` is 1/2. A parameter that a model lacks is left
    empty.
    """
    order = sorted(fits, key=lambda name: _sort_key(fits[name]))

    # Every row has a column for each parameter of any of the models, other than variances.
    parameter_names: list[str] = []
    for fit in fits.values():
        parameter_names += shape_of(fit.model)
    parameter_columns = shape_columns(parameter_names)

    rows = []
    for name in order:
        fit = fits[name]
        row: dict[str, object] = {"rmse": fit.rmse, "inside_spread": fit.inside_spread}
        if fit.vix_quotes is not None:
            row["vix_rmse"] = fit.vix_rmse
            row["future_error"] = future_error(fit.vix_quotes)
        row["hurst"] = hurst_of(fit.model)
        for parameter in parameter_columns:
            row[parameter] = getattr(fit.model, parameter, None)
        row["agreement"] = fit.agreement
        row["reliable"] = fit.reliable
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(order, name="model"))


def _sort_key(fit: Calibration) -> tuple[bool, bool, float]:
    """Return a key that is smaller for a better fit."""
    prices_fail = bool(failures(fit._model_checks))
    history_rejects = fit.agreement == "rejected"
    return prices_fail, history_rejects, _combined_error(fit)


def _combined_error(fit: Calibration) -> float:
    """Return the fit's root mean square error, combined with its error on VIX at the weight that the fit gave to VIX.

    The error on VIX covers both its volatilities and its futures.
    """
    rows = fit.vix_quotes
    if rows is None or fit.vix_weight is None:
        return fit.rmse
    # There are two errors for each quote: its volatility's, and its future's converted to a volatility. The sum of
    # their squares is divided by the number of quotes, so this adds the two mean squares.
    errors = vix_errors(rows, rows["model_vol"].to_numpy(), rows["model_future"].to_numpy())
    weighted_vix_error = fit.vix_weight * np.linalg.norm(errors) / len(rows) ** 0.5
    return math.hypot(fit.rmse, weighted_vix_error)
