"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook

from roughstats import _checks
from roughstats.data.table import limits
from roughstats.data.table.cells import tidy
from roughstats.data.table.grid import HEAD_ROWS, Block, Row, block_of_rows
from roughstats.data.table.source import Source
from roughstats.errors import InputError


class WorkbookGrid:
    """The sheet with the most cells."""

    def __init__(self, source: Source) -> None:
        try:
            with source.seekable(limits.WORKBOOK_BYTES) as stream:
                _check_size(source, stream)
                book = CalamineWorkbook.from_filelike(stream)
                sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot read {source.name} as a workbook: {error}. Save it as CSV.") from None
        filled = [sheet for sheet in sheets if sheet.height]
        self.notes: list[str] = []
        self._rows: list[Row] = []
        if filled:
            sheet = max(filled, key=lambda each: each.height * each.width)
            limits.check_columns(source.name, sheet.width)
            self._rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
            if len(filled) > 1:
                others = _checks.listing(each.name for each in filled if each is not sheet)
                self.notes.append(
                    f"Read the largest sheet, {sheet.name!r}, and not {others}. To read another, save it alone."
                )
        self.head = self._rows[:HEAD_ROWS]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        yield block_of_rows(self._rows[start:], range(start + 1, len(self._rows) + 1), columns)


def _check_size(source: Source, stream: IO[bytes]) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could take all memory."""
    if zipfile.is_zipfile(stream):
        with zipfile.ZipFile(stream) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(source.name, source.size, unpacked, limits.WORKBOOK_BYTES)
            for name in archive.namelist():
                if name.endswith(".xml"):
                    cells = _spanned_cells(archive.read(name))
                    remedy = "Delete stray cells far from the table, or save it as CSV."
                    limits.check(source.name, "a sheet's area in cells", cells, limits.WORKBOOK_CELLS, remedy)
    stream.seek(0)


def _spanned_cells(sheet: bytes) -> int:
    rows = columns = 0
    for address in re.finditer(rb"""\sr=["']([A-Z]*)(\d{1,10})["']""", sheet):
        rows = max(rows, int(address[2]))
        columns = max(
            columns, sum((letter - 64) * 26**place for place, letter in enumerate(address[1][::-1]))
        )
    return rows * columns


def _text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # A fourth decimal keeps 1.234 from being taken for a thousand in a sheet of decimal commas.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    return cell.isoformat(sep=" ") if isinstance(cell, datetime) else tidy(str(cell))
