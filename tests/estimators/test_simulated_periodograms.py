"""The periodograms behind the simulated p-values, against explicit covariance matrices of the series' changes."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from roughstats.estimators.factors import simulation
from roughstats.estimators.spectral.periodogram import periodogram, periodogram_of_steps


def autoregression(frequencies, persistence):
    """The spectral density of an AR(1) process whose shocks have a variance of 1."""
    return 1 / (2 * np.pi * (1 + persistence**2 - 2 * persistence * np.cos(frequencies)))


def changes_of_autoregression(count, persistence):
    """The autocovariances of that process's changes."""
    lags = np.arange(count)
    of_levels = persistence ** np.abs([lags - 1, lags, lags + 1]) / (1 - persistence**2)
    return np.array([-1, 2, -1]) @ of_levels


def test_autocovariances_against_those_of_an_autoregression():
    knots = np.linspace(0.001, np.pi, 3000)
    found = simulation.autocovariances_of_changes(knots, autoregression(knots, 0.8), 200)
    np.testing.assert_allclose(found, changes_of_autoregression(200, 0.8), atol=1e-5)


@pytest.mark.parametrize("length", [40, 41])
def test_covariances_of_the_coefficients_against_matrix_products(length):
    autocovariances = changes_of_autoregression(length, 0.8)
    covariance = toeplitz(autocovariances)
    angles = np.outer(2 * np.pi * np.arange(1, (length + 1) // 2) / length, np.arange(length) + 0.5)
    of_cosines = np.cos(angles) @ covariance @ np.cos(angles).T
    of_sines = np.sin(angles) @ covariance @ np.sin(angles).T
    found = simulation.coefficient_covariances(autocovariances, len(angles))
    np.testing.assert_allclose(found, [of_cosines, of_sines], atol=1e-10)

    weights = np.random.default_rng(0).standard_normal(len(angles))
    with_sum, variance = simulation._covariances_with_sum(autocovariances, weights)
    np.testing.assert_allclose(with_sum, of_cosines @ weights, atol=1e-10)
    assert variance == pytest.approx(weights @ of_cosines @ weights, rel=1e-12)


def test_draws_against_series_that_are_simulated_in_time():
    """A slow and a fast factor leak differently, so removing one end jump leaves an excess in the lowest bin."""
    length = 400
    draws = 4000
    rng = np.random.default_rng(0)
    values = rng.standard_normal(length + 1)
    fit = SimpleNamespace(values=values, periodogram=periodogram(values))
    frequencies, counts, _ = fit.periodogram
    spectrum = 0.02 * autoregression(frequencies, 0.98) + autoregression(frequencies, 0.6)
    autocovariances = 0.02 * changes_of_autoregression(length, 0.98) + changes_of_autoregression(length, 0.6)
    changes = rng.standard_normal((draws, length)) @ np.linalg.cholesky(toeplitz(autocovariances)).T

    def without_end_jump(products):
        sizes = (products[:, 1] @ (1 / spectrum) / (products[:, 2] @ (1 / spectrum)))[:, np.newaxis]
        return (products[:, 0] - 2 * sizes * products[:, 1] + sizes**2 * products[:, 2]) / (counts * spectrum)

    in_time = without_end_jump(periodogram_of_steps(changes).products)
    drawn = without_end_jump(simulation.PeriodogramSimulator(fit, spectrum).draw(draws, rng))
    std_errors = np.sqrt((in_time.var(axis=0) + drawn.var(axis=0)) / draws)
    assert np.abs((drawn.mean(axis=0) - in_time.mean(axis=0)) / std_errors).max() < 4
    assert abs(in_time[:, 0].mean() - 1) > 5 * std_errors[0]  # so independent bins would fail
    assert np.mean(drawn.var(axis=0) / in_time.var(axis=0)) == pytest.approx(1, abs=0.03)
