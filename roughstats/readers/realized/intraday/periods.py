"""Turn one symbol's bars on the sampling grid into a realized variance for each period, such as a day.

`sources` holds the symbol's `GridBars`, one for each file. Once joined, its `bars` are a dictionary of arrays in
order of time. "cell" is the start of each bar's interval on the grid, "first" and "last" are the times of its first and
last prices, and "offset" is what to add to those for the local time. "open" and "close" are its prices, with "high"
and "low" for the range measures. The masks "is_stray" and "is_shifted" mark a close that jumps away and straight back,
and the first bar after a lasting change of level. All times and durations are integers, in nanoseconds.

A `GridBars` has its bars in `parts`, which is empty if no price was usable. It counts the input's `rows` and those that
were `dropped`, by reason. `bar_width` is the length of the input's own bars, or None for trades and quotes, and `zoned`
says whether its times have UTC offsets.

In the `IntradaySettings`, each `period` gets one value of the `measure`, from returns of length `sampling` on cells of
length `grid`. The trading day starts `opening` after midnight, and lasts `length`. A measure is either a function of
the returns (`RETURN_MEASURES`), or of the period's high and low (`RANGE_MEASURES`).
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.realized_measures import QUARTICITY, RETURN_MEASURES, IntradayReturns
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, dropped_rows_text
from roughstats.errors import InputError
from roughstats.readers import cleaning
from roughstats.readers.realized.intraday.grid_bars import (
    OUTSIDE_HOURS,
    Bars,
    GridBars,
    check_one_level,
    joined_bars,
)
from roughstats.readers.realized.intraday.sessions import split_session_notes
from roughstats.readers.realized.intraday.settings import DAY, SECOND, IntradaySettings, duration_text
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import SHIFTED_PRICE, STRAY_PRICE, ScreenedSeries

_LONG_PAUSE = 1800 * SECOND
# Shares of a period's usual length. Below the first it is dropped, and below the second it is reported as short. A
# half day is about 0.55.
_FRAGMENT_SHARE = 1 / 3
_SHORT_SHARE = 0.8
_CLOCK_WENT_BACK = Finding(
    "zone",
    "An hour occurs twice, as it does when daylight saving time ends. Both hours are kept, and their returns "
    "span twice the usual time.",
    Remedy("To separate the two hours, give the file's time zone with ", {"source_timezone": ...}, "."),
)


class _Continuity(NamedTuple):
    """How each bar follows the one before it.

    A bar `is_joined` if trading went on between them, so that its return starts from the previous close. Otherwise it
    follows a break, such as a night, and its return starts from its own open. A bar `has_return` unless it is a single
    price after a break. `long_pauses` counts the pauses of over 30 minutes within a day.
    """

    is_joined: BoolArray
    has_return: BoolArray
    long_pauses: int


def realized_series(sources: list[GridBars], name: str, where: str, notes: list[str]) -> pd.Series:
    """Return the realized variance of each period, as a series called `name`, with notes on how it was formed.

    `where` names the data in messages. `notes` are those from reading the files, which the result keeps. Periods
    that have under a third of the usual length, too few returns for the measure, or zero variance are dropped.
    """
    settings = sources[0].settings
    bar_width = max(source.bar_width or 0 for source in sources)
    _check_usable(sources, bar_width, where)
    bars = joined_bars(sources, settings.grid)
    check_one_level(bars["close"])  # this refuses prices that seem to mix several assets

    # Give each bar its period, and compute the measure.
    days, stamps = _days_and_period_stamps(bars, settings)
    period_stamps, periods = np.unique(stamps, return_inverse=True)
    continuity = _continuity(bars, days, settings, bar_width)
    if not continuity.has_return.any():
        raise InputError(
            f"{where} has one price a day, so realized variance cannot be computed.",
            Remedy(
                "To estimate H from closes alone, pass them to estimate_hurst with ", {"kind": "prices"}, "."
            ),
        )
    variance = _variance(settings, bars, periods, continuity)

    # Keep the periods that are long enough.
    lengths = _relative_lengths(
        bars, periods, continuity.has_return, cell_length=max(settings.grid, bar_width)
    )
    dates = pd.DatetimeIndex(period_stamps[lengths.index].view("datetime64[ns]"), name="date")
    is_fragment = (lengths < _FRAGMENT_SHARE).to_numpy()
    long_enough = pd.Series(variance[lengths.index], dates)[~is_fragment]
    series = long_enough.dropna()
    dropped: Counter[str] = Counter()
    dropped["lasting under a third of the usual length"] = int(is_fragment.sum())
    dropped["with too few returns"] = len(long_enough) - len(series)

    # Say what was done.
    row_count = sum(source.rows for source in sources)
    on_scale_of_variance = np.sqrt(series) if settings.measure == QUARTICITY else series
    all_notes = [
        *notes,
        f"Of {counted(row_count, 'row')} of prices, dropped {_dropped_rows_text(sources)}.",
        _clock_note(settings, sources[0].zoned),
        *_with_bad_price_times(on_scale_of_variance, sources, bars).notes(settings.drops_outliers),
        *_hours_notes(sources),
        *split_session_notes(bars, settings, sources[0].zoned),
    ]
    if any(source.clock_went_back for source in sources):
        all_notes.append(_CLOCK_WENT_BACK)
    short_periods = int(lengths.between(_FRAGMENT_SHARE, _SHORT_SHARE).sum())
    all_notes += _coverage_notes(settings, bar_width, short_periods, continuity.long_pauses)
    read_as = f"{where} as {_measure_text(settings, bar_width)}"
    finished = cleaning.finished_series(
        series,
        name,
        read_as,
        dropped,
        all_notes,
        origin={"source": where, "measure": "quarticity" if settings.measure == QUARTICITY else "intraday"},
        noun="period",
    )
    # A comparison with models measures their paths in the same way.
    return_count = float(np.median(np.bincount(periods[continuity.has_return])[lengths.index]))
    finished.attrs["measurement"] = {
        "measure": settings.measure,
        "minutes": settings.period / (60 * SECOND),
        "returns": round(return_count),
    }
    return finished


def _check_usable(sources: list[GridBars], bar_width: int, where: str) -> None:
    """Raise an InputError if no price is left, or if the input's own bars, of length `bar_width`, are too long.

    They are too long if they exceed a period, or if they are daily and the measure needs returns within the day.
    """
    if not any(source.parts for source in sources):
        lost = _dropped_rows_text(sources)
        problem = f"Found no usable price in {where}: dropped {lost}. Check the column and the hours."
        raise InputError(" ".join([problem, *_hours_notes(sources)]))
    settings = sources[0].settings
    gives_one_return_a_day = bar_width == settings.period == DAY and settings.measure in RETURN_MEASURES
    if bar_width > settings.period or gives_one_return_a_day:
        raise InputError(
            f"{where} has bars of {duration_text(bar_width)}, which is too long for this period and measure.",
            Remedy("Use a longer period or, for daily bars, ", {"measure": "parkinson"}, "."),
        )


def _continuity(bars: Bars, days: IntArray, settings: IntradaySettings, bar_width: int) -> _Continuity:
    """Decide which bars continue from the bar before them, and which follow a break in trading.

    `days` numbers each bar's trading day. `bar_width` is the length of the input's own bars, or 0 for trades.
    """
    # The pause before each bar. The first bar's is endless, so it always follows a break.
    pauses = np.append(np.iinfo(np.int64).max, bars["first"][1:] - bars["last"][:-1])
    is_same_day = np.append(False, np.diff(days) == 0)
    return_length = max(settings.sampling if settings.measure in RETURN_MEASURES else 0, bar_width)

    # Within a day, a pause of up to a period is bridged. From one day to the next only a short one is, so that a
    # market that trades round the clock loses no return, while one that closes has a break. A short pause is two
    # returns long, but at least 30 minutes and at most 2 hours.
    longest_within_day = max(settings.period, _LONG_PAUSE)
    longest_between_days = np.clip(2 * return_length, _LONG_PAUSE, 4 * _LONG_PAUSE)
    is_joined = pauses <= np.where(is_same_day, longest_within_day, longest_between_days)
    has_return = is_joined | (bars["last"] > bars["first"])
    long_pauses = int(np.sum(is_same_day & (pauses > max(_LONG_PAUSE, return_length))))
    return _Continuity(is_joined, has_return, long_pauses)


def _relative_lengths(bars: Bars, periods: IntArray, has_return: BoolArray, cell_length: int) -> pd.Series:
    """Return the time from each period's first return to its last, as a share of the usual such time.

    `periods` holds each bar's period, and `cell_length` is added for the last return's own length. The usual time is
    the upper quartile. The result is indexed by period, and lacks those that have no return.
    """
    cells = pd.Series(bars["cell"][has_return]).groupby(periods[has_return])
    lengths = cells.max() - cells.min() + cell_length
    return lengths / lengths.quantile(0.75, interpolation="higher")


def _with_bad_price_times(series: pd.Series, sources: list[GridBars], bars: Bars) -> ScreenedSeries:
    """Return the series of variance with the times of its bad prices, for the note that reports them.

    A stray is a price that jumps away and straight back, and a shift is a lasting change of level. The `mended` series
    here simply lacks the periods that they touch. It serves only to show their effect on the volatility.
    """
    # Strays were found in the input's rows, whose local times are in each source's `strays`, and then in the joined
    # bars. One that was found twice is listed once.
    bar_times = bars["first"] + bars["offset"]
    stray_times = np.unique(np.concatenate([np.array(source.strays, dtype=np.int64) for source in sources]))
    bar_of_stray = np.searchsorted(bar_times, stray_times, side="right") - 1
    holds_stray_row = np.isin(np.arange(len(bar_times)), bar_of_stray)
    is_bad = holds_stray_row | bars["is_stray"] | bars["is_shifted"]
    if not is_bad.any():
        return ScreenedSeries(whole=series, mended=series, found={})
    found = {
        STRAY_PRICE: _whole_seconds(np.union1d(stray_times, bar_times[bars["is_stray"] & ~holds_stray_row])),
        SHIFTED_PRICE: _whole_seconds(bar_times[bars["is_shifted"]]),
    }

    # A bad price also spoils the return of the next bar, which may be in the next period.
    _, stamps = _days_and_period_stamps(bars, sources[0].settings)
    spoiled_periods = stamps[is_bad | np.roll(is_bad, 1)].view("datetime64[ns]")
    return ScreenedSeries(whole=series, mended=series[~series.index.isin(spoiled_periods)], found=found)


def _whole_seconds(nanoseconds: IntArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(nanoseconds.view("datetime64[ns]")).floor("s")


def period_closes(sources: list[GridBars]) -> pd.Series:
    """Return each period's last price, under the same date as the period's variance."""
    settings = sources[0].settings
    bars = joined_bars(sources, settings.grid)
    _, stamps = _days_and_period_stamps(bars, settings)
    dates = pd.DatetimeIndex(stamps.view("datetime64[ns]"), name="date")
    return pd.Series(bars["close"], dates).groupby(level=0).last()


def session_notes(sources: list[GridBars]) -> list[str]:
    """Return a list with a note if midnight splits the trading sessions, or else an empty list."""
    settings = sources[0].settings
    return split_session_notes(joined_bars(sources, settings.grid), settings, sources[0].zoned)


def _days_and_period_stamps(bars: Bars, settings: IntradaySettings) -> tuple[IntArray, IntArray]:
    """Return the number of each bar's trading day, and the local time that labels its period.

    A period shorter than a day is labelled by its start. A whole day is labelled by the date on which it closes, so
    that a session from Sunday 17:00 is Monday's.
    """
    since_opening = bars["cell"] + bars["offset"] - settings.opening
    days = since_opening // DAY
    if settings.period < DAY:
        periods_into_day = since_opening % DAY // settings.period
        return days, days * DAY + settings.opening + periods_into_day * settings.period
    days_until_close = (settings.opening + settings.length - 1) // DAY  # 1 if the session runs past midnight
    return days, (days + days_until_close) * DAY


def _variance(
    settings: IntradaySettings, bars: Bars, periods: IntArray, continuity: _Continuity
) -> FloatArray:
    """Return the value of the chosen measure for each period, plus the squared returns over breaks if `overnight`.

    `periods` holds each bar's period, from 0. Bipower variation and MedRV give NaN for a period with too few returns.
    """
    period_count = int(periods.max()) + 1
    has_return = continuity.has_return
    previous_closes = np.append(bars["open"][0], bars["close"][:-1])
    start_prices = np.where(continuity.is_joined, previous_closes, bars["open"])

    if settings.measure in RANGE_MEASURES:
        # Each bar is a whole period here. Its range is widened to take in the price from which it starts.
        estimator, roles = RANGE_MEASURES[settings.measure]
        prices = {
            "open": start_prices,
            "high": np.maximum(bars["high"], start_prices),
            "low": np.minimum(bars["low"], start_prices),
            "close": bars["close"],
        }
        variance: np.ndarray = np.bincount(
            periods, estimator(*(prices[role] for role in roles)), period_count
        )
    else:
        returns = IntradayReturns(
            values=np.log(bars["close"] / start_prices)[has_return],
            periods=periods[has_return],
            cells=bars["cell"][has_return] // settings.grid,
            period_count=period_count,
        )
        variance = RETURN_MEASURES[settings.measure](returns)

    if settings.overnight:
        # The return over a break goes to the period of the next bar that has a return. It is zero for a joined bar.
        break_returns = np.log(start_prices / previous_closes)
        # That bar's index is a running minimum taken from the end, or the last bar's if none follows.
        own_or_last = np.where(has_return, np.arange(len(periods)), len(periods) - 1)
        next_with_return = np.minimum.accumulate(own_or_last[::-1])[::-1]
        variance = variance + np.bincount(periods[next_with_return], break_returns**2, period_count)
    return variance


def _dropped_rows_text(sources: list[GridBars]) -> str:
    return dropped_rows_text(sum((source.dropped for source in sources), Counter()), "row")


def _measure_text(settings: IntradaySettings, bar_width: int) -> str:
    """Return a phrase such as "realized variance from 5min returns, in periods of 1D"."""
    text = "realized variance" if settings.measure == "rv" else f"the measure {settings.measure!r}"
    if settings.measure in RETURN_MEASURES:
        text += f" from {duration_text(max(settings.sampling, bar_width))} returns"
    return f"{text}, in periods of {duration_text(settings.period)}"


def _hours_notes(sources: list[GridBars]) -> list[str]:
    """Return a list with a note if the user's trading hours seem to be on the wrong clock, or else an empty list.

    An exchange's hours are seldom meant in UTC, or on a clock on which they leave out most of the rows.
    """
    zoned = sources[0].zoned
    timezone = sources[0].settings.timezone
    if zoned and timezone:  # the times were converted to the zone that the user named
        return []
    rows_outside = sum(source.dropped[OUTSIDE_HOURS] for source in sources)
    share = rows_outside / max(sum(source.rows for source in sources), 1)
    in_utc = zoned and not any(map(_has_offsets, sources))
    # In UTC any row that is left out earns the note. On another clock, over half of them must be.
    if share <= (0 if in_utc else 0.5):
        return []

    options = {"timezone": timezone or "America/New_York"}
    if not zoned:
        options["source_timezone"] = "UTC"
    clock = "to be in UTC" if in_utc else "to be in the same time zone as the file's times"
    problem = f"The trading hours were assumed {clock}, and they leave out {share:.0%} of the rows."
    remedy = Remedy.passing("if the hours are in another time zone, such as New York's", options)
    return [Finding("hours", problem, remedy, share=share)]


def _has_offsets(source: GridBars) -> bool:
    return any(part["offset"].any() for part in source.parts)


def _clock_note(settings: IntradaySettings, zoned: bool) -> str:
    """Return the note on which clock splits the days, and on overnight returns. `zoned` times have UTC offsets."""
    if not settings.timezone:
        clock = "the times as written"
    elif zoned:
        clock = f"{settings.timezone} time"
    else:
        clock = f"the times as written, which have no time zone and are assumed to be in {settings.timezone}"
    overnight = "included" if settings.overnight else "left out"
    fact = f"Days are split according to {clock}. Returns over nights and weekends without trading are {overnight}."
    if settings.overnight or settings.measure == QUARTICITY:
        return Finding("clock", fact)
    return Finding("clock", fact, Remedy.passing("to add them", {"overnight": True}))


def _coverage_notes(
    settings: IntradaySettings, bar_width: int, short_periods: int, long_pauses: int
) -> list[str]:
    """Return notes on the counts of short periods and of long pauses, and on bars that are longer than a return."""
    notes: list[str] = []
    if short_periods:
        fact = f"Kept {counted(short_periods, 'short period')}, such as half days, without rescaling them."
        notes.append(Finding("periods", fact))
    if long_pauses:
        notes.append(f"Found {counted(long_pauses, 'pause')} of over 30 minutes within a day.")
    if bar_width > settings.sampling:
        fact = f"The bars are {duration_text(bar_width)} long, so returns could not be sampled more finely."
        notes.append(Finding("periods", fact))
    return notes
