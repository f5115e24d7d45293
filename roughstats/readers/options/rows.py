"""Parse an option table into a DataFrame with one quote a row, and a column for each role that the file has.

A role says what a column holds, such as "strike" or "bid". "kind" is the option's type, and "contract" its code. A
side is "call" or "put". A `Column` holds one column's raw cells, and a `Piece` is a run of rows, as a `Column` for
each position in the table.

A `Column`'s `labels()` are its cells as trimmed strings, and its `error(row, problem)` is an InputError that quotes
one cell and says where it is. `MISSING` holds the spellings of a missing value, and `SIDES` maps those of call and put
to the side. A table's `first_cells` are the text of one column in its first rows, and its `kinds` are the columns'
types.
"""

import contextlib
import re
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.options.coded_terms import with_coded_terms
from roughstats.readers.options.headings import first_heading, under_headings
from roughstats.readers.options.repeats import spare_columns
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import SIDES, TENOR
from roughstats.readers.roles.chains.by_name import PER_SIDE_ROLES
from roughstats.readers.roles.chains.plan import ChainPlan, missing_requirements, missing_roles_error
from roughstats.readers.table.cells import BLANKS, MISSING, Column, as_text
from roughstats.readers.table.dates import Times
from roughstats.readers.table.name_spelling import words
from roughstats.readers.table.table import Piece, Table
from roughstats.readers.zones import in_zone

YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}  # the length of each unit of a tenor such as 3M
# Units that a header may give for maturities: for each, the words that name it, and its length in years.
_MATURITY_UNITS = {
    "months": ("months?|mo?nths?|mths?|mos?|(?<= )m$", 1 / 12),
    "weeks": ("weeks?|wks?|(?<= )w$", 7 / 365),
    "trading days, 252 to a year": ("(trading|business) days", 1 / 252),
    "days": ("days?|(?<= )d$", 1 / 365),
}
_LARGEST_NUMBER = 1e12  # no market has a larger one
_TEXT_ROLES = {"contract", "root", "symbol", "exercise"}
_DATE_ROLES = {"expiry", "quote_date", "last_trade"}
_ROLES_OF_BOTH_SIDES = ("root", "expiry", "strike", "symbol", "spot", "forward")
_LIKELY_PUT = re.compile(r"(?i)-.*|[02](\.0*)?|false|no?")  # labels of a type, such as -1, 0, 2 and false
# Apr 19 or 19 Apr.
_DAY_WITHOUT_YEAR = re.compile(r"(?i)([a-z]{3})[a-z]*\.?[ -](\d\d?)|(\d\d?)[ -]([a-z]{3})[a-z]*")
_WRITE_IN_FULL = "Write expiries in full, as in 2024-04-19."


