"""Many dates in one fit: against the truth, against separate fits on a grid, and out of sample."""

import json
import pickle
import re
from dataclasses import replace
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats._math.persistent_mean import persistent_std_error
from roughstats.calibration.pooled import out_of_sample, tasks
from roughstats.calibration.pooled.out_of_sample import scores_by_date
from testbed.pooled import MATURITIES, TRUTH, surfaces_through_time
from testbed.surfaces import exact_surface

pytestmark = pytest.mark.slow

FEW_MATURITIES = MATURITIES[[0, 2, 3, 5, 7]]


@cache
def surfaces(days=12, **options):
    return surfaces_through_time(days, 0, maturities=FEW_MATURITIES, strikes=7, **{"carried": 0.5} | options)


@cache
def pooled():
    return rs.calibrate_pooled(surfaces(), workers=1)


def test_exact_quotes_give_the_true_parameters():
    found = rs.calibrate_pooled(surfaces(size=0.0), "rough", ["hurst", "kappa", "rho"], workers=1)
    assert list(found.parameters["estimate"]) == pytest.approx(
        [TRUTH.hurst, TRUTH.kappa, TRUTH.rho], abs=0.005
    )
    assert found.reliable and found.constancy["constant"].all()


def test_estimate_and_error_match_separate_fits_on_a_grid():
    """Each date's squared error is a parabola in H near the estimate. Its minimum is the date's noise."""
    fixed = {"kappa": TRUTH.kappa, "v0": 0.04, "theta": 0.05}
    quiet = {}
    for date, surface in surfaces().items():
        exact = exact_surface(TRUTH, FEW_MATURITIES, 7).quotes
        errors = np.random.default_rng(date.day).normal(0, 0.001, len(exact))
        quiet[date] = replace(surface, quotes=exact.assign(mid_vol=exact["mid_vol"] + errors))
    found = rs.calibrate_pooled(quiet, fixed=fixed, window=False, workers=1).parameters.loc["hurst"]

    offsets = np.array([-0.01, 0.0, 0.01])
    parabolas = []
    for surface in quiet.values():
        squares = []
        for hurst in found["estimate"] + offsets:
            squares.append(rs.calibrate(surface, fixed=fixed | {"hurst": hurst}, window=False).rmse ** 2)
        parabolas.append(np.polyfit(offsets, squares, 2))
    curvatures, slopes, levels = np.transpose(parabolas)
    weights = 1 / (levels - slopes**2 / (4 * curvatures))
    influences = weights * slopes / np.mean(2 * weights * curvatures)

    assert abs(influences.mean()) < 0.15 * found["std_error"]
    assert found["std_error"] == pytest.approx(persistent_std_error(influences), rel=0.05)
    assert found["upper"] - found["estimate"] == pytest.approx(stats.norm.ppf(0.975) * found["std_error"])


def test_the_truth_is_inside_the_intervals_and_the_others_are_constant():
    found = pooled()
    assert found.reliable and found.evidence is None
    for name, row in found.parameters.iterrows():
        assert row["lower"] < getattr(TRUTH, name) < row["upper"]
    assert found.constancy["constant"].to_dict() == {"nu": True, "rho": True}


def test_a_parameter_that_moves_with_volatility_is_named():
    found = rs.calibrate_pooled(surfaces(days=20, nu_power=1.0), workers=1)
    assert found.constancy["constant"].to_dict() == {"nu": False, "rho": True}
    assert "rising with volatility" in " ".join(found.summary().split())


def test_each_date_has_a_whole_fit_that_prices_its_quotes(tmp_path):
    found = pickle.loads(pickle.dumps(pooled()))
    fit = found.fits["2024-01-05"]
    assert fit.model.hurst == found.parameters.loc["hurst", "estimate"]
    assert fit.rmse == pytest.approx(found.table.loc["2024-01-05", "rmse"])
    alone = rs.calibrate(surfaces()[pd.Timestamp("2024-01-05")], fixed=dict(found.parameters["estimate"]))
    assert fit.rmse == pytest.approx(alone.rmse, rel=0.01)
    fit.save(tmp_path / "fit.json")
    assert rs.load_fit(tmp_path / "fit.json").model == fit.model
    assert "2030-01-01" not in found.fits and list(found.fits) == list(surfaces())


def test_a_date_with_garbage_has_no_weight_and_one_without_quotes_is_named():
    spoiled = dict(surfaces())
    first = next(iter(spoiled.values()))
    noise = np.random.default_rng(1).normal(0, 0.03, len(first.quotes))
    spoiled[pd.Timestamp("2024-02-01")] = replace(first, quotes=first.quotes.assign(mid_vol=0.2 + noise))
    spoiled[pd.Timestamp("2024-02-02")] = first.select(maturity=(0.2, 0.3))
    found = rs.calibrate_pooled(spoiled, workers=1)
    assert found.model.hurst == pytest.approx(pooled().model.hurst, abs=0.01)
    assert found.reliable and len(found.fits) == len(found.table) - 1
    assert any("Left out 1 of 14 dates" in note and "2024-02-02: One expiry" in note for note in found.notes)


