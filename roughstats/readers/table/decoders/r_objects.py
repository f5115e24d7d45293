"""R's .rds and .RData files: data frames, xts and zoo series, matrices and vectors. Nothing in them is run."""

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

# In UTC: those of Europe, the Americas, Australia, East Asia and India. New York closes at 20 or 21.
_MIDNIGHTS = {22, 23, 0, 3, 4, 5, 6, 7, 8, 11, 12, 13, 14, 15, 16, 18.5}


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    dated = {
        "xts": _series,
        "zoo": _series,
        "Date": _days,
        "IDate": _days,
        "POSIXct": _instants,
        "POSIXlt": _parts,
    }
    converter = rdata.conversion.SimpleConverter(
        {**rdata.conversion.DEFAULT_CLASS_MAP, **dated, "yearmon": _months}, default_encoding="utf_8"
    )
    saved = rdata.parser.parse_data(content, extension=".rda" if content[:2] == b"RD" else ".rds")
    if content[:2] != b"RD":
        return {name or file: sheet_of(frame) for name, frame in _frames(converter.convert(saved), "")}
    objects, unread, rest = {}, [], saved.object
    while rest.tag is not None:  # one by one, since a workspace also holds functions, models and the like
        (member, following), name = rest.value, str(converter.convert(replace(saved, object=rest.tag)))
        if member.info.type.name not in ("CLO", "ENV", "LANG", "S4", "BCODE") and not name.startswith("."):
            try:
                value = converter.convert(replace(saved, object=member))
                list(_frames(value, name))
                objects[name] = value
            except Exception:  # the library raises whatever it likes
                unread.append(name)
        rest = following
    note = f"Could not read the objects {checks.listing(unread)} in {file}." if unread else ""
    if unread and not objects:
        raise InputError(f"{note} Save the data as a data frame, or as CSV.")
    return {name or file: sheet_of(frame)._replace(note=note) for name, frame in _frames(objects, "")}


def _frames(value: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, Mapping):
        members = [
            each for key, member in value.items() for each in _frames(member, f"{name}${key}".lstrip("$"))
        ]
        by_symbol = [frame for _, frame in members if frame.shape[1] == 2 and frame.columns[0] == "date"]
        if len(by_symbol) == len(members) > 1 and all(frame["date"].is_unique for frame in by_symbol):
            columns = {key.rpartition("$")[2]: frame.set_index("date").iloc[:, 0] for key, frame in members}
            yield name, pd.concat(columns, axis=1, sort=True).reset_index()
        elif len(members) > 1 and len({frame.shape for _, frame in members}) == members[0][1].shape[1] == 1:
            yield name, pd.DataFrame({key.rpartition("$")[2]: frame.iloc[:, 0] for key, frame in members})
        yield from members
    elif isinstance(value, pd.DataFrame):
        yield name, value.reset_index(drop=value.index.dtype.kind in "iu", names="", allow_duplicates=True)
    elif isinstance(value, pd.Series | pd.Index) or (hasattr(value, "ndim") and value.ndim in (1, 2)):
        frame = pd.DataFrame(value.to_pandas() if hasattr(value, "to_pandas") else value)
        if len(frame) > 2:
            yield from _frames(
                frame.rename(columns=lambda label: label if isinstance(label, str) else ""), name
            )


def _series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    index = attributes["index"]
    if "xts" in list(attributes["class"]) and not isinstance(index, pd.DatetimeIndex):
        index = _instants(index, attributes)
    cells = np.ma.filled(np.ma.asarray(values).astype(float), np.nan).reshape(len(index), -1, order="F")
    names = (attributes.get("dimnames") or [None, None])[-1]
    frame = pd.DataFrame(cells, columns=[""] * cells.shape[1] if names is None else list(names))
    frame.insert(0, "date", index, allow_duplicates=True)
    return frame


def _days(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit="D")


def _parts(values: Mapping[str, Any], _: Mapping[str, Any]) -> pd.DatetimeIndex:
    """POSIXlt counts years from 1900, and months from 0."""
    names = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min", "second": "sec"}
    parts = pd.DataFrame(
        {ours: np.ma.filled(np.ma.asarray(values[own]).astype(float), np.nan) for ours, own in names.items()}
    )
    return pd.DatetimeIndex(
        pd.to_datetime(parts.assign(year=parts["year"] + 1900, month=parts["month"] + 1), errors="coerce")
    )


def _months(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(12 * (values - 1970)).astype(int).astype("datetime64[M]"))


def _instants(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """With no zone, they are some zone's midnights, unless that would put more of them on weekends."""
    times = pd.to_datetime(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit="s", utc=True)
    zone = next((str(attributes[key][0]) for key in ("tzone", ".indexTZ") if key in attributes), "")
    if zone:
        return times.tz_convert(zone)
    hours = set((times - times.normalize()).dropna().unique() / pd.Timedelta(hours=1))
    if len(hours) > 3 or times.normalize().nunique() <= 0.9 * times.nunique():
        return times
    as_midnights, as_they_are = (np.sum(each.day_of_week > 4) for each in (times.round("D"), times))
    clear = 0.05 * len(times)
    if as_midnights < as_they_are - clear or (as_midnights <= as_they_are + clear and hours <= _MIDNIGHTS):
        return times.round("D").tz_localize(None)
    return times
