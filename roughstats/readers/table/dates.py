"""Parse a column of dates or timestamps, written as text or as numbers.

A date such as 01/02/2020 depends on the order of day and month. That order is decided once for the whole column.
`CandidateDates` holds one text's date under each order, as `day_first`, `month_first` and `year_first`, with None
where that order gives no valid date.

"Short numbers" are dates written as numbers below a million. Their form is "days" (210104), "months" (202101), or the
name of a way of counting days, such as "Excel serials". `day_numbers.ORIGINS` maps each such name to its number for
1970-01-01.

`Column.text()` gives the trimmed cells, with null for a missing value. `Column.error(row, problem)` returns an
InputError that locates and quotes the cell at that position.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._results.remedies import choices
from roughstats.errors import InputError, message_of
from roughstats.readers.table import date_spelling, day_numbers
from roughstats.readers.table.cells import ZONE_ERRORS, Column, as_index, kind_of
from roughstats.readers.table.clocks import TimesOfDay, distinct_texts, read_clock_column, read_clocks
from roughstats.readers.table.date_spelling import CandidateDates
from roughstats.readers.table.numbers import read_numbers

_SECOND = 10**9  # nanoseconds
_MILLISECONDS_PER_DAY = 86_400_000
# The nanoseconds in each unit in which Unix time, the time since 1970, may be counted.
_EPOCH_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_NAT = np.iinfo(np.int64).min
_EXCEL_DAYS_TO_1970 = (date(1970, 1, 1) - date_spelling.EXCEL_EPOCH).days
_SHORT_NUMBER_LIMIT = 1e6  # short numbers have at most six digits
_LARGEST_NANOSECONDS = 7e18  # either side of 1970, which is the years 1748 to 2191
_NOT_A_DATE = "is not a date. Write dates as 2020-01-30, or remove the row."


class AmbiguousDates(InputError):
    """The dates so far could have the day or the month first. More rows may settle it."""


@dataclass(frozen=True)
class Times:
    """A column of timestamps.

    `local` holds them as the file's own clock shows them, with NaT where one is missing. `offsets` holds each row's
    seconds east of UTC, or is None if the file does not say.
    """

    local: np.ndarray
    offsets: IntArray | None = None


def times_of_index(index: pd.DatetimeIndex) -> Times:
    """Return an index's local times, with their UTC offsets if it has a time zone."""
    stamps = index.as_unit("ns")
    local = stamps.tz_localize(None)
    offsets = None if stamps.tz is None else (local.asi8 - stamps.asi8) // _SECOND
    return Times(local.to_numpy(), offsets)


