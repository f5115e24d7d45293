"""What a family brings to a calibration, beyond its parameters' ranges."""

import operator
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

Values = dict[str, float]


def _hurst_alone(names: Collection[str]) -> list[str]:
    return [name for name in names if name == "hurst"]


class SearchPlan(NamedTuple):
    """`starts` takes the variance at the shortest and over the longest maturity.

    `flat` are the parameters that stand in for a curve; with none, the curve has one piece. A family that is priced by
    simulation is searched on so many `blocks` of paths, of so many `steps`. Where not all points within the bounds
    have a model, `admissible` takes the parameters and the fixed names, and mends the rest. `carry` gives a start some
    other values. `retry` takes a fitted model and what was fixed, and may ask for a second fit with other settings,
    with the reason. The usual `smoothing` settles a piece of the curve that the quotes leave open, and bends no fit.
    """

    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # that can be fixed, though they are no parameters of the model
    smoothing: float = 1e-4
    blocks: int = 0
    steps: int = 128
    admissible: Callable[[dict[str, Any], Collection[str]], dict[str, Any]] | None = None
    projects_curve: bool = False  # so that one piece can push up the next
    carry: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = operator.or_
    retry: Callable[[Any, Collection[str]], tuple[dict[str, Any], str] | None] | None = None
    shared: Callable[[Collection[str]], list[str]] = _hurst_alone  # what a joint fit shares by default
