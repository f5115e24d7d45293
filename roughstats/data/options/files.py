"""`read_options`."""

from typing import Any

import pandas as pd

from roughstats import _checks
from roughstats._results import counted
from roughstats._types import FilePath
from roughstats.data import cleaning
from roughstats.data.opening import Opening
from roughstats.data.options import timing
from roughstats.data.options.chain import Chain
from roughstats.data.options.grids import grid_rows, is_grid
from roughstats.data.options.rows import RowReader
from roughstats.data.options.surface import OptionSurface
from roughstats.data.roles.casting import Columns
from roughstats.data.roles.options import find_sides
from roughstats.data.symbols import pick_symbol
from roughstats.data.table.name_spelling import folded
from roughstats.data.zones import checked_zone
from roughstats.errors import InputError
from roughstats.pricing.arguments import checked_rate


def read_options(
    path: FilePath,
    *,
    date: Any = None,
    symbol: str | None = None,
    spot: float | None = None,
    forward: float | None = None,
    rate: float | None = None,
    dividend: float = 0.0,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    source_timezone: str | None = None,
) -> OptionSurface:
    """Read an option chain or a grid of implied volatilities. What was assumed and dropped is in `notes`.

    Parameters
    ----------
    date : the quote date, if the file has none or several.
    symbol : the underlying, if the file has several.
    spot, dividend : give forwards where neither the file nor put-call parity does.
    forward, rate : replace those of the file or of parity, for every expiry. Rates are continuous decimals.
    dayfirst, decimal, columns, sheet, source_timezone : as in `read_realized`.
    """
    spot, forward = (
        None if level is None else _checks.number(name, level, 0, ends="()")
        for name, level in (("spot", spot), ("forward", forward))
    )
    rate, dividend = None if rate is None else checked_rate("rate", rate), checked_rate("dividend", dividend)
    opening, notes = Opening(columns, sheet, dayfirst, decimal), list[str]()
    table = opening.table(path)
    casting = opening.casting(table, "options")
    sides = find_sides(casting)
    reader = RowReader(casting, sides, checked_zone("source_timezone", source_timezone), notes)
    if is_grid(casting, sides):
        rows = grid_rows(casting, reader, sides[""], notes, bool(spot or forward))
    else:
        rows = reader.quotes(table.read(reader.places or [0]))
    if "days" in rows and not {"expiry", "quote_date"} <= set(rows) and "maturity" not in rows:
        rows["maturity"] = rows["days"] / 365
    if "symbol" in rows:
        named = rows["symbol"].where(
            rows["expiry" if "expiry" in rows else "maturity"].notna()
        )  # not a row of totals
        rows = rows[rows["symbol"] == pick_symbol(list(named.dropna().unique()), symbol)]
    rows, stamp = timing.on_one_date(rows, table, date, notes)
    if (
        stamp is None
        and "maturity" not in rows
        and rows.get("kind", pd.Series()).nunique() == 1
        and not (spot or forward)
    ):
        raise InputError(
            f"{table.file} has calls alone or puts alone, and no quote date. Pass spot= (--spot) or forward= "
            "(--forward), and date= (--date)."
        )
    chain = Chain(rows.assign(maturity=timing.maturities(rows, stamp, table.file, notes)), table.file, notes)
    chain.to_volatilities(spot, forward, rate, dividend)
    lost = cleaning.losses(chain.dropped, "quote")
    if chain.rows.empty:
        raise InputError(
            f"Found no usable quote in {table.file}: dropped {lost}. Check the date and the forward."
        )
    size = f"{counted(len(chain.rows), 'quote')} in {counted(chain.rows['maturity'].nunique(), 'expiry', 'expiries')}"
    account = f"Read {table.file}: {size}{'' if stamp is None else f', of {stamp:%Y-%m-%d}'}; dropped {lost}."
    surface = OptionSurface.from_frame(chain.rows, date=stamp)
    return OptionSurface(
        surface.quotes, surface.date, (account, *table.notes, *notes, *_exercise_note(rows), *surface.notes)
    )


def _exercise_note(rows: pd.DataFrame) -> list[str]:
    labels = [
        str(label) for role in ("root", "symbol") if role in rows for label in rows[role].dropna().unique()
    ]
    roots = {folded(label).upper() for label in labels if not label.isdigit()}
    if not roots or roots & timing.INDEX_ROOTS:
        return []
    return [f"Options on a stock or fund ({min(roots)}) are American. Early exercise is not modelled."]
