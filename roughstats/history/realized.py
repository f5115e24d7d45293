"""`simulate_realized`: a model's paths as a daily realized variance."""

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
from roughstats.history.days import Noise
from roughstats.history.shocks import DayShocks, ShockDraws, factors
from roughstats.history.view import view_of
from roughstats.models.base import Fit, Model, as_model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.paths import checked_returns, daily_sums, floored_text, realized_frame
from roughstats.simulator.random.seeds import child, generator, seed_sequence
from roughstats.simulator.scheme import Grid

_PATHS_WITH_JUMPS = 32  # in a block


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

    The result equals ``simulate(...).realized_variance()``, but no intraday step is kept.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    days : int
        The length of each history.
    paths : int, default 1
        How many histories.
    returns_per_day : int, default 78
        How many returns each day's realized variance sums. Five-minute returns in New York make 78.
    day_shocks : DayShocks, optional
        Such as a comparison has fitted. They multiply each day of the same paths. If they have jumps, a
        lognormal model is drawn a day at a time, as it was fitted.
    steps_per_day : int, optional
        The scheme's steps, a multiple of `returns_per_day`. By default one a return.
    days_per_year : float, default 252
        It sets the length of a day.
    burn_in : float, default 0
        Years to simulate first and throw away, for a stationary start.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        For Heston and lifted models, the last two are Euler schemes. Other families have one scheme, which
        the default stands for.
    rng : int or Generator, optional
        The seed. By default each call draws afresh.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    full : bool, default False
        Whether to add each day's log return and true variance.

    Returns
    -------
    DataFrame
        Each day's variance as a decimal, with a row for each day and a column for each path. With `full` the
        columns have a level more: "realized", "returns", and "variance", which is free of noise and day
        shocks. ``attrs["floored"]`` is as in `Paths`.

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
            "day_shocks must be a DayShocks(deviation, skewness), such as a comparison's day_shocks[name]; "
            f"got {day_shocks!r}."
        )
    days, paths = checks.count("days", days), checks.count("paths", paths)
    per_day = checks.count("steps_per_day", returns_per_day if steps_per_day is None else steps_per_day)
    returns = checked_returns(returns_per_day, per_day)
    years = days / checks.number("days_per_year", days_per_year, 0, ends="()")
    check_fits(
        (120 if full else 40) * days * paths,
        f"{paths:,} histories of {days:,} days",
        "Simulate fewer paths at a time.",
    )
    notes = []
    jumps = day_shocks.jumps if day_shocks else 0.0
    if jumps and not view_of(model).takes_jumps:
        notes.append("Only a lognormal model takes the day shocks' jumps, so they were left out.")
        jumps = 0.0
    run: Callable[[int], _Block]
    if jumps:
        seed, count = seed_sequence(rng), math.ceil(paths / _PATHS_WITH_JUMPS)
        run = partial(
            _with_jumps, model, checked_grid(years, days, burn_in, 0.0), paths, seed, jumps, returns
        )
    else:
        blocks = Blocks.checked(model, checked_grid(years, days * per_day, burn_in, 0.0), paths, scheme, rng)
        seed, count = blocks.seed, len(blocks)
        run = partial(_realized_block, blocks, per_day, returns, full)
    parts = list(parallel_map(run, range(count), count, "Simulating", workers=workers, progress=progress))
    tables = {name: np.hstack([part.tables[name] for part in parts]) for name in parts[0].tables}
    if day_shocks is not None:
        tables["realized"] *= factors(day_shocks, ShockDraws.of(generator(child(seed, count)), paths, days)).T
    frame = realized_frame(tables["realized"])
    if full:
        frame = pd.concat({name: realized_frame(values) for name, values in tables.items()}, axis=1)
    floored = sum(part.floored for part in parts) / (days * per_day * paths)
    frame.attrs = {"floored": floored, "notes": [floored_text(floored), *notes] if floored else notes}
    return frame


class _Block(NamedTuple):
    """Each table has a row for each day."""

    tables: dict[str, FloatArray]
    floored: int


def _realized_block(
    blocks: Blocks, steps_per_day: int, returns_per_day: int, full: bool, block: int
) -> _Block:
    parts, floored = defaultdict(list), 0
    for chunk in blocks.chunks(block, multiple=steps_per_day):
        parts["realized"].append(daily_sums(chunk.returns, steps_per_day, returns_per_day))
        floored += chunk.floored
        if full:
            shape = (-1, steps_per_day, chunk.returns.shape[1])
            parts["returns"].append(chunk.returns.reshape(shape).sum(axis=1))
            parts["variance"].append(chunk.variance.reshape(shape).sum(axis=1) * blocks.grid.width)
    return _Block({name: np.vstack(each) for name, each in parts.items()}, floored)


def _with_jumps(
    model: Model,
    grid: Grid,
    paths: int,
    seed: np.random.SeedSequence,
    jumps: float,
    returns_per_day: int,
    block: int,
) -> _Block:
    noise = Noise(grid, min(_PATHS_WITH_JUMPS, paths - block * _PATHS_WITH_JUMPS), child(seed, block))
    annual, returns = view_of(model).days(noise, jumps, with_returns=True)
    assert returns is not None
    variance = annual * grid.width
    realized = variance * noise.generator(2).chisquare(returns_per_day, variance.shape) / returns_per_day
    tables = {"realized": realized, "returns": returns, "variance": variance}
    return _Block({name: values.T[grid.burn_in :] for name, values in tables.items()}, 0)
