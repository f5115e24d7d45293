"""Find where a table's data start, which row above them names the columns, and what kind of cell each column holds.

A file may have titles, several rows of names, or no header at all. It may also be a volatility grid: a matrix of
strikes by expiries, whose header row is itself numbers or dates, with a label or nothing in its top left corner.

Several functions take `roles_of`, which returns the roles (such as "date", "close" or "strike") that a column with a
given name may have. It returns an empty set for a name that the readers do not know.

A `Row` is a list of trimmed cells of text, with "" for an empty cell. A cell's `Kind`, from `kind_of`, is "number",
"date", "time", "text" or "missing".
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import median_high
from typing import TypeAlias

from roughstats.readers.table.cells import Kind, kind_of
from roughstats.readers.table.grid import Row

RolesOf: TypeAlias = Callable[[str], set[str]]

# The kinds of cell that are values, and not text or missing.
VALUES: tuple[Kind, ...] = ("number", "date", "time")
_DATA_RUN = 3  # the data start where this many rows in succession look like data
_LEAST_FILLED_SHARE = 0.6  # of the columns in use; separates a row of names from a title
_MOST_GRID_ROWS = 150  # a longer table is not taken for a volatility grid on its numbers alone
_LEAST_SHARE_APART = 0.7  # of a grid's header numbers, which must be unlike the values beneath them
_EXPIRY_ROLES = {"maturity", "days", "expiry"}
_AXIS_ROLES = {*_EXPIRY_ROLES, "strike", "moneyness"}


@dataclass(frozen=True)
class Header:
    """The top of a table.

    `start` is the position of the first row of data. `names` holds the columns' names, and is empty if there is no
    header. `kinds` says what most cells of each column look like. `above` holds the other rows over the data, such as
    titles or a row of symbols.
    """

    start: int
    names: list[str]
    kinds: list[Kind]
    above: list[Row]


def stated_header(head: list[Row], name_rows: int, roles_of: RolesOf) -> Header | None:
    """Return the header of a format that says which rows are names, such as Parquet, or None if no column has values.

    `head` is the file's first rows, of which the first `name_rows` are names. With two rows of names, one names the
    fields (Close) and the other the symbols (SPY), in either order. The row of symbols goes to `Header.above`.
    """
    kinds = []
    for column in range(len(head[0])):
        kinds.append(_usual_kind([kind_of(row[column]) for row in head[name_rows:]]))
    if not _has_values(kinds):
        return None

    if name_rows == 2 and _lower_row_names_fields(head[0], head[1], roles_of):
        # A column with only one name, such as the date, has it in the upper row.
        fields = []
        symbols = []
        for upper, lower in zip(head[0], head[1], strict=True):
            fields.append(lower or upper)
            symbols.append(upper if lower else "")
        return Header(name_rows, fields, kinds, [symbols])
    return Header(name_rows, head[0], kinds, head[1:name_rows])


def _lower_row_names_fields(upper: Row, lower: Row, roles_of: RolesOf) -> bool:
    """Return whether the lower of two rows has more known names, among the columns that have a lower name."""
    columns = [column for column, cell in enumerate(lower) if cell]
    known_in_upper = sum(bool(roles_of(upper[column])) for column in columns)
    known_in_lower = sum(bool(roles_of(lower[column])) for column in columns)
    return known_in_lower > known_in_upper


def symbols_above(
    headers: list[str], above: list[Row], places: list[int], names_symbols: Callable[[str], bool]
) -> dict[int, str]:
    """Return the symbols of the columns at `places`, by position, from another row of the header; or "" for each.

    `headers` holds every column's field, such as Close, and `above` holds the other rows over the data.
    `names_symbols` says whether a row's first cell, such as "Ticker", labels it as a row of symbols.
    """
    rows = [_to_width(row, len(headers)) for row in above]

    # The plain case is a row with a symbol over every column, whose first cell is empty or labels it so.
    for row in rows:
        if all(row[place] for place in places) and (not row[0] or names_symbols(row[0])):
            return {place: row[place] for place in places}

    # Otherwise there are several symbols only if a field repeats. Each symbol then has a block of columns, and a new
    # block starts wherever the first field comes again.
    fields = [headers[place] for place in places]
    if len(set(fields)) == len(fields):
        return dict.fromkeys(places, "")
    blocks = list(accumulate(field == fields[0] for field in fields))  # the number of each column's block
    for row in reversed(rows):  # the nearest to the data first
        # A symbol may stand over the first column of its block or over its date column, or anywhere over its block.
        carried = _filled_rightwards(row)
        from_the_left = [carried[place] for place in places]
        symbol_of_block = {
            block: row[place] for block, place in zip(blocks, places, strict=True) if row[place]
        }
        from_the_block = [symbol_of_block.get(block, "") for block in blocks]
        for symbols in (from_the_left, from_the_block):
            are_names = all(kind_of(symbol) in ("text", "number") for symbol in symbols)
            separate_the_columns = len(set(zip(symbols, fields, strict=True))) == len(fields)
            if are_names and separate_the_columns:
                return dict(zip(places, symbols, strict=True))
    return dict.fromkeys(places, "")


def _filled_rightwards(row: Row) -> Row:
    """Return the row with each empty cell replaced by the nearest filled cell to its left."""
    filled = []
    nearest = ""
    for cell in row:
        nearest = cell or nearest
        filled.append(nearest)
    return filled


def find_header(head: list[Row], roles_of: RolesOf) -> Header | None:
    """Infer the header from `head`, the first rows of a text file or a sheet. Return None if no row holds data."""
    # Blank rows play no part. `positions` leads from the other rows back to `head`.
    positions = [position for position, row in enumerate(head) if any(row)]
    rows = [head[position] for position in positions]
    row_kinds = [_kinds_in(row) for row in rows]
    with_values = [index for index, kinds in enumerate(row_kinds) if _has_values(kinds)]
    if not with_values:
        return None
    # If the file ends at its header, the values are only those of its titles.
    if with_values[-1] != len(rows) - 1 and _ends_with_names(rows, roles_of):
        return None

    # The later half of the rows with values lies below any titles, so it shows what a row of data looks like.
    body = with_values[len(with_values) // 2 :]
    width = median_high(len(rows[index]) for index in body)  # a longer row is an error, not a column
    row_kinds = [_kinds_to_width(kinds, width) for kinds in row_kinds]
    column_kinds = []
    for column in range(width):
        column_kinds.append(_usual_kind([row_kinds[index][column] for index in body]))

    first = _first_data_row(rows, row_kinds, column_kinds, roles_of)
    if first is None:
        return None

    # If no row above the data is full enough to be names, the table is a volatility grid or has no header.
    above = rows[:first]
    candidates = [row for row in above if _could_be_names(row, column_kinds, roles_of)]
    if not candidates:
        axis = _volatility_grid_header(rows[first:])
        if axis is None:
            return Header(positions[first], names=[], kinds=column_kinds, above=above)
        # The row that looked like the first row of data is the grid's header, so the data start below it.
        return Header(positions[first + 1], _to_width(axis, width), column_kinds, above)

    # Of rows that are equally good as names, the nearest to the data wins.
    names = max(reversed(candidates), key=lambda row: _merit_as_names(row, roles_of))
    first = _first_row_below_names(names, rows[:first], row_kinds, column_kinds, roles_of)
    above = [row for row in rows[:first] if row is not names]
    if len(names) == width - 1 and names[0] and column_kinds[-1] != "missing":
        names = ["", *names]  # R writes no name over its column of row names
    width = max(width, len(names))
    return Header(positions[first], _to_width(names, width), _kinds_to_width(column_kinds, width), above)


def _is_known_name(cell: str, roles_of: RolesOf) -> bool:
    """Return whether the cell is a column name that the readers know. One letter could be anything, so is not."""
    return len(cell) > 1 and bool(roles_of(cell))


def _ends_with_names(rows: list[Row], roles_of: RolesOf) -> bool:
    """Return whether these are a few titles and then a row of known names, as in an export that found no data."""
    return len(rows) < 6 and sum(_is_known_name(cell, roles_of) for cell in rows[-1]) > 2


def _first_data_row(
    rows: list[Row], row_kinds: list[list[Kind]], column_kinds: list[Kind], roles_of: RolesOf
) -> int | None:
    """Return the index in `rows` at which the data start, or None if no row looks like data.

    `row_kinds` has the kind of every cell, and `column_kinds` has the usual kind in each column.
    """
    is_data = []
    for row, kinds in zip(rows, row_kinds, strict=True):
        # The header of a volatility grid is numbers too, except for its corner.
        is_data.append(not _corner_names_an_axis(row, roles_of) and _looks_like_data(kinds, column_kinds))
    if not any(is_data):
        return None
    # Start at the first run of such rows, which the end of the table may cut short, or else at the first such row.
    run_starts = (index for index in range(len(rows)) if all(is_data[index : index + _DATA_RUN]))
    first = next(run_starts, is_data.index(True))

    # A blank or damaged row early in the data must not turn the rows before it into titles. So move the start up while
    # there is data just above it, but stop below a row of known names. The top row is never taken in this way.
    while first > 1:
        follows_names = any(_is_known_name(cell, roles_of) for cell in rows[first - 1])
        has_data_just_above = any(is_data[max(first - _DATA_RUN, 1) : first])
        if follows_names or not has_data_just_above:
            break
        first -= 1
    return first


def _corner_names_an_axis(row: Row, roles_of: RolesOf) -> bool:
    """Return whether one of the row's first three cells names an axis of a volatility grid, such as "Strike"."""
    labels = [cell for cell in row[:3] if len(cell) > 1 and kind_of(cell) == "text"]
    return any(roles_of(label) & _AXIS_ROLES for label in labels)


