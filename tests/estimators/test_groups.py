"""Groups of a panel, and the table of symbols by methods."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import roughstats as rs
from roughstats.estimators.catalogue import ESTIMATORS
from roughstats.estimators.equality import pool
from roughstats.estimators.panel_estimates import PanelEstimates
from roughstats.estimators.survey import SurveyPlan, panel_subjects, survey
from roughstats.reporting.panel import panel_page
from testbed.histories import smooth_variance
from testbed.panels import factor_panel

GRID = np.linspace(0, 1, 4001)
PRIOR_SHARE = 0.2
GROUPS = {"S00": "a", "S01": "a", "S02": "b", "S03": "b"}


@pytest.fixture(scope="module")
def panel():
    return factor_panel(0.1, 0.1, 0, series=4, days=600)


def pool_normals(monkeypatch, hursts, std_errors, correlations, groups):
    """Pool estimates whose posteriors are exactly normal, and whose errors have known correlations."""
    monkeypatch.setattr(pool, "error_correlations", lambda fits: correlations)
    monkeypatch.setattr("roughstats.estimators.equality.groups.prior_share", lambda fit: PRIOR_SHARE)
    by_symbol = {}
    for symbol, (hurst, std_error) in enumerate(zip(hursts, std_errors, strict=True)):
        posterior = pd.Series(stats.norm.pdf(GRID, hurst, std_error), GRID)
        fit = SimpleNamespace(hurst=hurst, std_error=std_error, posterior=posterior, conf_int=lambda: (0, 1))
        vars(fit).update(observations=1000, reliable=True, notes=(), _checks=(), _fit=None)
        by_symbol[symbol] = SimpleNamespace(spectral=fit)
    return pool.pooled(by_symbol, dict(enumerate(groups)))


def test_two_correlated_groups_against_the_z_test_of_their_weighted_means(monkeypatch):
    hursts = np.array([0.40, 0.41, 0.46, 0.45, 0.46])
    std_errors = np.array([0.03, 0.04, 0.05, 0.04, 0.06])
    correlations = 0.5 + 0.5 * np.eye(5)
    result = pool_normals(monkeypatch, hursts, std_errors, correlations, "aabbb")

    weights = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 1, 1]]) / std_errors**2
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ hursts
    covariance = weights @ (correlations * np.outer(std_errors, std_errors)) @ weights.T
    np.testing.assert_allclose(result.groups["hurst"], means, atol=1e-5)
    np.testing.assert_allclose(result.groups["upper"], means + 1.96 * np.sqrt(np.diag(covariance)), atol=1e-4)
    # The priors' part of the errors is not shared, and the correlation is shrunk by 1%.
    variance = np.trace(covariance) - 2 * 0.99 * (1 - PRIOR_SHARE) * covariance[0, 1]
    assert result.groups_p_value == pytest.approx(
        2 * stats.norm.sf(np.ptp(means) / np.sqrt(variance)), rel=2e-3
    )


def test_three_independent_groups_against_cochrans_q_in_statsmodels(monkeypatch):
    hursts = np.array([0.3, 0.42, 0.5])
    std_errors = np.array([0.03, 0.04, 0.05])
    result = pool_normals(monkeypatch, hursts, std_errors, np.eye(3), "abc")
    peer = combine_effects(hursts, std_errors**2)
    assert result.groups_p_value == pytest.approx(stats.chi2.sf(peer.q, 2), rel=5e-3)
    assert "The groups differ" in result.conclusion and "pooled" not in result.summary().casefold()


@pytest.mark.parametrize(("second_hurst", "reliable"), [(0.32, True), (0.5, False)])
def test_one_hurst_for_the_panel_is_reliable_only_if_the_groups_agree(monkeypatch, second_hurst, reliable):
    result = pool_normals(monkeypatch, np.array([0.3, second_hurst]), np.full(2, 0.03), np.eye(2), "ab")
    assert result.reliable == result.checks.loc["equal groups", "passed"] == reliable
    assert result.groups["reliable"].all()
    assert f"{second_hurst:.3f} for b" in result.conclusion


def test_a_group_is_pooled_as_its_own_panel_is(panel):
    result = rs.pool_hurst(panel, groups=pd.Series(GROUPS))
    alone = rs.pool_hurst(panel[["S02", "S03"]])
    row = result.groups.loc["b"]
    assert (row["hurst"], row["lower"], row["upper"]) == pytest.approx((alone.hurst, *alone.conf_int()))
    assert result.hurst == rs.pool_hurst(panel).hurst
    assert alone.groups is None and "groups" not in alone.to_dict()
    labels = [tick.get_text() for tick in result.plot().axes[0].get_yticklabels()]
    assert labels[2::3] == ["a, pooled", "b, pooled"]


def test_symbols_that_do_not_match_are_named(panel):
    result = rs.pool_hurst(panel, groups={"S00": "a", "S01": "b", "S02": "b", "XYZ": "b"})
    assert list(result.groups["series"]) == [1, 2]
    assert any("No group was given for S03" in note for note in result.notes)
    assert any("The groups name XYZ" in note for note in result.notes)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["a", "b"], "must map each symbol"),
        ({"a": ["S00"]}, "keys of groups must be symbols"),
        ({"S00": "a"}, "needs two"),
    ],
)
def test_mistakes(panel, groups, message):
    with pytest.raises(rs.InputError, match=message):
        rs.pool_hurst(panel, groups=groups)


def test_the_flag_takes_names_and_patterns(panel, run, tmp_path):
    path = tmp_path / "panel.csv"
    panel.stack().rename("rv").rename_axis(["date", "symbol"]).to_csv(path)
    command = ["estimate", path, "--method", "whittle", "--no-factors"]
    found = json.loads(run(*command, "--group", "a=s00,S01", "--group", "b=*", "--json")[1])["pooled"]
    assert found["groups_p_value"] == pytest.approx(rs.pool_hurst(panel, groups=GROUPS).groups_p_value)
    assert "is in the groups a and b" in run(*command, "--group", "a=S00", "--group", "b=S00")[2]
    assert "Write it as in" in run(*command, "--group", "S00")[2]


def test_the_table_for_a_paper_has_sizes_dates_intervals_and_reasons(panel):
    smooth = pd.Series(smooth_variance({0.02: 0.8}, 500, 0.3, 0), panel.index[100:])
    data = pd.DataFrame({"smooth": smooth, "S00": panel["S00"]})
    table = rs.estimate_panel(data, ["whittle", "change_of_frequency"], factors=False)
    latex = table.to_latex()
    row = table.loc["smooth"]
    assert r"Whittle & Whittle, 95\% interval" in latex and "& frequency change" in latex
    assert f"smooth & 500 & {smooth.index[0]:%Y-%m-%d} & {smooth.index[-1]:%Y-%m-%d}" in latex
    assert f"{row['whittle_lower']:.2f} to {row['whittle_upper']:.2f}" in latex
    assert (row["verdict"], row["reason"]) == ("undecided", "one smooth factor fits")
    assert "undecided: one smooth factor fits" in latex


def test_a_table_of_many_methods_is_set_in_parts_that_fit_a_page(panel):
    methods = ["whittle", "qvariation", "autocorrelation", "nlls", "change_of_frequency", "pvariation"]
    table = rs.estimate_panel(panel.iloc[:, :2], methods, factors=False)
    latex = table.to_latex()
    headings = [
        part.splitlines()[1].removesuffix(r" \\").split(" & ") for part in latex.split(r"\toprule")[1:]
    ]
    assert len(headings) > 1 and all(each[0] == "symbol" for each in headings)
    assert [name for each in headings for name in each[1:]] == [
        name.replace("%", r"\%") for name in table._document().main_table.cells.columns[1:]
    ]
    assert all(len("  ".join(each)) < 95 for each in headings)


@pytest.mark.slow
def test_another_method_does_not_stand_in_for_whittle_on_a_panels_page(panel):
    plan = SurveyPlan({name: ESTIMATORS[name] for name in ("whittle", "qvariation")}, {}, factors="count")
    first, second = survey(panel_subjects(panel.iloc[:, :2]), plan)
    refused = replace(
        second, fits={"qvariation": second.fits["qvariation"]}, errors={"whittle": "It is refused."}
    )
    page = panel_page(PanelEstimates([first, refused]), {"noise": "correlated"})
    assert list(page.tables()["symbols"].table["symbol"]) == ["S00"]
    assert "S01: It is refused." in page.checks.loc["has an estimate", "finding"]
