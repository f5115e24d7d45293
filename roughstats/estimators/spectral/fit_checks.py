"""What must hold for Whittle's estimate to be quoted."""

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import Finding
from roughstats._results.text_tables import p_text
from roughstats.estimators.spectral.posterior import Posterior
from roughstats.estimators.spectral.profile import Profile
from roughstats.estimators.spectral.residuals import Misfit
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, fastest_reversion

GOODNESS_OF_FIT = "goodness of fit"
MISFIT_LEVEL = 0.01
_H_BOUND = "bounds of H"
_REVERSION_BOUND = "bound of mean reversion"
_NEAR_BOUND = 0.004
# A series with a small H often fits best at 0, and its interval still covers. An interval this narrow at a bound comes
# from a likelihood that goes on rising beyond it.
_SQUEEZED_INTERVAL = 0.03
# As shares of the bound. A posterior's typical value stays well inside a bound that it presses against.
_BEST_REVERSION_ON_BOUND = 0.99
_TYPICAL_REVERSION_ON_BOUND = 0.7


def goodness_check(misfit: Misfit, model: str = "The Whittle model") -> Check:
    """Return whether a model leaves no correlation in the series."""
    p_value, lag = misfit
    if p_value >= MISFIT_LEVEL:
        return passed(
            GOODNESS_OF_FIT, f"{model} leaves no clear correlation in the series ({p_text(p_value)})."
        )
    return failed(
        GOODNESS_OF_FIT,
        f"{model} does not describe this series ({p_text(p_value)}): correlation is left over, most at lag {lag}.",
        "Look for a pattern that repeats at that lag, smoothing, or a change in how the series was measured. If its "
        "periods are shorter than a day, try longer ones.",
    )


def calendar_notes(whole: Misfit, beyond_calendar: Misfit) -> list[str]:
    """Return a note if a weak pattern at a long lag is all that the model leaves."""
    if not whole.p_value < MISFIT_LEVEL <= beyond_calendar.p_value:
        return []
    fact = (
        f"A weak pattern repeats every {whole.lag} periods, and was left in. Earnings dates and holidays do this at "
        "lags of a quarter and a year, and they can lower H a little."
    )
    return [Finding("calendar", fact, lag=whole.lag)]


def hurst_bound_check(evidence: Posterior | Profile) -> Check:
    """Return whether the interval of H has the width that the data give it, and not one that a bound does."""
    bound = _bound_at_peak(evidence)
    lower, upper = evidence.interval(0.95)
    if bound is None or upper - lower > _SQUEEZED_INTERVAL:
        return passed(_H_BOUND, "The interval of H is not squeezed against 0 or 1.")
    return failed(
        _H_BOUND,
        f"The fit is pressed against the boundary H = {bound}, so the data lie outside the model and the narrow "
        "interval means nothing.",
        _BOUND_ADVICE[bound],
    )


def reversion_bound_check(evidence: Posterior | Profile) -> Check:
    """Return whether mean reversion is free to take the value that the data ask for."""
    spectrum = evidence.spectrum
    share = _BEST_REVERSION_ON_BOUND if isinstance(evidence, Profile) else _TYPICAL_REVERSION_ON_BOUND
    if spectrum.reversion <= share * fastest_reversion(spectrum.hurst):
        return passed(_REVERSION_BOUND, "Mean reversion lies inside its range.")
    return failed(
        _REVERSION_BOUND,
        "Mean reversion sits on its boundary, so the bound, and not the data, sets H and its interval. Fast mean "
        "reversion does this, and so does a shift in the level of volatility.",
        "Use a shorter period, or estimate each side of a shift separately.",
    )


def boundary_notes(evidence: Posterior | Profile) -> list[str]:
    """Return a caution if the likeliest H is 0 or 1, where the interval says more than the estimate."""
    bound = _bound_at_peak(evidence)
    if bound is None or not hurst_bound_check(evidence).passed:
        return []
    fact = f"The Whittle fit is best on the boundary H = {bound}: quote the interval, and not the estimate alone."
    return [Finding("boundary", fact, _BOUND_ADVICE[bound], hurst=float(bound))]


_BOUND_ADVICE = {
    0: "A calendar pattern, outliers, or a short period or sample can cause this; look at the periodogram.",
    1: "Check that the series is not smoothed, interpolated or cumulated, and that it is long enough.",
}


def _bound_at_peak(evidence: Posterior | Profile) -> int | None:
    peak = evidence.spectrum.hurst if isinstance(evidence, Profile) else evidence.density.idxmax()
    if peak < LOWEST + _NEAR_BOUND:
        return 0
    if peak > HIGHEST - _NEAR_BOUND:
        return 1
    return None
