import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.comparison.timescales import compare
from roughstats.comparison.timescales.design import design_of_prices, design_of_series
from roughstats.comparison.timescales.measures import time_of_day_pattern
from roughstats.comparison.timescales.readings import Reader
from roughstats.estimators.intraday.returns import ClockedPrices
from testbed.histories import daily_series, minute_prices
from testbed.prices import HESTON_MODELS, as_session_prices, model_prices

LIFTED = HESTON_MODELS["lifted"]


@cache
def prices():
    return model_prices(LIFTED, 250, rng=1, minutes=5)


def two_lags(values):
    return np.log2(np.var(values[2:] - values[:-2]) / np.var(np.diff(values))) / 2


@pytest.mark.slow
def test_the_default_call_has_the_shape_of_the_papers_figure():
    hursts = rs.compare_timescales(None, {"lifted": LIFTED}, histories=5).table["hurst"]["lifted"]
    for method in ("qvariation", "autocorrelation"):
        assert hursts[method, "1min"] == pytest.approx(0.5, abs=0.05)
        assert hursts[method, "1D"] < 0.25


def test_the_true_variance_of_an_exact_fractional_model_reads_its_hurst():
    model = rs.RFSV(hurst=0.3, nu=0.3, theta=0.04)
    table = rs.compare_timescales(None, model, ["1min", "30min"], days=20, histories=39).table
    std_errors = (table["upper"] - table["lower"]) / 4 * 1.25 / np.sqrt(39)  # of a median
    assert ((table["hurst"] - 0.3).abs() < 4 * std_errors + 0.005).all()


@pytest.mark.slow
def test_prices_lie_inside_their_own_models_band_and_outside_hestons():
    scales = rs.compare_timescales(prices(), {name: HESTON_MODELS[name] for name in ("lifted", "heston")})
    outside = scales.table["outside"].groupby("source").mean()
    assert scales.reliable
    assert outside["lifted"] <= 0.15 < 0.5 < outside["heston"]
    assert scales.p_values["heston"] <= 0.05 < scales.p_values["lifted"]


@pytest.mark.parametrize("measure", ["rv", "bipower"])
def test_a_path_with_the_datas_own_returns_gets_the_datas_readings(measure):
    """The data miss some prices, so the path must be sampled at the same times."""
    rng = np.random.default_rng(0)
    returns = 1e-3 * np.exp(0.05 * rng.standard_normal(60 * 78).cumsum()) * rng.standard_normal(60 * 78)
    whole = as_session_prices(returns.reshape(60, 78), minutes=5)
    is_missing = (rng.random(len(whole)) < 0.1) & (whole.index.minute != 30)
    design = design_of_prices(ClockedPrices.of(whole[~is_missing], "prices"), ["30min", "1D"], measure, None)
    without_pattern = returns.reshape(60, 78) / design.path_measure.pattern
    measured = design.path_measure.series(without_pattern.ravel())
    for period, series in design.observed.items():
        pd.testing.assert_series_equal(measured[period], series)

    methods = ["qvariation", "autocorrelation", "whittle", "nlls", two_lags]
    reader = Reader.checked(design, methods, transform=None, lags=None, length=None)
    rows, _ = reader.of_data(design.observed, 0.95)
    assert reader.of_history(measured) == pytest.approx(list(rows["hurst"]), abs=1e-6)


def test_the_datas_rows_are_those_of_estimate_hurst():
    series = daily_series(600)
    table = rs.compare_timescales(series, periods=["1D", "3D"], level=0.9).table
    for (_, method, period), row in table.iterrows():
        sums = series.to_numpy().reshape(-1, int(period[0])).sum(axis=1)
        alone = rs.estimate_hurst(sums, method)
        assert [row["hurst"], row["lower"], row["upper"]] == pytest.approx(
            [alone.hurst, *alone.conf_int(0.9)]
        )


