"""The catalogue of estimators of the Hurst exponent, and which options each one takes.

A user names a "method": an estimator's name, or a function of their own. Either becomes an `Estimator` record.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.estimators.classical.autocorrelation import autocorrelation
from roughstats.estimators.classical.change_of_frequency import change_of_frequency
from roughstats.estimators.classical.gmm import gmm
from roughstats.estimators.classical.nlls import nlls
from roughstats.estimators.classical.pvariation import pvariation
from roughstats.estimators.classical.qvariation import qvariation
from roughstats.estimators.own_function import OwnFunction, own_estimate
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.whittle import whittle


@dataclass(frozen=True)
class Estimator:
    """One estimator of the Hurst exponent.

    `name` is what a user passes as the method, and `label` is how a report shows it. `fit` takes the cleaned series (a
    `PreparedSeries`) and its own options as keywords, and returns the estimate.

    A `spectral` estimator, which is Whittle's, models the measurement noise. So it alone takes closes and intraday
    prices, removes calendar patterns by default, and gives a verdict on roughness. The `usual` ones are those that
    the commands run by default.
    """

    name: str
    label: str
    fit: Callable[..., HurstEstimate]
    spectral: bool = False
    usual: bool = True

    def takes(self, option: str) -> bool:
        """Return whether the estimator has an option of this name."""
        return option in inspect.signature(self.fit).parameters


Method: TypeAlias = str | OwnFunction | Estimator
WHITTLE = Estimator("whittle", "Whittle", whittle, spectral=True)
_BUILT_IN = (
    WHITTLE,
    Estimator("qvariation", "q-variation", qvariation),
    Estimator("autocorrelation", "autocorrelation", autocorrelation),
    Estimator("nlls", "least squares", nlls),
    Estimator("change_of_frequency", "frequency change", change_of_frequency),
    Estimator("pvariation", "p-variation", pvariation),
    Estimator("gmm", "GMM", gmm, usual=False),
)
ESTIMATORS = {estimator.name: estimator for estimator in _BUILT_IN}
USUAL_METHODS = tuple(name for name, estimator in ESTIMATORS.items() if estimator.usual)


def estimator_for(method: Method) -> Estimator:
    """Return the record for a method, which is a built-in estimator's name, a user's function, or a record already."""
    if isinstance(method, Estimator):
        return method
    if callable(method):
        function = getattr(method, "func", method)  # a functools.partial has the name of what it wraps
        name = getattr(function, "__name__", type(method).__name__).strip("<>")  # "<lambda>" becomes "lambda"
        return Estimator(name, name, partial(own_estimate, method, name), usual=False)
    return ESTIMATORS[checks.one_of("method", method, ESTIMATORS)]  # refuses an unknown name


def estimators_taking(option: str) -> list[str]:
    """Return the names of the built-in estimators that have this option."""
    return [name for name, estimator in ESTIMATORS.items() if estimator.takes(option)]


def options_for(estimator: Estimator, options: dict[str, Any], *, same_period: bool = True) -> dict[str, Any]:
    """Return one estimator's share of the options that were given for several.

    It gets its own options, and the general ones, such as `kind`, that are no estimator's own. The option `noise` is
    either a model's name, such as "white", or a number: the known size of the measurement noise. That size holds only
    for the period (such as a day) at which it was given. So for a series with another period, pass `same_period=False`,
    which drops a number and keeps a name.
    """
    kept = {
        name: value for name, value in options.items() if estimator.takes(name) or not estimators_taking(name)
    }
    if not same_period and not isinstance(kept.get("noise", ""), str):
        del kept["noise"]
    return kept


def side_by_side(methods: Sequence[Method], options: dict[str, Any]) -> dict[str, Estimator]:
    """Return the estimators for a list of methods, each under a unique name for its columns in a table.

    A repeated method counts once. Different functions with one name get their place in the list added to it. An option
    that belongs only to estimators outside the list is refused.
    """
    if not methods:
        raise InputError(f"The list of methods is empty. Choose from {checks.listing(ESTIMATORS)}.")
    estimators = [estimator_for(method) for method in dict.fromkeys(methods)]
    for option in options:
        if estimators_taking(option) and not any(estimator.takes(option) for estimator in estimators):
            raise not_taken(option, estimators[0])

    names = [estimator.name for estimator in estimators]
    by_name = {}
    for number, estimator in enumerate(estimators, start=1):
        if names.count(estimator.name) == 1:
            by_name[estimator.name] = estimator
        else:
            by_name[f"{estimator.name} {number}"] = estimator
    return by_name


def not_taken(option: str, estimator: Estimator) -> InputError:
    """Return the error for an option that this estimator lacks, which names the estimators that have it."""
    takers = estimators_taking(option)
    other = f", or use {checks.listing(takers)}" if takers else ""
    return InputError(f"Method {estimator.name!r} has no option {option}. Leave it out{other}.")
