"""`realized_variance`, for prices that are already in pandas."""

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats.data.realized.intraday.grid_bars import GridBars
from roughstats.data.realized.intraday.periods import realized_series
from roughstats.data.realized.intraday.recipe import Recipe
from roughstats.data.roles.catalogue import proposed
from roughstats.data.table.dates import times_of_index
from roughstats.errors import InputError


def realized_variance(
    prices: pd.Series | pd.DataFrame,
    period: Any = "1D",
    sampling: Any = "5min",
    measure: str = "rv",
    *,
    hours: str | tuple[str, str] | None = None,
    timezone: str | None = None,
    overnight: bool = False,
    outliers: str = "keep",
) -> pd.Series:
    """Realized variance for each period, from trades or bars. What was dropped is in ``attrs["notes"]``.

    Parameters
    ----------
    prices : a Series of prices, or a DataFrame of bars (open, high, low, close, and perhaps volume), indexed by
        time. A bar's time is its start.
    period : from minutes to "1D".
    sampling : the length of a return.
    measure : "rv", "subsampled", "bipower", "medrv" or "kernel"; or "parkinson" or "garman_klass", which use
        the range of the whole period.
    hours : the trading day on the local clock, as in "09:30-16:00", or "17:00-17:00" for currencies.
    timezone : the zone of that clock, as in "America/New_York", if it is not that of the index.
    overnight : add the squared return over each night or weekend to the period that follows.
    outliers : "drop" leaves out the bad prices that the notes name.
    """
    recipe = Recipe.checked(period, sampling, measure, hours, timezone, overnight, outliers)
    prices = as_pandas(prices)
    if not isinstance(prices, pd.Series | pd.DataFrame) or not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError(
            "prices must be a Series or DataFrame indexed by time. For a file, use read_realized."
        )
    frame = prices.to_frame() if isinstance(prices, pd.Series) else prices
    headers = ["close"] if frame.shape[1] == 1 else [str(name) for name in frame.columns]
    ranked = [
        (rank, place, role)
        for place, name in enumerate(headers)
        for role, rank in proposed("series", name).items()
    ]
    wanted = ("open", "high", "low", "close", "volume")
    places = {role: place for _, place, role in sorted(ranked, reverse=True) if role in wanted}
    if "close" not in places:
        raise InputError(
            f"Found no close or price among the columns {checks.listing(headers)}. Pass one column."
        )
    try:
        columns = {
            role: frame.iloc[:, place].to_numpy(np.float64, na_value=np.nan) for role, place in places.items()
        }
    except (TypeError, ValueError):
        raise InputError("The prices must be numbers. Convert them with pandas.to_numeric.") from None
    bars, volume = GridBars(recipe), columns.pop("volume", None)
    bars.add(times_of_index(prices.index), columns, volume)
    name = prices.name if isinstance(prices, pd.Series) and prices.name is not None else measure
    return realized_series([bars], str(name), "the prices", [])
