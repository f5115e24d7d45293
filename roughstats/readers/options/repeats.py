"""Several underlyings or snapshots in one day's rows, and the column without a role that tells them apart."""

import itertools
import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from roughstats._results.findings import doubt, guess
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.readers.options.markets import market_of
from roughstats.readers.options.timing import terms_of
from roughstats.readers.roles.casting import Casting
from roughstats.readers.table.cells import kind_of
from roughstats.readers.table.name_spelling import words

SPARE = "spare "  # leads the name of a column that has no role
_SECONDS = {
    "ms|millis(econds?)?": 1e-3,
    "secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
}
_TIME_WORDS = "|".join([*_SECONDS, "ts|time|timestamp|epoch|snap|snapshot"])
_MOST_SPARES = 12
_MANY = 0.2  # the share of rows that repeat another
_APART = 0.05  # series settled at the open and at the close typically differ in price by less


def spare_places(casting: Casting) -> dict[str, int]:
    """The columns that could be labels or times, by their first rows. Text and times come first."""
    rows = len(casting.table.head)
    free = [each for each in casting.free() if each.cells and "last" not in each.words]
    times = [each for each in free if each.kind in ("date", "time") or _says(each.name, _TIME_WORDS)]
    texts = [each for each in free if each.kind == "text" and len(set(each.cells)) <= rows / 2]
    codes = [each for each in free if len(set(each.cells)) <= rows / 10 and all(map(str.isdigit, each.cells))]
    return {SPARE + each.name: each.place for each in [*times, *texts, *codes][:_MOST_SPARES]}


def with_label(rows: pd.DataFrame, label: str | None) -> pd.DataFrame:
    """Takes this spare column for the symbol, or else the one that tells two chains apart."""
    if label is None and not ("symbol" in rows and rows["symbol"].nunique() > 1):
        label = _label(rows)
    if label is None or label not in rows:
        return rows
    former = {"underlying": rows["symbol"]} if "symbol" in rows else {}
    return rows.assign(symbol=rows[label].fillna(""), **former).drop(columns=label)


def with_clock(rows: pd.DataFrame, zone: tzinfo | None, file: str, notes: list[str]) -> pd.DataFrame:
    """Where a spare column of times tells repeats apart: it joins the quote date, or its last value is taken."""
    times = [name for name in _spares(rows) if _is_time(rows[name])]
    if not times:
        return rows
    terms = terms_of(rows)
    name = next((name for name in times if _tells_apart(rows, terms, [name])), None)
    if name is None or rows.duplicated(terms).mean() < _MANY:
        return rows
    title, cells = name.removeprefix(SPARE), rows[name]
    if _kind(cells) == "date":
        raise InputError(
            f"{file} quotes each option at several dates or times, which are in the column {title!r}.",
            Remedy("Pass ", {"columns": {"quote_date": title}}, "."),
        )
    seconds = _seconds(cells)
    if seconds is not None and "quote_date" in rows:
        stamps = rows["quote_date"].dt.normalize() + pd.to_timedelta(seconds, unit="s")
        market = market_of(rows).zone
        if zone is not None:
            stamps = stamps.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
            stamps = stamps.dt.tz_convert(market).dt.tz_localize(None)
        notes.append(guess(f"The column {title!r} is the time of day, in {zone or market}."))
        return rows.assign(quote_date=stamps)
    order = pd.to_numeric(cells, errors="coerce") if seconds is None else seconds
    if order.isna().all():
        return rows
    last = rows.assign(order=order).sort_values("order", kind="stable", na_position="first")
    last = last.drop_duplicates(terms, keep="last")
    if order.nunique() < len(last) / 2:  # else each row has a stamp of its own
        last = last[last["order"] == order.max()]
    notes.append(
        guess(f"The column {title!r} tells several snapshots apart: took the last, {cells[order.idxmax()]}.")
    )
    return last.drop(columns="order").sort_index()


def as_one_chain(rows: pd.DataFrame, file: str, notes: list[str]) -> pd.DataFrame:
    """Refuses what is still several chains, and drops the spare columns."""
    share, gap, differing = _repeats(rows, terms_of(rows))
    remedy = "Keep the rows of one, or give each row a column called symbol and one called quote_datetime."
    if share >= _MANY and gap > _APART:
        raise InputError(
            f"{file} repeats {counted(differing, 'option')} at different prices, as if it held several "
            f"underlyings or snapshots, and no one column tells them apart. {remedy}"
        )
    if _has_two_forwards(rows):
        raise InputError(
            f"In {file}, calls and puts are equal in price at two strikes far apart, as if it held several "
            f"underlyings, and no column tells them apart. {remedy}"
        )
    if differing:
        notes.append(
            doubt(
                f"The file repeats {counted(differing, 'option')} at different prices, typically {gap:.1%} apart. "
                "All were kept."
            )
        )
    return rows.drop(columns=[name for name in rows if name.startswith(SPARE)])


