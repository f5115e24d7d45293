"""Simulated prices to a standard error that the user sets."""

import warnings

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.pricing import black
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.simulated.estimates import Estimate, PathScheme, Sampler
from roughstats.simulator.random.seeds import seed_sequence

_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 2048
_ROUNDS = 24
_STEP_MULTIPLE = 16
SKEW_STEP = 0.02  # in standard deviations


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
    """Unless `steps` is given, a bias that shows is met with more steps, up to `most_steps`."""
    most_steps = most_steps if steps is None else 0
    steps = checked_steps(steps_for(scheme, tolerance) if steps is None else steps)
    priced, biases = _sampled(scheme, quotes, tolerance, steps, rng, workers)
    while biases.any() and 4 * steps <= most_steps:
        steps *= 4
        priced, biases = _sampled(scheme, quotes, tolerance, steps, rng, workers)
    if biases.any():
        warnings.warn(
            f"With {steps} time steps, their bias may be up to {biases.max():.1e} in volatility. Pass "
            f"steps={4 * steps}, or raise tolerance.",
            RoughstatsWarning,
            stacklevel=5,
        )
    return priced


def checked_steps(steps: int) -> int:
    if checks.count("steps", steps, _STEP_MULTIPLE, 4096) % _STEP_MULTIPLE:
        raise InputError(f"steps must be a multiple of {_STEP_MULTIPLE}; got {steps}.")
    return int(steps)


def steps_for(scheme: PathScheme, tolerance: float) -> int:
    return scheme.steps if tolerance > 3e-4 else 2 * scheme.steps


def _sampled(
    scheme: PathScheme,
    quotes: Quotes,
    tolerance: float,
    steps: int,
    rng: Seed,
    workers: int | None,
) -> tuple[Prices, FloatArray]:
    """With a bound on each volatility's bias, where that surely exceeds twice the tolerance, and else 0."""
    sampler = Sampler(scheme, quotes, steps, seed_sequence(rng))
    blocks = np.full(len(quotes.maturities), 1.0 * _FEWEST_BLOCKS)
    for _ in range(_ROUNDS):
        found = sampler.estimates(blocks.tolist(), workers)
        priced, vegas = _with_vegas(quotes, found)
        needs = blocks[quotes.expiries] * np.square(found.errors / vegas / (0.95 * tolerance))
        # A strike that no number of paths would reach must not hold up the others.
        needs = np.maximum.reduceat(np.where(needs < 8 * _MOST_BLOCKS, needs, 0), quotes.starts[:-1])
        # Few blocks overstate the need when one holds a wild path, so their number at most doubles.
        wanted = _staircase(np.clip(needs, _FEWEST_BLOCKS, _MOST_BLOCKS))
        before, blocks = blocks, np.clip(wanted, blocks, 2 * blocks)
        if np.array_equal(before, blocks):
            break
    # The bias that is left is of first order at worst, and so no larger than the last move.
    moves = np.abs(found.drifts) / vegas
    biases = np.where(moves - 3 * found.drift_errors / vegas > 2 * tolerance, moves, 0.0)
    return priced._replace(converged=~(found.errors / vegas > tolerance)), biases


def skews(
    scheme: PathScheme, quotes: Quotes, tolerance: float, rng: Seed = 0
) -> tuple[FloatArray, FloatArray]:
    """By a difference on the same paths, whose prices are smooth in the strike. Wider strikes set how many paths."""
    maturities = quotes.maturities
    deviations = np.sqrt(scheme.total_variances(maturities))
    k = np.outer(deviations, [-0.5, -SKEW_STEP, SKEW_STEP, 0.5])
    around = Quotes.grouped(k.ravel(), np.repeat(maturities, 4))[0]
    found, biases = _sampled(scheme, around, 0.7 * tolerance, steps_for(scheme, 0.7 * tolerance), rng, None)
    volatilities = found.deviations.reshape(-1, 4) / np.sqrt(maturities)[:, np.newaxis]
    errors = np.hypot.reduce((found.errors / _vegas(around, found.deviations)).reshape(-1, 4)[:, ::3], axis=1)
    errors = np.maximum(errors, biases.reshape(-1, 4).max(axis=1))
    return ((volatilities[:, 2] - volatilities[:, 1]) / (k[:, 2] - k[:, 1]))[quotes.expiries], errors[
        quotes.expiries
    ]


def _with_vegas(quotes: Quotes, found: Estimate) -> tuple[Prices, FloatArray]:
    """Normalised prices, and the slopes of the plain ones in volatility; NaN where a price has no volatility."""
    unit = np.exp(quotes.log_moneyness / 2)
    deviations = black.implied_deviations(quotes.log_moneyness, found.values / unit)
    priced = Prices(found.values / unit, deviations, found.errors / unit + 1e-15, np.isfinite(deviations))
    return priced, _vegas(quotes, deviations) * unit


def _vegas(quotes: Quotes, deviations: FloatArray) -> FloatArray:
    roots = np.sqrt(quotes.maturities)[quotes.expiries]
    return np.maximum(roots * black.normalised_vegas(quotes.log_moneyness, deviations), 1e-100)


def _staircase(needs: FloatArray) -> FloatArray:
    """At least `needs`: half octaves joined by ramps, so that a small change of a model seldom adds paths."""
    powers, fractions = np.divmod(2 * np.log2(needs), 1)
    return 2 ** ((powers + np.minimum(3 * fractions, 1)) / 2)
