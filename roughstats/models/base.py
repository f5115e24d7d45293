"""What every model is: a frozen value that can be saved, and that engines ask for what they need."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments.types import FilePath, FloatArray
from roughstats._results.checks import Check, failed, of_part, passed, warn_of
from roughstats._runtime.output import write_text
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import Parameter, own_fields
from roughstats.models.search_plan import SearchPlan

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.pricing.pricer import Pricer
    from roughstats.pricing.vix.pricer import VixPricer
    from roughstats.simulator.scheme import Builder

ADMISSIBLE = "admissible model"
_MOST_LISTED = 4  # entries of a list, in a repr


class NoSuchModel(InputError):
    """Each parameter is in its range, but together they admit no model."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """The base class of every model, for annotations and `isinstance`. To write your own, subclass `SteppedModel`.

    Examples
    --------
    >>> import roughstats as rs
    >>> isinstance(rs.Heston(v0=0.04, theta=0.04, kappa=1.5, nu=0.5, rho=-0.7), rs.Model)
    True
    """

    # Whether its fit to a history gives the shape of the day shocks for other families' fits.
    _fits_histories_best: ClassVar[bool] = False
    # Whether it is the smooth model beside which the exponent of a market's skew is given.
    _is_smooth_benchmark: ClassVar[bool] = False
    # The highest `_format_version` that a model of this class can have.
    _newest_format: ClassVar[int] = 1

    def __post_init__(self) -> None:
        family: type = type(self)
        for name, parameter, is_optional in _fields_to_check(family):
            value = getattr(self, name)
            if value is not None or not is_optional:
                self._set(name, parameter.checked(name, value))

    def to_dict(self) -> dict[str, Any]:
        """The model in JSON's types, as `save` writes it."""
        from roughstats.models.registry import saved_identity

        parameters = {name: _stored(name, value) for name, value in self._parameters().items()}
        heading = {"format": "roughstats-model", "version": self._format_version()}
        return heading | saved_identity(type(self)) | {"parameters": parameters}

    def save(self, path: FilePath) -> None:
        """Write JSON that `load_model` reads, in this and every later release.

        Parameters
        ----------
        path : path
            The file to write.
        """
        write_text(path, json.dumps(self.to_dict(), indent=2) + "\n")

    # The protocol between a family and the engines. Where a family brings nothing of its own, a model that can step
    # gets the general code, and any other a clear error.

    def _schemes(self) -> Mapping[str, Builder]:
        """Its ways to simulate, by name. The first is the default."""
        return {}

    def _factor_rates(self) -> FloatArray | None:
        """How fast each factor reverts, if paths can keep its factors and start from them."""
        return None

    def _variance_given(self, factors: FloatArray, time: float, later: FloatArray) -> FloatArray | None:
        """The variance so much `later` if nothing moved these factors after `time`. None if any state is possible."""
        return None

    def _pricer(self) -> Pricer | None:
        return None

    def _vix_pricer(self) -> VixPricer | None:
        return None

    def _history_view(self) -> HistoryView | None:
        return None

    def _format_version(self) -> int:
        """The oldest version of the saved format that holds this model, so that earlier releases read what they can."""
        return 1

    def _features(self) -> list[str]:
        """What a description of it should name, beside its numbers and its curve."""
        return []

    def _doubts(self, horizon: float) -> list[str]:
        """Why its prices up to this maturity may not be what the user takes them for."""
        return []

    @classmethod
    def _search_plan(cls) -> SearchPlan | None:
        """None if it cannot be calibrated."""
        return None

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Declarations that depend on other arguments, such as one for each entry of a list."""
        return {}

    def _numbers(self) -> dict[str, float]:
        """Its parameters that are single real numbers, with any entries of lists."""
        return {name: value for name, value in self._parameters().items() if isinstance(value, float)}

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """As `replace`, but it also takes the names of `_numbers`."""
        return replace(self, **changes)

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        """The arguments of a typical model."""
        return {name: each.start for name, each in own_fields(cls).items()}

    @classmethod
    def _usual(cls) -> Self:
        values = cls._usual_values()
        for each in fields(cls):
            if each.name not in values and each.default is MISSING and each.default_factory is MISSING:
                raise InputError(
                    f"{cls.__name__} has no usual {each.name}. Declare it with parameter(), or give it a default."
                )
        return cls(**values)

    def _parameters(self) -> dict[str, Any]:
        """The arguments that build this model."""
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return {name: value for name, value in given.items() if value is not None}

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and type(other) is type(self)
            and other._parameters() == self._parameters()
        )

    def __hash__(self) -> int:
        return hash(tuple(self._parameters().items()))

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            if (
                isinstance(value, ForwardVariance)
                and value.interpolation == "linear"
                and len(value.times) > 2
            ):
                return f"<{len(value.times)} knots, {min(value.values):.3g} to {max(value.values):.3g}>"
            if isinstance(value, tuple) and len(value) <= _MOST_LISTED:
                return f"[{', '.join(map(text, value))}]"
            if isinstance(value, tuple):
                return f"<{len(value)} from {min(value):.3g} to {max(value):.3g}>"
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        shown = sorted(self._parameters().items(), key=lambda item: item[0] != "hurst")
        return f"{type(self).__name__}({', '.join(f'{name}={text(value)}' for name, value in shown)})"


class Fit(ABC):
    """A model with the market that it was fitted to. It goes wherever a model goes."""

    model: Model

    @abstractmethod
    def forward(self, maturity: ArrayLike) -> FloatArray: ...

    @abstractmethod
    def discount(self, maturity: ArrayLike) -> FloatArray: ...

    @property
    @abstractmethod
    def _model_checks(self) -> list[Check]:
        """Those of its checks that bear on the model's prices and paths."""

    @abstractmethod
    def _forwards_from_today(self, times: FloatArray) -> FloatArray | None:
        """Return the forwards at times from 0 on, where 0 gives the spot. None if the fit has no market."""