class DateReader:
    """A parser for one column of dates, which may come in several pieces. It keeps to the order that it finds first.

    `dayfirst` and `decimal` are the order of day and month and the decimal mark, or None to infer them. `is_history`
    says that the dates are those of past observations, and not expiries. They may then be short numbers such as
    210104, and a year of two digits is not far in the future.

    After reading, `order` is "day_first", "month_first", "year_first" or None, and `order_mattered` says whether any
    date differed between the orders, if only by being invalid in one. `note` is a remark for the user, if the origin
    of a count of days had to be guessed.
    """

    def __init__(self, dayfirst: bool | None, decimal: str | None, is_history: bool = False) -> None:
        self.order: str | None = None
        if dayfirst is not None:
            self.order = "day_first" if dayfirst else "month_first"
        self.order_mattered = False
        self.note: str | None = None
        self._decimal = decimal
        self._is_history = is_history
        # How short numbers spell the dates: "days", "months", or a key of `day_numbers.ORIGINS`.
        self._short_form: str | None = None

    def read(self, column: Column, clock: Column | None = None) -> Times:
        """Return the column's timestamps. If a `clock` column is given, the times of day are taken from it."""
        times = self._read_dates(column)
        if clock is None:
            return times
        times_of_day = read_clock_column(clock, self._decimal)
        return _at_times_of_day(times.local.astype("datetime64[D]"), times_of_day)

    def _read_dates(self, column: Column) -> Times:
        """Return the timestamps in one column, whether its cells are typed dates, numbers or text."""
        if pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type):
            try:
                return times_of_index(as_index(column.cells))
            except ZONE_ERRORS:
                raise InputError(
                    f"{column.file}, column {column.name!r} has dates outside 1700 to 2200, or an unknown "
                    "zone. Correct them."
                ) from None
        if times := self._read_fixed_width(column):
            return times
        text = column.text()
        if text.null_count == len(text):
            return Times(np.full(len(text), "NaT", "datetime64[ns]"))

        # Dates that are written as numbers.
        first_cell = text[pc.index(text.is_valid(), True).as_py()].as_py()
        if kind_of(first_cell) == "number":
            try:
                values = read_numbers(column, self._decimal)
            except InputError:  # some dates are spelled out, so all are parsed as text
                pass
            else:
                return self._read_short_numbers(column, values) or _numeric_dates(column, values)

        # Any other text is split into a date and a time of day by a regular expression.
        encoded = text.dictionary_encode()
        parts = pc.extract_regex(encoded.dictionary, f"^{date_spelling.DATE_THEN_CLOCK}$")
        dates = pc.if_else(parts.is_valid(), parts.field("date"), encoded.dictionary)
        clocks = parts.field("clock")
        return self._parse(column, dates.take(encoded.indices), clocks.take(encoded.indices))

    def _read_short_numbers(self, column: Column, values: FloatArray) -> Times | None:
        """Return the dates that short numbers spell: counts of days, or six digits such as 210104 or 202101.

        `values` is the column as numbers, with NaN where one is missing. Return None unless the dates are a history,
        and the numbers are short and fit some form. That form is decided on the first piece of the column that fits
        one, and then kept. A number that is no date in that form raises an InputError.
        """
        known = np.isfinite(values)
        if not self._is_history or not known.any() or np.median(values[known]) >= _SHORT_NUMBER_LIMIT:
            return None
        if self._short_form is None:
            self._choose_short_form(column, values)
        if self._short_form is None:
            return None

        if self._short_form in day_numbers.ORIGINS:
            counts = np.where(np.abs(values) < 1e7, values, np.nan)  # a larger number is reported as no date
            local = _from_days(counts - day_numbers.ORIGINS[self._short_form])
            return _checked_times(column, local, values)

        # Six digits are written out with dashes, and parsed like any other text.
        distinct, index_of_row = np.unique(np.where(known, values, 0), return_inverse=True)
        spellings = pa.array([day_numbers.spelled(value, self._short_form) for value in distinct])
        dates = spellings.take(pa.array(index_of_row, mask=~known))
        return self._parse(column, dates, clocks=pa.repeat("", len(dates)))

    def _choose_short_form(self, column: Column, values: FloatArray) -> None:
        """Set `_short_form` to the form in which these numbers spell dates, or leave it None if they fit no form.

        Digits ("days" or "months") are tried first. Otherwise the numbers are counts of days from the most usual
        origin that makes them plausible dates, and `note` tells the user so, unless they can only be Excel's.
        """
        has_six_digits = pc.all(pc.match_substring_regex(column.text(), r"^\d{6}$")).as_py()
        self._short_form = day_numbers.short_form(values, has_six_digits)
        if self._short_form is not None:
            return
        origins = day_numbers.possible_origins(values)  # the most usual first
        if not origins:
            return
        self._short_form = origins[0]
        if origins != ["Excel serials"]:
            self.note = f"Dates were read as {origins[0]}."
            if len(origins) > 1:
                self.note += f" They could also be {origins[-1]}. If so, write them as 2020-01-30."

    def _read_fixed_width(self, column: Column) -> Times | None:
        """Parse timestamps by cutting every cell where the first cell's date ends, or return None if that fails.

        This works if every date is as long as the first, and is far quicker than a regular expression. It is tried
        only on text whose first cell has both a date and a time. AmbiguousDates is passed on to the caller.
        """
        if not column.is_text or not len(column.cells):
            return None
        first_cell = column.cells[0].as_py()
        if not first_cell or not first_cell.isascii() or kind_of(first_cell) != "date":
            return None
        cut = len(date_spelling.date_part(first_cell))
        if cut == len(first_cell):  # there is no time of day to cut off
            return None
        try:
            dates = _slice_bytes(column.cells, start=0, stop=cut)
            clocks = _slice_bytes(column.cells, start=cut, stop=1000)  # beyond the end of any timestamp
            return self._parse(column, dates, clocks)
        except AmbiguousDates:
            raise
        except (InputError, UnicodeDecodeError):  # the slow way will read it, or name the bad cell
            return None

    def _parse(self, column: Column, dates: pa.Array, clocks: pa.Array) -> Times:
        """Return timestamps from the text of each row's date and time of day. An error quotes the cell of `column`."""
        # Dates repeat, so each distinct text is parsed once.
        spellings, spelling_of_row = distinct_texts(dates)  # the index of a missing row is -1
        candidates = [date_spelling.candidate_dates(text, self._is_history) for text in spellings.to_pylist()]
        for index, each in enumerate(candidates):
            if not any(each):
                raise column.error(np.argmax(spelling_of_row == index), _NOT_A_DATE)
        times_of_day = read_clocks(column, clocks, prefix=date_spelling.BEFORE_CLOCK)
        chosen = self._in_one_order(column, candidates, spelling_of_row)
        days = np.array([*chosen, None], dtype="datetime64[ns]")  # the index -1 picks the NaT at the end
        return _at_times_of_day(days[spelling_of_row], times_of_day)

    def _in_one_order(
        self, column: Column, candidates: list[CandidateDates], spelling_of_row: IntArray
    ) -> list[date]:
        """Return a date for each distinct text, all in one order of fields. If the dates settle that order, keep it.

        `candidates` holds each text's date under every order. `spelling_of_row` is each row's index in it, by which
        an error finds its cell. Raise AmbiguousDates if the order matters, and neither the user nor the dates fix it.
        """
        by_order = {}
        for order in candidates[0]._fields:  # "day_first", "month_first" and "year_first"
            by_order[order] = [getattr(each, order) for each in candidates]
        if by_order["day_first"] == by_order["month_first"] == by_order["year_first"]:
            return by_order["day_first"]

        self.order_mattered = True
        possible = _possible_orders(by_order)
        # A single date of six digits has no others to be compared with. Take it as YYMMDD, the most usual order.
        if self._short_form == "days" and len(candidates) == 1 and candidates[0].year_first:
            possible = ["year_first"]

        # Several orders fit. That is harmless only if they give the same dates.
        if self.order is None and len(possible) > 1:
            for index, each in enumerate(candidates):
                if len({getattr(each, order) for order in possible}) > 1:
                    raise _ambiguity(column, np.argmax(spelling_of_row == index))
            return by_order[possible[0]]

        # Unless the order is set already, take the one that fits. If none fits every date, take the one that fits the
        # most, and report the first date that it does not.
        if self.order is None:
            self.order = max(possible or by_order, key=lambda order: sum(map(bool, by_order[order])))
        days = by_order[self.order]
        if None in days:
            problem = (
                f"is not a date with the {self.order.replace('_', ' ')}. Write all dates in the same order."
            )
            raise column.error(np.argmax(spelling_of_row == days.index(None)), problem)
        return days


