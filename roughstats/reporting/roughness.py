"""The report on the Hurst exponent H of one series of realized variance.

A `SeriesEstimates` has the series' `fits` by method. Its `spectral` and `quoted` fit is the leading one of Whittle's,
which may be from intraday prices, and `daily` is Whittle's fit to the series itself, or None. Its `factors` compare the
fractional (rough) model with sums of one to four smooth factors. A result is `reliable` if all its checks pass.

A `Section` takes its name, a question, the answer, a picture, a table of text, and any checks. A `Picture` takes a
figure, its caption and the alternative text of each axes, and `Picture.half` sizes it to stand beside a table.
`estimate_columns` gives each row's label, H and interval as text. `rounded` and `interval_text` round to suit the
standard error that is their last argument.
"""

import math
from typing import Any, cast

import numpy as np
import pandas as pd

from roughstats._results.checks import Check, of_part
from roughstats._results.findings import from_error
from roughstats._results.text_tables import interval_text, rounded
from roughstats._results.words import moment_text
from roughstats.errors import InputError, message_of
from roughstats.estimators.catalogue import WHITTLE, options_for
from roughstats.estimators.classical.autocorrelation import AutocorrelationEstimate
from roughstats.estimators.classical.qvariation import QVariationEstimate
from roughstats.estimators.equality.breaks import hurst_break
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.intraday.estimate import IntradayEstimate
from roughstats.estimators.panels import rolling_hurst
from roughstats.estimators.series_estimates import SeriesEstimates, label_of
from roughstats.estimators.spectral.fit_checks import GOODNESS_OF_FIT
from roughstats.estimators.spectral.result import (
    ImpliedEstimate,
    WhittleEstimate,
    density_title,
    spectrum_table,
)
from roughstats.estimators.tables import estimate_columns, fit_row
from roughstats.estimators.timescales import hurst_by_timescale
from roughstats.figures import history, intervals, slopes, spectra
from roughstats.market.calendar import periods_per_year
from roughstats.reporting.methods import ESTIMATOR_REFERENCES, INDEX_METHOD, MEANING, estimator_method
from roughstats.reporting.page import Page, Picture, Section

_STEPS_PER_WINDOW = 5  # a rolling window moves by a fifth of its length
_SHORTEST_WINDOW = 1000  # periods, below which an interval for H is too wide to be useful
_LAGS = (1, 5, 25, 125)  # of the changes whose distribution is shown


def roughness_page(estimates: SeriesEstimates, options: dict[str, Any]) -> Page:
    """Return the page for one series: Whittle's H as the headline, and a section for each question about it.

    `options` are the estimators' keyword options, which the sections on timescales and windows use again.
    `estimates` must have a series, a Whittle fit and the full comparison with smooth factors.
    """
    variance = cast(pd.Series, estimates.series)
    lead = cast(WhittleEstimate, estimates.spectral)
    factors = cast(FactorComparison, estimates.factors)
    fits = estimates.fits
    title = f"How rough is the volatility of {variance.name}?"
    method = estimator_method(options["noise"])

    # A section is left out if the result that it rests on is missing. Those on smooth factors and on the q-variation
    # are also left out if it failed a check.
    sections = [_factors_section(factors)] if factors.reliable else []
    if len(fits) > 1:
        sections.append(_methods_section(estimates))
    if isinstance(lead, ImpliedEstimate):
        title = f"How rough is the volatility behind {variance.name}?"
        method.insert(1, INDEX_METHOD)
        sections += _index_sections(variance, lead, options)
    else:
        sections += _realized_sections(variance, estimates, options)

    estimate = f"H = {rounded(lead.hurst, lead.std_error)}"
    interval = f"95% interval {interval_text(*lead.conf_int(), lead.std_error)}"
    if not lead.reliable:
        interval = f"the fit gave {estimate} with a {interval}, which should not be quoted"
        estimate = "No reliable estimate of H"
    return Page(
        title=title,
        subtitle=f"{len(variance):,} observations, {moment_text(variance.index[0])} to "
        f"{moment_text(variance.index[-1])}",
        estimate=estimate,
        interval=interval,
        verdicts=[sentence.text for sentence in estimates.conclusions()],
        picture=_overview_picture(variance, lead, factors),
        _checks=estimates._checks,
        sections=sections,
        notes=estimates.notes,
        method=method,
        references=list(ESTIMATOR_REFERENCES),
    )


