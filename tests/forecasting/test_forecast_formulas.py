"""The losses, tests, intervals and predictors of forecasting, each against an independent calculation."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import roughstats as rs
from roughstats.estimators.leverage.moments import over_recent_volatility
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.forecasting import confidence_set, kalman
from roughstats.forecasting.task import PredictionTask
from testbed.histories import equal_losses, noisy_variance

# Without dates there is no calendar pattern.
VARIANCE = pd.Series(noisy_variance(0.1, 0.3, 420, 0, returns=13))
LOGS = np.log(VARIANCE)


@pytest.fixture(scope="module")
def scored():
    return rs.backtest(VARIANCE, [1, 5], start=300, methods=["rfsv"], level=0.8, workers=1)


def cosine_coefficients(values, degrees):
    """Return the values' projections on the slowest cosines, each with the variance of the values' mean."""
    size = len(values)
    cosines = np.cos(np.pi * np.outer(np.arange(1, degrees + 1), np.arange(size) + 0.5) / size)
    return np.sqrt(2) * cosines @ values / size


def losses_by_definition(rows):
    """QLIKE is half of the gamma distribution's deviance."""
    deviances = sm.families.Gamma().resid_dev(rows["actual"].to_numpy(), rows["variance"].to_numpy()) ** 2
    return {"mse": (np.log(rows["actual"]) - rows["log_variance"]).to_numpy() ** 2, "qlike": deviances / 2}


def central_order_statistics(errors, level):
    """Return the values between which a new draw falls with this probability: the k-th of n has k / (n + 1) below."""
    below = np.arange(1, len(errors) + 1) / (len(errors) + 1)
    return np.interp([(1 - level) / 2, (1 + level) / 2], below, np.sort(errors))


def adaptive_interval(errors, horizon, origin, level, refitted_at=None):
    """Return the ends of the interval for the error of the forecast from `origin`, given past `errors` by origin."""
    errors = errors.dropna()
    past = errors.loc[: (refitted_at or origin) - horizon]
    sizes = (errors - past.mean()).abs()
    usual = sizes[past.index].mean()

    def scale(at):
        known = sizes.loc[: at - horizon]
        weights = (1 - 0.5 ** (1 / 60)) * 0.5 ** ((at - horizon - known.index.to_numpy()) / 60)
        recent = weights @ known.to_numpy() + (1 - weights.sum()) * usual
        return 0.75 * recent + 0.25 * usual

    standardised = (past - past.mean()) / [scale(at) for at in past.index]
    return past.mean() + scale(origin) * central_order_statistics(standardised, level)


def trailing_means(series, spans):
    return sm.add_constant(pd.DataFrame({span: series.rolling(span).mean() for span in spans}))


@pytest.mark.parametrize("horizon", [1, 5])
def test_losses_and_coverage_against_their_definitions(scored, horizon):
    rows = scored.forecasts.loc[horizon, "rfsv"]
    np.testing.assert_allclose(rows["actual"], VARIANCE[299 + horizon :], rtol=1e-12)
    losses = losses_by_definition(rows)
    covered = (rows["lower"] <= rows["actual"]) & (rows["actual"] <= rows["upper"])
    expected = {
        "forecasts": 121 - horizon,
        "mse": losses["mse"].mean(),
        "mse_ratio": losses["mse"].mean() / stats.tvar(np.log(rows["actual"])),
        "qlike": losses["qlike"].mean(),
        "coverage": covered.mean(),
    }
    assert scored.table.loc[(horizon, "rfsv"), list(expected)].to_dict() == pytest.approx(expected, rel=1e-10)


# The degrees of freedom are 0.4 n^(2/3) for n = 120 forecasts, and n / (4 horizon) for n = 116.
@pytest.mark.parametrize(("horizon", "degrees"), [(1, 9), (5, 5)])
@pytest.mark.parametrize("loss", ["mse", "qlike"])
def test_diebold_mariano_against_the_equal_weighted_cosine_t_test(scored, horizon, degrees, loss):
    rfsv, har = (losses_by_definition(scored.forecasts.loc[horizon, name])[loss] for name in ("rfsv", "har"))
    std_error = np.sqrt(np.mean(cosine_coefficients(rfsv - har, degrees) ** 2))
    statistic = np.mean(rfsv - har) / std_error
    row = scored.table.loc[horizon, "rfsv"]
    assert row[f"dm_{loss}"] == pytest.approx(statistic, rel=1e-8)
    assert row[f"p_{loss}"] == pytest.approx(2 * stats.t.sf(abs(statistic), degrees), rel=1e-8)
    assert scored.table.loc[(horizon, "har"), [f"dm_{loss}", f"p_{loss}"]].isna().all()


