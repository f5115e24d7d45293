"""Prices in the far wings, which are smaller than the rounding error of Lewis's integral.

Let k = log(strike / forward), let phi(z) = E (S / forward)^z be the model's transform, and let b be the *normalised
price*: the undiscounted price of the out-of-the-money option over sqrt(forward * strike). On the line z = p + i u, with
the *power* p above 1 for calls and below 0 for puts,

    b(k) = integral over u > 0 of Re[phi(z) exp(-(z - 1/2) k) / (z^2 - z)] du / pi.

With p at the integrand's saddle point (Lord and Kahl, 2007), or as near as the finite moments allow, the
integrand is about as small as the price, which therefore keeps its relative accuracy.

`Scales` are rough sizes of a law of log S: its `variance`, the rate of `decay` of phi at high frequencies, and the
half-width of the `strip` around the line in which phi is analytic. From them, `reach` gives the frequency at which phi
has fallen by a given factor, and `tail_length` the distance in k at which prices have. An *expiry* is the set of quotes
that share a maturity, and `quotes.expiries` gives each quote's index into `quotes.maturities`.
"""

import math
from dataclasses import replace

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.pricing import black
from roughstats.pricing.fourier.chebyshev import NODES, coefficients, frequencies, interpolate
from roughstats.pricing.fourier.transform import Scales, Transform
from roughstats.pricing.quotes import Prices, Quotes

SMALLEST_PRICE = 1e-40  # a normalised price below this is given as 0
_WING_PRICE = 1e-4  # a normalised price under this times sqrt(maturity) counts as in the far wing
_NEGLIGIBLE_ERROR = 1e-14  # a repriced option with a smaller error counts as converged, whatever its vega
_FEWEST_FINITE_MOMENTS = 4  # with fewer finite ones among the candidate powers, no line is tried
# A strike may use another's line if that raises the log of its integrand by at most this, which loses under four
# digits.
_SHARED_LINE_LOSS = 9.0
_MOST_POINTS = 2**19  # of the trapezoid rule


def rescue_wings(transform: Transform, quotes: Quotes, prices: Prices, tolerance: float) -> None:
    """Reprice the far out-of-the-money options whose error exceeds the `tolerance` in implied volatility.

    The arrays of `prices` are changed in place, wherever the new price has a smaller error than the old one. An option
    that had not converged is marked as converged only if its new error is negligible.
    """
    root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]
    allowed = tolerance * root_maturities * black.normalised_vegas(quotes.log_moneyness, prices.std_devs)
    in_wing = (prices.values < _WING_PRICE * root_maturities) & (quotes.log_moneyness != 0)
    # A price with no implied volatility has an `allowed` of NaN, and so counts as inaccurate.
    inaccurate = ~(prices.errors <= allowed) & in_wing
    if not inaccurate.any():
        return

    # Each wing, the calls or the puts of one expiry, is repriced by itself.
    sides = np.sign(quotes.log_moneyness)
    wings = set(zip(quotes.expiries[inaccurate].tolist(), sides[inaccurate].tolist(), strict=True))
    for expiry, side in wings:
        indices = np.flatnonzero(inaccurate & (quotes.expiries == expiry) & (sides == side))
        k = quotes.log_moneyness[indices]
        values, errors = _wing_prices(transform, quotes.maturities[[expiry]], k, tolerance)
        better = errors < prices.errors[indices]
        replaced = indices[better]
        prices.values[replaced] = values[better]
        prices.errors[replaced] = errors[better]
        prices.std_devs[replaced] = black.implied_std_devs(k[better], values[better])
        prices.converged[replaced] |= errors[better] < _NEGLIGIBLE_ERROR


