"""`read_surfaces`, which reads the option chains of many quote dates without holding them in memory.

A `ChainFile` yields its quotes in pieces, each a DataFrame with one quote a row. Its `metadata` is what holds for all
its rows, such as a quote time in its title. `scratch_space` turns a failure to write a temporary file into an error
with advice.
"""

from __future__ import annotations

import io
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypedDict, Unpack

import pandas as pd
import pyarrow as pa

from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Options
from roughstats._results.words import counted, moment_text
from roughstats._runtime.output import scratch_space
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import DeferredSurfaces
from roughstats.readers.opening import KeptFile, TableOptions, expand_paths
from roughstats.readers.options import quote_time
from roughstats.readers.options.assembly import assemble
from roughstats.readers.options.files import split_by_day
from roughstats.readers.options.plausibility import chain_reader
from roughstats.readers.options.questions import OpenQuestions
from roughstats.readers.options.source import ChainFile, ChainMetadata
from roughstats.readers.options.stated import ChainSettings
from roughstats.readers.options.underlyings import of_one_symbol
from roughstats.readers.roles.assignment import Columns
from roughstats.readers.search import FileReader, read_with_search


class ChainReadOptions(TypedDict, total=False):
    """The keyword arguments of `read_surfaces`, whose docstring explains each."""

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
    price_unit: str | None
    dayfirst: bool | None
    decimal: str | None
    columns: Columns | None
    sheet: str | int | None
    source_timezone: str | None


class _ByteRange(NamedTuple):
    """Where one piece of rows lies in the scratch file: its offset and its length, in bytes."""

    start: int
    size: int