def test_the_confidence_set_of_two_methods_against_students_distribution(monkeypatch):
    draws = 50_000
    monkeypatch.setattr(confidence_set, "_DRAWS", draws)
    found = rs.backtest(VARIANCE, [1, 5], start=300, methods=["rfsv"], workers=1)
    for horizon in (1, 5):
        for loss in ("mse", "qlike"):
            expected = found.table.loc[(horizon, "rfsv"), f"p_{loss}"]
            by_loss = found.table.loc[horizon, loss].sort_values().index
            best, worst = found.confidence_set.loc[horizon, loss][by_loss]
            assert best == 1
            assert worst == pytest.approx(expected, abs=4 * stats.bernoulli.std(expected) / np.sqrt(draws))


def test_the_confidence_set_of_four_methods_against_a_plain_simulation(monkeypatch):
    draws = 30_000
    degrees = 6
    monkeypatch.setattr(confidence_set, "_DRAWS", draws)
    losses = equal_losses(120, 5, 0)
    cosines = cosine_coefficients(losses.to_numpy(), degrees)
    observed = np.vstack([losses.mean(), cosines])
    covariance = cosines.T @ cosines / degrees
    simulated = np.random.default_rng(1).multivariate_normal(np.zeros(4), covariance, (draws, degrees + 1))

    def t_statistic(sample, first, second):
        gaps = sample[..., first] - sample[..., second]
        return gaps[..., 0] / np.sqrt(np.mean(gaps[..., 1:] ** 2, axis=-1))

    remaining = [0, 1, 2, 3]
    raw_p_values = {}
    while len(remaining) > 1:
        pairs = list(permutations(remaining, 2))
        worst_pair = max(pairs, key=lambda pair: t_statistic(observed, *pair))
        largest = np.max([t_statistic(simulated, *pair) for pair in pairs], axis=0)
        raw_p_values[worst_pair[0]] = np.mean(largest >= t_statistic(observed, *worst_pair))
        remaining.remove(worst_pair[0])
    raw = pd.Series(raw_p_values | {remaining[0]: 1.0})
    assert (raw.cummax() - raw).max() > 0.03  # so this sample also tests that p-values never fall

    found = confidence_set.confidence_p_values(losses, 5)
    std_errors = np.sqrt(2 * raw.cummax() * (1 - raw.cummax()) / draws)
    assert ((found[raw.index] - raw.cummax()).abs() <= 4 * std_errors).all()


@pytest.mark.parametrize("target", ["day", "sum"])
def test_har_intervals_and_mean_against_statsmodels_fitted_again_and_again(target):
    later = np.log(VARIANCE.rolling(3).sum() if target == "sum" else VARIANCE).shift(-3)
    regressors = trailing_means(LOGS, (1, 5, 20))
    fits = {
        known: sm.OLS(later[: known - 3], regressors[: known - 3], missing="drop").fit()
        for known in (210, 315, 420)
    }
    # Each forecast comes from the latest fit before it. Errors in sample make the number up to 250.
    forecasts = fits[210].predict(regressors)
    forecasts[314:] = fits[315].predict(regressors)[314:]
    errors = (later - forecasts).dropna().iloc[-250:]
    centre = fits[420].params @ regressors.iloc[-1]
    interval = np.exp(centre + adaptive_interval(errors, 3, origin=419, level=0.9))
    expected = [centre, np.exp(centre + fits[420].resid).mean(), *interval]
    found = rs.forecast(VARIANCE, 3, methods="har", level=0.9, target=target).table.loc["har", 3]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["level_har", "harq"])
