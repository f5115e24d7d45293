"""The public function `simulate`, which keeps every step of every path in memory.

Paths are simulated in *blocks*, each with its own seed: `Blocks.whole` gives one block's `Paths`, and `Blocks.columns`
their slice among all paths. A `Fit` is a calibration, from which `as_model` takes the model. The default spot,
`FITS_OWN`, is a marker that equals 1. For a calibration, `SpotMarket` replaces it by the market's spot, and
`with_carry` makes the paths follow the market's forwards. A model's *factors* are its Markov state, and `grid.kept`
is the number of steps after the burn-in.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, inherited_checks, warn_outside_fit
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
        A model such as `RoughHeston`, or a fit from `calibrate`.
    horizon : float, default 1
        The length of each path, in years.
    steps : int, default 252
        The number of time steps over the whole horizon.
    paths : int, default 1
        The number of paths. If they would not fit in memory, an InputError is raised before anything is simulated.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        The simulation scheme. "ivi" is the inverse Gaussian scheme of the Heston family. The other two are Euler
        schemes, for the Heston and lifted Heston models. Every other family has only one scheme, which the default
        selects.
    rng : int or Generator, optional
        The random seed. By default each call gives different results.
    spot : float, default 1
        The starting price, from which the spot is a martingale. If `model` is a `Calibration`, the paths by default
        start at the spot of the market that was fitted, and their mean follows that market's forwards.
    burn_in : float, default 0
        The number of years to simulate first and then discard, so that the paths start from a stationary state.
    keep_factors : bool, default False
        Whether to store the model's factors (its state variables) in the paths. The model must have factors.
    factors : array_like, optional
        The values of the model's factors from which every path starts, one for each factor.
    time : float, default 0
        The time in years at which the paths start from `factors`.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.

    Returns
    -------
    Paths
        The spot and the variance at every step of every path.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.simulate(model, horizon=1.0, steps=252, paths=3, rng=0).spot.shape
    (3, 253)
    """
    given = model  # a calibration also brings its market and its checks
    model = as_model(given)
    grid = checked_grid(horizon, steps, burn_in, time)
    warn_outside_fit(given, grid.end)
    paths = checks.count("paths", paths)
    market = SpotMarket(given, spot, grid)

    # Refuse a request that would not fit in memory, allowing for three working copies of up to 32 paths.
    n_factors = len(factor_rates(model)) if keep_factors else 0
    # A path holds the spot, the variance and the factors at each time.
    bytes_per_path = 8 * (2 + n_factors) * (grid.kept + 1)
    remedy = (
        "Use monte_carlo, which keeps only a block of paths in memory, or simulate_realized, which keeps one "
        "number a day."
    )
    check_fits(
        bytes_per_path * (paths + 3 * min(paths, 32)), f"{paths:,} paths of {grid.kept:,} steps", remedy
    )

    blocks = Blocks.checked(model, grid, paths, scheme, rng, factors)
    simulated = _simulate_all_blocks(blocks, market.spot, keep_factors, workers)
    # The result's checks include those of any calibration that the model came from.
    return replace(market.with_carry(simulated), _fit_checks=tuple(inherited_checks(given)))


def _simulate_all_blocks(blocks: Blocks, spot: float, keep_factors: bool, workers: int | None) -> Paths:
    """Simulate every block of paths from this starting `spot`, in parallel, and join them into one `Paths`."""
    run = partial(blocks.whole, spot=spot, keep_factors=keep_factors)
    if len(blocks) == 1:
        return run(0)

    # The spots and variances are transposed, so that they have the same layout in memory as a block's.
    steps = blocks.grid.kept
    paths = blocks.paths
    n_factors = len(factor_rates(blocks.model)) if keep_factors else 0
    spots = np.empty((steps + 1, paths)).T
    variance = np.empty((steps, paths)).T
    factors = np.empty((paths, steps + 1, n_factors))
    floored = 0.0
    parts = parallel_map(
        run, range(len(blocks)), total=len(blocks), description="Simulating", workers=workers
    )
    for block, part in enumerate(parts):
        indices = blocks.columns(block)
        spots[indices] = part.spot
        variance[indices] = part.variance
        if part.factors is not None:
            factors[indices] = part.factors
        # The share of steps at which the variance was floored at zero is averaged over the paths.
        floored += part.floored * len(part.spot) / paths

    # The last block supplies the times, the model and the scheme's name.
    return replace(
        part, spot=spots, variance=variance, factors=factors if keep_factors else None, floored=floored
    )
