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
            f"The series show no persistent changes in common ({p_text(p_value)}), so their mean is not a common "
            "factor.",
            "Check that the dates of the series match, or estimate each series separately.",
        )
    fact = f"The series move together ({p_text(p_value)})"
    share = min(commonality.share_of_mean, 1)
    if share < _LEAST_COMMON_SHARE:
        return failed(
            name,
            f"{fact}, but common changes explain only {share:.0%} of the variation in their mean. At least half is "
            "needed.",
            "Add more series from the same market.",
        )
    return passed(name, f"{fact}, and common changes explain {share:.0%} of the variation in their mean.")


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
        return ClosingTimes(passed(name, "No series clearly leads or lags the others."))

    # Name the series in the outer thirds of the range of delays, the most extreme first.
    ordered = pd.Series(estimates, list(delays)).sort_values()
    third = np.ptp(estimates) / 3
    leaders = list(ordered.index[ordered <= ordered.min() + third])
    followers = list(ordered.index[ordered >= ordered.max() - third])[::-1]
    fact = (
        f"The markets seem to close at different times: changes in {in_words(leaders)} reach {in_words(followers)} "
        "partly on the next date."
    )
    if spread <= _MOST_SPREAD_OF_DELAYS:
        caution = (
            f"{fact} The delays are too short to affect H much, but each value of the factor is known only after "
            "the last market closes."
        )
        return ClosingTimes(passed(name, caution), caution)
    advice = (
        "Split the panel by region, or shift the dates of the lagging series. The column 'delay' shows which "
        "series lag."
    )
    return ClosingTimes(
        failed(name, f"{fact} These delays make the mean of the series look too smooth.", advice)
    )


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
        f"There seems to be a second common factor ({p_text(evidence.p_value)}). The changes that {members} share "
        f"have a correlation of only {evidence.correlation:z.2f} with the changes that the other series share. The "
        "common H therefore describes a mixture of factors, and the idiosyncratic parts are partly shared. "
        "Analyse each group separately if it has at least three series."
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
        return passed(name, "The series has a clear idiosyncratic part.")
    return failed(
        name,
        "The idiosyncratic part of the series is too small to be separated from the factor and from the other "
        "series.",
    )