def test_the_band_is_order_statistics_and_the_p_value_is_a_rank(monkeypatch):
    kept = []
    simulate = compare.simulated_readings
    monkeypatch.setattr(
        compare,
        "simulated_readings",
        lambda *given, **named: kept.append(simulate(*given, **named)) or kept[0],
    )
    scales = rs.compare_timescales(prices()[:4000], LIFTED, ["30min", "1h"], histories=79)
    readings = kept[0].readings.to_numpy()
    # A new draw falls below the second of 79, or above the last but one, with probability 4 / 80.
    expected = np.sort(readings, axis=0)[[1, 39, 77]].T
    np.testing.assert_allclose(scales.table.loc["lifted", ["lower", "hurst", "upper"]], expected)
    curves = np.vstack([scales.table.loc["data", "hurst"], readings])
    distances = np.linalg.norm(stats.zscore(curves), axis=1)
    assert scales.p_values["lifted"] == pytest.approx(stats.rankdata(-distances, "max")[0] / 80)


def test_the_pattern_is_the_true_one_and_flat_without_any():
    slots, days = np.tile(np.arange(20), 2000), np.repeat(np.arange(2000), 20)
    squares = np.random.default_rng(0).chisquare(1, len(slots))
    shape = np.sqrt(np.linspace(0.5, 1.5, 20))
    std_error = np.sqrt(0.5 / 2000)
    found = time_of_day_pattern(squares * shape[slots] ** 2, days, slots, 20)
    np.testing.assert_allclose(found, shape, rtol=4 * std_error)
    np.testing.assert_allclose(time_of_day_pattern(squares, days, slots, 20), 1, atol=std_error)


def test_a_series_is_measured_as_its_reader_made_it():
    hourly = rs.realized_variance(prices(), period="30min", sampling="10min", measure="bipower")
    design = design_of_series(hourly, None, None, None)
    assert (design.path_measure.measure, design.steps_per_day, design.day_minutes) == ("bipower", 39, 390)
    assert design.lengths["1D"] == 1
    # The record of its returns no longer holds once the series is summed.
    daily = hourly.resample("B").sum()
    daily.attrs = hourly.attrs
    assert "a realized variance computed from 78" in design_of_series(daily, None, None, None).notes[-1]

    ranges = design_of_series(rs.datasets.sp500(), ["1D"], None, None)
    returns = np.random.default_rng(0).normal(0, 1e-3, (5031, 78))
    logs = np.column_stack([np.zeros(5031), returns.cumsum(axis=1)])
    expected = np.ptp(logs, axis=1) ** 2 / np.log(16)
    np.testing.assert_allclose(ranges.path_measure.series(returns.ravel())["1D"], expected)


def test_neither_the_workers_nor_the_other_models_change_a_band():
    options = {"periods": ["1h"], "days": 10, "histories": 39}
    alone = rs.compare_timescales(None, {"lifted": LIFTED}, workers=1, **options).table
    among = rs.compare_timescales(None, HESTON_MODELS, workers=2, **options).table
    pd.testing.assert_frame_equal(alone.loc["lifted"], among.loc["lifted"])


def test_bounce_fails_a_check_and_no_model_is_tested():
    bouncing = minute_prices(0.1, 0.3, 20, 0, spread=2)
    scales = rs.compare_timescales(bouncing, LIFTED, ["15min"], sampling="1min", histories=39)
    assert not scales.checks.loc["sound returns", "passed"]
    assert (scales.p_values, scales.conclusion) == ({}, "No conclusion is drawn, because a check failed.")
    assert scales.table.loc["data", "failed_checks"].str.contains("sound returns").all()
    assert not scales.table["reliable"].any()


def test_the_conclusion_quotes_no_reading_that_failed_a_check():
    series = daily_series(400)  # 80 periods of five days, which are too few to quote
    scales = rs.compare_timescales(series, periods=["1D", "2D", "5D"], methods="qvariation")
    assert "at periods of 2D" in scales.conclusion and "5D" not in scales.conclusion
    assert "failed a check (enough data)" in scales.summary()
    scales = rs.compare_timescales(series, periods=["5D"])
    assert (
        scales.conclusion
        == "No estimate of the data's H is quoted, because every estimate failed a check (enough data)."
    )


