"""Rounded figures, and tables of them as plain text."""

import math
import textwrap
from itertools import zip_longest

import pandas as pd

from roughstats._results.wrapping import WIDTH

_WIDEST_CELL = 48  # characters: a longer cell is wrapped
_NARROWEST_WRAP = 30  # a column is not squeezed below this to fit the table on one screen
_GAP = 2  # spaces between columns


def decimals(error: float) -> int:
    """Return how many decimals show a standard error's first digit, or its first two if it starts with 1.

    The result is from 0 to 6. It is 3 if the error is not a positive, finite number.
    """
    if not 0 < error < math.inf:
        return 3
    needed = -math.floor(math.log10(error / 1.95))  # from 1.95 on, two digits would round to 2.0
    return max(0, min(6, needed))


def rounded(value: float, error: float) -> str:
    """Return a value with as many decimals as its standard error justifies, or "" if it is missing."""
    return f"{value:z,.{decimals(error)}f}" if math.isfinite(value) else ""


def interval_text(lower: float, upper: float, error: float) -> str:
    """Return "lower to upper", with the decimals that the standard `error` justifies, or "" if `lower` is missing."""
    return f"{rounded(lower, error)} to {rounded(upper, error)}" if math.isfinite(lower) else ""


def p_text(p_value: float, simulations: int | None = None) -> str:
    """Return a p-value as it reads in a sentence, such as "p = 0.032".

    A p-value from so many `simulations` cannot be below 1 / (simulations + 1), and the text says so if it has that
    value. It uses words, since some terminals and LaTeX cannot show the sign for "at most".
    """
    if simulations is not None and math.isclose(p_value, 1 / (simulations + 1)):
        return f"{p_text(p_value)}, the lowest possible with {simulations:,} simulations"
    if p_value < 0.001:
        return "p < 0.001"
    if p_value > 0.1:
        return f"p = {p_value:.2f}"
    return f"p = {p_value:.3f}"


def formatted(column: pd.Series, pattern: str) -> pd.Series:
    """Return a column as text, with an empty cell for each missing value."""
    cells = []
    for value in column:
        cells.append("" if pd.isna(value) else pattern.format(value))
    return pd.Series(cells, column.index, dtype=object)


def as_text(table: pd.DataFrame, keys: int = 1) -> str:
    """Return a table as aligned text, which keeps within `WIDTH` if its first `keys` columns and any one other do.

    The first line has the columns' names, and the index is left out. Columns that do not fit go on in another panel
    below, which repeats the first `keys` columns. A long cell is wrapped over several lines.
    """
    rows = []
    for row in [table.columns, *table.to_numpy()]:
        rows.append([str(cell).replace("\n", " ") for cell in row])
    widths = _column_widths(rows)

    panels = []
    for columns in panel_columns(widths, keys):
        panel_widths = [widths[column] for column in columns]
        lines = []
        for row in rows:
            lines.append(_row_text([row[column] for column in columns], panel_widths))
        panels.append("\n".join(lines))
    return "\n\n".join(panels)


def _column_widths(rows: list[list[str]]) -> list[int]:
    """Return each column's width, which is that of its longest cell, up to `_WIDEST_CELL`.

    The last column, which is often a reason, is narrowed so that the table fits, unless it would become too narrow.
    """
    widths = [min(max(map(len, column)), _WIDEST_CELL) for column in zip(*rows, strict=True)]
    room = WIDTH - sum(width + _GAP for width in widths[:-1])
    if room >= _NARROWEST_WRAP:
        widths[-1] = min(widths[-1], room)
    return widths


def panel_columns(widths: list[int], keys: int, room: int = WIDTH) -> list[list[int]]:
    """Return the columns of each panel: the first `keys`, then as many others as fit the `room`, but at least one."""
    panels = [list(range(min(keys + 1, len(widths))))]
    for column in range(keys + 1, len(widths)):
        used = sum(widths[each] + _GAP for each in panels[-1])
        if used + widths[column] > room:
            panels.append(list(range(keys)))
        panels[-1].append(column)
    return panels


def _row_text(cells: list[str], widths: list[int]) -> str:
    """Return one row of a table. It takes several lines if a cell is wider than its column."""
    lines_by_cell = []
    for cell, width in zip(cells, widths, strict=True):
        if len(cell) <= width:
            lines_by_cell.append([cell])
        else:
            lines_by_cell.append(textwrap.wrap(cell, width, break_on_hyphens=False))

    lines = []
    for pieces in zip_longest(*lines_by_cell, fillvalue=""):
        padded = map(str.ljust, pieces, widths)
        lines.append((" " * _GAP).join(padded).rstrip())
    return "\n".join(lines)
