"""The q-variation regression of Gatheral, Jaisson and Rosenbaum (2018).

m(q, d) is the mean of |x[t+d] - x[t]|^q. zeta_q is the slope of log m on log d, and H is the slope of
zeta_q on q through the origin. The volatility of volatility is nu in m(2, d) = nu^2 d^zeta_2.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, IntArray
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import (
    Lags,
    checked_lags,
    half_power_moments,
    increment_moments,
    slope_weights,
    sum_std_error,
)
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POWERS = (0.5, 1.0, 1.5, 2.0, 3.0)
_LONGEST_LAG = 100
_OBSERVATIONS_PER_LAG = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QVariationEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "qvariation".

    Attributes
    ----------
    moments : DataFrame
        The mean size of increments to a power, with a row for each lag and a column for each power.
    zeta : Series
        By power: the slope of the log moment on the log lag. It is H times the power, if the series scales.
    vol_of_vol : float
        The volatility of what was `measured`, over one period.

    References
    ----------
    Gatheral, Jaisson and Rosenbaum (2018). Volatility is rough. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.estimate_hurst(rs.datasets.sp500(), "qvariation").zeta.round(2).tolist()
    [0.04, 0.08, 0.12, 0.17, 0.25]
    """

    method = "qvariation"
    moments: pd.DataFrame
    zeta: pd.Series
    vol_of_vol: float

    def plot(self, ax: Target = None) -> Figure:
        return scaling.moment_scaling(self.moments, self.zeta, self.hurst, ax)

    def _findings(self) -> list[str]:
        slopes = ", ".join(f"{zeta:.3f} (q = {power:g})" for power, zeta in self.zeta.items())
        return [
            f"zeta_q: {slopes}.",
            f"Volatility of volatility: {self.vol_of_vol:.3g} over one period.",
            *super()._findings(),
        ]

    def _details(self) -> dict[str, Any]:
        return {"powers": list(self.zeta.index), "zeta": list(self.zeta), "vol_of_vol": self.vol_of_vol}


def qvariation(
    sample: Sample, *, lags: Lags | None = None, powers: Sequence[float] = POWERS, overlapping: bool = True
) -> QVariationEstimate:
    values, notes = sample.values, []
    if lags is None:
        lags = min(_LONGEST_LAG, len(values) // _OBSERVATIONS_PER_LAG)
        if lags < _LONGEST_LAG:
            notes.append(f"The q-variation uses lags 1 to {lags}, not 1 to 100, because the series is short.")
    steps = checked_lags(lags, len(values))
    orders = np.unique(checks.numbers("powers", powers, 0, 20, "(]"))
    if not len(orders):
        raise InputError("powers is empty. Pass at least one, such as powers=[2].")

    over_lags, over_powers = slope_weights(np.log(steps)), orders / np.square(orders).sum()
    weights = np.outer(over_powers, over_lags)
    moments, influence = increment_moments(values, steps, orders, weights, overlapping=overlapping)
    zeta = np.log(moments) @ over_lags
    std_error, degrees = sum_std_error(influence, memory=int(steps[-1]))

    if 2 in orders:
        squares = moments[orders == 2]
    else:
        squares, _ = increment_moments(values, steps, np.array([2.0]), weights[:1], overlapping=overlapping)
    power_index = pd.Index(orders, name="power")
    return QVariationEstimate(
        hurst=float(over_powers @ zeta),
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=len(values),
        measured=sample.label,
        notes=tuple(notes),
        moments=pd.DataFrame(moments.T, index=pd.Index(steps, name="lag"), columns=power_index),
        zeta=pd.Series(zeta, index=power_index, name="zeta"),
        vol_of_vol=_root_of_intercept(steps, squares[0]),
    )


def qvariation_hurst(values: FloatArray) -> float:
    """The default estimate alone, for simulated histories by the hundred."""
    lags, powers = np.arange(1, min(_LONGEST_LAG, len(values) // _OBSERVATIONS_PER_LAG) + 1), np.array(POWERS)
    moments = half_power_moments(values, lags)[(2 * powers - 1).astype(int)]
    return float(powers @ np.log(moments) @ slope_weights(np.log(lags)) / (powers @ powers))


def _root_of_intercept(lags: IntArray, squares: FloatArray) -> float:
    x, y = np.log(lags), np.log(squares)
    return float(np.exp((y.mean() - (slope_weights(x) @ y) * x.mean()) / 2))
