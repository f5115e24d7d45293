"""Prices from blocks of paths: controlled, and extrapolated in the steps.

Each path is also taken at half and a quarter of its steps. The two finest give Richardson's extrapolation, and the
two coarsest a second one, whose distance from it shows the bias that is left.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.means import Means
from roughstats._runtime.parallel import parallel_map
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.conditional import fill_payoffs, mean_products
from roughstats.simulator.random.increments import PAIRS, halved

_BLOCKS_A_TASK = 4


class Sums(NamedTuple):
    """Log forwards, the variances left to Black's formula, integrated ones, and weights; a row for each of a pair."""

    logs: FloatArray
    variances: FloatArray
    totals: FloatArray
    weights: FloatArray


class PathGrid(Protocol):
    """`totals` are the means of the paths' integrated variances."""

    totals: FloatArray

    def normals(self, seed: np.random.SeedSequence, block: int) -> Any:
        """A block's, with the steps first. Coarser grids get their sums."""

    def driver(self, normals: FloatArray) -> FloatArray: ...

    def paths(self, expiry: int, normals: FloatArray, driver: FloatArray) -> Sums: ...


class PathScheme(Protocol):
    """One model's paths. `order` is that of the bias in the steps, and `steps` their usual number."""

    steps: int

    @property
    def order(self) -> float: ...

    def grid(self, maturities: FloatArray, steps: int) -> PathGrid: ...

    def total_variances(self, maturities: FloatArray) -> FloatArray: ...


class Estimate(NamedTuple):
    """Of out-of-the-money prices over the forward. `drifts` are the moves since the coarser extrapolation."""

    values: FloatArray
    errors: FloatArray
    drifts: FloatArray
    drift_errors: FloatArray


class Sampler:
    """A block's record, at one expiry, is the mean products of (1, controls, payoffs) with (1, controls)."""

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
        self._gain = 1 / (2**scheme.order - 1)
        self._records: list[list[FloatArray]] = [[] for _ in quotes.maturities]

    def estimates(self, blocks: Sequence[float], workers: int | None) -> Estimate:
        """From so many blocks at each expiry. A fraction weights the last, so that the result is continuous in it."""
        spans = [(len(have), int(np.ceil(count))) for have, count in zip(self._records, blocks, strict=True)]
        first, last = (
            min((have for have, count in spans if have < count), default=0),
            max(count for _, count in spans),
        )
        tasks = [
            range(start, min(start + _BLOCKS_A_TASK, last)) for start in range(first, last, _BLOCKS_A_TASK)
        ]
        tasks *= any(have < count for have, count in spans)
        run = self._recorder(spans)
        for records in parallel_map(run, tasks, len(tasks), "Pricing", workers=workers, progress=False):
            for expiry, record in records:
                self._keep(expiry, record)
        parts = [self._estimate(expiry, count) for expiry, count in enumerate(blocks)]
        return Estimate._make(np.concatenate(each) for each in zip(*parts, strict=True))

    def _recorder(self, spans: list[tuple[int, int]]) -> Callable[[range], list[tuple[int, FloatArray]]]:
        return partial(_records, self._grids, self._quotes, self._draw, spans)

    def _keep(self, expiry: int, record: FloatArray) -> None:
        self._records[expiry].append(record)

    def _moments(self, expiry: int, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The pooled record, and each block's means."""
        records = np.array(self._records[expiry])
        return np.einsum("b,brc->rc", weights, records), records[:, :, 0]

    def _regression(self, controls: FloatArray, payoffs: FloatArray) -> FloatArray:
        """From the controls' covariances with each other and with the payoffs."""
        # The ridge keeps controls that nearly repeat each other from magnifying rounding.
        ridge = (1e-9 * np.trace(controls) + 1e-20) * np.eye(len(controls))
        return np.linalg.solve(controls + ridge, payoffs)

    def _estimate(self, expiry: int, count: float) -> Estimate:
        weights = np.clip(count - np.arange(len(self._records[expiry])), 0, 1)
        pooled, records = self._moments(expiry, weights / count)
        size = pooled.shape[1]
        covariances = pooled[1:, 1:] - np.outer(pooled[1:, 0], pooled[0, 1:])
        slopes = self._regression(covariances[: size - 1], covariances[size - 1 :].T)
        levels = (records[:, size:] - np.einsum("bc,cp->bp", records[:, 1:size], slopes)).reshape(
            len(records), len(self._grids), -1
        )
        extrapolated = levels[:, :-1] + self._gain * (levels[:, :-1] - levels[:, 1:])
        values = Means.of(extrapolated[:, 0], weights)
        drifts = Means.of(extrapolated[:, 0] - extrapolated[:, -1], weights)
        return Estimate(values.mean, values.std_error, drifts.mean, drifts.std_error)


def is_heavy_tailed(grid: PathGrid, expiry: int) -> bool:
    """A grid may say so of its integrated variance, which as a control would then add a bias that no error shows."""
    return bool(hasattr(grid, "heavy_tailed") and grid.heavy_tailed[expiry])


def _records(
    grids: list[PathGrid],
    quotes: Quotes,
    draw: Callable[[int], FloatArray],
    spans: list[tuple[int, int]],
    blocks: range,
) -> list[tuple[int, FloatArray]]:
    found, size = [], 2 + 2 * len(grids)
    for block in blocks:
        normals = [draw(block)]
        for _ in grids[1:]:
            normals.append(halved(normals[-1]))
        drivers = [grid.driver(each) for grid, each in zip(grids, normals, strict=True)]
        for expiry in (expiry for expiry, (have, count) in enumerate(spans) if have <= block < count):
            strikes = quotes.log_moneyness[quotes.starts[expiry] : quotes.starts[expiry + 1]]
            rows = np.empty((size + len(grids) * len(strikes), PAIRS))
            rows[0] = 1
            for level, grid in enumerate(grids):
                sums = grid.paths(expiry, normals[level], drivers[level])
                payoffs = rows[size + level * len(strikes) :][: len(strikes)]
                fill_payoffs(*sums, grid.totals[expiry], strikes, rows[2 + 2 * level :][:2], payoffs)
            if is_heavy_tailed(grids[0], expiry):
                rows[3:size:2] = 0
            rows[1] = sums.weights.mean(axis=0) - 1
            found.append((expiry, mean_products(rows, size)))
    return found
