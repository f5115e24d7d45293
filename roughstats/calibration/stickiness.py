"""`skew_stickiness`: the skew-stickiness ratio of a model, or of a market's surfaces through time.

The ratio R is defined by: change in at-the-money volatility = R * skew * change in log spot, on average. The skew is
the slope of implied volatility in log-moneyness, at the forward. A "move" is the change in the log spot from one date
to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.blocks import Block, TextTable
from roughstats._results.checks import Check, failed, failures, over_rows, passed
from roughstats._results.findings import doubt
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted, in_words, moment_text
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.figures import smiles
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys
from roughstats.models.base import Fit, Model, as_model
from roughstats.pricing.api import TOLERANCE
from roughstats.pricing.arguments import maturities_of
from roughstats.pricing.stickiness import model_stickiness

_USUAL_MATURITIES = (1 / 12, 0.25, 0.5, 1.0, 2.0)  # in years
_FEWEST_MOVES = 20  # with fewer, no ratio is given
_LONGEST_GAP = pd.Timedelta(days=10)  # a move across a longer gap between dates is left out
# A surface is taken as flat up to this factor beyond its first and last maturities.
_MOST_EXTRAPOLATION = 1.05
_DEPENDENT_MOVES = 5  # the standard error allows for serial dependence over so many moves
_LEAST_SPOT_RANGE = 1e-9  # a log spot with a smaller range is constant but for rounding
_MOST_WEIGHT = 0.5  # the standard error is not trusted if one move has more than this share of the weight

# A stock split or a change of units is a huge move that leaves volatility where it was. A real crash does not: that of
# 1987 was about 12 standard deviations by the day before's implied volatility, which then tripled.
_SPLIT_IN_STANDARD_DEVIATIONS = 8
_SMALLEST_SPLIT = 0.15  # in the log spot. A split of 5 for 4 is 0.22
_LEAST_REACTION = 0.25  # a real move of that size changes log volatility by at least this


class _AtTheMoney(NamedTuple):
    """One date's log spot, with its at-the-money volatility and skew at each wanted maturity, or NaN out of reach."""

    log_spot: float
    volatilities: FloatArray
    skews: FloatArray


