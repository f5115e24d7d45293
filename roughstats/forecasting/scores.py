"""The losses of forecasts of variance, and Diebold and Mariano's test between two methods.

A frame of `forecasts` has a row for each origin, the last period that a forecast knew. Its columns are the forecast
`log_variance` and `variance`, the interval from `lower` to `upper`, and the `actual` variance. With returns
it also has the forecast `returns_variance`, and the `squared_returns` that followed.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

LOSSES = ("mse", "qlike")


def losses(forecasts: pd.DataFrame) -> dict[str, FloatArray]:
    """Return each forecast's losses, by the name of the loss.

    "mse" is the squared error of log variance. "qlike" is r - log r - 1, where r is the actual variance over the
    forecast one, so it punishes a forecast that is too low more than one that is too high.
    """
    actual = forecasts["actual"].to_numpy()
    ratios = actual / forecasts["variance"].to_numpy()
    return {
        "mse": np.square(np.log(actual) - forecasts["log_variance"].to_numpy()),
        "qlike": ratios - np.log(ratios) - 1,
    }


def scores(forecasts: pd.DataFrame, benchmark: pd.DataFrame, horizon: int) -> dict[str, float]:
    """Return one method's row of a backtest's table, from its forecasts at this horizon.

    The row has the number of forecasts, the mean losses, and the mean squared error over the variance of the actual
    logs. For each loss it has the Diebold-Mariano statistic and p-value against the `benchmark`'s forecasts from the
    same origins. Next comes the coverage: the share of the intervals that held the actual variance. With returns, it
    ends with the mean ratio of squared returns to their forecast.
    """
    method_losses = losses(forecasts)
    benchmark_losses = losses(benchmark)
    mse = method_losses["mse"].mean()
    row = {
        "forecasts": len(forecasts),
        "mse": mse,
        "mse_ratio": mse / np.log(forecasts["actual"]).var(),
        "qlike": method_losses["qlike"].mean(),
    }
    for loss in LOSSES:
        statistic, p_value = diebold_mariano(method_losses[loss] - benchmark_losses[loss], horizon)
        row[f"dm_{loss}"] = statistic
        row[f"p_{loss}"] = p_value
    with_interval = forecasts.dropna(subset="lower")
    row["coverage"] = with_interval["actual"].between(with_interval["lower"], with_interval["upper"]).mean()
    if "returns_variance" in forecasts:
        row["returns_ratio"] = (forecasts["squared_returns"] / forecasts["returns_variance"]).mean()
    return row


def diebold_mariano(loss_differences: FloatArray, horizon: int) -> tuple[float, float]:
    """Return the t-statistic and the two-sided p-value for a mean difference of zero between two methods' losses.

    Forecasts `horizon` periods ahead overlap, so their losses are autocorrelated. The standard error therefore comes
    from the differences' lowest cosine coefficients, and Student's distribution has as many degrees of freedom as there
    are of those. Both results are NaN if the losses are identical, as the benchmark's are with its own.
    """
    if not loss_differences.any():
        return np.nan, np.nan
    # This is the standard error of the sum. `memory` is the number of periods over which terms depend on each other.
    std_error, degrees = sum_std_error(loss_differences - loss_differences.mean(), memory=2 * horizon)
    statistic = loss_differences.sum() / std_error
    return statistic, 2 * stdtr(degrees, -abs(statistic))
