"""Parse a column's times of day, with their UTC offsets or time zone.

`Column.text()` gives the trimmed cells, with null for a missing value. `Column.error(row, problem)` returns an
InputError that locates and quotes the cell at that position.
"""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import IntArray
from roughstats.readers.table import date_spelling
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.numbers import read_numbers

_SECOND = 10**9  # nanoseconds


class TimesOfDay(NamedTuple):
    """Each row's time of day, in `nanoseconds` since midnight.

    `offsets` holds each row's seconds east of UTC, if every row states an offset. `zone` is the time zone, if every
    row names the same one, such as America/New_York. At most one of the two is set.
    """

    nanoseconds: IntArray
    offsets: IntArray | None = None
    zone: ZoneInfo | None = None


def read_clock_column(column: Column, decimal: str | None) -> TimesOfDay:
    """Parse a column that holds only times of day. `decimal` is the decimal mark, or None to infer it.

    A time may be text (9:30), a spreadsheet's fraction of a day (0.396), an hour (9), or digits (930 or 93000). A
    missing cell raises an InputError.
    """
    text = column.text()
    if text.null_count:
        first_missing = pc.index(text.is_null(), True).as_py()
        raise column.error(first_missing, "is not a time. Correct it, or remove the row.")
    if len(text) and kind_of(text[0].as_py()) == "number":
        values = read_numbers(column, decimal)
        if values.min() >= 0 and values.max() < 1:  # fractions of a day
            return TimesOfDay(np.round(values * 86_400).astype(np.int64) * _SECOND)
        if values.max() <= 24 and np.all(values == values.round()):  # hours
            return TimesOfDay(values.astype(np.int64) * 3600 * _SECOND)
        # Restore the leading zeros of HHMM or HHMMSS. HHMM is below 2400, and has at most four digits.
        lacks_seconds = values.max() < 2400 and len(text[0].as_py()) <= 4
        text = pc.utf8_lpad(text, 4 if lacks_seconds else 6, "0")
    return read_clocks(column, text, prefix="")


def read_clocks(column: Column, clocks: pa.Array, prefix: str) -> TimesOfDay:
    """Parse the text of each row's time of day. An empty or missing text is midnight.

    `clocks` was taken from `column`, whose cell an error quotes. `prefix` is a regular expression for what stands
    before each time, such as the T of an ISO timestamp. UTC offsets are returned only if every text has a known one.
    An unreadable time, or a named zone that is unknown or not that of every text, raises an InputError.
    """
    # Times repeat, so each distinct text is parsed once. `CLOCK` captures the groups hour, minute, second, fraction
    # (of a second), half (AM or PM) and zone. A group that is absent is "", and a text that does not match is null.
    spellings, spelling_of_row = distinct_texts(clocks)
    parts = pc.extract_regex(spellings, f"^(?:{prefix}{date_spelling.CLOCK})?$")

    def field(name: str, digits: int = 1) -> IntArray:
        """Return a group as integers, padded with zeros on the right to `digits` digits, so that "" gives 0."""
        padded = pc.utf8_rpad(parts.field(name), digits, "0")
        return padded.cast(pa.int64()).to_numpy(zero_copy_only=False)

    def by_row(values: IntArray) -> IntArray:
        return np.append(values, 0)[spelling_of_row]  # a missing row has the index -1, and so takes the 0

    hour = field("hour")
    minute = field("minute")
    second = field("second")
    # 24:00 and a leap second are accepted.
    valid = parts.is_valid().to_numpy(zero_copy_only=False) & (hour <= 24) & (minute < 60) & (second <= 60)
    if not valid.all():
        problem = "has no readable time of day. Write times as 2020-01-30 09:30:00."
        first_invalid = np.argmin(valid)
        raise column.error(np.argmax(spelling_of_row == first_invalid), problem)

    # Move times with AM or PM to the 24-hour clock.
    am_or_pm = pc.ascii_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1)).to_numpy(
        zero_copy_only=False
    )
    hour = np.where(am_or_pm == "", hour, hour % 12 + np.where(am_or_pm == "p", 12, 0))
    nanoseconds = by_row((3600 * hour + 60 * minute + second) * _SECOND + field("fraction", digits=9))

    # A zone with a name such as America/New_York must be the same in all rows. Offsets may differ.
    zone_texts, zone_of_spelling = distinct_texts(parts.field("zone"))
    zones = zone_texts.to_pylist()
    named = [index for index, zone in enumerate(zones) if "/" in zone]
    if named:
        try:
            (only_zone,) = map(ZoneInfo, zones)
        except (KeyError, ValueError, OSError):
            row = np.argmax(zone_of_spelling[spelling_of_row] == named[-1])
            problem = "has a time zone that is unknown or differs from the other rows. Use one time zone."
            raise column.error(row, problem) from None
        return TimesOfDay(nanoseconds, zone=only_zone)
    seconds_east = [_offset_seconds(zone) for zone in zones]
    if None in seconds_east:  # some row has no known offset, so none is used
        return TimesOfDay(nanoseconds)
    return TimesOfDay(nanoseconds, by_row(np.array(seconds_east, np.int64)[zone_of_spelling]))


def _offset_seconds(zone: str) -> int | None:
    """Return the seconds east of UTC for a text such as "-05:00", "GMT+8" or "EST", or None if it is not known."""
    digits = re.sub(r"\D", "", zone)
    if not digits:
        hours_east = date_spelling.ZONE_HOURS.get(zone.strip().lower())
        return None if hours_east is None else 3600 * hours_east
    if len(digits) <= 2:  # hours alone; more digits are HMM or HHMM
        seconds = 3600 * int(digits)
    else:
        hours, minutes = divmod(int(digits), 100)
        seconds = 3600 * hours + 60 * minutes
    return -seconds if "-" in zone else seconds


def distinct_texts(text: pa.Array) -> tuple[pa.Array, IntArray]:
    """Return the distinct strings, and each row's index among them, which is -1 for a missing row."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, encoded.indices.fill_null(-1).to_numpy(zero_copy_only=False)
