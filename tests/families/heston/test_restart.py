"""A model that is restarted from its factors, against the transform and the simulations that start from them."""

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import model

CURVE = rs.ForwardVariance([0.1, 0.5, 0.7, 2], [0.02, 0.06, 0.03, 0.04])
MODELS = {
    "heston": model("heston", theta=0.04, kappa=2.0),
    "lifted": model("rough", theta=0.04, kappa=2.0).lift(4),
    "rising curve": model(
        "lifted", n_factors=6, forward_variance=rs.ForwardVariance([0.3, 0.8, 1], [0.02, 0.03, 0.04])
    ),
    "clock and jumps": model(
        "lifted", n_factors=4, forward_variance=CURVE, business_variance=0.03, jump_rate=1.0, jump_mean=-0.05
    ),
}
each_model = pytest.mark.parametrize("lifted", MODELS.values(), ids=MODELS)
STRIKES = np.array([0.85, 1.0, 1.08])


def state_of(lifted, seed=0):
    return rs.simulate(lifted, 0.5, 500, rng=seed, keep_factors=True).factors[0, -1]


@each_model
def test_its_transform_is_the_conditional_one(lifted):
    """The two come by different routes: a new curve, and the Riccati equation of each factor."""
    state, u = state_of(lifted), np.array([1.0, 8.0, 25.0])
    conditional = rs.joint_transform(lifted, 0.9, log_price=1j * u, time=0.5, factors=state)
    np.testing.assert_allclose(
        rs.characteristic_function(lifted.restarted(state, 0.5), u, 0.4), conditional, atol=1e-6
    )


@pytest.mark.slow
@each_model
def test_prices_agree_with_simulations_from_the_same_factors(lifted):
    state = state_of(lifted, 1)
    spots = rs.simulate(lifted, 0.4, 200, 40_000, rng=2, factors=state, time=0.5).spot[:, -1:]
    payoffs = np.maximum(STRIKES - spots, 0)
    prices = rs.price(lifted.restarted(state, 0.5), STRIKES, 0.4, kind="put")
    assert np.all(np.abs(payoffs.mean(axis=0) - prices) < 4 * payoffs.std(axis=0) / 200)


@pytest.mark.slow
def test_the_mean_over_simulated_states_is_todays_price():
    lifted = MODELS["lifted"]
    paths = rs.simulate(lifted, 0.5, 500, 120, rng=0, keep_factors=True)
    values = []
    for state, spot in zip(paths.factors[:, -1], paths.spot[:, -1], strict=True):
        later = lifted.restarted(state, 0.5)
        values.append([*rs.price(later, STRIKES, 0.5, forward=spot), later.variance_swap_rate(0.5)])
    today = [*rs.price(lifted, STRIKES, 1.0), np.diff(lifted.forward_variance.integral([0.5, 1]))[0] / 0.5]
    # The spot is a martingale, and takes out most of the noise.
    design = np.column_stack([np.ones(120), paths.spot[:, -1] - 1])
    coefficients, squares, *_ = np.linalg.lstsq(design, np.array(values))
    assert np.all(np.abs(coefficients[0] - today) < 4 * np.sqrt(squares) / 120)


@each_model
def test_from_the_start_nothing_changes(lifted):
    same = lifted.restarted(np.zeros(len(state_of(lifted))), 0.0)
    assert rs.vix_future(same, 0.25) == pytest.approx(rs.vix_future(lifted, 0.25), rel=1e-5)
    names = ["price", "delta", "gamma", "vega", "min_variance_delta", "d_nu"]
    np.testing.assert_allclose(
        rs.greeks(same, STRIKES, 0.3)[names], rs.greeks(lifted, STRIKES, 0.3)[names], rtol=1e-4, atol=1e-6
    )


def test_heston_stays_in_closed_form_and_a_restart_can_be_saved(tmp_path):
    state = state_of(MODELS["heston"])
    assert MODELS["heston"].restarted(state, 0.5).v0 == pytest.approx(0.02 + 2.0 * 0.04 * 0.5 + state[0])
    later = MODELS["lifted"].restarted(state_of(MODELS["lifted"]), 0.5)
    later.save(tmp_path / "later.json")
    assert rs.load_model(tmp_path / "later.json") == later


def test_impossible_states_are_refused():
    two = rs.LiftedHeston(
        weights=[1.0, 1.0], rates=[0.0, 20.0], v0=0.04, theta=0.04, kappa=0.0, nu=0.3, rho=0.0
    )
    for state, reason in (
        ([0.0, -0.041], "negative"),  # today
        ([-0.045, 0.1], "negative"),  # once the fast factor has decayed
        ([-0.039, 0.2], "fall faster"),  # its mean stays positive, but a quiet spell would take it below zero
    ):
        with pytest.raises(rs.InputError, match=reason):
            two.restarted(state, 1.0)
    with pytest.raises(rs.InputError, match="each of the 2 factors"):
        two.restarted([0.0], 1.0)
    with pytest.raises(rs.InputError, match="restart the lifted model"):
        model("rough").restarted([0.0], 1.0)
