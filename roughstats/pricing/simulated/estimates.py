"""Prices from blocks of paths, with control variates, and extrapolated in the number of time steps.

A *block* is a set of antithetic pairs of paths. Blocks are independent, so the spread of their means gives the standard
error. On each path, the payoff is Black's formula given the noise that drives the variance. The *controls* are
quantities whose mean is known to be zero, and the payoffs are regressed on them.

By default, each path is also simulated with half and a quarter of its steps. These grids are the *levels*. The two
finest give Richardson's extrapolation, and the two coarsest a second one, whose distance from the first shows the
bias that is left.

All that is kept of a block, at one expiry, is its *record*: the matrix of mean products of (1, controls, payoffs) with
(1, controls). The payoffs run over the levels, and within each level over the strikes. The first column of a record
therefore holds the block's means. An *expiry* is the set of quotes that share a maturity, and expiry i has the quotes
from `quotes.starts[i]` up to `quotes.starts[i + 1]`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.means import Means
from roughstats._runtime.parallel import parallel_map
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.conditional import fill_records
from roughstats.simulator.random.increments import PAIRS, halved

_BLOCKS_A_TASK = 4
# Enough that threads seldom wait for Python's lock, and few enough that the arrays stay in the cache.
_EXPIRIES_A_CALL = 16

# Takes a range of blocks, and returns pairs of an expiry's index and a record, in the order of the blocks.
Recorder = Callable[[range], list[tuple[int, FloatArray]]]


class PathGrid(Protocol):
    """A model's paths on one time grid. `totals` holds their exact mean integrated variance to each expiry."""

    totals: FloatArray

    def normals(self, seed: np.random.SeedSequence, block: int) -> Any:
        """Return a block's standard normals, with a row for each step. Coarser grids get sums of adjacent rows."""

    def driver(self, normals: FloatArray) -> FloatArray:
        """Return whatever `fill_sums` needs that can be computed from the normals once for all expiries."""

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """Write to `sums`, of shape (expiries, 4, 2, pairs), what Black's formula needs on each path.

        The four quantities are the log of the forward given the path, the variance that is left to Black's formula, the
        integrated variance, and the path's weight. Each has a row for the paths and one for their antithetic paths.
        """


