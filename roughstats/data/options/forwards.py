"""Forwards and discount factors from put-call parity, C - P = D (F - K), by medians so that bad quotes do no harm."""

import numpy as np
import pandas as pd
from scipy.stats import siegelslopes

_PAIRS_FOR_FORWARD, _PAIRS_FOR_SLOPE = 8, 60
_SHORTEST_FOR_RATE = 0.2  # in years; before that, a cent in a price is a percent in the rate
_LOWEST_RATE, _HIGHEST_RATE = -0.03, 0.3


def parity_gaps(rows: pd.DataFrame) -> dict[float, pd.Series]:
    """For each maturity, C - P by strike, nearest the money first."""
    mids = rows.groupby(["maturity", "strike", "kind"])["price"].median().unstack()
    if not {"call", "put"} <= set(mids):
        return {}
    gaps = (mids["call"] - mids["put"]).dropna()
    by_maturity = {maturity: each.droplevel(0) for maturity, each in gaps.groupby(level=0)}
    # Not by the size of the gap itself, which one bad quote could make zero.
    centres = {maturity: np.median(each.index + each) for maturity, each in by_maturity.items()}
    return {
        maturity: each.iloc[np.argsort(np.abs(each.index - centres[maturity]))]
        for maturity, each in by_maturity.items()
    }


def implied_rates(gaps: dict[float, pd.Series], maturities: pd.Series) -> pd.Series | None:
    """Continuous rates. Short or thin expiries borrow from their neighbours."""
    found = {}
    for maturity, each in gaps.items():
        near = each.iloc[:_PAIRS_FOR_SLOPE]
        if len(near) >= 4 and (slope := siegelslopes(near.to_numpy(), near.index.to_numpy())[0]) < 0:
            found[maturity] = -np.log(-slope) / maturity
    rates = pd.Series(found, dtype=float)
    rates = rates[rates.between(_LOWEST_RATE, _HIGHEST_RATE)]
    if rates.empty:
        return None
    reliable = rates[rates.index >= min(_SHORTEST_FOR_RATE, rates.index.max())]
    return pd.Series(np.interp(maturities, reliable.index, reliable), maturities.index)


def implied_forwards(gaps: dict[float, pd.Series], rows: pd.DataFrame) -> pd.Series:
    """NaN at maturities with no pair."""
    discounts = rows.groupby("maturity")["discount"].median()
    near = {maturity: each.iloc[:_PAIRS_FOR_FORWARD] for maturity, each in gaps.items()}
    return (
        rows["maturity"]
        .map({time: np.median(each.index + each / discounts[time]) for time, each in near.items()})
        .astype(float)
    )