def _ambiguity(column: Column, row: np.integer) -> AmbiguousDates:
    remedies = choices(
        ("if the day is first", {"dayfirst": True}), ("if the month is first", {"dayfirst": False})
    )
    return AmbiguousDates(message_of(column.error(row, "could be day first or month first.", *remedies)))


def _possible_orders(by_order: dict[str, list[date]]) -> list[str]:
    """Return the orders of fields that make every date valid. `by_order` holds the dates under each, or None.

    If the year could be first or last, the result is "year_first" alone if its dates span the shortest time, and
    otherwise the one or two orders with the year last.
    """
    spans = {order: max(days) - min(days) for order, days in by_order.items() if all(days)}
    year_last = [order for order in spans if order != "year_first"]
    if "year_first" not in spans or not year_last:
        return list(spans)
    # A year of two digits can be read at either end. The wrong end scatters the dates over decades.
    if spans["year_first"] < min(spans[order] for order in year_last):
        return ["year_first"]
    return year_last


def _at_times_of_day(days: np.ndarray, times_of_day: TimesOfDay) -> Times:
    """Return the timestamps at these times on these `days`, which are datetime64 midnights, or NaT.

    `times_of_day` has each row's `nanoseconds` since midnight, which are 0 if it has no time. It may also have either
    each row's UTC offset (`offsets`) or one named `zone`, but never both. In a named zone, an hour that comes twice is
    taken as summer time, and a skipped hour is moved an hour forward.
    """
    local = days + times_of_day.nanoseconds.view("timedelta64[ns]")
    if times_of_day.zone is None:
        return Times(local, times_of_day.offsets)
    in_summer = np.ones(len(local), dtype=bool)
    zoned = pd.DatetimeIndex(local).tz_localize(
        times_of_day.zone, ambiguous=in_summer, nonexistent=pd.Timedelta(hours=1)
    )
    return times_of_index(zoned)


def numeric_date_form(values: FloatArray) -> str | None:
    """Return how these numbers spell dates, judged from their size, or None if they cannot be dates.

    The answer is "excel" for Excel's serial days, "digits" for numbers such as 20000103, or the unit of a Unix time:
    "s", "ms", "us" or "ns".
    """
    values = values[np.isfinite(values)]
    if not values.any():
        return None
    typical = np.quantile(values, 0.5, method="lower")
    if 1e4 <= typical < 8e4:  # the years 1927 to 2119
        return "excel"
    for clock_digits in (0, 4, 6):  # YYYYMMDD from 1800 to 2199, alone or followed by HHMM or HHMMSS
        if 1.8e7 * 10**clock_digits <= typical < 2.2e7 * 10**clock_digits:
            return "digits"

    # Unix times around 1970 are near zero in any unit, so the larger values decide. The ranges of the units are a
    # factor of 1,000 wide: each runs from 6e15 nanoseconds (March 1970) to 6e18 (the year 2160).
    size = max(abs(typical), np.quantile(np.abs(values), 0.9, method="lower"))
    for name, unit in _EPOCH_UNITS.items():
        if 6e15 / unit <= size < 6e18 / unit:
            return name
    return None


