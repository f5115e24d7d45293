"""From intraday prices to the realized variance of short periods, with every choice made from the data.

The "sampling" is the length of one return. It is as short as bid-ask bounce and stale prices allow. A "period" is the
span over which squared returns are summed to one variance, and is the shortest that holds enough of them.

A trading day is cut into "slots", each as long as one return. The usual slots are those in which the price often moves.
Returns in other slots and over nights are left out. The Whittle estimator later allows for the time that passes in a
night, and for the time of day.

All times here are in minutes. On the "trading clock", each multiple of 1,440 minutes starts a new trading day, and
summer time is taken out. A "bar" is the usual gap between two prices as they were given.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series

_DAY = 1440  # minutes
_SAMPLINGS = (1, 2, 3, 5, 10, 15, 30, 60)
_PERIODS = (15, 30, 45, 60, 90, 120, 180, 240)
# The preferred number of returns in a period, and the least that will do; then the same for periods in a day.
_ENOUGH_RETURNS = 15
_FEWEST_RETURNS = 3
_ENOUGH_PERIODS = 8
_FEWEST_PERIODS = 4
_MOST_BOUNCE = 0.1  # a correlation of -0.1 means that a fifth of the returns' variance is bounce
_MOST_STALE = 0.35  # the share of slots in which the price may stand still
_SHORTEST_NIGHT = 180  # separates a night from a pause within the day, such as a lunch break
# A minute of the day counts as traded if it has more than this share of the busiest minute's prices.
_TRADED_SHARE = 0.05
# A slot is usual if the price moves in it on at least this share of as many days as in a busy slot.
_USUAL_SHARE = 0.4


class IntradayVariance(NamedTuple):
    """The realized `variance` of each period, dated by its start, and the `period` and `sampling` as text."""

    variance: pd.Series
    period: str
    sampling: str


class _SampledReturns(NamedTuple):
    """The returns at one sampling that end in a usual slot. The first four arrays have an entry for each return.

    values : the log returns.
    days : the number of the trading day.
    positions : the slot in which the return ends, counted from 0 among the day's usual slots.
    spans : the number of usual slots that it covers, which is above 1 where prices are missing.
    slot_ends : the minute of the trading day at which each usual slot ends.
    sampling : the length of a slot.
    outside : the number of returns that were left out for ending outside the usual slots.
    """

    values: FloatArray
    days: IntArray
    positions: IntArray
    spans: IntArray
    slot_ends: IntArray
    sampling: int
    outside: int

    def flaw(self) -> str | None:
        """Return "stale prices" if many returns are zero, "bid-ask bounce" if they undo each other, or else None.

        A slot without any price counts as stale too. Bounce must be both large and statistically significant.
        """
        if np.count_nonzero(self.values) < (1 - _MOST_STALE) * self.spans.sum():
            return "stale prices"

        # Bounce is minus the autocorrelation at lag 1. Each day is scaled by its own volatility, so all weigh alike.
        days = self.days - self.days[0]
        # The tiny term avoids dividing by zero on a day without a move.
        daily_volatility = np.sqrt(np.bincount(days, np.square(self.values)) + 1e-300)
        scaled = self.values / daily_volatility[days]
        bounce = -np.sum(scaled[1:] * scaled[:-1]) / np.sum(np.square(scaled))
        two_std_errors = 2 / np.sqrt(len(scaled))
        if bounce > max(_MOST_BOUNCE, two_std_errors):
            return "bid-ask bounce"
        return None


class _SamplingChoice(NamedTuple):
    """The chosen `returns`, how many of them make a period, and a `remark` on any flaw in them or in shorter ones.

    The remark is empty or starts with a space, so that it can follow a sentence directly.
    """

    returns: _SampledReturns
    returns_per_period: int
    remark: str


def has_times_of_day(data: Any) -> bool:
    """Return whether the data are indexed by time, with more than two different times a day on average."""
    index = getattr(data, "index", None)
    return isinstance(index, pd.DatetimeIndex) and index.nunique() > 2 * index.normalize().nunique()


def intraday_periods(data: pd.Series | pd.DataFrame, kind: str) -> IntradayVariance:
    """Return the realized variance of short periods, from intraday data whose `kind` is "prices" or "returns".

    The variance's `attrs["notes"]` say what was chosen and what was left out. Data that are too coarse or too short are
    refused.
    """
    if kind == "prices":
        data = data[~data.index.duplicated(keep="last")]  # trades can share a time
    # Sort by time and drop missing values. Without `closes`, prices and returns would be refused.
    series, notes = clean_series(data, kind, closes=True)
    values = series.to_numpy()
    log_prices = np.log(values) if kind == "prices" else np.cumsum(values)

    # Date each price by its local minute, rounded up. The lower quartile of the gaps is the length of a bar.
    local_times = series.index.tz_localize(None).to_numpy()
    minutes = -((np.datetime64(0, "m") - local_times) // np.timedelta64(1, "m"))  # since 1970
    gaps = np.diff(minutes)
    bar_length = 1
    if gaps.max() > 0:
        bar_length = int(np.quantile(gaps[gaps > 0], 0.25, method="lower"))
    # Local time goes back when summer time ends. The running maximum keeps the trading clock from doing so.
    clock, origin = _trading_clock(np.maximum.accumulate(minutes), bar_length)

    returns, returns_per_period, remark = _choose_sampling(clock, log_prices, bar_length)
    variance, left_out = _period_variances(returns, returns_per_period, origin)
    period = _duration_text(returns_per_period * returns.sampling)
    sampling = _duration_text(returns.sampling)
    if len(variance) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The prices fill {counted(len(variance), 'period')} of {period}. At least {FEWEST_OBSERVATIONS} are "
            "needed, and some months for a useful interval: supply a longer history."
        )

    periods_per_day = len(returns.slot_ends) // returns_per_period
    account = (
        f"The intraday estimate uses {counted(len(variance), 'period')} of {period}, "
        f"{periods_per_day} a day, from returns of {sampling}.{remark} It leaves out returns over nights, "
        f"{counted(returns.outside, 'return')} outside the usual hours, and "
        f"{counted(left_out, 'period')} with too little trading."
    )
    variance.attrs["notes"] = [*notes, account]
    return IntradayVariance(variance.rename(series.name), period, sampling)


def _trading_clock(minutes: IntArray, bar_length: int) -> tuple[IntArray, int]:
    """Return each price's time on a clock whose days are trading days, and the origin from which that clock counts.

    `minutes` are the prices' local times since 1970, in rising order, and the origin is on the same scale. The clock's
    days start in the middle of the night, so that no session is split by midnight. It also follows the market's summer
    time, so that the session keeps the same hours all year. A market without nights keeps calendar days, moved by less
    than one `bar_length` so that they start on a bar.
    """
    # The night is the longest pause between the minutes of the day at which there is trading.
    counts = np.bincount(minutes % _DAY, minlength=_DAY)
    traded = np.flatnonzero(counts > _TRADED_SHARE * counts.max())
    pauses = np.diff(traded, append=traded[0] + _DAY)
    if pauses.max() < _SHORTEST_NIGHT:
        origin = int(traded[0]) % bar_length
        return minutes - origin, origin
    close = int(traded[pauses.argmax()])
    half_night_in_hours = int(pauses.max()) // (2 * 60)
    origin = close + half_night_in_hours * 60

    # Find each day's first and last time, as medians over five days, which ignore a single short session.
    times_by_day = pd.Series((minutes - origin) % _DAY).groupby((minutes - origin) // _DAY)
    sessions = times_by_day.agg(["first", "last"]).rolling(5, center=True, min_periods=1).median()

    # Summer time moves both ends of the session by one hour, in the same direction.
    typical_session = sessions.quantile(0.5, interpolation="lower")
    hours_moved = ((sessions - typical_session) / 60).round().astype(int)
    is_shifted = (hours_moved["first"] == hours_moved["last"]) & (hours_moved["first"].abs() == 1)
    shifts = 60 * hours_moved["first"].where(is_shifted, 0)

    # Put the usual open on a whole hour of the clock, so that returns of any sampling start at the open.
    usual_open = int((sessions["first"] - shifts).mode()[0])
    origin += usual_open % 60
    shift_of_each_price = np.repeat(shifts.to_numpy(), times_by_day.size())
    return minutes - origin - shift_of_each_price, origin


def _choose_sampling(clock: IntArray, log_prices: FloatArray, bar_length: int) -> _SamplingChoice:
    """Return the shortest returns that show neither stale prices nor bid-ask bounce, and the period to go with them.

    `clock` has each price's time on the trading clock. The candidates are the round samplings that are multiples of
    `bar_length`, or else the bar itself, from the shortest. The search stops early at one that leaves no moves, or too
    few returns in a day. If every sampling that was usable has a flaw, the longest of them is taken. If none was
    usable, the prices are refused.
    """
    samplings = [sampling for sampling in _SAMPLINGS if sampling % bar_length == 0]
    choice = None
    remark_on_shorter = ""
    for sampling in samplings or [bar_length]:
        returns = _sampled_returns(clock, log_prices, sampling)
        if returns is None:
            break
        returns_per_period = _returns_per_period(returns)
        if returns_per_period is None:
            break
        flaw = returns.flaw()
        if flaw is None:
            return _SamplingChoice(returns, returns_per_period, remark_on_shorter)
        choice = _SamplingChoice(
            returns, returns_per_period, f" These returns still show {flaw}, which may bias H."
        )
        remark_on_shorter = f" Shorter returns show {flaw}."
    if choice is None:
        raise InputError(
            f"Prices every {_duration_text(bar_length)} are too few for {_FEWEST_PERIODS} periods a day of "
            f"{_FEWEST_RETURNS} returns each. Supply shorter bars, or estimate on daily realized variance."
        )
    return choice


def _sampled_returns(clock: IntArray, log_prices: FloatArray, sampling: int) -> _SampledReturns | None:
    """Return the returns over slots of `sampling` minutes within the usual hours, or None if none of them moves.

    `clock` has each price's time on the trading clock, in order.
    """
    # Number the slots from the clock's origin, and take returns between the last prices of those that have one.
    # A slot includes its end and not its start, so number n covers the times in ((n - 1) sampling, n sampling].
    slots_per_day = _DAY // sampling
    slot_numbers = -(-clock // sampling)  # rounded up
    is_last_in_slot = np.append(np.diff(slot_numbers) > 0, True)
    slot_numbers = slot_numbers[is_last_in_slot]
    values = np.diff(log_prices[is_last_in_slot])
    days, slots = np.divmod(slot_numbers[1:] - 1, slots_per_day)  # where each return ends, both from 0
    slots_elapsed = np.diff(slot_numbers)

    # Keep the returns that span no night and end in a usual slot.
    is_daytime = slots_elapsed * sampling < _SHORTEST_NIGHT
    is_usual = _usual_slots(slots[is_daytime & (values != 0)], slots_per_day)
    kept = is_daytime & is_usual[slots]
    if not np.any(values[kept]):
        return None

    # Measure each return's place and length in usual slots only, so that a lunch break takes no time.
    usual_so_far = np.cumsum(is_usual)
    starting_slots = (slots - slots_elapsed) % slots_per_day
    usual_per_day = usual_so_far[-1]
    # The remainder corrects a return that began on the previous day. Every return covers one slot at least.
    spans = np.maximum((usual_so_far[slots] - usual_so_far[starting_slots]) % usual_per_day, 1)
    return _SampledReturns(
        values=values[kept],
        days=days[kept],
        positions=usual_so_far[slots][kept] - 1,
        spans=spans[kept],
        slot_ends=(np.flatnonzero(is_usual) + 1) * sampling,
        sampling=sampling,
        outside=int(np.sum(is_daytime & ~kept)),
    )


def _usual_slots(slots_of_moves: IntArray, slots_per_day: int) -> BoolArray:
    """Return whether each slot of the day is within the usual hours, given the slot of every non-zero return."""
    moves = np.bincount(slots_of_moves, minlength=slots_per_day)
    # The median of three neighbours ignores a single quiet or busy slot.
    smoothed = np.median([np.roll(moves, shift) for shift in (-1, 0, 1)], axis=0)
    # A busy slot is the one at the 90th percentile of those with any move.
    moves_in_busy_slot = np.quantile(moves[moves > 0], 0.9) if moves.any() else 1
    return smoothed >= _USUAL_SHARE * moves_in_busy_slot


def _returns_per_period(returns: _SampledReturns) -> int | None:
    """Return how many of these returns should make one period, or None if no round period suits them.

    A period is allowed if it holds `_FEWEST_RETURNS` and a day holds `_FEWEST_PERIODS` of it. Among those of which a
    day holds `_ENOUGH_PERIODS`, take the shortest with `_ENOUGH_RETURNS`, or else the longest. If there are no such
    periods, take the shortest that is allowed.
    """
    slots_per_day = len(returns.slot_ends)  # only the usual ones
    # A period's size is the number of returns in it.
    sizes = [period // returns.sampling for period in _PERIODS if period % returns.sampling == 0]
    allowed = [size for size in sizes if _FEWEST_RETURNS <= size <= slots_per_day // _FEWEST_PERIODS]
    if not allowed:
        return None
    preferred = [size for size in allowed if slots_per_day // size >= _ENOUGH_PERIODS]
    if not preferred:
        return allowed[0]
    for size in preferred:
        if size >= _ENOUGH_RETURNS:
            return size
    return preferred[-1]


def _period_variances(
    returns: _SampledReturns, returns_per_period: int, origin: int
) -> tuple[pd.Series, int]:
    """Return the realized variance of each period, dated by its start, and how many periods had too little trading.

    A day's last period also takes the returns that are left over. Every variance is scaled from the slots that its
    returns cover to `returns_per_period` slots. Periods with too little trading are dropped. `origin` is the local
    time, in minutes since 1970, at which the trading clock starts. The dates keep that clock's hours, so any shift of
    the session by summer time is not put back.
    """
    periods_per_day = len(returns.slot_ends) // returns_per_period
    period_in_day = np.minimum(returns.positions // returns_per_period, periods_per_day - 1)
    period_numbers, period_of_return = np.unique(
        returns.days * periods_per_day + period_in_day, return_inverse=True
    )
    sums_of_squares = np.bincount(period_of_return, np.square(returns.values))
    slots_covered = np.bincount(period_of_return, returns.spans)
    moves = np.bincount(period_of_return, returns.values != 0)

    # A period needs returns that cover half of its slots, and price moves in a quarter of them.
    kept = (slots_covered >= returns_per_period / 2) & (moves >= returns_per_period / 4)
    variances = returns_per_period * sums_of_squares[kept] / slots_covered[kept]

    days, periods = np.divmod(period_numbers[kept], periods_per_day)
    starts = origin + days * _DAY + returns.slot_ends[periods * returns_per_period] - returns.sampling
    index = pd.DatetimeIndex(starts.astype("datetime64[m]").astype("datetime64[s]"), name="date")
    return pd.Series(variances, index), int(np.sum(~kept))


def _duration_text(minutes: int) -> str:
    """Return a duration as pandas spells it, such as "15min" or "2h"."""
    return f"{minutes}min" if minutes % 60 else f"{minutes // 60}h"