class RowReader:
    """A parser for the pieces of one option table, which keeps its decisions the same from piece to piece.

    `assignment` holds the table and its columns' roles, and `plan` says which columns to read. `zone` is the user's
    `source_timezone`, and `user_day` is the user's quote date, which expiries without a year need.

    Attributes
    ----------
    positions : list of int
        The columns that have a role and must be read.
    spares : dict
        The name and position of each column without a role that could distinguish symbols or snapshots.
    notes : list of str
        What was assumed so far, for the user.
    """

    def __init__(
        self, assignment: RoleAssignment, plan: ChainPlan, zone: tzinfo | None, user_day: pd.Timestamp | None
    ) -> None:
        self._table = assignment.table
        self._zone = zone
        self._user_day = user_day
        self.notes: list[str] = []
        self._completed_expiries: dict[str, pd.Timestamp] = {}  # the date for each cell that has no year
        self._has_corrected_terms = False
        self._guessed_types: dict[str, str] = {}  # "call" or "put" for each label that names neither

        # Separate the columns that calls and puts share from those of each side, each as {role: position}. `_sides` is
        # empty unless the sides have columns of their own. If they do, any shared columns of quotes are ignored.
        self._shared = plan.of_side("")
        self._sides = {side: plan.of_side(side) for side in ("call", "put") if plan.of_side(side)}
        sides_have_bids = any("bid" in roles for roles in self._sides.values())
        if {"bid", "ask"} <= set(self._shared) and not sides_have_bids:
            self._sides = {}  # a bid and an ask say more than a call's mid
        if self._sides:
            # One code for a whole line still gives its root, its expiry and its strike.
            has_own_codes = any("contract" in roles for roles in self._sides.values())
            ignored = set(PER_SIDE_ROLES) if has_own_codes else set(PER_SIDE_ROLES) - {"contract"}
            self._shared = {role: position for role, position in self._shared.items() if role not in ignored}
        # The terms that are not checked against the codes.
        self._unchecked = set(assignment.given)
        if self._sides and "contract" in self._shared:
            self._unchecked.add("kind")

        self.positions = list(self._shared.values())
        for roles in self._sides.values():
            self.positions += roles.values()
        self._heading = first_heading(self._table)  # the latest one, if expiries stand above their quotes
        if self._heading:
            self.positions.append(0)
        self.spares = spare_columns(assignment)
        # One parser reads all the dates, so that they get the same order of day and month. The position that it is
        # given only selects a decimal mark.
        self._date_reader = self._table.date_reader(self._shared.get("expiry", 0))

    def quotes(self, piece: Piece) -> pd.DataFrame:
        """Return a piece's quotes, one a row. If calls and puts stand side by side, all the calls come first.

        The spare columns are included as text. Any expiry, strike, type or root that is missing is filled in from the
        contract's code, if there is one.
        """
        from_headings = {}
        if self._heading:
            piece, expiries, self._heading = under_headings(piece, self._heading)
            if not any("expiry" in roles for roles in (self._shared, *self._sides.values())):
                from_headings["expiry"] = expiries
                self._note_once("The expiries were taken from the headings above the quotes.")
            if self._heading.saved is not None:
                from_headings["saved"] = self._heading.saved
        shared = self.parse_columns(piece, self._shared).assign(**from_headings)
        spares = {
            name: self._spare_as_text(piece[position], position) for name, position in self.spares.items()
        }
        shared = shared.assign(**spares)
        by_side = []
        for side, roles in self._sides.items():
            by_side.append(shared.assign(**self.parse_columns(piece, roles)).assign(kind=side))
        rows = pd.concat(by_side or [shared], ignore_index=True)
        rows, notes = with_coded_terms(rows, self._table.file, self._unchecked)
        if notes and not self._has_corrected_terms:
            self._has_corrected_terms = True
            self.notes += notes

        # A line's terms hold for both its call and its put, though only one may state them.
        if len(by_side) == 2:
            for role in _ROLES_OF_BOTH_SIDES:
                if role in rows:
                    own = rows[role].where(rows[role] != "")
                    # The puts follow the calls, so rolling by half the rows swaps each line's two sides.
                    other_side = pd.Series(np.roll(own, len(shared)), dtype=own.dtype)
                    rows[role] = own.fillna(other_side)
        return rows

    def parse_columns(self, piece: Piece, positions: dict[str, int]) -> pd.DataFrame:
        """Return a DataFrame with the parsed values of each role, given the position of its column in `positions`.

        A "quote_time" is joined to the "quote_date". Times with a UTC offset add the column `<role>_offset`, and types
        that are only guessed add `unsure_kind`.
        """
        # The first dates to be read settle the order of day and month for all, so start with those that can.
        first_role = "quote_date" if _quote_dates_show_day_order(self._table, positions) else "expiry"
        roles = sorted(positions, key=lambda role: role != first_role)

        parsed: dict[str, np.ndarray] = {}
        for role in roles:
            position = positions[role]
            column = piece[position]
            if role == "kind":
                parsed |= self._option_types(column)
            elif role in _TEXT_ROLES:
                parsed[role] = column.labels()
            elif role == "expiry" and _lacks_years(self._table, position):
                parsed[role] = self._expiries_without_years(column)
            elif role in _DATE_ROLES:
                has_clock = role == "quote_date" and "quote_time" in positions
                clock = piece[positions["quote_time"]] if has_clock else None
                parsed |= self._time_columns(role, self._date_reader.read(column, clock), position)
            elif role == "volume":
                with contextlib.suppress(InputError):  # a cell such as 1.2K must not stop the reading
                    parsed[role] = self._table.numbers(column, position)
            elif role != "quote_time":
                parsed[role] = self._numbers(role, column, position)
        row_count = len(next(iter(piece.values())).lines)  # any column has a line number for each row
        return pd.DataFrame(parsed, index=pd.RangeIndex(row_count))

    def in_years(self, maturities: np.ndarray, title: str) -> np.ndarray:
        """Return maturities in years, converted from the unit that their `title` names, if it names one."""
        title_words = " ".join(words(title))
        maturities = _without_impossible("maturity", maturities)
        if re.search(r"\b(years?|yrs?)\b", title_words):
            return maturities
        for unit, (pattern, years) in _MATURITY_UNITS.items():
            if re.search(rf"\b({pattern})\b", title_words):
                self._note_once(f"Maturities were read as {unit}, because of the header {title!r}.")
                return maturities * years
        return maturities

    def _numbers(self, role: str, column: Column, position: int) -> np.ndarray:
        """Return a numeric role's values in standard units: a maturity in years, and a rate or a yield as a decimal.

        The role "days" stays in days, even if its cells are tenors such as 3M. Impossible values become NaN.
        """
        table = self._table
        if role in ("maturity", "days") and table.kinds[position] == "text":
            years = tenors_in_years(column)
            return years * 365 if role == "days" else years
        values = _without_impossible(role, table.numbers(column, position))
        if role == "maturity":
            return self.in_years(values, table.headers[position])
        if role in ("rate", "dividend") and _is_in_percent(table, position):
            return values / 100
        return values

    def _option_types(self, column: Column) -> dict[str, np.ndarray]:
        """Return the column `kind`, with "call" or "put" for each row.

        Labels that name neither, such as 1 and -1, are given one type each by a guess. The column `unsure_kind` is then
        added, so that the prices' slope in the strike can correct the guess later. A third label is an InputError.
        But if some label does name a type, and nothing was guessed for an earlier piece, other labels just give NaN.
        """
        cells = pd.Series(column.labels()).str.lower()
        labels = [label for label in cells.unique() if label not in MISSING]
        if not self._guessed_types and any(label in SIDES for label in labels):
            return {"kind": cells.map(SIDES).to_numpy()}

        # Labels that suggest a put are handled last. Each takes "put" if that is still unused, and any other label
        # takes "call" if that is. So 1 is the call beside 0 or -1. The guesses are kept for later pieces.
        new_labels = set(labels) - set(self._guessed_types)
        for label in sorted(new_labels, key=lambda label: (bool(_LIKELY_PUT.fullmatch(label)), label)):
            unused_types = [side for side in ("call", "put") if side not in self._guessed_types.values()]
            if not unused_types:
                raise column.error(
                    int((cells == label).argmax()),
                    ("is a third option type. Write each type as call or put."),
                )
            self._guessed_types[label] = unused_types[-1] if _LIKELY_PUT.fullmatch(label) else unused_types[0]
        return {"kind": cells.map(self._guessed_types).to_numpy(), "unsure_kind": np.ones(len(cells))}

    def _spare_as_text(self, column: Column, position: int) -> pd.Series:
        """Return a column that has no role as trimmed text. Numbers lose any separators between their thousands."""
        text = pc.utf8_trim(as_text(column.cells), BLANKS)
        are_plain_digits = "".join(self._table.first_cells(position)).isdigit()
        if self._table.kinds[position] == "number" and not are_plain_digits:
            # A bad cell in a column without a role must not stop the reading.
            with contextlib.suppress(InputError):
                text = pa.array(self._table.numbers(column, position), from_pandas=True).cast(pa.string())
        return text.to_pandas()

    def _expiries_without_years(self, column: Column) -> np.ndarray:
        """Return expiries such as "Apr 19" as the next such days from the user's quote date.

        Raise an InputError if every number could as well be a year, as in "Apr 24" read in 2024.
        """
        cells = column.labels()
        for cell in dict.fromkeys(cells):
            if cell not in self._completed_expiries and cell.lower() not in MISSING:
                self._completed_expiries[cell] = self._next_such_day(cell, column, np.argmax(cells == cell))
        # A number could be a year if it is that of the completed date, in two digits, or one of the next two.
        could_be_years = all(
            0 <= date.day - date.year % 100 <= 2 for date in self._completed_expiries.values()
        )
        if could_be_years and len(cells):
            raise column.error(0, f"could be a day or a year. {_WRITE_IN_FULL}")
        self._note_once(
            "The expiries have no year, so each was taken to be the first such day on or after the quote "
            "date."
        )
        return (
            pd.DatetimeIndex([self._completed_expiries.get(cell) for cell in cells]).as_unit("ns").to_numpy()
        )

    def _next_such_day(self, cell: str, column: Column, row: np.intp) -> pd.Timestamp:
        """Return the first date, from the user's quote date on, that has the month and day in `cell`.

        Raise an InputError about this `row` of the column if there is no quote date or no such day. Raise one too if
        the result is at a weekend or precedes an expiry that came earlier in the table, since either suggests that
        the year is wrong.
        """
        today = self._user_day
        if today is None:
            remedy = Remedy("Or give the quote date, with ", {"date": ...}, ".")
            raise column.error(row, f"has no year. {_WRITE_IN_FULL}", remedy)
        # Groups 1 and 2 are the month and day of "Apr 19", and groups 4 and 3 those of "19 Apr".
        match = _DAY_WITHOUT_YEAR.fullmatch(cell)
        month_and_day = f"{match[1] or match[4]} {match[2] or match[3]}" if match else ""
        this_year_and_next = [f"{month_and_day} {year}" for year in (today.year, today.year + 1)]
        dates = pd.to_datetime(this_year_and_next, format="%b %d %Y", errors="coerce")
        date = dates[dates >= today].min()
        if (
            pd.isna(date)
            or date.day_of_week > 4
            or date < max(self._completed_expiries.values(), default=date)
        ):
            raise column.error(
                row, f"has no year, and the year cannot be inferred from the quote date. {_WRITE_IN_FULL}"
            )
        return date

    def _time_columns(self, role: str, times: Times, position: int) -> dict[str, np.ndarray]:
        """Return the role's local times and, if known, their seconds east of UTC as the column `<role>_offset`.

        The user's time zone applies to every role but the expiry. Without it, a header may name UTC.
        """
        if self._zone is not None and role != "expiry":
            times = in_zone(times, self._zone)
        elif times.offsets is None and {"utc", "gmt"} & set(words(self._table.headers[position])[-1:]):
            times = Times(times.local, offsets=np.zeros(len(times.local), dtype=np.int64))
        columns = {role: times.local}
        if times.offsets is not None:
            columns[f"{role}_offset"] = times.offsets
        return columns

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _lacks_years(table: Table, position: int) -> bool:
    """Return whether a column's first cells are all a month and a day without a year, such as "Apr 19".

    If there are several expiries, and their numbers only stay or rise by one from each to the next, they are years
    and not days, as in "Apr-24".
    """
    cells = dict.fromkeys(cell for cell in table.first_cells(position) if cell.lower() not in MISSING)
    if not cells or not all(map(_DAY_WITHOUT_YEAR.fullmatch, cells)):
        return False
    numbers = [int(re.sub(r"\D", "", cell)) for cell in cells]
    return len(numbers) == 1 or not set(np.diff(numbers)) <= {0, 1}


