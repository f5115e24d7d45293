import mpmath
import numpy as np
import pytest

import roughstats as rs
from roughstats.pricing import black


def exact_price(k, deviation):
    with mpmath.workdps(60):
        x, s = -abs(mpmath.mpf(k)), mpmath.mpf(deviation)
        return float(
            mpmath.exp(x / 2) * mpmath.ncdf(x / s + s / 2) - mpmath.exp(-x / 2) * mpmath.ncdf(x / s - s / 2)
        )


def test_inversion_against_exact_arithmetic_far_into_the_wings():
    deviations = np.repeat(np.geomspace(1e-5, 3, 30), 30)
    k = deviations * np.tile(np.append(0, np.geomspace(1e-3, 36, 29)), 30)
    exact = np.array([exact_price(*pair) for pair in zip(k, deviations, strict=True)])
    np.testing.assert_allclose(black.normalised_prices(k, deviations), exact, rtol=1e-12)
    np.testing.assert_allclose(black.implied_std_devs(-k, exact), deviations, rtol=1e-14)


def test_against_hull():
    forward, discount = 42 * np.exp(0.05), np.exp(-0.05)
    prices = rs.black_price(0.2, 40, 0.5, forward, discount, ["call", "put"])
    assert prices == pytest.approx([4.76, 0.81], abs=0.005)
    assert rs.black_implied_vol(prices, 40, 0.5, forward, discount, ["call", "put"]) == pytest.approx(
        0.2, abs=1e-14
    )


def test_limits():
    assert list(rs.black_price([0, 1e3], 0.5, 1.0)) == pytest.approx([0.5, 1.0])
    assert rs.black_implied_vol(rs.black_price(9.0, 2.0, 1.0), 2.0, 1.0) == pytest.approx(9.0)


def test_price_outside_the_bounds_gives_nan_for_that_price_alone():
    with pytest.warns(rs.RoughstatsWarning, match="2 prices"):
        volatilities = rs.black_implied_vol([0.05, 0.15, 1.5], 0.9, 1.0)
    assert list(np.isnan(volatilities)) == [True, False, True]
