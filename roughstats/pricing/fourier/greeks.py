"""The Greeks from a transform, by differentiating Lewis's integral.

Let k = log(strike / forward), and let L = log phi be the log of the model's transform on the line z = 1/2 + i u. A
small change dL moves the normalised price (the out-of-the-money price over sqrt(forward * strike)) by

    minus the integral over u > 0 of Re[exp(-i u k) phi dL] / (u^2 + 1/4) du / pi.

Delta has dL = z, with Black's model as a control variate, and gamma has dL = z^2 - z. The model supplies the other dL
as *columns*: first L itself, and then its derivative in each direction. So the *Greeks* here are delta, gamma, and one
for each column after the first. They all share the factors exp(-i u k), so one matrix product gives them.

Each column, over u^2 + 1/4, has a *smooth part* and perhaps a *direct part*, which is evaluated at every frequency. The
smooth part is interpolated in x = asinh(u / stretch) / asinh(reach / stretch): its real part, and its imaginary part
over x, are Chebyshev series in 2 x^2 - 1. The numerical settings start from those of the prices. They are refined until
each Greek is as accurate, relative to its size at that maturity, as the price at the money.

Those settings are an `InversionPlan`, with an entry for each *expiry* (the quotes that share a maturity): the
`stretch`, the cut-off frequency `reach`, the `period` in k at which the trapezoid rule aliases, an index for the
number of `nodes`, and the `level` of the mesh on which the model solves for L. In `Quotes`, `maturities` has an entry
for each expiry, `expiries` gives each quote's expiry, and `widest()` each expiry's largest |k|.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from roughstats._arguments.types import ComplexArray, FloatArray, IntArray
from roughstats._runtime.compiled import compiled
from roughstats.pricing.fourier import chebyshev
from roughstats.pricing.fourier.lewis import Integrals, InversionPlan, lewis_prices, refine
from roughstats.pricing.fourier.transform import DIFFERENCE_STEP, Derivatives, Transform
from roughstats.pricing.fourier.trapezoid import NO_DIRECT_PART, rule_frequencies
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.price_derivatives import STATE, PriceDerivatives
from roughstats.pricing.quotes import Quotes

# The finite differences behind each dL leave about this relative error, so no smaller one is asked for.
_SMALLEST_ERROR = 3 * DIFFERENCE_STEP


class _GreekIntegrals(NamedTuple):
    """The result of one pass of the trapezoid rule.

    `values` and `sizes` have a row for each Greek and a column for each quote. A size bounds the Greek over all strikes
    at that maturity. `errors` holds the worst errors of any Greek, relative to those sizes.
    """

    values: FloatArray
    sizes: FloatArray
    errors: Integrals


class _GreekErrors(NamedTuple):
    """Each Greek's size, of shape (Greeks, expiries), and three errors for each expiry.

    The errors come from the mesh of the model's solver, from interpolation, and from cutting off the integral. Each is
    the worst of any Greek, relative to its size.
    """

    sizes: FloatArray
    mesh: FloatArray
    interpolation: FloatArray
    cutoff: FloatArray


def price_derivatives(transform: Transform, quotes: Quotes, tolerance: float) -> PriceDerivatives:
    """Return the prices of the quotes, and their derivatives for a forward of 1.

    The rows are those of `STATE` (delta, gamma, log maturity, the variance curve's level, and the minimum-variance
    "hedge"), with NaN for any that the transform does not give, and then the model's parameters.
    `tolerance` is the error allowed in implied volatility.
    """
    prices, plan = lewis_prices(transform, quotes, tolerance)
    rescue_wings(transform, quotes, prices, tolerance)  # reprices inaccurate far strikes, in place
    # `directions` names the columns after L: as many of "maturity", "level" and "hedge" as the model has, in that
    # order, and then its parameters.
    directions, derivatives = transform.for_greeks(quotes.maturities)
    names = ["delta", "gamma", *directions]
    root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]
    values, sizes = np.empty((2, len(names), quotes.size))

    def integrate_and_store(subset: Quotes, plan: InversionPlan, expiries: IntArray) -> Integrals:
        """Store the Greeks of the quotes at these expiries, and return their relative errors."""
        integrals = _integrate(derivatives, transform.has_direct_part, subset, plan, expiries)
        columns = slice(None) if subset is quotes else np.isin(quotes.expiries, expiries)
        values[:, columns] = integrals.values
        sizes[:, columns] = integrals.sizes
        return integrals.errors

    def error_limits(indices: IntArray, _: FloatArray, std_devs: FloatArray) -> FloatArray:
        """Return the relative error allowed at these quotes: the tolerance over the Black control's volatility."""
        return np.maximum(tolerance * root_maturities[indices] / std_devs, _SMALLEST_ERROR)

    # `refine` calls `integrate_and_store` with ever finer settings, until each error is within what `error_limits`
    # returns.
    relative_errors, allowed = refine(integrate_and_store, quotes, plan, error_limits)

    # The transform's "hedge" is the effect of the variance curve's move alone. The minimum-variance delta adds delta.
    if "hedge" in names:
        values[names.index("hedge")] += values[0]
        sizes[names.index("hedge")] += sizes[0]
    # Make the errors absolute, adding that of the finite differences. The factor sqrt(strike) undoes the normalisation.
    errors = np.exp(quotes.log_moneyness / 2) * sizes * (relative_errors + DIFFERENCE_STEP)

    # Insert NaN for the rows of STATE that are missing. Those that are present come first, so they are counted by
    # position: a parameter may have the same name as one of them.
    n_known = sum(name == state for name, state in zip(names, STATE, strict=False))
    if n_known < len(STATE):
        positions = np.full(len(STATE) - n_known, n_known)
        values = np.insert(values, positions, np.nan, axis=0)
        errors = np.insert(errors, positions, np.nan, axis=0)
    return PriceDerivatives(
        prices, parameters=names[n_known:], values=values, errors=errors, converged=relative_errors <= allowed
    )


