"""Sampling intraday prices at regular times within the usual trading hours.

The "sampling" is the length of one return. By default it is as short as bid-ask bounce and stale prices allow. A
trading day is cut into "slots", each as long as one return. The usual slots are those in which the price often moves.
Returns in other slots and over nights are left out.

All times here are in minutes, on the trading clock of `clock`. A "bar" is the usual gap between two prices as they were
given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import guess
from roughstats._results.notes import origin_of
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.estimators.intraday.clock import DAY, SHORTEST_NIGHT, duration_text, trading_clock
from roughstats.estimators.sample import CLOSES, clean_series, ordered_values

SOUND_RETURNS = "sound returns"  # the name of a check
_SAMPLINGS = (1, 2, 3, 5, 10, 15, 30, 60)
_MOST_BOUNCE = 0.1  # a correlation of -0.1 means that a fifth of the returns' variance is bounce
_MOST_STALE = 0.35  # the share of slots in which the price may stand still
# A slot is usual if the price moves in it on at least this share of as many days as in a busy slot.
_USUAL_SHARE = 0.4
# Within a day, a typical move in logs is well below this for a price, and well above it for a realized variance.
_LARGEST_PRICE_MOVE = 0.02
_LARGEST_VARIANCE = 0.01  # no typical period within a day has a variance above this
_TAKEN_AS_PRICES = guess(
    "The series was treated as intraday prices, because it changes very little from one row to the next."
)


class SampledReturns(NamedTuple):
    """The returns at one sampling that end in a usual slot. The first four arrays have an entry for each return.

    values : the log returns.
    days : the number of the trading day.
    positions : the slot in which the return ends, counted from 0 among the day's usual slots.
    spans : the number of usual slots that it covers, which is above 1 where prices are missing.
    slot_ends : the minute of the trading day at which each usual slot ends.
    sampling : the length of a slot.
    origin : the local time at which the trading clock starts, in minutes since 1970.
    outside : the number of returns that were left out for ending outside the usual slots.
    """

    values: FloatArray
    days: IntArray
    positions: IntArray
    spans: IntArray
    slot_ends: IntArray
    sampling: int
    origin: int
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


class SamplingChoice(NamedTuple):
    """The chosen `returns`, any `flaw` that they still show, and any flaw for which `shorter` ones were passed over."""

    returns: SampledReturns
    flaw: str | None = None
    shorter: str | None = None

    def check(self, remedy: Remedy | str) -> Check:
        """Return the check that the returns have no flaw. `remedy` says how the caller's user can avoid one.

        Whittle's method takes a constant flaw for noise, and its interval stays valid. But spreads and trading activity
        vary from day to day, and every method then reads that variation as rough volatility.
        """
        returns = f"The {duration_text(self.returns.sampling)} returns"
        if self.flaw is None:
            return passed(SOUND_RETURNS, f"{returns} show neither stale prices nor bid-ask bounce.")
        return failed(
            SOUND_RETURNS, f"{returns} show {self.flaw}, which can bias the estimates of H.", remedy
        )

    def account(self) -> str:
        """Return sentences on any flaw for which shorter returns were passed over, and on the returns left out."""
        sentences = []
        if self.shorter:
            sentences.append(f"Shorter returns were not used, because they show {self.shorter}.")
        left_out = "any overnight returns"
        if self.returns.outside:
            left_out += f", and {counted(self.returns.outside, 'return')} outside the usual trading hours"
        sentences.append(f"Left out {left_out}.")
        return " ".join(sentences)


@dataclass(frozen=True)
class ClockedPrices:
    """Cleaned intraday prices, in order of time.

    clock : each price's time on the trading clock.
    log_prices : their logarithms.
    origin : the local time at which that clock starts, in minutes since 1970.
    bar_length : the usual gap between two prices.
    name, notes : the series' name, and the notes on reading and cleaning it.
    """

    clock: IntArray
    log_prices: FloatArray
    origin: int
    bar_length: int
    name: Any
    notes: list[str]

    @classmethod
    def of(cls, data: pd.Series | pd.DataFrame, kind: str) -> "ClockedPrices":
        """Clean intraday data whose `kind` is "prices" or "returns", and put them on the trading clock."""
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
        clock, origin = trading_clock(np.maximum.accumulate(minutes), bar_length)
        return cls(clock, log_prices, origin, bar_length, series.name, notes)

    @property
    def bars(self) -> str:
        """The start of a message on how fine the prices are, such as "Prices every 15min"."""
        return f"Prices every {duration_text(self.bar_length)}"

    def samplings(self) -> list[int]:
        """Return the round samplings that are multiples of the bar, from the shortest, or else the bar itself."""
        multiples = [sampling for sampling in _SAMPLINGS if sampling % self.bar_length == 0]
        return multiples or [self.bar_length]

    def shortest_sound_returns(
        self, samplings: Sequence[int], is_usable: Callable[[SampledReturns], bool] | None = None
    ) -> SamplingChoice | None:
        """Return the returns at the first of the `samplings` that shows neither stale prices nor bid-ask bounce.

        The search stops early at a sampling that leaves no moves, or whose returns `is_usable` rejects. If all before
        that have a flaw, the longest of them is taken. If there were none, the result is None.
        """
        choice = None
        for sampling in samplings:
            returns = _sampled_returns(self, sampling)
            if returns is None or (is_usable is not None and not is_usable(returns)):
                break
            choice = SamplingChoice(returns, returns.flaw(), shorter=choice.flaw if choice else None)
            if choice.flaw is None:
                break
        return choice


def has_times_of_day(data: Any) -> bool:
    """Return whether the data are indexed by time, with more than two different times a day on average."""
    index = getattr(data, "index", None)
    return isinstance(index, pd.DatetimeIndex) and index.nunique() > 2 * index.normalize().nunique()


def as_intraday_prices(data: Any, kind: str) -> ClockedPrices | None:
    """Return the data on the trading clock if they are intraday prices or returns, and otherwise None.

    The default `kind`, "variance", does not rule out prices, since no measured variance moves as little as they do.
    Prices that were recognised in this way get a note, unless a reader has said what they are.
    """
    if not has_times_of_day(data):
        return None
    if kind in CLOSES:
        return ClockedPrices.of(data, kind)
    if kind != "variance" or not _looks_like_prices(data):
        return None
    prices = ClockedPrices.of(data, "prices")
    if _was_read_as_prices(data):
        return prices
    return replace(prices, notes=[*prices.notes, _TAKEN_AS_PRICES])


def _was_read_as_prices(data: Any) -> bool:
    origin = origin_of(data)
    return origin is not None and origin["measure"] == "prices"


def _looks_like_prices(data: pd.Series | pd.DataFrame) -> bool:
    """Return whether a series typically moves by as little as prices do within a day, and is too large for a variance.

    Its size is not held against a series that a reader made, since some coins cost far less than a cent.
    """
    values, _, _ = ordered_values(data[~data.index.duplicated(keep="last")])
    positive = values[(values > 0) & np.isfinite(values)]
    moves = np.abs(np.diff(np.log(positive)))
    moves = moves[moves > 0]
    if not len(moves) or np.median(moves) >= _LARGEST_PRICE_MOVE:
        return False
    return bool(np.median(positive) > _LARGEST_VARIANCE) or _was_read_as_prices(data)


def _sampled_returns(prices: ClockedPrices, sampling: int) -> SampledReturns | None:
    """Return the returns over slots of `sampling` minutes within the usual hours, or None if none of them moves."""
    # Number the slots from the clock's origin, and take returns between the last prices of those that have one.
    # A slot includes its end and not its start, so number n covers the times in ((n - 1) sampling, n sampling].
    slots_per_day = DAY // sampling
    slot_numbers = -(-prices.clock // sampling)  # rounded up
    is_last_in_slot = np.append(np.diff(slot_numbers) > 0, True)
    slot_numbers = slot_numbers[is_last_in_slot]
    values = np.diff(prices.log_prices[is_last_in_slot])
    days, slots = np.divmod(slot_numbers[1:] - 1, slots_per_day)  # where each return ends, both from 0
    slots_elapsed = np.diff(slot_numbers)

    # Keep the returns that span no night and end in a usual slot.
    is_daytime = slots_elapsed * sampling < SHORTEST_NIGHT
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
    return SampledReturns(
        values=values[kept],
        days=days[kept],
        positions=usual_so_far[slots][kept] - 1,
        spans=spans[kept],
        slot_ends=(np.flatnonzero(is_usual) + 1) * sampling,
        sampling=sampling,
        origin=prices.origin,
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
