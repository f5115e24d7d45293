"""Seeds. Each piece of work gets a child of its own, so that no result depends on who ran it."""

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import Seed


def seed_sequence(rng: Seed) -> np.random.SeedSequence:
    if isinstance(rng, np.random.SeedSequence):
        return rng
    if isinstance(rng, np.random.Generator):
        return np.random.SeedSequence(rng.integers(2**63, size=2).tolist())
    if rng is None:
        return np.random.SeedSequence()
    return np.random.SeedSequence(checks.count("rng (a seed or a Generator)", rng, 0))


def child(seed: np.random.SeedSequence, index: int) -> np.random.SeedSequence:
    """As `spawn` gives it, but without state, so that any worker can make any child."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index))


def generator(rng: Seed | list[int]) -> np.random.Generator:
    """numpy's own, for the laws and the small jobs that `draws` does not serve."""
    return np.random.default_rng(rng)
