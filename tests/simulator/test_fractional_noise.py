from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.linalg import toeplitz

from roughstats.simulator.fractional_noise import fractional_autocovariance, fractional_gaussian_noise


@pytest.mark.parametrize("hurst", [0.02, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("steps", [1, 2, 13])
def test_covariance_against_theory(hurst, steps):
    draws = fractional_gaussian_noise(hurst, steps, paths=100_000, rng=0)
    k = np.arange(steps)
    theory = toeplitz((abs(k + 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + abs(k - 1) ** (2 * hurst)) / 2)
    std_error = np.sqrt((1 + theory**2) / len(draws))
    assert np.all(abs(draws.T @ draws / len(draws) - theory) < 4.5 * std_error)


def test_far_autocovariance_against_exact_arithmetic():
    with localcontext(prec=50):
        lag, power = Decimal(10**6), Decimal("0.2")
        exact = ((lag + 1) ** power - 2 * lag**power + (lag - 1) ** power) / 2
    assert fractional_autocovariance(0.1, 10**6)[-1] == pytest.approx(float(exact), rel=1e-8, abs=0)
