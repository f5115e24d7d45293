"""Prices from blocks of paths: controlled, and extrapolated in the steps.

Each path is also taken at half and a quarter of its steps. The two finest give Richardson's extrapolation, and the
two coarsest a second one, whose distance from it shows the bias that is left.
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
_EXPIRIES_A_CALL = (
    16  # enough that threads seldom wait for Python's lock, and few enough to stay in the cache
)


class PathGrid(Protocol):
    """`totals` are the means of the paths' integrated variances."""

    totals: FloatArray

    def normals(self, seed: np.random.SeedSequence, block: int) -> Any:
        """A block's, with the steps first. Coarser grids get their sums."""

    def driver(self, normals: FloatArray) -> FloatArray: ...

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """For each expiry: log forwards, the variances left to Black's formula, integrated ones, and weights.

        Each of the four has a row for the paths, and one for their mirror images.
        """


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


def _heavy_tailed(grid: PathGrid) -> BoolArray:
    """A grid may say so of its integrated variance, which as a control would then add a bias that no error shows."""
    return getattr(grid, "heavy_tailed", np.zeros(len(grid.totals), dtype=bool))


def _records(
    grids: list[PathGrid],
    quotes: Quotes,
    draw: Callable[[int], FloatArray],
    spans: list[tuple[int, int]],
    blocks: range,
) -> list[tuple[int, FloatArray]]:
    found = []
    size = 2 + 2 * len(grids)
    lengths = size + len(grids) * np.diff(quotes.starts)
    totals = np.array([grid.totals for grid in grids])
    heavy_tailed = _heavy_tailed(grids[0])
    sums = np.empty((len(grids), min(_EXPIRIES_A_CALL, len(spans)), 4, 2, PAIRS))
    for block in blocks:
        normals = [draw(block)]
        for _ in grids[1:]:
            normals.append(halved(normals[-1]))
        drivers = [grid.driver(each) for grid, each in zip(grids, normals, strict=True)]
        wanted = np.flatnonzero([have <= block < count for have, count in spans])
        for first in range(0, len(wanted), _EXPIRIES_A_CALL):
            expiries = wanted[first : first + _EXPIRIES_A_CALL]
            for level, grid in enumerate(grids):
                grid.fill_sums(expiries, normals[level], drivers[level], sums[level, : len(expiries)])
            ends = np.cumsum(lengths[expiries]).tolist()
            records = np.empty((ends[-1], size))
            fill_records(sums, expiries, totals, heavy_tailed, quotes.log_moneyness, quotes.starts, records)
            for expiry, start, end in zip(expiries.tolist(), [0, *ends], ends, strict=False):
                found.append((expiry, records[start:end]))
    return found
