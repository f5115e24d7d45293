"""What must hold for a model's test against a history to be quoted."""

import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.remedies import Remedy
from roughstats.history.fitting import Fitted

# A true model's median lies within about a quarter of its own history's volatility.
_MOST_LEVEL_RATIO = 1.4


def fitted_model_checks(fit: Fitted, statistics: pd.DataFrame) -> list[Check]:
    """Return the checks of a model that was fitted to the history. `statistics` has the data in its first row."""
    return [_convergence_check(fit), _level_check(statistics["annual volatility"])]


def histories_check(histories: int, level: float) -> Check:
    """Return whether so many histories can reject a model at all."""
    name = "enough histories"
    smallest = 1 / (histories + 1)
    fact = f"With {histories:,} histories, a p-value cannot be below {smallest:.3f}"
    if smallest <= 1 - level + 1e-9:
        return passed(name, f"{fact}.")
    advice = Remedy("Pass more ", {"histories": ...}, ".")
    return failed(name, f"{fact}, so every model would pass at this level.", advice)


def _convergence_check(fit: Fitted) -> Check:
    if fit.converged:
        return passed("convergence", "The search ended at a minimum.")
    return failed(
        "convergence",
        "The search did not converge, so other parameters may fit better, and the p-values do not allow for the fit.",
        Remedy("Hold a parameter with ", {"fixed": ...}, ", or use a longer history."),
    )


def _level_check(volatilities: pd.Series) -> Check:
    observed = volatilities.iloc[0]
    simulated = volatilities.iloc[1:].median()
    fact = f"The fitted model's histories have a median volatility of {simulated:.0%}, and the data have {observed:.0%}"
    if 1 / _MOST_LEVEL_RATIO < simulated / observed < _MOST_LEVEL_RATIO:
        return passed("level", f"{fact}.")
    return failed(
        "level",
        f"{fact}. The fit gave up the level to match other statistics, so its parameters mean little.",
        Remedy("Hold a parameter with ", {"fixed": ...}, ", or use a longer history."),
    )
