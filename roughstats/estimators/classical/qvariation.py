"""The q-variation regression of Gatheral, Jaisson and Rosenbaum (2018), which estimates the Hurst exponent H.

For a series x, the moment m(q, d) is the mean of |x[t + d] - x[t]|^q, at the power q and the lag d. zeta_q is the slope
of log m on log d, and H is the slope of zeta_q on q through the origin. The volatility of volatility is nu in
m(2, d) = nu^2 d^zeta_2.

`slope_weights(x) @ y` is the least-squares slope of y on x. `increment_moments` returns m, with a row for each power
and a column for each lag, and the "influence series" of a weighted sum of log m: a term for each period, whose total
is that sum's error by the delta method. `sum_std_error` gives the total's standard error and degrees of freedom, for
terms that depend on each other over `memory` periods.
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
from roughstats.estimators.sample import PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POWERS = (0.5, 1.0, 1.5, 2.0, 3.0)
_LONGEST_LAG = 100
_OBSERVATIONS_PER_LAG = 5  # by default, the longest lag is at most a fifth of the series
_HIGHEST_POWER = 20


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QVariationEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "qvariation".

    Attributes
    ----------
    moments : DataFrame
        The mean of the absolute increments raised to a power, with a row for each lag and a column for each
        power.
    zeta : Series
        The scaling exponent for each power, which is the slope of the log moment on the log lag. For a self-similar
        series it equals H times the power.
    vol_of_vol : float
        The volatility over one period of the series that `measured` names, such as log volatility.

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
        """Return the summary's sentences: each zeta_q, the volatility of volatility, and the method's caveat."""
        slopes = ", ".join(f"{zeta:.3f} (q = {power:g})" for power, zeta in self.zeta.items())
        return [
            f"Scaling exponents zeta_q: {slopes}.",
            f"Volatility of volatility: {self.vol_of_vol:.3g} over one period.",
            *super()._findings(),
        ]

    def _details(self) -> dict[str, Any]:
        return {"powers": list(self.zeta.index), "zeta": list(self.zeta), "vol_of_vol": self.vol_of_vol}


def qvariation(
    sample: PreparedSeries,
    *,
    lags: Lags | None = None,
    powers: Sequence[float] = POWERS,
    overlapping: bool = True,
) -> QVariationEstimate:
    """Estimate H and the volatility of volatility from how the moments of increments grow with their lag.

    `sample.values` is the cleaned series, usually log volatility. `lags` is the longest lag, or the lags themselves.
    By default they run up to 100, or a fifth of the series' length if that is less. `powers` are the values of q.
    Unless they are `overlapping`, increments at lag d start at every d-th value only.
    """
    values = sample.values
    notes = []
    if lags is None:
        lags = _default_longest_lag(len(values))
        if lags < _LONGEST_LAG:
            notes.append(
                f"The q-variation uses lags 1 to {lags} instead of 1 to 100, because the series is short."
            )
    used_lags = checked_lags(lags, len(values))
    # Each power must be above 0 and at most `_HIGHEST_POWER`.
    used_powers = np.unique(checks.numbers("powers", powers, low=0, high=_HIGHEST_POWER, ends="(]"))
    if not len(used_powers):
        raise InputError("powers is empty. Pass at least one, such as powers=[2].")

    # Both regressions are linear, so H is a weighted sum of the log moments.
    lag_weights = slope_weights(np.log(used_lags))
    power_weights = used_powers / np.square(used_powers).sum()
    weights = np.outer(power_weights, lag_weights)
    moments, influence = increment_moments(values, used_lags, used_powers, weights, overlapping=overlapping)
    zeta = np.log(moments) @ lag_weights
    std_error, degrees_of_freedom = sum_std_error(influence, memory=int(used_lags[-1]))

    # The volatility of volatility needs the second moments, even if 2 is not among the powers.
    if 2 in used_powers:
        second_moments = moments[used_powers == 2]
    else:
        # The influence series is discarded, so any one row of weights will do.
        second_moments, _ = increment_moments(
            values, used_lags, powers=np.array([2.0]), weights=weights[:1], overlapping=overlapping
        )

    power_index = pd.Index(used_powers, name="power")
    return QVariationEstimate(
        hurst=float(power_weights @ zeta),
        std_error=std_error,
        _degrees_of_freedom=degrees_of_freedom,
        observations=len(values),
        measured=sample.label,
        notes=tuple(notes),
        moments=pd.DataFrame(moments.T, index=pd.Index(used_lags, name="lag"), columns=power_index),
        zeta=pd.Series(zeta, index=power_index, name="zeta"),
        vol_of_vol=_vol_of_vol(used_lags, second_moments[0]),
    )


def qvariation_hurst(values: FloatArray, longest: int | None = None) -> float:
    """Return only the estimate of H up to the `longest` lag or the default, fast enough for many simulated series."""
    lags = np.arange(1, (longest or _default_longest_lag(len(values))) + 1)
    powers = np.array(POWERS)
    rows = (2 * powers - 1).astype(int)  # among the rows for q = 0.5, 1, ..., 3
    moments = half_power_moments(values, lags)[rows]
    return float(powers @ np.log(moments) @ slope_weights(np.log(lags)) / (powers @ powers))


def _default_longest_lag(size: int) -> int:
    return min(_LONGEST_LAG, size // _OBSERVATIONS_PER_LAG)


def _vol_of_vol(lags: IntArray, second_moments: FloatArray) -> float:
    """Return nu in m(2, d) = nu^2 d^zeta_2, from the intercept of the regression in logs."""
    log_lags = np.log(lags)
    log_moments = np.log(second_moments)
    slope = slope_weights(log_lags) @ log_moments
    intercept = log_moments.mean() - slope * log_lags.mean()
    return float(np.exp(intercept / 2))
