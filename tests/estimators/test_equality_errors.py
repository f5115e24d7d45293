"""The p-values and intervals of the difference, break and pooling tests, against independent calculations.

Where the posteriors of H are normal, each test has a textbook form. So several tests here use stand-ins for Whittle's
estimates, with normal posteriors and a chosen correlation between their errors.
"""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from statsmodels.stats.meta_analysis import combine_effects

import roughstats as rs
from roughstats.estimators.equality import difference, pool
from roughstats.estimators.equality.breaks import bridge_crossing_probability
from roughstats.estimators.equality.dependence import error_correlations, prior_share
from testbed.histories import hidden_and_seen, related_variances

GRID = np.linspace(0, 1, 4001)
INDEPENDENT_SHARE = 0.01  # of each estimate's variance, which the heterogeneity test adds to it


def normal_estimate(hurst, std_error):
    return SimpleNamespace(
        hurst=hurst,
        std_error=std_error,
        posterior=pd.Series(stats.norm.pdf(GRID, hurst, std_error), GRID),
        conf_int=lambda: stats.norm.interval(0.95, hurst, std_error),
        observations=1000,
        reliable=True,
        notes=(),
        _checks=(),
    )


@pytest.fixture
def pool_normals(monkeypatch):
    def pooled(hursts, std_errors, correlations):
        monkeypatch.setattr(pool, "error_correlations", lambda fits: correlations)
        estimates = map(normal_estimate, hursts, std_errors)
        return pool.pooled({number: SimpleNamespace(spectral=fit) for number, fit in enumerate(estimates)})

    return pooled


def assert_normal_interval(result, mean, std_error):
    assert result.hurst == pytest.approx(mean, abs=1e-5)
    assert result.std_error == pytest.approx(std_error, rel=5e-4)
    for level in (0.8, 0.95):
        assert result.conf_int(level) == pytest.approx(stats.norm.interval(level, mean, std_error), abs=3e-5)


@pytest.mark.parametrize(
    "hursts", [[0.40, 0.41, 0.39, 0.42], [0.36, 0.47, 0.33, 0.52]], ids=["agreeing", "disagreeing"]
)
def test_pooling_independent_series_against_statsmodels_meta_analysis(pool_normals, hursts):
    std_errors = np.array([0.03, 0.04, 0.05, 0.06])
    result = pool_normals(hursts, std_errors, np.eye(4))
    with np.errstate(
        invalid="ignore"
    ):  # statsmodels also fits random effects, whose variance may be negative
        peer = combine_effects(np.array(hursts), std_errors**2)

    # Disagreement multiplies the variance by Cochran's Q over its degrees of freedom, if that is above 1.
    inflation = max(peer.q / 3 - INDEPENDENT_SHARE, 1)
    assert_normal_interval(result, peer.mean_effect_fe, peer.sd_eff_w_fe * math.sqrt(inflation))
    assert result.p_value == pytest.approx(stats.chi2.sf(peer.q / (1 + INDEPENDENT_SHARE), 3), rel=1e-3)
    assert result.effective_series == pytest.approx(4)
    assert ("only a central value" in result.conclusion) == (peer.q > stats.chi2.ppf(0.95, 3))


@pytest.mark.parametrize("correlation", [0.6, -0.2])
def test_pooling_equally_correlated_series_against_kishs_design_effect(pool_normals, correlation):
    hursts = np.array([0.39, 0.40, 0.43, 0.42])
    result = pool_normals(hursts, [0.04] * 4, correlation + (1 - correlation) * np.eye(4))
    design_effect = max(1 + 3 * correlation, 1)
    assert result.effective_series == pytest.approx(4 / design_effect)
    assert_normal_interval(result, hursts.mean(), 0.04 * math.sqrt(design_effect / 4))
    chi_square = np.sum((hursts - hursts.mean()) ** 2) / 0.04**2 / (1 - correlation + INDEPENDENT_SHARE)
    assert result.p_value == pytest.approx(stats.chi2.sf(chi_square, 3), rel=1e-3)


