"""Greeks by Monte Carlo, from derivatives along each path.

On each path an option is worth Black's formula, which depends on the path's *sums*: the log of its forward, the
variance left to Black's formula, its integrated variance, and its weight. On fixed random draws these are smooth in the
model, so a tiny *bump* gives their derivatives (the *tangents*), free of sampling noise. The payoff itself is never
differenced: `pathwise` applies the chain rule to Black's formula.

The *Greeks* here are delta, gamma, and one derivative for each bump. The bumps are in the maturity, in the level of the
forward variance curve, in the spot together with the curve's response, and in each parameter.

As for prices (see `estimates`), paths come in independent *blocks* of antithetic pairs. The results are regressed on
*controls* of mean zero, and extrapolated from two *levels*: a fine time grid, and one with half the steps. A block's
*record* at one expiry is the matrix of mean products of (1, controls, Greeks) with (1, controls).

`STATE` names the first five Greeks: delta, gamma, "maturity", "level", and "hedge", which is that of the spot's bump.
An *expiry* is the set of quotes that share a maturity: `quotes.expiries` gives each quote's expiry, and `quotes.starts`
the first quote of each. A `PathGrid` writes the paths' sums with `fill_sums`, and its `totals` are their exact mean
integrated variance to each expiry.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.price_derivatives import (
    STATE,
    PriceDerivatives,
    parameters_of,
    with_bumped_parameter,
    with_scaled_curve,
)
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated import engine
from roughstats.pricing.simulated.conditional import mean_products
from roughstats.pricing.simulated.estimates import PathGrid, PathScheme, Recorder, Sampler, richardson_gain
from roughstats.pricing.simulated.pathwise import fill_path_greeks
from roughstats.simulator.random.increments import PAIRS, halved
from roughstats.simulator.random.seeds import seed_sequence

# The limits on the blocks of paths at one expiry.
_FEWEST_BLOCKS = 32
_MOST_BLOCKS = 2048
_STRIKES_AT_ONCE = 16

_UNBUMPED_GREEKS = 2  # delta and gamma, which come before the Greeks of the bumps
_SPOT_BUMP = STATE.index("hedge") - _UNBUMPED_GREEKS  # its index among the bumps
# The indices of two of a path's sums.
_LOG_FORWARD = 0
_WEIGHT = 3


class BumpableScheme(PathScheme, Protocol):
    """The paths of a `model` that can be bumped. `bump_size` is a bump's relative size, as small as rounding allows."""

    model: CurveModel
    bump_size: float

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> PathGrid:
        """Return the paths for the Greeks, after the spot has made the return `size` and the curve has responded."""

    def of(self, model: CurveModel) -> "BumpableScheme":
        """Return the same scheme for a bumped model."""


class _BumpedGrids(NamedTuple):
    """The fine and the coarse grid after one bump, and the bump's signed `size`.

    A bump can change the order of the bias, and so each level's weight in the extrapolation. `weight_derivatives` holds
    the derivative of the log of each of those two weights.
    """

    grids: list[PathGrid]
    size: float
    weight_derivatives: tuple[float, float] = (0.0, 0.0)


class _PathTangents(NamedTuple):
    """One block's paths at one expiry and one level.

    `sums` has the shape (4, 2, pairs), where the 2 are a path and its antithetic path. `tangents`, (bumps, 4, 2,
    pairs), are their derivatives. `controls`, (1 + bumps, 3, pairs), are three controls and then their derivatives.
    """

    sums: FloatArray
    tangents: FloatArray
    controls: FloatArray


