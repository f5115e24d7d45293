"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from functools import partial
from typing import Any

import pyarrow as pa
from python_calamine import CalamineWorkbook

from roughstats.readers.table import limits
from roughstats.readers.table.decoders import Sheet
from roughstats.readers.table.grid import cell_text


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    _check_size(content, file)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    found = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    return {
        name: Sheet(each.height * each.width, partial(_cells, each, file)) for name, each in found.items()
    }


def _cells(sheet: Any, file: str) -> pa.Table:
    rows, columns = sheet.end or (0, 0)
    limits.check_columns(file, columns)
    limits.check_cells(file, (rows + 1) * (columns + 1))
    by_column = zip(*sheet.to_python(skip_empty_area=False), strict=True)
    return pa.table({str(place): list(map(cell_text, cells)) for place, cells in enumerate(by_column)})


def _check_size(content: bytes, file: str) -> None:
    """A sheet is loaded as a full rectangle, so one far or repeated cell in a small file could take all memory."""
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(file, len(content), unpacked, limits.WHOLE_BYTES)
            for name in archive.namelist():
                if name.endswith(".xml"):
                    sheet = archive.read(name)
                    limits.check_cells(file, max(_spanned_cells(sheet), _repeated_cells(sheet)))


def _spanned_cells(sheet: bytes) -> int:
    """A cell that has only a colour or a border is not loaded."""
    sheet = re.sub(rb"<c\b[^<>]*(/>|></c>)", b"", sheet)
    sheet = re.sub(rb"<row\b[^<>]*(/>|></row>)", b"", sheet)
    rows = columns = 0
    for address in re.finditer(rb"""\sr=["']([A-Z]{0,7})(\d{1,10})["']""", sheet):
        rows = max(rows, int(address[2]))
        columns = max(
            columns, sum((letter - 64) * 26**place for place, letter in enumerate(address[1][::-1]))
        )
    return rows * columns


def _repeated_cells(sheet: bytes) -> int:
    """OpenDocument's cells with a value. Empty ones are repeated to the sheet's edge in ordinary files."""
    cells, rows = 0, 1
    for tag in re.finditer(rb"<table:table-(row|cell)\b[^<>]*", sheet):
        repeats = re.search(rb"""-repeated=["'](\d{1,18})""", tag[0])
        times = int(repeats[1]) if repeats else 1
        if tag[1] == b"row":
            rows = times
        elif b"value-type" in tag[0]:
            cells += rows * times
    return cells
