"""Blocks of Brownian increments, each an independent randomisation of one low-discrepancy design.

The path's slow shape comes from Sobol points with a random digital shift, and the detail between from pseudo-random
numbers. Blocks are independent and unbiased, so their spread gives an honest standard error.
"""

import threading
from functools import cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child

_SOBOL_LOCK = threading.Lock()
PAIRS = 512  # each path comes with its mirror image
SLOW = 8
_BITS = 30


def increments(seed: np.random.SeedSequence, block: int, steps: int) -> FloatArray:
    """Standard normals, (steps, PAIRS). `steps` is a multiple of SLOW."""
    fine = step_draws(child(seed, block), 0, steps // 2, PAIRS)[:2].reshape(SLOW, -1, PAIRS)
    # Cosines are nearly the principal components of a Brownian path, so the best coordinates go where most is at stake.
    slow = fft.idct(sobol_normals(seed, block), type=4, norm="ortho", axis=0)
    fine += (slow / np.sqrt(fine.shape[1]) - fine.mean(axis=1))[:, np.newaxis]
    return fine.reshape(steps, PAIRS)


def halved(normals: FloatArray) -> FloatArray:
    """The same Brownian paths on half the steps."""
    return (normals[::2] + normals[1::2]) / 2**0.5


def sobol_normals(seed: np.random.SeedSequence, block: int) -> FloatArray:
    """Standard normals, (SLOW, PAIRS)."""
    shifts = child(seed, block).generate_state(2 + SLOW)[2:, np.newaxis] >> (32 - _BITS)
    return ndtri(((sobol_points() ^ shifts) + 0.5) / 2**_BITS)


def sobol_points() -> np.ndarray:
    """Integers of 30 bits, (SLOW, PAIRS)."""
    with _SOBOL_LOCK:  # SciPy gives wrong points if two threads load its tables at once
        return _sobol_points()


@cache
def _sobol_points() -> np.ndarray:
    from scipy.stats import qmc

    return np.ascontiguousarray(
        (qmc.Sobol(SLOW, scramble=False, bits=_BITS).random(PAIRS) * 2**_BITS).T, np.uint32
    )
