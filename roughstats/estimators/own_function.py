"""A user's own estimator: a function from an array to H, or to H and its standard error.

Without an error, one comes from a block bootstrap of the series' changes. Blocks of the levels would jump where they
join, and every estimator would read that as roughness.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._runtime.warning_filters import filters_kept
from roughstats.errors import InputError
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import Sample
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OwnFunction: TypeAlias = Callable[[FloatArray], float | tuple[float, float]]
_RESAMPLES = 200
_AS_IF_NORMAL = 10**6  # degrees of freedom


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OwnEstimate(MomentEstimate):
    _name: str
    _block: int | None
    _reading = "as your function does"

    @property
    def method(self) -> str:  # type: ignore[override]
        return self._name

    def plot(self, ax: Target = None) -> "Figure":
        lower, upper = self.conf_int()
        return intervals.in_order(
            pd.DataFrame({"hurst": self.hurst, "lower": lower, "upper": upper}, [self.method]), ax
        )

    def _findings(self) -> list[str]:
        if self._block is None:
            return ["The standard error is the function's own."]
        return [
            f"The interval is from a bootstrap of the series' changes, in blocks of {self._block:,}. It does not allow "
            "for any bias of the function, as from noise or averaging."
        ]


def own_estimate(function: OwnFunction, name: str, sample: Sample, /) -> OwnEstimate:
    hurst, error = _called(function, name, sample.values)
    block, degrees = None, _AS_IF_NORMAL
    if error is None:
        block = round(len(sample.values) ** (2 / 3))
        degrees = max(len(sample.values) // block - 1, 1)
        error = _bootstrap_error(function, name, sample.values, block)
    return OwnEstimate(
        hurst=hurst,
        std_error=error,
        observations=len(sample.values),
        measured=sample.label,
        _degrees_of_freedom=degrees,
        _name=name,
        _block=block,
    )


def _bootstrap_error(function: OwnFunction, name: str, values: FloatArray, block: int) -> float:
    with filters_kept():  # a slow import, which adds filters
        from arch.bootstrap import CircularBlockBootstrap

    changes = np.diff(values)
    hursts = []
    for (resampled,), _ in CircularBlockBootstrap(block, changes, seed=0).bootstrap(_RESAMPLES):
        hursts.append(_called(function, name, values[0] + np.append(0, np.cumsum(resampled)))[0])
    # Blocks are drawn from so few that their spread understates the truth by this factor.
    return float(np.std(hursts, ddof=1) / math.sqrt(1 - block / len(values)))


def _called(function: OwnFunction, name: str, values: FloatArray) -> tuple[float, float | None]:
    try:
        found: Any = function(values.copy())
    except Exception as error:  # a user's code can raise anything
        raise InputError(
            f"Your estimator {name} raised {error!r} on {len(values):,} values. Correct it."
        ) from error
    try:
        numbers = np.asarray(found, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) not in (1, 2) or not np.isfinite(numbers).all() or (numbers[1:] < 0).any():
        raise InputError(
            f"Your estimator {name} returned {found!r:.60}. It must return a finite H, or H and a standard error that "
            "is not negative."
        )
    return float(numbers[0]), float(numbers[1]) if len(numbers) == 2 else None
