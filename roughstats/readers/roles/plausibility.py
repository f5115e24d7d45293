"""Judge by its values whether a column of a time series could be a volatility measure, a price or a return.

A "measure" is a realized variance or a volatility. `assignment` is the record of which column has which role. A column
is a `ColumnEvidence`, a summary of its first rows: `field` is its header, `typical` its median, `steps` the changes
of its logs from row to row, and `move` their median absolute size. `window` describes the moving average that it
seems to be, if any. The size of `move` is the main guide: about 1% for a price, 4% for implied volatility, and 20% or
more for a realized measure.

A column's `numbers` are its values by row, and `known` those that are finite and not zero. `is_whole` says that all
are integers, and `says` tests whether a word of its header matches a pattern. `is_noisy` tests whether changes tend to
undo each other, as measurement noise makes them do.

An objection is the reason why a column cannot have a role, or None. `SERIES[role].check` returns one from the role's
basic checks on values. `assignment.passes` runs those checks, and `assignment.admits` takes an objection. Both return
True if there is none, and otherwise record it for the user. `refusal` builds an InputError from a problem and any
pairs of (when it applies, options to pass).
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._math.smoothing import is_noisy
from roughstats.errors import InputError, refusal
from roughstats.market.returns import are_in_percent
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import AVERAGE_WORDS, OTHER_QUANTITY_WORDS, SERIES, names_an_index
from roughstats.readers.table.evidence import ColumnEvidence

# Bounds on a column's `move`.
LARGEST_INTRADAY_MOVE = 0.02  # no intraday price moves more
SMALLEST_MEASURE_MOVE = 0.025  # no measure or volatility index moves less
_CLEAR_MEASURE_MOVE = 0.05  # implied volatility moves by about 0.04, and realized measures by more
LARGEST_DAILY_MOVE = 0.08  # no daily price moves more
_CALM_MEASURE_MOVE = 0.1  # a measure that moves less must also be noisy

NORMAL_MEDIAN_ABSOLUTE = 0.675  # the median of |Z| for a standard normal Z
_LARGEST_DAILY_VARIANCE = 2e-3  # a typical day's, in decimals; no volume or price is as small
_SIMILAR_SIZE_RATIO = 10  # columns within this factor of each other may hold the same quantity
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


def _as_noisy_as_measures(
    assignment: RoleAssignment, possible: list[ColumnEvidence], has_units: bool
) -> list[ColumnEvidence]:
    """Return those of the `possible` columns that vary from row to row as much as an unsmoothed measure does.

    In a table of similar columns, some fall just short of the test. They are kept if they move at least two thirds as
    much as the calmest that passes or, when the user gave units (`has_units`), as much as any measure can. Columns of
    whole numbers are kept only if there are no others.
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
    return [column for column in noisy if not column.is_whole] or noisy


def _faulty_peers(chosen: list[ColumnEvidence], unidentified: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns that failed the checks of a measure, but seem to be further symbols of a wide table.

    They are read too, so that each gets its own error and does not silently vanish. This applies only if the `chosen`
    measures are at least half of the `unidentified` columns. A peer must be of their size, and beside a single measure
    its median change must be zero.
    """
    if not chosen or len(chosen) < len(unidentified) / 2:
        return []
    size = float(np.median([abs(column.typical) for column in chosen]))
    others = [column for column in unidentified if column not in chosen]
    if len(chosen) == 1:
        others = [column for column in others if column.move == 0]
    return [
        column
        for column in others
        if _is_similar_size(abs(column.typical), size) and not column.says(AVERAGE_WORDS)
    ]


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
    if are_in_percent(returns):  # their median size exceeds 0.1
        returns = returns / 100
    return float(np.median(np.abs(returns)) / NORMAL_MEDIAN_ABSOLUTE) ** 2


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
    """Return whether the column has both signs, as returns do: 20% to 80% of its non-zero numbers are negative."""
    return column.kind == "number" and not SERIES["return"].check(column)


def smoothing_objection(column: ColumnEvidence, units: str | None = None) -> str | None:
    """Return the reason why a column is too smooth to be a raw volatility measure, or None if it is not.

    It is too smooth if its header or its values show a moving average, or if its `move` is under 2.5%. A `move` under
    10% is too little as well, unless the column is noisy (its changes undo each other) or the user gave `units`. A
    column whose header names a volatility index, such as VIX, is exempt.
    """
    if names_an_index(column.field):
        return None
    is_calm = not units and column.move < _CALM_MEASURE_MOVE and not is_noisy(column.steps)
    if column.says(AVERAGE_WORDS) or column.move < SMALLEST_MEASURE_MOVE or is_calm:
        return "it is an average, or moves as little as a price"
    return f"it looks like {column.window}" if column.window else None


def is_named_as_something_else(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the header says that the column is not a measure. One letter says nothing: it may be a ticker."""
    roles = set(assignment.proposed_roles(column)) if len(column.field) > 1 else set()
    return "measure" not in roles and bool(roles or column.says(OTHER_QUANTITY_WORDS))


def could_be_measure(column: ColumnEvidence) -> bool:
    """Return whether the column's values clearly behave like an unsmoothed volatility measure."""
    if not column.move > _CLEAR_MEASURE_MOVE or column.is_whole:
        return False
    return not (SERIES["measure"].check(column) or smoothing_objection(column))


def could_be_price(column: ColumnEvidence, largest_move: float = LARGEST_DAILY_MOVE) -> bool:
    """Return whether the column could be a price that typically changes by less than `largest_move` in a row."""
    return column.move < largest_move and not (SERIES["close"].check(column) or _is_average(column))


def unclear_columns_error(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> InputError:
    """Return the error for a table in which no column is clearly the source of volatility.

    For each of `columns` that could be a measure, a price or returns, its advice gives the `columns=` that says so.
    """
    interpretations: list[tuple[str, str, Callable[[ColumnEvidence], bool]]] = [
        ("measure", "is a variance or a volatility", could_be_measure),
        ("close", "is a price (closes are the weakest data)", _could_be_closes),
        ("return", "holds returns (the weakest data)", could_be_returns),
    ]
    remedies = []
    for role, meaning, is_plausible in interpretations:
        for column in filter(is_plausible, columns):
            remedies.append((f"if {column.name!r} {meaning}", assignment.with_columns(**{role: column})))
    table = assignment.table
    return refusal(
        f"{table.file} has no column that is clearly a realized measure, or highs and lows. Its columns are "
        f"{checks.listing(table.names, most=30)}. {assignment.rejections_sentence() or ''}".strip(),
        *remedies,
    )


def _could_be_closes(column: ColumnEvidence) -> bool:
    """Return whether the column could be a price, and does not move one way only as a counter does."""
    return could_be_price(column) and not column.is_monotonic
