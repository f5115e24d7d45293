"""Each estimator as a record: its name, its label, and what it can do. A user's function gets one too."""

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
    """`fit` takes a `Sample` and its own options.

    A `spectral` one models the noise. So it alone takes closes and intraday prices, removes calendar patterns unasked,
    and gives a verdict. The `usual` ones are those that the commands run unless they are asked for others.
    """

    name: str
    label: str
    fit: Callable[..., HurstEstimate]
    spectral: bool = False
    usual: bool = True

    def takes(self, option: str) -> bool:
        return option in inspect.signature(self.fit).parameters


Method: TypeAlias = str | OwnFunction | Estimator
WHITTLE = Estimator("whittle", "Whittle", whittle, spectral=True)
ESTIMATORS = {
    each.name: each
    for each in (
        WHITTLE,
        Estimator("qvariation", "q-variation", qvariation),
        Estimator("autocorrelation", "autocorrelation", autocorrelation),
        Estimator("nlls", "least squares", nlls),
        Estimator("change_of_frequency", "frequency change", change_of_frequency),
        Estimator("pvariation", "p-variation", pvariation),
        Estimator("gmm", "GMM", gmm, usual=False),
    )
}
USUAL_METHODS = tuple(name for name, each in ESTIMATORS.items() if each.usual)


def estimator_for(method: Method) -> Estimator:
    if isinstance(method, Estimator):
        return method
    if callable(method):
        name = getattr(getattr(method, "func", method), "__name__", type(method).__name__).strip("<>")
        return Estimator(name, name, partial(own_estimate, method, name), usual=False)
    return ESTIMATORS[checks.one_of("method", method, ESTIMATORS)]


def takers_of(option: str) -> list[str]:
    return [name for name, each in ESTIMATORS.items() if each.takes(option)]


def options_for(estimator: Estimator, options: dict[str, Any], *, same_period: bool = True) -> dict[str, Any]:
    """Of options for several estimators, those that are not another's. A noise's size holds only at its own period."""
    kept = {name: value for name, value in options.items() if estimator.takes(name) or not takers_of(name)}
    if not same_period and not isinstance(kept.get("noise", ""), str):
        del kept["noise"]
    return kept


def side_by_side(methods: Sequence[Method], options: dict[str, Any]) -> dict[str, Estimator]:
    """By a name that no other has. An option that none of them takes is refused."""
    if not methods:
        raise InputError(f"The list of methods is empty. Choose from {checks.listing(ESTIMATORS)}.")
    estimators = [estimator_for(method) for method in dict.fromkeys(methods)]
    for option in options:
        if takers_of(option) and not any(each.takes(option) for each in estimators):
            raise not_taken(option, estimators[0])
    names = [each.name for each in estimators]
    return {
        each.name if names.count(each.name) == 1 else f"{each.name} {place + 1}": each
        for place, each in enumerate(estimators)
    }


def not_taken(option: str, estimator: Estimator) -> InputError:
    takers = takers_of(option)
    other = f", or use {checks.listing(takers)}" if takers else ""
    return InputError(f"Method {estimator.name!r} has no {option}. Leave it out{other}.")
