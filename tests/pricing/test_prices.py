import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import gamma

import roughstats as rs
from testbed.standard import KINDS, LOG_MONEYNESS, MATURITIES, PARAMETERS, model

METHODS = ["lewis", "cos", "carr_madan"]
SMALL_SURFACE = LOG_MONEYNESS[::4, ::13], MATURITIES[::4]


def heston(*parameters):
    return rs.Heston(**dict(zip(PARAMETERS, parameters, strict=True)))


@pytest.mark.parametrize("kind", KINDS)
def test_standard_surface_against_reference(shared, kind):
    reference = pd.read_csv(shared / "reference" / "standard_surface.csv")
    points = reference["log_moneyness"], reference["maturity"]
    assert abs(rs.implied_vol(model(kind), *points) - reference[kind]).max() < 1e-6
    assert abs(rs.implied_vol(model(kind), *points, tolerance=1e-9) - reference[kind]).max() < 1e-8


PUBLISHED = rs.RoughHeston(hurst=0.12, v0=0.0392, theta=0.3156, kappa=0.1, nu=0.0331, rho=-0.681)


def test_against_boyarchenko():
    strikes, kinds = [0.95, 0.975, 1, 1.025, 1.05], ["put", "put", "call", "call", "call"]
    published = [2.4557955e-7, 1.29117047e-4, 5.0111443104e-3, 9.16277402e-5, 3.3118e-8]
    assert rs.price(PUBLISHED, strikes, 1 / 252, kind=kinds, tolerance=1e-10) == pytest.approx(
        published, abs=1e-11
    )


def test_against_callegaro_grasselli_pages():
    published = [
        [20.6112, 12.3948, 6.3497, 2.7251, 0.9761],
        [22.1366, 14.9672, 9.4737, 5.6234, 3.1424],
        [25.4301, 19.2898, 14.3319, 10.4562, 7.5093],
    ]
    np.testing.assert_allclose(
        rs.price(PUBLISHED, [80, 90, 100, 110, 120], [[0.5], [1], [2]], 100), published, atol=3e-4
    )


def test_against_richard_tan_yang():
    assert rs.price(model("rough", theta=0.02 / 0.3), 1, 1) == pytest.approx(0.056832, abs=5e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("parameters", "maturity", "rates", "prices", "precision"),
    [
        ((0.04, 0.25, 4, 1, -0.5), 1, (0.01, 0.02),
         {80: 26.774758743998854, 100: 16.070154917028834, 120: 9.024913483457836}, 1e-11),
        ((0.0175, 0.0398, 1.5768, 0.5751, -0.5711), 10, (0, 0), {100: 22.318945791}, 1e-9),
        ((0.04, 0.04, 0.5, 1, -0.9), 10, (0, 0), {70: 35.84976970, 100: 13.08467014, 140: 0.29577444}, 1e-8),
        ((0.04, 0.04, 1.5, 0.3, -0.7), 0.02, (0.05, 0), {100: 1.177516}, 1e-6),
    ],
    ids=["Lewis", "Fang and Oosterlee", "Andersen", "one week"],
)  # fmt: skip
def test_heston_against_published(method, parameters, maturity, rates, prices, precision):
    forward, discount = 100 * np.exp((rates[0] - rates[1]) * maturity), np.exp(-rates[0] * maturity)
    found = rs.price(
        heston(*parameters), list(prices), maturity, forward, discount, method=method, tolerance=1e-12
    )
    assert found == pytest.approx(list(prices.values()), abs=precision)


