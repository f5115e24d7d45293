from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.calibration import evidence, history_source
from roughstats.history.observed import History
from testbed.files import EXAMPLES
from testbed.histories import lognormal_history
from testbed.standard import model, surface_of
from testbed.surfaces import MATURITIES, exact_surface, with_errors

pytestmark = pytest.mark.slow

ROUGH = model("rough", 0.15, kappa=1.0)
SURFACE = surface_of(ROUGH)


def test_spx_jointly_with_oxford_man(oxford_man, tmp_path):
    fit = rs.calibrate(rs.datasets.spx_options(), realized=oxford_man[".SPX"])
    whittle = rs.estimate_hurst(oxford_man[".SPX"])
    hurst = fit.evidence.loc["hurst"]
    assert (fit.history_method, fit.agreement, fit.reliable) == ("whittle", "conflict", True)
    assert [hurst["history"], hurst["history_error"]] == pytest.approx([whittle.hurst, whittle.std_error])
    assert hurst["history"] < fit.model.hurst < 0.2
    assert fit.std_errors["hurst"] == pytest.approx(whittle.std_error)
    assert fit.evidence.loc["nu", ["history", "p_value"]].isna().all()  # the rejected family's is not used
    assert "Whittle estimator" in fit.conclusion
    assert fit.options_rmse < fit.rmse <= 0.0045
    assert fit.frontier.loc[fit.frontier["hurst"] == fit.model.hurst, "accepted"].all()
    assert len(fit.plot().axes) == 12
    fit.save(tmp_path / "fit.json")
    loaded = rs.load_fit(tmp_path / "fit.json")
    assert (loaded.to_dict(), loaded.summary()) == (fit.to_dict(), fit.summary())
    assert rs.load_model(tmp_path / "fit.json") == fit.model
    for table in ("quotes", "evidence", "correlations", "market"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table),
            getattr(fit, table),
            check_index_type=False,
            check_column_type=False,
            check_names=False,
        )


@pytest.mark.parametrize(
    ("kind", "estimate", "agreement", "hurst"),
    [
        ("rough", (0.16, 0.02), "agree", 0.15),
        ("rough", (0.05, 0.02), "conflict", 0.05 + 1.96 * 0.02),
        ("rough", (0.3, 0.001), "conflict", 0.298),
        ("heston", (0.1, 0.02), "rejected", 0.5),
    ],
)
def test_exact_quotes_yield_only_as_far_as_an_estimate_needs(kind, estimate, agreement, hurst):
    fit = rs.calibrate(SURFACE, kind, estimate)
    assert (fit.agreement, getattr(fit.model, "hurst", 0.5)) == (agreement, pytest.approx(hurst, abs=2e-4))
    assert ("rejects every model" in fit.conclusion) == (agreement == "rejected")
    if agreement == "conflict":
        assert fit.std_errors["hurst"] == pytest.approx(estimate[1])


@pytest.mark.parametrize(
    ("kind", "estimate", "interval"),
    [
        ("rough", (0.16, 0.02), None),
        ("rough", (0.25, 0.1), "-0.30 to 0.10"),
        ("heston", (0.4, 0.1), "-0.10 to 0.30"),
    ],
)
def test_no_significant_difference_is_weak_evidence_if_its_interval_is_wide(kind, estimate, interval):
    fit = rs.calibrate(SURFACE, kind, estimate)
    assert fit.agreement == "agree"
    assert fit.conclusion.startswith("The options and the history do not differ significantly on H")
    assert ("only weak evidence" in fit.conclusion) == (interval is not None)
    if interval is not None:  # the quotes are exact, so this is the difference plus or minus 1.96 * 0.1
        assert f"is wide ({interval} for H)" in fit.conclusion


