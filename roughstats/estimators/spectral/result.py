"""The result of Whittle's estimator of the Hurst exponent H, and the tables that its figure is drawn from.

A "scale" is a transformation of the data, such as log volatility or variance. "One smooth factor" is the model with
H = 1/2, an Ornstein-Uhlenbeck process, which the verdict on roughness tests.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.blocks import Sentence, answer
from roughstats._results.checks import failure_names, warn_of
from roughstats._results.text_tables import p_text
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.estimators.gate.series import input_checks
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.sample import CLOSES, PreparedSeries
from roughstats.estimators.spectral.longer_periods import LongerPeriods
from roughstats.estimators.spectral.parameters import parameter_intervals
from roughstats.estimators.spectral.scale_fit import ScaleFit, Setting, fit_scale
from roughstats.estimators.spectral.verdict import Verdict, smooth_test
from roughstats.figures import spectra
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WhittleEstimate(HurstEstimate):
    """The `HurstEstimate` that the method "whittle" returns.

    The model is dx = -mean_reversion x dt + vol_of_vol dB, where B is a fractional Brownian motion and time is
    counted in periods. The quantity named in `measured`, which is log volatility by default, is x plus measurement
    noise. The `std_error` is the width of the 95% interval divided by 2 x 1.96.

    Attributes
    ----------
    vol_of_vol : float
        The volatility of x over one period.
    mean_reversion : float
        The rate of mean reversion of x, per period.
    noise_share : float
        The fraction of the variance of one-period changes that is due to noise.
    noise_std : float
        The standard deviation of the noise, in the units of x. The argument `noise` of `estimate_hurst` is in log
        variance, so it is twice as large as a `noise_std` in log volatility.
    noise_correlation : float
        The autocorrelation of the noise at a lag of one period.
    goodness_of_fit : float
        The p-value of the null hypothesis that the model leaves no autocorrelation in its residuals.

    References
    ----------
    Fukasawa, Takabatake and Westphal (2022). Consistent estimation for fractional stochastic volatility model
    under high-frequency asymptotics. Mathematical Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> round(rs.estimate_hurst(rs.datasets.sp500()).noise_share, 2)
    0.85
    """

    method = "whittle"
    _reading = "volatility without measurement noise"  # what H describes, in words
    vol_of_vol: float
    mean_reversion: float
    noise_share: float
    noise_std: float
    noise_correlation: float
    goodness_of_fit: float
    _sample: PreparedSeries  # the cleaned series
    _fits: dict[str, ScaleFit]  # by scale: the one that was measured, and those that decide the verdict
    _unfitted: dict[str, Setting]  # the other scales, which are fitted only if `p_values` is asked for
    _verdict: Verdict  # the outcome of the tests, before the checks are taken into account
    _longer: LongerPeriods  # the measured scale at a longer period, for the cautious interval
    # The options that `estimate_hurst` was called with.
    _options: dict[str, Any] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        """The outcome of the test of roughness: "rough", "smooth" (H above 1/2) or "undecided".

        The null hypothesis is one smooth factor, which is an Ornstein-Uhlenbeck process (H = 1/2). For daily
        volatility, it must also be rejected on three-day averages. The verdict is "undecided" whenever a check fails.
        """
        return self._verdict.value if self.reliable else "undecided"

    @property
    def conclusion(self) -> str:
        """The verdict in words, with its timescales. If a check failed, the text names the failed checks instead."""
        if not self.reliable:
            return (
                f"No verdict on roughness is given, because a check failed ({failure_names(self._checks)})."
            )
        return self._verdict.sentence(self.measured, self.conf_int())

    @property
    def p_values(self) -> dict[str, float]:
        """The p-value of one smooth factor on each scale, such as log volatility or variance.

        It is the larger of the p-values for slow and for fast mean reversion. The verdict uses only the scales in
        `tested_on`.
        """
        tests = dict(self._verdict.tests)
        for scale, setting in self._unfitted.items():
            fit = fit_scale(self._sample.scales[scale], setting, for_interval=False)
            tests[scale] = smooth_test(fit)
        # List the sample's own scales first, and then variance if the verdict added it.
        scales = dict.fromkeys([*self._sample.scales, *tests])
        return {scale: tests[scale].p_value for scale in scales}

    @property
    def tested_on(self) -> tuple[str, ...]:
        """The scales on which one smooth factor must be rejected for a verdict of "rough" or "smooth"."""
        return self._verdict.deciding

    @property
    def timescales(self) -> tuple[float, float]:
        """The shortest and the longest timescale to which the verdict applies, in periods."""
        return self._verdict.timescales

    @property
    def posterior(self) -> pd.Series:
        """The posterior density of H. With white noise, it is the profile likelihood, scaled to integrate to 1."""
        return self._fit.evidence.density.copy()

    @property
    def parameters(self) -> pd.DataFrame:
        """A table with a row for each parameter: its `estimate`, and its 95% interval from `lower` to `upper`."""
        return parameter_intervals(self._fit)

    @property
    def log_likelihood(self) -> float:
        """The maximum of the Whittle log likelihood of the series' one-period changes.

        It comes from a separate maximisation, in which the prior on the noise's correlation acts as a penalty.
        """
        fitter = self._fit.fitter()
        best = fitter.fractional(fitter.observed)
        return self._fit.with_constants(float(best.log_likelihoods[0]))

    def smoothed(self, level: float = 0.95) -> pd.DataFrame:
        """Estimate each period's variance without its measurement noise, by a Kalman filter on the fitted model.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the bands. The bands treat the fitted parameters as known.

        Returns
        -------
        DataFrame
            A row for each period, including those with missing values. `variance` is the median given all the
            data, and its band runs from `lower` to `upper`. `filtered` uses only the data up to that period, and its
            band runs from `filtered_lower` to `filtered_upper`. All columns are variances in the units of the data,
            even if the data were volatilities or logs. For a path or increments, the first column is named `path`.

        Examples
        --------
        >>> import roughstats as rs
        >>> list(rs.estimate_hurst(rs.datasets.sp500()).smoothed().columns[:4])
        ['variance', 'lower', 'upper', 'filtered']
        """
        from roughstats.estimators.statespace.latent_variance import smoothed_table

        level = checks.number("level", level, low=0, high=1, ends="()")
        if self._sample.kind in CLOSES:  # closing prices, or their returns
            raise InputError(
                "Closing prices are too noisy to estimate the variance of each period. Supply daily highs and lows, "
                "intraday prices, or a realized measure such as rv5."
            )
        # Warn of any failed check, since the filter takes the fitted model as true.
        warn_of(self._checks, RoughstatsWarning, stacklevel=2)
        # Filter log volatility, or the path, even if H was measured on another scale.
        fit = self._fits[self.tested_on[0]]  # the first scale of the verdict is always one of those two here
        return smoothed_table(self._sample, fit, level)

    @property
    def _fit(self) -> ScaleFit:
        """The fit on the scale that was `measured`."""
        return self._fits[self.measured]

    def plot(self, ax: Target = None) -> Figure:
        return spectra.whittle_fit(
            spectrum_table(self),
            density=self.posterior,
            hurst=self.hurst,
            interval=self.conf_int(),
            title=density_title(self),
            ax=ax,
        )

    def _interval(self, level: float) -> tuple[float, float]:
        return self._fit.evidence.interval(level)

    def _robust_interval(self, level: float) -> tuple[float, float]:
        """Return the smallest interval that holds both the usual one and that from a longer period."""
        lower, upper = self._interval(level)
        longer_lower, longer_upper = self._longer.interval(level)
        return min(lower, longer_lower), max(upper, longer_upper)

    def _conclusions(self) -> list[Sentence]:
        """Return the cautious interval, unless a check failed, and then the verdict."""
        if not self.reliable:
            return [answer(self.conclusion)]
        lower, upper = self.conf_int(robust=True)
        length = self._verdict.unit.lengths([self._longer.periods])
        interval = f"{lower:.3f} to {upper:.3f}"
        cautious = (
            f"A cautious 95% interval, which allows for shocks that last up to {length}, is {interval}."
        )
        return [answer(cautious), answer(self.conclusion)]

    def _findings(self) -> list[str]:
        """Return the paragraph on noise, mean reversion and goodness of fit that this method adds to the summary."""
        reversion = "No mean reversion was found."
        if self.mean_reversion > 0:
            reversion = f"Mean reversion has a half-life of {math.log(2) / self.mean_reversion:,.0f} periods."
        noise = f"Measurement noise accounts for {self.noise_share:.0%} of the variance of one-period changes"
        if self.noise_correlation:
            noise += f", and has a correlation of {self.noise_correlation:.2f} from one period to the next"
        if self.measured == "log volatility":
            # Log variance is twice log volatility.
            noise += f". Its standard deviation in log variance is {2 * self.noise_std:.2f}"
        if self._fit.spectrum.is_exact:
            noise = "The fit has no measurement noise"
        return [f"{noise}. {reversion} The goodness-of-fit test gives {p_text(self.goodness_of_fit)}."]

    def _details(self) -> dict[str, Any]:
        """Return the attributes that this method adds to an estimate's dictionary and JSON, by name."""
        names = (
            "vol_of_vol",
            "mean_reversion",
            "noise_share",
            "noise_std",
            "noise_correlation",
            "goodness_of_fit",
            "p_values",
            "verdict",
            "conclusion",
            "timescales",
            "tested_on",
        )
        details = {name: getattr(self, name) for name in names}
        return details | {"robust_conf_int": self.conf_int(robust=True)}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ImpliedEstimate(WhittleEstimate):
    """The estimate that `estimate_hurst` returns for a volatility index such as VIX, when `implied_days` is given.

    `hurst`, `vol_of_vol` and `mean_reversion` describe the underlying volatility, of which the index is an expected
    average. The attributes of the noise describe the index itself.

    Attributes
    ----------
    implied_days : float
        The number of calendar days over which the index looks ahead.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.estimate_hurst(rs.datasets.vix(), implied_days=30).hurst < 0.1
    True
    """

    _reading = "the volatility underlying the index"
    implied_days: float

    def smoothed(self, level: float = 0.95) -> pd.DataFrame:
        """Raise an InputError, since only a realized measure can be smoothed."""
        raise InputError(
            "A volatility index measures the expected variance of the coming weeks, so it cannot give the variance of "
            "each period. Smooth a realized measure instead, such as rv5."
        )

    def _conclusions(self) -> list[Sentence]:
        meaning = (
            f"The series is treated as an index of the volatility that is expected over {self.implied_days:g} days. "
            "H describes the underlying volatility, not the index."
        )
        return [answer(meaning), *super()._conclusions()]

    def _details(self) -> dict[str, Any]:
        return super()._details() | {"implied_days": self.implied_days}


