"""Assign roles to an option table's columns by their headers.

A role says what a column holds, such as "strike" or "bid". "kind" is the option's type, and "contract" its code. A
side is "call" or "put", or "" for what both share. `assignment` is the record of which column has which role, and its
`given` holds the user's choices. A column is a `ColumnEvidence`, a summary of its first rows: `place` is its position,
`field` its header (less the side, but only after `_group_by_side`), and `kind` the type of its cells.

A column's `cells` are its text that is not blank, and `start` is its earliest value as a time. `assignment.candidates`
gives the user's column for a role, or else those whose headers propose it and whose values fit, the best first.
`assignment.assign` gives the role to the first of them and returns its position, or None. `OPTIONS` lists the roles,
and a role's `check` returns the reason why a column's values cannot have it, or None. `SIDES` maps the spellings of
call and put, in lower case, to the side. `folded` gives text in lower case and without punctuation.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import (
    OPTIONS,
    SIDES,
    STRIKE_ROLES,
    TENOR,
    has_call_put_labels,
    holds_months,
)
from roughstats.readers.roles.chains.affixes import AFFIXED_ROLES, affixed_candidates
from roughstats.readers.roles.chains.best_prices import with_best_prices
from roughstats.readers.table.cells import kind_of
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded, splits
from roughstats.readers.table.table import Table
from roughstats.readers.vendors.contract_codes import contract_terms

_QUOTE_ROLES = ("bid", "ask", "price", "bid_vol", "ask_vol", "mid_vol")
PER_SIDE_ROLES = (*_QUOTE_ROLES, "contract")  # calls and puts each have a column of their own for these
_COLUMNS_SEARCHED_FOR_CODES = 40
_NO_EXPIRY_WORDS = "trade|issued?|list(ed|ing)?|first|start|updated?"
_LARGEST_PRICE_OVER_STRIKE = 0.3  # a typical option costs less than this share of a typical strike
_LARGEST_MOVE_OF_LEVEL = 0.1  # the underlying's log changes by far less between two rows
_NO_DATE_WORDS = "ids?|no|num(ber)?|code|count|size|volume|interest|oi|price|px|level|index|value"
_LEAST_SERIAL_DATE = 30_000  # Excel's number for a day in 1982
_LONGEST_MATURITY = np.timedelta64(15 * 365, "D")
# The nearest expiry of a chain is seldom further than this from its quote date.
_LONGEST_FIRST_MATURITY = np.timedelta64(120, "D")
_OTHER_SIDE = {"call": "put", "put": "call"}


def holds_options(table: Table) -> bool:
    """Return whether a table clearly holds options, from a quick look at its headers and first rows.

    It does if a column holds contract codes, or if a whole header names a strike, a moneyness or a log moneyness. It
    also does if it is a grid: three or more headers are numbers, dates or tenors, and another names a maturity or an
    expiry.
    """
    assignment = RoleAssignment(table, "options")
    has_codes = any(map(_holds_contract_codes, assignment.columns[:_COLUMNS_SEARCHED_FOR_CODES]))
    roles: set[str] = set()
    for column in assignment.columns:
        # One letter could be a ticker. Exchanges that use one layout for all products leave a stock's strike blank.
        is_filled = len(column.known) > 0 if column.kind == "number" else bool(column.cells)
        if len(column.field) > 1 and is_filled:
            roles.update(assignment.proposed_roles(column))
    is_grid = len(grid_positions(table)) > 2 and roles & {"maturity", "expiry"}
    return bool(has_codes or is_grid or roles & set(STRIKE_ROLES))


def grid_positions(table: Table) -> list[int]:
    """Return the positions of the columns that are headed by a number, a date or a tenor, as those of a grid are."""
    return [
        position
        for position, header in enumerate(table.headers)
        if kind_of(header) in ("number", "date") or TENOR.fullmatch(header)
    ]


def roles_by_headers(assignment: RoleAssignment) -> dict[str, int]:
    """Assign the roles that the headers or the user settle, and return the position of each role's column.

    Where calls and puts stand side by side, a role is prefixed with its side, as in "call_bid".
    """
    in_grid = grid_positions(assignment.table)
    by_side = _group_by_side(
        assignment, [column for column in assignment.unassigned() if column.place not in in_grid]
    )
    roles: dict[str, int] = {}
    for role in OPTIONS:
        for side, columns in by_side.items():  # the shared columns come first
            # A side needs no column of its own if the user chose one for both, or if both can share one that was
            # found.
            is_settled_for_both = role in assignment.given or (role in roles and role not in PER_SIDE_ROLES)
            if side and is_settled_for_both:
                continue
            full_role = f"{side}_{role}" if side else role
            unassigned = [
                column for column in columns if column.place not in assignment.roles and column.cells
            ]
            if full_role in assignment.given:
                candidates = assignment.candidates(full_role, unassigned)
            elif role == "volume" and not _has_traded_prices(assignment, roles, side):
                continue
            else:
                named = assignment.candidates(role, unassigned)
                if role in ("spot", "forward") and role not in assignment.given:
                    named = _possible_levels(assignment, role, named, roles.get("strike"))
                candidates = named or _recognised_by_cells(assignment, role, unassigned, roles)
            position = assignment.assign(full_role, candidates)
            if position is not None:
                roles[full_role] = position
        if role == "price":
            roles = with_best_prices(assignment, roles)
    return roles


def _possible_levels(
    assignment: RoleAssignment, role: str, named: list[ColumnEvidence], strike_position: int | None
) -> list[ColumnEvidence]:
    """Return the columns `named` as the spot or the forward, without any that behave as an option's price does.

    Such a column is far below the strikes, and jumps from one row to the next.
    """
    if strike_position is None:
        return named
    typical_strike = assignment.columns[strike_position].typical
    possible = []
    for column in named:
        is_small = column.typical < _LARGEST_PRICE_OVER_STRIKE * typical_strike
        jumps = column.move > _LARGEST_MOVE_OF_LEVEL and len(set(column.cells)) > len(column.cells) / 2
        if is_small and jumps:
            assignment.admits(column, role, "it is far below the strikes, and changes from strike to strike")
        else:
            possible.append(column)
    return possible


def _has_traded_prices(assignment: RoleAssignment, roles: dict[str, int], side: str) -> bool:
    """Return whether this side's only prices are last, closing or settlement prices, which need a trade to be fresh."""
    position = roles.get(f"{side}_price" if side else "price")
    if position is None or any(role.endswith("ask") for role in roles):
        return False
    return bool(re.search("last|ltp|clos|se?ttl", folded(assignment.table.headers[position])))