class PathScheme(Protocol):
    """One model's way of making paths. `steps` is its default number of time steps."""

    steps: int

    @property
    def order(self) -> float:
        """The power of the time step to which the bias of a price is proportional."""

    def grid(self, maturities: FloatArray, steps: int) -> PathGrid:
        """Return the paths to these maturities with so many time steps."""

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the approximate mean integrated variance to each maturity."""


class PathEstimate(NamedTuple):
    """Monte Carlo prices of out-of-the-money options for a forward of 1, with an entry for each quote.

    `values` are the extrapolated prices. `extrapolation_gaps` are those less the extrapolation from the coarsest two
    levels, and are zero if there are only two. `errors` and `gap_errors` are the standard errors of each.
    """

    values: FloatArray
    errors: FloatArray
    extrapolation_gaps: FloatArray
    gap_errors: FloatArray


class Sampler:
    """The simulation of some quotes. It keeps its blocks' records, so asking for more blocks simulates only new ones.

    The finest of the `levels` has `steps` time steps, and each further level has half as many, so `steps` must
    divide that often by two. `scheme` makes the model's paths on each level, and the block numbered b always gets the
    same draws from `seed`.
    """

    def __init__(
        self,
        scheme: PathScheme,
        quotes: Quotes,
        steps: int,
        seed: np.random.SeedSequence,
        levels: int = 3,
    ) -> None:
        self._quotes = quotes
        self._grids = [scheme.grid(quotes.maturities, steps >> level) for level in range(levels)]
        self._draw = partial(self._grids[0].normals, seed)
        self._gain = richardson_gain(scheme.order)
        self._records: list[list[FloatArray]] = [[] for _ in quotes.maturities]

    def estimates(self, blocks: Sequence[float], workers: int | None) -> PathEstimate:
        """Return the prices from the given number of blocks at each expiry, simulating any that are missing.

        A number of blocks may be fractional. The last block then gets that fraction as its weight, so that the result
        is continuous in the number. `workers` is the number of cores, or None for all.
        """
        self._simulate(blocks, workers)
        by_expiry = [self._estimate(expiry, count) for expiry, count in enumerate(blocks)]
        return PathEstimate._make(np.concatenate(field) for field in zip(*by_expiry, strict=True))

    def mean_prices(self, blocks: int, workers: int | None) -> FloatArray:
        """Return the `values` of `estimates` for this number of blocks at every expiry, without standard errors.

        This is much quicker if the blocks are few, as they are in most of a calibration's steps.
        """
        self._simulate([blocks] * len(self._records), workers)
        by_expiry = []
        for records in self._records:
            pooled = np.add.reduce(records[:blocks]) / blocks
            n_columns = pooled.shape[1]
            control_means = pooled[1:n_columns, 0]
            controlled = pooled[n_columns:, 0] - control_means @ self._coefficients(pooled)
            by_expiry.append(controlled.reshape(len(self._grids), -1))
        fine, coarse = np.concatenate(by_expiry, axis=1)[:2]
        return np.asarray(fine + self._gain * (fine - coarse))

    def _simulate(self, blocks: Sequence[float], workers: int | None) -> None:
        """Simulate and keep whichever of the given number of blocks at each expiry are still missing."""
        missing = []
        for records, count in zip(self._records, blocks, strict=True):
            missing.append(range(len(records), int(np.ceil(count))))

        # A task is a few consecutive blocks, which it simulates once for all the expiries that lack them.
        tasks = []
        if any(missing):
            first = min(span.start for span in missing if span)
            end = max(span.stop for span in missing)
            for start in range(first, end, _BLOCKS_A_TASK):
                tasks.append(range(start, min(start + _BLOCKS_A_TASK, end)))
        run = self._recorder(missing)
        for task_records in parallel_map(
            run, tasks, total=len(tasks), description="Pricing", workers=workers, progress=False
        ):
            for expiry, record in task_records:
                self._keep(expiry, record)

    def _recorder(self, missing: list[range]) -> Recorder:
        """Return the function that workers run. `missing` gives the blocks that each expiry still needs."""
        return partial(_simulate_records, self._grids, self._quotes, self._draw, missing)

    def _keep(self, expiry: int, record: FloatArray) -> None:
        """Store the record of an expiry's next block."""
        self._records[expiry].append(record)

    def _moments(self, expiry: int, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean of an expiry's records, and each block's means of (1, controls, payoffs).

        `weights` has the weight of each stored block in that mean, and sums to 1.
        """
        records = np.array(self._records[expiry])
        return np.einsum("b,brc->rc", weights, records), records[:, :, 0]

    def _regression(self, among_controls: FloatArray, with_payoffs: FloatArray) -> FloatArray:
        """Return the regression coefficients, (controls, payoffs), from the controls' two covariance matrices."""
        # The ridge keeps controls that nearly repeat each other from magnifying rounding errors.
        ridge = (1e-9 * np.trace(among_controls) + 1e-20) * np.eye(len(among_controls))
        return np.linalg.solve(among_controls + ridge, with_payoffs)

    def _coefficients(self, pooled: FloatArray) -> FloatArray:
        """Return the coefficients, (controls, payoffs), of the payoffs' regression on the controls in a mean record."""
        n_controls = pooled.shape[1] - 1
        # The covariances have rows for the controls and then the payoffs, and columns for the controls.
        covariances = pooled[1:, 1:] - pooled[1:, :1] * pooled[0, 1:]
        return self._regression(covariances[:n_controls], covariances[n_controls:].T)

    def _estimate(self, expiry: int, count: float) -> PathEstimate:
        """Return the controlled and extrapolated prices at one expiry, from its first `count` blocks."""
        # Regress the payoffs on the controls, over all pairs of paths. A block's weight is 1, or the fraction in
        # `count` for the last one used.
        weights = np.clip(count - np.arange(len(self._records[expiry])), 0, 1)
        pooled, block_means = self._moments(expiry, weights / count)
        n_controls = pooled.shape[1] - 1
        coefficients = self._coefficients(pooled)

        # Take the controls' part out of each block's mean payoffs.
        control_means = block_means[:, 1 : 1 + n_controls]
        payoff_means = block_means[:, 1 + n_controls :]
        controlled = payoff_means - np.einsum("bc,cp->bp", control_means, coefficients)
        by_level = controlled.reshape(len(block_means), len(self._grids), -1)

        # Extrapolate each level with the next coarser one, and then average over the blocks.
        finer = by_level[:, :-1]
        coarser = by_level[:, 1:]
        extrapolated = finer + self._gain * (finer - coarser)
        values = Means.of(extrapolated[:, 0], weights)
        gaps = Means.of(extrapolated[:, 0] - extrapolated[:, -1], weights)
        return PathEstimate(values.mean, values.std_error, gaps.mean, gaps.std_error)


def richardson_gain(order: float) -> float:
    """Return the g for which fine + g (fine - coarse) has no bias of this order, when coarse has half the steps."""
    return 1 / (2**order - 1)


def _heavy_tailed(grid: PathGrid) -> BoolArray:
    """Return, for each expiry, whether the grid declares that its integrated variance has heavy tails.

    It is then not used as a control, because it would add a bias that the standard error does not show.
    """
    return getattr(grid, "heavy_tailed", np.zeros(len(grid.totals), dtype=bool))


def _simulate_records(
    grids: list[PathGrid],
    quotes: Quotes,
    draw: Callable[[int], FloatArray],
    missing: list[range],
    blocks: range,
) -> list[tuple[int, FloatArray]]:
    """Simulate some blocks, and return a pair (expiry, record) for each block and each expiry that needs it.

    `grids` are the levels, finest first. `draw` gives a block's normals on the finest, and `missing` gives the blocks
    that each expiry needs.
    """
    # A record has a column for the constant, one for the weight's control, and two for each level's controls.
    n_columns = 2 + 2 * len(grids)
    n_rows = n_columns + len(grids) * np.diff(quotes.starts)
    totals = np.array([grid.totals for grid in grids])
    heavy_tailed = _heavy_tailed(grids[0])
    # Scratch space, with the layout of `PathGrid.fill_sums` for each level.
    sums = np.empty((len(grids), min(_EXPIRIES_A_CALL, len(missing)), 4, 2, PAIRS))
    results = []
    for block in blocks:
        # Every level follows the same Brownian paths.
        normals = [draw(block)]
        for _ in grids[1:]:
            normals.append(halved(normals[-1]))
        drivers = [grid.driver(own) for grid, own in zip(grids, normals, strict=True)]

        # One compiled call writes the records of several expiries, one below the other.
        wanted = np.flatnonzero([block in span for span in missing])
        for first in range(0, len(wanted), _EXPIRIES_A_CALL):
            expiries = wanted[first : first + _EXPIRIES_A_CALL]
            for level, grid in enumerate(grids):
                grid.fill_sums(expiries, normals[level], drivers[level], sums[level, : len(expiries)])
            ends = np.cumsum(n_rows[expiries]).tolist()
            records = np.empty((ends[-1], n_columns))
            fill_records(sums, expiries, totals, heavy_tailed, quotes.log_moneyness, quotes.starts, records)
            for expiry, start, end in zip(expiries.tolist(), [0, *ends], ends, strict=False):
                results.append((expiry, records[start:end]))
    return results
