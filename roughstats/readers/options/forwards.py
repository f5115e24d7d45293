"""Forwards and discount factors from put-call parity, C - P = D (F - K), by medians so that bad quotes do no harm."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.findings import Finding, doubt
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.market.parity import nearest_first, parity_line
from roughstats.pricing import black

_PAIRS_FOR_FORWARD, _PAIRS_FOR_SLOPE = 8, 60
_SHORTEST_FOR_RATE = 0.2  # in years; before that, a cent in a price is a percent in the rate
_LOWEST_RATE, _HIGHEST_RATE = -0.03, 0.3


def parity_gaps(rows: pd.DataFrame) -> dict[float, pd.Series]:
    """For each maturity, C - P by strike, nearest the money first."""
    mids = rows.groupby(["maturity", "strike", "kind"])["price"].median().unstack()
    if not {"call", "put"} <= set(mids):
        return {}
    gaps = (mids["call"] - mids["put"]).dropna()
    spreads = (rows["ask"] - rows["bid"]).groupby([rows["maturity"], rows["strike"]]).sum()
    return {
        maturity: nearest_first(_firm(each, spreads).droplevel(0)) for maturity, each in gaps.groupby(level=0)
    }


def _firm(gaps: pd.Series, spreads: pd.Series) -> pd.Series:
    """Without pairs quoted far wider than the tight ones near the money, as after hours: their middle is noise."""
    widths = spreads[gaps.index]
    firm = widths <= 3 * widths.iloc[np.argsort(gaps.abs().to_numpy())[:_PAIRS_FOR_SLOPE]].quantile(0.1)
    return gaps[firm] if firm.sum() >= 4 else gaps


def implied_rates(gaps: dict[float, pd.Series], maturities: pd.Series, notes: list[str]) -> pd.Series | None:
    """Continuous rates. Short or thin expiries borrow from their neighbours."""
    found = {}
    for maturity, each in gaps.items():
        near = each.iloc[:_PAIRS_FOR_SLOPE]
        if len(near) >= 4 and (discount := parity_line(near).discount) > 0:
            found[maturity] = -np.log(discount) / maturity
    rates = pd.Series(found, dtype=float)
    possible = rates.between(_LOWEST_RATE, _HIGHEST_RATE)
    if len(odd := rates[~possible & (rates.index >= _SHORTEST_FOR_RATE)]):
        expiries = counted(len(odd), "expiry", "expiries")
        notes.append(
            doubt(
                f"At {expiries}, parity implies a rate that no market has, such as {odd.iloc[0]:.0%}; it was not used."
            )
        )
    rates = rates[possible]
    if rates.empty:
        return None
    reliable = rates[rates.index >= min(_SHORTEST_FOR_RATE, rates.index.max())]
    strays = (reliable - reliable.rolling(5, center=True, min_periods=3).median()).abs() > 0.01
    if strays.any() and not strays.all():
        expiries = counted(int(strays.sum()), "expiry", "expiries")
        notes.append(
            f"At {expiries}, parity's rate is over a point from its neighbours', and theirs was taken."
        )
        reliable = reliable[~strays]
    if np.ptp(reliable) > 0.05:
        notes.append(
            Finding(
                "odd rate",
                f"The rates that parity implies run from {reliable.min():.1%} to {reliable.max():.1%}, so quotes may "
                "be stale or American.",
                Remedy("Pass ", {"rate": ...}, ", or ", {"exercise": ...}, "."),
                lowest=reliable.min(),
                highest=reliable.max(),
            )
        )
    return pd.Series(np.interp(maturities, reliable.index, reliable), maturities.index)


def implied_forwards(gaps: dict[float, pd.Series], rows: pd.DataFrame) -> pd.Series:
    """NaN at maturities with no pair."""
    discounts = rows.groupby("maturity")["discount"].median()
    near = {maturity: each.iloc[:_PAIRS_FOR_FORWARD] for maturity, each in gaps.items()}
    return (
        rows["maturity"]
        .map({time: np.median(each.index + each / discounts[time]) for time, each in near.items()})
        .astype(float)
    )


def deviations_of(
    calls: BoolArray, strikes: FloatArray, forwards: FloatArray, discounts: FloatArray, prices: FloatArray
) -> FloatArray:
    """volatility sqrt(T) from European prices; NaN outside the arbitrage bounds."""
    forwards = np.where(forwards > 0, forwards, np.nan)
    intrinsic = np.maximum((forwards - strikes) * np.where(calls, 1, -1), 0)
    return black.implied_deviations(
        np.log(strikes / forwards), (prices / discounts - intrinsic) / np.sqrt(forwards * strikes)
    )
