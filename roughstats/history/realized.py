"""`simulate_realized`: a model's paths as a daily realized variance."""

from functools import partial

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError
from roughstats.history.shocks import DayShocks, ShockDraws, factors
from roughstats.models.base import Fit, Model, as_model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.paths import checked_returns, daily_sums, floored_text, realized_frame
from roughstats.simulator.random.seeds import child, generator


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
) -> pd.DataFrame:
    """Daily realized variance, with a row for each day and a column for each path.

    It equals `simulate(...).realized_variance()` but keeps no intraday step. By default a step is a return,
    of which 78 make a day of 5-minute returns. ``attrs["floored"]`` is as in `Paths`. `day_shocks`, such as a
    comparison has fitted, multiply each day of the same paths.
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
    check_fits(40 * days * paths, f"{paths:,} histories of {days:,} days", "Simulate fewer paths at a time.")
    blocks = Blocks.checked(model, checked_grid(years, days * per_day, burn_in, 0.0), paths, scheme, rng)
    run = partial(_realized_block, blocks, per_day, returns)
    parts = list(
        parallel_map(run, range(len(blocks)), len(blocks), "Simulating", workers=workers, progress=progress)
    )
    variance = np.hstack([values for values, _ in parts])
    if day_shocks is not None:
        draws = ShockDraws.of(generator(child(blocks.seed, len(blocks))), paths, days)
        variance *= factors(day_shocks, draws).T
    frame = realized_frame(variance)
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
