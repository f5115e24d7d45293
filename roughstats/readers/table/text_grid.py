"""Delimited text: its encoding, its separator, and its rows in blocks."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.csv

from roughstats.errors import InputError
from roughstats.readers.table import limits
from roughstats.readers.table.cells import kind_of, tidy
from roughstats.readers.table.grid import (
    HEAD_ROWS,
    HEADER_SEARCH_ROWS,
    Block,
    Grid,
    Row,
    block_of_rows,
    head_rows,
)
from roughstats.readers.table.source import Source

BLOCK_CHARACTERS = 8 * 2**20
_SPACES = " "
_SEPARATORS = (",", ";", "\t", "|", _SPACES)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949"]
# The bytes of each script's everyday characters. Korean's lie within Chinese's, and so come first.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
}


class TextGrid(Grid):
    def __init__(self, source: Source) -> None:
        self._source = source
        self.notes: list[str] = []
        with source.open() as stream:
            self._encoding = self._find_encoding(stream.read(2**18))
        text = next(self._text_blocks(4 * limits.LINE_CHARACTERS), "")
        if text[:4096].count("\0") > 4:
            raise InputError(f"{source.name} is not a table. Save it as CSV, Excel or Parquet.")
        lines = list(itertools.islice(io.StringIO(text), HEAD_ROWS))
        self._separator = _find_separator(lines[:HEADER_SEARCH_ROWS])
        width = max((line.count(self._separator) + 1 for line in lines), default=0)
        limits.check_columns(source.name, width)
        numbered = list(self._rows(lines[: head_rows(width)], 1))
        self.head = [row for _, row in numbered]
        self._head_lines = [line for line, _ in numbered]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        line = self._head_lines[start]
        for text in self._text_blocks(BLOCK_CHARACTERS, skip=line - 1):
            content = text.encode()
            lines = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))) + (
                not text.endswith("\n")
            )
            yield self._regular(content, line, lines, width, columns) or self._ragged(
                text, line, width, columns
            )
            line += lines

    def _regular(
        self, content: bytes, line: int, lines: int, width: int, columns: Sequence[int]
    ) -> Block | None:
        """The quick way, for a block in which every line is a full row."""
        if self._separator == _SPACES or (b"#" in content and b"# " in content):
            return None
        names = [str(column) for column in range(width)]
        chosen = [names[column] for column in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(content) + 1, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != lines or (b'"' in content and b' "' in content):
            return None
        return [column.combine_chunks() for column in table.columns], np.arange(line, line + lines)

    def _ragged(self, text: str, line: int, width: int, columns: Sequence[int]) -> Block:
        rows, lines = [], []
        for number, row in self._rows(list(io.StringIO(text)), line):
            if any(row[width:]) and any(kind_of(cell) in ("number", "date") for cell in row):
                raise InputError(
                    f"{self._source.name}, line {number:,} has {len(row)} fields where the table has {width}. "
                    f"Put quotes round values that contain {self._separator!r}, or correct the line."
                )
            rows.append(row)
            lines.append(number)
        return block_of_rows(rows, lines, columns)

    def _rows(self, lines: list[str], first: int) -> Iterator[tuple[int, Row]]:
        """Each row with the line on which it starts. A comment line is a row of one cell."""
        reader = _reader(lines, self._separator)
        start = 0
        try:
            for row in reader:
                if reader.line_num - start > 20:
                    raise csv.Error
                cells = [tidy(cell) for cell in row]
                yield first + start, [lines[start].strip()] if _is_comment(cells, first + start) else cells
                start = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self._source.name}, line {first + start:,} has a quote that is not closed, or a field too "
                "long to be data. Correct the line."
            ) from None

    def _text_blocks(self, size: int, skip: int = 0) -> Iterator[str]:
        """Blocks of whole lines, not cut inside quotes."""
        longest = limits.LINE_CHARACTERS
        with self._source.open() as stream:
            reader = io.TextIOWrapper(stream, self._encoding, errors="backslashreplace")
            for _ in range(skip):
                reader.readline(longest + 1)
            while text := reader.read(size):
                text += reader.readline(longest + 1)
                for _ in range(20):
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                    text += reader.readline(longest + 1)
                limits.check_line(self._source.name, _longest_line(text))
                yield text

    def _find_encoding(self, start: bytes) -> str:
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > 0.7 * len(high_bytes):
                return encoding
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            # Digits are the same in every code page, so a wrong guess can only misspell a name.
            words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", start)[:500])
            mostly_foreign = len(re.findall(rb"[\x80-\xff]{3}", words)) > 1
            best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
            encoding = _east_asian(start) or (best.encoding if best and mostly_foreign else "cp1252")
            self.notes.append(f"{self._source.name} is not UTF-8; its text was read as {encoding}.")
            return encoding
        return "utf-8"


def _east_asian(start: bytes) -> str | None:
    """A header's few words are too little for statistics."""
    foreign = len(re.findall(rb"[\x80-\xff]", start))
    for encoding, character in _EVERYDAY.items():
        rest = re.findall(rb"[\x80-\xff]", re.sub(character, b"", start))
        if len(rest) < 0.05 * foreign and re.search(character * 2, start):
            return encoding
    return None


def _is_comment(cells: Row, line: int) -> bool:
    # numpy writes its header behind a #, on the first line.
    return line > 1 and bool(cells) and cells[0].startswith("# ")


def _longest_line(text: str) -> int:
    """More than the limit if any line is, else 0. It leaps by the limit, so it costs almost nothing."""
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            return limits.LINE_CHARACTERS + 1
        start = end + 1
    return 0


def _reader(lines: list[str], separator: str) -> Any:
    if separator == _SPACES:
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(lines: list[str]) -> str:
    """The first that leaves the fewest cells with another separator inside."""
    sample = [line[:2000] for line in lines if line.strip()][-30:]
    if len(sample) > 2 and all(re.fullmatch(r"-?\d,\d+([eE][-+]?\d+)?\s*", line) for line in sample[1:]):
        return ";"  # one column, with decimal commas

    def unsplit_share(separator: str) -> float:
        cells = [
            tidy(cell) for line in sample for cell in next(_reader([line.rstrip("\r\n")], separator), [])
        ]
        mixed = [
            cell for cell in cells if re.search(r"[,;\t|]|\d\s+[-\d.]", cell) and kind_of(cell) == "text"
        ]
        return len(mixed) / max(len(cells), 1)

    return min(_SEPARATORS, key=unsplit_share)