def test_regressions_on_levels_against_statsmodels(method):
    quarticity = VARIANCE**2 * np.random.default_rng(0).lognormal(0, 0.3, len(VARIANCE))
    regressors = trailing_means(VARIANCE, (1, 5, 22))
    if method == "harq":
        regressors["quarticity"] = (np.sqrt(quarticity) - np.sqrt(quarticity).mean()) * VARIANCE
    fit = sm.OLS(VARIANCE.shift(-1), regressors, missing="drop").fit()
    past = VARIANCE[1:]
    fitted = fit.fittedvalues.where(fit.fittedvalues.between(past.min(), past.max()), past.mean())
    errors = np.log(fit.model.endog / fitted)
    logs = np.log(fit.params @ regressors.iloc[-1]) + errors
    expected = [logs.mean(), np.exp(logs).mean()]

    found = rs.forecast(VARIANCE, 1, quarticity=quarticity, methods=method)
    np.testing.assert_allclose(found.coefficients[method], fit.params, rtol=1e-6)
    np.testing.assert_allclose(found.table.loc[method, 1][:2], expected, rtol=1e-6)


def test_intervals_of_ones_own_forecasts_against_the_errors_known_at_each_refit():
    own = VARIANCE.rolling(5).mean()
    found = rs.backtest(VARIANCE, 3, start=300, refit=60, methods={"own": own}, level=0.8, workers=1)
    errors = np.log(VARIANCE / own.shift(3))
    for origin, known in [(299, 300), (358, 300), (359, 360)]:
        past = errors[:known].dropna()
        mean_log = np.log(own[origin] * stats.gmean(np.exp(past)) / np.exp(past).mean())
        ends = adaptive_interval(errors.shift(-3), 3, origin, 0.8, refitted_at=known - 1)
        expected = [mean_log, own[origin], *own[origin] * np.exp(ends)]
        np.testing.assert_allclose(found.forecasts.loc[3, "own", origin][:4], expected, rtol=1e-10)


