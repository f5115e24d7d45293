"""The random numbers for one time step of one path: two normals and a uniform.

numpy's generators make one number at a time, which would be two thirds of a scheme's cost. SplitMix64
(Steele, Lea and Flood, 2014; Java's SplittableRandom, which passes BigCrush) is a function of a counter, so it
vectorises, as does Box and Muller's transform. Its starting point comes from numpy's SeedSequence.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import logarithm, near_cosine_and_sine
from roughstats._runtime.compiled import compiled
from roughstats.simulator.random.seeds import child

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2^64 over the golden ratio


def step_draws(seed: np.random.SeedSequence, first_step: int, steps: int, paths: int) -> FloatArray:
    """Return two arrays of standard normals and one of uniforms, stacked in the shape (3, steps, paths).

    They are for the steps from `first_step` on. A step's numbers depend only on the seed, its index and the number of
    paths, so steps can be drawn in any order.
    """
    # Allocate once. The C library would hand several smaller arrays back to the system, and fault them in again.
    draws = np.empty((3, steps * paths))
    _fill_draws(seed.generate_state(1, np.uint64)[0], first_step * paths, *draws)
    return draws.reshape(3, steps, paths)


def step_normals(
    seed: np.random.SeedSequence, first_step: int, steps: int, count: int, paths: int
) -> FloatArray:
    """Return `count` standard normals for each step from `first_step` on, in the shape (steps, count, paths)."""
    # `step_draws` gives two normals for each step of each path, so every two of the `count` get a child seed.
    normals = []
    for pair in range(math.ceil(count / 2)):
        first, second, _ = step_draws(child(seed, pair), first_step, steps, paths)
        normals += [first, second]
    return np.stack(normals[:count], axis=1)


@compiled
def split_mix(key: np.uint64, counter: int) -> np.uint64:
    """Return the 64 random bits at position `counter` of the SplitMix64 sequence with the seed `key`."""
    bits = key + np.uint64(counter + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _fill_draws(
    key: np.uint64, start: int, first: FloatArray, second: FloatArray, uniforms: FloatArray
) -> None:
    """Write standard normals to `first` and `second`, and uniforms to `uniforms`, which are flat and of one length.

    They are the draws from number `start` on, in the sequence with the seed `key`. Each draw takes two words. One gives
    52 bits for Box and Muller's radius, which sets the tails. The other gives 32 bits each for the angle and for the
    uniform. No uniform number is exactly 0 or 1.
    """
    # `first` holds the squared radii for now.
    for index in range(len(first)):
        bits = split_mix(key, 2 * (start + index))
        first[index] = -2 * logarithm((np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52)

    # Half the angle is within a quarter turn of zero. The double-angle formulas give the whole angle's cosine and sine.
    for index in range(len(first)):
        bits = split_mix(key, 2 * (start + index) + 1)
        turn = (np.int64(bits >> np.uint64(32)) + 0.5) / 2.0**32
        cosine, sine = near_cosine_and_sine(math.pi * (turn - 0.5))
        radius = math.sqrt(first[index])
        first[index] = radius * (cosine - sine) * (cosine + sine)
        second[index] = 2 * radius * sine * cosine
        uniforms[index] = (np.int64(bits & np.uint64(2**32 - 1)) + 0.5) / 2.0**32