def _wing_prices(
    transform: Transform, maturity: FloatArray, k: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray]:
    """Return the normalised prices of one wing, each from a line near its saddle point, and their errors.

    `maturity` is an array of one number, and all of `k` have the same sign. An option that cannot be priced in this way
    gets an infinite error. One whose integral is roughly estimated at `SMALLEST_PRICE` or less gets 0, with that
    bound as its error. `tolerance` is the error allowed in implied volatility.
    """
    values = np.zeros(len(k))
    errors = np.full(len(k), np.inf)

    # The candidate powers lie at growing distances beyond 1, or below 0. They go out to 100 over the standard
    # deviation of log S, and at least to 300. Keep them up to the first moment that is infinite or unknown.
    scales = transform.scales(maturity)
    distances = np.geomspace(0.02, max(100 / math.sqrt(scales.variance[0]), 300), 80)
    powers = 0.5 + np.sign(k[0]) * (0.5 + distances)
    log_moments = transform.log_moments(powers, float(maturity[0]))
    n_finite = int(np.logical_and.accumulate(np.isfinite(log_moments)).sum())
    if n_finite < _FEWEST_FINITE_MOMENTS:
        return values, errors
    powers = powers[:n_finite]
    log_moments = log_moments[:n_finite]

    # The derivatives of the log moment are the mean and variance of log S under the law tilted by S^p. `log_sizes` has
    # the approximate log of the integral's size, for each strike and each power but the last, which would leave the
    # integrand no strip to be analytic in. A strike's saddle point is the power with the smallest size.
    tilted_means = np.gradient(log_moments, powers)
    tilted_variances = np.gradient(tilted_means, powers)
    log_sizes = (log_moments - np.outer(k, powers - 0.5) - np.log(powers * powers - powers) / 2)[:, :-1]
    best_log_sizes = log_sizes.min(axis=1)
    unpriced = best_log_sizes > math.log(SMALLEST_PRICE)
    errors[~unpriced] = SMALLEST_PRICE

    # Take the best line for the unpriced strike nearest the money, and use it for every strike that it suits.
    while unpriced.any():
        nearest = np.flatnonzero(unpriced)[np.abs(k[unpriced]).argmin()]
        line = int(log_sizes[nearest].argmin())
        group = unpriced & (log_sizes[:, line] <= best_log_sizes + _SHARED_LINE_LOSS)
        # The integrand is analytic between its pole and the last finite moment.
        strip = min(distances[n_finite - 1] - distances[line], distances[line])
        # The variance is a numerical derivative, so it has to be kept positive.
        variance = np.abs(tilted_variances[[line]]) + 1e-30
        tilted = Scales(variance, scales.decay, strip=np.array([strip]))
        offset = float(np.abs(k[group] - tilted_means[line]).max())
        values[group], errors[group] = _prices_on_line(
            transform,
            maturity,
            k[group],
            power=powers[line],
            scales=tilted,
            offset=offset,
            tolerance=tolerance,
        )
        unpriced &= ~group
    return values, errors


def _prices_on_line(
    transform: Transform,
    maturity: FloatArray,
    k: FloatArray,
    power: float,
    scales: Scales,
    offset: float,
    tolerance: float,
) -> tuple[FloatArray, FloatArray]:
    """Return normalised prices from the trapezoid rule on the line Re z = `power`, and their errors.

    All numerical settings are refined together, until the last change in each price, which is taken as its error, is
    within the `tolerance` in implied volatility. `scales` describes the law of log S tilted by S^power, and `offset` is
    the largest distance of any `k` from that law's mean. `maturity` is an array of one number. The errors are infinite
    if the rule needs too many points, and may exceed the tolerance if five attempts do not reach it.
    """
    values = np.full(len(k), np.inf)
    # What is left out should have fallen by the factor exp(-log_decay), which is the tolerance with a margin.
    log_decay = 4 - math.log(tolerance)

    # Jumps widen the tilted law without making its transform decay any sooner.
    decay_scales = scales
    if transform.has_direct_part:
        variance = np.minimum(scales.variance, transform.scales(maturity).variance)
        decay_scales = replace(scales, variance=variance)

    # Each attempt has more nodes, a finer mesh in the model's solver (its `level`), and wider ranges. The first has
    # nothing to be compared with, so its errors are infinite.
    for attempt in range(1, 6):
        # Evaluate the costly, smooth part of log phi at Chebyshev nodes up to the cut-off frequency, `reach`.
        reach = decay_scales.reach(log_decay)
        spacing = 2 * math.pi / (offset + float(scales.tail_length(log_decay)[0]))
        stretch = np.minimum(scales.strip, reach / 2)
        nodes = power + 1j * frequencies(stretch, reach, NODES[attempt])
        level = min(1 + 2 * attempt, transform.finest_level)
        at_nodes = transform.smooth_part(nodes, maturity, level)[0]  # the values, without their errors
        if reach[0] > _MOST_POINTS * spacing:
            return values, np.full(len(k), np.inf)

        # Interpolate it at the rule's frequencies, and add any part that is evaluated directly, such as that of jumps.
        u = np.arange(0, reach[0], spacing)
        log_phi = np.empty((2, len(u)))  # the real and the imaginary part
        # `interpolate` evaluates the nodes' Chebyshev series, whose variable is this ratio, and writes to `log_phi`.
        interpolate(coefficients(at_nodes[0]), np.arcsinh(u / stretch) / np.arcsinh(reach / stretch), log_phi)
        z = power + 1j * u.astype(np.complex128)
        if transform.has_direct_part:
            direct = transform.direct_part(z, float(maturity[0]))
            log_phi += direct.real, direct.imag

        # Sum with the moment phi(power) factored out, since it may be huge.
        log_moment = log_phi[0, 0]
        weights = np.where(u > 0, 1, 0.5)
        terms = np.exp(log_phi[0] - log_moment + 1j * log_phi[1]) / (z * z - z) * weights
        sums = np.array([(terms * np.exp(-1j * u * log_strike)).real.sum() for log_strike in k])
        previous = values
        values = spacing / math.pi * np.exp(log_moment - (power - 0.5) * k) * sums

        errors = np.abs(values - previous)
        vegas = black.normalised_vegas(k, black.implied_std_devs(k, values))
        if np.all(errors <= tolerance * math.sqrt(maturity[0]) * vegas):
            break
        log_decay *= 1.4
    return values, errors
