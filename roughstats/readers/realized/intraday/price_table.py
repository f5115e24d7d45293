"""Read a table of intraday prices in pieces, so that only its bars on the sampling grid are ever all in memory.

A `RoleAssignment` is a table together with the record of which role (date, close, bid and so on) each column has. A
`Layout` holds the positions of the columns that identify a row, as its `keys`, and of each symbol's prices, as its
`quantities`. In a wide table the headers name the symbols. Otherwise there is one quantity, under the name "", and a
column may name each row's symbol. A quantity's `places` are its columns' positions by role.

An assignment's `columns` summarise the first rows: `cells` is their text, `known` their numbers without missing values
and zeros, and `is_whole` says that those are integers. A `Piece` is a run of rows, with a column for each position.
`Times` holds their timestamps (`local`) and any UTC `offsets`. `GridBars.add` cleans rows and merges them into bars.
`refusal` returns an InputError from a message and pairs of a condition and the keywords to pass.
"""

from collections import defaultdict
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.findings import about
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, message_of, refusal
from roughstats.readers.realized.intraday.grid_bars import GridBars, MinuteBarBudget, check_one_level
from roughstats.readers.realized.intraday.quotes import carried_forward, is_one_sided, mid_prices
from roughstats.readers.realized.intraday.settings import IntradaySettings
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.layout import Layout, SeriesColumns
from roughstats.readers.table.dates import Times
from roughstats.readers.table.name_spelling import words
from roughstats.readers.table.table import Piece, Table
from roughstats.readers.zones import in_zone

_CARRIED = "Where a tick has only a bid or only an ask, the missing side keeps its previous value."


class _SymbolPrices(NamedTuple):
    """One symbol's rows in a piece of the table.

    `prices` holds its prices by role. Quotes have become a "close" of mid prices; `stubs` then marks those whose spread
    is absurd, and `was_carried` says whether missing bids or asks were filled in from earlier ticks.
    """

    times: Times
    prices: dict[str, FloatArray]
    volume: FloatArray | None
    stubs: BoolArray | None = None
    was_carried: bool = False


def holds_intraday_prices(layout: Layout) -> bool:
    """Return whether a table has several times to a day, and its columns are no realized measure or returns."""
    roles: set[str] = set()
    for quantity in layout.quantities.values():
        roles.update(quantity.places)
    return layout.keys.intraday and not roles & {"measure", "return"}


def read_bars(
    assignment: RoleAssignment,
    layout: Layout,
    settings: IntradaySettings,
    budget: MinuteBarBudget,
    zone: tzinfo | None,
) -> tuple[dict[str, GridBars | InputError], list[str]]:
    """Return each symbol's bars on the sampling grid, and any further notes on how the table was read.

    The symbol is "" if the table names none. A symbol whose prices are refused has its error in place of its bars, so
    that the others can still be used. `budget` limits how many bars are kept by the minute. `zone` is the time zone
    in which the user says that the times are written; if it is None, a header or a title may still say UTC. Times
    without UTC offsets are taken to be in that zone, and the others are converted to it.
    """
    table = assignment.table
    keys = layout.keys
    assert keys.date is not None
    if zone is None and _states_utc(table, keys.date):
        zone = UTC

    # Choose the columns to read.
    is_only_quantity = len(layout.quantities) == 1
    places_by_name = {}
    places = list(keys.places)
    for name, quantity in layout.quantities.items():
        places_by_name[name] = _price_places(assignment, quantity, settings, is_only_quantity)
        places += places_by_name[name].values()

    # Add each piece's rows to their symbols' bars.
    bars: dict[str, GridBars] = defaultdict(lambda: GridBars(settings, budget))
    errors: dict[str, InputError] = {}
    was_carried = False
    for piece, times in table.dated_pieces(places, keys.date, keys.clock):
        rows_by_label = _rows_by_label(piece, times, keys.symbol)
        for name, price_places in places_by_name.items():
            columns = {role: table.numbers(piece[place], place) for role, place in price_places.items()}
            for label, rows in rows_by_label.items():
                symbol = name or label
                own = _symbol_prices(times, columns, rows)
                was_carried |= own.was_carried
                try:
                    own_times = own.times if zone is None else in_zone(own.times, zone)
                    bars[symbol].add(own_times, own.prices, own.volume, own.stubs)
                except InputError as error:
                    errors[symbol] = _with_symbol_advice(error, assignment)

    notes = []
    if was_carried and _CARRIED not in assignment.notes:
        notes.append(_CARRIED)
    if is_only_quantity:
        (price_places,) = places_by_name.values()
        used = checks.listing(table.names[place] for role, place in price_places.items() if role != "volume")
        notes.append(f"The times are in {table.names[keys.date]!r}, and the prices are in {used}.")

    # A column that was only guessed to hold symbols does not count as one if it has a single value.
    found = {symbol: errors.get(symbol, symbol_bars) for symbol, symbol_bars in bars.items()}
    if keys.guessed and keys.symbol is not None and len(found) == 1:
        (only,) = found.values()
        return {"": only}, notes
    return found, notes


