"""Open a file and decompress it. The format is recognised from the file's first bytes, never from its name.

The checks in `limits` raise an InputError if a size is too large. `check_unpacked` also refuses a file that expands
implausibly far for its packed size. `refusal` returns an InputError from a message and pairs of a condition and the
keywords to pass. `guess` marks a note as being about something that was inferred.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.findings import guess
from roughstats._results.inert import inert
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal
from roughstats.readers.table import limits
from roughstats.readers.table.sheets import named_sheet

# The function that opens each kind of compressed file, by its first bytes.
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"
# A pattern for the first bytes of each format, once it is decompressed.
_FORMATS = {
    "parquet": rb"PAR1",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Feather file": rb"ARROW1|FEA1",
    "saved R object": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "Stata file": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "Matlab file": rb"MATLAB \d\.\d MAT-file",
    "json": rb"""(\xef\xbb\xbf)?\s*(\{\s*["}]|\[\s*([\[{\]]|(-?\d[-+.\deE]*|"[^"]*")\s*,))""",
}
TABLE_ENDINGS = "csv|tsv|dat|xls[xmb]?|ods|parquet|pq|feather|arrow|jsonl?|ndjson|rds|rda|rdata|dta|mat"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # a zip archive with one of these is a workbook
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    UnicodeDecodeError,
)


class TableFile:
    """A file that holds a table, and that can be opened more than once.

    `format` is "text" or a key of `_FORMATS`. `sheet` is the user's choice among the sheets, objects or lists in the
    file, by name or by position from 0; it becomes None once it has been used to choose a member of a zip archive.
    `notes` holds remarks for the user on which member was read.
    """

    def __init__(self, path: FilePath, sheet: str | int | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(path).__name__}.")
        self.path = Path(path).expanduser()
        self.name = inert(self.path.name)  # for messages, with any control characters spelled out
        self.sheet = sheet
        self.notes: list[str] = []
        self._member: str | None = None  # the member of a zip archive that holds the table
        self.chosen: str | None = None  # the reader sets this to the sheet that it read, if it had a choice
        if not self.path.exists():
            raise InputError(f"There is no file {self.path}. Check the path.")
        if not self.path.is_file():
            raise InputError(f"{self.path} is not an ordinary file. Give the path of a table.")
        self.size = self.path.stat().st_size
        limits.check(self.name, "the size in bytes", self.size, limits.FILE_BYTES, "Split the file.")
        # Recognise the format.
        with self.open() as stream:
            start = stream.read(256)
        if start.startswith(_PICKLES):
            raise InputError(
                f"{self.name} is a pickle, which is not loaded because it could run code. "
                "Save it as CSV or Parquet."
            )
        self.format = next((name for name, mark in _FORMATS.items() if re.match(mark, start)), "text")
        if self.sheet is not None and self.format in ("text", "parquet"):
            raise InputError(
                f"{self.name} holds a single table, so there is no sheet to choose.",
                Remedy("Leave out ", {"sheet": ...}, "."),
            )

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the file as a stream of decompressed bytes. A failure to read it becomes an InputError."""
        try:
            with ExitStack() as stack:
                raw = stack.enter_context(self.path.open("rb"))
                unpacked = self._unpack(raw, stack)
                if unpacked is None:
                    yield raw
                else:
                    yield io.BufferedReader(_CappedStream(unpacked, raw, self.name))
        except _READ_ERRORS as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {self.name}: {reason}. Check its permissions, or download or save it again."
            ) from None

    def seekable(self, most: int) -> IO[bytes]:
        """Return the decompressed bytes as a stream that can seek, for formats that are read from their end.

        A compressed file is unpacked into memory, and is refused if that takes over `most` bytes.
        """
        with self.open() as stream:
            if stream.seekable():  # it is not compressed; open it again, since `stream` is about to close
                return self.path.open("rb")
            content = stream.read(most + 1)
        limits.check_unpacked(self.name, packed=self.size, unpacked=len(content), most=most)
        return io.BytesIO(content)

    def whole(self) -> bytes:
        """Return all of the decompressed bytes, for formats that cannot be read in pieces."""
        remedy = "Save it as CSV or Parquet, since those formats can be read in pieces."
        limits.check(self.name, "the size in bytes", self.size, limits.WHOLE_BYTES, remedy)
        with self.seekable(limits.WHOLE_BYTES) as stream:
            return stream.read()

    def _unpack(self, raw: IO[bytes], stack: ExitStack) -> IO[bytes] | None:
        """Return a stream that decompresses `raw`, or None if `raw` is to be read as it is.

        A workbook is a zip archive too, but is left to its own decoder. What is opened here is closed with `stack`.
        """
        start = raw.read(8)
        raw.seek(0)
        for mark, opener in _DECOMPRESSORS.items():
            if start.startswith(mark):
                return cast(IO[bytes], stack.enter_context(opener(raw)))
        if not start.startswith(_ZIP):
            return None
        archive = stack.enter_context(zipfile.ZipFile(raw))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            raw.seek(0)
            return None
        return stack.enter_context(archive.open(self._table_in(archive)))

    def _table_in(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        """Return the member of the archive that holds the table, and refuse it if it is encrypted or too large."""
        if not self._member:  # it is chosen when the file is first opened, and then kept
            self._member = self._choose_member([each.filename for each in archive.infolist()])
        member = archive.getinfo(self._member)
        is_encrypted = member.flag_bits & 1
        if is_encrypted:
            raise InputError(f"{self.name} is protected by a password. Unpack it first.")
        limits.check_unpacked(self.name, packed=self.size, unpacked=member.file_size)
        return member

    def _choose_member(self, paths: list[str]) -> str:
        """Return the path to read among those in a zip archive: the one that `sheet` names, or else the only table.

        If `self.sheet` is used here, it is reset to None. Otherwise there must be exactly one table, or an InputError
        is raised; a note then names any other files. The tables are the files with a table's ending, or all the files
        if none has one. Folders, hidden files, a readme and a licence never count.
        """
        files = [path for path in paths if _may_hold_data(path)]
        tables = [path for path in files if re.search(rf"(?i)\.({TABLE_ENDINGS})$", path)] or files

        # `sheet` names a member, unless the only table is a file such as a workbook, that has sheets of its own.
        has_own_sheets = len(tables) == 1 and not re.search(r"(?i)\.(csv|tsv|txt|dat|parquet)$", tables[0])
        if self.sheet is not None and (self.sheet in files or not has_own_sheets):
            wanted = self.sheet
            self.sheet = None
            return named_sheet(self.name, files, wanted)

        if len(tables) != 1:
            raise refusal(
                f"{self.name} must hold one table, but its files are {checks.listing(tables) or 'none'}.",
                *((f"for {path!r}", {"sheet": path}) for path in tables[:3]),
            )
        if others := [path for path in files if path != tables[0]]:
            self.notes.append(
                guess(f"Read {tables[0]!r} in {self.name}, and skipped {checks.listing(others)}.")
            )
        return tables[0]


def _may_hold_data(path: str) -> bool:
    """Return False for an archive's folders, hidden files, readme and licence."""
    if path.endswith("/"):
        return False
    return not PurePosixPath(path).name.lower().startswith((".", "readme", "license"))


class _CappedStream(io.RawIOBase):
    """A decompressing stream that raises an InputError once it has expanded too far.

    The bytes are counted as they come, since the size that a gzip file states cannot be trusted. `unpacked` is the
    stream to read, `packed` is the compressed file beneath it, and `file` is the name for the error.
    """

    def __init__(self, unpacked: IO[bytes], packed: IO[bytes], file: str) -> None:
        self._unpacked = unpacked
        self._packed = packed
        self._file = file
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._unpacked.read(len(buffer))
        self._bytes_read += len(content)
        limits.check_unpacked(self._file, packed=self._packed.tell(), unpacked=self._bytes_read)
        buffer[: len(content)] = content
        return len(content)
