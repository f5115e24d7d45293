"""Read delimited text, such as CSV: infer its encoding and its separator, and parse its rows in blocks.

A grid (`RawGrid`) is a file's raw cells. Its `head` is the first rows as text, titles and header included, and its
`notes` are remarks for the user. A `Block` is a run of rows: a list with each chosen column's cells, and an array of
line numbers, which count from 1. The checks in `limits` raise an InputError if a size is too large.
"""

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
    RawGrid,
    Row,
    block_of_rows,
    head_rows,
)
from roughstats.readers.table.source import TableFile

BLOCK_CHARACTERS = 8 * 2**20
_ENCODING_SAMPLE_BYTES = 2**18  # the encoding is inferred from this much of the file
_MOST_LINES_IN_A_ROW = 20  # a quoted cell may span lines; a row with more has a quote that is not closed
_SPACES = " "  # as a separator, any run of spaces or tabs
_SEPARATORS = (",", ";", "\t", "|", _SPACES)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949"]
# The two bytes of an everyday character in the Japanese, Korean and Chinese code pages. Korean's lie within
# those of simplified Chinese, so Korean is tried first. Traditional Chinese (Big5) comes last, since it is the widest.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
}


class TextGrid(RawGrid):
    """The raw cells of a delimited text file. Only its first rows are read until `blocks` is called."""

    def __init__(self, source: TableFile) -> None:
        self._source = source
        with source.open() as stream:
            self._encoding, self.notes = _find_encoding(stream.read(_ENCODING_SAMPLE_BYTES), source.name)
        # The head comes from one block, which has room for a few lines of the greatest length.
        text = next(self._text_blocks(size=4 * limits.LINE_CHARACTERS), "")
        is_binary = text[:4096].count("\0") > 4  # text has no NUL characters, but a few are tolerated
        if is_binary:
            raise InputError(f"{source.name} is not a table. Save it as CSV, Excel or Parquet.")

        lines = list(itertools.islice(io.StringIO(text), HEAD_ROWS))
        self._separator = _find_separator(lines[:HEADER_SEARCH_ROWS])
        width = max((line.count(self._separator) + 1 for line in lines), default=0)
        limits.check_columns(source.name, width)
        # `head_rows` keeps fewer rows of a wide table.
        numbered = list(self._numbered_rows(lines[: head_rows(width)], first_line=1))
        self.head = [row for _, row in numbered]
        self._head_lines = [line for line, _ in numbered]  # the line on which each row of the head starts

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Yield the columns at these positions, from the row `head[start]` on. The table has `width` columns."""
        first_line = self._head_lines[start]
        for text in self._text_blocks(BLOCK_CHARACTERS, skip=first_line - 1):
            content = text.encode()
            line_count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
            if not text.endswith("\n"):
                line_count += 1
            block = self._parse_regular(content, first_line, line_count, width, columns)
            if block is None:
                block = self._parse_ragged(text, first_line, width, columns)
            yield block
            first_line += line_count

    def _parse_regular(
        self, content: bytes, first_line: int, line_count: int, width: int, columns: Sequence[int]
    ) -> Block | None:
        """Parse a block with Arrow's fast reader, or return None unless every line is a plain row of `width` cells.

        `content` holds `line_count` lines in UTF-8, from the file's line `first_line` on. `columns` are the positions
        of the columns to return.
        """
        # Arrow handles neither runs of spaces nor comments. A search for one byte is a quick first test.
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
        # A cell that spans lines would spoil the line numbers, and Arrow does not see a quote that follows a space.
        if table.num_rows != line_count or (b'"' in content and b' "' in content):
            return None
        cells = [column.combine_chunks() for column in table.columns]
        return cells, np.arange(first_line, first_line + line_count)

    def _parse_ragged(self, text: str, first_line: int, width: int, columns: Sequence[int]) -> Block:
        """Parse a block row by row, which is slow, but allows short rows, comments and cells that span lines.

        `text` starts at the file's line `first_line`, and `columns` are the positions of the columns to return. A row
        that has a number or a date is refused if it has a filled cell beyond the first `width`, since its values may
        be in the wrong columns.
        """
        rows = []
        lines = []
        for line, row in self._numbered_rows(list(io.StringIO(text)), first_line):
            if any(row[width:]) and any(kind_of(cell) in ("number", "date") for cell in row):
                raise InputError(
                    f"{self._source.name}, line {line:,} has {len(row)} fields where the table has {width}. "
                    f"Put quotes around values that contain {self._separator!r}, or correct the line."
                )
            rows.append(row)
            lines.append(line)
        return block_of_rows(rows, lines, columns)

    def _numbered_rows(self, lines: list[str], first_line: int) -> Iterator[tuple[int, Row]]:
        """Yield the number of the line on which each row starts, and the row's trimmed cells.

        `lines` start at the file's line `first_line`. A comment line is not split, and gives a row of one cell. A
        quote that is not closed raises an InputError.
        """
        reader = _csv_reader(lines, self._separator)
        start = 0  # the index in `lines` at which the next row starts
        try:
            for row in reader:
                if reader.line_num - start > _MOST_LINES_IN_A_ROW:
                    raise csv.Error
                cells = [tidy(cell) for cell in row]
                if _is_comment(cells, first_line + start):
                    cells = [lines[start].strip()]
                yield first_line + start, cells
                start = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self._source.name}, line {first_line + start:,} has a quote that is not closed, or a field too "
                "long to be data. Correct the line."
            ) from None

    def _text_blocks(self, size: int, skip: int = 0) -> Iterator[str]:
        """Yield the file's text after its first `skip` lines, in blocks of about `size` characters.

        Each block ends at the end of a line. If a quoted cell is open there, it takes up to `_MOST_LINES_IN_A_ROW`
        more lines to close it. A line that is too long raises an InputError.
        """
        read_limit = limits.LINE_CHARACTERS + 1  # just enough to show that a line is too long
        with self._source.open() as stream:
            reader = io.TextIOWrapper(stream, self._encoding, errors="backslashreplace")
            for _ in range(skip):
                reader.readline(read_limit)
            while text := reader.read(size):
                text += reader.readline(read_limit)
                # An odd number of quotes means that a cell is still open, so read on.
                for _ in range(_MOST_LINES_IN_A_ROW):
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                    text += reader.readline(read_limit)
                if _has_overlong_line(text):
                    limits.check_line(self._source.name, length=read_limit)  # this always raises
                yield text


def _find_encoding(start: bytes, file: str) -> tuple[str, list[str]]:
    """Return the encoding of text that starts with these bytes, and a list with a note if a code page was guessed."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding, []
    # In UTF-16, every second byte of digits and Latin letters is zero.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding, []
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        encoding = _east_asian_code_page(start) or _likeliest_code_page(start)
        return encoding, [f"{file} is not UTF-8, so its text was read as {encoding}."]
    return "utf-8", []


