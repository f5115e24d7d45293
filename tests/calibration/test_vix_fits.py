import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.calibration.parameters import SearchSpace

HESTON = rs.Heston(v0=0.03, theta=0.05, kappa=3.0, nu=0.5, rho=-0.7)
QUADRATIC = rs.QuadraticRoughHeston(hurst=0.2, kappa=6.0, nu=0.9, floor=0.01, forward_variance=0.04)


def markets(model, **engine):
    def surface(k, maturity, volatilities, spread, forward):
        columns = {"maturity": maturity, "log_moneyness": k, "mid_vol": volatilities, "forward": forward}
        frame = pd.DataFrame({name: each.ravel() for name, each in columns.items()})
        quoted = frame.assign(bid_vol=frame["mid_vol"] - spread / 2, ask_vol=frame["mid_vol"] + spread / 2)
        return rs.OptionSurface.from_frame(quoted, date="2024-01-02")

    k, maturity = np.meshgrid(np.linspace(-2, 1, 6), [0.03, 0.17])
    k = 0.17 * k * np.sqrt(maturity)
    index = surface(k, maturity, rs.implied_vol(model, k, maturity, **engine), 0.002, 1 + 0 * k)
    k, maturity = np.meshgrid(np.linspace(-0.1, 0.5, 5), [0.08])
    volatilities, futures = (
        rs.vix_implied_vol(model, k, maturity, **engine),
        rs.vix_future(model, maturity, **engine),
    )
    return index, surface(k, maturity, volatilities, 0.05, futures)


@pytest.fixture(scope="module")
def heston():
    return markets(HESTON)


@pytest.mark.slow
def test_heston_is_recovered_drawn_and_saved_whole(heston, tmp_path):
    fit = rs.calibrate(heston[0], "heston", vix=heston[1], curve=False)
    assert fit.model.to_dict()["parameters"] == pytest.approx(HESTON.to_dict()["parameters"], rel=5e-3)
    assert fit.vix_rmse < 1e-3
    assert fit.vix_weight == pytest.approx((0.002 / 0.05) ** 0.5)
    assert {"VIX, 29.2 d", "VIX futures"} <= {axes.get_title() for axes in fit.plot().axes}
    fit.save(tmp_path / "fit.json")
    loaded = rs.load_fit(tmp_path / "fit.json")
    assert (loaded.to_dict(), loaded.summary()) == (fit.to_dict(), fit.summary())


@pytest.mark.slow
def test_the_weight_trades_one_market_for_the_other(heston):
    other = markets(replace(HESTON, nu=0.7))[1]
    light, heavy = (
        rs.calibrate(heston[0], "heston", vix=other, vix_weight=weight, curve=False, start={"nu": 0.6})
        for weight in (1e-3, 1.0)
    )
    assert light.rmse < heavy.rmse / 5
    assert heavy.vix_rmse < light.vix_rmse / 5
    rows = light.vix_quotes
    expected = rs.vix_implied_vol(light.model, rows["log_moneyness"], rows["maturity"])
    assert light.vix_rmse == pytest.approx(np.sqrt(np.mean((expected - rows["mid_vol"]) ** 2)), abs=1e-4)


def test_the_curve_goes_on_to_fit_a_future_beyond_the_last_expiry(heston):
    index = heston[0].select(maturity=(0, 0.05))
    fit = rs.calibrate(index, "heston", vix=heston[1], fixed={"kappa": 3.0}, start={"nu": 0.6})
    assert fit.model.forward_variance.times == pytest.approx((0.03, 0.08 + 30 / 365))
    assert list(fit.vix_quotes["model_future"]) == pytest.approx(list(fit.vix_quotes["forward"]), abs=0.1)


@pytest.mark.slow
def test_the_quadratic_model_is_recovered():
    index, vix = markets(QUADRATIC, rng=9)
    fit = rs.calibrate(index, "quadratic", vix=vix)
    assert fit.rmse < 0.002
    assert fit.vix_rmse < 0.02
    assert (fit.model.hurst, fit.model.feedback) == pytest.approx(
        (QUADRATIC.hurst, QUADRATIC.feedback), abs=0.06
    )
    assert fit.model.floor == pytest.approx(QUADRATIC.floor, abs=0.002)


def test_every_point_of_a_quadratic_search_has_a_model():
    space, rng = (
        SearchSpace.checked(rs.QuadraticRoughHeston, {}, {"floor": (0, 0.02)}, (0.02, 0.03, 0.1, 1.0)),
        np.random.default_rng(0),
    )
    low, high = space.limits
    feedbacks = [
        space.model(point).feedback for point in rng.uniform(low, np.where(low < -1, -1, high), (40, 8))
    ]
    assert 0.98 < max(feedbacks) < 1


def test_a_start_moved_to_another_hurst_keeps_its_feedback():
    space, point = (
        SearchSpace.checked(rs.QuadraticRoughHeston, {}, {}, (1.0,)),
        np.array([0.2, 0.9, 6.0, 0.01, -3.0]),
    )
    rougher, start = space.fixing("hurst", 0.02, point)
    assert (rougher.model(start).hurst, rougher.model(start).feedback) == pytest.approx(
        (0.02, QUADRATIC.feedback)
    )


def test_a_quadratic_fit_with_no_model_says_why(heston):
    with pytest.raises(rs.InputError, match=r"None of the default starting points.*feedback"):
        rs.calibrate(heston[0], "quadratic", fixed={"nu": 5.0})


def test_the_data_set_has_the_days_futures(cached_data):
    vix = rs.datasets.vix_options()
    assert (vix.on_vix, vix.date) == (True, pd.Timestamp("2023-02-15"))
    futures = vix.quotes.groupby("maturity")["forward"].first()
    assert list(futures.head(4)) == pytest.approx([20.195, 20.355, 20.610, 20.469], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda index, vix: {"vix": vix.quotes}, "must be an OptionSurface"),
        (lambda index, vix: {"vix": index}, "must hold the futures"),
        (lambda index, vix: {"vix": replace(vix, date=pd.Timestamp("2024-01-03"))}, "the same day"),
        (
            lambda index, vix: {"vix": replace(vix, quotes=vix.quotes.assign(maturity=0.01))},
            "standard window for VIX",
        ),
        (lambda index, vix: {"vix": vix, "target": "skew"}, "whole surface"),
        (lambda index, vix: {"vix": vix, "vix_weight": -1}, "vix_weight must be"),
        (lambda index, vix: {"vix_weight": 1}, "needs VIX options"),
    ],
)
def test_mistakes(heston, options, words):
    with pytest.raises(rs.InputError, match=words):
        rs.calibrate(heston[0], "heston", **options(*heston))


@pytest.mark.slow
def test_the_command_ranks_by_both_markets(heston, run, tmp_path):
    for surface, name in zip(heston, ("spx.csv", "vix.csv"), strict=True):
        surface.quotes[["maturity", "strike", "forward", "mid_vol"]].to_csv(tmp_path / name, index=False)
    given = ["calibrate", tmp_path / "spx.csv", "--vix", tmp_path / "vix.csv", "--no-curve"]
    found = json.loads(run(*given, "--model", "bergomi", "--model", "heston", "--json")[1])
    assert [row["model"] for row in found["ranking"]] == ["heston", "bergomi"]
    assert found["vix_rmse"] < 1e-3 < found["ranking"][1]["vix_rmse"]
    assert any("no spreads" in note for note in found["notes"])
    assert "Leave out --all-dates" in run(*given, "--all-dates")[2]
