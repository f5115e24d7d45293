"""A pooled Hurst exponent H for each group of a panel's series, and the test that the groups have the same one.

Each group is pooled as a whole panel is (see `combination`), so its standard error allows for series that move together
and for series that disagree. Groups move together too, which correlates their errors. The test is Wald's, on the
differences between the groups' estimates, with those correlations.

A part of each estimate's variance comes from the priors of the other parameters, such as the noise's correlation. Two
groups may be measured in different ways, so that part is not taken to cancel between them.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, failures, of_part, passed
from roughstats._results.words import in_words
from roughstats.errors import InputError
from roughstats.estimators.equality.combination import Combination, centre_check, combine
from roughstats.estimators.equality.dependence import prior_share
from roughstats.estimators.spectral.result import WhittleEstimate

_COLUMNS = ["series", "hurst", "std_error", "lower", "upper", "p_value", "effective_series", "reliable"]
_MOST_CORRELATION = 0.99  # the correlations are themselves estimates, and at 1 any difference would count


class GroupComparison(NamedTuple):
    """A `table` with a row for each group, the `p_value` of their having the same H, and the groups' `checks`."""

    table: pd.DataFrame
    p_value: float
    checks: list[Check]


def checked_groups(groups: Any, symbols: Collection[Any]) -> tuple[dict[Any, Any], list[str]]:
    """Return the group of each of the `symbols` that has one, and notes on any symbols that do not match.

    `groups` is the user's mapping from symbols to groups. It must put the symbols into two groups or more.
    """
    example = "as in groups={'AAPL': 'stocks', '.SPX': 'indices'}"
    if not isinstance(groups, Mapping | pd.Series):
        raise InputError(f"groups must map each symbol to its group, {example}; got {type(groups).__name__}.")
    if isinstance(groups, pd.Series) and not groups.index.is_unique:
        raise InputError("A symbol appears more than once in groups. Assign each symbol to one group.")
    given = dict(groups.items())
    if not all(pd.api.types.is_scalar(group) for group in given.values()):
        raise InputError(
            f"The keys of groups must be symbols, and each value must be the name of one group, {example}."
        )

    group_of = {symbol: given[symbol] for symbol in symbols if pd.notna(given.get(symbol))}
    group_count = len(set(group_of.values()))
    if group_count < 2:
        raise InputError(
            "A test between groups needs two groups or more, but the symbols of the panel fall into "
            f"{group_count}. The symbols are {checks.listing(map(str, symbols))}."
        )

    notes = []
    ungrouped = [str(symbol) for symbol in symbols if symbol not in group_of]
    if ungrouped:
        notes.append(
            f"No group was given for {in_words(ungrouped)}. Symbols without a group count only in the H of the "
            "whole panel."
        )
    unknown = [str(symbol) for symbol in given if symbol not in symbols]
    if unknown:
        notes.append(f"The groups name {in_words(unknown)}, which the panel does not contain.")
    return group_of, notes


def compare_groups(
    fits: Mapping[Any, WhittleEstimate], correlations: FloatArray, group_of: Mapping[Any, Any]
) -> GroupComparison:
    """Pool each group's reliable `fits`, and test whether the groups have the same H.

    `correlations` are those of the fits' errors, in their order. A group without any reliable fit keeps an empty row,
    and fails a check. The p-value is NaN if fewer than two groups have an estimate.
    """
    symbols = list(fits)
    rows = {}
    all_checks = []
    weights = []  # a row for each group that has an estimate, and a column for each fit
    for group in dict.fromkeys(group_of.values()):
        places = []
        for place, symbol in enumerate(symbols):
            if group_of.get(symbol) == group and fits[symbol].reliable:
                places.append(place)
        members = [fits[symbols[place]] for place in places]
        group_checks = [_members_check(len(members))]
        row: dict[str, Any] = {"series": len(members)}
        if members:
            combination = combine(members, correlations[np.ix_(places, places)])
            weights.append(np.zeros(len(fits)))
            weights[-1][places] = _error_weights(combination, members)
            row |= combination.figures()
            row["p_value"] = combination.p_value
            row["effective_series"] = len(members) / combination.design_effect
        if len(members) > 1:
            hursts = pd.Series([fit.hurst for fit in members])
            group_checks.append(centre_check(row["hurst"], hursts, row["p_value"]))
        rows[group] = row | {"reliable": not failures(group_checks)}
        all_checks += of_part(str(group), group_checks)

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="group"), _COLUMNS)
    estimated = table.dropna(subset="hurst")
    p_value = np.nan
    if len(estimated) > 1:
        between = _MOST_CORRELATION * np.array(weights) @ correlations @ np.transpose(weights)
        np.fill_diagonal(between, 1)
        p_value = equality_p_value(estimated["hurst"].to_numpy(), estimated["std_error"].to_numpy(), between)
    return GroupComparison(table, p_value, all_checks)


def equality_p_value(estimates: FloatArray, std_errors: FloatArray, correlations: FloatArray) -> float:
    """Return the p-value of Wald's test that normal estimates, with correlated errors, have the same mean."""
    covariance = correlations * np.outer(std_errors, std_errors)
    contrasts = np.diff(np.eye(len(estimates)), axis=0)  # each estimate less the one before
    differences = contrasts @ estimates
    statistic = differences @ np.linalg.solve(contrasts @ covariance @ contrasts.T, differences)
    return float(chdtrc(len(differences), statistic))


def _error_weights(combination: Combination, members: Sequence[WhittleEstimate]) -> FloatArray:
    """Return the weights of the members' standardised sampling errors in their group's standardised error.

    The rest of the group's error comes from the members' disagreement and from the priors, which no group shares.
    """
    sampling_shares = np.array([1 - prior_share(fit._fit) for fit in members])
    return combination.weights * np.sqrt(
        sampling_shares / (combination.design_effect + combination.excess_deviance)
    )


def _members_check(count: int) -> Check:
    """Return the check that a group has a series that passes its own checks, given how many do."""
    name = "enough series"
    if count:
        return passed(name, f"The group has {count:,} series whose own checks pass.")
    return failed(
        name,
        "No series in the group passes its own checks.",
        "See the notes on those series, or leave the group out.",
    )
