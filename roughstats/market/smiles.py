"""Measure single smiles without a model: the at-the-money volatility and skew, and the variance swap.

A smile is one expiry's implied volatilities as a function of the log-moneyness k = log(strike / forward). The
at-the-money skew is its slope at k = 0.

`quotes` has a row for each option, with its `maturity` in years, its `log_moneyness` and its implied volatility
`mid_vol`. Within an expiry, the rows must be in order of log-moneyness. A total variance is the squared volatility
times the maturity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.pricing.quotes import Quotes

# The skew is the slope of a polynomial through the quotes that lie within so many at-the-money standard deviations of
# the forward. The window is widened if it holds too few quotes.
_SKEW_WINDOW = 0.5
_FEWEST_IN_WINDOW = 5
_HIGHEST_DEGREE = 3

# An expiry's strikes count as truncated if the probability beyond them exceeds both this level and this multiple of the
# median over all expiries.
_MOST_UNQUOTED = 0.01
_MOST_UNQUOTED_OVER_MEDIAN = 3


class QuotedSmile(NamedTuple):
    """One expiry's mid implied `volatilities`, at increasing `log_moneyness`.

    `maturity` is in years, and `rows` are the positions of these quotes in the surface's table.
    """

    maturity: float
    rows: IntArray
    log_moneyness: FloatArray
    volatilities: FloatArray


class SkewEstimate(NamedTuple):
    """An at-the-money skew and its standard error. Both are NaN if the quotes do not give a skew."""

    skew: float
    std_error: float


def smiles_of(quotes: pd.DataFrame) -> list[QuotedSmile]:
    """Split a surface's table of quotes into a smile for each expiry, in order of maturity."""
    log_moneyness = quotes["log_moneyness"].to_numpy()
    volatilities = quotes["mid_vol"].to_numpy()
    # `order` sorts the rows by maturity. `grouped.starts` has the offset at which each expiry begins in that order, and
    # last the number of rows.
    grouped, order = Quotes.grouped(log_moneyness, quotes["maturity"].to_numpy())
    rows_by_expiry = np.split(order, grouped.starts[1:-1])
    smiles = []
    for maturity, rows in zip(grouped.maturities.tolist(), rows_by_expiry, strict=False):
        smiles.append(QuotedSmile(maturity, rows, log_moneyness[rows], volatilities[rows]))
    return smiles


def atm_volatilities(quotes: pd.DataFrame) -> pd.Series:
    """Return the at-the-money volatility by maturity, interpolated linearly in log-moneyness.

    If all of an expiry's quotes lie on one side of the forward, it is the volatility of the nearest.
    """
    return _by_maturity(quotes, _atm_volatility, "atm_vol")


def atm_skews(quotes: pd.DataFrame) -> pd.Series:
    """Return the at-the-money skew by maturity, leaving out the expiries whose quotes give none."""
    return _by_maturity(quotes, lambda smile: _local_skew(smile).skew, "atm_skew").dropna()


def skew_std_errors(quotes: pd.DataFrame) -> pd.Series:
    """Return the standard error of the at-the-money skew by maturity, or NaN where there is no skew."""
    return _by_maturity(quotes, lambda smile: _local_skew(smile).std_error, "std_error")


def swap_total_variances(quotes: pd.DataFrame) -> pd.Series:
    """Return the variance swap's total variance (its rate times the maturity), by maturity.

    An expiry whose range of strikes is truncated would give a biased value. It takes its own at-the-money total
    variance instead, times the ratio of swap to at-the-money variance that its neighbouring expiries have.
    """
    totals = _by_maturity(quotes, _swap_total_variance, "total")
    unquoted = _by_maturity(quotes, _unquoted_probability, "share").to_numpy()
    is_truncated = unquoted > max(_MOST_UNQUOTED, _MOST_UNQUOTED_OVER_MEDIAN * np.median(unquoted))
    if not is_truncated.any():
        return totals
    atm_totals = atm_volatilities(quotes) ** 2 * totals.index  # the index holds the maturities
    ratios = (totals / atm_totals)[~is_truncated]
    interpolated_ratios = np.interp(totals.index, ratios.index, ratios)
    return totals.mask(is_truncated, atm_totals * interpolated_ratios)