def _recognised_by_cells(
    assignment: RoleAssignment, role: str, unassigned: list[ColumnEvidence], roles: dict[str, int]
) -> list[ColumnEvidence]:
    """Return the `unassigned` columns whose cells alone show that they have this role, whatever their headers.

    Contracts' codes, option types, expiries and quote dates can be recognised so. The spot, the rate and the dividend
    yield need part of the header too. `roles` has the positions of the roles assigned so far.
    """
    if role in AFFIXED_ROLES:
        found = affixed_candidates(assignment, role, unassigned, roles.get("strike"))
        for column in found:
            remedy = Remedy.passing("if that is wrong", assignment.with_columns(**{role: None}))
            assignment.notes.append(Finding("columns", f"{column.name!r} was read as the {role}.", remedy))
        return found
    if role == "contract":
        return list(filter(_holds_contract_codes, unassigned))
    if role == "kind":
        return [column for column in unassigned if column.kind == "text" and has_call_put_labels(column)]
    if role == "expiry":
        return _noted_if_numbers(assignment, role, _expiry_by_cells(assignment, unassigned))
    if role == "quote_date":
        return _noted_if_numbers(assignment, role, _quote_date_by_cells(assignment, unassigned, roles))
    return []


def _noted_if_numbers(
    assignment: RoleAssignment, role: str, dates: list[ColumnEvidence]
) -> list[ColumnEvidence]:
    """Return these candidates for a date, and add a note if the first holds plain numbers, which are weak evidence."""
    if dates and dates[0].kind == "number":
        fact = (
            f"The numbers in {dates[0].name!r} were read as dates, and used as the {role.replace('_', ' ')}."
        )
        assignment.notes.append(Finding("columns", fact))
    return dates


def _quote_date_by_cells(
    assignment: RoleAssignment, unassigned: list[ColumnEvidence], roles: dict[str, int]
) -> list[ColumnEvidence]:
    """Return the candidates for the quote date among the `unassigned` columns, when no header names it.

    It is the only column that holds a single day, before some expiry, or the latest of several time stamps of that
    day. Or it is the only one in which the same option comes back on different days, as in a history. The dates of
    listings or of last trades never do that.
    """
    dates = unnamed_dates(assignment, unassigned)
    dates = [
        column for column in dates if column.kind == "date" or _precedes_expiries(assignment, column, roles)
    ]
    of_history = [column for column in dates if _dates_a_history(assignment, column, roles)]
    if len(of_history) == 1:
        return of_history
    one_day = [column for column in dates if _days_of(column).nunique() == 1]
    if "expiry" in roles and len(one_day) == 1:
        expiries = assignment.table.first_times(roles["expiry"])
        return one_day if np.any(expiries > one_day[0].start) else []

    # Time stamps that all fall on one day, such as those of the exchange and of the vendor, agree on the date.
    stamps = [column for column in one_day if column.start != column.start.astype("datetime64[D]")]
    if len({column.start.astype("datetime64[D]") for column in stamps}) != 1:
        return []
    latest = max(stamps, key=lambda column: column.start)
    return [latest] if np.any(_first_expiries(assignment, roles) > latest.start) else []


