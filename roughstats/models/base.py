"""The base class of every model: a frozen value that can be saved, and that engines ask for what they need.

An engine is general code, such as a pricer or the simulator. A family is a class of models, such as rough Heston.

A dataclass field can carry a `Parameter`, which declares its domain and the value at which a search starts.
`own_fields` returns those declarations by name.
"""

from __future__ import annotations

import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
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
_DAYS_IN_A_YEAR = 365
_LARGEST_RETURN = 1.0  # a larger log return in a day was probably given in percent


class NoSuchModel(InputError):
    """The error for parameters that are each in their range, but together define no valid model."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """The base class of every model, for use in type annotations and `isinstance`.

    To write your own model, subclass `SteppedModel`.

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
        """Check each parameter against its declared range, and store it as a float."""
        family: type = type(self)
        for name, parameter, is_optional in _fields_to_check(family):
            value = getattr(self, name)
            if value is not None or not is_optional:
                self._set(name, parameter.checked(name, value))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as the JSON-compatible dict that `save` writes."""
        # The registry imports this module. The identity is the class's name and, for a user's, its registered name.
        from roughstats.models.registry import saved_identity

        parameters = {name: _stored(name, value) for name, value in self._parameters().items()}
        heading = {"format": "roughstats-model", "version": self._format_version()}
        return heading | saved_identity(type(self)) | {"parameters": parameters}

    def save(self, path: FilePath) -> None:
        """Save the model as a JSON file, which `load_model` can read in this and every later release.

        Parameters
        ----------
        path : path
            The file to write.
        """
        write_text(path, json.dumps(self.to_dict(), indent=2) + "\n")

    def rolled(self, log_return: float, days: float = 1) -> Self:
        """Return tomorrow's model, given tomorrow's return.

        The new model has the forward variance curve that is expected after that return, and its maturities count from
        tomorrow. The other parameters do not change. The Heston, Bergomi and quadratic models can be rolled.

        Parameters
        ----------
        log_return : float
            The change in the log of the forward, as a decimal: -0.02 is a fall of about 2%.
        days : float, default 1
            The number of calendar days that pass, such as 3 from Friday to Monday.

        Returns
        -------
        model
            A new model of the same class.

        Examples
        --------
        >>> import roughstats as rs
        >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
        >>> (model.rolled(-0.02).variance_swap_rate([1 / 12, 1]) ** 0.5).round(3)
        array([0.229, 0.21 ])
        """
        from roughstats.models.own_transform import refuse_replaced_transform  # it imports this module

        refuse_replaced_transform("Rolling", self)
        log_return = checks.number("log_return, a decimal,", log_return, -_LARGEST_RETURN, _LARGEST_RETURN)
        days = checks.number("days", days, low=0, high=_DAYS_IN_A_YEAR, ends="(]")
        model = self._rolled(log_return, days / _DAYS_IN_A_YEAR)
        if model is None:
            raise InputError(
                f"{type(self).__name__} cannot be rolled, because it does not define how its forward variance "
                "curve moves with a return. Use a Heston, Bergomi or quadratic model."
            )
        return model

    # The protocol between a family and the engines. Where a family brings nothing of its own, a model that can step
    # gets the general code, and any other a clear error.

    def _schemes(self) -> Mapping[str, Builder]:
        """Return a builder for each of its simulation schemes, by name. The first is the default."""
        return {}

    def _factor_rates(self) -> FloatArray | None:
        """Return each factor's rate of mean reversion, or None if paths cannot keep factors and start from them."""
        return None

    def _variance_given(self, factors: FloatArray, time: float, later: FloatArray) -> FloatArray | None:
        """Return the variance at each of the times `later`, if the factors have these values and no more shocks arrive.

        The factors' values are those at `time`. `later` counts years from then, on the model's own clock if it has one.
        None means that any values of the factors are possible, so that there is nothing to check.
        """
        return None

    def _pricer(self) -> Pricer | None:
        """Return its pricer of European options, or None."""
        return None

    def _vix_pricer(self) -> VixPricer | None:
        """Return its pricer of VIX futures and options, or None."""
        return None

    def _rolled(self, log_return: float, elapsed: float) -> Self | None:
        """Return the model after `elapsed` years in which the forward made this return, or None if it cannot say."""
        return None

    def _history_view(self) -> HistoryView | None:
        """Return its way to simulate daily histories that can be compared with data, or None."""
        return None

    def _format_version(self) -> int:
        """Return the oldest version of the saved format that holds this model, so that earlier releases can read it."""
        return 1

    def _features(self) -> list[str]:
        """Return phrases, such as "a clock", that its description should have beside its numbers and its curve."""
        return []

    def _doubts(self, horizon: float) -> list[str]:
        """Return the reasons, if any, why its prices up to the maturity `horizon` may not be valid."""
        return []

    @classmethod
    def _search_plan(cls) -> SearchPlan | None:
        """Return how a calibration searches this family, or None if it cannot be calibrated."""
        return None

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return the parameter declarations that depend on other arguments, such as one for each entry of a list."""
        return {}

    def _numbers(self) -> dict[str, float]:
        """Return its parameters that are single real numbers. A family with lists of parameters adds their entries."""
        return {name: value for name, value in self._parameters().items() if isinstance(value, float)}

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with these changes, as `dataclasses.replace` does. It accepts every name of `_numbers`."""
        return replace(self, **changes)

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        """Return the arguments of a typical model of this family."""
        return {name: each.start for name, each in own_fields(cls).items()}

    @classmethod
    def _usual(cls) -> Self:
        """Return a typical model of this family, or raise if some required argument has no typical value."""
        values = cls._usual_values()
        for each in fields(cls):
            if each.name not in values and each.default is MISSING and each.default_factory is MISSING:
                raise InputError(
                    f"{cls.__name__} has no default value for {each.name}. Declare it with parameter(), or give "
                    "it a default."
                )
        return cls(**values)

    def _parameters(self) -> dict[str, Any]:
        """Return the arguments that would build this model again."""
        family: type = type(self)
        given = {name: getattr(self, name) for name in _argument_names(family)}
        return {name: value for name, value in given.items() if value is not None}

    def _set(self, name: str, value: Any) -> None:
        """Set a field of the frozen dataclass, which only its construction may do."""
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
        hurst_first = sorted(self._parameters().items(), key=lambda item: item[0] != "hurst")
        arguments = [f"{name}={_short_text(value)}" for name, value in hurst_first]
        return f"{type(self).__name__}({', '.join(arguments)})"


