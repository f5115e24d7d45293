"""Turn American option prices into European ones, and find the rate and forwards that they imply.

Each quote loses the early-exercise premium that a binomial tree gives at the quote's own volatility. That needs the
forward, which put-call parity gives only once the premiums are gone, so the two are iterated. One expiry hardly
identifies the rate, since a higher rate adds premium to the puts as it flattens the parity line. So one rate serves all
expiries.

Put-call parity is C - P = D (F - K), for a European call and put at the strike K, the discount factor D and the
forward F. A total volatility is volatility times sqrt(maturity). `total_volatilities` finds it from European prices,
and `exercise_premiums` gives the tree's American price less the European one. `STEPS` is the number of time steps in
the full tree. An "error" is the uncertainty of a pair's C - P, in units of price.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats.pricing.american import STEPS, exercise_premiums
from roughstats.readers.options.forwards import implied_forwards, parity_gaps, total_volatilities

_USUAL_RATES = (-0.01, 0.2)  # the bounds of the first search
_POSSIBLE_RATES = (-0.15, 0.8)  # those of a second one, if the first ends on a bound
_AT_BOUND = 5e-4  # five times the search's tolerance
_USUAL_RATE = 0.03  # at which the pairs' weights are set for the search
_SEARCH_STEPS = 64  # of the tree, during the search
_AMERICAN_ITERATIONS = 3  # between premiums and forwards
_MOST_PAIRS = 24  # in an expiry
_LOWEST_MONEYNESS = -2.0  # the range of log-moneyness used, in standard deviations
_HIGHEST_MONEYNESS = 1.2
_LEAST_PRICE_ERROR = 2e-5  # as a share of the forward, so that a pair without a spread has a finite weight
# A flat volatility misjudges a premium by about this share, so pairs with small premiums get the most weight.
_PREMIUM_ERROR = 0.25


class ParityFit(NamedTuple):
    """The forwards (by maturity) and the spot that put-call parity implies at one `rate`.

    `misfit` measures what parity leaves unexplained, robustly and against the spreads. `is_found` is false if
    a search found no best rate, so that `rate` is only where it stopped.
    """

    rate: float
    forwards: pd.Series
    spot: float
    misfit: float
    is_found: bool = True


class _ParitySolution(NamedTuple):
    """The result of iterating premiums and forwards at one rate.

    `premiums` has the shape (2, pairs), with the calls first. `residuals` has what parity leaves unexplained for each
    pair, in units of price. `forwards` has an entry for each expiry.
    """

    premiums: FloatArray
    residuals: FloatArray
    forwards: FloatArray
    spot: float


def implied_premiums(
    is_call: BoolArray,
    strikes: FloatArray,
    forwards: FloatArray,
    discounts: FloatArray,
    prices: FloatArray,
    spot: float,
    steps: int = STEPS,
) -> tuple[FloatArray, FloatArray]:
    """Return the early-exercise premiums in American `prices`, and their volatilities times sqrt(maturity).

    The arrays have an entry for each option, and `discounts` are discount factors. The volatility depends on the
    premium and the premium on the volatility, so they are iterated three times, on finer trees that end with `steps`
    steps. Both are NaN where no volatility gives the price.
    """
    premiums = np.zeros(len(prices))
    for tree_steps in (steps // 4, steps // 2, steps):
        total_vols = total_volatilities(is_call, strikes, forwards, discounts, prices - premiums)
        premiums = exercise_premiums(is_call, strikes, spot, forwards, discounts, total_vols, tree_steps)
    return np.where(np.isnan(total_vols), np.nan, premiums), total_vols


class CallPutPairs:
    """Pairs of a call and a put at one strike, sampled from each expiry, to which put-call parity is fitted.

    `rows` has one quote a row, with its `maturity`, `strike`, `kind`, `bid`, `ask` and mid `price`. If `spot` is
    None, it is inferred from the forwards. `usable` is false if there is no pair, and the methods must then not be
    called. Their argument `american` says whether early-exercise premiums are removed before parity is applied.
    """

    def __init__(self, rows: pd.DataFrame, spot: float | None) -> None:
        # Start from the forwards of European parity without discounting, one for each maturity. The "gaps" are C - P,
        # and a "spread" is the ask less the bid.
        rows = rows.assign(spread=(rows["ask"] - rows["bid"]).fillna(0), discount=1.0)
        rough_forwards = implied_forwards(parity_gaps(rows), rows).groupby(rows["maturity"]).first()

        # Choose some pairs from each expiry that has a forward. The table has a row for each (maturity, strike) with
        # both types, and a column for each of price and spread by call and put.
        all_pairs = (
            rows.groupby(["maturity", "strike", "kind"])[["price", "spread"]].median().unstack().dropna()
        )
        has_forward = all_pairs.index.get_level_values(0).map(rough_forwards) > 0
        chosen = []
        for maturity, of_expiry in all_pairs[has_forward].groupby(level=0):
            chosen.append(_pairs_around_the_money(of_expiry, rough_forwards[maturity]))
        self.usable = bool(chosen)
        if not self.usable:
            return

        pairs = pd.concat(chosen)
        self._spot = spot
        # `_maturities` has an entry for each expiry, in increasing order, and `_expiry_of_pair` indexes it.
        self._expiry_of_pair, self._maturities = pd.factorize(pairs.index.get_level_values(0))
        self._rough_forwards = rough_forwards[self._maturities].to_numpy()
        self._strikes = pairs.index.get_level_values(1).to_numpy()
        self._prices = pairs["price"][["call", "put"]].to_numpy().T  # of shape (2, pairs)
        # How uncertain a pair's C - P is: half the mean of its two spreads, which is a quarter of their sum.
        spreads = pairs["spread"].sum(axis=1).to_numpy()
        self._quote_errors = spreads / 4 + _LEAST_PRICE_ERROR * self._rough_forwards[0]

    def best_fit(self, american: bool) -> ParityFit:
        """Return the fit at the rate under which parity holds best.

        The pairs' errors are held fixed during the search. Otherwise it would favour rates whose large premiums make
        every pair count for little. The search uses a coarser tree than the fit that is returned.
        """
        errors = self._errors_with(self._solve(_USUAL_RATE, american, _SEARCH_STEPS).premiums)

        def misfit(rate: float) -> float:
            return _robust_misfit(self._solve(rate, american, _SEARCH_STEPS).residuals, errors)

        def search_within(bounds: tuple[float, float]) -> tuple[float, float, bool]:
            search = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-4})
            is_inside = bounds[0] + _AT_BOUND < search.x < bounds[1] - _AT_BOUND
            return float(search.x), float(search.fun), is_inside

        rate, least_misfit, is_found = search_within(_USUAL_RATES)
        if not is_found:
            # Noisy quotes drift to a bound too, so an unusual rate is believed only if it fits far better.
            unusual_rate, its_misfit, is_inside = search_within(_POSSIBLE_RATES)
            if is_inside and its_misfit < least_misfit / 2:
                return self.fit_at(unusual_rate, american)
        return self.fit_at(rate, american)._replace(is_found=is_found)

    def fit_at(self, rate: float, american: bool) -> ParityFit:
        """Return the forwards, the spot and the misfit at this rate, using the full tree.

        The misfit is measured against the errors from the bid-ask spreads alone, which are the same for American and
        European fits.
        """
        solution = self._solve(rate, american, STEPS)
        misfit = _robust_misfit(solution.residuals, self._quote_errors)
        return ParityFit(rate, pd.Series(solution.forwards, self._maturities), solution.spot, misfit)

    def _errors_with(self, premiums: FloatArray) -> FloatArray:
        """Return the uncertainty of each pair's C - P, from its spreads and the `premiums` taken off its prices."""
        return np.hypot(self._quote_errors, _PREMIUM_ERROR * premiums.sum(axis=0))

    def _solve(self, rate: float, american: bool, steps: int) -> _ParitySolution:
        """Iterate the premiums, from a tree of this many `steps`, and the forwards that parity gives without them.

        A price is a European one once its premium is taken off. European options have no premiums, and need one pass.
        American ones get a fixed number of passes, with no test of convergence.
        """
        forwards = self._rough_forwards
        premiums = np.zeros_like(self._prices)
        discounts = np.exp(-rate * self._maturities.to_numpy())[self._expiry_of_pair]
        for _ in range(_AMERICAN_ITERATIONS if american else 1):
            spot = self._spot or self._implied_spot(forwards, rate)
            if american:
                premiums = self._premiums(forwards[self._expiry_of_pair], discounts, spot, steps)

            # Each pair implies a forward, F = K - (P - C) / D, and each expiry takes the weighted median of its pairs'.
            calls, puts = self._prices - premiums
            pair_forwards = self._strikes - (puts - calls) / discounts
            weights = self._errors_with(premiums) ** -2
            forwards = _weighted_medians(pair_forwards, weights, self._expiry_of_pair)
            forwards = np.where(forwards > 0, forwards, self._rough_forwards)  # replace impossible ones
        residuals = (pair_forwards - forwards[self._expiry_of_pair]) * discounts
        return _ParitySolution(premiums, residuals, forwards, spot)

    def _implied_spot(self, forwards: FloatArray, rate: float) -> float:
        """Return the first of the expiries' `forwards`, carried back to today.

        The carry is the growth of the forwards from the first expiry to the last. If those are no further apart than
        the first is from today, they are too close together to show it, and the interest `rate` is used.
        """
        maturities = self._maturities.to_numpy()
        span = np.ptp(maturities)
        carry = np.log(forwards[-1] / forwards[0]) / span if span > maturities[0] else rate
        return float(forwards[0] * np.exp(-carry * maturities[0]))

    def _premiums(self, forwards: FloatArray, discounts: FloatArray, spot: float, steps: int) -> FloatArray:
        """Return the early-exercise premiums of the calls and of the puts, of shape (2, pairs); 0 where unknown.

        `forwards` and `discounts` have an entry for each pair. Both options of a pair take the volatility of the one
        that is out of the money (OTM).
        """
        strikes = self._strikes
        call_is_otm = strikes > forwards
        call_prices, put_prices = self._prices
        otm_prices = np.where(call_is_otm, call_prices, put_prices)
        otm_premiums, total_vols = implied_premiums(
            call_is_otm, strikes, forwards, discounts, otm_prices, spot, steps
        )
        itm_premiums = exercise_premiums(~call_is_otm, strikes, spot, forwards, discounts, total_vols, steps)
        call_premiums = np.where(call_is_otm, otm_premiums, itm_premiums)
        put_premiums = np.where(call_is_otm, itm_premiums, otm_premiums)
        return np.nan_to_num([call_premiums, put_premiums])