class MarketStickiness(ResultTable):
    """The table of a market's skew-stickiness ratios, with a row for each maturity."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on the dates and moves that were left out."""
        return tuple(self._table_notes)

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary, which is one rounded table. If any maturity failed a check, a column marks it."""
        cells = pd.DataFrame(index=self.index)
        for name in ("ratio", "std_error", "lower", "upper"):
            cells[name] = formatted(self[name], "{:z.2f}")
        cells["moves"] = self["moves"]
        if not self["reliable"].all():
            cells["checks"] = self["reliable"].map({True: "", False: "failed"})
        heading = "The skew-stickiness ratio: 1 if each strike keeps its volatility, and near H + 3/2 in a rough model."
        yield TextTable(cells.rename(index=smiles.tenor).reset_index(), heading=heading)


def skew_stickiness(
    source: Model | Fit | Mapping[Any, OptionSurface],
    maturity: ArrayLike | None = None,
    *,
    tolerance: float = TOLERANCE,
    rng: Seed = 0,
) -> Any:
    """Return the skew-stickiness ratio: how far at-the-money volatility moves with the spot, in units of the skew.

    It is 0 if the smile moves with the spot, and 1 if each strike keeps its volatility. A rough model has
    about H + 3/2, and a smooth one 2 at short maturities.

    Parameters
    ----------
    source : model, Calibration, or mapping from dates to OptionSurface
        A model, or the market's surfaces, as from `read_surfaces`. Their forwards must be in the market's
        units.
    maturity : array_like, optional
        In years. By default 1, 3, 6, 12 and 24 months. Surfaces are interpolated to these on every date.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation it is
        a standard error, by default 5e-4 (1e-3 for the quadratic model).
    rng : int, Generator or None, default 0
        The seed of any simulation.

    Returns
    -------
    ndarray or DataFrame
        For a model, the ratio at each maturity. For surfaces, a row for each maturity: the `ratio`, its
        `std_error`, its 95% `lower` and `upper`, the number of `moves` from one date to the next, and whether it is
        `reliable`. That table has `checks`, `summary()`, `plot()` and `notes`.

    References
    ----------
    Bergomi (2009). Smile dynamics IV. Risk.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.Heston(v0=0.117, kappa=3.37, theta=0.048, nu=1.99, rho=-0.68)
    >>> round(float(rs.skew_stickiness(model, 1.0)), 3)
    1.712
    """
    wanted = maturities_of(_USUAL_MATURITIES if maturity is None else maturity)
    distinct, positions = np.unique(wanted, return_inverse=True)
    if isinstance(source, Mapping):
        return _market_stickiness(source, distinct, keep_empty_rows=maturity is not None)
    if isinstance(source, OptionSurface):
        raise InputError(
            "One surface does not show how it moves. Pass those of many dates, as from read_surfaces."
        )
    ratios = model_stickiness(as_model(source), distinct, tolerance, rng)
    return ratios[positions].reshape(wanted.shape)[()]  # in the shape of `maturity`, which may be a scalar


def _market_stickiness(
    surfaces: Mapping[Any, OptionSurface], maturities: FloatArray, keep_empty_rows: bool
) -> MarketStickiness:
    """Estimate the ratio at each of these increasing maturities, from a market's surfaces by date.

    A maturity that too few dates reach has no ratio. Its row is dropped unless `keep_empty_rows`, which is for
    maturities that the user asked for. Raises InputError if no maturity has a ratio.
    """
    dates, days, date_notes = _usable_dates(surfaces, maturities)
    log_spots = np.array([day.log_spot for day in days])
    volatilities = np.array([day.volatilities for day in days])  # (date, maturity)
    skews = np.array([day.skews for day in days])
    moves, move_notes = _usable_moves(dates, log_spots, volatilities)

    rows = []
    checks_by_maturity = []
    for i, maturity in enumerate(maturities):
        row, checks = _estimated_ratio(
            volatility_changes=np.diff(volatilities[:, i]), skews=skews[:-1, i], moves=moves
        )
        if keep_empty_rows or np.isfinite(row["ratio"]):
            rows.append({"maturity": maturity} | row | {"reliable": not failures(checks)})
            checks_by_maturity.append((smiles.tenor(maturity), checks))
    if not any(np.isfinite(row["ratio"]) for row in rows):
        raise InputError("Too few dates have expiries on both sides of these maturities. Choose others.")
    table = MarketStickiness(pd.DataFrame(rows).set_index("maturity"))
    # Each of the table's checks passes only if it passes at every maturity.
    all_checks = over_rows(checks_by_maturity, noun="maturities")
    return table.described_by(draw=smiles.stickiness, checks=all_checks, notes=date_notes + move_notes)


def _usable_dates(
    surfaces: Mapping[Any, OptionSurface], maturities: FloatArray
) -> tuple[pd.DatetimeIndex, list[_AtTheMoney], list[str]]:
    """Return the dates that have a usable surface, their at-the-money values, and any note on the other dates.

    Raises InputError if too few dates remain.
    """
    dates = []
    days = []
    last_error = None
    for date, key in dated_keys(surfaces):  # in order of time, with each key also as a Timestamp
        try:
            # The mapping may build a surface only when it is looked up, so the lookup can fail too.
            days.append(_at_the_money(surfaces[key], maturities))
            dates.append(date)
        except InputError as error:
            last_error = error

    left_out = len(surfaces) - len(dates)
    if len(dates) <= _FEWEST_MOVES:  # there is one move fewer than there are dates
        reason = f" One failed with: {last_error}" if left_out else ""
        raise InputError(
            f"The ratio needs surfaces of over {_FEWEST_MOVES} dates; got {len(dates)}. Supply more.{reason}"
        )
    notes = []
    if left_out:
        notes.append(f"Left out {counted(left_out, 'date')} with no usable surface.")
    return pd.DatetimeIndex(dates), days, notes


def _usable_moves(
    dates: pd.DatetimeIndex, log_spots: FloatArray, volatilities: FloatArray
) -> tuple[FloatArray, list[str]]:
    """Return the move of the log spot from each date to the next, and notes on the moves that were set to NaN.

    Those are moves across long gaps, and apparent stock splits. `volatilities` has a row for each date and a column for
    each maturity. Raises InputError if the spot never moves.
    """
    if np.ptp(log_spots) < _LEAST_SPOT_RANGE:
        raise InputError(
            "The forward never moves, so the surfaces may be in moneyness. Give each its own forward."
        )
    notes = []
    is_short_gap = dates.diff()[1:] <= _LONGEST_GAP
    long_gaps = int((~is_short_gap).sum())
    if long_gaps:
        notes.append(f"Left out {counted(long_gaps, 'move')} across over {_LONGEST_GAP.days} days.")
    moves = np.where(is_short_gap, np.diff(log_spots), np.nan)

    is_split = _is_split(moves, volatilities, dates)
    if is_split.any():
        when = in_words([moment_text(date) for date in dates[1:][is_split]])
        notes.append(
            doubt(f"Left out the move to {when}: the spot jumps and volatility does not, as at a split.")
        )
        moves[is_split] = np.nan
    return moves, notes


def _is_split(moves: FloatArray, volatilities: FloatArray, dates: pd.DatetimeIndex) -> np.ndarray:
    """Return a mask of the moves that look like stock splits: far too large for the volatility, which yet stays put.

    `volatilities` has a row for each date and a column for each maturity. Each date's shortest known one is used.
    """
    short_volatility = pd.DataFrame(volatilities).bfill(axis=1)[0].to_numpy()
    elapsed_years = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
    elapsed_years = np.maximum(elapsed_years, 1 / 252)  # at least one trading day
    largest_plausible = _SPLIT_IN_STANDARD_DEVIATIONS * short_volatility[:-1] * np.sqrt(elapsed_years)
    is_huge = np.abs(moves) > np.maximum(largest_plausible, _SMALLEST_SPLIT)
    volatility_stays = np.abs(np.diff(np.log(short_volatility))) < _LEAST_REACTION
    return is_huge & volatility_stays


def _at_the_money(surface: OptionSurface, maturities: FloatArray) -> _AtTheMoney:
    """Return a surface's log spot, and its at-the-money volatility and skew interpolated to these maturities.

    Both are NaN at a maturity that lies more than slightly outside the surface's expiries. Raises InputError if it is
    not a surface of options on an asset, with a skew at two expiries or more.
    """
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface for each date.")
    if surface.on_vix:
        raise InputError(
            "Options on a volatility index have a future for each expiry, and no spot to move with."
        )
    log_forwards = np.log(surface.quotes.groupby("maturity")["forward"].median())
    quoted_skews = surface.atm_skew()
    if len(quoted_skews) < 2:
        raise InputError("A date needs a skew at two expiries.")

    # Extrapolate the forwards back to today. The nearest forward itself would jump whenever an expiry passes.
    first_expiry = log_forwards.index[0]
    carry_rate = (log_forwards.iloc[-1] - log_forwards.iloc[0]) / (log_forwards.index[-1] - first_expiry)
    log_spot = float(log_forwards.iloc[0] - carry_rate * first_expiry)

    # Interpolate both quantities in log maturity, by a monotone cubic.
    expiries = quoted_skews.index.to_numpy()
    quoted = np.column_stack([surface.atm_vol()[expiries], quoted_skews])
    interpolator = PchipInterpolator(np.log(expiries), quoted)
    interpolated = interpolator(np.log(np.clip(maturities, expiries[0], expiries[-1])))
    shortest = expiries[0] / _MOST_EXTRAPOLATION
    longest = expiries[-1] * _MOST_EXTRAPOLATION
    volatilities, skews = np.where((maturities > shortest) & (maturities < longest), interpolated.T, np.nan)
    return _AtTheMoney(log_spot, volatilities, skews)


def _estimated_ratio(
    volatility_changes: FloatArray, skews: FloatArray, moves: FloatArray
) -> tuple[dict[str, float], list[Check]]:
    """Return one maturity's row of the table (the ratio, its error and 95% interval), and its checks.

    Each array has an entry for each move, which is skipped if any is NaN. `skews` are those before the move. Bergomi's
    estimator is sum(volatility change * move) / sum(skew * move^2). Noise in a day's skew averages out of it, whereas
    it would shrink a least-squares estimate. With too few moves, the estimates are NaN and a check fails.
    """
    is_known = np.isfinite(volatility_changes + skews + moves)
    count = int(is_known.sum())
    if count < _FEWEST_MOVES:
        row = dict.fromkeys(("ratio", "std_error", "lower", "upper"), np.nan) | {"moves": count}
        return row, [failed("enough moves", "Too few dates reach this maturity, so it has no ratio.")]

    numerators = (volatility_changes * moves)[is_known]
    denominators = (skews * moves**2)[is_known]
    ratio = numerators.sum() / denominators.sum()

    # By the delta method, the ratio's error is the sum of these terms.
    influence = (numerators - ratio * denominators) / denominators.sum()
    std_error, degrees_of_freedom = sum_std_error(influence, memory=_DEPENDENT_MOVES)
    half_width = stdtrit(degrees_of_freedom, 0.975) * std_error
    row = {
        "ratio": ratio,
        "std_error": std_error,
        "lower": ratio - half_width,
        "upper": ratio + half_width,
        "moves": count,
    }
    return row, [passed("enough moves", f"It has {count:,} moves."), _dominant_move_check(denominators)]


def _dominant_move_check(denominators: FloatArray) -> Check:
    """Check that no single term, skew * move^2, dominates the sum by which the ratio is divided.

    One huge move can dominate it. So can an ordinary one, if a skew near zero changes sign and the terms cancel.
    """
    weight = np.abs(denominators).max() / abs(denominators.sum())
    fact = f"The largest move has {weight:.0%} of the weight"
    if weight > _MOST_WEIGHT:
        advice = "Look for a wrong forward or a skew that changes sign, or supply more dates."
        return failed("dominant move", f"{fact}, so the ratio's error does not hold.", advice)
    return passed("dominant move", f"{fact}.")
