"""`simulate_realized`, which turns a model's paths into histories of daily realized variance.

Paths are simulated in blocks, which can run on several cores. Day shocks (see `DayShocks`) are random factors on each
day's realized variance. Their "jumps" are different, since they enter the noise that drives volatility itself.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError
from roughstats.history.days import MEASUREMENT_STREAM, Noise
from roughstats.history.shocks import DayShocks, ShockDraws, shock_factors
from roughstats.history.view import view_of
from roughstats.models.base import Fit, Model, as_model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.paths import checked_returns, daily_sums, floored_text, realized_frame
from roughstats.simulator.random.seeds import child, generator, seed_sequence
from roughstats.simulator.scheme import TimeGrid

# How many paths make a block, when the day shocks have jumps.
_PATHS_PER_JUMP_BLOCK = 32
# The memory that the result takes for each day of each path: for the realized variance alone, and with `full`.
_BYTES_PER_DAY = 40
_BYTES_PER_FULL_DAY = 120


def simulate_realized(
    model: Model | Fit,
    days: int,
    paths: int = 1,
    *,
    returns_per_day: int = 78,
    day_shocks: DayShocks | None = None,
    steps_per_day: int | None = None,
    days_per_year: float = 252,
    burn_in: float = 0.0,
    scheme: str = "ivi",
    rng: Seed = None,
    workers: int | None = None,
    progress: bool = True,
    full: bool = False,
) -> pd.DataFrame:
    """Simulate histories of daily realized variance.

    Without day shocks, the result equals ``simulate(...).realized_variance()``. This function needs far less memory,
    because it does not keep the intraday steps.

    Parameters
    ----------
    model : model or Calibration
        The model to simulate, such as a `RoughHeston`, or the result of `calibrate`.
    days : int
        The number of days in each history.
    paths : int, default 1
        The number of histories.
    returns_per_day : int, default 78
        The number of intraday returns in each day's realized variance. A trading day in New York has 78
        five-minute returns.
    day_shocks : DayShocks, optional
        Random factors that multiply each day's realized variance, such as those that `compare` fits. They do not
        change the underlying paths, unless the shocks have jumps. With jumps, a lognormal model is simulated one
        day at a time, which is also how the jumps are fitted.
    steps_per_day : int, optional
        The number of simulation steps in a day, which must be a multiple of `returns_per_day`. By default, there
        is one step for each return.
    days_per_year : float, default 252
        The number of days in a year, which sets the length of a day.
    burn_in : float, default 0
        The number of years to simulate and discard first, so that the history starts near its stationary
        distribution.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        The simulation scheme. The last two are Euler schemes for Heston and lifted Heston models. Every other
        family has only one scheme, which the default selects.
    rng : int or Generator, optional
        The seed. By default, each call gives different random numbers.
    workers : int, optional
        The number of cores to use. By default, all are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.
    full : bool, default False
        Whether to also return each day's log return and true variance.

    Returns
    -------
    DataFrame
        The realized variances as decimals, with a row for each day and a column for each path. With `full`, the
        columns have an outer level with the values "realized", "returns" and "variance". The last is the true
        variance, without measurement error or day shocks. ``attrs["floored"]`` is the share of steps in which the
        scheme raised a negative variance to zero.

    Examples
    --------
    >>> import roughstats as rs
    >>> histories = rs.simulate_realized(rs.RFSV(hurst=0.1, nu=0.5, theta=0.03), days=1000, paths=2, rng=0)
    >>> histories.shape
    (1000, 2)
    """
    model = as_model(model)
    if not isinstance(day_shocks, DayShocks | None):
        raise InputError(
            f"day_shocks must be a DayShocks, but it is {day_shocks!r}. Pass DayShocks(deviation, skewness), or "
            "take the fitted shocks from the attribute day_shocks of a comparison."
        )
    days = checks.count("days", days)
    paths = checks.count("paths", paths)
    if steps_per_day is None:
        steps_per_day = returns_per_day
    steps_per_day = checks.count("steps_per_day", steps_per_day)
    returns_per_day = checked_returns(returns_per_day, steps_per_day)  # it must divide the steps
    years = days / checks.number("days_per_year", days_per_year, low=0, ends="()")
    bytes_per_day = _BYTES_PER_FULL_DAY if full else _BYTES_PER_DAY
    check_fits(
        bytes_per_day * days * paths,
        f"{paths:,} histories of {days:,} days",
        "Simulate fewer paths at a time.",
    )

    notes = []
    jumps = day_shocks.jumps if day_shocks else 0.0
    if jumps and not view_of(model).takes_jumps:
        notes.append(
            "The jumps in the day shocks were left out, because only lognormal models can simulate them."
        )
        jumps = 0.0

    # Simulate the blocks of paths: a day at a time if there are jumps, which leaves `scheme` unused, and otherwise a
    # step at a time. The paths start at the time 0, before the burn-in.
    simulate_block: Callable[[int], _RealizedBlock]
    if jumps:
        seed = seed_sequence(rng)
        block_count = math.ceil(paths / _PATHS_PER_JUMP_BLOCK)
        grid = checked_grid(years, steps=days, burn_in=burn_in, time=0.0)
        simulate_block = partial(_block_with_jumps, model, grid, paths, seed, jumps, returns_per_day)
    else:
        grid = checked_grid(years, steps=days * steps_per_day, burn_in=burn_in, time=0.0)
        blocks = Blocks.checked(model, grid, paths, scheme, rng)
        seed = blocks.seed
        block_count = len(blocks)
        simulate_block = partial(_stepped_block, blocks, steps_per_day, returns_per_day, full)
    parts = list(
        parallel_map(
            simulate_block,
            range(block_count),
            total=block_count,
            description="Simulating",
            workers=workers,
            progress=progress,
        )
    )
    tables = _joined_tables(parts)

    # The shocks take the first random stream that no block has used.
    if day_shocks is not None:
        draws = ShockDraws.of(generator(child(seed, block_count)), paths, days)
        tables["realized"] *= shock_factors(day_shocks, draws).T

    if full:
        frame = pd.concat({name: realized_frame(values) for name, values in tables.items()}, axis=1)
    else:
        frame = realized_frame(tables["realized"])
    floored_share = sum(part.floored_steps for part in parts) / (days * steps_per_day * paths)
    if floored_share:
        notes.insert(0, floored_text(floored_share))
    frame.attrs = {"floored": floored_share, "notes": notes}
    return frame


class _RealizedBlock(NamedTuple):
    """The daily values of one block of paths.

    `tables` has arrays of shape (days, paths), under "realized" and perhaps "returns" and "variance". `floored_steps`
    counts the steps in which the scheme raised a negative variance to zero.
    """

    tables: dict[str, FloatArray]
    floored_steps: int


def _joined_tables(parts: list[_RealizedBlock]) -> dict[str, FloatArray]:
    """Return each table with the paths of all the blocks side by side."""
    tables = {}
    for name in parts[0].tables:
        tables[name] = np.hstack([part.tables[name] for part in parts])
    return tables


def _stepped_block(
    blocks: Blocks, steps_per_day: int, returns_per_day: int, full: bool, block: int
) -> _RealizedBlock:
    """Simulate the block of paths with the number `block`, and return each day's sum of squared returns.

    The steps come in chunks of whole days, and only their daily sums are kept. A chunk has each step's log return and
    mean annualised variance, of shape (steps, paths), and a step is `blocks.grid.width` years long. The returns are
    merged to `returns_per_day` a day before they are squared. `full` adds each day's log return and its true
    integrated variance.
    """
    pieces = defaultdict(list)
    floored_steps = 0
    for chunk in blocks.chunks(block, multiple=steps_per_day):
        pieces["realized"].append(daily_sums(chunk.returns, steps_per_day, returns_per_day))
        floored_steps += chunk.floored
        if full:
            by_day_shape = (-1, steps_per_day, chunk.returns.shape[1])
            pieces["returns"].append(chunk.returns.reshape(by_day_shape).sum(axis=1))
            pieces["variance"].append(chunk.variance.reshape(by_day_shape).sum(axis=1) * blocks.grid.width)
    tables = {name: np.vstack(arrays) for name, arrays in pieces.items()}
    return _RealizedBlock(tables, floored_steps)


def _block_with_jumps(
    model: Model,
    grid: TimeGrid,
    paths: int,
    seed: np.random.SeedSequence,
    jumps: float,
    returns_per_day: int,
    block: int,
) -> _RealizedBlock:
    """Draw the block with the number `block` of a lognormal model's paths, a day at a time, with jumps in volatility.

    `grid` has one step a day, of `grid.width` years, and its first `grid.burn_in` days are dropped from the result.
    `paths` counts those of all the blocks. `jumps` is the share of the variance of volatility's driving noise that
    comes as jumps. No intraday returns are simulated, so the realized variance is the true one times the chi-squared
    error that a sum of `returns_per_day` squared returns has.
    """
    paths_in_block = min(_PATHS_PER_JUMP_BLOCK, paths - block * _PATHS_PER_JUMP_BLOCK)
    noise = Noise(grid, count=paths_in_block, seed=child(seed, block))  # the block's random numbers
    annual_variance, returns = view_of(model).days(noise, jumps, with_returns=True)
    assert returns is not None
    variance = annual_variance * grid.width
    chi_squared = noise.generator(MEASUREMENT_STREAM).chisquare(returns_per_day, variance.shape)
    realized = variance * chi_squared / returns_per_day

    by_path = {"realized": realized, "returns": returns, "variance": variance}
    tables = {name: values.T[grid.burn_in :] for name, values in by_path.items()}
    return _RealizedBlock(tables, floored_steps=0)
