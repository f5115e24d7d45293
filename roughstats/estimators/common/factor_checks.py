"""The checks behind a split of a panel into a common factor and each series' own part."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.text_tables import p_text
from roughstats._results.words import in_words
from roughstats.estimators.common.factor import Commonality, Exposure, Jackknifed
from roughstats.estimators.common.second_factor import SecondFactor

_LEVEL = 0.01
# Below this share, the mean is mostly the series' own moves, and removing them would set H more than the data do.
_LEAST_COMMON_SHARE = 0.5
# Standard deviations of the series' delays, in periods. Stocks of one exchange stay below the first. Up to the second,
# the fit takes the delays for correlated noise, and H moves by 0.01 in simulations. Beyond it, H can rise by 0.08.
_CLEAR_SPREAD_OF_DELAYS = 0.06
_MOST_SPREAD_OF_DELAYS = 0.2
# The test for a second factor is cautious, so it can have a looser level. Above this correlation between two like
# groups, their difference makes about 5% or less of the moves of the mean.
_SECOND_FACTOR_LEVEL = 0.05
_HARMLESS_CORRELATION = 0.9
_MOST_NAMES = 20  # more than usual, since the user needs them to split the panel


class ClosingTimes(NamedTuple):
    """The `check` of the markets' closing times, and a `caution` if they differ by too little to fail it, or ""."""

    check: Check
    caution: str = ""


def common_factor_check(commonality: Commonality) -> Check:
    """Return the check that the series move together, and enough so for their mean to show what they share."""
    name = "common factor"
    p_value = commonality.growth.p_value()
    if p_value >= _LEVEL:
        return failed(
            name,
            f"The series show no lasting moves in common ({p_text(p_value)}), so their mean is no common factor.",
            "Check that their dates match, or estimate each one alone.",
        )
    fact = f"The series move together ({p_text(p_value)})"
    share = min(commonality.share_of_mean, 1)
    if share < _LEAST_COMMON_SHARE:
        return failed(
            name,
            f"{fact}, but only {share:.0%} of the moves of their mean are common, and half are needed.",
            "Add more series of the same market.",
        )
    return passed(name, f"{fact}, and {share:.0%} of the moves of their mean are common.")


def closing_times(delays: Mapping[str, Jackknifed]) -> ClosingTimes:
    """Return the check that no series leads the others by much, given each symbol's delay behind the factor.

    A mean of markets that close at different times spreads each shock over two periods, which looks smooth.
    """
    name = "closing times"
    estimates = np.array([each.estimate for each in delays.values()])
    std_errors = np.array([each.std_error for each in delays.values()])
    # Sampling errors add their variance to that of the delays. Take away twice as much, to be sure of the rest.
    spread = np.sqrt(max(np.var(estimates) - 2 * np.mean(std_errors**2), 0))
    if spread <= _CLEAR_SPREAD_OF_DELAYS:
        return ClosingTimes(passed(name, "No series clearly leads or follows the others."))

    # Name the series in the outer thirds of the range of delays, the most extreme first.
    ordered = pd.Series(estimates, list(delays)).sort_values()
    third = np.ptp(estimates) / 3
    leaders = list(ordered.index[ordered <= ordered.min() + third])
    followers = list(ordered.index[ordered >= ordered.max() - third])[::-1]
    fact = (
        f"The markets seem to close at different times: moves of {in_words(leaders)} reach {in_words(followers)} "
        "partly on the next date."
    )
    if spread <= _MOST_SPREAD_OF_DELAYS:
        caution = (
            f"{fact} The delays are too short to move H much, but the factor is known only at the last close."
        )
        return ClosingTimes(passed(name, caution), caution)
    advice = (
        "Split the panel by region, which the column 'delay' shows, or shift the dates of the late series."
    )
    return ClosingTimes(failed(name, f"{fact} That makes their mean look too smooth.", advice))


def second_factor_caution(evidence: SecondFactor | None, symbols: Sequence[str]) -> str:
    """Return a caution if the `symbols` clearly fall into two groups that move apart, and otherwise "".

    It fails no check, since the common H is still that of the panel's mean, and few real panels have just one factor.
    """
    if evidence is None or evidence.p_value >= _SECOND_FACTOR_LEVEL:
        return ""
    if evidence.correlation >= _HARMLESS_CORRELATION:
        return ""
    group = [symbol for symbol, is_in in zip(symbols, evidence.is_in_group, strict=True) if is_in]
    members = in_words(group, most=_MOST_NAMES)
    return (
        f"There seems to be a second common factor ({p_text(evidence.p_value)}): the moves that {members} "
        f"share have a correlation of only {evidence.correlation:z.2f} with those that the others share. So the common "
        "H is that of a mixture, and the own parts are partly shared. Try each group alone, if it has three series."
    )


def own_part_check(exposure: Exposure, commonality: Commonality) -> Check:
    """Return the check that what the factor leaves of a series is mostly that series' own.

    It also holds the other series' own moves that remain in the mean, and some of the factor if the loading is off.
    Those outweigh the own moves of a series that has hardly any, such as an index among its stocks.
    """
    name = "distinct own part"
    # All three are shares of the series' moves.
    share = exposure.share.estimate
    from_others = share * (1 / commonality.share_of_mean - 1)
    from_loading = share * (exposure.loading.std_error / exposure.loading.estimate) ** 2
    if share >= 0 and 1 - share > from_others + from_loading:
        return passed(name, "The series has clear moves of its own.")
    return failed(
        name, "The series' own moves cannot be told from those of the factor and of the other series."
    )
