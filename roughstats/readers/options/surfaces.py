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
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypedDict, Unpack

import pandas as pd
import pyarrow as pa

from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Options
from roughstats._results.words import counted, moment_text
from roughstats._runtime.output import scratch_space
from roughstats.errors import InputError, message_of
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import DeferredSurfaces
from roughstats.readers.advice import representative, usable_advice, with_advice_for_all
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

_DATES_TRIED = 8  # before a file is refused because none of its dates gives a surface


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
            if metadata.quoted_at is not None:
                # The key is the day of the quotes, which a stamp outside trading hours is not.
                quoted_at, _ = quote_time.last_quoted(metadata.quoted_at, source.market, pd.DataFrame())
            elif implied is not None and implied.is_sure:
                quoted_at = implied.date  # `assemble` infers it again, and checks it
            else:
                quoted_at = _date_in_name(metadata)
                note = f"The quote date is taken to be {moment_text(quoted_at)}, from the file's name."
                metadata = metadata._replace(quoted_at=quoted_at, notes=[*metadata.notes, note])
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


def _date_in_name(metadata: ChainMetadata) -> pd.Timestamp:
    """Return the date in the name of a file that states none inside, or raise an InputError."""
    date = quote_time.date_in_name(metadata.file)
    if date is None:
        raise InputError(
            f"{metadata.file} does not say when it was quoted. Put the date in its name, as in "
            "chain_2024-09-27.csv, or in a column called date.",
            *metadata.date_columns,
        )
    return date


def _without_date_advice(note: str, columns: Columns | None) -> str:
    """Return a note or a message without its advice to pass `date`, which only `read_options` takes."""
    return usable_advice(note, columns, lacking=["date"])


def _build_surface(pieces: list[bytes], metadata: ChainMetadata, settings: ChainSettings) -> OptionSurface:
    """Return the surface of one day's rows, which are given as Arrow streams."""
    rows = pd.concat([pa.ipc.open_stream(piece).read_pandas() for piece in pieces], ignore_index=True)
    try:
        surface = assemble(rows, metadata, settings, user_date=None)
    except InputError as error:
        raise InputError(_without_date_advice(message_of(error), metadata.columns)) from None
    return replace(
        surface, notes=tuple(_without_date_advice(note, metadata.columns) for note in surface.notes)
    )


