"""`simulate`, which keeps every step."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, inherited_checks
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.choice import factor_rates
from roughstats.simulator.market import SpotMarket
from roughstats.simulator.paths import Paths


def simulate(
    model: Model | Fit,
    horizon: float = 1.0,
    steps: int = 252,
    paths: int = 1,
    scheme: str = "ivi",
    rng: Seed = None,
    *,
    spot: float = FITS_OWN,
    burn_in: float = 0.0,
    keep_factors: bool = False,
    factors: ArrayLike | None = None,
    time: float = 0.0,
    workers: int | None = None,
) -> Paths:
    """Simulate paths of the spot and its variance.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    horizon : float, default 1
        In years.
    steps : int, default 252
        The time steps over the whole horizon.
    paths : int, default 1
        How many. A request too big for memory is refused at once.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        For Heston and lifted models, the last two are Euler schemes. Other families have one scheme, which
        the default stands for.
    rng : int or Generator, optional
        The seed. By default each call draws afresh.
    spot : float, default 1
        The price at the start, after which the spot is a martingale. By default a fit's paths start at its
        market's spot, and their mean follows its forwards.
    burn_in : float, default 0
        Years to simulate first and throw away, for a stationary start.
    keep_factors : bool, default False
        Whether to keep the factors, of a model that has some.
    factors : array_like, optional
        Start from these, one for each factor.
    time : float, default 0
        When `factors` hold, in years.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    Paths
        Every step of every path.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.simulate(model, horizon=1.0, steps=252, paths=3, rng=0).spot.shape
    (3, 253)
    """
    given, model = model, as_model(model)
    grid, paths = checked_grid(horizon, steps, burn_in, time), checks.count("paths", paths)
    market = SpotMarket(given, spot, grid)
    n_factors = len(factor_rates(model)) if keep_factors else 0
    size = 8 * (2 + n_factors) * (grid.kept + 1) * (paths + 3 * min(paths, 32))
    remedy = "Use monte_carlo, which works in blocks, or simulate_realized, which keeps one number a day."
    check_fits(size, f"{paths:,} paths of {grid.kept:,} steps", remedy)
    blocks = Blocks.checked(model, grid, paths, scheme, rng, factors)
    simulated = _all_blocks(blocks, market.spot, keep_factors, workers)
    return replace(market.carried(simulated), _fit_checks=tuple(inherited_checks(given)))


def _all_blocks(blocks: Blocks, spot: float, keep_factors: bool, workers: int | None) -> Paths:
    run = partial(blocks.whole, spot=spot, keep_factors=keep_factors)
    if len(blocks) == 1:
        return run(0)

    grid = blocks.grid
    paths = blocks.paths
    n_factors = len(factor_rates(blocks.model)) if keep_factors else 0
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
