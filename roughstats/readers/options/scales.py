"""The units of a chain's prices and strikes: the reading under which the chain agrees with itself."""

import numpy as np
import pandas as pd

from roughstats._results.findings import guess
from roughstats.errors import InputError
from roughstats.market.parity import nearest_first, parity_line
from roughstats.readers.options.forwards import deviations_of
from roughstats.readers.options.markets import market_of

CALMEST, WILDEST = 0.02, 5.0  # at-the-money volatility
_STRIKE_UNITS = {100: "cents", 1000: "thousandths"}
_SAME_FORWARD = 0.001
_PAIRS = 15


def in_common_units(rows: pd.DataFrame, level: pd.Series | None, file: str, notes: list[str]) -> pd.DataFrame:
    """`level` is each row's forward or spot, where one is known. Prices in coins get their forward and no discount."""
    lines = _parity_lines(rows)
    centre = lines["forward"].median() if len(lines) else rows["strike"].median()
    for size, unit in _STRIKE_UNITS.items():
        if level is not None and 0.6 < centre / level.median() / size < 1.6:
            rows["strike"] /= size
            notes.append(
                guess(f"Strikes are in {unit}, by the underlying's price, and were divided by {size:,}.")
            )
            lines = _parity_lines(rows)
    unit = (
        _by_parity(lines, file) if len(lines) else "money" if level is None else _by_volatility(rows, level)
    )
    if unit == "coins":
        forwards = _coin_forwards(rows["maturity"], level, lines["forward"])
        rows = rows.assign(forward=forwards, discount=1.0)
        rows[["bid", "ask", "price"]] = rows[["bid", "ask", "price"]].mul(forwards, axis=0)
        notes.append(
            guess("Prices are in units of the underlying, as in coins, and were multiplied by each forward.")
        )
    elif unit == "cents":
        rows[["bid", "ask", "price"]] /= 100
        notes.append(
            guess("Prices are 100 times too large for the strikes, as in cents, and were divided by 100.")
        )
    elif unit != "money":
        size = {name: size for size, name in _STRIKE_UNITS.items()}[unit.removeprefix("strikes in ")]
        rows["strike"] /= size
        notes.append(guess(f"By put-call parity the {unit} were divided by {size:,}."))
    return rows


def _coin_forwards(maturities: pd.Series, level: pd.Series | None, by_parity: pd.Series) -> pd.Series:
    """In coins, call - put = 1 - K/F. The file's level may be each expiry's future, or only the index."""
    if level is None:
        return maturities.map(by_parity)
    levels = level.groupby(maturities).median()
    bases = (by_parity / levels).dropna()
    if len(bases) and (bases - 1).abs().quantile(0.75) > _SAME_FORWARD:
        levels *= np.interp(levels.index, bases.index, bases)
    return maturities.map(levels.fillna(by_parity))


def at_the_money(rows: pd.DataFrame, volatilities: pd.Series, distances: pd.Series) -> pd.Series:
    """By maturity: the median volatility of the five quotes nearest the money."""
    nearest = distances.abs().groupby(rows["maturity"]).rank(method="first") <= 5
    return volatilities[nearest].groupby(rows["maturity"][nearest]).median()


def _parity_lines(rows: pd.DataFrame) -> pd.DataFrame:
    """By maturity: how fast C - P falls with the strike, and where it is zero."""
    mids, lines = rows.groupby(["maturity", "strike", "kind"])["price"].median().unstack(), {}
    if {"call", "put"} <= set(mids):
        for maturity, each in (mids["call"] - mids["put"]).dropna().groupby(level=0):
            if len(each) < 3:
                continue
            line = parity_line(nearest_first(each.droplevel(0), discount=None).iloc[:_PAIRS])
            if line.discount > 0:
                lines[maturity] = line.discount, line.forward
    return pd.DataFrame(list(lines.values()), list(lines), ["slope", "forward"], dtype=float)


def _by_parity(lines: pd.DataFrame, file: str) -> str:
    slope, forward = lines.head(8).median()
    slopes = {
        "money": 1,
        "coins": 1 / forward,
        "cents": 100,
        "strikes in cents": 0.01,
        "strikes in thousandths": 1e-3,
    }
    fitting = [
        unit
        for unit, size in slopes.items()
        if (0.9 if unit == "coins" else 0.5) < slope / size < (1.1 if unit == "coins" else 1.5)
    ]
    if not fitting:
        raise InputError(
            f"In {file}, a call less a put falls by {slope:.3g} for each unit of strike, and must by about 1. Prices "
            "and strikes are in different units, or a column has the wrong role: see `roughstats inspect`."
        )
    return fitting[0]


def _by_volatility(rows: pd.DataFrame, level: pd.Series) -> str:
    """With no pairs: the unit that gives the file's own volatilities, or else a market's."""
    distances, misfits = np.log(rows["strike"] / level), {}
    stated = at_the_money(rows, rows["mid_vol"], distances).dropna().median() if "mid_vol" in rows else np.nan
    units = {"money": 1, "coins": level, "cents": 0.01}
    if (
        1 / 3 < level.median() < 3 and market_of(rows).name != "crypto"
    ):  # as for currencies, the two are too alike
        del units["coins"]
    for unit, size in units.items():
        terms = (
            each.to_numpy(float) for each in (rows["strike"], level, level / level, rows["price"] * size)
        )
        volatilities = deviations_of((rows["kind"] == "call").to_numpy(), *terms) / np.sqrt(rows["maturity"])
        found = at_the_money(rows, volatilities, distances).dropna().median()
        if CALMEST < found < WILDEST and volatilities.notna().mean() > 0.4:
            # Near the money, a price changes by about half as much as the strike.
            is_flat = not 0.01 < _steepest_slope(rows, rows["price"] * size) < 2
            misfits[unit] = (
                is_flat,
                abs(np.log(found / stated)) > 0.25,
                -round(volatilities.notna().mean(), 1),
            )
    return min(misfits, key=misfits.__getitem__, default="money")


def _steepest_slope(rows: pd.DataFrame, prices: pd.Series) -> float:
    ordered = rows.assign(price=prices).drop_duplicates(["maturity", "kind", "strike"]).sort_values("strike")
    steps = ordered.groupby(["maturity", "kind"])[["price", "strike"]].diff()
    return float((steps["price"] / steps["strike"]).abs().quantile(0.9))
