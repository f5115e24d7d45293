"""Assemble one day's option quotes into an `OptionSurface`.

`rows` has one quote a row, and a column for each role that the file has, such as `expiry`, `strike`, `bid` and `ask`.
`symbol` is the underlying's ticker, and `root` that of a series of options on it, such as SPXW. `metadata` is what the
file says once for all its rows, and `settings` are the user's options. Times are on the market's own clock.

An `OptionChain` holds the rows while they are cleaned and converted, and its methods change it in place. Its
`to_volatilities` adds the forwards and the implied volatilities (`mid_vol`), and returns whether it took the options
to be American. Its `uses_prices` says that the quotes are prices, and not volatilities.

Notes are strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a
string that also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A
dict in it names an option to pass, and `...` leaves the value to the user. `refusal` builds an InputError from a
problem and any pairs of (when it applies, options to pass).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from roughstats._results.findings import READ, Finding, guess, routine
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, dropped_rows_text
from roughstats.errors import InputError, contradiction, question, refusal
from roughstats.market.surface import PERCENT_ABOVE, OptionSurface
from roughstats.readers.options import cross_checks, quote_time, repeats, timing
from roughstats.readers.options.chain import OptionChain
from roughstats.readers.options.markets import (
    US,
    Market,
    is_named_vix,
    is_on_vix,
    known_exercise,
    market_of,
    roots_of,
)
from roughstats.readers.options.questions import OpenQuestions
from roughstats.readers.options.scales import LOWEST_ATM_VOLATILITY
from roughstats.readers.options.source import ChainMetadata
from roughstats.readers.options.stated import ChainSettings
from roughstats.readers.options.underlyings import of_one_symbol

# Maturities without dates are not believed to be years if the shortest or the longest is too long.
_LONGEST_FIRST_MATURITY = 7
_LONGEST_MATURITY = 50
_LONGEST_WHOLE_MATURITY = 30  # if all are whole numbers, as days are
_ONE_DAY_MATTERS = 14 / 365  # in years; a day changes the volatilities of shorter options by over 3%
_STAND_IN_MATURITY = pd.Timedelta(days=28)  # of the first expiry, to try a file that has no quote date


def assemble(
    rows: pd.DataFrame,
    metadata: ChainMetadata,
    settings: ChainSettings,
    user_date: pd.Timestamp | None,
    questions: OpenQuestions | None = None,
    *,
    is_root_guessed: bool = False,
) -> OptionSurface:
    """Return the surface of one day's `rows`, with notes on everything that was assumed or dropped.

    `user_date` is the user's option `date`, which may have a time. `questions` holds any problems found earlier. They
    are raised in one InputError with those found here: several symbols, no forward, or no quote date.
    `is_root_guessed` says that the rows' root was inferred from their smiles, and is not the file's.
    """
    file = metadata.file
    questions = questions or OpenQuestions(file)

    # Narrow the rows to one underlying and one moment.
    # Rows that repeat an option may differ in a column without a role, which then gives their symbol or their time.
    # `metadata.zone` is the zone in which the user says that times are written, if any.
    rows = repeats.with_symbol_column(rows, metadata.symbol_column)
    rows, symbol_notes = of_one_symbol(rows, settings.symbol, questions)
    rows, clock_notes = repeats.with_snapshot_times(rows, metadata.zone, file)
    market = market_of(rows)
    if user_date is not None and user_date.tz is not None:
        user_date = user_date.tz_convert(market.zone).tz_localize(None)
    # Of several snapshots, take the last, or the last up to the user's time.
    rows, snapshot_notes = timing.one_snapshot(rows, user_date)
    quoted_at, stamp_notes = _quote_time(rows, metadata.quoted_at, user_date, market)
    is_date_stated = quoted_at is not None

    # Standardise the quotes, and ask at once about everything that is still missing. From here on, `chain.rows` loses
    # the unusable quotes, while `rows` keeps them all.
    moneyness_base = settings.moneyness or metadata.moneyness  # "spot" or "forward", if either says
    chain = OptionChain(rows.copy(), file, settings._replace(moneyness=moneyness_base))
    chain.standardise()
    if not is_root_guessed and is_named_vix(rows, file) and chain.lacks_forward(spot_serves=False):
        _ask_for_vix_future(chain, questions)
    elif chain.lacks_forward():
        _ask_for_spot_or_forward(chain, questions)
    if quoted_at is None and "expiry" in rows:
        quoted_at = _implied_quote_date(rows, file, questions)
    questions.raise_any()

    chain.rows, series_notes = repeats.with_morning_series(chain.rows, market)
    # This raises an InputError if the rows still seem to mix several underlyings or snapshots.
    chain.rows, repeat_notes = repeats.checked_as_one_chain(chain.rows, file)

    # Measure the maturities. Quotes that have only a date were made at the vendor's hour, or else at the close.
    if quoted_at is not None and quoted_at == quoted_at.normalize():
        quoted_at += min(metadata.time_of_day or market.close, market.close_on(quoted_at))
    chain.rows["maturity"], maturity_notes = timing.maturities(
        chain.rows, quoted_at, market, file, is_date_stated=is_date_stated
    )
    chain.notes += [*series_notes, *repeat_notes, *maturity_notes]
    if metadata.rival_date is not None and quoted_at is not None:
        chain.notes += quote_time.rival_date_notes(rows, quoted_at, metadata.rival_date, file)

    # Find the implied volatilities. Without expiry dates, a maturity column may be in days and not years, so its unit
    # is checked. `days_option` is None if the file has no such column.
    exercise = settings.exercise or known_exercise(rows, market)
    presumed_american = _presume_american(exercise, rows)  # None lets the prices decide
    if "expiry" in rows or metadata.days_option is None or chain.rows.empty:
        american = chain.to_volatilities(presumed_american)
    else:
        american = _to_volatilities_checking_time_unit(chain, presumed_american, metadata.days_option)
    summary = _summary_note(chain, quoted_at)
    surface = _surface_of(chain, quoted_at)
    if quoted_at is not None and not is_date_stated:
        stamp_notes += _inferred_date_notes(chain, quoted_at, market)

    # Options on VIX settle in the morning. If they were recognised without a ticker, start again with one, so that
    # their maturities are measured to that hour.
    on_vix = is_on_vix(chain.rows, file)
    if on_vix and _needs_vix_root(rows, market):
        return assemble(rows.assign(root="VIX"), metadata, settings, user_date, is_root_guessed=True)

    notes = [
        summary,
        *metadata.notes,
        *symbol_notes,
        *clock_notes,
        *snapshot_notes,
        *stamp_notes,
        *chain.notes,
    ]
    notes += _closing_notes(chain, surface, american, on_vix)
    if "forward" in rows:  # without forwards of its own, the file needs its prices
        notes += cross_checks.stale_price_notes(chain.rows)
    notes += _exercise_notes(american, is_known=bool(exercise), uses_prices=chain.uses_prices)
    time = None
    if quoted_at is not None:
        # An hour that comes twice is taken as summer time.
        time = quoted_at.tz_localize(market.zone, ambiguous=True, nonexistent="shift_forward")
    return replace(
        surface, notes=tuple(notes), exercise="american" if american else "european", on_vix=on_vix, time=time
    )


def _surface_of(chain: OptionChain, quoted_at: pd.Timestamp | None) -> OptionSurface:
    """Return the finished chain as a surface. Volatilities that we computed cannot be blamed on the file's units."""
    typical = chain.rows["mid_vol"].median()
    if chain.uses_prices and typical > PERCENT_ABOVE:
        raise contradiction(
            f"In {chain.file}, the prices give a median volatility of {typical:.0%}, which is not "
            "plausible. The file may mix several underlyings, or the quote date or a column's role may be "
            "wrong. Run `roughstats inspect` to see how the columns were read.",
            suspects=["quote_date", "maturity", "spot", "forward"],
        )
    return OptionSurface.from_frame(chain.rows, date=quoted_at)