def _first_expiries(assignment: RoleAssignment, roles: dict[str, int]) -> np.ndarray:
    """Return the expiries of the first rows, from their own column or from contract codes. There may be none."""
    if "expiry" in roles:
        return assignment.table.first_times(roles["expiry"])
    for column in filter(_holds_contract_codes, assignment.columns):
        terms = contract_terms(pd.Series(column.cells))
        if "expiry" in terms:
            return terms["expiry"].to_numpy()
    return np.empty(0, "datetime64[ns]")


def _precedes_expiries(assignment: RoleAssignment, column: ColumnEvidence, roles: dict[str, int]) -> bool:
    """Return whether the column's dates come shortly before the nearest expiry, which is unlikely by chance."""
    expiries = pd.Series(_first_expiries(assignment, roles))
    if len(expiries) != len(_days_of(column)):
        return False
    return bool(pd.Timedelta(0) <= (expiries - _days_of(column)).min() <= _LONGEST_FIRST_MATURITY)


def _dates_a_history(assignment: RoleAssignment, column: ColumnEvidence, roles: dict[str, int]) -> bool:
    """Return whether some option in the first rows has several days in this column of dates.

    An option is known by its contract's code, or else by the expiry, strike and type among the `roles` found so far.
    """
    positions = [each.place for each in assignment.columns if _holds_contract_codes(each)][:1]
    if not positions and {"expiry", "strike"} <= roles.keys():
        positions = [roles[role] for role in ("expiry", "strike", "kind") if role in roles]
    if not positions:
        return False
    options = [np.array(assignment.table.first_cells(position)) for position in positions]
    days_by_option = _days_of(column).groupby(options).nunique()
    is_named = days_by_option.index.get_level_values(0) != ""
    return bool((days_by_option[is_named] > 1).any())


def _days_of(column: ColumnEvidence) -> pd.Series:
    """Return the day of each of the first rows in a column of dates or times."""
    return pd.Series(column.table.first_times(column.place)).dt.normalize()


