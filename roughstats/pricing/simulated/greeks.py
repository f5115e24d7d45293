"""Greeks along the paths.

On fixed draws, each path's forward, variance and weight are smooth in the model, so a tiny move gives their
derivatives, free of sampling noise. The payoff is never differenced: see `pathwise`. The results are controlled
and extrapolated in the steps as prices are.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated import engine
from roughstats.pricing.simulated.conditional import mean_products
from roughstats.pricing.simulated.estimates import PathGrid, PathScheme, Sampler
from roughstats.pricing.simulated.pathwise import fill_slopes
from roughstats.pricing.slopes import STATE, Slopes, nudged, parameters_of, scaled
from roughstats.simulator.random.increments import PAIRS, halved
from roughstats.simulator.random.seeds import seed_sequence

_FEWEST_BLOCKS, _MOST_BLOCKS = 32, 2048
_STRIKES_AT_ONCE = 16


class MovableScheme(PathScheme, Protocol):
    """`nudge` is the relative size of a move: as small as the paths' rounding allows."""

    model: CurveModel
    nudge: float

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> PathGrid:
        """As `grid`, after the spot has made the return `size`, and the curve has responded."""

    def of(self, model: CurveModel) -> "MovableScheme":
        """The same for a model nearby."""


class _Moved(NamedTuple):
    """The grids after a move, fine and coarse, and the slope of the log of each one's share in the extrapolation."""

    grids: list[PathGrid]
    size: float
    shares: tuple[float, float] = (0.0, 0.0)


def slopes(
    scheme: MovableScheme, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
) -> Slopes:
    model, seed = scheme.model, seed_sequence(rng)
    prices = engine.prices(scheme, quotes, tolerance, steps=steps, rng=seed, workers=workers)
    sampler = _SlopeSampler(scheme, quotes, int(steps or engine.steps_for(scheme, tolerance)), seed)

    # The deltas aim at tolerance / volatility, and the next three at four times that share of Black's at the money.
    deviations = np.sqrt(model.forward_variance.integral(quotes.maturities))[quotes.expiries]
    allowed = tolerance * np.sqrt(quotes.maturities)[quotes.expiries] / deviations
    allowed = allowed * np.array(
        [deviations**0, 1.6 / deviations, 0.8 * deviations, 0.8 * deviations, deviations**0]
    )
    blocks = np.full(len(quotes.maturities), 1.0 * _FEWEST_BLOCKS)
    while True:
        found = sampler.estimates(blocks.tolist(), workers)
        values, errors = (each.reshape(quotes.size, -1).T for each in (found.values, found.errors))
        converged = (errors[: len(STATE)] <= allowed).all(axis=0)
        short = ~np.logical_and.reduceat(converged, quotes.starts[:-1]) & (blocks < _MOST_BLOCKS)
        if not short.any():
            return Slopes(prices, parameters_of(model), values, errors, converged)
        blocks[short] *= 2


