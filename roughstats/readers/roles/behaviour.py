"""Judge what a column is by how it behaves through time, since its size alone proves little.

A volatility takes many values, and is persistent: high days follow high days. A price wanders like a random walk. An
implied volatility wanders too, but it returns to its usual level, jumps up more than down, and moves faster after it
has risen. The log of a volatility in percent lies near 3, and varies little for its size.

A column is a `ColumnEvidence`, a summary of its first rows. `known` holds its finite, non-zero numbers in order of
time, `typical` is their median, `steps` are the changes of their logs, and `move` is the median size of those.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.smoothing import is_noisy
from roughstats.errors import InputError, refusal
from roughstats.readers.table.evidence import PERSISTENCE_LAGS, ColumnEvidence

_FEWEST_ROWS = 30  # a shorter column shows nothing of its behaviour
_FEWEST_VALUES = 10  # distinct ones, in a column that measures anything
_ROUNDING = 0.05  # changes that differ by less than this share count as equal
# A column's `persistence` is 0 for noise, about 0.1 for squared returns, and 0.3 or more for a realized measure.
_LEAST_PERSISTENCE = 0.1
_CLEAR_PERSISTENCE = 0.15

# The typical sizes that a volatility can have, from a daily one in decimals to an annual one in percent.
_LOWEST_VOLATILITY = 0.002
_HIGHEST_VOLATILITY = 200
_LOWEST_ANNUAL_PERCENT = 4
# The logs of annual volatilities of 6% and 200%. Those of variances are twice as large.
_LOWEST_LOG = 1.8
_HIGHEST_LOG = 5.3
# The standard deviation of a volatility's log is about 0.3 to 0.5. That of the log of such a log is a third as large.
_LEAST_SPREAD = 0.1
_LARGEST_SPREAD_OF_LOG_LOG = 0.21
# A volatility's upper tail is far longer than its lower one, and its log's is not. So a symmetric column may vary more.
_MOST_TAIL_RATIO_OF_LOG = 1.4
_LARGEST_SPREAD_IF_SYMMETRIC = 0.35
_FEWEST_ROWS_FOR_SPREAD = 60
_NORMAL_QUARTILE_RANGE = 1.349

# The logs of prices of 10 and 160,000, and the `move` of a calm price, such as an exchange rate.
_LOWEST_LOG_PRICE = 2.3
_HIGHEST_LOG_PRICE = 12
_CALM_PRICE_MOVE = 0.003

# Bounds on a column's `move`. Volatility implied a year ahead exceeds the first, and that of a month the second.
_SLOW_VOLATILITY_MOVE = 0.008
_FAST_VOLATILITY_MOVE = 0.018
_MEASURED_MOVE = 0.05  # a column that is noisy and moves by more is no price, and no implied volatility
_STRONG_REVERSION = 0.5  # of `ColumnEvidence.reversion`, which is 0 for a random walk
_WEAK_REVERSION = 0.15
_CLEAR = 2.5  # standard errors
_TREND_ROWS = 10  # the length of the rise after which volatility moves faster


def counter_objection(column: ColumnEvidence) -> str | None:
    """Return the reason why the column is a label or a counter, such as the day of the week or month, or None."""
    if len(column.known) < _FEWEST_ROWS:
        return None
    if len(np.unique(column.known)) < _FEWEST_VALUES:
        return "it takes only a few values, as a label does"
    changes = np.diff(column.known)
    usual_change = np.median(changes)
    if np.mean(np.abs(changes - usual_change) <= _ROUNDING * abs(usual_change)) > 0.5:
        return "it changes by the same amount in most rows, as a counter does"
    return None


def volatility_objection(column: ColumnEvidence) -> str | None:
    """Return the reason why the column does not behave as a variance or a volatility does, or None if it does.

    A short column has the benefit of the doubt: its persistence must be two standard errors short of a clear one.
    """
    if len(column.known) < _FEWEST_ROWS:
        return None
    if objection := counter_objection(column):
        return objection
    if column.is_whole:
        return "it holds whole numbers, as a count does"
    if column.persistence < min(_LEAST_PERSISTENCE, _CLEAR_PERSISTENCE - 2 * _persistence_error(column)):
        return "it lacks the persistence of a volatility"
    return None


def is_clearly_persistent(column: ColumnEvidence) -> bool:
    """Return whether high values clearly follow high ones, as they do in a level and do not in returns."""
    if len(column.known) < _FEWEST_ROWS:
        return False
    return column.persistence > _CLEAR_PERSISTENCE + 2 * _persistence_error(column)


def _persistence_error(column: ColumnEvidence) -> float:
    """Return the standard error of the column's `persistence`, if its values were independent."""
    return float(1 / np.sqrt(PERSISTENCE_LAGS * len(column.known)))


def wanders(column: ColumnEvidence) -> bool:
    """Return whether the column moves as a random walk does: it is no constant, no counter, and not noisy."""
    if column.kind != "number" or not column.move > 0:
        return False
    return not (column.is_monotonic or column.is_noisy or counter_objection(column))