def _states_utc(table: Table, date_place: int) -> bool:
    """Return whether the dates' header or a title says UTC or GMT, unless the header has a plus sign, as GMT+2 has."""
    header = table.headers[date_place]
    if table.kinds[date_place] != "date" or "+" in header:
        return False
    titles = [row[0] for row in table.above]  # the first cell of each row above the data
    return bool({"gmt", "utc"} & set(words(" ".join([header, *titles]))))


def _rows_by_label(piece: Piece, times: Times, symbol_place: int | None) -> dict[str, Any]:
    """Return an index of the piece's rows for each label in the column of symbols. Without one, "" has all rows."""
    if symbol_place is None:
        return {"": slice(None)}
    return pd.Series(times.local).groupby(piece[symbol_place].labels(), sort=False).indices


def _symbol_prices(times: Times, columns: dict[str, FloatArray], rows: np.ndarray | slice) -> _SymbolPrices:
    """Return these `rows` of a piece's times and of its columns by role, with any quotes turned into mid prices."""
    own_times = Times(times.local[rows], None if times.offsets is None else times.offsets[rows])
    prices = {role: column[rows] for role, column in columns.items()}
    volume = prices.pop("volume", None)
    if "bid" not in prices:
        return _SymbolPrices(own_times, prices, volume)

    bid = prices.pop("bid")
    ask = prices.pop("ask")
    # Some feeds state only the side that changed. The other side then keeps its last value.
    needs_carrying = is_one_sided(bid, ask)
    if needs_carrying:
        stated_bid = bid
        bid = carried_forward(own_times.local, side=stated_bid, other_side=ask)
        ask = carried_forward(own_times.local, side=ask, other_side=stated_bid)
    prices["close"], stubs = mid_prices(bid, ask)
    return _SymbolPrices(own_times, prices, volume, stubs, needs_carrying)


def check_named_prices(assignment: RoleAssignment) -> None:
    """Raise an InputError if a column that is named as a close or a bid seems to mix the prices of several assets.

    Such a column jumps too much to be accepted as a price at all, so this gives the real reason for refusing the table.
    """
    for column in assignment.columns:
        if {"close", "bid"} & set(assignment.proposed_roles(column)):
            try:
                check_one_level(column.known[column.known > 0])
            except InputError as error:
                raise _with_symbol_advice(error, assignment) from None


def _with_symbol_advice(error: InputError, assignment: RoleAssignment) -> InputError:
    """Return the error headed by the file's name, with advice to try each unused column that could name the assets."""
    remedies = []
    for column in assignment.unassigned():
        # A column of symbols has several values, with at least 20 rows to each on average.
        could_be_labels = column.kind == "text" or column.is_whole
        if could_be_labels and 1 < len(set(column.cells)) <= len(column.cells) / 20:
            remedies.append((f"if {column.name!r} names the asset", assignment.with_columns(symbol=column)))
    return refusal(about(assignment.table.file, message_of(error)), *remedies)


def _price_places(
    assignment: RoleAssignment, quantity: SeriesColumns, settings: IntradaySettings, is_only_quantity: bool
) -> dict[str, int]:
    """Return the position of each column to read for one symbol's prices, by role.

    Bars with an open lose their high and low, unless the measure uses them. A column of volume is added only if
    `is_only_quantity`, since in a wide table it could be any symbol's; its role is then recorded in `assignment`. An
    InputError is raised if there is neither a close nor a bid.
    """
    places = dict(quantity.places)
    if not {"close", "bid"} & set(places):
        raise InputError(
            f"{assignment.table.file} has intraday highs and lows, but no close.",
            Remedy("Name a price with ", {"column": ...}, "."),
        )
    if "open" in places and settings.measure not in RANGE_MEASURES:
        places = {role: places[role] for role in ("open", "close")}
    volumes = [column for column in assignment.candidates("volume") if column.kind == "number"]
    if volumes and is_only_quantity:
        assignment.assign("volume", volumes)
        places["volume"] = volumes[0].place
    return places
