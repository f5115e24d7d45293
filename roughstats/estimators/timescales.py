"""H across timescales. True roughness shows the same H at all of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.estimators.catalogue import Method, estimator_for
from roughstats.estimators.gate.series import failures_of_whole
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series
from roughstats.estimators.survey import Plan, Subject, reduced_survey
from roughstats.estimators.tables import hurst_table, rows_by_method
from roughstats.figures import intervals
from roughstats.simulator.paths import Paths

_DAY = pd.Timedelta(days=1)
_DURATIONS = ("1min", "2min", "5min", "10min", "15min", "30min", "1h", "2h", "4h", "1D", "2D", "5D", "10D")
_FEWEST_BY_DEFAULT = 200
_LONGEST_WEEKEND = 4  # days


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
    how = checks.one_of(
        "how",
        how or ("subsample" if is_path or isinstance(data, Paths) else "aggregate"),
        ("aggregate", "subsample"),
    )
    if is_path and how == "aggregate":
        raise InputError("Only a variance or volatility can be aggregated. Pass how='subsample'.")
    # Zeros stay until each step is formed, so that the steps keep their length in time.
    series, notes = clean_series(data.variance[0] if isinstance(data, Paths) else data, kind, keep_zeros=True)
    inherited = failures_of_whole(series, kind)
    if kind == "increments":
        series = series.cumsum()
    elif not is_path:
        series = (np.exp(series) if kind.startswith("log_") else series) ** (
            1 if kind.endswith("variance") else 2
        )
    last = None if length is None else checks.count("length", length, FEWEST_OBSERVATIONS)

    coarse = {
        step: _coarsened(series, step, how)
        for step in (_usual_steps(series) if steps is None else np.atleast_1d(np.array(steps, dtype=object)))
    }
    if steps is None:
        coarse = {
            step: each
            for place, (step, each) in enumerate(coarse.items())
            if not place or len(each[0]) >= _FEWEST_BY_DEFAULT
        }
    options = {"kind": "path" if is_path else "variance", "averaged": how == "aggregate"} | options
    estimator = estimator_for(method)
    plan = Plan({estimator.name: estimator}, options, inherited=inherited)
    subjects = [Subject(f"Step {step}", each.iloc[:last]) for step, (each, _) in coarse.items()]
    by_step = reduced_survey(subjects, plan, rows_by_method, workers=workers, progress=progress)

    lengths = {step: _length_in_days(series, step, periods) for step, (_, periods) in coarse.items()}
    rows = [each[estimator.name] for each in by_step]
    table = hurst_table(
        rows, pd.Index(list(coarse), name="step"), partial(intervals.by_timescale, lengths), notes
    )
    table.insert(0, "periods", [periods for _, periods in coarse.values()])
    table.attrs["notes"] = notes
    return table


def _length_in_days(series: pd.Series, step: Any, periods: float) -> float | None:
    """Return a step's length, so that series with different periods can share an axis. None without dates.

    Within a day it is the share of 24 hours, and beyond that a number of trading days.
    """
    if not isinstance(series.index, pd.DatetimeIndex):
        return None
    if not isinstance(step, Real):
        return pd.Timedelta(checks.duration("Each step", step)) / _DAY
    unit = PeriodUnit.of(series.index)
    if unit.minutes and periods >= unit.per_day:
        return periods / unit.per_day
    base = _base_period(series) / _DAY
    if base > _LONGEST_WEEKEND:
        base = round(base * 5 / 7)
    return periods * base


def _usual_steps(series: pd.Series) -> list[Any]:
    if isinstance(series.index, pd.DatetimeIndex) and (base := _base_period(series)) < _DAY:
        durations = {name: pd.Timedelta(name) for name in _DURATIONS}
        return [1] * (base not in durations.values()) + [
            name for name, span in durations.items() if not span % base
        ]
    return [step * 10**power for power in range(7) for step in (1, 2, 5) if step * 10**power <= len(series)]


def _base_period(series: pd.Series) -> pd.Timedelta:
    return (series.index[1:] - series.index[:-1]).median()


def _coarsened(series: pd.Series, step: Any, how: str) -> tuple[pd.Series, float]:
    """One value for each whole step, dated by its start; and how many observations a step holds."""
    if isinstance(step, Real):
        groups, share = np.arange(len(series)) // checks.count("Each step", step), 1.0
    else:
        groups, share = _time_groups(series, checks.duration("Each step", step)), 0.5
    starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    sizes = np.diff(starts, append=len(series))
    usual = float(np.quantile(sizes, 0.5, method="higher"))
    values = np.add.reduceat(series.to_numpy(), starts) if how == "aggregate" else series.to_numpy()[starts]
    whole = sizes >= (share * usual if how == "aggregate" else 1)
    return pd.Series(values[whole], index=series.index[starts[whole]]), usual


def _time_groups(series: pd.Series, span: pd.Timedelta) -> np.ndarray:
    if not isinstance(series.index, pd.DatetimeIndex):
        raise InputError("Steps such as '30min' need a Series with dates. Give numbers of observations.")
    if span < _base_period(series) or (span > _DAY and span % _DAY):
        raise InputError(
            f"A step of {span} is below the series' period, or is not whole days. Use a longer one."
        )
    local = series.index.tz_localize(None)
    days = pd.factorize(local.normalize())[0]
    if span >= _DAY:
        return days // (span // _DAY)
    clock = local - local.normalize()
    opening = clock[np.flatnonzero(np.diff(days, prepend=-1))].median() % span
    return days * (_DAY // span + 2) + ((clock - opening) // span).to_numpy()
