import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.univariate import HARX

import roughstats as rs
from roughstats.forecasting.methods import METHODS
from testbed.histories import bergomi_history, daily_series, noisy_variance


def test_har_against_arch():
    series = daily_series(800)
    fitted = HARX(np.log(series), lags=[1, 5, 20], rescale=False).fit(disp="off")
    expected = fitted.forecast(horizon=1).mean.iloc[-1, 0]
    assert rs.forecast(series, 1).table.loc[("har", 1), "log_variance"] == pytest.approx(expected)


def test_rfsv_against_its_formula():
    series = daily_series(800)
    fit = rs.estimate_hurst(series, "qvariation")
    weights = [1 / ((age + 0.5 + 3) * (age + 0.5) ** (fit.hurst + 0.5)) for age in range(500)]
    expected = np.average(np.log(series.to_numpy())[:-501:-1], weights=weights)
    assert rs.forecast(series, 3).table.loc[("rfsv", 3), "log_variance"] == pytest.approx(expected)


@pytest.mark.slow
def test_whittle_predictor_against_kalman_filter():
    """A random walk averaged over each day and seen through noise is an ARIMA(0, 1, 1)."""
    variance = noisy_variance(0.5, 0.05, 5000, 0)
    kalman = sm.tsa.ARIMA(np.log(variance), order=(0, 1, 1)).fit().get_forecast(5)
    table = rs.forecast(variance, 5).table.loc["whittle"]
    np.testing.assert_allclose(table["log_variance"], kalman.predicted_mean, atol=0.1 * kalman.se_mean[0])
    # One day's interval follows the latest errors, so the widths are averaged over many days.
    rows = rs.backtest(variance, range(1, 6), start=2500, refit=1250, methods="whittle").forecasts
    widths = np.log(rows["upper"] / rows["lower"]).xs("whittle", level="method").groupby("horizon").mean()
    np.testing.assert_allclose(widths / (2 * 1.96), kalman.se_mean, rtol=0.03)


@pytest.mark.slow
def test_intervals_cover_and_variance_is_unbiased():
    """The series reverts to its mean, since HAR is slightly biased out of sample for one that wanders."""
    fitted = 5000
    variance = noisy_variance(0.1, 0.3, 15_000, 0, reversion=0.01, returns=26)
    forecasts = rs.backtest(variance, [1, 5], start=fitted, refit=fitted).forecasts
    for (horizon, method), rows in forecasts.groupby(["horizon", "method"]):
        # Forecasts a horizon apart do not overlap. Each of the two fits took its intervals from its own past errors.
        apart = rows.iloc[::horizon]
        noise = 1 / len(apart) + horizon / (2 * fitted)
        coverage = apart["actual"].between(apart["lower"], apart["upper"]).mean()
        assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 * noise), (horizon, method)
        ratios = apart["actual"] / apart["variance"]
        assert abs(ratios.mean() - 1) < 3 * ratios.std() * np.sqrt(noise), (horizon, method)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["day", "sum"])
def test_changing_the_future_changes_no_forecast(target):
    def latest(past, horizon):
        return past.iloc[-5:].mean()

    variance, returns = bergomi_history(0.1, -0.7, 900, 0, eta=1.5)
    data = pd.DataFrame({"realized": variance * np.tile([2, 1, 1, 1, 1], 180), "returns": returns})
    data["quarticity"] = variance**2 * np.random.default_rng(0).lognormal(0, 0.3, 900)
    # This outside series leads the variance, so it gets weight. It has a holiday on the last unchanged day.
    data["exogenous"] = variance.shift(-1) * np.random.default_rng(1).lognormal(0, 0.5, 900)
    data.loc[data.index[[300, 699]], "exogenous"] = np.nan
    changed = data.copy()
    changed.iloc[700:] = data.iloc[:200].to_numpy() * [3, 2, 5, 0.5]
    how = {"methods": [*METHODS, latest], "target": target}
    columns = ["log_variance", "variance", "lower", "upper", "returns_variance"]
    results = [rs.backtest(**each, **how) for each in (data, changed)]
    assert "The method kalman was fitted 7 times, and used exogenous in 7 of those fits." in results[0].notes
    before, after = (result.forecasts[columns] for result in results)
    past = before.index.get_level_values("origin") < data.index[700]
    pd.testing.assert_frame_equal(before[past], after[past], rtol=1e-12, atol=0)
    assert (before[~past] != after[~past]).mean(axis=None) > 0.95
    at_refit = rs.forecast(**data[:560], horizon=20, **how).table.xs(5, level="horizon")
    for method in at_refit.index:
        expected = at_refit.loc[method, "variance"]
        assert before.loc[(5, method, data.index[559]), "variance"] == pytest.approx(expected), method


