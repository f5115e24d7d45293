"""Read expiries that stand in a heading above their quotes, such as "28-Dec-23 (47d); CSize 50", and not in a column.

The first heading is among the rows above the data. Later ones are rows of the table, with their text in its first
column. A `Piece` is a run of the table's rows, as a `Column` of raw cells for each position.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats.readers.table.table import Piece, Table

# Only forms that leave no doubt about the order of day and month.
_DATE = r"\d{4}-\d\d-\d\d|\d\d?[ -][a-z]{3,9}[ -]\d\d(?:\d\d)?\b|[a-z]{3,9}\.? \d\d?,? \d{4}"
_BY_DAYS_LEFT = re.compile(rf"(?i)({_DATE})\s*\((\d+)\s*d(?:ays?|te)?\)")
_BY_LABEL = re.compile(rf"(?i)(?:expir[a-z]*|maturity)(?: date| on)?\W*({_DATE})")


class Heading(NamedTuple):
    """A heading's `expiry`, and the day on which it was `saved` if it counts the days that are left."""

    expiry: pd.Timestamp
    saved: pd.Timestamp | None


def first_heading(table: Table) -> Heading | None:
    """Return the heading nearest above the table's first row of data, or None if there is none."""
    headings = (_heading_in(" ".join(row)) for row in reversed(table.above))
    return next(filter(None, headings), None)


def _heading_in(text: str) -> Heading | None:
    match = _BY_DAYS_LEFT.search(text) or _BY_LABEL.search(text)
    expiry = (
        pd.NaT if match is None else pd.to_datetime(match[1], errors="coerce", format="mixed", dayfirst=False)
    )
    if match is None or pd.isna(expiry) or not 1900 < expiry.year < 2200:
        return None
    if match.re is _BY_LABEL or len(match[2]) > 5:
        return Heading(expiry, saved=None)
    return Heading(expiry, expiry - pd.Timedelta(days=int(match[2])))


def under_headings(piece: Piece, current: Heading) -> tuple[Piece, np.ndarray, Heading]:
    """Return the piece without its rows of headings, each remaining row's expiry, and the last heading.

    `current` is the heading under which the piece starts. The piece must hold the table's first column.
    """
    kept = []
    expiries = []
    for row, cell in enumerate(piece[0].labels()):
        if heading := _heading_in(cell):
            current = heading
        else:
            kept.append(row)
            expiries.append(current.expiry)
    quotes = {position: column.rows(np.array(kept, dtype=int)) for position, column in piece.items()}
    return quotes, pd.DatetimeIndex(expiries).as_unit("ns").to_numpy(), current
