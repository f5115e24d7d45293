"""Tests of whether a column's values have the shape of option prices, of a smile, of a bid and an ask, or of strikes.

A call's price falls with the strike, convexly, and never faster than the strike rises. A put's price mirrors it.
These properties hold whatever the headers say, so they identify columns that have no telling header. Each test is
loose enough for stale quotes. Throughout, `expiries` has a label for each row's expiry.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray

FEWEST_STRIKES = 3  # in an expiry; convexity needs three points
_MOST_BINS = 6
_REQUIRED_SHARE = 0.6  # of the expiries, which must have the shape
LOWEST_VOLATILITY = 0.03  # the range of at-the-money volatility that markets have
HIGHEST_VOLATILITY = 3.0

# Prices. The steepest slope against the strike is at most 1 in theory, and is near 1 deep in the money.
_LEAST_STEEPEST_SLOPE = 0.1
_MOST_STEEPEST_SLOPE = 1.2
_RISE_TOLERANCE = 0.02  # this and the next two are shares of the steepest slope
_CONCAVITY_TOLERANCE = 0.15
_FLATTENED_SLOPE = 0.85
_FADED_PRICE = 0.4  # in some expiry, the lowest price must be less than this share of the highest

# Smiles.
_LEAST_SMILE_RATIO = 1.005  # the highest volatility of an expiry over the lowest
_MOST_SMILE_RATIO = 4
_LEAST_BEND = 0.02  # the range of a smile's slopes, as a share of the steepest

# Spreads, as shares of the ask.
_NARROW_SPREAD = 0.03
_WIDEST_SPREAD = 0.3

_MOST_DECIMALS = 7  # a number with this many was computed, and not quoted


class StrikeProfiles:
    """How each of several columns varies with the strike, within each expiry.

    An expiry's strikes are split by rank into three to six bins, and a column's profile is its median in each bin,
    which is robust to bad quotes. Expiries with too few strikes are left out. The methods return the labels of the
    columns whose profiles have a certain shape. Arrays have the shape (expiries, bins, columns), with one bin fewer
    for slopes. `columns`, `expiries` and `strikes` share one index, with an entry for each row of the table.
    """

    def __init__(self, columns: pd.DataFrame, expiries: pd.Series, strikes: pd.Series) -> None:
        # If `expiries` is itself one of the columns, grouping by it would leave that column out, so use a renamed copy.
        expiries = expiries.rename("group").copy()

        # Put each row in a bin, by the rank of its strike within its expiry.
        strike_counts = strikes.groupby(expiries).transform("nunique")
        typical_count = strike_counts.median() if strike_counts.count() else 0
        bin_count = int(np.clip(typical_count, FEWEST_STRIKES, _MOST_BINS))
        ranks = strikes.groupby(expiries).rank(method="dense") - 1
        bins = ranks * bin_count // strike_counts

        # Take the medians, with the strike as the last column. An expiry must have a strike for each bin.
        usable = columns.assign(strike=strikes)[strike_counts >= bin_count]
        medians = usable.groupby([expiries, bins]).median()
        profiles = medians.to_numpy(float).reshape(-1, bin_count, medians.shape[1])
        self._labels = columns.columns
        self._values = profiles[..., :-1]
        self._slopes = np.diff(self._values, axis=1) / np.diff(profiles[..., -1:], axis=1)

    def calls(self, unit: float) -> list[int]:
        """Return the columns shaped like call prices. `unit` converts a price to the strike's currency."""
        return self._falling_convexly(self._values, unit * self._slopes)

    def puts(self, unit: float) -> list[int]:
        """Return the columns shaped like put prices, which look like calls' when the strikes are reversed."""
        return self._falling_convexly(self._values[:, ::-1], -unit * self._slopes[:, ::-1])

    def smiles(self) -> list[int]:
        """Return the columns shaped like implied volatilities.

        In most expiries such a column varies but keeps its order of magnitude, is not a straight line, and has no peak
        inside the range of strikes. Its size is that of a volatility, in decimals or in percent.
        """
        if not self._values.size:
            return []
        with np.errstate(all="ignore"):  # a column may be blank
            ratios = np.fmax.reduce(self._values, axis=1) / np.fmin.reduce(self._values, axis=1)
            varies_moderately = (ratios > _LEAST_SMILE_RATIO) & (ratios < _MOST_SMILE_RATIO)
            bends = np.ptp(self._slopes, axis=1) > _LEAST_BEND * np.abs(self._slopes).max(axis=1)
            has_peak = (np.diff(np.sign(self._slopes), axis=1) < 0).any(axis=1)  # the slope's sign falls
            sizes = _column_medians(self._values)
            has_shape = np.mean(varies_moderately & bends & ~has_peak, axis=0) > _REQUIRED_SHARE
        has_size = (sizes > LOWEST_VOLATILITY) & (sizes < 100 * HIGHEST_VOLATILITY)
        return list(self._labels[has_shape & has_size])

    def _falling_convexly(self, values: FloatArray, slopes: FloatArray) -> list[int]:
        """Return the columns whose profiles fall as a call's price does.

        `values` are the profiles, and `slopes` their slopes between neighbouring bins, with prices in the strike's
        units.
        """
        if not values.size:
            return []
        with np.errstate(all="ignore"):  # a column may be blank
            # Test each expiry's profile. fmax and fmin ignore NaN, and each negated test lets NaN pass.
            steepest = np.fmax.reduce(-slopes, axis=1, keepdims=True)
            is_monotone = ~(slopes > _RISE_TOLERANCE * steepest).any(axis=1)
            is_convex = ~(np.diff(slopes, axis=1) < -_CONCAVITY_TOLERANCE * steepest).any(axis=1)
            # A price flattens while still positive. Intrinsic value does not: it falls at one rate, to nothing.
            flattens = ((values[:, 1:] > 0) & (-slopes < _FLATTENED_SLOPE * steepest)).any(axis=1)
            is_never_negative = ~(values < 0).any(axis=1)
            has_shape = (
                np.mean(is_monotone & is_convex & flattens & is_never_negative, axis=0) >= _REQUIRED_SHARE
            )

            # Test the size of the fall, over all expiries.
            typical_steepest = _column_medians(steepest)
            lowest_over_highest = np.fmin.reduce(values, axis=1) / np.fmax.reduce(values, axis=1)
            fades = np.fmin.reduce(lowest_over_highest, axis=0, initial=1) < _FADED_PRICE
        has_slope = (typical_steepest > _LEAST_STEEPEST_SLOPE) & (typical_steepest < _MOST_STEEPEST_SLOPE)
        return list(self._labels[has_shape & fades & has_slope])