def _expiry_by_cells(assignment: RoleAssignment, unassigned: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the candidates for the expiry among the `unassigned` columns, when none has both its header and dates.

    The expiry is then the only column of varying dates, provided that they repeat and that other headers name strikes
    or times to expiry.
    """
    # Take text under an expiry's header unless it is tenors or months. Reading it will fail, and name a bad cell.
    named_texts = [
        column
        for column in unassigned
        if column.kind == "text" and "expiry" in assignment.proposed_roles(column)
    ]
    unreadable = [
        column for column in named_texts if OPTIONS["maturity"].check(column) and not holds_months(column)
    ]
    has_codes = any(map(_holds_contract_codes, assignment.columns[:_COLUMNS_SEARCHED_FOR_CODES]))

    # Beside a contract's month, a column that has one day for each month is its last trading day.
    for months in filter(_is_contract_month, unassigned):
        if last_days := [column for column in unassigned if _has_a_day_for_each(column, months)]:
            return last_days
    if has_codes:  # they state the expiry, so a column of other dates must not replace it
        return []
    if unreadable:
        return unreadable

    varying = [each for each in unnamed_dates(assignment, unassigned) if _could_be_expiries(assignment, each)]
    # An expiry is shared by many options, so at most half of the cells may be distinct.
    if len(varying) != 1 or len(set(varying[0].cells)) > len(varying[0].cells) / 2:
        return []
    names_maturities = any(
        assignment.proposed_roles(column).keys() & {"maturity", "days"} for column in unassigned
    )
    return varying if names_maturities or _names_strikes(assignment) else []


def _could_be_expiries(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether a column of dates has several, and shows no sign of holding trade dates or quote dates."""
    # A forward or an identifier may also have one value for each expiry, so numbers must be whole and beside strikes.
    if column.kind == "number" and not (column.is_whole and _names_strikes(assignment)):
        return False
    if _count_dates(column) < 2 or column.says(_NO_EXPIRY_WORDS):
        return False
    return not _dates_a_history(assignment, column, roles={})


def _is_contract_month(column: ColumnEvidence) -> bool:
    return column.says("month|maturity|expir.*|contract|delivery") and holds_months(column)


def _has_a_day_for_each(column: ColumnEvidence, months: ColumnEvidence) -> bool:
    """Return whether the column's header speaks of a last day, and it has one date for each of the `months`."""
    if column is months or not column.says("last|ltd|final|end") or np.isnat(column.start):
        return False
    pairs = set(
        zip(column.table.first_cells(column.place), column.table.first_cells(months.place), strict=True)
    )
    return len(pairs) == len({month for _, month in pairs}) == len({day for day, _ in pairs})


def unnamed_dates(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns of dates whose headers propose no role, and do not speak of a last trade.

    The dates may be written as numbers. Those columns are returned only if no column has dates in writing.
    """
    unnamed = [each for each in columns if not assignment.proposed_roles(each) and "last" not in each.words]
    written = [column for column in unnamed if column.kind == "date" and not holds_months(column)]
    return written or [column for column in unnamed if _holds_numeric_dates(assignment, column)]


def _holds_numeric_dates(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether a column of numbers could be dates, as Excel's serial numbers, 20240119 or Unix times.

    Many options share each date. An index level can look like a serial number too, but it lies among the strikes.
    """
    if column.kind != "number" or not column.typical > _LEAST_SERIAL_DATE or column.says(_NO_DATE_WORDS):
        return False
    if len(set(column.cells)) > len(column.cells) / 3:
        return False
    for strikes in assignment.columns:
        is_strike = strikes.kind == "number" and "strike" in assignment.proposed_roles(strikes)
        if (
            is_strike
            and len(strikes.known)
            and 0.8 * strikes.known.min() < column.typical < 1.25 * strikes.known.max()
        ):
            return False
    return bool(column.start < np.datetime64("today") + _LONGEST_MATURITY)  # false if they are not dates


def _holds_contract_codes(column: ColumnEvidence) -> bool:
    return column.kind == "text" and not OPTIONS["contract"].check(column)


def _count_dates(column: ColumnEvidence) -> int:
    """Return the number of distinct dates in the column's first rows."""
    return sum(kind_of(cell) == column.kind for cell in set(column.cells))


def _names_strikes(assignment: RoleAssignment) -> bool:
    """Return whether a header of more than one letter names the strike."""
    return any(
        "strike" in assignment.proposed_roles(column) and len(column.field) > 1
        for column in assignment.columns
    )


def _group_by_side(
    assignment: RoleAssignment, columns: list[ColumnEvidence]
) -> dict[str, list[ColumnEvidence]]:
    """Sort the columns into those of calls, those of puts, and those that both share (under "").

    A header may name its side, as C_BID does, and the side is then removed from the column's `field`. Where a quote's
    header occurs twice, its side is that of the last heading, such as "Calls", before or above it.
    """
    by_side: dict[str, list[ColumnEvidence]] = {"": [], "call": [], "put": []}
    quote_headers = [
        folded(column.field)
        for column in columns
        if set(assignment.proposed_roles(column)) & set(_QUOTE_ROLES)
    ]
    section = ""  # the side of the last heading so far
    for column in columns:
        header = folded(column.field)
        section = _side_in_heading(assignment.table, column.place) or section
        side_and_rest = _split_off_side(column.field)
        is_repeated_quote = (
            set(assignment.proposed_roles(column)) & set(PER_SIDE_ROLES) and quote_headers.count(header) > 1
        )

        # The length excludes short spellings, such as C and PE.
        if len(header) > 2 and header in SIDES and not has_call_put_labels(column):
            # A column that is itself headed "Calls" or "Puts" holds that side's prices or codes.
            field = "price" if column.kind == "number" else "contract"
            by_side[section].append(replace(column, field=field))
        elif side_and_rest and not assignment.proposed_roles(column):
            side, rest = side_and_rest
            by_side[side].append(replace(column, field=rest))
        elif is_repeated_quote:
            # Without a heading, calls come first. A header that this side already has belongs to the other.
            side = section or "call"
            if any(folded(other.field) == header for other in by_side[side]):
                side = _OTHER_SIDE[side]
            by_side[side].append(column)
        else:
            by_side[""].append(column)
    return by_side


def _side_in_heading(table: Table, position: int) -> str | None:
    """Return the side that the cell above this column's header, or else the header, names in full; or None."""
    for row in [*table.above[-1:], table.headers]:
        text = folded(row[position]) if position < len(row) else ""
        if len(text) > 2 and text in SIDES:
            return SIDES[text]
    return None


def _split_off_side(header: str) -> tuple[str, str] | None:
    """Return the side that a header such as C_BID, [P_ASK] or cBid names, and the rest of the header; or None."""
    # Turn cBid into c_Bid. `splits` then gives each way to cut off a prefix or a suffix.
    separated = re.sub("^([cp])(?=[A-Z][a-z])", r"\1_", header.strip("[] "))
    for affix, rest in splits(separated):
        if folded(affix) in SIDES:
            return SIDES[folded(affix)], rest
    return None
