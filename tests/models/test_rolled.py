"""Tomorrow's model, given tomorrow's return."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import roughstats as rs

DAY = 1 / 365
HESTON = rs.Heston(v0=0.04, theta=0.06, kappa=4.0, nu=0.6, rho=-0.7)
ROUGH = rs.RoughHeston(hurst=0.15, v0=0.04, theta=0.06, kappa=2.0, nu=0.2, rho=-0.7)
CLOCKED = rs.RoughHeston(
    hurst=0.15,
    kappa=1.0,
    nu=0.2,
    rho=-0.7,
    forward_variance=rs.ForwardVariance([0.01, 0.02, 1.0], [0.06, 0.02, 0.05]),
    business_variance=0.04,
)
BERGOMI = rs.RoughBergomi(hurst=0.15, eta=1.5, rho=-0.8, forward_variance=0.04, floor=0.005)
QUADRATIC = rs.QuadraticRoughHeston(hurst=0.2, kappa=5.0, nu=0.7, floor=0.01, forward_variance=0.04)
MODELS = {
    "heston": HESTON,
    "rough": ROUGH,
    "lifted": ROUGH.lift(4),
    "clock": CLOCKED,
    "bergomi": BERGOMI,
    "lifted bergomi": rs.LiftedBergomi(weights=[3.5, 2.0], rates=[50, 2], rho=-0.7, forward_variance=0.04),
    "quadratic": QUADRATIC,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_curve_against_the_mean_of_simulated_variance_in_bins_of_the_first_return(name):
    model = MODELS[name]
    days, steps_a_day = 6, 16
    paths = rs.simulate(model, days * DAY, days * steps_a_day, 20_000, rng=0, workers=1)
    returns = np.log(paths.spot[:, steps_a_day])
    later_variance = paths.variance[:, steps_a_day:-1].mean(axis=1)
    for shares in ((0.005, 0.03), (0.1, 0.2), (0.45, 0.55), (0.8, 0.9), (0.97, 0.995)):
        low, high = np.quantile(returns, shares)
        inside = (low < returns) & (returns < high)
        simulated = later_variance[inside]
        expected = model.rolled(returns[inside].mean()).variance_swap_rate((days - 1) * DAY)
        assert stats.sem(simulated) < 0.04 * simulated.mean()
        assert expected == pytest.approx(simulated.mean(), abs=3.5 * stats.sem(simulated))


@pytest.mark.slow
def test_a_huge_return_is_put_down_to_a_jump_as_in_simulation():
    model = replace(HESTON, jump_rate=20.0, jump_mean=-0.05, jump_std=0.03)
    paths = rs.simulate(model, DAY, 4, 50_000, rng=0, workers=1)
    returns = np.log(paths.spot[:, -1])
    for low, high in ((-0.015, -0.01), (0.01, 0.015), (-0.08, -0.07)):
        inside = (low < returns) & (returns < high)
        simulated = paths.variance[inside, -1]
        expected = model.rolled(returns[inside].mean()).v0
        assert expected == pytest.approx(simulated.mean(), abs=3 * stats.sem(simulated))
    assert model.rolled(-0.075).v0 - 0.04 < (HESTON.rolled(-0.075).v0 - 0.04) / 5


@pytest.mark.parametrize("model", [HESTON, replace(ROUGH, hurst=0.3), replace(CLOCKED, hurst=0.3)])
def test_a_small_return_in_an_instant_against_the_minimum_variance_delta(model):
    strikes = np.array([0.9, 1.0, 1.05])
    step = 1e-4
    up, down = (
        rs.price(model.rolled(size, days=1e-4), strikes, 0.25, forward=np.exp(size)) for size in (step, -step)
    )
    expected = rs.greeks(model, strikes, 0.25, daily=False)["min_variance_delta"]
    assert (up - down) / (2 * step) == pytest.approx(expected, abs=1e-3)


def test_with_no_volatility_of_variance_each_date_keeps_its_variance():
    for model in (replace(ROUGH, nu=0.0), replace(CLOCKED, nu=0.0), replace(BERGOMI, eta=0.0)):
        later = model.rolled(-0.05, days=3)
        times = np.array([0.02, 0.3, 2.0])
        expected = model.forward_variance.integral(times + 3 * DAY) - model.forward_variance.integral(3 * DAY)
        assert later.forward_variance.integral(times) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("log_return", [-0.23, -0.095, 0.11])
def test_the_returns_of_1987_and_2008_leave_a_valid_model(name, log_return):
    later = MODELS[name].rolled(log_return)
    assert type(later) is type(MODELS[name])
    assert later._doubts(2.0) == []
    volatility = np.sqrt(later.variance_swap_rate(1 / 12))
    assert 0.02 < volatility < 1.5
    if log_return < 0:
        assert volatility > 0.25


@pytest.mark.slow
def test_rolling_again_and_again_does_not_pile_up_knots(tmp_path):
    model = CLOCKED
    for log_return in np.random.default_rng(0).normal(0, 0.012, 60):
        model = model.rolled(log_return)
    assert len(model.forward_variance.times) < 150
    assert model._doubts(2.0) == []
    model.save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json") == model


def test_a_rolled_fit_keeps_the_market_moved_by_the_return():
    fit = rs.load_fit(Path(__file__).parents[1] / "promises" / "fit_v2.json")
    later = fit.rolled(-0.01, days=2).rolled(-0.02)
    assert later.model == fit.model.rolled(-0.01, days=2).rolled(-0.02)
    forward = fit.forward(0.3 + 3 * DAY) * np.exp(-0.03)
    discount = fit.discount(0.3 + 3 * DAY) / fit.discount(3 * DAY)
    assert rs.price(later, forward, 0.3) == pytest.approx(
        rs.price(later.model, forward, 0.3, forward, discount)
    )
    assert rs.simulate(later, 0.1, 5, rng=0).spot[0, 0] == pytest.approx(fit.forward(3 * DAY) * np.exp(-0.03))


def test_what_cannot_be_rolled_is_refused():
    with pytest.raises(rs.InputError, match="RFSV cannot be rolled"):
        rs.RFSV(hurst=0.1, nu=0.5, theta=0.03).rolled(0.01)
    with pytest.raises(rs.InputError, match="a decimal"):
        ROUGH.rolled(-2.5)
    with pytest.raises(rs.InputError, match="days"):
        ROUGH.rolled(0.01, days=0)
    with pytest.raises(rs.InputError, match="over 500%"):
        replace(ROUGH, nu=8.0).rolled(-0.9)
