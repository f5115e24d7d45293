"""A user's own estimator of the Hurst exponent H: a function from an array to H, or to H and its standard error.

If the function gives no standard error, one comes from a block bootstrap of the series' changes. Blocks of the levels
would jump where they join, and every estimator would read that as roughness.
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
from roughstats.estimators.sample import PreparedSeries
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OwnFunction: TypeAlias = Callable[[FloatArray], float | tuple[float, float]]
_RESAMPLES = 200
_AS_IF_NORMAL = 10**6  # with so many degrees of freedom, a Student interval is a normal one


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OwnEstimate(MomentEstimate):
    """The estimate of a user's function, which is called `_name`.

    `_block_length` is that of the bootstrap, or None if the function gave its own standard error.
    """

    _name: str
    _block_length: int | None
    _reading = "whatever your function measures"  # what its H measures, for a table of methods

    @property
    def method(self) -> str:  # type: ignore[override]
        return self._name

    def plot(self, ax: Target = None) -> "Figure":
        lower, upper = self.conf_int()
        return intervals.in_order(
            pd.DataFrame({"hurst": self.hurst, "lower": lower, "upper": upper}, [self.method]), ax
        )

    def _findings(self) -> list[str]:
        """Return the summary's sentence on where the standard error comes from."""
        if self._block_length is None:
            return ["The standard error is the one that your function returned."]
        return [
            "The interval comes from a block bootstrap of the changes in the series, with blocks of "
            f"{self._block_length:,} periods. It does not allow for any bias in your function, such as a bias from "
            "noise or averaging."
        ]


def own_estimate(function: OwnFunction, name: str, sample: PreparedSeries, /) -> OwnEstimate:
    """Return the estimate of the user's `function` on the cleaned series `sample.values`. Messages call it `name`.

    The function's own standard error gives a normal interval. Without one, a bootstrap in blocks of n^(2/3) changes
    gives a Student interval, with one degree of freedom fewer than there are whole blocks in the series.
    """
    size = len(sample.values)
    hurst, std_error = checked_call(function, name, sample.values)
    if std_error is None:
        block_length = round(size ** (2 / 3))
        degrees_of_freedom = max(size // block_length - 1, 1)
        std_error = _bootstrap_error(function, name, sample.values, block_length)
    else:
        block_length = None
        degrees_of_freedom = _AS_IF_NORMAL
    return OwnEstimate(
        hurst=hurst,
        std_error=std_error,
        observations=size,
        measured=sample.label,
        _degrees_of_freedom=degrees_of_freedom,
        _name=name,
        _block_length=block_length,
    )


def _bootstrap_error(function: OwnFunction, name: str, values: FloatArray, block_length: int) -> float:
    """Return the standard error of the function's H, over series that are rebuilt from resampled blocks of changes.

    `values` is the series, and `block_length` the number of its changes in a block. `name` is the function's, for error
    messages. The seed is fixed, so the result is repeatable.
    """
    with filters_kept():  # a slow import, which adds warning filters
        from arch.bootstrap import CircularBlockBootstrap

    bootstrap = CircularBlockBootstrap(block_length, np.diff(values), seed=0)
    hursts = []
    # arch yields each resample as a tuple of the positional data and a dict of the keyword data.
    for (changes,), _ in bootstrap.bootstrap(_RESAMPLES):
        rebuilt = values[0] + np.append(0, np.cumsum(changes))
        hurst, _ = checked_call(function, name, rebuilt)
        hursts.append(hurst)
    # The series holds so few blocks that the resamples' spread understates the truth by this factor.
    understatement = math.sqrt(1 - block_length / len(values))
    return float(np.std(hursts, ddof=1) / understatement)


def checked_call(function: OwnFunction, name: str, values: FloatArray) -> tuple[float, float | None]:
    """Call the user's function on a copy of the values, and return its H and its standard error, which may be None.

    It must return a finite H, or that and a standard error that is not negative. If it returns anything else, or raises
    an exception, raise an InputError that calls it `name`.
    """
    try:
        returned: Any = function(values.copy())
    except Exception as error:  # a user's code can raise anything
        raise InputError(
            f"Your estimator {name} raised {error!r} on an array of {len(values):,} values. Correct the function."
        ) from error
    try:
        numbers = np.asarray(returned, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) not in (1, 2) or not np.isfinite(numbers).all() or (numbers[1:] < 0).any():
        raise InputError(
            f"Your estimator {name} returned {returned!r:.60}. It must return either a finite H, or a pair of H "
            "and its non-negative standard error."
        )
    if len(numbers) == 1:
        return float(numbers[0]), None
    return float(numbers[0]), float(numbers[1])
