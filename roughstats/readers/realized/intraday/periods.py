"""From grid bars to a realized variance for each period."""

from collections import Counter

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.readers import cleaning
from roughstats.readers.realized.intraday.grid_bars import (
    OUTSIDE_HOURS,
    Bars,
    GridBars,
    check_one_level,
    joined_bars,
)
from roughstats.readers.realized.intraday.measures import RETURN_MEASURES, Returns
from roughstats.readers.realized.intraday.recipe import DAY, SECOND, Recipe, duration_text
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import SHIFTED_PRICE, STRAY_PRICE, Screened

_LONG_PAUSE = 1800 * SECOND
_STUB, _SHORT = 1 / 3, 0.8  # of the usual length; a half day is about 0.55
_CLOCK_WENT_BACK = Finding(
    "zone",
    "An hour comes twice, as when summer time ends. Both are kept, with returns twice as long.",
    Remedy("To time them exactly, give the file's zone with ", {"source_timezone": ...}, "."),
)


def realized_series(sources: list[GridBars], name: str, where: str, notes: list[str]) -> pd.Series:
    recipe = sources[0].recipe
    lost = cleaning.losses(sum((source.dropped for source in sources), Counter()), "row")
    hints = _hours_notes(sources)
    if not any(source.parts for source in sources):
        problem = f"Found no usable price in {where}: dropped {lost}. Check the column and the hours."
        raise InputError(" ".join([problem, *hints]))
    width = max(source.bar_width or 0 for source in sources)
    if width > recipe.period or (width == recipe.period == DAY and recipe.measure in RETURN_MEASURES):
        raise InputError(
            f"{where} has bars of {duration_text(width)}, too long for this period and measure.",
            Remedy("Use a longer period or, for daily bars, ", {"measure": "parkinson"}, "."),
        )
    bars = joined_bars(sources, recipe.grid)
    check_one_level(bars["close"])
    days, stamps = _days_and_stamps(bars, recipe)
    labels, periods = np.unique(stamps, return_inverse=True)

    pauses = np.append(np.iinfo(np.int64).max, bars["first"][1:] - bars["last"][:-1])
    same_day = np.append(False, np.diff(days) == 0)
    step = max(recipe.sampling if recipe.measure in RETURN_MEASURES else 0, width)
    joined = pauses <= np.where(
        same_day, max(recipe.period, _LONG_PAUSE), np.clip(2 * step, _LONG_PAUSE, 4 * _LONG_PAUSE)
    )
    has_return = joined | (bars["last"] > bars["first"])  # a lone first price is only a base
    if not has_return.any():
        raise InputError(
            f"{where} has one price a day, and so no realized variance.",
            Remedy("For H from closes alone, pass them to estimate_hurst with ", {"kind": "prices"}, "."),
        )
    variance = _variance(recipe, bars, periods, joined, has_return)

    cells = pd.Series(bars["cell"][has_return]).groupby(periods[has_return])
    spans = cells.max() - cells.min() + max(recipe.grid, width)
    shares = spans / spans.quantile(0.75, interpolation="higher")
    series = pd.Series(
        variance[spans.index], pd.DatetimeIndex(labels[spans.index].view("datetime64[ns]"), name="date")
    )
    stubs = (shares < _STUB).to_numpy()
    dropped = Counter(
        {
            "under a third of the usual length": int(stubs.sum()),
            "with too few returns": int(series[~stubs].isna().sum()),
        }
    )
    remarks = [
        f"Of {counted(sum(source.rows for source in sources), 'row')} of prices, dropped {lost}.",
        _clock_note(recipe, sources[0].zoned),
        *_screened(series[~stubs].dropna(), sources, bars).notes(recipe.drops_outliers),
        *hints,
        *[_CLOCK_WENT_BACK] * any(source.clock_went_back for source in sources),
        *_coverage_notes(
            recipe,
            width,
            int(shares.between(_STUB, _SHORT).sum()),
            int(np.sum(same_day & (pauses > max(_LONG_PAUSE, step)))),
        ),
    ]
    sampled = (
        f" of {duration_text(max(recipe.sampling, width))} returns"
        if recipe.measure in RETURN_MEASURES
        else ""
    )
    read_as = f"{where} as measure {recipe.measure!r}{sampled} for each {duration_text(recipe.period)}"
    return cleaning.finished(
        series[~stubs].dropna(),
        name,
        read_as,
        dropped,
        [*notes, *remarks],
        {"source": where, "measure": "intraday"},
        "period",
    )


