"""A variance, and what stands beside it on the same dates."""

from typing import Any, NamedTuple

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check
from roughstats.errors import InputError
from roughstats.estimators.gate.alignment import aligned
from roughstats.estimators.gate.returns import checked_returns
from roughstats.estimators.gate.series import checked_variance

FEWEST_OBSERVATIONS = 100
USUAL_WINDOW = 5000  # twenty years: an older past adds nothing, and a backtest's time stays linear


class Observations(NamedTuple):
    variance: pd.Series
    returns: FloatArray | None
    quarticity: FloatArray | None

    def part(self, rows: slice) -> "Observations":
        returns, quarticity = (None if each is None else each[rows] for each in self[1:])
        return Observations(self.variance.iloc[rows], returns, quarticity)


class CheckedObservations(NamedTuple):
    data: Observations
    notes: list[str]
    checks: list[Check]


def checked_observations(realized: Any, returns: Any, quarticity: Any) -> CheckedObservations:
    """Clean, match and check the inputs of a forecast or a backtest."""
    series, notes, input_checks = checked_variance(realized, stacklevel=3)
    if len(series) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"A forecast needs {FEWEST_OBSERVATIONS} observations; got {len(series)}. Supply more."
        )
    if returns is not None:
        matched = checked_returns(returns, realized, series)
        returns = matched.series.to_numpy()
        notes += matched.notes
        input_checks += matched.checks
    if quarticity is not None:
        values, quarticity_notes = aligned(quarticity, realized, series, "quarticity")
        if values.min() < 0:
            raise InputError("Quarticity cannot be negative. Pass it as it is, and not its logarithm.")
        if values.min() == values.max():
            raise InputError(
                f"The quarticity is constant (every value is {values.min():g}), so it says nothing of how well each "
                "period was measured. Check its column, or leave it out."
            )
        quarticity = values.to_numpy()
        notes += quarticity_notes
    return CheckedObservations(Observations(series, returns, quarticity), notes, input_checks)


def is_summed(target: str) -> bool:
    return checks.one_of("target", target, ("day", "sum")) == "sum"
