"""The columns that say which series a row belongs to, and when."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats.market.calendar import is_intraday
from roughstats.readers.roles.casting import Casting
from roughstats.readers.table.dates import numeric_date_form
from roughstats.readers.table.evidence import Evidence

_TICKER = re.compile(r"[\^.]?[A-Z0-9][A-Z0-9._:/=-]{1,19}")


class Keys(NamedTuple):
    """A symbol that is `guessed` has no name that says so, and counts only if it has several values."""

    date: int | None
    clock: int | None
    symbol: int | None
    variant: int | None
    guessed: bool
    intraday: bool

    @property
    def places(self) -> list[int]:
        return [place for place in self[:4] if place is not None]


def find_keys(casting: Casting) -> Keys:
    """Also turns the casting to the rows of one symbol, in order of time."""
    table, date = casting.table, casting.cast("date", _dates(casting))
    clocks = [] if date is None else casting.candidates("time")
    beside = [
        each for each in casting.free() if each.kind == "time" and date in (each.place - 1, each.place + 1)
    ]
    clock = casting.cast("time", clocks + beside * ("time" not in casting.given))
    times = np.arange(len(table.head)) if date is None else table.first_times(date, clock)
    variant = casting.cast("variant", [each for each in casting.candidates("variant") if each.kind == "text"])
    named = casting.candidates("symbol")
    guesses = [each for each in casting.free() if "symbol" not in casting.given and _is_symbol(each, times)]
    symbol = casting.cast("symbol", named or guesses)

    labels = pd.DataFrame(
        {place: table.first_cells(place) for place in (symbol, variant) if place is not None}
    )
    rows = (
        np.arange(len(times)) if labels.empty else max(labels.groupby(list(labels)).indices.values(), key=len)
    )
    casting.focus(rows[np.argsort(times[rows], kind="stable")])
    keys = Keys(date, clock, symbol, variant, not named, date is not None and is_intraday(times))
    if date is not None and symbol is not None and len(np.unique(times)) < 10:  # too many symbols to tell
        keys = keys._replace(
            intraday=is_intraday(next(table.dated_pieces(keys.places, date, clock))[1].local)
        )
    return keys


def _dates(casting: Casting) -> list[Evidence]:
    free, named = casting.free(), casting.candidates("date")
    if "date" in casting.given:
        return named
    named = [each for each in named if len(each.field) > 1 or each.kind == "date" or _runs_like_time(each)]
    hinted = [each for each in free if each.words & {"time", "date", "timestamp", "ts", "start"}]
    unnamed = [each for each in [*hinted, *free[:12]] if each.kind == "number" and not casting.names(each)]
    # An id can pass for seconds since 1970, but seldom for milliseconds.
    unnamed.sort(key=lambda each: (each not in hinted, not abs(each.typical) > 1e11))
    unread = [each for each in free if each.kind == "text" and casting.names(each).get("date", 9) < 4]
    spelled = [each for each in free if each.kind == "date"]
    spelled.sort(key=lambda each: len(set(each.cells)) == 1)
    # A name such as Day, or Download date, loses to a column whose dates run on.
    is_long = any(each.kind == "text" or casting.names(each).keys() & {"symbol"} for each in free)
    running = (
        []
        if is_long and named[:1] and named[0].kind == "date"
        else list(filter(_are_running_dates, [*named, *spelled]))
    )
    # Reading the last kind names its first cell that is no date.
    return (
        running
        or named
        or spelled
        or [e for e in unnamed if _runs_like_time(e) and casting.passes(e, "date")][:1]
        or unread
    )


def _are_running_dates(column: Evidence) -> bool:
    if column.kind != "date":
        return _runs_like_time(column) or column.typical > 1e7
    table = column.table
    has_clocks = "time" in table.kinds or any(
        kind == "number" and "time" in name.lower()
        for kind, name in zip(table.kinds, table.headers, strict=True)
    )
    return has_clocks or len(set(column.cells)) > 1


def _runs_like_time(column: Evidence) -> bool:
    form, steps = numeric_date_form(column.known), np.diff(column.known)
    moves = len(steps) >= 2 and steps.any()
    if form is None or not moves or max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.95:
        return False
    sizes = np.abs(steps[steps != 0])
    if form == "excel":  # days of a calendar, or equal fractions of them
        return not np.all(sizes == 1) and (
            np.median(sizes) <= 31 if column.is_whole else np.median(sizes) < 0.5
        )
    return form == "digits" or (
        not np.all(sizes == 1) and (column.typical > 6e8 or np.median(sizes % 60) == 0)
    )


def _is_symbol(column: Evidence, times: np.ndarray) -> bool:
    """Labels that tell the rows of one date apart, or tickers in long blocks."""
    cells = pd.Series(column.table.first_cells(column.place))
    if column.kind not in ("text", "number") or (column.kind == "number" and not column.is_whole):
        return False
    if pd.Series(times).dropna().duplicated().mean() > 0.3 and not is_intraday(times):
        return (
            cells.nunique() <= len(cells) / 2
            and not pd.DataFrame({0: times, 1: cells}).dropna().duplicated().any()
        )
    blocks = int((cells != cells.shift()).sum())
    if re.fullmatch("(instrument|security|sec|contract|product)_?id", column.field.lower()):
        return blocks > cells.nunique() or bool(pd.Series(times).duplicated().mean() > 0.3)
    is_ticker = column.kind == "text" and all(map(_TICKER.fullmatch, column.cells))
    return is_ticker and blocks == cells.nunique() <= max(1, len(cells) // 100)
