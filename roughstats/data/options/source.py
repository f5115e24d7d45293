"""An option file, opened: its rows in pieces, and what stands outside them."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

import pandas as pd

from roughstats._types import FilePath
from roughstats.data.opening import Opening
from roughstats.data.options import timing
from roughstats.data.options.grids import grid_rows, is_grid
from roughstats.data.options.markets import market_of
from roughstats.data.options.rows import RowReader, complete
from roughstats.data.options.stated import Stated
from roughstats.data.roles.options import find_sides
from roughstats.data.table.dates import AmbiguousDates
from roughstats.data.table.name_spelling import folded
from roughstats.data.table.table import Piece, joined
from roughstats.data.zones import checked_zone


class Heading(NamedTuple):
    """What a file says once for all its rows. `in_days` is the option that reads its maturities as days.

    `label` is the spare column that holds the user's symbol, and `zone` the user's `source_timezone`.
    """

    file: str
    notes: list[str]
    stamp: pd.Timestamp | None
    clock: pd.Timedelta | None
    moneyness: str | None
    in_days: dict[str, object] | None
    label: str | None
    zone: tzinfo | None


class OptionFile:
    def __init__(self, path: FilePath, opening: Opening, source_timezone: str | None, stated: Stated) -> None:
        self._table, self._notes, self._stated = opening.table(path), list[str](), stated
        self._casting = opening.casting(self._table, "options")
        self._sides = find_sides(self._casting)
        self._zone = checked_zone("source_timezone", source_timezone)
        self._reader = RowReader(self._casting, self._sides, self._zone, self._notes)
        self._with_symbol: set[str] = set()
        self.name = self._table.file

    def pieces(self) -> Iterator[pd.DataFrame]:
        """Pieces are joined until they settle the order of day and month."""
        if is_grid(self._casting, self._sides):
            has_level = bool(self._stated.spot or self._stated.forward) and self._stated.moneyness is None
            yield self._finished(
                grid_rows(self._casting, self._reader, self._sides[""], self._notes, has_level)
            )
            return
        if not self._reader.places:
            complete(self._casting, pd.DataFrame())
        waiting: list[Piece] = []
        for piece in self._table.pieces([*self._reader.places, *self._reader.spares.values()]):
            waiting.append(piece)
            try:
                rows = self._reader.quotes(joined(waiting))
            except AmbiguousDates:
                continue
            waiting = []
            yield self._finished(rows)
        if waiting:
            self._reader.quotes(joined(waiting))

    def heading(self, *, dated: bool) -> Heading:
        """Once the pieces have been read. If they are `dated`, or the user is, a title's date is not needed."""
        table, place = self._table, self._sides[""].get("maturity")
        axes = [table.headers[each] for role, each in self._sides[""].items() if "moneyness" in role]
        labels = " ".join(axes or [cell for row in [*table.above, table.headers[:1]] for cell in row])
        bases = {
            "spot": r"(?i)k\s*/\s*s\b|spot.?moneyness|(of|/)\s*spot",
            "forward": r"(?i)k\s*/\s*f\b|(forward|fwd).?moneyness",
        }
        stamp = None if dated else timing.stamp_above(table, self._notes)
        return Heading(
            table.file,
            [*table.notes, *self._notes],
            stamp,
            pd.Timedelta("15:45:00") if any("1545" in header for header in table.headers) else None,
            next((base for base, pattern in bases.items() if re.search(pattern, labels)), None),
            None if place is None else self._casting.with_columns(days=self._casting.columns[place]),
            None if self._with_symbol & {"symbol", "root"} else min(self._with_symbol, default=None),
            self._zone,
        )

    def _finished(self, rows: pd.DataFrame) -> pd.DataFrame:
        last = re.search(r"Last: *([\d.]*\d)", " ".join(cell for row in self._table.above for cell in row))
        if last and "spot" not in rows and last[1].count(".") < 2:
            rows["spot"] = float(last[1])
        if self._stated.symbol is not None:
            self._with_symbol |= {
                name
                for name in {"symbol", "root", *self._reader.spares} & set(rows)
                if folded(str(self._stated.symbol)) in map(folded, rows[name].dropna().unique())
            }
        return timing.on_the_markets_clock(rows, market_of(rows))
