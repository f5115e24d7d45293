"""A calibration's intervals against independent calculations, and where they are shown."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import roughstats as rs
from roughstats.calibration.intervals import ParameterProfile, traced_side
from roughstats.calibration.uncertainty import _errors_with_alike_neighbours
from testbed.standard import model
from testbed.surfaces import MATURITIES, exact_surface, with_errors

PROMISES = Path(__file__).parents[1] / "promises"
HELD = {"v0": 0.04, "theta": 0.04}
HESTON = rs.Heston(**HELD, kappa=2.0, nu=0.5, rho=-0.7)
HESTON_SURFACE = with_errors(exact_surface(HESTON, MATURITIES[3::2], 7), 0.004, 0)
ROUGH = model("rough", 0.15, kappa=1.0)
# Three short expiries say nothing about H.
SHORT_SURFACE = with_errors(exact_surface(ROUGH, MATURITIES[1:4], 7), 0.004, 1)


@pytest.fixture(scope="module")
def short_fit():
    return rs.calibrate(SHORT_SURFACE)


def heston_errors(kappa, nu, rho):
    quotes = HESTON_SURFACE.quotes
    trial = rs.Heston(**HELD, kappa=kappa, nu=nu, rho=rho)
    volatilities = rs.implied_vol(trial, quotes["log_moneyness"], quotes["maturity"], tolerance=1e-9)
    return volatilities - quotes["mid_vol"].to_numpy()


def linearised_heston(fit):
    """Return the estimate, the Jacobian there, and kappa's jackknife variance over that of unit errors."""
    estimate = np.array([fit.model.kappa, fit.model.nu, fit.model.rho])
    design = optimize.approx_fprime(estimate, lambda point: heston_errors(*point), 1e-5)
    residuals = heston_errors(*estimate)
    groups = np.repeat(range(5), 7)
    refits = [sm.OLS(residuals[groups != each], design[groups != each]).fit().params[0] for each in range(5)]
    return estimate, design, 4 * np.var(refits) / np.linalg.inv(design.T @ design)[0, 0]


@pytest.mark.slow
def test_the_ends_against_scipys_refits_and_students_quantile():
    fit = rs.calibrate(HESTON_SURFACE, "heston", fixed=HELD, window=False)
    estimate, _, scale = linearised_heston(fit)
    least = np.sum(heston_errors(*estimate) ** 2)
    lower, upper = fit.conf_int().loc["kappa"]
    assert upper - estimate[0] > 1.1 * (estimate[0] - lower)  # the profile is not symmetric
    for end in (lower, upper):
        refit = optimize.least_squares(
            lambda point, end=end: heston_errors(end, *point), estimate[1:], ftol=1e-5
        )
        assert np.sqrt((2 * refit.cost - least) / scale) == pytest.approx(stats.t.ppf(0.975, 4), rel=0.02)


def test_the_linearised_ends_of_many_dates_against_scipys_bounded_least_squares():
    free = rs.calibrate(HESTON_SURFACE, "heston", fixed=HELD, window=False)
    estimate, design, scale = linearised_heston(free)
    highest_nu = estimate[1] + 0.02  # it binds when kappa rises, and not when it falls
    options = {"fixed": HELD, "window": False, "bounds": {"nu": (0.005, highest_nu)}}
    row = rs.calibrate_dates({"2024-01-02": HESTON_SURFACE}, "heston", **options).iloc[0]
    assert row["nu_upper"] == highest_nu
    assert row["kappa_upper"] - estimate[0] < 0.9 * (estimate[0] - row["kappa_lower"])
    for end in (row["kappa_lower"], row["kappa_upper"]):
        target = -(end - estimate[0]) * design[:, 0]
        refit = optimize.lsq_linear(design[:, 1:], target, (-np.inf, [0.02, np.inf]), tol=1e-14)
        assert np.sqrt(2 * refit.cost / scale) == pytest.approx(stats.t.ppf(0.975, 4), rel=0.02)


