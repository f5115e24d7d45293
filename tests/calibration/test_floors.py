"""What the quotes themselves allow: SVI's error, and their static arbitrage."""

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.calibration.svi import svi_volatilities
from testbed.surfaces import exact_surface

HESTON = rs.Heston(v0=0.04, kappa=2.0, theta=0.04, nu=0.5, rho=-0.7)
COLUMNS = ["maturity", "log_moneyness", "mid_vol"]


def test_an_svi_smile_is_fitted_exactly():
    k = np.linspace(-0.5, 0.25, 25)
    volatilities = np.sqrt(0.02 + 0.15 * (-0.6 * (k - 0.05) + np.hypot(k - 0.05, 0.12)))
    quotes = pd.DataFrame({"maturity": 1.0, "log_moneyness": k, "mid_vol": volatilities})
    assert list(svi_volatilities(quotes)) == pytest.approx(volatilities, abs=1e-5)


def test_the_floor_is_the_quotes_noise():
    quotes = exact_surface(HESTON, [0.1, 0.5, 1.0], 60).quotes[COLUMNS]
    noisy = quotes.assign(mid_vol=quotes["mid_vol"] + np.random.default_rng(0).normal(0, 0.002, len(quotes)))
    fit = rs.calibrate(rs.OptionSurface.from_frame(noisy), "heston")
    assert fit.svi_rmse == pytest.approx(0.002 * np.sqrt(55 / 60), rel=3 / np.sqrt(2 * len(quotes)))
    assert "SVI" in fit.summary()
    errors = (fit.quotes["model_vol"] - fit.quotes["mid_vol"]).to_numpy().reshape(3, 60)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    np.testing.assert_allclose(fit.errors_by_expiry["rmse"], np.sqrt(np.mean(errors**2, axis=1)))
    np.testing.assert_allclose(fit.errors_by_expiry["bias"], errors.mean(axis=1))
    swaps = fit.market["model_swap"] ** 2
    np.testing.assert_allclose(swaps, fit.model.variance_swap_rate(swaps.index.to_numpy()))


def test_a_model_has_no_arbitrage():
    surface = exact_surface(HESTON, [0.1, 0.5, 1.0])
    assert surface.arbitrage().empty
    assert "no static arbitrage" in surface.summary()


@pytest.mark.parametrize(("spread", "pays"), [(0.0005, True), (0.03, False)])
def test_a_planted_butterfly_is_found(spread, pays):
    quotes = exact_surface(HESTON, [0.1, 0.5], 21).quotes[COLUMNS].copy()
    quotes.loc[33, "mid_vol"] += 0.015
    quotes = quotes.assign(bid_vol=quotes["mid_vol"] - spread, ask_vol=quotes["mid_vol"] + spread)
    (found,) = rs.OptionSurface.from_frame(quotes).arbitrage().itertuples()
    assert (found.kind, found.beyond_spread) == ("butterfly", pays)
    assert found.log_moneyness == pytest.approx(quotes.loc[33, "log_moneyness"])


def test_falling_total_variance_is_a_calendar_spread():
    k = np.linspace(-0.1, 0.1, 5)
    smiles = [pd.DataFrame({"maturity": 0.5, "log_moneyness": k, "mid_vol": 0.3})]
    smiles.append(pd.DataFrame({"maturity": 0.6, "log_moneyness": 2 * k, "mid_vol": 0.2}))
    assert list(rs.OptionSurface.from_frame(pd.concat(smiles)).arbitrage()["kind"]) == ["calendar"] * 5
