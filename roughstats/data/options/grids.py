"""A grid of quotes, with maturities down and strikes or moneyness across, or the other way round."""

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats.data.options.rows import RowReader, Sides, complete, tenors
from roughstats.data.roles.casting import Casting
from roughstats.data.roles.options import SIDED, grid_places
from roughstats.data.table.cells import Column, kind_of
from roughstats.errors import InputError

_STRIKES, _TERMS = {"strike", "moneyness", "log_moneyness"}, {"expiry", "maturity", "days"}


def is_grid(casting: Casting, sides: Sides) -> bool:
    return len(grid_places(casting.table)) >= 2 and len(sides) == 1 and not set(SIDED) & set(sides[""])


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
        shared["expiry"] = shared.pop("quote_date")
    down = next((each for each in casting.free() if each.cells and each.place not in across), None)
    if down and not (_STRIKES | _TERMS) & set(shared):
        by_maturity = "expiry" if down.kind == "date" else "maturity"
        shared[by_maturity if kind_of(headers[0]) == "number" else "strike" if has_level else "moneyness"] = (
            down.place
        )
    piece = table.read([*shared.values(), *across])
    common = reader.columns(piece, shared)
    if kind_of(headers[0]) == "date":
        role, values = "expiry", table.date_reader(across[0]).read(labels).local
    elif kind_of(headers[0]) != "number":
        role, values = "maturity", tenors(labels)
    else:
        values = table.header_numbers(labels)
        near_par = 0.5 < np.median(values) < 1.5 or 50 < np.median(values) < 150
        is_share = "%" in headers[0] or (near_par and not has_level and not {"forward", "spot"} & set(shared))
        role = "log_moneyness" if values.min() < 0 else "moneyness" if is_share else "strike"
        role = "maturity" if _STRIKES & set(shared) else role
        values = values / 100 if role == "log_moneyness" and "%" in headers[0] else values
    casting.roles |= {place: name for name, place in shared.items()}
    cells = (
        common.assign(**{role: value}, mid_vol=table.numbers(piece[place], place))
        for place, value in zip(across, values, strict=True)
    )
    rows = complete(casting, pd.concat(cells, ignore_index=True))
    kind = _kind_of_prices(rows, table.file)
    held = f"{kind}s' prices" if kind else "implied volatilities"
    notes.append(f"The table is a grid of {held}, with {role.replace('_', '-')} across.")
    return rows.rename(columns={"mid_vol": "price"}).assign(kind=kind) if kind else rows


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