def may_be_volatility(column: ColumnEvidence, is_called_price: bool, has_hint: bool = False) -> bool:
    """Return whether a column that wanders as a price does could be a volatility, or the log of one, all the same.

    If it `is_called_price`, by its header or by the company that it keeps, that takes stronger signs. `has_hint` says
    that a name, such as the file's, speaks of volatility, which counts as one sign.
    """
    # As a log, the column's own changes are the volatility's moves.
    could_be_log = has_size_of_log(column.typical) and column.move * column.typical > _FAST_VOLATILITY_MOVE
    is_fast = column.move > _FAST_VOLATILITY_MOVE or could_be_log
    reverts = column.reversion > _STRONG_REVERSION
    if not _LOWEST_VOLATILITY < column.typical < _HIGHEST_VOLATILITY:
        return is_fast and reverts and not is_called_price  # an annual variance in percent is this large
    if not is_fast and not column.move > _SLOW_VOLATILITY_MOVE:
        return False

    if not is_called_price and (is_fast or reverts or has_hint):
        return True
    asymmetries = _asymmetries(column.steps)
    clear_asymmetries = sum(each > _CLEAR for each in asymmetries)
    if not is_called_price:
        return clear_asymmetries > 0
    if is_fast and (has_hint or (reverts and max(asymmetries) > 0)):
        return True
    if is_fast and clear_asymmetries and column.reversion > _WEAK_REVERSION:
        return True
    # A short history cannot show reversion, so there the size and the speed of an index are enough.
    is_short = _FEWEST_ROWS <= len(column.known) == len(column.table.head) and column.reversion == 0
    if is_short and shows_volatility(column):
        return True
    # Many calm prices show one sign, so two are needed. A price that runs away upwards shows both asymmetries.
    return clear_asymmetries + reverts + has_hint >= 2 and column.reversion >= 0


def moves_like_implied_volatility(column: ColumnEvidence) -> bool:
    """Return whether the column has the size and the speed of an implied volatility, and may revert to its mean.

    Only a history that is long enough to show no mean reversion rules that out. Skewness is not required, because the
    implied volatility of a currency often has none.
    """
    if len(column.known) < _FEWEST_ROWS or not _has_size_of_annual_volatility(column):
        return False
    may_revert = column.reversion == 0 or column.reversion > _WEAK_REVERSION  # it is 0 in a short history
    return column.move > _FAST_VOLATILITY_MOVE and may_revert


def cannot_rule_out_volatility(column: ColumnEvidence) -> bool:
    """Return whether a column that is more likely a price could still be a slow implied volatility.

    A stock at $20 and a one-year implied volatility of 20% have the same size, and both move by about 1% a day.
    """
    if not _has_size_of_annual_volatility(column) or not column.move > _SLOW_VOLATILITY_MOVE:
        return False
    may_revert = column.reversion == 0 or column.reversion > _STRONG_REVERSION
    return may_revert or column.move > _FAST_VOLATILITY_MOVE


def _has_size_of_annual_volatility(column: ColumnEvidence) -> bool:
    """Return whether the column's typical value could be an annual volatility, in percent or as a decimal."""
    in_percent = (column.typical, 100 * column.typical)
    return any(_LOWEST_ANNUAL_PERCENT < size < _HIGHEST_VOLATILITY for size in in_percent)


def is_too_large_for_volatility(column: ColumnEvidence) -> bool:
    """Return whether the column's typical value exceeds any volatility, even an annual one in percent."""
    return column.typical >= _HIGHEST_VOLATILITY


def may_be_log_price(typical: float, move: float) -> bool:
    """Return whether a column of this size and `move` is calmer than most prices, and could be the log of one."""
    return _LOWEST_LOG_PRICE < typical < _HIGHEST_LOG_PRICE and move < _CALM_PRICE_MOVE < move * typical


def shows_volatility(column: ColumnEvidence) -> bool:
    """Return whether a column has the size and the speed of a volatility index, and one more of its marks.

    A column that is too short to show whether it reverts needs no further mark.
    """
    has_size = _LOWEST_ANNUAL_PERCENT < column.typical < _HIGHEST_VOLATILITY
    if not (has_size and column.move > _FAST_VOLATILITY_MOVE):
        return False
    is_too_short = column.reversion == 0
    return is_too_short or column.reversion > _STRONG_REVERSION or max(_asymmetries(column.steps)) > _CLEAR