def _integrate(
    derivatives: Derivatives, has_direct: bool, quotes: Quotes, plan: InversionPlan, expiries: IntArray
) -> _GreekIntegrals:
    """Return every Greek of the quotes, for a forward of 1, with its errors under the current numerical `plan`.

    `derivatives` gives the columns, and `has_direct` says whether they have a direct part. `expiries` gives the index
    in `plan` of each of the quotes' expiries, which must share their nodes and level.
    """
    stretch = plan.stretch[expiries]
    reach = plan.reach[expiries]
    period = plan.period[expiries]
    spacing = 2 * np.pi / period
    k = quotes.log_moneyness

    # Interpolate the smooth parts. The control's variance is -2 L / (u^2 + 1/4) at u = 0, where the Chebyshev
    # polynomials are alternately 1 and -1.
    u = chebyshev.frequencies(stretch, reach, chebyshev.NODES[plan.nodes[expiries[0]]])
    denominators = (u * u + 0.25)[:, np.newaxis]
    # The smooth part comes as its values, (expiries, columns, nodes), and then any estimate of the solver's error.
    at_nodes, *node_errors = derivatives.smooth_part(0.5 + 1j * u, quotes.maturities, plan.level[expiries[0]])
    series = chebyshev.coefficients(at_nodes / denominators)
    variances = -2 * series[:, 0, 0] @ (-1.0) ** np.arange(u.shape[1])

    # Run the trapezoid rule. L's own column is no Greek, and delta and gamma need none, so there is one more Greek than
    # there are columns. Any direct part is added to the control's variance, which is kept positive, and to `at_nodes`.
    values = np.empty((derivatives.columns + 1, quotes.size))
    half_period_out = np.empty((derivatives.columns + 1, len(u)))
    arguments = series, variances, stretch, reach, spacing, k, quotes.starts, values, half_period_out
    if has_direct:
        for expiry, maturity in enumerate(quotes.maturities.tolist()):
            direct = _direct_rows(derivatives, maturity, stretch[expiry], reach[expiry], spacing[expiry])
            variances[expiry] = max(variances[expiry] - 2 * direct[0, 0], 1e-300)
            _fill_greeks(*arguments, expiry, expiry + 1, direct)
            at_nodes[expiry] += derivatives.direct_part(0.5 + 1j * u[expiry], maturity)
    else:
        np.maximum(variances, 1e-300, out=variances)
        _fill_greeks(*arguments, 0, len(u), NO_DIRECT_PART)

    # Undo the normalisation, and add the control's own delta.
    values *= np.exp(k / 2)
    std_devs = np.sqrt(variances)[quotes.expiries]
    sign = np.where(k >= 0, 1, -1)
    values[0] += sign * ndtr(sign * (std_devs / 2 - k / std_devs))

    # The spacing's error is the integral a period from the strike. It is extrapolated from the integral half a period
    # from the money, unless there is a direct part, whose tails may be flat. The widest strike's alias is
    # d = 2 - 2 widest / period half periods out, and the power is 1 + 0.7 (d - 1): a cautious exponential decay.
    sizes, mesh, interpolation, cutoff = _sizes_and_errors(at_nodes, node_errors, series, u, reach)
    aliasing = np.minimum((np.abs(half_period_out) / sizes).max(axis=0), 1)
    if not has_direct:
        aliasing = aliasing ** (1.7 - 1.4 * quotes.widest() / period)
    errors = Integrals(
        values=values[0],  # a placeholder, since the error allowed in a Greek does not depend on its value
        mesh_errors=mesh[quotes.expiries],
        variances=variances,
        interpolation_errors=interpolation,
        cutoff_errors=cutoff,
        spacing_errors=aliasing,
        sizes=np.ones(len(u)),  # the errors are already relative
    )
    return _GreekIntegrals(values, sizes[:, quotes.expiries], errors)