def _realized_sections(
    variance: pd.Series, estimates: SeriesEstimates, options: dict[str, Any]
) -> list[Section]:
    """Return the sections on a realized variance's noise, moments, timescales and windows, as far as it allows them."""
    fits = estimates.fits
    sections = [_noise_section(fit) for fit in fits.values() if isinstance(fit, WhittleEstimate)]
    qvariation = next((fit for fit in fits.values() if isinstance(fit, QVariationEstimate)), None)
    if qvariation is not None and qvariation.reliable:
        sections += [_moments_section(qvariation), _increments_section(variance, qvariation.hurst)]
    # These two estimate the series again, so they need Whittle's fit to it to have worked. The q-variation shows that
    # it is a realized variance: a series made from closes alone has none, and cannot be summed over longer steps.
    if qvariation is not None and estimates.daily is not None:
        for section in (
            _timescales_section(variance, options),
            _windows_section(variance, estimates.daily, options),
        ):
            if section is not None:
                sections.append(section)
    return sections


def _index_sections(variance: pd.Series, fit: ImpliedEstimate, options: dict[str, Any]) -> list[Section]:
    """Return the sections on a volatility index's noise and windows. The others need a realized variance."""
    sections = [_noise_section(fit)]
    windows = _windows_section(variance, fit, options | {"implied_days": fit.implied_days})
    if windows is not None:
        sections.append(windows)
    return sections


def _overview_picture(variance: pd.Series, fit: WhittleEstimate, factors: FactorComparison) -> Picture:
    """Return the page's first picture: the density of H, the local H by timescale, and the series itself."""
    volatility = np.sqrt(variance * periods_per_year(variance.index))
    # The figure's middle axes come back empty. The local H that is drawn there follows from the spectrum's slope.
    figure, middle = history.overview(
        volatility, fit.posterior, fit.hurst, fit.conf_int(), density_title(fit)
    )
    factors.plot(ax=middle)
    alt = (
        f"The posterior density of H, centred on {rounded(fit.hurst, fit.std_error)}, and a line at 1/2",
        "The local H by timescale with its band, compared with the fractional model and with one to four smooth "
        "factors",
        f"Annual volatility through time, from {volatility.min():.0%} to {volatility.max():.0%}",
    )
    caption = (
        f"{MEANING} The middle panel shows the local H at each timescale. It is constant for a rough process, and "
        "falls from 1/2 for one smooth factor. The band allows for the measurement noise of every model that "
        "fits."
    )
    return Picture(figure, caption, alt)


def _factors_section(factors: FactorComparison) -> Section:
    """Return the section that sets one to four smooth factors against the fractional model."""
    # The table's rows are "fractional", and then "1 factor" to "4 factors".
    gains = factors.table["log_likelihood"] - factors.table.loc["fractional", "log_likelihood"]
    answer = (
        f"Each model is fitted to {factors.measured} with the same allowance for noise and averaging, and is tested "
        "against the best of the other models. A small p-value rejects it, and 'unbeaten' means only that no other "
        f"model fits better. The last two rows test whether H is above 0, using {factors.rivals['scale'].iloc[0]}."
    )
    picture = Picture.half(
        slopes.gains_by_factors(gains.iloc[1:].to_numpy()),
        caption="Log likelihoods, here and in the table, are relative to the fractional (rough) model.",
        alt="The log likelihood of one to four smooth factors, relative to the fractional model",
    )
    # `_table` has a row of text for each model.
    table = factors._table().drop(columns="BIC").rename(columns={"log likelihood": "log lik."})
    return Section("factors", "How many smooth factors would do as well?", answer, picture, table)