def _quote_time(
    rows: pd.DataFrame, file_time: pd.Timestamp | None, user_date: pd.Timestamp | None, market: Market
) -> tuple[pd.Timestamp | None, list[str]]:
    """Return when the quotes were made (None if nobody says), and notes on any market rule that moved that time.

    The file's stamp is the rows' latest time, or else `file_time`, which stands outside the rows, as in a title. Either
    way, one outside trading hours moves back to the last close. A user's date that has a time is never moved. It picks
    among the rows' own times, and replaces any other stamp. A bare one replaces a `file_time` of another day.
    """
    are_rows_dated = "quote_date" in rows and rows["quote_date"].notna().any()
    stamp = rows["quote_date"].max() if are_rows_dated else file_time
    if stamp is None:
        return user_date, []
    # A time at midnight, which `normalize` leaves unchanged, is a bare date.
    if user_date is not None and user_date != user_date.normalize():
        return (stamp if are_rows_dated and stamp != stamp.normalize() else user_date), []
    quoted_at, notes = quote_time.last_quoted(stamp, market, rows)
    if user_date is not None and not are_rows_dated and quoted_at.normalize() != user_date:
        return user_date, []
    return quoted_at, notes


def _presume_american(exercise: str | None, rows: pd.DataFrame) -> bool | None:
    """Return whether the options are American, or None if they probably are and their prices should decide.

    `exercise` is the style if it is known. Otherwise a ticker suggests a stock or a fund, whose options are American,
    and a chain without a ticker is taken to be European.
    """
    if exercise:
        return exercise == "american"
    return None if roots_of(rows) else False


