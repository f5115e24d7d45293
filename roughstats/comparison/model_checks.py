"""The checks that must pass before a model's test against a history of daily variance can be quoted.

A `Check` records a name, whether it passed, and what was found; nothing is raised. A `Remedy` is advice for a failed
one, in which a dict such as {"fixed": ...} names an argument, to be spelled as a keyword or as a command's flag.
"""

import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.remedies import Remedy
from roughstats.history.fitting import FittedToHistory

# The largest acceptable ratio, either way, between the simulated and the observed volatility. Under a true model, the
# simulated median lies within about a quarter of the observed history's volatility.
_MOST_LEVEL_RATIO = 1.4


def fitted_model_checks(fit: FittedToHistory, statistics: pd.DataFrame) -> list[Check]:
    """Return the checks of a model that was fitted to the history.

    `statistics` has a row for the observed history, and then one for each history simulated from the fitted model.
    """
    return [_convergence_check(fit), _level_check(statistics["annual volatility"])]


def histories_check(histories: int, level: float) -> Check:
    """Check that so many simulated histories can give a p-value as low as 1 - `level`, and so can reject a model."""
    name = "enough histories"
    smallest_p_value = 1 / (histories + 1)
    fact = f"With {histories:,} simulated histories, a p-value cannot be below {smallest_p_value:.3f}"
    if smallest_p_value <= 1 - level + 1e-9:  # the margin allows for rounding
        return passed(name, f"{fact}.")
    advice = Remedy("Pass more ", {"histories": ...}, ".")
    return failed(name, f"{fact}, so every model would pass at this level.", advice)


def _convergence_check(fit: FittedToHistory) -> Check:
    """Check that the search for the model's parameters ended at a minimum."""
    if fit.converged:
        return passed("convergence", "The optimizer converged to a minimum.")
    return failed(
        "convergence",
        "The optimizer did not converge, so other parameters may fit better. The adjustment of the p-values for the "
        "fit is not valid either.",
        Remedy("Fix a parameter with ", {"fixed": ...}, ", or use a longer history."),
    )


def _level_check(volatilities: pd.Series) -> Check:
    """Check that the fitted model's histories have about the same level of volatility as the data.

    `volatilities` has the annual volatility of the observed history first, and then that of each simulated one.
    """
    observed = volatilities.iloc[0]
    simulated = volatilities.iloc[1:].median()
    fact = (
        f"The median annual volatility of the fitted model's histories is {simulated:.0%}, and the volatility of the "
        f"data is {observed:.0%}"
    )
    if 1 / _MOST_LEVEL_RATIO < simulated / observed < _MOST_LEVEL_RATIO:
        return passed("level", f"{fact}.")
    return failed(
        "level",
        f"{fact}. The fit matched other statistics at the cost of the level, so its parameters are not reliable.",
        Remedy("Fix a parameter with ", {"fixed": ...}, ", or use a longer history."),
    )