def tenors_in_years(column: Column) -> np.ndarray:
    """Return tenors such as 3M or "2 weeks" in years. A blank cell gives 0, and any other text an InputError."""
    years = []
    for row, cell in enumerate(column.text().to_pylist()):
        match = TENOR.fullmatch(cell or "0d")
        if match is None:
            raise column.error(row, "is not a maturity. Write years, or a tenor such as 3M.")
        number, unit = match.groups()  # the unit is its first letter alone
        years.append(float(number.replace(",", ".")) * YEARS[unit.lower()])
    return np.array(years)


def check_required_roles(assignment: RoleAssignment, rows: pd.DataFrame) -> None:
    """Raise an InputError unless the parsed rows have columns for the expiry, the strike and the quotes."""
    if missing := missing_requirements(rows.columns):
        raise missing_roles_error(assignment, missing, possible=[])  # there are no guessed roles to offer


def _without_impossible(role: str, values: np.ndarray) -> np.ndarray:
    """Return a role's values with NaN for those that no market has, so that their quotes are dropped and counted.

    Huge values are impossible for any role, and tiny positive ones for the roles that later serve as divisors.
    """
    is_impossible = np.abs(values) > _LARGEST_NUMBER
    if role in ("strike", "spot", "forward", "discount", "maturity"):
        is_impossible |= (values > 0) & (values < 1 / _LARGEST_NUMBER)
    return np.where(is_impossible, np.nan, values)


def _is_in_percent(table: Table, position: int) -> bool:
    """Return whether a percent sign in the column's cells or header says that its numbers are percentages.

    A workbook's header does not count, since a cell that shows 4% there holds 0.04.
    """
    if "%" in "".join(table.first_cells(position)):
        return True
    return "%" in table.headers[position] and table.format != "workbook"


def _quote_dates_show_day_order(table: Table, positions: dict[str, int]) -> bool:
    """Return whether some quote date has a number from 13 to 31 in its first two fields, which can only be the day."""
    if "quote_date" not in positions:
        return False
    for cell in set(table.first_cells(positions["quote_date"])):
        leading_fields = re.findall(r"\d+", cell)[:2]
        if any(12 < int(field) <= 31 for field in leading_fields):
            return True
    return False
