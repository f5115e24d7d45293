"""The checks that must pass before a forecast of realized variance can be quoted, beyond those of its inputs.

A realized "measure" usually covers trading hours alone, so it is smaller than the variance of daily returns.

A `Check` records a name, whether it passed, and what was found; nothing is raised. A `Remedy` is advice for a failed
one, in which a dict such as {"units": ...} names an argument, to be spelled as a keyword or as a command's flag.
"""

import math

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.remedies import Remedy
from roughstats.forecasting.confidence_set import FEWEST_SPANS
from roughstats.forecasting.task import FEWEST_INPUTS
from roughstats.market.calendar import periods_per_year

# The annual volatilities that markets have, from a short bond's to a small cryptocurrency's.
_CALMEST = 0.001
_WILDEST = 3.0
# The variance of returns is between one and three times that of the trading hours. This allows about twice as much
# each way.
_LEAST_RATIO = 0.4
_MOST_RATIO = 6.0
# Even a skewed distribution of errors has its mean inside an interval with at least this probability.
_LEAST_TESTED_LEVEL = 0.8
# A method that needs returns may lack so many of the latest, which is a week of days.
_MOST_MISSING_RETURNS = 5


def scale_check(variance: pd.Series, ratio: float | None) -> Check:
    """Check that the series seems to be a variance for each period, as a decimal, and not in other units.

    Its median must give an annual volatility that markets have. `ratio` is the variance of recent returns over the
    series' mean in the same periods, or None if there are too few returns. It must be plausible too.
    """
    name = "scale"
    advice = Remedy(
        "The series must be the variance of each period, as a decimal. Convert the series, or read it with ",
        {"units": ...},
        ".",
    )
    volatility = math.sqrt(variance.median() * periods_per_year(variance.index))
    fact = f"The series has a typical annual volatility of {volatility:,.1%}"
    if not _CALMEST < volatility < _WILDEST:
        return failed(name, f"{fact}, which is not plausible for a market.", advice)
    if ratio is not None and not _LEAST_RATIO < ratio < _MOST_RATIO:
        return failed(
            name,
            f"{fact}, but the variance of the returns is {ratio:.3g} times as large as the series.",
            "Check that the returns are for the same asset, and that they are log returns rather than price "
            "changes.",
            Remedy(
                "If the returns are correct, the series may be in other units. Read it with ",
                {"units": ...},
                ".",
            ),
        )
    return passed(name, f"{fact}.")


def length_check(observations: int, horizon: int) -> Check:
    """Check that so many observations hold enough non-overlapping errors for an interval at the longest `horizon`."""
    name = "enough data"
    fact = f"The history is {observations // horizon:,} times as long as the horizon"
    if observations >= FEWEST_SPANS * horizon:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, but the intervals need a history that is at least {FEWEST_SPANS} times as long.",
        "Use a shorter horizon or a longer history.",
    )


def recent_returns_checks(method: str, returns: FloatArray | None) -> list[Check]:
    """Check that the `returns` reach nearly to the last period, for a `method` that is to be quoted and uses them.

    There is no check if the returns are too few to be fitted on, since the method has then run without them.
    """
    name = "recent returns"
    if returns is None or np.isfinite(returns).sum() < FEWEST_INPUTS:
        return []
    if np.isfinite(returns[-_MOST_MISSING_RETURNS - 1 :]).any():
        return [passed(name, "The returns end at or near the last period of the variance.")]
    fact = (
        f"The method {method} depends on the latest returns, but the last {_MOST_MISSING_RETURNS + 1} periods or more "
        "have no return."
    )
    return [failed(name, fact, "Supply the missing returns, or use the method kalman.")]


def interval_check(table: pd.DataFrame, level: float) -> Check:
    """Check that the forecasts to quote lie inside their own intervals, which have the probability `level`.

    `table` has the forecasts by method and horizon, and the first method is the one to quote. An expected variance is
    scaled by the mean of past errors, so one extreme error can lift it out of its interval. A narrow interval need not
    hold the mean, so a low `level` always passes.
    """
    name = "forecast inside its interval"
    quoted = table.loc[table.index[0][0]]
    is_outside = (quoted["variance"] > quoted["upper"]) | (quoted["variance"] < quoted["lower"])
    if level < _LEAST_TESTED_LEVEL or not is_outside.any():
        return passed(name, "No forecast is pushed outside its interval by a few large past errors.")
    return failed(
        name,
        "The forecast lies outside its own interval. Either the method is biased, or a few very large past errors "
        "dominate the forecast.",
        "Check the series for wrong values.",
    )
