"""Estimates of the Hurst exponent H across timescales. True roughness shows the same H at all of them.

A "step" is the length of one period of a coarser series, which is made from a finer series or from intraday prices.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.blocks import Block, TextTable
from roughstats._results.checks import Check, failures, of_part
from roughstats._results.tables import ResultTable
from roughstats.errors import InputError
from roughstats.estimators.catalogue import Method, estimator_for, side_by_side
from roughstats.estimators.gate.series import failures_of_whole
from roughstats.estimators.intraday.clock import DAY, duration_text
from roughstats.estimators.intraday.periods import grids_by_period, minutes_of, returns_for_periods
from roughstats.estimators.intraday.returns import ClockedPrices, as_intraday_prices
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series
from roughstats.estimators.steps import coarsenings, length_in_days, listed
from roughstats.estimators.survey import Subject, SurveyPlan, reduced_survey
from roughstats.estimators.tables import (
    HurstTable,
    estimate_columns,
    hurst_table,
    rows_by_method,
    verdict_cells,
)
from roughstats.figures import intervals
from roughstats.simulator.paths import Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_BY_DEFAULT = 200  # observations that a default step must leave


class _Step(NamedTuple):
    """The `series` at one step, the usual number of the finest `periods` in a step, and its length in `days`."""

    series: pd.Series
    periods: float
    days: float | None


class _Ladder(NamedTuple):
    """The series at each of the `steps`, with the `options` of `estimate_hurst` that suit them.

    `notes` say how they were made, and `inherited` are the failed checks of the series that they were made from.
    """

    steps: dict[Any, _Step]
    options: dict[str, Any]
    notes: list[str]
    inherited: Sequence[Check] = ()


class StepsByMethod(ResultTable):
    """A row for each method and step. `plot()` draws a line for each method, with its 95% intervals."""

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary's one table: each row's size, H, interval, and verdict or failed checks."""
        cells = estimate_columns(self.droplevel("method"), mark_failures=False)
        cells.insert(0, "method", self.index.get_level_values("method"))
        cells.insert(2, "observations", self["observations"].map("{:,}".format).to_numpy())
        cells["verdict"] = verdict_cells(self)
        yield TextTable(cells, keys=2)


