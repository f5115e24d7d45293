"""The random numbers of a step: two normals and a uniform.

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

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def step_draws(seed: np.random.SeedSequence, first_step: int, steps: int, paths: int) -> FloatArray:
    """Two arrays of normals and one of uniforms, each (steps, paths). Steps can be drawn in any order."""
    # One allocation: the C library hands several smaller ones back to the system, and faults them in again.
    draws = np.empty((3, steps * paths))
    _fill_draws(seed.generate_state(1, np.uint64)[0], first_step * paths, *draws)
    return draws.reshape(3, steps, paths)


def step_normals(
    seed: np.random.SeedSequence, first_step: int, steps: int, count: int, paths: int
) -> FloatArray:
    """Any `count` of normals a step: (steps, count, paths)."""
    pairs = [
        step_draws(child(seed, pair), first_step, steps, paths)[:2] for pair in range(math.ceil(count / 2))
    ]
    return np.stack([each for pair in pairs for each in pair][:count], axis=1)


@compiled
def split_mix(key: np.uint64, counter: int) -> np.uint64:
    bits = key + np.uint64(counter + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _fill_draws(
    key: np.uint64, start: int, first: FloatArray, second: FloatArray, uniforms: FloatArray
) -> None:
    """52 bits for the radius, which sets the tails, and 32 each for the angle and the uniform; none is 0 or 1."""
    for index in range(len(first)):
        bits = split_mix(key, 2 * (start + index))
        first[index] = -2 * logarithm((np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52)
    for index in range(len(first)):
        bits = split_mix(key, 2 * (start + index) + 1)
        turn = (np.int64(bits >> np.uint64(32)) + 0.5) / 2.0**32
        cosine, sine = near_cosine_and_sine(math.pi * (turn - 0.5))
        radius = math.sqrt(first[index])
        first[index] = radius * (cosine - sine) * (cosine + sine)
        second[index] = 2 * radius * sine * cosine
        uniforms[index] = (np.int64(bits & np.uint64(2**32 - 1)) + 0.5) / 2.0**32