@pytest.mark.slow
def test_a_fitted_family_and_a_comparisons_model_bring_their_day_shocks():
    truth = rs.RFSV(hurst=0.15, nu=0.6, kappa=1, theta=0.04)
    shocks = rs.DayShocks(0.5)
    series = rs.simulate_realized(truth, 1500, returns_per_day=13, day_shocks=shocks, rng=0)[0]
    options = {"periods": ["1D", "5D"], "returns_per_day": 13, "histories": 39}
    fitted = rs.compare_timescales(series, "rfsv", **options)
    assert fitted.models["rfsv"].hurst == pytest.approx(0.15, abs=0.1)  # about three standard errors
    assert fitted.p_values["rfsv"] > 0.05
    # The true model needs its day shocks.
    comparison = rs.compare(truth, series, day_shocks=shocks, returns_per_day=13, histories=39)
    assert rs.compare_timescales(series, comparison, **options).p_values["rfsv"] > 0.05
    assert rs.compare_timescales(series, truth, **options).p_values["rfsv"] <= 0.05


def test_a_constant_variance_has_no_estimates():
    constant = rs.Heston(v0=0.04, theta=0.04, kappa=1, nu=0, rho=0)
    scales = rs.compare_timescales(None, constant, ["1h"], days=10, histories=39)
    assert not scales.checks.loc["heston: has estimates", "passed"]
    assert scales.table["hurst"].isna().all()


def test_a_true_variance_is_not_tested_against_a_measured_one():
    scales = rs.compare_timescales(prices()[:4000], LIFTED, ["1h"], measure="true", histories=39)
    assert scales.reliable and not scales.p_values
    assert "no model is tested" in " ".join(scales.summary().split())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: None, {"models": None}, "nothing to compare"),
        (lambda: None, {"fit": True}, "nothing to fit"),
        (lambda: None, {"periods": ["20D"], "days": 100}, "covers only 5 periods"),
        (lambda: None, {"periods": ["5min"], "sampling": "2min"}, "must divide every period"),
        (prices, {"periods": ["1min"]}, "cannot be made from returns of 5min"),
        (lambda: prices()[:40], {}, "covers only 13 periods"),
        (prices, {"periods": ["1W"]}, "Write a week as '5D'"),
        (prices, {"periods": ["10min"], "measure": "medrv"}, "10min contains too few returns of 5min"),
        (lambda: prices()[:4000], {"models": "heston"}, "Fitting heston needs 250 days"),
        (prices, {"days": 100}, "days does not apply"),
        (prices, {"methods": "whittle", "lags": 5}, "lags applies only"),
        (prices, {"measure": "ture"}, "measure"),
        (daily_series, {"periods": ["1h"]}, "pass intraday prices"),
        (daily_series, {"kind": "prices"}, "no times of day"),
    ],
)
def test_mistakes_are_refused(data, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.compare_timescales(data(), **{"models": LIFTED} | options)


@pytest.mark.slow
def test_the_command_gives_what_python_does(run, save, tmp_path):
    path = save(prices()[:3000].to_csv(index_label="time"))
    LIFTED.save(tmp_path / "lifted.json")
    flags = ["--fit", tmp_path / "lifted.json", "--periods", "30min,1D", "--histories", 39]
    status, output, errors = run("timescales", path, *flags, "--json")
    assert status == 0, errors
    expected = rs.compare_timescales(rs.read_prices(path), LIFTED, ["30min", "1D"], histories=39)
    assert [row["hurst"] for row in json.loads(output)["table"]] == pytest.approx(
        list(expected.table["hurst"])
    )

    assert run("timescales", path, "--no-data", "--model", "lifted")[0] == 2
