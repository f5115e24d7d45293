"""Decode Excel and OpenDocument workbooks.

A `Sheet` holds a table's number of cells, and a function that loads it. The checks in `limits` raise an InputError if
a size is too large.
"""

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
    """Return each sheet of a workbook, by name.

    `content` is the workbook's bytes, without any compression that was put around it, and `file` is its name for
    messages.
    """
    _check_size(content, file)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    found = {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        found[name] = Sheet(sheet.height * sheet.width, partial(_as_text_table, sheet, file))
    return found


def _as_text_table(sheet: Any, file: str) -> pa.Table:
    """Return a calamine sheet as columns of text, from the cell A1 on, so that rows keep their numbers."""
    last_row, last_column = sheet.end or (0, 0)
    limits.check_columns(file, last_column + 1)
    limits.check_cells(file, (last_row + 1) * (last_column + 1))
    columns = zip(*sheet.to_python(skip_empty_area=False), strict=True)
    return pa.table({str(place): list(map(cell_text, cells)) for place, cells in enumerate(columns)})


def _check_size(content: bytes, file: str) -> None:
    """Refuse a zipped workbook whose sheets would be too large to load, judging from their XML.

    A sheet is loaded as a full rectangle, so one distant or repeated cell in a small file could take all memory. The
    archive's unpacked size is checked too. A workbook that is no zip archive, such as an .xls file, is not checked.
    """
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(file, packed=len(content), unpacked=unpacked, most=limits.WHOLE_BYTES)
        for name in archive.namelist():
            if name.endswith(".xml"):
                xml = archive.read(name)
                limits.check_cells(file, max(_spanned_cells(xml), _repeated_cells(xml)))


def _spanned_cells(xml: bytes) -> int:
    """Return the area in cells of an Excel sheet, from A1 to the last row and column that have a value."""
    # Cells and rows that have only a colour or a border are not loaded, so they do not count.
    xml = re.sub(rb"<c\b[^<>]*(/>|></c>)", b"", xml)
    xml = re.sub(rb"<row\b[^<>]*(/>|></row>)", b"", xml)
    rows = 0
    columns = 0
    for address in re.finditer(rb"""\sr=["']([A-Z]{0,7})(\d{1,10})["']""", xml):  # such as r="AB12"
        rows = max(rows, int(address[2]))
        columns = max(columns, _column_number(address[1]))
    return rows * columns


def _column_number(letters: bytes) -> int:
    """Return the number of a spreadsheet's column: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _repeated_cells(xml: bytes) -> int:
    """Return the number of cells with a value in OpenDocument XML, whose rows and cells may have repeat counts.

    Empty cells do not count, since ordinary files repeat them to the edge of the sheet.
    """
    cells = 0
    row_repeats = 1
    for tag in re.finditer(rb"<table:table-(row|cell)\b[^<>]*", xml):
        stated = re.search(rb"""-repeated=["'](\d{1,18})""", tag[0])
        repeats = int(stated[1]) if stated else 1
        if tag[1] == b"row":
            row_repeats = repeats
        elif b"value-type" in tag[0]:
            cells += row_repeats * repeats
    return cells
