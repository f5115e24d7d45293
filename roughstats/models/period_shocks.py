"""What a short period's return says about the shock to variance in that period.

Let U be the period's integrated variance, and Z the integral of sqrt(V) dW over it, where W drives the variance. The
log return is -U / 2 + rho Z + sqrt((1 - rho^2) U) N for an independent standard normal N, plus any jumps.

Within the period, a shock raises the variance itself, so U = a + s Z for a mean a and a *feedback* s. Since Z is a
Brownian motion stopped at the time U, that makes U inverse Gaussian, as in the iVi scheme of simulation. Bayes's rule
then gives the distribution of Z after the return.

Its mean is about rho times an ordinary return. It is also convex: a large move of either sign is a sign of a high
variance, and no rally can take more from the variance than there is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from roughstats._arguments.types import FloatArray

_NODES = 2001
_MARGIN = 8  # the nodes reach so many standard deviations beyond the size of the return
_LEAST_VARIANCE = 1e-16  # in one period
# A share of the return's variance is kept independent even if |rho| = 1, so that the nodes can follow the likelihood.
_LEAST_INDEPENDENT_SHARE = 1e-3


class ReturnMixture(NamedTuple):
    """A part of the return that is independent of the variance: a mixture of normals, such as the price's jumps."""

    log_probabilities: FloatArray
    means: FloatArray
    variances: FloatArray


NO_JUMPS = ReturnMixture(np.zeros(1), np.zeros(1), np.zeros(1))


class PeriodShocks(NamedTuple):
    """A period's possible shocks, with the log probability of each `before` the return is known and `after`.

    `shocks` are the values of Z, and `standardised` those of Z / sqrt(U), which is nearly a standard normal.
    """

    shocks: FloatArray
    standardised: FloatArray
    before: FloatArray
    after: FloatArray


def shocks_given_return(
    log_return: float, mean_variance: float, feedback: float, rho: float, jumps: ReturnMixture = NO_JUMPS
) -> PeriodShocks:
    """Return the distribution of a period's shock, for the mean a and the feedback s of its integrated variance."""
    mean_variance = max(mean_variance, _LEAST_VARIANCE)
    reach = _MARGIN + abs(log_return) / math.sqrt(mean_variance)
    if feedback > 0:  # a huge return is made at a high variance, and so needs fewer standard deviations
        reach = min(reach, _MARGIN + 3 * math.sqrt(abs(log_return) / feedback))
    standardised = np.linspace(-reach, reach, _NODES)

    # For each w = Z / sqrt(U), solve U = a + s w sqrt(U). The density of w is the normal one times 2 a / (a + U).
    root_mean = math.sqrt(mean_variance)
    root_variances = root_mean * np.exp(np.arcsinh(feedback * standardised / (2 * root_mean)))
    variances = root_variances**2
    shocks = standardised * root_variances
    log_priors = -(standardised**2) / 2 - np.log(mean_variance + variances)

    # Given the shock and the mixture's component, the return is normal. These arrays have a row for each component.
    surprises = log_return + variances / 2 - rho * shocks - jumps.means[:, np.newaxis]
    independent_share = max(1 - rho**2, _LEAST_INDEPENDENT_SHARE)
    return_variances = independent_share * variances + jumps.variances[:, np.newaxis]
    log_likelihoods = -(surprises**2 / return_variances + np.log(return_variances)) / 2
    log_posteriors = log_priors + logsumexp(jumps.log_probabilities[:, np.newaxis] + log_likelihoods, axis=0)
    return PeriodShocks(
        shocks, standardised, before=log_softmax(log_priors), after=log_softmax(log_posteriors)
    )
