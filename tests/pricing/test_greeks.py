"""The Heston family's Greeks, and what all families share."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm

import roughstats as rs
from testbed.hedging import best_first_hedge, variance_ratio

PARAMETERS = {"v0": 0.03, "theta": 0.05, "kappa": 1.5, "nu": 0.4, "rho": -0.7}
ROUGH = rs.RoughHeston(hurst=0.1, **PARAMETERS)
SHAPE = {"kappa": 0.8, "nu": 0.35, "rho": -0.6}
KNOTS, LEVELS = (0.1, 0.25, 1.0), (0.02, 0.05, 0.03)


def slope(function, step):
    """One-sided, of fourth order."""
    return np.tensordot([-25, 48, -36, 16, -3], [function(n * step) for n in range(5)], 1) / (12 * step)


def bend(function, step):
    return np.tensordot([-1, 16, -30, 16, -1], [function(n * step) for n in range(-2, 3)], 1) / (12 * step**2)


def quantlib_price(strike, maturity, forward, discount, kind, v0, theta, kappa, nu, rho):
    """QuantLib counts whole days, so the maturity is made the unit of time."""
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
    rescaled = (maturity * each for each in (v0, kappa, theta, nu))
    process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(forward)), *rescaled, rho)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(curve.referenceDate() + 365))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 192))
    return discount * option.NPV()


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [7 / 365, 0.5, 3.0])
@pytest.mark.parametrize("deviations, kind", [(-2, "put"), (-1, "call"), (0, "call"), (1, "put")])
@pytest.mark.parametrize("forward", [1.0, 100.0])
def test_heston_against_quantlib(maturity, deviations, kind, forward):
    model, spread = rs.Heston(**PARAMETERS), 0.2 * maturity**0.5
    option = {
        "strike": forward * np.exp(deviations * spread),
        "maturity": maturity,
        "forward": forward,
        "discount": 0.97**maturity,
        "kind": kind,
    }
    given = option | PARAMETERS

    def moved(*names):
        return lambda move: quantlib_price(**given | {name: given[name] * (1 + move) for name in names})

    expected = {f"d_{name}": slope(moved(name), 1e-3) / value for name, value in PARAMETERS.items()}
    expected |= {
        "price": quantlib_price(**given),
        "delta": slope(moved("forward"), spread / 300) / forward,
        "gamma": bend(moved("forward"), spread / 100) / forward**2,
        "theta": -slope(moved("maturity"), 1e-3) / maturity,
        "vega": 2 * slope(moved("v0", "theta"), 1e-3) / np.sqrt(model.variance_swap_rate(maturity)),
    }
    expected["min_variance_delta"] = expected["delta"] + model.rho * model.nu * expected["d_v0"] / forward
    found = rs.greeks(model, **option).iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-5, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, parameters",
    [
        (ROUGH, "hurst v0 theta kappa nu rho"),
        (replace(ROUGH, hurst=0.5, kappa=0.0), "hurst v0 theta kappa nu rho"),
        (rs.LiftedHeston(hurst=0.15, **PARAMETERS), "hurst v0 theta kappa nu rho"),
        (rs.LiftedHeston(hurst=0.5, **PARAMETERS), "v0 theta kappa nu rho"),
        (ROUGH.lift(3), "v0 theta kappa nu rho"),
        (rs.Heston(forward_variance=0.04, **SHAPE), "kappa nu rho"),
        (
            rs.RoughHeston(hurst=0.2, forward_variance=rs.ForwardVariance(KNOTS, LEVELS), **SHAPE),
            "hurst kappa nu rho",
        ),
        (rs.Heston(forward_variance=rs.ForwardVariance(KNOTS, LEVELS, "linear"), **SHAPE), "kappa nu rho"),
    ],
)
@pytest.mark.filterwarnings("ignore:This is not an admissible model")
def test_against_tight_differences(model, parameters):
    maturity = np.array([[0.05], [0.25], [1.5]])  # the second is a knot of the curves
    spread = 0.2 * np.sqrt(maturity)
    strike = np.exp(spread * [-2.5, 0, 1])

    def price(other=model, time=maturity, forward=1.0):
        return rs.price(other, strike, time, forward, tolerance=1e-8)

    def scaled(move):
        if model.v0:
            return price(replace(model, v0=model.v0 * (1 + move), theta=model.theta * (1 + move)))
        curve = model.forward_variance
        return price(
            replace(model, forward_variance=replace(curve, values=np.multiply(curve.values, 1 + move)))
        )

    expected = {
        "delta": slope(lambda move: price(forward=1 + move * spread), 5e-3) / spread,
        "gamma": bend(lambda move: price(forward=1 + move * spread), 1e-2) / spread**2,
        "theta": -slope(lambda move: price(time=maturity * (1 + move)), -3e-3) / maturity,
        "vega": 2 * slope(scaled, 3e-3) / np.sqrt(model.variance_swap_rate(maturity)),
    }
    for name in parameters.split():
        value = getattr(model, name)
        expected[f"d_{name}"] = slope(
            lambda move, name=name, value=value: price(replace(model, **{name: value + move})),
            -3e-3 * value or 3e-3,
        )
    found = rs.greeks(model, strike, maturity)
    assert [name[2:] for name in found if name.startswith("d_")] == parameters.split()
    for name, values in expected.items():
        assert found[name].to_numpy() == pytest.approx(values.ravel(), abs=3e-6, rel=1e-5), name


@pytest.mark.parametrize(
    "model",
    [
        rs.Heston(forward_variance=0.04, kappa=0.0, nu=0.0, rho=-0.5),
        rs.RoughHeston(hurst=0.1, forward_variance=0.04, kappa=1.0, nu=0.0, rho=1.0),
        rs.RoughBergomi(hurst=0.1, eta=0.0, rho=0.0, forward_variance=0.04),
    ],
)
def test_constant_volatility_against_black(model):
    strikes, deviation = np.array([80.0, 100.0, 115.0]), 0.2 * 0.5**0.5
    high = np.log(100 / strikes) / deviation + deviation / 2
    density, delta = 0.98 * norm.pdf(high), -0.98 * norm.cdf(-high)
    expected = dict.fromkeys(["delta", "min_variance_delta", "black_delta"], delta) | {
        "gamma": density / (100 * deviation),
        "vega": 100 * density * 0.5**0.5,
        "theta": -100 * density * deviation,
    }
    found = rs.greeks(model, strikes, 0.5, 100, 0.98, "put")
    for name, values in expected.items():
        assert found[name].to_numpy() == pytest.approx(values, rel=1e-5), name


@pytest.mark.filterwarnings("ignore:This is not an admissible model")
def test_rough_minimum_variance_delta_against_a_moved_curve():
    """Without mean reversion a return r moves the curve by rho nu r K, here as its mean over short pieces."""
    model = rs.RoughHeston(hurst=0.1, kappa=0.0, nu=0.3, rho=-0.7, forward_variance=0.04)
    knots, strikes = 0.5 * np.linspace(0, 1, 2001) ** 4, [0.8, 1.0, 1.1]
    kernel = np.diff(knots**0.6) / np.diff(knots) / 0.8935153493  # Gamma(1.6)

    def price(move):
        curve = rs.ForwardVariance(knots[1:], 0.04 + model.rho * model.nu * kernel * move)
        return rs.price(replace(model, forward_variance=curve), strikes, 0.5, 1 + move, tolerance=1e-7)

    found = rs.greeks(model, strikes, 0.5)["min_variance_delta"]
    assert found.to_numpy() == pytest.approx(slope(price, -1e-5), abs=1e-5)


def test_a_days_hedge_of_rough_paths_leaves_less_variance_than_blacks_delta():
    """That variance is a parabola about the best holding, so the nearer hedge leaves less."""
    strikes = np.array([0.93, 1.0])
    greeks = rs.greeks(ROUGH, strikes, 0.25)
    ours, blacks = greeks[["min_variance_delta", "black_delta"]].to_numpy().T
    best, error = best_first_hedge(ROUGH, strikes, 0.25, 128, 2, 200_000, blacks)
    assert (ours < blacks).all() and (best + 4 * error < (ours + blacks) / 2).all()


def test_hedging_to_expiry_leaves_less_variance_than_blacks_delta():
    model, dates = rs.Heston(**PARAMETERS), 12
    paths = rs.simulate(model, 0.25, 8 * dates, paths=3000, rng=0)
    errors = dict.fromkeys(
        ["min_variance_delta", "black_delta", "delta"], np.maximum(paths.spot[:, -1] - 1, 0)
    )
    for date in range(dates):
        now, later = paths.spot[:, 8 * date], paths.spot[:, 8 * date + 8]
        variances = paths.variance[:, 8 * date - 1] if date else np.full(len(now), model.v0)
        for group in np.array_split(np.argsort(variances), 10):
            state = replace(model, v0=variances[group].mean())
            hedges = rs.greeks(state, 1.0, 0.25 * (1 - date / dates), now[group], tolerance=1e-3)
            for name, error in errors.items():
                errors[name] = error - np.bincount(group, hedges[name] * (later - now)[group], len(now))
    for rival in ("black_delta", "delta"):
        ratio, error = variance_ratio(errors["min_variance_delta"], errors[rival])
        assert ratio < 1 - 5 * error


def test_rows_follow_the_arguments_and_errors_cover_a_finer_result():
    strikes, maturities, kinds = [110, 70, 100], np.array([[1.0], [0.1]]), ["put", "call", "put"]
    found = rs.greeks(ROUGH, strikes, maturities, 100, 0.99, kinds, errors=True)
    assert found["price"].tolist() == rs.price(ROUGH, strikes, maturities, 100, 0.99, kinds).ravel().tolist()
    assert found.loc[3, ["maturity", "strike"]].tolist() == [0.1, 110]
    finer = rs.greeks(ROUGH, strikes, maturities, 100, 0.99, kinds, tolerance=1e-9)
    for name in (name.removesuffix("_error") for name in found.filter(like="_error")):
        assert (abs(found[name] - finer[name]) <= found[f"{name}_error"]).all(), name
    assert list(rs.greeks(ROUGH, [], 1.0)) == list(finer) and rs.greeks(ROUGH, [], 1.0).empty


def test_a_worthless_option_has_no_risk():
    found = rs.greeks(ROUGH, [3.0, 3.0], 1 / 365, kind=["call", "put"]).iloc[:, 2:]
    assert found.iloc[0].to_numpy() == pytest.approx(0, abs=1e-4)
    assert found.iloc[1][["delta", "min_variance_delta", "black_delta"]].to_numpy() == pytest.approx(-1)


@pytest.mark.parametrize(
    "model, options, message",
    [
        (rs.RFSV(hurst=0.1, nu=0.3, theta=0.04), {}, "Pricing needs a"),
        (ROUGH, {"steps": 64}, "Leave out steps"),
        (ROUGH, {"kind": "straddle"}, "Unknown kind"),
        (ROUGH, {"forward": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_mistakes_are_explained(model, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.greeks(model, [0.9, 1.0], 1.0, **options)


@pytest.mark.slow
def test_the_command_prints_and_saves_them(run, tmp_path):
    command = ("price", "--greeks", "--maturities", "3m,1y", "--strikes", "90,100", "--rate", 0.03)
    printed = json.loads(run(*command, "--json", "--output", tmp_path / "greeks.csv")[1])
    quotes = pd.DataFrame(printed["quotes"])
    model = rs.RoughHeston(**printed["model"]["parameters"])
    expected = rs.greeks(
        model, *(quotes[name] for name in ("strike", "maturity", "forward", "discount"))
    ).drop(columns="price")
    for table in (quotes, pd.read_csv(tmp_path / "greeks.csv")):
        assert table[list(expected)].to_numpy() == pytest.approx(expected.to_numpy())
    status, text, _ = run(*command)
    assert status == 0 and f"{expected['min_variance_delta'][3]:.4g}" in text and "d_hurst" in text
    status, _, errors = run("price", "--greeks", "--vix")
    assert status == 2 and "Leave out either --vix" in errors


def test_a_days_theta_against_black_with_the_first_days_variance_spent():
    """Each later date keeps its forward variance, so only the first piece of the curve loses a day."""
    model = rs.Heston(forward_variance=rs.ForwardVariance(KNOTS, LEVELS), kappa=1.0, nu=1e-5, rho=0.0)
    total = LEVELS[0] * KNOTS[0] + LEVELS[1] * (0.2 - KNOTS[0])

    def at_the_money(total_variance):
        return 100 * (2 * norm.cdf(np.sqrt(total_variance) / 2) - 1)

    expected = at_the_money(total - LEVELS[0] / 365) - at_the_money(total)
    found = rs.greeks(model, 100.0, 0.2, forward=100.0)["theta_day"].iloc[0]
    assert found == pytest.approx(expected, rel=1e-3)
