"""`skew_stickiness`, of a model or of the market."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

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

_USUAL_MATURITIES = (1 / 12, 0.25, 0.5, 1.0, 2.0)
_FEWEST_MOVES = 20
_LONGEST_GAP = pd.Timedelta(days=10)
_REACH = 1.05  # how far beyond its expiries a surface is taken as flat
_MEMORY = 5
# The crash of 1987 was about 12 standard deviations by the day before's implied volatility, which then tripled. After a
# split or a change of units, volatility stays where it was.
_SPLIT_IN_DEVIATIONS = 8
_SMALLEST_SPLIT = 0.15  # in logs; 5 for 4 is 0.22
_LEAST_REACTION = 0.25  # the relative change in volatility after a real move of that size
_MOST_WEIGHT = 0.5


class MarketStickiness(ResultTable):
    """A row for each maturity."""

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._table_notes)

    def _blocks(self) -> Iterator[Block]:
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
    """How far at-the-money volatility moves with the spot, in units of the skew.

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
    distinct, places = np.unique(wanted, return_inverse=True)
    if isinstance(source, Mapping):
        return _of_market(source, distinct, chosen=maturity is not None)
    if isinstance(source, OptionSurface):
        raise InputError(
            "One surface does not show how it moves. Pass those of many dates, as from read_surfaces."
        )
    return model_stickiness(as_model(source), distinct, tolerance, rng)[places].reshape(wanted.shape)[()]


def _of_market(
    surfaces: Mapping[Any, OptionSurface], maturities: FloatArray, chosen: bool
) -> MarketStickiness:
    dates, days, notes = [], [], []
    for date, key in dated_keys(surfaces):
        try:
            days.append(_at_maturities(surfaces[key], maturities))
            dates.append(date)
        except InputError as error:
            failure = error
    if len(dates) <= _FEWEST_MOVES:
        reason = f" One failed with: {failure}" if len(dates) < len(surfaces) else ""
        raise InputError(
            f"The ratio needs surfaces of over {_FEWEST_MOVES} dates; got {len(dates)}. Supply more.{reason}"
        )
    if len(dates) < len(surfaces):
        notes.append(f"Left out {counted(len(surfaces) - len(dates), 'date')} with no usable surface.")
    spots, levels, skews = map(np.array, zip(*days, strict=True))
    if np.ptp(spots) < 1e-9:
        raise InputError(
            "The forward never moves, so the surfaces may be in moneyness. Give each its own forward."
        )
    near = pd.DatetimeIndex(dates).diff()[1:] <= _LONGEST_GAP
    if not near.all():
        notes.append(f"Left out {counted(int((~near).sum()), 'move')} across over {_LONGEST_GAP.days} days.")
    moves = np.where(near, np.diff(spots), np.nan)
    is_split = _splits(moves, levels, pd.DatetimeIndex(dates))
    if is_split.any():
        where = in_words([moment_text(date) for date in np.array(dates[1:])[is_split]])
        notes.append(
            doubt(f"Left out the move to {where}: the spot jumps and volatility does not, as at a split.")
        )
        moves[is_split] = np.nan

    rows = []
    by_maturity = []
    for maturity, level, skew in zip(maturities, levels.T, skews.T, strict=True):
        row, checks = _regressed(np.diff(level), skew[:-1], moves)
        if chosen or np.isfinite(row["ratio"]):
            rows.append({"maturity": maturity} | row | {"reliable": not failures(checks)})
            by_maturity.append((smiles.tenor(maturity), checks))
    if not any(np.isfinite(row["ratio"]) for row in rows):
        raise InputError("Too few dates have expiries on both sides of these maturities. Choose others.")
    table = MarketStickiness(pd.DataFrame(rows).set_index("maturity"))
    return table.described_by(smiles.stickiness, over_rows(by_maturity, "maturities"), notes)


def _splits(moves: FloatArray, levels: FloatArray, dates: pd.DatetimeIndex) -> np.ndarray:
    """Return which moves of the log spot are far too large for the volatility, and yet leave it as it was."""
    volatility = pd.DataFrame(levels).bfill(axis=1)[0].to_numpy()  # at each date's shortest maturity
    years = np.maximum(np.diff(dates.to_numpy()) / np.timedelta64(365, "D"), 1 / 252)
    is_large = np.abs(moves) > np.maximum(
        _SPLIT_IN_DEVIATIONS * volatility[:-1] * np.sqrt(years), _SMALLEST_SPLIT
    )
    return is_large & (np.abs(np.diff(np.log(volatility))) < _LEAST_REACTION)


def _at_maturities(surface: OptionSurface, maturities: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """The log spot, and the volatility and skew at the money."""
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface for each date.")
    if surface.on_vix:
        raise InputError(
            "Options on a volatility index have a future for each expiry, and no spot to move with."
        )
    forwards = np.log(surface.quotes.groupby("maturity")["forward"].median())
    skews = surface.atm_skew()
    if len(skews) < 2:
        raise InputError("A date needs a skew at two expiries.")
    # The forwards are followed back to today, or an expiry's passing would count as a move of the spot.
    carry = (forwards.iloc[-1] - forwards.iloc[0]) / (forwards.index[-1] - forwards.index[0])
    times = skews.index.to_numpy()
    reached = (maturities > times[0] / _REACH) & (maturities < times[-1] * _REACH)
    curves = PchipInterpolator(np.log(times), np.column_stack([surface.atm_vol()[times], skews]))
    level, skew = np.where(reached, curves(np.log(np.clip(maturities, times[0], times[-1]))).T, np.nan)
    return float(forwards.iloc[0] - carry * forwards.index[0]), level, skew


def _regressed(
    changes: FloatArray, skews: FloatArray, moves: FloatArray
) -> tuple[dict[str, float], list[Check]]:
    """Return one maturity's row by Bergomi's estimator, and its checks.

    Noise in a day's skew averages out of this estimator, where least squares would shrink the ratio.
    """
    known = np.isfinite(changes + skews + moves)
    count = int(known.sum())
    if count < _FEWEST_MOVES:
        row = dict.fromkeys(("ratio", "std_error", "lower", "upper"), np.nan) | {"moves": count}
        return row, [failed("enough moves", "Too few dates reach this maturity, so it has no ratio.")]
    covariances = (changes * moves)[known]
    expected = (skews * moves**2)[known]
    ratio = covariances.sum() / expected.sum()
    error, degrees = sum_std_error((covariances - ratio * expected) / expected.sum(), _MEMORY)
    reach = stdtrit(degrees, 0.975) * error
    row = {"ratio": ratio, "std_error": error, "lower": ratio - reach, "upper": ratio + reach, "moves": count}

    # The ratio divides by the sum of the expected moves, which one day can rule, and a skew near zero can cancel.
    weight = np.abs(expected).max() / abs(expected.sum())
    fact = f"The largest move has {weight:.0%} of the weight"
    balance = passed("dominant move", f"{fact}.")
    if weight > _MOST_WEIGHT:
        advice = "Look for a wrong forward or a skew that changes sign, or supply more dates."
        balance = failed(balance.name, f"{fact}, so the ratio's error does not hold.", advice)
    return row, [passed("enough moves", f"It has {count:,} moves."), balance]