class Surfaces(DeferredSurfaces):
    """A mapping from quote dates to option surfaces, each of which is built only when it is asked for.

    Until then, each day's parsed rows wait in a temporary scratch file, as pieces in Arrow's stream format.
    `settings` are the user's options, which apply to every day.
    """

    def __init__(self, settings: ChainSettings) -> None:
        self._settings = settings
        self._lock = threading.Lock()  # readers share the scratch file's position
        with scratch_space():
            self._scratch = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the mapping)
        weakref.finalize(self, self._scratch.close)
        # By quote date: where its pieces lie in the scratch file, and the metadata of the last file that had it.
        self._ranges: dict[pd.Timestamp, list[_ByteRange]] = defaultdict(list)
        self._metadata: dict[pd.Timestamp, ChainMetadata] = {}

    def _add(self, source: ChainFile) -> None:
        """Read a file to its end, and store its rows under their quote dates.

        Raise an InputError if one of its pieces holds several symbols and the user chose none, or if its rows cannot
        be dated.
        """
        # The key is None for rows without a date.
        ranges: dict[pd.Timestamp | None, list[_ByteRange]] = defaultdict(list)
        implied = None  # the date that the expiries and maturities of the first such rows imply
        for rows in source.pieces():
            if self._settings.symbol is None:
                questions = OpenQuestions(source.name)
                of_one_symbol(rows, symbol=None, questions=questions)  # only to find several symbols
                questions.raise_any()
            for day, rows_of_day in split_by_day(rows):
                ranges[day].append(self._store_rows(rows_of_day))
                if day is None and implied is None:
                    implied = quote_time.date_from_maturities(rows_of_day, source.name)

        # Rows without a date take the one in the file's title or JSON document, else the implied one, else that in
        # its name.
        metadata = source.metadata(rows_are_dated=None not in ranges)
        if None in ranges:
            quoted_at = metadata.quoted_at
            if quoted_at is None:
                quoted_at = _inferred_date(source.name, implied)
                note = f"The quote date is taken to be {moment_text(quoted_at)}."
                metadata = metadata._replace(quoted_at=quoted_at, notes=[*metadata.notes, note])
            else:  # the key is the day of the quotes, which a stamp outside trading hours is not
                quoted_at, _ = quote_time.last_quoted(quoted_at, source.market, pd.DataFrame())
            ranges[quoted_at.normalize()] += ranges.pop(None)

        for day, ranges_of_day in ranges.items():
            self._ranges[day] += ranges_of_day
            self._metadata[day] = metadata

    def _add_notes(self, notes: list[str]) -> None:
        """Put these notes before the others of every date."""
        for day, metadata in self._metadata.items():
            self._metadata[day] = metadata._replace(notes=[*notes, *metadata.notes])

    def _store_rows(self, rows: pd.DataFrame) -> _ByteRange:
        """Append the rows to the scratch file as an Arrow stream, and return where they lie."""
        table = pa.Table.from_pandas(rows, preserve_index=False)
        content = io.BytesIO()
        with pa.ipc.new_stream(content, table.schema) as writer:
            writer.write_table(table)
        return self._store_bytes(content.getvalue())

    def _store_bytes(self, content: bytes) -> _ByteRange:
        """Append the bytes to the scratch file, and return where they lie."""
        start = self._scratch.seek(0, io.SEEK_END)
        written = 0
        with scratch_space():
            while written < len(content):  # an unbuffered write may be partial
                written += self._scratch.write(content[written:])
        return _ByteRange(start, written)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state for pickling, with the scratch file's content in place of the file."""
        with self._lock:
            self._scratch.seek(0)
            content = self._scratch.read()
        return {
            "settings": self._settings,
            "ranges": self._ranges,
            "metadata": self._metadata,
            "content": content,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled mapping, with a new scratch file."""
        Surfaces.__init__(self, state["settings"])
        self._ranges = state["ranges"]
        self._metadata = state["metadata"]
        self._store_bytes(state["content"])

    def _deferred(self, date: Any) -> Callable[[], OptionSurface]:
        """Return a function that builds this date's surface. It carries its own data, so another process can run it."""
        day = self._key(date)
        pieces = []
        with self._lock:
            for start, size in self._ranges[day]:
                self._scratch.seek(start)
                pieces.append(self._scratch.read(size))
        return partial(_build_surface, pieces, self._metadata[day], self._settings)

    def _key(self, date: Any) -> pd.Timestamp:
        """Return the date as a Timestamp without a time or a zone. Raise a KeyError if it has no quotes."""
        if date not in self:
            raise KeyError(date)
        return pd.Timestamp(date).tz_localize(None).normalize()

    def __getitem__(self, date: Any) -> OptionSurface:
        return self._deferred(date)()

    def __contains__(self, date: Any) -> bool:
        try:
            return pd.Timestamp(date).tz_localize(None).normalize() in self._ranges
        except (TypeError, ValueError, AttributeError):
            return False

    def __iter__(self) -> Iterator[pd.Timestamp]:
        return iter(sorted(self._ranges))

    def __len__(self) -> int:
        return len(self._ranges)

    def __repr__(self) -> str:
        return f"Surfaces({counted(len(self), 'date')}, {moment_text(min(self))} to {moment_text(max(self))})"


def _inferred_date(file: str, implied: quote_time.ImpliedDate | None) -> pd.Timestamp:
    """Return the quote date of a file that states none: that `implied` by its maturities if sure, or that in its name.

    Raise an InputError if there is neither.
    """
    date = implied.date if implied is not None and implied.is_sure else quote_time.date_in_name(file)
    if date is None:
        raise InputError(
            f"{file} does not say when it was quoted. Put the date in its name, as in "
            "chain_2024-09-27.csv, or in a column."
        )
    return date


def _build_surface(pieces: list[bytes], metadata: ChainMetadata, settings: ChainSettings) -> OptionSurface:
    """Return the surface of one day's rows, which are given as Arrow streams."""
    rows = pd.concat([pa.ipc.open_stream(piece).read_pandas() for piece in pieces], ignore_index=True)
    return assemble(rows, metadata, settings, user_date=None)


def read_surfaces(
    path: FilePath | Sequence[FilePath], **options: Unpack[ChainReadOptions]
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
        The underlying's price. Forwards are computed from it if neither the file nor put-call parity gives them.
    forward : float, optional
        One forward for every expiry. It replaces those of the file or of put-call parity.
    rate : float, optional
        The interest rate, continuously compounded and as a decimal. It replaces that of the file or of
        put-call parity.
    dividend : float, default 0
        The dividend yield, continuously compounded and as a decimal, for forwards computed from the spot.
    dayfirst : bool, optional
        Whether dates give the day before the month, if the file leaves that open.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    columns : dict, optional
        The column for each role that was misjudged, as in ``{"strike": "K1"}``. `inspect_file` shows the
        roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive. By default it is the
        largest that holds options.
    source_timezone : str, optional
        The zone in which the times are written, as in "America/Chicago" or "-05:00".
    exercise : {"american", "european"}, optional
        The exercise style. By default it follows from the file, or from the options' ticker.
    moneyness : {"spot", "forward"}, optional
        What moneyness is measured against, if the file does not say. By default it is the forward.
    option_type : {"call", "put"}, optional
        The type of all rows if the file gives none. Otherwise only options of this type are read.
    expiry : str or date, optional
        The expiry of all rows if the file gives none. Otherwise only this expiry is read.
    market : str, optional
        Where the options trade, if the file does not say: "us", "eurex", "india", "crypto" and so on. It sets
        the time zone, the trading hours and the holidays.
    price_unit : {"currency", "cents", "coins"}, optional
        The unit of the prices: that of the strikes, a hundredth of it, or the underlying itself. By default it
        follows from put-call parity, or from the volatilities that each unit would give.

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
    if unknown := set(given) - set(ChainReadOptions.__annotations__):
        raise TypeError(f"read_surfaces() got an unexpected keyword argument {min(unknown)!r}")

    first, *others = expand_paths(path)
    surfaces, settled, notes = _read_first_file(first, given)
    surfaces._add_notes(notes)
    for file in others:
        try:
            surfaces._add(_opened(file, settled))
        except InputError:  # it may be laid out in another way
            surfaces._add(_opened(file, read_with_search(_probing_reader(given), file, given).options))
    if not surfaces:
        raise InputError(f"{path} is empty: it has no quotes. Check that the download or export finished.")
    return surfaces


class _ProbedFile(NamedTuple):
    """One file's `surfaces`, with the `latest` of them built, which shows whether the file was read rightly."""

    surfaces: Surfaces
    latest: OptionSurface


def _opened(path: FilePath, options: Options) -> ChainFile:
    opening = TableOptions(*map(options.get, TableOptions._fields))
    return ChainFile(path, opening, options.get("source_timezone"), ChainSettings.of(options))


def _stored(path: FilePath, options: Options) -> Surfaces:
    surfaces = Surfaces(ChainSettings.of(options))
    surfaces._add(_opened(path, options))
    return surfaces


def _probe(file: KeptFile, options: Options) -> _ProbedFile:
    surfaces = _stored(file, options)
    if not surfaces:
        raise InputError(f"{file} is empty: it has no quotes. Check that the download or export finished.")
    return _ProbedFile(surfaces, surfaces[max(surfaces)])


def _probing_reader(options: Options) -> FileReader[_ProbedFile]:
    return chain_reader(_probe, options, surface_of=lambda probed: probed.latest)


def _read_first_file(path: FilePath, options: Options) -> tuple[Surfaces, Options, list[str]]:
    """Return a file's surfaces, the options that read it, and notes on any that the search changed.

    The reading is searched for once, on the latest date, and serves every other date and file. If none is found, the
    fault may be that date's own. So unless there is a choice of readings, each date fails only when it is asked for.
    """
    file = KeptFile(path)
    try:
        found = read_with_search(_probing_reader(options), file, options)
    except InputError as refused:
        if any(isinstance(remedy.options.get("columns"), dict) for remedy in refused.remedies):
            raise
        try:
            return _stored(file, options), options, []
        except InputError:
            raise refused from None
    return found.result.surfaces, found.options, found.notes
