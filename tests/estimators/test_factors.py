import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.stats import binom, ks_2samp, multivariate_normal

import roughstats as rs
from roughstats.estimators.factors.model_tests import FactorModelTests
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum
from testbed.histories import (
    TWO_FACTORS,
    daily_series,
    fbm,
    minute_prices,
    smooth_variance,
    variance_with_noise,
)

pytestmark = pytest.mark.slow

ROWS = ["fractional", "1 factor", "2 factors", "3 factors", "4 factors"]


@pytest.mark.parametrize(
    ("symbol", "recorded"),
    [(".SPX", [-31.5, -3.5, 0.6]), (".FTSE", [-14.6, 1.5, 2.4]), (".N225", [-20.0, -0.7, 1.8])],
)
def test_regression_on_recorded_likelihoods_of_indices(oxford_man, symbol, recorded):
    likelihoods = rs.compare_factors(oxford_man[symbol]).table["log_likelihood"]
    differences = (likelihoods - likelihoods["fractional"]).to_numpy()[1:4] - recorded
    assert differences.min() > -1
    assert differences.max() < 3  # a better optimum may lie above the recorded one


def test_two_factor_maximum_against_a_general_optimiser():
    fit = rs.estimate_hurst(smooth_variance(TWO_FACTORS, 5000, 0.42, 0))
    frequencies, counts, products = fit._fit.periodogram

    def loss(point):
        *logs, correlation = point
        fast, fast_size, slow, slow_size, noise = np.exp(logs)
        spectrum = noise * (1 + 2 * correlation * np.cos(frequencies))
        for rate, size in ((fast, fast_size), (slow, slow_size)):
            spectrum += Spectrum(Sampling(True), 0.5, rate, size, 0, 0, 0).of_signal(frequencies)
        series, cross, jump = products @ (1 / spectrum)
        return (
            series
            - cross**2 / jump
            + counts @ np.log(spectrum)
            + np.log(jump) / 2
            + (correlation / 0.15) ** 2 / 2
        )

    best = minimize(loss, [*np.log([0.24, 0.005, 0.01, 0.001, 0.007]), 0], method="BFGS")
    row = rs.compare_factors(fit).table.loc["2 factors"]
    assert row["log_likelihood"] == pytest.approx(fit._fit.with_constants(-best.fun), abs=0.1)
    assert row["half_lives"] == pytest.approx(np.log(2) / np.exp(best.x[[0, 2]]), rel=0.1)


def test_log_likelihood_against_the_exact_normal_density():
    path = fbm(0.3, 800, 0)
    fit = rs.estimate_hurst(path, kind="path", noise=0)
    lags = np.arange(799)
    powers = abs(lags - 1) ** (2 * fit.hurst) - 2 * lags ** (2 * fit.hurst) + (lags + 1) ** (2 * fit.hurst)
    exact = multivariate_normal(cov=toeplitz(fit.vol_of_vol**2 * powers / 2)).logpdf(np.diff(path))
    assert fit.log_likelihood == pytest.approx(exact, abs=5)
    assert fit.log_likelihood == rs.compare_factors(fit).table.loc["fractional", "log_likelihood"]


@pytest.mark.parametrize("factors", [{0.035: 1.0}, TWO_FACTORS], ids=["one", "two"])
def test_smooth_factors_are_counted(factors):
    draws = 20
    results = [rs.compare_factors(smooth_variance(factors, 5000, 0.42, seed)) for seed in range(draws)]
    assert sum(result.fewest != len(factors) for result in results) <= binom.ppf(0.9, draws, 0.05)
    assert all("not rejected" in result.conclusion for result in results if result.fewest and result.reliable)
    half_lives = [result.table["half_lives"].iloc[len(factors)] for result in results]
    assert np.median(half_lives, axis=0) == pytest.approx(np.log(2) / np.array(list(factors)), rel=0.25)


def test_a_long_rough_series_rejects_two_factors_and_has_one_slope():
    result = rs.compare_factors(variance_with_noise(0.1, 0.22, 30_000, 0.3, 0.0, 0))
    assert result.table.loc["2 factors", "p_value"] < 0.01 < result.table.loc["fractional", "p_value"]
    slopes = result.slopes.loc[5:500]
    assert ((slopes["lower"] < 0.1) & (slopes["upper"] > 0.1)).mean() >= 0.95
    assert result.timescales[0] < 10 and result.timescales[1] > 500