def test_alike_neighbours_against_statsmodels_autocorrelation():
    alike = np.sin(np.arange(12) * 1.15)
    changes = np.column_stack([alike - alike.mean(), (-1.0) ** np.arange(12)])
    std_errors, degrees_of_freedom = _errors_with_alike_neighbours(changes)
    correlation = sm.tsa.acf(alike, nlags=1)[1]
    correlation += (1 + 3 * correlation) / 12
    # The long-run variance of an autoregression, over its variance, is the sum of all its autocorrelations.
    inflation = np.sum(correlation ** np.abs(np.arange(-200, 201)))
    assert 1.5 < inflation < 9
    np.testing.assert_allclose(std_errors**2, 11 * changes.var(axis=0) * [inflation, 1])
    np.testing.assert_allclose(degrees_of_freedom, [max(12 / inflation - 1, 3), 11])


@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
def test_a_traced_profile_against_its_exact_inverse(level):
    side = traced_side(lambda distance: np.expm1(distance / 2), ((1.0, 1.0),), reach=10, degrees_of_freedom=9)
    lower, upper = ParameterProfile(1.0, 0.5, 11.0, 9, side, side).interval(level)
    assert lower == 0.5
    assert upper == pytest.approx(1 + 2 * np.log1p(stats.t.ppf((1 + level) / 2, 9)), rel=0.05)


def test_nothing_leaves_its_range_when_the_quotes_say_nothing(short_fit):
    assert list(short_fit.conf_int().loc["hurst"]) == [0.005, 0.5]
    assert short_fit.std_errors["hurst"] == (0.5 - 0.005) / 2
    assert "0.005 to 0.500" in short_fit.summary()
    table = rs.calibrate_dates({"2024-01-02": SHORT_SURFACE, "2024-01-03": SHORT_SURFACE})
    band = table.plot().axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (0.005, 0.5)
    with pytest.raises(rs.InputError, match="level"):
        short_fit.conf_int(95)


def test_the_sentence_on_kappa_against_a_fit_that_holds_it(short_fit):
    held = rs.calibrate(SHORT_SURFACE, fixed={"kappa": 0.3})
    record = short_fit.to_dict()["kappa_held"]
    assert record == pytest.approx(
        {"kappa": 0.3, "hurst": held.model.hurst, "rmse": held.rmse}, rel=0.01, abs=1e-5
    )
    assert f"With kappa fixed at 0.3, H would be {record['hurst']:.2f}, and the error" in short_fit.summary()
    assert held.to_dict()["kappa_held"] is None


def test_a_saved_or_pickled_fit_gives_the_same_intervals_at_any_level(short_fit, tmp_path):
    short_fit.save(tmp_path / "fit.json")
    for copy in (rs.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(short_fit))):
        assert copy.conf_int(0.6).equals(short_fit.conf_int(0.6))
        assert copy.summary() == short_fit.summary()


@pytest.mark.slow
def test_a_joint_fit_quotes_the_options_interval_and_takes_the_historys(tmp_path):
    joint = rs.calibrate(
        SHORT_SURFACE, realized=(0.2, 0.02), fixed={"kappa": 1.0}, bounds={"hurst": (0.15, 0.3)}
    )
    assert joint.evidence.loc["hurst", "options_error"] <= 0.075
    lower, upper = stats.norm.interval(0.95, joint.model.hurst, joint.std_errors["hurst"])
    assert list(joint.conf_int().loc["hurst"]) == pytest.approx([max(lower, 0.15), upper])
    joint.save(tmp_path / "fit.json")
    assert rs.load_fit(tmp_path / "fit.json").conclusion == joint.conclusion


def test_an_old_fit_gets_normal_intervals_within_the_range_or_none():
    path = PROMISES / "saved_040319c" / "fit_lifted_bergomi.json"
    fit = rs.load_fit(path)
    rho = stats.norm.interval(0.9, fit.model.rho, json.loads(path.read_text())["std_errors"]["rho"])
    intervals = fit.conf_int(0.9)
    assert list(intervals.loc["rho"]) == pytest.approx(np.clip(rho, -0.995, 0.995))
    assert intervals.loc["rate_1", "upper"] <= 1000 < fit.std_errors["rate_1"]
    assert "saved without its profile intervals" in " ".join(fit.summary().split())
    oldest = rs.load_fit(PROMISES / "fit_v1.json").conf_int()
    assert "hurst" in oldest.index and oldest.isna().all(axis=None)
