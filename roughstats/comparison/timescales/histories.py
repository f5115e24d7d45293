"""Simulating a model's histories in small batches, and keeping only their readings of H.

Memory does not grow with the number of histories, since each batch is measured and dropped before the next.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.timescales.design import Design
from roughstats.comparison.timescales.measures import RANGE, TRUE, LikeSeries
from roughstats.comparison.timescales.readings import Reader
from roughstats.history.shocks import DayShocks, ShockDraws, shock_factors
from roughstats.models.base import Model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.random.seeds import child, generator

_BATCH_CELLS = (
    2**23
)  # the most steps in all the paths of a batch, which take 64 MB, unless one path is longer
_PATH_STREAM = 0
_SHOCK_STREAM = 1


class SimulatedReadings(NamedTuple):
    """What is kept of a model's histories.

    `readings` has a row for each history, and a column for each method and period. `volatilities` has each history's
    annual volatility, and `floored` is the share of steps at which the scheme raised a negative variance to zero.
    """

    readings: pd.DataFrame
    volatilities: list[float]
    floored: float


def simulated_readings(
    model: Model,
    shocks: DayShocks | None,
    design: Design,
    reader: Reader,
    *,
    histories: int,
    scheme: str,
    seed: np.random.SeedSequence,
    workers: int | None,
    progress: bool,
) -> SimulatedReadings:
    """Simulate so many `histories` of the model with any day `shocks`, and read H from each as the design says."""
    years = design.steps / design.steps_per_day / design.days_per_year
    grid = checked_grid(years, design.steps, burn_in=0.0, time=0.0)
    blocks = Blocks.checked(model, grid, histories, scheme, seed)
    if (
        shocks is not None
        and isinstance(design.path_measure, LikeSeries)
        and design.path_measure.measure == RANGE
    ):
        # Day shocks that were fitted to daily ranges stand for the ranges' noise already.
        design = replace(design, path_measure=replace(design.path_measure, measure="rv"))

    # A batch is no larger than the scheme's smallest block, so that it is simulated as one.
    batch_size = int(np.clip(_BATCH_CELLS // design.steps, 1, blocks.scheme.fewest_paths))
    batch_count = math.ceil(histories / batch_size)
    batches = []
    for number, members in enumerate(np.array_split(np.arange(histories), batch_count)):
        batches.append(replace(blocks, paths=len(members), seed=child(seed, number)))
    read_batch = partial(_read_batch, shocks, design, reader)
    parts = list(
        parallel_map(read_batch, batches, batch_count, "Simulating", workers=workers, progress=progress)
    )

    volatilities = [volatility for part in parts for volatility in part.volatilities]
    floored = sum(part.floored * len(part.readings) for part in parts) / histories
    return SimulatedReadings(
        pd.concat([part.readings for part in parts], ignore_index=True), volatilities, floored
    )


def _read_batch(shocks: DayShocks | None, design: Design, reader: Reader, batch: Blocks) -> SimulatedReadings:
    """Simulate one batch of histories, and return their readings."""
    takes_variance = design.path_measure.measure == TRUE
    paths = np.empty((batch.paths, design.steps))
    total_variances = np.zeros(batch.paths)
    floored_steps = 0
    for chunk in replace(batch, seed=child(batch.seed, _PATH_STREAM)).chunks(0):
        values = chunk.variance if takes_variance else chunk.returns  # both have the shape (steps, paths)
        paths[:, chunk.first : chunk.first + len(values)] = values.T
        total_variances += np.einsum("sp,sp->p", chunk.returns, chunk.returns)
        floored_steps += chunk.floored

    rows = []
    rng = generator(child(batch.seed, _SHOCK_STREAM))
    for path in paths:
        if shocks is not None and not takes_variance:
            path *= _shock_scales(shocks, design, rng)
        rows.append(reader.of_history(design.path_measure.series(path)))
    volatilities = np.sqrt(total_variances / (batch.grid.steps * batch.grid.width))
    return SimulatedReadings(
        pd.DataFrame(rows, columns=reader.points), volatilities.tolist(), floored_steps / paths.size
    )


def _shock_scales(shocks: DayShocks, design: Design, rng: np.random.Generator) -> FloatArray:
    """Return the factor on each step's return by which day shocks scale the variance of its whole day."""
    days = math.ceil(design.steps / design.steps_per_day)
    (factors,) = shock_factors(shocks, ShockDraws.of(rng, 1, days))
    return np.repeat(np.sqrt(factors), design.steps_per_day)[: design.steps]
