"""The factors of a few paths, laid out so that they stay in the first-level cache.

A kernel that is a sum of exponentials gives each path one *factor* for each of them: the sum of its past shocks,
decayed at that rate. A *tile* holds the factors of up to TILE paths, as a flat array with a row of TILE numbers for
each factor. Rows of a fixed length that start on a cache line make the loop over them twice as fast as one over an
ordinary table.
"""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_inline

TILE = 128
_LINE = 8  # numbers in a cache line


@compiled
def new_tile(rows: int) -> FloatArray:
    """Return a tile of zeros for so many factors, which starts on a cache line."""
    padded = np.zeros(rows * TILE + _LINE)
    # The address over 8 counts numbers of 8 bytes. Skip as many as it takes to reach a multiple of _LINE.
    first = (_LINE - np.int64(padded.ctypes.data) // 8 % _LINE) % _LINE
    return padded[first : first + rows * TILE]


@compiled_inline
def decay_factors(
    gains: FloatArray, decays: FloatArray, shocks: FloatArray, tile: FloatArray, past: FloatArray
) -> None:
    """Advance the factors in `tile` by one time step, and add their weighted sum to `past`, both in place.

    Each factor becomes decay * (factor + shock). `decays`, and the weights `gains`, have an entry for each factor.
    `shocks` and `past` have one for each path, of which there are at most TILE. The sum is that of the new values.
    """
    # Indices are unsigned, so that indexing needs no test for negative ones.
    paths = np.uint64(len(past))
    row_length = np.uint64(TILE)

    # Take four factors at a time, to load and store `past` less often.
    in_fours = len(gains) - len(gains) % 4
    for factor in range(0, in_fours, 4):
        gain0 = gains[factor]
        gain1 = gains[factor + 1]
        gain2 = gains[factor + 2]
        gain3 = gains[factor + 3]
        decay0 = decays[factor]
        decay1 = decays[factor + 1]
        decay2 = decays[factor + 2]
        decay3 = decays[factor + 3]
        for path in range(paths):
            shock = shocks[path]
            index0 = np.uint64(factor) * row_length + path
            index1 = index0 + row_length
            index2 = index1 + row_length
            index3 = index2 + row_length
            value0 = decay0 * (tile[index0] + shock)
            value1 = decay1 * (tile[index1] + shock)
            value2 = decay2 * (tile[index2] + shock)
            value3 = decay3 * (tile[index3] + shock)
            tile[index0] = value0
            tile[index1] = value1
            tile[index2] = value2
            tile[index3] = value3
            past[path] += gain0 * value0 + gain1 * value1 + gain2 * value2 + gain3 * value3

    # Take the remaining factors singly.
    for factor in range(in_fours, len(gains)):
        gain = gains[factor]
        decay = decays[factor]
        for path in range(paths):
            index = np.uint64(factor) * row_length + path
            tile[index] = value = decay * (tile[index] + shocks[path])
            past[path] += gain * value
