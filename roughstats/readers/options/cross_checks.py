"""Check a finished chain against the file's other columns, and against what markets have.

`rows` has one quote a row, with its `maturity` in years, `log_moneyness`, `forward`, `discount` and implied volatility
`mid_vol`. It may also have the file's `spot` and, if `mid_vol` was computed from prices, the file's own volatility as
`file_vol`. The checks change nothing, and only return notes for the user.

`median_at_the_money` gives, for each maturity, the median of some values over the five quotes nearest the money.
`tenor` writes a maturity as a short label, in days or years. Notes are strings for the user. `Finding(kind, text,
...)` and its shorthands, such as `guess` and `doubt`, make a string that also has a kind, by which notes are ranked. A
`Remedy` is a sentence of advice in a note or an error. A dict in it names an option to pass, and `...` leaves the
value to the user.
"""

import numpy as np
import pandas as pd

from roughstats._results.findings import DOUBT, Finding, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.figures.smiles import tenor
from roughstats.readers.options.scales import (
    HIGHEST_ATM_VOLATILITY,
    LOWEST_ATM_VOLATILITY,
    median_at_the_money,
)

# Units in which a file may give maturities without saying so, each with its length in years.
_TIME_UNITS = {"calendar days over 252": 252 / 365, "days": 1 / 365, "months": 1 / 12}
_UNIT_TOLERANCE = 0.03  # the relative error within which such a unit must reproduce the file's volatilities
_LARGEST_LOG_RATIO = 0.15  # of volatilities from prices to the file's own, beyond which the user is warned
_LARGEST_SCATTER = 0.002  # of those volatilities about the file's own, from one strike to the next
_LEAST_COVERAGE = (
    0.9  # the share of quotes for which the file must have a volatility, to stand in for its prices
)
_LOWEST_USUAL_RATE = -0.015
_HIGHEST_USUAL_RATE = 0.15
_SPOT_TOLERANCE = 0.03  # log(forward / spot) may be this large, plus the largest carry times the maturity
_LARGEST_CARRY = 0.25  # a year
_LEAST_DIVIDEND = 0.0015  # as a share of the spot
_DIVIDEND_SOON = 14 / 365  # in years


def ratio_to_file_volatility(rows: pd.DataFrame) -> float:
    """Return the typical ratio, at the money, of the volatility from prices to the file's own; NaN if it has none."""
    if "file_vol" not in rows:
        return np.nan
    ratios = median_at_the_money(rows, rows["mid_vol"] / rows["file_vol"], rows["log_moneyness"]).dropna()
    return float(ratios.median()) if len(ratios) else np.nan


def contradicts_file_volatility(rows: pd.DataFrame) -> bool:
    """Return whether the volatilities from prices clearly differ from the file's own, at the money."""
    return bool(abs(np.log(ratio_to_file_volatility(rows))) > _LARGEST_LOG_RATIO)


def time_unit(ratio: float) -> tuple[str, float] | None:
    """Return the name and length in years of the unit of maturities that explains this `ratio_to_file_volatility`.

    Prices fix volatility times sqrt(maturity). So if maturities in a unit of u years were read as years, the ratio is
    sqrt(u). The result is None if no usual unit fits to within 3%. A year is not among those units.
    """
    for name, years in _TIME_UNITS.items():
        if abs(ratio / years**0.5 - 1) < _UNIT_TOLERANCE:
            return name, years
    return None


def doubts(rows: pd.DataFrame, on_vix: bool) -> list[str]:
    """Return a note for each sign that the chain was misread: an odd volatility, rate or forward.

    `on_vix` says that the options are on a volatility index, whose futures are not tied to its spot.
    """
    notes = [*_volatility_doubts(rows), *_rate_doubts(rows)]
    if "spot" in rows and not on_vix:
        notes += _forward_doubts(rows)
    return notes


