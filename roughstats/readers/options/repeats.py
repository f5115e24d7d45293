"""Deal with one day's rows that quote the same option more than once.

Such rows hold several underlyings or several snapshots, which a column without a role may distinguish. Columns that
could do so are carried along as text, and are called spare columns. Their names start with `SPARE`.

`rows` has one quote a row, and a column for each role that the file has, such as `expiry`, `strike` and `kind` (call or
put). `identifying_roles` names those that identify an option, with its expiry or maturity first. Repeats matter once
their share of the rows reaches `MANY_REPEATS`.

Notes are strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a
string that also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A
dict in it names an option to pass, and `...` leaves the value to the user.
"""

import itertools
import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.findings import doubt, guess
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.readers.options.markets import US, Market, market_of
from roughstats.readers.options.timing import MANY_REPEATS, identifying_roles
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.table.cells import kind_of
from roughstats.readers.table.name_spelling import words

SPARE = "spare "
# The words in a header that give a unit of time, each with its length in seconds.
_SECONDS_IN_UNIT = {
    "ms|millis(econds?)?": 1e-3,
    "secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
}
_TIME_WORDS = "|".join([*_SECONDS_IN_UNIT, "ts|time|timestamp|epoch|snap|snapshot"])
_OFFSET = r":.*(?:Z|[-+]\d\d:?\d\d)$"  # at the end of a time of day
_MOST_SPARES = 12
_FRIDAY = 4  # as pandas numbers the days of the week
# One series is the cheaper if it is so in this share of the options that both quote, and there are enough of those.
_CLEAR_SHARE = 0.9
_FEWEST_PAIRS = 10
# Series settled at the open and at the close typically differ in price by less than this share.
_DIFFERENT_PRICES = 0.05
_UNEXPLAINED_SHARE = 0.05  # of the repeats, which a column that distinguishes them may leave
_MOST_SNAPSHOTS = 100  # with this many distinct quote times, they stamp single rows and not snapshots


class _RepeatSummary(NamedTuple):
    """How much the rows repeat options.

    `share` is the share of rows that repeat an earlier one. `typical_gap` is the median relative gap between a repeated
    option's highest and lowest quote. `differing` counts the options for which that gap is not zero.
    """

    share: float
    typical_gap: float
    differing: int


def spare_columns(assignment: RoleAssignment) -> dict[str, int]:
    """Return the name and position of each column without a role that could hold a snapshot's time or a symbol.

    They are judged by the table's first rows. Times come first, then text that repeats, then whole numbers that repeat
    often. Columns about the last trade are left out, and at most `_MOST_SPARES` are returned. Each name is the column's
    own after the prefix `SPARE`.
    """
    row_count = len(assignment.table.head)
    # Each column is a summary: `cells` has its text that is not blank, `kind` their type, and `words` its header's
    # words.
    unassigned = [column for column in assignment.unassigned() if column.cells and "last" not in column.words]
    times = []
    texts = []
    codes = []
    for column in unassigned:
        distinct_count = len(set(column.cells))
        if column.kind in ("date", "time") or _has_word(column.name, _TIME_WORDS):
            times.append(column)
        if column.kind == "text" and distinct_count <= row_count / 2:
            texts.append(column)
        if distinct_count <= row_count / 10 and all(map(str.isdigit, column.cells)):
            codes.append(column)
    # A role that the user gave to no column is not looked for here either.
    if "symbol" in assignment.removed:
        texts = codes = []
    if "quote_date" in assignment.removed:
        times = [column for column in times if column.kind != "date"]
    return {SPARE + column.name: column.place for column in [*times, *texts, *codes][:_MOST_SPARES]}


