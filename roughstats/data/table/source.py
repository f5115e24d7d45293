"""A file's bytes, unpacked. Its first bytes decide its format, never its name."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from roughstats import _checks
from roughstats._types import FilePath
from roughstats.data.table import limits
from roughstats.errors import InputError

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


class Source:
    """A file that can be opened more than once. `format` is "text", "workbook" or "parquet"."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(path).__name__}.")
        self.path = Path(path).expanduser()
        self.name = self.path.name
        if not self.path.exists():
            raise InputError(f"There is no file {self.path}. Check the path.")
        if not self.path.is_file():
            raise InputError(f"{self.path} is not an ordinary file. Give the path of a table.")
        self.size = self.path.stat().st_size
        limits.check(self.name, "the size in bytes", self.size, limits.FILE_BYTES, "Split the file.")
        with self.open() as stream:
            start = stream.read(8)
        if start.startswith(_PICKLES):
            raise InputError(f"{self.name} is a pickle, which could run code. Save it as CSV or Parquet.")
        self.format = "parquet" if start.startswith(b"PAR1") else "text"
        if start.startswith((_ZIP, _OLD_EXCEL)):
            self.format = "workbook"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                raw = stack.enter_context(self.path.open("rb"))
                unpacked = self._unpack(raw, stack)
                yield raw if unpacked is None else io.BufferedReader(_Capped(unpacked, raw, self.name))
        except _DAMAGE as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {self.name}: {reason}. Check its permissions, or download or save it again."
            ) from None

    def seekable(self, most: int) -> IO[bytes]:
        """For formats that are read from their end. A packed file is held in memory, up to `most` bytes."""
        with self.open() as stream:
            if stream.seekable():
                return self.path.open("rb")
            content = stream.read(most + 1)
        limits.check_unpacked(self.name, self.size, len(content), most)
        return io.BytesIO(content)

    def _unpack(self, raw: IO[bytes], stack: ExitStack) -> IO[bytes] | None:
        start = raw.read(8)
        raw.seek(0)
        for mark, opener in _STREAMS.items():
            if start.startswith(mark):
                return cast(IO[bytes], stack.enter_context(opener(raw)))
        if not start.startswith(_ZIP):
            return None
        archive = stack.enter_context(zipfile.ZipFile(raw))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            raw.seek(0)
            return None
        return stack.enter_context(archive.open(self._only_table(archive)))

    def _only_table(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir()
            and not PurePosixPath(member.filename).name.lower().startswith((".", "readme", "license"))
        ]
        if len(members) != 1:
            names = _checks.listing(member.filename for member in members) or "none"
            raise InputError(f"{self.name} must hold one table, but its files are {names}. Unpack it first.")
        if members[0].flag_bits & 1:
            raise InputError(f"{self.name} is protected by a password. Unpack it first.")
        limits.check_unpacked(self.name, self.size, members[0].file_size)
        return members[0]


class _Capped(io.RawIOBase):
    """An unpacking stream that stops at the limit, since a gzip file's stated size cannot be trusted."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes], name: str) -> None:
        self._stream, self._packed, self._name, self._total = stream, packed, name, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._stream.read(len(buffer))
        self._total += len(content)
        limits.check_unpacked(self._name, self._packed.tell(), self._total)
        buffer[: len(content)] = content
        return len(content)