def notes_on_series(fit: WhittleEstimate) -> tuple[str, ...]:
    """Return an estimate's notes, without the findings of its checks, unless those are checks of the input series.

    All other notes remain. They are for a result that starts from this estimate but fits its own models.
    """
    series_checks = input_checks(fit._checks)
    model_findings = {check.finding for check in fit._checks if check not in series_checks}
    return tuple(note for note in fit.notes if note not in model_findings)


def spectrum_table(fit: WhittleEstimate) -> pd.DataFrame:
    """Return the binned periodogram beside the fitted spectra of signal and noise, by frequency in cycles a period."""
    data = fit._fit.periodogram
    spectrum = fit._fit.spectrum
    signal = spectrum.of_signal(data.frequencies)
    noise = spectrum.of_noise(data.frequencies)
    # `ordinates` gives each bin's mean periodogram. It needs a spectrum to remove the jump from the series' end to its
    # start, which would leak into the low frequencies.
    columns = {"periodogram": data.ordinates(signal + noise), "signal": signal, "noise": noise}
    return pd.DataFrame(columns, index=data.frequencies / (2 * np.pi))


def density_title(fit: WhittleEstimate) -> str:
    """Return the title of the figure of H's density. It names a failed check, since a figure may be shown alone."""
    title = "Profile likelihood" if fit._fit.setting.white else "Posterior"
    return title if fit.reliable else f"{title} (a check failed)"
