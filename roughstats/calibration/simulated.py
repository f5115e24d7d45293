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

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from roughstats._arguments.types import FloatArray
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import SkewErrors
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.calibration.stand_in import PlainMarket, StandIn
from roughstats.models.base import Model
from roughstats.models.curves import piece_spans
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes, clipped_std_devs
from roughstats.pricing.simulated.engine import SKEW_STEP
from roughstats.pricing.simulated.estimates import PathScheme, Sampler
from roughstats.pricing.simulated.plain import PlainPricer
from roughstats.pricing.simulated.pricer import PathPricer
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

# A search that only prepares the final one runs on this many blocks of paths, if the full objective has more.
_FEW_BLOCKS = 32
# A stand-in has this share of its objective's paths, but no fewer blocks than the second number. It keeps all the time
# steps, because with fewer it favours a higher H, and puts spikes in the curve a day too late.
_STAND_IN_SHARE = 1 / 16
_FEWEST_BLOCKS = 4
_BLOCKS_WORTH_THREADS = 16  # fewer are done before threads have started


def implied_volatilities(quotes: Quotes, time_values: FloatArray) -> FloatArray:
    """Return the volatilities of undiscounted out-of-the-money prices, each given as a share of its forward.

    The prices are first clipped to the range in which the volatility is finite.
    """
    # Black's formula is inverted for prices over sqrt(forward * strike), and gives volatility times sqrt(T).
    normalised_prices = time_values * np.exp(-quotes.log_moneyness / 2)
    total_volatilities = clipped_std_devs(quotes, normalised_prices)
    return total_volatilities / np.sqrt(quotes.maturities)[quotes.expiries]


