"""Which columns of a table hold the time, the symbol, and each symbol's measure or prices."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from roughstats import _checks
from roughstats.data import names
from roughstats.data.table.dates import numeric_date_form
from roughstats.data.table.table import Table
from roughstats.errors import InputError

PRICES = ("open", "high", "low", "close")


@dataclass(frozen=True)
class Quantity:
    """Where one symbol's data are: a column of a measure under `header`, or columns of prices."""

    measure: int | None = None
    header: str = ""
    prices: dict[str, int] = field(default_factory=dict)

    @property
    def places(self) -> list[int]:
        return list(self.prices.values()) if self.measure is None else [self.measure]


@dataclass(frozen=True)
class Layout:
    """`quantities` has the one key "" unless the headers name symbols."""

    date: int | None
    clock: int | None
    symbol: int | None
    variant: int | None
    quantities: dict[str, Quantity]

    @property
    def keys(self) -> list[int]:
        return [place for place in (self.date, self.clock, self.symbol, self.variant) if place is not None]


def find_layout(table: Table, column: str | None, units: str | None) -> Layout:
    if column is None and any("strike" in names.words(header) for header in table.headers):
        raise InputError(f"{table.file} holds options. Read it with read_options, or `roughstats calibrate`.")
    date, clock = _time_columns(table)
    labelled = [place for place, kind in enumerate(table.kinds) if kind == "text"]
    symbols = [
        place
        for place in names.with_role(table.headers, "symbol")
        if place in labelled
        or not (names.folded(table.headers[place]) == "index" or _is_counter(table, place))
    ]
    symbol = next((place for place in symbols if place not in (date, clock)), None)
    variant = next((place for place in names.with_role(table.headers, "variant") if place in labelled), None)
    values = [
        place
        for place, kind in enumerate(table.kinds)
        if place not in (date, clock, symbol)
        and (
            kind == "number"
            or (kind == "missing" and table.headers[place])
            or _is_field(table.headers[place])
        )
        and not (place == 0 and _is_counter(table, place))
    ]
    fields = _fields_by_symbol(table, values) if symbol is None else {"": _fields(table, values)}
    if column is not None:
        return Layout(date, clock, symbol, variant, _chosen(table, fields, column, units))

    quantities = {
        name: found for name, each in fields.items() if (found := _default(table, name, each, units))
    }
    if not quantities:
        quantities = _unnamed(table, values, several=symbol is None)
    return Layout(date, clock, symbol, variant, quantities)


def _time_columns(table: Table) -> tuple[int | None, int | None]:
    named = names.with_role(table.headers, "date") + names.with_role(table.headers, "time")
    named += [place for row in table.above for place in names.with_role(row[: len(table.kinds)], "date")]
    spelled = [place for place, kind in enumerate(table.kinds) if kind == "date"]
    unnamed = [place for place in range(min(len(table.kinds), 6)) if not _is_named(table.headers[place])]
    candidates = itertools.chain(
        (place for place in named if place in spelled or _numbers_are_dates(table, place, named=True)),
        spelled,
        (place for place in unnamed if _numbers_are_dates(table, place, named=False)),
    )
    date = next(candidates, None)
    if date is None:
        unread = [place for place in names.with_role(table.headers, "date") if table.kinds[place] == "text"]
        return (unread[0] if unread else None), None  # reading it names the first cell that is no date
    clocks = [place for place in names.with_role(table.headers, "time") if table.kinds[place] == "number"]
    clocks = [
        place for place in clocks if place != date and not _numbers_are_dates(table, place, named=False)
    ]
    beside = [place for place in (date + 1, date - 1) if 0 <= place < len(table.kinds)]
    clocks += [place for place in [*named, *beside] if table.kinds[place] == "time"]
    return date, next(iter(clocks), None)


def _numbers_are_dates(table: Table, place: int, *, named: bool) -> bool:
    values = table.first_numbers(place) if table.kinds[place] == "number" else np.empty(0)
    values = values[np.isfinite(values)]
    if not len(values) or numeric_date_form(values) is None:
        return False
    steps = np.diff(values)
    ordered = len(steps) > 1 and steps.any() and max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.95
    return named or bool(ordered)


def _is_counter(table: Table, place: int) -> bool:
    return table.kinds[place] == "number" and bool(np.all(np.diff(table.first_numbers(place)) == 1))


def _fields(table: Table, places: list[int]) -> dict[int, str]:
    return {place: table.headers[place] for place in places}


def _fields_by_symbol(table: Table, places: list[int]) -> dict[str, dict[int, str]]:
    """Symbols come from a second header row, or from names such as SPX2.rv."""
    grouped: dict[str, dict[int, str]] = {}
    if any(_is_field(table.headers[place]) for place in places):
        full = [row for row in table.above if len(row) > max(places) and all(row[place] for place in places)]
        tickers = [row for row in full if names.role_of(row[0]) == "symbol" or not row[0]]
        for place in places:
            grouped.setdefault(tickers[0][place] if tickers else "", {})[place] = table.headers[place]
        return grouped
    for place in places:
        header = table.headers[place]
        cuts = [(header[: cut.start()], header[cut.end() :]) for cut in re.finditer(r"[._ :]+", header)]
        pairs = [
            pair for pair in cuts + [pair[::-1] for pair in reversed(cuts)] if _is_field(pair[1]) and pair[0]
        ]
        if pairs:
            grouped.setdefault(pairs[0][0], {})[place] = pairs[0][1]
    return grouped or {"": _fields(table, places)}


