"""From a forecast of log variance to an expected variance and an interval, by the method's own past errors.

The errors of log variance are skewed, so their empirical distribution is used in place of a normal one.
"""

import numpy as np

from roughstats._arguments.types import FloatArray

# The columns of every array of forecasts: the expected log variance, the expected variance, and the interval's ends.
COLUMNS = ["log_variance", "variance", "lower", "upper"]
LOG_VARIANCE_COLUMN = COLUMNS.index("log_variance")
VARIANCE_COLUMN = COLUMNS.index("variance")


def forecasts_with_intervals(
    log_forecasts: FloatArray, past_errors: FloatArray, level: float, recentre: bool
) -> FloatArray:
    """Return a row of the `COLUMNS` for each of these forecasts of log variance.

    `past_errors` are actual log variances less their forecasts, and any NaN among them is ignored. The expected
    variance is the exponential of the forecast times the mean of exp(error), which is Duan's smearing estimate. The
    interval comes from the errors' quantiles, and has the probability `level`. `recentre` adds the mean error to the
    log variance, for forecasts that did not aim at the mean of the logs.
    """
    errors = past_errors[~np.isnan(past_errors)]
    # With Weibull's plotting positions, a new error falls outside with exactly the probability 1 - level.
    error_quantiles = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    mean_lower_upper = np.append(np.exp(errors).mean(), np.exp(error_quantiles))
    expected_logs = log_forecasts + errors.mean() if recentre else log_forecasts
    return np.column_stack([expected_logs, np.outer(np.exp(log_forecasts), mean_lower_upper)])