def hurst_by_timescale(
    data: Any,
    steps: Sequence[int | str] | None = None,
    method: Method | Sequence[Method] = "whittle",
    kind: str = "variance",
    *,
    how: str | None = None,
    length: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Estimate H at increasingly long timescales. A truly rough volatility has the same H at all of them.

    A step is the length of one period of the coarser series from which H is estimated.

    Parameters
    ----------
    data : Series, array or Paths
        One value for each period, or intraday prices indexed by time. For `Paths`, the variance of the first path
        is used.
    steps : sequence of int or str, optional
        The steps, as numbers of observations. For a Series with dates, they can also be durations such as "30min"
        or "5D" (five trading days). Prices accept only durations. The default is 1, 2, 5, 10 and so on, or a range
        of round durations, for as long as a step leaves at least 200 observations.
    method : str or function, or a list of them, default "whittle"
        Any methods that `estimate_hurst` accepts.
    kind : str, default "variance"
        What the data contain, as for `estimate_hurst`. Intraday prices are recognised automatically. Intraday
        prices and returns are converted to realized variance at each step, and their calendar patterns are removed.
    how : {"aggregate", "subsample"}, optional
        Whether to sum the variance over each step ("aggregate"), or to take one value from each step ("subsample").
        By default `Paths`, a path, increments and a volatility index are subsampled, and other data are aggregated.
    length : int, optional
        If given, only the first `length` observations are used at each step.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.
    **options
        Further options, which are passed to `estimate_hurst`.

    Returns
    -------
    DataFrame
        A row for each step. The column `periods` is the length of the step in observations, or in returns for
        prices. The other columns are observations, hurst, std_error, lower and upper (the 95% interval), verdict,
        notes, error, reliable and failed_checks. With a list of methods, the rows are indexed by method and step.
        The table also has `checks`, `summary()`, `plot()` and `to_latex()`.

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
        raise InputError(
            "The size of the noise differs from step to step, so noise cannot be a number here. Leave noise out, "
            "or pass 'white'."
        )
    if length is not None:
        length = checks.count("length", length, low=FEWEST_OBSERVATIONS)
    is_list = isinstance(method, Sequence) and not isinstance(method, str)
    if is_list:
        estimators = side_by_side(cast(Sequence[Method], method), options)
    else:
        estimator = estimator_for(cast(Method, method))
        estimators = {estimator.name: estimator}

    prices = as_intraday_prices(data, kind)
    if prices is None:
        ladder = _ladder_of_series(data, steps, kind, how, options.get("implied_days"))
    else:
        ladder = _ladder_of_prices(prices, steps, how)

    # Estimate H at each step, in parallel. The user's options override what the coarsening implies.
    given = {name: value for name, value in options.items() if value is not None}
    plan = SurveyPlan(estimators, ladder.options | given, inherited=ladder.inherited)
    subjects = [Subject(f"Step {name}", step.series.iloc[:length]) for name, step in ladder.steps.items()]
    by_step = reduced_survey(subjects, plan, rows_by_method, workers=workers, progress=progress)

    # Tabulate the estimates. The plot places each step by its length in days.
    days_by_step = {name: step.days for name, step in ladder.steps.items()}
    index = pd.Index(list(ladder.steps), name="step")
    tables = {}
    for name in estimators:
        rows = [by_method[name] for by_method in by_step]
        table = hurst_table(rows, index, partial(intervals.by_timescale, days_by_step), ladder.notes)
        table.insert(0, "periods", [step.periods for step in ladder.steps.values()])
        tables[name] = table
    result = _joined(tables, days_by_step, ladder.notes) if is_list else table
    result.attrs["notes"] = ladder.notes
    return result


def _ladder_of_series(
    data: Any, steps: Sequence[int | str] | None, kind: str, how: str | None, implied_days: float | None
) -> _Ladder:
    """Return a variance, a volatility or a path at each step. The arguments are those of `hurst_by_timescale`."""
    is_path = kind in ("path", "increments")
    if implied_days and not isinstance(getattr(data, "index", None), pd.DatetimeIndex):
        raise InputError(
            "A volatility index needs dates here, because its window must be converted to each step. Pass a "
            "Series with dates."
        )
    default_how = "subsample" if is_path or implied_days or isinstance(data, Paths) else "aggregate"
    how = checks.one_of("how", how or default_how, ("aggregate", "subsample"))
    if is_path and how == "aggregate":
        raise InputError(
            "Only a variance or a volatility can be aggregated. For a path, pass how='subsample'."
        )

    if isinstance(data, Paths):
        data = data.variance[0]
    # Cleaning drops missing values, and refuses daily prices and returns. Zeros stay until each step is formed, so that
    # the steps keep their length in time.
    series, notes = clean_series(data, kind, keep_zeros=True)
    # A long step can hide that the series is of the wrong kind, so every step inherits such a failed check.
    inherited = failures_of_whole(series, kind, implied_days)
    series = as_variance_or_path(series, kind)

    by_step = {}
    for step, coarsening in coarsenings(series, steps, _FEWEST_BY_DEFAULT).items():
        coarse = coarsening.sums(series) if how == "aggregate" else coarsening.first_values(series)
        by_step[step] = _Step(coarse, coarsening.size, length_in_days(series, step, coarsening.size))
    options = {"kind": "path" if is_path else "variance", "averaged": how == "aggregate"}
    return _Ladder(by_step, options, notes, inherited)


def _ladder_of_prices(prices: ClockedPrices, steps: Sequence[int | str] | None, how: str | None) -> _Ladder:
    """Return the realized variance of intraday prices at each step, all from the same returns."""
    if how not in (None, "aggregate"):
        raise InputError(
            "Prices give the variance over a whole step, so they cannot be subsampled at a point in time. Leave "
            "how out."
        )
    names = {}
    if steps is not None:
        names = {minutes_of(step, "With prices, each step"): step for step in listed(steps)}
    choice = returns_for_periods(prices, list(names))
    returns = choice.returns

    by_step = {}
    for minutes, grid in grids_by_period(returns, list(names), _FEWEST_BY_DEFAULT).items():
        size = minutes / returns.sampling if minutes < DAY else grid.days * len(returns.slot_ends)
        name = names.get(minutes, duration_text(minutes))
        by_step[name] = _Step(grid.variance(returns.values), float(size), days=minutes / DAY)

    account = (
        f"The variance at each step is computed from returns of {duration_text(returns.sampling)}. "
        f"{choice.account()}"
    )
    inherited = failures([choice.check("Leave out the shortest steps, so that longer returns can be used.")])
    # Every method would take the time of day for roughness, so it is removed for all of them.
    options = {"deseasonalize": True, "made_from_prices": True}
    return _Ladder(by_step, options, [account, *prices.notes], inherited)


def as_variance_or_path(series: pd.Series, kind: str) -> pd.Series:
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


def _joined(
    tables: Mapping[str, HurstTable], days_by_step: Mapping[Any, float | None], notes: Sequence[str]
) -> StepsByMethod:
    """Return the tables of several methods as one, with each method's checks under its name."""
    all_checks = []
    for name, table in tables.items():
        all_checks += of_part(name, table._checks)
    joined = StepsByMethod(pd.concat(tables, names=["method"]))
    return joined.described_by(partial(_draw_methods, days_by_step), all_checks, notes)


def _draw_methods(
    days_by_step: Mapping[Any, float | None],
    table: pd.DataFrame,
    ax: Any = None,
    label: str | None = None,
    **options: Any,
) -> Figure:
    """Draw each method's H against the step, on the same axes."""
    for method in table.index.unique("method"):
        name = method if label is None else f"{label}, {method}"
        figure = intervals.by_timescale(days_by_step, table.loc[method], ax, label=name, **options)
        if ax is None:
            ax = figure.axes[0]
    return figure