class Fit(ABC):
    """A model with the market that it was fitted to. It goes wherever a model goes."""

    model: Model

    @abstractmethod
    def forward(self, maturity: ArrayLike) -> FloatArray:
        """Return the market's forward price for each maturity."""

    @abstractmethod
    def discount(self, maturity: ArrayLike) -> FloatArray:
        """Return the market's discount factor for each maturity."""

    @property
    @abstractmethod
    def _model_checks(self) -> list[Check]:
        """Those of its checks that bear on the model's prices and paths."""

    @abstractmethod
    def _forwards_from_today(self, times: FloatArray) -> FloatArray | None:
        """Return the forwards at times from 0 on, where 0 gives the spot. None if the fit has no market."""

    @abstractmethod
    def _range_doubts(
        self, maturities: FloatArray, log_moneyness: FloatArray | None, on_vix: bool
    ) -> Sequence[str]:
        """Return a doubt for each way in which these options lie outside the quotes that were fitted."""

    def rolled(self, log_return: float, days: float = 1) -> RolledFit:
        """Return tomorrow's model, given tomorrow's return, with the market's forwards moved by that return.

        Parameters
        ----------
        log_return : float
            The change in the log of the forward, as a decimal: -0.02 is a fall of about 2%.
        days : float, default 1
            The number of calendar days that pass, such as 3 from Friday to Monday.

        Returns
        -------
        fit
            An object with `model`, `forward`, `discount` and `rolled`, which can be passed to the pricing and
            simulation functions like any fit. Its maturities count from tomorrow. It has no quotes and no fitting
            errors, because it is a prediction and not a calibration.
        """
        model = self.model.rolled(log_return, days)
        return RolledFit(model, self, float(log_return), float(days) / _DAYS_IN_A_YEAR)


class RolledFit(Fit):
    """An `earlier` fit, `elapsed` years later and after a `log_return` of its forwards. `model` is already rolled."""

    def __init__(self, model: Model, earlier: Fit, log_return: float, elapsed: float) -> None:
        self.model = model
        self._earlier = earlier
        self._growth = float(np.exp(log_return))
        self._elapsed = elapsed

    def forward(self, maturity: ArrayLike) -> FloatArray:
        """Return the forward price for each maturity: that of the same date in the earlier fit, after the return."""
        return self._growth * self._earlier.forward(self._earlier_maturities(maturity))

    def discount(self, maturity: ArrayLike) -> FloatArray:
        """Return the discount factor for each maturity, if interest rates did what the earlier fit implied."""
        return self._earlier.discount(self._earlier_maturities(maturity)) / self._earlier.discount(
            self._elapsed
        )

    @property
    def _model_checks(self) -> list[Check]:
        return self._earlier._model_checks

    def _forwards_from_today(self, times: FloatArray) -> FloatArray | None:
        forwards = self._earlier._forwards_from_today(times + self._elapsed)
        return None if forwards is None else self._growth * forwards

    def _range_doubts(
        self, maturities: FloatArray, log_moneyness: FloatArray | None, on_vix: bool
    ) -> Sequence[str]:
        """Return the earlier fit's doubts about the same contracts, in the terms that they had on its day."""
        earlier_moneyness = None if log_moneyness is None else log_moneyness + np.log(self._growth)
        return self._earlier._range_doubts(maturities + self._elapsed, earlier_moneyness, on_vix)

    def _earlier_maturities(self, maturity: ArrayLike) -> FloatArray:
        return checks.numbers("maturity", checks.in_years(maturity), low=0, ends="()") + self._elapsed

    def __repr__(self) -> str:
        return f"RolledFit({self.model!r})"


