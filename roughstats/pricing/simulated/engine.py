"""Monte Carlo prices and skews, with as many paths as the user's tolerance needs.

The `tolerance` is a standard error in implied volatility. Paths come in independent *blocks*, and each *expiry* (the
quotes that share a maturity) gets its own number of them. A `Sampler` turns blocks into prices for a forward of 1,
which it extrapolates in the number of time steps. It also gives each price's *extrapolation gap*: its distance from
the same extrapolation on half the steps, which measures the bias that is left.

A *normalised price* is the out-of-the-money price over sqrt(forward * strike), and a *standard deviation* is an implied
volatility times sqrt(maturity). `Prices` hold normalised `values`, their `std_devs` and `errors`, and whether each
`converged`. `Quotes` are sorted by expiry: `maturities` has an entry for each expiry, `expiries` gives each quote's
expiry, and `starts[:-1]` the first quote of each.
"""

import warnings

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.pricing import black
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.simulated.estimates import PathEstimate, PathScheme, Sampler
from roughstats.simulator.random.seeds import seed_sequence

# The limits on the blocks of paths at one expiry, and on the rounds in which more are added.
_FEWEST_BLOCKS = 16
_MOST_BLOCKS = 2048
_MOST_ROUNDS = 24
_STEP_MULTIPLE = 16
_TIGHT_TOLERANCE = 3e-4  # at or below this, the default number of time steps is doubled
SKEW_STEP = 0.02  # the finite-difference step in log-moneyness, in standard deviations


def prices(
    scheme: PathScheme,
    quotes: Quotes,
    tolerance: float,
    *,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
    most_steps: int = 0,
) -> Prices:
    """Return the normalised prices of the quotes, with a warning if the time steps leave a clear bias.

    `scheme` supplies the model's paths. If `steps` is not given and a bias shows, the pricing is repeated with four
    times the steps, for as long as that stays within `most_steps`.
    """
    # `biases` is 0 for each quote that shows no clear bias. Steps that the user chose are never raised.
    if steps is None:
        steps = steps_for(scheme, tolerance)
    else:
        most_steps = 0
    steps = checked_steps(steps)
    result, biases = _prices_and_biases(scheme, quotes, tolerance, steps, rng, workers)
    while biases.any() and 4 * steps <= most_steps:
        steps *= 4
        result, biases = _prices_and_biases(scheme, quotes, tolerance, steps, rng, workers)
    if biases.any():
        warnings.warn(
            f"With {steps} time steps, the discretisation bias in implied volatility may be up to "
            f"{biases.max():.1e}. Pass steps={4 * steps}, or raise tolerance.",
            RoughstatsWarning,
            stacklevel=5,
        )
    return result


def checked_steps(steps: int) -> int:
    """Return the number of time steps as an int, refusing any but a multiple of 16 up to 4096."""
    if checks.count("steps", steps, low=_STEP_MULTIPLE, high=4096) % _STEP_MULTIPLE:
        raise InputError(f"steps must be a multiple of {_STEP_MULTIPLE}, but it is {steps}.")
    return int(steps)


def steps_for(scheme: PathScheme, tolerance: float) -> int:
    """Return the default number of time steps for this tolerance."""
    return scheme.steps if tolerance > _TIGHT_TOLERANCE else 2 * scheme.steps


def _prices_and_biases(
    scheme: PathScheme,
    quotes: Quotes,
    tolerance: float,
    steps: int,
    rng: Seed,
    workers: int | None,
) -> tuple[Prices, FloatArray]:
    """Add blocks of paths until each standard error is within the tolerance, and return the normalised prices.

    A quote that is still outside it when the blocks or the rounds run out is marked as not converged. One whose price
    has no implied volatility has no such error, and counts as converged.

    The second result is a bound on the bias that the time steps leave in each volatility. It is 0 unless that bound
    exceeds twice the tolerance by more than three of its own standard errors.
    """
    sampler = Sampler(scheme, quotes, steps, seed_sequence(rng))
    blocks = np.full(len(quotes.maturities), float(_FEWEST_BLOCKS))
    for _ in range(_MOST_ROUNDS):
        estimate = sampler.estimates(blocks.tolist(), workers)
        result, vegas = _normalised_with_vegas(quotes, estimate)
        volatility_errors = estimate.errors / vegas
        next_blocks = _blocks_for_next_round(quotes, blocks, volatility_errors, tolerance)
        if np.array_equal(next_blocks, blocks):
            break
        blocks = next_blocks

    # The bias that is left is of first order in the step at worst, and so is no larger than the gap between the
    # extrapolations on all and on half of the steps.
    gaps = np.abs(estimate.extrapolation_gaps) / vegas
    is_biased = gaps - 3 * estimate.gap_errors / vegas > 2 * tolerance
    biases = np.where(is_biased, gaps, 0.0)
    return result._replace(converged=~(volatility_errors > tolerance)), biases


