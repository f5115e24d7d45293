"""The checks and cautions that apply to an estimate of the Hurst exponent H, whichever method made it.

A `PreparedSeries` is the cleaned series, and its `values` are what the estimator measured. A `Check` has a name, says
whether it passed, and has a finding for the user. `failed` takes the check's name, what is wrong, and any remedies.
A `Finding` is a note: a string that also keeps its kind, its remedies and the figures behind it as fields.
"""

import numpy as np

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import Finding
from roughstats.estimators.sample import PreparedSeries

SHORT_SAMPLE = 500  # with fewer observations, an estimate carries a caution
H_IN_RANGE = "H in range"
_ENOUGH_DATA = "enough data"
_DRIFT = "drift"
# Below this, Whittle's posterior is little more than its prior, and the other methods' errors are far from normal.
FEWEST_TO_QUOTE = 100
_DRIFT_BLOCKS = 10
_CLEAR_DRIFT = 5  # standard errors


def length_check(sample: PreparedSeries) -> Check:
    """Return the check that the series is long enough for any interval to hold."""
    fact = f"The series has {len(sample.values):,} observations"
    if len(sample.values) >= FEWEST_TO_QUOTE:
        return passed(_ENOUGH_DATA, f"{fact}.")
    return failed(
        _ENOUGH_DATA,
        f"{fact}. A reliable interval needs at least {FEWEST_TO_QUOTE}.",
        "Use 1,000 or more observations if you can.",
    )


def range_check(method: str, hurst: float) -> Check:
    """Return the check that this method's estimate lies in [0, 1], and so could be a Hurst exponent at all."""
    estimate = f"The {method.replace('_', ' ')} estimate {hurst:.3f}"
    if 0 <= hurst <= 1:
        return passed(H_IN_RANGE, f"{estimate} lies in [0, 1].")
    return failed(
        H_IN_RANGE,
        f"{estimate} lies outside [0, 1], the range of a Hurst exponent. This can happen when a method ignores "
        "heavy noise, or when levels are passed as increments or increments as levels.",
    )


def drift_check(sample: PreparedSeries) -> Check:
    """Return the check that a path has no trend, which the regressions would read as a high H.

    The path is cut into about ten blocks. The check fails if the t statistic of its mean move over a block is 5 or more
    in size.
    """
    block_length = (len(sample.values) - 1) // _DRIFT_BLOCKS
    moves = np.diff(sample.values[::block_length])
    if abs(moves.mean()) * np.sqrt(len(moves)) < _CLEAR_DRIFT * moves.std(ddof=1):
        return passed(_DRIFT, "The path has no strong drift.")
    return failed(
        _DRIFT,
        f"The path has a strong drift ({np.diff(sample.values).mean():.3g} per period). A drift biases the "
        "regression methods upward. The Whittle method allows for a drift only if it is constant.",
        "Subtract the trend, and estimate again.",
    )


def short_sample_notes(sample: PreparedSeries) -> list[str]:
    """Return a list with one caution if the series is so short that its interval will be wide, and otherwise []."""
    size = len(sample.values)
    if size >= SHORT_SAMPLE:
        return []
    fact = f"This is a short sample ({size} observations), so expect a wide interval and some bias."
    return [Finding("short sample", fact, "Use 1,000 or more observations if you can.", observations=size)]