def _screened(series: pd.Series, sources: list[GridBars], bars: Bars) -> Screened:
    """Its `mended` only leaves out the periods that hold a bad price, to show their effect."""
    times = bars["first"] + bars["offset"]
    strays = np.unique(np.array([each for source in sources for each in source.strays], dtype=np.int64))
    is_known = np.isin(np.arange(len(times)), np.searchsorted(times, strays, side="right") - 1)
    found = {
        STRAY_PRICE: np.union1d(strays, times[bars["is_stray"] & ~is_known]),
        SHIFTED_PRICE: times[bars["is_shifted"]],
    }
    is_bad = is_known | bars["is_stray"] | bars["is_shifted"]
    if not is_bad.any():
        return Screened(series, series, {})
    periods = _days_and_stamps(bars, sources[0].recipe)[1][is_bad | np.roll(is_bad, 1)].view("datetime64[ns]")
    dates = {
        problem: pd.DatetimeIndex(each.view("datetime64[ns]")).floor("s") for problem, each in found.items()
    }
    return Screened(series, series[~series.index.isin(periods)], dates)


def period_closes(sources: list[GridBars]) -> pd.Series:
    """Each period's last price, dated as its variance is."""
    recipe = sources[0].recipe
    bars = joined_bars(sources, recipe.grid)
    stamps = _days_and_stamps(bars, recipe)[1].view("datetime64[ns]")
    return pd.Series(bars["close"], pd.DatetimeIndex(stamps, name="date")).groupby(level=0).last()


def _days_and_stamps(bars: Bars, recipe: Recipe) -> tuple[IntArray, IntArray]:
    since = bars["cell"] + bars["offset"] - recipe.opening
    days = since // DAY
    if recipe.period < DAY:
        return days, days * DAY + recipe.opening + since % DAY // recipe.period * recipe.period
    # A day is dated by its close, so that a session from Sunday 17:00 is Monday's.
    return days, days * DAY + (recipe.opening + recipe.length - 1) // DAY * DAY


def _variance(
    recipe: Recipe, bars: Bars, periods: IntArray, joined: np.ndarray, has_return: np.ndarray
) -> FloatArray:
    previous = np.append(bars["open"][0], bars["close"][:-1])
    bases, size = np.where(joined, previous, bars["open"]), int(periods.max()) + 1
    if recipe.measure in RANGE_MEASURES:
        function, roles = RANGE_MEASURES[recipe.measure]
        prices = bars | {
            "open": bases,
            "high": np.maximum(bars["high"], bases),
            "low": np.minimum(bars["low"], bases),
        }
        variance: np.ndarray = np.bincount(periods, function(*(prices[role] for role in roles)), size)
    else:
        returns = np.log(bars["close"] / bases)[has_return]
        cells = bars["cell"][has_return] // recipe.grid
        variance = RETURN_MEASURES[recipe.measure](Returns(returns, periods[has_return], cells, size))
    if recipe.overnight:  # a pause's return goes to the period of the next return
        following = np.minimum.accumulate(np.where(has_return, np.arange(len(bases)), len(bases) - 1)[::-1])[
            ::-1
        ]
        variance = variance + np.bincount(periods[following], np.log(bases / previous) ** 2, size)
    return variance


def _hours_notes(sources: list[GridBars]) -> list[str]:
    """An exchange's hours are seldom meant in UTC, or on a clock that leaves out most of the trading."""
    share = sum(each.dropped[OUTSIDE_HOURS] for each in sources) / max(sum(each.rows for each in sources), 1)
    zoned, timezone = sources[0].zoned, sources[0].recipe.timezone
    in_utc = zoned and not any(part["offset"].any() for each in sources for part in each.parts)
    if (zoned and timezone) or share <= (0 if in_utc else 0.5):
        return []
    options = {"timezone": timezone or "America/New_York"} | ({} if zoned else {"source_timezone": "UTC"})
    clock = "in UTC" if in_utc else "as the times stand"
    problem = f"The hours were taken {clock}, and leave out {share:.0%} of the rows."
    return [
        Finding(
            "hours",
            problem,
            Remedy.passing("if they are meant on another clock, for example", options),
            share=share,
        )
    ]


def _clock_note(recipe: Recipe, zoned: bool) -> str:
    clock = f"{recipe.timezone} time" if recipe.timezone and zoned else "the data's own clock"
    if recipe.timezone and not zoned:
        clock += f", which states no zone and is taken to be {recipe.timezone}"
    overnight = "included" if recipe.overnight else "left out"
    fact = f"Days are split on {clock}. Returns over nights and weekends without trading are {overnight}."
    return Finding(
        "clock", fact, "" if recipe.overnight else Remedy.passing("to add them", {"overnight": True})
    )


def _coverage_notes(recipe: Recipe, width: int, short: int, pauses: int) -> list[str]:
    notes = [f"Kept {counted(short, 'short period')}, such as half days, without scaling."] if short else []
    if pauses:
        notes.append(f"Found {counted(pauses, 'pause')} of over 30 minutes within a day.")
    if width > recipe.sampling:
        notes.append(
            f"The bars are {duration_text(width)} long, so returns could not be sampled more finely."
        )
    return notes
