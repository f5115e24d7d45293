"""The standard errors, intervals and p-values of the estimators other than Whittle's, against independent calculations.

The regressions' standard errors are checked by an infinitesimal jackknife. Each estimator is written out from its
definition, with a weight for every period. Its numerical derivative along a slow cosine of weights is one cosine
coefficient of its influence series, and the variance is the mean of their squares (Lazarus and others, 2018).
"""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap
from arch.covariance.kernel import Parzen
from scipy import stats
from scipy.integrate import quad_vec
from scipy.optimize import brentq, least_squares
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.stattools import acf

import roughstats as rs
from roughstats.estimators.classical.gmm import LAGS, expected_moments, fractional_ou_correlation
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.estimate_checks import drift_check
from roughstats.estimators.gate.returns import _size_on_volatility
from roughstats.estimators.sample import prepare
from roughstats.estimators.seasonality import find_pattern
from testbed.histories import fbm, noisy_variance

SIZE = 400
PATH = fbm(0.3, SIZE, 0)


def cosine(number, periods):
    return math.sqrt(2) * np.cos(np.pi * number * (np.arange(periods) + 0.5) / periods)


def jackknife_error(weighted_estimate, periods, cosines, step=1e-5):
    derivatives = []
    for number in range(1, cosines + 1):
        bump = step * cosine(number, periods)
        derivatives.append((weighted_estimate(1 + bump) - weighted_estimate(1 - bump)) / (2 * step))
    return math.sqrt(np.mean(np.square(derivatives)))


