"""A fit's market and its checks go wherever the fit goes."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import PARAMETERS, model, surface_of
from testbed.surfaces import moving_surfaces

pytestmark = pytest.mark.slow

SPOT, RATE, DIVIDEND = 2840.0, 0.05, 0.02


def in_a_market(surface):
    maturities = surface.quotes["maturity"]
    forwards = SPOT * np.exp((RATE - DIVIDEND) * maturities)
    quotes = surface.quotes.drop(columns="strike").assign(
        forward=forwards, discount=np.exp(-RATE * maturities)
    )
    return rs.OptionSurface.from_frame(quotes)


@pytest.fixture(scope="module")
def fit():
    falling = model("heston", v0=0.04, kappa=2.0)
    return rs.calibrate(in_a_market(surface_of(falling)), "heston")


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    return tmp_path / "fit.json"


def test_simulations_run_in_the_fits_market(fit):
    found = rs.monte_carlo(fit, lambda paths: np.maximum(paths.spot[:, -1] - SPOT, 0), rng=0)
    assert found.reliable
    assert fit.discount(1.0) * found.value == pytest.approx(rs.price(fit, SPOT, 1.0), abs=4 * found.std_error)
    paths = rs.simulate(fit, steps=4, rng=0)
    martingale = rs.simulate(fit, steps=4, rng=0, spot=SPOT)
    np.testing.assert_allclose(paths.spot, martingale.spot * np.exp((RATE - DIVIDEND) * paths.times))


@pytest.mark.parametrize("changes", [{}, {"spot": 3000.0}, {"rate": 0.01}, {"dividend": 0.0}])
def test_a_flag_changes_only_its_own_part_of_the_market(run, saved, changes):
    flags = [word for name, value in changes.items() for word in (f"--{name}", value)]
    quote = json.loads(run("price", "--fit", saved, "--maturities", 1, *flags, "--json")[1])["quotes"][0]
    market = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND} | changes
    assert quote["forward"] == pytest.approx(market["spot"] * np.exp(market["rate"] - market["dividend"]))
    assert quote["discount"] == pytest.approx(np.exp(-market["rate"]))


def test_a_new_curve_drops_the_old_clock(run, save):
    clocked = model("heston", forward_variance=0.04, business_variance=0.09)
    path = save(json.dumps(clocked.to_dict()), "model.json")
    record = json.loads(run("price", "--fit", path, "--forward-variance", 0.02, "--json")[1])
    assert record["model"] == model("heston", forward_variance=0.02).to_dict()


def test_what_uses_a_failed_fit_warns_or_fails_too():
    poor = rs.calibrate(surface_of(model("rough")), "heston", fixed={"rho": 0.9, "nu": 2.0})
    assert not poor.checks.loc["goodness of fit", "passed"]
    with pytest.warns(rs.RoughstatsWarning, match="does not describe these quotes"):
        rs.price(poor, 1.0, 1.0)
    with pytest.warns(rs.RoughstatsWarning, match="does not describe these quotes"):
        assert not rs.simulate(poor, rng=0).checks.loc["fit: goodness of fit", "passed"]
    compared = rs.compare(poor, rs.datasets.sp500()[-300:], histories=39, returns_per_day=1)
    assert compared.summary().startswith("Failed check (heston: fit: goodness of fit)")


def test_a_binding_bound_fails_a_check_and_no_mean_reversion_does_not():
    surface = surface_of(model("rough", kappa=0.0))
    free = rs.calibrate(surface, curve=False, fixed={"v0": 0.02, "theta": 0.02})
    assert (free.on_bound, free.reliable) == (("kappa",), True)
    bounded = rs.calibrate(surface, bounds={"hurst": (0.2, 0.4)})
    assert not bounded.checks.loc["bounds of parameters", "passed"]
    assert rs.price(bounded, 1.0, 1.0) > 0  # with no warning: only its errors are in doubt


@pytest.mark.parametrize(
    "damage",
    [
        {"rmse": None},
        {"market": []},
        {"quotes": []},
        {"level": "high"},
        {"notes": None},
        {"checks": [1]},
        {"target": 3},
    ],
    ids=lambda damage: next(iter(damage)),
)
def test_a_damaged_fit_is_refused(fit, save, damage):
    with pytest.raises(rs.InputError, match="is damaged"):
        rs.load_fit(save(json.dumps(fit.to_dict() | damage), "fit.json"))


def test_a_split_is_left_out_of_the_stickiness():
    surfaces = moving_surfaces(60, 0)
    for date in list(surfaces)[30:]:
        quotes = surfaces[date].quotes
        surfaces[date] = replace(surfaces[date], quotes=quotes.assign(forward=quotes["forward"] / 4))
    table = rs.skew_stickiness(surfaces, [0.25])
    assert table["ratio"].iloc[0] == pytest.approx(1.5)
    assert f"{list(surfaces)[30]:%Y-%m-%d}" in table.notes[0]


@pytest.mark.parametrize("function", [rs.skew_stickiness, rs.calibrate_dates])
def test_keys_must_be_dates(function):
    with pytest.raises(rs.InputError, match="must be their dates"):
        function({f"day {place}": surface for place, surface in enumerate(moving_surfaces(25, 0).values())})


def test_the_skew_is_given_as_an_exponent_beside_a_smooth_models():
    heston = model("heston", kappa=3.0, nu=0.8)
    found = rs.skew_term_structure(surface_of(heston))
    maturities = found.table.index.to_numpy()
    exact = np.polyfit(np.log(maturities), np.log(-rs.atm_skew(heston, maturities)), 1)[0]
    assert found.heston_exponent == pytest.approx(exact, abs=0.01)
    assert found.hurst == pytest.approx(found.exponent + 0.5) and found.hurst < 0.3
    assert "H =" not in found.summary(verbose=True)


def test_options_on_vix_give_no_exponent(cached_data):
    found = rs.skew_term_structure(rs.datasets.vix_options())
    assert np.isnan(found.hurst) and not found.checks.loc["underlying", "passed"]


@dataclass(frozen=True, kw_only=True)
class WithMoreVariance(rs.Heston):
    """Heston's spot, times an independent lognormal one."""

    def characteristic_function(self, u, maturity):
        return rs.characteristic_function(self, u, maturity) * np.exp(-0.05 * maturity * (u**2 + 1j * u) / 2)