def _direct_rows(
    derivatives: Derivatives, maturity: float, stretch: float, reach: float, spacing: float
) -> FloatArray:
    """Return each column's direct part over u^2 + 1/4, at the rule's frequencies, as two rows: Re, and Im / x."""
    u = rule_frequencies(reach, spacing)
    direct = derivatives.direct_part(0.5 + 1j * u, maturity) / (u * u + 0.25)
    return chebyshev.as_series_values(direct, u, stretch, reach).reshape(-1, len(u))


def _sizes_and_errors(
    at_nodes: ComplexArray,
    node_errors: list[ComplexArray],
    series: FloatArray,
    u: FloatArray,
    reach: FloatArray,
) -> _GreekErrors:
    """Return each Greek's size, and the worst relative errors from the mesh, interpolation and the cut-off.

    A Greek's size is the integral of its integrand's modulus. The interpolation nodes `u`, of shape (expiries, nodes),
    fall from `reach` to 0 and serve as a rough quadrature for it. `at_nodes`, of shape (expiries, columns, nodes),
    holds the whole columns there, and `node_errors` holds one such array of the solver's errors, or is empty if the
    solver is exact. `series`, of shape (expiries, columns, 2, nodes), holds the Chebyshev coefficients of the columns'
    smooth parts over u^2 + 1/4.
    """
    # Each integrand is |phi| / pi, which `masses` combines with the quadrature's weights, times a height, which is
    # |dL| / (u^2 + 1/4). `heights` has the shape (Greeks, expiries, nodes). On this line |phi| cannot exceed 1.
    denominators = u * u + 0.25
    log_moduli = np.minimum(at_nodes[:, 0].real, 0)
    moduli = np.exp(log_moduli) / np.pi
    masses = -moduli * np.gradient(u, axis=1)
    columns = np.abs(at_nodes).swapaxes(0, 1) / denominators
    delta_and_gamma = [denominators**-0.5, np.ones_like(u)]
    heights = np.concatenate([delta_and_gamma, columns[1:]])
    sizes = (heights * masses).sum(axis=2)
    price_size = (columns[0] * masses).sum(axis=1)
    # After delta and gamma, a Greek may be nearly zero. Its error is then judged against the price's size.
    sizes[2:] = np.maximum(sizes[2:], 2 * price_size)

    # An error in L scales every Greek's integrand, and an error in a derivative adds to its own Greek's. The last two
    # coefficients of a series measure its error.
    sensitivities = heights * (masses * denominators)
    series_errors = np.abs(series[..., -2:]).sum(axis=(2, 3)).T / 2
    interpolation = sensitivities.sum(axis=2) * series_errors[0]
    interpolation[2:] += series_errors[1:] * masses.sum(axis=1)
    mesh = np.zeros_like(sizes)
    if node_errors:
        solver_errors = np.abs(node_errors[0]).swapaxes(0, 1) / denominators
        mesh = (sensitivities * solver_errors[0]).sum(axis=2)
        mesh[2:] += (solver_errors[1:] * masses).sum(axis=2)

    # What is cut off is about the integrand at the highest node, times the length over which it decays further.
    # That length is taken as twice the one of an exponential decay from u = 0, and as `reach` at most.
    cutoff = heights[..., 0] * moduli[:, 0] * reach / np.maximum(-log_moduli[:, 0] / 2, 1)
    worst = (np.array([mesh, interpolation, cutoff]) / sizes).max(axis=1)
    return _GreekErrors(sizes, *worst)