def test_one_factor_and_hurst_one_half_equal_heston():
    expected = rs.implied_vol(model("heston"), *SMALL_SURFACE)
    # The last two are not recognised as Heston, so they test the Riccati solver against the closed form.
    for same in (
        rs.LiftedHeston(weights=[1], rates=[0], **PARAMETERS),
        model("rough", 0.5),
        rs.LiftedHeston(weights=[1], rates=[1e-12], **PARAMETERS),
        model("rough", 0.5 - 1e-12),
    ):
        np.testing.assert_allclose(rs.implied_vol(same, *SMALL_SURFACE), expected, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_own_forward_variance_gives_the_same_prices(kind):
    original = model(kind, v0=0.05, kappa=1.5)
    from_curve = model(kind, kappa=1.5, forward_variance=original.forward_variance)
    np.testing.assert_allclose(
        rs.implied_vol(from_curve, *SMALL_SURFACE), rs.implied_vol(original, *SMALL_SURFACE), atol=1e-6
    )


def random_case(rng, extreme):
    def between(low, high, log=False):
        share = np.clip(rng.uniform(-0.15, 1.15), 0, 1)  # often on an edge
        return low * (high / low) ** share if log else low + (high - low) * share

    drawn = model(
        rng.choice(KINDS),
        between(0.02, 0.5),
        v0=between(0.01, 0.3, log=True),
        theta=between(0.01, 0.3, log=True),
        kappa=between(0, 4),
        nu=between(1, 3) if extreme else between(0.05, 1.2),
        rho=rng.choice([-0.999, between(-0.99, 0.4)]) if extreme else between(-0.95, 0.4),
    )
    maturity = between(1 / 365, 30 if extreme else 10, log=True)
    return drawn, np.linspace(-3, 1.5, 10) * np.sqrt(drawn.variance_swap_rate(maturity) * maturity), maturity


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The geometric kernel fails")
def test_default_against_much_finer_run():
    rng = np.random.default_rng(0)
    for _ in range(500):
        case = random_case(rng, extreme=False)
        assert abs(rs.implied_vol(*case) - rs.implied_vol(*case, tolerance=1e-8)).max() < 1e-6, case


@pytest.mark.slow
def test_extremes_are_right_or_warn():
    rng, silent = np.random.default_rng(1), 0
    for _ in range(40):
        case = random_case(rng, extreme=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", rs.RoughstatsWarning)
            found = rs.implied_vol(*case)
            if not caught:
                silent += 1
                assert abs(found - rs.implied_vol(*case, tolerance=1e-8)).max() < 2e-6, case
    assert silent >= 20


@pytest.mark.parametrize(
    ("parameters", "days"),
    [
        ((0.01, 0.01, 0.1, 3, -0.999), 10950),
        ((0.3, 0.01, 4, 1.2, -0.95), 1),
        ((0.01, 0.3, 0.01, 1.2, 0.4), 3650),
    ],
)
def test_hard_heston_against_adaptive_quadrature_of_quantlib_transform(parameters, days):
    v0, theta, kappa, nu, rho = parameters
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), v0, kappa, theta, nu, rho)
    engine, maturity = ql.AnalyticHestonEngine(ql.HestonModel(process)), days / 365
    k = -np.sqrt(v0 * maturity)

    def integrand(u):
        return (engine.chF(complex(u, -0.5), maturity) * np.exp(-1j * u * k)).real / (u * u + 0.25)

    edges = np.concatenate([[0], np.geomspace(0.5, 300, 30), np.arange(400, 60_000, 100)])
    call = 1 - np.exp(k / 2) / np.pi * sum(
        quad(integrand, *ends, epsabs=1e-12)[0] for ends in pairwise(edges)
    )
    expected = rs.black_implied_vol(call, np.exp(k), maturity)
    assert rs.implied_vol(heston(*parameters), k, maturity) == pytest.approx(expected, abs=1e-6)


models = st.builds(
    model,
    st.sampled_from(KINDS),
    st.floats(0.02, 0.5),
    v0=st.floats(0.01, 0.3),
    kappa=st.floats(0, 4),
    nu=st.floats(0, 1.2),
    rho=st.floats(-0.95, 0.4),
)


