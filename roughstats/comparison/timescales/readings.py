"""Estimating H by each method at each period, in the same way for the data and for a simulated history.

One estimate is a "reading". It need not be the true H: noise lowers most methods' readings, and averaging raises them.
The data's readings come with intervals and checks. A history's need neither, so they skip that work where they can.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.checks import Check, failure_names, failures
from roughstats._results.findings import Finding, about
from roughstats._results.remedies import Remedy
from roughstats._results.words import in_words
from roughstats.comparison.timescales.design import Design
from roughstats.comparison.timescales.measures import TRUE
from roughstats.errors import InputError, message_of
from roughstats.estimators.catalogue import Estimator, Method, estimator_for, side_by_side
from roughstats.estimators.classical.autocorrelation import autocorrelation_hurst
from roughstats.estimators.classical.qvariation import qvariation_hurst
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.own_function import checked_call
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, PreparedSeries, prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum

_REGRESSIONS = {"qvariation": qvariation_hurst, "autocorrelation": autocorrelation_hurst}
# The paper's regression on 500 points has this many lags. With more, a reading would mix in far longer timescales.
_PAPER_LAGS = 8


class _MethodInUse(NamedTuple):
    """An `estimator` with its `options`, and a function that returns its H `alone` from a prepared series."""

    estimator: Estimator
    options: dict[str, Any]
    alone: Callable[[PreparedSeries], float]


@dataclass(frozen=True)
class Reader:
    """The settings under which every series of a comparison is estimated.

    methods : each method by its name.
    transform, length : as the user gave them, or their defaults.
    has_pattern : for each period, whether calendar patterns are removed. The data decide that for the models too.
    averaged : whether the models' series are means over their periods.
    """

    methods: dict[str, _MethodInUse]
    transform: str
    length: int | None
    has_pattern: dict[str, bool]
    averaged: bool

    @classmethod
    def checked(
        cls,
        design: Design,
        methods: Method | Sequence[Method],
        transform: str | None,
        lags: int | None,
        length: int | None,
    ) -> "Reader":
        """Return the settings from the user's arguments. With the true variance, the defaults are the paper's."""
        is_true = design.path_measure.measure == TRUE
        transform = checks.one_of("transform", transform or ("level" if is_true else "log"), ("log", "level"))
        if length is not None:
            length = checks.count("length", length, low=FEWEST_OBSERVATIONS)
        _refuse_long_periods(design)

        if isinstance(methods, str) or not isinstance(methods, Sequence):
            methods = [methods]
        distinct = list(dict.fromkeys(methods))
        estimators = side_by_side(distinct, {})
        if lags is not None:
            fewest = min(length or design.steps, *map(design.count, design.lengths))
            lags = checks.count("lags", lags, low=2, high=fewest // 2)
            if not _REGRESSIONS.keys() & estimators.keys():
                raise InputError(
                    f"lags applies only to the methods {checks.listing(_REGRESSIONS)}. Leave it out."
                )
        elif is_true:
            lags = _PAPER_LAGS
        in_use = {}
        for method, (name, estimator) in zip(distinct, estimators.items(), strict=True):
            in_use[name] = _method_in_use(method, estimator, lags)

        # A material pattern is removed for every method, since it is in no model. A weak weekday pattern stays.
        has_pattern = dict.fromkeys(design.lengths, False)
        for period, series in design.observed.items():
            sample = prepare(series.iloc[:length], "variance", deseasonalize=None)
            has_pattern[period] = bool(sample.calendar.any())
        return cls(in_use, transform, length, has_pattern, averaged=not is_true)

    @property
    def points(self) -> pd.MultiIndex:
        """Every pair of a method and a period, in the order of the readings."""
        return pd.MultiIndex.from_product([self.methods, self.has_pattern], names=["method", "period"])

    def of_history(self, by_period: Mapping[str, pd.Series]) -> list[float]:
        """Return a simulated history's reading at each of the `points`, with NaN where a method refuses it."""
        readings = np.full((len(self.methods), len(by_period)), np.nan)
        for column, (period, series) in enumerate(by_period.items()):
            with suppress(InputError):
                sample = prepare(
                    series.iloc[: self.length],
                    "variance",
                    self.transform,
                    self.averaged,
                    self.has_pattern[period],
                )
                for row, method in enumerate(self.methods.values()):
                    with suppress(InputError):
                        readings[row, column] = method.alone(sample)
        return readings.ravel().tolist()

    def of_data(
        self, by_period: Mapping[str, pd.Series], level: float, data_checks: Sequence[Check] = ()
    ) -> tuple[pd.DataFrame, list[str]]:
        """Return a row for each of the `points` with the data's reading and its interval, and notes on the readings.

        A row is reliable only if it passes its method's checks, and the `data_checks`, which concern every row.
        """
        rows = []
        notes: list[str] = []
        for name, period in self.points:
            method = self.methods[name]
            try:
                fit = quiet_estimate(
                    by_period[period].iloc[: self.length],
                    method.estimator,
                    transform=self.transform,
                    deseasonalize=self.has_pattern[period],
                    made_from_prices=True,  # the design has checked what kind of series the data are
                    **method.options,
                )
            except InputError as error:
                raise InputError(
                    about(f"For the method {name} at periods of {period}", message_of(error))
                ) from None
            lower, upper = fit.conf_int(level)
            row: dict[str, Any] = {"hurst": fit.hurst, "lower": lower, "upper": upper}
            failed_by_name = {check.name: check for check in failures([*data_checks, *fit._checks])}
            row |= {"reliable": not failed_by_name, "failed_checks": failure_names(failed_by_name.values())}
            rows.append(row)

        with_pattern = [period for period, has_pattern in self.has_pattern.items() if has_pattern]
        if with_pattern:
            fact = f"Calendar patterns were removed at periods of {in_words(with_pattern, most=len(with_pattern))}."
            notes.append(Finding("pattern", fact))
        return pd.DataFrame(rows, self.points), notes


