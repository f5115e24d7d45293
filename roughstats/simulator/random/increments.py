"""Blocks of Brownian increments, each an independent randomisation of one low-discrepancy design.

The path's slow shape comes from Sobol points with a random digital shift, and the detail between from pseudo-random
numbers. Blocks are independent and unbiased, so their spread gives an honest standard error.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child

PAIRS = 512  # the paths in a block, each of which is later paired with its antithetic path
SLOW = 8  # the Sobol coordinates, which set the slow shape of a path
_BITS = 30  # of each Sobol coordinate
# Joe and Kuo's (2008) direction numbers, with a row for each coordinate. Nine of them give 2^9 = PAIRS points.
_DIRECTION_NUMBERS = (
    (1, 1, 1, 1, 1, 1, 1, 1, 1),
    (1, 3, 5, 15, 17, 51, 85, 255, 257),
    (1, 3, 3, 9, 29, 23, 71, 197, 209),
    (1, 3, 1, 5, 31, 29, 81, 147, 433),
    (1, 1, 1, 11, 31, 55, 61, 157, 181),
    (1, 1, 3, 3, 25, 9, 43, 251, 449),
    (1, 3, 5, 13, 11, 37, 31, 227, 381),
    (1, 1, 5, 5, 17, 9, 9, 45, 237),
)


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


@cache
def sobol_points() -> np.ndarray:
    """Return the first PAIRS Sobol points in SLOW dimensions, as 30-bit integers of shape (SLOW, PAIRS).

    They are the same as SciPy's. They are computed here because importing `scipy.stats` takes longer than most prices.
    """
    indices = np.arange(PAIRS)
    gray_codes = indices ^ (indices >> 1)
    points = np.zeros((SLOW, PAIRS), np.int64)
    # A point is the exclusive or of the direction numbers for the bits that are set in its index's Gray code.
    for bit, directions in enumerate(np.transpose(_DIRECTION_NUMBERS)):
        is_set = (gray_codes >> bit) & 1
        points ^= np.outer(directions << (_BITS - 1 - bit), is_set)
    return points.astype(np.uint32)
