"""Outside series in forecasts: their matching, their checks, and what they gain."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

import roughstats as rs
from roughstats.estimators.gate.exogenous import checked_exogenous
from roughstats.forecasting.exogenous import screening_p_value, shrunk_coefficients
from roughstats.forecasting.scores import losses

DAYS = 2500


def led_variance(seed):
    """Return a variance, and an outside series whose shocks are a third of the next day's, by their variance."""
    leading, own = 0.3 * np.random.default_rng(seed).standard_normal((2, DAYS))
    dates = pd.bdate_range("2010-01-04", periods=DAYS)
    logs = lfilter([1], [1, -0.9], np.append(0, leading[:-1]) + np.sqrt(2) * own)
    outside = np.exp(lfilter([1], [1, -0.9], leading))
    return pd.Series(1e-4 * np.exp(logs), dates, name="rv"), pd.Series(outside, dates, name="other")


VARIANCE, OUTSIDE = led_variance(0)


def kalman_forecast(exogenous, variance=VARIANCE):
    return rs.forecast(variance, 3, exogenous=exogenous, methods="kalman")


def test_the_screen_against_wooldridges_robust_score_test():
    rng = np.random.default_rng(0)
    news = rng.standard_normal((300, 3))
    errors = 0.1 * news[:, 0] + (1 + np.abs(news[:, 1])) * rng.standard_normal(300)
    residual_sum = sm.OLS(np.ones(300), news * (errors - errors.mean())[:, np.newaxis]).fit().ssr
    assert screening_p_value(news, errors) == pytest.approx(stats.chi2.sf(300 - residual_sum, 3))


def test_the_correction_against_a_plain_cross_validation():
    rng = np.random.default_rng(0)
    news = rng.standard_normal((400, 3))
    errors = 0.25 * news[:, 0] + rng.standard_normal(400)
    errors -= errors.mean()

    def ridge(rows, penalty):
        return sm.OLS(errors[rows], news[rows]).fit_regularized(alpha=penalty, L1_wt=0).params

    gains = {}
    for penalty in np.geomspace(0.003, 30, 9):
        gains[penalty] = []
        for block in np.split(np.arange(400), 10):
            apart = [row for row in range(400) if row < block[0] - 5 or row > block[-1] + 5]
            corrected = errors[block] - news[block] @ ridge(apart, penalty)
            gains[penalty].append(np.sum(errors[block] ** 2) - np.sum(corrected**2))
    best = max(gains, key=lambda penalty: np.mean(gains[penalty]))
    share = 1 - stats.ttest_1samp(gains[best], 0).statistic ** -2
    assert 0.1 < share < 0.95
    np.testing.assert_allclose(shrunk_coefficients(news, errors, 5), share * ridge(slice(None), best))


def test_the_gain_against_theory():
    how = {"start": 1000, "refit": 750, "methods": ["kalman", "harx"], "workers": 1}
    table = rs.backtest(VARIANCE, 1, exogenous=OUTSIDE, **how).table.loc[1]
    best_mse = 2 * 0.3**2
    std_error = best_mse * np.sqrt(2 / 1500)
    assert table.loc["har", "mse"] > best_mse + 8 * std_error
    # Three moving means cannot isolate the latest shock, so they get only most of the gain.
    for method in ("kalman", "harx"):
        assert best_mse - 3 * std_error < table.loc[method, "mse"] < 0.8 * table.loc["har", "mse"]


@pytest.mark.slow
def test_vix_helps_tomorrow_and_does_no_harm_in_a_month(oxford_man):
    how = {"start": 4000, "refit": 500, "methods": ["kalman"], "workers": 1}
    with_vix, without = (
        rs.backtest(oxford_man[".SPX"], [1, 20], exogenous=each, **how) for each in (rs.datasets.vix(), None)
    )
    qlike = {
        name: losses(with_vix.forecasts.loc[1, name]["2016":])["qlike"].mean() for name in ("kalman", "har")
    }
    assert qlike["kalman"] < 0.92 * qlike["har"]
    for loss in ("mse", "qlike"):
        assert with_vix.table.loc[(20, "kalman"), loss] < 1.02 * without.table.loc[(20, "kalman"), loss]
    assert 0.935 < with_vix.table.loc[(1, "kalman"), "coverage"] < 0.965
    assert with_vix.reliable


def test_noise_and_a_copy_of_the_variance_change_nothing():
    white = pd.Series(np.random.default_rng(1).lognormal(size=DAYS), VARIANCE.index)
    found = kalman_forecast({"white": white, "unrelated": led_variance(1)[0], "copy": 3 * VARIANCE})
    pd.testing.assert_frame_equal(found.table, kalman_forecast(None).table)
    assert "gives no weight to white, unrelated and copy" in found.notes[0]
    assert found.reliable


@pytest.mark.slow
def test_units_and_containers_do_not_matter():
    expected = kalman_forecast(OUTSIDE).table
    assert not np.allclose(expected, kalman_forecast(None).table, rtol=0.01)
    in_new_york = OUTSIDE.set_axis(OUTSIDE.index + pd.Timedelta(hours=16)).tz_localize("America/New_York")
    for given in (100 * OUTSIDE**0.5, OUTSIDE.to_frame()[::-1], in_new_york):
        pd.testing.assert_frame_equal(kalman_forecast(given).table, expected)
    undated = kalman_forecast(OUTSIDE.to_numpy()[:, np.newaxis], VARIANCE.to_numpy())
    pd.testing.assert_frame_equal(undated.table, expected)