class _FitsOwn(float):
    """A default that stands for a fit's own spot, forward or discount factor, and is 1 for a model."""


FITS_OWN = _FitsOwn(1.0)


def as_model(given: Model | Fit) -> Model:
    """Return the model for a public function to work on, with a warning if its fit failed a check."""
    if not isinstance(given, Fit):
        return given
    warn_of(given._model_checks, RoughstatsWarning, stacklevel=3)
    return given.model


def warn_outside_fit(
    given: object, maturities: ArrayLike, log_moneyness: ArrayLike | None = None, *, on_vix: bool = False
) -> None:
    """Warn the caller of a public function who uses a fit outside its quotes. A bare model has no such range.

    `log_moneyness`, if there are strikes, has the shape of the checked `maturities`. With `on_vix` they are VIX's.
    """
    if not isinstance(given, Fit):
        return
    strikes = None if log_moneyness is None else np.ravel(log_moneyness)
    for doubt in given._range_doubts(np.ravel(maturities), strikes, on_vix):
        warnings.warn(RoughstatsWarning(doubt), stacklevel=3)


def inherited_checks(given: object) -> list[Check]:
    """Return the checks that a result takes over from a fit whose model it uses."""
    return of_part("fit", given._model_checks) if isinstance(given, Fit) else []


def admissibility_check(model: Model, horizon: float) -> Check:
    """Return a check that fails if the model has any doubt about its prices up to the maturity `horizon`.

    The usual doubt is that no non-negative variance can have the model's forward variance curve.
    """
    doubts = model._doubts(horizon)
    if doubts:
        return failed(ADMISSIBLE, " ".join(doubts))
    return passed(
        ADMISSIBLE, "The model's forward variance curve can be the mean of a non-negative variance."
    )


def check_is_dataclass(family: type) -> None:
    """Raise if a class declares parameters but was never decorated as a dataclass, which leaves raw fields on it."""
    for ancestor in family.__mro__:
        if any(isinstance(value, Field) for value in vars(ancestor).values()):
            raise InputError(
                f"{family.__name__} declares parameters, but is not a dataclass. Put @dataclass(frozen=True, "
                "kw_only=True) directly above the class, and give each parameter a type annotation."
            )


@cache
def _argument_names(family: type) -> tuple[str, ...]:
    """Return the names of the class's arguments. They are cached, since a calibration needs them at every step."""
    return tuple(each.name for each in fields(family) if each.init)


@cache
def _fields_to_check(family: type) -> list[tuple[str, Parameter, bool]]:
    """Return each declared field's name, its declaration, and whether it may be None."""
    check_is_dataclass(family)
    optional = {each.name for each in fields(family) if each.default is None}
    return [(name, parameter, name in optional) for name, parameter in own_fields(family).items()]


def cannot(job: str, model: object) -> InputError:
    """Return the error for a job that got an unsuitable model, a model's class, or something else altogether.

    `job` starts the message, as "A history" does. The caller raises the error. A model that can be simulated is pointed
    to `monte_carlo`, and any other to `SteppedModel`.
    """
    name = type(model).__name__
    if isinstance(model, Model):
        can_step = bool(model._schemes()) or hasattr(model, "step")
        instead = "use monte_carlo" if can_step else "subclass SteppedModel and write its step method"
        return InputError(f"{job} needs a model that supports it. For {name}, {instead}.")
    if isinstance(model, type) and issubclass(model, Model):
        return InputError(
            f"{job} needs a model, but got a class. Create a model first, with {model.__name__}(...)."
        )
    return InputError(f"{job} needs a model, such as Heston(...) with its parameters; got {name}.")


def _short_text(value: Any) -> str:
    """Return a parameter's value as text for a repr.

    A long tuple, or a linear curve of more than two knots, is summarised by its size and range.
    """
    if isinstance(value, ForwardVariance) and value.interpolation == "linear" and len(value.times) > 2:
        return f"<{len(value.times)} knots, {min(value.values):.3g} to {max(value.values):.3g}>"
    if isinstance(value, tuple) and len(value) <= _MOST_LISTED:
        return f"[{', '.join(map(_short_text, value))}]"
    if isinstance(value, tuple):
        return f"<{len(value)} from {min(value):.3g} to {max(value):.3g}>"
    if isinstance(value, float):
        return f"{value:.6g}"
    return repr(value)


def _stored(name: str, value: Any) -> Any:
    """Return the value of the parameter `name` in JSON's types, or raise if it cannot be saved."""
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
