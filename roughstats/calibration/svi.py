"""What a smooth curve through each expiry achieves: a floor for any model's error.

Gatheral's SVI has the total variance a + b (k - m) + c sqrt((k - m)^2 + s^2). Given m and s, the rest is linear.
"""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray

FEWEST_QUOTES = 8  # five parameters would fit fewer too well to tell anything


def svi_volatilities(quotes: pd.DataFrame) -> pd.Series:
    """For each quote; NaN in an expiry that has too few."""
    fitted = np.full(len(quotes), np.nan)
    k, volatilities = quotes["log_moneyness"].to_numpy(), quotes["mid_vol"].to_numpy()
    for rows in quotes.groupby("maturity").indices.values():
        if len(np.unique(k[rows])) >= FEWEST_QUOTES:
            fitted[rows] = _smile((k[rows] - k[rows].min()) / np.ptp(k[rows]), volatilities[rows])
    return pd.Series(fitted, quotes.index)


def _smile(places: FloatArray, volatilities: FloatArray) -> FloatArray:
    """`places` run from 0 to 1."""

    def curve(point: FloatArray) -> FloatArray:
        centre, log_width = point
        design = np.column_stack([np.ones(len(places)), places, np.hypot(places - centre, np.exp(log_width))])
        # Dividing by the volatility makes errors in variance count as errors in volatility.
        coefficients = np.linalg.lstsq(design / volatilities[:, np.newaxis], volatilities)[0]
        return np.sqrt(np.maximum(design @ coefficients, 0))

    starts = [np.array([centre, width]) for centre in np.linspace(0.1, 1.1, 6) for width in (-2.5, -1.0)]
    start = min(starts, key=lambda point: float(np.sum((curve(point) - volatilities) ** 2)))
    found = least_squares(
        lambda point: curve(point) - volatilities, start, bounds=([-1, -6], [2, 2]), ftol=1e-4, gtol=None
    )
    return curve(found.x)
