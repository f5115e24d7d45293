"""The checks that must pass for the H of a surface's moves to be quoted."""

import numpy as np
from scipy.special import stdtrit

from roughstats._results.checks import Check, failed, passed
from roughstats._results.text_tables import p_text
from roughstats.calibration.day_pairs import dominant_move_check
from roughstats.calibration.dynamics.forms import (
    ONE_FACTOR,
    POWER_LAW,
    SIGNIFICANCE,
    FittedForm,
    equal_fit_p_value,
)
from roughstats.calibration.dynamics.responses import Responses

# Fewer maturities, or a shorter span from the first to the last, cannot tell a power law from any other decay.
_FEWEST_MATURITIES = 4
_LEAST_SPAN = 4.0
_LARGEST_MISFIT = 0.1  # in logs: the power law is then typically a tenth off


def response_check(responses: Responses) -> Check:
    """Return the check that every maturity clearly responds to a return, and in the same direction."""
    half_widths = stdtrit(responses.degrees_of_freedom, 0.975) * responses.std_errors
    usual_sign = np.sign(responses.values.sum())
    is_clear = usual_sign * responses.values > half_widths
    if is_clear.all():
        return passed("clear response", "Every maturity's response is clear of zero, with the same sign.")
    return failed(
        "clear response",
        f"At {int((~is_clear).sum())} of the {len(is_clear)} maturities, the response to a return is not clear of zero "
        "or has the other sign, so its decay cannot be measured.",
        "Supply more dates. A market whose volatility does not move with its price has no such H.",
    )


def sample_checks(responses: Responses) -> list[Check]:
    """Return the checks that there are enough maturities, and that no single return dominates the regressions."""
    count = len(responses.maturities)
    span = responses.maturities[-1] / responses.maturities[0]
    fact = f"There are {count} maturities, and the last is {span:.1f} times the first"
    maturities = passed("enough maturities", f"{fact}.")
    if count < _FEWEST_MATURITIES or span < _LEAST_SPAN:
        maturities = failed(
            "enough maturities",
            f"{fact}. A decay needs {_FEWEST_MATURITIES} maturities, over a factor of {_LEAST_SPAN:g}.",
            "Supply a wider range of expiries.",
        )
    advice = "Look for a wrong forward, or supply more dates."
    return [maturities, dominant_move_check(responses.weights, what="a response's error", advice=advice)]


def power_law_checks(responses: Responses, fits: dict[str, FittedForm], hurst_error: float) -> list[Check]:
    """Return the checks that the power law beats one smooth factor, fits the responses, and has a possible H."""
    half_width = stdtrit(responses.degrees_of_freedom, 0.975) * hurst_error
    power_law = fits[POWER_LAW]
    return [
        _one_factor_check(responses, power_law, fits[ONE_FACTOR]),
        _goodness_check(power_law),
        _range_check(power_law.parameters[0], half_width),
    ]


def _one_factor_check(responses: Responses, power_law: FittedForm, factor: FittedForm) -> Check:
    """Return the check that the power law fits the responses clearly better than one smooth factor does."""
    name = "power law beats one factor"
    p_value = equal_fit_p_value(responses, power_law, factor)
    figures = f"an error in logs of {power_law.rmse:.3f} against {factor.rmse:.3f}, {p_text(p_value)}"
    if power_law.rmse < factor.rmse and p_value < SIGNIFICANCE:
        return passed(
            name, f"The power law fits the responses better than one smooth factor does ({figures})."
        )
    return failed(
        name,
        f"The power law does not fit the responses clearly better than one smooth factor does ({figures}). A smooth "
        "factor also reads as an H below 1/2 here, so this H is no evidence of roughness.",
    )


def _goodness_check(power_law: FittedForm) -> Check:
    fact = f"The power law is typically {power_law.rmse:.1%} from the responses"
    if power_law.rmse > _LARGEST_MISFIT:
        return failed(
            "goodness of fit", f"{fact}, so it does not describe them.", "Try a narrower range of maturities."
        )
    return passed("goodness of fit", f"{fact}.")


def _range_check(hurst: float, half_width: float) -> Check:
    if hurst + half_width < 0:
        return failed("H in range", "The response falls with maturity faster than any rough model's can.")
    if hurst - half_width > 0.5:
        return failed("H in range", "The response rises with maturity, which no rough model's does.")
    return passed("H in range", "The interval of H reaches into the range from 0 to 1/2.")
