"""`pool_hurst`, which estimates one Hurst exponent H from a panel of series, and tests whether they share it.

The estimates are pooled in `combination`, and any groups of them are compared in `groups`.

Each symbol comes as a `SeriesEstimates`. Its `spectral` is Whittle's estimate, or None, and its `error` then says why.
An estimate has a `posterior`, which is a density indexed by H, and is `reliable` if all its checks pass.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failed, failure_names, failures, passed
from roughstats._results.findings import about, from_error
from roughstats._results.text_tables import formatted, p_text
from roughstats._results.words import in_words
from roughstats.errors import InputError
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.equality.combination import centre_check, combine
from roughstats.estimators.equality.dependence import error_correlations
from roughstats.estimators.equality.groups import checked_groups, compare_groups
from roughstats.estimators.panel_notes import notes_by_symbol
from roughstats.estimators.series_estimates import SeriesEstimates
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.estimators.survey import SurveyPlan, panel_subjects, survey
from roughstats.estimators.tables import estimate_columns, interval_rows
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EQUAL_GROUPS = "equal groups"  # the name of a check


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PooledHurst(Result):
    """A single estimate of H from many series, with a test of whether they all have the same H.

    Attributes
    ----------
    hurst, std_error : float
        The pooled estimate and its standard error. The standard error is the width of the 95% interval divided by 2
        x 1.96.
    p_value : float
        The p-value of the null hypothesis that all the series have the same H. If it is small, `hurst` is only a
        central value of the different H.
    effective_series : float
        The number of independent series that would give the same precision.
    table : DataFrame
        A row for each series. The columns are observations, hurst, std_error, lower and upper (the 95% interval),
        and reliable. A series that is not reliable is left out of the pooled H. If groups were given, the column
        `group` has the group of each series.
    groups : DataFrame or None
        A row for each group, or None if no groups were given. `series` is the number of series that were pooled,
        and `p_value` tests whether they have the same H. The other columns are hurst, std_error, lower and upper
        (the 95% interval), effective_series and reliable.
    groups_p_value : float or None
        The p-value of the null hypothesis that all the groups have the same pooled H. If it is below 0.05, the
        check "equal groups" fails, because `hurst` then does not describe the whole panel. The rows of `groups` can
        still be quoted if they are reliable.
    notes : tuple of str
        Notes on how each series was read and cleaned, and on any series that was left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> pooled = rs.pool_hurst(rs.datasets.oxford_man()[[".SPX", ".FTSE"]])
    >>> list(pooled.table.index)
    ['.SPX', '.FTSE']
    """

    hurst: float
    std_error: float
    p_value: float
    effective_series: float
    table: pd.DataFrame
    groups: pd.DataFrame | None = None
    groups_p_value: float | None = None
    notes: tuple[str, ...]
    _density: pd.Series
    _checks: tuple[Check, ...]

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return the equal-tailed interval of the pooled H.

        Parameters
        ----------
        level : float, default 0.95
            The coverage probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        lower, upper = quantiles(self._density, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    @property
    def conclusion(self) -> str:
        """The result in words, or the names of the failed checks that withhold it."""
        if not self._has_findings:
            return f"No pooled H is given, because a check failed ({failure_names(self._checks)})."
        if self.groups is None or self.groups_p_value is None:
            return self._pooled_sentences()
        hursts = self.groups["hurst"]
        lowest, highest = hursts.sort_values(kind="stable").index[[0, -1]]
        spread = f"H ranges from {hursts.min():.3f} for {lowest} to {hursts.max():.3f} for {highest}."
        if _groups_differ(self.groups_p_value):
            return (
                f"The groups differ ({p_text(self.groups_p_value)}), so no single H is given for the whole panel. "
                f"{spread}"
            )
        return f"The groups may have the same H ({p_text(self.groups_p_value)}). {spread} {self._pooled_sentences()}"

    @property
    def _has_findings(self) -> bool:
        """Whether the result supports any conclusion. If only the groups differ, each group's H still holds."""
        return all(check.name == EQUAL_GROUPS for check in failures(self._checks))

    def _pooled_sentences(self) -> str:
        """Return the pooled H of all the series in words, and whether they may share it."""
        lower, upper = self.conf_int()
        hursts = self.table.loc[self.table["reliable"], "hurst"]
        if self.p_value < SIGNIFICANCE:
            shared = f"The series do not share one H ({p_text(self.p_value)}), so the pooled H is only a central value."
        else:
            shared = f"The series may all share one H ({p_text(self.p_value)})."
        text = (
            f"Pooled H = {self.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f}, from {len(hursts):,} series. "
            f"Allowing for the correlation of their errors, they count as {self.effective_series:.1f} independent "
            f"series. {shared}"
        )
        if not hursts.min() <= self.hurst <= hursts.max():
            text += (
                " The pooled H lies outside the range of the separate estimates. This can happen because an "
                "estimate from little data is pulled toward the middle of its wide interval."
            )
        return text

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        left_out = [str(name) for name in self.table.index[~self.table["reliable"]]]
        if self._has_findings and left_out:
            yield answer(f"The pooling leaves out {in_words(left_out)}, for which a check failed.")
        if self.groups is not None:
            cells = estimate_columns(self.groups)
            cells.insert(1, "series", formatted(self.groups["series"], "{:,}").to_numpy())
            cells.insert(4, "p (equal H in group)", formatted(self.groups["p_value"], "{:.3f}").to_numpy())
            yield TextTable(cells)
        yield TextTable(estimate_columns(self._with_pooled(self.table)), Depth.SUMMARY)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the estimate of each series and the pooled estimate. Any groups get a colour and a pooled row each.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        if self.groups is not None:
            return intervals.by_group(self.table, self.groups, ax)
        return intervals.in_order(self._with_pooled(self.table.sort_values("hurst")), ax)

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes(
            "hurst", "std_error", "p_value", "effective_series", "conclusion", "table", "notes"
        )
        if self.groups is not None:
            fields |= self._attributes("groups", "groups_p_value")
        return fields | {"conf_int": self.conf_int()}

    def _with_pooled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table of series with a last row for the pooled estimate, unless that is withheld."""
        if not self.reliable:
            return table
        lower, upper = self.conf_int()
        row = {
            "hurst": self.hurst,
            "std_error": self.std_error,
            "lower": lower,
            "upper": upper,
            "reliable": True,
        }
        return pd.concat([table, pd.DataFrame([row], pd.Index(["pooled"], name=table.index.name))])

    def __repr__(self) -> str:
        return self._repr_of("PooledHurst", f"hurst={self.hurst:.4f}, std_error={self.std_error:.4f}")


def pool_hurst(
    panel: Any,
    kind: str = "variance",
    *,
    groups: Mapping[Any, Any] | pd.Series | None = None,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    workers: int | None = None,
    progress: bool = True,
) -> PooledHurst:
    """Estimate a single H from many series, and test whether they all have the same H.

    The scale, the measurement noise and the mean reversion are fitted separately for each series. The interval
    allows for correlation between the series. A bias that all the series share does not average out, so it matters
    more for the narrow pooled interval than for the interval of one series.

    Parameters
    ----------
    panel : DataFrame
        A column for each series, as `read_panel` returns.
    kind : str, default "variance"
        What the data contain, as for `estimate_hurst`.
    groups : dict or Series, optional
        The group of each symbol, as in ``{"AAPL": "stocks", ".SPX": "indices"}``. If this is given, the result also
        has a pooled H for each group, and a test of whether the groups differ.
    averaged : bool, optional
        Whether each value is an average over its period, as realized variance is. By default this is true, except
        for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default every significant pattern is removed,
        except a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of the measurement noise: "correlated" allows it to be correlated from one period to the next, and
        "white" does not. A number gives the known standard deviation of the noise in log variance.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.

    Returns
    -------
    PooledHurst
        The pooled H, its interval, and the p-value of the null hypothesis that all the series have the same H.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.datasets.sp500()
    >>> eras = rv.to_frame("early")[:"2008"].join(rv.rename("late")["2009":], how="outer")
    >>> round(rs.pool_hurst(eras).hurst, 1)
    0.1
    """
    panel = as_pandas(panel)
    if not isinstance(panel, pd.DataFrame) or not panel.columns.is_unique:
        raise InputError("The panel must be a DataFrame with one column for each symbol. See read_panel.")
    if groups is not None:
        checked_groups(groups, panel.columns)  # refuses a mistake before the long work
    options = {"kind": kind, "averaged": averaged, "deseasonalize": deseasonalize, "noise": noise}
    plan = SurveyPlan({WHITTLE.name: WHITTLE}, options)
    # Estimate the columns in parallel. One that fails gets its error recorded, and does not stop the rest.
    estimated = survey(panel_subjects(panel), plan, workers=workers, progress=progress)
    return pooled(dict(zip(panel.columns, estimated, strict=True)), groups)


def pooled(
    by_symbol: Mapping[Any, SeriesEstimates], groups: Mapping[Any, Any] | pd.Series | None = None
) -> PooledHurst:
    """Pool the Whittle estimates that pass their checks, given each symbol's estimates and any `groups`.

    If fewer than two pass, all the estimates are pooled, and the result has a failed check. If fewer than two symbols
    have an estimate at all, raise an InputError. The pooled H is the median of the pooled density.
    """
    estimated, notes = _whittle_estimates(by_symbol)
    fits = {name: fit for name, fit in estimated.items() if fit.reliable}
    count_check = _count_check(reliable=len(fits), estimated=len(estimated))
    if not count_check.passed:
        fits = estimated

    correlations = error_correlations(list(fits.values()))
    combination = combine(list(fits.values()), correlations)
    figures = combination.figures()
    table = interval_rows(estimated, label="symbol")
    all_checks = [count_check]

    group_table = None
    groups_p_value = None
    if groups is not None:
        group_of, group_notes = checked_groups(groups, by_symbol)
        group_table, groups_p_value, group_checks = compare_groups(fits, correlations, group_of)
        table["group"] = pd.Series([group_of.get(symbol) for symbol in estimated], table.index, dtype=object)
        all_checks += group_checks
        notes += group_notes
        if not failures(all_checks):  # otherwise the test between the groups cannot be trusted
            all_checks.append(_equal_groups_check(groups_p_value))

    # If the groups differ, the answer is their estimates, and the H of all the series need not be typical of them.
    if count_check.passed and not _groups_differ(groups_p_value):
        hursts = pd.Series([fit.hurst for fit in fits.values()])
        all_checks.append(centre_check(figures["hurst"], hursts, combination.p_value))
    return PooledHurst(
        hurst=figures["hurst"],
        std_error=figures["std_error"],
        p_value=combination.p_value,
        effective_series=len(fits) / combination.design_effect,
        table=table,
        groups=group_table,
        groups_p_value=groups_p_value,
        notes=tuple(notes),
        _density=combination.density,
        _checks=tuple(all_checks),
    )


def _groups_differ(p_value: float | None) -> bool:
    """Return whether the test between groups rejects, given its p-value, which is None if there are no groups."""
    return p_value is not None and p_value < SIGNIFICANCE


def _equal_groups_check(p_value: float) -> Check:
    """Return the check that the test between groups does not reject, so that one H can describe the whole panel."""
    if not _groups_differ(p_value):
        return passed(EQUAL_GROUPS, f"The groups do not differ significantly in H ({p_text(p_value)}).")
    return failed(
        EQUAL_GROUPS,
        f"The groups differ in H ({p_text(p_value)}), so a single H does not describe the whole panel.",
        "Quote the H of each group, which this check does not affect.",
    )


def _whittle_estimates(
    by_symbol: Mapping[Any, SeriesEstimates],
) -> tuple[dict[Any, WhittleEstimate], list[str]]:
    """Return the Whittle estimate of each symbol that has one, and the notes on all symbols, headed by their names.

    The estimates need not pass their checks. A symbol without one gets a note that says why it was left out. If fewer
    than two have one, raise an InputError.
    """
    estimated = {}
    notes: list[str] = []
    for name, estimates in by_symbol.items():
        if estimates.spectral is None:
            notes.append(about(name, from_error("The series was left out.", estimates.error or "")))
        else:
            estimated[name] = estimates.spectral
    if len(estimated) < 2:
        errors = [estimates.error for estimates in by_symbol.values() if estimates.error]
        reason = f" {errors[0]}" if errors else ""
        raise InputError(
            f"Pooling needs estimates from two series or more, but only {len(estimated)} could be "
            f"estimated.{reason}"
        )
    return estimated, notes + notes_by_symbol([(str(name), fit.notes) for name, fit in estimated.items()])


def _count_check(reliable: int, estimated: int) -> Check:
    """Return the check that at least two of the `estimated` series are `reliable`, which pooling needs."""
    fact = f"{reliable:,} of the {estimated:,} series pass their own checks"
    if reliable >= 2:
        return passed("enough series", f"{fact}.")
    return failed(
        "enough series", f"{fact}, but pooling needs at least two.", "See the notes on each series."
    )
