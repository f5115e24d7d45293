"""The distribution (law) of VIX, estimated from simulated paths that have weights.

Paths come in independent *blocks*, so the spread between blocks gives the standard error. A model may simulate each
block on several time *grids*, whose results are combined so as to extrapolate in the number of steps. An effort's
`level` sets the number of blocks, which doubles from each level to the next. The effort also holds the `seed`, the
number of cores (`workers`) and the number of time `steps`. VIX and its strikes are decimals here, not index points.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.means import Means
from roughstats._runtime.compiled import compiled
from roughstats._runtime.parallel import parallel_map
from roughstats.pricing.vix.pricer import Effort, Law, VixPricer

FEWEST_BLOCKS = 4  # at level 0
# The levels through which a price is refined.
_FIRST_LEVEL = 2
_LAST_LEVEL = 9
_BLOCKS_A_TASK = 4


class VixPaths(Protocol):
    """One model's simulation of VIX. `shares` has each grid's coefficient in the extrapolation, and sums to 1."""

    shares: FloatArray

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """Return one block, of shape (maturities, grids, 2, paths). The two rows are VIX and the paths' weights."""


# Takes maturities, VIX's averaging window in years, and the number of time steps (None for the default).
Builder = Callable[[FloatArray, float, int | None], VixPaths]


def pricer(build: Builder, tolerance: float) -> VixPricer:
    """Return the VIX pricer for the paths that `build` makes, with this default tolerance."""
    return VixPricer(partial(laws, build), partial(refinements, build), tolerance)


def laws(build: Builder, maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
    """Return the law of VIX at each maturity, all from the same blocks, as many as the effort's level sets."""
    paths = build(maturities, window, effort.steps)
    blocks = _simulate_blocks(paths, effort, first=0, level=effort.level)
    results: list[Law] = []
    for expiry in range(len(maturities)):
        results.append(_SampledLaw([block[expiry] for block in blocks], paths.shares))
    return results


def refinements(build: Builder, maturity: float, window: float, effort: Effort) -> Iterator[Law]:
    """Yield ever more accurate laws of VIX at one maturity. Each keeps the blocks of the last, and doubles them.

    A law is simulated only when the caller asks for it. The effort's own `level` is ignored.
    """
    paths = build(np.array([maturity]), window, effort.steps)
    blocks: list[FloatArray] = []
    for level in range(_FIRST_LEVEL, _LAST_LEVEL + 1):
        new_blocks = _simulate_blocks(paths, effort, first=len(blocks), level=level)
        blocks += [block[0] for block in new_blocks]  # the first axis has only the one maturity
        yield _SampledLaw(list(blocks), paths.shares)


def _simulate_blocks(paths: VixPaths, effort: Effort, first: int, level: int) -> list[FloatArray]:
    """Return the blocks from number `first` up to the count that this `level` has, simulated in parallel.

    A task always makes `_BLOCKS_A_TASK` blocks, so `first` must be a multiple of that, as every level's count is.
    """
    starts = range(first, FEWEST_BLOCKS << level, _BLOCKS_A_TASK)
    run = partial(_run_task, paths, effort.seed)
    blocks = []
    for task in parallel_map(
        run, starts, total=len(starts), description="Pricing VIX", workers=effort.workers, progress=False
    ):
        blocks.extend(task)
    return blocks


def _run_task(paths: VixPaths, seed: np.random.SeedSequence, first: int) -> list[FloatArray]:
    return [paths.block(seed, block) for block in range(first, first + _BLOCKS_A_TASK)]


class _SampledLaw:
    """A `Law` made from blocks of shape (grids, 2, paths), whose grids are combined by `shares`."""

    doubt = ""

    def __init__(self, blocks: list[FloatArray], shares: FloatArray) -> None:
        self._blocks = blocks
        self._shares = shares
        # The future is the price of a call with a strike of zero.
        values, errors = self._option_prices(strikes=np.zeros(1), signs=np.ones(1))
        self.future = float(values[0])
        self.future_error = float(errors[0])

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the undiscounted prices of the out-of-the-money options, and their standard errors."""
        return self._option_prices(strikes, np.where(strikes >= self.future, 1.0, -1.0))

    def _option_prices(self, strikes: FloatArray, signs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean payoffs and their standard errors. A sign is 1 for a call and -1 for a put.

        Each grid's weighted sum of payoffs is divided by its sum of weights, so that put-call parity is exact. The
        standard error is that of such a ratio by the delta method.
        """
        sums = np.array([_payoff_sums(block, strikes, signs) for block in self._blocks])
        sums /= sums[..., -1:].mean(axis=0)  # so that a block's weights sum to 1 on average
        payoffs = sums[..., :-1]  # (blocks, grids, strikes)
        weights = sums[..., -1:]
        means = payoffs.mean(axis=0)
        residuals = np.einsum("g,bgk->bk", self._shares, payoffs - means * weights)
        return np.einsum("g,gk->k", self._shares, means), Means.of(residuals).std_error


@compiled
def _payoff_sums(block: FloatArray, strikes: FloatArray, signs: FloatArray) -> FloatArray:
    """Return, with a row for each grid, the weighted sum of each option's payoff and then the sum of the weights.

    `block` has the shape (grids, 2, paths), and holds VIX and the weights. A sign is 1 for a call and -1 for a put.
    """
    sums = np.empty((len(block), len(strikes) + 1))
    for grid in range(len(block)):
        vix = block[grid, 0]
        weights = block[grid, 1]
        for option, strike in enumerate(strikes):
            total = 0.0
            sign = signs[option]
            for path in range(len(vix)):
                total += weights[path] * max(sign * (vix[path] - strike), 0.0)
            sums[grid, option] = total
        sums[grid, -1] = weights.sum()
    return sums
