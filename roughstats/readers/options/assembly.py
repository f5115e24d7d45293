"""One day's rows as a surface."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import READ, Finding, guess, routine
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.errors import InputError, refusal
from roughstats.market.surface import OptionSurface
from roughstats.readers import cleaning
from roughstats.readers.options import cross_checks, repeats, timing
from roughstats.readers.options.chain import Chain
from roughstats.readers.options.markets import (
    SERIES_SUFFIX,
    US,
    is_on_vix,
    market_of,
    roots_of,
    stated_exercise,
)
from roughstats.readers.options.scales import CALMEST
from roughstats.readers.options.source import Heading
from roughstats.readers.options.stated import Stated
from roughstats.readers.symbols import pick_symbol


class Questions:
    """All that a file leaves open, so that the user is asked once."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._problems: list[str] = []
        self._remedies: list[Remedy] = []
        self._suggested: dict[str, Any] = {}

    def ask(self, problem: str, *remedies: Remedy, **suggested: Any) -> None:
        self._problems.append(problem)
        self._remedies += remedies
        self._suggested |= {name: value for name, value in suggested.items() if value is not None}

    def raise_any(self) -> None:
        if not self._problems:
            return
        remedies = list(self._remedies)
        if self._suggested:
            remedies.append(Remedy.passing("to take what the file suggests", self._suggested))
        raise InputError(f"{self._file} {' It '.join(self._problems)}", *remedies)


def of_one_symbol(rows: pd.DataFrame, symbol: str | None, questions: Questions) -> pd.DataFrame:
    if "symbol" not in rows and "root" not in rows:
        return rows
    labels = rows["symbol"] if "symbol" in rows else _without_series(rows["root"])
    labels = labels.where(labels != "") if "symbol" in rows or labels.nunique() > 1 else rows["root"]
    known = list(labels[rows["expiry" if "expiry" in rows else "maturity"].notna()].value_counts().index)
    if (
        "symbol" not in rows
        and symbol is None
        and len(known) > 1
        and len({re.sub(SERIES_SUFFIX, "", re.sub(r"[\W\d]", "", each.upper())) for each in known}) == 1
    ):
        return rows  # such as an adjusted series
    if len(known) > 1 and symbol is None:
        questions.ask(
            f"holds {len(known):,} symbols: {checks.listing(known)}.",
            Remedy("Choose one with ", {"symbol": ...}, "."),
            symbol=known[0],
        )
    if not known or (len(known) == 1 and (symbol is None or "symbol" not in rows)):
        return rows
    return rows[labels == pick_symbol(known, symbol or known[0])]


def _without_series(roots: pd.Series) -> pd.Series:
    return roots.map({root: re.sub(SERIES_SUFFIX, "", root) for root in roots.dropna().unique()})


def assemble(
    rows: pd.DataFrame,
    heading: Heading,
    stated: Stated,
    asked: pd.Timestamp | None,
    questions: Questions | None = None,
) -> OptionSurface:
    """`rows` are of one day. `asked` is the user's date."""
    file, notes, questions = heading.file, list(heading.notes), questions or Questions(heading.file)
    rows = of_one_symbol(repeats.with_label(rows, heading.label), stated.symbol, questions)
    rows = repeats.with_clock(rows, heading.zone, file, notes)
    market, stamp = market_of(rows), heading.stamp
    if asked is not None:
        asked = asked if asked.tz is None else asked.tz_convert(market.zone).tz_localize(None)
        if stamp is None or asked != asked.normalize():
            stamp = asked
    if "quote_date" in rows and rows["quote_date"].notna().any():
        rows = timing.one_snapshot(rows, asked, notes)
        latest = rows["quote_date"].max()
        stamp = asked if asked is not None and latest == latest.normalize() else latest
    chain = Chain(rows.copy(), file, stated._replace(moneyness=stated.moneyness or heading.moneyness), notes)
    chain.settle()
    if chain.lacks_forward:
        _ask_for_level(chain, questions)
    if stamp is None and "expiry" in rows:
        stamp = _implied_date(rows, file, questions)
    questions.raise_any()
    chain.rows = repeats.as_one_chain(chain.rows, file, notes)
    if stamp is not None and stamp == stamp.normalize():
        stamp += heading.clock or market.close
    chain.rows["maturity"] = timing.maturities(chain.rows, stamp, market, notes)

    style, roots = stated.exercise or stated_exercise(rows, market), roots_of(rows)
    guess = style == "american" if style else None if roots else False
    chain, american = _inverted(chain, guess, heading, has_dates="expiry" in rows)
    lost = cleaning.losses(chain.dropped, "quote")
    if chain.rows.empty:
        raise InputError(f"Found no usable quote in {file}: dropped {lost}. Check the date and the forward.")
    size = f"{counted(len(chain.rows), 'quote')} in {counted(chain.rows['maturity'].nunique(), 'expiry', 'expiries')}"
    day = "" if stamp is None else f", of {stamp:%Y-%m-%d}"
    account = Finding(READ, f"Read {file}: {size}{day}; dropped {lost}.")
    surface, on_vix = OptionSurface.from_frame(chain.rows, date=stamp), is_on_vix(chain.rows, file)
    if on_vix and not roots and market.name == US.name and {"expiry"} == {"expiry", "maturity"} & set(rows):
        return assemble(rows.assign(root="VIX"), heading, stated, asked)  # they settle in the morning
    notes += [
        *cross_checks.doubts(chain.rows, on_vix),
        *cross_checks.dividend_notes(chain.rows, american and chain.priced),
        *surface.notes,
    ]
    notes += ["These are options on a volatility index, each with its own future for a forward."] * on_vix
    return replace(
        surface,
        notes=(account, *notes, *_exercise_note(american, style, chain.priced)),
        exercise="american" if american else "european",
        on_vix=on_vix,
        time=stamp and stamp.tz_localize(market.zone, ambiguous=True, nonexistent="shift_forward"),
    )