def read_surfaces(
    path: FilePath | Sequence[FilePath], **options: Unpack[ChainReadOptions]
) -> Mapping[pd.Timestamp, OptionSurface]:
    """Read the option quotes of every date in one or more files.

    Each date is read as `read_options` would read it. The quotes wait in a temporary file until they are needed,
    so the data may be larger than memory.

    Parameters
    ----------
    path : path or list of paths
        One file, a list of files, or a pattern with ``*``. If a file does not give its quote date, the date in
        the file's name is used.
    symbol : str, optional
        The underlying to read, if the file has several.
    spot : float, optional
        The underlying's price. It is used to compute the forwards if neither the file nor put-call parity gives
        them.
    forward : float, optional
        One forward for every expiry. It replaces the forwards from the file or from put-call parity.
    rate : float, optional
        The interest rate, continuously compounded and as a decimal. It replaces the rate from the file or from
        put-call parity.
    dividend : float, default 0
        The dividend yield, continuously compounded and as a decimal. It is used only for forwards that are
        computed from the spot.
    dayfirst : bool, optional
        Whether the day comes before the month, if the file's dates could be read either way.
    decimal : {".", ","}, optional
        The decimal mark, if the file's numbers could be read with either mark.
    columns : dict, optional
        The column to use for any role that was inferred wrongly, as in ``{"strike": "K1"}``. None means that no
        column has the role. `inspect_file` shows the roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, JSON list or archive member to read. The default is the largest
        one that holds options.
    source_timezone : str, optional
        The time zone in which the file's times are written, such as "America/Chicago" or "-05:00".
    exercise : {"american", "european"}, optional
        The exercise style. By default it is inferred from the file, the ticker and the prices.
    moneyness : {"spot", "forward"}, optional
        The price to which moneyness is relative. The default is the forward, unless a header says otherwise.
    option_type : {"call", "put"}, optional
        If the file gives option types, only options of this type are read. Otherwise all the rows get this
        type.
    expiry : str or date, optional
        If the file gives expiries, only this expiry is read. Otherwise all the rows get this expiry.
    market : str, optional
        The market on which the options trade, such as "us", "eurex", "india" or "crypto". It sets the time
        zone, the trading hours and the holidays. By default it is inferred from the file.
    price_unit : {"currency", "cents", "coins"}, optional
        The unit of the prices: "currency" is the unit of the strikes, "cents" is a hundredth of that unit, and
        "coins" is the underlying itself. By default it is inferred from put-call parity, or from the
        volatilities that each unit would give.

    Returns
    -------
    mapping from Timestamp to OptionSurface
        The surfaces by quote date. Each surface is built when you look it up, as in ``surfaces["2008-10-10"]``,
        so a date with unusable quotes raises its error only then.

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

    surfaces = _read_files(expand_paths(path), given, tries_advice=True)
    if not surfaces:
        raise InputError(f"{path} is empty: it has no quotes. Check that the download or export finished.")
    return surfaces


def _read_files(paths: list[FilePath], options: Options, *, tries_advice: bool = False) -> Surfaces:
    """Return the surfaces of all the files. With `tries_advice`, a refusal's advice must suit the other files too."""
    file = paths[0]
    try:
        surfaces, settled, notes = _read_first_file(file, options, is_alone=len(paths) == 1)
        surfaces._add_notes(notes)
        for file in paths[1:]:
            try:
                surfaces._add(_opened(file, settled))
            except InputError:  # it may be laid out in another way
                surfaces._add(
                    _opened(file, read_with_search(_probing_reader(options), file, options).options)
                )
    except InputError as error:
        refused = InputError(_without_date_advice(message_of(error), columns=None))
        if tries_advice and len(paths) > 1:
            chosen = representative(paths, failed=file)
            refused = with_advice_for_all(refused, lambda more: _read_every_date(chosen, {**options, **more}))
        raise refused from None
    return surfaces


def _read_every_date(paths: list[FilePath], options: Options) -> None:
    """Raise an InputError unless the files can be read, and their first and last surfaces can be built."""
    surfaces = _read_files(paths, options)
    for date in {min(surfaces), max(surfaces)} if surfaces else ():
        surfaces[date]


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


def _read_first_file(
    path: FilePath, options: Options, *, is_alone: bool
) -> tuple[Surfaces, Options, list[str]]:
    """Return a file's surfaces, the options that read it, and notes on any that the search changed.

    The reading is searched for once, on the latest date, and serves every other date and file. If none is found, the
    fault may be that date's own, so each date fails only when it is asked for. But the file is refused at once if there
    is a choice of readings, or if it `is_alone` and its other dates fail too.
    """
    file = KeptFile(path)
    try:
        found = read_with_search(_probing_reader(options), file, options)
    except InputError as refused:
        if any(isinstance(remedy.options.get("columns"), dict) for remedy in refused.remedies):
            raise
        try:
            surfaces = _stored(file, options)
        except InputError:
            raise refused from None
        if is_alone and not _has_earlier_surface(surfaces):
            raise
        return surfaces, options, []
    return found.result.surfaces, found.options, found.notes


def _has_earlier_surface(surfaces: Surfaces) -> bool:
    """Return whether a surface can be built for any of a few dates, spread evenly over those before the latest."""
    earlier = list(surfaces)[:-1]
    for date in earlier[:: len(earlier) // _DATES_TRIED + 1]:
        with suppress(InputError):
            surfaces[date]
            return True
    return False
