"""The regression of each maturity's daily change in log volatility on the return.

The return is in units of the previous day's one-month volatility at the money, and the slope's sign is turned. So a
*response* of 0.9 says that a return of 1% at a volatility of 20% lowers that maturity's volatility by 0.9 * 0.01 / 0.2,
or 4.5%, of itself.

A response depends on the shape of the day's curve. When short volatility is high, a move at the short end is a larger
share of a long swap, and a smaller share of a short one. The curve keeps its shape for months, so that does not average
out of a few years. The regression therefore lets the slope vary with the curve's shape, and gives it for a flat curve.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.calibration.day_pairs import DEPENDENT_MOVES
from roughstats.estimators.classical.moments import lowest_cosine_coefficients

_LARGEST_LEVERAGE = 0.99  # a move that the regression must fit exactly has no residual to scale up


class Responses(NamedTuple):
    """The response of each of the `maturities` to a return.

    `values` are for a day with a flat curve, and `plain` ones are the slopes of a regression on the return alone.
    `explained` is the share of each maturity's changes that the return explains.

    `errors` has a column for each maturity. Its rows are nearly independent draws of the error in `values`, so any
    weighted sum's standard error is the root mean square of that sum over the rows. `weights` has each move's squared
    standardised return, and `period` is the mean length of a move in years, with those weights.
    """

    maturities: FloatArray
    values: FloatArray
    plain: FloatArray
    explained: FloatArray
    errors: FloatArray
    weights: FloatArray
    period: float

    @property
    def std_errors(self) -> FloatArray:
        return np.sqrt(np.mean(self.errors**2, axis=0))

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.errors)

    def std_error_of_logs(self, weights: FloatArray) -> float:
        """Return the standard error of the sum of these weights times the logs of the responses' sizes."""
        return float(np.sqrt(np.mean((self.errors @ (weights / self.values)) ** 2)))


def regressed_responses(
    maturities: FloatArray, before: FloatArray, after: FloatArray, shocks: FloatArray, periods: FloatArray
) -> Responses:
    """Return the responses of three or more increasing `maturities`.

    `before` and `after` are the volatilities on either side of each move, with shape (moves, maturities). `shocks`
    are the moves' standardised returns, and `periods` their lengths in years.
    """
    falls = np.log(before / after)

    # Two log ratios describe the curve's shape: of its long end, and of an early maturity, to its short end.
    early = max(len(maturities) // 3, 1)
    shapes = np.log(before[:, [-1, early]] / before[:, :1])
    design = np.column_stack([shocks, np.ones(len(shocks)), shocks[:, np.newaxis] * shapes])
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = pseudo_inverse @ falls
    residuals = falls - design @ coefficients
    plain = (np.linalg.pinv(design[:, :2]) @ falls)[0]
    total_variances = np.maximum(falls.var(axis=0), np.finfo(float).tiny)

    # Each move's influence is how far the response would change without it. That is more than its residual suggests
    # for the few huge returns, which the regression bends to fit.
    leverages = np.minimum(np.sum(design * pseudo_inverse.T, axis=1), _LARGEST_LEVERAGE)
    influence = (pseudo_inverse[0] / (1 - leverages))[:, np.newaxis] * residuals
    return Responses(
        maturities=maturities,
        values=coefficients[0],
        plain=plain,
        explained=1 - residuals.var(axis=0) / total_variances,
        errors=lowest_cosine_coefficients(influence, memory=DEPENDENT_MOVES),
        weights=shocks**2,
        period=float(np.average(periods, weights=shocks**2)),
    )
