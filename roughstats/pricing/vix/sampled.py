"""The law of VIX from blocks of weighted paths. Blocks are independent, so their spread gives the error."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.means import Means
from roughstats._runtime.compiled import compiled
from roughstats._runtime.parallel import parallel_map
from roughstats.pricing.vix.pricer import Effort, Law, VixPricer

FEWEST_BLOCKS = 4
_FIRST_LEVEL, _LAST_LEVEL = 2, 9
_BLOCKS_A_TASK = 4


class VixPaths(Protocol):
    """`shares` combine the results on its grids, and so extrapolate in the steps."""

    shares: FloatArray

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """VIX and the weights: (maturities, grids, 2, paths)."""


Builder = Callable[[FloatArray, float, int | None], VixPaths]  # from maturities, a window and steps


def pricer(build: Builder, tolerance: float) -> VixPricer:
    return VixPricer(partial(laws, build), partial(refinements, build), tolerance)


def laws(build: Builder, maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
    paths = build(maturities, window, effort.steps)
    blocks = _drawn(paths, effort, 0, effort.level)
    return [_Sample([each[expiry] for each in blocks], paths.shares) for expiry in range(len(maturities))]


def refinements(build: Builder, maturity: float, window: float, effort: Effort) -> Iterator[Law]:
    paths, blocks = build(np.array([maturity]), window, effort.steps), list[FloatArray]()
    for level in range(_FIRST_LEVEL, _LAST_LEVEL + 1):
        blocks += [each[0] for each in _drawn(paths, effort, len(blocks), level)]
        yield _Sample(list(blocks), paths.shares)


def _drawn(paths: VixPaths, effort: Effort, first: int, level: int) -> list[FloatArray]:
    starts = range(first, FEWEST_BLOCKS << level, _BLOCKS_A_TASK)
    run = partial(_task, paths, effort.seed)
    tasks = parallel_map(run, starts, len(starts), "Pricing VIX", workers=effort.workers, progress=False)
    return [block for task in tasks for block in task]


def _task(paths: VixPaths, seed: np.random.SeedSequence, first: int) -> list[FloatArray]:
    return [paths.block(seed, block) for block in range(first, first + _BLOCKS_A_TASK)]


class _Sample:
    doubt = ""

    def __init__(self, blocks: list[FloatArray], shares: FloatArray) -> None:
        self._blocks, self._shares = blocks, shares
        self.future, self.future_error = (float(each[0]) for each in self._means(np.zeros(1), np.ones(1)))

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._means(strikes, np.where(strikes >= self.future, 1.0, -1.0))

    def _means(self, strikes: FloatArray, signs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Over the sum of the weights, so that put-call parity is exact."""
        sums = np.array([_payoff_sums(block, strikes, signs) for block in self._blocks])
        sums /= sums[..., -1:].mean(axis=0)
        means = sums[..., :-1].mean(axis=0)
        residuals = np.einsum("g,bgk->bk", self._shares, sums[..., :-1] - means * sums[..., -1:])
        return np.einsum("g,gk->k", self._shares, means), Means.of(residuals).std_error


@compiled
def _payoff_sums(block: FloatArray, strikes: FloatArray, signs: FloatArray) -> FloatArray:
    """For each grid: the weighted sum of each payoff, then that of the weights."""
    sums = np.empty((len(block), len(strikes) + 1))
    for grid in range(len(block)):
        values, weights = block[grid, 0], block[grid, 1]
        for place, strike in enumerate(strikes):
            total, sign = 0.0, signs[place]
            for path in range(len(values)):
                total += weights[path] * max(sign * (values[path] - strike), 0.0)
            sums[grid, place] = total
        sums[grid, -1] = weights.sum()
    return sums
