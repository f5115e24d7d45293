"""What every study of consecutive surfaces needs: the spot's move, and the moves that must be left out.

A *move* is the change in the log spot from one date to the next. One across a long gap between dates says little about
a day, and a stock split is no return at all.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import doubt
from roughstats._results.words import counted, in_words, moment_text
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys, notes_on_keys

Measured = TypeVar("Measured")

FEWEST_MOVES = 20  # with fewer, no standard error can be trusted
DEPENDENT_MOVES = 5  # standard errors allow for serial dependence over so many moves at least
LONGEST_GAP = pd.Timedelta(days=10)  # a move across a longer gap between dates is left out
# A surface is taken as flat up to this factor beyond its first and last maturities.
MOST_EXTRAPOLATION = 1.05
_LEAST_SPOT_RANGE = 1e-9  # a log spot with a smaller range is constant but for rounding
_MOST_WEIGHT = 0.5  # a standard error is not trusted if one move has more than this share of the weight

# A stock split or a change of units is a huge move that leaves volatility where it was. A real crash does not: that of
# 1987 was about 12 standard deviations by the day before's implied volatility, which then tripled.
_SPLIT_IN_STANDARD_DEVIATIONS = 8
_SMALLEST_SPLIT = 0.15  # in the log spot. A split of 5 for 4 is 0.22
_LEAST_REACTION = 0.25  # a real move of that size changes log volatility by at least this


def measured_dates(
    surfaces: Mapping[Any, OptionSurface],
    measure: Callable[[OptionSurface], Measured],
    job: str,
    *,
    exact: bool,
) -> tuple[pd.DatetimeIndex, list[Measured], list[str]]:
    """Return the dates that have a usable surface, what `measure` gives for each, and any note on the other dates.

    `measure` raises InputError for a surface that it cannot use. No surface is kept, so memory does not grow with
    their size. If too few dates remain, this raises an InputError that starts with `job`, such as "The ratio".
    `exact` says whether the caller needs the time between dates, and not only their order.
    """
    dates = []
    measured = []
    left_out = []
    last_error = None
    for date, key in dated_keys(surfaces, exact=exact):
        try:
            # The mapping may build a surface only when it is looked up, so the lookup can fail too.
            measured.append(measure(checked_surface(surfaces[key])))
            dates.append(date)
        except InputError as error:
            left_out.append(date)
            last_error = error

    if len(dates) <= FEWEST_MOVES:  # there is one move fewer than there are dates
        reason = f" One date was left out for this reason: {last_error}" if left_out else ""
        raise InputError(
            f"{job} needs the surfaces of more than {FEWEST_MOVES} dates; got {len(dates)}. Supply more "
            f"dates.{reason}"
        )
    notes = notes_on_keys(surfaces)
    if left_out:
        notes.append(f"Left out {counted(len(left_out), 'date')} with no usable surface: {listed(left_out)}.")
    return pd.DatetimeIndex(dates), measured, notes


def checked_surface(surface: object) -> OptionSurface:
    """Return the surface, or raise InputError unless it is one of options on an asset."""
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface for each date.")
    if surface.on_vix:
        raise InputError(
            "These are options on a volatility index. Each expiry has its own future, so there is no spot "
            "return to measure. Use options on the index's underlying, such as SPX."
        )
    return surface


def forwards_of(surface: OptionSurface) -> pd.Series:
    """Return a surface's forward by maturity."""
    return surface.quotes.groupby("maturity")["forward"].median()


def log_spot_of(surface: OptionSurface) -> float:
    """Return the log of the spot, from the forwards extrapolated back to today, or of the only forward.

    The nearest forward itself would jump whenever an expiry passes.
    """
    forwards = forwards_of(surface)
    expiries = forwards.index.to_numpy()
    logs = np.log(forwards.to_numpy())
    if len(logs) == 1:
        return float(logs[0])
    carry_rate = (logs[-1] - logs[0]) / (expiries[-1] - expiries[0])
    return float(logs[0] - carry_rate * expiries[0])


def is_within_reach(expiries: FloatArray, maturities: FloatArray) -> BoolArray:
    """Return a mask of the `maturities` that lie among these increasing `expiries`, or only slightly outside."""
    return (maturities > expiries[0] / MOST_EXTRAPOLATION) & (maturities < expiries[-1] * MOST_EXTRAPOLATION)


