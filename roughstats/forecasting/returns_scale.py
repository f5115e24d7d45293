"""Forecasts on the scale of squared returns, which include the nights.

A realized measure usually covers trading hours alone, so it is smaller than the variance of returns from close to
close. A forecast of the measure is put on their scale by the ratio between the two over the recent past. An "origin" is
the last period that a forecast knows.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import guess
from roughstats.forecasting.observations import Observations
from roughstats.market.returns import are_in_percent

# The nights' share of the variance drifts over the years, so only so many of the latest returns set their scale.
_RECENT_RETURNS = 750
_FEWEST_RETURNS = 50


class ReturnsScale(NamedTuple):
    """What puts forecasts on the scale of returns.

    `ratios` has, for each origin, the mean square of the latest returns over the mean realized variance of the same
    periods. It is NaN until there are enough returns. `squares` has each period's squared return as a decimal, or NaN.
    `notes` has one if the returns were taken to be in percent.
    """

    ratios: FloatArray
    squares: FloatArray
    notes: list[str]

    def targets(self, horizon: int, summed: bool) -> FloatArray:
        """Return the squared return `horizon` periods after each origin or, if `summed`, the sum of all up to it."""
        if summed:
            return sliding_window_view(self.squares[1:], horizon).sum(axis=1)
        return self.squares[horizon:]


def returns_scale(data: Observations) -> ReturnsScale | None:
    """Return how many times as large the variance of returns is as the measure, or None without enough returns."""
    if data.returns is None or np.isfinite(data.returns).sum() < _FEWEST_RETURNS:
        return None
    returns = data.returns
    notes: list[str] = []
    if are_in_percent(returns):
        returns = returns / 100
        notes.append(guess("The returns were assumed to be in percent, because of their size."))

    # Sum over the periods that have a return. One that has none keeps the ratio of the period before.
    both = pd.DataFrame({"squares": returns**2, "measure": data.variance.to_numpy()})
    sums = both.dropna().rolling(_RECENT_RETURNS, min_periods=_FEWEST_RETURNS).sum()
    ratios = (sums["squares"] / sums["measure"]).reindex(both.index, method="ffill")
    return ReturnsScale(ratios.to_numpy(), returns**2, notes)