def _pairs_around_the_money(pairs: pd.DataFrame, forward: float) -> pd.DataFrame:
    """Return the pair nearest the money, and up to 24 evenly spaced ones from -2 to 1.2 standard deviations.

    `pairs` are one expiry's, indexed by maturity and strike, with the call's and the put's price under "price".
    """
    log_moneyness = np.log(pairs.index.get_level_values(1).to_numpy() / forward)
    nearest = np.argmin(np.abs(log_moneyness))
    # At the money, a price is about the forward times the standard deviation of the log return, over sqrt(2 pi) = 2.5.
    standard_deviation = 2.5 * pairs["price"].iloc[nearest].mean() / forward
    standardised = log_moneyness / standard_deviation
    in_range = np.flatnonzero((standardised > _LOWEST_MONEYNESS) & (standardised < _HIGHEST_MONEYNESS))
    stride = len(in_range) // _MOST_PAIRS + 1
    return pairs.iloc[np.union1d(in_range[::stride], [nearest])]


def _robust_misfit(residuals: FloatArray, errors: FloatArray) -> float:
    """Return the mean of log(1 + |residual| / error), in which a few bad quotes count for little."""
    return float(np.mean(np.log1p(np.abs(residuals) / errors)))


def _weighted_medians(values: FloatArray, weights: FloatArray, groups: IntArray) -> FloatArray:
    """Return the weighted median of the values in each group. `groups` numbers them from 0, without gaps."""
    order = np.lexsort((values, groups))
    # With each group's weights summing to 1, the running total passes g + 1/2 at the median of group g.
    shares = weights / np.bincount(groups, weights)[groups]
    running_total = np.cumsum(shares[order])
    return values[order][np.searchsorted(running_total, np.arange(groups.max() + 1) + 0.5)]
