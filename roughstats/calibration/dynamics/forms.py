"""Candidate forms for how the response to a return falls with the maturity T, fitted to the logs of its size.

In a forward variance model with the kernel k, a shock moves the variance swap of maturity T in proportion to the mean
of k over [0, T]. For a rough kernel t^(H - 1/2), that is a power of T with the same exponent.

By the close, though, a shock is some hours old, and a rough kernel has already spent its steepest part. The response is
therefore the mean of k over [age, age + T], for ages spread evenly over the day. Leaving that out would raise an H of
0.1 by about 0.025. An exponential kernel keeps its shape as it ages.

Each form has a free size, so only the shape of its logs is fitted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import exprel, stdtr

from roughstats._arguments.types import FloatArray
from roughstats.calibration.dynamics.responses import Responses
from roughstats.estimators.periods import two_digits

POWER_LAW = "power law"
ONE_FACTOR = "one factor"
SIGNIFICANCE = 0.05
# A form with more parameters is preferred only if it lowers the error in logs by this much, which is 1% of a response.
_MATERIAL_GAIN = 0.01
_HURST_STEP = 1e-5  # for a finite difference
_LOG_RATES = (
    np.log(1e-3),
    np.log(1e3),
)  # per year. No maturity could tell a slower or a faster factor from these

# Gauss-Legendre quadrature over a shock's age, as a share of the day. The nodes are raised to the fourth power, which
# crowds them near the age 0, where a rough kernel is singular.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_AGES = ((_NODES + 1) / 2) ** 4
_AGE_WEIGHTS = 2 * _WEIGHTS * ((_NODES + 1) / 2) ** 3


class ResponseForm(NamedTuple):
    """A parametric kernel.

    `shape` takes the parameters, the maturities and the length of a day in years, and returns the responses up to a
    factor. `starts` lists the parameters from which a fit searches, and `bounds` has the range of each parameter.
    `describe` puts fitted parameters into words.
    """

    shape: Callable[[FloatArray, FloatArray, float], FloatArray]
    starts: list[list[float]]
    bounds: list[tuple[float, float]]
    describe: Callable[[FloatArray], str]


class FittedForm(NamedTuple):
    """A form's fitted `parameters`, and its `residuals`: the log of each measured response less that of the form's."""

    parameters: FloatArray
    residuals: FloatArray

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


def _power_kernel_means(hurst: float, shift: float, maturities: FloatArray, period: float) -> FloatArray:
    """Return the mean of (t + shift)^(hurst - 1/2) over each maturity, for shocks during the last `period`."""
    starts = shift + period * _AGES
    order = hurst + 0.5
    # This is ((start + T)^order - start^order) / order, in a form that has a limit as the order tends to 0.
    logs = np.log1p(maturities[:, np.newaxis] / starts)
    integrals = starts**order * logs * exprel(order * logs)
    return integrals @ _AGE_WEIGHTS / maturities


def _power_law(parameters: FloatArray, maturities: FloatArray, period: float) -> FloatArray:
    return _power_kernel_means(parameters[0], 0.0, maturities, period)


def _shifted_power_law(parameters: FloatArray, maturities: FloatArray, period: float) -> FloatArray:
    hurst, log_shift = parameters
    return _power_kernel_means(hurst, np.exp(log_shift), maturities, period)


def _one_factor(parameters: FloatArray, maturities: FloatArray, period: float) -> FloatArray:
    return exprel(-np.exp(parameters[0]) * maturities)


def _two_factors(parameters: FloatArray, maturities: FloatArray, period: float) -> FloatArray:
    first_rate, second_rate, second_weight = np.exp(parameters)
    return exprel(-first_rate * maturities) + second_weight * exprel(-second_rate * maturities)


def _describe_power_law(parameters: FloatArray) -> str:
    return f"exponent {parameters[0] - 0.5:z.2f}"


def _describe_shifted_power_law(parameters: FloatArray) -> str:
    return f"exponent {parameters[0] - 0.5:z.2f}, shift {365 * np.exp(parameters[1]):,.0f} days"


def _describe_factors(parameters: FloatArray) -> str:
    """Return a phrase with the half-lives of the one or two factors, whose log rates are the first parameters."""
    half_lives = sorted(365 * np.log(2) / np.exp(parameters[:2]))
    return f"half-life {' and '.join(map(two_digits, half_lives))} days"


FORMS = {
    POWER_LAW: ResponseForm(_power_law, [[0.1]], [(-1.0, 1.5)], _describe_power_law),
    "shifted power law": ResponseForm(
        _shifted_power_law, [[0.1, -7], [-0.2, -3]], [(-2.0, 1.5), (-14, 1)], _describe_shifted_power_law
    ),
    ONE_FACTOR: ResponseForm(_one_factor, [[0.7]], [_LOG_RATES], _describe_factors),
    "two factors": ResponseForm(
        _two_factors, [[2.3, -0.7, -0.5], [4, 1, -1]], [_LOG_RATES, _LOG_RATES, (-10, 10)], _describe_factors
    ),
}


def fitted_forms(responses: Responses) -> dict[str, FittedForm]:
    """Return the fit of each form that has fewer parameters, with its size, than there are maturities."""
    fits = {}
    for name, form in FORMS.items():
        if len(form.bounds) + 1 < len(responses.maturities):
            fits[name] = _fitted(form, responses)
    return fits


def _fitted(form: ResponseForm, responses: Responses) -> FittedForm:
    """Return the least-squares fit of a form to the logs of the responses' sizes, over all its starts."""
    observed = np.log(np.abs(responses.values))

    def residuals(parameters: FloatArray) -> FloatArray:
        gaps = observed - np.log(form.shape(parameters, responses.maturities, responses.period))
        return gaps - gaps.mean()

    bounds = tuple(np.transpose(form.bounds))
    solutions = [least_squares(residuals, start, bounds=bounds, max_nfev=60) for start in form.starts]
    best = min(solutions, key=lambda solution: solution.cost)
    return FittedForm(best.x, best.fun)


