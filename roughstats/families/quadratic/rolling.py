"""Rolling quadratic rough Heston forward by a short period, given the price's return over it.

The variance is V = Y^2 + floor, with Y = y0 + k * sqrt(V) dW, and the return is minus the integral of sqrt(V) dW. So a
return r lowers y0 by r times the mean m of the kernel between the period and that date. Compared with what was
expected, y0^2 then changes by

    f = -2 y0 m r + m^2 (r^2 - Var r).

Since the curve is xi = y0^2 + floor + k^2 * xi, its change solves (change) = f + k^2 * (change).
"""

import numpy as np
from scipy.linalg import solve_triangular

from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of, squared_start
from roughstats.families.quadratic.search import raised_curve
from roughstats.models.curves import ForwardVariance
from roughstats.models.rolling import expected_pieces, middles, piece_edges, rolled_curve

_LEAST_VARIANCE = 1e-10  # the curve must stay above 0


def moved_curve(model: QuadraticRoughHeston, log_return: float, elapsed: float) -> ForwardVariance:
    """Return the forward variance curve after `elapsed` years in which the forward made this return."""
    kernel = gamma_kernel_of(model)
    squared_kernel = kernel.squared()
    edges = piece_edges(model.forward_variance, elapsed)
    times = middles(edges)

    # Find the change in y0^2 in the middle of each piece.
    return_variance = float(model.forward_variance.integral(elapsed))
    surprise = log_return + return_variance / 2
    kernel_means = (kernel.integral(times + elapsed) - kernel.integral(times)) / elapsed
    y0 = np.sqrt(np.maximum(squared_start(model, times + elapsed), 0))
    direct_changes = -2 * y0 * kernel_means * surprise + kernel_means**2 * (surprise**2 - return_variance)

    # Add what that change feeds back. Entry [i, j] is the weight of piece j in the middle of piece i.
    since_each_edge = np.maximum(times[:, np.newaxis] - edges, 0)
    feedback = -np.diff(squared_kernel.integral(since_each_edge))
    changes = solve_triangular(np.eye(len(times)) - feedback, direct_changes, lower=True)
    variances = expected_pieces(model.forward_variance, edges, elapsed) + changes

    # Where y0 is near 0, flat pieces can fall just short of what the floor and the feedback need.
    curve = rolled_curve(edges[1:], np.maximum(variances, _LEAST_VARIANCE))
    return raised_curve(curve, squared_kernel, model.floor, model.kappa, smoothly=False)