def _volatility_doubts(rows: pd.DataFrame) -> list[str]:
    """Return notes if volatilities at the money disagree with the file's own, or are implausibly low or high."""
    notes: list[str] = []
    ratio = ratio_to_file_volatility(rows)
    if abs(np.log(ratio)) > _LARGEST_LOG_RATIO:
        notes.append(
            doubt(
                f"At the money, the volatilities from prices are {ratio:.2f} times the file's own. The "
                "volatilities from prices were used. Check the quote date."
            )
        )
    volatilities = median_at_the_money(rows, rows["mid_vol"], rows["log_moneyness"])
    odd = volatilities[~volatilities.between(LOWEST_ATM_VOLATILITY, HIGHEST_ATM_VOLATILITY)]
    if len(odd):
        fact = (
            f"The volatility is unusually high or low at {counted(len(odd), 'expiry', 'expiries')}, for example "
            f"{odd.iloc[0]:.1%} at {tenor(odd.index[0])}. Check the quote date and the units."
        )
        # If most are odd, the reading is implausible, and other columns are tried for these roles.
        is_misread = len(odd) > len(volatilities) / 2
        notes.append(
            Finding(DOUBT, fact, suspects=["quote_date", "maturity", "price"]) if is_misread else doubt(fact)
        )
    return notes


def stale_price_notes(rows: pd.DataFrame) -> list[str]:
    """Return a note if single prices give jagged smiles where the file's own volatilities are smooth.

    The prices are then from various times, or from another day. The search tries the chain without them.
    """
    if (
        "file_vol" not in rows
        or rows["bid"].notna().any()
        or rows["file_vol"].notna().mean() < _LEAST_COVERAGE
    ):
        return []
    ordered = rows.sort_values(["maturity", "strike"])
    steps = ordered[["mid_vol", "file_vol"]].groupby(ordered["maturity"]).diff()
    bends = steps.groupby(ordered["maturity"]).diff().abs().median()
    scatter = (steps["mid_vol"] - steps["file_vol"]).abs().median()
    if not (scatter > _LARGEST_SCATTER and bends["mid_vol"] > 2 * bends["file_vol"] > 0):
        return []
    fact = (
        "The prices seem stale. The file's own volatilities are smooth across strikes, but the "
        f"volatilities from prices scatter around them by {scatter:.1%}."
    )
    return [Finding(DOUBT, fact, dispensable=["price"])]


def _rate_doubts(rows: pd.DataFrame) -> list[str]:
    """Return a note on the first expiry whose interest rate is unusually high or low, if there is one."""
    discounts = rows.groupby("maturity")["discount"].median()
    rates = -np.log(discounts) / discounts.index
    odd = rates[~rates.between(_LOWEST_USUAL_RATE, _HIGHEST_USUAL_RATE)]
    if odd.empty:
        return []
    note = Finding(
        "odd rate",
        f"The interest rate is {odd.iloc[0]:.1%} at {tenor(odd.index[0])}, which is unusual.",
        Remedy.passing("if it is wrong", {"rate": ...}),
        rate=odd.iloc[0],
        maturity=odd.index[0],
    )
    return [note]


def _forward_doubts(rows: pd.DataFrame) -> list[str]:
    """Return a note on the first forward that is further from the file's spot than interest and dividends explain."""
    by_maturity = rows.groupby("maturity")
    spots = by_maturity["spot"].median()
    log_ratios = np.log(by_maturity["forward"].median() / spots.where(spots > 0))
    odd = log_ratios[log_ratios.abs() > _SPOT_TOLERANCE + _LARGEST_CARRY * log_ratios.index]
    if odd.empty:
        return []
    note = doubt(
        f"The forward at {tenor(odd.index[0])} is {np.exp(odd.iloc[0]):.3g} times the underlying's price, "
        "which interest and dividends do not explain. The forward was used. Check that the forward and the "
        "underlying's price are from the same day."
    )
    return [note]


def dividend_notes(rows: pd.DataFrame) -> list[str]:
    """Return a warning if a dividend seems due within two weeks. It is meant for chains converted from American prices.

    A dividend shows as a drop in the forward's present value, from the spot or from one expiry to the next. American
    calls are exercised just before it, which the conversion, with its steady yield, does not capture.
    """
    by_maturity = rows.groupby("maturity")
    present_values = by_maturity["forward"].median() * by_maturity["discount"].median()
    spot = rows["spot"].dropna().median() if "spot" in rows else np.nan
    # Each expiry is compared with the one before it, and the first with the spot, if there is one.
    drops = 1 - present_values / present_values.shift(fill_value=spot)
    soon = drops.index[(drops > _LEAST_DIVIDEND) & (drops.index < _DIVIDEND_SOON)]
    if soon.empty:
        return []
    return [
        f"A dividend seems to be due before the expiry at {tenor(soon[0])}. It was treated as a continuous "
        "yield, so the skews of the expiries just after the dividend are unreliable. Select longer "
        "maturities."
    ]
