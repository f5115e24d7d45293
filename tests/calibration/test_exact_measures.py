"""What is measured from quotes without a model, against independent calculations on simulated quotes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

import roughstats as rs
from roughstats.calibration import skew, skew_shapes
from roughstats.calibration.market import log_linear
from roughstats.calibration.objectives import SurfaceErrors
from roughstats.calibration.vix import vix_errors
from roughstats.market.calendar import periods_per_year
from roughstats.market.parity import parity_line
from roughstats.market.smiles import skew_std_errors, swap_total_variances


def surface_from(maturities, log_moneyness, volatilities, **columns):
    """Make a surface from arrays that broadcast together."""
    arrays = np.broadcast_arrays(maturities, log_moneyness, volatilities)
    names = ["maturity", "log_moneyness", "mid_vol"]
    frame = pd.DataFrame({name: array.ravel() for name, array in zip(names, arrays, strict=True)})
    return rs.OptionSurface.from_frame(frame.assign(**columns))


def black_call(strike, volatility, maturity, forward=1.0):
    total = volatility * np.sqrt(maturity)
    d1 = np.log(forward / strike) / total + total / 2
    return forward * stats.norm.cdf(d1) - strike * stats.norm.cdf(d1 - total)


def test_the_skew_and_its_std_error_against_statsmodels_cubic_regression():
    k = np.linspace(-0.2, 0.2, 41)
    volatilities = 0.23 - 0.3 * k + k**2 + np.random.default_rng(0).normal(0, 0.001, 41)
    surface = surface_from(0.25, k, volatilities)
    near = np.abs(k) < 0.5 * 0.23 * np.sqrt(0.25)  # half a standard deviation
    expected = sm.OLS(volatilities[near], np.vander(k[near], 4, increasing=True)).fit()
    assert surface.atm_skew().item() == pytest.approx(expected.params[1], rel=1e-9)
    assert skew_std_errors(surface.quotes).item() == pytest.approx(expected.bse[1], rel=1e-9)


@pytest.mark.parametrize("count", [3, 4])
def test_an_interpolated_skews_error_against_numpys_polynomial_of_lower_degree(count):
    k = np.array([-0.1, -0.02, 0.05, 0.12])[:count]
    volatilities = np.array([0.25, 0.21, 0.19, 0.2])[:count]
    slope, simpler_slope = (np.polyfit(k, volatilities, degree)[-2] for degree in (count - 1, count - 2))
    surface = surface_from(0.25, k, volatilities)
    assert surface.atm_skew().item() == pytest.approx(slope, rel=1e-9)
    assert skew_std_errors(surface.quotes).item() == pytest.approx(abs(slope - simpler_slope), rel=1e-9)


@pytest.fixture(scope="module")
def noisy_power_law():
    """The log skews at 24 expiries, 8 of them within a month and 8 beyond four, and their term structure."""
    maturities = np.geomspace(0.0225, 1.25, 24)
    logs = np.log(0.3) - 0.35 * np.log(maturities) + np.random.default_rng(0).normal(0, 0.05, 24)
    k = np.linspace(-0.02, 0.02, 5)
    surface = surface_from(maturities[:, None], k, 0.2 - np.outer(np.exp(logs), k))
    return pd.Series(logs, maturities), rs.skew_term_structure(surface)


@pytest.mark.parametrize(
    ("name", "rows", "groups"),
    [
        ("all", slice(0, 24), np.repeat(range(12), 2)),
        ("to 1 month", slice(0, 8), np.arange(8)),
        ("to 4 months", slice(0, 16), np.array([0, 0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11])),
        ("beyond 4 months", slice(16, 24), np.arange(8)),
    ],
)
def test_the_power_law_against_scipy_refits_and_students_interval(noisy_power_law, name, rows, groups):
    logs, found = noisy_power_law
    x = np.log(logs.index[rows].to_numpy())
    y = logs.to_numpy()[rows]
    count = groups.max() + 1
    slopes = [stats.linregress(x[groups != group], y[groups != group]).slope for group in range(count)]
    hurst = stats.linregress(x, y).slope + 0.5
    std_error = np.sqrt((count - 1) * np.var(slopes))
    expected = [len(x), hurst, std_error, *stats.t.interval(0.95, count - 1, hurst, std_error)]
    np.testing.assert_allclose(found.ranges.loc[name], expected, rtol=1e-7)
    if name == "all":
        assert found.conf_int(0.8) == pytest.approx(stats.t.interval(0.8, 11, hurst, std_error), rel=1e-7)


def test_the_power_laws_coefficients_and_residual_against_statsmodels(noisy_power_law):
    logs, found = noisy_power_law
    expected = sm.OLS(logs.to_numpy(), sm.add_constant(np.log(logs.index.to_numpy()))).fit()
    intercept, slope = expected.params
    assert found._surface.skew_power_law() == pytest.approx((-np.exp(intercept), slope), rel=1e-9)
    assert found.exponent == pytest.approx(slope, rel=1e-9)
    assert found.forms.loc["power law", "deviation"] == pytest.approx(np.sqrt(expected.ssr / 24), rel=1e-7)


def test_the_rival_shapes_against_their_definitions():
    maturities = np.array([0.02, 0.3, 2.0])

    def factor(rate, maturity):
        """Return the mean of exp(-rate * (t - s)) over 0 < s < t < maturity, halved."""
        return integrate.quad(lambda u: (1 - u) * np.exp(-rate * maturity * u), 0, 1)[0]

    expected = [2 * factor(30, maturity) + 0.5 * factor(1.5, maturity) for maturity in maturities]
    factors = skew_shapes.SHAPES["two factors"]
    parameters = np.log([2, 30, 0.5, 1.5])
    np.testing.assert_allclose(np.exp(factors.log_skews(parameters, maturities)), expected, rtol=1e-9)
    assert factors.describe(parameters) == "half-life 8.4 and 170 days"

    shifted = skew_shapes.SHAPES["shifted power law"].log_skews([np.log(0.3), -0.4, np.log(0.05)], maturities)
    np.testing.assert_allclose(np.exp(shifted), 0.3 * (maturities + 0.05) ** -0.4)


@pytest.mark.parametrize(
    ("own", "rival", "holds"),
    [
        (0.0299, 0.001, True),
        (0.0301, 0.001, False),
        (0.099, 0.06, True),
        (0.099, 0.059, False),
        (0.101, 0.1, False),
    ],
)
def test_the_power_law_is_judged_by_unbiased_residual_standard_deviations(own, rival, holds):
    parameters = np.array([2, 4])
    residuals = np.array([own, rival]) * np.sqrt((10 - parameters) / 10)
    forms = pd.DataFrame({"parameters": parameters, "deviation": residuals}, ["power law", "two factors"])
    assert skew._power_law_holds(forms, 10) is holds


def test_the_stickiness_against_bergomis_estimator_and_the_cosine_estimator_of_its_variance():
    rng = np.random.default_rng(0)
    count = 60
    moves = rng.normal(0, 0.01, count)
    skews = rng.uniform(-0.4, -0.2, count + 1)
    changes = 1.5 * skews[:-1] * moves + rng.normal(0, 0.002, count)
    levels = 0.2 + np.append(0, np.cumsum(changes))
    spots = 100 * np.exp(np.append(0, np.cumsum(moves)))

    # The rate of carry varies from day to day, and must not count as a move of the spot.
    maturities = np.repeat([0.1, 1.0], 3)
    k = np.tile([-0.05, 0.0, 0.05], 2)
    surfaces = {}
    for day, date in enumerate(pd.bdate_range("2024-01-02", periods=count + 1)):
        quotes = {"maturity": maturities, "log_moneyness": k, "mid_vol": levels[day] + skews[day] * k}
        quotes["forward"] = spots[day] * np.exp(rng.uniform(0, 0.05) * maturities)
        surfaces[date] = rs.OptionSurface(pd.DataFrame(quotes))
    found = rs.skew_stickiness(surfaces, [0.5]).iloc[0]

    # This is an instrumental-variables regression of the changes on skew * move, with the move as the instrument.
    regressor = skews[:-1] * moves
    ratio = (moves @ changes) / (moves @ regressor)
    scores = moves * (changes - ratio * regressor)
    frequencies = 6  # one for each ten moves
    angles = np.pi * np.outer(np.arange(1, frequencies + 1), np.arange(count) + 0.5) / count
    long_run_variance = np.mean((np.sqrt(2 / count) * np.cos(angles) @ scores) ** 2)
    std_error = np.sqrt(count * long_run_variance) / abs(moves @ regressor)
    expected = [ratio, std_error, *stats.t.interval(0.95, frequencies, ratio, std_error), count]
    assert list(found[["ratio", "std_error", "lower", "upper", "moves"]]) == pytest.approx(expected, rel=1e-8)


def test_the_parity_line_against_the_definition_of_repeated_medians():
    strikes = np.arange(80.0, 125, 3)
    gaps = 0.97 * (103 - strikes) + 0.1 * np.random.default_rng(0).standard_t(1, len(strikes))
    median_slopes = []
    for strike, gap in zip(strikes, gaps, strict=True):
        others = strikes != strike
        median_slopes.append(np.median((gaps[others] - gap) / (strikes[others] - strike)))
    discount = -np.median(median_slopes)
    forward = np.median(strikes + gaps / discount)
    misfit = np.median(np.abs(gaps - discount * (forward - strikes)))
    assert parity_line(pd.Series(gaps, strikes)) == pytest.approx((discount, forward, misfit), rel=1e-9)
    assert np.isnan(parity_line(pd.Series(-gaps, strikes)).forward)


def test_the_variance_swap_against_the_replication_of_a_log_contract():
    k = np.linspace(-2, 2, 2001)
    volatilities = 0.25 - 0.08 * np.tanh(3 * k)
    calls = black_call(np.exp(k), volatilities, 0.5)
    out_of_the_money = calls - np.maximum(1 - np.exp(k), 0)
    expected = 2 * integrate.simpson(out_of_the_money * np.exp(-k), x=k)
    found = swap_total_variances(surface_from(0.5, k, volatilities).quotes)
    assert found.item() == pytest.approx(expected, rel=2e-5)


def test_the_forward_variance_of_flat_smiles_against_differences_of_total_variance():
    maturities = np.array([[0.25], [0.5], [1.0]])
    surface = surface_from(maturities, np.linspace(-1, 1, 9), np.array([[0.2], [0.3], [0.25]]))
    expected = [0.04, (0.045 - 0.01) / 0.25, (0.0625 - 0.045) / 0.5]
    assert surface.forward_variance().values == pytest.approx(expected, rel=1e-10)


def test_the_sizes_of_arbitrages_against_blacks_formula():
    strikes = np.array([0.95, 1.0, 1.1])
    volatilities = np.array([[0.2, 0.6, 0.2], [0.4, 0.4, 0.4]])
    maturities = np.array([[0.5], [0.6]])
    (low, middle, high), later = black_call(strikes, volatilities, maturities)
    expected = {
        "call": middle - low,
        "put": (middle + 1.0) - (high + 1.1),
        "butterfly": middle - (2 * low + high) / 3,
        "calendar": middle - later[1],
    }
    found = surface_from(maturities, np.log(strikes), volatilities).arbitrage()
    assert found.set_index("kind")["size"].to_dict() == pytest.approx(expected, rel=1e-9)


def test_the_weights_of_quotes_against_spreads_and_blacks_vega():
    k = np.array([-0.1, 0.0, 0.1])
    spreads = np.array([0.01, 0.02, 0.0, 0.02, 0.03, 0.04])
    quotes = surface_from(np.array([[0.25], [1.0]]), k, 0.2, bid_vol=0.2, ask_vol=0.2 + spreads).quotes
    strikes = quotes["strike"].to_numpy()
    maturities = quotes["maturity"].to_numpy()
    vegas = black_call(strikes, 0.2 + 1e-5, maturities) - black_call(strikes, 0.2 - 1e-5, maturities)
    expected = {"spread": 1 / np.where(spreads > 0, spreads, 0.02 / 4), "vega": vegas / np.sqrt(strikes)}
    for weighting, weights in expected.items():
        found = SurfaceErrors.weighted(quotes, weighting).weights
        np.testing.assert_allclose(found, weights / np.sqrt(np.mean(weights**2)), rtol=1e-7)


def test_an_error_in_a_vix_future_moves_blacks_call_as_much_as_its_volatility_does():
    rows = pd.DataFrame({"maturity": [0.1], "forward": [20.0], "mid_vol": [0.01]})
    future = 20.0 * (1 + 1e-6)
    in_volatility, in_future = vix_errors(rows, np.array([0.03]), np.array([future]))
    base = black_call(20.0, 0.01, 0.1, 20.0)
    by_future = black_call(20.0, 0.01, 0.1, future) - base
    by_volatility = black_call(20.0, 0.01 + in_future, 0.1, 20.0) - base
    assert in_volatility == pytest.approx(0.02)
    assert by_volatility == pytest.approx(by_future, rel=2e-3)  # the call's delta is not quite 1/2


def test_forwards_are_interpolated_geometrically_and_extrapolated_at_their_mean_rate():
    forwards = pd.Series({1.0: 100.0, 2.0: 110.0, 3.0: 144.0})
    expected = [100 / np.sqrt(1.2), np.sqrt(100 * 110), 144 * 1.2]
    np.testing.assert_allclose(log_linear(forwards, [0.5, 1.5, 4.0]), expected)


@pytest.mark.parametrize(
    ("frequency", "expected"), [("B", 252), ("D", 365), ("W", 52), ("MS", 12), ("6h", 1460)]
)
def test_periods_per_year_against_the_calendar(frequency, expected):
    assert periods_per_year(pd.date_range("2020-01-01", periods=100, freq=frequency)) == expected
