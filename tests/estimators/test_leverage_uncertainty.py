"""The leverage function's errors, p-values and interval of H, against pandas, statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.integrate import quad
from scipy.signal import fftconvolve

import roughstats as rs
from roughstats.estimators.leverage.decay import Decay, power_law_shapes
from roughstats.estimators.leverage.forms import decay_checks
from roughstats.estimators.leverage.moments import leverage_by_lag

DAYS = 1500
LAGS = range(1, 13)
RUNS = [[1], [2], [3, 4], [5, 6, 7, 8], [9, 10, 11, 12]]
HURSTS = np.linspace(-0.45, 1, 291)


@pytest.fixture(scope="module")
def history():
    """Variance and returns, in which a fall raises later log variance by a power of the lag."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal(DAYS)
    response = np.append(0, -0.12 * np.arange(1, 200) ** -0.4)
    spot = 1e-4 * np.exp(fftconvolve(shocks, response)[:DAYS])
    dates = pd.bdate_range("2010-01-04", periods=DAYS)
    return pd.Series(spot * rng.lognormal(0, 0.3, DAYS), dates), pd.Series(np.sqrt(spot) * shocks, dates)


@pytest.fixture(scope="module")
def found(history):
    return rs.leverage(*history, lags=len(LAGS), level=0.9)


@pytest.fixture(scope="module")
def terms(history):
    """The standardised return times the later change in log variance, by day and lag."""
    variance, returns = history
    ratios = returns / np.sqrt(variance.ewm(halflife=5).mean().shift())
    shocks = (ratios - ratios.mean()) / ratios.std(ddof=0)
    logs = np.log(variance)
    return pd.DataFrame({lag: shocks * (logs.shift(-lag) - logs.shift()) for lag in LAGS}).dropna()


@pytest.fixture(scope="module")
def run_terms(terms):
    return np.column_stack([terms[run].mean(axis=1) for run in RUNS])


def cosine_error(values, memory):
    """Return the equal-weighted cosine estimate of the standard error of a mean, and its degrees of freedom."""
    count = len(values)
    degrees = int(min(count / (2 * memory), 0.4 * count ** (2 / 3)))
    basis = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, degrees + 1), np.arange(count) + 0.5) / count)
    return np.sqrt(np.mean((basis @ np.asarray(values) / count) ** 2)), degrees


def over_runs(by_lag):
    return np.array([by_lag[np.subtract(run, 1)].mean() for run in RUNS])


def power_law(hurst):
    return power_law_shapes(np.array([hurst]), len(LAGS))[0]


def chi_squares(run_terms, shapes):
    """Return the generalised least-squares distance of the runs' means from a multiple of each shape."""
    covariance = np.cov(run_terms.T) / len(run_terms)
    return np.array(
        [sm.GLS(run_terms.mean(axis=0), over_runs(shape), covariance).fit().ssr for shape in shapes]
    )


def test_leverage_and_its_bands_against_a_cosine_estimate(history, found, terms):
    for lag in LAGS:
        mean = terms[lag].mean()
        error, degrees = cosine_error(terms[lag], lag)
        expected = [mean, error, *stats.t.interval(0.9, degrees, mean, error)]
        np.testing.assert_allclose(
            found.table.loc[lag, ["leverage", "std_error", "lower", "upper"]], expected, rtol=1e-9
        )
    variance, returns = history
    np.testing.assert_allclose(
        leverage_by_lag(returns.to_numpy(), variance.to_numpy(), 12), terms.mean(), rtol=1e-9
    )


def test_p_value_against_a_two_sided_t_test(found, terms):
    short_run = terms[[1, 2, 3, 4]].mean(axis=1)
    error, degrees = cosine_error(short_run, 4)
    expected = 2 * stats.t.sf(abs(short_run.mean()) / error, degrees)
    assert found.p_value == pytest.approx(expected, rel=1e-8, abs=0)


