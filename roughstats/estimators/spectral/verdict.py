"""Whether one smooth factor is rejected, on which scale, and over which timescales.

A smooth factor is the model at H = 1/2. It must fail both with the slow mean reversion that H's estimate allows, and
with a fast one, which mimics a low H. The test is on logs, since spikes rule a test on levels. But the logarithm of a
square-root variance, such as Heston's, looks rough near zero; where the data look like that, variance must reject too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from roughstats._results.text_tables import p_text
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.spectral.marginal import Priors, integrate_at
from roughstats.estimators.spectral.rivals import FASTEST_FACTOR
from roughstats.estimators.spectral.scale_fit import ScaleFit

SIGNIFICANCE = 0.05
_FAST_REVERSIONS = (0.1, FASTEST_FACTOR)  # a period
# The ratio's mean under one smooth factor is this much above a chi-square's, at most (Bartlett's correction).
_BARTLETT = 1.2
_CYCLES_SEEN = 15  # a timescale counts as seen if the series holds this many of its cycles
_NEARBY = 5  # periods on each side of a change, whose mean is its level
_LEAST_SLOPE = 0.05  # Heston histories have a slope of -0.2 or less, and stock indices one of 0 or more
_LEAST_CALMING = 0.06  # Heston histories have 0.1 to 0.35, and stock indices at most 0.05


class SmoothTest(NamedTuple):
    """On one scale: H's estimate, and the p-values of a slow and of a fast smooth factor."""

    hurst: float
    slow: float
    fast: float

    @property
    def p_value(self) -> float:
        return max(self.slow, self.fast)


@dataclass(frozen=True)
class Verdict:
    """What the test finds, if the estimate's checks pass.

    `deciding` names the scales that must all reject. `ends_with_sample` says that the sample's length, and not mean
    reversion, sets the longest timescale.
    """

    tests: dict[str, SmoothTest]
    deciding: tuple[str, ...]
    timescales: tuple[float, float]
    ends_with_sample: bool
    unit: PeriodUnit

    @property
    def p_value(self) -> float:
        return max(self.tests[scale].p_value for scale in self.deciding)

    @property
    def value(self) -> str:
        hursts = [self.tests[scale].hurst for scale in self.deciding]
        if self.p_value >= SIGNIFICANCE:
            return "undecided"
        if max(hursts) < 0.5:
            return "rough"
        return "smooth" if min(hursts) > 0.5 else "undecided"

    def sentence(self, measured: str, interval: tuple[float, float]) -> str:
        """`interval` is H's on the scale that was `measured`."""
        over = f"over timescales of {self.unit.span(self.timescales)}"
        tests = self._on(self.deciding)
        holds_half = interval[0] <= 0.5 <= interval[1]
        if self.value == "undecided":
            return f"The data cannot tell rough from smooth {over}: {self._doubt(measured, holds_half)}"
        if self.value == "rough":
            found = f"The data show roughness {over}: one smooth factor is rejected {tests}."
        else:
            found = (
                f"The data are smoother than Brownian motion {over}, not rough: H = 1/2 is rejected {tests}."
            )
        if holds_half:
            found += " The interval reaches 1/2, but that value fits far worse than the best one."
        if self.ends_with_sample:
            found += " The longest timescale is the limit of this sample, and not of the market."
        if self.value == "rough":
            found += " Several smooth factors, level shifts or regimes can look the same."
        return found

    def _doubt(self, measured: str, holds_half: bool) -> str:
        first = self.deciding[0]
        passed = tuple(scale for scale in self.deciding if self.tests[scale].p_value >= SIGNIFICANCE)
        if not passed:
            return f"H = 1/2 is rejected {self._on(self.deciding)}, but from opposite sides."
        if first not in passed and "variance" in passed:
            return (
                f"one smooth factor is not rejected {self._on(passed)}. Log volatility alone looks rough, but it moves "
                "most when it is low, and so it would look rough in Heston's smooth model too."
            )
        if first not in passed:
            return (
                f"one smooth factor is rejected {self._on((first,))} but not {self._on(passed)}, as can happen when "
                "volatility is smooth or the data are few."
            )
        if self.tests[first].slow < SIGNIFICANCE:
            half_life = self.unit.lengths([math.log(2) / _FAST_REVERSIONS[0]])
            return (
                f"one fast smooth factor, with a half-life under {half_life}, is not rejected {self._on((first,))}. "
                "H's interval does not allow for so fast a reversion."
            )
        doubt = f"one smooth factor is not rejected {self._on(passed)}."
        if holds_half:
            return doubt
        if measured != first:
            return (
                f"{doubt} The interval is for {measured}, whose spikes can make a smooth series look rough."
            )
        return f"{doubt} The interval leaves out 1/2, but the test is stricter, to keep its error under 5%."

    def _on(self, scales: tuple[str, ...]) -> str:
        return " and ".join(f"on {scale} ({p_text(self.tests[scale].p_value)})" for scale in scales)


