"""`realized_variance`, for intraday prices that are already in pandas."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.readers.realized.intraday.grid_bars import GridBars
from roughstats.readers.realized.intraday.periods import realized_series
from roughstats.readers.realized.intraday.settings import IntradaySettings
from roughstats.readers.roles.catalogue import roles_proposed_by
from roughstats.readers.table.dates import times_of_index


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
    """Compute realized variance from intraday trades or bars.

    Parameters
    ----------
    prices : Series or DataFrame
        A Series of prices, or a DataFrame of bars with open, high, low, close and optionally volume. The index
        holds the times. The time of a bar must be the time at which it starts.
    period : str, default "1D"
        The length of the period that each value covers, from a few minutes to a day.
    sampling : str, default "5min"
        The time interval over which each return is measured.
    measure : str, default "rv"
        The estimator. "rv" is the sum of squared returns, and "subsampled" averages that sum over five shifted
        grids. "bipower" and "medrv" are robust to jumps, and "kernel" is robust to microstructure noise.
        "parkinson" and "garman_klass" use the price range of the whole period. "quarticity" gives the realized
        quarticity instead of a variance, which the forecasting method "harq" needs.
    hours : str or (str, str), optional
        The trading hours in local time, such as "09:30-16:00", or "17:00-17:00" for currencies. By default, the
        whole day is used.
    timezone : str, optional
        The time zone in which `hours` apply and days are split, such as "America/New_York". The default is the
        time zone of the data.
    overnight : bool, default False
        Whether to add the squared return over each night or weekend to the period that follows.
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the values that the notes list as likely data errors.

    Returns
    -------
    Series
        The variance of each period as a decimal. It is not annualised. ``attrs["notes"]`` says what was dropped.

    Examples
    --------
    Three days of prices that move by 0.1% a minute:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import roughstats as rs
    >>> times = pd.date_range("2024-01-02", periods=3 * 1440, freq="min")
    >>> prices = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.001, len(times)).cumsum()), times)
    >>> rs.realized_variance(prices).round(4).tolist()
    [0.0016, 0.0014, 0.0015]
    """
    settings = IntradaySettings.checked(period, sampling, measure, hours, timezone, overnight, outliers)
    prices = as_pandas(prices)
    if not isinstance(prices, pd.Series | pd.DataFrame) or not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError(
            "prices must be a Series or DataFrame indexed by time. For a file, use read_realized."
        )
    columns = _columns_by_role(prices.to_frame() if isinstance(prices, pd.Series) else prices)
    volume = columns.pop("volume", None)

    # Clean the prices and reduce them to a bar for each sampling interval. Then apply the measure to each period.
    bars = GridBars(settings)
    bars.add(times_of_index(prices.index), columns, volume)
    name = prices.name if isinstance(prices, pd.Series) and prices.name is not None else measure
    return realized_series([bars], name=str(name), where="the prices", notes=[])


def _columns_by_role(frame: pd.DataFrame) -> dict[str, FloatArray]:
    """Return the frame's close, and any open, high, low and volume, as floats by role. A lone column is the close.

    The columns are recognised by their names. Of several with one role, the most preferred name wins, and then the
    leftmost. An InputError is raised if there is no close, or if a chosen column is not numbers.
    """
    headers = [str(name) for name in frame.columns]
    if len(headers) == 1:
        headers = ["close"]
    candidates = []
    for place, header in enumerate(headers):
        for role, rank in roles_proposed_by("series", header).items():
            if role in ("open", "high", "low", "close", "volume"):
                candidates.append((rank, place, role))
    # The lowest rank is the most preferred name. It comes last here, so it replaces the others with its role.
    places = {role: place for _, place, role in sorted(candidates, reverse=True)}
    if "close" not in places:
        raise InputError(
            f"Found no close or price among the columns {checks.listing(headers)}. Pass one column."
        )
    try:
        return {
            role: frame.iloc[:, place].to_numpy(np.float64, na_value=np.nan) for role, place in places.items()
        }
    except (TypeError, ValueError):
        raise InputError("The prices must be numbers. Convert them with pandas.to_numeric.") from None