def with_symbol_column(rows: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """Return the rows with the spare column `name` as their `symbol`. Any former symbol becomes `underlying`.

    If `name` is None and the rows do not already have several symbols, use a spare column that separates several
    chains, if there is one.
    """
    has_several_symbols = "symbol" in rows and rows["symbol"].nunique() > 1
    if name is None and not has_several_symbols:
        name = _find_symbol_column(rows)
    if name is None or name not in rows:
        return rows
    former = {"underlying": rows["symbol"]} if "symbol" in rows else {}
    return rows.assign(symbol=rows[name].fillna(""), **former).drop(columns=name)


def with_snapshot_times(rows: pd.DataFrame, zone: tzinfo | None, file: str) -> tuple[pd.DataFrame, list[str]]:
    """Use a spare column of times that distinguishes repeated options, if there is one. Return the rows and any note.

    If the column holds times of day and the rows have a `quote_date`, the two are joined, so that a snapshot can be
    chosen later. Otherwise the column only orders the snapshots, and the last is kept. A column of dates raises an
    InputError that asks the user to make it the quote date. The rows are returned as they are if few of them repeat
    an option.

    `zone` is the user's `source_timezone`, and `file` a name for messages.
    """
    option_roles = identifying_roles(rows)
    time_columns = [name for name in _varying_spares(rows) if _holds_times(rows[name])]
    name = next((name for name in time_columns if _explains_repeats(rows, option_roles, [name])), None)
    if name is None or rows.duplicated(option_roles).mean() < MANY_REPEATS:
        return rows, []
    header = name.removeprefix(SPARE)
    cells = rows[name]
    if _cell_kind(cells) == "date":
        raise InputError(
            f"{file} quotes each option at several dates or times, which are in the column {header!r}.",
            Remedy("Pass ", {"columns": {"quote_date": header}}, "."),
        )

    # Join a time of day to the quote date, on the market's clock.
    seconds = _seconds_since_midnight(cells)
    if seconds is not None and "quote_date" in rows:
        times = rows["quote_date"].dt.normalize() + pd.to_timedelta(seconds, unit="s")
        market_zone = market_of(rows).zone
        where = f"in {zone or market_zone}"
        if cells.dropna().str.contains(_OFFSET).all():  # the seconds are then counted from midnight in UTC
            times = times.dt.tz_localize("UTC").dt.tz_convert(market_zone).dt.tz_localize(None)
            where = "with the UTC offset that it states"
        elif zone is not None:
            times = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
            times = times.dt.tz_convert(market_zone).dt.tz_localize(None)
        note = guess(f"The column {header!r} was read as the time of day, {where}.")
        return rows.assign(quote_date=times), [note]

    # Otherwise keep each option's last quote.
    order = pd.to_numeric(cells, errors="coerce") if seconds is None else seconds
    if order.isna().all():
        return rows, []
    ordered = rows.assign(order=order).sort_values("order", kind="stable", na_position="first")
    last = ordered.drop_duplicates(option_roles, keep="last")
    # With far fewer times than options, a time stamps a whole snapshot. Then drop the options that the last one lacks.
    if order.nunique() < len(last) / 2:
        last = last[last["order"] == order.max()]
    note = guess(
        f"The column {header!r} distinguishes several snapshots. The last one, {cells[order.idxmax()]}, was used."
    )
    return last.drop(columns="order").sort_index(), [note]


def with_morning_series(rows: pd.DataFrame, market: Market) -> tuple[pd.DataFrame, list[str]]:
    """Separate two unlabelled series that expire on the same day, by adding the flag `morning`. Return any note too.

    On the third Friday of a month, US indices list one series that settles at the open, such as SPX, and one that
    settles at the close, such as SPXW. Without their tickers, each such option appears twice, and the earlier series
    is the cheaper one for calls and puts alike. A second snapshot would instead repeat the other expiries too, and
    would move calls and puts in opposite directions.
    """
    if market.name != US.name or not {"expiry", "strike", "kind"} <= set(rows) or "morning" in rows:
        return rows, []
    option_roles = identifying_roles(rows)
    is_repeated = rows.duplicated(option_roles, keep=False)
    if not is_repeated.any():
        return rows, []
    expiries = rows["expiry"][is_repeated]
    is_third_friday = (expiries.dt.day_of_week == _FRIDAY) & expiries.dt.day.between(15, 21)
    copy_numbers = rows.groupby(option_roles, dropna=False).cumcount()  # 0 for an option's first row
    if not is_third_friday.all() or copy_numbers.max() > 1:
        return rows, []

    # A few hours matter most at the nearest expiries. There, see whether the first or the second copy is the cheaper.
    repeated = rows[is_repeated]
    last_expiry = np.sort(expiries)[: 2 * _FEWEST_PAIRS][-1]
    nearest = repeated[repeated["expiry"] <= last_expiry]
    options = [nearest[role] for role in ("expiry", "strike", "kind")]
    changes = _quoted_values(nearest).groupby(options).diff().dropna()
    changes = changes[changes != 0]
    rising_share = (changes > 0).mean()
    has_both_types = nearest["kind"][changes.index].nunique() == 2
    if len(changes) < _FEWEST_PAIRS or not has_both_types or 1 - _CLEAR_SHARE < rising_share < _CLEAR_SHARE:
        return rows, []
    morning_copy = 0 if rising_share > 0.5 else 1
    fact = (
        "The options of a third Friday appear twice, and one copy is consistently cheaper. The cheaper series is "
        "assumed to settle at the open, as SPX does, and the other at the close, as SPXW does. To be sure of this, "
        "add a column called root with each option's ticker."
    )
    series_numbers = _series_numbers(rows, copy_numbers.where(is_repeated))
    return rows.assign(morning=(series_numbers == morning_copy).astype(int)), [guess(fact)]


def _series_numbers(rows: pd.DataFrame, copy_numbers: pd.Series) -> pd.Series:
    """Return 0 for the rows of the series that the file lists first, 1 for the second, and NaN where that is unknown.

    `copy_numbers` says this for the options that appear twice. If an expiry lists one series after the other, the
    strikes start again between them, which also places the options that only one of the series has.
    """
    groups = [rows["expiry"], rows["kind"]]
    starts_again = rows["strike"].groupby(groups).diff() < 0
    runs = starts_again.groupby(groups).cumsum()
    has_two_runs = runs.groupby(groups).transform("max") == 1
    has_copies = copy_numbers.notna().groupby(groups).transform("any")
    runs_match_copies = (copy_numbers.isna() | (copy_numbers == runs)).groupby(groups).transform("all")
    return runs.where(has_two_runs & has_copies & runs_match_copies, copy_numbers)


def checked_as_one_chain(rows: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows without their spare columns, and a note if some options repeat at different prices.

    Raise an InputError if the rows still seem to hold several underlyings or snapshots: many repeat an option at
    clearly different prices, or most expiries have several forwards. `file` is a name for messages.
    """
    repeats = _summarise_repeats(rows)
    remedy = (
        "Keep only the rows of one underlying and one time, or add columns called symbol and quote_datetime."
    )
    if repeats.share >= MANY_REPEATS and repeats.typical_gap > _DIFFERENT_PRICES:
        raise InputError(
            f"{file} repeats {counted(repeats.differing, 'option')} at different prices. It may hold "
            f"several underlyings or snapshots, but no single column tells them apart. {remedy}"
        )
    # Chains at different price levels repeat no option, but each has its own forward.
    if _has_several_forwards(rows):
        raise InputError(
            f"In {file}, put-call parity gives two very different forwards for one expiry. The file may hold "
            f"several underlyings, but no column tells them apart. {remedy}"
        )
    notes: list[str] = []
    if repeats.differing:
        notes.append(
            doubt(
                f"The file repeats {counted(repeats.differing, 'option')} at different prices, typically "
                f"{repeats.typical_gap:.1%} apart. All were kept."
            )
        )
    return rows.drop(columns=[name for name in rows if name.startswith(SPARE)]), notes


def _find_symbol_column(rows: pd.DataFrame) -> str | None:
    """Return the name of the spare column that separates the chains of several underlyings, or None.

    Such a column distinguishes options that repeat at different prices, or labels separate ranges of strikes, or
    separate levels of the underlying.
    """
    spares = _varying_spares(rows)
    time_columns = [name for name in spares if _holds_times(rows[name])]
    label_columns = [name for name in spares if name not in time_columns]
    if not label_columns:
        return None

    # If a time explains the repeats, they are snapshots of one underlying.
    if _summarise_repeats(rows).typical_gap > _DIFFERENT_PRICES:
        name = _column_explaining_repeats(rows, label_columns, time_columns)
        if name is not None:
            return name if name in label_columns else None

    # Chains at different price levels repeat no option, so look for separate ranges of strikes or separate forwards.
    levels = _underlying_levels(rows, label_columns)
    for name in label_columns:
        if _labels_separate_levels(levels, name) or _labels_separate_strike_ranges(rows, name):
            return name
    return None


def _underlying_levels(rows: pd.DataFrame, label_columns: list[str]) -> pd.DataFrame:
    """Return the log of the underlying's price as the rows of the fullest expiry show it, in the column `level`.

    It is the file's spot, or else K + C - P for a call and a put at one strike. The rows' labels are beside it. The
    result is empty if the levels all agree, or if there are none.
    """
    expiries = rows[identifying_roles(rows)[0]]
    rows = rows[expiries.isin(expiries.mode()[:1])]
    if "spot" in rows:
        levels = rows["spot"]
    elif {"strike", "kind"} <= set(rows):
        prices = _quoted_values(rows)
        is_put = rows["kind"] == "put"
        put_prices = prices[is_put].groupby(rows["strike"][is_put]).first()
        levels = (rows["strike"] + prices - rows["strike"].map(put_prices))[rows["kind"] == "call"]
    else:
        return pd.DataFrame()
    logs = np.log(levels[(levels > 0) & (levels < np.inf)])
    if logs.empty or np.ptp(np.quantile(logs, [0.05, 0.95])) < _DIFFERENT_PRICES:
        return pd.DataFrame()
    return rows.loc[logs.index, label_columns].assign(level=logs)


def _labels_separate_levels(levels: pd.DataFrame, name: str) -> bool:
    """Return whether each label in column `name` has a steady level of its own, far from some other label's."""
    if levels.empty:
        return False
    by_label = levels.groupby(name)["level"]
    medians = by_label.median()[by_label.size() >= 5]
    scatter = (levels["level"] - by_label.transform("median")).abs().quantile(0.75)
    return len(medians) > 1 and bool(np.ptp(medians) > max(10 * scatter, _DIFFERENT_PRICES))


def _column_explaining_repeats(
    rows: pd.DataFrame, label_columns: list[str], time_columns: list[str]
) -> str | None:
    """Return the name of the first spare column that distinguishes the rows of repeated options, or None.

    Text labels are tried first, then times, then numeric codes. Last come pairs of a label and a time, for which the
    label is returned. A column counts only where many rows repeat, and if it distinguishes over 95% of those.
    `label_columns` and `time_columns` name the spare columns that do not and that do hold times.
    """
    option_roles = identifying_roles(rows)
    texts = [name for name in label_columns if _cell_kind(rows[name]) == "text"]
    # Sizes and volumes differ between repeats too, but take more values than there are repeats.
    most_repeats = rows.groupby(option_roles, dropna=False).size().max()
    codes = [name for name in label_columns if name not in texts and rows[name].nunique() <= most_repeats]
    trials = [[name] for name in (*texts, *time_columns, *codes)]
    trials += [list(pair) for pair in itertools.product([*texts, *codes], time_columns)]

    # Try to explain all repeats, and then only those within one quote time. The second is skipped if there are so many
    # quote times that they stamp single rows.
    key_choices = [option_roles]
    if "quote_date" in rows and rows["quote_date"].nunique() < _MOST_SNAPSHOTS:
        key_choices.append([*option_roles, "quote_date"])
    for keys in key_choices:
        if rows.duplicated(keys).mean() >= MANY_REPEATS:
            for names in trials:
                if _explains_repeats(rows, keys, names):
                    return names[0]
    return None


def _varying_spares(rows: pd.DataFrame) -> list[str]:
    """Return the names of the spare columns that have more than one value."""
    return [name for name in rows if name.startswith(SPARE) and rows[name].nunique() > 1]


def _quoted_values(rows: pd.DataFrame) -> pd.Series:
    """Return a price or volatility for each row, from the first column that has any; NaN unless positive and finite."""
    for role in ("ask", "price", "mid_vol", "ask_vol"):
        if role in rows and (rows[role] > 0).any():
            return rows[role].where((rows[role] > 0) & (rows[role] < np.inf))
    return pd.Series(np.nan, rows.index)


def _summarise_repeats(rows: pd.DataFrame) -> _RepeatSummary:
    """Return how often the quoted rows repeat an option, and how far apart the repeated quotes are."""
    option_roles = identifying_roles(rows)
    if not rows.duplicated(option_roles).any():  # the usual case, which needs no look at the quotes
        return _RepeatSummary(share=0.0, typical_gap=0.0, differing=0)
    quoted = rows[option_roles].assign(quote=_quoted_values(rows))
    quoted = quoted.dropna(subset=[name for name in quoted if name in ("quote", "strike")])
    repeated = quoted[quoted.duplicated(option_roles, keep=False)]
    if repeated.empty:
        return _RepeatSummary(share=0.0, typical_gap=0.0, differing=0)
    extremes = repeated.groupby(option_roles, dropna=False)["quote"].agg(["min", "max"])
    gaps = 1 - extremes["min"] / extremes["max"]
    share = (len(repeated) - len(extremes)) / len(quoted)  # each option's first row is not a repeat
    return _RepeatSummary(share, float(gaps.median()), int((gaps > 0).sum()))


def _explains_repeats(rows: pd.DataFrame, keys: list[str], names: list[str]) -> bool:
    """Return whether nearly all rows that are duplicates in the columns `keys` differ in the columns `names`."""
    return bool(rows.duplicated([*keys, *names]).sum() < _UNEXPLAINED_SHARE * rows.duplicated(keys).sum())


def _labels_separate_strike_ranges(rows: pd.DataFrame, name: str) -> bool:
    """Return whether the labels in column `name` have ranges of strikes with a wide gap between them.

    A label must typically have five strikes or more, and some expiry must have several labels. A wide gap is over
    10%, and over five typical steps between strikes.
    """
    if "strike" not in rows:
        return False
    rows = rows[rows["strike"] > 0]
    ranges = rows.groupby(name)["strike"].agg(["min", "max", "nunique"]).sort_values("min")
    if len(ranges) < 2 or ranges["nunique"].median() < 5:
        return False
    # Find the ratio of strikes that five typical steps make. Both caps only keep it finite.
    log_steps = np.diff(np.log(np.unique(rows["strike"].clip(upper=1e300))))
    five_steps = np.exp(min(5 * np.median(log_steps), 10))
    # Compare each label's lowest strike with the highest of all the labels below it.
    gap_ratios = ranges["min"] / ranges["max"].cummax().shift()
    if not gap_ratios.max() > max(1.1, five_steps):
        return False
    expiry_role = identifying_roles(rows)[0]
    return bool(rows.groupby(expiry_role)[name].nunique().max() > 1)


def _count_forwards(rows: pd.DataFrame) -> pd.Series:
    """Return how many forwards each expiry seems to have, or one NaN if the rows lack prices of calls and puts.

    At a forward, a call less a put turns from positive to negative as the strike rises. A turn counts only if the sign
    holds for three strikes on each side.
    """
    if not {"strike", "kind"} <= set(rows) or not {"ask", "price"} & set(rows):
        return pd.Series([np.nan])
    expiries = rows[identifying_roles(rows)[0]]
    prices = _quoted_values(rows).groupby([expiries, rows["strike"], rows["kind"]]).median().unstack()
    if not {"call", "put"} <= set(prices):
        return pd.Series([np.nan])
    call_is_dearer = (prices["call"] - prices["put"]).dropna() > 0
    # A boolean array has a byte for each strike, in increasing order, so a search of its bytes counts the turns.
    turn = bytes([True, True, True, False, False, False])
    counts = [signs.to_numpy().tobytes().count(turn) for _, signs in call_is_dearer.groupby(level=0)]
    return pd.Series(counts, dtype=float)


def _has_several_forwards(rows: pd.DataFrame) -> bool:
    """Return whether most expiries seem to have more than one forward."""
    return bool((_count_forwards(rows) > 1).mean() > 0.5)


def _cell_kind(cells: pd.Series) -> str:
    """Return the type of the first cell that is not missing, such as "text", "number", "date" or "time".

    Text such as "N/A" is missing too. If the first 50 cells that have any text all are, the result is "missing".
    """
    for cell in cells.dropna()[:50]:
        kind = kind_of(cell)
        if kind != "missing":
            return kind
    return "missing"


def _has_word(header: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(header))


def _holds_times(cells: pd.Series) -> bool:
    """Return whether a spare column holds dates, times of day, or numbers under a header that speaks of time."""
    kind = _cell_kind(cells)
    return kind in ("date", "time") or (kind == "number" and _has_word(str(cells.name), _TIME_WORDS))


def _seconds_since_midnight(cells: pd.Series) -> pd.Series | None:
    """Return a spare column as seconds since midnight, or None unless every cell is a time within a day.

    The cells may be times of day, or numbers in a unit that the header gives, as in ms_of_day. A time that has a UTC
    offset is counted from midnight in UTC.
    """
    if _cell_kind(cells) == "time":
        distinct = cells.dropna().unique()
        # The date is arbitrary.
        times = pd.to_datetime(
            [f"2000-01-01 {cell}" for cell in distinct], format="mixed", errors="coerce", utc=True
        )
        distinct_seconds = (times - pd.Timestamp("2000-01-01", tz="UTC")).total_seconds()
        seconds = cells.map(dict(zip(distinct, distinct_seconds, strict=True)))
        return seconds if seconds.notna().all() else None
    units = [size for pattern, size in _SECONDS_IN_UNIT.items() if _has_word(str(cells.name), pattern)]
    unit = units[0] if units else np.nan
    seconds = pd.to_numeric(cells, errors="coerce").astype(float) * unit
    return seconds if seconds.between(0, 86_399.999).all() else None  # a day has 86,400 seconds