def at_maturities(expiries: FloatArray, quoted: FloatArray, maturities: FloatArray) -> FloatArray:
    """Interpolate values from two or more increasing `expiries` to the `maturities`, with NaN for those out of reach.

    `quoted` has a row for each expiry, and so has the result for each maturity. The curve is a monotone cubic in log
    maturity.
    """
    interpolator = PchipInterpolator(np.log(expiries), quoted)
    interpolated = interpolator(np.log(np.clip(maturities, expiries[0], expiries[-1])))
    interpolated[~is_within_reach(expiries, maturities)] = np.nan
    return interpolated


def usable_moves(
    dates: pd.DatetimeIndex, log_spots: FloatArray, volatilities: FloatArray
) -> tuple[FloatArray, list[str]]:
    """Return the move from each date to the next, and notes on the moves that were set to NaN.

    Those are moves across long gaps, and apparent stock splits. `volatilities` has a row for each date and a column for
    each maturity. Raises InputError if the spot never moves.
    """
    moves = np.diff(log_spots)
    check_spot_moves(moves)
    is_gap = np.asarray(dates.diff()[1:] > LONGEST_GAP)
    shortest_known = pd.DataFrame(volatilities).bfill(axis=1)[0].to_numpy()
    is_split = looks_like_split(moves, shortest_known, dates) & ~is_gap
    notes = left_out_notes(gaps=list(dates[1:][is_gap]), splits=list(dates[1:][is_split]))
    return np.where(is_gap | is_split, np.nan, moves), notes


def check_spot_moves(moves: FloatArray) -> None:
    """Raise InputError if every one of these moves is zero."""
    if np.abs(moves).max() < _LEAST_SPOT_RANGE:
        raise InputError(
            "The forward never moves from one date to the next, so the strikes may be given as moneyness. "
            "Supply each date's forward in the market's units."
        )


def looks_like_split(moves: FloatArray, volatilities: FloatArray, dates: pd.DatetimeIndex) -> BoolArray:
    """Return a mask of the moves that look like stock splits: far too large for the volatility, which yet stays put.

    `volatilities` has a short maturity's volatility for each of the `dates`, which are one more than the moves.
    """
    elapsed_years = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
    elapsed_years = np.maximum(elapsed_years, 1 / 252)  # at least one trading day
    largest_plausible = _SPLIT_IN_STANDARD_DEVIATIONS * volatilities[:-1] * np.sqrt(elapsed_years)
    is_huge = np.abs(moves) > np.maximum(largest_plausible, _SMALLEST_SPLIT)
    volatility_stays = np.abs(np.diff(np.log(volatilities))) < _LEAST_REACTION
    return is_huge & volatility_stays


def left_out_notes(gaps: Sequence[Any], splits: Sequence[Any]) -> list[str]:
    """Return notes that name the moves across long `gaps` and at apparent `splits`, each given by its later date."""
    notes = []
    if gaps:
        notes.append(
            f"Left out {counted(len(gaps), 'move')} between dates that are more than {LONGEST_GAP.days} days "
            f"apart, ending on {listed(gaps)}."
        )
    if splits:
        notes.append(
            doubt(
                f"Left out the move to {listed(splits)}, which looks like a stock split: the spot jumps, but "
                "implied volatility hardly changes."
            )
        )
    return notes


def listed(dates: Sequence[Any]) -> str:
    """Return the first few dates as they read in a sentence, with a count of any others."""
    return in_words([moment_text(date) for date in dates])


def dominant_move_check(terms: FloatArray, what: str, advice: str) -> Check:
    """Return a check that none of these `terms`, one for each move, dominates their sum.

    One huge move can dominate it. So can an ordinary one, if the terms change sign and cancel. `what` names the errors
    that would then not hold.
    """
    weight = np.abs(terms).max() / abs(terms.sum())
    fact = f"A single move between dates has {weight:.0%} of the weight"
    if weight > _MOST_WEIGHT:
        return failed("dominant move", f"{fact}, so {what} is not valid.", advice)
    return passed("dominant move", f"{fact}.")
