"""Turn one symbol's bids and asks into mid prices."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray

_STALE = np.timedelta64(30, "m")  # a bid or an ask is not carried across a longer pause
# A stub quote has a spread, as log(ask / bid), above _WIDE_SPREAD. It is also _TIMES_USUAL_SPREAD times the median
# spread, or above _ABSURD_SPREAD.
_WIDE_SPREAD = 0.05
_TIMES_USUAL_SPREAD = 20
_ABSURD_SPREAD = np.log(10)


def is_one_sided(bid: FloatArray, ask: FloatArray) -> bool:
    """Return whether the ticks state only the side that changed, as MetaTrader's do: over 2% have just one side."""
    return bool(np.sum(np.isnan(bid) != np.isnan(ask)) > 0.02 * len(bid))


def carried_forward(times: np.ndarray, side: FloatArray, other_side: FloatArray) -> FloatArray:
    """Return `side` (the bids or the asks), with its last value filled in wherever only `other_side` is stated.

    No value is carried across a pause of over 30 minutes. The ticks may be in any order of `times`, and keep their
    order.
    """
    # Sort by time. Ticks with equal times keep the file's order, or its reverse if the file is newest first.
    order = np.arange(len(times))
    if len(times) and times[0] > times[-1]:
        order = order[::-1]
    order = order[np.argsort(times[order], kind="stable")]

    sorted_times = times[order]
    sessions = np.cumsum(np.diff(sorted_times, prepend=sorted_times[:1]) > _STALE)
    last_stated = np.empty(len(side))
    last_stated[order] = pd.Series(side[order]).groupby(sessions).ffill().to_numpy()
    return np.where(np.isnan(other_side), side, last_stated)


def mid_prices(bid: FloatArray, ask: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the mid prices, with NaN unless both sides are positive; and which of the quotes are stubs.

    A stub quote, such as 0.01 bid and 199,999.99 asked, is so wide that its middle is no price.
    """
    valid = (bid > 0) & (ask > 0) & np.isfinite(bid) & np.isfinite(ask)
    spreads = np.zeros(len(bid))
    spreads[valid] = np.abs(np.log(ask[valid]) - np.log(bid[valid]))
    is_stub = spreads > _WIDE_SPREAD
    if is_stub.any():
        is_stub &= spreads > min(_TIMES_USUAL_SPREAD * np.median(spreads[valid]), _ABSURD_SPREAD)
    return np.where(valid, bid / 2 + ask / 2, np.nan), is_stub
