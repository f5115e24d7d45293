"""The rivals with H of 0 or less, and the scale of `compare_factors`, against independent calculations."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from scipy.optimize import minimize

import roughstats as rs
from roughstats.estimators.factors import compare, rival_tests
from roughstats.estimators.factors.model_tests import FactorModelTests
from roughstats.estimators.factors.rival_tests import RivalTests, rivals_sentence
from roughstats.estimators.factors.scales import chosen_scales, fit_on_scale
from roughstats.estimators.spectral.long_memory import long_memory_shapes
from roughstats.estimators.spectral.residuals import Residuals
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum
from testbed.histories import daily_series, fbm, variance_with_noise
from testbed.long_memory import multifractal_variance, stationary_normal


@pytest.fixture(scope="module")
def estimate():
    return rs.estimate_hurst(variance_with_noise(0.12, 0.3, 1200, 0.25, 0.0, 0))


@pytest.fixture(scope="module")
def heston():
    model = rs.Heston(v0=0.04, theta=0.04, kappa=3.0, nu=0.5, rho=-0.7)
    return rs.estimate_hurst(rs.simulate_realized(model, 1200, returns_per_day=26, rng=0)[0])


@pytest.mark.parametrize("hurst", [0.0, -0.1, -0.3])
def test_the_spectrum_against_the_fourier_series_of_the_covariance_of_daily_means(hurst):
    scale = 40

    def covariance(lag):
        if lag >= scale:
            return 0.0
        return (lag ** (2 * hurst) - scale ** (2 * hurst)) / (-2 * hurst) if hurst else math.log(scale / lag)

    def of_means(days):
        def weighted(gap):
            return (1 - gap) * (covariance(abs(days - gap)) + covariance(days + gap))

        return integrate.quad(weighted, 0, 1)[0]

    lags = np.arange(scale + 2)
    w = np.geomspace(0.003, 3.1, 60)
    exact = np.cos(np.outer(w, lags)) @ (np.where(lags, 2, 1) * [of_means(lag) for lag in lags])
    shape = long_memory_shapes(Sampling(True), w, hurst, np.array([float(scale)]))[0]
    ratios = shape * special.gamma(1 + 2 * hurst) * np.sinc(hurst) * np.pi / exact
    # The package leaves out the ripples beyond w T = 4.5 pi.
    np.testing.assert_allclose(ratios[w * scale < 14], 1, atol=0.003)
    np.testing.assert_allclose(ratios, 1, atol=0.045)


def test_an_indexs_multifractal_spectrum_against_the_limit_of_the_fractional_one():
    index = Sampling(averaged=False, window=21.0)
    w = np.geomspace(0.003, 3.1, 20)
    fractional = Spectrum(index, 1e-7, np.pi / 200, 1.0, 0.0, 0.0, 0.0).of_signal(w)
    np.testing.assert_allclose(long_memory_shapes(index, w, 0.0, np.array([100.0]))[0], fractional, rtol=1e-5)
    assert (long_memory_shapes(index, w, -0.45, np.array([6.0, 1e4])) > 0).all()


def test_the_test_beds_series_has_its_covariance():
    covariances = np.maximum(np.log(20 / np.arange(1, 66)), 0)
    rng = np.random.default_rng(0)
    draws = np.array([stationary_normal(covariances, rng) for _ in range(2000)])
    std_error = covariances[0] * math.sqrt(2 / 2000)
    np.testing.assert_allclose(draws[:, 0] @ draws / 2000, covariances, atol=4 * std_error)


@pytest.mark.slow
def test_long_memorys_maximum_against_a_general_optimiser_and_the_true_order():
    """Fractional Gaussian noise with the exponent 0.85 is the series of daily means at H = -0.15."""
    fit = rs.estimate_hurst(1e-4 * np.exp(np.diff(fbm(0.85, 4001, 0))), noise=0)._fit
    w, counts, products = fit.periodogram

    def loss(point):
        hurst, log_scale, log_size = point
        shape = long_memory_shapes(Sampling(True), w, hurst, np.exp([log_scale]))[0]
        spectrum = np.exp(log_size) * shape
        series, cross, jump = products @ (1 / spectrum)
        return series - cross**2 / jump + counts @ np.log(spectrum) + np.log(jump) / 2

    bounds = [(-0.45, 0), (2, 10), (-12, 0)]
    searches = [minimize(loss, [-0.15, log_scale, -5], bounds=bounds) for log_scale in (6, 8, 10)]
    best = min(searches, key=lambda search: search.fun)
    row = RivalTests(fit, seed=0).table().loc["long memory"]
    assert row["log_likelihood"] == pytest.approx(fit.with_constants(-best.fun), abs=0.3)
    assert row["hurst"] == pytest.approx(best.x[0], abs=0.005)
    assert row["hurst"] == pytest.approx(-0.15, abs=0.03)  # three standard errors
    assert row["p_value"] > 0.05


@pytest.mark.parametrize(
    ("gain", "every", "expected"),
    [(3, 2, 11 / 21), (3, 30, 7 / 200), (-1, 30, 1), (40, 2, stats.expon(scale=2).sf(0.5 * 40))],
)
def test_p_value_against_besag_and_cliffords_count(estimate, monkeypatch, gain, every, expected):
    """The observed gain is tempered by the fit's weight. No gain, or a vast one, needs no simulation."""
    tests = RivalTests(replace(estimate._fit, weight=0.5), seed=0)
    gains = iter(np.where(np.arange(1, 200) % every == 0, 0.5 * gain, 0.5 * gain - 0.02))
    monkeypatch.setattr(tests, "gain", lambda rival: gain)
    monkeypatch.setattr(tests, "_gains", lambda rival, periodograms: [next(gains) for _ in periodograms])
    assert tests.p_value("multifractal") == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_simulated_gains_against_those_of_multifractal_random_walks():
    rng = np.random.default_rng(0)
    real = []
    simulated = []
    for _ in range(40):
        tests = RivalTests(rs.estimate_hurst(multifractal_variance(0.05, 250, 1000, rng))._fit, seed=0)
        spectrum = tests.best["multifractal"].spectrum(tests.fit.periodogram.frequencies)
        real.append(tests.gain("multifractal"))
        periodograms = rival_tests.PeriodogramSimulator(tests.fit, spectrum).draw(4, rng)
        simulated.extend(tests._gains("multifractal", periodograms))
    assert stats.ks_2samp(real, simulated).pvalue > 0.01
    assert np.mean(np.array(simulated) > 3) < math.exp(-3 / 2)


