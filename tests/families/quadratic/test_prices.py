from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import roughstats as rs
from roughstats.families.quadratic.price_paths import STEPS, octaves, weak_order
from roughstats.families.quadratic.search import admissible_quadratic
from roughstats.families.quadratic.vix import QuadraticVix
from roughstats.simulator.random.single_increments import single_increments
from testbed import quadratic_grids
from testbed.quadratic import FLAT, ROUGH, SMOOTH, convolution_paths, markov_paths

SEED = np.random.SeedSequence(1)


def test_single_precision_normals_against_theory():
    normals = np.hstack([single_increments(SEED, block, 32) for block in range(64)]).astype(float)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.cov(normals) - np.eye(32)).max() < 5 * (2 / normals.shape[1]) ** 0.5
    assert np.mean(normals**4) == pytest.approx(3, abs=4 * (96 / normals.size) ** 0.5)


def test_paths_and_their_vix_against_a_plain_convolution():
    maturity, normals = 25 / 365, single_increments(SEED, 0, 128)
    drift = octaves(FLAT, np.array([maturity]), 128, 30 / 365)[0].drift
    sums, vix = quadratic_grids.runner(FLAT, maturity, 128)(normals)
    spots, expected = convolution_paths(FLAT, maturity, 100, lambda step: normals[step] + drift)
    logs = sums.logs[0] - np.sqrt(sums.variances[0]) * (normals[99] + drift) - sums.variances[0] / 2
    assert np.exp(logs) == pytest.approx(spots, rel=5e-3)
    assert 100 * vix[0] == pytest.approx(expected, rel=1e-2)


def test_prices_at_one_half_against_eulers_scheme():
    spots, vix = markov_paths(SMOOTH, 0.1, 200, 60_000, 1)
    payoffs = np.array(
        [np.maximum(0.93 - spots, 0), np.maximum(spots - 1.03, 0), vix, np.maximum(vix - 25, 0)]
    )
    found = [
        *rs.price(SMOOTH, [0.93, 1.03], 0.1, kind=["put", "call"]),
        rs.vix_future(SMOOTH, 0.1),
        rs.vix_option(SMOOTH, 25, 0.1),
    ]
    assert np.all(np.abs(found - payoffs.mean(axis=1)) < 4 * stats.sem(payoffs, axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The standard error does not include")  # that bias is extrapolated away
def test_rough_prices_against_the_simulator_extrapolated():
    strikes, signs, gain = np.array([0.92, 1.0, 1.03]), np.array([-1, 1, 1]), 1 / (4 ** weak_order(ROUGH) - 1)
    fine, coarse = (
        rs.monte_carlo(
            ROUGH,
            lambda paths: np.maximum(signs * (paths.spot[:, -1:] - strikes), 0),
            0.07,
            steps,
            200_000,
            steps,
        )
        for steps in (128, 32)
    )
    expected = fine.value + gain * (fine.value - coarse.value)
    errors = np.hypot((1 + gain) * fine.std_error, gain * coarse.std_error)
    assert np.all(
        np.abs(rs.price(ROUGH, strikes, 0.07, kind=["put", "call", "call"]) - expected) < 4 * errors
    )


def test_skew_is_the_slope_of_the_smile():
    deviation = ROUGH.forward_variance.integral(0.07) ** 0.5
    left, right = np.mean(
        [rs.implied_vol(ROUGH, [-0.008, 0.008], 0.07, rng=rng) for rng in range(1, 7)], axis=0
    )
    assert rs.atm_skew(ROUGH, 0.07) == pytest.approx((right - left) / 0.016, abs=3 * 1e-3 / deviation)


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [7 / 365, 0.3])
def test_mean_variance_and_squared_vix_are_the_curves_at_the_default_steps(maturity):
    means = quadratic_grids.block_means(ROUGH, maturity, STEPS, 1, 500, 2)[:, 0, :2]
    assert means.mean(axis=0) == pytest.approx([1, 1], abs=0.01)
    assert np.all(np.abs(means.mean(axis=0) - 1) < 4 * stats.sem(means))
    # The resolvent's weights alone give nearly that mean, before it is made exact.
    assert QuadraticVix(ROUGH, np.array([maturity]), 30 / 365, None).forms[0][0].scale == pytest.approx(
        1, abs=2e-3
    )


@pytest.mark.slow
def test_orders_of_convergence():
    call, future = quadratic_grids.orders(quadratic_grids.block_means(FLAT, 32 / 365, 128, 4, 400, 3))[2:]
    assert (call, future) == pytest.approx((weak_order(FLAT),) * 2, abs=0.15)


def test_a_price_depends_on_neither_other_maturities_nor_workers():
    alone = rs.implied_vol(ROUGH, 0.0, 0.05, tolerance=5e-3, workers=1)
    assert rs.implied_vol(ROUGH, 0.0, [0.01, 0.05, 0.08], tolerance=5e-3, workers=2)[1] == pytest.approx(
        alone, abs=1e-9
    )
    assert rs.vix_future(ROUGH, 0.05, workers=1) == rs.vix_future(ROUGH, [0.05, 0.08], workers=2)[0]


def test_without_feedback_it_is_blacks_model():
    model = replace(FLAT, nu=0.0)
    assert rs.implied_vol(model, [-0.1, 0.05], 0.3) == pytest.approx(0.035**0.5, abs=4e-3)
    assert rs.vix_future(model, 0.3) == pytest.approx(100 * 0.035**0.5)


@pytest.mark.parametrize("hurst", [0.02, 0.07, 0.13, 0.3, 0.5])
def test_a_projected_trial_always_has_a_model(hurst):
    """A search takes a refusal for a wall, and stops short of the best fit."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        curve = rs.ForwardVariance(np.geomspace(0.02, 2, 12), 0.04 * np.exp(1.5 * rng.normal(size=12)))
        trial = {"hurst": hurst, "kappa": rng.uniform(0.2, 10), "nu": rng.uniform(0.1, 0.6), "floor": 0.01}
        model = rs.QuadraticRoughHeston(**admissible_quadratic(trial | {"forward_variance": curve}, ()))
        assert np.all(np.array(model.forward_variance.values) >= np.array(curve.values) * (1 - 1e-12))
