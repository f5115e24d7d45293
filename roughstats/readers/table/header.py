"""Where the data start, which row above them names the columns, and what each column holds."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import median_high

from roughstats.readers.table.cells import Kind, kind_of
from roughstats.readers.table.grid import Row

VALUES: tuple[Kind, ...] = ("number", "date", "time")
_RUN = 3
_MOST_GRID_ROWS = 150
_AXES = {"maturity", "days", "expiry", "strike", "moneyness"}


@dataclass(frozen=True)
class Header:
    """`names` is empty if there is no header. `above` holds the other rows over the data."""

    start: int
    names: list[str]
    kinds: list[Kind]
    above: list[Row]


def stated_header(head: list[Row], rows: int, roles_of: Callable[[str], set[str]]) -> Header | None:
    """For formats that keep their names apart from their data. Of two levels, either may name the fields."""
    kinds = [_usual_kind([kind_of(row[place]) for row in head[rows:]]) for place in range(len(head[0]))]
    names, above = head[0], head[1:rows]
    if rows == 2:
        top, below = (
            sum(bool(roles_of(row[at])) for at, cell in enumerate(head[1]) if cell) for row in head[:2]
        )
        if below > top:
            names = [lower or upper for upper, lower in zip(*head[:2], strict=True)]
            above = [[upper if lower else "" for upper, lower in zip(*head[:2], strict=True)]]
    return Header(rows, names, kinds, above) if any(kind in VALUES for kind in kinds) else None


def symbols_above(
    headers: list[str], above: list[Row], places: list[int], names_symbols: Callable[[str], bool]
) -> dict[int, str]:
    """The symbol of each of these columns, from another row of the header; "" if no row names them."""
    rows = [[*row, *[""] * len(headers)][: len(headers)] for row in above]
    for row in rows:
        if all(row[place] for place in places) and (not row[0] or names_symbols(row[0])):
            return {place: row[place] for place in places}
    fields = [headers[place] for place in places]
    if len(set(fields)) == len(fields):
        return dict.fromkeys(places, "")
    # A symbol stands over each of its columns, over the first or its date, or anywhere over its block.
    blocks = list(accumulate(field == fields[0] for field in fields))
    for row in reversed(rows):
        filled = [row[at] for at in accumulate((at * bool(cell) for at, cell in enumerate(row)), max)]
        within = {block: row[place] for block, place in zip(blocks, places, strict=True) if row[place]}
        for symbols in ([filled[place] for place in places], [within.get(block, "") for block in blocks]):
            is_named = all(kind_of(symbol) in ("text", "number") for symbol in symbols)
            if is_named and len(set(zip(symbols, fields, strict=True))) == len(fields):
                return dict(zip(places, symbols, strict=True))
    return dict.fromkeys(places, "")


def find_header(head: list[Row], roles_of: Callable[[str], set[str]]) -> Header | None:
    """None if no row holds data. `roles_of` gives the roles that a name may have."""

    def is_known(cell: str) -> bool:
        return len(cell) > 1 and bool(roles_of(cell))

    def names_a_field(cell: str) -> bool:
        """Alone, or after its symbol as in SPX2.rv."""
        return is_known(cell) or is_known(cell.rpartition(".")[2])

    def heads_a_grid(row: Row) -> bool:
        labels = [cell for cell in row if kind_of(cell) == "number"]
        return len(labels) > 1 and any(
            roles_of(cell) & {"maturity", "days", "expiry"} for cell in row if len(cell) > 1
        )

    filled = [place for place, row in enumerate(head) if any(row)]
    kinds = {place: [kind_of(cell) for cell in head[place]] for place in filled}
    with_values = [place for place in filled if any(kind in VALUES for kind in kinds[place])]
    ends_with_header = (
        0 < len(filled) < 6 and filled[-1] not in with_values and sum(map(is_known, head[filled[-1]])) > 2
    )
    if not with_values or ends_with_header:
        return None
    body = with_values[len(with_values) // 2 :]
    width = median_high(len(head[place]) for place in body)  # a longer row is an error, not a column
    kinds = {place: (row + ["missing"] * width)[:width] for place, row in kinds.items()}
    usual = [_usual_kind([kinds[place][column] for place in body]) for column in range(width)]

    def is_data(place: int) -> bool:
        pairs = [
            (kind, expected) for kind, expected in zip(kinds[place], usual, strict=True) if expected in VALUES
        ]
        texts, values = sum(kind == "text" for kind, _ in pairs), sum(kind in VALUES for kind, _ in pairs)
        no_date = any(expected == "date" and kind != "date" for kind, expected in pairs[:1])
        if any(
            len(cell) > 1 and roles_of(cell) & _AXES for cell in head[place][:3] if kind_of(cell) == "text"
        ):
            return False  # a grid's header is numbers, but for its corner
        return values > 0 and texts <= values and not no_date and not (texts and pairs[0][0] == "text")

    data = [is_data(place) for place in filled]
    first = next((index for index in range(len(data)) if all(data[index : index + _RUN])), None)
    if first is None:
        first = data.index(True) if True in data else len(data)
    if first == len(data):
        return None
    # A blank or damaged row early in the data must not turn the rows before it into titles.
    while (
        first > 1
        and not any(map(is_known, head[filled[first - 1]]))
        and any(data[max(first - _RUN, 1) : first])
    ):
        first -= 1

    above = [head[place] for place in filled[:first]]
    used = sum(kind != "missing" for kind in usual)
    wide = [
        row
        for row in above
        if sum(map(bool, row)) >= max(0.6 * used, 1)
        or sum(map(bool, row[1:])) == used - 1 > 0
        or (len(row) == width and sum(map(is_known, row)) == used - 1 > 0)
    ]
    if not wide and _is_axis(
        head[filled[first]], head[filled[-1] if first + 1 == len(filled) else filled[first + 1]]
    ):
        return Header(filled[first + 1], (head[filled[first]] + [""] * width)[:width], usual, above)
    if not wide and _has_numbered_corner([head[place] for place in filled[first:]]):
        corner, *labels = head[filled[first]]
        return Header(filled[first + 1], ([f"corner {corner}", *labels] + [""] * width)[:width], usual, above)
    if not wide:
        return Header(filled[first], [], usual, above)
    names = max(reversed(wide), key=lambda row: (heads_a_grid(row), sum(map(names_a_field, row))))
    # Below the header, a row with numbers is data, however damaged its date.
    value_columns = [column for column, kind in enumerate(usual) if kind in VALUES]
    while head[filled[first - 1]] is not names and any(map(is_known, names)):
        if heads_a_grid(names) and is_known(head[filled[first - 1]][0]):
            break
        if 2 * sum(kinds[filled[first - 1]][column] in VALUES for column in value_columns) < len(
            value_columns
        ):
            break
        first -= 1
    above = [row for row in above[:first] if row is not names]
    if len(names) == width - 1 and names[0] and usual[-1] != "missing":  # R leaves its row names unnamed
        names = ["", *names]
    width = max(width, len(names))
    return Header(filled[first], (names + [""] * width)[:width], (usual + ["missing"] * width)[:width], above)


def _is_axis(row: Row, below: Row) -> bool:
    """A grid's header whose corner names nothing: rising numbers, over a row that starts with its own label."""
    labels = [cell.rstrip("% ").replace(",", ".") for cell in row[1:] if cell]
    if len(labels) < 3 or any(map(str.isdigit, row[0])) or not any(map(str.isdigit, below[0])):
        return False
    try:
        return all(float(left) < float(right) for left, right in pairwise(labels))
    except ValueError:
        return False


def _has_numbered_corner(rows: list[Row]) -> bool:
    """A grid's header with a spot or a date in its corner: rising numbers, most of them unlike any in their column."""
    if not 2 < len(rows) < _MOST_GRID_ROWS or not _is_axis(["", *rows[0][1:]], rows[1]):
        return False
    try:
        labels, *body = (
            [float(cell.rstrip("% ").replace(",", ".") or "nan") for cell in row[1:]] for row in rows
        )
        columns = [[each for each in column if not math.isnan(each)] for column in zip(*body, strict=False)]
        apart = [
            not min(column) / 1.5 <= label <= 1.5 * max(column)
            for label, column in zip(labels, columns, strict=False)
        ]
    except ValueError:
        return False
    return sum(apart) > 0.7 * len(labels)


def _usual_kind(kinds: list[Kind]) -> Kind:
    counts = Counter(kind for kind in kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"
