"""A grid of quotes, with maturities down and strikes or moneyness across, or the other way round."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats._arguments import checks
from roughstats._results.findings import guess
from roughstats.errors import InputError
from roughstats.readers.options.rows import RowReader, complete, tenors
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.chains.by_name import SIDED, grid_places
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.table import Table

_STRIKES, _TERMS = {"strike", "moneyness", "log_moneyness"}, {"expiry", "maturity", "days"}
_MOST_DAILY_EXPIRIES = 15
_AT_THE_MONEY = re.compile("(atm[fs]?|atthemoney)(forward|fwd)?(vol|iv)?")
_DELTA = re.compile(
    r"(?i)[-+]?[\d.]+\s*(d|delta|\u0394)?[ _-]*(p|c|put|call|rr|bf|fly)|[-+]?[\d.]+\s*(delta|\u0394)"
    r"|(rr|bf|fly|put|call)[ _-]*[\d.]+\s*(d|delta|\u0394)?"
)


def refuse_deltas_by_name(casting: Casting) -> None:
    """Labels such as 25DP and 25D RR, across or down, in a table that has no other quotes."""
    table = casting.table
    for labels in (table.headers, table.first_cells(0)):
        found = [label for label in labels if _DELTA.fullmatch(label)]
        named = (
            {role for each in casting.columns for role in casting.names(each)}
            if len(found) > 1
            else {"strike"}
        )
        if not {"strike", "contract", *SIDED} & {*named, *casting.given}:
            raise _by_delta(table.file, found)


def grid_rows(
    casting: Casting, reader: RowReader, shared: dict[str, int], notes: list[str], has_level: bool
) -> pd.DataFrame:
    """`has_level` says that the user gave a spot or forward, so that bare numbers across are strikes."""
    table, across = casting.table, grid_places(casting.table)
    headers = [table.headers[place] for place in across]
    labels = Column(table.file, "the header", pa.array(headers), np.ones(len(across), dtype=np.int64))
    if (
        "quote_date" in shared
        and "expiry" not in shared
        and len(set(table.first_cells(shared["quote_date"]))) > 1
    ):
        _refuse_history(table, shared["quote_date"])
        shared["expiry"] = shared.pop("quote_date")
    down = next((each for each in casting.free() if each.cells and each.place not in across), None)
    if down and not (_STRIKES | _TERMS) & set(shared):
        if down.kind == "date":
            _refuse_history(table, down.place)
        by_maturity = "expiry" if down.kind == "date" else "maturity"
        shared[by_maturity if kind_of(headers[0]) == "number" else "strike" if has_level else "moneyness"] = (
            down.place
        )
    others = [each for each in casting.free() if each.cells and each.place not in {*across, *shared.values()}]
    at_money = [each.place for each in others if _AT_THE_MONEY.fullmatch(folded(each.name))][:1]
    piece = table.read([*shared.values(), *across, *at_money])
    for name in _STRIKES & set(shared):
        levels = table.first_numbers(shared[name])
        _refuse_deltas(table, levels[np.isfinite(levels)])
        if name != "strike":
            piece[shared[name]] = _with_par(piece[shared[name]], _par(name, levels[np.isfinite(levels)]))
    common = reader.columns(piece, shared)
    if kind_of(headers[0]) == "date":
        role, values = "expiry", table.date_reader(across[0]).read(labels).local
    elif kind_of(headers[0]) != "number":
        role, values = "maturity", tenors(labels)
        if _TERMS & set(shared) and not _STRIKES & set(shared) and all(each[-1] in "dD" for each in headers):
            raise _by_delta(table.file, headers)
    else:
        values = table.header_numbers(labels)
        near_par = 0.5 < np.median(values) < 1.5 or 50 < np.median(values) < 150
        is_share = "%" in headers[0] or (near_par and not has_level and not {"forward", "spot"} & set(shared))
        role = "log_moneyness" if values.min() < 0 else "moneyness" if is_share else "strike"
        role = "maturity" if _STRIKES & set(shared) else role
        if role == "maturity":
            values = reader.in_years(values, _titles(table))
        else:
            _refuse_deltas(table, values)
        values = values / 100 if role == "log_moneyness" and "%" in headers[0] else values
        if at_money and "moneyness" in role and _par(role, values) not in values:
            across, values = [*across, *at_money], np.append(values, _par(role, values))
    if left := [each.name for each in others if each.place not in across]:
        notes.append(f"Left out of the grid, as no strike, moneyness or maturity: {checks.listing(left)}.")
    casting.roles |= {place: name for name, place in shared.items()}
    cells = (
        common.assign(**{role: value}, mid_vol=table.numbers(piece[place], place))
        for place, value in zip(across, values, strict=True)
    )
    rows = complete(casting, pd.concat(cells, ignore_index=True))
    kind = _kind_of_prices(rows, table.file)
    held = f"{kind}s' prices" if kind else "implied volatilities"
    notes.append(guess(f"The table is a grid of {held}, with {role.replace('_', '-')} across."))
    return rows.rename(columns={"mid_vol": "price"}).assign(kind=kind) if kind else rows


def _refuse_history(table: Table, place: int) -> None:
    """Expiries lie a week or more apart beyond the first month or two, and a history's dates never do."""
    days = np.unique(table.first_times(place).astype("datetime64[D]"))
    if len(days) > _MOST_DAILY_EXPIRIES and np.nanquantile(np.diff(days).astype(float), 0.9) <= 4:
        raise InputError(
            f"{table.file} has a row for each trading day, so it is a history and no grid of one day's options. Save "
            "a row for each option, with its date, expiry, strike, type and price."
        )


