"""Find the price columns of a time series: a bar's open, high, low and close, or a tick's bid and ask.

`assignment` is the record of which column has which role, and its `given` holds the user's choices. A column is a
`ColumnEvidence`, a summary of its first rows: `field` is its header, `numbers` its values, `typical` their median,
`steps` the changes of their logs from row to row, and `move` the median absolute size of those.

A column's `cells` are its text that is not blank, and `known` its finite, non-zero numbers. `assignment.candidates`
gives the user's column for a role, or else those whose headers and values fit it, the best first. `assignment.admits`
is called here only to record, for the user, why a column was rejected. `SERIES["close"].check` returns the reason why
values cannot be a price, or None. `names_an_index` tests for the name of a volatility index, such as VIX. `refusal`
builds an InputError from a problem and any pairs of (when it applies, options to pass).
"""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats.errors import refusal
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.behaviour import (
    cannot_rule_out_volatility,
    may_be_volatility,
    moves_like_implied_volatility,
    shows_volatility,
)
from roughstats.readers.roles.catalogue import SERIES, hints_at_volatility, names_an_index
from roughstats.readers.roles.keys import KeyColumns
from roughstats.readers.roles.return_units import NORMAL_MEDIAN_ABSOLUTE
from roughstats.readers.table.evidence import ColumnEvidence

PRICES = ("open", "high", "low", "close", "bid", "ask")
Prices = dict[str, ColumnEvidence]  # the column of each price role that was found

# A high and a low that headers name are held to looser limits than those found by their values alone.
_NAMED_ORDERED_SHARE = 0.9  # of rows, in which the high is not below the low
_NAMED_WITHIN_SHARE = 0.8  # of rows, in which the open or the close lies between them
_NAMED_LARGEST_RATIO = 1.6  # of the typical high to the typical low
_UNNAMED_WITHIN_SHARE = 0.98
_UNNAMED_WIDEST_RANGE = 0.25  # as a share of the typical low
# The least mean change, from row to row, of a close's position between the low (0) and the high (1).
_LEAST_JUMP = 0.25
_NO_RANGE_SHARE = 0.95  # if the high equals the low in more of the rows, there is no range
_FEWEST_ROWS = 5
_MOST_COLUMNS = 30  # the search by values tries every triple of columns
_FEWEST_STEPS_FOR_VARIANCE = 50

# What separates a volatility index from a price.
_LEAST_NAMED_INDEX_MOVE = 0.012
_LEAST_VOLUME = 1000  # a larger column beside the close is taken for a traded volume


class _BarColumns(NamedTuple):
    """Columns that behave as one asset's bars. `inner` holds those that lie between `low` and `high`."""

    high: ColumnEvidence
    low: ColumnEvidence
    inner: list[ColumnEvidence]


def find_prices(assignment: RoleAssignment, columns: list[ColumnEvidence], intraday: bool) -> Prices:
    """Return the price columns among one symbol's `columns`, by role. The result is empty if there are none.

    In order of preference they are: bars whose headers and values agree, bars found by their values alone, a bid and an
    ask (only in `intraday` data), and a close. A lone bid or ask serves as the close, and an adjusted close is
    preferred to a plain one. Intraday quotes come before a close only if that is missing or blank, or if the user
    chose them. The user's choices are taken without checks.
    """
    named, user_roles = _named_prices(assignment, columns)
    quotes: Prices = {role: named.pop(role) for role in ("bid", "ask") if role in named}

    # Drop a daily high and low that merely repeat one price.
    is_named_daily_bar = {"high", "low", "close"} <= set(named) and not user_roles and not intraday
    if is_named_daily_bar and _has_no_range(named["high"], named["low"]):
        for role in ("high", "low"):
            objection = "the high equals the low, as for a fund that is priced once a day"
            assignment.admits(named.pop(role), role, objection)  # only records the rejection

    # Take bars by their headers, or else by their values. If the user chose some other price, such as the close, that
    # rules out both.
    if {"high", "low"} <= set(named):
        if user_roles & {"high", "low"}:
            return named
        if not user_roles:
            if _named_bars_are_consistent(assignment, named, columns):
                return named
            for role in ("high", "low"):
                objection = "the other prices in its rows do not lie between the high and the low"
                assignment.admits(named[role], role, objection)  # only records the rejection
    may_search = not user_roles and not {"high", "low"} & set(assignment.given)
    if may_search and (bars := bars_by_value(assignment, columns)):
        return bars

    # Without bars, take quotes if there are no trades or the user chose them, and else a close.
    has_trades = "close" in named and bool(named["close"].cells)
    if intraday and quotes and (not has_trades or user_roles & set(quotes)):
        if len(quotes) == 2:
            return quotes
        (only_quote,) = quotes.values()
        return {"close": only_quote}
    adjusted = adjusted_closes(assignment, columns)
    if "close" not in named:
        return {}
    return {"close": adjusted[0] if adjusted else named["close"]}


