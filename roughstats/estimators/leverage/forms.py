"""The power law of leverage beside its smooth rival, and what must hold for its H to be quoted."""

import math

import pandas as pd
from scipy.special import chdtrc

from roughstats._results.checks import Check, failed, passed
from roughstats._results.text_tables import p_text
from roughstats.estimators.leverage.decay import Decay
from roughstats.estimators.periods import two_digits

_SHAPES = pd.Index(["power law", "one factor"], name="shape")
_PARAMETERS = 2  # of each shape: its size, and H or the rate
_MISFIT_LEVEL = 0.01
# How much lower the power law's chi-square must be. This is a one-sided 5% point, and the lead of a false power law
# exceeds it less often than that in simulations of one factor.
_CLEAR_LEAD = 2.71


def forms_table(decay: Decay | None) -> pd.DataFrame:
    """Return a row for each shape: its chi-square, the p-value of that, and what was fitted."""
    if decay is None:
        return pd.DataFrame({"chi_square": math.nan, "p_value": math.nan, "fitted": ""}, _SHAPES)
    chi_squares = [decay.chi_square, decay.factor_chi_square]
    half_life = two_digits(math.log(2) / decay.factor_rate)
    columns = {
        "chi_square": chi_squares,
        "p_value": [_p_value(decay, each) for each in chi_squares],
        "fitted": [f"exponent {decay.hurst - 0.5:z.2f}", f"half-life {half_life} periods"],
    }
    return pd.DataFrame(columns, _SHAPES)


def decay_checks(decay: Decay) -> list[Check]:
    """Return whether the power law beats its rival, fits the data, and has an H inside the range that was tried."""
    return [_rival_check(decay), _goodness_check(decay), _bound_check(decay)]


def _p_value(decay: Decay, chi_square: float) -> float:
    return float(chdtrc(decay.runs - _PARAMETERS, max(chi_square, 0.0)))


def _rival_check(decay: Decay) -> Check:
    name = "power law beats one factor"
    figures = f"chi-square {decay.chi_square:.1f} for the power law, and {decay.factor_chi_square:.1f} for the factor"
    if decay.factor_chi_square - decay.chi_square > _CLEAR_LEAD:
        return passed(name, f"The power law fits the decay better than one smooth factor does ({figures}).")
    return failed(
        name,
        f"The power law does not fit the decay clearly better than one smooth factor does ({figures}). A smooth "
        "factor also reads as an H below 1/2 here, so this H is no evidence of roughness.",
        "A longer history may tell them apart.",
    )


def _goodness_check(decay: Decay) -> Check:
    p_value = _p_value(decay, decay.chi_square)
    if p_value >= _MISFIT_LEVEL:
        return passed("goodness of fit", f"The power law is not rejected ({p_text(p_value)}).")
    return failed("goodness of fit", f"No power law describes the decay of leverage ({p_text(p_value)}).")


def _bound_check(decay: Decay) -> Check:
    if not decay.is_on_bound:
        return passed("bounds of H", "The best H lies inside the range that was tried.")
    return failed("bounds of H", f"The best H, {decay.hurst:g}, is at the end of the range that was tried.")
