"""Rounded figures, and tables of them as plain text."""

import math
import textwrap
from itertools import zip_longest

import pandas as pd

from roughstats._results.wrapping import WIDTH

_WIDEST_CELL, _NARROWEST_WRAP = 48, 30


def decimals(error: float) -> int:
    """Enough to show an error's first digit, or two digits if the first is 1."""
    return max(0, min(6, -math.floor(math.log10(error / 1.95)))) if 0 < error < math.inf else 3


def rounded(value: float, error: float) -> str:
    return f"{value:z,.{decimals(error)}f}" if math.isfinite(value) else ""


def interval_text(lower: float, upper: float, error: float) -> str:
    return f"{rounded(lower, error)} to {rounded(upper, error)}" if math.isfinite(lower) else ""


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{2 if p_value > 0.1 else 3}f}"


def formatted(column: pd.Series, pattern: str) -> pd.Series:
    """Return a column as text, with an empty cell for each missing value."""
    cells = ["" if pd.isna(value) else pattern.format(value) for value in column]
    return pd.Series(cells, column.index, dtype=object)


def as_text(table: pd.DataFrame, keys: int = 1) -> str:
    """Columns that would pass `WIDTH` go on below, beside the first `keys` again. A very long cell is wrapped."""
    rows = [[" ".join(str(cell).split("\n")) for cell in row] for row in [table.columns, *table.to_numpy()]]
    widths = [min(max(map(len, column)), _WIDEST_CELL) for column in zip(*rows, strict=True)]
    room = WIDTH - sum(width + 2 for width in widths[:-1])
    if room >= _NARROWEST_WRAP:  # the last column, often a reason, gives way
        widths[-1] = min(widths[-1], room)
    parts = [list(range(min(keys + 1, len(widths))))]
    for place in range(keys + 1, len(widths)):
        if sum(widths[each] + 2 for each in parts[-1]) + widths[place] > WIDTH:
            parts.append(list(range(keys)))
        parts[-1].append(place)
    return "\n\n".join(
        "\n".join(_row_text([(row[place], widths[place]) for place in part]) for row in rows)
        for part in parts
    )


def _row_text(cells: list[tuple[str, int]]) -> str:
    columns = [
        [cell] if len(cell) <= width else textwrap.wrap(cell, width, break_on_hyphens=False)
        for cell, width in cells
    ]
    widths = [width for _, width in cells]
    lines = zip_longest(*columns, fillvalue="")
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
