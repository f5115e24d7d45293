"""The verdict on roughness: whether one smooth factor is rejected, on which scales, and over which timescales.

A smooth factor is the fractional model at the Hurst exponent H = 1/2, that is an Ornstein-Uhlenbeck process. It must
be rejected twice: with the slow mean reversion that the estimate of H allows, and with a fast one, which mimics a
low H.

A scale is a transformation of the data, such as log volatility or variance. The test is on logs, since a few spikes
dominate a test on levels. But the logarithm of a square-root variance, such as Heston's, looks rough near zero. So
where the data behave like Heston's model, the factor must be rejected on variance too.

News that lasts a few days also mimics a low H. So a daily volatility must reject the factor once more, at the longer
period that `longer_periods` describes.

A `ScaleFit` is the fractional model's fit on one scale. It has the series' `values`, the estimated `spectrum` with its
mean `reversion` per period, the `setting` with its assumptions, and the `weight` to which its likelihood was raised.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from roughstats._arguments.types import FloatArray
from roughstats._results.text_tables import p_text
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.spectral.longer_periods import CoarseSpectrum, LongerPeriods
from roughstats.estimators.spectral.marginal import LOG_MASS, Priors, integrate_at
from roughstats.estimators.spectral.rivals import FASTEST_FACTOR
from roughstats.estimators.spectral.scale_fit import ScaleFit

SIGNIFICANCE = 0.05
# The null hypothesis, as the subject of a sentence.
_ONE_FACTOR = "A classical model (H = 1/2) with one smooth factor"
_FAST_REVERSIONS = (0.1, FASTEST_FACTOR)  # the range of a fast factor's rate of reversion, a period
# Under one smooth factor, the likelihood ratio's mean is at most this many times a chi-square's. Dividing by it is
# Bartlett's correction.
_BARTLETT_FACTOR = 1.2
# At the longer period, H = 1/2 is tested against the series' own estimate, and the H this far from 1/2 on its side.
_DISTANCES_FROM_HALF = np.array([0.1, 0.2, 0.3, 0.4, 0.48])

# H's interval cannot contain 0. Where the truth is 0 or less, its lower end nearly always lies below this.
_NEAR_ZERO_HURST = 0.02
_CYCLES_SEEN = 15  # a timescale counts as observed if the series holds this many of its cycles
_LEAST_LONGEST_TIMESCALE = 4  # in periods

# The signs that log volatility moves more when it is low. Each must also stand clear of its sampling error.
_LEAST_LOW_LEVEL_CORRELATION = 0.06  # Heston histories have 0.1 to 0.35, and stock indices at most 0.05
# Heston histories have a slope of -0.2 or less, and stock indices one of 0 or more.
_LEAST_NEGATIVE_SLOPE = 0.05
_NEARBY_PERIODS = 5  # the mean of this many periods on each side of a change is the level at that change


class SmoothTest(NamedTuple):
    """The test of one smooth factor on one scale.

    `hurst` is the estimate of H on that scale. `slow` and `fast` are the p-values of a factor with slow, and with fast,
    mean reversion.
    """

    hurst: float
    slow: float
    fast: float

    @property
    def p_value(self) -> float:
        """The p-value of one smooth factor of either speed. It is rejected only if both speeds are."""
        return max(self.slow, self.fast)


@dataclass(frozen=True)
class Verdict:
    """What the tests of one smooth factor find. It holds only if the estimate's checks pass.

    `tests` has the test on each scale that was fitted. `deciding` names the scales that must all reject, the main one
    first. `timescales` are the shortest and the longest that the verdict speaks of, in periods. `ends_with_sample`
    says that the sample's length, and not mean reversion, sets the longest. `unit` puts lengths of time into words.
    `longer` is the main scale at a longer period, which must reject too, or None if that is not asked of this series.
    """

    tests: dict[str, SmoothTest]
    deciding: tuple[str, ...]
    timescales: tuple[float, float]
    ends_with_sample: bool
    unit: PeriodUnit
    longer: LongerPeriods | None = None

    @property
    def p_value(self) -> float:
        """The largest p-value among the deciding scales, since all of them must reject."""
        return max(self.tests[scale].p_value for scale in self.deciding)

    @cached_property
    def longer_p_value(self) -> float:
        """The p-value of one smooth factor at the longer period, or 0 if the verdict needs no such test."""
        if self.longer is None:
            return 0.0
        if self.longer.spectrum is None:  # the series is too short to confirm anything
            return 1.0
        return _one_sided_test(self.longer.spectrum, self.tests[self.deciding[0]].hurst).p_value

    @property
    def value(self) -> str:
        """The verdict in one word: that of the series' own period if the longer one confirms it, else "undecided"."""
        if self.at_own_period == "undecided" or self.longer_p_value >= SIGNIFICANCE:
            return "undecided"
        return self.at_own_period

    @property
    def at_own_period(self) -> str:
        """The verdict of the tests at the series' own period alone.

        If every deciding scale rejects one smooth factor, it is "rough" when all their estimates of H are below 1/2,
        and "smooth" when all are above. In any other case it is "undecided".
        """
        if self.p_value >= SIGNIFICANCE:
            return "undecided"
        hursts = [self.tests[scale].hurst for scale in self.deciding]
        if max(hursts) < 0.5:
            return "rough"
        if min(hursts) > 0.5:
            return "smooth"
        return "undecided"

    @property
    def brief_reason(self) -> str:
        """Why the verdict is "undecided", in a few words for a table. `sentence` explains it in full."""
        main = self.tests[self.deciding[0]]
        if main.slow >= SIGNIFICANCE:
            return "one smooth factor fits"
        if main.fast >= SIGNIFICANCE:
            return "a fast smooth factor fits"
        for scale in self.deciding:
            if self.tests[scale].p_value >= SIGNIFICANCE:
                return f"one smooth factor fits {scale}"
        if self.at_own_period != "undecided":
            return "one smooth factor fits at a longer period"
        return "H is above 1/2 on one scale and below it on another"

    def sentence(self, measured: str, interval: tuple[float, float]) -> str:
        """Return the verdict in words for the user, with its timescales, p-values and caveats.

        `measured` names the scale on which the reported H was estimated, and `interval` is H's interval on that scale.
        """
        over = f"over timescales of {self.unit.span(self.timescales)}"  # such as "2 to 40 days"
        includes_half = interval[0] <= 0.5 <= interval[1]
        if self.value == "undecided":
            reason = self._reason_for_no_verdict(measured, includes_half)
            return f"The data cannot distinguish rough from smooth volatility {over}. {reason}"

        tests = self._on_scales(self.deciding)
        if self.longer is not None:
            tests += f", and also {self._at_longer_period(self.longer)}"
        if self.value == "rough":
            text = f"The data show roughness {over}. {_ONE_FACTOR} is rejected {tests}."
        else:
            text = f"The data are smoother than Brownian motion {over}. H = 1/2 is rejected {tests}."

        if includes_half:
            text += " The interval includes 1/2, but H = 1/2 still fits much worse than the best-fitting H."
        if self.ends_with_sample:
            text += " The sample is too short to test longer timescales."
        if self.value == "rough":
            text += " Several smooth factors, level shifts or regime changes can also produce this result."
            if interval[0] < _NEAR_ZERO_HURST:
                text += (
                    " The interval comes close to 0, so multifractal volatility (H = 0) and long memory (H < 0) are "
                    "possible too."
                )
        return text

    def _reason_for_no_verdict(self, measured: str, includes_half: bool) -> str:
        """Return the sentences that explain why the verdict is "undecided".

        `measured` names the scale on which the reported H was estimated, and `includes_half` says whether its interval
        holds 1/2. If it does not, the reader would expect a verdict, so the text also explains the difference.
        """
        main = self.deciding[0]
        not_rejecting = tuple(scale for scale in self.deciding if self.tests[scale].p_value >= SIGNIFICANCE)

        # The series' own period gives a verdict, and the longer one does not confirm it.
        if self.longer is not None and self.at_own_period != "undecided":
            return (
                f"{_ONE_FACTOR} is rejected {self._on_scales(self.deciding)} but not "
                f"{self._at_longer_period(self.longer)}. The cause may be too little data, or shocks such as news "
                "that fade within a few periods."
            )

        # Every scale rejects, but their estimates of H lie on different sides of 1/2.
        if not not_rejecting:
            return (
                f"H = 1/2 is rejected {self._on_scales(self.deciding)}, but the two estimates of H lie on opposite "
                "sides of 1/2."
            )

        # The main scale rejects, and another does not. Variance decides only for data that behave like Heston's.
        if main not in not_rejecting and "variance" in not_rejecting:
            return (
                f"{_ONE_FACTOR} is rejected when it is fitted to log volatility, but it is not rejected "
                f"{self._on_scales(not_rejecting)}. Both tests are needed here, because log volatility moves most "
                "when volatility is low. That pattern makes even Heston's smooth model look rough in logs."
            )
        if main not in not_rejecting:
            return (
                f"{_ONE_FACTOR} is rejected {self._on_scales((main,))} but not {self._on_scales(not_rejecting)}. "
                "This can happen when volatility is smooth or the sample is short."
            )

        # The main scale rejects a slow factor, but not a fast one.
        if self.tests[main].slow < SIGNIFICANCE:
            half_life = self.unit.lengths([math.log(2) / _FAST_REVERSIONS[0]])
            return (
                f"A model with one fast smooth factor, whose half-life is under {half_life}, is not rejected "
                f"{self._on_scales((main,))}. The interval of H does not allow for such fast mean reversion."
            )

        # The main scale does not reject a slow factor.
        reason = f"{_ONE_FACTOR} is not rejected {self._on_scales(not_rejecting)}."
        if includes_half:
            return reason
        if measured != main:
            return (
                f"{reason} The interval is for {measured}, where spikes can make a smooth series look rough."
            )
        return (
            f"{reason} The interval excludes 1/2, but the test is stricter than the interval. The extra margin "
            "keeps the chance of rejecting a true smooth model below 5%."
        )

    def _at_longer_period(self, longer: LongerPeriods) -> str:
        """Return words such as "on averages over 3 days (p = 0.01)"."""
        values = "averages over" if longer.are_means else "values at steps of"
        return f"on {values} {self.unit.lengths([longer.periods])} ({p_text(self.longer_p_value)})"

    def _on_scales(self, scales: tuple[str, ...]) -> str:
        """Return words such as "on log volatility (p = 0.03) and on variance (p = 0.20)"."""
        return " and ".join(f"on {scale} ({p_text(self.tests[scale].p_value)})" for scale in scales)