def _needs_vix_root(rows: pd.DataFrame, market: Market) -> bool:
    """Return whether marking these options as VIX's would change their maturities, through the hour of settlement."""
    are_maturities_from_dates = "expiry" in rows and "maturity" not in rows
    return are_maturities_from_dates and market.name == US.name and not roots_of(rows)


def _to_volatilities_checking_time_unit(
    chain: OptionChain, american: bool | None, days_option: dict[str, object]
) -> bool:
    """Run `chain.to_volatilities` for a chain that has no expiry dates, and whose maturities may not be in years.

    If another unit makes the prices give the file's own volatilities, the maturities are converted. Otherwise, if they
    cannot be years, raise an InputError that offers `days_option`, the keyword that reads them as days. Return whether
    the options were taken to be American. `american` is the presumption, where None lets the prices decide.
    """
    maturities = chain.rows["maturity"]
    if unit := _time_unit_by_file_volatilities(chain):
        name, years = unit
        chain.rows["maturity"] = maturities * years
        chain.notes.append(
            guess(
                f"The maturities are {name}, because only in that unit do the prices match the file's own "
                "volatilities."
            )
        )
        return chain.to_volatilities(american)

    shortest = maturities.min()
    longest = maturities.max()
    not_years = refusal(
        f"In {chain.file}, maturities run from {shortest:g} to {longest:g}, but they must be in years.",
        ("if they are days", days_option),
    )
    look_like_days = longest > _LONGEST_WHOLE_MATURITY and np.all(maturities == maturities.round())
    if shortest >= _LONGEST_FIRST_MATURITY or longest > _LONGEST_MATURITY or look_like_days:
        raise not_years
    american = chain.to_volatilities(american)
    # Days that are read as years make every volatility sqrt(365), or about 19, times too small. So refuse very low
    # volatilities if no maturity is below 1. LOWEST_ATM_VOLATILITY is the least that markets have.
    if chain.uses_prices and shortest >= 1 and chain.rows["mid_vol"].median() < 2 * LOWEST_ATM_VOLATILITY:
        raise not_years
    return american


def _time_unit_by_file_volatilities(chain: OptionChain) -> tuple[str, float] | None:
    """Return the name and length in years of the maturities' unit, if the file's own volatilities show it is not years.

    A copy of the chain is inverted as European and at a rate of zero, since a rate would be applied to the wrong times.
    """
    # `file_vol` is the file's own implied volatility, which a chain of prices keeps for comparison.
    if not (chain.uses_prices and chain.has("file_vol")):
        return None
    trial = replace(
        chain,
        rows=chain.rows.drop(columns=["rate", "discount"], errors="ignore"),
        settings=chain.settings._replace(rate=0.0),
        notes=[],
        dropped=chain.dropped.copy(),
    )
    trial.to_volatilities(american=False)
    if trial.rows.empty:
        return None
    # Maturities in a unit of u years, if read as years, multiply the volatilities from prices by sqrt(u).
    return cross_checks.time_unit(cross_checks.ratio_to_file_volatility(trial.rows))


