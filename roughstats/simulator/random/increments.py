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
PAIRS = 512  # the paths in a block, each of which is later paired with its antithetic path
SLOW = 8  # the Sobol coordinates, which set the slow shape of a path
_BITS = 30  # of each Sobol coordinate


def increments(seed: np.random.SeedSequence, block: int, steps: int) -> FloatArray:
    """Return one block's standard normals, of shape (steps, PAIRS). `steps` must be a multiple of SLOW.

    The steps are split into SLOW equal runs. Each run is drawn pseudo-randomly, and its mean is then replaced by one
    that comes from the Sobol points.
    """
    # `step_draws` gives two arrays of normals, each of which serves half the steps, and one of uniforms.
    draws = step_draws(child(seed, block), first_step=0, steps=steps // 2, paths=PAIRS)
    runs = draws[:2].reshape(SLOW, -1, PAIRS)
    # Cosines are nearly the principal components of a Brownian path. So the first Sobol coordinates, which are the most
    # even, drive the components with the most variance.
    slow = fft.idct(sobol_normals(seed, block), type=4, norm="ortho", axis=0)
    wanted_means = slow / np.sqrt(runs.shape[1])  # the mean of n standard normals has the variance 1 / n
    runs += (wanted_means - runs.mean(axis=1))[:, np.newaxis]
    return runs.reshape(steps, PAIRS)


def halved(normals: FloatArray) -> FloatArray:
    """Return the standard normals of the same Brownian paths on half as many steps. Steps are the first axis."""
    return (normals[::2] + normals[1::2]) / 2**0.5


def sobol_normals(seed: np.random.SeedSequence, block: int) -> FloatArray:
    """Return standard normals of shape (SLOW, PAIRS), from the Sobol points with this block's random digital shift."""
    # The seed's first two words of 32 bits are the key of the pseudo-random draws, so the shifts take the next ones.
    shifts = child(seed, block).generate_state(2 + SLOW)[2:, np.newaxis] >> (32 - _BITS)
    return ndtri(((sobol_points() ^ shifts) + 0.5) / 2**_BITS)


def sobol_points() -> np.ndarray:
    """Return the first PAIRS Sobol points in SLOW dimensions, as 30-bit integers of shape (SLOW, PAIRS)."""
    with _SOBOL_LOCK:  # SciPy gives wrong points if two threads load its tables at once
        return _sobol_points()


@cache
def _sobol_points() -> np.ndarray:
    """Compute the points once. `scipy.stats` is imported only when they are needed."""
    from scipy.stats import qmc

    points = qmc.Sobol(SLOW, scramble=False, bits=_BITS).random(PAIRS)
    return np.ascontiguousarray((points * 2**_BITS).T, np.uint32)