def _likeliest_code_page(start: bytes) -> str:
    """Guess the code page from the words that are not ASCII. It is Western European unless they are in another script.

    Digits are the same in every code page, so a wrong guess can only misspell a name.
    """
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", start)[:500])
    # Western words have accented letters one or two at a time. Other scripts have longer runs of bytes above ASCII.
    is_other_script = len(re.findall(rb"[\x80-\xff]{3}", words)) > 1
    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and is_other_script else "cp1252"


def _east_asian_code_page(start: bytes) -> str | None:
    """Return the East Asian code page whose everyday characters explain nearly all bytes above ASCII, or None.

    This is tested directly, since a header's few words are too little for a statistical guess.
    """
    high_bytes = len(re.findall(rb"[\x80-\xff]", start))
    for encoding, character in _EVERYDAY.items():
        unexplained = re.findall(rb"[\x80-\xff]", re.sub(character, b"", start))
        two_characters = character + character
        # Over 95% of the high bytes must be explained, and two such characters must stand together somewhere.
        if len(unexplained) < 0.05 * high_bytes and re.search(two_characters, start):
            return encoding
    return None


def _is_comment(cells: Row, line: int) -> bool:
    """Return whether a row starts with "# ". Line 1 does not count, since numpy starts its header in that way."""
    return line > 1 and bool(cells) and cells[0].startswith("# ")


def _has_overlong_line(text: str) -> bool:
    """Return whether any line is longer than the limit. It leaps ahead by the limit, so it costs almost nothing."""
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            return True
        start = end + 1
    return False


def _csv_reader(lines: list[str], separator: str) -> Any:
    if separator == _SPACES:
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(lines: list[str]) -> str:
    """Return the separator that splits these lines most cleanly. Of several that do equally well, return the first."""
    # Sample the start of each of the last lines, which are below any titles.
    sample = [line[:2000] for line in lines if line.strip()][-30:]
    if len(sample) > 2 and all(re.fullmatch(r"-?\d,\d+([eE][-+]?\d+)?\s*", line) for line in sample[1:]):
        return ";"  # there is one column, with decimal commas
    ranked = sorted(_SEPARATORS, key=lambda separator: _unsplit_share(sample, separator))
    if ranked[0] == _SPACES and _spaces_leave_numbers_joined(sample):
        return ranked[1]
    return ranked[0]


def _spaces_leave_numbers_joined(lines: list[str]) -> bool:
    """Return whether most lines, once split at spaces, still have a number joined to text by another separator.

    The spaces then belong to a name, as in the line "SPX Jan 19 2024 4700 Call,12.5,12.9". Splitting such a name gives
    many clean cells, which would otherwise outweigh the one cell that is left unsplit.
    """
    joined_count = 0
    for line in lines:
        row: Row = next(_csv_reader([line], _SPACES), [])
        texts = [cell for cell in row if kind_of(tidy(cell)) == "text"]
        if any(re.search(r"[,;|]-?\d|\d[,;|]\S", cell) for cell in texts):
            joined_count += 1
    return joined_count > len(lines) / 2


def _unsplit_share(lines: list[str], separator: str) -> float:
    """Return the share of cells that still seem to hold several values, once the lines are split at `separator`."""
    cells = []
    for line in lines:
        row: Row = next(_csv_reader([line.rstrip("\r\n")], separator), [])
        cells += [tidy(cell) for cell in row]
    # Such a cell is text with a separator left in it, or with spaces between two numbers.
    unsplit = [cell for cell in cells if re.search(r"[,;\t|]|\d\s+[-\d.]", cell) and kind_of(cell) == "text"]
    return len(unsplit) / max(len(cells), 1)
