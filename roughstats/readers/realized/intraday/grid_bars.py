"""One symbol's prices, reduced piece by piece to a bar for each cell of the sampling grid.

Grid bars merge in any order, so a file may come in pieces, unsorted, or split over many files. A bar is
taken to be stamped at its start; a trade at the very end of a cell belongs to that cell.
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
from roughstats.readers.realized.intraday.recipe import DAY, SECOND, Recipe
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.table.dates import Times
from roughstats.readers.zones import checked_zone, repeated_hour

Bars = dict[str, np.ndarray]
_HOUR = 3600 * SECOND
_MOST_CLASHES = 120  # a clock that goes back repeats an hour of minute bars
_JUMP, _FEWEST_JUMPS = 0.02, 20
_NIGHTS_MOVE = 0.06  # by which a split may miss its ratio
OUTSIDE_HOURS = "outside the hours"


@dataclass
class Allowance:
    """How many more bars may be kept by the minute, for an intraday estimate, where the recipe needs fewer."""

    bars: int = 0


@dataclass
class GridBars:
    """Each bar has its `cell` and `offset` from UTC, the times of its `first` and `last` price, and prices."""

    recipe: Recipe
    allowance: Allowance = field(default_factory=Allowance)
    parts: list[Bars] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    bar_width: int | None = None
    zoned: bool = False
    grids: set[int] = field(default_factory=set)
    clock_went_back: bool = False
    strays: list[int] = field(default_factory=list)  # their times, on the local clock

    def add(
        self,
        times: Times,
        prices: dict[str, FloatArray],
        volume: FloatArray | None = None,
        stubs: BoolArray | None = None,
    ) -> None:
        """`prices` has "close" and, for bars, "open"; "high" and "low" are optional."""
        self.rows += len(times.local)
        self.zoned = times.offsets is not None
        instants, offsets = self._on_local_clock(times)
        rows: Bars = {"time": instants, "offset": offsets, **prices} | (
            {} if volume is None else {"volume": volume}
        )
        timeless = np.isnat(times.local)
        rows = self._without(rows, timeless, "without a time")
        if stubs is not None:
            rows = self._without(rows, stubs[~timeless], "with an absurd spread")
        unusable = ~np.all([(rows[role] > 0) & (rows[role] < np.inf) for role in prices], axis=0)
        rows = self._without(rows, unusable, "without a positive price")
        if len(rows["time"]) and np.any(np.diff(rows["time"]) < 0):
            newest_first = rows["time"][0] > rows["time"][-1]
            order = np.arange(len(rows["time"]))[:: -1 if newest_first else 1]
            rows = _take(rows, order[np.argsort(rows["time"][order], kind="stable")])
        is_bar = len(prices) > 1
        if is_bar:
            self._measure_bars(rows)
        if self.recipe.length < DAY:
            clock = (rows["time"] + rows["offset"] - self.recipe.opening) % DAY
            rows = self._without(rows, clock >= self.recipe.length + (not is_bar), OUTSIDE_HOURS)
        rows = self._screened(rows, list(prices))
        rows = self._without(rows, _filler(rows), "that only repeat the last price")
        if len(rows["time"]):
            grid = math.gcd(self.recipe.grid, 60 * SECOND) if self.allowance.bars > 0 else self.recipe.grid
            self.parts.append(_on_grid(self._as_bars(rows, is_bar), self.recipe, grid))
            self.allowance.bars -= len(self.parts[-1]["cell"])
            self.grids.add(grid)

    def _screened(self, rows: Bars, roles: list[str]) -> Bars:
        is_stray = np.zeros(len(rows["time"]), dtype=bool)
        for role in roles:
            ratios = rows[role][1:] / rows[role][:-1]
            if (
                max(ratios.max(initial=1), 1 / ratios.min(initial=1)) > 1 + INTRADAY.least
            ):  # most pieces have no jump
                if role == "close":
                    check_one_level(rows[role])
                is_stray |= price_faults(np.log(rows[role]), INTRADAY).strays
        self.strays += (rows["time"] + rows["offset"])[is_stray].tolist() if is_stray.any() else []
        return self._without(rows, is_stray, "with a bad value") if self.recipe.drops_outliers else rows

    def _as_bars(self, rows: Bars, is_bar: bool) -> Bars:
        bars = {
            "cell": rows["time"] - (not is_bar),
            "offset": rows["offset"],
            "first": rows["time"],
            "last": rows["time"] + (self.bar_width or is_bar),
        }
        roles = (
            ("open", "close")
            if self.recipe.measure not in RANGE_MEASURES
            else ("open", "high", "low", "close")
        )
        return bars | {role: rows.get(role, rows["close"]) for role in roles}

    def _on_local_clock(self, times: Times) -> tuple[IntArray, IntArray]:
        """Nanoseconds that never run backwards, and what to add for the clock that splits the days."""
        stamps = times.local.view(np.int64)
        if times.offsets is None:
            if (passes := repeated_hour(times.local)) is not None:  # each pass gets half of the hour
                within = stamps % _HOUR
                stamps = np.where(passes > 0, stamps - within // 2 + (passes == 2) * (_HOUR // 2), stamps)
                self.clock_went_back = True
            return stamps, np.zeros(len(stamps), dtype=np.int64)
        offsets = np.where(np.isnat(times.local), 0, times.offsets * SECOND)
        instants = stamps - offsets
        if self.recipe.timezone is not None:
            zoned = pd.DatetimeIndex(instants.view("datetime64[ns]"), tz="UTC").tz_convert(
                checked_zone("timezone", self.recipe.timezone)
            )
            offsets = zoned.tz_localize(None).asi8 - instants
        return instants, offsets

    def _measure_bars(self, rows: Bars) -> None:
        gaps = np.diff(rows["time"])
        if self.bar_width is None and gaps.any():
            self.bar_width = int(np.quantile(gaps[gaps > 0], 0.25, method="lower"))
        clashes = np.flatnonzero((gaps == 0) & (np.diff(rows["close"]) != 0))
        if len(clashes) > min(_MOST_CLASHES, len(gaps) // 4):
            when = moment_text(pd.Timestamp(rows["time"][clashes[0]] + rows["offset"][clashes[0]]))
            raise InputError(
                f"{len(clashes):,} times, such as {when}, have several bars with different prices. If they are "
                "different assets, name them in a column called Symbol."
            )
        self.dropped["at a repeated time"] += len(clashes)

    def _without(self, rows: Bars, bad: np.ndarray, reason: str) -> Bars:
        self.dropped[reason] += int(bad.sum())
        return _take(rows, ~bad) if bad.any() else rows


def check_one_level(prices: FloatArray) -> None:
    """Prices in order of time must not keep jumping away and back, as those of two assets do when merged."""
    steps = np.diff(np.log(prices))
    places = np.flatnonzero(np.abs(steps) > _JUMP)
    if len(places) < max(_FEWEST_JUMPS, len(steps) / 200):
        return
    jumps, tick = steps[places], np.diff(np.unique(prices)).min()
    undone = np.abs(jumps[1:] + jumps[:-1]) < 0.25 * np.abs(jumps[1:])
    # Among several assets a jump is seldom undone at once, but all the jumps together lead nowhere.
    go_nowhere = len(jumps) > 100 and np.ptp(np.cumsum(jumps)) < 0.15 * np.sqrt(np.sum(jumps**2))
    is_bounce = np.median(np.abs(np.diff(prices)[places])) < 5 * tick  # a penny stock's tick is a jump
    if (undone.mean() > 0.8 or go_nowhere) and not is_bounce:
        one, other = prices[places[0] :][:2]
        raise InputError(
            f"The prices jump back and forth between levels, such as {one:g} and {other:g}, {len(jumps):,} times. "
            "If they are different assets, name them in a column called Symbol; if some are errors, remove those."
        )


def joined_bars(sources: list[GridBars], grid: int) -> Bars:
    """With `is_stray` and `is_shifted`, for what shows only across pieces. Such bars are mended, if that was asked."""
    recipe = sources[0].recipe
    parts = [
        part if source.grids == {grid} else _on_grid(part, recipe, grid)
        for source in sources
        for part in source.parts
    ]
    bars = _merged({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
    faults = price_faults(np.log(bars["close"]), DAILY, _NIGHTS_MOVE)
    bars["is_stray"] = faults.strays
    bars["is_shifted"] = np.isin(np.arange(len(faults.strays)), list(faults.shifts))
    if recipe.drops_outliers and (faults.shifts or faults.strays.any()):
        kept = np.maximum.accumulate(np.arange(len(faults.strays)) * ~faults.strays).clip(
            faults.strays.argmin()
        )
        closes = (bars["close"] * np.exp(-faults.levels()))[kept]
        for role in {"open", "high", "low", "close"} & set(bars):
            is_across = faults.strays | bars["is_shifted"]
            bars[role] = np.where(is_across, closes, bars[role] * np.exp(-faults.levels()))
    return bars


def grid_prices(sources: list[GridBars]) -> pd.Series:
    """The close of each of the finest bars kept, and the open after a pause, on the local clock."""
    bars = joined_bars(sources, max(grid for source in sources for grid in source.grids))
    opens = np.flatnonzero(bars["first"] - np.append(0, bars["last"][:-1]) > 60 * SECOND)
    times = np.insert(bars["last"] + bars["offset"], opens, (bars["first"] + bars["offset"])[opens])
    return pd.Series(np.insert(bars["close"], opens, bars["open"][opens]), times.view("datetime64[ns]"))


def _on_grid(bars: Bars, recipe: Recipe, grid: int) -> Bars:
    since = bars["cell"] + (bars["offset"] - recipe.opening)
    return _merged(bars | {"cell": bars["cell"] - (since % DAY if DAY % grid else since) % grid})


def _merged(bars: Bars) -> Bars:
    """One bar for each cell, in order of time."""
    if np.any(np.diff(bars["first"]) < 0):
        bars = _take(bars, np.argsort(bars["first"], kind="stable"))
    starts = np.flatnonzero(np.append(True, np.diff(bars["cell"]) != 0))
    result = _take(bars, starts)
    result["last"] = np.maximum.reduceat(bars["last"], starts)
    is_latest = bars["last"] == np.repeat(result["last"], np.diff(starts, append=len(bars["last"])))
    result["close"] = bars["close"][np.maximum.reduceat(np.arange(len(is_latest)) * is_latest, starts)]
    if "high" in bars:
        result["high"], result["low"] = (
            np.maximum.reduceat(bars["high"], starts),
            np.minimum.reduceat(bars["low"], starts),
        )
    return result


def _filler(rows: Bars) -> np.ndarray:
    """Rows that only repeat the last price, as vendors fill weekends."""
    close = rows["close"]
    before, after = np.append(close[:1], close[:-1]), np.append(close[1:], np.nan)
    flat = (
        (close == before)
        & (close == rows.get("open", after))
        & (close == rows.get("high", close))
        & (close == rows.get("low", close))
    )
    if "open" not in rows:  # a lone price is filler only inside a run
        flat[:1] = False
    return flat & ~(rows["volume"] > 0) if "volume" in rows else flat


def _take(rows: Bars, chosen: np.ndarray) -> Bars:
    return {name: values[chosen] for name, values in rows.items()}
