"""The calibration objectives of families that are priced by simulation.

An error is the model's implied volatility or skew less the market's. A search uses the same random numbers at every
step, so that the errors are smooth in the parameters. The error that is finally reported uses fresh ones.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point holds the free parameters, and then
the logs of the flat pieces of the forward variance curve, which end at the space's `knots`.

A pricer takes `Quotes`, which are options sorted by maturity. Their `maturities` have one entry for each expiry,
`expiries` gives each option's index into those, and expiry i holds the options from `starts[i]` up to `starts[i + 1]`.
`Quotes.grouped` and `of_expiries` return `Quotes` together with the options' original indices. Grouping is a stable
sort, so options that are already in order of maturity keep their order.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import SkewErrors
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.models.base import Model
from roughstats.models.curves import piece_spans
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes, clipped_std_devs
from roughstats.pricing.simulated.engine import SKEW_STEP
from roughstats.pricing.simulated.estimates import PathScheme, Sampler
from roughstats.simulator.random.seeds import child

# The number of time steps in a path: in a search, and while only comparing starting points.
SEARCH_STEPS = 128
CHEAP_STEPS = 32
RESOLUTION = 2e-3  # a smaller relative gain in cost would only fit the simulation's noise
FRESH_STREAM = 2**31  # the child of the seed that gives random numbers which the search has not seen

# The number of strikes that are priced in each expiry: in a search, and for the final table.
_SEARCH_NODES = 10
_FINAL_NODES = 20
_NODE_CROWDING = 1.3  # a power above 1 puts the nodes closer at high strikes, where the smile turns

_FEW_BLOCKS = 16  # of paths, on which a search runs if the full objective has at least four times as many
_BLOCKS_WORTH_THREADS = 16  # fewer are done before threads have started


class CalibrationBump(NamedTuple):
    """A `model` in which one entry of the point has moved by `step`, for a finite difference.

    The bump changes nothing up to the time `unchanged_until`, which is 0 except for a later piece of the curve.
    """

    model: Model
    step: float
    unchanged_until: float


def bumped_models(space: SearchSpace, point: FloatArray, piece_count: int) -> list[CalibrationBump]:
    """Return a bumped model for each entry of the point before the curve, and for the first `piece_count` pieces."""
    bumps = [CalibrationBump(model, step, 0.0) for model, step in space.parameter_bumps(point, PRICE_BUMP)]
    piece_starts = (0.0, *space.knots)
    for (model, step), start in zip(space.curve_bumps(point, piece_count), piece_starts, strict=False):
        bumps.append(CalibrationBump(model, step, start))
    return bumps


@dataclass(frozen=True)
class PricingDraws:
    """A reproducible set of simulated paths, on which any model can be priced.

    It has so many `blocks` of paths from this `seed`, each with so many time `steps`. If `steps` is None, the pricer's
    usual number is used. `workers` is the number of threads.
    """

    seed: np.random.SeedSequence
    workers: int | None
    blocks: int
    steps: int | None = SEARCH_STEPS

    def volatilities(self, model: Model, quotes: Quotes) -> FloatArray:
        """Return the model's implied volatility at each quote, from prices that are simulated on these paths."""
        scheme = cast(PathScheme, pricer_for(model))
        # With two levels, the prices are extrapolated from paths with these steps and with half as many.
        sampler = Sampler(scheme, quotes, self.steps or scheme.steps, self.seed, levels=2)
        workers = self.workers if self.blocks >= _BLOCKS_WORTH_THREADS else 1
        blocks_by_expiry = [self.blocks] * len(quotes.maturities)
        # These are the undiscounted prices of the out-of-the-money options, for a forward of 1.
        prices = sampler.estimates(blocks_by_expiry, workers).values
        # Black's formula is inverted for prices over sqrt(forward * strike), and gives volatility times sqrt(T). The
        # prices are first clipped to the range in which that is finite.
        normalised_prices = prices * np.exp(-quotes.log_moneyness / 2)
        total_volatilities = clipped_std_devs(quotes, normalised_prices)
        return total_volatilities / np.sqrt(quotes.maturities)[quotes.expiries]

    @property
    def fresh(self) -> "PricingDraws":
        """More paths, independent of these and with the pricer's usual steps, for measuring the final error."""
        return replace(self, seed=child(self.seed, FRESH_STREAM), blocks=2 * self.blocks + 128, steps=None)

    def for_derivatives(self, coarse: bool) -> "PricingDraws":
        """Return 4 to 8 blocks of these paths. If `coarse`, the search's usual number of time steps is halved.

        That is enough for a finite difference, in which the noise and the bias of the time steps mostly cancel.
        """
        steps = SEARCH_STEPS // 2 if coarse and self.steps == SEARCH_STEPS else self.steps
        return replace(self, blocks=min(max(self.blocks // 4, 4), 8), steps=steps)

    @property
    def cheap(self) -> "PricingDraws":
        """Far fewer and coarser paths, for comparing starting points."""
        return replace(self, blocks=max(self.blocks // 8, 4), steps=CHEAP_STEPS)


class _SmileInterpolation(NamedTuple):
    """How one expiry's quotes follow from its nodes.

    `matrix` @ (volatilities at the nodes) gives those of the quotes at the positions `quote_indices`.
    """

    quote_indices: IntArray
    matrix: FloatArray


@dataclass(frozen=True)
class SimulatedSurfaceErrors:
    """The `Objective` of a surface's implied volatilities, priced on simulated `draws`.

    `rows` are the quotes, sorted by maturity, and `weights` has an entry for each. At most `node_count` strikes of each
    expiry, called nodes, are priced, and a cubic spline gives the rest. `is_thinned` marks the cheap version that only
    compares starting points.
    """

    rows: pd.DataFrame
    weights: FloatArray
    draws: PricingDraws
    is_thinned: bool = False
    node_count: int = _SEARCH_NODES
    resolution = RESOLUTION

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @cached_property
    def _nodes(self) -> tuple[Quotes, list[_SmileInterpolation]]:
        """The nodes that are priced, and for each expiry the interpolation from its nodes to its quotes."""
        log_moneyness = self.rows["log_moneyness"].to_numpy()
        nodes_by_expiry = []
        interpolations = []
        for quote_indices in self.rows.groupby("maturity").indices.values():
            quoted, positions = np.unique(log_moneyness[quote_indices], return_inverse=True)
            if len(quoted) > self.node_count:
                # The nodes run from the lowest quoted strike to the highest.
                fractions = 1 - np.linspace(1, 0, self.node_count) ** _NODE_CROWDING
                nodes = quoted[0] + np.ptp(quoted) * fractions
                # A spline is linear in its values, so the splines of the unit vectors make up its matrix.
                matrix = CubicSpline(nodes, np.eye(self.node_count))(log_moneyness[quote_indices])
            else:  # every quoted strike is a node
                nodes = quoted
                matrix = np.eye(len(quoted))[positions]
            nodes_by_expiry.append(nodes)
            interpolations.append(_SmileInterpolation(quote_indices, matrix))
        counts = [len(nodes) for nodes in nodes_by_expiry]
        maturities = np.repeat(np.unique(self.rows["maturity"]), counts)
        all_nodes, _ = Quotes.grouped(np.concatenate(nodes_by_expiry), maturities)
        return all_nodes, interpolations

    def errors(self, model: Model) -> FloatArray:
        return self._volatilities(model, self.draws) - self.rows["mid_vol"].to_numpy()

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the errors' derivatives in each entry of the point, by finite differences.

        They use fewer paths than the errors do, which guide the search just as well. The columns of the curve's pieces
        are usually approximated from one bump of the whole curve.
        """
        # If the family projects its curve onto the admissible ones, one piece can push up the next. Each piece then
        # needs a bump of its own.
        bumps_each_piece = space.plan.projects_curve and not self.is_thinned
        draws = self.draws.for_derivatives(coarse=not bumps_each_piece)
        base = self._volatilities(space.model(point), draws)

        bumps = bumped_models(space, point, piece_count=len(space.knots) if bumps_each_piece else 0)
        derivative = partial(self._derivative, draws, base)
        columns = list(
            parallel_map(derivative, bumps, len(bumps), description="", workers=draws.workers, progress=False)
        )
        if space.knots and not bumps_each_piece:
            columns += list(self._approximate_curve_derivatives(space, point, draws, base))
        return np.column_stack(columns)

    def _approximate_curve_derivatives(
        self, space: SearchSpace, point: FloatArray, draws: PricingDraws, base: FloatArray
    ) -> FloatArray:
        """Return the volatilities' derivatives in the log of each piece of the curve, with a row for each piece.

        The whole curve is bumped once. The change in each volatility from `base`, its value at the point, is divided
        among the pieces by their shares of the total variance up to that quote's expiry. The space must have no clock,
        so that the pieces come right after the free parameters.
        """
        parameter_count = len(space.bounds)
        is_piece = np.arange(len(point)) >= parameter_count
        raised = space.model(point + np.where(is_piece, PRICE_BUMP, 0.0))
        changes = self._volatilities(raised, draws) - base

        # Each piece contributes its variance times the part of its length that lies before the quote's maturity.
        # The array has a row for each quote and a column for each piece.
        variances = piece_spans(space.knots, self.maturities) * np.exp(point[parameter_count:])
        shares = variances.T / variances.sum(axis=1)
        return shares * changes / PRICE_BUMP

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        """Return the quotes with the model's volatilities, priced on fresh paths and at more nodes."""
        finer = replace(self, node_count=_FINAL_NODES)
        return self.rows.assign(model_vol=finer._volatilities(model, self.draws.fresh))

    def reported_errors(self, model: Model) -> FloatArray:
        """Return the errors on fresh paths, twice as many as the search's."""
        draws = replace(self.draws.fresh, blocks=2 * self.draws.blocks)
        return self._volatilities(model, draws) - self.rows["mid_vol"].to_numpy()

    def thinned(self) -> "SimulatedSurfaceErrors":
        return replace(self, draws=self.draws.cheap, is_thinned=True)

    def with_fewer_paths(self) -> "SimulatedSurfaceErrors | None":
        if self.draws.blocks < 4 * _FEW_BLOCKS:
            return None
        return replace(self, draws=replace(self.draws, blocks=_FEW_BLOCKS))

    def _derivative(self, draws: PricingDraws, base: FloatArray, bump: CalibrationBump) -> FloatArray:
        """Return one column of the Jacobian: the change in each volatility from `base`, over the bump's step.

        Expiries that the bump cannot affect are not priced, and their derivative is 0.
        """
        nodes, _ = self._nodes
        affected_expiries = np.flatnonzero(nodes.maturities > bump.unchanged_until)
        changes: FloatArray | float = 0.0
        if len(affected_expiries):
            changes = self._volatilities(bump.model, draws, affected_expiries) - base
        return np.where(self.maturities > bump.unchanged_until, changes, 0.0) / bump.step

    def _volatilities(
        self, model: Model, draws: PricingDraws, expiries: IntArray | None = None
    ) -> FloatArray:
        """Return the model's volatility at each quote, by pricing the nodes on `draws` and interpolating.

        If `expiries` gives the increasing indices of some expiries, only those are priced, and the other quotes get 0.
        """
        nodes, interpolations = self._nodes
        if expiries is not None:
            nodes, _ = nodes.of_expiries(expiries)
            interpolations = [interpolations[expiry] for expiry in expiries]
        # `starts` includes both ends, so its inner entries are the boundaries between expiries.
        smiles_at_nodes = np.split(draws.volatilities(model, nodes), nodes.starts[1:-1])
        volatilities = np.zeros(len(self.rows))
        for at_nodes, interpolation in zip(smiles_at_nodes, interpolations, strict=True):
            volatilities[interpolation.quote_indices] = interpolation.matrix @ at_nodes
        return volatilities


@dataclass(frozen=True)
class SimulatedSkewErrors(SkewErrors):
    """The `Objective` of at-the-money skews, priced on simulated `draws`.

    It inherits `rows`, a table of the market's `skew` at each `maturity`, and `maturities`, which is that column. The
    rows must be in order of maturity.
    """

    draws: PricingDraws
    resolution = RESOLUTION

    def errors(self, model: Model) -> FloatArray:
        """Return the model's skews less the market's. Each skew is a central difference of two volatilities."""
        maturities = self.maturities
        # Each expiry gets a pair of strikes, SKEW_STEP standard deviations below and above the forward.
        strike_offsets = SKEW_STEP * np.sqrt(pricer_for(model).total_variances(maturities))
        log_moneyness = np.outer(strike_offsets, [-1, 1]).ravel()
        # The maturities are sorted, so grouping keeps this order, and low and high strikes alternate.
        quotes, _ = Quotes.grouped(log_moneyness, np.repeat(maturities, 2))
        volatilities = self.draws.volatilities(model, quotes)
        skews = (volatilities[1::2] - volatilities[::2]) / (2 * strike_offsets)
        return skews - self.rows["skew"].to_numpy()

    def reported_errors(self, model: Model) -> FloatArray:
        return replace(self, draws=self.draws.fresh).errors(model)

    def thinned(self) -> "SimulatedSkewErrors":
        return replace(self, draws=self.draws.cheap)
