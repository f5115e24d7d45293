"""A table of realized measures, daily bars or closes, symbol by symbol."""

from collections import Counter
from contextlib import suppress
from datetime import tzinfo

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import Finding, doubt, fact_of, guess, restated
from roughstats._results.notes import CLOSES_ALONE, Measure, Origin
from roughstats.errors import InputError, message_of, refusal
from roughstats.market.calendar import is_intraday, periods_per_year, weekend_stubs
from roughstats.market.returns import are_in_percent
from roughstats.readers import cleaning
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import Screened, screened_bars, screened_returns, screened_variance
from roughstats.readers.realized.units import find_units
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import names_an_index
from roughstats.readers.roles.series import Layout, Quantity
from roughstats.readers.table.numbers import in_percent
from roughstats.readers.zones import in_zone

_FEW = 0.05  # a share of impossible values beyond which the units are wrong


class MeasureTable:
    """Each symbol is converted when it is asked for, so that a bad one does not stop the others."""

    def __init__(
        self,
        casting: Casting,
        layout: Layout,
        units: str | None,
        measure: str,
        zone: tzinfo | None,
        drop: bool,
    ) -> None:
        table, keys = casting.table, layout.keys
        self._casting, self._table = casting, table
        self._units, self._measure, self._drop = units, measure, drop
        places = [
            *keys.places,
            *(place for each in layout.quantities.values() for place in each.places.values()),
        ]
        if keys.date is None:
            self._piece = table.read(places)
            self._index = pd.RangeIndex(len(self._piece[places[0]].lines))
        else:
            self._piece, times = table.read_dated(places, keys.date, keys.clock)
            local = times.local if zone is None or times.offsets is None else in_zone(times, zone).local
            dates = pd.DatetimeIndex(local, name="date")
            self._index = dates if is_intraday(local) else dates.normalize()
        self._lines = self._piece[places[0]].lines
        self._notes = [*casting.all_notes(), *filter(None, [casting.doubts()])]
        self.settled: dict[str, str] = {}
        everything = np.arange(len(self._lines))
        self._sources = {name: (each, everything) for name, each in layout.quantities.items()}
        if keys.symbol is not None and "" in layout.quantities:
            rows = pd.Series(everything).groupby(self._piece[keys.symbol].labels(), sort=False).indices
            undated = [name for name, each in rows.items() if self._index[each].isna().all()]
            if undated and len(undated) < len(rows):  # such as a row of totals
                self._notes.append(f"Skipped the rows of {checks.listing(undated)}, which have no dates.")
                rows = {name: each for name, each in rows.items() if name not in undated}
            if len(rows) > 1 or not keys.guessed:
                self._sources = {
                    name or "(none)": (layout.quantities[""], each) for name, each in rows.items()
                }
        self.symbols = list(self._sources)
        self._variants = None if keys.variant is None else self._piece[keys.variant].labels()

    def series(self, symbol: str, name: str) -> pd.Series:
        """`symbol` is "" where the table names none."""
        quantity, rows = self._sources[symbol]
        notes, roles = list(self._notes), set(quantity.places)
        rows = self._one_variant(rows, notes)
        where = self._table.file if len(self.symbols) == 1 else f"{symbol} in {self._table.file}"
        dropped: Counter[str] = Counter()
        if "high" in roles and names_an_index(symbol) and "close" in roles and self._units != "price":
            quantity, roles = Quantity({"measure": quantity.places["close"]}, symbol), {"measure"}
        measure: Measure = "measure" if "measure" in roles else "range" if "high" in roles else "closes"
        converters = {"measure": self._from_measure, "range": self._from_bars, "closes": self._from_closes}
        screened, read_as = converters[measure](quantity, rows, dropped, where)
        variance = screened.chosen(self._drop)
        dropped["with a bad value"] += int((screened.whole != 0).sum() - (variance != 0).sum())
        notes += screened.notes(self._drop)
        if names_an_index(quantity.header):
            notes.append(
                doubt("This is an index of implied volatility, which is smoother than realized volatility.")
            )
        if measure == "closes":
            notes.append(CLOSES_ALONE)
        stubs = weekend_stubs(variance)
        dropped["on a weekend, with only a sliver of a day's trading"] += int(stubs.sum())
        read_as = restated(read_as, f"{where}, {fact_of(read_as)}")
        return cleaning.finished(
            variance[~stubs], name, read_as, dropped, notes, Origin(source=self._table.file, measure=measure)
        )

    def column(self, symbol: str, dropped: Counter[str]) -> tuple[str, pd.Series]:
        """The role of a symbol's one column, and its values as they stand, under its header."""
        quantity, rows = self._sources[symbol]
        ((role, place),) = quantity.places.items()
        frame = self._frame({role: place}, self._one_variant(rows, []), dropped, self._table.file)
        return role, frame[role].rename(self._table.names[place])

    def _one_variant(self, rows: np.ndarray, notes: list[str]) -> np.ndarray:
        """Where each date comes once from trades and once from quotes, take trades."""
        if self._variants is None or self._index[rows].is_unique:
            return rows
        kinds = pd.unique(self._variants[rows])
        trades = [kind for kind in kinds if "trade" in kind.lower()]
        if len(kinds) == 1 or len(trades) != 1:
            return rows
        others = checks.listing(kind for kind in kinds if kind != trades[0])
        notes.append(
            guess(f"Dates repeat by type: took the rows of {trades[0]!r}, and left those of {others}.")
        )
        return rows[self._variants[rows] == trades[0]]

    def _frame(
        self, columns: dict[str, int], rows: np.ndarray, dropped: Counter[str], where: str
    ) -> pd.DataFrame:
        values = {}
        for name, place in columns.items():
            column = self._piece[place].rows(rows)
            values[name] = self._table.numbers(column, place)
            if np.isinf(values[name]).any():
                raise column.error(
                    np.isinf(values[name]).argmax(), "is infinite. Correct it, or leave it empty."
                )
        frame = pd.DataFrame(values | {"line": self._lines[rows]}, index=self._index[rows])
        try:
            return cleaning.in_order_once(frame, dropped, where)
        except InputError as error:
            raise self._with_symbol_columns(error) from None

    def _with_symbol_columns(self, error: InputError) -> InputError:
        """Dates repeat: offer the columns that tell their rows apart."""
        labels = [each for each in self._casting.columns if each.kind == "text" or each.is_whole]
        labels = [each for each in labels if self._casting.roles.get(each.place) in (None, "variant")][:20]
        places, remedies = [*self._piece, *(each.place for each in labels)], []
        piece = self._table.read(places)
        for each in labels if len(piece[places[0]].lines) == len(self._index) else []:
            pairs = pd.DataFrame({"date": self._index, "label": piece[each.place].labels()}).dropna()
            if pairs["label"].nunique() <= len(pairs) / 5 and not pairs.duplicated().any():
                remedies.append(
                    (f"if {each.name!r} names the asset", self._casting.with_columns(symbol=each))
                )
        return refusal(message_of(error), *remedies)

    def _from_measure(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[Screened, str]:
        place = quantity.places["measure"]
        frame = self._frame({"value": place}, rows, dropped, where)
        values, name = frame["value"].to_numpy(), self._table.names[place]
        is_ticker = self._casting.columns[place].is_ticker and quantity.header == name
        header = quantity.header + (" %" if in_percent(self._table.first_cells(place)) else "")
        if self._table.format == "workbook" and not in_percent(self._table.first_cells(place)):
            header = header.replace("%", "")  # a cell that shows 15% holds 0.15
        per_year = periods_per_year(frame.index)
        units, remark = find_units(header, values, self._units, per_year, quantity.variance, is_ticker)
        if len({each.places.get("measure") for each, _ in self._sources.values()}) == 1:
            self.settled["units"] = units.option
        variance = units.to_variance(values, per_year)
        bad = ~np.isfinite(variance) | ((values < 0) & (not units.log))
        if bad.any() and self._drop and bad.mean() <= _FEW:
            dropped["with an impossible value"] += int(bad.sum())
        elif bad.any():
            first = int(bad.argmax())
            logs = "if the column holds logs", {"units": f"log-{units.quantity}"}
            raise refusal(
                f"{where}, line {frame['line'].iloc[first]:,}, column {name!r}: {values[first]:g} cannot be "
                f"{units} (such values: {int(bad.sum()):,}). Correct them, or leave them empty.",
                logs if bad.mean() > _FEW else ("to leave them out", {"outliers": "drop"}),
            )
        read_as = Finding("units", f"column {name!r} as {units}{remark.fact}", *remark.remedies)
        return screened_variance(pd.Series(variance, index=frame.index)[~bad]), read_as

    def _from_closes(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[Screened, str]:
        role = "return" if "return" in quantity.places else "close"
        name = self._table.names[quantity.places[role]]
        values = self._frame({role: quantity.places[role]}, rows, dropped, where)[role]
        if role == "return":
            is_percent = are_in_percent(values)
            returns = values / (100 if is_percent else 1)
            read_as = f"column {name!r} as returns{' in percent' if is_percent else ''}, squared"
        else:
            dropped["with a price of zero or less"] += int((values <= 0).sum())
            returns = np.log(values[values > 0]).diff().iloc[1:]
            read_as = f"column {name!r} as closes, and squared their returns"
        whole, mended, found = screened_returns(returns)
        return Screened(whole**2, mended**2, found), read_as

    def _from_bars(
        self, quantity: Quantity, rows: np.ndarray, dropped: Counter[str], where: str
    ) -> tuple[Screened, str]:
        function, roles = RANGE_MEASURES[self._measure]
        if not set(roles) <= set(quantity.places):
            raise refusal(
                f"{where} lacks the open or the close.", ("for the range alone", {"measure": "parkinson"})
            )
        places = {role: quantity.places[role] for role in roles}
        frame = self._frame(places, rows, dropped, where)[list(roles)]
        positive = frame[(frame > 0).all(axis=1)]
        bars = positive[
            (positive["high"] == positive.max(axis=1)) & (positive["low"] == positive.min(axis=1))
        ]
        dropped["with a price of zero or less"] += len(frame) - len(positive)
        dropped["with a price outside the range from low to high"] += len(positive) - len(bars)
        columns = checks.listing(self._table.names[place] for place in places.values())
        measure = self._measure.title().replace("_", "-")
        if "close" in quantity.places and "close" not in roles:
            with suppress(InputError):  # it is only looked at
                frame["close"] = self._frame({"close": quantity.places["close"]}, rows, Counter(), where)[
                    "close"
                ]
        variance = function(*(bars[role] for role in roles))
        return screened_bars(variance, frame), f"columns {columns} as {measure} variance"
