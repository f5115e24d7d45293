"""Put a chain's prices and strikes in the same units.

Some vendors give strikes in cents or thousandths, prices in cents, or prices in units of the underlying ("coins", as on
crypto exchanges). The units are those under which the chain agrees with itself: a call less a put (C - P) must fall by
about 1 for each unit of strike, and implied volatilities must be plausible.

`rows` has one quote a row, with its `maturity` in years, `strike`, `kind` ("call" or "put") and mid `price`. `levels`
has each row's forward or spot.

`guess` makes a note for the user on something that was inferred. `total_volatilities` gives Black's implied volatility
times sqrt(maturity), or NaN for a price that has none.
"""

import numpy as np
import pandas as pd

from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.market.parity import nearest_first, parity_line
from roughstats.readers.options.forwards import total_volatilities
from roughstats.readers.options.markets import market_of

LOWEST_ATM_VOLATILITY = 0.02  # the range that markets have
HIGHEST_ATM_VOLATILITY = 5.0
_STRIKE_DIVISORS = {"cents": 100, "thousandths": 1000}
_PRICE_ROLES = ["bid", "ask", "price"]
_SAME_FORWARD = 0.001  # if the file's levels are this near parity's forwards, as a share, they are forwards
_PARITY_PAIRS = 15  # of a call and a put, nearest the money
_FEWEST_PAIRS = 3
_EXPIRIES_FOR_SLOPE = 8  # the shortest, whose discount factors are nearest 1
_QUOTES_AT_THE_MONEY = 5
_LEAST_INVERTIBLE_SHARE = 0.4  # of the prices, which must have an implied volatility in a plausible unit