def _asymmetries(steps: FloatArray) -> tuple[float, float]:
    """Return, in standard errors, the skewness of the steps and the correlation of their size with the rise before.

    Both are positive for a volatility. Both are zero or negative for most prices. Extreme steps are clipped.
    """
    if len(steps) < _FEWEST_ROWS:
        return 0.0, 0.0
    clipped = np.clip(steps, *np.quantile(steps, [0.01, 0.99]))
    centred = clipped - clipped.mean()
    rises = np.convolve(centred, np.ones(_TREND_ROWS), "valid")[:-1]
    next_sizes = np.abs(centred[_TREND_ROWS:])
    if not rises.std() or not next_sizes.std():
        return 0.0, 0.0

    # These standard errors allow for heavy tails and for clusters of large moves, and are twice the normal ones.
    skewness = np.mean(centred**3) / centred.std() ** 3
    correlation = np.corrcoef(rises, next_sizes)[0, 1]
    return float(skewness / np.sqrt(12 / len(steps))), float(correlation / np.sqrt(2 / len(steps)))


def has_size_of_log(typical: float, quantity: str = "volatility") -> bool:
    """Return whether a typical value could be the log of an annual `quantity` (or "variance") in percent."""
    power = 2 if quantity == "variance" else 1
    return power * _LOWEST_LOG < typical < power * _HIGHEST_LOG


def varies_like_logs(values: FloatArray) -> bool:
    """Return whether positive values vary as much as the log of a volatility does, and too little for a volatility."""
    if len(values) < _FEWEST_ROWS_FOR_SPREAD:
        return False
    lowest, lower, median, upper, highest = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
    spread = (upper - lower) / _NORMAL_QUARTILE_RANGE
    is_symmetric = highest - median < _MOST_TAIL_RATIO_OF_LOG * (median - lowest)
    largest_share = _LARGEST_SPREAD_IF_SYMMETRIC if is_symmetric else _LARGEST_SPREAD_OF_LOG_LOG
    return bool(_LEAST_SPREAD < spread < largest_share * median)


def unclear_quantity_error(name: str, values: FloatArray, quantities: tuple[str, ...]) -> InputError:
    """Return the error that asks what a column of mostly positive `values` holds, and offers all that it could.

    `quantities` are those that its header allows, among "price", "volatility" and "variance". The logs of the last two
    are offered if the values have their size. A price is not offered for noisy values under a header that allows all.
    """
    positive = values[values > 0]
    typical = float(np.median(positive)) if len(positive) else 0.0
    steps = np.diff(np.log(positive))
    move = float(np.median(np.abs(steps))) if len(steps) > 2 else np.nan
    is_measured = move > _MEASURED_MOVE and is_noisy(steps)
    if "price" in quantities and may_be_log_price(typical, move):
        return refusal(
            f"Column {name!r} could be a price with very low volatility, or the log of a price. "
            "If it holds logs, convert them to prices in the file.",
            ("if it is a price", {"units": "price"}),
        )

    offers = {}
    if "volatility" in quantities:
        is_annual_percent = typical > _LOWEST_ANNUAL_PERCENT and not is_measured
        offers["a volatility"] = "annual-volatility-percent" if is_annual_percent else "volatility"
    if "price" in quantities and not (is_measured and "variance" in quantities):
        offers["a price"] = "price"
    if "variance" in quantities:
        offers["a variance"] = "variance"
    logs = [each for each in quantities if each != "price" and has_size_of_log(typical, each)]
    log_offers = {f"the log of a {quantity}": f"log-{quantity}" for quantity in logs}
    # The likeliest come first.
    offers = offers | log_offers if "price" in offers.values() else log_offers | offers

    if "price" in offers.values():
        problem = f"Column {name!r} could be a price or a volatility index."
    elif logs:
        problem = (
            f"Column {name!r} may hold logarithms. Its values are typical of a log volatility, and they vary too "
            "little for a volatility."
        )
    else:
        problem = (
            f"Column {name!r} moves less than a realized measure does, and its name does not say what it is."
        )
    return refusal(problem, *((f"if it is {what}", {"units": units}) for what, units in offers.items()))


def shifted_copies(columns: list[ColumnEvidence]) -> dict[ColumnEvidence, ColumnEvidence]:
    """Return the columns that only repeat another a row later or earlier, as a previous close does, with that other.

    Of such a pair the copy is the one whose header extends the other's, and otherwise the one that comes late.
    """
    long_enough = [column for column in columns if len(column.known) >= _FEWEST_ROWS]
    if len(long_enough) < 2:
        return {}

    # Comparing all pairs would be slow in a wide table. So pairs are found by their values in a few runs of rows.
    row_count = len(long_enough[0].numbers)
    pairs = {}
    for start in (row_count // 4, row_count // 2, row_count - 5):
        by_values = {tuple(column.numbers[start : start + 3]): column for column in long_enough}
        for late in long_enough:
            early = by_values.get(tuple(late.numbers[start + 1 : start + 4]))
            if early is not None and early is not late:
                pairs[late] = early

    copies = {}
    for late, early in pairs.items():
        both = pd.DataFrame({"late": late.numbers[1:], "early": early.numbers[:-1]}).dropna()
        # A previous close is adjusted on the day of a dividend, so not every row need agree.
        if (both["late"] == both["early"]).mean() > 0.9 and late.move > 0:
            if late.name in early.name:
                copies[early] = late
            else:
                copies[late] = early
    return copies
