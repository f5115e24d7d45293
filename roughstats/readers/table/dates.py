"""A column of dates or times. The order of day and month is decided once for the whole column."""

import re
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._results.remedies import choices
from roughstats.errors import InputError, message_of
from roughstats.readers.table import date_spelling, day_numbers
from roughstats.readers.table.cells import ZONE_ERRORS, Column, as_index, kind_of
from roughstats.readers.table.numbers import read_numbers

_SECOND = 10**9
_EPOCH_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_NAT = np.iinfo(np.int64).min
_EXCEL_DAYS_TO_1970 = (date(1970, 1, 1) - date_spelling.EXCEL_EPOCH).days
_NOT_A_DATE = "is not a date. Write dates as 2020-01-30, or remove the row."


class AmbiguousDates(InputError):
    """More rows may settle it."""


@dataclass(frozen=True)
class Times:
    """Times as the file's clock shows them, NaT where missing; and seconds east of UTC, if it says."""

    local: np.ndarray
    offsets: IntArray | None = None


def times_of_index(index: pd.DatetimeIndex) -> Times:
    stamps = index.as_unit("ns")
    local = stamps.tz_localize(None)
    return Times(local.to_numpy(), None if stamps.tz is None else (local.asi8 - stamps.asi8) // _SECOND)


class DateReader:
    """Reads one column, in as many pieces as it comes, keeping to the order that it found first."""

    def __init__(self, dayfirst: bool | None, decimal: str | None, is_history: bool = False) -> None:
        self.order = None if dayfirst is None else "day_first" if dayfirst else "month_first"
        self.order_mattered = False
        self._decimal, self._is_history = decimal, is_history
        self.note: str | None = None
        self._form: str | None = None  # of short numbers, or the name of their origin

    def read(self, column: Column, clock: Column | None = None) -> Times:
        times = self._read_dates(column)
        if clock is None:
            return times
        return _read_clock_column(clock, self._decimal).on(times.local.astype("datetime64[D]"))

    def _read_dates(self, column: Column) -> Times:
        if pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type):
            try:
                return times_of_index(as_index(column.cells))
            except ZONE_ERRORS:
                raise InputError(
                    f"{column.file}, column {column.name!r} has dates outside 1700 to 2200, or an unknown "
                    "zone. Correct them."
                ) from None
        if sliced := self._read_fixed_width(column):
            return sliced
        text = column.text()
        if text.null_count == len(text):
            return Times(np.full(len(text), "NaT", "datetime64[ns]"))
        first = text[pc.index(text.is_valid(), True).as_py()].as_py()
        if kind_of(first) == "number":
            try:
                values = read_numbers(column, self._decimal)
            except InputError:  # some dates are spelled out
                pass
            else:
                return self._read_short_numbers(column, values) or _numeric_dates(column, values)

        distinct = text.dictionary_encode()
        parts = pc.extract_regex(distinct.dictionary, f"^{date_spelling.DATE_THEN_CLOCK}$")
        dates = pc.if_else(parts.is_valid(), parts.field("date"), distinct.dictionary)
        return self._join(column, dates.take(distinct.indices), parts.field("clock").take(distinct.indices))

    def _read_short_numbers(self, column: Column, values: FloatArray) -> Times | None:
        """A history's counts of days, and its dates of six digits. None if the numbers are neither."""
        known = np.isfinite(values)
        if not self._is_history or not known.any() or np.median(values[known]) >= 1e6:
            return None
        if self._form is None:
            has_six_digits = pc.all(pc.match_substring_regex(column.text(), r"^\d{6}$")).as_py()
            self._form = day_numbers.short_form(values, has_six_digits)
        if self._form is None and (origins := day_numbers.possible_origins(values)):
            self._form = origins[0]
            if origins != ["Excel serials"]:
                doubt = f" They could be {origins[-1]}; if so, write them as 2020-01-30." * (len(origins) > 1)
                self.note = f"Dates were read as {origins[0]}.{doubt}"
        if self._form is None:
            return None
        if self._form in day_numbers.ORIGINS:
            days = np.where(np.abs(values) < 1e7, values, np.nan) - day_numbers.ORIGINS[self._form]
            return _checked(column, _from_epoch(np.round(days * 86_400_000), _EPOCH_UNITS["ms"]), values)
        distinct, places = np.unique(np.where(known, values, 0), return_inverse=True)
        spellings = pa.array([day_numbers.spelled(value, self._form) for value in distinct])
        dates = spellings.take(pa.array(places, mask=~known))
        return self._join(column, dates, pa.repeat("", len(dates)))

    def _read_fixed_width(self, column: Column) -> Times | None:
        """Slicing is far quicker than matching. None unless every date is as long as the first."""
        first = column.cells[0].as_py() if column.is_text and len(column.cells) else None
        if (
            not first
            or not first.isascii()
            or kind_of(first) != "date"
            or (cut := len(date_spelling.date_part(first))) == len(first)
        ):
            return None
        try:
            return self._join(column, _slice(column.cells, 0, cut), _slice(column.cells, cut, 1000))
        except AmbiguousDates:
            raise
        except (InputError, UnicodeDecodeError):  # the slow way reads it, or names the cell
            return None

    def _join(self, column: Column, dates: pa.Array, clocks: pa.Array) -> Times:
        """Dates and clocks repeat, so each distinct one is parsed once."""
        spellings, places = _distinct(dates)
        readings = [date_spelling.readings(spelling, self._is_history) for spelling in spellings.to_pylist()]
        for place, reading in enumerate(readings):
            if not any(reading):
                raise column.error(np.argmax(places == place), _NOT_A_DATE)
        clock = _read_clocks(column, clocks, date_spelling.BEFORE_CLOCK)
        days = np.array([*self._in_one_order(column, readings, places), None], dtype="datetime64[ns]")
        return clock.on(days[places])

    def _in_one_order(
        self, column: Column, readings: list[date_spelling.Readings], places: IntArray
    ) -> list[date]:
        by_order = {order: [getattr(each, order) for each in readings] for order in readings[0]._fields}
        if by_order["day_first"] == by_order["month_first"] == by_order["year_first"]:
            return by_order["day_first"]
        self.order_mattered = True
        possible = _possible_orders(by_order)
        if self._form == "days" and len(readings) == 1 and readings[0].year_first:
            possible = ["year_first"]  # as six digits most often are
        if self.order is None and len(possible) > 1:
            differing = [len({getattr(each, order) for order in possible}) > 1 for each in readings]
            if not any(differing):
                return by_order[possible[0]]
            remedies = choices(
                ("if the day is first", {"dayfirst": True}), ("if the month is first", {"dayfirst": False})
            )
            row = np.argmax(places == np.argmax(differing))
            raise AmbiguousDates(
                message_of(column.error(row, "could be day first or month first.", *remedies))
            )
        self.order = self.order or max(possible or by_order, key=lambda name: sum(map(bool, by_order[name])))
        days = by_order[self.order]
        if None in days:
            problem = f"is not a date with the {self.order.replace('_', ' ')}. Write all dates in one order."
            raise column.error(np.argmax(places == days.index(None)), problem)
        return days