def smooth_test(fit: ScaleFit) -> SmoothTest:
    priors = fit.setting.priors
    log_uniform = priors._replace(no_reversion=1e-9, reversion_shape=0.0, reversion_scale=1e9)
    slow_gain = fit.evidence.gain
    fast_gain = (
        slow_gain + _log_mass_at_half(fit, priors) - _log_mass_at_half(fit, log_uniform, _FAST_REVERSIONS)
    )
    return SmoothTest(fit.spectrum.hurst, _p_value(slow_gain), _p_value(fast_gain))


def seen_timescales(fit: ScaleFit) -> tuple[float, float]:
    """In periods, as half a cycle: from where the signal rises above the noise, to mean reversion or the data's end."""
    spectrum, frequencies = fit.spectrum, fit.data.frequencies
    clear = frequencies[spectrum.of_signal(frequencies) > spectrum.of_noise(frequencies)]
    longest = longest_seen(len(fit.values))
    if spectrum.reversion > 0:
        longest = min(longest, math.pi / spectrum.reversion)
    longest = max(longest, 4)
    shortest = math.pi / clear.max() if len(clear) else math.inf
    shortest = min(shortest, len(fit.values) / 8)
    return float(round(shortest)), float(round(max(longest, 2 * shortest)))


def longest_seen(observations: int) -> float:
    return observations / (2 * _CYCLES_SEEN)


def is_like_heston(logs: ScaleFit) -> bool:
    """Whether log volatility moves more when it is low, by either of two measures."""
    least_calming = max(_LEAST_CALMING, 2.5 / math.sqrt(len(logs.values)))
    if logs.residuals.calming(logs.values) > least_calming:
        return True
    slope, error = _size_on_level(logs)
    return slope < -max(_LEAST_SLOPE, 2 * error)


def _size_on_level(logs: ScaleFit) -> tuple[float, float]:
    """The regression of a change's log size on log variance nearby, and the slope's robust standard error."""
    means = np.convolve(logs.values, np.ones(_NEARBY) / _NEARBY, "valid")
    levels = means[: -_NEARBY - 2] + means[_NEARBY + 2 :]
    levels -= levels.mean()
    sizes = np.abs(np.diff(logs.values))[_NEARBY:-_NEARBY]
    if not np.median(sizes) or not levels.any():
        return 0.0, math.inf
    log_sizes = np.log(sizes + 0.1 * np.median(sizes))
    slope = levels @ log_sizes / (levels @ levels)
    errors = log_sizes - log_sizes.mean() - slope * levels
    return float(slope), float(np.linalg.norm(levels * errors) / (levels @ levels))


def _log_mass_at_half(fit: ScaleFit, priors: Priors, reversions: tuple[float, float] | None = None) -> float:
    masses = []
    for sampling in fit.setting.samplings:
        terms = sampling.terms(fit.data.frequencies, fast_reversion=reversions is not None)(0.5)
        rows = integrate_at(fit.data, terms, 0.5, fit.setting.known_noise, fit.weight, priors, reversions)
        masses.append(rows[:, 0])
    return float(np.logaddexp.reduce(masses, axis=None))


def _p_value(gain: float) -> float:
    return float(chdtrc(1, 2 * max(gain, 0.0) / _BARTLETT))
