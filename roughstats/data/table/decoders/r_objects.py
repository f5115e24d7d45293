"""R's .rds and .RData files: data frames, xts and zoo series, matrices and vectors. Nothing in them is run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import rdata

from roughstats.data.table.decoders import Sheet
from roughstats.data.table.decoders.frames import sheet_of


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    dated = {"xts": _series, "zoo": _series, "Date": _days, "IDate": _days, "POSIXct": _instants}
    converter = rdata.conversion.SimpleConverter(
        {**rdata.conversion.DEFAULT_CLASS_MAP, **dated, "yearmon": _months}, default_encoding="utf_8"
    )
    saved = rdata.parser.parse_data(content, extension=".rda" if content[:2] == b"RD" else ".rds")
    if content[:2] != b"RD":
        return {name or file: sheet_of(frame) for name, frame in _frames(converter.convert(saved), "")}
    objects, rest = {}, saved.object
    while rest.tag is not None:  # one by one, since a workspace also holds functions and the like
        (member, following), name = rest.value, converter.convert(replace(saved, object=rest.tag))
        if member.info.type.name not in ("CLO", "ENV", "LANG", "S4", "BCODE"):
            objects[str(name)] = converter.convert(replace(saved, object=member))
        rest = following
    return {name or file: sheet_of(frame) for name, frame in _frames(objects, "")}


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
        yield name, value.reset_index(drop=value.index.dtype.kind in "iu", names="")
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


def _months(values: Any, _: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(12 * (values - 1970)).astype(int).astype("datetime64[M]"))


def _instants(values: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Midnights of an unstated zone are dated by the nearest midnight in UTC."""
    times = pd.to_datetime(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit="s", utc=True)
    zone = next((str(attributes[key][0]) for key in ("tzone", ".indexTZ") if key in attributes), "")
    if zone:
        return times.tz_convert(zone)
    clocks = (times - times.normalize()).dropna().unique()
    is_daily = len(clocks) <= 3 and times.normalize().nunique() > 0.9 * times.nunique()
    return times.round("D").tz_localize(None) if is_daily else times
