"""What each family's pricer gives for the Greeks, and the small moves of a model that define them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.quotes import Prices

Moved = TypeVar("Moved", bound=Model)

# The slopes in the forward F: the first, and F times the second. Then those in the log of the maturity, in the log of
# the whole curve, and in the forward when the curve makes the move that is expected with it.
STATE = ("delta", "gamma", "maturity", "level", "hedge")


class Slopes(NamedTuple):
    """Of out-of-the-money prices over the forward: a row for each of STATE, then for each of `parameters`."""

    prices: Prices
    parameters: list[str]
    values: FloatArray
    errors: FloatArray
    converged: BoolArray


def parameters_of(model: Model) -> list[str]:
    """Those that are single real numbers, with H first."""
    return sorted(model._numbers(), key=lambda name: name != "hurst")


def nudged(model: Moved, name: str, size: float, least: float = 0.1) -> tuple[Moved, float]:
    """The model with a parameter moved by `size` times itself, or times `least`; and the move."""
    value = getattr(model, name)
    return _moved(model, lambda move: {name: value + move}, size * max(abs(value), least))


def scaled(model: CurveModel, size: float) -> tuple[CurveModel, float]:
    """The model with its curve scaled a little, and the relative move."""
    curve = model.forward_variance

    def change(move: float) -> dict[str, Any]:
        return {"forward_variance": replace(curve, values=tuple(each * (1 + move) for each in curve.values))}

    return _moved(model, change, size)


def _moved(model: Moved, change: Callable[[float], dict[str, Any]], size: float) -> tuple[Moved, float]:
    """Up, or down where the model is at a bound."""
    try:
        return model._changed(change(size)), size
    except InputError:
        return model._changed(change(-size)), -size