def test_local_slope_of_one_factor_falls_from_a_half_to_minus_a_half():
    result = rs.compare_factors(smooth_variance({0.1: 0.5}, 100_000, 0.05, 0))
    assert result.slopes["hurst"].loc[:3].mean() == pytest.approx(0.5, abs=0.1)
    assert result.slopes["hurst"].loc[500:2000].mean() == pytest.approx(-0.5, abs=0.1)
    assert result.timescales is None


def test_simulated_gains_are_those_of_real_histories_and_obey_the_bound():
    model_tests = [
        FactorModelTests(rs.estimate_hurst(smooth_variance({0.035: 1.0}, 3000, 0.42, seed))._fit, 0)
        for seed in range(150)
    ]
    real = [
        max(each.log_likelihood(0), each.log_likelihood(2)) - each.log_likelihood(1) for each in model_tests
    ]
    rng = np.random.default_rng(0)
    simulated = np.ravel([each._simulated_gains(1, 8, rng) for each in model_tests])
    assert ks_2samp(real, simulated).pvalue > 0.01
    assert np.mean(simulated > 6) < math.exp(-6 / 2)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (daily_series(1500), {}),
        (fbm(0.4, 40, 1), {"kind": "path"}),
        (daily_series(1500), {"noise": "white"}),
        (daily_series(1500), {"noise": 0.2}),
        (fbm(0.8, 2000, 0), {"kind": "path"}),
        (np.random.default_rng(0).standard_t(4, 2000), {"kind": "returns"}),
        (minute_prices(0.1, 0.3, 60, 0), {"kind": "prices"}),
    ],
)
def test_any_series_that_whittle_takes(data, options):
    result = rs.compare_factors(data, **options)
    table = result.table
    assert list(table.index) == ROWS
    assert list(table) == ["log_likelihood", "parameters", "bic", "p_value", "half_lives"]
    assert np.diff(table["log_likelihood"].iloc[1:]).min() > -0.05
    assert table["p_value"].between(0, 1).all()
    assert [len(each) for each in table["half_lives"]] == [0, 1, 2, 3, 4]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fewest"] == result.fewest
    assert result.conclusion in " ".join(result.summary().split())
    assert "4 factors" in result.to_latex()
    assert len(result.plot().axes[0].lines) == 7
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).table, table)


def test_panel_column_agrees_and_can_be_left_out():
    panel = pd.DataFrame(
        {"one": smooth_variance({0.035: 1}, 5000, 0.4, 0), "two": smooth_variance(TWO_FACTORS, 5000, 0.4, 0)}
    )
    panel["short"] = panel["one"][:10]
    table = rs.estimate_panel(panel)
    assert (
        list(table["fewest_factors"][:2])
        == [rs.compare_factors(panel[name]).fewest for name in ("one", "two")]
        == [1, 2]
    )
    assert np.isnan(table.loc["short", "fewest_factors"])
    assert "smooth factors" in table.to_latex()
    assert list(rs.estimate_panel(panel, factors=False)) == list(table.drop(columns="fewest_factors"))


def test_an_estimate_without_a_spectrum_is_refused():
    with pytest.raises(rs.InputError, match="Pass the series"):
        rs.compare_factors(rs.estimate_hurst(daily_series(), "qvariation"))


@pytest.mark.parametrize("is_smooth", [True, False])
def test_the_line_after_h_says_if_smooth_factors_fit_better(run, save, is_smooth):
    variance = smooth_variance(TWO_FACTORS, 5000, 0.42, 0) if is_smooth else daily_series(rng=0)
    dated = pd.Series(np.asarray(variance), pd.bdate_range("2000-01-03", periods=len(variance)), name="rv")
    output = run("estimate", save(dated.to_csv(index_label="date")), "--method", "whittle")[1]
    headline, next_line = output.splitlines()[:2]
    assert headline.startswith("H = ")
    assert ("the rough (fractional) model is rejected" in output) == is_smooth
    assert (
        "smooth factors fit the log volatility of this series significantly better" in next_line
    ) == is_smooth
