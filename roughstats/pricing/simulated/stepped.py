"""Any stepped model's paths, as the pricer sees them.

Given the model's own normals, the log spot is normal, so Black's formula takes the rest of the spot's noise, and the
whole of the last step. Each maturity has a grid of its own. Long ones get more steps, since a user's step may be
unstable when it is long.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.models.stepped import SteppedModel
from roughstats.pricing.simulated.pricer import PathPricer
from roughstats.simulator.random.increments import halved, increments
from roughstats.simulator.random.seeds import child, generator, seed_sequence
from roughstats.simulator.stepper import Stepper

_LONGEST_UNDIVIDED = 0.5  # years: each doubling of the maturity beyond this doubles the steps
_MOST_DOUBLINGS = 4


class SteppedPricer(PathPricer):
    model: SteppedModel
    order = 1.0
    steps = 64
    most_steps = 1024

    def __init__(self, model: SteppedModel) -> None:
        self.model = model

    def grid(self, maturities: FloatArray, steps: int) -> "SteppedGrid":
        return SteppedGrid(Stepper(self.model), maturities, steps)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """From one block of paths."""
        grid = self.grid(maturities, self.steps)
        normals = grid.normals(seed_sequence(0), 0)
        return np.array([grid.integrated(expiry, normals)[0].mean() for expiry in range(len(maturities))])


class SteppedGrid:
    """The variance's mean is not known, so it is no control: every path's total counts as 1."""

    def __init__(self, stepper: Stepper, maturities: FloatArray, steps: int) -> None:
        self._stepper = stepper
        self._maturities = maturities
        doublings = np.clip(np.ceil(np.log2(maturities / _LONGEST_UNDIVIDED) - 1e-9), 0, _MOST_DOUBLINGS)
        self._steps = steps * 2 ** doublings.astype(int)
        self.totals = np.ones(len(maturities))

    def normals(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """(steps, noises, pairs). The Sobol points go to the first noise; others get them in a random order."""
        steps = int(self._steps.max())
        drawn = [increments(child(seed, noise), block, steps) for noise in range(self._stepper.noises)]
        shuffler = generator(child(child(seed, len(drawn)), block))
        return np.stack([drawn[0], *(shuffler.permutation(each, axis=1) for each in drawn[1:])], axis=1)

    def driver(self, normals: FloatArray) -> FloatArray:
        return normals

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        for expiry, own in zip(expiries, sums, strict=True):
            total, last, moves = self.integrated(expiry, normals)
            spent = self._stepper.rho**2 * (total - last)
            own[0] = self._stepper.rho * moves - spent / 2
            own[1] = total - spent
            own[2:] = 1

    def integrated(self, expiry: int, normals: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The integrated variance, the last step's part in it, and the integral of volatility against the first noise.

        Each has a row for the paths, and one for their mirror images.
        """
        while len(normals) > self._steps[expiry]:
            normals = halved(normals)
        both = np.concatenate([normals, -normals], axis=2)
        width = float(self._maturities[expiry]) / len(both)
        variances, _ = self._stepper.run(self._stepper.first_state(both.shape[2]), width, both)
        moves = math.sqrt(width) * np.einsum("sp,sp->p", np.sqrt(variances[:-1]), both[:-1, 0])
        total, last = width * variances.sum(axis=0), width * variances[-1]
        return total.reshape(2, -1), last.reshape(2, -1), moves.reshape(2, -1)