def price_derivatives(
    scheme: BumpableScheme,
    quotes: Quotes,
    tolerance: float,
    steps: int | None,
    rng: Seed,
    workers: int | None,
) -> PriceDerivatives:
    """Return the prices of the quotes, and their Greeks for a forward of 1, with standard errors.

    `tolerance` is a standard error in implied volatility. An expiry's blocks are doubled until the Greeks in `STATE`
    are correspondingly accurate, or the limit is reached. The derivatives in the parameters have no target of their
    own. `steps` is the number of time steps, or None for the default, and `workers` the number of cores.
    """
    model = scheme.model
    seed = seed_sequence(rng)
    # The prices are a simulation of their own, from the same seed but with as many paths as they need.
    prices = engine.prices(scheme, quotes, tolerance, steps=steps, rng=seed, workers=workers)
    sampler = _GreekSampler(scheme, quotes, int(steps or engine.steps_for(scheme, tolerance)), seed)
    allowed = _allowed_errors(model, quotes, tolerance)

    blocks = np.full(len(quotes.maturities), float(_FEWEST_BLOCKS))
    while True:
        estimate = sampler.estimates(blocks.tolist(), workers)
        # Rearrange the flat estimates into a row for each Greek and a column for each quote.
        values = estimate.values.reshape(quotes.size, -1).T
        errors = estimate.errors.reshape(quotes.size, -1).T
        converged = np.logical_and.reduce(errors[: len(STATE)] <= allowed, axis=0)
        expiry_converged = np.logical_and.reduceat(converged, quotes.starts[:-1])
        needs_more = ~expiry_converged & (blocks < _MOST_BLOCKS)
        if not needs_more.any():
            return PriceDerivatives(prices, parameters_of(model), values, errors, converged)
        blocks[needs_more] *= 2


def _allowed_errors(model: CurveModel, quotes: Quotes, tolerance: float) -> FloatArray:
    """Return the standard error allowed in each Greek of `STATE`, with a column for each quote.

    The two deltas may have tolerance / volatility. The other three may have four times that share of their values at
    the money under Black's model, which are about 0.4 / s for gamma and 0.2 s for the rest, with s = volatility
    sqrt(T).
    """
    std_devs = np.sqrt(model.forward_variance.integral(quotes.maturities))[quotes.expiries]
    delta_error = tolerance * np.sqrt(quotes.maturities)[quotes.expiries] / std_devs
    ones = np.ones_like(std_devs)
    return delta_error * np.array([ones, 1.6 / std_devs, 0.8 * std_devs, 0.8 * std_devs, ones])


