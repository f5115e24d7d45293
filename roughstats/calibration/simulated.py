"""The errors of a family that is priced by simulation. A search keeps its draws, so its errors are smooth."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.objectives import SkewErrors, SurfaceErrors
from roughstats.calibration.parameters import NUDGE, Space
from roughstats.models.base import Model
from roughstats.models.curves import piece_spans
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes, held_deviations
from roughstats.pricing.simulated.engine import SKEW_STEP
from roughstats.pricing.simulated.estimates import PathScheme, Sampler
from roughstats.simulator.random.seeds import child

SEARCH_STEPS = 128
_NODES, _FINAL_NODES = 10, 20
_LIGHT_BLOCKS = 16
_WORTH_THREADS = 16  # blocks; fewer are done before threads have started
_RESOLUTION = 2e-3


@dataclass(frozen=True)
class Draws:
    """`blocks` of paths, of so many `steps`; with None, the pricer's usual number."""

    seed: np.random.SeedSequence
    workers: int | None
    blocks: int
    steps: int | None = SEARCH_STEPS

    def volatilities(self, model: Model, quotes: Quotes) -> FloatArray:
        scheme = cast(PathScheme, pricer_for(model))
        sampler = Sampler(scheme, quotes, self.steps or scheme.steps, self.seed, levels=2)
        workers = self.workers if self.blocks >= _WORTH_THREADS else 1
        values = sampler.estimates([self.blocks] * len(quotes.maturities), workers).values
        deviations = held_deviations(quotes, values * np.exp(-quotes.log_moneyness / 2))
        return deviations / np.sqrt(quotes.maturities)[quotes.expiries]

    @property
    def fresh(self) -> "Draws":
        return replace(self, seed=child(self.seed, 2**31), blocks=2 * self.blocks + 128, steps=None)

    def steering(self, coarse: bool) -> "Draws":
        """For slopes, in which the noise and the steps' bias mostly cancel."""
        steps = SEARCH_STEPS // 2 if coarse and self.steps == SEARCH_STEPS else self.steps
        return replace(self, blocks=min(max(self.blocks // 4, 4), 8), steps=steps)

    @property
    def cheap(self) -> "Draws":
        return replace(self, blocks=max(self.blocks // 8, 4), steps=32)


@dataclass(frozen=True)
class SimulatedSurfaceErrors:
    """A search prices a few strikes of each expiry, and a spline gives the rest. `rows` are sorted by maturity."""

    rows: pd.DataFrame
    weights: FloatArray
    draws: Draws
    hasty: bool = False
    nodes: int = _NODES
    resolution = _RESOLUTION

    @classmethod
    def of(cls, exact: SurfaceErrors, draws: Draws) -> "SimulatedSurfaceErrors":
        return cls(exact.rows, exact.weights, draws)

    @property
    def maturities(self) -> FloatArray:
        return self.rows["maturity"].to_numpy()

    @cached_property
    def _design(self) -> tuple[Quotes, list[tuple[IntArray, FloatArray]]]:
        """The strikes that are priced, and each expiry's rows with the weights that give them."""
        nodes, maps, k = [], [], self.rows["log_moneyness"].to_numpy()
        for rows in self.rows.groupby("maturity").indices.values():
            own, places = np.unique(k[rows], return_inverse=True)
            spline = np.eye(len(own))[places]
            if len(own) > self.nodes:  # closer on the right, where the smile turns
                own = own[0] + np.ptp(own) * (1 - np.linspace(1, 0, self.nodes) ** 1.3)
                spline = CubicSpline(own, np.eye(self.nodes))(k[rows])
            nodes.append(own)
            maps.append((rows, spline))
        maturities = np.repeat(np.unique(self.rows["maturity"]), list(map(len, nodes)))
        return Quotes.grouped(np.concatenate(nodes), maturities)[0], maps

    def errors(self, model: Model) -> FloatArray:
        return self._volatilities(model, self.draws) - self.rows["mid_vol"].to_numpy()

    def jacobian(self, space: Space, point: FloatArray) -> FloatArray:
        """On fewer draws, which steer as well. A piece of the curve acts by its share of each expiry's variance."""
        by_piece = space.plan.projects_curve and not self.hasty  # where one piece can push up the next
        draws, size = self.draws.steering(coarse=not by_piece), len(space.bounds)
        base = self._volatilities(space.model(point), draws)
        nudges = [(other, move, 0.0) for other, move in space.nudges(point, NUDGE)]
        if by_piece:
            starts = (0.0, *space.knots)
            nudges += [
                (*nudge, start)
                for nudge, start in zip(space.curve_nudges(point, len(space.knots)), starts, strict=False)
            ]
        column = partial(self._column, draws, base)
        columns = list(parallel_map(column, nudges, len(nudges), "", workers=draws.workers, progress=False))
        if space.knots and not by_piece:
            raised = space.model(point + NUDGE * (np.arange(len(point)) >= size))
            shares = piece_spans(space.knots, self.maturities) * np.exp(point[size:])
            columns += list(
                shares.T / shares.sum(axis=1) * (self._volatilities(raised, draws) - base) / NUDGE
            )
        return np.column_stack(columns)

    def fitted_rows(self, model: Model) -> pd.DataFrame:
        """On fresh draws, and with more strikes."""
        return self.rows.assign(
            model_vol=replace(self, nodes=_FINAL_NODES)._volatilities(model, self.draws.fresh)
        )

    def reported_errors(self, model: Model) -> FloatArray:
        return (
            self._volatilities(model, replace(self.draws.fresh, blocks=2 * self.draws.blocks))
            - self.rows["mid_vol"].to_numpy()
        )

    def thinned(self) -> "SimulatedSurfaceErrors":
        return replace(self, draws=self.draws.cheap, hasty=True)

    def lighter(self) -> "SimulatedSurfaceErrors | None":
        if self.draws.blocks < 4 * _LIGHT_BLOCKS:
            return None
        return replace(self, draws=replace(self.draws, blocks=_LIGHT_BLOCKS))

    def _column(self, draws: Draws, base: FloatArray, nudge: tuple[Model, float, float]) -> FloatArray:
        """The slope from `base` along a nudge: a model, its move, and the time up to which it changes nothing."""
        model, move, start = nudge
        later = np.flatnonzero(self._design[0].maturities > start)
        moves = self._volatilities(model, draws, later) - base if len(later) else 0.0
        return np.where(self.maturities > start, moves, 0.0) / move

    def _volatilities(self, model: Model, draws: Draws, expiries: IntArray | None = None) -> FloatArray:
        quotes, maps = self._design
        if expiries is not None:
            quotes, maps = quotes.of_expiries(expiries)[0], [maps[each] for each in expiries]
        at_nodes, found = (
            np.split(draws.volatilities(model, quotes), quotes.starts[1:-1]),
            np.zeros(len(self.rows)),
        )
        for values, (rows, spline) in zip(at_nodes, maps, strict=True):
            found[rows] = spline @ values
        return found


@dataclass(frozen=True)
class SimulatedSkewErrors(SkewErrors):
    draws: Draws
    resolution = _RESOLUTION

    @classmethod
    def of(cls, exact: SkewErrors, draws: Draws) -> "SimulatedSkewErrors":
        return cls(exact.rows, draws)

    def errors(self, model: Model) -> FloatArray:
        maturities = self.rows["maturity"].to_numpy()
        steps = SKEW_STEP * np.sqrt(pricer_for(model).total_variances(maturities))
        quotes = Quotes.grouped(np.outer(steps, [-1, 1]).ravel(), np.repeat(maturities, 2))[0]
        return (
            np.diff(self.draws.volatilities(model, quotes))[::2] / (2 * steps) - self.rows["skew"].to_numpy()
        )

    def reported_errors(self, model: Model) -> FloatArray:
        return replace(self, draws=self.draws.fresh).errors(model)

    def thinned(self) -> "SimulatedSkewErrors":
        return replace(self, draws=self.draws.cheap)