def _titles(table: Table) -> str:
    """The corner, and the row above the header."""
    return " ".join(filter(None, [*(cell for row in table.above[-1:] for cell in row), table.headers[0]]))


def _par(role: str, levels: np.ndarray) -> float:
    """The moneyness at the money, on the scale of these."""
    if role == "log_moneyness" or not len(levels) or levels.min() < 0:
        return 0.0
    return 100.0 if np.median(levels) > 10 else 1.0


def _with_par(column: Column, par: float) -> Column:
    cells = column.labels()
    at_money = [bool(_AT_THE_MONEY.fullmatch(folded(cell))) for cell in cells]
    return (
        replace(column, cells=pa.array(np.where(at_money, f"{par:g}", cells), pa.string()))
        if any(at_money)
        else column
    )


def _refuse_deltas(table: Table, levels: np.ndarray) -> None:
    """Deltas are fives below 100 that reach the wings, and mirror each other about 50 or, with signs, turn back."""
    titles = _titles(table).lower()
    if len(levels) < 2 or np.abs(levels).max() > 100 or re.search("strike|moneyness", titles):
        return
    sizes = np.round(levels * (100 if np.abs(levels).max() <= 1 else 1), 6)
    steps = np.diff(sizes)
    if sizes.min() < 0:
        fits = 0 not in sizes and steps.min() < 0 < steps.max()
    else:
        fits = 0 < sizes.min() <= 25 and (set(sizes) == set(100 - sizes) or set(sizes) == {10, 25, 50})
    if "delta" in titles or (fits and not np.any(sizes % 5)):
        other = "" if "delta" in titles else " If they are strikes, write Tenor/Strike in the corner."
        raise InputError(f"{_by_delta(table.file, [f'{each:g}' for each in levels])}{other}")


def _by_delta(file: str, labels: list[str]) -> InputError:
    return InputError(
        f"{file} is a grid by delta ({checks.listing(labels)}), whose strikes depend on conventions that it does not "
        "state. Convert the deltas, and save a row for each option, with maturity, moneyness (K/F) and implied_vol."
    )


def _kind_of_prices(rows: pd.DataFrame, file: str) -> str | None:
    """A price rises with maturity at every strike, or falls steeply to nothing along the strikes. No smile does."""
    terms, strikes = (next(role for role in rows if role in roles) for roles in (_TERMS, _STRIKES))
    grid = np.log(rows[rows["mid_vol"] > 0].groupby([terms, strikes])["mid_vol"].median()).unstack()
    along, down = grid.diff(axis=1).stack().dropna(), grid.diff().stack().dropna()
    grows = len(down) > 0 and (down > 0).mean() > 0.9 and (grid.max() - grid.min()).max() > np.log(2.5)
    if not grows and not (grid.max(axis=1) - grid.min(axis=1)).median() > np.log(8):
        return None
    if 0.05 < (along > 0).mean() < 0.95:
        raise InputError(
            f"{file} looks like a grid of prices, of both calls and puts. Save it with a row for each option."
        )
    return "put" if (along > 0).mean() > 0.5 else "call"