def _looks_like_data(kinds: list[Kind], column_kinds: list[Kind]) -> bool:
    """Return whether a row whose cells are of these `kinds` has values in the columns that usually have them.

    The first such column is the row's key: it must not be text, and must be a date if the column holds dates. In all,
    the row must have some value in those columns, and at least as many values as texts.
    """
    value_columns = [column for column, kind in enumerate(column_kinds) if kind in VALUES]
    if not value_columns:
        return False
    key = value_columns[0]
    if kinds[key] == "text" or (column_kinds[key] == "date" and kinds[key] != "date"):
        return False
    values = sum(kinds[column] in VALUES for column in value_columns)
    texts = sum(kinds[column] == "text" for column in value_columns)
    return values > 0 and texts <= values


def _could_be_names(row: Row, column_kinds: list[Kind], roles_of: RolesOf) -> bool:
    """Return whether a row above the data has enough filled cells to be the columns' names, and not a title.

    `column_kinds` has the usual kind in each column of the data, which is "missing" for a column that is not in use.
    """
    used_columns = sum(kind != "missing" for kind in column_kinds)
    if sum(map(bool, row)) >= max(_LEAST_FILLED_SHARE * used_columns, 1):
        return True

    # In a narrow table, one column without a name, such as the dates, is enough to miss that share. So accept a row
    # that lacks only its first name, or a row of full width that has known names for all columns but one.
    all_but_one = used_columns - 1
    if all_but_one <= 0:
        return False
    if sum(map(bool, row[1:])) == all_but_one:
        return True
    known_names = sum(_is_known_name(cell, roles_of) for cell in row)
    return len(row) == len(column_kinds) and known_names == all_but_one