def _refuse_long_periods(design: Design) -> None:
    """Raise an InputError if a history holds too few of some period for any estimate."""
    remedy = Remedy("Use shorter ", {"periods": ...}, ", or more ", {"days": ...}, ".")
    if design.observed:
        remedy = Remedy("Use shorter ", {"periods": ...}, ", or a longer history.")
    for period in design.lengths:
        count = design.count(period)
        if count < FEWEST_OBSERVATIONS:
            raise InputError(
                f"The history covers only {count} periods of {period}, but at least {FEWEST_OBSERVATIONS} are "
                "needed.",
                remedy,
            )


def _method_in_use(method: Method, estimator: Estimator, lags: int | None) -> _MethodInUse:
    """Return an estimator with its options, and with the quickest function that gives the same H."""
    if callable(method):
        return _MethodInUse(estimator, {}, partial(_own_hurst, method))
    if estimator.name in _REGRESSIONS:
        return _MethodInUse(estimator, {"lags": lags}, partial(_regression_hurst, estimator.name, lags))
    if estimator.spectral:
        return _MethodInUse(estimator, {}, _whittle_hurst)
    return _MethodInUse(estimator, {}, partial(_fitted_hurst, estimator))


def _own_hurst(function: Callable[..., Any], sample: PreparedSeries) -> float:
    hurst, _ = checked_call(function, estimator_for(function).name, sample.values)
    return hurst


def _regression_hurst(name: str, lags: int | None, sample: PreparedSeries) -> float:
    return _REGRESSIONS[name](sample.values, lags)


def _whittle_hurst(sample: PreparedSeries) -> float:
    return whittle_spectrum(sample).hurst


def _fitted_hurst(estimator: Estimator, sample: PreparedSeries) -> float:
    return estimator.fit(sample).hurst
