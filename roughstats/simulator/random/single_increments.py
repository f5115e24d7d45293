"""Brownian increments in single precision, for a scheme so cheap that its draws would be most of its cost.

They are built as in `increments`. A block has `PAIRS` paths, and its steps are split into `SLOW` equal *runs*. The mean
of each run, which sets the path's slow shape, comes from randomly shifted Sobol points. The detail within a run comes
from pseudo-random numbers.

One 64-bit word of SplitMix64 makes two normals, and the logarithm, sine and cosine are series, so that everything
vectorises. The normals reach 6.6 standard deviations, and are accurate to about 1e-6.
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import SingleArray
from roughstats._runtime.compiled import compiled, compiled_strictly
from roughstats.simulator.random.draws import split_mix
from roughstats.simulator.random.increments import PAIRS, SLOW, sobol_points
from roughstats.simulator.random.seeds import child

_ROOT_HALF_BITS = 0x3F3504F3  # sqrt(1/2) in single precision
# Taylor coefficients, highest power first. The first series is that of -2 log m, in (m - 1) / (m + 1).
_LOG = tuple(np.float32(-4 / n) for n in (7, 5, 3, 1))
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
# The orthogonal matrix from the Sobol normals to the runs. Its cosines are nearly the principal components of a
# Brownian path.
_SHAPES = fft.idct(np.eye(SLOW), type=4, norm="ortho", axis=0).astype(np.float32)


def single_increments(seed: np.random.SeedSequence, block: int, steps: int) -> SingleArray:
    """Return one block's standard normals, of shape (steps, PAIRS). `steps` must be a multiple of 2 * SLOW."""
    normals = np.empty((steps, PAIRS), np.float32)
    _fill_increments(child(seed, block).generate_state(2, np.uint64), sobol_points(), _SHAPES, normals)
    return normals


@compiled_strictly
def _fill_increments(keys: np.ndarray, points: np.ndarray, shapes: SingleArray, normals: SingleArray) -> None:
    """Write one block's standard normals to `normals`, of shape (steps, PAIRS).

    `keys` holds two seeds for SplitMix64: one for the detail, and one for the shifts of the Sobol points. `points`,
    (SLOW, PAIRS), are those points as 30-bit integers. `shapes`, (SLOW, SLOW), maps their normals to the runs.
    """
    words = np.empty(PAIRS, np.uint64)
    sobol_normals = np.empty((SLOW, PAIRS), np.float32)
    half_words = words.view(np.int32)  # the same memory, as 2 * PAIRS integers of 32 bits
    corrections = np.empty(PAIRS, np.float32)
    run_length = len(normals) // SLOW

    # Shift the Sobol points at random, and turn them into normals, two coordinates at a time. The shift is an
    # exclusive or. One coordinate is widened to 31 bits for the radius, which has no sign, and the other to 32 for the
    # angle, and each gets its own part of the random word.
    for row in range(0, SLOW, 2):
        shift = split_mix(keys[1], row)
        for pair in range(PAIRS):
            half_words[pair] = (points[row, pair] << 1) ^ np.uint32(shift >> np.uint64(33))
            half_words[PAIRS + pair] = (points[row + 1, pair] << 2) ^ np.uint32(shift)
        _box_muller(half_words, sobol_normals[row], sobol_normals[row + 1])

    for run in range(SLOW):
        # Find the mean that the slow shape gives to this run.
        corrections[:] = 0
        for row in range(SLOW):
            _add_multiple(
                np.float32(shapes[run, row] / math.sqrt(run_length)), sobol_normals[row], corrections
            )

        # Draw the run's pseudo-random normals, two steps at a time. Writing `words` also fills `half_words`.
        for row in range(run * run_length, (run + 1) * run_length, 2):
            for pair in range(PAIRS):
                words[pair] = split_mix(keys[0], row * PAIRS + pair)
            _box_muller(half_words, normals[row], normals[row + 1])

        # Replace their own mean by that of the slow shape.
        for row in range(run * run_length, (run + 1) * run_length):
            _add_multiple(np.float32(-1 / run_length), normals[row], corrections)
        for row in range(run * run_length, (run + 1) * run_length):
            _add_multiple(np.float32(1), corrections, normals[row])


@compiled
def _add_multiple(weight: np.float32, values: SingleArray, totals: SingleArray) -> None:
    """Add `weight * values` to `totals` in place."""
    for pair in range(PAIRS):
        totals[pair] += weight * values[pair]


@compiled
def _box_muller(bits: np.ndarray, first: SingleArray, second: SingleArray) -> None:
    """Write PAIRS standard normals to each of `first` and `second`, by Box and Muller's transform.

    `bits` holds 2 * PAIRS uniform signed integers of 32 bits: those for the radii, and then those for the angles.
    """
    one = np.float32(1)
    for pair in range(PAIRS):
        # Split a uniform number into 2^power times a mantissa between sqrt(1/2) and sqrt(2), for its logarithm. In
        # single precision, the exponent lies above the 23 bits of the mantissa.
        uniform = (abs(np.float32(bits[pair])) + np.float32(0.5)) * np.float32(2.0**-31)
        uniform_bits = np.float32(uniform).view(np.int32)
        power = np.int32(np.int32(uniform_bits - _ROOT_HALF_BITS) >> 23)
        mantissa = np.int32(uniform_bits - (power << 23)).view(np.float32)
        ratio = (mantissa - one) / (mantissa + one)

        # Sum the three series. Half the angle is within a quarter turn of zero, where they converge fast.
        half_angle = np.float32(bits[PAIRS + pair]) * np.float32(math.pi / 2**32)
        log_series = sine = cosine = np.float32(0)
        for coefficient in _LOG:
            log_series = log_series * (ratio * ratio) + coefficient
        for coefficient in _SINE:
            sine = sine * (half_angle * half_angle) + coefficient
        for coefficient in _COSINE:
            cosine = cosine * (half_angle * half_angle) + coefficient

        # The radius is sqrt(-2 log uniform), and the double-angle formulas give the whole angle's cosine and sine.
        # The abs() only guards against rounding below zero. The sine's series still lacks its factor of the angle.
        radius = np.sqrt(abs(log_series * ratio - np.float32(power) * np.float32(2 * math.log(2))))
        sine *= half_angle
        first[pair] = radius * (cosine - sine) * (cosine + sine)
        second[pair] = (radius + radius) * sine * cosine
