"""Estimates of the Hurst exponent H across the symbols of a panel, and over moving windows of one series.

Both run a "survey": each `Subject`, which is a named series, is estimated in parallel as a `SurveyPlan` says. With
`rows_by_method`, `reduced_survey` returns for each subject a dict from a method's name to its row of the table.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.estimators.catalogue import Method, estimator_for, side_by_side
from roughstats.estimators.gate.series import failures_of_whole
from roughstats.estimators.method_tables import joined_by_method
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series, with_true_kind
from roughstats.estimators.survey import Subject, SurveyPlan, panel_subjects, reduced_survey
from roughstats.estimators.tables import hurst_table, rows_by_method
from roughstats.figures import intervals

_STEPS_PER_WINDOW = 25  # by default, a window moves on by its length over this number


def estimate_panel(
    panel: pd.DataFrame,
    method: Method | Sequence[Method] = "whittle",
    kind: str = "variance",
    *,
    workers: int | None = None,
    progress: bool = True,
    factors: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Estimate H for each column of a panel, in parallel.

    Parameters
    ----------
    panel : DataFrame
        A column for each symbol, as `read_panel` returns.
    method : str, function or list of them, default "whittle"
        A method of `estimate_hurst`, or a list of methods to compare.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    workers : int, optional
        The number of cores to use. The default is all cores. The results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    factors : bool, default True
        Whether to add the column `fewest_factors` for the Whittle method. This takes over half of the time.
    **options
        Options of `estimate_hurst`. With several methods, each option is passed to the methods that accept it.

    Returns
    -------
    DataFrame
        A row for each symbol. The columns are `observations`, `hurst`, `std_error`, `lower` and `upper` (the 95%
        interval), `verdict`, `notes`, `error`, `reliable`, `failed_checks`, the dates `start` and `end`, and the
        `reason` for an undecided verdict. `fewest_factors` is the smallest number of smooth factors that
        `compare_factors` does not reject, or infinity if even four are rejected. If a symbol cannot be estimated,
        `error` says why, and the other symbols are still estimated.

        With a list of methods, the columns are named after the methods, as in `whittle`, `whittle_std_error` and
        `whittle_reliable`. The table also has `checks`, `summary()`, `plot()` and `to_latex()`.

    Examples
    --------
    >>> import roughstats as rs
    >>> panel = rs.datasets.sp500().to_frame("SPX")
    >>> table = rs.estimate_panel(panel, ["whittle", "qvariation"], factors=False)
    >>> table[["whittle", "qvariation"]].round(2).to_dict("records")
    [{'whittle': 0.1, 'qvariation': 0.08}]
    """
    panel = as_pandas(panel)
    if not isinstance(panel, pd.DataFrame):
        raise InputError("The panel must be a DataFrame with a column for each symbol. See read_panel.")
    index = pd.Index(panel.columns, name="symbol", tupleize_cols=False)
    is_list = isinstance(method, list | tuple)
    if is_list:
        # This gives each estimator a unique name. It reads the options only to refuse one that none of them takes.
        estimators = side_by_side(cast(Sequence[Method], method), options)
    else:
        estimator = estimator_for(cast(Method, method))
        estimators = {estimator.name: estimator}

    plan = SurveyPlan(estimators, {"kind": kind} | options, factors="count" if factors else "none")
    by_symbol = reduced_survey(
        panel_subjects(panel), plan, rows_by_method, workers=workers, progress=progress
    )
    if is_list:
        return joined_by_method(by_symbol, list(estimators), index)
    rows = [by_method[estimator.name] for by_method in by_symbol]
    # Only the spectral estimator, which is Whittle's, counts smooth factors.
    return hurst_table(rows, index, draw=intervals.by_symbol, factors=factors and estimator.spectral)


def rolling_hurst(
    data: Any,
    window: int = 500,
    method: Method = "whittle",
    kind: str = "variance",
    *,
    step: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Estimate H over a moving window. The last window ends with the data.

    Parameters
    ----------
    data : Series or array
        One value for each period, as for `estimate_hurst`.
    window : int, default 500
        The number of observations in each window.
    method : str or function, default "whittle"
        Any method that `estimate_hurst` accepts.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    step : int, optional
        The number of observations by which the window moves. The default is `window` divided by 25.
    workers : int, optional
        The number of cores to use. The default is all cores. The results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    **options
        Options of `estimate_hurst`.

    Returns
    -------
    DataFrame
        A row for each window, labelled by its last observation. The columns are `observations`, `hurst`, `std_error`,
        `lower` and `upper` (the 95% interval), `verdict`, `notes`, `error`, `reliable` and `failed_checks`. The table
        also has `checks`, `summary()`, `plot()` and `to_latex()`.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.rolling_hurst(rs.datasets.sp500(), window=2500, step=2500)["hurst"].round(1).tolist()
    [0.2, 0.1]
    """
    # A variance that a file reader made from closes alone is taken as returns. Without `closes`, cleaning would refuse
    # returns and prices. It drops missing values, and zeros in a variance, before the windows are counted.
    data, kind = with_true_kind(data, kind)
    series, notes = clean_series(data, kind, closes=True)
    window = checks.count(
        f"window (for {len(series):,} observations)", window, low=FEWEST_OBSERVATIONS, high=len(series)
    )
    if step is None:
        step = max(window // _STEPS_PER_WINDOW, 1)
    step = checks.count("step", step)

    # Count the windows back from the end of the series. Each is labelled by its last observation.
    ends = range(len(series), window - 1, -step)[::-1]
    index = series.index[[end - 1 for end in ends]].rename("end")
    windows = [Subject(moment_text(series.index[end - 1]), series.iloc[end - window : end]) for end in ends]

    # If the whole series is of the wrong kind, every window fails that check, even one too short to show it.
    estimator = estimator_for(method)
    inherited = failures_of_whole(series, kind, options.get("implied_days"))
    plan = SurveyPlan({estimator.name: estimator}, {"kind": kind} | options, inherited=inherited)
    by_window = reduced_survey(windows, plan, rows_by_method, workers=workers, progress=progress)
    rows = [by_method[estimator.name] for by_method in by_window]
    table = hurst_table(rows, index, draw=intervals.over_time, notes=notes)
    table.attrs["notes"] = notes
    return table
