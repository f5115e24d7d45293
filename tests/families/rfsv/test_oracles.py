"""RFSV's variances and covariances, each against an independent calculation that has no sampling error."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import toeplitz

import roughstats as rs
from roughstats.families.rfsv.driven_noise import DrivenNoise, moving_average_size
from roughstats.families.rfsv.history import _averaged_autocovariance
from roughstats.families.rfsv.lognormal import filtered_variances
from roughstats.history.days import Noise
from roughstats.history.view import view_of
from roughstats.simulator.scheme import TimeGrid


def noise_autocovariance(hurst, lags):
    """Return that of fractional Gaussian noise, at lags that need not be whole."""
    power = 2 * hurst
    return (np.abs(lags + 1) ** power + np.abs(lags - 1) ** power) / 2 - np.abs(lags) ** power


class UnitDraws:
    """A stand-in for a random generator, whose paths are the unit vectors: each has one draw of 1, and the rest 0.

    A linear function of its draws gives that function's matrix, and so its exact covariance.
    """

    def __init__(self):
        self.used = 0

    def standard_normal(self, shape):
        draws = np.eye(*shape, -self.used)
        self.used += shape[1]
        return draws


def test_filtered_variances_against_the_covariance_matrix():
    autocovariance = noise_autocovariance(0.15, np.arange(12))
    the_filter = np.tril(toeplitz(0.9 ** np.arange(12)))
    expected = np.diag(the_filter @ toeplitz(autocovariance) @ the_filter.T)
    assert filtered_variances(autocovariance, 0.9) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("hurst", [0.1, 0.7])
def test_the_autocovariance_of_daily_means_against_quadrature(hurst):
    def averaged(lag):
        def integrand(offset):
            return (1 - abs(offset)) * noise_autocovariance(hurst, lag + offset)

        return quad(integrand, -1, 0)[0] + quad(integrand, 0, 1)[0]

    autocovariance = _averaged_autocovariance(hurst, 80)
    assert autocovariance[:4] == pytest.approx([averaged(lag) for lag in range(4)], rel=1e-7)
    # From lag 60 on, the averaging is left out.
    assert autocovariance[[59, 60, 80]] == pytest.approx([averaged(lag) for lag in (59, 60, 80)], rel=1.5e-4)


@pytest.mark.parametrize("hurst", [0.1, 0.7])
def test_the_moving_averages_constant_against_quadrature_of_its_variance(hurst):
    def from_the_past(age):
        return ((age + 1) ** (hurst - 0.5) - age ** (hurst - 0.5)) ** 2

    variance = 1 / (2 * hurst) + quad(from_the_past, 0, 1)[0] + quad(from_the_past, 1, np.inf)[0]
    assert moving_average_size(hurst) == pytest.approx(variance**-0.5, rel=1e-6)


@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.7])
def test_driven_noise_against_the_variance_of_fractional_brownian_motion(hurst):
    steps = 20
    noise, driver = DrivenNoise(hurst, steps).draw(3 * steps + 3, UnitDraws())
    variances = np.square(np.cumsum(noise, axis=1)).sum(axis=0)
    assert variances[-1] == pytest.approx(steps ** (2 * hurst), rel=1e-10)
    assert variances == pytest.approx(np.arange(1, steps + 1) ** (2 * hurst), rel=0.02)
    # A step's normal is independent of the noise up to that step, and enters the next with the kernel's mean.
    covariances = noise.T @ driver
    assert np.triu(covariances) == pytest.approx(0, abs=1e-12)
    assert np.diag(covariances, -1) == pytest.approx(moving_average_size(hurst) / (hurst + 0.5))


def test_a_historys_centring_against_the_variance_of_the_motions_daily_mean():
    """A day's mean of B, from a start at a point, has the variance E|t - start|^(2H) - E|t - s|^(2H) / 2.

    Here t and s are uniform in that day, and the start is uniform in the day before the first.
    """
    model = rs.RFSV(hurst=0.15, nu=0.8, theta=0.03)
    noise = Noise(TimeGrid(0.0, 1 / 252, 30), 2, np.random.SeedSequence(0))
    # Without its random numbers, a history is only its centring.
    noise.white[:] = 0
    noise.starts[:] = 0

    def mean_power(lag):
        return quad(lambda offset: (1 - abs(offset)) * abs(lag + offset) ** 0.3, -1, 1, points=[0])[0]

    variances = np.array([mean_power(lag) for lag in range(1, 31)]) - mean_power(0) / 2
    expected = -2 * 0.8**2 * 252**-0.3 * variances
    assert view_of(model).centred_logs(noise, 0.0)[0] == pytest.approx(expected, rel=1e-7)


def test_a_historys_level_against_the_median_of_a_lognormal():
    view = view_of(rs.RFSV(hurst=0.15, nu=0.8, theta=0.03, floor=0.002))
    # Without mean reversion, Var X in the middle of 8 years is nu^2 4^(2H).
    expected = 0.002 + 0.01 * math.exp(2 * 0.8**2 * 4**0.3)
    assert view.with_values({"level": 0.01}, 8.0).theta == pytest.approx(expected, rel=1e-6)
