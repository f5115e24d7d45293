"""`common_roughness`, which splits a panel's volatility into a common factor and each series' own part.

The factor is the mean of the log variances (see `factor`). A series' own part is what remains of its log variance after
its loading times the factor is taken away. Each is a series that Whittle's method estimates as it does any other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failure_names, failures, of_part
from roughstats._results.findings import about, routine
from roughstats.errors import InputError, message_of
from roughstats.estimators.batches import in_batches
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.common import factor_checks
from roughstats.estimators.common.common_hurst import common_estimate, fit_to_logs
from roughstats.estimators.common.factor import CrossMoments, Exposure, Jackknifed, chained_mean, delay
from roughstats.estimators.common.members import Member, aligned, as_member
from roughstats.estimators.common.result import CommonRoughness
from roughstats.estimators.common.second_factor import second_factor
from roughstats.estimators.panel_notes import notes_by_symbol
from roughstats.estimators.series_estimates import SeriesEstimates
from roughstats.estimators.spectral.spectrum import Spectrum
from roughstats.estimators.survey import SurveyPlan, panel_subjects, reduced_survey
from roughstats.estimators.tables import Row, error_row, fit_row

_KINDS = ("variance", "volatility", "log_variance", "log_volatility")
_QUANTITIES = ("loading", "share", "hurst", "residual_hurst", "delay")


class _OwnPart(NamedTuple):
    """One series' `exposure` to the factor and `delay` behind it, and the `row` and `spectrum` of its own part."""

    exposure: Exposure
    delay: Jackknifed
    row: Row
    spectrum: Spectrum | None


def common_roughness(
    panel: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    workers: int | None = None,
    progress: bool = True,
) -> CommonRoughness:
    """Split the volatility of a panel into a common factor and idiosyncratic parts, and estimate the H of each.

    The log variance of each series is modelled as a loading times the factor, plus the series' own (idiosyncratic)
    part, plus measurement noise. The noise may be correlated across series. The series may cover different dates
    and have different holidays. The result warns if the markets seem to close at different times, or if there seems
    to be a second factor.

    Parameters
    ----------
    panel : DataFrame
        A column for each series, as `read_panel` returns. At least three series are needed. Rows are matched by
        date.
    kind : {"variance", "volatility", "log_variance", "log_volatility"}, default "variance"
        What the data contain.
    averaged : bool, optional
        Whether each value is an average over its period, as realized variance is. By default this is true, except
        for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default every significant pattern is removed,
        except a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of the measurement noise in each series, or the known standard deviation of that noise in log
        variance. The noise of the factor and of the own parts is always modelled as "correlated".
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.

    Returns
    -------
    CommonRoughness
        The estimate of H for the factor, the factor as a variance by date, and a table with the loading, the common
        share and the H of each series.

    Examples
    --------
    >>> import roughstats as rs
    >>> parts = rs.common_roughness(rs.datasets.risk_lab())
    >>> round(parts.common.hurst, 1), parts.reliable
    (0.1, True)
    """
    panel = as_pandas(panel)
    if not isinstance(panel, pd.DataFrame) or not panel.columns.is_unique:
        raise InputError("The panel must be a DataFrame with one column for each symbol. See read_panel.")
    checks.one_of("kind", kind, _KINDS)
    options = {"kind": kind, "averaged": averaged, "deseasonalize": deseasonalize, "noise": noise}
    plan = SurveyPlan({WHITTLE.name: WHITTLE}, options)
    members = reduced_survey(panel_subjects(panel), plan, as_member, workers=workers, progress=progress)
    return _split(members, list(panel.columns), options, workers=workers, progress=progress)


def split_estimates(by_symbol: Sequence[SeriesEstimates], options: Mapping[str, Any]) -> CommonRoughness:
    """Return the common factor and the own parts of series that Whittle's method has estimated with these `options`."""
    return _split([as_member(each) for each in by_symbol], [each.name for each in by_symbol], options)


