"""The shifted kernel, and sums of exponentials."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import roughstats as rs
from testbed import bergomi_references
from testbed.bergomi_references import TWO
from testbed.surfaces import exact_surface

ROUGH = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7, forward_variance=0.04)
SHIFTED = replace(ROUGH, hurst=-0.1, shift=0.02)
CURVE = rs.ForwardVariance(times=[0.3, 1.0], values=[0.03, 0.06])


@pytest.mark.slow
@pytest.mark.parametrize("name", bergomi_references.LIFTED)
def test_against_an_exact_simulation(name):
    model = bergomi_references.LIFTED[name]
    for exact in bergomi_references.stored(name):
        assert max(exact["std_errors"]) < 4e-4
        found = rs.implied_vol(model, exact["log_moneyness"], exact["maturity"], tolerance=1.5e-4)
        # At two years a step is nearly as long as the fast factor's memory, which biases the right wing by 0.0007.
        bias = 7e-4 if (name, exact["maturity"]) == ("rate 55", 2.0) else 0.0
        bergomi_references.assert_agrees(found, 1.5e-4, exact, bias)


def test_the_exact_simulation_gives_its_stored_result():
    stored = bergomi_references.stored("rate 55")[0]
    found = bergomi_references.lifted_smile(TWO, stored["maturity"])
    # Another linear algebra library may give the factors' noise other signs, and so other draws.
    bergomi_references.assert_agrees(found["volatilities"], found["std_errors"], stored)


@pytest.mark.slow
@pytest.mark.parametrize("model", [ROUGH, SHIFTED], ids=["rough", "shifted"])
def test_a_lift_of_eight_factors_prices_as_its_model(model):
    maturities = np.array([[1 / 52], [0.25], [2.0]])
    k = 0.2 * maturities**0.5 * np.array([-2, 0, 1])
    lifted = rs.implied_vol(model.lift(8), k, maturities)
    assert lifted == pytest.approx(rs.implied_vol(model, k, maturities), abs=0.002)


@pytest.mark.parametrize("model", [TWO, SHIFTED, replace(SHIFTED, hurst=0.0), replace(SHIFTED, hurst=-0.5)])
def test_a_kernels_integrals_against_quadrature(model):
    kernel, end = model._kernel, np.array(0.7)
    integrands = {
        kernel.integral: lambda t: kernel(np.array(t)),
        kernel.double_integral: lambda t: (end - t) * kernel(np.array(t)),
        kernel.variance: lambda t: kernel(np.array(t)) ** 2,
        kernel.variance_integral: lambda t: (end - t) * kernel(np.array(t)) ** 2,
    }
    for formula, integrand in integrands.items():
        assert formula(end) == pytest.approx(quad(integrand, 0, end)[0], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("model", [TWO, SHIFTED], ids=["two", "shifted"])
def test_paths_give_the_pricers_prices(model):
    strikes = np.array([0.9, 1.0, 1.05])
    found = rs.monte_carlo(
        model, lambda paths: np.maximum(paths.spot[:, -1:] - strikes, 0), 0.25, 512, 60_000, 0
    )
    assert (np.abs(found.value - rs.price(model, strikes, 0.25)) < 3.5 * found.std_error + 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", [replace(TWO, weights=[2.0], rates=[3.0]), TWO], ids=["one", "two"])
def test_vix_by_quadrature_against_exact_factors(model):
    expiry, weights, rates = 0.25, np.array(model.weights), np.array(model.rates)
    model, sums = replace(model, forward_variance=CURVE), np.add.outer(rates, rates)
    covariance = -np.expm1(-sums * expiry) / sums
    factors = np.random.default_rng(0).multivariate_normal(np.zeros(len(rates)), covariance, 100_000)
    ahead = (np.arange(150) + 0.5) / 150 * 30 / 365
    loadings = weights * np.exp(-np.outer(ahead, rates))
    halves = np.einsum("ti,ij,tj->t", loadings, covariance, loadings) / 2
    vix = 100 * np.sqrt(np.mean(CURVE(expiry + ahead) * np.exp(factors @ loadings.T - halves), axis=1))
    strikes = np.array([15.0, 20.0, 30.0])
    payoffs = np.column_stack([vix, np.maximum(vix[:, np.newaxis] - strikes, 0)])
    found = np.append(rs.vix_future(model, expiry), rs.vix_option(model, strikes, expiry))
    assert (np.abs(found - payoffs.mean(axis=0)) < 3.5 * payoffs.std(axis=0) / len(vix) ** 0.5).all()


def test_the_mean_square_of_vix_is_the_curves():
    model, strikes = replace(TWO, forward_variance=CURVE), np.linspace(0.25, 400, 1600)
    calls = np.append(rs.vix_future(model, 0.25), rs.vix_option(model, strikes, 0.25))
    expected = 1e4 * (CURVE.integral(0.25 + 30 / 365) - CURVE.integral(0.25)) * 365 / 30
    assert 2 * np.trapezoid(calls, dx=0.25) == pytest.approx(expected, rel=1e-3)


@pytest.fixture(scope="module")
def own_surface():
    return exact_surface(TWO, np.array([7, 21, 60, 182, 547]) / 365, 7, tolerance=2e-4, rng=99)


@pytest.mark.slow
def test_a_fit_recovers_both_rates(own_surface, tmp_path):
    fit = rs.calibrate(own_surface, "lifted_bergomi")
    assert sorted(fit.model.rates) == pytest.approx(sorted(TWO.rates), rel=0.25)
    assert {"rate_1", "weight_2", "rho"} <= set(fit.std_errors.index)
    fit.save(tmp_path / "fit.json")
    assert rs.load_fit(tmp_path / "fit.json").model == fit.model


@pytest.mark.slow
def test_by_date_with_one_factor(own_surface):
    table = rs.calibrate_dates({"2024-01-02": own_surface}, "lifted_bergomi", fixed={"n_factors": 1})
    assert 1.8 < table["rate_1"].item() < 55
    assert "rate_2" not in table
    assert "rate_1" in table.summary()
    assert table.plot().axes


@pytest.mark.slow
def test_the_history_and_options_agree_on_their_own_rates(own_surface):
    history = rs.simulate_realized(TWO, 1500, rng=0)[0]
    fit = rs.calibrate(own_surface, "lifted_bergomi", history, level=0.99)
    assert {"rate_1", "rate_2"} <= set(fit.evidence.index)
    assert fit.agreement == "agree"


@pytest.mark.slow
def test_a_shift_is_fitted_on_request():
    surface = exact_surface(SHIFTED, np.array([7, 30, 365]) / 365, 7, steps=512, rng=99)
    fit = rs.calibrate(surface, "bergomi", bounds={"shift": (1e-4, 1.0)})
    assert fit.model.shift > 0.003
    assert fit.model.hurst < 0.05
    assert fit.rmse < 0.001


def test_greeks_name_each_factor():
    found = rs.greeks(TWO, 1.0, 0.25, tolerance=1e-3)
    up, down = (
        rs.price(replace(TWO, weights=[3.5, 2.9 + step]), 1.0, 0.25, tolerance=2e-4) for step in (0.2, -0.2)
    )
    assert found["d_weight_2"].item() == pytest.approx((up - down) / 0.4, rel=0.02)


def test_the_command_prices_them(run, tmp_path):
    for model in (TWO, SHIFTED):
        model.save(tmp_path / "model.json")
        assert rs.load_model(tmp_path / "model.json") == model
        out = run(
            "price", "--fit", tmp_path / "model.json", "--maturities", "0.2", "--strikes", "100", "--json"
        )[1]
        found = json.loads(out)["quotes"][0]["implied_vol"]
        assert found == pytest.approx(rs.implied_vol(model, 0.0, 0.2), abs=0.002)
    assert run("price", "--model", "lifted_bergomi", "--maturities", "0.2")[0] == 0


def test_what_is_no_model_is_refused():
    with pytest.raises(rs.InputError, match="hurst must be in"):
        replace(ROUGH, hurst=-0.1)
    with pytest.raises(rs.InputError, match="one entry for each factor"):
        replace(TWO, rates=[1.0])
    assert "rates=[55, 1.8]" in repr(TWO)