class _FitsOwn(float):
    """A default that stands for a fit's own spot, forward or discount factor, and is 1 for a model."""


FITS_OWN = _FitsOwn(1.0)


def as_model(given: Model | Fit) -> Model:
    """Return the model for a public function to work on, with a warning if its fit failed a check."""
    if not isinstance(given, Fit):
        return given
    warn_of(given._model_checks, RoughstatsWarning, stacklevel=3)
    return given.model


def inherited_checks(given: object) -> list[Check]:
    """Return the checks that a result takes over from a fit whose model it uses."""
    return of_part("fit", given._model_checks) if isinstance(given, Fit) else []


def admissibility_check(model: Model, horizon: float) -> Check:
    """Return whether a non-negative variance can have the model's curve, up to this maturity."""
    doubts = model._doubts(horizon)
    if doubts:
        return failed(ADMISSIBLE, " ".join(doubts))
    return passed(ADMISSIBLE, "A non-negative variance can have this model's curve.")


def check_is_dataclass(family: type) -> None:
    if any(isinstance(value, Field) for each in family.__mro__ for value in vars(each).values()):
        raise InputError(
            f"{family.__name__} declares parameters, but is no dataclass. Put @dataclass(frozen=True, kw_only=True) "
            "directly above it, and give each parameter a type."
        )


@cache
def _fields_to_check(family: type) -> list[tuple[str, Parameter, bool]]:
    check_is_dataclass(family)
    optional = {each.name for each in fields(family) if each.default is None}
    return [(name, parameter, name in optional) for name, parameter in own_fields(family).items()]


def cannot(job: str, model: object) -> InputError:
    """The error for a model that an engine can do nothing with, or for something that is no model."""
    name = type(model).__name__
    if isinstance(model, Model):
        can_step = bool(model._schemes()) or hasattr(model, "step")
        instead = "use monte_carlo" if can_step else "subclass SteppedModel, and say how it steps"
        return InputError(f"{job} needs a model that supports it. For {name}, {instead}.")
    if isinstance(model, type) and issubclass(model, Model):
        return InputError(f"{job} needs a model, and got its class. Build one: {model.__name__}(...).")
    return InputError(f"{job} needs a Heston or any other model, built with its parameters; got {name}.")


def _stored(name: str, value: Any) -> Any:
    if isinstance(value, ForwardVariance):
        return {
            "times": list(value.times),
            "values": list(value.values),
            "interpolation": value.interpolation,
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_stored(name, each) for each in value]
    if not isinstance(value, str | int | float):
        raise InputError(
            f"{name} is a {type(value).__name__}, which cannot be saved. Use numbers, text or tuples."
        )
    return value