def _possible_orders(by_order: dict[str, list[date]]) -> list[str]:
    spans = {order: max(days) - min(days) for order, days in by_order.items() if all(days)}
    year_last = [order for order in spans if order != "year_first"]
    if "year_first" not in spans or not year_last:
        return list(spans)
    # A two-digit year can be read at either end; the wrong end scatters the dates over decades.
    return ["year_first"] if spans["year_first"] < min(spans[order] for order in year_last) else year_last


def numeric_date_form(values: FloatArray) -> str | None:
    """How numbers spell dates: "digits" as in 20000103, "excel", or the unit of an epoch."""
    values = values[np.isfinite(values)]
    typical = np.quantile(values, 0.5, method="lower") if len(values) else 0.0
    if not values.any():
        return None
    if 1e4 <= typical < 8e4:
        return "excel"
    if any(1.8e7 * 10**clock <= typical < 2.2e7 * 10**clock for clock in (0, 4, 6)):
        return "digits"
    size = max(
        abs(typical), np.quantile(np.abs(values), 0.9, method="lower")
    )  # those of about 1970 are near zero
    return next((name for name, unit in _EPOCH_UNITS.items() if 6e15 / unit <= size < 6e18 / unit), None)


def _numeric_dates(column: Column, values: FloatArray) -> Times:
    form, known = numeric_date_form(values), ~np.isnan(values)
    if form is None:
        raise column.error(np.argmax(known), _NOT_A_DATE)
    written, values = values, np.where(np.abs(values) < 9e18, values, np.nan)
    if form == "digits":
        local = _from_digits(values)
    elif form == "excel":
        local = _from_epoch(np.round((values - _EXCEL_DAYS_TO_1970) * 86_400_000), _EPOCH_UNITS["ms"])
    else:
        local = _from_epoch(values, _units_of(values, _EPOCH_UNITS[form]))
    return _checked(column, local, written, np.zeros(len(values), np.int64) if form in _EPOCH_UNITS else None)


def _checked(column: Column, local: np.ndarray, values: FloatArray, offsets: IntArray | None = None) -> Times:
    if (unread := np.isnat(local) & ~np.isnan(values)).any():
        raise column.error(np.argmax(unread), _NOT_A_DATE)
    return Times(local, offsets)


def _units_of(values: FloatArray, usual: int) -> IntArray | int:
    """A vendor may change its unit within a file. Since 1990, each number's size tells its own."""
    if np.nanmax(values) < 30 * np.nanmin(values) or np.nanmin(values) <= 0:
        return usual
    units = 1000 ** np.clip(np.round(np.log(1.5e18 / np.nan_to_num(values, nan=1.0)) / np.log(1000)), 0, 3)
    return (
        units.astype(np.int64)
        if np.nanmin(values * units) > 6e17 and np.nanmax(values * units) < 3e18
        else usual
    )


