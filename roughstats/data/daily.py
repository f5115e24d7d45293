"""A table of realized measures or daily bars, symbol by symbol."""

from collections import Counter

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats._notes import CLOSES_ALONE
from roughstats.data import cleaning, names
from roughstats.data.calendar import is_intraday, periods_per_year
from roughstats.data.layout import Layout, Quantity
from roughstats.data.ranges import RANGE_MEASURES
from roughstats.data.table.numbers import in_percent
from roughstats.data.table.table import Table
from roughstats.data.units import find_units
from roughstats.errors import InputError


class MeasureTable:
    """Each symbol is converted when it is asked for, so that a bad one does not stop the others."""

    def __init__(self, table: Table, layout: Layout, units: str | None, measure: str) -> None:
        self._table, self._units, self._measure = table, units, measure
        places = [*layout.keys, *(place for each in layout.quantities.values() for place in each.places)]
        if layout.date is None:
            self._piece = table.read(places)
            self._index = pd.RangeIndex(len(self._piece[places[0]].lines))
        else:
            self._piece, times = table.read_dated(places, layout.date, layout.clock)
            dates = pd.DatetimeIndex(times, name="date")
            self._index = dates if is_intraday(times) else dates.normalize()
        self._lines, self._notes = self._piece[places[0]].lines, list(table.notes)
        everything = np.arange(len(self._lines))
        if layout.symbol is None:
            self._sources = {name: (each, everything) for name, each in layout.quantities.items()}
        else:
            rows = pd.Series(everything).groupby(self._piece[layout.symbol].labels(), sort=False).indices
            undated = [name for name, each in rows.items() if self._index[each].isna().all()]
            if undated and len(undated) < len(rows):  # such as a row of totals
                self._notes.append(f"Skipped the rows of {_checks.listing(undated)}, which have no dates.")
                rows = {name: each for name, each in rows.items() if name not in undated}
            self._sources = {name or "(none)": (layout.quantities[""], each) for name, each in rows.items()}
        self.symbols = list(self._sources)
        self._variants = None if layout.variant is None else self._piece[layout.variant].labels()

    def series(self, symbol: str, name: str) -> pd.Series:
        """`symbol` is "" where the table names none."""
        quantity, rows = self._sources[symbol]
        notes = list(self._notes)
        rows = self._one_variant(rows, notes)
        where = self._table.file if len(self.symbols) == 1 else f"{symbol} in {self._table.file}"
        dropped: Counter[str] = Counter()
        convert = self._from_bars if quantity.measure is None else self._from_measure
        if quantity.measure is None and not {"high", "low"} <= set(quantity.prices):
            convert = self._from_closes
            notes.append(CLOSES_ALONE)
        variance, read_as = convert(quantity, rows, dropped, where)
        if names.is_volatility_index(quantity.header):
            notes.append(
                "This is an index of implied volatility, which is smoother than realized volatility."
            )
        return cleaning.finished(variance, name, f"{where}, {read_as}", dropped, notes)

    def _one_variant(self, rows: np.ndarray, notes: list[str]) -> np.ndarray:
        """Where each date comes once from trades and once from quotes, take trades."""
        if self._variants is None or self._index[rows].is_unique:
            return rows
        kinds = pd.unique(self._variants[rows])
        trades = [kind for kind in kinds if "trade" in kind.lower()]
        if len(kinds) == 1 or len(trades) != 1:
            return rows
        others = _checks.listing(kind for kind in kinds if kind != trades[0])
        notes.append(f"Dates repeat by type: took the rows of {trades[0]!r}, and left those of {others}.")
        return rows[self._variants[rows] == trades[0]]

    def _frame(self, columns: dict[str, int], rows: np.ndarray) -> pd.DataFrame:
        values = {}
        for name, place in columns.items():
            column = self._piece[place].rows(rows)
            values[name] = self._table.numbers(column, place)
            if np.isinf(values[name]).any():
                raise column.error(
                    np.isinf(values[name]).argmax(), "is infinite. Correct it, or leave it empty."
                )
        return pd.DataFrame(values | {"line": self._lines[rows]}, index=self._index[rows])

    def _from_measure(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[pd.Series, str]:
        place = quantity.places[0]
        frame = cleaning.in_order_once(self._frame({"value": place}, rows), dropped, where)
        values, name = frame["value"].to_numpy(), self._table.names[place]
        header = quantity.header + (" %" if in_percent(self._table.first_cells(place)) else "")
        per_year = periods_per_year(frame.index)
        units, remark = find_units(header, values, self._units, per_year)
        variance = units.to_variance(values, per_year)
        bad = ~np.isfinite(variance) | ((values < 0) & (not units.log))
        if bad.any():
            first = int(bad.argmax())
            raise InputError(
                f"{where}, line {frame['line'].iloc[first]:,}, column {name!r}: {values[first]:g} cannot be "
                f"{units} (such values: {int(bad.sum()):,}). Correct them or leave them empty; if the column "
                "holds something else, say so with units= (--units), as in 'log-variance'."
            )
        return pd.Series(variance, index=frame.index), f"column {name!r} as {units}{remark}"

    def _from_closes(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[pd.Series, str]:
        place = quantity.prices["close"]
        closes = cleaning.in_order_once(self._frame({"close": place}, rows), dropped, where)["close"]
        dropped["with a price of zero or less"] += int((closes <= 0).sum())
        squares = np.log(closes[closes > 0]).diff().iloc[1:] ** 2
        return squares, f"column {self._table.names[place]!r} as closes, and squared their returns"

    def _from_bars(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[pd.Series, str]:
        function, roles = RANGE_MEASURES[self._measure]
        if not set(roles) <= set(quantity.prices):
            raise InputError(f"{where} lacks the open or the close. Use measure='parkinson' (--measure).")
        places = {role: quantity.prices[role] for role in roles}
        frame = cleaning.in_order_once(self._frame(places, rows), dropped, where)[list(roles)]
        positive = frame[(frame > 0).all(axis=1)]
        bars = positive[
            (positive["high"] == positive.max(axis=1)) & (positive["low"] == positive.min(axis=1))
        ]
        dropped["with a price of zero or less"] += len(frame) - len(positive)
        dropped["with a price outside the range from low to high"] += len(positive) - len(bars)
        columns = _checks.listing(self._table.names[place] for place in places.values())
        measure = self._measure.title().replace("_", "-")
        return function(*(bars[role] for role in roles)), f"columns {columns} as {measure} variance"
