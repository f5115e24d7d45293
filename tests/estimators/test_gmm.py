import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import roughstats as rs
from roughstats.comparison.path_statistics import path_statistics
from roughstats.estimators.classical.gmm import LAGS, expected_moments, fractional_ou_correlation
from testbed.histories import daily_series, noisy_variance


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.5, 0.7])
def test_correlation_against_the_spectral_integral(hurst):
    distances = np.array([0.01, 0.5, 3.0, 20.0])

    def density(w):
        return 2 * math.sin(math.pi * hurst) / math.pi * w ** (1 - 2 * hurst) / (1 + w * w)

    expected = [
        quad(lambda w, x=x: density(w) * math.cos(w * x), 0, 1)[0]
        + quad(density, 1, np.inf, weight="cos", wvar=x)[0]
        for x in distances
    ]
    np.testing.assert_allclose(fractional_ou_correlation(hurst, distances), expected, atol=1e-6)


def test_moments_against_simulation():
    hurst, scale, reversion, returns = 0.3, 0.1, 0.1, 13
    variance = (2 * scale) ** 2 * math.gamma(2 * hurst + 1) / (2 * reversion ** (2 * hurst))
    mean = 1e-4 * math.exp(variance / 2)
    histories = np.array(
        [noisy_variance(hurst, scale, 4000, seed, reversion, returns) / mean for seed in range(40)]
    )
    found = np.array([np.mean(histories[:, lag:] * histories[:, : 4000 - lag], axis=1) for lag in LAGS])
    expected = expected_moments(np.array([hurst, math.log(reversion), variance, 1.0]), returns)[1:]
    assert np.all(np.abs(found.mean(axis=1) - expected) < 4 * found.std(axis=1) / math.sqrt(40))


@pytest.mark.slow
def test_estimate_in_its_own_model():
    fits = [rs.estimate_hurst(noisy_variance(0.1, 0.2, 4000, seed, 0.05), "gmm") for seed in range(20)]
    hursts = pd.Series([fit.hurst for fit in fits])
    assert abs(hursts.mean() - 0.1) < 0.01 + 3 * hursts.sem()
    three_std_errors = 3 / math.sqrt(2 * len(fits))  # of a standard deviation, relative to its size
    assert np.median([fit.std_error for fit in fits]) == pytest.approx(hursts.std(), rel=three_std_errors)
    assert np.median([fit.vol_of_vol for fit in fits]) == pytest.approx(0.2, rel=0.2)


def test_indices_read_near_the_published_value(oxford_man):
    """Bolko and others report an H near 0.05."""
    fit = rs.estimate_hurst(oxford_man[".SPX"], "gmm")
    assert fit.hurst == pytest.approx(0.05, abs=0.03)
    assert rs.estimate_hurst(oxford_man[".SPX"], "gmm", returns_per_day=26).hurst > fit.hurst
    assert len(fit.plot().axes[0].lines) == 2


def test_refusals():
    with pytest.raises(rs.InputError, match="not a path"):
        rs.estimate_hurst(daily_series(), "gmm", "path")
    with pytest.raises(rs.InputError, match="250 observations"):
        rs.estimate_hurst(daily_series(100), "gmm")
    with pytest.raises(rs.InputError, match="has no option returns_per_day"):
        rs.estimate_hurst(daily_series(), returns_per_day=10)


def test_it_is_no_statistic_of_a_comparison():
    statistics = path_statistics(daily_series(600).to_numpy()[np.newaxis], 252)
    assert len([name for name in statistics if name.startswith("H, ")]) == 6


@pytest.mark.parametrize("hurst", [0.75, 0.8])
def test_memory_of_fractional_noise(hurst):
    """Its autocorrelation falls as lag^(2H - 2)."""
    fit = rs.estimate_hurst(rs.fractional_gaussian_noise(hurst, 400_000, rng=0)[0], "autocorrelation", "path")
    assert abs(fit.memory - (2 - 2 * hurst)) < 0.03 + 3 * fit.memory_std_error < 0.2
