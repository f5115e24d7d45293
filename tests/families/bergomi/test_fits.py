import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs

pytestmark = pytest.mark.slow

TRUTH = rs.RoughBergomi(hurst=0.12, eta=1.6, rho=-0.75, forward_variance=0.04)


@pytest.fixture(scope="module")
def surface():
    k, maturity = np.meshgrid(np.linspace(-2, 1, 7), [0.03, 0.2, 1.0])
    k = 0.2 * k * np.sqrt(maturity)
    volatilities = rs.implied_vol(TRUTH, k, maturity, tolerance=3e-4, rng=99)
    columns = {"maturity": maturity, "log_moneyness": k, "mid_vol": volatilities}
    return rs.OptionSurface.from_frame(pd.DataFrame({name: each.ravel() for name, each in columns.items()}))


@pytest.mark.parametrize("curve", [True, False])
def test_it_recovers_its_own_surface(surface, curve, tmp_path):
    fit = rs.calibrate(surface, "bergomi", curve=curve)
    assert fit.model.hurst == pytest.approx(TRUTH.hurst, abs=0.02)
    assert fit.model.rho == pytest.approx(TRUTH.rho, abs=0.03)
    assert len(fit.model.forward_variance.values) == (3 if curve else 1)
    fit.save(tmp_path / "fit.json")
    assert rs.load_fit(tmp_path / "fit.json").model == fit.model


def test_skews_alone_give_its_hurst():
    maturities = [0.02, 0.1, 0.5, 2.0]
    skews = pd.Series(rs.atm_skew(TRUTH, maturities, rng=5), maturities)
    fit = rs.calibrate(skews, "bergomi", target="skew", fixed={"forward_variance": 0.04, "rho": -0.75})
    assert fit.model.hurst == pytest.approx(TRUTH.hurst, abs=0.02)


def test_regression_of_the_fit_to_spx_on_fresh_draws(cached_data):
    fit = rs.calibrate(rs.datasets.spx_options(), "bergomi")
    assert (len(fit.quotes), fit.converged) == (4474, True)
    assert fit.rmse <= 0.0028


def test_a_history_tells_its_own_hurst_from_another(surface):
    other = rs.RoughBergomi(hurst=0.35, eta=2.0, rho=-0.75, forward_variance=0.04)
    verdicts = [
        rs.calibrate(
            surface, "bergomi", rs.simulate_realized(model, 1000, rng=4)[0],
            fixed={"hurst": 0.12}, level=0.99,
        ).agreement
        for model in (TRUTH, other)
    ]  # fmt: skip
    assert verdicts == ["agree", "rejected"]


def test_by_date(surface):
    table = rs.calibrate_dates({"2024-01-02": surface}, "bergomi", fixed={"floor": 0.002})
    assert table["eta"].item() == pytest.approx(TRUTH.eta, abs=0.3)
    assert "nu" not in table
    assert "eta" in table.summary()
    assert [axes.get_ylabel() for axes in table.plot().axes][:2] == ["H", "eta"]


def test_the_command_ranks_models_and_prices_the_best(surface, run, tmp_path):
    surface.quotes[["maturity", "log_moneyness", "mid_vol"]].to_csv(tmp_path / "smiles.csv", index=False)
    models = ["--model", "heston", "--model", "bergomi"]
    done = run("calibrate", tmp_path / "smiles.csv", *models, "--json", "--output", tmp_path / "fit.json")
    assert [row["model"] for row in json.loads(done[1])["ranking"]] == ["bergomi", "heston"]
    priced = run("price", "--fit", tmp_path / "fit.json", "--maturities", "0.2", "--strikes", "100", "--json")
    at_the_money = surface.quotes.query("maturity == 0.2 and abs(log_moneyness) < 1e-9")["mid_vol"].item()
    assert json.loads(priced[1])["quotes"][0]["implied_vol"] == pytest.approx(at_the_money, abs=0.002)
