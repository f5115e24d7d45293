"""From intraday prices to the realized variance of short periods, with every choice made from the data.

Returns are as short as bid-ask bounce and stale prices allow. A period is the shortest that holds enough of them.
Returns over nights are left out; Whittle allows for the time that passes in them, and for the time of day.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series

_DAY = 1440  # all times are in minutes
_SAMPLINGS = (1, 2, 3, 5, 10, 15, 30, 60)
_PERIODS = (15, 30, 45, 60, 90, 120, 180, 240)
_ENOUGH_RETURNS, _FEWEST_RETURNS = 15, 3
_ENOUGH_PERIODS, _FEWEST_PERIODS = 8, 4
_MOST_BOUNCE = 0.1  # a correlation of -0.1 means that a fifth of the returns' variance is bounce
_MOST_STALE = 0.35
_SHORTEST_NIGHT = 180


class Periods(NamedTuple):
    variance: pd.Series
    period: str
    sampling: str


class _Returns(NamedTuple):
    """Each ends at one of a day's `places`, the usual trading times in `ends`, and `spans` so many of them."""

    values: FloatArray
    days: IntArray
    places: IntArray
    spans: IntArray
    ends: IntArray
    sampling: int
    outside: int

    @property
    def flaw(self) -> str | None:
        if np.count_nonzero(self.values) < (1 - _MOST_STALE) * self.spans.sum():
            return "stale prices"
        days = self.days - self.days[0]
        scaled = self.values / np.sqrt(np.bincount(days, np.square(self.values)) + 1e-300)[days]
        bounce = -np.sum(scaled[1:] * scaled[:-1]) / np.sum(np.square(scaled))
        return "bid-ask bounce" if bounce > max(_MOST_BOUNCE, 2 / np.sqrt(len(scaled))) else None


def has_times_of_day(data: Any) -> bool:
    index = getattr(data, "index", None)
    return isinstance(index, pd.DatetimeIndex) and index.nunique() > 2 * index.normalize().nunique()


def intraday_periods(data: pd.Series | pd.DataFrame, kind: str) -> Periods:
    repeated = data.index.duplicated(keep="last") & (kind == "prices")  # trades can share a time
    series, notes = clean_series(data[~repeated], kind, closes=True)
    logs = np.log(series.to_numpy()) if kind == "prices" else np.cumsum(series.to_numpy())
    stamps = series.index.tz_localize(None).to_numpy()
    minutes = -((np.datetime64(0, "m") - stamps) // np.timedelta64(1, "m"))  # rounded up
    gaps = np.diff(minutes)
    width = int(np.quantile(gaps[gaps > 0], 0.25, method="lower")) if gaps.max() > 0 else 1
    clock, origin = _trading_clock(np.maximum.accumulate(minutes), width)

    chosen, avoided = None, ""
    for sampling in [each for each in _SAMPLINGS if not each % width] or [width]:
        returns = _returns(clock, logs, sampling)
        if returns is None or (size := _returns_in_period(returns)) is None:
            break
        chosen, flaw = (returns, size), returns.flaw
        if flaw is None:
            break
        avoided = f" Shorter returns show {flaw}."
    if chosen is None:
        raise InputError(
            f"Prices every {_text(width)} are too few for {_FEWEST_PERIODS} periods a day of {_FEWEST_RETURNS} "
            "returns each. Supply shorter bars, or estimate on daily realized variance."
        )
    returns, size = chosen
    variance, left_out = _variance(returns, size, origin)
    period, length = _text(size * returns.sampling), _text(returns.sampling)
    if len(variance) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The prices fill {counted(len(variance), 'period')} of {period}. At least {FEWEST_OBSERVATIONS} are "
            "needed, and some months for a useful interval: supply a longer history."
        )
    remark = avoided if flaw is None else f" These returns still show {flaw}, which may bias H."
    account = (
        f"The intraday estimate uses {counted(len(variance), 'period')} of {period}, "
        f"{len(returns.ends) // size} a day, from returns of {length}.{remark} It leaves out returns over nights, "
        f"{counted(returns.outside, 'return')} outside the usual hours, and "
        f"{counted(left_out, 'period')} with too little trading."
    )
    variance.attrs["notes"] = [*notes, account]
    return Periods(variance.rename(series.name), period, length)