def test_pooling_correlated_series_that_disagree_against_satterthwaites_eigenvalues(pool_normals):
    hursts = np.array([0.36, 0.45, 0.5])
    std_errors = np.array([0.03, 0.04, 0.06])
    correlations = np.array([[1, 0.7, 0.1], [0.7, 1, 0.3], [0.1, 0.3, 1]])
    covariance = correlations * np.outer(std_errors, std_errors)
    precisions = std_errors**-2
    weights = precisions / precisions.sum()

    # Cochran's Q is a quadratic form in the estimates, and so a sum of chi-squares weighted by these eigenvalues.
    form = np.diag(precisions) - np.outer(precisions, weights)
    cochran_q = hursts @ form @ hursts
    eigenvalues = np.linalg.eigvals(form @ (covariance + INDEPENDENT_SHARE * np.diag(std_errors**2))).real
    degrees_of_freedom = eigenvalues.sum() ** 2 / np.sum(eigenvalues**2)
    p_value = stats.chi2.sf(cochran_q, degrees_of_freedom, scale=eigenvalues.sum() / degrees_of_freedom)
    variance = weights @ covariance @ weights + (cochran_q - eigenvalues.sum()) / 2 / precisions.sum()

    result = pool_normals(hursts, std_errors, correlations)
    assert result.p_value == pytest.approx(p_value, rel=1e-3)
    assert_normal_interval(result, weights @ hursts, math.sqrt(variance))


@pytest.mark.parametrize(
    ("hursts", "correlation"), [((0.4, 0.35), 0.6), ((0.33, 0.45), 0), ((0.4, 0.5), -0.3)]
)
def test_difference_of_normal_estimates_against_the_two_sided_z_test(monkeypatch, hursts, correlation):
    monkeypatch.setattr(difference, "as_whittle", lambda estimate, kind, **options: estimate)
    monkeypatch.setattr(
        difference, "error_correlations", lambda fits: np.array([[1, correlation], [correlation, 1]])
    )
    result = rs.hurst_difference(normal_estimate(hursts[0], 0.03), normal_estimate(hursts[1], 0.04))

    gap = hursts[0] - hursts[1]
    std_error = math.sqrt(0.03**2 + 0.04**2 - 2 * correlation * 0.03 * 0.04)
    assert (result.difference, result.correlation) == pytest.approx((gap, correlation))
    assert result.p_value == pytest.approx(2 * stats.norm.sf(abs(gap) / std_error), rel=1e-3)
    assert result.conf_int(0.9) == pytest.approx(stats.norm.interval(0.9, gap, std_error), abs=1e-4)


def information_matrices(fit):
    """Return the Fisher information, the posterior covariance, and the log spectrum's derivatives, with H first."""
    spectrum = fit.spectrum
    frequencies = fit.periodogram.frequencies

    def relative_change(**parameters):
        return spectrum._replace(**parameters).of_series(frequencies) / spectrum.of_series(frequencies) - 1

    derivatives = np.array(
        [
            relative_change(hurst=spectrum.hurst + 1e-6) / 1e-6,
            relative_change(signal=2 * spectrum.signal),
            relative_change(noise=2 * spectrum.noise),
            relative_change(reversion=2 * max(spectrum.reversion, frequencies[0])),
            relative_change(correlation=spectrum.correlation + 1),
        ]
    )
    information = derivatives * fit.periodogram.counts @ derivatives.T
    prior_precisions = np.diag([0, 0, 0, 1, fit.setting.priors.correlation_std**-2])
    return information, np.linalg.inv(information + prior_precisions), derivatives


@pytest.fixture(scope="module")
def related_fits():
    panel = related_variances([(0.3, 0.4), (0.25, 0.3)], 600, 0.9, 0.7, 0)
    return [rs.estimate_hurst(panel[column]) for column in panel]


def test_share_of_the_priors_against_the_sandwich_covariance(related_fits):
    fit = related_fits[0]._fit
    information, posterior_covariance, _ = information_matrices(fit)
    sampling_covariance = posterior_covariance @ information @ posterior_covariance
    assert prior_share(fit) == pytest.approx(
        1 - sampling_covariance[0, 0] / posterior_covariance[0, 0], rel=2e-3
    )


