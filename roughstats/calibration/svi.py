"""Fit a smooth curve through each expiry's smile. Its error is a floor for the error of any model.

The curve is Gatheral's SVI, whose total variance at log-moneyness k is a + b (k - m) + c sqrt((k - m)^2 + s^2). Given
the centre m and the width s, it is linear in a, b and c.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray

FEWEST_QUOTES = 8  # five parameters would fit fewer quotes too well for the error to mean anything

# The starts and the bounds of the search over (m, log s), with the quoted strikes scaled to run from 0 to 1.
_START_CENTRES = np.linspace(0.1, 1.1, 6)
_START_LOG_WIDTHS = (-2.5, -1.0)
_BOUNDS = ([-1, -6], [2, 2])


def svi_volatilities(quotes: pd.DataFrame) -> pd.Series:
    """Return the fitted SVI volatility at each quote, or NaN in an expiry that has too few distinct strikes."""
    fitted = np.full(len(quotes), np.nan)
    log_moneyness = quotes["log_moneyness"].to_numpy()
    volatilities = quotes["mid_vol"].to_numpy()
    for rows in quotes.groupby("maturity").indices.values():
        k = log_moneyness[rows]
        if len(np.unique(k)) >= FEWEST_QUOTES:
            fitted[rows] = _fitted_smile((k - k.min()) / np.ptp(k), volatilities[rows])
    return pd.Series(fitted, quotes.index)


def _fitted_smile(k: FloatArray, volatilities: FloatArray) -> FloatArray:
    """Return SVI's fit to one expiry's volatilities, where the log-moneyness `k` is scaled to run from 0 to 1.

    Only the centre and the log of the width are searched. A linear regression gives the rest at each trial.
    """

    def curve(point: FloatArray) -> FloatArray:
        centre, log_width = point
        # The columns 1, k and the root span the same curves as SVI's terms, since a absorbs -b m.
        design = np.column_stack([np.ones(len(k)), k, np.hypot(k - centre, np.exp(log_width))])
        # Regress the variance, dividing each row by its volatility so that the errors count as errors in volatility.
        coefficients = np.linalg.lstsq(design / volatilities[:, np.newaxis], volatilities)[0]
        return np.sqrt(np.maximum(design @ coefficients, 0))  # the regression can give a negative variance

    def residuals(point: FloatArray) -> FloatArray:
        return curve(point) - volatilities

    starts = [np.array(pair) for pair in product(_START_CENTRES, _START_LOG_WIDTHS)]
    best_start = min(starts, key=lambda point: float(np.sum(residuals(point) ** 2)))
    solution = least_squares(residuals, best_start, bounds=_BOUNDS, ftol=1e-4, gtol=None)
    return curve(solution.x)
