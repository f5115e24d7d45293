"""Judge by its values whether a column of a time series could be a volatility measure, a price or a return.

A "measure" is a realized variance or a volatility. `assignment` is the record of which column has which role. A column
is a `ColumnEvidence`, a summary of its first rows: `field` is its header, `typical` its median, `steps` the changes
of its logs from row to row, and `move` their median absolute size. `window` describes the moving average that it
seems to be, if any. The size of `move` is the main guide: about 1% for a price, 4% for implied volatility, and 20% or
more for a realized measure.

A column's `numbers` are its values by row, and `known` those that are finite and not zero. `is_whole` says that all
are integers, and `says` tests whether a word of its header matches a pattern. `is_noisy` says that changes tend to
undo each other, as measurement noise makes them do.

An objection is the reason why a column cannot have a role, or None. `SERIES[role].check` returns one from the role's
basic checks on values. `assignment.passes` runs those checks, and `assignment.admits` takes an objection. Both return
True if there is none, and otherwise record it for the user. `refusal` builds an InputError from a problem and any
pairs of (when it applies, options to pass).
"""

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.remedies import Choice
from roughstats.errors import InputError, refusal
from roughstats.market.calendar import TRADING_DAYS
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.behaviour import (
    counter_objection,
    is_clearly_persistent,
    is_too_large_for_volatility,
    may_be_log_price,
    may_be_volatility,
    shifted_copies,
    volatility_objection,
    wanders,
)
from roughstats.readers.roles.catalogue import (
    AVERAGE_WORDS,
    OTHER_QUANTITY_WORDS,
    SERIES,
    hints_at_volatility,
    names_an_index,
)
from roughstats.readers.roles.return_units import NORMAL_MEDIAN_ABSOLUTE, find_return_units
from roughstats.readers.table.evidence import ColumnEvidence

# Bounds on a column's `move`.
LARGEST_INTRADAY_MOVE = 0.02  # no intraday price moves more
SMALLEST_MEASURE_MOVE = 0.025  # no measure or volatility index moves less
_CLEAR_MEASURE_MOVE = 0.05  # implied volatility moves by about 0.04, and realized measures by more
LARGEST_DAILY_MOVE = 0.08  # no daily price moves more
_CALM_MEASURE_MOVE = 0.1  # a measure that moves less must also be noisy

_LARGEST_DAILY_VARIANCE = 2e-3  # a typical day's, in decimals; no volume or price is as small
_SIMILAR_SIZE_RATIO = 10  # columns within this factor of each other may hold the same quantity
_LEAST_SHARE_OF_PRICES = 2 / 3  # of the columns, in a table that is clearly one of prices
_FEWEST_RETURNS = 100  # for rank correlations with a measure
_LEAST_SIZE_CORRELATION = 0.2  # between a measure and the absolute returns of its asset
_MOST_SIGNED_CORRELATION = 0.4  # above this, the "returns" are changes in the measure itself


def unnamed_measures(
    assignment: RoleAssignment,
    columns: list[ColumnEvidence],
    unidentified: list[ColumnEvidence],
    prices: list[ColumnEvidence],
    named_measures: list[ColumnEvidence],
    has_units: bool,
) -> list[ColumnEvidence]:
    """Return the columns that are volatility measures by their values, though no header says so.

    `columns` are all those still unused. `unidentified` are those among them whose headers do not say that they are
    something else, and `prices` are those that also move as little as a price. `named_measures` were already found by
    their headers, and a new measure must be of similar size. `has_units` says that the user gave the measure's units.

    If no measure was named and another column could as well be the measure, raise an InputError that asks the user.
    If none was named and no column is noisy enough, smoothed ones are returned as a last resort.
    """
    possible = [column for column in unidentified if assignment.passes(column, "measure")]
    behaving = [column for column in possible if _behaves_or_is_named(assignment, column)]
    if behaving or named_measures or not has_units:  # otherwise the user's units vouch for these columns
        possible = behaving
    chosen = _as_noisy_as_measures(assignment, possible, has_units)
    if named_measures:
        chosen = [column for column in chosen if _is_similar_size(column.typical, named_measures[0].typical)]
    chosen = chosen + _faulty_peers(chosen, unidentified)
    if named_measures:
        return chosen
    if rivals := _rival_columns(assignment, chosen, columns, unidentified, prices):
        raise unclear_columns_error(assignment, chosen + rivals)
    # Of smoothed measures, take the user's or the best by its header, or else all that are possible.
    return chosen or assignment.candidates("measure", possible)[:1] or possible