def _column_medians(values: FloatArray) -> FloatArray:
    """Return the median along all but the last axis, ignoring NaN. numpy's nanmedian would warn of a blank column."""
    medians = []
    for column in values.reshape(-1, values.shape[-1]).T:
        known = column[~np.isnan(column)]
        medians.append(np.median(known) if len(known) else np.nan)
    return np.array(medians)


def are_bid_and_ask(bid: pd.Series, ask: pd.Series, expiries: pd.Series) -> bool:
    """Return whether two columns behave as a bid and an ask: one lies just under the other, rounded alike."""
    is_quoted = (ask > 0) & (bid >= 0)
    bid = bid[is_quoted]
    ask = ask[is_quoted]
    # A few quotes may be crossed, and up to half locked.
    is_ordered = (bid <= ask).mean() > 0.97 and (bid < ask).mean() > 0.5

    # The spread must be moderate on the dearer half of the options.
    spreads = ask - bid
    relative_spreads = spreads / ask
    price_ranks = ask.rank(pct=True)
    is_moderate = relative_spreads[price_ranks > 0.5].median() < _WIDEST_SPREAD

    # A gap that is wide at middling prices and closes deep in the money (the dearest tenth of an expiry) is no spread.
    # It is the gap between a model's prices at two volatilities. It closes if it is under 60% of the expiry's widest.
    is_wide = relative_spreads[price_ranks.between(0.3, 0.7)].median() > _NARROW_SPREAD
    shares_of_widest = spreads / spreads.groupby(expiries).transform("max")
    is_deep = ask.groupby(expiries).rank(pct=True) > 0.9
    closes_when_deep = shares_of_widest[is_deep].dropna().median() < 0.6

    is_spread = is_moderate and not (closes_when_deep and is_wide)
    return bool(is_ordered and is_spread and abs(count_decimals(bid) - count_decimals(ask)) <= 1)


def is_rounded(values: pd.Series) -> bool:
    """Return whether the values have few decimals, as quotes do and a model's prices do not."""
    return count_decimals(values.dropna()) < _MOST_DECIMALS


def lie_on_a_grid(strikes: pd.Series, expiries: pd.Series) -> bool:
    """Return whether the gaps between an expiry's strikes are small multiples of one step, as on an exchange."""
    gaps = strikes.sort_values().groupby(expiries).diff()
    multiples = gaps[gaps > 0] / gaps[gaps > 0].min()
    is_whole = (multiples - multiples.round()).abs() < 1e-6
    return bool(is_whole.mean() > 0.9 and multiples.median() < 50)


def count_decimals(values: pd.Series) -> int:
    """Return the fewest decimal places that represent all the values, to a relative error of 1e-7.

    Values that need `_MOST_DECIMALS` or more count as unrounded, and give `_MOST_DECIMALS + 1`.
    """
    values = values.clip(upper=1e9)  # so that rounding a huge value cannot overflow
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(values.round(decimals), values, rtol=1e-7, atol=0):
            return decimals
    return _MOST_DECIMALS + 1