def _ask_for_spot_or_forward(chain: OptionChain, questions: OpenQuestions) -> None:
    """Add to `questions` that the chain has no forward, with the spot that its prices suggest, if any."""
    # `blank_side` is "" or a clause such as "The puts' bid column is blank or missing".
    cause = chain.blank_side.replace("The", "the", 1) or (
        "it has no call and put with the same strike from which to infer one"
    )
    questions.ask(
        f"has no forward, since {cause}.",
        Remedy("Pass ", {"spot": ...}, " or ", {"forward": ...}, "."),
        stand_ins={"spot": float(chain.rows["strike"].median()) if chain.has("strike") else 1.0},
        spot=_spot_from_deep_options(chain),
    )


def _ask_for_vix_future(chain: OptionChain, questions: OpenQuestions) -> None:
    """Add to `questions` that options on a volatility index need each expiry's future, which the spot does not give."""
    rows = chain.rows
    stand_ins: dict[str, Any] = {"forward": float(rows["strike"].median()) if chain.has("strike") else 1.0}
    remedy = Remedy("Pass the future's price as ", {"forward": ...}, ".")
    if "expiry" in rows and rows["expiry"].nunique() > 1:
        stand_ins["expiry"] = f"{rows['expiry'].max():%Y-%m-%d}"
        remedy = Remedy(
            "Add a column called forward, or read one expiry with ", {"expiry": ..., "forward": ...}, "."
        )
    questions.ask(
        "has no forward. For options on a volatility index, the forward is the price of the future with "
        "the same expiry, and not the level of the index.",
        remedy,
        stand_ins=stand_ins,
    )


def _spot_from_deep_options(chain: OptionChain) -> float | None:
    """Return the spot that a chain of calls alone or puts alone suggests, or None.

    Deep in the money the time value is small, so the spot is about the strike plus a call's price, or less a put's.
    Options worth 8% to 40% of that are used. There must be three or more, and the spots that they give must have a
    standard deviation under 0.5%.
    """
    rows = chain.rows
    if not (chain.uses_prices and chain.has("strike") and rows["kind"].nunique() == 1):
        return None
    sign = 1 if rows["kind"].iloc[0] == "call" else -1
    spots = rows["strike"] + sign * rows["price"]
    deep = spots[(rows["price"] > 0.08 * spots) & (rows["price"] < 0.4 * spots)]
    if len(deep) > 2 and deep.std() < 0.005 * deep.median():
        return round(float(deep.median()), 2)
    return None


def _implied_quote_date(rows: pd.DataFrame, file: str, questions: OpenQuestions) -> pd.Timestamp | None:
    """Return the quote date if the rows' expiries and maturities determine it.

    Otherwise return None, and add to `questions` that the date is missing. The date of the latest trade, one in the
    file's name, or a rough one from the maturities is then suggested.
    """
    # The date is counted back from the first expiry. It is not sure if the maturities turn out not to be in years, and
    # it is None if the rows have no maturities.
    implied, is_sure = quote_time.date_from_maturities(rows, file)
    if is_sure:
        return implied
    problem = "does not say when it was quoted"
    if implied is not None:
        problem += ", and its maturities disagree with its expiries, so they are not years"

    hints = {
        "its latest trade is dated": rows["last_trade"].max() if "last_trade" in rows else None,
        "its headings count the days to expiry from": _day_of_headings(rows),
        "its name contains": quote_time.date_in_name(file),
        "its maturities point to": implied,
    }
    for source, day in hints.items():
        if not pd.isna(day):
            date = f"{day:%Y-%m-%d}"
            questions.ask(f"{problem} ({source} {date}).", Remedy("Pass ", {"date": ...}, "."), date=date)
            return None
    remedy = Remedy("Pass ", {"date": ...}, ", as in 2024-09-27.")
    first_expiry = rows["expiry"].min()
    stand_ins = {} if pd.isna(first_expiry) else {"date": f"{first_expiry - _STAND_IN_MATURITY:%Y-%m-%d}"}
    questions.ask(f"{problem}.", remedy, stand_ins=stand_ins)
    return None


