"""Which quotes a fit takes, how its curve follows the shorter ones, and the warnings outside them."""

import json

import numpy as np
import pytest

import roughstats as rs
from testbed.files import EXAMPLES
from testbed.standard import model
from testbed.surfaces import exact_surface

DAYS = np.array([1, 3, 5, 10, 30, 91, 182])
# A quiet weekend, and then an announcement.
CURVE = rs.ForwardVariance(DAYS[:4] / 365, [0.02, 0.004, 0.04, 0.02])
TRUTH = model("heston", kappa=2.0, forward_variance=CURVE, business_variance=0.02)
SURFACE = exact_surface(TRUTH, DAYS / 365, 9)


@pytest.fixture(scope="module")
def fit():
    return rs.calibrate(SURFACE, "heston")


def test_the_curve_follows_short_expiries_and_changes_no_fitted_price(fit):
    short = DAYS[:3] / 365
    np.testing.assert_allclose(fit.model.forward_variance(short), CURVE(short), rtol=0.02)
    np.testing.assert_allclose(rs.implied_vol(fit.model, 0, short), SURFACE.atm_vol().iloc[:3], atol=1e-5)
    without = rs.calibrate(SURFACE.select(maturity=(0.02, 1)), "heston")
    repriced = rs.implied_vol(fit, fit.quotes["log_moneyness"], fit.quotes["maturity"])
    np.testing.assert_allclose(repriced, without.quotes["model_vol"], atol=5e-6)


def test_a_short_expiry_with_more_variance_than_a_later_one_is_skipped():
    quotes = SURFACE.quotes.copy()
    quotes.loc[quotes["maturity"] == 3 / 365, "mid_vol"] *= 5
    curve = rs.calibrate(rs.OptionSurface.from_frame(quotes), "heston").model.forward_variance
    assert list(np.round(365 * np.array(curve.times[:3]))) == [1, 5, 10]


@pytest.mark.slow
def test_the_three_day_put_against_its_quote(shared):
    fit = rs.calibrate(rs.read_options(shared / "samples" / "cboe_spx_quotedata_2022-06-11.csv"))
    with pytest.warns(rs.RoughstatsWarning, match="at 3 d is an extrapolation"):
        assert 28.2 <= rs.price(fit, 3910, 3 / 365, kind="put") <= 28.9


USES = {
    "price": lambda fit, time: rs.price(fit, 1.0, time),
    "implied_vol": lambda fit, time: rs.implied_vol(fit, 0.0, time),
    "atm_skew": rs.atm_skew,
    "greeks": lambda fit, time: rs.greeks(fit, 1.0, time),
    "skew_stickiness": rs.skew_stickiness,
    "vix_future": rs.vix_future,
    "vix_option": lambda fit, time: rs.vix_option(fit, 15, time),
    "vix_implied_vol": lambda fit, time: rs.vix_implied_vol(fit, 0.0, time),
    "simulate": lambda fit, time: rs.simulate(fit, time, 4, rng=0),
    "monte_carlo": lambda fit, time: rs.monte_carlo(fit, lambda paths: paths.spot[:, -1], time, 4, 100, 0),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_use_beyond_the_last_expiry_warns_at_the_users_line(fit, use):
    use(fit, 0.25)  # warnings are errors in these tests
    use(fit.model, 1.0)
    with pytest.warns(rs.RoughstatsWarning, match="182 d.* at 1 y is an extrapolation") as caught:
        use(fit, 1.0)
    assert [each.filename for each in caught] == [__file__]


def test_a_strike_beyond_the_fitted_smile_warns(fit, run, tmp_path):
    with pytest.warns(
        rs.RoughstatsWarning, match="for 2 options outside the fitted strikes.*strike at 70.0%"
    ):
        rs.price(fit, [0.7, 0.9, 1.2], 0.25)
    fit.save(tmp_path / "fit.json")
    with pytest.raises(rs.RoughstatsWarning, match="1 option outside the fitted strikes"):
        run("price", "--fit", tmp_path / "fit.json", "--maturities", "3m", "--strikes", 70)
    assert run("price", "--fit", tmp_path / "fit.json", "--maturities", "3m")[0] == 0


def test_flags_choose_the_maturities_and_strikes(run):
    path = EXAMPLES / "simulated_options_datashop.csv"
    quotes = rs.read_options(path).quotes
    low, high = quotes["forward"].iloc[0] * np.array([0.8, 1.01])
    flags = ("--maturities", "0d:3m", "--strikes", f"{low}:{high}", "--fix", "kappa=1", "--model", "heston")
    fitted = json.loads(run("calibrate", path, *flags, "--json")[1])["quotes"]
    expected = quotes[(quotes["maturity"] < 0.251) & quotes["strike"].between(low, high)]
    assert [quote["strike"] for quote in fitted] == list(expected["strike"])
    assert "as in --maturities 2d:3m" in run("calibrate", path, "--maturities", "3m")[2]


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"maturities": (0, 1)}, "Did you mean 'maturity'"),
        ({"maturity": (1, 0)}, "must be a pair"),
        ({"strike": (3000, 4000)}, "lies in the chosen window"),
    ],
)
def test_a_bad_window(window, message):
    with pytest.raises(rs.InputError, match=message):
        rs.calibrate(SURFACE, window=window)


def test_the_plot_shows_the_residuals_the_curve_and_the_clock(fit):
    panels = {axes.get_title(): axes for axes in fit.plot().axes}
    residuals = panels["Model minus market (points)"].collections[0].get_array()
    np.testing.assert_allclose(residuals, 100 * (fit.quotes["model_vol"] - fit.quotes["mid_vol"]))
    volatilities = panels["Variance curve"].lines[0].get_ydata()[1:4]
    np.testing.assert_allclose(volatilities, 100 * np.sqrt(CURVE.values[:3]), rtol=0.01)
    np.testing.assert_allclose(panels["Clock"].lines[1].get_ydata()[1:4], [1, 0.2, 2], rtol=0.1)
