"""The standard errors, tests and statistics of a fit to a history, each against an independent calculation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import roughstats as rs
from roughstats.estimators.leverage.moments import leverage_terms
from roughstats.history.fitting import _fit, held_shocks
from roughstats.history.leverage import fitted_rho
from roughstats.history.matching import StepBounds, match, polish
from roughstats.history.moments import all_moments, identifying_moments, level_moments
from roughstats.history.observed import History
from roughstats.history.search_space import SHOCK_RANGES, StepAxis
from roughstats.history.shocks import ShockDraws, shock_factors
from roughstats.history.significance import adjusted_for_fit, bands, joint_test, worst_statistic
from roughstats.history.simulated import FITTING, simulate_by_day
from roughstats.history.view import LEVEL, view_of
from roughstats.models.parameters import Range

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03, rho=-0.5)


def normals(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


class LinearModel:
    """Six statistics that are linear in three parameters, plus correlated noise, in 40 simulated histories."""

    slopes = normals(6, 3)
    noise = normals(40, 6, seed=1) @ (np.eye(6) + 0.3 * normals(6, 6, seed=2))
    bounds = StepBounds(np.full(3, -4.0), np.zeros(3), np.array([4.0, 5.0, 6.0]))
    # For simulated means, and for weights from a simulated covariance.
    inflation = (1 + 1 / 40) * 40 / (40 - 6)

    @classmethod
    def statistics(cls, point, all_blocks=True):
        return cls.slopes @ point + cls.noise[: 40 if all_blocks else 10]


def test_the_errors_of_simulated_moments_against_statsmodels_gls():
    observed = normals(6, seed=3)
    found = match(observed, LinearModel.statistics, LinearModel.bounds)
    noise = LinearModel.noise
    gls = sm.GLS(observed - noise.mean(axis=0), LinearModel.slopes, np.cov(noise.T)).fit()
    covariance = gls.normalized_cov_params
    np.testing.assert_allclose(found.point, gls.params, atol=1e-4)
    np.testing.assert_allclose(found.std_errors**2, LinearModel.inflation * np.diag(covariance), rtol=1e-5)
    np.testing.assert_allclose(found.influence @ (observed - noise.mean(axis=0)), gls.params, rtol=1e-5)

    prior_variances = stats.uniform(scale=[8, 9, 10]).var()
    posterior = np.linalg.inv(np.linalg.inv(covariance) + np.diag(1 / prior_variances))
    np.testing.assert_allclose(found.covariance, LinearModel.inflation * posterior, rtol=1e-8)


def test_errors_beside_a_bound_against_gls_without_that_parameter():
    observed = LinearModel.statistics(np.array([-4.3, 0, 0])).mean(axis=0)
    found = match(observed, LinearModel.statistics, LinearModel.bounds)
    gls = sm.GLS(np.zeros(6), LinearModel.slopes[:, 1:], np.cov(LinearModel.noise.T)).fit()
    expected = np.sqrt(LinearModel.inflation * np.diag(gls.normalized_cov_params))
    np.testing.assert_allclose(found.std_errors, [np.nan, *expected], rtol=1e-5)


def test_a_polished_fit_against_gls_on_the_accurate_statistics():
    observed = normals(6, seed=3)
    bias = 0.3 * normals(6, seed=4)
    rough = match(observed, LinearModel.statistics, LinearModel.bounds)
    found = polish(
        observed,
        LinearModel.statistics,
        lambda point: LinearModel.statistics(point) + bias,
        LinearModel.bounds,
        rough,
    )
    # The covariance is pooled over the point and its six neighbours.
    pooled = np.cov(np.tile(LinearModel.noise, (7, 1)).T)
    gls = sm.GLS(observed - bias - LinearModel.noise.mean(axis=0), LinearModel.slopes, pooled).fit()
    np.testing.assert_allclose(found.point, gls.params, rtol=1e-3)  # the ridge penalty shortens the last move
    expected = LinearModel.inflation * np.diag(gls.normalized_cov_params)
    np.testing.assert_allclose(found.std_errors**2, expected, rtol=1e-5)


@pytest.fixture(scope="module")
def history():
    frame = rs.simulate_realized(RFSV, 260, returns_per_day=13, full=True, rng=0)
    return History.checked(frame["realized"][0], 13, 0, returns=frame["returns"][0])


def fit_of(history, names):
    """Fit only these parameters of RFSV, with no day shocks, on 64 histories drawn a day at a time."""
    ranges = {name: view_of(RFSV).ranges[name] for name in names} | SHOCK_RANGES
    return _fit(history, RFSV, ranges, held_shocks(False), all_moments, 64, refine=False)


def test_the_error_of_a_fitted_level_against_its_closed_form(history):
    """The log of the level shifts the mean of log variance one for one, and changes no other statistic."""
    fit = fit_of(history, ["level"])
    draws = all_moments(simulate_by_day(history, fit.model, None, 64, FITTING).variance)
    count = draws.shape[1]
    precision = np.linalg.inv(np.cov(draws.T))[count - 7, count - 7]
    inflation = 65 / (64 - count)
    level, std_error, status = fit.parameters.loc["level"]
    assert status == "fitted"
    assert std_error == pytest.approx(level * np.sqrt(inflation / precision), rel=1e-4)
    prior_variance = np.log(LEVEL.high / LEVEL.low) ** 2 / 12
    expected = level**2 * inflation / (precision + 1 / prior_variance)
    assert fit.covariance.loc["level", "level"] == pytest.approx(expected, rel=1e-4)

    # Twice the variance would move the estimate by log 2.
    scores = fit.scores(np.outer([1, 2], history.values))
    assert LEVEL.step * np.diff(scores[:, 0]).item() == pytest.approx(np.log(2), rel=1e-4)


@pytest.mark.parametrize(
    "search_range", [LEVEL, Range(0.0, 0.1, 0.9, 0.05, power=1), Range(0.0, 0.1, 0.9, 0.05)]
)
def test_errors_in_a_parameters_units_against_a_numerical_derivative(history, search_range):
    axis = StepAxis.of(search_range, history, None)
    derivative = (axis.value(3.001) - axis.value(2.999)) / 0.002
    assert axis.error(axis.value(3), 0.7) == pytest.approx(0.7 * derivative, rel=1e-6)


def test_rho_and_its_error_against_statsmodels_gls_and_the_delta_method(history):
    def run_means(returns, variance):
        by_lag = leverage_terms(returns, variance, 32).mean(axis=0)
        return [run.mean() for run in np.split(by_lag, [1, 2, 4, 8, 16])]

    def simulated_runs(model, count):
        days = simulate_by_day(history, model._changed({"rho": -0.7}), None, count, FITTING)
        return np.array([run_means(*each) for each in zip(days.returns, days.variance, strict=True)])

    fit = fit_of(history, ["nu", "level"])
    draws = simulated_runs(fit.model, 128)

    def regression(runs):
        return sm.GLS(runs, draws.mean(axis=0) / -0.7, np.cov(draws.T)).fit()

    def response(model):
        return regression(simulated_runs(model, 32).mean(axis=0)).params.item()

    gls = regression(np.array(run_means(history.returns, history.values)))
    estimate = gls.params.item()
    gradient = [
        estimate * (response(bump.model) / response(fit.model) - 1) / bump.size for bump in fit.bumps.values()
    ]
    from_fit = gradient @ fit.covariance.to_numpy() @ gradient
    variance = (1 + 1 / 128) * gls.normalized_cov_params.item() + from_fit
    assert from_fit > 0.001 * variance  # far above the tolerance below

    found = fitted_rho(history, fit)
    assert not found.at_bound
    assert [found.value, found.std_error] == pytest.approx([estimate, np.sqrt(variance)], rel=1e-8)


def test_bands_against_order_statistics_and_scipys_percentile():
    statistics = pd.DataFrame(normals(40, 4))
    statistics.iloc[0, :2] = [-9, 9]
    statistics[3] = statistics[3].round()
    found = bands(statistics, 0.9)
    # A fortieth draw falls below the second of 39 with the probability 2 / 40.
    ordered = np.sort(statistics[1:], axis=0)
    np.testing.assert_allclose(found[["lower", "median", "upper"]].T, ordered[[1, 19, 37]], atol=1e-12)
    percentiles = [stats.percentileofscore(values[1:], values[0], "mean") for _, values in statistics.items()]
    np.testing.assert_allclose(found["percentile"], percentiles)
    assert list(found["outside"]) == [True, True, False, False]


def test_the_joint_test_is_exactly_uniform_when_each_history_takes_a_turn_as_the_data():
    values = normals(20, 7)
    tests = [joint_test(pd.DataFrame(np.roll(values, -row, axis=0))) for row in range(20)]
    scores = stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / 20)
    distances = np.sqrt(np.mean(scores**2, axis=1))
    np.testing.assert_allclose([test.distance for test in tests], distances)
    np.testing.assert_allclose([test.p_value for test in tests], stats.rankdata(-distances) / 20)


def test_the_allowance_for_a_fit_against_statsmodels_residuals():
    scores = normals(30, 2)
    first = pd.DataFrame({"varied": scores[:, 0] + normals(30, seed=1), "tied": np.arange(30) // 28})
    second = first.assign(varied=normals(30, seed=2))
    regression = sm.OLS(first["varied"], sm.add_constant(scores)).fit()
    studentised = regression.get_influence().resid_studentized_internal * np.sqrt(regression.scale)
    np.testing.assert_allclose(adjusted_for_fit(first, scores), first.assign(varied=studentised))
    unexplained = second["varied"] - regression.fittedvalues
    np.testing.assert_allclose(adjusted_for_fit(second, scores, first), second.assign(varied=unexplained))


@pytest.mark.parametrize(("observed", "z_score"), [(11.0, 2.5), (-2.0, -3.0)])
def test_the_worst_z_score_against_a_two_piece_normal(observed, z_score):
    """The draws have a median of 1, and standard deviations of 1 below it and 4 above it."""
    quantiles = stats.norm.ppf(np.linspace(0, 1, 101).clip(0.005, 0.995))
    skewed = 1 + np.where(quantiles > 0, 4, 1) * quantiles
    statistics = pd.DataFrame({"near": [2.0, *quantiles], "far": [observed, *skewed]})
    assert worst_statistic(statistics) == ("far", pytest.approx(z_score))


@pytest.mark.parametrize(
    "shocks",
    [rs.DayShocks(0.3), rs.DayShocks(0.3, 1.5, 8), rs.DayShocks(0.6, -1), rs.DayShocks(0.2, 0, 6)],
    ids=repr,
)
def test_the_moments_of_day_shocks_against_gauss_hermite_quadrature(shocks):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    is_wide = np.repeat([[False], [True]], 60, axis=1)
    probabilities = np.outer([0.9, 0.1], weights / weights.sum())
    factors = shock_factors(shocks, ShockDraws(np.tile(nodes, (2, 1)), is_wide))
    logs = np.log(factors)
    standardised = (logs - np.sum(probabilities * logs)) / shocks.deviation
    assert np.sum(probabilities * factors) == pytest.approx(1)
    assert np.sum(probabilities * standardised**2) == pytest.approx(1)
    assert np.sum(probabilities * standardised**3) == pytest.approx(shocks.skewness, abs=1e-9)
    if not shocks.skewness:
        assert np.sum(probabilities * standardised**4) == pytest.approx(3 + shocks.tails)


def test_the_correlation_of_day_shocks_against_their_impulse_response():
    impulse = ShockDraws(np.eye(1, 5, 1), np.zeros((1, 5), bool))
    response = np.log(shock_factors(rs.DayShocks(0.3, correlation=-0.2), impulse))[0] + 0.3**2 / 2
    assert response @ response == pytest.approx(0.3**2)
    assert response[1:] @ response[:-1] == pytest.approx(-0.2 * 0.3**2)


def test_the_draws_of_day_shocks_are_normal_and_wide_on_one_day_in_ten():
    draws = ShockDraws.of(np.random.default_rng(0), 10, 20_000)
    assert stats.kstest(draws.normals.ravel(), "norm").pvalue > 0.001
    assert stats.binomtest(draws.is_wide.sum(), draws.is_wide.size, 0.1).pvalue > 0.001


def mean_size(values):
    return np.abs(values).mean()


def robust_skewness(values):
    return np.sum(np.sign(values) * values**2) / np.sum(values**2)


def tail_weight(values):
    return np.log(np.sqrt(np.mean(values**2)) / mean_size(values))


def peaks_and_neighbours(values, distance=1):
    neighbours = (values[: -2 * distance] + values[2 * distance :]) / 2
    return values[distance:-distance] - neighbours, neighbours


def log_change_sizes(values):
    """Lags of up to an eighth of 260 days are used."""
    return np.log([mean_size(values[lag:] - values[:-lag]) for lag in (1, 2, 4, 8, 16, 32)])


def test_the_statistics_of_log_variance_against_numpy(history):
    logs = np.log(history.values)
    gaps = logs - logs.mean()
    changes = np.diff(logs)[1:-2]
    peaks = peaks_and_neighbours(logs)[0][1:-1]
    level_at_changes = np.average((gaps[:-4] + gaps[3:-1]) / 2, weights=np.abs(changes))
    expected = [
        *log_change_sizes(logs),
        logs.mean(),
        np.log(mean_size(gaps)),
        robust_skewness(gaps),
        tail_weight(changes),
        robust_skewness(peaks),
        level_at_changes / mean_size(gaps),
        robust_skewness(changes),
    ]
    np.testing.assert_allclose(all_moments(history.values[np.newaxis])[0], expected, rtol=1e-9)


def test_the_statistics_of_volatility_levels_against_numpy(history):
    volatility = np.sqrt(history.values)
    relative = volatility / volatility.mean()
    peaks, neighbours = peaks_and_neighbours(np.log(history.values))
    turbulent = peaks[neighbours >= np.percentile(neighbours, 75)]
    expected = [*log_change_sizes(relative), np.log(mean_size(relative - 1)), np.log(volatility.mean())]
    expected += [np.log(mean_size(turbulent)), tail_weight(turbulent)]

    ordered = np.sort(relative)
    edges = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.05, 0.3, 0.65])]
    for distance in (1, 4):
        peaks, neighbours = peaks_and_neighbours(relative, distance)
        band = np.digitize(neighbours, edges)
        expected += [np.log(mean_size(peaks[band == each])) for each in (1, 2, 3)]
    np.testing.assert_allclose(level_moments(history.values[np.newaxis])[0], expected, rtol=1e-8)


def test_the_identifying_statistics_against_scipy(history):
    names = ("level", "kappa", "shock_deviation")
    variance = history.values
    volatility = np.sqrt(variance)
    on_logs = [stats.gmean(variance), np.log(volatility).std(), np.diff(np.log(volatility)).std()]
    on_levels = [variance.mean(), stats.variation(volatility), np.diff(volatility).std() / volatility.mean()]
    for transform, expected in (("log", on_logs), ("level", on_levels)):
        np.testing.assert_allclose(
            identifying_moments(transform, names, variance[np.newaxis])[0], np.log(expected)
        )
