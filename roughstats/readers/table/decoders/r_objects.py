"""Decode R's .rds and .RData files: data frames, xts and zoo series, matrices and vectors. No code in them is run.

The package `rdata` parses the file. For each object of a class in `_CONSTRUCTORS`, it calls that function with the
object's underlying values and its R attributes. `sheet_of` wraps a frame as a `Sheet`, with a note that the user sees
if that table is the one that is read.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import rdata

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.readers.table.decoders import Sheet
from roughstats.readers.table.decoders.frames import sheet_of

# The hours in UTC at which it is midnight in Europe, the Americas, Australia, East Asia or India. They leave out 20
# and 21, when New York closes.
_MIDNIGHTS = {22, 23, 0, 3, 4, 5, 6, 7, 8, 11, 12, 13, 14, 15, 16, 18.5}
# R's types for functions, environments, calls, S4 objects and byte code.
_TYPES_WITHOUT_DATA = ("CLO", "ENV", "LANG", "S4", "BCODE")


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    """Return each table in an R file, by its name in R.

    `content` is the file's bytes after decompression, so it starts with R's own header. `file` is the name for
    messages, and for a table that has no name in R. If some objects of a workspace cannot be converted, every table
    has a note that names them. If none can, an InputError is raised.
    """
    converter = rdata.conversion.SimpleConverter(
        {**rdata.conversion.DEFAULT_CLASS_MAP, **_CONSTRUCTORS}, default_encoding="utf_8"
    )
    # An .RData file (a workspace) has named objects. An .rds file has one with no name, which takes the file's.
    is_workspace = content[:2] == b"RD"
    saved = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    if not is_workspace:
        return {name or file: sheet_of(frame) for name, frame in _frames(converter.convert(saved), "")}

    objects, unread = _workspace_objects(saved, converter)
    note = f"Could not read the objects {checks.listing(unread)} in {file}." if unread else ""
    if unread and not objects:
        raise InputError(f"{note} Save the data as a data frame, or as CSV.")
    return {name or file: sheet_of(frame, note) for name, frame in _frames(objects, "")}


def _workspace_objects(saved: Any, converter: Any) -> tuple[dict[str, Any], list[str]]:
    """Return the objects of a parsed .RData file in Python's types, by name; and the names of those that failed.

    They are converted one by one, since a workspace also holds functions, fitted models and the like, and one of
    those must not stop the rest from being read. Objects without data, and hidden ones whose names start with a dot,
    are skipped and not reported.
    """
    objects = {}
    unread = []
    # The objects form a linked list. Each link's tag is a name, and its value is an object and the next link. The
    # converter takes a whole parsed file, so `replace` makes one that holds only the part to convert.
    link = saved.object
    while link.tag is not None:
        member, next_link = link.value
        name = str(converter.convert(replace(saved, object=link.tag)))
        if member.info.type.name not in _TYPES_WITHOUT_DATA and not name.startswith("."):
            try:
                value = converter.convert(replace(saved, object=member))
                list(_frames(value, name))  # fail here if it cannot be made into tables
                objects[name] = value
            except Exception:  # the library raises all kinds of errors
                unread.append(name)
        link = next_link
    return objects, unread


def _frames(value: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the frame of each table in a converted R object, whose own `name` may be "".

    A list's members are named as in a$b. If they also fit side by side, that table comes first, under the list's name.
    """
    if isinstance(value, Mapping):
        members: list[tuple[str, pd.DataFrame]] = []
        for key, member in value.items():
            members += _frames(member, f"{name}${key}".lstrip("$"))
        combined = _side_by_side(members)
        if combined is not None:
            yield name, combined
        yield from members
    elif isinstance(value, pd.DataFrame):
        # Row names, which may be dates, become an unnamed column. Mere row numbers are dropped.
        has_row_numbers = value.index.dtype.kind in "iu"
        yield name, value.reset_index(drop=has_row_numbers, names="", allow_duplicates=True)
    elif isinstance(value, pd.Series | pd.Index) or (hasattr(value, "ndim") and value.ndim in (1, 2)):
        # A vector or a matrix is a table if it has three rows or more. rdata gives one with names as an xarray.
        frame = pd.DataFrame(value.to_pandas() if hasattr(value, "to_pandas") else value)
        if len(frame) > 2:
            frame = frame.rename(columns=lambda label: label if isinstance(label, str) else "")
            yield from _frames(frame, name)


