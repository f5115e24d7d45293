"""A variance, and what stands beside it on the same dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.leverage.alignment import aligned, aligned_returns
from roughstats.estimators.sample import clean_series

FEWEST_OBSERVATIONS = 100
USUAL_WINDOW = 5000  # twenty years: an older past adds nothing, and a backtest's time stays linear


class Observations(NamedTuple):
    variance: pd.Series
    returns: FloatArray | None
    quarticity: FloatArray | None

    @classmethod
    def checked(cls, realized: Any, returns: Any, quarticity: Any) -> tuple["Observations", list[str]]:
        series, notes = clean_series(realized)
        if len(series) < FEWEST_OBSERVATIONS:
            raise InputError(
                f"A forecast needs {FEWEST_OBSERVATIONS} observations; got {len(series)}. Supply more."
            )
        if returns is not None:
            returns = aligned_returns(returns, realized, series, notes).to_numpy()
        if quarticity is not None:
            quarticity = aligned(quarticity, realized, series, "quarticity", notes).to_numpy()
            if np.nanmin(quarticity) < 0:
                raise InputError("Quarticity cannot be negative. Pass it as it is, and not its logarithm.")
        return cls(series, returns, quarticity), notes

    def part(self, rows: slice) -> "Observations":
        returns, quarticity = (None if each is None else each[rows] for each in self[1:])
        return Observations(self.variance.iloc[rows], returns, quarticity)


def is_summed(target: str) -> bool:
    return checks.one_of("target", target, ("day", "sum")) == "sum"
