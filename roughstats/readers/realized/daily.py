"""Convert a table of realized measures, daily bars or closes to a series of variance for each symbol.

A `RoleAssignment` is a table together with the record of which role (date, close and so on) each column has. A
`Layout` holds the positions of the columns that identify a row, as its `keys`, and a `SeriesColumns` for each symbol,
whose `places` are the positions of its columns by role. In a wide table the headers name the symbols. Otherwise there
is one quantity, under the name "", and a column may name each row's symbol.

The `keys` are `date`, `clock` (a separate time of day), `symbol` and `variant` (a type such as trades or quotes), each
None if there is no such column. `keys.guessed` says that no header names a column of symbols.

A `ScreenedSeries` holds a series as it was read (`whole`), the same without the values that look like errors
(`mended`), and the dates of those (`found`). Notes are strings, which may be `Finding`s that also carry advice;
`fact_of` gives the text without the advice, and `restated` replaces that text. `refusal` returns an InputError from a
message and pairs of a condition and the keywords to pass.

Dropped rows are counted in a `Counter` whose keys are reasons, such as "without a date".
"""

from collections import Counter
from contextlib import suppress
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import Finding, fact_of, guess, restated
from roughstats._results.notes import CLOSES_ALONE, Measure, Origin
from roughstats._results.remedies import choices
from roughstats._results.words import counted
from roughstats.errors import InputError, contradiction, refusal
from roughstats.market.calendar import is_intraday, periods_per_year, weekend_stubs
from roughstats.readers import cleaning
from roughstats.readers.realized.index_windows import implied_days_by_name
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import (
    SHIFTED_VARIANCE,
    ScreenedSeries,
    screened_bars,
    screened_return_column,
    screened_returns,
    screened_variance,
)
from roughstats.readers.realized.units import Units, UnitsFound, find_units, units_across_shifts
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.behaviour import unclear_quantity_error
from roughstats.readers.roles.catalogue import names_an_index, names_measure_or_price
from roughstats.readers.roles.layout import Layout, SeriesColumns
from roughstats.readers.roles.return_units import ReturnUnits, find_return_units
from roughstats.readers.table.numbers import in_percent
from roughstats.readers.zones import in_zone

# If more than this share of a measure's values are impossible, its units are wrong, and they are not mere errors.
_MOST_IMPOSSIBLE_SHARE = 0.05


class RawColumn(NamedTuple):
    """One column's `role`, its `values` by date under the column's name, and the counts of rows that were `dropped`.

    Returns are decimals here, and have the `units` in which the file gave them.
    """

    role: str
    values: pd.Series
    dropped: Counter[str]
    units: ReturnUnits | None = None


class _SymbolData(NamedTuple):
    """Where one symbol's values are: the columns of its `quantity`, and the positions of its `rows`."""

    quantity: SeriesColumns
    rows: np.ndarray


class _ConvertedVariance(NamedTuple):
    """A symbol's variance, `screened` for bad values; a phrase for how it was read; and the counts of dropped rows."""

    screened: ScreenedSeries
    read_as: str
    dropped: Counter[str]


