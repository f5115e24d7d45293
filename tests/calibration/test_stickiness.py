from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.surfaces import exact_surface

pytestmark = pytest.mark.slow

HESTON = rs.Heston(v0=0.117, kappa=3.37, theta=0.048, nu=1.99, rho=-0.68)


def test_heston_against_friz_and_gatherals_integral():
    found = rs.skew_stickiness(HESTON, [1 / 12, 0.25, 1.0])
    assert found == pytest.approx([1.80898, 1.86553, 1.71218], abs=1e-4)


@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_rough_models_tend_to_h_plus_three_halves(hurst):
    heston = rs.RoughHeston(hurst=hurst, v0=0.04, theta=0.04, kappa=0, nu=0.005, rho=-0.7)
    bergomi = rs.RoughBergomi(hurst=hurst, eta=0.1, rho=-0.7, forward_variance=0.04)
    assert rs.skew_stickiness(heston, 0.1) == pytest.approx(hurst + 1.5, abs=0.01)
    assert rs.skew_stickiness(bergomi, 0.1, tolerance=1e-4) == pytest.approx(hurst + 1.5, abs=0.04)


def simulated_surfaces(model, days, seed):
    """The expiries come nearer each day, and roll every twenty."""
    paths = rs.simulate(model, days / 252, days * 100, 1, rng=seed)
    surfaces = {}
    for day, date in enumerate(pd.bdate_range("2020-01-06", periods=days)):
        maturities = (np.array([30, 50, 70, 110, 150, 290]) - day % 20) / 252
        today = replace(model, v0=paths.variance[0, 100 * day])
        quotes = exact_surface(today, maturities).quotes[["maturity", "log_moneyness", "mid_vol"]]
        forward = 100 * paths.spot[0, 100 * day]
        surfaces[date] = rs.OptionSurface.from_frame(quotes.assign(forward=forward))
    return surfaces


def test_it_is_recovered_from_a_simulated_history():
    model = rs.Heston(v0=0.04, kappa=3.0, theta=0.04, nu=0.2, rho=-0.9)
    found = rs.skew_stickiness(simulated_surfaces(model, 250, 0), [0.25, 0.75])
    assert (found["std_error"] < 0.08).all()
    assert (np.abs(found["ratio"] - rs.skew_stickiness(model, [0.25, 0.75])) < 3 * found["std_error"]).all()
    assert "91.2 d" in found.summary()
    assert found.plot().axes


def test_the_market_has_about_three_halves(shared):
    surfaces = rs.read_surfaces(shared / "samples" / "spx_surfaces_2006_2009.csv.gz")
    found = rs.skew_stickiness({day: surfaces[day] for day in surfaces if day.year == 2008}, [0.25, 1.0])
    assert (np.abs(found["ratio"] - 1.5) < 2 * found["std_error"]).all()
    assert (found["std_error"] < 0.2).all()


def test_what_has_no_ratio_is_refused():
    surface = exact_surface(HESTON)
    with pytest.raises(rs.InputError, match="no skew"):
        rs.skew_stickiness(replace(HESTON, rho=0), 0.25)
    with pytest.raises(rs.InputError, match="many dates"):
        rs.skew_stickiness(surface)
    with pytest.raises(rs.InputError, match="never moves"):
        rs.skew_stickiness(dict.fromkeys(pd.bdate_range("2020-01-06", periods=22), surface))