@compiled
def _fill_greeks(
    series: FloatArray, variances: FloatArray, stretch: FloatArray, reach: FloatArray, spacing: FloatArray,
    log_moneyness: FloatArray, starts: IntArray, values: FloatArray, half_period_out: FloatArray,
    first_expiry: int, end_expiry: int, direct: FloatArray,
) -> None:  # fmt: skip
    """Integrate every Greek by the trapezoid rule, and write the results to `values` and `half_period_out`.

    Parameters
    ----------
    series : (expiries, columns, 2, nodes)
        The Chebyshev coefficients of the smooth parts over u^2 + 1/4: those of Re, and those of Im / x.
    variances : (expiries,)
        The total variance of the Black control.
    stretch, reach, spacing : (expiries,)
        The first two define x. The rule's frequencies go up to `reach` in steps of `spacing`.
    log_moneyness : (quotes,)
        The values of k. Expiry i has those from `starts[i]` up to `starts[i + 1]`.
    values : (Greeks, quotes), written
        The integrals.
    half_period_out : (Greeks, expiries), written
        The integrals at k = pi / spacing, from which the caller estimates the error of the spacing.
    first_expiry, end_expiry
        The range of expiries to fill. If there is a direct part, it must be a single expiry.
    direct : (2 * columns, frequencies)
        The direct parts, which are added to the values of the series. It is empty if there are none.
    """
    nodes = series.shape[3]
    for expiry in range(first_expiry, end_expiry):
        # From one frequency to the next, each strike's phase u k turns by a fixed angle. One extra strike, at the end,
        # is half a period out.
        step = spacing[expiry]
        start = starts[expiry]
        n_quotes = starts[expiry + 1] - starts[expiry]
        rotations = np.empty((2, n_quotes + 1))
        sums = np.zeros((len(values), n_quotes + 1))
        for quote in range(n_quotes + 1):
            angle = step * log_moneyness[start + quote] if quote < n_quotes else math.pi
            rotations[0, quote] = math.cos(angle)
            rotations[1, quote] = math.sin(angle)

        # Frequencies are taken in blocks. `waves` has the rows cos(u k) and sin(u k) for each frequency of a block, and
        # two more for the first frequency of the next. With many quotes a block is shorter, to keep `waves` small.
        count = int(reach[expiry] / step) + 1
        block = max(min(2**15 // n_quotes, 128), 4)
        waves = np.zeros((2 * block + 2, n_quotes + 1))
        span = math.asinh(reach[expiry] / stretch[expiry])
        waves[0] = 1.0
        for first in range(0, count, block):
            # Evaluate the Chebyshev polynomials, and from them the columns and each Greek's terms.
            length = min(block, count - first)
            points = np.empty(length)
            basis = np.ones((nodes, length))
            for index in range(length):
                y = (first + index) * step / stretch[expiry]
                points[index] = math.log(y + math.sqrt(1 + y * y)) / span  # x, with asinh(y) written out
                basis[1, index] = 2 * points[index] ** 2 - 1
            for degree in range(2, nodes):
                for index in range(length):
                    basis[degree, index] = (
                        2 * basis[1, index] * basis[degree - 1, index] - basis[degree - 2, index]
                    )
            columns = np.dot(series[expiry].reshape(-1, nodes), basis)
            if direct.shape[1]:
                for row in range(len(columns)):
                    for index in range(length):
                        columns[row, index] += direct[row, first + index]
            terms = _greek_terms(columns, points, first, step, variances[expiry])

            # Rotate the phases through the block, and add its terms to the sums.
            for row in range(0, 2 * length, 2):
                cos = waves[row]
                sin = waves[row + 1]
                next_cos = waves[row + 2]
                next_sin = waves[row + 3]
                for quote in range(n_quotes + 1):
                    next_cos[quote] = cos[quote] * rotations[0, quote] - sin[quote] * rotations[1, quote]
                    next_sin[quote] = cos[quote] * rotations[1, quote] + sin[quote] * rotations[0, quote]
            block_sums = np.dot(terms, waves[: 2 * length])
            for quote in range(n_quotes + 1):
                waves[0, quote] = waves[2 * length, quote]
                waves[1, quote] = waves[2 * length + 1, quote]
                for greek in range(len(sums)):
                    sums[greek, quote] += block_sums[greek, quote]

        for greek in range(len(sums)):
            half_period_out[greek, expiry] = sums[greek, n_quotes]
            for quote in range(n_quotes):
                values[greek, start + quote] = sums[greek, quote]


@compiled
def _greek_terms(
    columns: FloatArray, points: FloatArray, first: int, step: float, variance: float
) -> FloatArray:
    """Return each Greek's terms in the trapezoid rule, without the factor exp(-i u k), for a block of frequencies.

    The frequencies are `first * step` and the following multiples of `step`, and `points` holds their x. `columns` has
    two rows for L / (u^2 + 1/4), its Re and its Im / x, and then two such rows for each derivative. `variance` is that
    of delta's Black control. The result has a row for each Greek, in which real and imaginary parts alternate.
    """
    terms = np.empty((len(columns) // 2 + 1, 2 * len(points)))
    for index, x in enumerate(points):
        # The transforms of the model and of the control, times the rule's weight, which is halved at u = 0.
        # On this line |phi| cannot exceed 1, so Re L is capped at 0. A control under exp(-45) is taken as 0.
        u = (first + index) * step
        denominator = u * u + 0.25
        weight = step / (math.pi if first + index else 2 * math.pi)
        modulus = weight * math.exp(min(columns[0, index] * denominator, 0.0))
        angle = columns[1, index] * x * denominator
        transform = complex(modulus * math.cos(angle), modulus * math.sin(angle))
        control = weight * math.exp(-variance * denominator / 2) if variance * denominator < 90 else 0.0

        # Delta has dL = z. Gamma has dL = z^2 - z = -(u^2 + 1/4), which cancels the denominator and the sign.
        term = (control - transform) * complex(0.5 / denominator, u / denominator)
        terms[0, 2 * index] = term.real
        terms[0, 2 * index + 1] = term.imag
        terms[1, 2 * index] = transform.real
        terms[1, 2 * index + 1] = transform.imag
        for greek in range(2, len(terms)):
            term = -transform * complex(columns[2 * greek - 2, index], x * columns[2 * greek - 1, index])
            terms[greek, 2 * index] = term.real
            terms[greek, 2 * index + 1] = term.imag
    return terms
