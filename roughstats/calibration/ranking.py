"""Fits of several models to the same options, side by side."""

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
    """The best of several fits, with the others in a table. Its checks are those of the best."""

    fits: dict[str, Calibration]

    @cached_property
    def table(self) -> pd.DataFrame:
        return ranking(self.fits)

    @property
    def best(self) -> Calibration:
        return self.fits[self.table.index[0]]

    @cached_property
    def _checks(self) -> Sequence[Check]:
        return self.best._checks

    def _notes(self) -> list[str]:
        return [note for name in self.table.index for note in self.fits[name].notes]

    def _blocks(self) -> Iterator[Block]:
        yield from self.best._blocks()
        if len(self.fits) > 1:
            cells = self._cells()
            yield TextTable(cells.filter(_MAIN_COLUMNS), heading="The models, best first:")
            parameters = ["model", *cells.columns.difference(_MAIN_COLUMNS, sort=False)]
            yield TextTable(cells[parameters], Depth.FULL, "Their other parameters:")

    def _cells(self) -> pd.DataFrame:
        cells = self.table.drop(columns="reliable").dropna(axis=1, how="all")
        for name in cells:
            pattern = "{}" if name == "agreement" else _FORMATS.get(name, "{:.3f}")
            cells[name] = formatted(cells[name], pattern)
        if not self.table["reliable"].all():
            cells["failed checks"] = [failure_names(self.fits[name]._checks) for name in cells.index]
        return cells.reset_index()

    def _fields(self) -> dict[str, Any]:
        fields = self.best._fields()
        if len(self.fits) > 1:
            fields["ranking"] = self.table
            fields["fits"] = {name: self.fits[name].to_dict() for name in self.table.index}
        return fields


def ranking(fits: dict[str, Calibration]) -> pd.DataFrame:
    """Return a row for each model, the smallest error first.

    Those that the history rejects come later, and those whose prices fail a check come last.
    """

    def place(name: str) -> tuple[bool, bool, float]:
        fit = fits[name]
        return bool(failures(fit._model_checks)), fit.agreement == "rejected", _whole_error(fit)

    order = sorted(fits, key=place)
    shape = shape_columns(name for fit in fits.values() for name in shape_of(fit.model))
    rows = []
    for fit in map(fits.__getitem__, order):
        row: dict[str, object] = {"rmse": fit.rmse, "inside_spread": fit.inside_spread}
        if fit.vix_quotes is not None:
            row |= {"vix_rmse": fit.vix_rmse, "future_error": future_error(fit.vix_quotes)}
        row["hurst"] = hurst_of(fit.model)
        row |= {name: getattr(fit.model, name, None) for name in shape}
        rows.append(row | {"agreement": fit.agreement, "reliable": fit.reliable})
    return pd.DataFrame(rows, pd.Index(order, name="model"))


def _whole_error(fit: Calibration) -> float:
    """Return the error in which, with VIX, both markets count as they did in the fit."""
    rows = fit.vix_quotes
    if rows is None or fit.vix_weight is None:
        return fit.rmse
    errors = vix_errors(rows, rows["model_vol"].to_numpy(), rows["model_future"].to_numpy())
    return math.hypot(fit.rmse, fit.vix_weight * np.linalg.norm(errors) / len(rows) ** 0.5)