def _behaves_or_is_named(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the column is named as a measure or an index, or else behaves through time as one does."""
    if "measure" in assignment.proposed_roles(column) or names_an_index(column.field):
        return True
    return assignment.admits(column, "measure", volatility_objection(column))


def unnamed_closes(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> dict[ColumnEvidence, bool]:
    """Return the columns that wander as prices do, under a header that could be a ticker, with whether each is unclear.

    An unclear one could as well be a volatility, or hold logs. In a table whose columns are mostly clear prices, that
    takes signs as strong as it does under the header Close. Both `read_realized` and `read_returns` decide by this.
    """
    closes = []
    for column in columns:
        # One letter, such as C, may be a ticker.
        proposes_a_role = len(column.field) > 1 and assignment.proposed_roles(column)
        is_named = proposes_a_role or column.says(OTHER_QUANTITY_WORDS) or names_an_index(column.field)
        if not is_named and could_be_price(column) and wanders(column):
            closes.append(column)
    closes = without_shifted_copies(assignment, closes)

    # Without dates, the length of a row is unknown, so the speed of a column shows nothing. Only its size can.
    if "date" not in assignment.roles.values():
        return {column: not is_too_large_for_volatility(column) for column in closes}

    def is_unclear(column: ColumnEvidence, is_called_price: bool) -> bool:
        if not is_called_price and may_be_log_price(column.typical, column.move):
            return True
        return may_be_volatility(column, is_called_price, has_hint=hints_at_volatility(column.field))

    unclear = [column for column in closes if is_unclear(column, is_called_price=False)]
    if len(unclear) <= (1 - _LEAST_SHARE_OF_PRICES) * len(closes):
        unclear = [column for column in unclear if is_unclear(column, is_called_price=True)]
    return {column: column in unclear for column in closes}


def without_shifted_copies(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns without those that repeat another a row later or earlier, and record why those are out."""
    copies = shifted_copies(columns)
    for copy, original in copies.items():
        assignment.admits(copy, "series", f"it repeats {original.name!r}, shifted by a row")
    return [column for column in columns if column not in copies]


def _as_noisy_as_measures(
    assignment: RoleAssignment, possible: list[ColumnEvidence], has_units: bool
) -> list[ColumnEvidence]:
    """Return those of the `possible` columns that vary from row to row as much as an unsmoothed measure does.

    In a table of similar columns, some fall just short of the test. They are kept if they move at least two thirds as
    much as the calmest that passes or, when the user gave units (`has_units`), as much as any measure can.
    """
    clear = [
        column for column in possible if assignment.admits(column, "measure", smoothing_objection(column))
    ]
    calmest_move = min((column.move for column in clear), default=np.inf)
    least_move = SMALLEST_MEASURE_MOVE if has_units else max(SMALLEST_MEASURE_MOVE, calmest_move / 1.5)
    noisy = []
    for column in possible:
        if column in clear or (column.move > least_move and not _is_average(column)):
            noisy.append(column)
    return noisy


def _faulty_peers(chosen: list[ColumnEvidence], unidentified: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns that failed the checks of a measure, but seem to be further symbols of a wide table.

    They are read too, so that each gets its own error and does not silently vanish. This applies only if the `chosen`
    measures are at least half of the `unidentified` columns. A peer must be of their size, and beside a single measure
    its median change must be zero.
    """
    if not chosen or len(chosen) < len(unidentified) / 2:
        return []
    size = float(np.median([abs(column.typical) for column in chosen]))
    others = [column for column in unidentified if column not in chosen and not _is_count(column)]
    if len(chosen) == 1:
        others = [column for column in others if column.move == 0]
    return [
        column
        for column in others
        if _is_similar_size(abs(column.typical), size) and not column.says(AVERAGE_WORDS)
    ]


def _is_count(column: ColumnEvidence) -> bool:
    """Return whether the column is a label or a count that varies. A constant may be a symbol's stale value."""
    varies = len(np.unique(column.known)) > 1
    return varies and bool(column.is_whole or counter_objection(column))


def _rival_columns(
    assignment: RoleAssignment,
    chosen: list[ColumnEvidence],
    columns: list[ColumnEvidence],
    unidentified: list[ColumnEvidence],
    prices: list[ColumnEvidence],
) -> list[ColumnEvidence]:
    """Return the columns that could be the data as well as the `chosen` measures could, so that the user must be asked.

    The other arguments are as in `unnamed_measures`. A column whose header says that it is something else is a rival if
    it behaves like a measure, and either headers have proved unreliable in this table or it is too small for a volume
    or a price. Prices are rivals to a lone measure that is too large for a daily variance in decimals.
    """
    # Headers have failed if nothing was chosen, or if a column that is named as a measure was left unused.
    headers_are_unreliable = not chosen or any(
        "measure" in assignment.proposed_roles(column) for column in columns
    )
    named_otherwise = [
        column for column in columns if column not in unidentified and could_be_measure(column)
    ]
    rivals = [
        column
        for column in named_otherwise
        if headers_are_unreliable or column.typical < _LARGEST_DAILY_VARIANCE
    ]
    if len(chosen) == 1 and chosen[0].typical > _LARGEST_DAILY_VARIANCE:
        rivals += [column for column in prices if column not in chosen]
    return rivals


def _is_similar_size(size: float, other: float) -> bool:
    return 1 / _SIMILAR_SIZE_RATIO < size / other < _SIMILAR_SIZE_RATIO


def _is_average(column: ColumnEvidence) -> bool:
    """Return whether the column is a moving average, by its header or by its values."""
    return bool(column.says(AVERAGE_WORDS) or column.window)


def variance_of_returns(measure: ColumnEvidence, columns: list[ColumnEvidence]) -> float | None:
    """Return a typical row's variance, in decimals, from the returns among `columns` that belong to the `measure`.

    The measure's units are later checked against it. It is estimated robustly, from the median absolute return that
    is not zero. The result is None unless exactly one column holds such returns.
    """
    matching = [column for column in columns if _are_returns_of_same_asset(column, measure)]
    if len(matching) != 1:
        return None
    returns = matching[0].known
    try:
        units = find_return_units(matching[0].name, returns, stated="", periods_per_year=TRADING_DAYS)
    except InputError:  # returns of an unclear scale say nothing of the measure's
        return None
    return float(np.median(np.abs(returns)) / units.divisor / NORMAL_MEDIAN_ABSOLUTE) ** 2


def _are_returns_of_same_asset(column: ColumnEvidence, measure: ColumnEvidence) -> bool:
    """Return whether the column holds returns whose size grows with the measure.

    By rank correlation, the signed returns must also follow neither the measure nor its changes. Otherwise they are
    derived from the measure itself. A column with 100 returns or fewer is too short to judge, and fails.
    """
    if column.place == measure.place or len(column.known) <= _FEWEST_RETURNS or not could_be_returns(column):
        return False
    pairs = pd.DataFrame({"measure": measure.numbers, "return": column.numbers})
    pairs = pairs.assign(size=pairs["return"].abs(), change=pairs["measure"].diff())
    correlations = pairs.corr("spearman")
    size_correlation = correlations.loc["measure", "size"]
    signed_correlation = correlations.loc["return", ["measure", "change"]].abs().max()
    return bool(size_correlation > _LEAST_SIZE_CORRELATION and signed_correlation < _MOST_SIGNED_CORRELATION)


def could_be_returns(column: ColumnEvidence) -> bool:
    """Return whether the column has both signs, as returns do, and does not stay high or low for long."""
    return has_both_signs(column) and not is_clearly_persistent(column)


def has_both_signs(column: ColumnEvidence) -> bool:
    """Return whether 20% to 80% of the column's non-zero numbers are negative."""
    return column.kind == "number" and not SERIES["return"].check(column)


def could_be_signed_logs(column: ColumnEvidence) -> bool:
    """Return whether the column is too often negative for a measure, but is persistent, as the log of one is."""
    return column.negative_share > 0.1 and not column.is_log and is_clearly_persistent(column)


def smoothing_objection(column: ColumnEvidence, units: str | None = None) -> str | None:
    """Return the reason why a column is too smooth to be a raw volatility measure, or None if it is not.

    It is too smooth if its header or its values show a moving average, or if its `move` is under 2.5%. A `move` under
    10% is too little as well, unless the column is noisy (its changes undo each other) or the user gave `units`. A
    column whose header names a volatility index, such as VIX, is exempt.
    """
    if names_an_index(column.field):
        return None
    is_calm = not units and column.move < _CALM_MEASURE_MOVE and not column.is_noisy
    if column.says(AVERAGE_WORDS) or column.move < SMALLEST_MEASURE_MOVE or is_calm:
        return "it is an average, or moves as little as a price"
    return f"it looks like {column.window}" if column.window else None


def is_named_as_something_else(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the header says that the column is not a measure. One letter says nothing: it may be a ticker."""
    roles = set(assignment.proposed_roles(column)) if len(column.field) > 1 else set()
    return "measure" not in roles and bool(roles or column.says(OTHER_QUANTITY_WORDS))


def could_be_measure(column: ColumnEvidence) -> bool:
    """Return whether the column's values clearly behave like an unsmoothed volatility measure."""
    return _moves_like_measure(column) and not volatility_objection(column)


def _moves_like_measure(column: ColumnEvidence) -> bool:
    """Return whether the column has a measure's size, and changes as much from row to row. It need not persist."""
    if not column.move > _CLEAR_MEASURE_MOVE or _is_count(column):
        return False
    return not (SERIES["measure"].check(column) or smoothing_objection(column))


def could_be_price(column: ColumnEvidence, largest_move: float = LARGEST_DAILY_MOVE) -> bool:
    """Return whether the column could be a price that typically changes by less than `largest_move` in a row."""
    return column.move < largest_move and not (SERIES["close"].check(column) or _is_average(column))


def passes_for_close(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the column passes the checks of a price, and is no count such as the day of the month."""
    return assignment.passes(column, "close") and not (column.move > 0 and counter_objection(column))


def unclear_columns_error(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> InputError:
    """Return the error for a table in which no column is clearly the source of volatility.

    Its advice gives the options for each way in which any of `columns` could be read.
    """
    remedies = other_readings(assignment, columns)
    for column in filter(could_be_returns, columns):
        when = f"if {column.name!r} holds returns"
        remedies.append((when, assignment.with_columns(**{"return": column})))
    if not remedies:  # the user may know better than the test of persistence
        for column in filter(_moves_like_measure, columns):
            when = f"if {column.name!r} is nevertheless a variance or a volatility"
            remedies.append((when, assignment.with_columns(measure=column)))
    table = assignment.table
    return refusal(
        f"{table.file} has no column that is clearly a realized measure, or highs and lows. Its columns are "
        f"{checks.listing(table.names, most=30)}. {assignment.rejections_sentence() or ''}".strip(),
        *remedies,
    )


def other_readings(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> list[Choice]:
    """Return the advice for reading any of the columns as a measure, as the log of one, or as a price."""
    as_measures: list[Choice] = []
    as_prices: list[Choice] = []
    for column in columns:
        is_index = names_an_index(column.field) and not column.says(OTHER_QUANTITY_WORDS)
        is_price = (
            not is_index and could_be_price(column) and not (column.is_monotonic or counter_objection(column))
        )
        if is_index or could_be_measure(column):
            when = f"if {column.name!r} is a variance or a volatility"
            as_measures.append((when, assignment.with_columns(measure=column)))
        elif is_price and may_be_volatility(
            column, is_called_price="close" in assignment.proposed_roles(column)
        ):
            as_measures.append(
                (f"if {column.name!r} is a volatility", assignment.with_columns(volatility=column))
            )
        if is_price:
            when = f"if {column.name!r} is a price"
            as_prices.append((when, assignment.with_columns(close=column)))

    logs = [column for column in columns if not is_named_as_something_else(assignment, column)]
    logs = [column for column in logs if could_be_signed_logs(column)]
    if logs:
        for quantity in ("volatility", "variance"):
            when = f"if {logs[0].name!r} is the log of a {quantity}"
            as_measures.append((when, {"units": f"log-{quantity}"}))
    return as_measures + as_prices
