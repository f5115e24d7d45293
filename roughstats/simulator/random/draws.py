"""The random numbers of a step: two normals and a uniform.

numpy's generators make one number at a time, which would be two thirds of a scheme's cost. SplitMix64
(Steele, Lea and Flood, 2014; Java's SplittableRandom, which passes BigCrush) is a function of a counter, so it
vectorises, as does Box and Muller's transform. Its starting point comes from numpy's SeedSequence.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.simulator.random.seeds import child

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))


def step_draws(seed: np.random.SeedSequence, first_step: int, steps: int, paths: int) -> FloatArray:
    """Two arrays of normals and one of uniforms, each (steps, paths). Steps can be drawn in any order."""
    # One allocation: the C library hands several smaller ones back to the system, and faults them in again.
    draws = np.empty((3, steps * paths))
    _fill_uniforms(seed.generate_state(1, np.uint64)[0], first_step * paths, *draws)
    np.log(draws[0], out=draws[0])
    _box_muller(draws[0], draws[1])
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
def _fill_uniforms(
    key: np.uint64, start: int, radii: FloatArray, angles: FloatArray, others: FloatArray
) -> None:
    """52 bits for the radius, which sets the tails, and 32 each for the others; none is 0 or 1."""
    for index in range(len(radii)):
        first, second = split_mix(key, 2 * (start + index)), split_mix(key, 2 * (start + index) + 1)
        radii[index] = (np.int64(first >> np.uint64(12)) + 0.5) / 2.0**52
        angles[index] = (np.int64(second >> np.uint64(32)) + 0.5) / 2.0**32
        others[index] = (np.int64(second & np.uint64(2**32 - 1)) + 0.5) / 2.0**32


@compiled
def _box_muller(first: FloatArray, second: FloatArray) -> None:
    """`first` comes in holding the logs of uniforms, and `second` uniforms."""
    for index in range(len(first)):
        half = math.pi * (second[index] - 0.5)
        sine = cosine = 0.0
        for coefficient in _SINE:
            sine = sine * half * half + coefficient
        for coefficient in _COSINE:
            cosine = cosine * half * half + coefficient
        sine *= half
        radius = math.sqrt(-2 * first[index])
        first[index], second[index] = radius * (cosine - sine) * (cosine + sine), 2 * radius * sine * cosine
