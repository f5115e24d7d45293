"""The report on one series."""

from typing import Any, cast

import numpy as np
import pandas as pd

from roughstats._notes import CLOSES_ALONE, from_closes, notes_of
from roughstats._results import moment_text
from roughstats.data.calendar import periods_per_year
from roughstats.estimators.classical.qvariation import QVariationEstimate
from roughstats.estimators.panels import rolling_hurst
from roughstats.estimators.side_by_side import interval_table, leading, method_table, options_for
from roughstats.estimators.spectral.result import IntradayEstimate, WhittleEstimate, p_text
from roughstats.estimators.timescales import hurst_by_timescale
from roughstats.figures import history
from roughstats.reporting.page import Page, Picture, Section
from roughstats.reporting.survey import Surveyed


def roughness_page(surveyed: Surveyed, options: dict[str, Any]) -> Page:
    variance, fits = cast(pd.Series, surveyed.series), surveyed.fits
    lead = cast(WhittleEstimate, leading(fits))
    lower, upper = lead.conf_int()
    cautions = [note for note in surveyed.notes if note not in notes_of(variance)]
    weakness = CLOSES_ALONE if from_closes(variance) else ""
    sections = [Section("The estimates", [MEANING, method_table(fits), WHICH_TO_QUOTE, *cautions])]
    if "qvariation" in fits:
        moments = cast(QVariationEstimate, fits["qvariation"])
        sections += [
            _series(variance),
            _moments(moments),
            _increments(variance, moments.hurst),
            Section(
                "The autocorrelation regression", [Picture.of(fits["autocorrelation"].plot(), _ACF_CAPTION)]
            ),
        ]
    sections += [_spectrum(fit, options) for fit in fits.values() if isinstance(fit, WhittleEstimate)]
    return Page(
        title=f"How rough is the volatility of {variance.name}?",
        subtitle=f"{len(variance):,} observations, {moment_text(variance.index[0])} to "
        f"{moment_text(variance.index[-1])}",
        headline=f"H = {lead.hurst:.3f} (95% interval {lower:.3f} to {upper:.3f})",
        verdict=" ".join(filter(None, [lead.conclusion, surveyed.advice, weakness])),
        sections=sections + (_stability(variance, options) if "qvariation" in fits else []),
        notes=surveyed.notes,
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


def _spectrum(fit: WhittleEstimate, options: dict[str, Any]) -> Section:
    evidence = (
        "the likelihood of the best fit at each H. The interval holds every H that it does not reject."
        if options["noise"] == "white"
        else "the posterior of H, which allows for every noise and mean reversion that the data allow."
    )
    caption = (
        f"Left: the periodogram of {fit.measured}, and the fit split into signal and noise, which makes up "
        f"{fit.noise_share:.0%} of the variance of one-period changes (goodness of fit: "
        f"{p_text(fit.goodness_of_fit)}). Right: {evidence}"
    )
    period = f", every {fit.period}" if isinstance(fit, IntradayEstimate) else ""
    return Section(f"Signal and noise{period}", [Picture.of(fit.plot(), caption)])


def _stability(variance: pd.Series, options: dict[str, Any]) -> list[Section]:
    """Each section needs enough data for several estimates."""
    sections = []
    scales = hurst_by_timescale(variance, **options_for("whittle", options, same_period=False))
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
        windows = rolling_hurst(variance, window, **options)
        caption = (
            f"Whittle's estimate over windows of {window:,} periods. Neighbours share most of their data."
        )
        sections.append(Section("Over time", [Picture.of(windows.plot(), caption)]))
    return sections
