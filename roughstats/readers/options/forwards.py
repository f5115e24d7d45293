"""Forwards and interest rates from European put-call parity, C - P = D (F - K).

C and P are the prices of a call and a put at the strike K, D is the discount factor, and F the forward. C - P is called
the gap. Every estimate uses medians, so that bad quotes do no harm. `rows` has one quote a row, with its `maturity` in
years, `strike`, `kind` ("call" or "put"), `bid`, `ask` and mid `price`.

Notes are strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a
string that also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A
dict in it names an option to pass, and `...` leaves the value to the user.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.findings import Finding, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.market.parity import nearest_first, parity_line
from roughstats.pricing import black

# How many pairs of a call and a put are used, nearest the money first. A slope needs a wider range of strikes.
_PAIRS_FOR_FORWARD = 8
_PAIRS_FOR_SLOPE = 60
_FEWEST_PAIRS = 4
_WIDEST_SPREAD_RATIO = 3  # to the tight spreads near the money
_SHORTEST_FOR_RATE = 0.2  # in years; before that, a cent in a price is a percent in the rate
_LOWEST_RATE = -0.03  # the range of rates that markets have
_HIGHEST_RATE = 0.3
_HIGHEST_USUAL_RATE = 0.15
_OUTLYING_RATE = 0.01  # the distance from the median of neighbouring expiries beyond which a rate is replaced
_WIDEST_RATE_RANGE = 0.05  # over all expiries; a wider one suggests stale or American quotes


def parity_gaps(rows: pd.DataFrame) -> dict[float, pd.Series]:
    """Return a Series of C - P indexed by strike for each maturity, with the strikes nearest the money first.

    Repeated quotes of an option count as their median, and very widely quoted pairs are left out. The result is empty
    unless the rows have both calls and puts.
    """
    mids = rows.groupby(["maturity", "strike", "kind"])["price"].median().unstack()
    if not {"call", "put"} <= set(mids):
        return {}
    all_gaps = (mids["call"] - mids["put"]).dropna()
    spreads = (rows["ask"] - rows["bid"]).groupby([rows["maturity"], rows["strike"]]).sum()
    by_maturity = {}
    pairs = pd.DataFrame({"gap": all_gaps, "width": spreads.reindex(all_gaps.index)}).reset_index("maturity")
    for maturity, own in pairs.groupby("maturity"):
        by_maturity[maturity] = nearest_first(_tightly_quoted(own["gap"], own["width"].to_numpy()))
    return by_maturity


def _tightly_quoted(gaps: pd.Series, widths: FloatArray) -> pd.Series:
    """Return one maturity's gaps without the pairs that are quoted far wider than the tight ones near the money.

    Such quotes are common after hours, and their mids are noise. `widths` has the sum of the call's and the put's
    spreads for each gap. If too few pairs would be left, all are kept. So are they if there are no bids
    and asks, since every sum is then zero.
    """
    # C - P is smallest near the money. The tight width is the 10th percentile of the widths there.
    near_the_money = np.argsort(gaps.abs().to_numpy())[:_PAIRS_FOR_SLOPE]
    tight_width = np.quantile(widths[near_the_money], 0.1)
    is_tight = widths <= _WIDEST_SPREAD_RATIO * tight_width
    return gaps[is_tight] if is_tight.sum() >= _FEWEST_PAIRS else gaps


def implied_rates(gaps: dict[float, pd.Series], maturities: pd.Series) -> tuple[pd.Series | None, list[str]]:
    """Return the continuously compounded rate that parity implies at each of `maturities`, and notes on doubtful ones.

    `gaps` is the result of `parity_gaps`. The slope of an expiry's gaps against the strike is -D, which gives its rate.
    Expiries that are short, thinly quoted or outlying get rates interpolated from the others, or beyond their range
    the nearest one's rate. The result has the index of `maturities`, whose values may repeat. It is None if no
    expiry gives a possible one.
    """
    notes: list[str] = []
    rates = _rates_by_maturity(gaps)

    # Leave out impossible rates. They deserve a note only where the maturity is long enough to determine a rate.
    is_possible = rates.between(_LOWEST_RATE, _HIGHEST_RATE)
    # Noise or a wrong unit gives each expiry another rate, so one on which they all agree is real, however unusual.
    long_rates = rates[rates.index >= _SHORTEST_FOR_RATE]
    if (
        len(long_rates) > 1
        and np.ptp(long_rates) < _OUTLYING_RATE
        and np.ptp(long_rates.index) > _SHORTEST_FOR_RATE
    ):
        is_possible |= (rates - long_rates.median()).abs() < _OUTLYING_RATE
    impossible = rates[~is_possible & (rates.index >= _SHORTEST_FOR_RATE)]
    if len(impossible):
        expiries = counted(len(impossible), "expiry", "expiries")
        example = f"{impossible.iloc[0]:.0%}"
        notes.append(
            doubt(
                f"At {expiries}, put-call parity implies an implausible interest rate, such as {example}. "
                "That rate was not used."
            )
        )
    rates = rates[is_possible]
    if rates.empty:
        return None, notes

    # A high rate that no other expiry comes near is noise.
    if len(rates) > 1:
        highest, second = rates.nlargest(2)
        if highest > _HIGHEST_USUAL_RATE and highest - second > 2 * _WIDEST_RATE_RANGE:
            notes.append(
                f"At one expiry only, put-call parity implies an interest rate of {highest:.0%}. That rate "
                "was not used."
            )
            rates = rates[rates < highest]

    # Rely on the long expiries (or the longest, if all are short), except those far from their neighbours.
    reliable = rates[rates.index >= min(_SHORTEST_FOR_RATE, rates.index.max())]
    # This is the median of each rate and up to two on either side. It is NaN, and finds no outlier, with under three.
    neighbours = reliable.rolling(5, center=True, min_periods=3).median()
    is_outlier = (reliable - neighbours).abs() > _OUTLYING_RATE
    if is_outlier.any() and not is_outlier.all():
        expiries = counted(int(is_outlier.sum()), "expiry", "expiries")
        notes.append(
            f"At {expiries}, the interest rate from put-call parity is more than one percentage point from "
            "the rates of nearby expiries, so it was interpolated from those."
        )
        reliable = reliable[~is_outlier]
    if np.ptp(reliable) > _WIDEST_RATE_RANGE:
        notes.append(
            Finding(
                "odd rate",
                f"The interest rates that put-call parity implies run from {reliable.min():.1%} to "
                f"{reliable.max():.1%}, so the quotes may be stale or the options may be American.",
                Remedy("If you know the interest rate, pass ", {"rate": ...}, "."),
                lowest=reliable.min(),
                highest=reliable.max(),
            )
        )
    return pd.Series(np.interp(maturities, reliable.index, reliable), maturities.index), notes


def _rates_by_maturity(gaps: dict[float, pd.Series]) -> pd.Series:
    """Return -log(D) / maturity for each maturity that has enough pairs, where -D is the robust slope of its gaps."""
    rates = {}
    for maturity, gaps_by_strike in gaps.items():
        nearest = gaps_by_strike.iloc[:_PAIRS_FOR_SLOPE]
        if len(nearest) < _FEWEST_PAIRS:
            continue
        discount = parity_line(nearest).discount  # minus the slope of a line fitted by medians
        if discount > 0:
            rates[maturity] = -np.log(discount) / maturity
    return pd.Series(rates, dtype=float)


def implied_forwards(gaps: dict[float, pd.Series], rows: pd.DataFrame) -> pd.Series:
    """Return each row's forward: the median of K + (C - P) / D near the money, or NaN at a maturity with no pair.

    `gaps` is the result of `parity_gaps`, and `rows` must already have its column `discount`.
    """
    discounts = rows.groupby("maturity")["discount"].median()
    forwards = {}
    for maturity, gaps_by_strike in gaps.items():
        nearest = gaps_by_strike.iloc[:_PAIRS_FOR_FORWARD]
        forwards[maturity] = np.median(nearest.index + nearest / discounts[maturity])
    return rows["maturity"].map(forwards).astype(float)


def total_volatilities(
    is_call: BoolArray, strikes: FloatArray, forwards: FloatArray, discounts: FloatArray, prices: FloatArray
) -> FloatArray:
    """Return Black's implied volatility times sqrt(maturity) for European prices; NaN outside the arbitrage bounds."""
    forwards = np.where(forwards > 0, forwards, np.nan)
    intrinsic_values = np.maximum((forwards - strikes) * np.where(is_call, 1, -1), 0)
    # Black's formula is inverted from the undiscounted time value over sqrt(F K), which is alike for a call and a put.
    normalised_time_values = (prices / discounts - intrinsic_values) / np.sqrt(forwards * strikes)
    return black.implied_std_devs(np.log(strikes / forwards), normalised_time_values)
