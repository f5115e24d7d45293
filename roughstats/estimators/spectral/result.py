"""What Whittle's estimator returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._text_tables import p_text
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.posterior import Posterior
from roughstats.estimators.spectral.profile import Profile
from roughstats.estimators.spectral.spectrum import Spectrum
from roughstats.figures import spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNIFICANCE = 0.05


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WhittleEstimate(HurstEstimate):
    """The fit of dx = -mean_reversion x dt + vol_of_vol dB^H, with time in periods.

    `noise_share` is the part of the variance of one-period changes that is noise, `noise_std` that noise's standard
    deviation in what was `measured`, and `noise_correlation` its correlation from one period to the next.
    `p_values` holds the test of H = 1/2 on each scale. `verdict` is "rough", "smooth" (H above 1/2) or
    "undecided". `goodness_of_fit` is the p-value of the model. `std_error` is the 95% interval's width over 2 x 1.96.
    """

    method = "whittle"
    _reading = "the volatility behind the noise"
    vol_of_vol: float
    mean_reversion: float
    noise_share: float
    noise_std: float
    noise_correlation: float
    goodness_of_fit: float
    p_values: dict[str, float]
    verdict: str
    _evidence: Posterior | Profile
    _periodogram: Periodogram

    @property
    def posterior(self) -> pd.Series:
        """The density by H. With white noise, the profile likelihood scaled to integrate to 1."""
        return self._evidence.density.copy()

    @property
    def _spectrum(self) -> Spectrum:
        return self._evidence.spectrum

    def plot(self) -> "Figure":
        return spectra.whittle_fit(
            spectrum_table(self), self.posterior, self.hurst, self.conf_int(), density_title(self)
        )

    def _interval(self, level: float) -> tuple[float, float]:
        return self._evidence.interval(level)

    @property
    def conclusion(self) -> str:
        """The verdict as a sentence."""
        tests = " and ".join(f"on {scale} ({p_text(p)})" for scale, p in self.p_values.items())
        if self.verdict == "rough":
            return (
                f"The data show roughness: one smooth factor is rejected {tests}. Several smooth factors, with "
                "different timescales, were not tested and can look the same."
            )
        if self.verdict == "smooth":
            return f"The data are smoother than Brownian motion, not rough: H = 1/2 is rejected {tests}."
        if min(self.p_values.values()) >= SIGNIFICANCE:
            return f"The data cannot tell rough from smooth: H = 1/2 is not rejected {tests}."
        return (
            f"The data cannot tell rough from smooth: the tests of H = 1/2 {tests} disagree, "
            "as they can when volatility is smooth or the data are few."
        )

    def _findings(self) -> list[str]:
        reversion = "No mean reversion was found."
        if self.mean_reversion > 0:
            reversion = f"Mean reversion has a half-life of {math.log(2) / self.mean_reversion:,.0f} periods."
        noise = f"Noise makes up {self.noise_share:.0%} of the variance of one-period changes"
        if self.noise_correlation:
            noise += f", and has a correlation of {self.noise_correlation:.2f} from one period to the next"
        return [self.conclusion, f"{noise}. {reversion} Goodness of fit: {p_text(self.goodness_of_fit)}."]

    def _details(self) -> dict[str, Any]:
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
        )
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IntradayEstimate(WhittleEstimate):
    """From intraday prices: the realized variance of each `period`, from returns of the length `sampling`."""

    period: str
    sampling: str

    @property
    def _reading(self) -> str:  # type: ignore[override]
        return f"the volatility behind the noise, every {self.period}"

    def _details(self) -> dict[str, Any]:
        return super()._details() | {"period": self.period, "sampling": self.sampling}


def spectrum_of(fit: WhittleEstimate) -> Spectrum:
    return fit._spectrum


def spectrum_table(fit: WhittleEstimate) -> pd.DataFrame:
    """By cycles a period."""
    frequencies = fit._periodogram.frequencies
    signal, noise = fit._spectrum.of_signal(frequencies), fit._spectrum.of_noise(frequencies)
    columns = {"periodogram": fit._periodogram.ordinates(signal + noise), "signal": signal, "noise": noise}
    return pd.DataFrame(columns, index=frequencies / (2 * np.pi))


def density_title(fit: WhittleEstimate) -> str:
    return "Posterior" if isinstance(fit._evidence, Posterior) else "Profile likelihood"
