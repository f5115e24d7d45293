"""The checks that must pass for Whittle's estimate of the Hurst exponent H to be quoted, and the related notes.

The argument `evidence` is what a fit says about H: its posterior or, with white noise, its profile likelihood. Its
`spectrum` has the estimated parameters, which are a posterior's median H and typical others, or a profile's best fit.

`failed` takes a check's name, what was found, and then any advice. A note is a `Finding`: a string that is made from a
kind, a fact and any advice, and that keeps the numbers behind it by name.
"""

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import Finding
from roughstats._results.text_tables import p_text
from roughstats.estimators.spectral.posterior import Posterior
from roughstats.estimators.spectral.profile import Profile
from roughstats.estimators.spectral.residuals import Misfit
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, fastest_reversion

GOODNESS_OF_FIT = "goodness of fit"
MISFIT_LEVEL = 0.01  # the check of fit fails if the residuals' p-value is below this
_H_BOUND = "bounds of H"
_REVERSION_BOUND = "bound of mean reversion"
_NEAR_BOUND = 0.004  # a likeliest H this near to an end of its range counts as on that end
# A series with a small H often fits best at 0, and its interval still covers the truth. But an interval this narrow at
# a bound comes from a likelihood that goes on rising beyond the bound.
_SQUEEZED_INTERVAL = 0.03
# Mean reversion counts as on its upper bound above these shares of the bound. A best fit reaches the bound, whereas a
# posterior's typical value stays well inside a bound that it presses against.
_BEST_REVERSION_ON_BOUND = 0.99
_TYPICAL_REVERSION_ON_BOUND = 0.7

# The advice for each bound of H.
_BOUND_ADVICE = {
    0: "Possible causes are a calendar pattern, outliers, a short period or a short sample. Plot the estimate to "
    "compare the spectrum of the data with the fitted one.",
    1: "Check that the series has not been smoothed, interpolated or cumulated, and that it is long enough.",
}


def goodness_check(misfit: Misfit, model: str = "The Whittle model") -> Check:
    """Return the check that a model leaves no autocorrelation in its residuals.

    `misfit` has the p-value of the test on the residuals, and the worst lag. `model` names the model in the message.
    """
    p_value, lag = misfit
    if p_value >= MISFIT_LEVEL:
        return passed(
            GOODNESS_OF_FIT,
            f"{model} leaves no autocorrelation in its residuals that is significant at 1% ({p_text(p_value)}).",
        )
    return failed(
        GOODNESS_OF_FIT,
        f"{model} does not describe this series ({p_text(p_value)}). Its residuals are autocorrelated, most strongly "
        f"at lag {lag}.",
        "Look for a pattern that repeats at that lag, for smoothing, or for a change in how the series was measured. "
        "If the periods are shorter than a day, try longer periods.",
    )


def calendar_notes(whole: Misfit, beyond_calendar: Misfit) -> list[str]:
    """Return a note if the model would be rejected only for a weak pattern at a long lag, and otherwise no note.

    `whole` is the test of the residuals at all lags. `beyond_calendar` is the same test with weak positive correlations
    at long lags excused, since a yearly calendar leaves those.
    """
    if not whole.p_value < MISFIT_LEVEL <= beyond_calendar.p_value:
        return []
    fact = (
        f"A weak pattern repeats every {whole.lag} periods and was not removed. Earnings dates and holidays cause "
        "such patterns at lags of a quarter and a year. They can lower the estimate of H slightly."
    )
    return [Finding("calendar", fact, lag=whole.lag)]


def hurst_bound_check(evidence: Posterior | Profile) -> Check:
    """Return the check that the width of H's interval is set by the data, and not by the bound at 0 or 1.

    It fails if the likeliest H is on a bound and the 95% interval is also very narrow.
    """
    bound = _bound_at_peak(evidence)
    lower, upper = evidence.interval(0.95)
    if bound is None or upper - lower > _SQUEEZED_INTERVAL:
        return passed(_H_BOUND, "The width of the interval of H is not determined by the bounds at 0 and 1.")
    return failed(
        _H_BOUND,
        f"The likelihood is still rising at the boundary H = {bound}, so the model does not describe the data. The "
        "interval is narrow only because H cannot cross that boundary.",
        _BOUND_ADVICE[bound],
    )


def reversion_bound_check(evidence: Posterior | Profile) -> Check:
    """Return the check that the fitted mean reversion is not held back by its upper bound, which depends on H."""
    spectrum = evidence.spectrum
    share_of_bound = (
        _BEST_REVERSION_ON_BOUND if isinstance(evidence, Profile) else _TYPICAL_REVERSION_ON_BOUND
    )
    if spectrum.reversion <= share_of_bound * fastest_reversion(spectrum.hurst):
        return passed(_REVERSION_BOUND, "The rate of mean reversion is below its upper bound.")
    return failed(
        _REVERSION_BOUND,
        "The rate of mean reversion is at its upper bound, so H and its interval depend on that bound. This happens "
        "when mean reversion is fast, or when the level of volatility shifts.",
        "Use a shorter period, or estimate H separately before and after the shift.",
    )


def boundary_notes(evidence: Posterior | Profile) -> list[str]:
    """Return a caution if the likeliest H is 0 or 1, where the interval says more than the estimate does.

    There is none if the interval is squeezed against that bound, since a failed check then reports it.
    """
    bound = _bound_at_peak(evidence)
    if bound is None or not hurst_bound_check(evidence).passed:
        return []
    fact = f"The Whittle model fits best at the boundary H = {bound}. Always quote the estimate with its interval."
    return [Finding("boundary", fact, _BOUND_ADVICE[bound], hurst=float(bound))]


def _bound_at_peak(evidence: Posterior | Profile) -> int | None:
    """Return 0 or 1 if the likeliest H lies at that end of its range, and otherwise None."""
    peak = evidence.spectrum.hurst if isinstance(evidence, Profile) else evidence.density.idxmax()
    if peak < LOWEST_HURST + _NEAR_BOUND:
        return 0
    if peak > HIGHEST_HURST - _NEAR_BOUND:
        return 1
    return None
