"""Reduce one symbol's intraday prices, a piece at a time, to one bar for each cell of the sampling grid.

The sampling grid divides time into cells of equal length, such as five minutes, counted from the day's opening. Bars
on it can be merged in any order, so a file may come in pieces, unsorted, or split over many files. A bar in the input
is taken to be stamped at its start. A trade at the very end of a cell belongs to that cell.

Times are integers, in nanoseconds since 1970. They are in UTC if the file gives offsets, and otherwise on the file's
own clock. Adding a row's "offset" gives the local time, by which days are split.

In the `IntradaySettings`, `grid` is the length of a cell, and the trading day starts `opening` after midnight and lasts
`length`, all in nanoseconds. `Times` holds timestamps on the file's clock (`local`), and their `offsets` in seconds
east of UTC, or None. `price_faults` finds errors in log prices: its `strays` marks the prices that jump away and
straight back, and its `shifts` maps the first row after each lasting change of level to that change. `INTRADAY` and
`DAILY` are its finer and coarser thresholds, in which `least` is the smallest jump that counts.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.bad_values import DAILY, INTRADAY, price_faults
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.readers.realized.intraday.settings import DAY, SECOND, IntradaySettings
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.table.dates import Times
from roughstats.readers.zones import checked_zone, repeated_hour

# The input's rows, as arrays of one length: "time", "offset", "close", and any of "open", "high", "low" and "volume".
Rows = dict[str, np.ndarray]
# Bars, as arrays of one length. "cell" is the time at which the bar's cell starts, "first" and "last" are the times of
# its first and last prices, and "offset" is as for rows. The prices are "open" and "close", with "high" and "low" if
# the measure needs them.
Bars = dict[str, np.ndarray]

_MINUTE = 60 * SECOND
_HOUR = 3600 * SECOND
# So many bars may share their time with a different bar, since a clock that goes back repeats an hour of minute bars.
_MOST_CLASHES = 120
# Prices are suspected of mixing assets once they have this many changes above this size, in logs.
_FEWEST_JUMPS = 20
_JUMP = 0.02
_OVERNIGHT_MOVE = 0.06  # the market's own move, by which the change at a split may miss a simple ratio
OUTSIDE_HOURS = "outside the hours"


@dataclass
class MinuteBarBudget:
    """How many more `bars` may be kept at one-minute resolution, by all symbols together.

    An intraday estimate of H needs such bars, even if the realized measure needs only coarser ones. The count is
    checked only between pieces of the input, so it may fall below zero. Later pieces are kept on the sampling grid.
    """

    bars: int = 0


@dataclass
class GridBars:
    """One symbol's bars on the sampling grid, which `add` accumulates, with a record of how its rows were cleaned."""

    settings: IntradaySettings
    budget: MinuteBarBudget = field(default_factory=MinuteBarBudget)
    parts: list[Bars] = field(default_factory=list)  # the bars from each piece of the input
    grids: set[int] = field(default_factory=set)  # the lengths of the cells in those parts
    rows: int = 0  # how many rows were added
    dropped: Counter[str] = field(default_factory=Counter)  # how many of them were left out, by reason
    bar_width: int | None = None  # the length of the input's own bars; None for trades and quotes
    zoned: bool = False  # whether the input's times have UTC offsets
    clock_went_back: bool = False  # whether times without offsets repeat an hour, as when summer time ends
    # The local times of prices that jump away and straight back.
    strays: list[int] = field(default_factory=list)

    def add(
        self,
        times: Times,
        prices: dict[str, FloatArray],
        volume: FloatArray | None = None,
        stubs: BoolArray | None = None,
    ) -> None:
        """Clean one piece of the input, and add its bars to `parts`.

        `prices` has only "close" for trades or mid prices. For bars it has "open" too, and perhaps "high" and "low".
        `stubs` marks mid prices that come from absurdly wide quotes, which are dropped. `volume` serves only to keep
        rows that repeat the last price but had trades. Prices that seem to mix several assets raise an InputError.
        """
        self.rows += len(times.local)
        self.zoned = times.offsets is not None
        are_bars = len(prices) > 1
        instants, offsets = self._instants_and_offsets(times)
        rows: Rows = {"time": instants, "offset": offsets, **prices}
        if volume is not None:
            rows["volume"] = volume

        # Drop the rows that have no time or no usable price.
        has_no_time = np.isnat(times.local)
        rows = self._without(rows, has_no_time, "without a time")
        if stubs is not None:
            rows = self._without(rows, stubs[~has_no_time], "with an implausibly wide spread")
        is_priced = np.all([(rows[role] > 0) & (rows[role] < np.inf) for role in prices], axis=0)
        rows = self._without(rows, ~is_priced, "without a positive price")

        # The remaining steps compare each row with its neighbours in time.
        rows = _in_time_order(rows)
        if are_bars:
            self._check_bar_times(rows)
        if self.settings.length < DAY:
            rows = self._without(rows, self._is_outside_hours(rows, are_bars), OUTSIDE_HOURS)
        rows = self._screen_for_strays(rows, list(prices))
        rows = self._without(rows, _is_filler(rows), "that only repeat the last price")
        if not len(rows["time"]):
            return

        # Merge the rows in each cell. While the budget lasts, the cells are at most a minute long. Their length also
        # divides the sampling grid's, so that they can be merged into its cells later.
        grid = math.gcd(self.settings.grid, _MINUTE) if self.budget.bars > 0 else self.settings.grid
        part = _on_grid(self._as_bars(rows, are_bars), self.settings, grid)
        self.parts.append(part)
        self.budget.bars -= len(part["cell"])
        self.grids.add(grid)

    def _is_outside_hours(self, rows: Rows, are_bars: bool) -> BoolArray:
        """Return which rows are outside the trading day. A trade at the close is inside, but a bar there is not."""
        since_opening = (rows["time"] + rows["offset"] - self.settings.opening) % DAY
        if are_bars:
            return since_opening >= self.settings.length
        return since_opening > self.settings.length

    def _screen_for_strays(self, rows: Rows, roles: list[str]) -> Rows:
        """Record the rows with a price that jumps away and straight back, and drop them if the user asked for that.

        `roles` are the keys of the prices in `rows`. Closes that keep jumping between levels raise an InputError.
        """
        is_stray = np.zeros(len(rows["time"]), dtype=bool)
        for role in roles:
            # Most pieces have no jump at all, which is quick to see.
            ratios = rows[role][1:] / rows[role][:-1]
            largest_ratio = max(ratios.max(initial=1), 1 / ratios.min(initial=1))
            if largest_ratio > 1 + INTRADAY.least:
                if role == "close":
                    check_one_level(rows[role])
                is_stray |= price_faults(np.log(rows[role]), INTRADAY).strays
        if is_stray.any():
            self.strays += (rows["time"] + rows["offset"])[is_stray].tolist()
        if self.settings.drops_outliers:
            return self._without(rows, is_stray, "with a bad value")
        return rows

    def _as_bars(self, rows: Rows, are_bars: bool) -> Bars:
        """Return each row as a bar of its own. Its "cell" is a time inside its cell, which `_on_grid` rounds down."""
        if are_bars:
            in_cell = rows["time"]
            duration = self.bar_width or 1  # even a bar of unknown length must end after it starts
        else:
            in_cell = rows["time"] - 1  # so that a trade on a boundary closes the cell before it
            duration = 0
        bars = {
            "cell": in_cell,
            "offset": rows["offset"],
            "first": rows["time"],
            "last": rows["time"] + duration,
        }
        needs_range = self.settings.measure in RANGE_MEASURES
        for role in ("open", "high", "low", "close") if needs_range else ("open", "close"):
            bars[role] = rows.get(role, rows["close"])
        return bars

    def _instants_and_offsets(self, times: Times) -> tuple[IntArray, IntArray]:
        """Return each row's time on a clock that never goes back, and the offset to add to it for the local time.

        Both are in nanoseconds. Times without UTC offsets stay on their own clock, with offsets of zero, and
        `clock_went_back` is set if they repeat an hour. The others are converted to UTC.
        """
        stamps = times.local.view(np.int64)
        if times.offsets is None:
            # If an hour comes twice, squeeze its first pass into the first half hour, and its second into the second.
            # `passes` is 1 or 2 for the rows in those passes and 0 for the rest, or is None if no hour repeats.
            passes = repeated_hour(times.local)
            if passes is not None:
                into_hour = stamps % _HOUR
                squeezed = stamps - into_hour // 2 + np.where(passes == 2, _HOUR // 2, 0)
                stamps = np.where(passes > 0, squeezed, stamps)
                self.clock_went_back = True
            return stamps, np.zeros(len(stamps), dtype=np.int64)

        offsets = np.where(np.isnat(times.local), 0, times.offsets * SECOND)
        instants = stamps - offsets
        # If the user named a zone, its clock is the local time, in place of the file's.
        if self.settings.timezone is not None:
            zone = checked_zone("timezone", self.settings.timezone)
            zoned = pd.DatetimeIndex(instants.view("datetime64[ns]"), tz="UTC").tz_convert(zone)
            offsets = zoned.tz_localize(None).asi8 - instants
        return instants, offsets

    def _check_bar_times(self, rows: Rows) -> None:
        """Set `bar_width` if it is not yet known, and refuse sorted bars that often share a time but differ in close.

        "Often" is more than `_MOST_CLASHES` times, or in over a quarter of the rows. Fewer such bars are counted as
        dropped, but stay in `rows`, since merging the bars of a cell keeps only one close.
        """
        gaps = np.diff(rows["time"])
        if self.bar_width is None and gaps.any():
            # Missing bars make some gaps longer than a bar, so the lower quartile is used.
            self.bar_width = int(np.quantile(gaps[gaps > 0], 0.25, method="lower"))
        clashes = np.flatnonzero((gaps == 0) & (np.diff(rows["close"]) != 0))
        if len(clashes) > min(_MOST_CLASHES, len(gaps) // 4):
            when = moment_text(pd.Timestamp(rows["time"][clashes[0]] + rows["offset"][clashes[0]]))
            raise InputError(
                f"{len(clashes):,} times, such as {when}, have several bars with different prices. If they belong "
                "to different assets, name the assets in a column called Symbol."
            )
        self.dropped["at a repeated time"] += len(clashes)

    def _without(self, rows: Rows, unwanted: np.ndarray, reason: str) -> Rows:
        """Return the rows without the unwanted ones, and count those as dropped for this reason."""
        self.dropped[reason] += int(unwanted.sum())
        return _take(rows, ~unwanted) if unwanted.any() else rows


def _in_time_order(rows: Rows) -> Rows:
    """Return the rows sorted by time. Equal times keep the file's order, or its reverse if the file is newest first."""
    times = rows["time"]
    if not np.any(np.diff(times) < 0):
        return rows
    order = np.arange(len(times))
    if times[0] > times[-1]:
        order = order[::-1]
    return _take(rows, order[np.argsort(times[order], kind="stable")])


def check_one_level(prices: FloatArray) -> None:
    """Raise an InputError if prices keep jumping away and back, as they do when assets are mixed.

    `prices` must be positive, and in order of time.
    """
    steps = np.diff(np.log(prices))
    jump_rows = np.flatnonzero(np.abs(steps) > _JUMP)
    if len(jump_rows) < max(_FEWEST_JUMPS, len(steps) / 200):  # at least one step in 200 must be a jump
        return
    jumps = steps[jump_rows]

    # With two assets, nearly every jump undoes the one before it, to within a quarter of its size.
    undoes_previous = np.abs(jumps[1:] + jumps[:-1]) < 0.25 * np.abs(jumps[1:])
    alternate = undoes_previous.mean() > 0.8
    # With more assets that is rare, but the jumps' running sum stays in a far narrower range than a random walk's,
    # whose scale is the root of the sum of their squares.
    go_nowhere = len(jumps) > 100 and np.ptp(np.cumsum(jumps)) < 0.15 * np.sqrt(np.sum(jumps**2))
    # For a penny stock, the bounce of a few ticks between bid and ask is itself a jump, and is no error.
    tick = np.diff(np.unique(prices)).min()
    is_bounce = np.median(np.abs(np.diff(prices)[jump_rows])) < 5 * tick

    if (alternate or go_nowhere) and not is_bounce:
        before = prices[jump_rows[0]]
        after = prices[jump_rows[0] + 1]
        raise InputError(
            f"The prices jump back and forth between levels, such as {before:g} and {after:g}, {len(jumps):,} times. "
            "If they belong to different assets, name the assets in a column called Symbol. "
            "If some are errors, remove those rows."
        )


def joined_bars(sources: list[GridBars], grid: int) -> Bars:
    """Return all of one symbol's bars, from one source for each file, in order of time and in cells of length `grid`.

    Some source must have bars, and `grid` must be a multiple of the lengths of their cells.

    Some errors show only once the pieces are joined. The result marks them in two more arrays: "is_stray" for a close
    that jumps away and straight back, and "is_shifted" for the first bar after a lasting change of level, such as a
    split. If the user asked to drop outliers, the prices are mended too.
    """
    settings = sources[0].settings
    parts = []
    for source in sources:
        if source.grids == {grid}:
            parts += source.parts
        else:
            parts += [_on_grid(part, settings, grid) for part in source.parts]
    concatenated = {}
    for key in parts[0]:
        concatenated[key] = np.concatenate([part[key] for part in parts])
    bars = _merged(concatenated)

    faults = price_faults(np.log(bars["close"]), DAILY, split_tolerance=_OVERNIGHT_MOVE)
    bars["is_stray"] = faults.strays
    bars["is_shifted"] = np.isin(np.arange(len(faults.strays)), list(faults.shifts))
    if settings.drops_outliers and (faults.shifts or faults.strays.any()):
        bars |= _mended_prices(bars, faults.cumulative_shifts())
    return bars


def _mended_prices(bars: Bars, log_shifts: FloatArray) -> dict[str, FloatArray]:
    """Return the bars' prices with the changes of level undone, and with each stray replaced by the last sound close.

    `log_shifts` is what the changes of level have added to each bar's log prices. A bar that is marked "is_shifted"
    may have prices from both levels, so all of its prices become its close.
    """
    is_stray = bars["is_stray"]
    scale = np.exp(-log_shifts)
    # For each bar, find the index of the latest bar up to it that is no stray.
    last_sound = np.maximum.accumulate(np.where(is_stray, 0, np.arange(len(is_stray))))
    last_sound = last_sound.clip(is_stray.argmin())  # strays at the very start take the first sound close
    sound_closes = (bars["close"] * scale)[last_sound]
    is_replaced = is_stray | bars["is_shifted"]
    roles = [role for role in ("open", "high", "low", "close") if role in bars]
    return {role: np.where(is_replaced, sound_closes, bars[role] * scale) for role in roles}


def grid_prices(sources: list[GridBars]) -> pd.Series:
    """Return one symbol's prices by local time, at the finest resolution that was kept for all of its pieces.

    They are each bar's close, and also the open of each bar that follows a pause of over a minute.
    `attrs["bars"]` is the number of bars, and so of closes.
    """
    grids = set[int]().union(*(source.grids for source in sources))
    bars = joined_bars(sources, max(grids))
    previous_ends = np.append(0, bars["last"][:-1])  # the 0 makes the first bar follow a pause
    after_pause = np.flatnonzero(bars["first"] - previous_ends > _MINUTE)
    close_times = bars["last"] + bars["offset"]
    open_times = bars["first"] + bars["offset"]
    times = np.insert(close_times, after_pause, open_times[after_pause])
    prices = np.insert(bars["close"], after_pause, bars["open"][after_pause])
    # When summer time ends, the clock waits out the repeated hour. Or a sort would mix the prices of the two hours.
    times = np.maximum.accumulate(times)
    series = pd.Series(prices, times.view("datetime64[ns]"))
    series.attrs["bars"] = len(close_times)
    return series


def _on_grid(bars: Bars, settings: IntradaySettings, grid: int) -> Bars:
    """Return the bars merged into cells of length `grid`, which are counted from each day's opening."""
    since_opening = bars["cell"] + (bars["offset"] - settings.opening)
    if DAY % grid:  # the cells do not fill a day exactly, so they must start again each day
        since_opening = since_opening % DAY
    return _merged(bars | {"cell": bars["cell"] - since_opening % grid})


def _merged(bars: Bars) -> Bars:
    """Return one bar for each cell, in order of time, by merging the bars that share a cell."""
    if np.any(np.diff(bars["first"]) < 0):
        bars = _take(bars, np.argsort(bars["first"], kind="stable"))
    starts = np.flatnonzero(np.append(True, np.diff(bars["cell"]) != 0))
    merged = _take(bars, starts)  # the open and the first time are those of the cell's earliest bar

    # The close is that of the bar that ends latest. Of several that end together, the last one counts.
    merged["last"] = np.maximum.reduceat(bars["last"], starts)
    bars_in_cell = np.diff(starts, append=len(bars["last"]))
    ends_latest = bars["last"] == np.repeat(merged["last"], bars_in_cell)
    closing_bars = np.maximum.reduceat(np.where(ends_latest, np.arange(len(ends_latest)), 0), starts)
    merged["close"] = bars["close"][closing_bars]

    if "high" in bars:
        merged["high"] = np.maximum.reduceat(bars["high"], starts)
        merged["low"] = np.minimum.reduceat(bars["low"], starts)
    return merged


def _is_filler(rows: Rows) -> np.ndarray:
    """Return which of the sorted rows only repeat the last price, as the rows do with which vendors fill weekends.

    A bar is filler if all its prices equal the previous close, or its own close if it is the first. A single price is
    filler only inside a run of equal prices, so that the run keeps its first and last. A row with a positive volume is
    never filler.
    """
    close = rows["close"]
    previous_close = np.append(close[:1], close[:-1])
    is_filler = close == previous_close
    for role in ("open", "high", "low"):
        if role in rows:
            is_filler &= close == rows[role]
    if "open" not in rows:
        next_close = np.append(close[1:], np.nan)
        is_filler &= close == next_close
        is_filler[:1] = False
    if "volume" in rows:
        is_filler &= ~(rows["volume"] > 0)
    return is_filler


def _take(arrays: dict[str, np.ndarray], chosen: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[chosen] for name, values in arrays.items()}