@pytest.mark.filterwarnings("ignore:The geometric kernel fails")
@given(models, st.floats(1 / 365, 10))
def test_parity_bounds_and_convexity(drawn, maturity):
    strikes = 50 * np.exp(np.linspace(-3, 1.5, 25) * np.sqrt(drawn.variance_swap_rate(maturity) * maturity))
    discount = np.exp(-0.03 * maturity)
    calls, puts = rs.price(drawn, strikes, maturity, 50, discount, [["call"], ["put"]])
    np.testing.assert_allclose(calls - puts, discount * (50 - strikes), atol=1e-11)
    assert np.all((calls >= discount * np.maximum(50 - strikes, 0)) & (calls < discount * 50))
    slopes = np.diff(calls) / np.diff(strikes)
    assert np.all((slopes <= 1e-12) & (slopes >= -discount - 1e-12))
    assert np.all(np.diff(slopes) > -1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_skew_against_finite_differences(kind):
    maturities = MATURITIES[::2]
    step = 1e-3 * np.sqrt(0.02 * maturities)
    below, above = rs.implied_vol(model(kind), step * [-1, 1], maturities, tolerance=1e-9).T
    skews = rs.atm_skew(model(kind), maturities.ravel())
    np.testing.assert_allclose(skews, (above - below) / (2 * step.ravel()), rtol=1e-5)
    assert np.all(skews < 0)


def test_short_skew_against_theory():
    limit = -0.7 * 0.01 / (2 * np.sqrt(0.02) * gamma(2.6)) * 1e-4**-0.4
    assert rs.atm_skew(model("rough", nu=0.01), 1e-4) == pytest.approx(limit, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_strike_outside_the_range_is_worth_zero(method):
    calm = heston(0.007, 0.007, 0.8, 0.1, -0.2)
    assert list(rs.price(calm, [200, 50], 1 / 365, 100, kind=["call", "put"], method=method)) == [0, 0]
    with pytest.warns(rs.RoughstatsWarning, match="too small to invert"):
        volatilities = rs.implied_vol(calm, [0, np.log(2)], 1 / 365, method=method)
    assert list(np.isnan(volatilities)) == [False, True]


@pytest.mark.parametrize("kind", KINDS)
def test_far_wings_against_black(kind):
    k = np.array([-12, -9, 7, 10, 12]) * np.sqrt(0.02)
    np.testing.assert_allclose(rs.implied_vol(model(kind, nu=1e-10), k, 1.0), np.sqrt(0.02), atol=1e-6)


def test_far_wing_against_quadrature_on_another_line():
    steep, k = model("heston", v0=0.3, kappa=0, nu=1.0, rho=-0.95), 2.6

    def integrand(u):
        z = 8 + 1j * u
        return (
            rs.characteristic_function(steep, -1j * z, 10.0) * np.exp(-(z - 1) * k) / (z * z - z)
        ).real / np.pi

    u = np.arange(0, 300, 0.1)
    expected = np.trapezoid(integrand(u), u)
    assert 0 < expected < 1e-12
    assert rs.price(steep, np.exp(k), 10.0) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("nu", "kappa"), [(0, 0), (0, 2), (1e-10, 0), (1e-10, 2)])
def test_no_volatility_of_variance_is_black(method, kind, nu, kappa):
    calm = model(kind, v0=0.05, nu=nu, kappa=kappa)
    found = rs.implied_vol(calm, [-0.3, 0, 0.2], 0.7, method=method)
    np.testing.assert_allclose(found, np.sqrt(calm.variance_swap_rate(0.7)), atol=1e-6)


def test_carr_madan_past_the_moment_explosion():
    wild = heston(0.04, 0.04, 0.5, 1, 0.1)
    with pytest.raises(rs.InputError, match=r"moment of order 2\.5 is infinite"):
        rs.price(wild, 1.0, 10, method="carr_madan", damping=1.5)
    assert rs.price(wild, 1.0, 10, method="carr_madan") == pytest.approx(rs.price(wild, 1.0, 10), abs=1e-6)


@pytest.mark.parametrize("method", ["cos", "carr_madan"])
def test_classical_methods_agree_on_rough_heston(method):
    expected = rs.implied_vol(model("rough"), *SMALL_SURFACE)
    np.testing.assert_allclose(
        rs.implied_vol(model("rough"), *SMALL_SURFACE, method=method), expected, atol=1e-6
    )


def test_shapes():
    assert isinstance(rs.price(model("rough"), 1, 1), float)
    assert rs.implied_vol(model("rough"), [], 1).shape == (0,)
    shuffled = rs.implied_vol(model("rough"), [0.1, 0, -0.1], [2, 0.5, 2])
    assert shuffled[1] == pytest.approx(rs.implied_vol(model("rough"), 0, 0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maturity": 0}, r"maturity.*\(0, 100\]"),
        ({"strike": np.nan}, "strike must be in"),
        ({"forward": -1}, "forward must be in"),
        ({"discount": np.exp(-5)}, "rate of 500%.*percent"),
        ({"discount": np.exp(0.62)}, "rate of -62%.*percent"),
        ({"kind": "straddle"}, "Unknown kind"),
        ({"strike": [1, 2], "maturity": [1, 2, 3]}, "do not broadcast"),
        ({"method": "fft"}, "Unknown method"),
        ({"terms": 100}, "need method="),
        ({"scheme": "exponential"}, "needs a model with factors"),
        ({"model": "rough"}, "needs a model, such as Heston"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.price(**{"model": model("rough"), "strike": 1.0, "maturity": 1.0} | options)


@pytest.mark.parametrize("function", [rs.price, rs.greeks])
def test_strikes_in_points_without_a_forward_get_a_warning(function):
    heston = rs.Heston(v0=0.04, theta=0.04, kappa=1.0, nu=0.5, rho=-0.7)
    with pytest.warns(rs.RoughstatsWarning, match="the forward is 1 by default"):
        function(heston, [3000, 3200], 0.25, kind="put")
