"""Jumps in the price, against QuantLib, Merton's series, finite differences and simulation."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import poisson

import roughstats as rs
from roughstats.history.days import Noise
from roughstats.history.view import view_of
from roughstats.simulator.scheme import TimeGrid
from testbed.standard import model
from testbed.surfaces import exact_surface

JUMPS = {"jump_rate": 0.5, "jump_mean": -0.08, "jump_std": 0.1}
CURVE = rs.ForwardVariance([0.1, 0.2, 0.5, 2], [0.02, 0.06, 0.03, 0.04])
BATES = rs.Heston(v0=0.03, theta=0.05, kappa=2.0, nu=0.5, rho=-0.7, **JUMPS)
MODELS = {
    "heston": BATES,
    "rough": model("rough", **JUMPS),
    "lifted on a clock": model("lifted", forward_variance=CURVE, business_variance=0.03, **JUMPS),
}
each_model = pytest.mark.parametrize("jumping", MODELS.values(), ids=MODELS)


def without_jumps(jumping):
    return replace(jumping, jump_rate=0.0, jump_mean=0.0, jump_std=0.0)


def quantlib_vols(bates, log_moneyness, days):
    today = ql.Date(1, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    diffusion = bates.v0, bates.kappa, bates.theta, bates.nu, bates.rho
    jumps = bates.jump_rate, bates.jump_mean, bates.jump_std
    process = ql.BatesProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *diffusion, *jumps)
    engine = ql.BatesEngine(ql.BatesModel(process), 1e-13, 1_000_000)
    strikes = np.exp(log_moneyness)
    prices = []
    for strike in strikes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= 1 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return rs.black_implied_vol(prices, strikes, days / 365, kind=np.where(strikes >= 1, "call", "put"))


@pytest.mark.parametrize("days", [1, 7, 91, 730, 3650])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"jump_rate": 10.0, "jump_mean": -0.01, "jump_std": 0.02},
        {"jump_rate": 0.05, "jump_mean": -0.4, "jump_std": 0.01},
    ],
    ids=["usual", "frequent", "a crash"],
)
def test_heston_with_jumps_against_quantlibs_bates(changes, days):
    bates = replace(BATES, **changes)
    k = np.linspace(-4, 2.5, 9) * np.sqrt(0.04 * days / 365)
    np.testing.assert_allclose(rs.implied_vol(bates, k, days / 365), quantlib_vols(bates, k, days), atol=1e-6)


def merton_prices(volatility, jumping, strikes, maturity, kind):
    """Given the number of jumps, the price is lognormal."""
    counts = np.arange(60)[:, np.newaxis]
    growth = jumping.jump_mean + jumping.jump_std**2 / 2
    forwards = np.exp(counts * growth - jumping.jump_rate * maturity * np.expm1(growth))
    volatilities = np.sqrt(volatility**2 + counts * jumping.jump_std**2 / maturity)
    prices = rs.black_price(volatilities, strikes, maturity, forward=forwards, kind=kind)
    return (poisson.pmf(counts, jumping.jump_rate * maturity) * prices).sum(axis=0)


@dataclass(frozen=True, kw_only=True)
class UsersMerton(rs.SteppedModel):
    volatility: float = rs.parameter(0.01, 1.0, start=0.15)
    jump_rate: float = rs.parameter(0.0, 20.0, start=0.3)
    jump_mean: float = rs.parameter(-0.5, 0.5, start=-0.05)
    jump_std: float = rs.parameter(0.0, 0.5, start=0.05)

    def initial_state(self):
        return (0.0,)

    def variance(self, state):
        return self.volatility**2 + 0 * state[0]

    def step(self, state, dt, normals):
        return state

    def characteristic_function(self, u, maturity):
        of_a_jump = np.exp(1j * u * self.jump_mean - (u * self.jump_std) ** 2 / 2)
        drift = self.jump_rate * np.expm1(self.jump_mean + self.jump_std**2 / 2) + self.volatility**2 / 2
        return np.exp(
            maturity * (self.jump_rate * (of_a_jump - 1) - 1j * u * drift - (u * self.volatility) ** 2 / 2)
        )


@pytest.mark.parametrize("maturity", [1 / 365, 0.1, 5.0])
@pytest.mark.parametrize(
    "jumps", [(0.5, -0.08, 0.1), (0.02, -0.45, 0.0), (3.0, 0.05, 0.0), (1e-4, -0.3, 0.2)]
)
def test_ours_and_a_users_transform_against_mertons_series(jumps, maturity):
    """Jumps of one size make a transform that oscillates for ever, and a law with several peaks."""
    given = dict(zip(JUMPS, jumps, strict=True))
    ours = model("rough", v0=0.0225, theta=0.0225, nu=0.0, **given)
    k = np.linspace(-5, 3.5, 12) * 0.15 * np.sqrt(maturity)
    kind = np.where(k >= 0, "call", "put")
    exact = rs.black_implied_vol(
        merton_prices(0.15, ours, np.exp(k), maturity, kind), np.exp(k), maturity, kind=kind
    )
    for jumping in (ours, UsersMerton(**given)):
        np.testing.assert_allclose(rs.implied_vol(jumping, k, maturity), exact, atol=1e-6)


def test_far_wings_keep_their_relative_accuracy():
    merton = model("heston", v0=0.0225, theta=0.0225, nu=0.0, **JUMPS)
    for kind, strikes in (("put", np.exp([-1.0, -2.0])), ("call", np.exp([0.7, 1.2]))):
        exact = merton_prices(0.15, merton, strikes, 0.1, kind)
        assert exact.min() < 1e-14
        np.testing.assert_allclose(rs.price(merton, strikes, 0.1, kind=kind), exact, rtol=1e-4)


@each_model
def test_the_inversions_agree(jumping):
    strikes = [0.8, 1.0, 1.1]
    for method in ("cos", "carr_madan"):
        np.testing.assert_allclose(
            rs.price(jumping, strikes, 0.3, method=method), rs.price(jumping, strikes, 0.3), atol=3e-7
        )
    volatilities = rs.implied_vol(jumping, [-1e-3, 1e-3], 0.3, tolerance=1e-9)
    assert rs.atm_skew(jumping, 0.3) == pytest.approx(np.diff(volatilities)[0] / 2e-3, abs=2e-4)


@pytest.mark.slow
@each_model
def test_prices_and_variance_swaps_against_simulation(jumping):
    strikes = np.array([0.75, 0.9, 1.0, 1.1])

    def payoffs(paths):
        squares = np.square(np.diff(np.log(paths.spot))).sum(axis=1)
        return np.column_stack(
            [np.maximum(strikes - paths.spot[:, -1:], 0), paths.spot[:, -1], squares / 0.4]
        )

    found = rs.monte_carlo(jumping, payoffs, 0.4, 200, 100_000, 0)
    exact = [*rs.price(jumping, strikes, 0.4, kind="put"), 1.0, jumping.variance_swap_rate(0.4)]
    assert np.all(np.abs(found.value - exact) < 4 * found.std_error)


def test_paths_differ_from_the_diffusions_only_by_poisson_jumps():
    busy = replace(BATES, jump_rate=40.0, jump_std=0.0)
    for scheme in ("ivi", "exponential"):
        jumping, smooth = (
            rs.simulate(each, 1.0, 20, 2000, scheme, rng=0) for each in (busy, without_jumps(busy))
        )
        np.testing.assert_array_equal(jumping.variance, smooth.variance)
        extra = np.diff(np.log(jumping.spot / smooth.spot)) + 2 * np.expm1(-0.08)
        counts = extra / -0.08
        np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
        assert (counts.mean(), counts.var()) == pytest.approx((2, 2), abs=4 * np.sqrt(10 / counts.size))


def test_a_historys_days_have_the_jumps_squares():
    noise = Noise(TimeGrid(0.0, 1 / 252, 500), 200, np.random.SeedSequence(0))
    busy = replace(BATES, jump_rate=5.0)
    jumping, smooth = (view_of(each).days(noise, with_returns=True) for each in (busy, without_jumps(busy)))
    extra = jumping.variance - smooth.variance
    assert extra.mean() == pytest.approx(5 * (0.08**2 + 0.1**2), abs=4 * extra.std() / np.sqrt(extra.size))
    assert np.corrcoef(extra.ravel(), np.square(jumping.returns - smooth.returns).ravel())[0, 1] > 0.99


@each_model
def test_greeks_against_differences_of_prices(jumping):
    strikes, maturity = np.array([0.8, 0.97, 1.08]), 0.2

    def priced(other=jumping, forward=1.0, time=maturity):
        return rs.price(other, strikes, time, forward, tolerance=1e-9)

    def moved(name, move):
        return priced(replace(jumping, **{name: getattr(jumping, name) + move}))

    expected = {
        f"d_{name}": (moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4 for name in (*JUMPS, "nu", "rho")
    }
    up, down = priced(forward=1.0005), priced(forward=0.9995)
    expected["delta"] = (up - down) / 1e-3
    expected["gamma"] = (up + down - 2 * priced()) / 0.0005**2
    # The maturity is a knot of the clock's curve, so only earlier times count.
    expected["theta"] = (
        -(3 * priced() - 4 * priced(time=maturity - 1e-4) + priced(time=maturity - 2e-4)) / 2e-4
    )
    found = rs.greeks(jumping, strikes, maturity)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=3e-4, atol=2e-5, err_msg=name)


def test_vega_is_in_the_variance_swaps_volatility():
    up, down = (replace(BATES, v0=0.03 * scale, theta=0.05 * scale) for scale in (1.001, 0.999))
    move = np.sqrt(up.variance_swap_rate(0.5)) - np.sqrt(down.variance_swap_rate(0.5))
    expected = (rs.price(up, 0.95, 0.5) - rs.price(down, 0.95, 0.5)) / move
    assert rs.greeks(BATES, 0.95, 0.5)["vega"].item() == pytest.approx(expected, rel=1e-5)


def test_the_minimum_variance_delta_is_a_regression_over_both_kinds_of_move():
    strikes = np.array([[0.85], [1.0]])
    found = rs.greeks(BATES, strikes, 0.5)
    of_diffusion = found["delta"] + BATES.rho * BATES.nu * found["d_v0"]
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    weights = 0.5 * weights / weights.sum()
    moves = np.expm1(-0.08 + 0.1 * normals)
    gains = rs.price(BATES, strikes, 0.5, forward=1 + moves) - rs.price(BATES, strikes, 0.5)
    expected = (BATES.v0 * of_diffusion + (gains * moves) @ weights) / (BATES.v0 + moves**2 @ weights)
    np.testing.assert_allclose(found["min_variance_delta"], expected, atol=1e-5)


@pytest.mark.parametrize("name", ["heston", "lifted on a clock"])
def test_vix_squared_is_the_log_contract(name):
    """E VIX^2 is the difference of two log contracts, and is also replicated by options on VIX."""
    jumping, window = MODELS[name], 30 / 365
    mean_logs = rs.characteristic_function(jumping, 1e-4, [0.25, 0.25 + window], tolerance=1e-12).imag / 1e-4
    strikes = np.linspace(0.05, 150, 600)
    calls = rs.vix_option(jumping, strikes, 0.25, tolerance=5e-3)
    mean_square = 2 * (np.trapezoid(calls, strikes) + 0.05 * calls[0])
    assert mean_square / 1e4 == pytest.approx(-2 * np.diff(mean_logs)[0] / window, rel=1e-3)


def test_vix_is_the_diffusions_with_a_constant_added_to_its_square():
    constant = 1e4 * 2 * 0.5 * (np.expm1(-0.08 + 0.005) + 0.08)
    states = rs.simulate(without_jumps(BATES), 0.25, 100, 40_000, rng=0, keep_factors=True)
    variance = 0.03 + 2.0 * 0.05 * 0.25 + states.factors[:, -1, 0]
    kept = -np.expm1(-2.0 * 30 / 365) / (2.0 * 30 / 365)
    vix = np.sqrt(1e4 * (0.05 + (variance - 0.05) * kept) + constant)
    payoffs = np.column_stack([vix, np.maximum(vix - 25, 0)])
    exact = [rs.vix_future(BATES, 0.25), rs.vix_option(BATES, 25, 0.25)]
    assert np.all(np.abs(payoffs.mean(axis=0) - exact) < 4 * payoffs.std(axis=0) / 200)


@pytest.mark.slow
def test_the_joint_transform_against_simulation():
    def payoffs(paths):
        logs = np.log(paths.spot)
        values = np.exp(2j * logs[:, -1] + 5j * np.trapezoid(logs, paths.times) - paths.variance.mean(axis=1))
        return np.column_stack([values.real, values.imag])

    found = rs.monte_carlo(BATES, payoffs, 1.0, 200, 40_000, 0)
    exact = rs.joint_transform(BATES, 1.0, log_price=2j, integrated_log_price=5j, integrated_variance=-1)
    assert np.all(np.abs(found.value - [exact.real, exact.imag]) < 4 * found.std_error)


@pytest.mark.slow
@pytest.mark.parametrize("curve", [False, True])
@pytest.mark.parametrize(
    ("family", "truth"), [("heston", BATES), ("rough", MODELS["rough"])], ids=["heston", "rough"]
)
def test_a_calibration_recovers_the_jumps(family, truth, curve):
    fit = rs.calibrate(exact_surface(truth), family, bounds={"jump_rate": (0, 5)}, curve=curve)
    assert {name: getattr(fit.model, name) for name in JUMPS} == pytest.approx(
        JUMPS, rel=0.05 if curve else 0.002
    )
    assert fit.reliable and set(JUMPS) <= set(fit.std_errors.index)
    assert "jump rate" in fit.summary()


def test_a_users_transform_with_jumps_is_calibrated():
    surface = exact_surface(model("heston", v0=0.04, theta=0.04, nu=0.0, **JUMPS), [0.05, 0.2, 0.6])
    assert rs.calibrate(surface, UsersMerton).model._numbers() == pytest.approx(
        {"volatility": 0.2} | JUMPS, rel=1e-3
    )


def test_jumps_are_fitted_only_on_request_and_kept_by_a_restart():
    surface = exact_surface(BATES, [0.05, 0.2, 0.6, 1.5])
    assert rs.calibrate(surface, "heston", curve=False).model.jump_rate == 0
    assert rs.calibrate(surface, start=BATES, curve=False).model.jump_rate == pytest.approx(0.5, rel=1e-3)
    held = rs.calibrate(surface, "heston", fixed={"jump_rate": 0.5}, curve=False)
    assert held.model.jump_mean == pytest.approx(-0.08, rel=1e-3)


def test_only_a_model_with_jumps_needs_the_new_format(tmp_path):
    plain = without_jumps(BATES).to_dict()
    assert plain["version"] == 1 and not set(JUMPS) & set(plain["parameters"])
    fit = rs.calibrate(exact_surface(BATES, [0.05, 0.2, 0.6]), start=BATES, curve=False)
    for saved in (*MODELS.values(), fit):
        saved.save(tmp_path / "saved.json")
        assert (
            json.loads((tmp_path / "saved.json").read_text())["version"] == 3
        )  # releases without jumps read up to 2
        assert rs.load_model(tmp_path / "saved.json") == getattr(saved, "model", saved)
    assert MODELS["rough"].lift().jump_mean == -0.08


def test_the_commands_take_jumps(run):
    flags = [word for name, value in JUMPS.items() for word in ("--set", f"{name}={value}")]
    record = json.loads(
        run("price", "--model", "rough", "--maturities", "3m", "--greeks", "--json", *flags)[1]
    )
    assert record["model"] == MODELS["rough"].to_dict()
    assert "d_jump_rate" in record["quotes"][0]


@pytest.mark.parametrize(
    ("settings", "is_idle"),
    [
        (["jump_rate=0.5"], True),
        (["jump_mean=-0.1"], True),
        (["jump_rate=0.5", "jump_std=0.1"], False),
        ([], False),
    ],
)
def test_the_command_says_when_jumps_can_have_no_effect(run, settings, is_idle):
    flags = [f"--set={each}" for each in settings]
    status, _, notes = run("price", "--model", "heston", "--maturities", "1m", *flags)
    assert (status, "have no effect" in notes) == (0, is_idle)