def test_correlation_of_errors_against_the_score_as_a_quadratic_form(related_fits):
    block_sums = []
    for estimate in related_fits:
        fit = estimate._fit
        _, posterior_covariance, derivatives = information_matrices(fit)
        residuals = fit.residuals.values
        times = np.arange(len(residuals))
        frequencies = 2 * np.pi * times[1 : len(times) // 2 + 1] / len(times)
        by_bin = posterior_covariance[0] @ derivatives
        response = np.interp(np.log(frequencies), np.log(fit.periodogram.frequencies), by_bin)
        by_lag = np.cos(np.outer(times, frequencies)) @ response
        terms = residuals * (by_lag[np.abs(times - times[:, np.newaxis])] @ residuals)
        block_sums.append(pd.Series(terms - terms.mean()).groupby((times + 1) // 6).sum())

    expected = np.corrcoef(block_sums)
    np.testing.assert_allclose(error_correlations(related_fits), expected, atol=1e-3)
    assert rs.hurst_difference(*related_fits).correlation == pytest.approx(expected[0, 1], abs=1e-3)


def crossing_by_scipy(bound, times, accuracy):
    covariance = np.minimum.outer(times, times) - np.outer(times, times)
    bridge = stats.multivariate_normal(cov=covariance, seed=0)
    bridge.abseps = accuracy  # older versions of SciPy do not take this as an argument
    return 1 - bridge.cdf(np.full(len(times), bound), lower_limit=np.full(len(times), -bound))


@pytest.mark.parametrize("bound", [0.5, 1.2])
@pytest.mark.parametrize("times", [[0.3], [0.15, 0.4, 0.85]])
def test_bridge_crossing_against_scipys_multivariate_normal(bound, times):
    expected = crossing_by_scipy(bound, np.array(times), 1e-5)
    assert bridge_crossing_probability(bound, np.array(times)) == pytest.approx(expected, abs=5e-5)


@pytest.fixture(scope="module")
def steady_variance():
    return hidden_and_seen(0.15, 0.3, 800, 0.3, 3)[1]


@pytest.fixture(scope="module")
def steady_break(steady_variance):
    return rs.hurst_break(steady_variance)


def test_p_value_of_a_break_against_scipys_multivariate_normal(steady_break):
    shares = steady_break.table.index.to_numpy() / 800
    statistic = np.max(np.abs(steady_break.table["z"]) * np.sqrt(shares * (1 - shares)))
    assert 0.05 < steady_break.p_value < 0.95
    assert steady_break.p_value == pytest.approx(crossing_by_scipy(statistic, shares, 3e-4), abs=1e-3)
    assert steady_break.date == steady_break.table["z"].abs().idxmax()


def test_score_of_a_break_against_separate_fits_joined_by_scipys_bivariate_normal(
    steady_variance, steady_break
):
    row = steady_break.table.loc[steady_break.date]
    before = rs.estimate_hurst(steady_variance[: steady_break.date])
    after = rs.estimate_hurst(steady_variance[steady_break.date :])
    for name, side in (("before", before), ("after", after)):
        assert list(row[[name, f"{name}_lower", f"{name}_upper"]]) == pytest.approx(
            [side.hurst, *side.conf_int()]
        )

    # Sum the copula's probability over the cells in which H is higher after the date than before.
    def hursts_at(scores, posterior):
        cumulative = cumulative_trapezoid(posterior, posterior.index, initial=0)
        return np.interp(stats.norm.cdf(scores), cumulative, posterior.index)

    scores = np.linspace(-5, 5, 601)
    correlation = math.sqrt(prior_share(before._fit) * prior_share(after._fit)) / 2
    copula = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    masses = copula.pdf(np.dstack(np.meshgrid(scores, scores)))
    has_risen = np.greater.outer(hursts_at(scores, after.posterior), hursts_at(scores, before.posterior))
    assert row["z"] == pytest.approx(stats.norm.ppf(masses[has_risen].sum() / masses.sum()), abs=2e-3)


def test_a_change_of_scale_leaves_the_score_at_its_date_as_it_was(steady_variance, steady_break):
    logs = np.log(steady_variance)
    logs[400:] = logs[400] + 2 * (logs[400:] - logs[400])
    doubled = rs.hurst_break(np.exp(logs))
    assert doubled.table.loc[400, "z"] == pytest.approx(steady_break.table.loc[400, "z"], abs=1e-4)