def smooth_test(fit: ScaleFit) -> SmoothTest:
    """Test one smooth factor, slow and fast, against the fractional model that was fitted on one scale.

    Each test is a likelihood-ratio test of H = 1/2 against the best H, with the other parameters integrated out. The
    slow factor has the fit's own prior for its mean reversion. The fast one has a log-uniform prior on fast rates.
    With white noise, the gain over the slow factor comes from the profile likelihood instead, in which the other
    parameters are at their best values.
    """
    slow_log_likelihood, fast_log_likelihood = _smooth_log_likelihoods(fit)

    # A gain is how much the best H beats a smooth factor in log likelihood.
    gain_over_slow = fit.evidence.gain
    gain_over_fast = gain_over_slow + slow_log_likelihood - fast_log_likelihood
    return SmoothTest(fit.spectrum.hurst, slow=_p_value(gain_over_slow), fast=_p_value(gain_over_fast))


def _one_sided_test(data: CoarseSpectrum, hurst: float) -> SmoothTest:
    """Test one smooth factor as `smooth_test` does, but only against values of H on the same side of 1/2 as `hurst`.

    The best of a few such values stands in for the best H. That takes a fraction of the time of a whole posterior, and
    can only make the test a little stricter.
    """
    alternatives = [hurst, *(0.5 + math.copysign(1, hurst - 0.5) * _DISTANCES_FROM_HALF)]
    best = max(_log_likelihood_at(data, alternative, data.setting.priors) for alternative in alternatives)
    slow_log_likelihood, fast_log_likelihood = _smooth_log_likelihoods(data)
    return SmoothTest(
        hurst, slow=_p_value(best - slow_log_likelihood), fast=_p_value(best - fast_log_likelihood)
    )


