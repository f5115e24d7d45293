"""Weigh a pooled fit's common parameters against a history of realized variance, as a joint fit of one date does."""

from typing import NamedTuple

import pandas as pd

from roughstats._results.checks import Check, failures
from roughstats._results.remedies import Remedy
from roughstats._results.words import in_words
from roughstats.calibration.calibrate import options_alone_check
from roughstats.calibration.frontier import (
    joint_covariance,
    joint_values_of,
    options_estimates,
    trusted_evidence,
)
from roughstats.calibration.history_source import HistoryContribution
from roughstats.calibration.pooled.assessment import AssessedPool, assessed
from roughstats.calibration.pooled.newton import CommonRanges, fit_common
from roughstats.errors import InputError


class PoolWithHistory(NamedTuple):
    """The result of fitting both the options and a history.

    `final` is the fit with the shared parameters held at their joint values, or the fit to the options alone if the
    history moved nothing. `covariance` covers every common parameter. `agreement` and `evidence` are as in a joint fit
    of one date, and `checks` are those that the history adds.
    """

    final: AssessedPool
    covariance: pd.DataFrame
    agreement: str | None
    evidence: pd.DataFrame
    checks: list[Check]


def check_shared_are_common(shared: list[str], ranges: CommonRanges) -> None:
    """Raise InputError if a parameter that is to be shared with a history has its own value on each date."""
    by_date = [name for name in shared if name in ranges.space.bounds and name not in ranges.names]
    if by_date:
        raise InputError(
            (
                f"A history gives a single estimate of {in_words(by_date)}, so every date must use the same "
                "value."
            ),
            Remedy("Pass ", {"common": [*ranges.names, *by_date]}, "."),
        )


def with_history(
    alone: AssessedPool, ranges: CommonRanges, history: HistoryContribution, level: float
) -> PoolWithHistory:
    """Test whether the options `alone` agree with the `history` at this `level`, and refit at the joint values."""
    check_shared_are_common(history.shared, ranges)
    # Only a parameter that is common or fixed has one value in the options.
    names = []
    for name in history.estimate.estimates.values.index:
        if name in ranges.names or name not in ranges.space.bounds:
            names.append(name)
    from_history = history.estimate.estimates.subset(names)
    from_options = options_estimates(alone.model, alone.covariance, names)

    bounds = {name: ranges.space.bounds[name] for name in ranges.names}
    options_are_reliable = not failures(alone.checks)
    agreement, joint_values = joint_values_of(from_options, history, bounds, options_are_reliable, level)
    evidence = trusted_evidence(from_options, from_history, bounds, options_are_reliable)
    if not joint_values:
        return PoolWithHistory(alone, alone.covariance, agreement, evidence, history.checks)

    # Hold the shared parameters at their joint values, and search the other common ones again.
    others = ranges._replace(names=[name for name in ranges.names if name not in joint_values])
    refit = fit_common(alone.fit.options, others, alone.fit.outcome.common | joint_values)
    refit = refit._replace(left_out=alone.fit.left_out | refit.left_out)
    covariance = joint_covariance(
        alone.covariance, from_history.subset(list(joint_values)), sources_agree=agreement == "agree"
    )
    checks = [*history.checks, options_alone_check(alone.checks)]
    return PoolWithHistory(assessed(refit, others), covariance, agreement, evidence, checks)
