"""The Heston family's formulas and estimates of error, each against an independent calculation."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import roughstats as rs
from roughstats.families.heston import admissibility, lifting, riccati, vix
from roughstats.families.heston.clock_search import BusinessClock
from roughstats.models.kernels import FractionalKernel
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.vix.pricer import Effort
from testbed.standard import model

WINDOW = 30 / 365
EFFORT = Effort(level=0, seed=np.random.SeedSequence(0), workers=1)
# Under this pair of flat curves, business time passes 2.25 times as fast as the calendar's.
SPEED = 2.25
ON_CLOCK = model("rough", 0.2, forward_variance=0.04 * SPEED, business_variance=0.04)
OFF_CLOCK = model("rough", 0.2, forward_variance=0.04)


def richardson_limit(steps, values, order):
    """Fit limit + a N^-2 + b N^-(2 + order) through three values, and return the limit."""
    sizes = max(steps) / np.array(steps)
    design = np.column_stack([np.ones(3), sizes**2, sizes ** (2 + order)])
    return np.linalg.solve(design, values)[0]


@pytest.mark.parametrize(("hurst", "level"), [(0.1, 3), (0.35, 6)])
def test_the_transform_and_its_error_against_richardson_limits_by_linear_algebra(hurst, level):
    rough = model("rough", hurst)
    z = np.array([[0.5 + 20j]])
    maturity = np.array([0.7])
    steps = riccati.STEPS[level - 3 : level + 1]
    by_mesh = [riccati.exponents(rough, z, maturity, count).item() for count in steps]
    fine = richardson_limit(steps[1:], by_mesh[1:], hurst + 0.5)
    coarse = richardson_limit(steps[:3], by_mesh[:3], hurst + 0.5)

    value, error = riccati.extrapolated_exponents(rough, z, maturity, level).ravel()
    assert value == pytest.approx(fine, rel=1e-12)
    assert error == pytest.approx(fine - coarse, rel=1e-5)


def test_a_transform_that_does_not_converge_reports_the_error_of_linear_algebra():
    def log_transform(steps):
        return -0.7 + 1 / math.sqrt(steps)

    steps = riccati.STEPS[-4:]
    values = [log_transform(count) for count in steps]
    fine = richardson_limit(steps[1:], values[1:], 0.6)
    log_error = abs(fine - richardson_limit(steps[:3], values[:3], 0.6))
    error = log_error * math.exp(fine + log_error)

    def on_mesh(count, indices):
        return np.full(len(indices), log_transform(count), dtype=complex)

    with pytest.warns(rs.RoughstatsWarning, match=f"error of the transform is {error:.1e}"):
        riccati.refined(on_mesh, 1, 0.6, 0.99 * error)
    assert riccati.refined(on_mesh, 1, 0.6, 1.01 * error) == pytest.approx(fine)


def test_vix_errors_are_distances_between_levels_and_cover_the_noncentral_chi_square():
    heston = rs.Heston(v0=0.03, theta=0.05, kappa=2.0, nu=0.4, rho=-0.7)
    scale = 0.4**2 * -math.expm1(-2.0 * 0.25) / (4 * 2.0)
    variance = stats.ncx2(4 * 2.0 * 0.05 / 0.4**2, 0.03 * math.exp(-2.0 * 0.25) / scale, scale=scale)
    persistence = -math.expm1(-2.0 * WINDOW) / (2.0 * WINDOW)
    strike = 0.25
    at_the_strike = 0.05 + (strike**2 - 0.05) / persistence
    call = variance.expect(
        lambda v: math.sqrt(0.05 + (v - 0.05) * persistence) - strike, lb=at_the_strike, epsabs=1e-13
    )

    coarse, fine = itertools.islice(vix.refinements(heston, 0.25, WINDOW, EFFORT), 2)
    coarse_price, coarse_error = coarse.time_values(np.array([strike]))
    fine_price, fine_error = fine.time_values(np.array([strike]))
    assert fine.future_error == pytest.approx(abs(fine.future - coarse.future), rel=1e-9, abs=0)
    assert fine_error == pytest.approx(abs(fine_price - coarse_price) + 1e-10, rel=1e-9, abs=0)
    assert abs(coarse_price - call) < coarse_error
    assert abs(fine_price - call) < fine_error < 1e-6


def test_vix_and_its_errors_on_a_steady_clock_against_a_change_of_time():
    strikes = np.array([0.2, 0.35])
    clocked = next(vix.refinements(ON_CLOCK, 0.1, WINDOW, EFFORT))
    plain = next(vix.refinements(OFF_CLOCK, SPEED * 0.1, SPEED * WINDOW, EFFORT))
    prices, errors = plain.time_values(strikes / 1.5)
    assert clocked.future == pytest.approx(1.5 * plain.future, rel=1e-10)
    assert clocked.future_error == pytest.approx(1.5 * plain.future_error, rel=1e-4)
    # Each error includes 1e-10 for rounding, which does not scale.
    np.testing.assert_allclose(
        clocked.time_values(strikes), [1.5 * prices, 1.5 * errors], rtol=1e-9, atol=1e-10
    )


def test_skews_and_their_errors_on_a_steady_clock_against_a_change_of_time():
    calendar = Quotes.grouped(np.zeros(1), np.array([0.2]))[0]
    business = Quotes.grouped(np.zeros(1), np.array([0.2 * SPEED]))[0]
    clocked = ON_CLOCK._pricer().skews(calendar, 1.5e-5, 0)
    plain = OFF_CLOCK._pricer().skews(business, 1e-5, 0)
    np.testing.assert_allclose(clocked, 1.5 * np.array(plain), rtol=1e-4)


def test_a_clocks_penalties_against_their_definition():
    clock = BusinessClock.through((0.25, 1.0))
    flat = clock.put_on(OFF_CLOCK, np.log([0.02, 0.02, 0.02]))
    # Business time is twice the calendar's, and the curve is neither rough nor raised.
    expected = [0.03 * math.log(2) / math.sqrt(2)] * 2 + [0] * 5
    assert clock.penalties(flat, np.log([0.02, 0.02, 0.02])) == pytest.approx(expected, abs=1e-12)


def test_the_inflow_against_the_fractional_derivative_of_a_straight_line():
    """The inflow of xi is its Riemann-Liouville derivative of order H + 1/2, plus kappa xi."""
    knots = np.array([0.0, 0.3, 1.0])
    probes = knots[:-1, np.newaxis] + np.outer(np.diff(knots), [0.05, 0.5, 1.0])
    derivative = 0.05 * probes**-0.6 / math.gamma(0.4) - 0.02 * probes**0.4 / math.gamma(1.4)
    inflow = admissibility.inflow_weights(FractionalKernel(0.1), 2.0, knots) @ (0.05 - 0.02 * knots)
    np.testing.assert_allclose(inflow, derivative + 2.0 * (0.05 - 0.02 * probes), rtol=1e-5)


def test_the_geometric_kernel_against_quadrature_of_the_mixing_density():
    def moment(power, low, high):
        return quad(lambda rate: rate ** (power - 0.6), low, high)[0] / (math.gamma(0.6) * math.gamma(0.4))

    cells = list(itertools.pairwise(2.5 ** np.arange(-2.0, 3.0)))
    masses = np.array([moment(0, *cell) for cell in cells])
    kernel = lifting.geometric_kernel(0.1, 4, 2.5)
    assert kernel.weights == pytest.approx(masses, rel=1e-10)
    assert kernel.rates == pytest.approx([moment(1, *cell) for cell in cells] / masses, rel=1e-10)
