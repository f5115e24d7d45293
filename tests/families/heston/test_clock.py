"""An affine model on a business clock is the same model without one, at business time."""

from dataclasses import replace

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import KINDS, model
from testbed.surfaces import simulated_gaps

# A weekend at 0.4 of the pace, and then an event at three times it.
CALENDAR = rs.ForwardVariance([0.02, 0.03, 0.05, 0.06, 2.0], [0.04, 0.016, 0.04, 0.12, 0.04])


def clocked(kind):
    return model(kind, 0.2, forward_variance=CALENDAR, business_variance=0.04)


def plain(kind):
    return model(kind, 0.2, forward_variance=0.04)


def business(maturity):
    return CALENDAR.integral(maturity) / 0.04


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("maturity", [0.025, 0.055, 0.5])
def test_prices_and_spot_greeks_are_those_at_business_time(kind, maturity):
    strikes = np.array([0.93, 1.0, 1.04])
    assert clocked(kind).business_time(maturity) == pytest.approx(business(maturity))
    expected = rs.price(plain(kind), strikes, business(maturity))
    np.testing.assert_allclose(rs.price(clocked(kind), strikes, maturity), expected, atol=2e-7)
    own, other = (
        rs.greeks(clocked(kind), strikes, maturity),
        rs.greeks(plain(kind), strikes, business(maturity)),
    )
    np.testing.assert_allclose(own[["delta", "gamma"]], other[["delta", "gamma"]], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_paths_obey_the_clock(kind):
    gaps, errors, floored = simulated_gaps(clocked(kind), 0.08, 64, 60_000)
    assert floored == 0
    assert np.all(np.abs(gaps) < 3.5 * errors + 5e-4)


def test_vix_squared_has_the_calendar_curves_mean():
    window, maturity = 30 / 365, 0.01
    strikes = np.linspace(0.5, 45, 90)
    calls = rs.vix_option(clocked("rough"), strikes, maturity, tolerance=1e-2)
    future = rs.vix_future(clocked("rough"), maturity)
    mean_square = 2 * np.trapezoid(np.append(future, calls), np.append(0, strikes))
    expected = 1e4 * np.diff(CALENDAR.integral([maturity, maturity + window])).item() / window
    assert mean_square == pytest.approx(expected, rel=2e-3)


def test_a_days_theta_is_the_change_in_price_on_the_same_calendar():
    day = 1 / 365
    later = replace(
        clocked("heston"),
        forward_variance=rs.ForwardVariance(np.array(CALENDAR.times) - day, CALENDAR.values),
    )
    for maturity in (0.055, 0.065):
        expected = rs.price(later, 1.0, maturity - day) - rs.price(clocked("heston"), 1.0, maturity)
        found = rs.greeks(clocked("heston"), 1.0, maturity, daily=True)["theta_day"].item()
        assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_clock_needs_the_new_format(kind, tmp_path):
    clocked(kind).save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json") == clocked(kind)
    assert (plain(kind).to_dict()["version"], clocked(kind).to_dict()["version"]) == (1, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_curve_with_no_model_prices_with_a_warning(kind):
    with pytest.warns(rs.RoughstatsWarning, match="falls"):
        assert rs.price(model(kind, 0.2, forward_variance=CALENDAR), 1.0, 0.5) > 0


def test_a_fall_is_admissible_as_far_as_hestons_mean_reversion_allows():
    times = np.linspace(0, 1, 41)

    def decaying(rate):
        return model(
            "heston",
            kappa=2.0,
            forward_variance=rs.ForwardVariance(times, 0.09 * np.exp(-rate * times), "linear"),
        )

    assert rs.price(decaying(1.8), 1.0, 1.0) > 0
    with pytest.warns(rs.RoughstatsWarning, match="falls"):
        rs.price(decaying(2.5), 1.0, 1.0)
