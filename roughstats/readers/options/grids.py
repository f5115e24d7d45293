"""Read a grid of quotes, with maturities down and strikes or moneyness across, or the other way round.

A role says what a column holds. "expiry" (a date), "maturity" (years or a tenor) and "days" are the expiry roles, and
"strike", "moneyness" and "log_moneyness" are the strike roles. `assignment` is the record of which column has which
role. `row_roles` has the position of each column that labels the grid's rows, or that applies to a whole row, such as
a forward. `has_user_level` says that the user gave a spot or a forward, so that bare numbers are strikes and not
moneyness.

A `Table` has its `headers`, the rows `above` them, and methods such as `first_cells` that look only at its first rows.
The assignment's columns are summaries of those rows: `place` is a column's position, `cells` its text that is not
blank, and `kind` the type of its cells, such as "date" or "number". A `Column` holds raw cells to be parsed, and a
`Piece` is a dict of them by position. `folded` gives text in lower case, without spaces or punctuation.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats._arguments import checks
from roughstats._results.findings import guess
from roughstats.errors import InputError
from roughstats.readers.options.rows import RowReader, check_required_roles, tenors_in_years
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import EXPIRY_ROLES, STRIKE_ROLES
from roughstats.readers.roles.chains.by_name import PER_SIDE_ROLES, grid_positions
from roughstats.readers.roles.chains.sample import Roles
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.table import Piece, Table

_MOST_DAILY_EXPIRIES = 15  # more dates than this, on consecutive trading days, are a history
_LONGEST_TRADING_GAP = 4  # in days, over a long weekend
_AT_THE_MONEY = re.compile("(atm[fs]?|atthemoney)(forward|fwd)?(vol|iv)?")
# Labels such as 25DP, 10 delta and RR 25D.
_DELTA = re.compile(
    r"(?i)[-+]?[\d.]+\s*(d|delta|\u0394)?[ _-]*(p|c|put|call|rr|bf|fly)|[-+]?[\d.]+\s*(delta|\u0394)"
    r"|(rr|bf|fly|put|call)[ _-]*[\d.]+\s*(d|delta|\u0394)?"
)
# Ratios of the highest cell to the lowest that show prices and not volatilities.
_PRICE_RATIO_OVER_MATURITIES = 2.5
_PRICE_RATIO_OVER_STRIKES = 8


def grid_rows(
    assignment: RoleAssignment, reader: RowReader, named_roles: Roles, has_user_level: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a grid as a table with a row for each cell, and notes on how it was read.

    `named_roles` are the roles that headers gave to the columns beside the grid, and `reader` parses those columns. The
    cells become the column `mid_vol` or, if they look like prices, `price` and `kind` (call or put). The grid's own
    columns are those headed by a number, a date or a tenor. The roles of the others are recorded in `assignment`.
    Raise an InputError if the result lacks an expiry role or a strike role.
    """
    table = assignment.table

    # Sort the columns: the grid itself, those that label its rows, and the rest, of which one may be headed ATM.
    in_grid = grid_positions(table)
    row_roles = _find_row_roles(assignment, named_roles, in_grid, has_user_level)
    used = {*in_grid, *row_roles.values()}
    others = [column for column in assignment.unassigned() if column.cells and column.place not in used]
    atm_column = [column.place for column in others if _AT_THE_MONEY.fullmatch(folded(column.name))][:1]

    # Read the labels down the side, and those across the header.
    cells = table.read([*row_roles.values(), *in_grid, *atm_column])  # every row of these columns
    row_values = reader.parse_columns(_with_numeric_strike_labels(table, cells, row_roles), row_roles)
    header_role, header_values = _read_header(table, reader, in_grid, row_roles, has_user_level)
    # `atm_column` lists at most one position. It joins a grid of moneyness that has no column at the money yet.
    if atm_column and header_role in ("moneyness", "log_moneyness"):
        atm_value = _at_the_money_value(header_role, header_values)
        if atm_value not in header_values:
            in_grid = [*in_grid, *atm_column]
            header_values = np.append(header_values, atm_value)
    assignment.roles |= {position: role for role, position in row_roles.items()}

    # Stack the grid's columns.
    parts = []
    for position, value in zip(in_grid, header_values, strict=True):
        quotes = table.numbers(cells[position], position)
        parts.append(row_values.assign(**{header_role: value}, mid_vol=quotes))
    rows = pd.concat(parts, ignore_index=True)
    check_required_roles(assignment, rows)

    content = "implied volatilities"
    if option_type := _option_type_if_prices(rows, table.file):
        content = f"{option_type}s' prices"
        rows = rows.rename(columns={"mid_vol": "price"}).assign(kind=option_type)
    notes = []
    if left_out := [column.name for column in others if column.place not in in_grid]:
        notes.append(
            "These columns were left out of the grid, because their headers are not strikes, moneyness or "
            f"maturities: {checks.listing(left_out)}."
        )
    notes.append(guess(f"The table is a grid of {content}, with {header_role.replace('_', '-')} across."))
    return rows, notes