@pytest.mark.slow
def test_the_rivals_are_fitted_on_request_and_shown_everywhere(estimate, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(compare, "RivalTests", None)
        result = rs.compare_factors(estimate)
        assert compare.fewest_factors(estimate) == result.fewest
    copy = pickle.loads(pickle.dumps(result))
    rivals = result.rivals
    pd.testing.assert_frame_equal(copy.rivals, rivals)
    assert list(rivals.index) == ["multifractal", "long memory"]
    fractional = result.table.loc["fractional", "log_likelihood"]
    np.testing.assert_allclose(rivals["log_likelihood"] - rivals["relative_log_likelihood"], fractional)
    assert rivals_sentence(rivals["p_value"]) in " ".join(result.summary().split())
    assert "long memory" in result.to_latex()
    assert result.to_dict()["rivals"][0]["p_value"] == rivals.loc["multifractal", "p_value"]


@pytest.mark.parametrize(
    ("p_values", "words"),
    [
        ([0.01, 0.03], "(H < 0) are rejected (p = 0.030)"),
        ([0.05, 0.3], "neither multifractal"),
        ([0.01, 0.3], "multifractal volatility (H = 0) is rejected, but long memory (H < 0) is not"),
    ],
)
def test_the_sentence_claims_a_positive_hurst_only_if_both_rivals_fall(p_values, words):
    assert words in rivals_sentence(pd.Series(p_values, ["multifractal", "long memory"]))


def test_the_verdict_names_these_rivals_where_the_interval_comes_near_zero():
    multifractal = rs.estimate_hurst(multifractal_variance(0.05, 250, 3000, 0))
    assert "multifractal" in multifractal.conclusion
    assert (
        "multifractal" not in rs.estimate_hurst(variance_with_noise(0.2, 0.3, 3000, 0.1, 0.0, 0)).conclusion
    )


def test_each_scale_against_an_estimate_that_was_made_on_it():
    series = daily_series(400)
    on_logs = rs.estimate_hurst(series, noise=0.2)
    on_levels = rs.estimate_hurst(series, noise=0.2, transform="level")
    assert chosen_scales(on_logs) == ("log volatility", "log volatility", "")
    assert chosen_scales(on_levels) == chosen_scales(on_logs, "level") == ("volatility", "volatility", "")
    assert fit_on_scale(on_logs, "volatility").spectrum == on_levels._fit.spectrum
    # A lognormal factor with a mean of 1 makes up 1 - exp(-s^2) of the mean square.
    variance = fit_on_scale(on_logs, "variance")
    np.testing.assert_allclose(variance.values, series)
    assert variance.spectrum.noise_std**2 == pytest.approx(np.mean(series**2) * (1 - np.exp(-0.04)), rel=1e-3)


def test_a_scale_that_the_data_lack_is_refused(estimate):
    with pytest.raises(rs.InputError, match="scale"):
        rs.compare_factors(estimate, scale="logs")
    with pytest.raises(rs.InputError, match="Leave scale out"):
        rs.compare_factors(fbm(0.3, 100, 0), kind="path", scale="variance")


@pytest.mark.slow
def test_hestons_factors_are_fitted_to_variance_with_a_reason_unless_logs_are_asked_for(heston):
    default = rs.compare_factors(heston)
    assert default.measured == "variance"
    assert set(default.rivals["scale"]) == {"log volatility"}
    assert "fitted to variance, whereas H was estimated on log volatility" in " ".join(
        default.summary().split()
    )
    on_logs = rs.compare_factors(heston, scale="log")
    assert on_logs.table.loc["fractional", "log_likelihood"] == heston.log_likelihood
    assert "fitted to variance" not in " ".join(on_logs.summary().split())


def test_the_check_of_fit_uses_only_the_scale_of_the_comparison(heston):
    """A repeating pattern on one scale must fail the check there, whatever the residuals on the other."""
    fit = heston._fits["variance"]
    patterned = fit.values + fit.values.std() * (np.arange(len(fit.values)) % 7 == 0)
    residuals = Residuals.of(patterned, fit.spectrum, fit.periodogram.frequencies)
    misfitted = replace(fit, values=patterned, residuals=residuals)
    assert heston._fit.residuals.goodness_of_fit().p_value > 0.01
    assert not compare._checks(heston, FactorModelTests(misfitted, seed=0), fewest=1)[-1].passed
    assert compare._rivals_table(misfitted, "variance", seed=0, is_checked=False)["p_value"].isna().all()
