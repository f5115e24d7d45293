import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.integrate import simpson

import roughstats as rs
from testbed import quadratic

WINDOW = 30 / 365
CURVE = rs.ForwardVariance((0.1, 0.27, 0.5), (0.03, 0.04, 0.045))
HESTON = rs.Heston(v0=0.0313, kappa=0.75, theta=0.0678, nu=0.7593, rho=-0.5)
ROUGH = rs.RoughHeston(hurst=0.1, v0=0.03, theta=0.06, kappa=2.0, nu=0.4, rho=-0.7)
BERGOMI = rs.RoughBergomi(hurst=0.07, eta=1.9, rho=-0.9, forward_variance=0.235**2)
MATURITIES = np.array([1 / 12, 0.25, 0.5, 1])


@pytest.mark.parametrize(
    ("v0", "kappa", "theta", "nu", "future", "call"),
    [
        (0.0236, 0.2575, 0.0849, 0.315, 15.36729, 0.33072),
        (0.0313, 0.75, 0.0678, 0.7593, 16.04437, 2.33307),
        (0.0371, 3.449, 0.0497, 1.7522, 15.89642, 3.68517),
    ],
)
def test_heston_against_healy(v0, kappa, theta, nu, future, call):
    model = rs.Heston(v0=v0, kappa=kappa, theta=theta, nu=nu, rho=0)
    assert (rs.vix_future(model, WINDOW), rs.vix_option(model, 20, WINDOW)) == pytest.approx(
        (future, call), abs=1e-4
    )


@pytest.mark.parametrize(("maturity", "window"), [(2 / 365, 9 / 365), (3.0, 0.25)])
def test_heston_smile_against_the_noncentral_chi_square(maturity, window):
    kappa, nu, theta = HESTON.kappa, HESTON.nu, HESTON.theta
    unit, share = (
        -(nu**2) * np.expm1(-kappa * maturity) / (4 * kappa),
        -np.expm1(-kappa * window) / (kappa * window),
    )
    law = stats.ncx2(4 * kappa * theta / nu**2, HESTON.v0 * np.exp(-kappa * maturity) / unit)

    def call(strike):
        least = theta * (1 - share)
        levels = max(strike, least**0.5) + 3 * np.linspace(0, 1, 8001) ** 4
        above = law.sf(np.maximum(levels**2 - least, 0) / (share * unit))
        return 100 * (levels[0] - strike + simpson(above, x=levels))

    k = np.array([-0.1, 0, 0.3])
    strikes = call(0) * np.exp(k)
    expected = rs.black_implied_vol([call(strike / 100) for strike in strikes], strikes, maturity, call(0))
    assert rs.vix_implied_vol(HESTON, k, maturity, window=window) == pytest.approx(expected, abs=1e-4)


def test_rough_heston_futures_regression():
    """These are recorded values. The comparisons with a lifted model, below, are the independent checks."""
    model = rs.RoughHeston(hurst=0.1, forward_variance=0.04, nu=0.3, kappa=0, rho=-0.7)
    assert rs.vix_future(model, MATURITIES) == pytest.approx([18.7133, 17.7913, 17.0830, 16.3009], abs=2e-4)


def test_rough_bergomi_against_published_values():
    futures = rs.vix_future(BERGOMI, MATURITIES, window=1 / 12)
    assert futures == pytest.approx([22.2735, 21.3417, 20.6207, 19.8187], abs=0.03)
    calls = rs.vix_option(BERGOMI, futures, MATURITIES, window=1 / 12)
    assert calls == pytest.approx([2.8768, 3.6878, 4.1426, 4.5346], abs=0.03)


def test_mean_reversion_against_simulation_of_a_lifted_model():
    """Given the factors, the forward variance solves a linear ODE; its mean is the curve's."""
    weights, rates = np.array([0.8, 2.0, 4.0]), np.array([0.2, 4.0, 40.0])
    model = rs.LiftedHeston(weights=weights, rates=rates, v0=0.03, theta=0.06, kappa=2.0, nu=0.25, rho=-0.7)
    drift = -np.diag(rates) - model.kappa * np.outer(np.ones(3), weights)
    loadings = weights @ np.linalg.solve(drift, linalg.expm(drift * WINDOW) - np.eye(3)) / WINDOW
    mean = np.diff(model.forward_variance.integral([0.25, 0.25 + WINDOW]))[0] / WINDOW
    pulled = np.linalg.solve(drift, linalg.expm(drift * 0.25) - np.eye(3)).sum(axis=1) * (
        model.theta - model.v0
    )
    usual = model.kappa * (pulled + model.theta * np.expm1(-rates * 0.25) / rates)

    def payoffs(paths):
        vix = 100 * np.sqrt(mean + (paths.factors[:, -1] - usual) @ loadings)
        return np.column_stack([vix, np.maximum(17 - vix, 0), np.maximum(vix - 28, 0)])

    # The scheme's bias is of first order.
    fine, coarse = (
        rs.monte_carlo(model, payoffs, 0.25, steps, 50_000, steps, keep_factors=True) for steps in (400, 100)
    )
    expected, errors = (4 * fine.value - coarse.value) / 3, np.hypot(4 * fine.std_error, coarse.std_error) / 3
    found = [rs.vix_future(model, 0.25), *rs.vix_option(model, [17, 28], 0.25, kind=["put", "call"])]
    assert np.all(np.abs(found - expected) < 4 * errors)


