"""The first rows of an option table as numbers, on which possible assignments of roles to columns are tried.

A role says what a column holds, such as "strike" or "bid". Columns are known by their position in the table. A
`ColumnEvidence` summarises a column's first rows: `place` is its position, `kind` the type of its cells, `typical`
their median and `start` their earliest value as a time (NaT if they are not times). Its `cells` are their text, without
blanks. A `Column` holds the raw cells of a longer run of rows, with their line numbers in `lines`.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats.errors import InputError
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import TENOR, holds_months
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.vendors.contract_codes import contract_terms

Roles = Mapping[str, int]  # the position of each role's column

_MOST_COLUMNS = 60
_MOST_ROWS = 20_000
_LARGEST_NUMBER = 1e15  # anything larger counts as missing
_LEAST_NUMERIC_DATE = 1e7  # as in 20240119; a strike or a forward could pass for Excel's day numbers
# Terms that are parsed from contracts' codes have no column in the table, so they get negative positions.
_POSITIONS_OF_CODE_TERMS = {"expiry": -1, "strike": -2, "kind": -3}
_STEADY_RANGE = 0.005  # a column is constant within a group if its range is at most this share of its size
_STEADY_SHARE = 0.8  # of the groups


class ChainSample(NamedTuple):
    """Some rows of an option table, with every cell as a number.

    Attributes
    ----------
    rows : DataFrame
        Its columns are labelled by their position in the table. Dates are days since 1970, and text is integer codes.
    settled : mapping
        The position of each role that the headers or the user have already settled. Terms that come from contracts'
        codes have negative positions.
    numbers, dates, tenors, labels : list of int
        The positions of the columns of numbers, of dates, of tenors such as 3M, and of other text.
    user_level : float or None
        The spot or forward that the user gave.
    removed : frozenset of str
        The roles that the user gave to no column.
    """

    rows: pd.DataFrame
    settled: Roles
    numbers: list[int]
    dates: list[int]
    tenors: list[int]
    labels: list[int]
    user_level: float | None
    removed: frozenset[str] = frozenset()

    def candidates(self, role: str, positions: list[int]) -> list[int]:
        """Return the role's own column if it is settled, and otherwise those of `positions` that have no role."""
        if role in self.removed:
            return []
        return [self.settled[role]] if role in self.settled else self.unassigned(positions)

    def unassigned(self, positions: list[int]) -> list[int]:
        """Return those of `positions` that have no settled role."""
        return [position for position in positions if position not in self.settled.values()]

    def with_commonest_value(self, position: int) -> "ChainSample":
        """Return only the rows that have this column's commonest value, or all rows if the column is blank."""
        values = self.rows[position]
        if not values.count():
            return self
        return self._replace(rows=self.rows[values.isin(values.mode()[:1])])

    def expiry_labels(self, expiry_column: int | None) -> pd.Series:
        """Return a label for each row's expiry: the values of this column, or a constant if it is None."""
        return pd.Series(0.0, self.rows.index) if expiry_column is None else self.rows[expiry_column]

    def is_constant_within(self, position: int, groups: pd.Series) -> bool:
        """Return whether the column is nearly constant within most groups. `groups` has a label for each row."""
        by_group = self.rows[position].groupby(groups)
        is_constant = by_group.max() - by_group.min() <= _STEADY_RANGE * by_group.max().abs()
        return bool(is_constant.mean() > _STEADY_SHARE)


def take_sample(assignment: RoleAssignment, settled: Roles, user_level: float | None) -> ChainSample:
    """Read the first rows of the assignment's table as numbers, keeping only the commonest symbol if there are several.

    `settled` has the column of each role that is already known, and `user_level` is the user's spot or forward.
    """
    # Read the first columns that are not blank or months, and any settled ones beyond them.
    filled = [column for column in assignment.columns if column.cells][:_MOST_COLUMNS]
    columns = [column for column in filled if not holds_months(column)] or filled
    settled_columns = [assignment.columns[position] for position in settled.values()]
    columns += [column for column in settled_columns if column not in columns]
    with closing(assignment.table.pieces([column.place for column in columns])) as pieces:
        first_piece = next(pieces)  # the first run of rows, as a `Column` for each position
    cells = {}
    for position, all_cells in first_piece.items():
        row_count = min(len(all_cells.lines), _MOST_ROWS)
        cells[position] = all_cells.rows(np.arange(row_count))

    # Convert each to numbers, and sort it by what it holds.
    values = {}
    positions: dict[str, list[int]] = {"numbers": [], "dates": [], "tenors": [], "labels": []}
    for column in columns:
        values[column.place], content = _as_numbers(column, cells[column.place])
        positions[content].append(column.place)

    # Contracts' codes supply the terms that have no column of their own. Expiries and types become integer codes, in
    # sorted order.
    all_settled = dict(settled)
    if "contract" in settled:
        terms = contract_terms(pd.Series(cells[settled["contract"]].labels()))
        for role, position in _POSITIONS_OF_CODE_TERMS.items():
            if role in terms and role not in settled:
                values[position] = (
                    terms[role] if role == "strike" else pd.factorize(terms[role], sort=True)[0]
                )
                all_settled[role] = position

    rows = pd.DataFrame(values, dtype=float)
    rows = rows.where(rows.abs() < _LARGEST_NUMBER)
    sample = ChainSample(rows, all_settled, user_level=user_level, removed=assignment.removed, **positions)
    return sample.with_commonest_value(settled["symbol"]) if "symbol" in settled else sample


def _as_numbers(column: ColumnEvidence, cells: Column) -> tuple[np.ndarray, str]:
    """Return a column's `cells` as numbers, and what they hold: "numbers", "dates", "tenors" or "labels".

    Dates become days since 1970. Text, and whatever cannot be parsed, becomes integer codes.
    """
    table = column.table
    if column.kind in ("date", "number"):
        # Numbers count as dates if they can be read so, and repeat as expiries do.
        could_be_dates = column.typical > _LEAST_NUMERIC_DATE and not np.isnat(column.start)
        repeats = len(set(column.cells)) <= len(column.cells) / 3
        holds_dates = column.kind == "date" or (could_be_dates and repeats)
        for attempt in _raw_then_cleaned(cells, column.kind):
            with suppress(InputError):  # a bad cell is reported later, when its column is read in full
                if not holds_dates:
                    return table.numbers(attempt, column.place), "numbers"
                # With `undecided`, an unclear order of day and month is guessed and not refused.
                times = table.date_reader(column.place, undecided=True).read(attempt)
                days = times.local.astype("datetime64[D]")
                return np.where(np.isnat(days), np.nan, days.astype(float)), "dates"
    codes, _ = pd.factorize(cells.labels())
    are_tenors = all(map(TENOR.fullmatch, column.cells))
    return codes, "tenors" if are_tenors else "labels"


def _raw_then_cleaned(column: Column, kind: str) -> Iterator[Column]:
    """Yield the column as it is, and then with every cell blanked that is not of this kind ("date" or "number")."""
    yield column
    cleaned = []
    for cell in column.labels():
        cleaned.append(cell if kind_of(cell) == kind else "")
    yield replace(column, cells=pa.array(cleaned, pa.string()))