def test_a_failed_check_withholds_the_estimate_and_reaches_each_fit():
    found = rs.calibrate_pooled(surfaces(), bounds={"hurst": (0.3, 0.5)}, workers=1)
    assert list(found.checks.index[~found.checks["passed"]]) == ["bounds of parameters"]
    assert "H =" not in found.summary()
    assert found.parameters.loc["hurst", "lower"] == 0.3
    assert not found.fits["2024-01-05"].reliable


def test_a_history_is_weighed_by_its_precision():
    alone = pooled().parameters.loc["hurst"]
    given = (alone["estimate"] + alone["std_error"], alone["std_error"])
    joint = rs.calibrate_pooled(surfaces(), "rough", ["hurst", "kappa"], given, workers=1)
    assert (joint.agreement, joint.history_method) == ("agree", "given")
    assert joint.parameters.loc["hurst", "estimate"] == pytest.approx(
        alone["estimate"] + alone["std_error"] / 2
    )
    assert joint.parameters.loc["hurst", "std_error"] == pytest.approx(alone["std_error"] / np.sqrt(2))
    assert joint.evidence.loc["hurst", "p_value"] == pytest.approx(2 * stats.norm.sf(1 / np.sqrt(2)))
    assert joint.model.kappa > pooled().model.kappa  # a smoother kernel needs more mean reversion

    assert rs.calibrate_pooled(surfaces(), realized=(0.45, 0.01), workers=1).agreement == "conflict"


def test_a_smooth_family_shares_its_mean_reversion():
    truth = rs.Heston(v0=0.04, theta=0.05, kappa=2.0, nu=0.6, rho=-0.7)
    found = rs.calibrate_pooled(surfaces(model=truth, size=0.0002), "heston", robust=True, workers=1)
    assert found.parameters["estimate"].to_dict() == {"kappa": pytest.approx(2.0, abs=0.05)}