class _SlopeSampler(Sampler):
    """Its estimates run over the quotes, and within each over the slopes."""

    def __init__(
        self, scheme: MovableScheme, quotes: Quotes, steps: int, seed: np.random.SeedSequence
    ) -> None:
        super().__init__(scheme, quotes, steps, seed, levels=2)
        model, nudge, maturities = scheme.model, scheme.nudge, quotes.maturities
        sizes = (steps, steps // 2)
        self._grids = [scheme.greek_grid(maturities, each) for each in sizes]
        self._totals = [np.zeros(1) for _ in maturities]

        def moved(nearby: CurveModel, size: float) -> _Moved:
            # The order of the bias moves with H, and so does the extrapolation.
            other = scheme.of(nearby)
            gain = 1 / (2**other.order - 1)
            change = (gain - self._gain) / size
            grids = [other.greek_grid(maturities, each) for each in sizes]
            return _Moved(grids, size, (change / (1 + gain), change / gain))

        self._moves = [
            _Moved([scheme.greek_grid(maturities * (1 - nudge), each) for each in sizes], -nudge),
            moved(*scaled(model, nudge)),
            _Moved([scheme.greek_grid(maturities, each, nudge / 10) for each in sizes], nudge / 10),
            *(moved(*nudged(model, name, nudge, 0.01)) for name in parameters_of(model)),
        ]

    def _keep(self, expiry: int, record: FloatArray) -> None:
        """With so many controls, whole records of a long chain would take gigabytes. Blocks weigh the same here."""
        self._totals[expiry] = self._totals[expiry] + record
        super()._keep(expiry, record[:, 0].copy())

    def _moments(self, expiry: int, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._totals[expiry] / len(weights), np.array(self._records[expiry])

    def _regression(self, controls: FloatArray, payoffs: FloatArray) -> FloatArray:
        """Each slope takes the plain controls and its own move's.

        Two moves' controls can repeat each other exactly, and together would turn rounding into bias.
        """
        width, slopes = 2 + len(self._moves), np.zeros_like(payoffs)
        places = np.arange(len(controls)).reshape(2, 1 + len(self._moves), -1)
        for column in range(width):
            own = places[:, sorted({0, max(column - 1, 0)})].ravel()
            slopes[own, column::width] = super()._regression(
                controls[np.ix_(own, own)], payoffs[own, column::width]
            )
        return slopes

    def _recorder(self, spans: list[tuple[int, int]]) -> Callable[[range], list[tuple[int, FloatArray]]]:
        return partial(_records, self._grids, self._moves, self._quotes, self._draw, spans)


def _records(
    grids: list[PathGrid], moves: list[_Moved], quotes: Quotes, draw: Callable[[int], FloatArray],
    spans: list[tuple[int, int]], blocks: range,
) -> list[tuple[int, FloatArray]]:  # fmt: skip
    found = []
    for block in blocks:
        fine = draw(block)
        expiries = [expiry for expiry, (have, count) in enumerate(spans) if have <= block < count]
        levels = [
            _tangents(grids[level], moves, level, normals, expiries)
            for level, normals in enumerate((fine, halved(fine)))
        ]
        for expiry, *paths in zip(expiries, *levels, strict=True):
            strikes = quotes.log_moneyness[quotes.starts[expiry] : quotes.starts[expiry + 1]]
            found.append((expiry, _record(paths, strikes)))
    return found


class _Paths(NamedTuple):
    sums: FloatArray
    tangents: FloatArray
    controls: FloatArray


def _tangents(
    grid: PathGrid, moves: list[_Moved], level: int, normals: FloatArray, expiries: list[int]
) -> list[_Paths]:
    """For each expiry. The controls are the weight, forward and integrated variance, and their derivatives."""
    sums = np.empty((len(expiries), 1 + len(moves), 4, 2, PAIRS))
    controls = np.empty((len(expiries), 1 + len(moves), 3, PAIRS))
    for place, each in enumerate([grid, *(move.grids[level] for move in moves)]):
        own = np.empty((len(expiries), 4, 2, PAIRS))
        each.fill_sums(np.array(expiries), normals, each.driver(normals), own)
        sums[:, place] = own
        logs, _, totals, weights = own.swapaxes(0, 1)
        shares = totals / each.totals[expiries, np.newaxis, np.newaxis]
        controls[:, place] = (
            np.stack([weights, weights * np.exp(logs), weights * shares], axis=1).mean(axis=2) - 1
        )
    sizes, shares = np.array([(move.size, move.shares[level]) for move in moves]).T[
        ..., np.newaxis, np.newaxis
    ]
    tangents = (sums[:, 1:] - sums[:, :1]) / sizes[..., np.newaxis]
    tangents[:, :, 3] += shares * sums[:, :1, 3]
    tangents[:, STATE.index("hedge") - 2, 0] += 1  # the return itself
    controls[:, 1:] = (controls[:, 1:] - controls[:, :1]) / sizes
    return [_Paths(*each) for each in zip(sums[:, 0], tangents, controls, strict=True)]


def _record(levels: list[_Paths], strikes: FloatArray) -> FloatArray:
    """As `Sampler` keeps it."""
    controls = np.concatenate([np.ones((1, PAIRS)), *(paths.controls.reshape(-1, PAIRS) for paths in levels)])
    size, width = len(controls), 2 + len(levels[0].tangents)
    rows, parts = np.empty((size + _STRIKES_AT_ONCE * width, PAIRS)), [mean_products(controls, size)]
    rows[:size] = controls
    for paths in levels:
        for start in range(0, len(strikes), _STRIKES_AT_ONCE):
            some = strikes[start : start + _STRIKES_AT_ONCE]
            used = rows[: size + len(some) * width]
            fill_slopes(paths.sums, paths.tangents, some, used[size:].reshape(-1, width, PAIRS))
            parts.append(mean_products(used, size)[size:])
    return np.concatenate(parts)
