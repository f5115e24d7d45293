"""Say when a fit is used outside the maturities and strikes of the quotes that it was fitted to.

A fit's `quotes` have a row for each option, with its maturity in years. A fit to a surface also has each option's
log-moneyness, which is log(strike / forward), and a fit to skews has not.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import Finding, doubt
from roughstats._results.words import counted
from roughstats.figures.smiles import tenor
from roughstats.pricing.arguments import VIX_WINDOW

# A little extrapolation is harmless. A maturity may be this many times shorter than the first, or longer than the last.
_MATURITY_SLACK = 1.15
# A strike may lie outside the fitted smile by this share of the smile's width.
_STRIKE_SLACK = 0.1
_ADVICE = "Calibrate to quotes that cover this range, with a wider window if necessary."


def range_doubts(
    quotes: pd.DataFrame, maturities: FloatArray, log_moneyness: FloatArray | None
) -> list[Finding]:
    """Return a doubt if any of these maturities lies outside the fitted quotes, and another if any strike does.

    The two arrays have one shape. `log_moneyness` is None for a use that has no strikes, such as a simulation.
    """
    first = quotes["maturity"].min()
    last = quotes["maturity"].max()
    is_outside = (maturities < first / _MATURITY_SLACK) | (maturities > last * _MATURITY_SLACK)
    doubts = []
    if is_outside.any():
        fact = (
            f"The model was fitted to maturities from {tenor(first)} to {tenor(last)}, so the result at "
            f"{_tenors_text(maturities[is_outside])} is an extrapolation."
        )
        doubts.append(doubt(fact, _ADVICE))
    if log_moneyness is not None and "log_moneyness" in quotes:
        doubts += _strike_doubts(quotes, maturities[~is_outside], log_moneyness[~is_outside])
    return doubts


def vix_range_doubts(
    quotes: pd.DataFrame, vix_quotes: pd.DataFrame | None, maturities: FloatArray
) -> list[Finding]:
    """Return a doubt if VIX at any of these maturities depends on variance beyond the last fitted quote."""
    last = quotes["maturity"].max()
    if vix_quotes is not None:
        last = max(last, vix_quotes["maturity"].max() + VIX_WINDOW)
    is_outside = maturities + VIX_WINDOW > last * _MATURITY_SLACK
    if not is_outside.any():
        return []
    fact = (
        f"The model was fitted to maturities up to {tenor(last)}. VIX depends on the variance over the "
        f"following 30 days, so the result at {_tenors_text(maturities[is_outside])} is an extrapolation."
    )
    return [doubt(fact, _ADVICE)]


def _strike_doubts(quotes: pd.DataFrame, maturities: FloatArray, log_moneyness: FloatArray) -> list[Finding]:
    """Return a doubt if any of these options lies beyond the ends of the fitted smiles."""
    lowest, highest = _smile_ends(quotes, maturities)
    slack = _STRIKE_SLACK * (highest - lowest)
    outside = np.flatnonzero((log_moneyness < lowest - slack) | (log_moneyness > highest + slack))
    if not len(outside):
        return []
    first = outside[0]
    fact = (
        f"The result is an extrapolation for {counted(len(outside), 'option')} outside the fitted strikes. "
        f"The first has a maturity of {tenor(maturities[first])} and a strike at "
        f"{np.exp(log_moneyness[first]):.1%} of the forward, where the fitted strikes run from "
        f"{np.exp(lowest[first]):.1%} to {np.exp(highest[first]):.1%}."
    )
    return [doubt(fact, _ADVICE)]


def _smile_ends(quotes: pd.DataFrame, maturities: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the lowest and the highest log-moneyness that the fitted quotes cover at each of these maturities.

    Smiles widen as the square root of maturity, so their ends are interpolated on that scale. An expiry with few
    strikes is still held in place by its neighbours, so each takes the widest of its own ends and theirs.
    """
    scaled = quotes["log_moneyness"] / np.sqrt(quotes["maturity"])
    by_expiry = scaled.groupby(quotes["maturity"])
    lowest = by_expiry.min().rolling(3, min_periods=1, center=True).min()
    highest = by_expiry.max().rolling(3, min_periods=1, center=True).max()
    scales = np.sqrt(maturities)
    return (
        scales * np.interp(maturities, lowest.index, lowest),
        scales * np.interp(maturities, highest.index, highest),
    )


def _tenors_text(maturities: FloatArray) -> str:
    """Return a phrase such as "3 d", "3 d and 5 y" or "3 d and 4 other maturities"."""
    distinct = np.unique(maturities)
    if len(distinct) <= 2:
        return " and ".join(map(tenor, distinct))
    return f"{tenor(distinct[0])} and {len(distinct) - 1:,} other maturities"
