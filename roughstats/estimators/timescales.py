"""Estimates of the Hurst exponent H across timescales. True roughness shows the same H at all of them.

A "step" is the length of one period of a coarser series. It is a number of observations, or a duration such as "30min"
or "5D". The coarser series either sums the variance over each step ("aggregate"), or takes each step's first value
("subsample").
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.estimators.catalogue import Method, estimator_for
from roughstats.estimators.gate.series import failures_of_whole
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series
from roughstats.estimators.survey import Subject, SurveyPlan, reduced_survey
from roughstats.estimators.tables import hurst_table, rows_by_method
from roughstats.figures import intervals
from roughstats.simulator.paths import Paths

_DAY = pd.Timedelta(days=1)
_DURATIONS = ("1min", "2min", "5min", "10min", "15min", "30min", "1h", "2h", "4h", "1D", "2D", "5D", "10D")
_DEFAULT_DECADES = 7  # the default steps in observations run from 1 to 5,000,000
_FEWEST_BY_DEFAULT = 200  # observations that a default step must leave
_LONGEST_WEEKEND = 4  # days; a longer period contains weekends, which are no trading days


class _CoarseSeries(NamedTuple):
    """A `series` with one value for each step, and the usual number of the original `periods` in a step."""

    series: pd.Series
    periods: float


def hurst_by_timescale(
    data: Any,
    steps: Sequence[int | str] | None = None,
    method: Method = "whittle",
    kind: str = "variance",
    *,
    how: str | None = None,
    length: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Estimate H at longer and longer steps. True roughness gives the same H at each.

    Parameters
    ----------
    data : Series, array or Paths
        One value for each period. Of `Paths`, the first one's variance is taken.
    steps : sequence of int or str, optional
        Numbers of observations or, for a dated Series, durations such as "30min" or "5D" (trading days). By
        default 1, 2, 5, 10, ... or 1min, 2min, 5min, ..., while 200 observations remain.
    method : str or function, default "whittle"
        Any that `estimate_hurst` takes.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    how : {"aggregate", "subsample"}, optional
        Whether to sum variance over each step, or take one value from each. By default `Paths`, a path and
        increments are subsampled, and the rest summed.
    length : int, optional
        Use only the first so many observations at each step. By default all.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    **options
        For `estimate_hurst`.

    Returns
    -------
    DataFrame
        A row for each step: its length in `periods`, and observations, hurst, std_error, lower and upper
        (95%), verdict, notes, error, reliable and failed_checks. The table has `checks`, `summary()`, `plot()` and
        `to_latex()`.

    References
    ----------
    Bennedsen, Lunde and Pakkanen (2022). Decoupling the short- and long-term behavior of stochastic
    volatility. Journal of Financial Econometrics.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.hurst_by_timescale(rs.datasets.sp500(), steps=[1, 5])["hurst"].round(2).tolist()
    [0.1, 0.13]
    """
    if isinstance(options.get("noise"), Real):
        raise InputError("The noise's size differs from step to step. Leave noise out, or pass 'white'.")
    is_path = kind in ("path", "increments")
    default_how = "subsample" if is_path or isinstance(data, Paths) else "aggregate"
    how = checks.one_of("how", how or default_how, ("aggregate", "subsample"))
    if is_path and how == "aggregate":
        raise InputError("Only a variance or volatility can be aggregated. Pass how='subsample'.")

    if isinstance(data, Paths):
        data = data.variance[0]
    # Cleaning drops missing values, and refuses prices and returns. Zeros stay until each step is formed, so that the
    # steps keep their length in time.
    series, notes = clean_series(data, kind, keep_zeros=True)
    # A long step can hide that the series is of the wrong kind, so every step inherits such a failed check.
    inherited = failures_of_whole(series, kind)
    series = _as_variance_or_path(series, kind)
    if length is not None:
        length = checks.count("length", length, low=FEWEST_OBSERVATIONS)
    coarse_by_step = _coarse_series_by_step(series, steps, how)

    # Estimate H at each step. The user's options override what the coarsening implies.
    options = {"kind": "path" if is_path else "variance", "averaged": how == "aggregate"} | options
    estimator = estimator_for(method)
    plan = SurveyPlan({estimator.name: estimator}, options, inherited=inherited)
    subjects = [
        Subject(f"Step {step}", coarse.series.iloc[:length]) for step, coarse in coarse_by_step.items()
    ]
    # This runs the steps in parallel, and gives for each a dict from the method's name to its row of the table.
    by_step = reduced_survey(subjects, plan, rows_by_method, workers=workers, progress=progress)

    # Tabulate the estimates. The plot places each step by its length in days.
    days_by_step = {
        step: _length_in_days(series, step, coarse.periods) for step, coarse in coarse_by_step.items()
    }
    rows = [by_method[estimator.name] for by_method in by_step]
    index = pd.Index(list(coarse_by_step), name="step")
    table = hurst_table(rows, index, draw=partial(intervals.by_timescale, days_by_step), notes=notes)
    table.insert(0, "periods", [coarse.periods for coarse in coarse_by_step.values()])
    table.attrs["notes"] = notes
    return table


def _as_variance_or_path(series: pd.Series, kind: str) -> pd.Series:
    """Return the series in a form that can be coarsened: increments as a path, and any volatility as a variance.

    `kind` is "path", "increments", "variance", "volatility", "log_variance" or "log_volatility".
    """
    if kind == "path":
        return series
    if kind == "increments":
        return series.cumsum()
    if kind.startswith("log_"):
        series = np.exp(series)
    if kind.endswith("variance"):
        return series
    return series**2


