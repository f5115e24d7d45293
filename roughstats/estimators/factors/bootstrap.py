"""The simulated p-value of a fitted spectrum: how often an alternative would gain as much on the model's own series.

A "gain" is the alternative's greatest log likelihood less the tested model's. The models are not nested and their
parameters sit on bounds, so the gain has no textbook distribution. It is simulated from the fitted model instead, in
batches until the answer is clear (Besag and Clifford, 1991). `simulation` draws the periodograms.
"""

from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import FloatArray

GAIN_TOLERANCE = 1e-2  # the precision of the search for a maximum; gains closer than this count as equal
# A larger gain than this is rarer than the simulations can show. It gets the p-value exp(-gain / 2), which is an upper
# bound, since the gain's tail is lighter than that.
OBVIOUS_GAIN = 14.0
_BATCH_SIZES = (20, 30, 50, 99)  # of simulated series, 199 in all
MOST_SIMULATIONS = sum(_BATCH_SIZES)
_ENOUGH_EXCEEDANCES = 10  # simulating stops once this many gains have reached the observed one


def sequential_p_value(gain: float, simulate_gains: Callable[[int], FloatArray]) -> float:
    """Return the share of simulated gains that reach the observed `gain`, and stop early if that is clearly large.

    `simulate_gains` takes a count, and returns that number of new gains under the tested model.
    """
    simulated_gains = np.empty(0)
    for count in _BATCH_SIZES:
        simulated_gains = np.append(simulated_gains, simulate_gains(count))
        exceedances = int(np.sum(simulated_gains >= gain - GAIN_TOLERANCE))
        if exceedances >= _ENOUGH_EXCEEDANCES:
            break
    # The data count as one more draw, so the p-value is never 0.
    return (exceedances + 1) / (len(simulated_gains) + 1)