def _methods_section(estimates: SeriesEstimates) -> Section:
    """Return the section with every method's H, which says why Whittle's is the one to quote."""
    fits = estimates.fits
    names = pd.Index([label_of(method) for method in fits], name="method")
    table = pd.DataFrame(map(fit_row, fits.values()), names)
    other_hursts = [fit.hurst for fit in fits.values() if fit.reliable and fit is not estimates.quoted]
    answer = (
        "No other method passes its checks." if estimates.quoted.reliable else "No method passes its checks."
    )
    if other_hursts:
        lowest = f"{min(other_hursts):z.2f}"
        highest = f"{max(other_hursts):z.2f}"
        span = lowest if lowest == highest else f"{lowest} to {highest}"
        answer = f"The other methods that pass their checks give {span}."
    if estimates.quoted.reliable:
        answer += " Quote Whittle's estimate, since no other method allows for both noise and averaging."
    else:
        answer += (
            " No other method allows for both noise and averaging, so none can replace Whittle's estimate."
        )
    if isinstance(estimates.quoted, ImpliedEstimate):
        answer = (
            "The other methods describe the index itself, which is smoother than the underlying "
            "volatility, so they fail a check."
        )
    # The autocorrelation method also estimates `memory`, which is NaN if an autocorrelation is not positive.
    acf_fit = next((fit for fit in fits.values() if isinstance(fit, AutocorrelationEstimate)), None)
    if acf_fit is not None and acf_fit.reliable and math.isfinite(acf_fit.memory):
        answer += (
            " Long memory is a separate property: the autocorrelation decays with the lag as a power "
            f"law with the exponent {acf_fit.memory:z.2f}."
        )
    alt = "Each method's H with its interval, and a line at 1/2"
    picture = Picture.half(intervals.in_order(table), "Each estimate, with its 95% interval.", alt)
    return Section(
        name="methods",
        question="What do other methods say?",
        answer=answer,
        picture=picture,
        table=estimate_columns(table),
        checks=estimates.quoted._checks,
    )


def _noise_section(fit: WhittleEstimate) -> Section:
    """Return the section that splits a Whittle fit's spectrum into signal and measurement noise.

    An intraday fit's section names its period. If a check failed, the section has the figure but no numbers.
    """
    period_suffix = f", every {fit.period}" if isinstance(fit, IntradayEstimate) else ""
    answer = f"Measurement noise makes up {fit.noise_share:.0%} of the variance of one-period changes."
    half_life = "none"
    if fit.mean_reversion:
        two_digits = float(f"{np.log(2) / fit.mean_reversion:.2g}")
        half_life = f"{two_digits:,g}"
    rows = {
        "volatility of volatility, per period": f"{fit.vol_of_vol:.2g}",
        "half-life, in periods": half_life,
        "noise: standard deviation": f"{fit.noise_std:.2g}",
        "noise: correlation at lag 1": f"{fit.noise_correlation:z.2f}",
    }
    picture = Picture.half(
        spectra.periodogram(spectrum_table(fit)),
        caption="The fitted spectrum, split into signal and noise.",
        alt=f"The periodogram of {fit.measured} with the fitted signal and noise",
    )
    table = pd.DataFrame({f"of {fit.measured}": list(rows), "fitted": list(rows.values())})
    name = "noise-intraday" if period_suffix else "noise"
    question = f"How much of the variation is noise{period_suffix}?"
    if not fit.reliable:
        answer = "The share of noise is not given, because a check failed. The figure may show why."
        return Section(name, question, answer, picture, table=None, checks=fit._checks)
    goodness_sentence = next(check.finding for check in fit._checks if check.name == GOODNESS_OF_FIT)
    return Section(name, question, f"{answer} {goodness_sentence}", picture, table, checks=fit._checks)


def _moments_section(fit: QVariationEstimate) -> Section:
    """Return the section that asks whether every moment of the changes scales with the same H.

    `fit.zeta` is indexed by the power q. It has the log-log slope of the mean |change|^q against the lag, which is q H
    for fractional Brownian motion.
    """
    ratios = fit.zeta / fit.zeta.index
    span = interval_text(ratios.min(), ratios.max(), fit.std_error)
    answer = (
        f"Each moment of the changes gives its own estimate of H, and these run from {span}. For fractional "
        "Brownian motion they would all be equal."
    )
    figure = fit.plot()
    figure.set_figheight(2.9)  # inches, as tall as a picture that stands beside its table
    picture = Picture(
        figure,
        caption="Left: the moments of changes in log volatility, of order q, against the lag. Right: the "
        "slope of each moment against q.",
        alt=(
            "Five moments against the lag, on logarithmic axes",
            "The slopes of the moments against q, and the line for H = 1/2",
        ),
    )
    columns = {"q": ["slope", "implied H"]}
    for power, slope in fit.zeta.items():
        columns[f"{power:g}"] = [rounded(slope, fit.std_error), rounded(slope / power, fit.std_error)]
    table = pd.DataFrame(columns)
    return Section("scaling", "Does one H describe small and large moves?", answer, picture, table)