def _smooth_log_likelihoods(fit: ScaleFit | CoarseSpectrum) -> tuple[float, float]:
    """Return the log likelihoods of one slow and of one fast smooth factor, with their parameters integrated out."""
    priors = fit.setting.priors
    # A gamma law with the shape 0 and a huge scale is log-uniform. The chance of no reversion is tiny and not 0, since
    # its log is taken.
    log_uniform = priors._replace(no_reversion=1e-9, reversion_shape=0.0, reversion_scale=1e9)
    slow = _log_likelihood_at(fit, 0.5, priors)
    fast = _log_likelihood_at(fit, 0.5, log_uniform, reversions=_FAST_REVERSIONS)
    return slow, fast


def seen_timescales(fit: ScaleFit) -> tuple[float, float]:
    """Return the shortest and the longest timescale at which the data show the signal, in whole periods.

    A timescale is half a cycle, so pi over a frequency. The shortest is that of the highest frequency at which the
    fitted signal's spectrum exceeds the noise's, and is at most an eighth of the series. The longest is set by the mean
    reversion or by the series' length, whichever comes first, and is at least four periods and twice the shortest.
    """
    spectrum = fit.spectrum
    frequencies = fit.periodogram.frequencies

    above_noise = frequencies[spectrum.of_signal(frequencies) > spectrum.of_noise(frequencies)]
    shortest = math.pi / above_noise.max() if len(above_noise) else math.inf
    shortest = min(shortest, len(fit.values) / 8)

    longest = longest_seen(len(fit.values))
    if spectrum.reversion > 0:
        longest = min(longest, math.pi / spectrum.reversion)
    longest = max(longest, _LEAST_LONGEST_TIMESCALE, 2 * shortest)
    return float(round(shortest)), float(round(longest))


