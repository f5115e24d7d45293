"""The covariance of a least-squares estimate whose errors are independent only between groups."""

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray

MOST_GROUPS = 12
NO_GROUP = -1


def neighbours_grouped(maturities: FloatArray) -> IntArray:
    """A group for each expiry; or, where there are many, for each run of neighbours, which err alike."""
    distinct, places = np.unique(maturities, return_inverse=True)
    return places * min(MOST_GROUPS, len(distinct)) // len(distinct)


def jackknife_covariance(jacobian: FloatArray, residuals: FloatArray, groups: IntArray) -> FloatArray:
    """From how far the estimate moves, to first order, when each group is left out. Rows of `NO_GROUP` always stay."""
    sizes = np.linalg.norm(jacobian, axis=0) + 1e-300
    scaled = jacobian / sizes
    information = scaled.T @ scaled + 1e-12 * np.eye(len(sizes))
    moves = []
    for group in np.unique(groups[groups != NO_GROUP]):
        own = scaled[groups == group]
        moves.append(np.linalg.solve(information - own.T @ own, own.T @ residuals[groups == group]) / sizes)
    centred = np.array(moves) - np.mean(moves, axis=0)
    return centred.T @ centred * (len(moves) - 1) / len(moves)
