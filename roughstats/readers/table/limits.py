"""Limits on the size of a table. They are well above real use, and make a damaged or hostile file fail fast."""

from roughstats.errors import InputError

GIB = 2**30
FILE_BYTES = 32 * GIB
UNPACKED_BYTES = 32 * GIB
# Market data compresses about 5 to 30 times; a decompression bomb compresses 1,000 times.
UNPACKED_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 * 2**20  # up to this size, any compression ratio is accepted
WHOLE_BYTES = GIB // 2  # for the formats that are loaded into memory whole
SHEET_CELLS = 20_000_000
# The memory and CPU time that the process decoding any binary file may use. A larger file is allowed more of both.
DECODER_BYTES = 400 * 2**20
DECODER_SECONDS = 20
SPARSE_CELLS = 1_000_000  # up to this many cells, a table may be as empty as it likes
_MOST_CELLS_PER_FILLED_CELL = 50
COLUMNS = 20_000
LINE_CHARACTERS = 1_000_000


def check(file: str, what: str, size: int, limit: int, remedy: str) -> None:
    """Raise an InputError if `size` is above `limit`. `what` names the quantity, and `remedy` is the advice."""
    if size > limit:
        raise InputError(f"{file}: {what} is above the limit of {limit:,}. {remedy}")


def check_columns(file: str, columns: int) -> None:
    check(file, "the number of columns", columns, COLUMNS, "Use a row for each date and symbol.")


def check_cells(file: str, cells: int) -> None:
    remedy = "Delete stray cells far from the table, or save it as CSV."
    check(file, "the number of cells in a sheet", cells, SHEET_CELLS, remedy)


def check_filled(file: str, cells: int, filled: int) -> None:
    """Refuse a large table in which only `filled` of the `cells` have a value, if that is very few.

    JSON records with differing keys make such a table, since each key that a record lacks becomes an empty cell.
    """
    limit = max(SPARSE_CELLS, _MOST_CELLS_PER_FILLED_CELL * filled)
    remedy = "Give each record the same keys, such as date, symbol and value."
    check(file, "the number of cells, nearly all of which are empty,", cells, limit, remedy)


def check_line(file: str, length: int) -> None:
    remedy = "Check that it is a table, with a row on each line."
    check(file, "the number of characters in a line", length, LINE_CHARACTERS, remedy)


def check_unpacked(file: str, packed: int, unpacked: int, most: int = UNPACKED_BYTES) -> None:
    """Refuse a file of `packed` bytes if its `unpacked` size is an implausible multiple of that, or is over `most`."""
    limit = min(most, max(ALWAYS_UNPACKED_BYTES, UNPACKED_RATIO * packed))
    remedy = "If you trust the file, unpack it or save it as CSV, and read the new file."
    check(file, "the unpacked size in bytes", unpacked, limit, remedy)
