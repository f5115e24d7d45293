"""Bounds on a table, well above real use, so that a damaged or hostile file fails fast."""

from roughstats.errors import InputError

GIB = 2**30
FILE_BYTES = 32 * GIB
UNPACKED_BYTES = 32 * GIB
# Market data packs about 5 to 30 times; a decompression bomb packs 1,000 times.
UNPACKED_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 * 2**20
WHOLE_BYTES = GIB // 2  # for the formats that are loaded whole
SHEET_CELLS = 20_000_000
DECODER_BYTES, DECODER_SECONDS = 400 * 2**20, 20  # and more for each byte of the file
SPARSE_CELLS = 1_000_000
COLUMNS = 20_000
LINE_CHARACTERS = 1_000_000


def check(name: str, what: str, size: int, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{name}: {what} is above the limit of {limit:,}. {remedy}")


def check_columns(name: str, columns: int) -> None:
    check(name, "the number of columns", columns, COLUMNS, "Use a row for each date and symbol.")


def check_cells(name: str, cells: int) -> None:
    remedy = "Delete stray cells far from the table, or save it as CSV."
    check(name, "a sheet's area in cells", cells, SHEET_CELLS, remedy)


def check_filled(name: str, cells: int, filled: int) -> None:
    """Each absent key of a JSON record becomes a cell."""
    remedy = "Give each record the same keys, such as date, symbol and value."
    check(name, "the number of cells, nearly all empty,", cells, max(SPARSE_CELLS, 50 * filled), remedy)


def check_line(name: str, length: int) -> None:
    check(
        name, "a line's length", length, LINE_CHARACTERS, "Check that it is a table, with a row on each line."
    )


def check_unpacked(name: str, packed: int, unpacked: int, most: int = UNPACKED_BYTES) -> None:
    limit = min(most, max(ALWAYS_UNPACKED_BYTES, UNPACKED_RATIO * packed))
    remedy = "If you trust the file, unpack it or save it as CSV, and give that."
    check(name, "the size in bytes once unpacked", unpacked, limit, remedy)
