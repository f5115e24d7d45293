"""The scheme for any model that can step. Variance is flat within a step, at its start, so the spot is a martingale."""

import math
from collections.abc import Iterator

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.stepped import SteppedModel
from roughstats.simulator.random.draws import step_normals
from roughstats.simulator.scheme import Chunk, Grid
from roughstats.simulator.stepper import Stepper


class Stepped:
    fewest_lanes = 1024  # a step in Python costs as much for few paths as for so many

    def __init__(self, model: SteppedModel, grid: Grid, factors: FloatArray | None) -> None:
        self._stepper = Stepper(model)
        self._grid = grid
        self._factors = factors

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        stepper, width = self._stepper, self._grid.width
        state = stepper.first_state(paths, self._factors)
        for first, last in self._grid.spans(rows):
            normals = step_normals(seed, first, last - first, stepper.noises + 1, paths)
            drivers, own = normals[:, :-1], normals[:, -1]
            history = None
            if keep_factors:
                variance, history = self._with_every_state(state, drivers)
                state = history[-1]
            else:
                variance, state = stepper.run(state, width, drivers)
            deviations = np.sqrt(variance * width)
            shocks = stepper.rho * drivers[:, 0] + math.sqrt(1 - stepper.rho**2) * own
            yield Chunk(first, deviations * (shocks - deviations / 2), variance, 0, history)

    def _with_every_state(self, state: FloatArray, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        variances, states = [], [state]
        for draws in normals:
            variance, state = self._stepper.run(state, self._grid.width, draws[np.newaxis])
            variances.append(variance[0])
            states.append(state)
        return np.array(variances), np.array(states)
