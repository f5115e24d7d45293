"""The factors of a few paths, laid out so that they stay in the first-level cache.

A tile is a flat array with a row of TILE places for each factor. Rows of a fixed length that start on a cache line
make the loop over them twice as fast as one over an ordinary table.
"""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_inline

TILE = 128
_LINE = 8  # numbers in a cache line


@compiled
def new_tile(rows: int) -> FloatArray:
    """Of zeros."""
    room = np.zeros(rows * TILE + _LINE)
    first = (_LINE - np.int64(room.ctypes.data) // 8 % _LINE) % _LINE
    return room[first : first + rows * TILE]


@compiled_inline
def decay_factors(
    gains: FloatArray, decays: FloatArray, shocks: FloatArray, tile: FloatArray, past: FloatArray
) -> None:
    """Add each path's shock to its factors, let them decay, and add their weighted sum to `past`."""
    paths, row = (
        np.uint64(len(past)),
        np.uint64(TILE),
    )  # unsigned, so that indexing needs no test for negatives
    fours = len(gains) - len(gains) % 4
    for i in range(0, fours, 4):  # four at a time, to load and store `past` less often
        g0, g1, g2, g3 = gains[i], gains[i + 1], gains[i + 2], gains[i + 3]
        d0, d1, d2, d3 = decays[i], decays[i + 1], decays[i + 2], decays[i + 3]
        for path in range(paths):
            first, shock = np.uint64(i) * row + path, shocks[path]
            second, third, fourth = first + row, first + row + row, first + row + row + row
            u0, u1 = d0 * (tile[first] + shock), d1 * (tile[second] + shock)
            u2, u3 = d2 * (tile[third] + shock), d3 * (tile[fourth] + shock)
            tile[first], tile[second], tile[third], tile[fourth] = u0, u1, u2, u3
            past[path] += g0 * u0 + g1 * u1 + g2 * u2 + g3 * u3
    for i in range(fours, len(gains)):
        gain, decay = gains[i], decays[i]
        for path in range(paths):
            place = np.uint64(i) * row + path
            tile[place] = value = decay * (tile[place] + shocks[path])
            past[path] += gain * value
