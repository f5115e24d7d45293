"""Monte Carlo pricing of a user's `SteppedModel`.

Given the normals that drive the model's variance, the log spot is normal. So Black's formula accounts for the part of
the spot's noise that is independent of them, and for all of its noise in the last step, which no longer affects the
variance. Paths come in antithetic pairs. Each maturity has a time grid of its own, and long maturities get more steps,
since a user's step may be unstable when it is long.

The Monte Carlo engine simulates independent *blocks* of such pairs, and `SteppedGrid` implements its `PathGrid`. A
`Stepper` runs the user's model: `noises` is the number of normals in a step, `rho` is the spot's correlation with the
first of them, and `run` returns the variance at the start of each step, of shape (steps, paths), and the final state.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.models.stepped import SteppedModel
from roughstats.pricing.simulated.pricer import PathPricer
from roughstats.simulator.random.increments import halved, increments
from roughstats.simulator.random.seeds import child, generator, seed_sequence
from roughstats.simulator.stepper import Stepper

_LONGEST_UNDIVIDED = 0.5  # years: each doubling of the maturity beyond this doubles the steps
_MOST_DOUBLINGS = 4


class _PathIntegrals(NamedTuple):
    """Integrals over time. Each has the shape (2, pairs): a row for the paths and one for their antithetic paths.

    `variance` is the integrated variance, and `last_variance` is the last step's part of it. `noise` is the integral of
    volatility against the model's first Brownian motion, without the last step.
    """

    variance: FloatArray
    last_variance: FloatArray
    noise: FloatArray


class SteppedPricer(PathPricer):
    """The pricer of a stepped model that has no characteristic function. Its bias is of first order in the step."""

    model: SteppedModel
    order = 1.0
    steps = 64
    most_steps = 1024

    def __init__(self, model: SteppedModel) -> None:
        self.model = model

    def grid(self, maturities: FloatArray, steps: int) -> "SteppedGrid":
        return SteppedGrid(Stepper(self.model), maturities, steps)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the mean integrated variance to each maturity, estimated from one block of paths."""
        grid = self.grid(maturities, self.steps)
        normals = grid.normals(seed_sequence(0), block=0)
        return np.array(
            [grid.integrals(expiry, normals).variance.mean() for expiry in range(len(maturities))]
        )


class SteppedGrid:
    """A stepped model's paths to each of the `maturities`, with at least so many `steps`.

    The mean of the integrated variance is unknown, so it cannot be a control variate. To turn that control off, both
    its mean (`totals`) and its value on every path are given as 1.
    """

    def __init__(self, stepper: Stepper, maturities: FloatArray, steps: int) -> None:
        self._stepper = stepper
        self._maturities = maturities
        # The 1e-9 keeps rounding from adding a doubling at a maturity that is exactly on a boundary.
        doublings = np.clip(np.ceil(np.log2(maturities / _LONGEST_UNDIVIDED) - 1e-9), 0, _MOST_DOUBLINGS)
        self._steps = steps * 2 ** doublings.astype(int)
        self.totals = np.ones(len(maturities))

    def normals(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """Return a block's standard normals for the longest grid, of shape (steps, noises, pairs).

        `increments` draws one noise, of shape (steps, pairs), and builds every noise on the same Sobol points. So that
        the noises do not move together, all but the first have their paths shuffled.
        """
        steps = int(self._steps.max())
        noises = [increments(child(seed, noise), block, steps) for noise in range(self._stepper.noises)]
        # The shuffle's seed is the next child after those of the noises.
        shuffler = generator(child(child(seed, len(noises)), block))
        shuffled = [shuffler.permutation(noise, axis=1) for noise in noises[1:]]
        return np.stack([noises[0], *shuffled], axis=1)

    def driver(self, normals: FloatArray) -> FloatArray:
        """Return the normals as they are, since no work on them can be shared between the maturities."""
        return normals

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """Write to `sums`, of shape (expiries, 4, 2, pairs), what Black's formula needs on each path.

        The four quantities are the log of the forward given the path, the variance left to Black's formula, and then
        the integrated variance and the weight, which are both given as 1. `driver` is not used.
        """
        rho = self._stepper.rho
        for expiry, expiry_sums in zip(expiries, sums, strict=True):
            integrals = self.integrals(expiry, normals)
            explained_variance = rho**2 * (integrals.variance - integrals.last_variance)
            expiry_sums[0] = rho * integrals.noise - explained_variance / 2
            expiry_sums[1] = integrals.variance - explained_variance
            expiry_sums[2:] = 1

    def integrals(self, expiry: int, normals: FloatArray) -> _PathIntegrals:
        """Run the model to the maturity with this index, and return the integrals along each path.

        `normals`, of shape (steps, noises, pairs), are first coarsened to this maturity's number of steps, by summing
        adjacent steps and rescaling. They must have that number of steps times a power of two.
        """
        while len(normals) > self._steps[expiry]:
            normals = halved(normals)
        with_antithetic = np.concatenate([normals, -normals], axis=2)
        dt = float(self._maturities[expiry]) / len(with_antithetic)
        start = self._stepper.first_state(with_antithetic.shape[2])
        variances, _ = self._stepper.run(start, dt, with_antithetic)

        noise = math.sqrt(dt) * np.einsum("sp,sp->p", np.sqrt(variances[:-1]), with_antithetic[:-1, 0])
        total = dt * variances.sum(axis=0)
        last = dt * variances[-1]
        return _PathIntegrals(total.reshape(2, -1), last.reshape(2, -1), noise.reshape(2, -1))