def test_harx_is_har_with_the_same_information():
    returns = VARIANCE**0.5 * np.random.default_rng(1).standard_normal(DAYS)
    unrelated = led_variance(1)[0]
    for given, plain in ((None, "har"), (returns, "lhar")):
        table = rs.forecast(VARIANCE, returns=given, exogenous=unrelated, methods=["harx", plain]).table
        pd.testing.assert_frame_equal(table.loc["harx"], table.loc[plain])


def test_matching_against_merge_asof():
    rng = np.random.default_rng(0)
    variance = VARIANCE[rng.random(DAYS) > 0.05]
    outside = OUTSIDE[rng.random(DAYS) > 0.05]["2011":]
    found = checked_exogenous(outside, variance, variance)
    expected = pd.merge_asof(variance, outside, left_index=True, right_index=True)["other"]
    pd.testing.assert_series_equal(found.values["other"], expected)
    notes = " ".join(found.notes)
    assert "is carried over" in notes
    assert f"no value in {len(variance[:'2010'])} periods" in notes


def test_a_weekly_variance_takes_the_value_of_its_own_date():
    weekly = VARIANCE.resample("W-WED").sum()[:-1]
    found = checked_exogenous(OUTSIDE, weekly, weekly).values["other"]
    np.testing.assert_array_equal(found, OUTSIDE[weekly.index])


def test_a_series_that_has_ended_is_carried_briefly_and_then_left_out():
    assert "use an earlier value" in " ".join(kalman_forecast(OUTSIDE[:-5]).notes)
    ended = kalman_forecast(OUTSIDE[:-6])
    assert "are made without it" in " ".join(ended.notes)
    np.testing.assert_allclose(ended.table["log_variance"], kalman_forecast(None).table["log_variance"])


def test_a_series_that_starts_late_leaves_the_earlier_forecasts_as_they_were():
    found = rs.backtest(VARIANCE, 1, exogenous=OUTSIDE[1400:], methods="harx", refit=500, workers=1)
    harx, har = (found.forecasts.loc[1, name]["variance"] for name in ("harx", "har"))
    np.testing.assert_allclose(harx[:900], har[:900])
    assert (harx[-400:] != har[-400:]).all()


@pytest.mark.parametrize(
    ("given", "check"),
    [
        (VARIANCE.shift(-1), "rv: look-ahead"),
        (VARIANCE.rolling(5, center=True).mean(), "rv: look-ahead"),
        (100 * OUTSIDE**0.03, "other: kind of data"),
        (OUTSIDE * np.repeat([1, 1e4], DAYS // 2), "other: units"),
        (OUTSIDE * np.append(np.ones(DAYS - 1), 100), "other: latest value"),
    ],
)
def test_a_faulty_series_fails_a_check(given, check):
    assert not rs.forecast(VARIANCE, 1, exogenous=given, methods="harx").checks.loc[check, "passed"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.log(OUTSIDE), "Cannot use other: An outside series cannot be negative"),
        (OUTSIDE.to_numpy(), "cannot be matched"),
        (OUTSIDE.shift(-20 * 365, freq="D"), "share 1 period"),
        (OUTSIDE.resample("W").mean(), "7 times as long"),
        (0 * OUTSIDE + 1, "is constant"),
        (pd.concat([OUTSIDE, OUTSIDE], axis=1), "a different name"),
        (None, "harx needs outside series"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(rs.InputError, match=message):
        rs.forecast(VARIANCE, exogenous=given, methods="harx")


def test_a_shared_weekday_pattern_is_no_look_ahead():
    pattern = np.tile([9, 1, 1, 3, 1], DAYS // 5)
    variance = VARIANCE * pattern
    assert all(
        check.passed for check in checked_exogenous(led_variance(1)[0] * pattern, variance, variance).checks
    )


def test_a_series_that_no_method_takes_is_noted():
    assert "Only kalman and harx" in " ".join(rs.forecast(VARIANCE, exogenous=OUTSIDE, methods="har").notes)


@pytest.mark.slow
def test_the_command_takes_a_file_or_a_symbol(run, save):
    variance, outside = VARIANCE[:700], 1e-4 * OUTSIDE[:700]
    both = save(pd.DataFrame({"AAA": variance, "BBB": outside}).rename_axis("date").to_csv(), "both.csv")
    asked = ["forecast", both, "--symbol", "AAA", "--method", "harx", "--no-backtest", "--json"]
    expected = rs.forecast(variance, exogenous=outside, methods="harx").table["variance"]
    for flags in (["--exogenous", "BBB"], ["--exogenous", both, "--exogenous-symbol", "BBB"]):
        table = json.loads(run(*asked, *flags)[1])["forecast"]["table"]
        np.testing.assert_allclose([row["variance"] for row in table], expected)
    assert "--exogenous-symbol AAA" in run(*asked, "--exogenous", both)[2]
    assert "no file, data set or symbol CCC" in run(*asked, "--exogenous", "CCC")[2]
    assert "need a file" in run(*asked, "--exogenous-symbol", "BBB")[2]
