"""The price derivatives that a pricer returns for the Greeks, and the small bumps of a model that define them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.quotes import Prices

AnyModel = TypeVar("AnyModel", bound=Model)

# The derivatives in the state of the market, as opposed to those in a model's parameters:
#   delta     the first derivative in the forward F
#   gamma     F times the second derivative in F
#   maturity  the derivative in the log of the maturity
#   level     the derivative in the log of a factor that scales the whole forward variance curve
#   hedge     the derivative in F when the curve also makes the move that is expected with F's
STATE = ("delta", "gamma", "maturity", "level", "hedge")


class PriceDerivatives(NamedTuple):
    """The derivatives of undiscounted out-of-the-money prices, for a forward of 1.

    Attributes
    ----------
    prices
        The prices themselves.
    parameters
        The names of the model's parameters that have a derivative.
    values
        The derivatives, with a column for each option, and a row for each of `STATE` and then of `parameters`.
    errors
        Their estimated errors, in the same shape.
    converged
        For each option, whether its derivatives reached the tolerance.
    """

    prices: Prices
    parameters: list[str]
    values: FloatArray
    errors: FloatArray
    converged: BoolArray


def parameters_of(model: Model) -> list[str]:
    """Return the names of the parameters that are single real numbers, with `hurst` first.

    A family whose parameters include lists may add a name for each of their entries.
    """
    return sorted(model._numbers(), key=lambda name: name != "hurst")


def with_bumped_parameter(
    model: AnyModel, name: str, size: float, least: float = 0.1
) -> tuple[AnyModel, float]:
    """Return the model with the parameter `name` bumped for a finite difference, and the bump.

    The bump is `size` times the parameter's absolute value, or times `least` if that is larger. It is negative if a
    bump upward would make the model invalid.
    """
    value = getattr(model, name)
    return _bumped_within_bounds(model, lambda bump: {name: value + bump}, size * max(abs(value), least))


def with_scaled_curve(model: CurveModel, size: float) -> tuple[CurveModel, float]:
    """Return the model with its forward variance curve multiplied by 1 + bump, and that bump, which is +-`size`.

    The curve must be given by its `values` at knots, and not by `v0` and `theta`.
    """
    curve = model.forward_variance

    def changes(bump: float) -> dict[str, Any]:
        values = tuple(value * (1 + bump) for value in curve.values)
        return {"forward_variance": replace(curve, values=values)}

    return _bumped_within_bounds(model, changes, size)


def _bumped_within_bounds(
    model: AnyModel, changes: Callable[[float], dict[str, Any]], size: float
) -> tuple[AnyModel, float]:
    """Return the model bumped up by `size`, or down if going up is invalid, and the signed bump.

    `changes` maps a bump to the new values of the model's fields. `_changed` builds a copy with those values, and
    raises InputError if they are out of range. If both directions are invalid, that error is passed on.
    """
    try:
        return model._changed(changes(size)), size
    except InputError:
        return model._changed(changes(-size)), -size
