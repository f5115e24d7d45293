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
        return passed(
            "clear response",
            "At every maturity, the response to a return differs significantly from zero and has the same sign.",
        )
    return failed(
        "clear response",
        (
            f"At {int((~is_clear).sum())} of the {len(is_clear)} maturities, the response to a return is not "
            "significantly different from zero, or has the opposite sign to the rest. Its decay with maturity "
            "cannot be measured."
        ),
        (
            "Supply more dates. If this market's implied volatility does not move with its price, this method "
            "cannot estimate H."
        ),
    )


def sample_checks(responses: Responses) -> list[Check]:
    """Return the checks that there are enough maturities, and that no single return dominates the regressions."""
    count = len(responses.maturities)
    span = responses.maturities[-1] / responses.maturities[0]
    fact = f"There are {count} maturities, and the longest is {span:.1f} times the shortest"
    maturities = passed("enough maturities", f"{fact}.")
    if count < _FEWEST_MATURITIES or span < _LEAST_SPAN:
        maturities = failed(
            "enough maturities",
            (
                f"{fact}. Measuring the decay needs at least {_FEWEST_MATURITIES} maturities that span a factor "
                f"of {_LEAST_SPAN:g} or more."
            ),
            "Supply a wider range of expiries.",
        )
    advice = "Look for a wrong forward, or supply more dates."
    return [
        maturities,
        dominant_move_check(responses.weights, what="the standard error of a response", advice=advice),
    ]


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
    figures = (
        f"root mean square errors in logs of {power_law.rmse:.3f} and {factor.rmse:.3f}, {p_text(p_value)}"
    )
    if power_law.rmse < factor.rmse and p_value < SIGNIFICANCE:
        return passed(
            name, f"The power law fits the responses better than one smooth factor does ({figures})."
        )
    return failed(
        name,
        (
            "The power law does not fit the responses significantly better than one smooth factor does "
            f"({figures}). A smooth factor also gives an H below 1/2 with this method, so this H is not evidence "
            "of roughness."
        ),
    )


def _goodness_check(power_law: FittedForm) -> Check:
    fact = f"The power law misses the responses by {power_law.rmse:.1%} on average (root mean square)"
    if power_law.rmse > _LARGEST_MISFIT:
        return failed(
            "goodness of fit", f"{fact}, so it does not describe them.", "Try a narrower range of maturities."
        )
    return passed("goodness of fit", f"{fact}.")


def _range_check(hurst: float, half_width: float) -> Check:
    if hurst + half_width < 0:
        return failed("H in range", "The response falls with maturity faster than it can in any rough model.")
    if hurst - half_width > 0.5:
        return failed(
            "H in range", "The response rises with maturity, whereas it falls in every rough model."
        )
    return passed("H in range", "The confidence interval of H overlaps the range from 0 to 1/2.")
