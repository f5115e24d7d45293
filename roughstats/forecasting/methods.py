"""Our predictors, and the user's choice among them and their own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from roughstats._arguments import checks
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.forecasting import garch, kalman, linear, regressions
from roughstats.forecasting.observations import Observations
from roughstats.forecasting.task import Method

Own: TypeAlias = Callable[[pd.Series, int], Any] | pd.Series | pd.DataFrame
Choice: TypeAlias = str | Own | Sequence[str | Own] | Mapping[str, str | Own] | None

BENCHMARK = "har"
METHODS = {
    "kalman": Method(kalman.kalman),
    "whittle": Method(linear.whittle),
    "rfsv": Method(linear.rfsv),
    BENCHMARK: Method(regressions.har),
    "lhar": Method(regressions.leverage_har, "returns"),
    "harq": Method(regressions.quarticity_har, "quarticity", on_logs=False),
    "garch": Method(garch.gjr_garch, "returns"),
    "level_har": Method(regressions.level_har, on_logs=False),
}
_ON_REQUEST = ("level_har",)


def chosen_methods(choice: Choice, data: Observations) -> dict[str, Method | Own]:
    """By label. By default, all of ours that the data allow."""
    if choice is None:
        return {name: each for name, each in METHODS.items() if name not in _ON_REQUEST and _has(data, each)}
    if isinstance(choice, Mapping):
        labelled = [(str(label), each) for label, each in choice.items()]
    else:
        labelled = [
            (_label(each), each) for each in (choice if isinstance(choice, list | tuple) else [choice])
        ]
    chosen = {label: _checked(each, data) for label, each in labelled}
    if not chosen or len(chosen) < len(labelled):
        raise InputError(
            "methods must name at least one method, and each once. To label your own, pass a dict."
        )
    for label, each in chosen.items():
        if label in METHODS and each is not METHODS[label]:
            raise InputError(f"The label {label!r} is that of one of our methods. Pass a dict with another.")
    return chosen


def _has(data: Observations, method: Method) -> bool:
    return method.needs is None or getattr(data, method.needs) is not None


def _label(given: object) -> str:
    if isinstance(given, str):
        return given
    name = given.name if isinstance(given, pd.Series) else getattr(given, "__name__", None)
    return name if isinstance(name, str) and name != "<lambda>" else "own"


def _checked(given: Any, data: Observations) -> Method | Own:
    if isinstance(given, pd.Series | pd.DataFrame) or callable(given):
        return given
    if not isinstance(given, str):
        raise InputError(
            "A method is a name, a function, or finished forecasts in a Series or DataFrame; got "
            f"{type(given).__name__}."
        )
    method = METHODS[checks.one_of("method", given, METHODS)]
    if not _has(data, method):
        raise InputError(
            f"The method {given} needs {method.needs}.",
            Remedy("Pass ", {str(method.needs): ...}, "."),
            f"Data without {method.needs} need another method.",
        )
    return method