def adjusted_closes(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the candidates for the close whose headers say that they are adjusted, as for splits."""
    return [
        column for column in assignment.candidates("close", columns) if column.words & {"adj", "adjusted"}
    ]


def _named_prices(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> tuple[Prices, set[str]]:
    """Return each price role's column by its header or the user's choice, and the roles that the user chose.

    The first result is empty if it would rest only on one or two headers of a single letter.
    """
    named = {}
    for role in PRICES:
        if candidates := assignment.candidates(role, columns):
            named[role] = candidates[0]
    user_roles = set(assignment.given) & set(named)
    are_all_letters = all(len(column.field) <= 1 for column in named.values())
    if len(named) < 3 and not user_roles and are_all_letters:
        return {}, user_roles  # a lone C or O is a ticker
    return named, user_roles


def _named_bars_are_consistent(
    assignment: RoleAssignment, named: Prices, columns: list[ColumnEvidence]
) -> bool:
    """Return whether the columns `named` as a high and a low behave like them.

    The high must nearly always be at least the low, and not far above it. If there is an open or a close, one of
    those must also lie between them in most rows, unless a search of `columns` by their values finds no bars at all.
    """
    high = named["high"]
    low = named["low"]
    is_ordered = _share_within(high, low, inner=low) > _NAMED_ORDERED_SHARE  # that is, low <= high
    if not is_ordered or high.typical > _NAMED_LARGEST_RATIO * low.typical:
        return False
    shares = [_share_within(high, low, named[role]) for role in ("open", "close") if role in named]
    # An adjusted close lies outside a range that is not adjusted, so that alone does not overrule the headers.
    return max(shares, default=1) > _NAMED_WITHIN_SHARE or not bars_by_value(assignment, columns)


def bars_by_value(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> Prices:
    """Return the high, low, close and any open among `columns`, found by their values alone; empty if there are none.

    The high and the low are the narrowest pair of columns between which another jumps about, as a close does. If the
    bars of several assets are found, raise an InputError that asks which to read.
    """
    bars = _possible_bars(columns)
    if not bars:
        return {}
    narrowest = min(bars, key=lambda bar: np.nanmean(bar.high.numbers - bar.low.numbers) / bar.high.typical)
    high, low, inner = narrowest

    # Bars that share no column with these, and often move in the opposite direction, belong to another asset.
    other_assets = []
    for bar in bars:
        shares_a_column = {high, low, *inner} & {bar.high, bar.low, *bar.inner}
        if not shares_a_column and not inner[0].moves_with(bar.inner[0]):
            other_assets.append(bar)
    if other_assets:
        remedies = [
            (f"for {bar.high.name!r}", assignment.with_columns(high=bar.high, low=bar.low))
            for bar in [narrowest, *other_assets]
        ]
        raise refusal(
            f"{assignment.table.file} has the bars of several assets, but its headers do not name them.",
            *remedies,
        )

    if len(inner) == 1:
        return {"high": high, "low": low, "close": inner[0]}
    # Of several inner columns, choose the open and the close so that each bar opens nearest to the previous close.
    opens, closes = min(itertools.permutations(inner, 2), key=lambda pair: _total_opening_gap(*pair))
    return {"open": opens, "high": high, "low": low, "close": closes}


def _possible_bars(columns: list[ColumnEvidence]) -> list[_BarColumns]:
    """Return every pair of columns that could be a high and a low, with the columns that jump about between them.

    The result is empty if there are too many possible prices to search.
    """
    prices = [
        column
        for column in columns
        if len(column.known) >= _FEWEST_ROWS and not SERIES["close"].check(column)
    ]
    if len(prices) > _MOST_COLUMNS:
        return []
    bars = []
    for high, low in itertools.permutations(prices, 2):
        is_narrow = 0 <= high.typical / low.typical - 1 < _UNNAMED_WIDEST_RANGE
        if is_narrow and _share_within(high, low, inner=low) > _UNNAMED_WITHIN_SHARE:  # that is, low <= high
            inner = [
                column for column in prices if column not in (high, low) and _jumps_within(high, low, column)
            ]
            if inner:
                bars.append(_BarColumns(high, low, inner))
    return bars


def _total_opening_gap(opens: ColumnEvidence, closes: ColumnEvidence) -> float:
    """Return the sum of the absolute gaps between each open and the previous close."""
    return np.nansum(abs(opens.numbers[1:] - closes.numbers[:-1]))


def variance_of_closes(prices: Prices) -> float | None:
    """Return a typical row's variance, from the close's median absolute log return, as if returns were normal.

    The result is None if that is zero, if there is no close, or if it has 50 returns or fewer.
    """
    if "close" not in prices or len(prices["close"].steps) <= _FEWEST_STEPS_FOR_VARIANCE:
        return None
    return (prices["close"].move / NORMAL_MEDIAN_ABSOLUTE) ** 2 or None


def meaning_of_close(
    assignment: RoleAssignment,
    symbol: str,
    close: ColumnEvidence,
    others: list[ColumnEvidence],
    keys: KeyColumns,
) -> Literal["price", "volatility", "unclear"]:
    """Return whether a column that is named as a close holds an asset's price, or a volatility such as VIX.

    The name of a known index is enough, unless daily values move too little. A name that only resembles one needs the
    support of daily values. Values that could be a volatility without such a name are "unclear". A traded volume among
    the `others`, which are the symbol's remaining columns, shows a price.

    `symbol` is the name in the headers. If it is "", the file's name stands in for it. The label in a column of
    symbols counts too, if the first rows have only one.
    """
    table = assignment.table
    labels = [symbol or table.file]
    if keys.symbol is not None:
        listed_symbols = set(table.first_cells(keys.symbol))
        if len(listed_symbols) == 1:
            labels += listed_symbols

    # The name of a known index needs little support from the values. A `move` of NaN, from too few rows, passes.
    if any(map(names_an_index, labels)) and (keys.intraday or not close.move < _LEAST_NAMED_INDEX_MOVE):
        return "volatility"
    if keys.intraday or any(map(_could_be_volume, others)):
        return "price"
    if any(names_an_index(label, loosely=True) for label in labels) and shows_volatility(close):
        return "volatility"
    has_hint = any(map(hints_at_volatility, labels))
    if may_be_volatility(close, is_called_price=True, has_hint=has_hint):
        return "unclear"
    if _is_only_series(assignment, symbol, keys) and moves_like_implied_volatility(close):
        return "unclear"
    return "price"


def _is_only_series(assignment: RoleAssignment, symbol: str, keys: KeyColumns) -> bool:
    """Return whether the table holds one asset. The closes of several assets are far more often prices than not."""
    if keys.symbol is None:
        return not symbol
    return len(set(assignment.table.first_cells(keys.symbol))) == 1


def possible_volatility_notes(
    assignment: RoleAssignment,
    symbol: str,
    close: ColumnEvidence,
    others: list[ColumnEvidence],
    keys: KeyColumns,
) -> list[str]:
    """Return a list with a note if daily closes that are read as prices could be an implied volatility.

    The arguments are those of `meaning_of_close`.
    """
    if not _is_only_series(assignment, symbol, keys) or any(map(_could_be_volume, others)):
        return []
    if not cannot_rule_out_volatility(close):
        return []
    fact = f"Column {close.name!r} was read as a price, but its values could also be an implied volatility."
    return [guess(fact, Remedy.passing("if it is a volatility", {"units": "annual-volatility"}))]


def _could_be_volume(column: ColumnEvidence) -> bool:
    """Return whether the column has non-zero numbers, with the header or the size of a traded volume."""
    return len(column.known) > 0 and bool(column.words & {"volume", "vol"} or column.typical > _LEAST_VOLUME)


def _has_no_range(high: ColumnEvidence, low: ColumnEvidence) -> bool:
    """Return whether the high nearly always equals the low.

    If the first rows suggest so, the whole table is read, since an index's early years often have closes alone.
    """
    if not np.mean(high.numbers == low.numbers) > _NO_RANGE_SHARE:
        return False
    all_rows = high.table.read([high.place, low.place])  # their cells are compared as text
    return bool(np.mean(all_rows[high.place].labels() == all_rows[low.place].labels()) > _NO_RANGE_SHARE)


def _share_within(high: ColumnEvidence, low: ColumnEvidence, inner: ColumnEvidence) -> float:
    """Return the share of rows with low <= inner <= high, among those where all three are positive (1 if none is)."""
    are_positive = (high.numbers > 0) & (low.numbers > 0) & (inner.numbers > 0)
    is_within = (low.numbers <= inner.numbers) & (inner.numbers <= high.numbers)
    return float(np.mean(is_within[are_positive])) if are_positive.any() else 1.0


def _jumps_within(high: ColumnEvidence, low: ColumnEvidence, inner: ColumnEvidence) -> bool:
    """Return whether `inner` stays between `low` and `high`, and jumps about between them from row to row.

    A close does that within its bar. Within a band, or the extremes of a moving window, a price only creeps.
    """
    has_range = (high.numbers > low.numbers) & np.isfinite(inner.numbers)
    relative_positions = (inner.numbers - low.numbers)[has_range] / (high.numbers - low.numbers)[has_range]
    is_within = (
        len(relative_positions) >= _FEWEST_ROWS and _share_within(high, low, inner) > _UNNAMED_WITHIN_SHARE
    )
    return is_within and float(np.mean(np.abs(np.diff(relative_positions)))) > _LEAST_JUMP
