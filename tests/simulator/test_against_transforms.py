import numpy as np
import pytest

import roughstats as rs
from testbed.standard import KINDS, model

pytestmark = pytest.mark.slow

K = np.linspace(-3, 1.5, 10) * np.sqrt(0.02 * 0.5)
KIND = np.where(K > 0, "call", "put")


def out_of_the_money(paths):
    return np.maximum(np.where(K > 0, 1, -1) * (paths.spot[:, -1:] - np.exp(K)), 0)


def volatility_errors(chosen, steps, paths, scheme="ivi"):
    result = rs.monte_carlo(chosen, out_of_the_money, 0.5, steps, paths, 0, scheme=scheme)
    return rs.black_implied_vol(result.value, np.exp(K), 0.5, kind=KIND) - rs.implied_vol(chosen, K, 0.5)


def assert_within(result, expected, bias=0.0):
    assert np.all(abs(result.value - expected) < 4 * result.std_error + bias + 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_smile_against_fourier_engine(kind):
    assert abs(volatility_errors(model(kind), 64, 4e6)).max() < 0.001


@pytest.mark.parametrize("kind", KINDS)
def test_smile_with_a_curve_against_fourier_engine(kind):
    curve = rs.ForwardVariance([0, 0.5], [0.02, 0.04], "linear")
    assert abs(volatility_errors(model(kind, forward_variance=curve), 128, 2e6)).max() < 0.001


def test_ivi_bias_is_of_first_order():
    coarse, fine = (volatility_errors(model("heston"), steps, 4e6)[0] for steps in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("scheme", ["explicit_implicit", "exponential"])
def test_euler_converges_on_heston_and_floors_on_lifted(scheme):
    assert abs(volatility_errors(model("heston"), 128, 2e6, scheme)).max() < 0.001
    assert rs.simulate(model("lifted"), 0.5, 128, 2000, scheme, 0).floored > 0.25
    assert rs.simulate(model("lifted"), 0.5, 128, 2000, "ivi", 0).floored == 0


RFSV = rs.RFSV(hurst=0.1, nu=0.4, v0=0.05, theta=0.02, kappa=1.0)


@pytest.mark.parametrize(
    "chosen", [*(model(kind, v0=0.05, kappa=1) for kind in KINDS), RFSV], ids=[*KINDS, "rfsv"]
)
def test_martingale_and_mean_variance(chosen):
    def spots_and_quarterly_variances(paths):
        return np.hstack([paths.spot[:, ::32], paths.variance.reshape(-1, 4, 64).mean(axis=2)])

    result = rs.monte_carlo(chosen, spots_and_quarterly_variances, 1.0, 256, 1e5, 1)
    quarters = 4 * np.diff(chosen.forward_variance.integral(np.linspace(0, 1, 5)))
    # The scheme's mean reversion is one step early, which biases the variances but not the spots.
    biases = np.append(np.zeros(9), np.full(4, 0.03 / 256))
    assert_within(result, np.append(np.ones(9), quarters), biases)


def test_integrated_variance_against_richard_tan_yang():
    def payoffs(paths):
        total = paths.variance.mean(axis=1)
        return np.column_stack([total, np.maximum(total - 0.02, 0), np.maximum(paths.spot[:, -1] - 1, 0)])

    result = rs.monte_carlo(model("rough", theta=0.02 / 0.3), payoffs, 1.0, 512, 5e5, 0)
    assert_within(result, [0.028295, 0.013517, 0.056832], bias=0.01 / 512)


def test_joint_transform_against_simulation():
    lifted = model("lifted", n_factors=6)
    points = np.array(
        [[3j, 0, 0, 0], [0, -20, 0, 0], [0, 0, 8j, 0], [0, 0, 0, -50], [0.5 + 2j, -10 + 10j, 3j, -20]]
    )

    def payoff(paths):
        logs = np.log(paths.spot)
        state = [
            logs[:, -1],
            paths.variance[:, -1],
            np.trapezoid(logs, paths.times),
            paths.variance.mean(axis=1) / 2,
        ]
        return np.exp(np.column_stack(state) @ points.T)

    names = ("log_price", "variance", "integrated_log_price", "integrated_variance")
    exact = rs.joint_transform(lifted, 0.5, **dict(zip(names, points.T, strict=True)))
    assert_within(rs.monte_carlo(lifted, payoff, 0.5, 512, 1e5, 0), exact)


def test_conditional_transform_against_simulation_from_given_factors():
    lifted, u = model("lifted"), np.array([2.0, 6.0, 15.0])
    first = rs.simulate(lifted, 0.5, 512, 50, rng=0, keep_factors=True)
    factors = first.factors[first.variance[:, -20:].mean(axis=1).argmax(), -1]
    exact = rs.joint_transform(lifted, 0.75, log_price=1j * u, time=0.5, factors=factors)
    result = rs.monte_carlo(
        lifted, lambda p: p.spot[:, -1:] ** (1j * u), 0.25, 256, 2e5, 1, factors=factors, time=0.5
    )
    assert_within(result, exact)
    assert np.all(abs(exact - rs.characteristic_function(lifted, u, 0.25)) > 20 * result.std_error)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "changes",
    [
        {"nu": 0},
        {"kappa": 0},
        {"rho": 1},
        {"rho": -1},
        {"hurst": 0.5},
        {"v0": 0.04, "theta": 0.04, "kappa": 0.5, "nu": 1, "rho": 0.1},
    ],
    ids=str,
)
def test_edges_of_the_parameters(kind, changes):
    chosen = model(kind, **changes)
    paths = rs.simulate(chosen, 1.0, 64, 50_000, rng=0)
    assert paths.floored == 0
    assert paths.spot.min() > 0
    assert paths.variance.min() >= 0
    for values, mean in ((paths.spot[:, -1], 1), (paths.variance.mean(axis=1), chosen.theta)):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values)) + 1e-12


def test_rfsv_log_volatility_against_theory():
    paths = rs.simulate(rs.RFSV(hurst=0.2, nu=0.5, theta=0.04), 1.0, 16, 40_000, rng=0)
    logs, times = np.log(paths.variance) / 2, paths.times[1:]
    assert np.allclose(logs.var(axis=0), 0.25 * times**0.4, rtol=4 * np.sqrt(2 / 40_000))
    stationary = rs.simulate(
        rs.RFSV(hurst=0.5, nu=0.5, theta=0.04, kappa=2), 0.01, 2, 40_000, rng=0, burn_in=3
    )
    assert np.log(stationary.variance[:, 0]).var() / 4 == pytest.approx(
        0.25 / 4, rel=4 * np.sqrt(2 / 40_000) + 0.01
    )
