"""The inputs of a forecast or a backtest: a realized variance, with any returns, quarticity and outside series."""

from typing import Any, NamedTuple

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check
from roughstats.errors import InputError
from roughstats.estimators.gate.alignment import aligned
from roughstats.estimators.gate.exogenous import CheckedExogenous, checked_exogenous
from roughstats.estimators.gate.returns import checked_returns
from roughstats.estimators.gate.series import checked_variance

# No method is fitted on fewer periods than this.
FEWEST_OBSERVATIONS = 100
# By default, methods are fitted on at most so many of the latest periods, which is twenty years of days. An older past
# adds nothing, and with this limit a backtest's time grows only linearly with its length.
USUAL_WINDOW = 5000


class Observations(NamedTuple):
    """Each period's realized `variance`, with its log return, realized quarticity and outside values, if given.

    All are as long as `variance`, and have NaN where a value is missing. `exogenous` has a column for each series.
    """

    variance: pd.Series
    returns: FloatArray | None
    quarticity: FloatArray | None
    exogenous: pd.DataFrame | None

    def part(self, rows: slice) -> "Observations":
        """Return the observations at these positions."""
        returns = None if self.returns is None else self.returns[rows]
        quarticity = None if self.quarticity is None else self.quarticity[rows]
        exogenous = None if self.exogenous is None else self.exogenous.iloc[rows]
        return Observations(self.variance.iloc[rows], returns, quarticity, exogenous)


class CheckedObservations(NamedTuple):
    """The clean `data`, with `notes` on what was dropped or assumed, and the `checks` of each input.

    `exogenous` has the details of how any outside series were matched.
    """

    data: Observations
    notes: list[str]
    checks: list[Check]
    exogenous: CheckedExogenous | None


def checked_observations(realized: Any, returns: Any, quarticity: Any, exogenous: Any) -> CheckedObservations:
    """Clean and check a user's `realized` variance, and match the other inputs to its dates.

    Each is a Series or an array, `exogenous` may be a table, and all but the first may be None. Cleaning sorts the
    variance, and drops missing values and zeros. Returns and quarticity with shorter periods than the variance's are
    summed to its periods. If there are no dates, arrays are matched by position to `realized` as it was given, which is
    why the matching needs that beside the clean series.

    Raise InputError if the series is too short to forecast, or if an input is unusable. A series that looks like
    something other than a variance gets a warning, which points at the user's call of the public function.
    """
    # A volatility index can be forecast like any other positive series, since no estimate of H is reported.
    series, notes, input_checks = checked_variance(realized, stacklevel=3, allow_index=True)
    if len(series) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"A forecast needs {FEWEST_OBSERVATIONS} observations, but the series has {len(series)}. Supply a "
            "longer history."
        )
    if returns is not None:
        matched = checked_returns(returns, realized, series)
        returns = matched.series.to_numpy()
        notes += matched.notes
        input_checks += matched.checks
    if quarticity is not None:
        matched_quarticity, quarticity_notes = aligned(quarticity, realized, series, noun="quarticity")
        _require_usable_quarticity(matched_quarticity)
        quarticity = matched_quarticity.to_numpy()
        notes += quarticity_notes
    outside = None
    if exogenous is not None:
        outside = checked_exogenous(exogenous, realized, series)
        exogenous = outside.values
        notes += outside.notes
        input_checks += outside.checks
    data = Observations(series, returns, quarticity, exogenous)
    return CheckedObservations(data, notes, input_checks, outside)


def _require_usable_quarticity(quarticity: pd.Series) -> None:
    """Raise InputError if the quarticity has a negative value, or is constant."""
    if quarticity.min() < 0:
        raise InputError(
            "Quarticity cannot be negative. Pass the quarticity itself, rather than its logarithm."
        )
    if quarticity.min() == quarticity.max():
        raise InputError(
            f"The quarticity is constant (every value is {quarticity.min():g}), so it does not show how precisely "
            "each period was measured. Check that the right column was chosen, or leave the quarticity out."
        )


def is_summed(target: str) -> bool:
    """Check the user's `target`, and return whether it is the sum over the horizon rather than one period."""
    return checks.one_of("target", target, ("day", "sum")) == "sum"