def _inferred_date_notes(chain: OptionChain, quoted_at: pd.Timestamp, market: Market) -> list[str]:
    """Return a note that the quote date was counted back from the maturities, or ask for the date if that matters.

    The count is a day early if the file's maturities include the quote date itself. So the user is asked if a day is a
    large part of the shortest maturity, and the file's own volatilities disagree with those from its prices.
    """
    fact = f"{chain.file} does not say when it was quoted. Its maturities point to {quoted_at:%Y-%m-%d}"
    remedy = Remedy("If you know the quote date, pass ", {"date": ...}, ".")
    if chain.rows["maturity"].min() > _ONE_DAY_MATTERS or not cross_checks.contradicts_file_volatility(
        chain.rows
    ):
        return [guess(f"{fact}, so that date was used.", remedy)]
    next_day = quoted_at.normalize() + pd.Timedelta(days=1)
    while market.last_trading_day(next_day) != next_day:
        next_day += pd.Timedelta(days=1)
    raise question(
        f"{fact}, but its prices then disagree with its own volatilities. Add a column called date.",
        remedy,
        Remedy.passing(
            "if the maturities include the quote date as a full day", {"date": f"{next_day:%Y-%m-%d}"}
        ),
        stand_ins={"date": f"{next_day:%Y-%m-%d}"},
    )


def _day_of_headings(rows: pd.DataFrame) -> pd.Timestamp | None:
    """Return the last trading day up to that on which the headings counted the days to expiry, if they did."""
    return market_of(rows).last_trading_day(rows["saved"].max()) if "saved" in rows else None


def _summary_note(chain: OptionChain, quoted_at: pd.Timestamp | None) -> str:
    """Return the note that says how many quotes were read and dropped. Raise an InputError if none is left.

    `chain.dropped` counts the dropped quotes by reason.
    """
    dropped = dropped_rows_text(chain.dropped, "quote")
    if chain.rows.empty:
        raise InputError(
            f"Found no usable quote in {chain.file}: dropped {dropped}. Check the quote date and the forward."
        )
    quotes = counted(len(chain.rows), "quote")
    expiries = counted(chain.rows["maturity"].nunique(), "expiry", "expiries")
    day = "" if quoted_at is None else f", of {quoted_at:%Y-%m-%d}"
    return Finding(READ, f"Read {chain.file}: {quotes} in {expiries}{day}; dropped {dropped}.")


def _closing_notes(chain: OptionChain, surface: OptionSurface, american: bool, on_vix: bool) -> list[str]:
    """Return the notes of the cross-checks on the finished chain, the surface's own, and any on a volatility index."""
    # These warn of odd volatilities, rates and forwards. VIX futures are not compared with the spot.
    notes = cross_checks.doubts(chain.rows, on_vix)
    if american and chain.uses_prices:
        # A dividend that is due soon makes the estimated early-exercise premiums wrong.
        notes += cross_checks.dividend_notes(chain.rows)
    notes += surface.notes
    if on_vix:
        notes.append(
            "These are options on a volatility index. The forward of each expiry is the price of its future."
        )
    return notes


def _exercise_notes(american: bool, *, is_known: bool, uses_prices: bool) -> list[str]:
    """Return the note on the options' exercise style, if it matters.

    `is_known` says that the style was stated or is certain. Otherwise the note says how to change it. `uses_prices`
    says that volatilities were computed from prices, which is when an early-exercise premium is removed.
    """
    if not uses_prices:
        return (
            ["The options are American. The file's own volatilities were used without adjustment."]
            if american
            else []
        )
    if is_known and american:
        return ["The options are American, and the early-exercise premium was removed."]
    if is_known:
        return [routine("The options are European.")]
    if american:
        fact = (
            "The options were taken to be American, as is usual for stocks and funds, and the "
            "early-exercise premium was removed."
        )
        other_style = "european"
    else:
        fact = "The options were taken to be European."
        other_style = "american"
    return [
        Finding(
            "exercise",
            fact,
            Remedy.passing(f"if they are {other_style.title()}", {"exercise": other_style}),
            american=american,
        )
    ]