class _GreekSampler(Sampler):
    """A sampler of Greeks in place of prices. Its estimates run over the quotes, and within each over the Greeks.

    The base class simulates missing blocks, regresses on the controls, and extrapolates as fine + `_gain` (fine -
    coarse). It calls the four methods that are overridden here, and its "payoffs" are the Greeks.
    """

    def __init__(
        self, scheme: BumpableScheme, quotes: Quotes, steps: int, seed: np.random.SeedSequence
    ) -> None:
        """Build the fine grid, of so many `steps`, and the coarse one, for the model itself and again for each bump."""
        super().__init__(scheme, quotes, steps, seed, levels=2)
        model = scheme.model
        size = scheme.bump_size
        maturities = quotes.maturities

        def both_grids(source: BumpableScheme, ends: FloatArray, spot_return: float = 0.0) -> list[PathGrid]:
            """Return the fine and the coarse grid to the maturities `ends`, with the curve's response to a return."""
            return [source.greek_grid(ends, count, spot_return) for count in (steps, steps // 2)]

        def for_model(bumped_model: CurveModel, bump: float) -> _BumpedGrids:
            """Return the grids of a model that has been bumped by `bump`."""
            # The order of the bias moves with H, and so do the extrapolation's weights, 1 + gain and -gain.
            bumped_scheme = scheme.of(bumped_model)
            gain = richardson_gain(bumped_scheme.order)
            gain_derivative = (gain - self._gain) / bump
            weight_derivatives = (gain_derivative / (1 + gain), gain_derivative / gain)
            return _BumpedGrids(both_grids(bumped_scheme, maturities), bump, weight_derivatives)

        # Replace the base class's grids for prices by those for Greeks. The bumps follow the order of `STATE`. The
        # maturity's is relative and downward, and the spot's is a return of a tenth of the usual size.
        self._grids = both_grids(scheme, maturities)
        self._record_sums = [np.zeros(1) for _ in maturities]
        self._bumps = [
            _BumpedGrids(both_grids(scheme, maturities * (1 - size)), -size),  # the maturity
            for_model(*with_scaled_curve(model, size)),  # the level of the curve
            _BumpedGrids(both_grids(scheme, maturities, spot_return=size / 10), size / 10),  # the spot
        ]
        # A parameter's bump is relative to its absolute value, or to `least` if that is larger.
        for name in parameters_of(model):
            self._bumps.append(for_model(*with_bumped_parameter(model, name, size, least=0.01)))

    def _keep(self, expiry: int, record: FloatArray) -> None:
        """Add a record to its expiry's running sum, and keep only its first column, the block's means.

        With so many controls, whole records for a long chain of options would take gigabytes. A sum is enough, because
        all blocks have the same weight here.
        """
        self._record_sums[expiry] = self._record_sums[expiry] + record
        super()._keep(expiry, record[:, 0].copy())

    def _moments(self, expiry: int, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean of an expiry's records, and each block's means of (1, controls, Greeks).

        The `weights` are all equal, since the number of blocks is whole and never falls, so only their count is used.
        """
        return self._record_sums[expiry] / len(weights), np.array(self._records[expiry])

    def _regression(self, among_controls: FloatArray, with_payoffs: FloatArray) -> FloatArray:
        """Return the coefficients of a regression of each Greek on the plain controls and those of its own bump.

        The arguments are the controls' covariances with each other, and with the Greeks at every level and strike. The
        controls of other bumps get zeros: two bumps' controls can repeat each other exactly, and using both would turn
        rounding errors into a bias.
        """
        n_greeks = _UNBUMPED_GREEKS + len(self._bumps)
        coefficients = np.zeros_like(with_payoffs)
        # The controls' indices, by level and then by group: the plain ones first, and then those of each bump.
        indices = np.arange(len(among_controls)).reshape(2, 1 + len(self._bumps), -1)
        for greek in range(n_greeks):
            groups = [0]
            if greek >= _UNBUMPED_GREEKS:
                groups.append(1 + greek - _UNBUMPED_GREEKS)
            used = indices[:, groups].ravel()
            # Every `n_greeks`-th column is this Greek, at each level and strike.
            coefficients[used, greek::n_greeks] = super()._regression(
                among_controls[np.ix_(used, used)], with_payoffs[used, greek::n_greeks]
            )
        return coefficients

    def _recorder(self, missing: list[range]) -> Recorder:
        return partial(_simulate_records, self._grids, self._bumps, self._quotes, self._draw, missing)


def _simulate_records(
    grids: list[PathGrid], bumps: list[_BumpedGrids], quotes: Quotes, draw: Callable[[int], FloatArray],
    missing: list[range], blocks: range,
) -> list[tuple[int, FloatArray]]:  # fmt: skip
    """Simulate some blocks, and return a pair (expiry, record) for each block and each expiry that needs it.

    `grids` are the model's fine and coarse grid. `draw` gives a block's normals on the fine one, and `missing` gives
    the blocks that each expiry needs.
    """
    results = []
    for block in blocks:
        normals = draw(block)
        expiries = [expiry for expiry, span in enumerate(missing) if block in span]
        fine = _tangents(grids[0], bumps, level=0, normals=normals, expiries=expiries)
        # `halved` gives the normals of the same Brownian paths on half as many steps.
        coarse = _tangents(grids[1], bumps, level=1, normals=halved(normals), expiries=expiries)
        for expiry, *levels in zip(expiries, fine, coarse, strict=True):
            log_strikes = quotes.log_moneyness[quotes.starts[expiry] : quotes.starts[expiry + 1]]
            results.append((expiry, _record(levels, log_strikes)))
    return results


def _tangents(
    grid: PathGrid, bumps: list[_BumpedGrids], level: int, normals: FloatArray, expiries: list[int]
) -> list[_PathTangents]:
    """Return, for each of the `expiries`, the paths' sums and controls, and their derivatives along each bump.

    `grid` is the unbumped grid at this `level` (0 is fine and 1 coarse), and `normals` are one block's draws for it.
    The controls are the weight, the weighted forward, and the weighted integrated variance over its mean, each less 1.
    """
    # Run the same draws through the unbumped grid and through each bumped one.
    all_grids = [grid, *(bump.grids[level] for bump in bumps)]
    sums = np.empty((len(expiries), len(all_grids), 4, 2, PAIRS))
    controls = np.empty((len(expiries), len(all_grids), 3, PAIRS))
    for index, this_grid in enumerate(all_grids):
        grid_sums = np.empty((len(expiries), 4, 2, PAIRS))
        # `driver` does the part of a grid's work on the normals that all expiries share.
        this_grid.fill_sums(np.array(expiries), normals, this_grid.driver(normals), grid_sums)
        sums[:, index] = grid_sums
        log_forwards, _, integrated, weights = grid_sums.swapaxes(0, 1)
        relative_variances = integrated / this_grid.totals[expiries, np.newaxis, np.newaxis]
        unit_means = np.stack([weights, weights * np.exp(log_forwards), weights * relative_variances], axis=1)
        controls[:, index] = unit_means.mean(axis=2) - 1  # the mean is over each antithetic pair

    # Take finite differences.
    sizes = np.array([bump.size for bump in bumps]).reshape(-1, 1, 1)
    tangents = (sums[:, 1:] - sums[:, :1]) / sizes[..., np.newaxis]
    controls[:, 1:] = (controls[:, 1:] - controls[:, :1]) / sizes

    # A change in this level's weight in the extrapolation acts like one in each path's weight.
    weight_derivatives = np.array([bump.weight_derivatives[level] for bump in bumps]).reshape(-1, 1, 1)
    tangents[:, :, _WEIGHT] += weight_derivatives * sums[:, :1, _WEIGHT]
    # The grid of the spot's bump holds only the curve's response, so add the return itself.
    tangents[:, _SPOT_BUMP, _LOG_FORWARD] += 1
    return [_PathTangents(*fields) for fields in zip(sums[:, 0], tangents, controls, strict=True)]


def _record(levels: list[_PathTangents], log_strikes: FloatArray) -> FloatArray:
    """Return a block's record at one expiry: the mean products of (1, controls, Greeks) with (1, controls).

    `levels` holds the fine and the coarse paths. The Greeks' rows run over levels, then strikes, then Greeks.
    """
    level_controls = [paths.controls.reshape(-1, PAIRS) for paths in levels]
    regressors = np.concatenate([np.ones((1, PAIRS)), *level_controls])
    n_columns = len(regressors)
    n_greeks = _UNBUMPED_GREEKS + len(levels[0].tangents)
    # `mean_products` multiplies each row by each of the first `n_columns` rows, and averages over the pairs.
    parts = [mean_products(regressors, n_columns)]

    # One buffer holds the regressors, and below them the Greeks of a few strikes at a time.
    buffer = np.empty((n_columns + _STRIKES_AT_ONCE * n_greeks, PAIRS))
    buffer[:n_columns] = regressors
    for paths in levels:
        for start in range(0, len(log_strikes), _STRIKES_AT_ONCE):
            batch = log_strikes[start : start + _STRIKES_AT_ONCE]
            rows = buffer[: n_columns + len(batch) * n_greeks]
            greeks = rows[n_columns:].reshape(-1, n_greeks, PAIRS)
            # `greeks` is a view, so this fills `rows`.
            fill_path_greeks(paths.sums, paths.tangents, batch, greeks)
            parts.append(mean_products(rows, n_columns)[n_columns:])
    return np.concatenate(parts)
