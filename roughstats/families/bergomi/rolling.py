"""Rolling a model of the Bergomi family forward by a short period, given the price's return over it.

The variance is V = floor + (xi - floor) exp(X - Var X / 2), with X = k * dW. If W moves by w over the period, then the
part of the curve above the floor is multiplied by about exp(m w), over the mean of that. Here m is the mean of the
kernel k between the period and that date. The new curve takes the mean of this factor, given the return.
"""

import math

import numpy as np
from scipy.special import logsumexp

from roughstats.families.bergomi.models import BergomiFamily
from roughstats.models.curves import ForwardVariance
from roughstats.models.period_shocks import shocks_given_return
from roughstats.models.rolling import expected_pieces, middles, piece_edges, rolled_curve

_LEAST_FACTOR = 1e-8  # the curve must stay above 0


def moved_curve(model: BergomiFamily, log_return: float, elapsed: float) -> ForwardVariance:
    """Return the forward variance curve after `elapsed` years in which the forward made this return."""
    # To first order, a shock sqrt(V) dW moves later variance by (V - floor) / sqrt(V) times the kernel.
    total_variance = float(model.forward_variance.integral(elapsed))
    variance = total_variance / elapsed
    kernel_weight = float(model._kernel.double_integral(np.array(elapsed))) / elapsed
    feedback = max(variance - model.floor, 0) / math.sqrt(variance) * kernel_weight
    found = shocks_given_return(log_return, total_variance, feedback, model.rho)

    # The exponents have a row for each piece of the new curve, and a column for each possible move of W.
    edges = piece_edges(model.forward_variance, elapsed)
    times = middles(edges)
    kernel_means = (model._kernel.integral(times + elapsed) - model._kernel.integral(times)) / elapsed
    exponents = np.outer(kernel_means, math.sqrt(elapsed) * found.standardised)
    log_factors = logsumexp(exponents + found.after, axis=1) - logsumexp(exponents + found.before, axis=1)
    factors = np.maximum(np.exp(log_factors), _LEAST_FACTOR)

    above_floor = np.maximum(expected_pieces(model.forward_variance, edges, elapsed) - model.floor, 0)
    return rolled_curve(edges[1:], model.floor + above_floor * factors)
