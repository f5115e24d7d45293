"""A table of realized measures or daily bars, symbol by symbol."""

from collections import Counter
from pathlib import PurePath

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats.data import cleaning, names
from roughstats.data.calendar import is_intraday, periods_per_year
from roughstats.data.layout import CLOSES_ALONE, Layout, Quantity
from roughstats.data.ranges import parkinson
from roughstats.data.table.numbers import in_percent
from roughstats.data.table.table import Table
from roughstats.data.units import find_units
from roughstats.errors import InputError


class MeasureTable:
    """Each symbol is converted when it is asked for, so that a bad one does not stop the others."""

    def __init__(self, table: Table, layout: Layout, units: str | None) -> None:
        self._table, self._layout, self._units = table, layout, units
        self._piece = table.read(
            [*layout.keys, *(p for each in layout.quantities.values() for p in each.places)]
        )
        self._lines = next(iter(self._piece.values())).lines
        self._notes = list(table.notes)
        self._index = self._read_index()
        everything = np.arange(len(self._lines))
        if layout.symbol is None:
            stem = PurePath(table.file).name.split(".")[0]
            self._sources = {name or stem: (each, everything) for name, each in layout.quantities.items()}
        else:
            rows = pd.Series(everything).groupby(self._piece[layout.symbol].labels(), sort=False).indices
            undated = [name for name, each in rows.items() if self._index[each].isna().all()]
            if undated and len(undated) < len(rows):  # such as a row of totals
                self._notes.append(f"Skipped the rows of {_checks.listing(undated)}, which have no dates.")
                rows = {name: each for name, each in rows.items() if name not in undated}
            self._sources = {name or "(none)": (layout.quantities[""], each) for name, each in rows.items()}
        self.symbols = list(self._sources)
        self._variants = None if layout.variant is None else self._piece[layout.variant].labels()

    def series(self, symbol: str) -> pd.Series:
        quantity, rows = self._sources[symbol]
        notes = list(self._notes)
        rows = self._one_variant(rows, notes)
        where = self._table.file if len(self.symbols) == 1 else f"{symbol} in {self._table.file}"
        dropped: Counter[str] = Counter()
        convert = self._from_bars if quantity.measure is None else self._from_measure
        variance, read_as = convert(quantity, rows, dropped, where)
        if names.is_volatility_index(quantity.header):
            notes.append(
                "This is an index of implied volatility, which is smoother than realized volatility."
            )
        return cleaning.finished(variance, symbol, f"{where}, {read_as}", dropped, notes)

    def _read_index(self) -> pd.Index:
        date, clock = self._layout.date, self._layout.clock
        if date is None:
            return pd.RangeIndex(len(self._lines))
        reader = self._table.date_reader(date)
        times = reader.read(self._piece[date], None if clock is None else self._piece[clock])
        if reader.order and reader.order_mattered:
            self._notes.append(f"Dates were read with the {reader.order.replace('_', ' ')}.")
        index = pd.DatetimeIndex(times.local, name="date")
        return index if is_intraday(times.local) else index.normalize()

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

    def _from_bars(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[pd.Series, str]:
        if not {"high", "low"} <= set(quantity.prices):
            raise InputError(f"{where} has prices, but no highs and lows. {CLOSES_ALONE}")
        ends = {role: quantity.prices[role] for role in ("high", "low")}
        frame = cleaning.in_order_once(self._frame(ends, rows), dropped, where)
        positive = frame[(frame["high"] > 0) & (frame["low"] > 0)]
        bars = positive[positive["high"] >= positive["low"]]
        dropped["with a price of zero or less"] += len(frame) - len(positive)
        dropped["with the high below the low"] += len(positive) - len(bars)
        columns = " and ".join(repr(self._table.names[place]) for place in ends.values())
        return parkinson(bars["high"], bars["low"]), f"columns {columns} as Parkinson variance"
