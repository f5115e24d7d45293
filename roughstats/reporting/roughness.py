"""The report on one series."""

from typing import cast

import numpy as np
import pandas as pd

from roughstats._notes import notes_of
from roughstats._results import moment_text
from roughstats.data.calendar import periods_per_year
from roughstats.estimators.classical.qvariation import QVariationEstimate
from roughstats.estimators.panels import rolling_hurst
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.side_by_side import interval_table, method_table, shared_notes
from roughstats.estimators.spectral.whittle import WhittleEstimate
from roughstats.estimators.timescales import hurst_by_timescale
from roughstats.figures import history
from roughstats.reporting.page import Page, Picture, Section


def roughness_page(variance: pd.Series, fits: dict[str, HurstEstimate], deseasonalize: bool | None) -> Page:
    whittle, moments = cast(WhittleEstimate, fits["whittle"]), cast(QVariationEstimate, fits["qvariation"])
    lower, upper = whittle.conf_int()
    notes = shared_notes(fits)
    cautions = [note for note in notes if note not in notes_of(variance)]
    return Page(
        title=f"How rough is the volatility of {variance.name}?",
        subtitle=f"{len(variance):,} observations, {moment_text(variance.index[0])} to "
        f"{moment_text(variance.index[-1])}",
        headline=f"H = {whittle.hurst:.3f} (95% interval {lower:.3f} to {upper:.3f})",
        verdict=whittle.conclusion,
        sections=[
            Section("The estimates", [MEANING, method_table(fits), WHICH_TO_QUOTE, *cautions]),
            _series(variance),
            _moments(moments),
            _increments(variance, moments.hurst),
            Section(
                "The autocorrelation regression", [Picture.of(fits["autocorrelation"].plot(), _ACF_CAPTION)]
            ),
            _spectrum(whittle),
            *_stability(variance, deseasonalize),
        ],
        notes=notes,
    )


MEANING = (
    "The Hurst exponent H says how changes in log volatility grow with the time between them. It is 1/2 for "
    "Brownian motion and for classical models such as Heston's; below 1/2, volatility is rough."
)
WHICH_TO_QUOTE = (
    "Quote the Whittle estimate. Measured volatility is the true one averaged over each period, which smooths "
    "it, plus measurement noise, which roughens it. Whittle allows for both, and for mean reversion. The "
    "other methods do not allow for both, and can call a smooth volatility rough."
)
_ACF_CAPTION = (
    "At short lags, one minus the autocorrelation of log volatility grows as the lag to the power 2H "
    "(Bennedsen, Lunde and Pakkanen)."
)


def _series(variance: pd.Series) -> Section:
    volatility = np.sqrt(variance * periods_per_year(variance.index))
    caption = f"Volatility in annual terms, on a logarithmic axis. Its median is {volatility.median():.1%}."
    return Section("The series", [Picture.of(history.volatility_history(volatility), caption)])


def _moments(fit: QVariationEstimate) -> Section:
    caption = (
        "If log volatility scales like fractional Brownian motion, the moments of its changes lie on straight "
        "lines (left) whose slopes are H times q (right), as Gatheral, Jaisson and Rosenbaum found. "
        f"The volatility of volatility is {fit.vol_of_vol:.2f} over one period."
    )
    return Section("Moments and their scaling", [Picture.of(fit.plot(), caption)])


def _increments(variance: pd.Series, hurst: float) -> Section:
    figure = history.increment_histograms(np.log(variance.to_numpy()) / 2, hurst)
    caption = (
        "Changes in log volatility. Only the first normal curve is fitted; the others are that curve widened "
        "by the lag to the power H, with the q-variation's H."
    )
    return Section("The distribution of increments", [Picture.of(figure, caption)])


def _spectrum(fit: WhittleEstimate) -> Section:
    caption = (
        "Left: the periodogram of log volatility, and the fit split into signal and noise, which makes up "
        f"{fit.noise_share:.0%} of the variance of one-period changes. Right: how much worse the best fit is at "
        "each H. The interval holds every H that a likelihood-ratio test does not reject."
    )
    return Section("Signal and noise", [Picture.of(fit.plot(), caption)])


def _stability(variance: pd.Series, deseasonalize: bool | None) -> list[Section]:
    """Each section needs enough data for several estimates."""
    sections = []
    scales = hurst_by_timescale(variance, deseasonalize=deseasonalize)
    if len(scales) > 1:
        caption = (
            "Whittle's estimate on variance summed over longer and longer steps. True roughness gives the same H "
            "at each; the intervals widen because fewer observations remain."
        )
        sections.append(
            Section("Across timescales", [Picture.of(scales.plot(), caption), interval_table(scales)])
        )
    window = max(1000, len(variance) // 10)
    if len(variance) >= 1.5 * window:
        windows = rolling_hurst(variance, window, deseasonalize=deseasonalize)
        caption = (
            f"Whittle's estimate over windows of {window:,} periods. Neighbours share most of their data."
        )
        sections.append(Section("Over time", [Picture.of(windows.plot(), caption)]))
    return sections
