"""`simulate` keeps every step; `simulate_realized` keeps one number a day."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats import _checks
from roughstats._memory import check_fits
from roughstats._parallel import parallel_map
from roughstats._types import FloatArray, Seed
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.families import factor_kernel
from roughstats.simulator.paths import Paths, checked_returns, daily_sums, floored_text, realized_frame


def simulate(
    model: Any,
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
    scheme : "ivi", or the paper's "explicit_implicit" or "exponential" Euler scheme. RFSV and RoughBergomi
        have one each.
    rng : a seed or a Generator. The same seed gives the same paths for any number of `workers`.
    burn_in : years to simulate first and throw away, for a stationary start.
    keep_factors : keep the factors of a Heston or lifted model.
    factors, time : start from these factors at this time.
    """
    grid, paths = checked_grid(horizon, steps, burn_in, time), _checks.count("paths", paths)
    spot = _checks.number("spot", spot, 0, ends="()")
    n_factors = len(factor_kernel(model).rates) if keep_factors else 0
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


def simulate_realized(
    model: Any,
    days: int,
    paths: int = 1,
    *,
    returns_per_day: int = 78,
    steps_per_day: int | None = None,
    days_per_year: float = 252,
    burn_in: float = 0.0,
    scheme: str = "ivi",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Daily realized variance, with a row for each day and a column for each path.

    It equals `simulate(...).realized_variance()` but keeps no intraday step. By default a step is a return,
    of which 78 make a day of 5-minute returns. ``attrs["floored"]`` is as in `Paths`.
    """
    days, paths = _checks.count("days", days), _checks.count("paths", paths)
    per_day = _checks.count("steps_per_day", returns_per_day if steps_per_day is None else steps_per_day)
    returns = checked_returns(returns_per_day, per_day)
    years = days / _checks.number("days_per_year", days_per_year, 0, ends="()")
    check_fits(24 * days * paths, f"{paths:,} histories of {days:,} days", "Simulate fewer paths at a time.")
    blocks = Blocks.checked(model, checked_grid(years, days * per_day, burn_in, 0.0), paths, scheme, rng)
    run = partial(_realized_block, blocks, per_day, returns)
    parts = list(
        parallel_map(run, range(len(blocks)), len(blocks), "Simulating", workers=workers, progress=progress)
    )
    frame = realized_frame(np.hstack([values for values, _ in parts]))
    floored = sum(count for _, count in parts) / (days * per_day * paths)
    frame.attrs = {"floored": floored, "notes": [floored_text(floored)] if floored else []}
    return frame


def _realized_block(
    blocks: Blocks, steps_per_day: int, returns_per_day: int, block: int
) -> tuple[FloatArray, int]:
    sums, floored = [], 0
    for chunk in blocks.chunks(block, multiple=steps_per_day):
        sums.append(daily_sums(chunk.returns, steps_per_day, returns_per_day))
        floored += chunk.floored
    return np.vstack(sums), floored
