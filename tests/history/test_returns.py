"""Histories with their returns, and with jumps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import skew

import roughstats as rs
from testbed.histories import bergomi_history
from testbed.standard import model
from testbed.surfaces import exact_surface

RFSV = rs.RFSV(hurst=0.1, nu=0.6, kappa=0.5, theta=0.03)


def within_errors(values, expected):
    return abs(np.mean(values) - expected) < 3.5 * np.std(values) / np.sqrt(np.size(values))


def test_the_full_frame_holds_the_same_paths():
    chosen = model("rough")
    full = rs.simulate_realized(chosen, 20, 3, returns_per_day=13, full=True, rng=0)
    paths = rs.simulate(chosen, 20 / 252, 260, 3, rng=0)
    np.testing.assert_allclose(
        full["realized"], rs.simulate_realized(chosen, 20, 3, returns_per_day=13, rng=0)
    )
    np.testing.assert_allclose(full["returns"], np.diff(np.log(paths.spot[:, ::13])).T, atol=1e-12)
    assert (full["variance"] > 0).all(axis=None)


@pytest.mark.slow
def test_rfsv_with_rho_keeps_its_law_and_is_a_martingale():
    plain, tied = (rs.simulate(replace(RFSV, rho=rho), 0.5, 128, 40_000, rng=1) for rho in (0, -0.8))
    assert within_errors(tied.spot[:, -1], 1)
    assert within_errors(tied.variance[:, -1], RFSV.theta)
    for lag in (1, 30):
        moves = [np.log(each.variance[:, -1] / each.variance[:, -1 - lag]) for each in (plain, tied)]
        assert moves[1].std() == pytest.approx(moves[0].std(), rel=0.03)
    assert skew(np.log(tied.spot[:, -1])) < skew(np.log(plain.spot[:, -1])) - 0.3


def test_jumps_make_volatility_rise_faster_than_it_falls():
    def asymmetry(jumps):
        frame = rs.simulate_realized(RFSV, 2000, 16, day_shocks=rs.DayShocks(0.1, 0, jumps=jumps), rng=0)
        return skew(np.diff(np.log(frame), axis=0))

    assert within_errors(asymmetry(0.0), 0)
    assert asymmetry(0.4).min() > 0.1
    shocks = rs.DayShocks(0.1, 0, jumps=0.3)
    assert "left out" in rs.simulate_realized(model("rough"), 5, day_shocks=shocks, rng=0).attrs["notes"][-1]


@pytest.mark.slow
def test_a_comparison_fits_rho_and_rejects_a_model_without_leverage():
    variance, returns = bergomi_history(0.1, -0.7, 2000, 1, eta=1.5)
    blind = rs.RoughBergomi(hurst=0.1, eta=1.5, rho=0, forward_variance=0.04)
    found = rs.compare({"fitted": "bergomi", "no rho": blind}, variance, returns=returns, histories=39)
    rho = found.parameters.loc["fitted", "rho"]
    assert abs(rho["estimate"] + 0.7) < 3 * rho["std_error"] < 0.35
    p_values = found.ranking["returns_p_value"]
    assert p_values["no rho"] < 0.05 < p_values["fitted"]


@pytest.mark.slow
def test_the_joint_fit_sees_that_rho_differs():
    truth = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.25, rho=-0.7)
    frame = rs.simulate_realized(replace(truth, rho=0.3), 1500, full=True, rng=0)
    surface = exact_surface(truth, [0.05, 0.25, 1.0], 7)
    fit = rs.calibrate(
        surface, realized=frame["realized"][0], returns=frame["returns"][0], fixed={"hurst": 0.15}
    )
    row = fit.evidence.loc["rho"]
    assert abs(row["history"] - 0.3) < 3 * row["history_error"]
    assert row["p_value"] < 0.001
    assert "rho" in fit.conclusion
