"""European prices from American ones.

Each quote loses the premium that a tree gives at its own volatility. That needs the forward, which parity gives only
once the premiums are gone, so the two are iterated. One expiry hardly identifies the rate, since a higher one adds
premium to the puts as it flattens parity; so one rate serves all expiries.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats.pricing.american import STEPS, exercise_premiums
from roughstats.readers.options.forwards import deviations_of, implied_forwards, parity_gaps

_RATES, _USUAL_RATE = (-0.01, 0.2), 0.03
_PAIRS, _SEARCH_STEPS = 24, 64
_LOWEST, _HIGHEST = -2.0, 1.2  # in standard deviations
_PREMIUM_ERROR = (
    0.25  # a flat volatility misjudges a premium by about this share, so pairs with little count most
)


class Parity(NamedTuple):
    """`misfit` is a robust mean size of what parity leaves unexplained, against the spreads."""

    rate: float
    forwards: pd.Series
    spot: float
    misfit: float


def premiums(
    calls: BoolArray,
    terms: tuple[FloatArray, FloatArray, FloatArray],
    prices: FloatArray,
    spot: float,
    steps: int = STEPS,
) -> tuple[FloatArray, FloatArray]:
    """The premiums, and volatility sqrt(T); NaN where none gives the price. `terms`: strikes, forwards, discounts."""
    strikes, forwards, discounts = terms
    found = np.zeros(len(prices))
    for each in (steps // 4, steps // 2, steps):
        deviations = deviations_of(calls, strikes, forwards, discounts, prices - found)
        found = exercise_premiums(calls, strikes, spot, forwards, discounts, deviations, each)
    return np.where(np.isnan(deviations), np.nan, found), deviations


class Pairs:
    """Calls and puts at one strike, spread across each expiry."""

    def __init__(self, rows: pd.DataFrame, spot: float | None) -> None:
        rows = rows.assign(spread=(rows["ask"] - rows["bid"]).fillna(0), discount=1.0)
        first = implied_forwards(parity_gaps(rows), rows).groupby(rows["maturity"]).first()
        pairs = rows.groupby(["maturity", "strike", "kind"])[["price", "spread"]].median().unstack().dropna()
        chosen = []
        for maturity, each in pairs[pairs.index.get_level_values(0).map(first) > 0].groupby(level=0):
            distances = np.log(each.index.get_level_values(1).to_numpy() / first[maturity])
            nearest = np.argmin(np.abs(distances))
            scores = distances / (2.5 * each["price"].iloc[nearest].mean() / first[maturity])
            inside = np.flatnonzero((scores > _LOWEST) & (scores < _HIGHEST))
            chosen.append(each.iloc[np.union1d(inside[:: len(inside) // _PAIRS + 1], [nearest])])
        self.usable = bool(chosen)
        if not self.usable:
            return
        pairs, self._spot = pd.concat(chosen), spot
        self._expiries, self._maturities = pd.factorize(pairs.index.get_level_values(0))
        self._first = first[self._maturities].to_numpy()
        self._strikes = pairs.index.get_level_values(1).to_numpy()
        self._prices = pairs["price"][["call", "put"]].to_numpy().T
        self._errors = pairs["spread"].sum(axis=1).to_numpy() / 4 + 2e-5 * self._first[0]

    def best(self, american: bool) -> Parity:
        """The pairs' weights are held still during the search, or it would favour rates that discount them all."""
        errors = self._errors_with(self._solved(_USUAL_RATE, american, _SEARCH_STEPS)[0])
        found = minimize_scalar(
            lambda rate: self._misfit(rate, american, errors),
            bounds=_RATES,
            method="bounded",
            options={"xatol": 1e-4},
        )
        return self.at(float(found.x), american)

    def at(self, rate: float, american: bool) -> Parity:
        _, residuals, forwards, spot = self._solved(rate, american, STEPS)
        misfit = float(np.mean(np.log1p(np.abs(residuals) / self._errors)))
        return Parity(rate, pd.Series(forwards, self._maturities), spot, misfit)

    def _misfit(self, rate: float, american: bool, errors: FloatArray) -> float:
        return float(np.mean(np.log1p(np.abs(self._solved(rate, american, _SEARCH_STEPS)[1]) / errors)))

    def _errors_with(self, excess: FloatArray) -> FloatArray:
        return np.hypot(self._errors, _PREMIUM_ERROR * excess.sum(axis=0))

    def _solved(
        self, rate: float, american: bool, steps: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """The premiums of calls and puts, what parity leaves unexplained, the forwards and the spot."""
        times, forwards, excess = self._maturities.to_numpy(), self._first, np.zeros_like(self._prices)
        discounts = np.exp(-rate * times)[self._expiries]
        for _ in range(3 if american else 1):
            carry = np.log(forwards[-1] / forwards[0]) / np.ptp(times) if np.ptp(times) > times[0] else rate
            spot = self._spot or float(forwards[0] * np.exp(-carry * times[0]))
            if american:  # both options take the volatility of the one out of the money
                terms = self._strikes, forwards[self._expiries], discounts
                calls = terms[0] > terms[1]
                own, deviations = premiums(calls, terms, np.where(calls, *self._prices), spot, steps)
                other = exercise_premiums(~calls, terms[0], spot, *terms[1:], deviations, steps)
                excess = np.nan_to_num([np.where(calls, own, other), np.where(calls, other, own)])
            implied = self._strikes - np.diff(self._prices - excess, axis=0)[0] / discounts
            forwards = _weighted_medians(implied, self._errors_with(excess) ** -2, self._expiries)
            forwards = np.where(forwards > 0, forwards, self._first)
        return excess, (implied - forwards[self._expiries]) * discounts, forwards, spot


def _weighted_medians(values: FloatArray, weights: FloatArray, groups: IntArray) -> FloatArray:
    order = np.lexsort((values, groups))
    shares = np.cumsum((weights / np.bincount(groups, weights)[groups])[order])
    return values[order][np.searchsorted(shares, np.arange(groups.max() + 1) + 0.5)]