def _find_row_roles(
    assignment: RoleAssignment, named_roles: Roles, in_grid: list[int], has_user_level: bool
) -> dict[str, int]:
    """Return the `named_roles`, completed with the column that labels the grid's rows if no header names it.

    `in_grid` has the positions of the grid's own columns. A "quote_date" that varies from row to row becomes the
    "expiry", if there is none. Raise an InputError if the rows are the days of a history.
    """
    table = assignment.table
    roles = dict(named_roles)

    # A header such as Date proposes the quote date, but one day's grid has only one of those.
    if (
        "quote_date" in roles
        and "expiry" not in roles
        and len(set(table.first_cells(roles["quote_date"]))) > 1
    ):
        _refuse_history(table, roles["quote_date"])
        roles["expiry"] = roles.pop("quote_date")
    if roles.keys() & {*STRIKE_ROLES, *EXPIRY_ROLES}:
        return roles

    # Otherwise the first unused column labels the rows. Numbers across the header are taken for strikes or moneyness,
    # so the rows are then expiries. Dates or tenors across the header make the rows strikes or moneyness.
    labels = next(
        (column for column in assignment.unassigned() if column.cells and column.place not in in_grid), None
    )
    if labels is None:
        return roles
    if labels.kind == "date":
        _refuse_history(table, labels.place)
    if kind_of(table.headers[in_grid[0]]) == "number":
        role = "expiry" if labels.kind == "date" else "maturity"
    else:
        role = "strike" if has_user_level else "moneyness"
    roles[role] = labels.place
    return roles


def _with_numeric_strike_labels(table: Table, cells: Piece, row_roles: Roles) -> Piece:
    """Return the `cells` (columns by position), with any label ATM in a column of moneyness replaced by its number.

    Raise an InputError if the labels in a column of strikes or moneyness are really deltas.
    """
    cells = dict(cells)
    for role in STRIKE_ROLES:
        if role not in row_roles:
            continue
        position = row_roles[role]
        values = table.first_numbers(position)
        values = values[np.isfinite(values)]
        _refuse_numeric_deltas(table, values)
        if role != "strike":
            cells[position] = _replace_atm_labels(cells[position], _at_the_money_value(role, values))
    return cells