def _by_maturity(quotes: pd.DataFrame, measure: Callable[[QuotedSmile], float], name: str) -> pd.Series:
    """Apply `measure` to each expiry's smile, and return the values as a Series called `name`."""
    smiles = smiles_of(quotes)
    index = pd.Index([smile.maturity for smile in smiles], dtype=float, name="maturity")
    return pd.Series([measure(smile) for smile in smiles], index, dtype=float, name=name)


def _atm_volatility(smile: QuotedSmile) -> float:
    return np.interp(0, smile.log_moneyness, smile.volatilities)


def _local_skew(smile: QuotedSmile) -> SkewEstimate:
    """Estimate the smile's slope at the forward, from a least-squares polynomial through the quotes near it.

    This needs three distinct strikes, with some on each side of the forward. The standard error is the usual one of a
    regression coefficient. If the polynomial passes through every quote, there are no residuals, and the error is the
    change in slope when the degree is lowered by one. For a line through two quotes, that is zero.
    """
    k = smile.log_moneyness
    if not k[0] < 0 < k[-1] or len(np.unique(k)) < 3:
        return SkewEstimate(np.nan, np.nan)

    # Choose the quotes near the money, and the degree that they allow.
    distances = np.abs(k)
    usual_half_width = _SKEW_WINDOW * _atm_volatility(smile) * np.sqrt(smile.maturity)
    # This is the distance of the fifth nearest quote, or of the furthest if there are fewer.
    least_half_width = np.sort(distances)[:_FEWEST_IN_WINDOW][-1]
    half_width = max(usual_half_width, least_half_width)
    is_near = distances <= half_width
    volatilities = smile.volatilities[is_near]
    degree = min(_HIGHEST_DEGREE, len(np.unique(k[is_near])) - 1)
    if degree == 0:
        return SkewEstimate(np.nan, np.nan)

    # Fit the polynomial in k / half_width. Coefficient 1 is its slope at zero.
    design = np.vander(k[is_near] / half_width, degree + 1, increasing=True)
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = pseudo_inverse @ volatilities

    degrees_of_freedom = is_near.sum() - degree - 1
    if degrees_of_freedom:
        residual_std = np.linalg.norm(volatilities - design @ coefficients) / np.sqrt(degrees_of_freedom)
        # The slope is row 1 of the pseudo-inverse times the volatilities, so its error scales with that row's norm.
        std_error = residual_std * np.linalg.norm(pseudo_inverse[1])
    else:
        simpler_design = design[:, : max(degree, 2)]  # one degree lower, but at least a line
        simpler_slope = np.linalg.pinv(simpler_design)[1] @ volatilities
        std_error = abs(coefficients[1] - simpler_slope)
    return SkewEstimate(float(coefficients[1] / half_width), float(std_error / half_width))


def _swap_total_variance(smile: QuotedSmile) -> float:
    """Return the variance swap's total variance, by Fukasawa's formula.

    That is the integral of the total implied variance over N(-d2), Black's probability of ending below the strike, from
    0 to 1. The smile is taken as flat beyond its lowest and highest strikes.
    """
    totals = smile.volatilities**2 * smile.maturity
    # N(-d2) rises with the strike unless the quotes have arbitrage, so it is held from falling.
    probabilities = np.maximum.accumulate(_probabilities_below(smile.log_moneyness, totals))
    totals_with_wings = np.concatenate([totals[:1], totals, totals[-1:]])
    return float(np.trapezoid(totals_with_wings, np.concatenate([[0], probabilities, [1]])))


def _unquoted_probability(smile: QuotedSmile) -> float:
    """Return the probability, by Black's formula, of ending below the lowest strike or above the highest."""
    totals = smile.volatilities**2 * smile.maturity
    return float(1 - np.ptp(_probabilities_below(smile.log_moneyness, totals)))


def _probabilities_below(log_moneyness: FloatArray, total_variances: FloatArray) -> FloatArray:
    """Return N(-d2): the probability in Black's model of ending below each strike."""
    return ndtr((log_moneyness + total_variances / 2) / np.sqrt(total_variances))