def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    calls = []
    held_row = tasks.held_row

    def counted_row(*arguments):
        calls.append(1)
        if len(calls) == 18:
            raise KeyboardInterrupt
        return held_row(*arguments)

    monkeypatch.setattr(tasks, "held_row", counted_row)
    options = {"checkpoint": tmp_path / "run.partial", "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        rs.calibrate_pooled(surfaces(), **options)
    resumed = rs.calibrate_pooled(surfaces(), **options)
    calls_so_far = len(calls)
    again = rs.calibrate_pooled(surfaces(), **options)
    assert len(calls) == calls_so_far
    assert resumed.to_dict() == again.to_dict() == pooled().to_dict()


def test_workers_do_not_change_the_result():
    with joblib.parallel_config(backend="threading"):
        found = rs.calibrate_pooled(surfaces(), workers=2)
    pd.testing.assert_frame_equal(found.parameters, pooled().parameters, check_exact=True)


def test_changing_the_future_changes_no_prediction():
    dates = list(surfaces())
    other = surfaces(model=replace(TRUTH, hurst=0.4, nu=0.6))
    changed = {date: (surfaces() if date <= dates[7] else other)[date] for date in dates[:11]}
    after = rs.calibrate_pooled(changed, workers=1)
    assert abs(after.model.hurst - pooled().model.hurst) > 0.005

    scores, _ = scores_by_date(pooled()._options, pooled()._ranges, start=3)
    changed_scores, _ = scores_by_date(after._options, after._ranges, start=3)
    assert list(scores) == dates[3:]
    for date in dates[3:11]:
        assert (scores[date] == changed_scores[date]) == (date <= dates[7])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"common": ["hirst"]}, "hurst"),
        ({"common": ["kappa"], "fixed": {"kappa": 1}}, "kappa is fixed"),
        ({"common": []}, "No parameter is common"),
        ({"common": ["kappa"], "realized": (0.1, 0.02)}, r"common=\['kappa', 'hurst'\]"),
        ({"fixed": {"rho": 3}}, "No date could be fitted"),
        ({"surfaces": {}}, "mapping from dates"),
        ({"surfaces": {"2024-01-02": None, pd.Timestamp("2024-01-02"): None}}, "same date"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(rs.InputError, match=message):
        rs.calibrate_pooled(**{"surfaces": surfaces(), "workers": 1} | arguments)


def test_a_backtest_predicts_nothing_from_an_estimate_that_did_not_converge(monkeypatch):
    fit_common = out_of_sample.fit_common

    def failing_on_two_dates(options, *arguments):
        return fit_common(options, *arguments)._replace(converged=len(options.dates) > 2)

    monkeypatch.setattr(out_of_sample, "fit_common", failing_on_two_dates)
    dates = list(surfaces())[:5]
    table = out_of_sample.backtest(pooled()._options.only(dates), pooled()._ranges, start=2)
    assert table.loc["model", "moves"] == 1  # of three, since only the last uses the estimate from four dates
    assert not table.checks.loc["dates fitted", "passed"]
    assert "did not converge" in table.checks.loc["dates fitted", "finding"]


def test_a_backtest_needs_dates_after_its_start():
    with pytest.raises(rs.InputError, match="smaller start"):
        pooled().backtest(start=12)


@pytest.fixture
def option_file(tmp_path):
    frames = []
    for date, surface in surfaces(days=14).items():
        quotes = surface.quotes[["maturity", "strike", "forward", "mid_vol"]]
        frames.append(quotes.rename(columns={"mid_vol": "iv"}).assign(quote_date=date))
    pd.concat(frames).to_csv(tmp_path / "options.csv", index=False)
    return tmp_path / "options.csv"


def test_the_command_pools_and_backtests(run, option_file, tmp_path):
    flags = ["--pooled", "--common", "hurst", "--fix", "kappa=0.5", "--backtest", "--workers", 1]
    status, output, _ = run("calibrate", option_file, *flags, "-o", tmp_path / "dates.csv", "--json")
    record = json.loads(output)
    assert status == 0
    assert record["parameters"][0]["estimate"] == pytest.approx(TRUTH.hurst, abs=0.02)
    assert [row["method"] for row in record["backtest"]] == ["model", "sticky strike", "sticky moneyness"]
    assert len(pd.read_csv(tmp_path / "dates.csv")) == 14 and not list(tmp_path.glob("*.partial"))
    assert "Add --pooled" in run("calibrate", option_file, "--backtest")[2]


def test_the_page_sets_every_reading_side_by_side(run, option_file, tmp_path):
    status, _, _ = run("report", "--options", option_file, "--workers", 1, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert status == 0 and "Do the history and the options give the same H?" in page
    for source in ("realized variance", "leverage", "exponent + 1/2", "pooled fit to options"):
        assert f"{source}</t" in page


@pytest.mark.parametrize("function", [rs.calibrate_pooled, rs.surface_dynamics])
@pytest.mark.parametrize("key", [20070903, "03/09/2007", "3.9.07"])
def test_keys_that_could_be_read_as_another_date_are_refused(function, key):
    with pytest.raises(rs.InputError, match="unambiguous dates"):
        function({key: next(iter(surfaces().values()))})


def test_a_day_finds_the_fit_whose_key_has_a_time_and_a_zone():
    surface = next(iter(surfaces().values()))
    moments = ["2020-01-02 16:00-05:00", "2020-01-03 10:00-05:00", "2020-01-03 16:00-05:00"]
    fits = rs.calibrate_pooled(dict.fromkeys(moments, surface), "heston", workers=1).fits
    assert fits["2020-01-02"].model == fits[moments[0]].model
    assert moments[1] in fits and "2020-01-03" not in fits and "2020-01-02 15:00" not in fits


def test_a_backtest_blames_an_unreadable_date_and_not_the_one_before():
    dates = list(surfaces())[:5]
    with_a_hole = {date: surfaces()[date] for date in dates} | {dates[3]: None}
    found = rs.calibrate_pooled(with_a_hole, "heston", workers=1)
    scores, left_out = scores_by_date(found._options, found._ranges, start=2)
    assert list(left_out) == [dates[3]]
    assert scores[dates[2]].quotes > 0 and scores[dates[3]] is None


def test_the_command_refuses_a_backtest_in_time_or_keeps_the_fit(run, option_file):
    quotes = pd.read_csv(option_file)
    days = quotes["quote_date"].factorize()[0]
    flags = ["--pooled", "--backtest", "--model", "heston", "--no-curve", "--workers", 1]
    quotes[days < 4].to_csv(option_file, index=False)
    status, _, error = run("calibrate", option_file, *flags)
    assert status == 2 and "there are only 4" in error and "--start" not in error

    four_weeks_apart = pd.Timestamp("2020-01-02") + pd.to_timedelta(28 * days, unit="D")
    quotes.assign(quote_date=four_weeks_apart)[days < 11].to_csv(option_file, index=False)
    status, output, error = run("calibrate", option_file, *flags)
    assert status == 2 and "No move between dates could be scored" in error and "covers 11 dates" in output


def test_the_page_keeps_each_source_s_notes_apart(run, option_file, tmp_path):
    quotes = pd.read_csv(option_file)
    quotes[quotes["quote_date"].factorize()[0] < 2].to_csv(option_file, index=False)
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2015-01-01", periods=300, name="date")
    walks = np.exp(np.cumsum(rng.normal(0, [0.01, 0.04], (300, 2)), axis=0))
    pd.DataFrame([200, 20] * walks, dates, ["SPY", "VIX"]).to_csv(tmp_path / "wide.csv")
    flags = ["--vix-history", tmp_path / "wide.csv", "--bound", "hurst=0.3:0.4", "--workers", 1]
    status, _, _ = run("report", "--options", option_file, *flags, "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert status == 0 and "history of VIX" in page and "2015 to 2016" in page
    assert re.search(r"VIX: Read [^<]*wide.csv", page)
    assert page.index("on a bound for hurst") > page.index("fit the options of every date?")
