"""Realized variance from a few simulation steps a day, where each step stands for several intraday returns.

Suppose that a step has the integrated variance U and the log return R, that it holds n returns, and that the variance
is constant within it. Given U and R, the sum of the n squared returns is then

    R^2 / n + (U / n) x a chi-squared variable with n - 1 degrees of freedom.

The first term keeps the link between a day's realized variance and the returns that move volatility. The second terms
of a day are summed, and their sum is drawn as one scaled chi-squared variable with the same mean and variance
(Satterthwaite's approximation). So n need not be a whole number.

The method leaves out the variation of the variance within a step. `few_steps_suffice` says when that is small enough.
"""

import math
from functools import partial

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats._runtime.parallel import parallel_map
from roughstats.history.days import Days
from roughstats.history.observed import History
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.simulator.blocks import Blocks
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import TimeGrid

# A step is half an hour of a trading day in New York.
STEPS_PER_DAY = 13
# With fewer returns a day than this, little time would be saved, and the chi-squared terms would be too skewed.
_FEWEST_RETURNS = 3 * STEPS_PER_DAY
# The size of the short simulation that measures how much a model's variance moves within a day.
_PILOT_PATHS = 32
_PILOT_DAYS = 500
# The children of a simulation's seed.
_PATH_STREAM = 0
_MEASUREMENT_STREAM = 1
# This is added to a sum of squared variances, which can underflow to zero in a square-root model.
_TINY = 1e-300


def few_steps_suffice(history: History, model: Model) -> bool:
    """Return whether `few_step_days` may replace a simulation of every return, for this history and this model."""
    limit = view_of(model).most_intraday_variation
    if not history.allows_few_steps or history.returns_per_day < _FEWEST_RETURNS or limit is None:
        return False
    return intraday_variation(model, history.days_per_year) <= limit


def intraday_variation(model: Model, days_per_year: float) -> float:
    """Return the squared coefficient of variation of the model's variance among the steps of a day, on average.

    It comes from a short simulation with a fixed seed, so it depends on the model alone.
    """
    blocks = _blocks(model, _PILOT_DAYS, days_per_year, _PILOT_PATHS, np.random.SeedSequence(0))
    ratios = []
    for block in range(len(blocks)):
        for chunk in blocks.chunks(block, multiple=STEPS_PER_DAY):
            by_day = chunk.variance.reshape(-1, STEPS_PER_DAY, chunk.variance.shape[1])
            ratios.append(np.ravel(by_day.var(axis=1) / (by_day.mean(axis=1) ** 2 + _TINY)))
    return float(np.concatenate(ratios).mean())


def few_step_days(
    history: History, model: Model, count: int, seed: np.random.SeedSequence, workers: int | None
) -> Days:
    """Return the realized variances and log returns of `count` histories like this one, with no day shocks."""
    blocks = _blocks(model, len(history.series), history.days_per_year, count, child(seed, _PATH_STREAM))
    simulate = partial(_block_of_days, blocks, history.returns_per_day, child(seed, _MEASUREMENT_STREAM))
    parts = parallel_map(
        simulate, range(len(blocks)), total=len(blocks), description="", workers=workers, progress=False
    )
    variances, returns = zip(*parts, strict=True)
    return Days(np.vstack(variances), np.vstack(returns))


def _blocks(
    model: Model, days: int, days_per_year: float, paths: int, seed: np.random.SeedSequence
) -> Blocks:
    """Return the simulation of the model's paths by its default scheme, on `STEPS_PER_DAY` steps a day."""
    grid = TimeGrid(start=0.0, width=1 / (days_per_year * STEPS_PER_DAY), steps=days * STEPS_PER_DAY)
    return Blocks.checked(model, grid, paths, scheme="ivi", rng=seed)


def _block_of_days(
    blocks: Blocks, returns_per_day: int, seed: np.random.SeedSequence, block: int
) -> tuple[FloatArray, FloatArray]:
    """Simulate one block of paths, and return its realized variances and log returns, of shape (paths, days)."""
    columns = blocks.columns(block)
    paths = columns.stop - columns.start
    days = blocks.grid.steps // STEPS_PER_DAY
    normals = step_draws(child(seed, block), first_step=0, steps=days, paths=paths)[0]
    realized = np.empty((days, paths))
    returns = np.empty((days, paths))
    returns_per_step = returns_per_day / STEPS_PER_DAY
    for chunk in blocks.chunks(block, multiple=STEPS_PER_DAY):
        first_day = chunk.first // STEPS_PER_DAY
        _measure_days(
            chunk.returns,
            chunk.variance,
            blocks.grid.width,
            returns_per_step,
            normals[first_day:],
            realized[first_day:],
            returns[first_day:],
        )
    return np.ascontiguousarray(realized.T), returns.T


@compiled
def _measure_days(
    step_returns: FloatArray,
    step_variances: FloatArray,
    width: float,
    returns_per_step: float,
    normals: FloatArray,
    realized: FloatArray,
    returns: FloatArray,
) -> None:
    """Write the realized variance and the log return of each whole day in a chunk of steps.

    step_returns, step_variances : (steps, paths). Each step's log return and mean annualised variance.
    width : the length of a step in years.
    normals : (days or more, paths). One standard normal a day, for the chi-squared variable.
    realized, returns : (days or more, paths). Their first rows are written.
    """
    paths = step_returns.shape[1]
    sums = np.empty((4, paths))
    for day in range(len(step_returns) // STEPS_PER_DAY):
        # Sum the returns, the variances, and the squares of both over the day.
        sums[:] = 0.0
        for step in range(day * STEPS_PER_DAY, (day + 1) * STEPS_PER_DAY):
            for path in range(paths):
                sums[0, path] += step_returns[step, path]
                sums[1, path] += step_returns[step, path] ** 2
            for path in range(paths):
                sums[2, path] += step_variances[step, path]
                sums[3, path] += step_variances[step, path] ** 2

        for path in range(paths):
            # By Wilson and Hilferty, the cube root of a chi-squared variable over its degrees of freedom is nearly
            # normal. Unlike a draw by rejection, this formula moves smoothly with the model's parameters.
            degrees = (returns_per_step - 1) * (sums[2, path] ** 2 + _TINY) / (sums[3, path] + _TINY)
            root_variance = 2 / (9 * degrees)
            root = max(1 - root_variance + math.sqrt(root_variance) * normals[day, path], 0.0)
            within_steps = (1 - 1 / returns_per_step) * width * sums[2, path] * root**3
            realized[day, path] = sums[1, path] / returns_per_step + within_steps
            returns[day, path] = sums[0, path]