@dataclass(frozen=True)
class PricingDraws:
    """A reproducible set of simulated paths, on which any model can be priced.

    It has so many `blocks` of paths from this `seed`, each with so many time `steps`. If `steps` is None, the pricer's
    usual number is used. `workers` is the number of threads. The final error is measured on `final_blocks` new blocks.
    """

    seed: np.random.SeedSequence
    workers: int | None
    blocks: int
    final_blocks: int
    steps: int | None = SEARCH_STEPS

    def volatilities(self, model: Model, quotes: Quotes) -> FloatArray:
        """Return the model's implied volatility at each quote, from prices that are simulated on these paths."""
        scheme = cast(PathScheme, pricer_for(model))
        # With two levels, the prices are extrapolated from paths with these steps and with half as many.
        sampler = Sampler(scheme, quotes, self.steps or scheme.steps, self.seed, levels=2)
        workers = self.workers if self.blocks >= _BLOCKS_WORTH_THREADS else 1
        prices = sampler.mean_prices(self.blocks, workers)
        return implied_volatilities(quotes, prices)

    def plain_pricer(self, model: Model) -> PlainPricer[Model] | None:
        """Return a pricer of models near this one on the first few of these paths, or None if the family has none."""
        pricer = cast(PathPricer, pricer_for(model))
        blocks = max(int(_STAND_IN_SHARE * self.blocks), _FEWEST_BLOCKS)
        return pricer.plain_pricer(self.seed, blocks, self.steps or pricer.steps)

    @property
    def fresh(self) -> "PricingDraws":
        """More paths, independent of these and with the pricer's usual steps, for measuring the final error."""
        return replace(self, seed=child(self.seed, FRESH_STREAM), blocks=self.final_blocks, steps=None)

    @property
    def for_derivatives(self) -> "PricingDraws":
        """Half of these paths, but at most 4 blocks, with half of a search's usual number of time steps.

        That is enough for a finite difference, in which the noise and the bias of the time steps mostly cancel.
        """
        steps = SEARCH_STEPS // 2 if self.steps == SEARCH_STEPS else self.steps
        return replace(self, blocks=min(math.ceil(self.blocks / 2), _FEWEST_BLOCKS), steps=steps)

    @property
    def cheap(self) -> "PricingDraws":
        """Far fewer and coarser paths, for comparing starting points."""
        return replace(self, blocks=max(self.blocks // 8, _FEWEST_BLOCKS), steps=CHEAP_STEPS)


@dataclass(frozen=True)
class SimulatedSurfaceErrors:
    """The `Objective` of a surface's implied volatilities, priced on simulated `draws`.

    `rows` are the quotes, sorted by maturity, and `weights` has an entry for each. At most `node_count` strikes of each
    expiry, called nodes, are priced, and a cubic spline gives the rest.
    """

    rows: pd.DataFrame
    weights: FloatArray
    draws: PricingDraws
    node_count: int = _SEARCH_NODES
    resolution = RESOLUTION

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @cached_property
    def _nodes(self) -> tuple[Quotes, sparse.csr_matrix]:
        """The nodes that are priced, and the matrix that turns the nodes' volatilities into the quotes'."""
        log_moneyness = self.rows["log_moneyness"].to_numpy()
        nodes_by_expiry = []
        matrices = []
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
            matrices.append(matrix)
        counts = [len(nodes) for nodes in nodes_by_expiry]
        maturities = np.repeat(np.unique(self.rows["maturity"]), counts)
        all_nodes, _ = Quotes.grouped(np.concatenate(nodes_by_expiry), maturities)
        return all_nodes, sparse.csr_matrix(sparse.block_diag(matrices))

    def errors(self, model: Model) -> FloatArray:
        return self._volatilities(model, self.draws) - self.rows["mid_vol"].to_numpy()

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the errors' derivatives in each entry of the point, by finite differences.

        They use fewer paths than the errors do, which guide the search just as well. Without a stand-in, the columns
        of the curve's pieces are approximated from one bump of the whole curve.
        """
        model = space.model(point)
        stand_in = self.stand_in(model)
        if stand_in is not None:
            return stand_in.jacobian(space, point)

        # Price the model itself, each bump of a parameter, and the model with its whole curve raised.
        bumps = space.parameter_bumps(point, PRICE_BUMP)
        models = [model] + [bumped for bumped, _ in bumps]
        if space.knots:
            is_piece = np.arange(len(point)) >= space.first_piece
            models.append(space.model(point + np.where(is_piece, PRICE_BUMP, 0.0)))
        draws = self.draws.for_derivatives
        price = partial(self._volatilities, draws=draws)
        base, *bumped_volatilities = parallel_map(
            price, models, len(models), description="", workers=draws.workers, progress=False
        )

        columns = []
        for volatilities, (_, step) in zip(bumped_volatilities, bumps, strict=False):
            columns.append((volatilities - base) / step)
        if space.knots:
            in_whole_curve = (bumped_volatilities[-1] - base) / PRICE_BUMP
            columns += list(self._shares_of_variance(space, point) * in_whole_curve)
        return np.column_stack(columns)

    def stand_in(self, model: Model) -> StandIn | None:
        pricer = self.draws.plain_pricer(model)
        if pricer is None:
            return None
        return StandIn((self.plain_market(pricer),), self.draws.workers)

    def plain_market(self, pricer: PlainPricer[Model]) -> PlainMarket:
        """Return these quotes as a part of a stand-in, whose values are the volatilities at the nodes."""
        nodes, _ = self._nodes
        return PlainMarket(nodes, 0.0, partial(_plain_volatilities, pricer), self._errors_from_nodes)

    def _shares_of_variance(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return each piece's share of the total variance up to each quote's expiry, with a row for each piece."""
        # Each piece contributes its variance times the part of its length that lies before the quote's maturity.
        variances = piece_spans(space.knots, self.maturities) * np.exp(point[space.first_piece :])
        return variances.T / variances.sum(axis=1)

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        """Return the quotes with the model's volatilities, priced on fresh paths and at more nodes."""
        finer = replace(self, node_count=_FINAL_NODES)
        return self.rows.assign(model_vol=finer._volatilities(model, self.draws.fresh))

    def reported_errors(self, model: Model) -> FloatArray:
        """Return the errors on fresh paths, twice as many as the search's."""
        draws = replace(self.draws.fresh, blocks=2 * self.draws.blocks)
        return self._volatilities(model, draws) - self.rows["mid_vol"].to_numpy()

    def thinned(self) -> "SimulatedSurfaceErrors":
        return replace(self, draws=self.draws.cheap)

    def with_fewer_paths(self) -> "SimulatedSurfaceErrors | None":
        if self.draws.blocks <= _FEW_BLOCKS:
            return None
        return replace(self, draws=replace(self.draws, blocks=_FEW_BLOCKS))

    def _errors_from_nodes(self, node_volatilities: FloatArray) -> FloatArray:
        """Return the error of each quote, given the model's volatilities at the nodes."""
        _, interpolation = self._nodes
        return np.asarray(interpolation @ node_volatilities - self.rows["mid_vol"].to_numpy())

    def _volatilities(self, model: Model, draws: PricingDraws) -> FloatArray:
        """Return the model's volatility at each quote, by pricing the nodes on `draws` and interpolating."""
        nodes, interpolation = self._nodes
        return np.asarray(interpolation @ draws.volatilities(model, nodes))


def _plain_volatilities(pricer: PlainPricer[Model], model: Model, quotes: Quotes) -> FloatArray:
    """Return the model's implied volatility at each quote, from plain Monte Carlo prices."""
    return implied_volatilities(quotes, pricer.spot_prices(model, quotes).time_values)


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
