"""The simulation scheme for a user's `SteppedModel`.

Within each step the variance is held at its value at the start of the step, so the spot is exactly a martingale.

A `Stepper` runs the user's model. Its *state* has the shape (factors, paths), and `noises` is the number of normals in
a step. Its `run` takes normals of shape (steps, noises, paths), and returns the variance at the start of each step, of
shape (steps, paths), and the final state.
"""

import math
from collections.abc import Iterator

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.stepped import SteppedModel
from roughstats.simulator.random.draws import step_normals
from roughstats.simulator.scheme import Chunk, TimeGrid
from roughstats.simulator.stepper import Stepper


class SteppedScheme:
    """The paths of a stepped model on a time grid, from the given `factors` or else from its initial state."""

    fewest_paths = 1024  # a step in Python costs about as much for a few paths as for this many

    def __init__(self, model: SteppedModel, grid: TimeGrid, factors: FloatArray | None) -> None:
        self._stepper = Stepper(model)
        self._grid = grid
        self._factors = factors

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many paths, in chunks of at most `rows` time steps.

        With `keep_factors`, each chunk also holds the model's state before its first step and after every step. The
        chunks cover the whole grid, including any burn-in, and the random draws do not depend on `rows`.
        """
        stepper = self._stepper
        dt = self._grid.width
        state = stepper.first_state(paths, self._factors)
        for first, end in self._grid.spans(rows):
            # Each step needs the model's own noises, and one more for the spot.
            normals = step_normals(seed, first, end - first, stepper.noises + 1, paths)
            model_normals = normals[:, :-1]
            independent_normals = normals[:, -1]

            history = None
            if keep_factors:
                variance, history = self._run_keeping_states(state, model_normals)
                state = history[-1]
            else:
                variance, state = stepper.run(state, dt, model_normals)

            # The spot's shock has the correlation rho with the model's first noise.
            std_devs = np.sqrt(variance * dt)
            shocks = stepper.rho * model_normals[:, 0] + math.sqrt(1 - stepper.rho**2) * independent_normals
            log_returns = std_devs * (shocks - std_devs / 2)
            yield Chunk(first, log_returns, variance, floored=0, factors=history)

    def _run_keeping_states(self, state: FloatArray, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Take a step for each row of `normals`. Return each step's variance, and every state from the first on."""
        variances = []
        states = [state]
        for draws in normals:
            variance, state = self._stepper.run(state, self._grid.width, draws[np.newaxis])
            variances.append(variance[0])
            states.append(state)
        return np.array(variances), np.array(states)
