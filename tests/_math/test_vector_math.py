import numpy as np
import pytest

from roughstats._math import vector

RNG = np.random.default_rng(0)


def applied(function, points):
    return np.array([function(point) for point in points])


def test_exponential_and_logarithm_are_right_to_rounding():
    powers = np.append(RNG.uniform(-700, 700, 2000), RNG.uniform(-1, 1, 2000))
    assert applied(vector.exponential, powers) == pytest.approx(np.exp(powers), rel=1e-15, abs=0)
    values = np.exp(powers)
    assert applied(vector.logarithm, values) == pytest.approx(np.log(values), rel=1e-15, abs=0)
    assert np.isnan(vector.exponential(np.nan))


def test_cosine_and_sine_hold_over_many_turns():
    angles = RNG.uniform(-1e4, 1e4, 4000)
    expected = np.column_stack([np.cos(angles), np.sin(angles)])
    assert applied(vector.cosine_and_sine, angles) == pytest.approx(expected, abs=2e-15)
