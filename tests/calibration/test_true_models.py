"""A default fit is a model that exists, names what the quotes leave open, and can be used."""

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import KINDS, model, surface_of
from testbed.surfaces import MATURITIES, exact_surface, simulated_gaps, with_errors, worst_arbitrage

ROUGH = model("rough", 0.15, kappa=1.0)
EXAMPLE = "datasets/examples/simulated_options_datashop.csv"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rough", "heston"])
@pytest.mark.parametrize("name", ["cboe_xsp_2023-09-14.csv", "spx_2019-12-20.rData"])
def test_default_fits_agree_with_their_simulations(shared, name, kind):
    fit = rs.calibrate(rs.read_options(shared / "samples" / name), kind)
    assert min(worst_arbitrage(fit.model, 1.5, 20, 81)) > -1e-8
    gaps, errors, floored = simulated_gaps(fit.model, 30 / 365, 128, 50_000)
    assert floored < 0.005
    assert np.all(np.abs(gaps) < 0.0015 + 3 * errors)


@pytest.mark.parametrize("kind", KINDS)
def test_an_event_goes_into_the_clock(kind):
    event = rs.ForwardVariance([0.05, 0.06, 0.3, 2.0], [0.02, 0.06, 0.02, 0.02])
    truth = model(kind, 0.2, forward_variance=event, business_variance=0.02)
    fit = rs.calibrate(exact_surface(truth, np.array([0.02, 0.05, 0.06, 0.1, 0.3, 1.0, 2.0])), kind)
    assert fit.rmse < 3e-4
    assert fit.model.nu == pytest.approx(truth.nu, rel=0.1)
    assert np.diff(fit.model.business_time([0.05, 0.06])) / 0.01 == pytest.approx(3, rel=0.15)
    assert rs.simulate(fit, 0.3, 128, 500, rng=0).floored < 0.005


def test_wide_errors_are_named_unidentified():
    exact = exact_surface(ROUGH, MATURITIES[::2])
    assert "hurst" not in rs.calibrate(with_errors(exact, 1e-5, 0)).unidentified
    noisy = rs.calibrate(with_errors(exact, 5e-3, 0))
    assert "hurst" in noisy.unidentified
    summary = " ".join(noisy.summary().split())
    assert "to within a change that matters in practice" in summary
    assert "0.1 for H" in summary


def test_a_fit_prices_at_the_markets_forwards(request):
    surface = rs.read_options(request.config.rootpath / EXAMPLE)
    fit = rs.calibrate(surface)
    quote = fit.quotes.iloc[len(fit.quotes) // 2]
    maturity, forward, discount = quote[["maturity", "forward", "discount"]]
    assert (fit.forward(maturity), fit.discount(maturity)) == pytest.approx((forward, discount))
    expected = rs.price(fit.model, quote["strike"], maturity, forward=forward, discount=discount)
    assert rs.price(fit, quote["strike"], maturity) == pytest.approx(expected)
    assert rs.implied_vol(fit, quote["log_moneyness"], maturity) == pytest.approx(
        quote["model_vol"], abs=1e-5
    )
    assert "Variance swap volatilities" in fit.summary()
    assert rs.calibrate(surface, start=fit).rmse == pytest.approx(fit.rmse, rel=0.02)


def test_a_start_brings_its_family():
    heston = model("heston")
    assert rs.calibrate(surface_of(heston), start=heston).model.nu == pytest.approx(heston.nu, rel=0.01)
    with pytest.raises(rs.InputError, match="start must be"):
        rs.calibrate(surface_of(heston), start=0.1)


def test_the_fitted_lift_finds_a_rough_models_parameters():
    fit = rs.calibrate(surface_of(ROUGH), "lifted", fixed={"lift": "fitted", "n_factors": 8})
    assert fit.model.n_factors == 8
    assert (fit.model.hurst, fit.model.nu) == pytest.approx((ROUGH.hurst, ROUGH.nu), abs=0.01)


def test_the_geometric_kernel_gives_way_near_one_half():
    smooth = model("rough", 0.45, nu=0.6, kappa=1.0)
    fit = rs.calibrate(surface_of(smooth), "lifted")
    assert "geometric kernel fails" in " ".join(fit.notes)
    assert fit.model.nu == pytest.approx(smooth.nu, rel=0.05)
    with pytest.warns(rs.RoughstatsWarning, match="geometric kernel"):
        rs.implied_vol(model("lifted", 0.47), 0.0, 0.5)