def test_a_subclass_is_priced_by_its_own_transform_or_refused():
    own = WithMoreVariance(**PARAMETERS | {"nu": 1e-4})
    assert rs.implied_vol(own, 0.1, 1.0) == pytest.approx(np.sqrt(0.02 + 0.05), abs=1e-4)
    assert rs.characteristic_function(own, 1.0, 1.0) == pytest.approx(
        own.characteristic_function(1.0, 1.0), abs=0.05
    )
    for job in (
        rs.simulate,
        lambda each: rs.vix_future(each, 0.5),
        lambda each: rs.skew_stickiness(each, [0.5]),
        lambda each: rs.joint_transform(each, 1),
        lambda each: each.variance_swap_rate(1.0),
    ):
        with pytest.raises(rs.InputError, match="would ignore the characteristic_function"):
            job(own)


def test_a_subclass_with_its_own_transform_is_calibrated_with_a_curve():
    truth = WithMoreVariance(**PARAMETERS)
    quotes = surface_of(rs.Heston(**PARAMETERS), np.linspace(-2, 1, 6)).select(maturity=(0.2, 1)).quotes
    points = quotes[["maturity", "log_moneyness"]]
    volatilities = rs.implied_vol(truth, points["log_moneyness"], points["maturity"])
    surface = rs.OptionSurface.from_frame(points.assign(mid_vol=volatilities))
    fit = rs.calibrate(
        surface, WithMoreVariance, fixed={"kappa": truth.kappa}, start={"nu": 0.4, "rho": -0.5}
    )
    assert (fit.model.nu, fit.model.rho) == pytest.approx((truth.nu, truth.rho), abs=0.01)
