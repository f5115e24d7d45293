"""A finished chain against the file's other columns, and against what markets have."""

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.figures.smiles import tenor
from roughstats.readers.options.scales import CALMEST, WILDEST, at_the_money

_TIME_UNITS = {"calendar days over 252": 252 / 365, "days": 1 / 365, "months": 1 / 12}
_LEAST_DIVIDEND = 0.0015  # of the spot
_DIVIDEND_SOON = 14 / 365


def excess_over_stated(rows: pd.DataFrame) -> float:
    """At the money, the volatility from prices over the file's own; NaN if it has none."""
    if "stated_vol" not in rows:
        return np.nan
    ratios = at_the_money(rows, rows["mid_vol"] / rows["stated_vol"], rows["log_moneyness"]).dropna()
    return float(ratios.median()) if len(ratios) else np.nan


def time_unit(excess: float) -> tuple[str, float] | None:
    """The unit of the maturities under which prices give the file's own volatilities, and its length in years."""
    return next(
        ((name, size) for name, size in _TIME_UNITS.items() if abs(excess / size**0.5 - 1) < 0.03), None
    )


def doubts(rows: pd.DataFrame, on_vix: bool) -> list[str]:
    notes: list[str] = []
    by_maturity = rows.groupby("maturity")
    if abs(np.log(excess := excess_over_stated(rows))) > 0.15:
        notes.append(
            doubt(
                f"At the money, the volatilities from prices are {excess:.2f} times the file's own. Those from prices "
                "were kept; check the quote date."
            )
        )
    levels = at_the_money(rows, rows["mid_vol"], rows["log_moneyness"])
    if len(odd := levels[~levels.between(CALMEST, WILDEST)]):
        notes.append(
            doubt(
                f"{counted(len(odd), 'expiry', 'expiries')} with a volatility that markets seldom have, such as "
                f"{odd.iloc[0]:.1%} at {tenor(odd.index[0])}. Check the quote date and the units."
            )
        )
    rates = -np.log(by_maturity["discount"].median()) / levels.index
    if len(odd := rates[~rates.between(-0.015, 0.15)]):
        notes.append(
            Finding(
                "odd rate",
                f"The interest rate is {odd.iloc[0]:.1%} at {tenor(odd.index[0])}, which markets seldom have.",
                Remedy.passing("if it is wrong", {"rate": ...}),
                rate=odd.iloc[0],
                maturity=odd.index[0],
            )
        )
    if "spot" in rows and not on_vix:
        carries = np.log(
            by_maturity["forward"].median() / by_maturity["spot"].median().where(lambda spot: spot > 0)
        )
        if len(odd := carries[carries.abs() > 0.03 + 0.25 * carries.index]):
            notes.append(
                doubt(
                    f"The forward at {tenor(odd.index[0])} is {np.exp(odd.iloc[0]):.3g} times the underlying's price, "
                    "which interest and dividends do not explain. The forward was kept; check that both are of one day."
                )
            )
    return notes


def dividend_notes(rows: pd.DataFrame, converted: bool) -> list[str]:
    """A forward that drops within days shows a dividend, just before which American calls are exercised."""
    if not converted:
        return []
    by_maturity = rows.groupby("maturity")
    values = by_maturity["forward"].median() * by_maturity["discount"].median()
    spot = rows["spot"].dropna().median() if "spot" in rows else np.nan
    drops = 1 - values / values.shift(fill_value=spot)
    soon = values.index[(drops > _LEAST_DIVIDEND) & (values.index < _DIVIDEND_SOON)]
    if soon.empty:
        return []
    return [
        f"A dividend seems to fall due before the expiry at {tenor(soon[0])}. It was taken as a steady yield, so the "
        "skews of the expiries just after it are not to be trusted. Select longer maturities."
    ]