def test_zumbachs_effect_and_its_error_against_shifted_products(history, found):
    variance, returns = history
    squares = pd.Series(stats.zscore(returns.to_numpy() ** 2))
    differences = sum(
        squares.shift(lag, fill_value=0) - squares.shift(-lag, fill_value=0) for lag in range(1, 21)
    )
    products = stats.zscore(variance.to_numpy()) * differences
    assert found.zumbach == pytest.approx(products.mean(), rel=1e-9)
    # With so long a memory the package sums the terms in short blocks first, which changes the error slightly.

    assert found.zumbach_error == pytest.approx(cosine_error(products, 40)[0], rel=0.01)


@pytest.mark.parametrize("hurst", [0.1, 0.7])
def test_power_law_against_the_kernel_averaged_over_two_periods(hurst):
    def averaged(lag):
        return quad(lambda gap: (1 - abs(gap)) * (lag + gap) ** (hurst - 0.5), -1, 1, points=[0])[0]

    np.testing.assert_allclose(power_law(hurst), [averaged(lag) for lag in LAGS], rtol=1e-7)


def test_both_shapes_and_their_p_values_against_statsmodels_gls(found, run_terms):
    of_power_laws = chi_squares(run_terms, [power_law(hurst) for hurst in HURSTS])
    rates = np.geomspace(1e-4, 3, 250)
    of_factors = chi_squares(run_terms, np.exp(-np.outer(rates, LAGS)))
    least = [of_power_laws.min(), of_factors.min()]
    assert found.hurst == HURSTS[of_power_laws.argmin()]
    assert found._decay.factor_rate == rates[of_factors.argmin()]
    np.testing.assert_allclose(found.forms["chi_square"], least, rtol=1e-8)
    np.testing.assert_allclose(found.forms["p_value"], stats.chi2.sf(least, len(RUNS) - 2), rtol=1e-8)


def test_error_and_interval_of_hurst_against_the_sandwich_formula(found, run_terms):
    # Linearise the model amplitude x shape(H). Each day then has an influence on the estimate of H.
    precision = np.linalg.inv(np.cov(run_terms.T) / len(run_terms))
    shape = over_runs(power_law(found.hurst))
    amplitude = shape @ precision @ run_terms.mean(axis=0) / (shape @ precision @ shape)
    derivative = over_runs(power_law(found.hurst + 1e-6) - power_law(found.hurst - 1e-6)) / 2e-6
    jacobian = np.column_stack([shape, amplitude * derivative])
    naive_covariance = np.linalg.inv(jacobian.T @ precision @ jacobian)
    influence = run_terms @ (naive_covariance @ jacobian.T @ precision)[1]
    error, degrees = cosine_error(influence, len(LAGS) // 2)
    assert found.std_error == pytest.approx(error, rel=1e-4)

    # The interval has each H whose rise in chi-square, corrected by the same ratio of variances, passes an F test.
    distances = chi_squares(run_terms, [power_law(hurst) for hurst in HURSTS])
    statistics = (distances - distances.min()) * naive_covariance[1, 1] / error**2
    for level in (0.8, 0.95, 0.999):
        not_rejected = HURSTS[statistics <= stats.f.ppf(level, 1, degrees)]
        assert found.conf_int(level) == (not_rejected.min(), not_rejected.max())


def test_fitted_curve_against_statsmodels_wls(found):
    table = found.table
    weights = 1 / (table["std_error"] ** 2 * table.index)
    expected = sm.WLS(table["leverage"], power_law(found.hurst), weights).fit().fittedvalues
    np.testing.assert_allclose(table["fitted"], expected, rtol=1e-9)


@pytest.mark.parametrize("margin", [-0.01, 0.01])
def test_checks_turn_at_scipys_critical_values(margin):
    chi_square = stats.chi2.isf(0.01, 6 - 2) - margin
    lead = stats.norm.isf(0.05) ** 2 + margin
    decay = Decay(0.1, 0.05, np.zeros(291), 50, chi_square, chi_square + lead, factor_rate=0.1, runs=6)
    beats_one_factor, fits, _ = decay_checks(decay)
    assert beats_one_factor.passed == fits.passed == (margin > 0)
