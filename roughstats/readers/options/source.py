"""An option file, opened: its rows in pieces, and what stands outside them."""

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
from roughstats.readers.opening import Opening
from roughstats.readers.options import timing
from roughstats.readers.options.grids import grid_rows, refuse_deltas_by_name
from roughstats.readers.options.markets import market_of
from roughstats.readers.options.rows import RowReader, complete
from roughstats.readers.options.stated import Stated
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.chains.plan import Plan, plan_chain
from roughstats.readers.table.dates import AmbiguousDates
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.sheets import after_joining, side_of
from roughstats.readers.table.table import Piece, joined
from roughstats.readers.vendors.known import vendor_of
from roughstats.readers.zones import checked_zone

_MOST_HELD = 500_000  # rows; more than any one chain has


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


def planned(casting: Casting, stated: Stated) -> Plan:
    refuse_deltas_by_name(casting)
    sheet = casting.table.sheet
    told = {
        "expiry": stated.expiry,
        "kind": stated.option_type or side_of(sheet),
        "rate": stated.rate,
        "forward": stated.forward,
    }
    return plan_chain(
        casting, [role for role, value in told.items() if value is not None], stated.spot or stated.forward
    )


class OptionFile:
    def __init__(
        self,
        path: FilePath,
        opening: Opening,
        source_timezone: str | None,
        stated: Stated,
        today: pd.Timestamp | None = None,
    ) -> None:
        self._casting, self._plan = opening.planned(path, "options", lambda each: planned(each, stated))
        self._table, self._stated = self._casting.table, stated
        self._vendor = vendor_of(self._table)
        self._notes = [*self._plan.notes, *filter(None, [self._vendor.note])]
        self._zone = checked_zone("source_timezone", source_timezone)
        self._reader = RowReader(self._casting, self._plan, self._zone, self._notes, today)
        self._with_symbol: set[str] = set()
        self._market = market_of(pd.DataFrame())
        self.name = self._table.file
        sheet = self._table.sheet
        self._side = side_of(sheet)
        self._twin: OptionFile | None = None
        if self._side and opening.sheet is None:
            with contextlib.suppress(InputError):  # then the note on the sheets that were not read stands
                twin = opening._replace(sheet=self._side[1])
                self._twin = OptionFile(path, twin, source_timezone, stated, today)
                self._notes.append(
                    f"Joined the sheet {sheet!r} with that of the {'puts' if self._side[0] == 'call' else 'calls'}."
                )

    def pieces(self) -> Iterator[pd.DataFrame]:
        """Pieces are held back until an option is quoted on two dates, which shows that those date snapshots."""
        pieces = itertools.chain(self._own_pieces(), self._twin._own_pieces() if self._twin else ())
        held: list[pd.DataFrame] = []
        for rows in pieces:
            held.append(rows)
            if "quote_date" in self._casting.given or not {"quote_date", "expiry", "strike"} <= set(rows):
                break
            if len(held).bit_count() == 1 and (sum(map(len, held)) > _MOST_HELD or _is_history(held)):
                break
        else:
            if held and not _is_history(held):
                held = [self._as_one_snapshot(pd.concat(held, ignore_index=True))]
        yield from itertools.chain(held, pieces)

    def _as_one_snapshot(self, rows: pd.DataFrame) -> pd.DataFrame:
        place = self._plan.roles.get("quote_date")
        if place is None or not timing.dates_each_option_once(rows):
            return rows
        column = self._casting.columns[place]
        finding = f"Each option has one date in {column.name!r}, so the file is one snapshot"
        if column.words & {"bid", "ask", "quote", "timestamp", "ts"}:
            note, rows = f"{finding}, of the latest.", rows.assign(quote_date=rows["quote_date"].max())
        else:
            note = f"{finding}, and those are the dates of the last trades."
            rows = rows.assign(last_trade=rows["quote_date"]).drop(columns="quote_date")
        self._notes.append(
            Finding(
                "quote dates",
                note,
                Remedy.passing("if they are quote dates", self._casting.with_columns(quote_date=column)),
            )
        )
        return rows

    def _own_pieces(self) -> Iterator[pd.DataFrame]:
        """Pieces are joined until they settle the order of day and month."""
        if self._plan.is_grid:
            has_level = bool(self._stated.spot or self._stated.forward) and self._stated.moneyness is None
            yield self._finished(
                grid_rows(self._casting, self._reader, dict(self._plan.roles), self._notes, has_level)
            )
            return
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

    def heading(self, *, dated: bool, asked: pd.Timestamp | None = None) -> Heading:
        """Once the pieces have been read. If they are `dated`, a title's date is not needed."""
        table, place = self._table, self._plan.roles.get("maturity")
        axes = [table.headers[each] for role, each in self._plan.roles.items() if "moneyness" in role]
        labels = " ".join(axes or [cell for row in [*table.above, table.headers[:1]] for cell in row])
        bases = {
            "spot": r"(?i)k\s*/\s*s\b|spot.?moneyness|(of|/)\s*spot",
            "forward": r"(?i)k\s*/\s*f\b|(forward|fwd).?moneyness",
        }
        stamp = None if dated else self._stamp(asked)
        notes = [*self._casting.all_notes(), *self._notes]
        if self._twin:
            notes = list(dict.fromkeys([*notes, *self._twin.heading(dated=True).notes]))
            notes = after_joining(notes, self._side[1] if self._side else "")
        return Heading(
            table.file,
            notes,
            stamp,
            self._vendor.clock,
            next((base for base, pattern in bases.items() if re.search(pattern, labels)), None),
            None if place is None else self._casting.with_columns(days=self._casting.columns[place]),
            None if self._with_symbol & {"symbol", "root"} else min(self._with_symbol, default=None),
            self._zone,
        )

    def _stamp(self, asked: pd.Timestamp | None) -> pd.Timestamp | None:
        """Beside the user's date, the file's own moment counts only if it is of that day."""
        notes: list[str] = []
        try:
            stamp = timing.stamp_above(self._table, self._market, notes)
            stamp = stamp or timing.stamp_outside(self._table, self._market, self._zone, notes)
        except InputError:
            if asked is None:
                raise
            return None
        if stamp is None or (asked is not None and stamp.normalize() != asked):
            return None
        self._notes += notes
        return stamp

    def _finished(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self._vendor.adjusted:
            rows = self._vendor.adjusted(rows, self._table)
        if self._vendor.market:
            rows["likely_market"] = self._vendor.market
        elif guess := timing.market_above(self._table):
            rows["market_by_clock"] = guess
        if self._stated.market:
            rows["market"] = self._stated.market
        rows = complete(self._casting, self._as_stated(rows))
        if self._stated.symbol is not None:
            self._with_symbol |= {
                name
                for name in {"symbol", "root", *self._reader.spares} & set(rows)
                if folded(str(self._stated.symbol)) in map(folded, rows[name].dropna().unique())
            }
        if self._side and "kind" not in rows:
            rows["kind"] = self._side[0]
        rows = timing.on_the_markets_clock(rows)
        self._market = market_of(rows)
        return rows

    def _as_stated(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The user's type and expiry are those of all rows, or choose among rows that have their own."""
        kind, expiry = self._stated.option_type, self._stated.expiry
        if kind and "kind" in rows and "unsure_kind" not in rows:
            rows = rows[rows["kind"] == kind].copy()
        elif kind and ("kind" not in rows or rows["kind"].nunique() == 1):
            rows = rows.drop(columns="unsure_kind", errors="ignore").assign(kind=kind)
        if expiry is not None and "expiry" in rows:
            rows = rows[rows["expiry"].dt.date == expiry.date()].copy()
        elif expiry is not None:
            rows["expiry"] = expiry.tz_localize(None)
        return rows


def _is_history(pieces: list[pd.DataFrame]) -> bool:
    """Whether some option is quoted on two days."""
    rows = pd.concat(pieces, ignore_index=True)
    terms = [*timing.terms_of(rows), *{"symbol"} & set(rows)]
    days = rows[terms].assign(day=rows["quote_date"].dt.normalize()).dropna(subset=["day", "strike"])
    return days["day"].nunique() > 1 and bool(days.drop_duplicates().duplicated(terms).any())