def test_rough_heston_with_mean_reversion_against_its_lift():
    k = [-0.1, 0.0, 0.5]
    assert rs.vix_implied_vol(ROUGH, k, 0.25) == pytest.approx(
        rs.vix_implied_vol(ROUGH.lift(12), k, 0.25), abs=2e-4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The tolerance was not reached")
@pytest.mark.parametrize(
    ("model", "precision"),
    [
        (HESTON, 1e-3),
        (ROUGH, 1e-3),
        (replace(ROUGH, v0=None, theta=None, forward_variance=CURVE).lift(), 1e-3),
        (replace(BERGOMI, forward_variance=CURVE, floor=0.01), 2e-3),
        (replace(quadratic.ROUGH, forward_variance=CURVE, nu=0.45), 5e-3),
    ],
    ids=lambda each: type(each).__name__,
)
def test_options_replicate_the_curves_mean_over_the_window(model, precision):
    """E VIX^2 is twice the integral of the calls over their strikes."""
    strikes = np.append(1e-3, np.geomspace(4, 400, 120))
    squared = 2 * simpson(rs.vix_option(model, strikes, 0.25, tolerance=0.1, steps=32), x=strikes) / 100**2
    expected = np.diff(model.forward_variance.integral([0.25, 0.25 + WINDOW]))[0] / WINDOW
    assert squared == pytest.approx(expected, rel=precision)


def test_parity_discounting_and_shapes():
    strikes, maturities = np.array([12.0, 16.0, 30.0]), np.array([[0.1], [0.5]])
    calls, puts = (rs.vix_option(HESTON, strikes, maturities, 0.99, kind) for kind in ("call", "put"))
    assert calls - puts == pytest.approx(0.99 * (rs.vix_future(HESTON, maturities) - strikes), abs=1e-4)
    assert rs.vix_future(HESTON, np.timedelta64(30, "D")) == rs.vix_future(HESTON, WINDOW)
    assert rs.vix_implied_vol(BERGOMI, [], 0.1).shape == (0,)


def test_doubts_are_spoken():
    with pytest.warns(rs.RoughstatsWarning, match="too small to invert"):
        assert np.isnan(rs.vix_implied_vol(ROUGH, -2.0, 0.1))
    with pytest.warns(rs.RoughstatsWarning, match="Did you mean 20"):
        rs.vix_option(HESTON, 0.2, 0.1)
    with pytest.warns(rs.RoughstatsWarning, match="tolerance was not reached"):
        rs.vix_future(BERGOMI, 0.1, tolerance=1e-7, workers=1)
    falling = rs.Heston(forward_variance=rs.ForwardVariance((0.1, 0.3), (0.09, 0.04)), kappa=1, nu=0.8, rho=0)
    with pytest.warns(rs.RoughstatsWarning) as caught:
        rs.vix_future(falling, 0.1, tolerance=1e-3)
    for doubt in ("not an admissible model", "can be negative"):
        assert any(doubt in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rs.vix_future(rs.RFSV(hurst=0.1, nu=0.3, theta=0.04), 0.1), "Pricing VIX needs"),
        (lambda: rs.vix_future(HESTON, 0.1, window=30), "divide by 365"),
        (lambda: rs.vix_future(HESTON, 0.0), "maturity"),
        (lambda: rs.vix_option(HESTON, -1, 0.1), "index points"),
        (lambda: rs.vix_option(HESTON, 20, 0.1, kind="future"), "kind"),
        (lambda: rs.vix_future(quadratic.ROUGH, 0.1, steps=100), "multiple of 16"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(rs.InputError, match=words):
        call()


def test_the_command_against_healy(run, tmp_path):
    HESTON.save(tmp_path / "model.json")
    given = ["price", "--vix", "--fit", tmp_path / "model.json", "--maturities", WINDOW]
    (row,) = json.loads(run(*given, "--strikes", 20, "--json", "--plot", tmp_path / "vix.png")[1])["quotes"]
    assert (row["future"], row["call"], row["put"]) == pytest.approx((16.04437, 2.33307, 6.28870), abs=1e-4)
    assert (tmp_path / "vix.png").read_bytes().startswith(b"\x89PNG")
    assert "16.0444" in run(*given)[1]
    assert "leave out --spot" in run(*given, "--spot", 4000)[2]
