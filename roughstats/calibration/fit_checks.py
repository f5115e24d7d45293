"""What must hold for a fit to options to be quoted.

These checks need only what a fit stores, so a fit that an earlier release saved gets them too.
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

_CONVERGENCE = "convergence"
_GOODNESS = "goodness of fit"
_VIX_GOODNESS = "goodness of fit to VIX"
_BOUNDS = "bounds of parameters"
_EXPIRIES = "enough expiries"

# Errors as a share of the market's mean. Fits to index options miss by 1 to 5%, and measured skews scatter by 10%.
_MOST_VOLATILITY_ERROR = 0.1
_MOST_SKEW_ERROR = 0.25
_AT_ZERO = 1e-3


def fit_checks(
    model: Model,
    quotes: pd.DataFrame,
    converged: bool,
    on_bound: Sequence[str],
    vix_quotes: pd.DataFrame | None = None,
) -> list[Check]:
    """Return the checks of a model that was fitted to these `quotes`, which hold its values beside the market's."""
    checks = [_convergence_check(converged), _goodness_check(_GOODNESS, quotes)]
    if vix_quotes is not None:
        checks.append(_goodness_check(_VIX_GOODNESS, vix_quotes))
    checks += [
        admissibility_check(model, float(quotes["maturity"].max())),
        _bounds_check(model, on_bound),
        _expiries_check(quotes["maturity"].nunique()),
    ]
    return checks


def of_model(checks: Iterable[Check]) -> list[Check]:
    """Return the checks that bear on the model's prices and paths. The rest bear only on its parameters' errors."""
    return [check for check in checks if check.name in (_CONVERGENCE, _GOODNESS, _VIX_GOODNESS, ADMISSIBLE)]


def _convergence_check(converged: bool) -> Check:
    if converged:
        return passed(_CONVERGENCE, "The search ended at a minimum.")
    return failed(
        _CONVERGENCE,
        "The calibration's search did not converge, so other parameters may fit better.",
        "Fix a parameter, or start again from this fit.",
    )


def _goodness_check(name: str, quotes: pd.DataFrame) -> Check:
    if "model_vol" in quotes:
        share = volatility_rmse(quotes) / quotes["mid_vol"].mean()
        what, most = "implied volatility", _MOST_VOLATILITY_ERROR
    else:
        share = np.sqrt(np.mean((quotes["model_skew"] - quotes["skew"]) ** 2)) / quotes["skew"].abs().mean()
        what, most = "skew", _MOST_SKEW_ERROR
    fact = f"The calibration's error is {share:.1%} of the mean {what}"
    if share <= most:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, so the model does not describe these quotes.",
        "Check how they were read, free any fixed parameter, or try another family.",
    )


def _bounds_check(model: Model, on_bound: Sequence[str]) -> Check:
    binding = [name for name in on_bound if not _is_switched_off(model, name)]
    if not binding:
        return passed(_BOUNDS, "No bound sets a parameter that the quotes should set.")
    return failed(
        _BOUNDS,
        f"The fit is on a bound in {in_words(binding)}, so the standard errors do not hold.",
        "Widen the bound if it is yours. Otherwise fix that parameter, or try another family.",
    )


def _is_switched_off(model: Model, name: str) -> bool:
    """Return whether this is a mean reversion, a floor or a piece of the curve at zero, which is a simpler model."""
    if name == "forward_variance":
        return True
    parameter = declared(type(model), model._parameters()).get(name)
    is_optional = parameter is not None and (parameter.historical or parameter.is_variance)
    return is_optional and abs(model._numbers().get(name, 1.0)) < _AT_ZERO


def _expiries_check(expiries: int) -> Check:
    fact = f"The fit has {counted(expiries, 'expiry', 'expiries')}"
    if expiries >= FEWEST_EXPIRIES:
        return passed(_EXPIRIES, f"{fact}.")
    return failed(
        _EXPIRIES,
        f"{fact}. With so few expiries, the standard errors come from parts of each smile, and may be too small.",
        f"Supply {FEWEST_EXPIRIES} or more.",
    )
