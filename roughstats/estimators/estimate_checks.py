"""The checks and cautions of an estimate of H that hold for every method."""

import numpy as np

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import Finding
from roughstats.estimators.sample import Sample

SHORT_SAMPLE = 500
H_IN_RANGE = "H in range"
_ENOUGH_DATA = "enough data"
_DRIFT = "drift"
# Below this, Whittle's posterior is little more than its prior, and the other methods' errors are far from normal.
_FEWEST_TO_QUOTE = 100
_DRIFT_BLOCKS = 10
_CLEAR_DRIFT = 5  # standard errors


def length_check(sample: Sample) -> Check:
    """Return whether the series is long enough for any interval to hold."""
    fact = f"The series has {len(sample.values):,} observations"
    if len(sample.values) >= _FEWEST_TO_QUOTE:
        return passed(_ENOUGH_DATA, f"{fact}.")
    return failed(
        _ENOUGH_DATA,
        f"{fact}, and no interval can be trusted with fewer than {_FEWEST_TO_QUOTE}.",
        "Use 1,000 or more if you can.",
    )


def range_check(method: str, hurst: float) -> Check:
    """Return whether the estimate could be a Hurst exponent at all."""
    estimate = f"The {method.replace('_', ' ')} estimate {hurst:.3f}"
    if 0 <= hurst <= 1:
        return passed(H_IN_RANGE, f"{estimate} lies in [0, 1].")
    return failed(
        H_IN_RANGE,
        f"{estimate} lies outside [0, 1], where a Hurst exponent must be. Heavy noise does this to the methods that "
        "ignore it, and so does a mix-up of levels and increments.",
    )


def drift_check(sample: Sample) -> Check:
    """Return whether a path is free of a trend, which the regressions would read as a high H."""
    moves = np.diff(sample.values[:: (len(sample.values) - 1) // _DRIFT_BLOCKS])
    if abs(moves.mean()) * np.sqrt(len(moves)) < _CLEAR_DRIFT * moves.std(ddof=1):
        return passed(_DRIFT, "The path has no strong drift.")
    return failed(
        _DRIFT,
        f"The path has a strong drift ({np.diff(sample.values).mean():.3g} a period), which raises H in the "
        "regressions; Whittle allows for it only if it is steady.",
        "Subtract the trend, and estimate again.",
    )


def short_sample_notes(sample: Sample) -> list[str]:
    """Return a caution for a series that is long enough to quote, but gives a wide interval."""
    size = len(sample.values)
    if size >= SHORT_SAMPLE:
        return []
    fact = f"A short sample ({size} observations): expect a wide interval and some bias."
    return [Finding("short sample", fact, "Use 1,000 or more if you can.", observations=size)]
