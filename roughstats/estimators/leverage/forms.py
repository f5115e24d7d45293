"""The two shapes of the leverage function's decay side by side, and the checks that must pass for its H to be quoted.

The leverage function is the response of log variance to a return, by lag. A rough model with the Hurst exponent H makes
it fall as the power law lag^(H - 1/2), and one smooth factor makes it fall exponentially. A `Decay` holds both fits:
the power law's `hurst` and `chi_square`, and the factor's `factor_rate` per period and `factor_chi_square`. Each
chi-square is a distance from the leverage's means over so many `runs` of neighbouring lags.

`failed` takes a check's name, what was found, and then any advice.
"""

import math

import pandas as pd
from scipy.special import chdtrc

from roughstats._results.checks import Check, failed, passed
from roughstats._results.text_tables import p_text
from roughstats.estimators.leverage.decay import Decay
from roughstats.estimators.periods import two_digits

_SHAPES = pd.Index(["power law", "one factor"], name="shape")
_PARAMETERS = 2  # of each shape: its amplitude, and H or the rate
_MISFIT_LEVEL = 0.01  # the power law is rejected if its p-value is below this
# The power law's chi-square must be this much lower than the factor's. It is 1.645^2, a one-sided test at 5%. In
# simulations of one smooth factor, the power law leads by that much less often than 5% of the time.
_CLEAR_LEAD = 2.71


def forms_table(decay: Decay | None) -> pd.DataFrame:
    """Return a row for each shape of the decay: its chi-square, the p-value of that, and what was fitted, in words.

    `decay` is None if there was no clear leverage to fit. The numbers are then NaN.
    """
    if decay is None:
        return pd.DataFrame({"chi_square": math.nan, "p_value": math.nan, "fitted": ""}, _SHAPES)
    chi_squares = [decay.chi_square, decay.factor_chi_square]
    half_life = two_digits(math.log(2) / decay.factor_rate)
    columns = {
        "chi_square": chi_squares,
        "p_value": [_p_value(decay, chi_square) for chi_square in chi_squares],
        "fitted": [f"exponent {decay.hurst - 0.5:z.2f}", f"half-life {half_life} periods"],
    }
    return pd.DataFrame(columns, _SHAPES)


def decay_checks(decay: Decay) -> list[Check]:
    """Return the checks that the power law beats one smooth factor, fits the data, and has its H inside the grid."""
    return [_one_factor_check(decay), _goodness_check(decay), _bound_check(decay)]


def _p_value(decay: Decay, chi_square: float) -> float:
    """Return the p-value of a shape's `chi_square`, whose degrees of freedom are the runs of lags less two."""
    return float(chdtrc(decay.runs - _PARAMETERS, max(chi_square, 0.0)))


def _one_factor_check(decay: Decay) -> Check:
    """Return the check that the power law fits the decay clearly better than one smooth factor's exponential does."""
    name = "power law beats one factor"
    figures = f"chi-square {decay.chi_square:.1f} for the power law, and {decay.factor_chi_square:.1f} for the factor"
    if decay.factor_chi_square - decay.chi_square > _CLEAR_LEAD:
        return passed(name, f"The power law fits the decay better than one smooth factor does ({figures}).")
    return failed(
        name,
        f"The power law does not fit the decay clearly better than one smooth factor does ({figures}). A smooth "
        "factor would also give an estimate of H below 1/2, so this H is no evidence of roughness.",
        "A longer history may distinguish the two shapes.",
    )


def _goodness_check(decay: Decay) -> Check:
    """Return the check that the chi-squared test does not reject the power law."""
    p_value = _p_value(decay, decay.chi_square)
    if p_value >= _MISFIT_LEVEL:
        return passed("goodness of fit", f"The power law is not rejected ({p_text(p_value)}).")
    return failed(
        "goodness of fit",
        f"The power law is rejected as a description of the decay of leverage ({p_text(p_value)}).",
    )


def _bound_check(decay: Decay) -> Check:
    """Return the check that the best H is not at an end of the grid that was searched."""
    if not decay.is_on_bound:
        return passed("bounds of H", "The best H lies inside the range that was searched.")
    return failed(
        "bounds of H", f"The best H, {decay.hurst:g}, is at the end of the range that was searched."
    )