def test_the_interval_of_ones_own_function_against_its_recent_errors():
    found = rs.forecast(VARIANCE, 2, methods=lambda past, horizon: past.iloc[-1], level=0.8).table
    errors = LOGS.diff(2)[len(LOGS) // 2 + 2 :]
    expected = VARIANCE.iloc[-1] * np.exp(adaptive_interval(errors.set_axis(errors.index - 2), 2, 419, 0.8))
    np.testing.assert_allclose(found.loc[("own", 2), ["lower", "upper"]], expected, rtol=1e-10)


def test_a_backtest_gives_the_forecast_from_its_window():
    found = rs.backtest(VARIANCE, 2, start=300, window=200, methods="har", level=0.7, workers=1).forecasts
    expected = rs.forecast(VARIANCE[160:360], 2, methods="har", level=0.7).table.loc["har", 2]
    np.testing.assert_allclose(found.loc[2, "har", 359][:2], expected[:2], rtol=1e-10)


def test_a_backtest_starts_with_the_same_interval_as_a_forecast():
    found = rs.backtest(VARIANCE, 2, start=300, methods="har", workers=1).forecasts
    expected = rs.forecast(VARIANCE[:300], 2, methods="har").table.loc["har", 2]
    np.testing.assert_allclose(found.loc[2, "har", 299][:4], expected, rtol=1e-10)


def test_a_backtests_intervals_against_its_own_errors_out_of_sample():
    """So early a start leaves no room for earlier fits, and by this origin no error in sample is needed."""
    rows = rs.backtest(VARIANCE, 2, start=100, refit=100, methods="har", workers=1).forecasts.loc[2, "har"]
    errors = np.log(rows["actual"]) - rows["log_variance"]
    ends = adaptive_interval(errors, 2, origin=410, level=0.95, refitted_at=399)
    np.testing.assert_allclose(
        rows.loc[410, ["lower", "upper"]], np.exp(rows.loc[410, "log_variance"] + ends), rtol=1e-10
    )


def test_a_weekday_pattern_multiplies_forecasts_and_intervals_alike():
    dated = VARIANCE.set_axis(pd.bdate_range("2020-01-06", periods=len(VARIANCE)))
    week = np.array([3, 1, 0.5, 1, 2 / 3])
    pattern = np.tile(week, len(dated) // 5)
    once, twice = (rs.forecast(dated * pattern**power, 5, methods="har").table for power in (1, 2))
    for column in ("variance", "lower", "upper"):
        np.testing.assert_allclose(twice[column] / once[column], week, rtol=1e-5)


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_whittle_predictor_against_ordinary_kriging(horizon):
    logs = LOGS[:120].to_numpy()
    spectrum = whittle_spectrum(prepare(logs, "log_variance", "log", None, False))
    frequencies = np.pi * (np.arange(4000) + 0.5) / 4000
    variogram = (1 - np.cos(np.outer(np.arange(130), frequencies))) @ spectrum.of_series(frequencies)
    system = np.block([[linalg.toeplitz(variogram[:120]), np.ones((120, 1))], [np.ones(120), 0]])
    weights = np.linalg.solve(system, np.append(variogram[horizon : horizon + 120], 1))[:-1]
    found = rs.forecast(np.exp(logs), horizon, methods="whittle").table["log_variance"].iloc[-1]
    assert found == pytest.approx(weights @ logs[::-1], abs=1e-4)


class DenseFactorModel:
    """The Kalman predictor's model, as a regression whose errors have one dense covariance matrix."""

    def __init__(self, hurst, log_size, signed, size):
        rates = np.geomspace(0.0005, 2.0, 8)
        loadings = rates ** (0.5 - hurst) * np.sqrt((1 - np.exp(-2 * rates)) / (2 * rates))
        loadings /= loadings.sum()
        self.periods = len(signed)
        lags = np.arange(self.periods + 8)
        decays = np.exp(-np.outer(lags, rates))
        stationary = (
            np.exp(2 * log_size) * np.outer(loadings, loadings) / -np.expm1(-np.add.outer(rates, rates))
        )
        self.covariance = linalg.toeplitz(decays @ stationary.sum(axis=1)) + np.eye(len(lags))
        self.root = np.linalg.cholesky(self.covariance)
        self.same_period = np.column_stack([signed, size])
        self.drives = [
            (signed, decays @ loadings),
            (signed, decays @ (loadings * rates**0.25)),
            (size, decays @ loadings),
        ]

    def regressors(self, known, until):
        """Return the constant and the effects of the first `known` returns, on each period before `until`."""
        columns = np.zeros((until, 6))
        columns[:, 0] = 1
        columns[:known, 1:3] = self.same_period[:known]
        for column, (news, response) in enumerate(self.drives, start=3):
            columns[1:, column] = np.convolve(news[:known], response)[: until - 1]
        return columns

    def log_likelihood(self, logs):
        covariance = self.covariance[: self.periods, : self.periods]
        return sm.GLS(logs, self.regressors(self.periods, self.periods), covariance).fit().llf

    def forecast(self, logs, known, horizon):
        """Return the forecast as a constant, and its derivatives in the regression's coefficients."""
        target = known - 1 + horizon
        weights = linalg.cho_solve((self.root[:known, :known], True), self.covariance[:known, target])
        regressors = self.regressors(known, target + 1)
        return weights @ logs[:known], regressors[target] - weights @ regressors[:known]


def test_the_kalman_predictor_against_dense_gaussian_conditioning():
    logs = (LOGS - LOGS[:110].mean())[:110].to_numpy()
    returns = np.exp(logs / 2) * np.random.default_rng(0).standard_normal(110)
    ratios = over_recent_volatility(returns, np.exp(logs))
    z = 5 * np.tanh(ratios / np.nanstd(ratios) / 5)
    signed, size = (np.nan_to_num(each - np.nanmean(each)) for each in (z, np.abs(z)))
    task = PredictionTask(logs - 9, returns, None, 110, [1, 3], False)

    # H and the shock's size maximise the likelihood.
    parameters = kalman._maximise_likelihood(kalman._input_columns(task, -9))
    model = DenseFactorModel(*parameters, signed, size)
    for move in 0.05 * np.vstack([np.eye(2), -np.eye(2)]):
        assert DenseFactorModel(*parameters + move, signed, size).log_likelihood(logs) < model.log_likelihood(
            logs
        )

    # The coefficients minimise the errors of forecasts, with each horizon weighted by its errors' precision.
    errors = []
    slopes = []
    for horizon in (1, 2, 4, 8):
        forecasts = [model.forecast(logs, known, horizon) for known in range(21, 111 - horizon)]
        plain_errors = logs[20 + horizon :] - [constant for constant, _ in forecasts]
        errors.append(plain_errors / plain_errors.std())
        slopes.append(np.array([derivatives for _, derivatives in forecasts]) / plain_errors.std())
    coefficients = sm.OLS(np.concatenate(errors), np.vstack(slopes)).fit().params
    for horizon, found in zip(task.horizons, kalman.kalman(task).logs[:, -1], strict=True):
        constant, derivatives = model.forecast(logs, 110, horizon)
        assert found == pytest.approx(constant + derivatives @ coefficients - 9, abs=1e-4)
