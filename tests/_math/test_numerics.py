import math

import numpy as np
import pytest
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import uniform_filter1d

from roughstats._math.numerics import akima, bisect, moving_mean


def test_bisection_on_a_falling_and_a_rising_function():
    assert bisect(math.cos, 3, 0, 1e-9) == pytest.approx(math.pi / 2, abs=1e-9)
    assert bisect(math.log, 0.1, 7, 1e-9) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("window", [1, 2, 5, 78, 130])
def test_moving_mean_is_scipys(window):
    values = np.random.default_rng(0).normal(-9, 1, 100)
    assert moving_mean(values, window) == pytest.approx(uniform_filter1d(values, window), abs=1e-12)


@pytest.mark.parametrize("shape", [np.sin, np.zeros_like, lambda x: np.abs(x - 4), lambda x: -1e4 * x**2])
def test_akima_is_scipys(shape):
    knots = np.union1d(np.random.default_rng(0).uniform(0, 9, 20), [0, 4, 9])
    points = np.linspace(0, 9, 200)
    expected = Akima1DInterpolator(knots, shape(knots))(points)
    assert akima(knots, shape(knots), points) == pytest.approx(expected, rel=1e-8, abs=1e-4)