def _trading_clock(minutes: IntArray, width: int) -> tuple[IntArray, int]:
    """Minutes since an origin at which days start in mid-night, on a clock that follows summer time."""
    counts = np.bincount(minutes % _DAY, minlength=_DAY)
    traded = np.flatnonzero(counts > 0.05 * counts.max())
    pauses = np.diff(traded, append=traded[0] + _DAY)
    if pauses.max() < _SHORTEST_NIGHT:
        origin = int(traded[0]) % width
        return minutes - origin, origin
    origin = int(traded[pauses.argmax()]) + int(pauses.max()) // 120 * 60
    clock = pd.Series((minutes - origin) % _DAY).groupby((minutes - origin) // _DAY)
    ends = clock.agg(["first", "last"]).rolling(5, center=True, min_periods=1).median()
    hours = ((ends - ends.quantile(0.5, interpolation="lower")) / 60).round().astype(int)
    shifts = 60 * hours["first"].where((hours["first"] == hours["last"]) & (hours["first"].abs() == 1), 0)
    origin += int((ends["first"] - shifts).mode()[0]) % 60  # so that returns start at the open
    return minutes - origin - np.repeat(shifts.to_numpy(), clock.size()), origin


def _returns(clock: IntArray, logs: FloatArray, sampling: int) -> _Returns | None:
    cells, per_day = -(-clock // sampling), _DAY // sampling
    last = np.append(np.diff(cells) > 0, True)
    cells, values = cells[last], np.diff(logs[last])
    (days, slots), spans = np.divmod(cells[1:] - 1, per_day), np.diff(cells)
    by_day = spans * sampling < _SHORTEST_NIGHT
    moves = np.bincount(slots[by_day & (values != 0)], minlength=per_day)
    smoothed = np.median([np.roll(moves, shift) for shift in (-1, 0, 1)], axis=0)
    usual = smoothed >= 0.4 * np.quantile(moves[moves > 0] if moves.any() else 1, 0.9)
    kept, ranks = by_day & usual[slots], np.cumsum(usual)
    if not np.any(values[kept]):
        return None
    spans = np.maximum((ranks[slots] - ranks[(slots - spans) % per_day]) % ranks[-1], 1)
    ends, outside = (np.flatnonzero(usual) + 1) * sampling, int(np.sum(by_day & ~kept))
    return _Returns(values[kept], days[kept], ranks[slots][kept] - 1, spans[kept], ends, sampling, outside)


def _returns_in_period(returns: _Returns) -> int | None:
    sizes = [period // returns.sampling for period in _PERIODS if not period % returns.sampling]
    sizes = [size for size in sizes if _FEWEST_RETURNS <= size <= len(returns.ends) // _FEWEST_PERIODS]
    many = [size for size in sizes if len(returns.ends) // size >= _ENOUGH_PERIODS] or sizes[:1]
    return next((size for size in many if size >= _ENOUGH_RETURNS), max(many, default=None))


def _variance(returns: _Returns, size: int, origin: int) -> tuple[pd.Series, int]:
    """The variance of each period, and how many were left out. A day's last takes the returns left over."""
    per_day = len(returns.ends) // size
    numbers = returns.days * per_day + np.minimum(returns.places // size, per_day - 1)
    labels, members = np.unique(numbers, return_inverse=True)
    totals, spans = np.bincount(members, np.square(returns.values)), np.bincount(members, returns.spans)
    whole = (spans >= size / 2) & (np.bincount(members, returns.values != 0) >= size / 4)
    days, slots = np.divmod(labels[whole], per_day)
    starts = origin + days * _DAY + returns.ends[slots * size] - returns.sampling
    index = pd.DatetimeIndex(starts.astype("datetime64[m]").astype("datetime64[s]"), name="date")
    return pd.Series(size * totals[whole] / spans[whole], index), int(np.sum(~whole))


def _text(minutes: int) -> str:
    return f"{minutes}min" if minutes % 60 else f"{minutes // 60}h"
