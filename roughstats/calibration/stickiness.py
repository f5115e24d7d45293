"""`skew_stickiness`, of a model or of the market."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.base import counted, summarise
from roughstats._results.tables import DrawnTable
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.figures import smiles
from roughstats.models.base import Fit, Model, as_model
from roughstats.pricing.api import TOLERANCE
from roughstats.pricing.arguments import maturities_of
from roughstats.pricing.stickiness import model_stickiness

_USUAL_MATURITIES = (1 / 12, 0.25, 0.5, 1.0, 2.0)
_FEWEST_MOVES = 20
_LONGEST_GAP = pd.Timedelta(days=10)
_REACH = 1.05  # how far beyond its expiries a surface is taken as flat
_MEMORY = 5


class MarketStickiness(DrawnTable):
    _metadata: ClassVar[list[str]] = [*DrawnTable._metadata, "notes"]
    notes: tuple[str, ...]

    def summary(self) -> str:
        return summarise(
            "The skew-stickiness ratio: 1 if each strike keeps its volatility, and near H + 3/2 in a rough model.",
            self._text().to_string(index=False),
            notes=self.notes,
        )

    def _text(self) -> pd.DataFrame:
        text = (
            self[["ratio", "std_error", "lower", "upper"]]
            .map("{:z.2f}".format, na_action="ignore")
            .fillna("")
        )
        return text.assign(moves=self["moves"]).rename(index=smiles.tenor).reset_index()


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
        `std_error`, its 95% `lower` and `upper`, and the number of `moves` from one date to the next. That
        table has `summary()`, `plot()` and `notes`.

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
    for date in sorted(surfaces, key=pd.Timestamp):
        try:
            days.append(_at_maturities(surfaces[date], maturities))
            dates.append(pd.Timestamp(date))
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
    rows = [
        _regressed(np.diff(level), skew[:-1], moves) for level, skew in zip(levels.T, skews.T, strict=True)
    ]
    table = pd.DataFrame(rows, pd.Index(maturities, name="maturity"))
    if table["ratio"].isna().all():
        raise InputError("Too few dates have expiries on both sides of these maturities. Choose others.")
    if chosen and table["ratio"].isna().any():
        notes.append("A maturity that too few dates reach has no ratio.")
    result = MarketStickiness(table if chosen else table.dropna()).drawn_by(smiles.stickiness)
    result.notes = tuple(notes)
    return result


def _at_maturities(surface: OptionSurface, maturities: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """The log spot, and the volatility and skew at the money."""
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface for each date.")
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


def _regressed(changes: FloatArray, skews: FloatArray, moves: FloatArray) -> dict[str, float]:
    """Bergomi's estimator. Noise in a day's skew averages out of it, where least squares would shrink the ratio."""
    known = np.isfinite(changes + skews + moves)
    if known.sum() < _FEWEST_MOVES:
        return dict.fromkeys(("ratio", "std_error", "lower", "upper"), np.nan) | {"moves": int(known.sum())}
    covariances, expected = (changes * moves)[known], (skews * moves**2)[known]
    ratio = covariances.sum() / expected.sum()
    error, degrees = sum_std_error((covariances - ratio * expected) / expected.sum(), _MEMORY)
    reach = stdtrit(degrees, 0.975) * error
    return {
        "ratio": ratio,
        "std_error": error,
        "lower": ratio - reach,
        "upper": ratio + reach,
        "moves": int(known.sum()),
    }
