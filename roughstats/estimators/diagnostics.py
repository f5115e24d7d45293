"""Notes on a sample and its estimate that hold for every method."""

import numpy as np

from roughstats._types import FloatArray
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import Sample

SHORT_SAMPLE = 500


def short_sample_note(sample: Sample) -> str | None:
    if len(sample.values) >= SHORT_SAMPLE:
        return None
    return (
        f"A short sample ({len(sample.values)} observations): expect a wide interval and some bias. "
        "Use 1,000 or more if you can."
    )


def mix_up_note(sample: Sample) -> str | None:
    """Levels given as increments, or the reverse."""
    if sample.kind == "increments":
        correlation = _first_autocorrelation(np.diff(sample.values))
        if correlation > 0.6:  # fractional noise reaches this only above H = 0.84
            return (
                f"These increments look like levels (autocorrelation {correlation:.2f} at lag 1). "
                "If they are the path itself, pass kind='path'; if a variance, kind='variance'."
            )
        return None
    correlation = _first_autocorrelation(sample.values)
    if correlation < max(0.1, 2 / np.sqrt(len(sample.values))):
        return (
            f"The series looks like white noise or returns, not like a volatility path (autocorrelation "
            f"{correlation:.2f} at lag 1), so this H means little. If these are the steps of a path, pass "
            "kind='increments'. Squared daily returns are too noisy: use a realized measure or daily bars."
        )
    return None


def out_of_range_note(fit: HurstEstimate) -> str | None:
    if 0 <= fit.hurst <= 1:
        return None
    return (
        f"The {fit.method} estimate {fit.hurst:.3f} lies outside [0, 1], where a Hurst exponent must be, so do not "
        "use it. Heavy noise does this to the methods that ignore it, and so does a mix-up of levels and increments."
    )


def _first_autocorrelation(values: FloatArray) -> float:
    centred = values - values.mean()
    total = float(np.square(centred).sum())
    return float((centred[1:] * centred[:-1]).sum()) / total if total else 0.0