def _numeric_dates(column: Column, values: FloatArray) -> Times:
    """Return the timestamps that a column's `values` spell, as Excel serials, digits or Unix times (which are UTC)."""
    form = numeric_date_form(values)
    if form is None:
        raise column.error(np.argmax(~np.isnan(values)), _NOT_A_DATE)
    in_range = np.where(np.abs(values) < 9e18, values, np.nan)  # a larger number overflows 64-bit integers
    if form == "digits":
        return _checked_times(column, _from_digits(in_range), values)
    if form == "excel":
        return _checked_times(column, _from_days(in_range - _EXCEL_DAYS_TO_1970), values)
    local = _from_epoch(in_range, _epoch_units(in_range, usual=_EPOCH_UNITS[form]))
    return _checked_times(column, local, values, offsets=np.zeros(len(values), np.int64))


def _checked_times(
    column: Column, local: np.ndarray, values: FloatArray, offsets: IntArray | None = None
) -> Times:
    """Return `local` as Times, or raise an InputError at the first of the column's `values` that gave no date."""
    is_unread = np.isnat(local) & ~np.isnan(values)
    if is_unread.any():
        raise column.error(np.argmax(is_unread), _NOT_A_DATE)
    return Times(local, offsets)


def _epoch_units(values: FloatArray, usual: int) -> IntArray | int:
    """Return the unit of these Unix times in nanoseconds: `usual`, or a unit for each row if the column mixes them.

    A vendor may change its unit within a file. For dates since 1990, each number's size shows its own unit.
    """
    # Units are a factor of 1,000 apart, so positive values within a factor of 30 are all in one unit.
    smallest = np.nanmin(values)
    if np.nanmax(values) < 30 * smallest or smallest <= 0:
        return usual
    # Take the power of 1,000 that brings each number nearest to 1.5e18 nanoseconds, which is in 2017.
    powers = np.round(np.log(1.5e18 / np.nan_to_num(values, nan=1.0)) / np.log(1000))
    units = 1000 ** np.clip(powers, 0, 3)  # from nanoseconds to seconds
    nanoseconds = values * units
    if np.nanmin(nanoseconds) > 6e17 and np.nanmax(nanoseconds) < 3e18:  # the years 1989 to 2065
        return units.astype(np.int64)
    return usual


def _from_digits(values: FloatArray) -> np.ndarray:
    """Return the timestamps of numbers such as 20000103 or 200001030930, with NaT for those that are not valid."""
    digits = len(str(int(np.nanmedian(values))))
    distinct, index_of_row = np.unique(np.nan_to_num(values).astype(np.int64), return_inverse=True)
    texts = pd.Series(distinct).astype(str)
    layout = "%Y%m%d%H%M%S"[: digits - 2]  # each code is as long as its field, except that %Y has four digits
    stamps = pd.to_datetime(texts, format=layout, errors="coerce")
    valid = stamps.dt.year.between(1700, 2200) & (texts.str.len() == digits)
    return stamps.where(valid).to_numpy("datetime64[ns]")[index_of_row]


def _from_days(days_since_1970: FloatArray) -> np.ndarray:
    """Return the timestamps of these fractional days, to the nearest millisecond."""
    return _from_epoch(np.round(days_since_1970 * _MILLISECONDS_PER_DAY), _EPOCH_UNITS["ms"])


def _from_epoch(values: FloatArray, unit: IntArray | int) -> np.ndarray:
    """Return the timestamps of Unix times counted in `unit` nanoseconds, with NaT if missing or out of range."""
    valid = np.abs(values) * unit < _LARGEST_NANOSECONDS
    values = np.where(valid, values, 0)
    # A float cannot hold a count of nanoseconds exactly. So whole units are scaled as integers, and the fraction is
    # rounded to microseconds.
    whole = np.floor(values)
    nanoseconds = whole.astype(np.int64) * unit + np.round((values - whole) * unit, -3).astype(np.int64)
    return np.where(valid, nanoseconds, _NAT).view("datetime64[ns]")


def _slice_bytes(text: pa.Array, start: int, stop: int) -> pa.Array:
    return pc.binary_slice(text.view(pa.binary()), start, stop).view(pa.string())