def test_the_joint_hurst_is_the_inverse_variance_mean():
    noisy = with_errors(exact_surface(ROUGH, MATURITIES[::2]), 0.001, 0)
    fit = rs.calibrate(noisy, realized=(0.18, 0.04))
    row = fit.evidence.loc["hurst"]
    weights = row[["options_error", "history_error"]].to_numpy() ** -2
    assert fit.model.hurst == pytest.approx(np.average(row[["options", "history"]], weights=weights))
    assert fit.std_errors["hurst"] == pytest.approx(weights.sum() ** -0.5)
    assert row["history_error"] == pytest.approx(0.04)
    # The options' error is their own interval's reach on the history's side, so the test cannot contradict it.
    alone = rs.calibrate(noisy).conf_int().loc["hurst"]
    end = alone["upper"] if row["options"] < 0.18 else alone["lower"]
    assert row["options_error"] == pytest.approx(abs(end - row["options"]) / stats.norm.ppf(0.975))
    statistic = (row["options"] - 0.18) ** 2 / (row["options_error"] ** 2 + 0.04**2)
    assert row["p_value"] == pytest.approx(stats.chi2.sf(statistic, 1))
    np.testing.assert_allclose(fit.frontier["z_score"], (fit.frontier["hurst"] - 0.18) / 0.04)


def test_own_histories_give_standard_normal_scores():
    histories = rs.simulate_realized(ROUGH, 1000, 10, returns_per_day=13, rng=1)
    found = [
        evidence.estimate_from_history(History.checked(histories[path], 13, path), ROUGH, True)[0]
        for path in histories
    ]
    scores = np.array(
        [(each.estimates.values["hurst"] - 0.15) / each.estimates.std_errors["hurst"] for each in found]
    )
    assert abs(scores.mean()) < 3 / np.sqrt(len(scores))
    assert abs(scores.std(ddof=1) - 1) < 3 / np.sqrt(2 * len(scores))


def test_history_of_another_hurst_conflicts_and_the_future_is_left_out():
    smooth = rs.simulate_realized(replace(ROUGH, hurst=0.45, nu=0.5), 3000, returns_per_day=26, rng=0)[0]
    history = smooth.set_axis(pd.bdate_range("2010-01-01", periods=3000))
    fit = rs.calibrate(replace(SURFACE, date=history.index[2499]), realized=history, returns_per_day=26)
    assert fit.agreement == "conflict"
    assert fit.model.hurst > 0.25
    assert "disagree on H" in fit.summary()
    assert "volatility points" in fit.conclusion
    assert "Left out the 500 observations after the quote date" in " ".join(fit.notes)


def test_nu_is_shared_on_request():
    calmer = rs.simulate_realized(replace(ROUGH, nu=0.1), 1500, returns_per_day=13, rng=0)[0]
    options = {"realized": calmer, "returns_per_day": 13, "fixed": {"hurst": 0.15}}
    alone, shared = rs.calibrate(SURFACE, **options), rs.calibrate(SURFACE, share=["nu"], **options)
    assert "disagree on nu, which the fit does not share" in alone.conclusion
    assert alone.model.nu == pytest.approx(0.3, abs=0.005)
    assert (shared.agreement, shared.shared) == ("conflict", ("nu",))
    nu = shared.evidence.loc["nu"]
    assert nu["history"] < shared.model.nu < nu["history"] + 1.96 * nu["history_error"] < alone.model.nu
    with pytest.raises(rs.InputError, match="parameter to share"):
        rs.calibrate(SURFACE, share=["kappa"], **options)


@pytest.mark.slow
def test_the_frontier_leaves_a_bound_that_the_options_alone_sit_on(shared):
    quotes = rs.read_options(shared / "samples" / "spx_2019-12-20.rData").standard_window().quotes
    surface = rs.OptionSurface.from_frame(quotes[quotes["maturity"].isin(quotes["maturity"].unique()[::4])])
    fit = rs.calibrate(surface, "bergomi", realized=(0.15, 0.02), bounds={"hurst": (0.05, 0.2)})
    direct = rs.calibrate(surface, "bergomi", fixed={"hurst": 0.2})
    assert fit.options_model.rho < -0.99
    assert "on a bound for rho" in fit.checks.loc["options alone", "finding"]
    assert (fit.reliable, fit.agreement, fit.model.hurst) == (False, None, 0.15)
    assert fit.frontier["rmse"].iloc[-1] == pytest.approx(direct.rmse, rel=0.05)


@pytest.mark.slow
def test_the_frontier_is_as_good_as_a_fit_at_each_h():
    surface = rs.read_options(EXAMPLES / "simulated_options_datashop.csv")
    frontier = rs.calibrate(surface, realized=(0.2, 0.02)).frontier
    for row in frontier.itertuples():
        assert row.rmse <= 1.02 * rs.calibrate(surface, fixed={"hurst": row.hurst}).rmse + 1e-6