def longest_seen(observations: int) -> float:
    """Return the longest timescale, as half a cycle in periods, that a series of this length shows often enough."""
    return observations / (2 * _CYCLES_SEEN)


def is_like_heston(log_fit: ScaleFit) -> bool:
    """Return whether log volatility moves more when it is low, as it does in Heston's model.

    `log_fit` is the fit to log volatility. Either of two signs is enough: residuals that are larger after low levels,
    or a negative slope when the size of a change is regressed on the level around it.
    """
    # The correlation must exceed 2.5 of its standard errors, 1 / sqrt(n), and the slope 2 of its own.
    correlation_threshold = max(_LEAST_LOW_LEVEL_CORRELATION, 2.5 / math.sqrt(len(log_fit.values)))
    # It is the correlation of a residual's size with minus the recent level, so Heston's model makes it positive.
    if log_fit.residuals.low_level_correlation(log_fit.values) > correlation_threshold:
        return True
    slope, std_error = _regress_size_on_level(log_fit.values)
    return slope < -max(_LEAST_NEGATIVE_SLOPE, 2 * std_error)


def _regress_size_on_level(log_volatility: FloatArray) -> tuple[float, float]:
    """Regress the log size of each change on the log variance around it, and return the slope and its standard error.

    The standard error is White's, which is robust to heteroskedasticity. If there is nothing to regress, the slope is 0
    and its error infinite.
    """
    # Add the mean log volatility before a change to that after it, which gives a log variance. The two values that
    # make up the change are in neither mean.
    means = np.convolve(log_volatility, np.ones(_NEARBY_PERIODS) / _NEARBY_PERIODS, "valid")
    levels = means[: -_NEARBY_PERIODS - 2] + means[_NEARBY_PERIODS + 2 :]
    levels -= levels.mean()
    sizes = np.abs(np.diff(log_volatility))[_NEARBY_PERIODS:-_NEARBY_PERIODS]
    if not np.median(sizes) or not levels.any():
        return 0.0, math.inf

    log_sizes = np.log(sizes + 0.1 * np.median(sizes))  # the offset keeps tiny changes from being outliers
    slope = levels @ log_sizes / (levels @ levels)
    residuals = log_sizes - log_sizes.mean() - slope * levels
    std_error = np.linalg.norm(levels * residuals) / (levels @ levels)
    return float(slope), float(std_error)


def _log_likelihood_at(
    fit: ScaleFit | CoarseSpectrum,
    hurst: float,
    priors: Priors,
    reversions: tuple[float, float] | None = None,
) -> float:
    """Return the log likelihood of this H, up to a constant, with the other parameters integrated against `priors`.

    `reversions` are the lowest and the highest rate of mean reversion, in place of the fit's usual slow range. The
    result is summed over the fit's samplings, which are the ways in which volatility may move overnight.
    """
    log_masses = []
    for sampling in fit.setting.samplings:
        # The terms are the part of the spectrum that does not depend on the mean reversion. Each of the rows then has
        # the log of the posterior mass at one mean reversion.
        terms_at_hurst = sampling.terms(fit.periodogram.frequencies, fast_reversion=reversions is not None)
        rows = integrate_at(
            fit.periodogram,
            terms_at_hurst(hurst),
            hurst=hurst,
            known_noise=fit.setting.known_noise,
            weight=fit.weight,
            priors=priors,
            reversions=reversions,
            window=sampling.window,
        )
        log_masses.append(rows[:, LOG_MASS])
    return float(np.logaddexp.reduce(log_masses, axis=None))


def _p_value(gain: float) -> float:
    """Return the chi-squared p-value (one degree of freedom) of a gain in log likelihood, after Bartlett's factor."""
    return float(chdtrc(1, 2 * max(gain, 0.0) / _BARTLETT_FACTOR))
