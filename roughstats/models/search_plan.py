"""What a family brings to a calibration, beyond its parameters' ranges."""

import operator
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

Values = dict[str, float]


class SearchPlan(NamedTuple):
    """`starts` takes the variance at the shortest and over the longest maturity.

    `flat` are the parameters that stand in for a curve; with none, the curve has one piece. A family that is priced by
    simulation is searched on so many `blocks` of paths, of so many `steps`. Where not all points within the bounds
    have a model, `admissible` takes the parameters and the fixed names, and mends the rest. `carry` gives a start some
    other values. The usual `smoothing` settles a piece of the curve that the quotes leave open, and bends no fit.
    """

    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    smoothing: float = 1e-4
    blocks: int = 0
    steps: int = 128
    admissible: Callable[[dict[str, Any], Collection[str]], dict[str, Any]] | None = None
    carry: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = operator.or_