def test_a_wrong_family_gives_way_to_whittle():
    surface = surface_of(model("rough", 0.1, kappa=1.0))
    history = lognormal_history(3000, 0)
    fit = rs.calibrate(surface, realized=history)
    assert (fit.history_method, fit.agreement, fit.reliable) == ("whittle", "agree", True)
    assert fit.paths_p_value <= 0.05
    assert 100 * fit.paths_p_value == pytest.approx(
        round(100 * fit.paths_p_value)
    )  # a rank among 100 histories
    whittle = rs.estimate_hurst(history)
    assert fit.evidence.loc["hurst", "history"] == whittle.hurst
    assert fit.evidence.loc["hurst", "history_error"] == pytest.approx(whittle.std_error)


def test_a_square_root_history_that_rejects_the_family_is_not_used():
    history = rs.simulate_realized(replace(ROUGH, hurst=0.45, nu=0.7), 1500, returns_per_day=13, rng=0)[0]
    fit = rs.calibrate(surface_of(ROUGH), "bergomi", history, returns_per_day=13, fixed={"hurst": 0.15})
    assert (fit.history_method, fit.agreement, fit.model) == (None, None, fit.options_model)
    assert list(fit.checks.index[~fit.checks["passed"]]) == ["usable history"]
    assert fit.evidence["history"].isna().all()


@pytest.mark.parametrize("as_estimate", [False, True])
def test_a_history_that_ended_years_ago_is_not_used(as_estimate, tmp_path):
    history = rs.datasets.sp500()[-1000:]
    later = replace(SURFACE, date=pd.Timestamp("2020-01-15"))
    fit = rs.calibrate(later, realized=rs.estimate_hurst(history) if as_estimate else history)
    assert (fit.history_method, fit.agreement, fit.model) == (None, None, fit.options_model)
    assert "recent history" in fit.summary().splitlines()[0]
    assert "agree" not in fit.conclusion
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(rs.load_fit(tmp_path / "fit.json").checks, fit.checks)


def test_a_second_fit_on_logs_tests_the_family_but_gives_no_estimate(monkeypatch):
    def from_family(*arguments, on_logs):
        estimate = evidence.hurst_only(0.25 if on_logs else 0.15, 0.02)
        estimate = estimate._replace(paths_p_value=0.4 if on_logs else 0.01)
        return history_source._FamilyFit(estimate, None if on_logs else "Its paths fail", converged=True)

    def no_whittle(history, withheld, shared, problem):
        return history_source.HistoryContribution(withheld, None, [], [])

    monkeypatch.setattr(history_source, "_from_family", from_family)
    monkeypatch.setattr(history_source, "_from_whittle", no_whittle)
    source = history_source.HistoryInput(History.checked(rs.datasets.sp500(), 78, 0), None, [], [])
    chosen = history_source.choose_estimate(source, ROUGH, None, True, 0.95, 1)
    assert (chosen.method, chosen.estimate.paths_p_value) == ("family", 0.4)
    assert chosen.estimate.estimates.values["hurst"] == 0.15


def test_a_joint_fit_counts_the_returns_of_a_history_made_from_prices(monkeypatch):
    days = pd.bdate_range("2020-01-01", periods=260)
    times = days.repeat(14) + pd.to_timedelta(np.tile(570 + 30 * np.arange(14), len(days)), unit="min")
    spot = rs.simulate(ROUGH, len(days) / 252, len(times) - 1, rng=0).spot[0]
    series = rs.realized_variance(pd.Series(100 * spot, times), sampling="30min")
    checked = History.checked

    def stop_with_count(*arguments, **keywords):
        raise LookupError(checked(*arguments, **keywords).returns_per_day)

    monkeypatch.setattr(History, "checked", stop_with_count)
    surface = exact_surface(ROUGH)
    with pytest.raises(LookupError, match="13"):
        rs.calibrate(surface, realized=series)
    with pytest.raises(LookupError, match="78"):
        rs.calibrate(surface, realized=series, returns_per_day=78)
