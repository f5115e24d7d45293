"""What a simulation may be trusted for."""

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import model

pytestmark = pytest.mark.slow

BERGOMI = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.9, forward_variance=0.035)


def call(strike):
    return lambda paths: np.maximum(paths.spot[:, -1] - strike, 0)


def test_the_bias_of_the_steps_is_checked_at_the_payoffs_own_strike():
    with pytest.warns(rs.RoughstatsWarning, match="too high"):
        found = rs.monte_carlo(BERGOMI, call(1.16), rng=0)
    assert found.value > 1.15 * rs.price(BERGOMI, 1.16, 1.0)
    assert not found.checks.loc["time steps", "passed"]
    assert rs.monte_carlo(BERGOMI, lambda paths: paths.spot[:, -1], rng=0).reliable


def test_a_model_with_a_transform_is_checked_too():
    heston = model("heston", nu=1.0)
    assert rs.monte_carlo(heston, call(1.1), rng=0).reliable
    assert not rs.monte_carlo(heston, call(1.1), steps=1, scheme="exponential", rng=0).checks.loc[
        "time steps", "passed"
    ]


@pytest.mark.parametrize("strike", [1.3, 2840])
def test_a_payoff_that_few_paths_reach_fails_a_check(strike):
    found = rs.monte_carlo(model("heston"), call(strike), paths=500, rng=0)
    assert not found.checks.loc["enough paths", "passed"]


@pytest.mark.parametrize("kind", ["heston", "lifted"])
def test_factors_must_be_a_possible_state(kind):
    chosen = model(kind, nu=0.6)
    paths = rs.simulate(chosen, 0.5, 50, 100, keep_factors=True, rng=0)
    for factors in paths.factors[:, -1]:
        assert rs.simulate(chosen, 0.1, 1, factors=factors, time=0.5, rng=0).variance.min() >= 0
    negative = np.full(paths.factors.shape[2], -0.05)
    with pytest.raises(rs.InputError, match="not a possible state"):
        rs.joint_transform(chosen, 1.0, log_price=1j, time=0.5, factors=negative)
    with pytest.raises(rs.InputError, match="not a possible state"):
        rs.simulate(chosen, factors=negative, time=0.5)