def _split(
    members: Sequence[Member],
    symbols: Sequence[Any],
    options: Mapping[str, Any],
    *,
    workers: int | None = None,
    progress: bool = True,
) -> CommonRoughness:
    """Return the common factor and the own parts of the `members`, which were estimated with these `options`."""
    panel = aligned(members, symbols)
    logs = panel.adjusted.to_numpy()
    mean = pd.Series(chained_mean(logs), panel.adjusted.index, name="common")
    moments = CrossMoments(logs)
    commonality = moments.commonality()
    panel_checks = [factor_checks.common_factor_check(commonality)]

    # The members' calendar patterns are gone already, and what is known of their noise does not hold for their parts.
    part_options = {"averaged": options.get("averaged"), "deseasonalize": False}

    # Without a common factor a loading means nothing, so the series are not split.
    parts: dict[int, _OwnPart] = {}
    cautions = []
    if failures(panel_checks):
        common = fit_to_logs(mean, part_options)
    else:
        estimate_part = partial(_own_part, moments, mean, part_options)
        estimated = in_batches(estimate_part, list(logs.T), workers=workers, progress=progress)
        parts = dict(zip(panel.adjusted.columns, estimated, strict=True))
        own_spectrum = partial(_own_spectrum_of_mean, [part.spectrum for part in estimated], logs)
        common = common_estimate(mean, own_spectrum, part_options)
        delays = {str(symbols[place]): part.delay for place, part in parts.items()}
        closing_check, closing_caution = factor_checks.closing_times(delays)
        panel_checks.append(closing_check)
        evidence = second_factor(logs, mean.to_numpy())
        factor_caution = factor_checks.second_factor_caution(
            evidence, [str(symbols[place]) for place in parts]
        )
        cautions = [caution for caution in (factor_caution, closing_caution) if caution]

    # A series' row is reliable if the panel, the series and its own part all pass their checks.
    rows = []
    for place, member in enumerate(members):
        row_checks = [*panel_checks, *member.row.checks]
        if place in parts:
            row_checks.append(factor_checks.own_part_check(parts[place].exposure, commonality))
            row_checks += of_part("own part", parts[place].row.checks)
        if place in panel.left_out:
            row_checks.append(Check("in the factor", passed=False, finding=panel.left_out[place]))
        rows.append(_table_row(member, parts.get(place), row_checks))

    notes = [*panel.notes, *(about("The common factor", note) for note in common.notes)]
    notes += notes_by_symbol([(str(name), each.notes) for name, each in zip(symbols, members, strict=True)])
    notes += map(routine, cautions)  # the answer has them too
    return CommonRoughness(
        common=replace(common, _checks=(*panel_checks, *common._checks)),
        table=pd.DataFrame(rows, pd.Index(symbols, name="symbol", tupleize_cols=False)),
        variance=pd.Series(np.exp(chained_mean(panel.given.to_numpy())), mean.index, name="common"),
        notes=tuple(notes),
        _cautions=tuple(cautions),
        _checks=(*panel_checks, *of_part("common H", common._checks)),
    )


def _own_part(
    moments: CrossMoments, mean: pd.Series, options: Mapping[str, Any], logs: FloatArray
) -> _OwnPart:
    """Estimate one series' exposure to the factor, which is the `mean`, and the H of what the factor leaves of it."""
    exposure = moments.exposure(logs)
    loading = exposure.loading.estimate
    behind = delay(logs, mean.to_numpy(), loading)
    remainder = (logs - loading * mean).dropna()
    try:
        fit = fit_to_logs(remainder, options)
    except InputError as error:  # as when the series is the mean of the others, and nothing remains
        return _OwnPart(exposure, behind, error_row(message_of(error), len(remainder)), spectrum=None)
    return _OwnPart(exposure, behind, Row(fit_row(fit), fit._checks), fit._fit.spectrum)


def _own_spectrum_of_mean(
    spectra: Sequence[Spectrum | None], logs: FloatArray, frequencies: FloatArray
) -> FloatArray:
    """Return the spectrum that the series' own moves add to their mean, given the fitted `spectra` of their own parts.

    Among n series, each one's own moves enter the mean with 1 / n^2 of their spectrum. Its fitted part has only
    (n - 1) / n of that spectrum, because it is measured from a mean that includes it.
    """
    is_present = ~np.isnan(logs)
    counts = is_present.sum(axis=1)
    weights = (1 / (counts * (counts - 1))) @ is_present / len(logs)
    total = np.zeros(len(frequencies))
    for weight, spectrum in zip(weights, spectra, strict=True):
        if spectrum is not None:
            total += weight * spectrum.of_signal(frequencies)
    return total


def _table_row(member: Member, part: _OwnPart | None, row_checks: Sequence[Check]) -> dict[str, Any]:
    """Return one series' row of the result's table. Without a `part`, it has only the series' own H."""
    # Each quantity is an estimate, and the ends of its interval.
    found = dict.fromkeys(_QUANTITIES, (np.nan, np.nan, np.nan))
    found["hurst"] = _hurst_with_interval(member.row)
    if part is not None:
        loading, share = part.exposure
        found["loading"] = (loading.estimate, *loading.interval())
        # Sampling error can carry a share outside the range in which the true one must lie.
        found["share"] = tuple(np.clip([share.estimate, *share.interval()], 0, 1))
        found["residual_hurst"] = _hurst_with_interval(part.row)
        found["delay"] = (part.delay.estimate, *part.delay.interval())

    row: dict[str, Any] = {"observations": member.row.values["observations"]}
    for name, (estimate, _, _) in found.items():
        row[name] = estimate
    for name, (_, lower, upper) in found.items():
        row[f"{name}_lower"] = lower
        row[f"{name}_upper"] = upper
    row["reliable"] = not failures(row_checks)
    row["failed_checks"] = failure_names(row_checks)
    return row


def _hurst_with_interval(row: Row) -> tuple[float, float, float]:
    """Return a row's H and the ends of its interval, which are NaN if the series was refused."""
    hurst, lower, upper = (row.values.get(name, np.nan) for name in ("hurst", "lower", "upper"))
    return hurst, lower, upper
