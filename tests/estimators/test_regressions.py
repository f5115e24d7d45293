import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

import roughstats as rs
from roughstats._math.correlation import autocorrelations
from testbed.histories import fbm, noisy_variance


def test_qvariation_against_published(oxford_man):
    fit = rs.estimate_hurst(oxford_man[".SPX"], "qvariation")
    assert fit.observations == 5635
    assert fit.hurst == pytest.approx(0.16600791339, abs=1e-11)
    assert list(fit.zeta) == pytest.approx(
        [0.08377466, 0.16687154, 0.24956083, 0.332093, 0.49728148], abs=1e-8
    )


def test_qvariation_of_every_index_against_reference(oxford_man, shared):
    reference = pd.read_csv(shared / "reference" / "oxford_man_qvariation.csv", index_col="symbol")
    assert sorted(reference.index) == sorted(oxford_man.columns)
    for symbol, row in reference.iterrows():
        fit = rs.estimate_hurst(oxford_man[symbol], "qvariation")
        assert (fit.observations, fit.hurst) == (row.observations, pytest.approx(row.hurst, abs=1e-9))


def test_autocorrelation_against_published(oxford_man):
    fit = rs.estimate_hurst(oxford_man[".SPX"], "autocorrelation", "path", lags=37)
    assert round(fit.hurst, 10) == 0.1337374642


@pytest.mark.parametrize(
    ("method", "transform", "expected"),
    [
        ("qvariation", "level", 0.169011),
        ("autocorrelation", "log", 0.185447),
        ("autocorrelation", "level", 0.195920),
    ],
)
def test_regression_values_of_spx_are_unchanged(oxford_man, method, transform, expected):
    """These have no outside source. test_classical_errors.py checks the same formulas against numpy and statsmodels."""
    assert round(rs.estimate_hurst(oxford_man[".SPX"], method, transform=transform).hurst, 6) == expected


@pytest.mark.parametrize("overlapping", [True, False])
def test_moments_against_plain_numpy(overlapping):
    path, lags, powers = fbm(0.2, 1001, 0), [1, 3, 10, 47], [0.3, 0.5, 1, 2.5, 3.5, 4]
    fit = rs.estimate_hurst(path, "qvariation", "path", lags=lags, powers=powers, overlapping=overlapping)
    steps = [path[lag:] - path[:-lag] if overlapping else np.diff(path[::lag]) for lag in lags]
    plain = np.array([[np.mean(abs(each) ** power) for power in powers] for each in steps])
    np.testing.assert_allclose(fit.moments, plain, rtol=1e-12)
    np.testing.assert_allclose(fit.zeta, np.polyfit(np.log(lags), np.log(plain), 1)[0], rtol=1e-10)
    intercept = np.polyfit(np.log(lags), np.log([np.mean(each**2) for each in steps]), 1)[1]
    assert fit.vol_of_vol == pytest.approx(np.exp(intercept / 2))


def test_compiled_loop_against_plain_version():
    path = fbm(0.2, 1001, 0)
    compiled = rs.estimate_hurst(path, "qvariation", "path")
    plain = rs.estimate_hurst(path, "qvariation", "path", powers=[0.5 + 1e-12, 1, 1.5, 2, 3])
    assert (compiled.hurst, compiled.std_error) == pytest.approx((plain.hurst, plain.std_error), rel=1e-9)


def test_autocorrelations_against_statsmodels():
    path = fbm(0.2, 1000, 1)
    fit = rs.estimate_hurst(path, "autocorrelation", "path")
    np.testing.assert_allclose(fit.autocorrelations, acf(path, nlags=10)[1:], rtol=1e-10)


@pytest.mark.slow
def test_standard_errors_against_spread_over_draws():
    """The formulas have exact tests. This shows that they measure the estimates' real spread."""
    draws = [noisy_variance(0.1, 0.3, 2500, seed, returns=13) for seed in range(300)]
    for method in ("qvariation", "autocorrelation"):
        fits = [rs.estimate_hurst(draw, method) for draw in draws]
        reported = np.sqrt(np.mean([fit.std_error**2 for fit in fits]))
        spread = np.std(
            [fit.hurst for fit in fits], ddof=1
        )  # its relative standard error is 1 / sqrt(2 draws)
        assert reported == pytest.approx(spread, rel=3 / np.sqrt(2 * len(draws))), method


@pytest.mark.parametrize("lags", [1, 2, 40])
def test_plain_autocorrelations_against_statsmodels(lags):
    values = np.random.default_rng(0).standard_normal(301).cumsum()
    assert autocorrelations(values, lags) == pytest.approx(acf(values, nlags=lags), abs=1e-12)