def in_common_units(
    rows: pd.DataFrame, levels: pd.Series | None, file: str, user_unit: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows with prices and strikes in the currency of the underlying, and notes on what was rescaled.

    `rows` may be changed in place. `levels` is None if neither a forward nor a spot is known, and `file` is a name for
    messages. Prices in coins also get the columns `forward` and `discount`, which is 1. Raise an InputError if no
    usual unit explains the slope of C - P. `user_unit` is the user's `price_unit`, which is not questioned.
    """
    notes: list[str] = []
    lines = _parity_lines(rows)

    # Rescale strikes that centre on about 100 or 1,000 times the underlying's price.
    if levels is not None:
        centre = lines["forward"].median() if len(lines) else rows["strike"].median()
        for name, divisor in _STRIKE_DIVISORS.items():
            if 0.6 < centre / levels.median() / divisor < 1.6:
                rows["strike"] /= divisor
                notes.append(
                    guess(
                        f"Judging by the underlying's price, the strikes are in {name}, so they were "
                        f"divided by {divisor:,}."
                    )
                )
                lines = _parity_lines(rows)

    # Find the unit of the prices against the strikes: by parity if there are pairs of a call and a put, and else by
    # which unit gives plausible volatilities. "currency" means that nothing needs rescaling.
    could_be_currency = False
    if user_unit not in (None, "currency"):
        unit = user_unit
    elif len(lines):
        unit = _unit_by_parity(lines, file, in_currency=user_unit is not None)
        # Prices that seem to need rescaling may be in currency only if a unit of the strikes explains the slope too.
        could_be_currency = _unit_by_parity(lines, file, in_currency=True) != "currency"
    elif user_unit is not None:
        unit = user_unit
    elif levels is not None:
        plausible_units = _units_by_volatility(rows, levels)
        unit = plausible_units[0] if plausible_units else "currency"
        could_be_currency = "currency" in plausible_units
    else:
        unit = "currency"

    # Offer to undo a guess only if the other reading is possible.
    undo = []
    if could_be_currency:
        undo = [Remedy.passing("if they are in the same currency as the strikes", {"price_unit": "currency"})]
    if unit == "coins":
        forwards = _coin_forwards(rows["maturity"], levels, lines["forward"])
        rows = rows.assign(forward=forwards, discount=1.0)
        rows[_PRICE_ROLES] = rows[_PRICE_ROLES].mul(forwards, axis=0)
        notes.append(
            guess(
                "Prices are in units of the underlying (coins), so each was multiplied by its forward.",
                *undo,
            )
        )
    elif unit == "cents":
        rows[_PRICE_ROLES] /= 100
        notes.append(
            guess(
                "Prices are 100 times too large for the strikes, so they were read as cents and divided by 100.",
                *undo,
            )
        )
    elif unit != "currency":  # "strikes in cents" or "strikes in thousandths"
        divisor = _STRIKE_DIVISORS[unit.removeprefix("strikes in ")]
        rows["strike"] /= divisor
        notes.append(
            guess(f"Put-call parity shows that the file has {unit}, so they were divided by {divisor:,}.")
        )
    return rows, notes


def _coin_forwards(maturities: pd.Series, levels: pd.Series | None, parity_forwards: pd.Series) -> pd.Series:
    """Return each row's forward, for a chain whose prices are in coins.

    In coins C - P = 1 - K/F, so parity still gives `parity_forwards`, by maturity. The file's `levels` may be each
    expiry's future, and are then kept. Or they may be only the index, and are then scaled to agree with parity.
    """
    if levels is None:
        return maturities.map(parity_forwards)
    forwards = levels.groupby(maturities).median()
    ratios = (parity_forwards / forwards).dropna()
    # The levels are kept if about three quarters of them agree with parity. Otherwise the ratio is interpolated by
    # maturity.
    if len(ratios) and (ratios - 1).abs().quantile(0.75) > _SAME_FORWARD:
        forwards *= np.interp(forwards.index, ratios.index, ratios)
    return maturities.map(forwards.fillna(parity_forwards))


def median_at_the_money(rows: pd.DataFrame, values: pd.Series, log_moneyness: pd.Series) -> pd.Series:
    """Return, by maturity, the median of `values` over the five quotes nearest the money."""
    is_near = log_moneyness.abs().groupby(rows["maturity"]).rank(method="first") <= _QUOTES_AT_THE_MONEY
    return values[is_near].groupby(rows["maturity"][is_near]).median()


def _parity_lines(rows: pd.DataFrame) -> pd.DataFrame:
    """Return, by maturity, how fast C - P falls with the strike (`slope`) and the strike where it is zero (`forward`).

    Maturities with too few pairs of a call and a put, or at which C - P does not fall, are left out.
    """
    mids = rows.groupby(["maturity", "strike", "kind"])["price"].median().unstack()
    lines = {}
    if {"call", "put"} <= set(mids):
        for maturity, gaps in (mids["call"] - mids["put"]).dropna().groupby(level=0):
            if len(gaps) < _FEWEST_PAIRS:
                continue
            # The prices' unit is not known yet, so the discount is estimated from the gaps. The line is fitted by
            # medians, and its `discount` is minus its slope.
            line = parity_line(nearest_first(gaps.droplevel(0), discount=None).iloc[:_PARITY_PAIRS])
            if line.discount > 0:
                lines[maturity] = (line.discount, line.forward)
    return pd.DataFrame(list(lines.values()), list(lines), ["slope", "forward"], dtype=float)


def _unit_by_parity(lines: pd.DataFrame, file: str, *, in_currency: bool) -> str:
    """Return the unit that explains the slope of C - P in `lines`, the result of `_parity_lines`.

    It is "currency" if nothing needs rescaling, "coins" or "cents" for the prices, or "strikes in cents" or "strikes in
    thousandths". The median slope of the shortest expiries is compared with each unit's, in that order. Raise an
    InputError if none fits. With `in_currency`, the user has ruled out coins and cents, and nothing is refused.
    """
    slope, forward = lines.head(_EXPIRIES_FOR_SLOPE).median()
    expected_slopes = {
        "currency": 1,
        "coins": 1 / forward,
        "cents": 100,
        "strikes in cents": 0.01,
        "strikes in thousandths": 1e-3,
    }
    if in_currency:
        del expected_slopes["coins"], expected_slopes["cents"]
    for unit, expected in expected_slopes.items():
        # Prices in coins are not discounted, so their slope must match closely.
        lowest, highest = (0.9, 1.1) if unit == "coins" else (0.5, 1.5)
        if lowest < slope / expected < highest:
            return unit
    if in_currency:
        return "currency"
    raise InputError(
        f"In {file}, the call price minus the put price falls by {slope:.3g} for each unit of strike, but "
        "it should fall by about 1. Either prices and strikes are in different units, or a column has the "
        "wrong role. Run `roughstats inspect` to see how the columns were read."
    )


def _units_by_volatility(rows: pd.DataFrame, levels: pd.Series) -> list[str]:
    """Return the plausible units of the prices, best first, for a chain with no pairs of a call and a put.

    The units are "currency", "coins" and "cents". One is plausible if it gives a volatility that markets have. Among
    those, prefer one in which prices have the right slope, then one that gives the file's own volatilities, and then
    the one in which most prices can be inverted. The file's own volatilities are in `mid_vol`.
    """
    log_moneyness = np.log(rows["strike"] / levels)
    file_volatility = np.nan
    if "mid_vol" in rows:
        file_volatility = median_at_the_money(rows, rows["mid_vol"], log_moneyness).dropna().median()
    # What one unit of price is worth in the currency of the strikes.
    unit_values = {"currency": 1, "coins": levels, "cents": 0.01}
    if 1 / 3 < levels.median() < 3 and market_of(rows).name != "crypto":
        del unit_values["coins"]  # near a level of 1, as for exchange rates, coins and currency are too alike

    is_call = (rows["kind"] == "call").to_numpy()
    strikes = rows["strike"].to_numpy(float)
    forwards = levels.to_numpy(float)
    discounts = np.ones(len(rows))
    # Prices in the money are often stale, and their slopes say nothing of the unit.
    has_slope = is_call == (log_moneyness > 0)
    if has_slope.sum() < _QUOTES_AT_THE_MONEY:
        has_slope[:] = True
    faults = {}  # for each plausible unit; tuples compare in order, and the least is best
    for unit, value in unit_values.items():
        prices = rows["price"] * value
        total_vols = total_volatilities(is_call, strikes, forwards, discounts, prices.to_numpy(float))
        volatilities = total_vols / np.sqrt(rows["maturity"])
        atm_volatility = median_at_the_money(rows, volatilities, log_moneyness).dropna().median()
        invertible_share = volatilities.notna().mean()
        if (
            LOWEST_ATM_VOLATILITY < atm_volatility < HIGHEST_ATM_VOLATILITY
            and invertible_share > _LEAST_INVERTIBLE_SHARE
        ):
            # Near the money, a price changes by about half as much as the strike. A slope far from that shows a wrong
            # unit.
            has_wrong_slope = not 0.01 < _steep_slope(rows[has_slope], prices[has_slope]) < 2
            # This is false if the file has no volatilities, since the ratio is then NaN.
            contradicts_file = abs(np.log(atm_volatility / file_volatility)) > 0.25
            # The share is rounded so that near ties go to the earlier unit.
            faults[unit] = (has_wrong_slope, contradicts_file, -round(invertible_share, 1))
    return sorted(faults, key=faults.__getitem__)


def _steep_slope(rows: pd.DataFrame, prices: pd.Series) -> float:
    """Return the 90th percentile of the absolute slopes of `prices` against the strike, by expiry and type."""
    ordered = rows.assign(price=prices).drop_duplicates(["maturity", "kind", "strike"]).sort_values("strike")
    steps = ordered.groupby(["maturity", "kind"])[["price", "strike"]].diff()
    return float((steps["price"] / steps["strike"]).abs().quantile(0.9))