def _blocks_for_next_round(
    quotes: Quotes, blocks: FloatArray, volatility_errors: FloatArray, tolerance: float
) -> FloatArray:
    """Return how many blocks each expiry should have, given each quote's standard error from the current `blocks`.

    The numbers never fall, at most double, and stop at `_MOST_BLOCKS`. They may be fractional: the sampler then gives
    the last block that fraction as its weight. The errors and the `tolerance` are in implied volatility.
    """
    # A standard error falls as the root of the number of blocks. The target is a little under the tolerance.
    needed = blocks[quotes.expiries] * np.square(volatility_errors / (0.95 * tolerance))
    # A strike that would need many times the limit, or whose error is NaN, is ignored so as not to hold up the others.
    needed = np.where(needed < 8 * _MOST_BLOCKS, needed, 0)
    needed_by_expiry = np.maximum.reduceat(needed, quotes.starts[:-1])
    wanted = _rounded_up_continuously(np.clip(needed_by_expiry, _FEWEST_BLOCKS, _MOST_BLOCKS))
    # A few blocks overstate the need when one of them holds an extreme path, so their number at most doubles.
    return np.clip(wanted, blocks, 2 * blocks)


def skews(
    scheme: PathScheme, quotes: Quotes, tolerance: float, rng: Seed = 0
) -> tuple[FloatArray, FloatArray]:
    """Return the at-the-money skew at each quote's maturity, and its error in volatility over a standard deviation.

    The quotes' strikes are ignored. An error in the skew, times the standard deviation, is an error in volatility.

    The skew is a central difference of implied volatilities on the same paths, whose prices are smooth in the strike.
    Two wider strikes, one standard deviation apart, are priced too, and paths are added until all four are accurate.
    The error is the root sum of squares of the wider two's standard errors, or any clear bias of the time steps at one
    of the four if that is larger.
    """
    maturities = quotes.maturities
    std_devs = np.sqrt(scheme.total_variances(maturities))
    k = np.outer(std_devs, [-0.5, -SKEW_STEP, SKEW_STEP, 0.5])
    four_per_maturity, _ = Quotes.grouped(k.ravel(), np.repeat(maturities, 4))
    each_tolerance = 0.7 * tolerance  # two such errors add up to about the tolerance
    steps = steps_for(scheme, each_tolerance)
    result, biases = _prices_and_biases(scheme, four_per_maturity, each_tolerance, steps, rng, workers=None)

    # From here on, arrays have a row for each maturity and a column for each of the four strikes.
    volatilities = result.std_devs.reshape(-1, 4) / np.sqrt(maturities)[:, np.newaxis]
    slopes = (volatilities[:, 2] - volatilities[:, 1]) / (k[:, 2] - k[:, 1])
    volatility_errors = (result.errors / _normalised_vegas(four_per_maturity, result.std_devs)).reshape(-1, 4)
    errors = np.hypot(volatility_errors[:, 0], volatility_errors[:, 3])
    errors = np.maximum(errors, biases.reshape(-1, 4).max(axis=1))
    return slopes[quotes.expiries], errors[quotes.expiries]


def _normalised_with_vegas(quotes: Quotes, estimate: PathEstimate) -> tuple[Prices, FloatArray]:
    """Return the estimate as normalised prices, and the vegas of the estimate's own prices, for a forward of 1.

    A vega is NaN where the price has no implied volatility. The errors get 1e-15 added for rounding. Here
    `converged` says only whether a price has an implied volatility, and the caller replaces it.
    """
    root_strikes = np.exp(quotes.log_moneyness / 2)
    values = estimate.values / root_strikes
    std_devs = black.implied_std_devs(quotes.log_moneyness, values)
    normalised = Prices(
        values, std_devs, errors=estimate.errors / root_strikes + 1e-15, converged=np.isfinite(std_devs)
    )
    return normalised, _normalised_vegas(quotes, std_devs) * root_strikes


def _normalised_vegas(quotes: Quotes, std_devs: FloatArray) -> FloatArray:
    """Return the derivatives of the normalised prices in volatility, kept above zero so that they can divide."""
    root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]
    return np.maximum(root_maturities * black.normalised_vegas(quotes.log_moneyness, std_devs), 1e-100)


def _rounded_up_continuously(blocks: FloatArray) -> FloatArray:
    """Round up to a power of sqrt(2), except on a ramp over the first third of each step, which keeps it continuous.

    A small change in a model then seldom changes the number of paths, and never makes it jump.
    """
    powers, fractions = np.divmod(2 * np.log2(blocks), 1)
    return 2 ** ((powers + np.minimum(3 * fractions, 1)) / 2)