def _from_digits(values: FloatArray) -> np.ndarray:
    width = len(str(int(np.nanmedian(values))))
    distinct, places = np.unique(np.nan_to_num(values).astype(np.int64), return_inverse=True)
    spelled = pd.Series(distinct).astype(str)
    stamps = pd.to_datetime(spelled, format="%Y%m%d%H%M%S"[: width - 2], errors="coerce")
    valid = stamps.dt.year.between(1700, 2200) & (spelled.str.len() == width)
    return stamps.where(valid).to_numpy("datetime64[ns]")[places]


def _from_epoch(values: FloatArray, unit: IntArray | int) -> np.ndarray:
    valid = np.abs(values) * unit < 7e18
    values = np.where(valid, values, 0)
    whole = np.floor(values)
    nanoseconds = whole.astype(np.int64) * unit + np.round((values - whole) * unit, -3).astype(np.int64)
    return np.where(valid, nanoseconds, _NAT).view("datetime64[ns]")


class _Clocks(NamedTuple):
    """Nanoseconds since midnight; and offsets from UTC if every clock states one, or the zone that all name."""

    nanoseconds: IntArray
    offsets: IntArray | None = None
    zone: ZoneInfo | None = None

    def on(self, days: np.ndarray) -> Times:
        local = days + self.nanoseconds.view("timedelta64[ns]")
        if self.zone is None:
            return Times(local, self.offsets)
        in_summer, skipped = np.ones(len(local), dtype=bool), pd.Timedelta(hours=1)
        return times_of_index(pd.DatetimeIndex(local).tz_localize(self.zone, in_summer, skipped))


def _read_clock_column(column: Column, decimal: str | None) -> _Clocks:
    text = column.text()
    if text.null_count:
        raise column.error(
            pc.index(text.is_null(), True).as_py(), "is not a time. Fill it in or remove the row."
        )
    if len(text) and kind_of(text[0].as_py()) == "number":
        values = read_numbers(column, decimal)
        if values.min() >= 0 and values.max() < 1:  # a spreadsheet's fraction of a day
            return _Clocks(np.round(values * 86_400).astype(np.int64) * _SECOND)
        if values.max() <= 24 and np.all(values == values.round()):  # the hour alone
            return _Clocks(values.astype(np.int64) * 3600 * _SECOND)
        text = pc.utf8_lpad(text, 4 if values.max() < 2400 and len(text[0].as_py()) <= 4 else 6, "0")
    return _read_clocks(column, text, "")


def _read_clocks(column: Column, clocks: pa.Array, prefix: str) -> _Clocks:
    spellings, places = _distinct(clocks)
    parts = pc.extract_regex(spellings, f"^(?:{prefix}{date_spelling.CLOCK})?$")

    def field(name: str, width: int = 1) -> IntArray:
        return pc.utf8_rpad(parts.field(name), width, "0").cast(pa.int64()).to_numpy(zero_copy_only=False)

    hour, minute, second = field("hour"), field("minute"), field("second")
    valid = parts.is_valid().to_numpy(zero_copy_only=False) & (hour <= 24) & (minute < 60) & (second <= 60)
    if not valid.all():
        problem = "has no readable time of day. Write times as 2020-01-30 09:30:00."
        raise column.error(np.argmax(places == np.argmin(valid)), problem)
    half = pc.ascii_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1)).to_numpy(zero_copy_only=False)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    nanoseconds = (3600 * hour + 60 * minute + second) * _SECOND + field("fraction", 9)

    zones, zone_places = _distinct(parts.field("zone"))
    if named := [place for place, zone in enumerate(zones.to_pylist()) if "/" in zone]:
        try:
            (zone,) = map(ZoneInfo, zones.to_pylist())
        except (KeyError, ValueError, OSError):
            row = np.argmax(zone_places[places] == named[-1])
            raise column.error(
                row, "names an unknown zone, or not that of all rows. Write all in one."
            ) from None
        return _Clocks(np.append(nanoseconds, 0)[places], zone=zone)
    seconds = [_offset_seconds(zone) for zone in zones.to_pylist()]
    offsets = None if None in seconds else np.append(np.array(seconds, np.int64)[zone_places], 0)[places]
    return _Clocks(np.append(nanoseconds, 0)[places], offsets)


def _offset_seconds(zone: str) -> int | None:
    digits = re.sub(r"\D", "", zone)
    if digits:
        hours, minutes = (int(digits), 0) if len(digits) <= 2 else divmod(int(digits), 100)
        return (3600 * hours + 60 * minutes) * (-1 if "-" in zone else 1)
    hours_east = date_spelling.ZONE_HOURS.get(zone.strip().lower())
    return None if hours_east is None else 3600 * hours_east


def _distinct(text: pa.Array) -> tuple[pa.Array, IntArray]:
    """The distinct strings, and each row's place among them; -1 for a missing row."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, encoded.indices.fill_null(-1).to_numpy(zero_copy_only=False)


def _slice(text: pa.Array, start: int, stop: int) -> pa.Array:
    return pc.binary_slice(text.view(pa.binary()), start, stop).view(pa.string())
