"""Each method's prediction of tomorrow's implied volatilities, and its delta, for one pair of days.

The options are those that are quoted tomorrow. Of tomorrow's surface, a prediction uses only their terms and their
forwards, which give the return. Today's volatility of the same strike and expiry date is read off today's surface.

- Under *sticky strike*, each strike keeps its volatility. Its delta is Black's.
- Under *sticky moneyness*, the smile moves with the forward.
- The *model's* prediction is today's quotes, plus the move that the model expects after the return. Its delta is the
  minimum-variance delta.

Throughout, k is log(strike / forward). Prices and deltas are those of calls, undiscounted. By put-call parity, a hedged
put has the same error as the hedged call.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from roughstats._arguments.types import FloatArray
from roughstats.calibration.day_pairs import forwards_of, is_within_reach
from roughstats.calibration.market import log_linear
from roughstats.market.smiles import QuotedSmile, smiles_of
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.pricing import black
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.greeks import greeks
from roughstats.pricing.quotes import Quotes, clipped_std_devs

METHODS = ("model", "sticky strike", "sticky moneyness")
_TOLERANCE = 1e-4  # in implied volatility: a small part of any day's move
# A simulation's errors are larger, but both days use the same paths, and so most of them cancel from the move.
_SIMULATED_TOLERANCE = 2e-3
_SAME_EXPIRY = 0.5 / 365  # maturities that are closer than this are one expiry


class MatchedOptions(NamedTuple):
    """The options that are quoted tomorrow and lie within today's quotes. Each array has an entry for each option.

    `elapsed` is the time between the days, in years. `maturities`, `k` and `volatilities` are tomorrow's. `returns` are
    the log returns of the options' own forwards. The other arrays come from today's smile of the same expiry date: its
    volatility at the same strike, its slope in k there, and its volatility at tomorrow's k.
    """

    elapsed: float
    maturities: FloatArray
    k: FloatArray
    volatilities: FloatArray
    returns: FloatArray
    at_same_strike: FloatArray
    slopes: FloatArray
    at_same_moneyness: FloatArray

    @property
    def maturities_today(self) -> FloatArray:
        return self.maturities + self.elapsed

    @property
    def k_today(self) -> FloatArray:
        return self.k + self.returns


def matched_options(today: OptionSurface, scored: OptionSurface, elapsed: float) -> MatchedOptions:
    """Return those of tomorrow's `scored` quotes for which every method has a prediction. There may be none.

    Nothing is extrapolated in the strike, so an option must lie within today's quotes by strike and by moneyness.
    """
    maturities = scored.quotes["maturity"].to_numpy()
    k = scored.quotes["log_moneyness"].to_numpy()
    forwards_today = log_linear(forwards_of(today), maturities + elapsed)
    returns = np.log(scored.quotes["forward"].to_numpy() / forwards_today)

    # Read today's surface, one of tomorrow's expiries at a time.
    smiles_today = smiles_of(today.quotes)
    at_same_strike, slopes, at_same_moneyness = np.empty((3, len(k)))
    for smile in smiles_of(scored.quotes):
        rows = smile.rows
        both_k = np.stack([k[rows] + returns[rows], k[rows]])
        volatilities, both_slopes = _interpolated(smiles_today, smile.maturity + elapsed, both_k)
        at_same_strike[rows], at_same_moneyness[rows] = volatilities
        slopes[rows] = both_slopes[0]

    is_known = np.isfinite(at_same_strike + at_same_moneyness)
    quoted = scored.quotes["mid_vol"].to_numpy()
    columns = (maturities, k, quoted, returns, at_same_strike, slopes, at_same_moneyness)
    return MatchedOptions(elapsed, *(column[is_known] for column in columns))


def _interpolated(smiles: list[QuotedSmile], maturity: float, k: FloatArray) -> FloatArray:
    """Return a surface's volatilities at one maturity and these `k`, stacked on their slopes in k. NaN is out of reach.

    Between two expiries, total variance is linear in the maturity.
    """
    expiries = np.array([smile.maturity for smile in smiles])
    if not is_within_reach(expiries, np.array(maturity)):
        return np.full((2, *k.shape), np.nan)
    nearest = int(np.argmin(np.abs(expiries - maturity)))
    if abs(expiries[nearest] - maturity) < _SAME_EXPIRY or not expiries[0] < maturity < expiries[-1]:
        return _along_smile(smiles[nearest], k)

    later = int(np.searchsorted(expiries, maturity))
    later_share = (maturity - expiries[later - 1]) / (expiries[later] - expiries[later - 1])
    variances = np.zeros(k.shape)
    half_variance_slopes = np.zeros(k.shape)
    for smile, share in ((smiles[later - 1], 1 - later_share), (smiles[later], later_share)):
        volatilities, slopes = _along_smile(smile, k)
        weight = share * smile.maturity / maturity
        variances += weight * volatilities**2
        half_variance_slopes += weight * volatilities * slopes
    return np.stack([np.sqrt(variances), half_variance_slopes / np.sqrt(variances)])


def _along_smile(smile: QuotedSmile, k: FloatArray) -> FloatArray:
    """Return a smile's volatilities at `k` stacked on their slopes, by a monotone cubic. Beyond its strikes, NaN."""
    quoted_k, first_rows = np.unique(smile.log_moneyness, return_index=True)
    if len(quoted_k) < 2:
        return np.full((2, *k.shape), np.nan)
    curve = PchipInterpolator(quoted_k, smile.volatilities[first_rows], extrapolate=False)
    return np.stack([curve(k), curve(k, 1)])


