"""A user's own forecasts of variance: from a function of the past, or finished."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.estimators.gate.alignment import aligned
from roughstats.forecasting.outlook import COLUMNS, FEWEST_ERRORS, Request, with_errors
from roughstats.forecasting.task import ahead

_SUSPICIOUS = 0.6  # of the error of the same forecasts, taken a period later


def called(
    label: str,
    predictor: Callable[[pd.Series, int], Any],
    series: pd.Series,
    origins: range,
    request: Request,
) -> FloatArray:
    """A row for each horizon, and a column for each origin. The function never sees past its origin."""
    longest, places = max(request.horizons), np.array(request.horizons) - 1
    found = np.empty((len(places), len(origins)))
    for column, origin in enumerate(origins):
        given = predictor(series.iloc[: origin + 1].copy(), longest)
        try:
            path = np.broadcast_to(np.asarray(given, dtype=float), longest)
        except (TypeError, ValueError):
            raise InputError(
                f"The predictor {label} must return a variance for each of the next {longest} periods, or one for "
                f"all; got {type(given).__name__} of shape {np.shape(given)}."
            ) from None
        if not np.all((path > 0) & (path < np.inf)):
            raise InputError(
                f"The predictor {label} must return variances, positive and finite, but from "
                f"{moment_text(series.index[origin])} it gave {path.min():g} to {path.max():g}."
            )
        found[:, column] = (np.cumsum(path) if request.summed else path)[places]
    return found


def finished(label: str, given: pd.Series | pd.DataFrame, series: pd.Series, request: Request) -> FloatArray:
    """A row for each horizon, and a column for each period of `series` as the origin."""
    frame = given.to_frame(request.horizons[0]) if isinstance(given, pd.Series) else given
    if missing := [horizon for horizon in request.horizons if horizon not in frame.columns]:
        raise InputError(
            f"The forecasts {label} have no column for the horizon {missing[0]}. Pass a DataFrame with a column for "
            "each horizon, and a row for each date on which they were made; or a Series, with one horizon."
        )
    found = np.array(
        [
            aligned(frame[each], series, series, f"forecasts {label}", additive=False).values
            for each in request.horizons
        ]
    )
    if np.nanmin(found) <= 0:
        raise InputError(f"The forecasts {label} must be of variance, and so positive. Undo any logarithm.")
    return found


def look_ahead_check(label: str, forecasts: FloatArray, series: pd.Series, request: Request) -> Check:
    """Return whether finished forecasts, for the first horizon, are no better than honest ones could be."""
    name = f"{label}: look-ahead"
    actual = ahead(np.log(series.to_numpy()), request.horizons[0], request.summed)
    logs = np.log(forecasts[: len(actual)])
    if np.nanvar(actual - logs) >= _SUSPICIOUS * np.nanvar(actual[1:] - logs[:-1]):
        return passed(name, f"The forecasts {label} show no sign of having seen their targets.")
    return failed(
        name,
        f"The forecasts {label} are so good that they may have seen their targets.",
        "Date each by the last period that it knows.",
    )


def with_own_errors(
    variances: FloatArray, actual: FloatArray, horizon: int, origins: range, level: float
) -> FloatArray:
    """The `COLUMNS` at these origins, from the errors that were known at the first. The variance stays as given.

    The MSE is of logs, and the log of a mean lies above the mean of the logs. That gap is taken off, so that a good
    forecast of variance is not penalised. It depends on the errors' spread alone, so any bias still counts.
    """
    centres = np.log(variances)
    known = max(origins[0] + 1 - horizon, 0)
    errors = actual[:known] - centres[:known]
    wanted = slice(origins.start, origins.stop)
    rows = np.full((len(origins), len(COLUMNS)), np.nan)
    rows[:, 0] = centres[wanted]
    if np.isfinite(errors).sum() >= FEWEST_ERRORS:
        rows = with_errors(centres[wanted], errors, level, recentre=False)
        rows[:, 0] -= np.log(np.nanmean(np.exp(errors - np.nanmean(errors))))
    rows[:, 1] = variances[wanted]
    return rows
