"""The checks that a fit to options must pass before its parameters can be quoted.

They need only what a fit stores, so they can also be run on a fit that an earlier release saved without checks.

`passed(name, fact)` and `failed(name, fact, advice)` each build a `Check`. A model is admissible if a variance that is
never negative can have its forward variance curve.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import counted, in_words
from roughstats.calibration.objectives import volatility_rmse
from roughstats.calibration.uncertainty import FEWEST_EXPIRIES
from roughstats.models.base import ADMISSIBLE, Model, admissibility_check
from roughstats.models.parameters import declared

# The names of the checks.
CONVERGENCE = "convergence"
GOODNESS = "goodness of fit"
_VIX_GOODNESS = "goodness of fit to VIX"
_BOUNDS = "bounds of parameters"
_EXPIRIES = "enough expiries"

# The largest root mean square errors that pass, as a share of the market's mean value. Fits to index options miss by
# 1 to 5%, and measured skews scatter by 10%.
_MOST_VOLATILITY_ERROR = 0.1
_MOST_SKEW_ERROR = 0.25
_AT_ZERO = 1e-3  # a parameter below this size is on its bound of zero, and not on its upper one


def fit_checks(
    model: Model,
    quotes: pd.DataFrame,
    converged: bool,
    on_bound: Sequence[str],
    vix_quotes: pd.DataFrame | None = None,
) -> list[Check]:
    """Return the checks of a fitted model: convergence, goodness of fit, admissibility, bounds and enough expiries.

    `quotes` and `vix_quotes` hold the model's values beside the market's. `converged` says whether the search ended at
    a minimum, and `on_bound` names the parameters that it left on a bound.
    """
    checks = [_convergence_check(converged), _goodness_check(GOODNESS, quotes)]
    if vix_quotes is not None:
        checks.append(_goodness_check(_VIX_GOODNESS, vix_quotes))
    checks += [
        admissibility_check(model, horizon=float(quotes["maturity"].max())),
        bounds_check(model, on_bound),
        _expiries_check(quotes["maturity"].nunique()),
    ]
    return checks


def checks_of_model(checks: Iterable[Check]) -> list[Check]:
    """Return the checks that affect the model's prices and paths. The others affect only its standard errors."""
    return [check for check in checks if check.name in (CONVERGENCE, GOODNESS, _VIX_GOODNESS, ADMISSIBLE)]


def _convergence_check(converged: bool) -> Check:
    """Check that the search ended at a minimum."""
    if converged:
        return passed(CONVERGENCE, "The optimizer converged to a minimum.")
    return failed(
        CONVERGENCE,
        "The calibration did not converge, so other parameter values may fit better.",
        "Fix one of the parameters, or calibrate again starting from this fit.",
    )


def _goodness_check(name: str, quotes: pd.DataFrame) -> Check:
    """Check that the root mean square error is a small share of the market's mean volatility, or of its mean skew.

    `name` is the name of the check. The columns of `quotes` show whether volatilities or skews were fitted.
    """
    if "model_vol" in quotes:
        quantity = "implied volatility"
        relative_error = volatility_rmse(quotes) / quotes["mid_vol"].mean()
        limit = _MOST_VOLATILITY_ERROR
    else:
        quantity = "skew"
        rmse = np.sqrt(np.mean((quotes["model_skew"] - quotes["skew"]) ** 2))
        relative_error = rmse / quotes["skew"].abs().mean()
        limit = _MOST_SKEW_ERROR
    fact = f"The calibration's root mean square error is {relative_error:.1%} of the mean {quantity}"
    if relative_error <= limit:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, so the model does not describe these quotes.",
        "Check that the quotes were read correctly, free any fixed parameter, or try another model family.",
    )


def bounds_check(model: Model, on_bound: Sequence[str]) -> Check:
    """Check that no parameter is stuck on a bound, where standard errors are not valid.

    `on_bound` names those that are on one. A parameter at zero that merely gives a simpler model does not count.
    """
    binding = [name for name in on_bound if not _is_switched_off(model, name)]
    if not binding:
        return passed(_BOUNDS, "No estimate is limited by a parameter bound.")
    return failed(
        _BOUNDS,
        (
            f"The fit is on a bound for {in_words(binding)}, so the confidence intervals and standard errors are "
            "not valid."
        ),
        "If you set the bound, widen it. Otherwise fix that parameter, or try another model family.",
    )


def _is_switched_off(model: Model, name: str) -> bool:
    """Return whether a parameter that is on a bound is merely at zero, which gives a simpler model.

    That is allowed for a mean reversion (declared as `historical`) and for a variance such as a floor. It is always
    so for "forward_variance", which counts as on a bound only when a piece of the curve is near zero.
    """
    if name == "forward_variance":
        return True
    parameter = declared(type(model), model._parameters()).get(name)
    may_be_zero = parameter is not None and (parameter.historical or parameter.is_variance)
    # `_numbers` has the model's scalar parameters. The default of 1 makes any other count as not zero.
    return may_be_zero and abs(model._numbers().get(name, 1.0)) < _AT_ZERO


def _expiries_check(expiries: int) -> Check:
    """Check that there are enough expiries for the standard errors, which come from leaving out whole expiries."""
    fact = f"The fit has {counted(expiries, 'expiry', 'expiries')}"
    if expiries >= FEWEST_EXPIRIES:
        return passed(_EXPIRIES, f"{fact}.")
    return failed(
        _EXPIRIES,
        (
            f"{fact}. With so few expiries, the standard errors are estimated from groups of strikes within each "
            "smile, and may be too small."
        ),
        f"Supply at least {FEWEST_EXPIRIES} expiries.",
    )