def _read_header(
    table: Table, reader: RowReader, in_grid: list[int], row_roles: Roles, has_user_level: bool
) -> tuple[str, np.ndarray]:
    """Return the role of the labels across the grid's header, and their values. Maturities are in years.

    `in_grid` has the positions of the grid's columns. A "moneyness" is returned as written, which may be in percent.
    Raise an InputError if the labels are deltas.
    """
    headers = [table.headers[position] for position in in_grid]
    # Wrap the headers as a column, so that the table's parsers can read them. Errors then cite line 1.
    labels = Column(table.file, "the header", pa.array(headers), np.ones(len(in_grid), dtype=np.int64))
    rows_are_strikes = bool(row_roles.keys() & set(STRIKE_ROLES))
    rows_are_expiries = bool(row_roles.keys() & set(EXPIRY_ROLES)) and not rows_are_strikes

    # Dates and tenors say when the options expire.
    label_kind = kind_of(headers[0])
    if label_kind == "date":
        return "expiry", table.date_reader(in_grid[0]).read(labels).local  # as written, in no time zone
    if label_kind != "number":
        years = tenors_in_years(labels)
        # If the rows are already the expiries, a label such as 25D is a delta and not a number of days.
        if rows_are_expiries and all(header[-1] in "dD" for header in headers):
            raise _delta_grid_error(table.file, headers)
        return "maturity", years

    # Numbers are maturities if the rows are strikes, and otherwise strikes or moneyness.
    values = table.header_numbers(labels)
    if rows_are_strikes:
        return "maturity", reader.in_years(values, title=_titles(table))  # a title may name the unit
    _refuse_numeric_deltas(table, values)
    in_percent = "%" in headers[0]
    if values.min() < 0:
        return "log_moneyness", values / 100 if in_percent else values
    centre_on_one = 0.5 < np.median(values) < 1.5 or 50 < np.median(values) < 150  # as a ratio or in percent
    has_spot_or_forward = has_user_level or bool(row_roles.keys() & {"forward", "spot"})
    if in_percent or (centre_on_one and not has_spot_or_forward):
        return "moneyness", values
    return "strike", values


def _refuse_history(table: Table, position: int) -> None:
    """Raise an InputError if the dates in this column are consecutive trading days, and so not expiries.

    They are if the first rows have over 15 distinct dates, and nine in ten of the gaps between them are no longer
    than a long weekend. Beyond the first month or two, expiries lie a week or more apart.
    """
    days = np.unique(table.first_times(position).astype("datetime64[D]"))
    if len(days) <= _MOST_DAILY_EXPIRIES:
        return
    if np.nanquantile(np.diff(days).astype(float), 0.9) <= _LONGEST_TRADING_GAP:
        raise InputError(
            f"{table.file} has a row for each trading day, so it is a history, and not a grid of one day's "
            "options. Save "
            "a row for each option, with its date, expiry, strike, type and price."
        )


def _titles(table: Table) -> str:
    """Return the text that may describe the grid's axes: the row above the header, and the top left corner."""
    row_above = table.above[-1] if table.above else []
    return " ".join(filter(None, [*row_above, table.headers[0]]))


def _at_the_money_value(role: str, values: np.ndarray) -> float:
    """Return the moneyness at the money on the scale of these `values`: 0 for logs, 100 for percent, or else 1.

    Under any `role`, the values are taken for logs if one is negative or if there are none.
    """
    if role == "log_moneyness" or not len(values) or values.min() < 0:
        return 0.0
    return 100.0 if np.median(values) > 10 else 1.0


def _replace_atm_labels(column: Column, atm_value: float) -> Column:
    """Return the column with each label such as ATM replaced by this number."""
    cells = column.labels()
    is_atm = [bool(_AT_THE_MONEY.fullmatch(folded(cell))) for cell in cells]
    if not any(is_atm):
        return column
    return replace(column, cells=pa.array(np.where(is_atm, f"{atm_value:g}", cells), pa.string()))


def refuse_named_deltas(assignment: RoleAssignment) -> None:
    """Raise an InputError if a row of the header, or the first column, has several labels such as 25DP or 25D RR.

    Those labels are deltas: a 25-delta put, and a 25-delta risk reversal. A table that also has columns of strikes, or
    of contracts' codes or quotes (`PER_SIDE_ROLES`), is not a grid by delta, and passes.
    """
    table = assignment.table
    for labels in (table.headers, table.first_cells(0), *table.above):
        deltas = [label for label in labels if _DELTA.fullmatch(label)]
        if len(deltas) < 2:
            continue
        roles = set(assignment.given)  # those that the user chose, and then those that headers suggest
        for column in assignment.columns:
            roles.update(assignment.proposed_roles(column))
        # Under a row of deltas, names such as Mid only complete the header.
        signs_of_a_chain = {"strike", "contract"} if labels in table.above else {"strike", *PER_SIDE_ROLES}
        if not roles & signs_of_a_chain:
            raise _delta_grid_error(table.file, deltas)


