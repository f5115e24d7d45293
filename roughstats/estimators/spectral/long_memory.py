"""The spectrum of log volatility with a Hurst exponent H of 0 or less, which the fractional model cannot reach.

Up to the lag T, called the integral scale, the process has a covariance that is proportional to

    log(T / lag)                 at H = 0: multifractal volatility (Bacry, Delour and Muzy, 2001),
    lag^(2H) - T^(2H)            at H < 0: long memory, with the fractional order d = H + 1/2,

and beyond T it has none. The Fourier transform of either is

    w^(-1-2H) c(w T),   where c(x) is the integral of u^(2H-1) sin u from 0 to x, over its limit for large x.

So the spectrum continues the power law of the fractional model, and the factor c levels it off at low frequencies, as
mean reversion does. Such a process has an infinite variance at any one time. But its means over periods are finite, and
the sum over their aliases, which `spectrum` describes, converges.

A volatility index needs none of this. Its window smooths the volatility behind it so much that the fractional model's
own spectrum, in `index_spectrum`, holds down to H = -1/2.
"""

import math
from functools import cache

import numpy as np
from scipy.special import roots_sh_jacobi

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.spectrum import Sampling

# c(x) ripples around 1 and crosses it near this x. From here on it is taken as 1, since the ripples are then below 5%
# and too fine for a periodogram's bins to follow.
END_OF_RIPPLES = 4.5 * math.pi
_CUTOFF_KNOTS = np.linspace(0, END_OF_RIPPLES, 300)[1:]
_QUADRATURE_NODES = 16


def long_memory_shapes(
    sampling: Sampling, frequencies: FloatArray, hurst: float, integral_scales: FloatArray
) -> FloatArray:
    """Return the spectrum's shape at an H in (-1/2, 0], with a row for each integral scale, given in periods.

    The columns are the `frequencies`, in radians a period. Except for an index, the values are taken as means over
    their periods whatever the `sampling` says, since the process has no value at a point in time.
    """
    if sampling.window:
        # This mean reversion levels the spectrum off at the same frequency as the integral scale would.
        reversions = np.pi / (2 * integral_scales)
        return sampling.shapes(sampling.terms(frequencies)(hurst), hurst, reversions)

    terms = sampling._replace(averaged=True).terms(frequencies)(hurst)
    numerators, squared_aliases = np.split(terms[:-1], 2)
    tail = terms[-1]
    # This is w T, by integral scale, alias and frequency.
    phases = integral_scales[:, np.newaxis, np.newaxis] * np.sqrt(squared_aliases)
    by_alias = numerators / squared_aliases * _cutoff(phases, hurst)
    return np.asarray(tail + by_alias.sum(axis=1))


def _cutoff(phases: FloatArray, hurst: float) -> FloatArray:
    """Return the factor c at each of these products of a frequency and the integral scale."""
    factors = np.ones_like(phases)
    is_low = phases < END_OF_RIPPLES
    low_phases = phases[is_low]
    factors[is_low] = low_phases ** (1 + 2 * hurst) * np.interp(
        low_phases, _CUTOFF_KNOTS, _smooth_part(hurst)
    )
    return factors


@cache
def _smooth_part(hurst: float) -> FloatArray:
    """Return c(x) / x^(1+2H) at the knots x. Unlike c itself, it is smooth at 0, and so can be interpolated."""
    # With u = x t, the integral is x^(1+2H) times that of t^(2H) sin(x t) / (x t) from 0 to 1. Gauss-Jacobi quadrature
    # has the singular power of t in its weights.
    nodes, weights = roots_sh_jacobi(_QUADRATURE_NODES, 1 + 2 * hurst, 1 + 2 * hurst)
    integrals = np.sinc(np.outer(_CUTOFF_KNOTS, nodes) / math.pi) @ weights
    # This is Gamma(2H) sin(pi H), in a form that is finite at H = 0.
    limit = math.gamma(1 + 2 * hurst) * np.sinc(hurst) * math.pi / 2
    return np.asarray(integrals / limit)