def _label(rows: pd.DataFrame) -> str | None:
    spares = _spares(rows)
    times = [name for name in spares if _is_time(rows[name])]
    labels = [name for name in spares if name not in times]
    if not labels:
        return None
    terms = terms_of(rows) + ["quote_date"] * ("quote_date" in rows and rows["quote_date"].nunique() < 100)
    if _repeats(rows, terms_of(rows))[1] > _APART:
        most = rows.groupby(terms_of(rows), dropna=False).size().max()
        # Sizes and volumes differ between repeats too, but take more values than there are repeats.
        named = [name for name in labels if _kind(rows[name]) == "text"]
        coded = [name for name in labels if name not in named and rows[name].nunique() <= most]
        trials = [[name] for name in (*named, *times, *coded)]
        trials += [list(pair) for pair in itertools.product([*named, *coded], times)]
        for keys in (terms_of(rows), terms):
            if rows.duplicated(keys).mean() >= _MANY:
                found = next((each[0] for each in trials if _tells_apart(rows, keys, each)), None)
                if found is not None:
                    return found if found in labels else None
    is_mixed = _has_two_forwards(rows)
    for name in labels:
        if _lie_apart(rows, name):
            return name
        if is_mixed and _kind(rows[name]) == "text":
            groups = [each for _, each in rows.groupby(name)]
            if all(_forward_counts(each).median() == 1 for each in groups):
                return name
    return None


def _spares(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name.startswith(SPARE) and rows[name].nunique() > 1]


def _quotes(rows: pd.DataFrame) -> pd.Series:
    for role in ("ask", "price", "mid_vol", "ask_vol"):
        if role in rows and (rows[role] > 0).any():
            return rows[role].where((rows[role] > 0) & (rows[role] < np.inf))
    return pd.Series(np.nan, rows.index)


def _repeats(rows: pd.DataFrame, terms: list[str]) -> tuple[float, float, int]:
    """The share of rows that repeat another, the typical gap in their quotes, and how many options have one."""
    quoted = rows[terms].assign(quote=_quotes(rows))
    quoted = quoted.dropna(subset=[role for role in quoted if role in ("quote", "strike")])
    repeated = quoted[quoted.duplicated(terms, keep=False)]
    if repeated.empty:
        return 0.0, 0.0, 0
    ends = repeated.groupby(terms, dropna=False)["quote"].agg(["min", "max"])
    gaps = 1 - ends["min"] / ends["max"]
    return (len(repeated) - len(ends)) / len(quoted), float(gaps.median()), int((gaps > 0).sum())


def _tells_apart(rows: pd.DataFrame, terms: list[str], names: list[str]) -> bool:
    return bool(rows.duplicated([*terms, *names]).sum() < 0.05 * rows.duplicated(terms).sum())


def _lie_apart(rows: pd.DataFrame, name: str) -> bool:
    """Whether labels that share an expiry have ranges of strikes with a wide gap between them."""
    if "strike" not in rows:
        return False
    rows = rows[rows["strike"] > 0]
    ranges = rows.groupby(name)["strike"].agg(["min", "max", "nunique"]).sort_values("min")
    if len(ranges) < 2 or ranges["nunique"].median() < 5:
        return False
    steps = np.diff(np.log(np.unique(rows["strike"].clip(upper=1e300))))
    gaps = ranges["min"] / ranges["max"].cummax().shift()
    is_wide = gaps.max() > max(1.1, np.exp(min(5 * np.median(steps), 10)))
    return bool(is_wide and rows.groupby(terms_of(rows)[0])[name].nunique().max() > 1)


def _forward_counts(rows: pd.DataFrame) -> pd.Series:
    """By expiry: how often a call less a put turns from positive to negative, each for three strikes."""
    if not {"strike", "kind"} <= set(rows) or not {"ask", "price"} & set(rows):
        return pd.Series([np.nan])
    sides = _quotes(rows).groupby([rows[terms_of(rows)[0]], rows["strike"], rows["kind"]]).median().unstack()
    if not {"call", "put"} <= set(sides):
        return pd.Series([np.nan])
    signs = (sides["call"] - sides["put"]).dropna() > 0
    counts = [
        len(re.findall(rb"\x01{3}\x00{3}", each.to_numpy().tobytes())) for _, each in signs.groupby(level=0)
    ]
    return pd.Series(counts, dtype=float)


def _has_two_forwards(rows: pd.DataFrame) -> bool:
    return bool((_forward_counts(rows) > 1).mean() > 0.5)


def _kind(cells: pd.Series) -> str:
    return next((kind for cell in cells.dropna()[:50] if (kind := kind_of(cell)) != "missing"), "missing")


def _says(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def _is_time(cells: pd.Series) -> bool:
    kind = _kind(cells)
    return kind in ("date", "time") or (kind == "number" and _says(str(cells.name), _TIME_WORDS))


def _seconds(cells: pd.Series) -> pd.Series | None:
    """Since midnight, if the cells are clocks or their header gives a unit."""
    if _kind(cells) == "time":
        distinct = cells.dropna().unique()
        stamps = pd.to_datetime(
            [f"2000-01-01 {each}" for each in distinct], format="mixed", errors="coerce", utc=True
        )
        seconds = cells.map(dict(zip(distinct, (stamps - stamps.normalize()).total_seconds(), strict=True)))
    else:
        unit = next((size for pattern, size in _SECONDS.items() if _says(str(cells.name), pattern)), np.nan)
        seconds = pd.to_numeric(cells, errors="coerce").astype(float) * unit
    return seconds if seconds.between(0, 86_399.999).all() else None