def _coarse_series_by_step(
    series: pd.Series, steps: Sequence[int | str] | None, how: str
) -> dict[Any, _CoarseSeries]:
    """Return the coarser series at each of the user's `steps`, or at the default steps if that is None.

    `how` is "aggregate" or "subsample". Of the default steps, the first is always kept, and the others only if they
    leave enough observations.
    """
    if steps is not None:
        # A single step is accepted too. As objects, numbers stay numbers beside durations that are text.
        listed_steps = np.atleast_1d(np.array(steps, dtype=object))
        return {step: _coarsened(series, step, how) for step in listed_steps}

    coarse_by_step: dict[Any, _CoarseSeries] = {}
    for step in _default_steps(series):
        coarse = _coarsened(series, step, how)
        if not coarse_by_step or len(coarse.series) >= _FEWEST_BY_DEFAULT:
            coarse_by_step[step] = coarse
    return coarse_by_step


def _length_in_days(series: pd.Series, step: Any, periods: float) -> float | None:
    """Return the length in days of a step that holds so many `periods` of the series, or None if it has no dates.

    This lets series with different periods share the axis of a plot. Within a day, the length is a share of 24 hours.
    Beyond that, it is a number of trading days.
    """
    if not isinstance(series.index, pd.DatetimeIndex):
        return None
    if not isinstance(step, Real):  # a duration, such as "30min"
        return pd.Timedelta(checks.duration("Each step", step)) / _DAY
    # `unit.minutes` is 0 unless the series is intraday, in which case it has `unit.per_day` rows a day.
    unit = PeriodUnit.of(series.index)
    if unit.minutes and periods >= unit.per_day:  # intraday periods that fill a trading day or more
        return periods / unit.per_day
    days_per_period = _base_period(series) / _DAY
    if days_per_period > _LONGEST_WEEKEND:
        days_per_period = round(days_per_period * 5 / 7)  # five trading days a week
    return periods * days_per_period


def _default_steps(series: pd.Series) -> list[Any]:
    """Return the steps to try by default, from the shortest.

    An intraday series gets the round durations that are multiples of its period, preceded by the step 1 if its period
    is not one of them. Any other series gets 1, 2, 5, 10, 20, ... observations, up to its length.
    """
    steps: list[Any] = []
    if isinstance(series.index, pd.DatetimeIndex):
        period = _base_period(series)
        if period < _DAY:
            durations = {name: pd.Timedelta(name) for name in _DURATIONS}
            if period not in durations.values():
                steps.append(1)
            return steps + [name for name, duration in durations.items() if not duration % period]

    for power in range(_DEFAULT_DECADES):
        steps += [digit * 10**power for digit in (1, 2, 5)]
    return [step for step in steps if step <= len(series)]


def _base_period(series: pd.Series) -> pd.Timedelta:
    """Return the length of a dated series' own period, which is the median gap between its dates."""
    return (series.index[1:] - series.index[:-1]).median()


def _coarsened(series: pd.Series, step: Any, how: str) -> _CoarseSeries:
    """Return the series with one value for each step, dated by the step's first observation.

    `how` is "aggregate" for each step's sum, or "subsample" for its first value. A sum over an incomplete step would be
    too small. So, for sums only, a step given as a number is dropped unless it is full, and one given as a duration
    unless it is at least half full. Full means that it has as many observations as the median step, and that number is
    returned with the series.
    """
    if isinstance(step, Real):
        groups = np.arange(len(series)) // checks.count("Each step", step)
        least_share = 1.0
    else:
        groups = _time_groups(series, checks.duration("Each step", step))
        least_share = 0.5
    starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    sizes = np.diff(starts, append=len(series))
    usual_size = float(np.quantile(sizes, 0.5, method="higher"))

    if how == "aggregate":
        is_complete = sizes >= least_share * usual_size
        values = np.add.reduceat(series.to_numpy(), starts)[is_complete]
        starts = starts[is_complete]
    else:
        values = series.to_numpy()[starts]
    return _CoarseSeries(pd.Series(values, index=series.index[starts]), usual_size)


def _time_groups(series: pd.Series, duration: pd.Timedelta) -> np.ndarray:
    """Return a number for each observation, which is the same for all those in one step of this duration.

    A duration of whole days counts trading days, which are the dates that occur. Shorter steps are aligned with the
    usual opening time, and never span two days. A series without dates is refused, and so is a duration that is shorter
    than its period, or is over a day and not whole days.
    """
    if not isinstance(series.index, pd.DatetimeIndex):
        raise InputError("Steps such as '30min' need a Series with dates. Give numbers of observations.")
    if duration < _base_period(series) or (duration > _DAY and duration % _DAY):
        raise InputError(
            f"A step of {duration} is below the series' period, or is not whole days. Use a longer one."
        )
    local_times = series.index.tz_localize(None)
    day_numbers, _ = pd.factorize(local_times.normalize())
    if duration >= _DAY:
        return day_numbers // (duration // _DAY)

    time_of_day = local_times - local_times.normalize()
    first_of_each_day = np.flatnonzero(np.diff(day_numbers, prepend=-1))
    # Steps are counted from this offset after midnight, so that one of them starts at the median opening time.
    offset = time_of_day[first_of_each_day].median() % duration
    step_in_day = ((time_of_day - offset) // duration).to_numpy()
    most_steps_per_day = _DAY // duration + 2  # with a partial step at each end
    return day_numbers * most_steps_per_day + step_in_day
