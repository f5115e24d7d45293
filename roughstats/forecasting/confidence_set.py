"""The model confidence set of Hansen, Lunde and Nason (2011), with a test that holds its level in short samples.

Methods are dropped, the worst first, while the largest t-statistic between two of them is too large. The usual block
bootstrap takes those statistics' standard errors as known. Forecasts many periods ahead overlap, so there are few
independent losses, and it then drops equally good methods far too often. Here the errors come from a few slow cosines,
as in our Diebold-Mariano test, and the simulated statistics estimate theirs from as few.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats.estimators.classical.moments import slow_cosines
from roughstats.simulator.random.seeds import generator

_DRAWS = 2000
# With fewer forecasts than this many horizons, even the slowest cosines understate the errors.
FEWEST_SPANS = 10


def size_check(forecasts: int, horizon: int) -> Check:
    """Return whether so many overlapping forecasts are enough to test methods against each other."""
    name = f"enough forecasts at horizon {horizon}"
    fact = f"The {forecasts:,} forecasts at this horizon count as about {forecasts // horizon:,} independent ones"
    if forecasts >= FEWEST_SPANS * horizon:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, and tests between methods need {FEWEST_SPANS}.",
        "Use a shorter horizon or a longer history.",
    )


def confidence_p_values(losses: pd.DataFrame, horizon: int) -> pd.Series:
    """Return each method's p-value, from a column of losses for each. Equal columns share a p-value."""
    totals = losses.sum().to_numpy()
    cosines = slow_cosines(losses.to_numpy(), memory=2 * horizon)
    observed = _t_statistics(totals, cosines)

    # If all methods are equally good, the totals are one more draw from the cosines' normal law.
    degrees = len(cosines)
    root = np.linalg.qr(cosines / np.sqrt(degrees), mode="r")
    draws = generator(0).standard_normal((_DRAWS, degrees + 1, len(root))) @ root
    simulated = _t_statistics(draws[:, 0], draws[:, 1:])

    p_values = np.ones(len(totals))
    remaining = list(range(len(totals)))
    p_value = 0.0
    while len(remaining) > 1:
        rows, columns = np.ix_(remaining, remaining)
        worst_gaps = observed[rows, columns].max(axis=1)
        if worst_gaps.max() == 0:
            break
        largest = simulated[:, rows, columns].max(axis=(1, 2))
        p_value = max(p_value, float(np.mean(largest >= worst_gaps.max())))
        is_worst = np.isclose(worst_gaps, worst_gaps.max())
        p_values[np.array(remaining)[is_worst]] = p_value
        remaining = np.array(remaining)[~is_worst].tolist()
    return pd.Series(p_values, losses.columns)


def _t_statistics(totals: FloatArray, cosines: FloatArray) -> FloatArray:
    """Return by how many standard errors each method's loss exceeds each other's.

    `totals` has the shape (..., methods), `cosines` (..., degrees, methods), and the result (..., methods, methods).
    """
    products = np.swapaxes(cosines, -1, -2) @ cosines / cosines.shape[-2]
    variances = np.diagonal(products, axis1=-2, axis2=-1)
    both = variances[..., :, np.newaxis] + variances[..., np.newaxis, :]
    of_gaps = both - 2 * products
    gaps = totals[..., :, np.newaxis] - totals[..., np.newaxis, :]
    are_equal = of_gaps <= 1e-12 * both
    return np.where(are_equal, 0.0, gaps / np.sqrt(np.where(are_equal, 1.0, of_gaps)))
