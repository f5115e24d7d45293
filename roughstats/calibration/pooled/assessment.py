"""Turn the end of a pooled search into estimates: the covariance, each date's row, and the checks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.checks import Check
from roughstats._results.findings import about
from roughstats._results.words import moment_text
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.pooled import tasks
from roughstats.calibration.pooled.checks import pooled_checks
from roughstats.calibration.pooled.newton import CommonFit, CommonRanges, values_of
from roughstats.calibration.pooled.one_date import DateState, Values
from roughstats.calibration.pooled.std_errors import common_covariance, measured_hessian, probes_around
from roughstats.errors import InputError
from roughstats.models.base import Model


class AssessedPool(NamedTuple):
    """A pooled `fit` with what is reported about it.

    `rows` has a row for each date that was fitted, and `model` is that of the last one. `covariance` and `on_bound`
    cover the common parameters that the search moved.
    """

    fit: CommonFit
    rows: list[DateRow]
    model: Model
    covariance: pd.DataFrame
    on_bound: tuple[str, ...]
    checks: list[Check]

    @property
    def rmse(self) -> float:
        """The mean over the dates of each one's root mean square error."""
        return float(np.mean([row["rmse"] for row in self.rows]))


def assessed(fit: CommonFit, ranges: CommonRanges) -> AssessedPool:
    """Run the last pass, which describes each date and measures the curvature, and return what it finds."""
    outcome = fit.outcome
    probes = probes_around(outcome, ranges)
    rows = described_dates(fit, probes)
    hessian = measured_hessian(outcome, ranges, probes, rows)
    covariance = common_covariance(outcome.gradients, hessian, ranges.names)
    model = last_model(fit)
    on_bound = ranges.on_bound(values_of(outcome.common, ranges))
    return AssessedPool(fit, rows, model, covariance, on_bound, pooled_checks(fit, rows, model, on_bound))


def described_dates(fit: CommonFit, probes: list[Values]) -> list[DateRow]:
    """Return each fitted date's row, with its checks and its gradient at the `probes`, or raise InputError."""
    arguments = [{"state": state, "probes": probes} for state in fit.outcome.states]
    rows = fit.options.run(tasks.describe, arguments, "Checking each date's fit")
    for date, row in zip(fit.options.dates, rows, strict=True):
        if "error" in row:
            raise InputError(about(f"The model fitted to {moment_text(date)} cannot be priced", row["error"]))
    return rows


def last_model(fit: CommonFit) -> Model:
    """Return the model of the last date that was fitted."""
    date = fit.options.dates[-1]
    recipe = fit.options.recipe
    surface = fit.options.surface(date)
    state = DateState(**fit.outcome.states[-1])
    return tasks.calibration_of(recipe, recipe.problem(surface, date), surface, state).model