def _merit_as_names(row: Row, roles_of: RolesOf) -> tuple[bool, int]:
    """Return a key by which the likeliest row of names is the greatest.

    The header of a volatility grid beats any other row. After that, the row that names the most known fields wins. A
    field may be named alone, or after its symbol as in SPX2.rv.
    """
    fields = 0
    for cell in row:
        after_symbol = cell.rpartition(".")[2]
        if _is_known_name(cell, roles_of) or _is_known_name(after_symbol, roles_of):
            fields += 1
    return _heads_a_volatility_grid(row, roles_of), fields


def _heads_a_volatility_grid(row: Row, roles_of: RolesOf) -> bool:
    """Return whether the row has a name for the expiry and several numbers, as a volatility grid's header does."""
    numbers = sum(kind_of(cell) == "number" for cell in row)
    return numbers > 1 and any(roles_of(cell) & _EXPIRY_ROLES for cell in row if len(cell) > 1)


def _first_row_below_names(
    names: Row, above: list[Row], row_kinds: list[list[Kind]], column_kinds: list[Kind], roles_of: RolesOf
) -> int:
    """Return the index at which the data start, once damaged rows just below the names are counted as data.

    `above` holds the rows over the first sound row of data, and `names` is one of them. Below a row of known names,
    a row with values in at least half of the columns of values is data, however damaged its date. Reading it then
    reports the damage, where skipping it would not. `row_kinds` has the kind of every cell, row by row.
    """
    first = len(above)
    if not any(_is_known_name(cell, roles_of) for cell in names):
        return first
    value_columns = [column for column, kind in enumerate(column_kinds) if kind in VALUES]
    while above[first - 1] is not names:
        # A grid's header may go on in rows of numbers with their own label, such as "Forward".
        if _heads_a_volatility_grid(names, roles_of) and _is_known_name(above[first - 1][0], roles_of):
            break
        values = sum(row_kinds[first - 1][column] in VALUES for column in value_columns)
        if 2 * values < len(value_columns):
            break
        first -= 1
    return first


