"""The middle of one symbol's bids and asks."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray

_STALE = np.timedelta64(30, "m")
_WIDE, _TIMES_USUAL, _ABSURD = 0.05, 20, np.log(10)  # spreads, in logs


def is_one_sided(bid: FloatArray, ask: FloatArray) -> bool:
    """Whether ticks state only the side that changed, as MetaTrader's do."""
    return bool(np.sum(np.isnan(bid) != np.isnan(ask)) > 0.02 * len(bid))


def carried(times: np.ndarray, side: FloatArray, other: FloatArray) -> FloatArray:
    """Where only the other side is stated, this side's last value, unless a pause has made that stale."""
    order = np.arange(len(times))[:: -1 if len(times) and times[0] > times[-1] else 1]
    order = order[np.argsort(times[order], kind="stable")]
    sessions = np.cumsum(np.diff(times[order], prepend=times[order][:1]) > _STALE)
    last = np.empty(len(side))
    last[order] = pd.Series(side[order]).groupby(sessions).ffill().to_numpy()
    return np.where(np.isnan(other), side, last)


def middles(bid: FloatArray, ask: FloatArray) -> tuple[FloatArray, BoolArray]:
    """And which quotes are stubs, such as 0.01 to 199,999.99, whose middle is no price."""
    valid = (bid > 0) & (ask > 0) & np.isfinite(bid) & np.isfinite(ask)
    spreads = np.zeros(len(bid))
    spreads[valid] = np.abs(np.log(ask[valid]) - np.log(bid[valid]))
    stubs = spreads > _WIDE
    if stubs.any():
        stubs &= spreads > min(_TIMES_USUAL * np.median(spreads[valid]), _ABSURD)
    return np.where(valid, bid / 2 + ask / 2, np.nan), stubs