def _increments_section(variance: pd.Series, hurst: float) -> Section:
    """Return the section that compares the changes in log volatility, at several lags, with a normal distribution.

    The picture divides the changes by lag^`hurst`, under which their distributions coincide if the series scales with
    that H. The table has their unscaled standard deviation, skewness and kurtosis (not excess kurtosis).
    """
    log_volatility = np.log(variance.to_numpy()) / 2
    scaled_changes = {}
    rows = []
    for lag in _LAGS:
        if 5 * lag > len(log_volatility):  # the series must be at least five lags long
            break
        changes = pd.Series(log_volatility[lag:] - log_volatility[:-lag])
        scaled_changes[lag] = changes.to_numpy() / lag**hurst
        rows.append(
            {
                "lag": str(lag),
                "std. dev.": f"{changes.std():.2f}",
                "skewness": f"{changes.skew():z.1f}",
                "kurtosis": f"{changes.kurt() + 3:.1f}",
            }
        )
    table = pd.DataFrame(rows)
    answer = (
        f"Changes in log volatility over one period have a skewness of {table['skewness'][0]} and a kurtosis of "
        f"{table['kurtosis'][0]}. A normal distribution has 0 and 3."
    )
    picture = Picture.half(
        history.scaled_increments(scaled_changes),
        caption="Changes in log volatility, divided by the lag to the power H. This H is the q-variation "
        "estimate.",
        alt="Densities of scaled changes at several lags, and a normal density",
    )
    return Section("changes", "Are changes in volatility normally distributed?", answer, picture, table)


def _timescales_section(variance: pd.Series, options: dict[str, Any]) -> Section | None:
    """Return the section on H at longer and longer steps, or None if fewer than two steps pass their checks.

    The `variance` is summed over each step, and estimated by Whittle's method with its share of the `options`.
    """
    # A known size of the noise holds only for the series' own period, so `options_for` drops it.
    # The result has a row for each step, with NaN for H where there is no estimate.
    scales = hurst_by_timescale(variance, **options_for(WHITTLE, options, same_period=False))
    if scales["reliable"].sum() < 2:
        return None
    common_range = _common_range_sentence(scales[scales["reliable"]])
    answer = f"{common_range} The intervals widen at longer steps, because fewer observations remain."
    picture = Picture.half(
        scales.plot(),
        caption="Whittle's estimate on variance summed over longer steps.",
        alt="H and its interval at each step",
    )
    table = estimate_columns(scales.dropna(subset="hurst"))
    return Section(
        "timescales", "Is H the same at longer timescales?", answer, picture, table, scales._checks
    )


def _windows_section(variance: pd.Series, fit: WhittleEstimate, options: dict[str, Any]) -> Section | None:
    """Return the section on H over rolling windows, with a test for a break in the whole series' `fit`.

    A window is a tenth of the series, and 1,000 periods at least. Return None if the series is shorter than one and a
    half windows, or if no window passes its checks. Each window gets Whittle's estimate, with the keyword `options`.
    """
    window = max(_SHORTEST_WINDOW, len(variance) // 10)
    if len(variance) < 1.5 * window:
        return None
    windows = rolling_hurst(variance, window, step=window // _STEPS_PER_WINDOW, **options)
    trusted = windows.loc[windows["reliable"], "hurst"]
    if trusted.empty:
        return None
    # Counting back from the last window, every fifth shares no data with the next.
    disjoint = windows.iloc[::-_STEPS_PER_WINDOW][::-1].dropna(subset="hurst")
    break_sentence, break_checks = _break_test(fit)
    answer = (
        f"In rolling windows of {window:,} periods, the estimates that pass their checks run from "
        f"{trusted.min():.2f} to {trusted.max():.2f}. {break_sentence}"
    )
    picture = Picture.half(
        windows.plot(),
        caption="Neighbouring windows in the figure share most of their data. The windows in the table do "
        "not overlap.",
        alt="H and its interval through time",
    )
    table = estimate_columns(disjoint.rename_axis("window ending"))
    return Section(
        "windows", "Has H changed over time?", answer, picture, table, [*windows._checks, *break_checks]
    )


def _break_test(fit: WhittleEstimate) -> tuple[str, list[Check]]:
    """Return the conclusion of the test for a change in H at an unknown date, and its checks.

    If the test cannot be run, return a sentence that says why, without advice, and no checks.
    """
    try:
        found = hurst_break(fit)
    except InputError as error:
        return from_error("The test for a break could not be run.", message_of(error)).fact, []
    return found.conclusion, of_part("break", found._checks)


def _common_range_sentence(table: pd.DataFrame) -> str:
    """Return a sentence on the range of H that lies in all of a table's intervals."""
    low = table["lower"].max()
    high = table["upper"].min()
    if low > high:
        return "No single H lies in all of the intervals that pass their checks."
    return f"All of the intervals that pass their checks include the range from {low:.2f} to {high:.2f}."