def _volatility_grid_header(rows: list[Row]) -> Row | None:
    """Return the first of these rows as column names if it is the header of a volatility grid, and otherwise None.

    A spot price or a date in the corner becomes a name such as "corner 4700", so that the cell is no longer a value.
    """
    top = rows[0]
    below = rows[1] if len(rows) > 1 else top
    if _is_axis(top, below):
        return top
    if _has_numbered_corner(rows):
        return [f"corner {top[0]}", *top[1:]]
    return None


def _is_axis(row: Row, below: Row) -> bool:
    """Return whether `row` is a volatility grid's header whose corner has no digits.

    After its corner it must have three or more filled cells, all rising numbers. The row `below` it must start with a
    label of its own that has digits, such as a strike or an expiry.
    """
    labels = [_plain_number(cell) for cell in row[1:] if cell]
    if len(labels) < 3 or _has_digit(row[0]) or not _has_digit(below[0]):
        return False
    try:
        return all(float(left) < float(right) for left, right in pairwise(labels))
    except ValueError:
        return False


def _has_numbered_corner(rows: list[Row]) -> bool:
    """Return whether the first row is a volatility grid's header with a spot price or a date in its corner.

    Such a header looks like a row of data. It is recognised by its rising numbers, most of which are beyond a factor
    of 1.5 from every value in the column beneath them.
    """
    # With its corner blanked, the first row must pass as a header.
    if not 2 < len(rows) < _MOST_GRID_ROWS or not _is_axis(["", *rows[0][1:]], rows[1]):
        return False
    try:
        labels = _numbers_after_corner(rows[0])
        body = [_numbers_after_corner(row) for row in rows[1:]]
    except ValueError:
        return False

    labels_apart = 0
    for label, column in zip(labels, zip(*body, strict=False), strict=False):
        values = [value for value in column if not math.isnan(value)]
        if not values:
            return False
        if not min(values) / 1.5 <= label <= 1.5 * max(values):
            labels_apart += 1
    return labels_apart > _LEAST_SHARE_APART * len(labels)


def _numbers_after_corner(row: Row) -> list[float]:
    return [float(_plain_number(cell) or "nan") for cell in row[1:]]


def _plain_number(cell: str) -> str:
    """Return a number's text without a percent sign, and with a decimal point."""
    return cell.rstrip("% ").replace(",", ".")


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _kinds_in(row: Row) -> list[Kind]:
    return [kind_of(cell) for cell in row]


def _has_values(kinds: list[Kind]) -> bool:
    return any(kind in VALUES for kind in kinds)


def _usual_kind(kinds: list[Kind]) -> Kind:
    """Return the most common kind among cells that are not missing, or "missing" if all are."""
    counts = Counter(kind for kind in kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _to_width(row: Row, width: int) -> Row:
    """Return the row cut, or padded with empty cells, to this width."""
    return row[:width] + [""] * (width - len(row))


def _kinds_to_width(kinds: list[Kind], width: int) -> list[Kind]:
    """Return the kinds cut, or padded with "missing", to this width."""
    padding: list[Kind] = ["missing"] * (width - len(kinds))
    return kinds[:width] + padding
