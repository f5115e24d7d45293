"""Fitting the built-in methods again and again as time passes, so that their forecasts are out of sample.

A backtest scores such forecasts. Intervals need them too, for their errors, so even a single forecast is preceded by a
few earlier fits. An "origin" is the last period that a forecast knows, and is given by its position in the series. The
origin that knows n periods has the position n - 1.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.builtin_forecasts import BuiltinForecasts, builtin_forecasts
from roughstats.forecasting.intervals import interval_ends
from roughstats.forecasting.observations import FEWEST_OBSERVATIONS, Observations
from roughstats.forecasting.task import FEWEST_INPUTS, BuiltinMethod, ForecastRequest

# The columns of every array of forecasts: the expected log variance, the expected variance, and the interval's ends.
COLUMNS = ["log_variance", "variance", "lower", "upper"]
VARIANCE_COLUMN = COLUMNS.index("variance")
# A fit needs so many times as many periods as its longest horizon.
PERIODS_PER_HORIZON = 4
# Before the first forecast, the methods are also fitted on these shares of the periods that it knows.
_EARLIER_SHARES = (0.5, 0.75)


class ScheduledFit(NamedTuple):
    """A fit on the periods from `first` up to but not including `known`, which serves the origins before `stop`.

    Only the earliest fit also forecasts `in_sample`, from the origins within its own periods.
    """

    first: int
    known: int
    stop: int
    in_sample: bool

    @property
    def origins(self) -> range:
        """The origins from which this fit's forecasts are out of sample."""
        return range(self.known - 1, self.stop)

    @property
    def first_origin(self) -> int:
        """The first origin from which this fit forecasts at all."""
        return self.first if self.in_sample else self.known - 1


class FitSchedule(NamedTuple):
    """The `wanted` fits, whose forecasts are reported, and the `earlier` ones, which only supply past errors."""

    earlier: list[ScheduledFit]
    wanted: list[ScheduledFit]

    @property
    def fits(self) -> list[ScheduledFit]:
        """All the fits, in order of time."""
        return [*self.earlier, *self.wanted]

    @property
    def first_out_of_sample(self) -> int:
        """The first origin whose forecast comes from a fit that has not seen its target."""
        return self.fits[0].origins.start


def fit_schedule(data: Observations, sizes: Sequence[int], window: int, longest_horizon: int) -> FitSchedule:
    """Return a fit for when each of the `sizes` of periods is known, and any earlier fits that the data allow.

    Each fit sees at most the latest `window` periods. The last one serves every origin to the end of the data.
    """
    earlier_sizes = []
    for share in _EARLIER_SHARES:
        size = int(share * sizes[0])
        if _can_be_fitted(data.part(slice(max(size - window, 0), size)), longest_horizon):
            earlier_sizes.append(size)

    all_sizes = [*earlier_sizes, *sizes]
    stops = [size - 1 for size in all_sizes[1:]] + [len(data.variance)]
    fits = []
    for size, stop in zip(all_sizes, stops, strict=True):
        fits.append(ScheduledFit(max(size - window, 0), size, stop, in_sample=size == all_sizes[0]))
    return FitSchedule(earlier=fits[: len(earlier_sizes)], wanted=fits[len(earlier_sizes) :])


def _can_be_fitted(data: Observations, longest_horizon: int) -> bool:
    """Return whether these periods are enough for a fit, and hold some of any returns and quarticity."""
    if len(data.variance) < max(FEWEST_OBSERVATIONS, PERIODS_PER_HORIZON * longest_horizon):
        return False
    inputs = [values for values in (data.returns, data.quarticity) if values is not None]
    return data.variance.nunique() > 1 and all(np.isfinite(each).sum() >= FEWEST_INPUTS for each in inputs)


def run_fit(
    data: Observations,
    dates: pd.Index,
    methods: Mapping[str, BuiltinMethod],
    request: ForecastRequest,
    fit: ScheduledFit,
) -> BuiltinForecasts:
    """Fit the methods once, and forecast from each origin that this `fit` serves.

    `dates` are those of `data`, followed by any later ones. An origin whose target lies beyond them gets no forecast.
    """
    return builtin_forecasts(
        data.part(slice(fit.first, fit.stop)),
        known=fit.known - fit.first,
        first_origin=fit.first_origin - fit.first,
        # The dates go on to the last target, whose calendar effect, such as its weekday's, is part of the forecast.
        dates=dates[fit.first : fit.stop + request.horizons[-1]],
        methods=methods,
        request=request,
    )


def forecasts_with_intervals(
    schedule: FitSchedule,
    results: Sequence[BuiltinForecasts],
    method: str,
    horizon: int,
    actual_logs: FloatArray,
    level: float,
) -> FloatArray:
    """Return a row of the `COLUMNS` for one method and horizon, for each origin of the wanted fits that has a forecast.

    `results` has the result of each fit in the `schedule`. `actual_logs` has the log of each origin's target, as far as
    it is known. The intervals have the probability `level`.
    """
    # Join the fits' forecasts into one record, by origin.
    by_fit = [result.forecasts[method, horizon] for result in results]
    before_first_fit = np.full(schedule.fits[0].first_origin, np.nan)
    logs = np.concatenate([before_first_fit, *(each.logs for each in by_fit)])

    rows = []
    for fit, forecasts in zip(schedule.wanted, by_fit[len(schedule.earlier) :], strict=True):
        origins = range(fit.origins.start, min(fit.stop, len(logs)))
        if origins:
            ends = interval_ends(logs, actual_logs, horizon, origins, level, schedule.first_out_of_sample)
            expected_logs = logs[origins.start : origins.stop]
            rows.append(np.column_stack([expected_logs, forecasts.mean_factor * np.exp(expected_logs), ends]))
    return np.vstack(rows)