def _is_named(name: str) -> bool:
    return len(name) > 1 and (names.role_of(name) is not None or names.measure_of(name) is not None)


def _is_field(name: str) -> bool:
    return names.measure_of(name) is not None or (len(name) > 1 and names.role_of(name) in PRICES)


def _default(table: Table, symbol: str, fields: dict[int, str], units: str | None) -> Quantity | None:
    places, headers = list(fields), list(fields.values())
    prices = {role: places[found[0]] for role in PRICES if (found := names.with_role(headers, role))}
    if not any(len(fields[place]) > 1 for place in prices.values()) and len(prices) < len(PRICES):
        prices = {}  # a lone C or O is a ticker
    measures = {place: rank for place, header in fields.items() if (rank := names.measure_of(header))}
    if prices:  # beside prices, Vol. is the volume
        measures = {place: found for place, found in measures.items() if names.folded(fields[place]) != "vol"}
    if measures:
        best = min(measures, key=lambda place: (measures[place][0], "log" in fields[place].lower()))
        return Quantity(best, fields[best])
    index = next((name for name in (symbol, table.file) if names.is_volatility_index(name)), None)
    if "close" in prices and (index or (units and "high" not in prices)):
        return Quantity(prices["close"], index or fields[prices["close"]])
    if not {"high", "low"} <= set(prices):
        prices = _bars_by_value(table, places) or prices
    return Quantity(prices=prices) if "close" in prices or {"high", "low"} <= set(prices) else None


def _bars_by_value(table: Table, places: list[int]) -> dict[str, int]:
    """Four neighbouring columns, of which one is never below the others and one never above."""
    for start in range(min(len(places) - 3, 4)):
        four = places[start : start + 4]
        rows = np.column_stack([table.first_numbers(place) for place in four])
        rows = rows[(rows > 0).all(axis=1)]
        if len(rows) < 5 or not 0 < np.mean(np.log(rows.max(axis=1) / rows.min(axis=1))) < 0.2:
            continue
        highs = np.flatnonzero(np.mean(rows == rows.max(axis=1, keepdims=True), axis=0) > 0.98)
        lows = np.flatnonzero(np.mean(rows == rows.min(axis=1, keepdims=True), axis=0) > 0.98)
        if len(highs) == len(lows) == 1:
            first, second = (each for each in range(4) if each not in (highs[0], lows[0]))
            if 0.1 < np.mean(rows[:, first] < rows[:, second]) < 0.9:  # bars both rise and fall
                in_order = (first, highs[0], second) == (0, 1, 3) or _opens_first(rows, first, second)
                ends = (first, second) if in_order else (second, first)
                return dict(
                    zip(PRICES, (four[each] for each in (ends[0], highs[0], lows[0], ends[1])), strict=True)
                )
    return {}


def _opens_first(rows: np.ndarray, first: int, second: int) -> bool:
    """A bar opens near where the one before it closed."""
    return bool(
        np.abs(rows[1:, first] - rows[:-1, second]).sum() <= np.abs(rows[1:, second] - rows[:-1, first]).sum()
    )


def _chosen(
    table: Table, fields: dict[str, dict[int, str]], column: str, units: str | None
) -> dict[str, Quantity]:
    for spelling in (str, names.folded):
        found = {
            symbol: Quantity(place, header or table.names[place])
            for symbol, each in fields.items()
            for place, header in each.items()
            if spelling(column) in (spelling(header), spelling(table.names[place]))
        }
        if found:
            break
    else:
        raise _checks.unknown(
            "column", column, [table.names[place] for each in fields.values() for place in each]
        )
    if units is None and names.role_of(column) in PRICES and len(column) > 1:
        return {symbol: Quantity(prices={"close": each.places[0]}) for symbol, each in found.items()}
    return found


def _unnamed(table: Table, places: list[int], *, several: bool) -> dict[str, Quantity]:
    """Columns that no name explains: one series, or a wide table with a column for each symbol."""
    tickers = [place for place in places if not _is_named(table.headers[place])]
    if len(tickers) == 1 and not (several and table.headers[tickers[0]]):
        return {"": Quantity(tickers[0], table.names[tickers[0]])}
    headers = [table.headers[place] for place in tickers]
    if tickers and several and all(headers) and len(set(headers)) == len(headers):
        return {header: Quantity(place, header) for header, place in zip(headers, tickers, strict=True)}
    returns = (
        " For H from returns alone, pass them to estimate_hurst with kind='returns'."
        if any("ret" in name.lower() for name in table.names)
        else ""
    )
    raise InputError(
        f"{table.file} has no column that is clearly a realized measure, or highs and lows.{returns} Its "
        f"columns are {_checks.listing(table.names, 30)}. If one is a variance or a volatility, name it with "
        "column= (--column)."
    )