@pytest.mark.slow
def test_scores_against_statsmodels_and_published(oxford_man):
    result = rs.backtest(oxford_man[".SPX"][:"2014-03"], refit=250)
    squares = (np.log(result.forecasts["actual"]) - result.forecasts["log_variance"]) ** 2
    gaps = (squares.loc[1, "rfsv"] - squares.loc[1, "har"]).to_numpy()
    newey_west = sm.OLS(gaps, np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": 20}).tvalues[0]
    assert result.table.loc[(1, "rfsv"), "dm_mse"] == pytest.approx(newey_west, rel=0.25)
    ratios = result.table["mse_ratio"].unstack()
    assert (ratios["rfsv"] < ratios["har"]).all()  # as Gatheral, Jaisson and Rosenbaum found
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["table"][0]["horizon"] == 1
    assert result.plot().axes[0].patches


def test_intervals_widen_when_the_errors_grow():
    """The noise doubles half way. Intervals of the old width would then cover 67%."""
    noise = np.repeat([0.3, 0.6], 2000) * np.random.default_rng(0).standard_normal(4000)
    variance = pd.Series(1e-4 * np.exp(np.sin(np.arange(4000) / 200) + noise))
    rows = rs.backtest(variance, 1, start=2000, refit=250, methods="har", workers=1).forecasts.loc[1, "har"]
    later = rows.iloc[250:]
    coverage = later["actual"].between(later["lower"], later["upper"]).mean()
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / len(later)))


@pytest.mark.parametrize("target", ["day", "sum"])
def test_a_backtest_on_the_scale_of_returns_against_its_definition(target):
    variance, returns = rs.datasets.sp500()[1:], rs.datasets.sp500_returns()
    found = rs.backtest(
        variance, 2, returns=100 * returns, methods="har", target=target, refit=1000, workers=1
    )
    rows = found.forecasts.loc[2, "har"]
    ratios = (returns**2).rolling(750, min_periods=1).sum() / variance.rolling(750, min_periods=1).sum()
    squares = (returns**2).rolling(2 if target == "sum" else 1).sum().shift(-2)
    np.testing.assert_allclose(rows["returns_variance"], ratios[rows.index] * rows["variance"])
    np.testing.assert_allclose(rows["squared_returns"], squares[rows.index], atol=1e-15)
    ratio = found.table["returns_ratio"].item()
    assert ratio == pytest.approx((squares / rows["returns_variance"]).mean())
    assert ratio == pytest.approx(1, abs=0.15)


def test_returns_that_start_late_leave_intervals_in_sample():
    variance, returns = rs.datasets.sp500()[-1000:], rs.datasets.sp500_returns()[-200:]
    found = rs.forecast(variance, returns=returns, methods=["kalman", "lhar"])
    assert found.table.notna().all(axis=None)
    assert any("in-sample errors" in note for note in found.notes)


def test_short_histories():
    with pytest.raises(rs.InputError, match="needs 100 observations"):
        rs.forecast(daily_series(60))
    with pytest.raises(rs.InputError, match="Lower start"):
        rs.backtest(daily_series(520))
