"""Notes on a sample and its estimate that hold for every method."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations
from roughstats._math.smoothing import is_noisy, moving_window
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import CLOSES, Sample

SHORT_SAMPLE = 500
_DRIFT_BLOCKS = 10


def cautions(sample: Sample) -> list[str]:
    return list(filter(None, [_short_sample_note(sample), _repeats_note(sample), _drift_note(sample)]))


def mix_up_note(sample: Sample) -> str | None:
    """The series is probably not what the user took it for."""
    if sample.kind in CLOSES:
        return _prices_as_returns_note(sample)
    if sample.kind == "increments":
        correlation = autocorrelations(sample.given, 1)[1]
        if correlation > 0.6:  # fractional noise reaches this only above H = 0.84
            return Finding(
                "mix-up",
                f"These increments look like levels (autocorrelation {correlation:.2f} at lag 1).",
                Remedy.passing("if they are the path itself", {"kind": "path"}),
                Remedy.passing("if they are a variance", {"kind": "variance"}),
                correlation=correlation,
            )
        return None
    correlation = autocorrelations(sample.values, 1)[1]
    if correlation < max(0.1, 2 / np.sqrt(len(sample.values))):
        return Finding(
            "mix-up",
            f"The series looks like white noise or returns, not like a volatility path (autocorrelation "
            f"{correlation:.2f} at lag 1), so this H means little.",
            Remedy.passing("if these are the steps of a path", {"kind": "increments"}),
            Remedy(
                "If they are squared or absolute returns, pass the returns, with ", {"kind": "returns"}, "."
            ),
            correlation=correlation,
        )
    if sample.kind == "path":
        return None
    steps = np.diff(sample.scales["log volatility"])
    return _moving_window_note(steps) or _prices_note(sample, steps)


def out_of_range_note(fit: HurstEstimate) -> str | None:
    if 0 <= fit.hurst <= 1:
        return None
    return (
        f"The {fit.method.replace('_', ' ')} estimate {fit.hurst:.3f} lies outside [0, 1], where a Hurst exponent "
        "must be, so do not use it. Heavy noise does this to the methods that ignore it, and so does a mix-up of "
        "levels and increments."
    )


def _short_sample_note(sample: Sample) -> str | None:
    if len(sample.values) >= SHORT_SAMPLE:
        return None
    return Finding(
        "short sample",
        f"A short sample ({len(sample.values)} observations): expect a wide interval and some bias.",
        "Use 1,000 or more if you can.",
        observations=len(sample.values),
    )


def _repeats_note(sample: Sample) -> str | None:
    steps = sample.given if sample.kind in ("increments", "returns") else np.diff(sample.given)
    share = np.mean(steps == 0)
    if share < 0.1:
        return None
    return Finding(
        "repeats",
        f"The series repeats its last value in {share:.0%} of periods, so it was rounded coarsely, or its gaps were "
        "filled forward. Both distort H.",
        "Export it again with more digits, and leave gaps empty.",
        share=share,
    )


def _drift_note(sample: Sample) -> str | None:
    if "the path" not in sample.scales:
        return None
    moves = np.diff(sample.values[:: (len(sample.values) - 1) // _DRIFT_BLOCKS])
    if abs(moves.mean()) * np.sqrt(len(moves)) < 5 * moves.std(ddof=1):
        return None
    return Finding(
        "drift",
        f"The path has a strong drift ({np.diff(sample.values).mean():.3g} a period), which raises H in the "
        "regressions; Whittle allows for it only if it is steady.",
        "Subtract the trend, and estimate again.",
    )


def _moving_window_note(steps: FloatArray) -> str | None:
    if (kind := moving_window(steps)) is None:
        return None
    return Finding(
        "moving window",
        f"The series looks like a volatility from {kind}. That looks smooth whatever the truth, so this H says "
        "nothing of the market.",
        "Use a measure of each period alone, such as realized variance or daily highs and lows.",
    )


def _prices_note(sample: Sample, steps: FloatArray) -> str | None:
    """Volatility moves by several percent a day, even an implied one."""
    move = np.median(np.abs(steps - np.median(steps))) / 0.6745  # as a normal standard deviation
    if (
        sample.kind.startswith("log_")
        or np.median(sample.given) < 0.5
        or not 0 < move < 0.025
        or is_noisy(steps)
    ):
        return None
    return Finding(
        "mix-up",
        f"The series looks like prices, not a {sample.kind}: it stands near {np.median(sample.given):,.4g}, and "
        "wanders by little each period. If it is prices, this H is theirs and not their volatility's.",
        Remedy("Pass ", {"kind": "prices"}, "."),
    )


def _prices_as_returns_note(sample: Sample) -> str | None:
    if sample.kind == "prices" or autocorrelations(sample.given, 1)[1] < 0.8:
        return None
    return Finding(
        "mix-up",
        "These returns look like prices: each is close to the last.",
        Remedy.passing("if they are", {"kind": "prices"}),
    )