def hurst_std_error(responses: Responses, power_law: FittedForm) -> float:
    """Return the standard error of the power law's H.

    One part is the sampling error of the responses. The other is the usual error of a slope from the scatter about the
    line, which says how much H depends on the choice of maturities if the power law is not exact.
    """
    higher = _power_law(power_law.parameters + _HURST_STEP, responses.maturities, responses.period)
    lower = _power_law(power_law.parameters - _HURST_STEP, responses.maturities, responses.period)
    derivatives = np.log(higher / lower) / (2 * _HURST_STEP)
    derivatives -= derivatives.mean()
    weights = derivatives / (derivatives @ derivatives)

    scatter_variance = (power_law.residuals @ power_law.residuals) / (len(weights) - 2)
    return float(np.sqrt(responses.std_error_of_logs(weights) ** 2 + scatter_variance * (weights @ weights)))


def equal_fit_p_value(responses: Responses, first: FittedForm, second: FittedForm) -> float:
    """Return the two-sided p-value of two forms being equally far from the true responses (Rivers and Vuong's test).

    A sum of squares at its minimum moves with the data by twice the residuals, so that gives the error of the
    difference. The test is conservative where one form contains the other.
    """
    difference = first.residuals @ first.residuals - second.residuals @ second.residuals
    std_error = responses.std_error_of_logs(2 * (first.residuals - second.residuals))
    if std_error == 0:
        return float(difference == 0)
    return float(2 * stdtr(responses.degrees_of_freedom, -abs(difference) / std_error))


def preferred_form(responses: Responses, fits: dict[str, FittedForm]) -> str:
    """Return the name of the form that fits best, where more parameters count only if they clearly help."""
    preferred = min((POWER_LAW, ONE_FACTOR), key=lambda name: fits[name].rmse)
    for name, fit in fits.items():
        is_materially_better = fit.rmse < fits[preferred].rmse - _MATERIAL_GAIN
        if is_materially_better and equal_fit_p_value(responses, fit, fits[preferred]) < SIGNIFICANCE:
            preferred = name
    return preferred


def forms_table(responses: Responses, fits: dict[str, FittedForm]) -> pd.DataFrame:
    """Return a row for each form, with its error in logs, its test against the power law, and what was fitted."""
    rows = []
    for name, form in FORMS.items():
        row = {"parameters": len(form.bounds) + 1, "rmse": np.nan, "p_value": np.nan, "fitted": ""}
        if name in fits:
            row |= {"rmse": fits[name].rmse, "fitted": form.describe(fits[name].parameters)}
            if name != POWER_LAW:
                row["p_value"] = equal_fit_p_value(responses, fits[name], fits[POWER_LAW])
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(FORMS), name="form"))
