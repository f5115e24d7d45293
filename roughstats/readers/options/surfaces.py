"""`read_surfaces`: many quote dates, without holding them in memory."""

from __future__ import annotations

import io
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypedDict, Unpack

import pandas as pd
import pyarrow as pa

from roughstats._arguments.types import FilePath
from roughstats._results.words import counted, moment_text
from roughstats._runtime.output import scratch_space
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import DeferredSurfaces
from roughstats.readers.opening import Opening, expanded
from roughstats.readers.options import timing
from roughstats.readers.options.assembly import Questions, assemble, of_one_symbol
from roughstats.readers.options.files import by_day
from roughstats.readers.options.source import Heading, OptionFile
from roughstats.readers.options.stated import Stated
from roughstats.readers.roles.casting import Columns


class Reading(TypedDict, total=False):
    symbol: str | None
    spot: float | None
    forward: float | None
    rate: float | None
    dividend: float
    exercise: str | None
    moneyness: str | None
    option_type: str | None
    expiry: Any
    market: str | None
    dayfirst: bool | None
    decimal: str | None
    columns: Columns | None
    sheet: str | int | None
    source_timezone: str | None


class Surfaces(DeferredSurfaces):
    """Each day's rows wait in a scratch file, and become a surface when they are asked for."""

    def __init__(self, stated: Stated) -> None:
        self._stated, self._lock = stated, threading.Lock()
        with scratch_space():
            self._store = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the mapping)
        weakref.finalize(self, self._store.close)
        self._places: dict[pd.Timestamp, list[tuple[int, int]]] = defaultdict(list)
        self._headings: dict[pd.Timestamp, Heading] = {}

    def _add(self, source: OptionFile) -> None:
        places: dict[pd.Timestamp | None, list[tuple[int, int]]] = defaultdict(list)
        implied = None
        for rows in source.pieces():
            if self._stated.symbol is None:
                of_one_symbol(rows, None, questions := Questions(source.name))
                questions.raise_any()
            for day, each in by_day(rows):
                places[day].append(self._stored(each))
                implied = implied or (timing.date_from_maturities(each) if day is None else None)
        heading = source.heading(dated=None not in places)
        if None in places:
            if heading.stamp is None:
                stamp = implied[0] if implied and implied[1] else timing.date_in_name(source.name)
                if stamp is None:
                    raise InputError(
                        f"{source.name} does not say when it was quoted. Put the date in its name, as in "
                        "chain_2024-09-27.csv, or in a column."
                    )
                heading = heading._replace(
                    stamp=stamp,
                    notes=[*heading.notes, f"The quote date is taken to be {moment_text(stamp)}."],
                )
            places[heading.stamp.normalize()] += places.pop(None)  # type: ignore[union-attr]
        for day, found in places.items():
            self._places[day] += found
            self._headings[day] = heading

    def _stored(self, rows: pd.DataFrame) -> tuple[int, int]:
        table, content = pa.Table.from_pandas(rows, preserve_index=False), io.BytesIO()
        with pa.ipc.new_stream(content, table.schema) as writer:
            writer.write_table(table)
        return self._appended(content.getvalue())

    def _appended(self, content: bytes) -> tuple[int, int]:
        start, written = self._store.seek(0, io.SEEK_END), 0
        with scratch_space():
            while written < len(content):
                written += self._store.write(content[written:])
        return start, written

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            self._store.seek(0)
            content = self._store.read()
        return {
            "stated": self._stated,
            "places": self._places,
            "headings": self._headings,
            "content": content,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Surfaces.__init__(self, state["stated"])
        self._places, self._headings = state["places"], state["headings"]
        self._appended(state["content"])

    def _deferred(self, date: Any) -> Callable[[], OptionSurface]:
        day, parts = self._key(date), []
        with self._lock:
            for start, size in self._places[day]:
                self._store.seek(start)
                parts.append(self._store.read(size))
        return partial(_assembled, parts, self._headings[day], self._stated)

    def _key(self, date: Any) -> pd.Timestamp:
        if date not in self:
            raise KeyError(date)
        return pd.Timestamp(date).tz_localize(None).normalize()

    def __getitem__(self, date: Any) -> OptionSurface:
        return self._deferred(date)()

    def __contains__(self, date: Any) -> bool:
        try:
            return pd.Timestamp(date).tz_localize(None).normalize() in self._places
        except (TypeError, ValueError, AttributeError):
            return False

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return iter(sorted(self._places))

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"Surfaces({counted(len(self), 'date')}, {moment_text(min(self))} to {moment_text(max(self))})"


def _assembled(parts: list[bytes], heading: Heading, stated: Stated) -> OptionSurface:
    rows = pd.concat([pa.ipc.open_stream(part).read_pandas() for part in parts], ignore_index=True)
    return assemble(rows, heading, stated, None)


def read_surfaces(
    path: FilePath | Sequence[FilePath], **options: Unpack[Reading]
) -> Mapping[pd.Timestamp, OptionSurface]:
    """Read the options of every quote date in a file, or in several.

    Parameters
    ----------
    path : path or list of paths
        A table; or several, as a list or a pattern with ``*``. A file that states no date takes the one in
        its name.
    symbol : str, optional
        The underlying, if the file has several.
    spot : float, optional
        The underlying's price. It gives forwards where neither the file nor put-call parity does.
    forward : float, optional
        For every expiry, in place of the file's or parity's.
    rate : float, optional
        The interest rate, continuous and as a decimal, in place of the file's or parity's.
    dividend : float, default 0
        The dividend yield that goes with `spot`, continuous and as a decimal.
    dayfirst : bool, optional
        The order of day and month, where the file leaves it open.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    columns : dict, optional
        A column for each role that was misjudged, as in ``{"high": "ASKHI"}``. `inspect_file` shows the
        roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive. By default the largest
        that serves.
    source_timezone : str, optional
        The zone in which the times are written, as in "America/Chicago" or "-05:00".
    exercise : {"american", "european"}, optional
        By default it follows from the file, or from the options' root.
    moneyness : {"spot", "forward"}, optional
        What a moneyness is taken against, if the file does not say. By default the forward.
    option_type : {"call", "put"}, optional
        That of all rows, or which of the file's to take.
    expiry : str or date, optional
        That of all rows, or which of the file's to take.
    market : str, optional
        "us", "eurex", "india", "crypto" and so on, where the file does not say. It sets the clock and
        holidays.

    Returns
    -------
    mapping from Timestamp to OptionSurface
        Each surface is made when it is asked for, as in ``surfaces["2008-10-10"]``.

    Examples
    --------
    >>> import roughstats as rs
    >>> surfaces = rs.read_surfaces("datasets/examples/simulated_options_optionsdx.csv")
    >>> [f"{date:%Y-%m-%d}" for date in surfaces]
    ['2014-05-08', '2014-05-09']
    """
    given: dict[str, Any] = dict(options)
    if unknown := set(given) - set(Reading.__annotations__):
        raise TypeError(f"read_surfaces() got an unexpected keyword argument {min(unknown)!r}")
    stated = Stated(**{name: given[name] for name in Stated._fields if name in given}).checked()
    surfaces = Surfaces(stated)
    for each in expanded(path):
        surfaces._add(
            OptionFile(each, Opening(*map(given.get, Opening._fields)), given.get("source_timezone"), stated)
        )
    if not surfaces:
        raise InputError(f"{path} is empty: it has no quotes. Check that the download or export finished.")
    return surfaces
