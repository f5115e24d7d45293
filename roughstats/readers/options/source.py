"""Open an option file, and yield its quotes in pieces, so that a long file need not fit in memory.

Each piece is a DataFrame with one quote a row, and a column for each role that the file has, such as `expiry`,
`strike`, `kind` (call or put) and `quote_date`. `assignment` is the record of which of the table's columns has which
role, and `settings` are the user's options.

The assignment's `given` holds the roles that the user chose, and its `with_columns` gives the `columns=` that would
assign further ones, for use in advice. A `ChainPlan` has the position of each role's column in `roles`. It `is_grid`
if strikes or maturities run across the header.

A note is a string for the user, and a `Finding` is one that also has a kind and advice. A `Remedy` is a sentence of
advice in a note or an error. A dict in it names an option to pass, and `...` leaves the value to the user.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.opening import KeptFile, TableOptions
from roughstats.readers.options import quote_time, timing
from roughstats.readers.options.grids import grid_rows, refuse_named_deltas
from roughstats.readers.options.headings import first_heading
from roughstats.readers.options.markets import market_of
from roughstats.readers.options.rows import RowReader, check_required_roles
from roughstats.readers.options.stated import ChainSettings
from roughstats.readers.roles.assignment import Columns, RoleAssignment
from roughstats.readers.roles.chains.plan import ChainPlan, plan_chain
from roughstats.readers.table.dates import AmbiguousDates
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.sheets import after_joining, other_sheets, side_of
from roughstats.readers.table.table import Piece, joined
from roughstats.readers.vendors.known import vendor_of
from roughstats.readers.zones import checked_zone

_MOST_JOINED_SHEETS = 40
_MOST_HELD_ROWS = 500_000  # more than any one chain has
# Labels that say what a moneyness is measured against, such as K/S and "forward moneyness".
_MONEYNESS_LABELS = {
    "spot": r"(?i)k\s*/\s*s\b|spot.?moneyness|(of|/)\s*spot",
    "forward": r"(?i)k\s*/\s*f\b|(forward|fwd).?moneyness",
}


class ChainMetadata(NamedTuple):
    """What holds for all the rows of an option file.

    Attributes
    ----------
    file : str
        The file's name.
    notes : list of str
        What was assumed in reading it.
    quoted_at : Timestamp or None
        The time stamp that the file has outside its rows, if any.
    time_of_day : Timedelta or None
        The hour at which the vendor takes its daily quotes, if it has one.
    moneyness : str or None
        "spot" or "forward", if a label says what moneyness is measured against.
    days_option : dict or None
        The keyword `columns=` that would read the maturity column as days. None if there is no such column.
    symbol_column : str or None
        The name of a column without a role in which the user's symbol was found.
    zone : tzinfo or None
        The user's `source_timezone`.
    rival_date : RivalDate or None
        A second column that could be the quote date, and disagrees.
    columns : dict
        The option `columns` with which the file was read.
    date_columns : list of Remedy
        If the rows have no quote date, advice for each unused column that could hold it.
    """

    file: str
    notes: list[str]
    quoted_at: pd.Timestamp | None
    time_of_day: pd.Timedelta | None
    moneyness: str | None
    days_option: dict[str, object] | None
    symbol_column: str | None
    zone: tzinfo | None
    rival_date: quote_time.RivalDate | None
    columns: Columns
    date_columns: list[Remedy]


def plan_option_table(assignment: RoleAssignment, settings: ChainSettings) -> ChainPlan:
    """Return the plan for reading an option table, given the roles that the user's options supply without a column.

    A sheet named Calls or Puts supplies the type too, and a heading the expiry. Raise an InputError for a grid by
    delta, or if a role is missing.
    """
    refuse_named_deltas(assignment)
    values = {
        "expiry": settings.expiry or first_heading(assignment.table),
        "kind": settings.option_type or side_of(assignment.table.sheet),
        "rate": settings.rate,
        "forward": settings.forward,
    }
    # Only the roles are passed on. Their values are filled in when the rows are read.
    supplied = [role for role, value in values.items() if value is not None]
    return plan_chain(assignment, supplied, level=settings.spot or settings.forward)


class ChainFile:
    """An open option file whose columns have been given their roles. Read `pieces` to the end, then call `metadata`.

    `opening` has the user's options for the table itself, such as its sheet and decimal mark. `user_day` is the user's
    quote date, which expiries without a year need. If the sheet is named for calls or for puts, and the user chose no
    sheet, the other side's sheet is read as well. So are the sheets of other expiries, if each has its own heading.
    `name` is the file's name, for messages.
    """

    def __init__(
        self,
        path: FilePath,
        opening: TableOptions,
        source_timezone: str | None,
        settings: ChainSettings,
        user_day: pd.Timestamp | None = None,
    ) -> None:
        # Open the file and plan its reading. If the largest sheet holds no options, others are tried.
        self._assignment, self._plan = opening.planned(
            path, "options", lambda assignment: plan_option_table(assignment, settings)
        )
        self._table = self._assignment.table
        self.name = self._table.file
        self._settings = settings
        self._vendor = vendor_of(self._table)  # rules for a known vendor's layout, all None for any other
        self._zone = checked_zone("source_timezone", source_timezone)
        self._reader = RowReader(self._assignment, self._plan, self._zone, user_day)
        self._opening_notes = list(self._plan.notes)
        if self._vendor.note:
            self._opening_notes.append(self._vendor.note)

        # These are learnt as the pieces are read.
        self._reading_notes: list[str] = []
        self._columns_with_symbol: set[str] = set()
        self.market = market_of(pd.DataFrame())  # without rows, this is the unknown market

        # A sheet of calls or of puts gives its rows their type, and may have a twin for the other type.
        sheet = self._table.sheet
        self._sheet_type = ""
        related_sheets = []
        self.heading = first_heading(self._table)  # a workbook with headings may have a sheet for each expiry
        if type_and_twin := side_of(sheet):  # "SPX calls" gives ("call", "SPX puts")
            self._sheet_type, twin_sheet = type_and_twin
            related_sheets = [twin_sheet]
        elif self.heading:
            related_sheets = other_sheets(self._table.notes)[:_MOST_JOINED_SHEETS]

        self._joined: dict[str, ChainFile] = {}
        # The other sheets are opened from a copy, so that a `KeptFile` goes on showing this sheet's roles.
        path = path.sample(path.most_rows) if isinstance(path, KeptFile) else path
        for name in related_sheets if opening.sheet is None else ():
            with contextlib.suppress(InputError):  # the note on the sheets that were not read then stands
                other = ChainFile(path, opening._replace(sheet=name), source_timezone, settings, user_day)
                if self._sheet_type or self._has_another_expiry(other):
                    self._joined[name] = other
        if self._joined and self._sheet_type:
            other_type = "puts" if self._sheet_type == "call" else "calls"
            self._opening_notes.append(f"Joined the sheet {sheet!r} with the sheet of the {other_type}.")
        elif self._joined:
            self._opening_notes.append(
                f"Joined {len(self._joined) + 1} sheets, each with a different expiry."
            )

    def _has_another_expiry(self, other: "ChainFile") -> bool:
        """Return whether another sheet is laid out as this one, was saved on the same day, and has a new expiry."""
        if self.heading is None or other.heading is None or other._table.headers != self._table.headers:
            return False
        taken = [self.heading, *(sheet.heading for sheet in self._joined.values())]
        return other.heading.saved == self.heading.saved and other.heading not in taken

    def pieces(self) -> Iterator[pd.DataFrame]:
        """Yield the file's quotes in pieces, followed by those of any sheets that are joined to it.

        A column of dates may date whole snapshots, or only each option's last update. So pieces are held back until
        some option is quoted on two days, which proves the former, or until there are too many rows for one chain. If
        neither happens, the file may be one snapshot. There is no wait if the user chose the column of quote dates, or
        if the rows lack a quote date, an expiry or a strike.
        """
        sheets = (self, *self._joined.values())
        remaining: Iterator[pd.DataFrame] = itertools.chain.from_iterable(
            sheet._own_pieces() for sheet in sheets
        )
        # A chain uses one kind of price throughout. So if a sheet has no bids and asks, all use their single prices.
        roles = [sheet._plan.bare_roles for sheet in sheets]
        if all("price" in each for each in roles) and len({"ask" in each for each in roles}) > 1:
            remaining = (rows.drop(columns=["bid", "ask"], errors="ignore") for rows in remaining)
        held: list[pd.DataFrame] = []
        for rows in remaining:
            held.append(rows)
            if "quote_date" in self._assignment.given or not {"quote_date", "expiry", "strike"} <= set(rows):
                break
            # Test only after 1, 2, 4, 8, ... pieces, since each test goes through all that are held.
            is_power_of_two = len(held).bit_count() == 1
            if is_power_of_two and (sum(map(len, held)) > _MOST_HELD_ROWS or _is_history(held)):
                break
        else:  # the whole file was held
            if held and not _is_history(held):
                held = [self._as_one_snapshot(pd.concat(held, ignore_index=True))]
        yield from itertools.chain(held, remaining)  # `remaining` resumes where the loop left it

    def _as_one_snapshot(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the whole file's rows as one snapshot if their dates are each option's own, and otherwise unchanged.

        It is called only if no option is quoted on two days. If the header of the column of dates speaks of quotes or
        timestamps, its latest date becomes that of every row. If not, the column is taken for the dates of the last
        trades. A note says which.
        """
        position = self._plan.roles.get("quote_date")
        # The test is that at least half the expiries have several dates, and that the strikes look like an exchange's.
        if position is None or not timing.dates_each_option_once(rows):
            return rows
        column = self._assignment.columns[position]
        fact = f"Each option has one date in {column.name!r}, so the file is one snapshot"
        if column.words & {"bid", "ask", "quote", "timestamp", "ts"}:
            fact += ". The latest date was used as the quote date."
            rows = rows.assign(quote_date=rows["quote_date"].max())
        else:
            fact += ". Those dates were read as the dates of the last trades."
            rows = rows.assign(last_trade=rows["quote_date"]).drop(columns="quote_date")
        remedy = Remedy.passing("if they are quote dates", self._assignment.with_columns(quote_date=column))
        self._reading_notes.append(Finding("quote dates", fact, remedy))
        return rows

    def _own_pieces(self) -> Iterator[pd.DataFrame]:
        """Yield the quotes of this sheet alone. A grid comes as one piece.

        While the dates leave the order of day and month open, pieces wait and are joined with the next. If the file
        ends first, AmbiguousDates is raised. A `Piece` is a run of the table's rows that is not parsed yet.
        """
        settings = self._settings
        if self._plan.is_grid:
            # With a spot or a forward from the user, a grid's bare numbers are strikes, unless the user spoke of
            # moneyness.
            has_user_level = bool(settings.spot or settings.forward) and settings.moneyness is None
            rows, notes = grid_rows(self._assignment, self._reader, self._plan.roles, has_user_level)
            self._reading_notes += notes
            yield self._completed(rows)
            return
        waiting: list[Piece] = []
        for piece in self._table.pieces([*self._reader.positions, *self._reader.spares.values()]):
            waiting.append(piece)
            try:
                rows = self._reader.quotes(joined(waiting))
            except AmbiguousDates:
                continue
            waiting = []
            yield self._completed(rows)
        if waiting:
            self._reader.quotes(joined(waiting))  # the order was never settled, so this raises AmbiguousDates

    def metadata(self, *, rows_are_dated: bool, user_day: pd.Timestamp | None = None) -> ChainMetadata:
        """Return what holds for all the file's rows. Call it once the pieces have been read.

        The quote time is looked for outside the rows only if they have no dates of their own. `user_day` is the user's
        quote date, if any.
        """
        quoted_at = None
        time_notes: list[str] = []
        if not rows_are_dated:
            quoted_at, time_notes = self._time_outside_rows(user_day)

        notes = [
            *self._assignment.all_notes(),
            *self._opening_notes,
            *self._reader.notes,
            *self._reading_notes,
        ]
        notes += time_notes
        for name, sheet in self._joined.items():
            # Add its notes without repeats, and stop listing it among the sheets that were not read.
            # `rows_are_dated=True` only skips the search for a quote time in its title.
            its_notes = sheet.metadata(rows_are_dated=True).notes
            notes = after_joining(list(dict.fromkeys([*notes, *its_notes])), name)

        days_option = None
        if "maturity" in self._plan.roles:
            days_option = self._assignment.with_columns(
                days=self._assignment.columns[self._plan.roles["maturity"]]
            )
        # If the user's symbol occurs only in columns without a role, the first of those by name holds the symbols.
        symbol_column = None
        if not self._columns_with_symbol & {"symbol", "root"}:
            symbol_column = min(self._columns_with_symbol, default=None)
        return ChainMetadata(
            file=self.name,
            notes=notes,
            quoted_at=quoted_at,
            time_of_day=self._vendor.clock,
            moneyness=self._moneyness_base(),
            days_option=days_option,
            symbol_column=symbol_column,
            zone=self._zone,
            rival_date=quote_time.rival_date(self._assignment, self._plan.roles.get("quote_date")),
            columns=self._assignment.asked,
            date_columns=[] if rows_are_dated else quote_time.advice_on_date_columns(self._assignment),
        )

    def _moneyness_base(self) -> str | None:
        """Return "spot" or "forward" if a label says what moneyness is measured against, and else None.

        The label is the header of the moneyness column or, if there is none, the table's title and top left corner.
        """
        table = self._table
        labels = [
            table.headers[position] for role, position in self._plan.roles.items() if "moneyness" in role
        ]
        if not labels:
            labels = [*itertools.chain.from_iterable(table.above), *table.headers[:1]]
        for base, pattern in _MONEYNESS_LABELS.items():
            if re.search(pattern, " ".join(labels)):
                return base
        return None

    def _time_outside_rows(self, user_day: pd.Timestamp | None) -> tuple[pd.Timestamp | None, list[str]]:
        """Return the quote time that the file's title or JSON document gives (or None), and notes on it.

        If the user gave a date (`user_day`), the file's time counts only if it or the last close before it is on that
        day, and one that cannot be read is ignored.
        """
        notes: list[str] = []
        try:
            stamp = quote_time.time_in_title(self._table, self.market)
            if stamp is None:
                stamp, notes = quote_time.time_in_document(self._table, self.market, self._zone)
        except InputError:
            if user_day is None:
                raise
            return None, []
        if stamp is None or user_day is None:
            return stamp, notes
        quoted_at, _ = quote_time.last_quoted(stamp, self.market, pd.DataFrame())
        return (stamp, notes) if quoted_at.normalize() == user_day else (None, [])

    def _completed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return freshly parsed rows after applying the vendor's rules, the user's options and the market's clock.

        Raise an InputError if they lack an expiry, a strike or quotes. This also records, for `metadata`, the market
        and the columns in which the user's symbol occurs.
        """
        if self._vendor.adjusted:  # a function that corrects or completes this vendor's rows
            rows = self._vendor.adjusted(rows, self._table)

        # Record each clue to the market in a column, from which `market_of` chooses. It prefers the user's `market`,
        # and takes `market_by_clock`, a guess from the UTC offset in the title, only as a last resort.
        if self._vendor.market:
            rows["likely_market"] = self._vendor.market
        elif title_market := quote_time.market_of_title(self._table):
            rows["market_by_clock"] = title_market
        if self._settings.market:
            rows["market"] = self._settings.market

        rows = self._with_user_type_and_expiry(rows)
        check_required_roles(self._assignment, rows)
        self._columns_with_symbol |= self._columns_holding_user_symbol(rows)
        if self._sheet_type and "kind" not in rows:
            rows["kind"] = self._sheet_type
        # Convert times to the market's zone, and let a column of days to expiry supply a missing quote date or
        # maturity.
        rows = timing.with_days_resolved(timing.on_the_markets_clock(rows))
        self.market = market_of(rows)
        return rows

    def _columns_holding_user_symbol(self, rows: pd.DataFrame) -> set[str]:
        """Return the names of the columns in which the user's symbol occurs, ignoring case and punctuation."""
        if self._settings.symbol is None:
            return set()
        symbol = folded(str(self._settings.symbol))
        searched = {"symbol", "root", *self._reader.spares} & set(rows)
        return {name for name in searched if symbol in map(folded, rows[name].dropna().unique())}

    def _with_user_type_and_expiry(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Apply the user's `option_type` and `expiry`: select rows by them, or fill them in if the rows have none.

        Types that were only guessed from labels such as 0 and 1 (marked by `unsure_kind`) are not used to drop rows.
        If there is only one such label, the user's type replaces the guess.
        """
        option_type = self._settings.option_type
        if option_type:
            if "kind" in rows and "unsure_kind" not in rows:
                rows = rows[rows["kind"] == option_type].copy()
            elif "kind" not in rows or rows["kind"].nunique() == 1:
                rows = rows.drop(columns="unsure_kind", errors="ignore").assign(kind=option_type)
        expiry = self._settings.expiry
        if expiry is not None:
            if "expiry" in rows:
                rows = rows[rows["expiry"].dt.date == expiry.date()].copy()
            else:
                rows["expiry"] = expiry.tz_localize(None)
        return rows


def _is_history(pieces: list[pd.DataFrame]) -> bool:
    """Return whether some option in these pieces is quoted on two different days."""
    rows = pd.concat(pieces, ignore_index=True)
    option_roles = timing.identifying_roles(rows)
    if "symbol" in rows:
        option_roles.append("symbol")
    option_days = (
        rows[option_roles].assign(day=rows["quote_date"].dt.normalize()).dropna(subset=["day", "strike"])
    )
    return option_days["day"].nunique() > 1 and bool(
        option_days.drop_duplicates().duplicated(option_roles).any()
    )
