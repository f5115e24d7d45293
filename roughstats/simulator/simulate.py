"""`simulate`, which keeps every step."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.models.base import Fit, Model, as_model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.choice import factor_rates
from roughstats.simulator.paths import Paths


def simulate(
    model: Model | Fit,
    horizon: float = 1.0,
    steps: int = 252,
    paths: int = 1,
    scheme: str = "ivi",
    rng: Seed = None,
    *,
    spot: float = 1.0,
    burn_in: float = 0.0,
    keep_factors: bool = False,
    factors: ArrayLike | None = None,
    time: float = 0.0,
    workers: int | None = None,
) -> Paths:
    """Simulate paths of the spot and its variance over `horizon` years.

    Parameters
    ----------
    scheme : "ivi", or the paper's "explicit_implicit" or "exponential" Euler scheme. Most families
        have one scheme, which the default stands for.
    rng : a seed or a Generator. The same seed gives the same paths for any number of `workers`.
    burn_in : years to simulate first and throw away, for a stationary start.
    keep_factors : keep the factors, of a model that has some.
    factors, time : start from these factors at this time.
    """
    model = as_model(model)
    grid, paths = checked_grid(horizon, steps, burn_in, time), checks.count("paths", paths)
    spot = checks.number("spot", spot, 0, ends="()")
    n_factors = len(factor_rates(model)) if keep_factors else 0
    size = 8 * (2 + n_factors) * (grid.kept + 1) * (paths + 3 * min(paths, 32))
    remedy = "Use monte_carlo, which works in blocks, or simulate_realized, which keeps one number a day."
    check_fits(size, f"{paths:,} paths of {grid.kept:,} steps", remedy)
    blocks = Blocks.checked(model, grid, paths, scheme, rng, factors)
    run = partial(blocks.whole, spot=spot, keep_factors=keep_factors)
    if len(blocks) == 1:
        return run(0)

    prices, variance = np.empty((grid.kept + 1, paths)).T, np.empty((grid.kept, paths)).T
    kept = np.empty((paths, grid.kept + 1, n_factors))
    floored = 0.0
    for block, part in enumerate(
        parallel_map(run, range(len(blocks)), len(blocks), "Simulating", workers=workers)
    ):
        columns = blocks.columns(block)
        prices[columns], variance[columns] = part.spot, part.variance
        kept[columns] = 0 if part.factors is None else part.factors
        floored += part.floored * len(part.spot) / paths
    return replace(
        part, spot=prices, variance=variance, factors=kept if keep_factors else None, floored=floored
    )
