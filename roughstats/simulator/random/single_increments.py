"""`increments` in single precision, for a scheme so cheap that its draws would be most of its cost.

One word of SplitMix64 makes two normals, and the logarithm is a series, so that everything vectorises. They reach 6.6
standard deviations, and are right to about 1e-6.
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import SingleArray
from roughstats._runtime.compiled import compiled, compiled_strictly
from roughstats.simulator.random.draws import split_mix
from roughstats.simulator.random.increments import PAIRS, SLOW, sobol_points
from roughstats.simulator.random.seeds import child

_ROOT_HALF_BITS = 0x3F3504F3
_LOG = tuple(np.float32(-4 / n) for n in (7, 5, 3, 1))  # -2 log m, in (m - 1) / (m + 1)
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
# Cosines are nearly the principal components of a Brownian path.
_SHAPES = fft.idct(np.eye(SLOW), type=4, norm="ortho", axis=0).astype(np.float32)


def single_increments(seed: np.random.SeedSequence, block: int, steps: int) -> SingleArray:
    """Standard normals, (steps, PAIRS). `steps` is a multiple of 2 SLOW."""
    normals = np.empty((steps, PAIRS), np.float32)
    _fill_increments(child(seed, block).generate_state(2, np.uint64), sobol_points(), _SHAPES, normals)
    return normals


@compiled_strictly
def _fill_increments(keys: np.ndarray, points: np.ndarray, shapes: SingleArray, normals: SingleArray) -> None:
    words, slow = np.empty(PAIRS, np.uint64), np.empty((SLOW, PAIRS), np.float32)
    halves, gaps, run = words.view(np.int32), np.empty(PAIRS, np.float32), len(normals) // SLOW
    for row in range(0, SLOW, 2):
        shift = split_mix(keys[1], row)
        for pair in range(PAIRS):
            halves[pair] = (points[row, pair] << 1) ^ np.uint32(shift >> np.uint64(33))
            halves[PAIRS + pair] = (points[row + 1, pair] << 2) ^ np.uint32(shift)
        _box_muller(halves, slow[row], slow[row + 1])
    for part in range(SLOW):
        gaps[:] = 0
        for row in range(SLOW):
            _add(np.float32(shapes[part, row] / math.sqrt(run)), slow[row], gaps)
        for row in range(part * run, (part + 1) * run, 2):
            for pair in range(PAIRS):
                words[pair] = split_mix(keys[0], row * PAIRS + pair)
            _box_muller(halves, normals[row], normals[row + 1])
        # The run's own mean gives way to the one that the slow shape asks for.
        for row in range(part * run, (part + 1) * run):
            _add(np.float32(-1 / run), normals[row], gaps)
        for row in range(part * run, (part + 1) * run):
            _add(np.float32(1), gaps, normals[row])


@compiled
def _add(weight: np.float32, values: SingleArray, totals: SingleArray) -> None:
    for pair in range(PAIRS):
        totals[pair] += weight * values[pair]


@compiled
def _box_muller(bits: np.ndarray, first: SingleArray, second: SingleArray) -> None:
    """`bits` are 32-bit integers: those of the radii, then those of the angles."""
    one = np.float32(1)
    for pair in range(PAIRS):
        uniform = (abs(np.float32(bits[pair])) + np.float32(0.5)) * np.float32(2.0**-31)
        stored = np.float32(uniform).view(np.int32)
        power = np.int32(np.int32(stored - _ROOT_HALF_BITS) >> 23)
        mantissa = np.int32(stored - (power << 23)).view(np.float32)
        ratio = (mantissa - one) / (mantissa + one)
        half = np.float32(bits[PAIRS + pair]) * np.float32(math.pi / 2**32)
        series = sine = cosine = np.float32(0)
        for coefficient in _LOG:
            series = series * (ratio * ratio) + coefficient
        for coefficient in _SINE:
            sine = sine * (half * half) + coefficient
        for coefficient in _COSINE:
            cosine = cosine * (half * half) + coefficient
        radius = np.sqrt(abs(series * ratio - np.float32(power) * np.float32(2 * math.log(2))))
        sine *= half
        first[pair] = radius * (cosine - sine) * (cosine + sine)
        second[pair] = (radius + radius) * sine * cosine