def _inverted(chain: Chain, american: bool | None, heading: Heading, has_dates: bool) -> tuple[Chain, bool]:
    """Without dates, a maturity's unit is the one under which prices give the file's own volatilities."""
    if has_dates or heading.in_days is None or chain.rows.empty:
        return chain, chain.to_volatilities(american)
    times = chain.rows["maturity"]
    if chain.priced and chain.has("stated_vol"):
        trial = replace(
            chain,
            rows=chain.rows.drop(columns=["rate", "discount"], errors="ignore"),
            notes=[],
            dropped=chain.dropped.copy(),
        )
        trial.stated = chain.stated._replace(rate=0.0)
        trial.to_volatilities(False)
        if len(trial.rows) and (unit := cross_checks.time_unit(cross_checks.excess_over_stated(trial.rows))):
            chain.rows["maturity"] = times * unit[1]
            chain.notes.append(
                guess(f"The maturities are {unit[0]}: only then do prices give the file's own volatilities.")
            )
            return chain, chain.to_volatilities(american)
    doubt = refusal(
        f"In {heading.file}, maturities run from {times.min():g} to {times.max():g}, and must be in years.",
        ("if they are days", heading.in_days),
    )
    if times.min() >= 7 or times.max() > 50 or (times.max() > 30 and np.all(times == times.round())):
        raise doubt
    taken = chain.to_volatilities(american)
    if chain.priced and times.min() >= 1 and chain.rows["mid_vol"].median() < 2 * CALMEST:
        raise doubt
    return chain, taken


def _ask_for_level(chain: Chain, questions: Questions) -> None:
    rows, spot = chain.rows, None
    if (
        chain.priced and chain.has("strike") and rows["kind"].nunique() == 1
    ):  # deep in the money, time value is small
        sign = 1 if rows["kind"].iloc[0] == "call" else -1
        levels = rows["strike"] + sign * rows["price"]
        deep = levels[(rows["price"] > 0.08 * levels) & (rows["price"] < 0.4 * levels)]
        spot = (
            round(float(deep.median()), 2) if len(deep) > 2 and deep.std() < 0.005 * deep.median() else None
        )
    cause = chain.lost_side.replace("The", "the", 1) or "it has no calls and puts at one strike to imply it"
    questions.ask(
        f"has no forward, since {cause}.",
        Remedy("Pass ", {"spot": ...}, " or ", {"forward": ...}, "."),
        spot=spot,
    )


def _implied_date(rows: pd.DataFrame, file: str, questions: Questions) -> pd.Timestamp | None:
    implied, is_sure = timing.date_from_maturities(rows)
    if is_sure:
        return implied
    traded = rows["last_trade"].max() if "last_trade" in rows else None
    hints = {
        "its latest trade is of": traded,
        "its name has": timing.date_in_name(file),
        "its maturities point to": implied,
    }
    known = [(source, f"{day:%Y-%m-%d}") for source, day in hints.items() if not pd.isna(day)]
    hint = f" ({' '.join(known[0])})" if known else ""
    clash = ", and its maturities disagree with its expiries, so they are not years" * (implied is not None)
    questions.ask(
        f"does not say when it was quoted{clash}{hint}.",
        Remedy("Pass ", {"date": ...}, "." if known else ", as in 2024-09-27."),
        date=known[0][1] if known else None,
    )
    return None


def _exercise_note(american: bool, style: str | None, priced: bool) -> list[str]:
    if not priced:
        return ["The options are American; the file's own volatilities were kept."] * american
    taken, other = ("American", "european") if american else ("European", "american")
    removed = ", and the early-exercise premium was removed" * american
    if style:
        note = f"The options are {taken}{removed}."
        return [note if american else routine(note)]
    reason = ", as those on stocks and funds are" * american
    return [
        Finding(
            "exercise",
            f"The options were taken to be {taken}{reason}{removed}.",
            Remedy.passing("if not", {"exercise": other}),
            american=american,
        )
    ]
