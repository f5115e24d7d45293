"""What a history's column could be by its values, and which columns are measures when no name says."""

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._math.smoothing import is_noisy
from roughstats.errors import InputError, refusal
from roughstats.market.returns import are_in_percent
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import AVERAGE, OTHER, SERIES, names_an_index
from roughstats.readers.table.evidence import Evidence

# Typical changes in logs from row to row.
TICK_MOVE = 0.02  # no intraday price moves more
CALM_PRICE = 0.025  # no measure or volatility index moves less
_LEAST_MEASURE = 0.05  # implied volatility moves by about 0.04
WILD_PRICE = 0.08  # no daily price moves more
_CALM_MEASURE = 0.1  # below this, a measure must also be noisy
_LARGEST_PLAIN_VARIANCE = 2e-3  # a day's, in decimals; no volume or price is as small
_LIKE_SIZE = 10  # times


def unnamed_measures(
    casting: Casting,
    columns: list[Evidence],
    unsettled: list[Evidence],
    prices: list[Evidence],
    known: list[Evidence],
    has_units: bool,
) -> list[Evidence]:
    """Among the `unsettled` columns, beside the `known` measures. Where there are rivals, the user is asked."""
    possible = [each for each in unsettled if casting.passes(each, "measure")]
    noisy = _as_noisy_as_measures(casting, possible, has_units)
    sized = [each for each in noisy if not known or _is_like(each.typical, known[0].typical)]
    chosen = sized + _faulty_peers(sized, unsettled)
    if known:
        return chosen
    if rivals := _rivals(casting, chosen, columns, unsettled, prices):
        raise unsure(casting, chosen + rivals)
    return chosen or casting.candidates("measure", possible)[:1] or possible


def _as_noisy_as_measures(casting: Casting, possible: list[Evidence], has_units: bool) -> list[Evidence]:
    """Among like columns, some fall just short of a measure's noise. Whole numbers count only if all are."""
    clear = [each for each in possible if casting.holds(each, "measure", smoothing(each))]
    calmest = min((each.move for each in clear), default=np.inf)
    least = CALM_PRICE if has_units else max(CALM_PRICE, calmest / 1.5)
    noisy = [
        each
        for each in possible
        if each in clear or (each.move > least and not (each.says(AVERAGE) or each.window))
    ]
    return [each for each in noisy if not each.is_whole] or noisy


def _faulty_peers(chosen: list[Evidence], unsettled: list[Evidence]) -> list[Evidence]:
    """In a wide table, a symbol whose values are at fault is read too, so that it gets its own error."""
    if not chosen or len(chosen) < len(unsettled) / 2:
        return []
    size = float(np.median([abs(each.typical) for each in chosen]))
    others = [each for each in unsettled if each not in chosen and (len(chosen) > 1 or each.move == 0)]
    return [each for each in others if _is_like(abs(each.typical), size) and not each.says(AVERAGE)]


def _rivals(
    casting: Casting,
    chosen: list[Evidence],
    columns: list[Evidence],
    unsettled: list[Evidence],
    prices: list[Evidence],
) -> list[Evidence]:
    """Columns named as something else count if names have misled already, or if they are too small to be that."""
    has_misled = not chosen or any("measure" in casting.names(each) for each in columns)
    named = [each for each in columns if each not in unsettled and could_be_measure(each)]
    rivals = [each for each in named if has_misled or each.typical < _LARGEST_PLAIN_VARIANCE]
    if len(chosen) == 1 and chosen[0].typical > _LARGEST_PLAIN_VARIANCE:
        rivals += [each for each in prices if each not in chosen]
    return rivals


def _is_like(size: float, other: float) -> bool:
    return 1 / _LIKE_SIZE < size / other < _LIKE_SIZE


def variance_of_returns(measure: Evidence, columns: list[Evidence]) -> float | None:
    """That of a typical row, by the one column of returns that are larger when the measure is, and are not its own."""
    found = []
    for each in columns:
        if each.place != measure.place and len(each.known) > 100 and could_be_returns(each):
            pairs = pd.DataFrame({"measure": measure.numbers, "return": each.numbers})
            pairs = pairs.assign(size=pairs["return"].abs(), change=pairs["measure"].diff())
            ranks = pairs.corr("spearman")
            if (
                ranks.loc["measure", "size"] > 0.2
                and ranks.loc["return", ["measure", "change"]].abs().max() < 0.4
            ):
                found.append(each.known)
    if len(found) != 1:
        return None
    returns = found[0] / 100 if are_in_percent(found[0]) else found[0]
    return float(np.median(np.abs(returns)) / 0.675) ** 2


def could_be_returns(column: Evidence) -> bool:
    return column.kind == "number" and not SERIES["return"].check(column)


def smoothing(column: Evidence, units: str | None = None) -> str | None:
    if names_an_index(column.field):
        return None
    is_calm = not units and column.move < _CALM_MEASURE and not is_noisy(column.steps)
    if column.says(AVERAGE) or column.move < CALM_PRICE or is_calm:
        return "it is an average, or moves as little as a price"
    return column.window and f"it looks like {column.window}"


def is_something_else(casting: Casting, column: Evidence) -> bool:
    names = set(casting.names(column)) if len(column.field) > 1 else set()
    return "measure" not in names and bool(names or column.says(OTHER))


def could_be_measure(column: Evidence) -> bool:
    return column.move > _LEAST_MEASURE and not (
        column.is_whole or SERIES["measure"].check(column) or smoothing(column)
    )


def could_be_price(column: Evidence, move: float = WILD_PRICE) -> bool:
    return column.move < move and not (SERIES["close"].check(column) or column.says(AVERAGE) or column.window)


def unsure(casting: Casting, columns: list[Evidence]) -> InputError:
    tests = {
        "measure": ("is a variance or a volatility", could_be_measure),
        "close": (
            "is a price (closes are the weakest data)",
            lambda each: could_be_price(each) and not each.only_rises,
        ),
        "return": ("holds returns (the weakest data)", could_be_returns),
    }
    remedies = [
        (f"if {each.name!r} {meaning}", casting.with_columns(**{role: each}))
        for role, (meaning, test) in tests.items()
        for each in columns
        if test(each)
    ]
    return refusal(
        f"{casting.table.file} has no column that is clearly a realized measure, or highs and lows. Its columns are "
        f"{checks.listing(casting.table.names, 30)}. {casting.doubts() or ''}".strip(),
        *remedies,
    )