def _side_by_side(members: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame | None:
    """Return the named members of an R list as one table with a column for each, or None if they do not form one.

    They form one if all are dated series of one column, which are aligned by date, or all are vectors of one length.
    A dated series is a frame of the column "date", without repeats, and one column of values.
    """
    if len(members) < 2:
        return None
    frames = [frame for _, frame in members]
    by_own_name = {name.rpartition("$")[2]: frame for name, frame in members}

    are_dated_series = all(frame.shape[1] == 2 and frame.columns[0] == "date" for frame in frames)
    if are_dated_series and all(frame["date"].is_unique for frame in frames):
        columns = {name: frame.set_index("date").iloc[:, 0] for name, frame in by_own_name.items()}
        return pd.concat(columns, axis=1, sort=True).reset_index()
    if all(frame.shape == (len(frames[0]), 1) for frame in frames):
        return pd.DataFrame({name: frame.iloc[:, 0] for name, frame in by_own_name.items()})
    return None


def _as_floats(values: Any) -> np.ndarray:
    """Return R's numbers as floats, with NaN for NA."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _from_time_series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Return an xts or zoo series as a frame whose first column is "date"."""
    index = attributes["index"]
    if "xts" in list(attributes["class"]) and not isinstance(index, pd.DatetimeIndex):
        index = _from_posixct(index, attributes)  # xts stores its index as bare seconds since 1970
    cells = _as_floats(values).reshape(len(index), -1, order="F")  # R stores a matrix column by column
    dimension_names = attributes.get("dimnames") or [None, None]
    column_names = dimension_names[-1]
    if column_names is None:
        column_names = [""] * cells.shape[1]
    frame = pd.DataFrame(cells, columns=list(column_names))
    frame.insert(0, "date", index, allow_duplicates=True)
    return frame


def _from_date(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Convert R's Date, which is days since 1970."""
    return pd.to_datetime(_as_floats(values), unit="D")


def _from_posixlt(values: Mapping[str, Any], _: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Convert R's POSIXlt, which has a vector for each field, and counts years from 1900 and months from 0."""
    fields = {
        "year": _as_floats(values["year"]) + 1900,
        "month": _as_floats(values["mon"]) + 1,
        "day": _as_floats(values["mday"]),
        "hour": _as_floats(values["hour"]),
        "minute": _as_floats(values["min"]),
        "second": _as_floats(values["sec"]),
    }
    return pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce"))


def _from_yearmon(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Convert zoo's yearmon, which is the year plus a twelfth for each month after January."""
    return pd.DatetimeIndex(np.round(12 * (values - 1970)).astype(int).astype("datetime64[M]"))


def _from_posixct(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Convert R's POSIXct, which is seconds since 1970, to times in the zone that its attributes name.

    If they name none, the times stay in UTC, unless they are dates that were saved as midnight in the writer's zone.
    Those are returned as plain dates, without a zone.
    """
    times = pd.to_datetime(_as_floats(values), unit="s", utc=True)
    zone = next((str(attributes[key][0]) for key in ("tzone", ".indexTZ") if key in attributes), "")
    if zone:
        return times.tz_convert(zone)
    if _are_local_midnights(times):
        return times.round("D").tz_localize(None)
    return times


def _are_local_midnights(times: pd.DatetimeIndex) -> bool:
    """Return whether these times in UTC are midnights in some other zone, so that the nearest day is their date.

    They must be daily, and at no more than three hours of the day. Rounding must then move clearly more of them off
    weekends than onto weekends; or, if the weekends do not decide, each hour must be one of `_MIDNIGHTS`.
    """
    days = times.normalize()
    hours = set((times - days).dropna().unique() / pd.Timedelta(hours=1))
    is_daily = days.nunique() > 0.9 * times.nunique()
    if len(hours) > 3 or not is_daily:
        return False
    weekends_if_rounded = np.sum(times.round("D").day_of_week > 4)
    weekends_in_utc = np.sum(times.day_of_week > 4)
    margin = 0.05 * len(times)  # a smaller difference between the two counts decides nothing
    if weekends_if_rounded < weekends_in_utc - margin:
        return True
    return bool(weekends_if_rounded <= weekends_in_utc + margin) and hours <= _MIDNIGHTS


_CONSTRUCTORS = {
    "xts": _from_time_series,
    "zoo": _from_time_series,
    "Date": _from_date,
    "IDate": _from_date,
    "POSIXct": _from_posixct,
    "POSIXlt": _from_posixlt,
    "yearmon": _from_yearmon,
}
