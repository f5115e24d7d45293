"""Seeds. Each piece of work gets a child seed of its own, so that no result depends on which worker ran it."""

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import Seed


def seed_sequence(rng: Seed) -> np.random.SeedSequence:
    """Return a SeedSequence for the user's `rng`, which is a SeedSequence, a Generator, None or an integer from 0 up.

    A Generator is advanced, to draw two integers as the entropy. None gives fresh entropy.
    """
    if isinstance(rng, np.random.SeedSequence):
        return rng
    if isinstance(rng, np.random.Generator):
        return np.random.SeedSequence(rng.integers(2**63, size=2).tolist())
    if rng is None:
        return np.random.SeedSequence()
    return np.random.SeedSequence(checks.count("rng (a seed or a Generator)", rng, low=0))


def child(seed: np.random.SeedSequence, index: int) -> np.random.SeedSequence:
    """Return the child that `seed.spawn` would give at this index, without state, so any worker can make it."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index))


def generator(rng: Seed | list[int]) -> np.random.Generator:
    """Return a numpy Generator, for the distributions and the small jobs that the `draws` module does not serve."""
    return np.random.default_rng(rng)