def predicted_volatilities(model: Model, options: MatchedOptions) -> FloatArray:
    """Return tomorrow's volatilities, with a row for each of the `METHODS`. `model` was fitted to today's surface."""
    nearest_return = float(options.returns[np.argmin(options.maturities)])
    rolled = model.rolled(nearest_return, days=365 * options.elapsed)
    after = _model_volatilities(rolled, options.k, options.maturities)
    before = _model_volatilities(model, options.k_today, options.maturities_today)
    return np.stack(
        [options.at_same_strike + after - before, options.at_same_strike, options.at_same_moneyness]
    )


def _model_volatilities(model: Model, k: FloatArray, maturities: FloatArray) -> FloatArray:
    """Return a model's implied volatilities. They are finite even where a price is too small to invert exactly."""
    quotes, order = Quotes.grouped(k, maturities)
    prices = pricer_for(model).prices(quotes, _tolerance_for(model))
    std_devs = np.empty(len(k))
    std_devs[order] = clipped_std_devs(quotes, prices.values)
    return std_devs / np.sqrt(maturities)


def _tolerance_for(model: Model) -> float:
    return _SIMULATED_TOLERANCE if pricer_for(model).simulated else _TOLERANCE


def hedge_errors(model: Model, options: MatchedOptions) -> FloatArray:
    """Return each option's gain, less that of its hedge in the forward, with a row for each of the `METHODS`.

    The gains are shares of today's forward.
    """
    root_maturities = np.sqrt(options.maturities_today)
    std_devs = options.at_same_strike * root_maturities
    strikes = np.exp(options.k_today)

    # If the smile moves with the forward, a strike's volatility falls by the smile's slope for each unit of return.
    black_deltas = ndtr(std_devs / 2 - options.k_today / std_devs)
    vegas = np.sqrt(strikes) * root_maturities * black.normalised_vegas(options.k_today, std_devs)
    moneyness_deltas = black_deltas - vegas * options.slopes
    table = greeks(model, strikes, options.maturities_today, daily=False, tolerance=_tolerance_for(model))
    deltas = np.stack([table["min_variance_delta"].to_numpy(), black_deltas, moneyness_deltas])

    forwards = np.exp(options.returns)
    prices_today = _call_prices(options.k_today, std_devs)
    prices_tomorrow = forwards * _call_prices(options.k, options.volatilities * np.sqrt(options.maturities))
    return prices_tomorrow - prices_today - deltas * (forwards - 1)


def _call_prices(k: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Return Black's prices of calls on a forward of 1, given each volatility times the root of its maturity."""
    time_values = np.exp(k / 2) * black.normalised_prices(k, std_devs)
    return np.maximum(-np.expm1(k), 0) + time_values
