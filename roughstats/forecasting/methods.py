"""The built-in forecasting methods, and the reading of the `methods` argument of `forecast` and `backtest`.

That argument can name built-in methods, and can hold the user's own: functions of the past, or finished forecasts.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import doubt
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.forecasting import garch, kalman, linear, regressions
from roughstats.forecasting.observations import Observations
from roughstats.forecasting.task import BuiltinMethod

# A function of the past variance and the horizon, or finished forecasts.
UserMethod: TypeAlias = Callable[[pd.Series, int], Any] | pd.Series | pd.DataFrame
MethodChoice: TypeAlias = (
    str | UserMethod | Sequence[str | UserMethod] | Mapping[str, str | UserMethod] | None
)

# A backtest scores every method against this one.
BENCHMARK = "har"
METHODS = {
    "kalman": BuiltinMethod(kalman.kalman, takes_exogenous=True),
    "whittle": BuiltinMethod(linear.whittle),
    "rfsv": BuiltinMethod(linear.rfsv),
    BENCHMARK: BuiltinMethod(regressions.har),
    "lhar": BuiltinMethod(regressions.leverage_har, needs="returns", rests_on_returns=True),
    "harx": BuiltinMethod(
        regressions.fullest_har, needs="exogenous", takes_exogenous=True, rests_on_returns=True
    ),
    "harq": BuiltinMethod(regressions.quarticity_har, needs="quarticity", on_logs=False),
    "garch": BuiltinMethod(garch.gjr_garch, needs="returns", rests_on_returns=True),
    "level_har": BuiltinMethod(regressions.level_har, on_logs=False),
}
# These methods run only if they are named.
_ON_REQUEST = ("level_har",)


def chosen_methods(choice: MethodChoice, data: Observations) -> dict[str, BuiltinMethod | UserMethod]:
    """Return the methods that the user chose, by label, or raise InputError if the choice is not valid.

    `choice` is one method, a list of them, or a dict of them by label. None stands for every built-in method whose
    inputs are in `data`, except those that run only on request. Labels must be distinct, and a built-in method's name
    may label only that method.
    """
    if choice is None:
        usual = {name: method for name, method in METHODS.items() if name not in _ON_REQUEST}
        return {name: method for name, method in usual.items() if _has_inputs(data, method)}

    if isinstance(choice, Mapping):
        labelled = [(str(label), given) for label, given in choice.items()]
    else:
        listed = choice if isinstance(choice, list | tuple) else [choice]
        labelled = [(_default_label(given), given) for given in listed]
    chosen = {label: _checked_method(given, data) for label, given in labelled}

    has_repeated_label = len(chosen) < len(labelled)
    if not chosen or has_repeated_label:
        raise InputError(
            "methods must name at least one method, and must not repeat any. To give your own methods different "
            "labels, pass a dict."
        )
    for label, method in chosen.items():
        if label in METHODS and method is not METHODS[label]:
            raise InputError(
                f"The label {label!r} is the name of a built-in method. Pass a dict with a different label."
            )
    return chosen


def _has_inputs(data: Observations, method: BuiltinMethod) -> bool:
    """Return whether the data have the returns, quarticity or outside series that the method needs, if any."""
    return method.needs is None or getattr(data, method.needs) is not None


def _default_label(given: object) -> str:
    """Return the label of a method that came without one: its name if it has one, and otherwise "own"."""
    if isinstance(given, str):
        return given
    name = given.name if isinstance(given, pd.Series) else getattr(given, "__name__", None)
    if isinstance(name, str) and name != "<lambda>":
        return name
    return "own"


def _checked_method(given: Any, data: Observations) -> BuiltinMethod | UserMethod:
    """Return the built-in method with the name `given`, or a user's function or finished forecasts as they are.

    Raise InputError for anything else, or if `data` lack an input that the built-in method needs.
    """
    if isinstance(given, pd.Series | pd.DataFrame) or callable(given):
        return given
    if not isinstance(given, str):
        raise InputError(
            "A method must be a name, a function, or precomputed forecasts in a Series or DataFrame; got "
            f"{type(given).__name__}."
        )
    method = METHODS[checks.one_of("method", given, METHODS)]
    if not _has_inputs(data, method):
        needed = "outside series" if method.needs == "exogenous" else method.needs
        raise InputError(
            f"The method {given} needs {needed}.",
            Remedy("Pass ", {str(method.needs): ...}, "."),
            f"If you have no {needed}, choose another method.",
        )
    return method


def unused_exogenous_notes(chosen: Mapping[str, BuiltinMethod | UserMethod], data: Observations) -> list[str]:
    """Return a note if there are outside series but none of the chosen methods takes them, and otherwise no note."""
    if data.exogenous is None or any(method.takes_exogenous for method in builtin_among(chosen).values()):
        return []
    return [
        doubt("None of the chosen methods uses the outside series. Only kalman and harx use outside series.")
    ]


def builtin_among(chosen: Mapping[str, BuiltinMethod | UserMethod]) -> dict[str, BuiltinMethod]:
    """Return the built-in methods among those chosen, by label."""
    return {label: method for label, method in chosen.items() if isinstance(method, BuiltinMethod)}