def _refuse_numeric_deltas(table: Table, labels: np.ndarray) -> None:
    """Raise an InputError if the numbers that label a grid's strike axis are deltas, by its titles or by their values.

    They are not if the titles speak of strikes or moneyness, if there are fewer than two, or if one exceeds 100, as
    no delta does even in percent.
    """
    titles = _titles(table).lower()
    if len(labels) < 2 or np.abs(labels).max() > 100 or re.search("strike|moneyness", titles):
        return
    error = _delta_grid_error(table.file, [f"{label:g}" for label in labels])
    if "delta" in titles:
        raise error
    if _look_like_deltas(labels):
        raise InputError(f"{error} If the labels are strikes, write Tenor/Strike in the top left cell.")


def _look_like_deltas(labels: np.ndarray) -> bool:
    """Return whether these numbers, in decimals or percent, follow a usual pattern of deltas.

    Deltas are multiples of 5%. Signed ones skip zero and turn back, as in -10, -25, 50, 25, 10. Unsigned ones reach the
    wings (25 or less) and mirror each other about 50, or are just 10, 25 and 50.
    """
    scale = 100 if np.abs(labels).max() <= 1 else 1
    # Rounding removes floating-point error, so that the tests below can be exact.
    percents = np.round(labels * scale, 6)
    if np.any(percents % 5):
        return False
    if percents.min() < 0:
        steps = np.diff(percents)
        return bool(0 not in percents and steps.min() < 0 < steps.max())
    is_symmetric = set(percents) == set(100 - percents)
    return bool(0 < percents.min() <= 25 and (is_symmetric or set(percents) == {10, 25, 50}))


def _delta_grid_error(file: str, labels: list[str]) -> InputError:
    """Return the error for a grid by delta, which cannot be read."""
    return InputError(
        f"{file} is a grid by delta ({checks.listing(labels)}). Its strikes depend on conventions that the "
        "file does not state. Convert the deltas to strikes, and save a row for each option, with "
        "maturity, moneyness (K/F) and implied_vol."
    )


def _option_type_if_prices(rows: pd.DataFrame, file: str) -> str | None:
    """Return "call" or "put" if a grid's cells are prices of that type, or None if they are implied volatilities.

    `rows` has a row for each cell, whose value is in `mid_vol`. Prices nearly always rise with maturity, and by a large
    factor, or they fall steeply towards zero along the strikes. No smile does either. Raise an InputError for prices
    of both types.
    """
    expiry_role = next(role for role in rows if role in EXPIRY_ROLES)
    strike_role = next(role for role in rows if role in STRIKE_ROLES)
    # The logs of the cells, with maturities down and strikes across.
    grid = np.log(rows[rows["mid_vol"] > 0].groupby([expiry_role, strike_role])["mid_vol"].median()).unstack()

    maturity_steps = grid.diff().stack().dropna()
    rises_with_maturity = len(maturity_steps) > 0 and (maturity_steps > 0).mean() > 0.9
    # The growth with maturity must be large at some strike, and the range across strikes for a typical expiry.
    grows_much = rises_with_maturity and (grid.max() - grid.min()).max() > np.log(
        _PRICE_RATIO_OVER_MATURITIES
    )
    is_steep = (grid.max(axis=1) - grid.min(axis=1)).median() > np.log(_PRICE_RATIO_OVER_STRIKES)
    if not grows_much and not is_steep:
        return None

    # Puts rise with the strike, and calls fall. Unless 95% of the steps go one way, the grid mixes the two.
    strike_steps = grid.diff(axis=1).stack().dropna()
    rising_share = (strike_steps > 0).mean()
    if 0.05 < rising_share < 0.95:
        raise InputError(
            f"{file} looks like a grid that mixes the prices of calls and puts. Save it with a row for each option."
        )
    return "put" if rising_share > 0.5 else "call"
