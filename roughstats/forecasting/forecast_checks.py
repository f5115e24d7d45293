"""What must hold for a forecast to be quoted, beyond the checks of its inputs."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats.forecasting.confidence_set import FEWEST_SPANS
from roughstats.forecasting.observations import FEWEST_OBSERVATIONS, Observations
from roughstats.market.calendar import periods_per_year
from roughstats.market.returns import are_in_percent

# Annual volatilities, from a short bond's to a small coin's.
_CALMEST = 0.001
_WILDEST = 3.0
# The share of the nights drifts over the years, so only the latest returns set their scale.
_RECENT_RETURNS = 750
_PERCENT_SQUARED = 1e4
# The variance of returns is between one and three times that of the trading hours. This allows twice as much each way.
_LEAST_RATIO = 0.4
_MOST_RATIO = 6.0
# A skewed law has its mean inside any interval at least this wide.
_LEAST_TESTED_LEVEL = 0.8


class ReturnsRatio(NamedTuple):
    """The recent variance of returns, as decimals, over the measure's, and a note if their units were guessed."""

    value: float | None
    notes: list[str]


def returns_ratio(data: Observations) -> ReturnsRatio:
    """Return how much larger the variance of returns is than the measure. Its value is None without enough returns."""
    if data.returns is None:
        return ReturnsRatio(None, [])
    known = np.flatnonzero(np.isfinite(data.returns))[-_RECENT_RETURNS:]
    if len(known) < FEWEST_OBSERVATIONS // 2:
        return ReturnsRatio(None, [])
    ratio = float(np.mean(data.returns[known] ** 2) / data.variance.iloc[known].mean())
    if not are_in_percent(data.returns[known]):
        return ReturnsRatio(ratio, [])
    return ReturnsRatio(
        ratio / _PERCENT_SQUARED, [guess("Judging by their size, the returns are in percent.")]
    )


def scale_check(variance: pd.Series, ratio: float | None) -> Check:
    """Return whether the series is a variance for each period, as a decimal. `ratio` is from `returns_ratio`."""
    name = "scale"
    advice = Remedy(
        "It must be variance for each period, as a decimal. Convert it, or read it with ", {"units": ...}, "."
    )
    volatility = math.sqrt(variance.median() * periods_per_year(variance.index))
    fact = f"The series has a typical annual volatility of {volatility:,.1%}"
    if not _CALMEST < volatility < _WILDEST:
        return failed(name, f"{fact}, which markets do not have.", advice)
    if ratio is not None and not _LEAST_RATIO < ratio < _MOST_RATIO:
        return failed(
            name,
            f"{fact}, but the variance of the returns is {ratio:.3g} times as large.",
            "Check that the returns are of the same asset, and are log returns, not changes in price.",
            Remedy("If so, the series may be in other units: read it with ", {"units": ...}, "."),
        )
    return passed(name, f"{fact}.")


def length_check(observations: int, horizon: int) -> Check:
    """Return whether the past holds enough independent errors to give an interval at the longest horizon."""
    name = "enough data"
    fact = f"The history is {observations // horizon:,} times as long as the horizon"
    if observations >= FEWEST_SPANS * horizon:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, and intervals from past errors need {FEWEST_SPANS} times.",
        "Use a shorter horizon or a longer history.",
    )


def interval_check(table: pd.DataFrame, level: float) -> Check:
    """Return whether the forecasts to quote lie inside their own intervals. One wild past error can lift a mean out."""
    name = "forecast inside its interval"
    quoted = table.loc[table.index[0][0]]
    is_outside = (quoted["variance"] > quoted["upper"]) | (quoted["variance"] < quoted["lower"])
    if level < _LEAST_TESTED_LEVEL or not is_outside.any():
        return passed(name, "No forecast is driven out of its interval by a few past errors.")
    return failed(
        name,
        "The forecast lies outside its own interval, so it is biased, or a few very large past errors drive it.",
        "Look for wrong values in the series.",
    )