def weighted_moment(path, weights, lag, power, stride=1):
    """Return the mean of |increment|^power, in which each increment has the weight of its middle period."""
    starts = np.arange(0, len(path) - lag, stride)
    return np.average(np.abs(path[starts + lag] - path[starts]) ** power, weights=weights[starts + lag // 2])


def log_log_slope(lags, values):
    return np.polyfit(np.log(lags), np.log(values), 1)[0]


def assert_student_interval(fit, hurst, std_error, degrees_of_freedom, tolerance=1e-6):
    assert fit.hurst == pytest.approx(hurst, rel=tolerance)
    assert fit.std_error == pytest.approx(std_error, rel=tolerance)
    for level in (0.8, 0.95):
        expected = stats.t.interval(level, degrees_of_freedom, fit.hurst, fit.std_error)
        assert fit.conf_int(level) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("periods", "memory", "cosines", "tolerance"),
    [(400, 1, 21, 1e-12), (300, 15, 10, 1e-12), (100, 50, 4, 1e-12), (9600, 480, 10, 5e-3)],
    ids=["0.4 n^(2/3)", "limited by memory", "four at least", "summed in blocks"],
)
def test_error_of_a_sum_against_explicit_cosines(periods, memory, cosines, tolerance):
    terms = np.random.default_rng(0).standard_normal(periods).cumsum()
    coefficients = [cosine(number, periods) @ terms for number in range(1, cosines + 1)]
    std_error, degrees_of_freedom = sum_std_error(terms, memory)
    assert std_error == pytest.approx(math.sqrt(np.mean(np.square(coefficients))), rel=tolerance)
    assert degrees_of_freedom == cosines


@pytest.mark.parametrize(
    ("powers", "overlapping"), [([0.5, 1, 1.5, 2, 2.5, 3], True), ([0.7, 4], True), ([1, 2], False)]
)
def test_qvariation_against_the_infinitesimal_jackknife(powers, overlapping):
    lags = [1, 2, 5, 10]

    def estimate(weights):
        zetas = []
        for power in powers:
            strides = [1] * len(lags) if overlapping else lags
            pairs = zip(lags, strides, strict=True)
            moments = [weighted_moment(PATH, weights, lag, power, stride) for lag, stride in pairs]
            zetas.append(log_log_slope(lags, moments))
        return np.dot(powers, zetas) / np.dot(powers, powers)

    fit = rs.estimate_hurst(PATH, "qvariation", "path", lags=lags, powers=powers, overlapping=overlapping)
    assert_student_interval(fit, estimate(np.ones(SIZE)), jackknife_error(estimate, SIZE, 20), 20)


@pytest.mark.parametrize("transform", ["log", "level"])
def test_default_regressions_on_a_variance_against_numpy_and_statsmodels(transform):
    variance = noisy_variance(0.1, 0.3, 600, 0, returns=26)
    series = np.log(variance) / 2 if transform == "log" else np.sqrt(variance)
    lags = np.arange(1, 101)
    powers = np.array([0.5, 1, 1.5, 2, 3])
    moments = [np.mean(np.abs(series[lag:] - series[:-lag])[:, np.newaxis] ** powers, axis=0) for lag in lags]
    by_moments = sm.OLS(log_log_slope(lags, moments), powers).fit().params[0]
    by_autocorrelation = log_log_slope(lags[:9], 1 - acf(series, nlags=9)[1:]) / 2  # 600^(1/3) is 8.4

    for method, expected in (("qvariation", by_moments), ("autocorrelation", by_autocorrelation)):
        assert rs.estimate_hurst(variance, method, transform=transform).hurst == pytest.approx(
            expected, rel=1e-9
        )


def test_autocorrelation_against_the_infinitesimal_jackknife():
    lags = np.arange(1, 9)
    padded = np.pad(
        PATH - PATH.mean(), 8
    )  # its squared increments sum to 2 (1 - acf) times the sum of squares

    def estimate(weights):
        return log_log_slope(lags, [weighted_moment(padded, weights, lag, 2) for lag in lags]) / 2

    hurst = log_log_slope(lags, 1 - acf(PATH, nlags=8)[1:]) / 2
    fit = rs.estimate_hurst(PATH, "autocorrelation", "path")
    assert_student_interval(fit, hurst, jackknife_error(estimate, len(padded), 22), 22)


def test_memory_against_statsmodels_and_the_infinitesimal_jackknife():
    path = PATH[:300]
    centred = path - path.mean()
    lags = np.arange(4, 8)  # from 300^(1/4) to 300^(1/3)

    def estimate(weights):
        sums = [weights[lag // 2 :][: 300 - lag] @ (centred[lag:] * centred[:-lag]) for lag in lags]
        return -log_log_slope(lags, sums)

    fit = rs.estimate_hurst(path, "autocorrelation", "path")
    assert fit.memory == pytest.approx(-log_log_slope(lags, acf(path, nlags=7)[4:]), rel=1e-9)
    assert fit.memory_std_error == pytest.approx(jackknife_error(estimate, 300, 10), rel=1e-6)


def test_change_of_frequency_against_the_infinitesimal_jackknife():
    at_lag_1 = np.convolve(PATH, [1, -2, 1], "valid") ** 2
    at_lag_2 = np.convolve(PATH, [1, 0, -2, 0, 1], "valid") ** 2

    def estimate(weights):
        return np.log2(weights @ at_lag_2 / (weights @ at_lag_1[1:-1])) / 2

    fit = rs.estimate_hurst(PATH, "change_of_frequency", "path")
    hurst = np.log2(at_lag_2.sum() / at_lag_1.sum()) / 2
    assert_student_interval(fit, hurst, jackknife_error(estimate, SIZE - 4, 21), 21)


def test_nlls_against_scipy_and_the_infinitesimal_jackknife_of_a_gauss_newton_step():
    path = PATH + np.random.default_rng(1).standard_normal(SIZE)
    lags = np.arange(1, 11)

    def variogram(weights):
        return np.array([weighted_moment(path, weights, lag, 2) for lag in lags])

    def residuals(parameters, values):
        hurst, constant, scale = parameters
        return constant + scale * lags[: len(values)] ** (2 * hurst) - values

    observed = variogram(np.ones(SIZE))
    fits = [
        least_squares(residuals, [0.3, 2, 1], args=(observed[:last],), ftol=1e-13) for last in range(5, 11)
    ]
    assert min(peer.x.min() for peer in fits) > 0  # so the bounds play no part

    def change_in_hurst(weights):
        change = variogram(weights) - observed
        return np.mean([np.linalg.lstsq(peer.jac, change[: len(peer.fun)])[0][0] for peer in fits])

    hurst, constant, _ = np.mean([peer.x for peer in fits], axis=0)
    fit = rs.estimate_hurst(path, "nlls", "path", lags=10)
    assert_student_interval(fit, hurst, jackknife_error(change_in_hurst, SIZE, 20), 20, tolerance=2e-4)
    assert fit.noise_std == pytest.approx(math.sqrt(constant / 2), rel=2e-4)


def test_pvariation_against_the_delta_method_on_the_mean_over_blocks():
    path = fbm(0.3, 901, 0)
    blocks = np.diff(path).reshape(30, 30)

    def ratios(hurst):
        return np.abs(blocks.sum(axis=1)) ** (1 / hurst) / np.sum(np.abs(blocks) ** (1 / hurst), axis=1)

    hurst = brentq(lambda trial: ratios(trial).mean() - 1, 0.1, 0.9)
    # For a self-similar path, the mean ratio at a trial H is 30^(true H / trial H - 1).
    derivative = (30 ** (hurst / (hurst - 1e-6) - 1) - 30 ** (hurst / (hurst + 1e-6) - 1)) / 2e-6
    fit = rs.estimate_hurst(path, "pvariation", "path")
    assert_student_interval(fit, hurst, stats.sem(ratios(hurst)) / derivative, 29, tolerance=1e-5)


def test_gmm_moments_against_adaptive_quadrature():
    hurst = 0.1
    reversion = 0.05
    variance = 0.8

    def integrand(y):
        lags = np.array([LAGS + y, np.abs(LAGS - y)])
        return (1 - y) * np.exp(variance * fractional_ou_correlation(hurst, reversion * lags)).sum(axis=0)

    products = quad_vec(integrand, 0, 1, epsrel=1e-7)[0]
    products[0] += 2 * math.exp(variance) / 26
    found = expected_moments(np.array([hurst, math.log(reversion), variance, 1.5]), 26)
    np.testing.assert_allclose(found, [1.5, *(1.5**2 * products)], rtol=1e-5)


@pytest.mark.slow
def test_gmm_against_the_textbook_covariance_and_hansens_j():
    variance = pd.Series(noisy_variance(0.2, 0.12, 2000, 0, 0.05, returns=26))
    fit = rs.estimate_hurst(variance, "gmm", returns_per_day=26)

    # Recover the parameters from the public attributes. Log variance has twice the vol of vol of log volatility.
    stationary = (
        (2 * fit.vol_of_vol) ** 2
        * math.gamma(2 * fit.hurst + 1)
        / (2 * fit.mean_reversion ** (2 * fit.hurst))
    )
    parameters = np.array([fit.hurst, math.log(fit.mean_reversion), stationary, 1.0])
    squared_means = fit.moments["model"].to_numpy() / expected_moments(parameters, 26)[1:]
    np.testing.assert_allclose(squared_means, squared_means[0], rtol=1e-10)
    parameters[3] = math.sqrt(squared_means[0])

    scaled = variance / variance.mean()
    terms = pd.concat([scaled, *(scaled * scaled.shift(lag) for lag in LAGS)], axis=1).dropna().to_numpy()
    errors = terms - expected_moments(parameters, 26)
    weight = np.linalg.inv(Parzen(errors, center=False).cov.long_run)
    jacobian = approx_fprime(parameters, lambda point: expected_moments(point, 26), centered=True)
    covariance = np.linalg.inv(jacobian.T @ weight @ jacobian) / len(terms)
    hansen_j = len(terms) * errors.mean(axis=0) @ weight @ errors.mean(axis=0)

    # The fit's own weights are those of its last round but one, which limits the agreement.
    assert_student_interval(fit, fit.hurst, math.sqrt(covariance[0, 0]), len(terms), tolerance=2e-3)
    assert fit.goodness_of_fit == pytest.approx(stats.chi2.sf(hansen_j, 8 - 4), rel=2e-3)
    newton_step = len(terms) * covariance @ jacobian.T @ weight @ errors.mean(axis=0)
    assert abs(newton_step[0]) < 0.01 * fit.std_error


def test_error_of_an_own_function_against_archs_bootstrap_variance():
    fit = rs.estimate_hurst(PATH, lambda path: np.std(np.diff(path)) / 3, "path")
    block = 54  # 400^(2/3), which goes 7 times into the path
    variance = CircularBlockBootstrap(block, np.diff(PATH), seed=0).var(lambda steps: np.std(steps) / 3, 200)
    unbiased = np.squeeze(variance) * 200 / 199 / (1 - block / SIZE)
    assert_student_interval(fit, np.std(np.diff(PATH)) / 3, math.sqrt(unbiased), 6)


def test_slope_of_return_sizes_on_volatility_against_statsmodels():
    variance = noisy_variance(0.1, 0.3, 300, 0, returns=13)
    returns = np.sqrt(variance) * np.random.default_rng(1).standard_normal(300)
    returns[:2] = [0, np.nan]
    peer = sm.OLS(np.log(np.abs(returns[2:])), sm.add_constant(np.log(np.sqrt(variance[2:])))).fit()
    large_sample_error = peer.bse[1] * math.sqrt(peer.df_resid / peer.nobs)
    assert _size_on_volatility(variance, returns) == pytest.approx((peer.params[1], large_sample_error))


@pytest.mark.parametrize(("t_statistic", "passes"), [(4.99, True), (5.01, False), (-5.01, False)])
def test_drift_check_against_scipys_t_statistic(t_statistic, passes):
    path = fbm(0.3, 501, 0)
    moves = np.diff(path[::50])
    path = path + np.arange(501) * (t_statistic * stats.sem(moves) - moves.mean()) / 50
    assert stats.ttest_1samp(np.diff(path[::50]), 0).statistic == pytest.approx(t_statistic)
    assert drift_check(prepare(path, "path")).passed == passes


@pytest.mark.parametrize(("multiple", "is_found"), [(0.95, False), (1.05, True)])
def test_weekday_pattern_is_found_at_the_critical_value_of_scipys_anova(multiple, is_found):
    weeks = 190
    noise = np.random.default_rng(0).standard_normal((weeks, 5))
    noise -= noise.mean(axis=0)
    pattern = np.array([1.0, 0, 0, 0, -1])
    critical = stats.f.isf(1e-4, 4, noise.size - 5)
    size = math.sqrt(multiple * critical / stats.f_oneway(*(noise + pattern).T).statistic)
    dates = pd.bdate_range("2001-01-01", periods=noise.size)
    found = find_pattern((noise + size * pattern).ravel(), dates, however_weak=True)
    assert bool(found.effects) == is_found
