"""A user's own forecasts of variance, given as a function of the past or as a finished table.

An "origin" is the last period that a forecast knows, and is given by its position in the `series` of variances. The
"target" is the variance that is forecast: that of one later period, or a sum over several. `label` is the name of the
user's method, for messages. A `request` has the `horizons` in rising order, and says whether targets are `summed`.
`log_targets` gives the log of each origin's target, so it is shorter than the series by the horizon.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.estimators.gate.alignment import aligned
from roughstats.forecasting.intervals import FEWEST_ERRORS, interval_ends
from roughstats.forecasting.task import ForecastRequest, log_targets

# Forecasts are suspected of look-ahead if their errors' variance is below this share of what it would be if each were
# dated one period later.
_SUSPICIOUS_ERROR_RATIO = 0.6


def call_predictor(
    label: str,
    predictor: Callable[[pd.Series, int], Any],
    series: pd.Series,
    origins: range,
    request: ForecastRequest,
) -> FloatArray:
    """Call a user's function at each origin, and return its forecasts of the targets, of shape (horizons, origins).

    The function is given a copy of the series up to the origin, so it never sees later data, and the longest horizon.
    It must return a positive variance for each period up to that horizon, or one for all, or InputError is raised.
    """
    longest = max(request.horizons)
    horizon_positions = np.array(request.horizons) - 1
    forecasts = np.empty((len(horizon_positions), len(origins)))
    for column, origin in enumerate(origins):
        answer = predictor(series.iloc[: origin + 1].copy(), longest)
        try:
            variances = np.broadcast_to(np.asarray(answer, dtype=float), longest)
        except (TypeError, ValueError):
            raise InputError(
                f"The predictor {label} must return a variance for each of the next {longest} periods, or a single "
                f"variance for all of them; got {type(answer).__name__} of shape {np.shape(answer)}."
            ) from None
        if not np.all((variances > 0) & (variances < np.inf)):
            raise InputError(
                f"The predictor {label} must return positive and finite variances, but its forecasts from "
                f"{moment_text(series.index[origin])} range from {variances.min():g} to {variances.max():g}."
            )
        targets = np.cumsum(variances) if request.summed else variances
        forecasts[:, column] = targets[horizon_positions]
    return forecasts


def align_finished_forecasts(
    label: str, given: pd.Series | pd.DataFrame, series: pd.Series, request: ForecastRequest
) -> FloatArray:
    """Match a user's finished forecasts to the dates of `series`, and return them with the shape (horizons, origins).

    `given` has a row for each origin and a column for each horizon. A Series stands for the first horizon. Every period
    of `series` is an origin of the result, which has NaN where there is no forecast. Raise InputError if a horizon has
    no column, or if a forecast is not positive.
    """
    frame = given.to_frame(request.horizons[0]) if isinstance(given, pd.Series) else given
    missing = [horizon for horizon in request.horizons if horizon not in frame.columns]
    if missing:
        raise InputError(
            f"The forecasts {label} have no column for the horizon {missing[0]}. Pass a DataFrame with a column "
            "for each horizon and a row for each date on which the forecasts were made. For a single horizon, you "
            "can pass a Series."
        )
    rows = []
    for horizon in request.horizons:
        # Look each forecast up by its date. Unlike returns, forecasts are never summed to longer periods, so they are
        # not `additive`. Forecasts without dates are matched by position to `realized`, which here is the clean
        # series.
        matched = aligned(
            frame[horizon], realized=series, series=series, noun=f"forecasts {label}", additive=False
        )
        rows.append(matched.values)
    forecasts = np.array(rows)
    if np.nanmin(forecasts) <= 0:
        raise InputError(
            f"The forecasts {label} must be variances, so they must be positive. If they are logarithms, "
            "exponentiate them."
        )
    return forecasts


def look_ahead_check(label: str, forecasts: FloatArray, series: pd.Series, request: ForecastRequest) -> Check:
    """Check that finished forecasts do not seem to have seen their targets, as happens when they are wrongly dated.

    `forecasts` has the first horizon's forecast from each origin. An honest forecast predicts its own target hardly
    better than the next origin's. So the check fails if the errors of log variance are much smaller for its own.
    """
    name = f"{label}: look-ahead"
    targets = log_targets(np.log(series.to_numpy()), request.horizons[0], request.summed)
    log_forecasts = np.log(forecasts[: len(targets)])
    error_variance = np.nanvar(targets - log_forecasts)
    error_variance_if_delayed = np.nanvar(targets[1:] - log_forecasts[:-1])
    if error_variance >= _SUSPICIOUS_ERROR_RATIO * error_variance_if_delayed:
        return passed(name, f"The forecasts {label} show no sign of using future information.")
    return failed(
        name,
        f"The forecasts {label} are so accurate that they may contain future information.",
        "Date each forecast by the last period of data that it used.",
    )


def user_forecasts_with_intervals(
    variances: FloatArray, actual_logs: FloatArray, horizon: int, origins: range, level: float
) -> FloatArray:
    """Return a row of log variance, variance, lower and upper end for a user's forecast from each of these `origins`.

    `variances` has the user's forecast at this horizon from every origin, and `actual_logs` the log of each one's
    target. The variance stays as it was given. The intervals have the probability `level`. If too few errors were known
    at the first of the `origins`, the intervals are NaN and the log variance is the plain log of the forecast.

    Otherwise the log variance is adjusted. The mean squared error is scored on logs, and the log of a mean lies above
    the mean of the logs. That gap is subtracted from the log variance, so that a good forecast of variance is not
    penalised. It depends only on how the errors spread around their mean, so any bias still counts.
    """
    log_forecasts = np.log(variances)
    known = max(origins[0] + 1 - horizon, 0)  # how many forecasts' targets have been seen by the first origin
    past_errors = actual_logs[:known] - log_forecasts[:known]
    gap = 0.0
    if np.isfinite(past_errors).sum() >= FEWEST_ERRORS:
        gap = np.log(np.nanmean(np.exp(past_errors - np.nanmean(past_errors))))
    wanted = slice(origins.start, origins.stop)
    ends = interval_ends(log_forecasts, actual_logs, horizon, origins, level)
    return np.column_stack([log_forecasts[wanted] - gap, variances[wanted], ends])