class MeasureTable:
    """A table with one row for each period and symbol, read into memory.

    Each symbol is converted when it is asked for, so that a bad one does not stop the others. `units` is the user's
    option. `range_measure` is the estimator for bars, such as "parkinson". `zone` is the time zone to which times with
    UTC offsets are converted. `drops_outliers` says whether to mend the values that look like errors, by leaving them
    out or undoing a change of units. Unless there are several rows to a day, times of day are dropped from the dates.

    `symbols` lists the symbols, and is [""] if the table names none. `settled` gains the option that states the units,
    once a measure has been converted.
    """

    def __init__(
        self,
        assignment: RoleAssignment,
        layout: Layout,
        units: str | None,
        range_measure: str,
        zone: tzinfo | None,
        drops_outliers: bool,
    ) -> None:
        self._assignment = assignment
        self._table = assignment.table
        self._units = units
        self._range_measure = range_measure
        self._drops_outliers = drops_outliers
        self.settled: dict[str, str] = {}

        # Read the columns, and date the rows.
        keys = layout.keys
        places = list(keys.places)
        for quantity in layout.quantities.values():
            places += quantity.places.values()
        if keys.date is None:
            self._columns = self._table.read(places)  # each column's cells and line numbers, by its position
            self._index = pd.RangeIndex(len(self._columns[places[0]].lines))
        else:
            self._columns, times = self._table.read_dated(places, keys.date, keys.clock)
            if zone is not None and times.offsets is not None:
                times = in_zone(times, zone)
            dates = pd.DatetimeIndex(times.local, name="date")
            self._index = dates if is_intraday(times.local) else dates.normalize()
        self._lines = self._columns[places[0]].lines
        # Each row's type, such as "trades" or "quotes", if a column gives one.
        self._variants = None if keys.variant is None else self._columns[keys.variant].labels()

        self._notes = assignment.all_notes()
        # Say why any unused column was rejected as a measure, a high or a low.
        if doubts := assignment.rejections_sentence():
            self._notes.append(doubts)
        self._data, symbol_notes = self._data_by_symbol(layout)
        self._notes += symbol_notes
        self.symbols = list(self._data)

    def _data_by_symbol(self, layout: Layout) -> tuple[dict[str, _SymbolData], list[str]]:
        """Return each symbol's columns and rows, and a note on any symbols that were skipped for having no dates."""
        keys = layout.keys
        all_rows = np.arange(len(self._lines))
        by_header = {
            symbol: _SymbolData(quantity, all_rows) for symbol, quantity in layout.quantities.items()
        }
        if keys.symbol is None or "" not in layout.quantities:
            return by_header, []

        # A column names each row's symbol. A label whose rows have no dates, such as "Total", is not a symbol.
        labels = self._columns[keys.symbol].labels()
        rows_by_label = pd.Series(all_rows).groupby(labels, sort=False).indices
        undated = [label for label, rows in rows_by_label.items() if self._index[rows].isna().all()]
        notes = []
        if undated and len(undated) < len(rows_by_label):
            notes.append(f"Skipped the rows of {checks.listing(undated)}, which have no dates.")
            rows_by_label = {label: rows for label, rows in rows_by_label.items() if label not in undated}
        # A column that was only guessed to hold symbols does not count as one if it has a single value.
        if keys.guessed and len(rows_by_label) <= 1:
            return by_header, notes
        quantity = layout.quantities[""]
        return {
            label or "(none)": _SymbolData(quantity, rows) for label, rows in rows_by_label.items()
        }, notes

    def series(self, symbol: str, name: str) -> pd.Series:
        """Return the variance of one of `symbols`, as a series called `name`, with notes on how it was read."""
        quantity, rows = self._data[symbol]
        rows, variant_notes = self._rows_of_one_variant(rows)
        where = self._table.file if len(self.symbols) == 1 else f"{symbol} in {self._table.file}"

        # The bars of an index such as VIX are not prices: their close is itself the volatility.
        has_bars = {"high", "close"} <= set(quantity.places)
        if has_bars and names_an_index(symbol) and self._units != "price":
            quantity = SeriesColumns({"measure": quantity.places["close"]}, header=symbol)
        self._check_is_clear(quantity, rows, where)

        # Convert the best kind of data that the symbol has. The kind "closes" covers a column of returns too.
        kind: Measure
        if "measure" in quantity.places:
            kind = "measure"
            screened, read_as, dropped = self._from_measure(quantity, rows, where)
        elif "high" in quantity.places:
            kind = "range"
            screened, read_as, dropped = self._from_bars(quantity, rows, where)
        else:
            kind = "closes"
            screened, read_as, dropped = self._from_closes(quantity, rows, where)

        # Count what is dropped. Zeros are not counted here, since `finished_series` drops and counts those.
        variance = screened.chosen(self._drops_outliers)
        dropped["with a bad value"] += int((screened.whole != 0).sum() - (variance != 0).sum())
        # A stub is a Saturday or Sunday whose variance is usually far below a weekday's, as the market only opens or
        # closes on it.
        is_weekend_stub = weekend_stubs(variance)
        dropped["on a weekend, with only a short trading session"] += int(is_weekend_stub.sum())

        notes = [*self._notes, *variant_notes, *screened.notes(self._drops_outliers)]
        if names_an_index(quantity.header):
            # This is no sign of an error. A result that would be misled by it fails a check of its own.
            notes.append(
                "This is an index of implied volatility, which is smoother than realized volatility."
            )
        if kind == "closes":
            notes.append(CLOSES_ALONE)  # a warning about variance that is only squared returns
        read_as = restated(read_as, f"{where}, {fact_of(read_as)}")
        origin = Origin(source=self._table.file, measure=kind)
        if names_an_index(quantity.header):
            origin["implied_days"] = implied_days_by_name(symbol, quantity.header, self._table.file)
            origin["median_variance"] = float(variance.median())
        return cleaning.finished_series(variance[~is_weekend_stub], name, read_as, dropped, notes, origin)

    def column(self, symbol: str) -> RawColumn:
        """Return the unconverted values of a symbol that has just one column, sorted, with none missing or repeated."""
        quantity, rows = self._data[symbol]
        (role,) = quantity.places
        rows, _ = self._rows_of_one_variant(rows)
        self._check_is_clear(quantity, rows, self._table.file)
        return self._raw_column(quantity, role, rows, self._table.file)

    def _raw_column(self, quantity: SeriesColumns, role: str, rows: np.ndarray, where: str) -> RawColumn:
        """Return these rows of the quantity's column for one role. `where` names the data in errors."""
        place = quantity.places[role]
        name = self._table.names[place]
        frame, dropped = self._frame({role: place}, rows, where)
        values = frame[role].rename(name)
        if role != "return":
            return RawColumn(role, values, dropped)
        sign = "%" if in_percent(self._table.first_cells(place)) else ""
        stated = f"{self._units or ''} {quantity.units} {sign}"
        header = name if sign else self._header_for_units(name, place)
        units = find_return_units(header, values.to_numpy(), stated, periods_per_year(values.index))
        return RawColumn(role, values / units.divisor, dropped, units)

    def _check_is_clear(self, quantity: SeriesColumns, rows: np.ndarray, where: str) -> None:
        """Raise an InputError that asks the user, if the quantity's close could as well be a volatility."""
        if quantity.is_unclear:
            closes = self._raw_column(quantity, "close", rows, where).values
            is_named = names_measure_or_price(str(closes.name)) or len(quantity.places) > 1
            quantities = ("price", "volatility") if is_named else ("price", "volatility", "variance")
            raise unclear_quantity_error(str(closes.name), closes.to_numpy(), quantities)

    def _rows_of_one_variant(self, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return only the rows from trades, with a note, if the dates come both from trades and from, say, quotes.

        That is judged by the symbol's dates repeating, and its rows having several types of which exactly one says
        "trade". Otherwise return all of these `rows`, and no note.
        """
        if self._variants is None or self._index[rows].is_unique:
            return rows, []
        variants = pd.unique(self._variants[rows])
        trades = [variant for variant in variants if "trade" in variant.lower()]
        if len(variants) == 1 or len(trades) != 1:
            return rows, []
        others = checks.listing(variant for variant in variants if variant != trades[0])
        note = guess(
            f"The file has several types of row for each date. The rows of {trades[0]!r} were used, and not those "
            f"of {others}."
        )
        return rows[self._variants[rows] == trades[0]], [note]

    def _frame(
        self, places: dict[str, int], rows: np.ndarray, where: str
    ) -> tuple[pd.DataFrame, Counter[str]]:
        """Return these rows as numbers, sorted by date, complete and without repeats; and the counts of rows dropped.

        The frame has a column for each key of `places`, and the column "line" for each row's line in the file.
        An infinite value, or a date that repeats with different values, raises an InputError. In the second, `where`
        names the file and the symbol.
        """
        values = {}
        for name, place in places.items():
            column = self._columns[place].rows(rows)
            values[name] = self._table.numbers(column, place)
            is_infinite = np.isinf(values[name])
            if is_infinite.any():
                raise column.error(is_infinite.argmax(), "is infinite. Correct it, or leave it empty.")
        frame = pd.DataFrame(values | {"line": self._lines[rows]}, index=self._index[rows])
        try:
            return cleaning.sorted_and_unique(frame, where)
        except InputError as error:
            raise self._with_symbol_advice(error) from None

    def _with_symbol_advice(self, error: InputError) -> InputError:
        """Return the error about repeated dates, with advice to try each column that could name different assets.

        Such a column has at least five rows to a label on average, and no date comes twice with the same label.
        """
        # Try the first 20 columns of text or integers that have no role, or only that of the variant.
        labels = [column for column in self._assignment.columns if column.kind == "text" or column.is_whole]
        unused = [
            column for column in labels if self._assignment.roles.get(column.place) in (None, "variant")
        ][:20]
        places = [*self._columns, *(column.place for column in unused)]
        cells = self._table.read(places)
        # Rows that were skipped as blank may have cells in these columns, and the dates would then not line up.
        if len(cells[places[0]].lines) != len(self._index):
            return error

        remedies = []
        for column in unused:
            pairs = pd.DataFrame({"date": self._index, "label": cells[column.place].labels()}).dropna()
            if pairs["label"].nunique() <= len(pairs) / 5 and not pairs.duplicated().any():
                remedies.append(
                    (f"if {column.name!r} names the asset", self._assignment.with_columns(symbol=column))
                )
        # If a label explains the repeats, another column of dates would only hide them.
        return contradiction(
            str(error), *choices(*remedies), suspects=["symbol"] if remedies else ["symbol", "date"]
        )

    def _from_measure(self, quantity: SeriesColumns, rows: np.ndarray, where: str) -> _ConvertedVariance:
        """Convert these rows of a realized measure to a variance per period. `where` names the data in errors.

        Impossible values, such as a negative variance, raise an InputError, unless they are few and the user asked to
        drop outliers.
        """
        place = quantity.places["measure"]
        name = self._table.names[place]
        frame, dropped = self._frame({"value": place}, rows, where)
        values = frame["value"].to_numpy()

        # Find the units, with a `remark` on what was judged from the values. A header that is only a ticker says
        # nothing of them. `quantity.variance` is a typical row's variance by the prices beside the measure, or None.
        is_ticker = self._assignment.columns[place].is_ticker and quantity.header == name
        header = self._header_for_units(quantity.header, place)
        per_year = periods_per_year(frame.index)
        found = find_units(
            header, values, self._units, per_year, price_variance=quantity.variance, is_ticker=is_ticker
        )
        units = found.units

        variance = units.to_variance(values, per_year)
        is_impossible = ~np.isfinite(variance)
        if not units.log:
            is_impossible |= values < 0
        if is_impossible.any():
            if not self._drops_outliers or is_impossible.mean() > _MOST_IMPOSSIBLE_SHARE:
                raise _impossible_values_error(frame, is_impossible, units, name, where)
            dropped["with an impossible value"] += int(is_impossible.sum())

        screened = screened_variance(pd.Series(variance, index=frame.index)[~is_impossible])
        if len(screened.found.get(SHIFTED_VARIANCE, ())):
            units, screened = _in_units_of_likeliest_part(found, screened, per_year)
        # One option can state the units only if all the symbols share this column.
        if len({data.quantity.places.get("measure") for data in self._data.values()}) == 1:
            self.settled["units"] = units.option
        read_as = Finding("units", f"column {name!r} as {units}{found.remark.fact}", *found.remark.remedies)
        return _ConvertedVariance(screened, read_as, dropped)

    def _header_for_units(self, header: str, place: int) -> str:
        """Return `header` with a percent sign added or removed, to agree with how the cells at `place` are stored."""
        if in_percent(self._table.first_cells(place)):
            return f"{header} %"
        if self._table.format == "workbook":
            return header.replace("%", "")  # a spreadsheet's cell that shows 15% holds 0.15
        return header

    def _from_closes(self, quantity: SeriesColumns, rows: np.ndarray, where: str) -> _ConvertedVariance:
        """Return squared returns as the variance, from these rows of returns or closes. `where` is for errors."""
        role = "return" if "return" in quantity.places else "close"
        _, values, dropped, units = self._raw_column(quantity, role, rows, where)
        if units is None:
            dropped["with a price of zero or less"] += int((values <= 0).sum())
            screened = screened_returns(np.log(values[values > 0]).diff().iloc[1:])
            read_as = f"column {values.name!r} as closes, and squared their returns"
        else:
            screened = screened_return_column(values, units.kind)
            described = units.described(str(values.name))
            read_as = restated(described, f"{described.fact}, squared")
        return _ConvertedVariance(screened.squared(), read_as, dropped)

    def _from_bars(self, quantity: SeriesColumns, rows: np.ndarray, where: str) -> _ConvertedVariance:
        """Estimate each day's variance from its range, in these rows of bars. `where` names the data in errors."""
        estimator, roles = RANGE_MEASURES[self._range_measure]  # the function, and the prices that it takes
        if not set(roles) <= set(quantity.places):
            raise refusal(
                f"{where} lacks the open or the close.",
                ("to use only the high and the low", {"measure": "parkinson"}),
            )
        places = {role: quantity.places[role] for role in roles}
        frame, dropped = self._frame(places, rows, where)
        prices = frame[list(roles)]

        # Keep the bars whose prices are positive, and lie between the low and the high.
        positive = prices[(prices > 0).all(axis=1)]
        is_consistent = (positive["high"] == positive.max(axis=1)) & (positive["low"] == positive.min(axis=1))
        bars = positive[is_consistent]
        dropped["with a price of zero or less"] += len(prices) - len(positive)
        dropped["with a price outside the range from low to high"] += len(positive) - len(bars)
        variance = estimator(*(bars[role] for role in roles))

        # Closes help to find bad prices even if the estimator does not use them. Then an error in them is ignored.
        if "close" in quantity.places and "close" not in roles:
            with suppress(InputError):
                closes, _ = self._frame({"close": quantity.places["close"]}, rows, where)
                prices["close"] = closes["close"]

        names = checks.listing(self._table.names[place] for place in places.values())
        estimator_name = self._range_measure.title().replace("_", "-")
        read_as = f"columns {names} as {estimator_name} variance"
        return _ConvertedVariance(screened_bars(variance, prices), read_as, dropped)


def _in_units_of_likeliest_part(
    found: UnitsFound, screened: ScreenedSeries, per_year: float
) -> tuple[Units, ScreenedSeries]:
    """Judge the units again for a variance whose scale changes, and return them with the series converted by them.

    `screened` was converted by the units that were `found` for the whole column. There are `per_year` rows in a year.
    """
    log_shifts = np.log(screened.whole[screened.mended.index] / screened.mended).round(9).unique()
    units, log_shift = units_across_shifts(found, float(screened.mended.median()), log_shifts, per_year)
    factor = found.units.divisor(per_year) / units.divisor(per_year)
    mended = screened.mended * factor * np.exp(log_shift)
    return units, ScreenedSeries(screened.whole * factor, mended, screened.found)


def _impossible_values_error(
    frame: pd.DataFrame, is_impossible: np.ndarray, units: Units, name: str, where: str
) -> InputError:
    """Return the error for values of the column `name` that cannot be in these units. It quotes the first of them.

    `frame` has each row's "value" and "line". If there are many such values, the advice is that they may be logs.
    """
    first = int(is_impossible.argmax())
    if is_impossible.mean() > _MOST_IMPOSSIBLE_SHARE:
        quantities = dict.fromkeys((units.quantity, "volatility"))  # a header such as RV stands for either
        remedies = [(f"if the column holds logs of {each}", {"units": f"log-{each}"}) for each in quantities]
    else:
        remedies = [("to leave them out", {"outliers": "drop"})]
    return refusal(
        f"{where}, line {frame['line'].iloc[first]:,}, column {name!r}: {frame['value'].iloc[first]:g} cannot be "
        f"{units}. The column has {counted(int(is_impossible.sum()), 'such value')}. "
        "Correct them, or leave them empty.",
        *remedies,
    )
