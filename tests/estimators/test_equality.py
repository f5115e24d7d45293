import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2, norm

import roughstats as rs
from roughstats.estimators.equality.dependence import error_correlations
from roughstats.estimators.equality.gap import PosteriorDifference
from testbed.histories import daily_series, joined_eras, related_variances, variance_with_noise


def assert_no_wider_than_standard_normal(scores):
    """The sum of squared scores detects an understated error with far fewer draws than a count of rejections."""
    assert np.sum(np.square(scores)) < chi2.ppf(0.99, len(scores))


def test_gap_between_normal_densities_is_normal():
    grid = np.linspace(0, 1, 2001)
    first, second = (pd.Series(norm.pdf(grid, *each), grid) for each in ((0.4, 0.03), (0.35, 0.04)))
    gap = PosteriorDifference.between(first, second, 0.6)
    error = math.sqrt(0.03**2 + 0.04**2 - 2 * 0.6 * 0.03 * 0.04)
    assert gap.score == pytest.approx(0.05 / error, rel=0.01)
    assert gap.interval(0.95) == pytest.approx(norm.interval(0.95, 0.05, error), abs=1e-3)


@pytest.mark.slow
def test_errors_of_related_series_correlate_as_estimated_and_the_test_keeps_its_size():
    draws = 80
    panels = (related_variances([(0.3, 0.4), (0.25, 0.3)], 3000, 0.95, 0.8, seed) for seed in range(draws))
    results = [rs.hurst_difference(panel[0], panel[1]) for panel in panels]
    actual = np.corrcoef(np.array([result.table["hurst"] for result in results]).T)[0, 1]
    estimated = np.mean([result.correlation for result in results])
    assert abs(np.arctanh(actual) - np.arctanh(estimated)) < 3 / math.sqrt(draws)
    p_values = np.array([result.p_value for result in results])
    assert np.sum(p_values < 0.05) <= binom.ppf(0.95, draws, 0.05)
    assert_no_wider_than_standard_normal(norm.isf(p_values / 2))


def test_series_are_matched_by_date():
    series = daily_series(3000) * np.random.default_rng(1).lognormal(0, 0.4, 3000)
    early, late, whole = (rs.estimate_hurst(each) for each in (series[:1500], series[1500:], series))
    correlations = error_correlations([early, late, whole])
    assert abs(correlations[0, 1]) < 0.05
    assert correlations[1, 2] == pytest.approx(math.sqrt(0.5), abs=0.15)
    assert rs.hurst_difference(series, 100 * series).p_value > 0.9


def test_a_real_difference_is_found():
    rough, smoother = (
        variance_with_noise(0.1, 0.3, 5000, 0.3, 0, 0),
        variance_with_noise(0.4, 0.15, 5000, 0.3, 0, 1),
    )
    result = rs.hurst_difference(rough, smoother)
    assert result.p_value < 0.01 and "differs" in result.conclusion
    assert result.conf_int(0.999)[0] < -0.3 < result.conf_int(0.999)[1]


@pytest.mark.slow
def test_a_change_of_noise_is_no_break():
    draws = 25
    eras = [(0.1, 0.3, 0.6), (0.1, 0.3, 0.3)]
    results = [rs.hurst_break(joined_eras(eras, 3000, seed)) for seed in range(draws)]
    assert sum(result.p_value < 0.05 for result in results) <= binom.ppf(0.95, draws, 0.05)
    scores_at_the_change = [result.table.loc[1500, "z"] for result in results]
    assert abs(np.mean(scores_at_the_change)) < 3 / math.sqrt(draws)
    assert_no_wider_than_standard_normal(scores_at_the_change)


@pytest.mark.slow
def test_a_break_is_found_and_dated():
    results = [
        rs.hurst_break(joined_eras([(0.05, 0.3, 0.16), (0.3, 0.15, 0.16)], 5000, seed)) for seed in range(15)
    ]
    assert np.mean([result.p_value < 0.05 for result in results]) > 0.7
    assert np.median([result.date for result in results]) == pytest.approx(2500, abs=450)


def test_pooling_counts_related_series_for_less():
    members = [(0.3, 0.4)] * 6
    apart = rs.pool_hurst(related_variances(members, 3000, 0, 0, 0))
    together = rs.pool_hurst(related_variances(members, 3000, 0.99, 0.95, 0))
    assert apart.effective_series > 4.5 and together.effective_series < 1.3
    for result in (apart, together):
        expected = result.table["std_error"].mean() / math.sqrt(result.effective_series)
        assert result.std_error == pytest.approx(expected, rel=0.3)
        assert abs(result.hurst - 0.1) < 3 * result.std_error


def test_pooling_says_when_series_disagree_or_fail():
    panel = pd.DataFrame(
        {hurst: variance_with_noise(hurst, 0.2, 4000, 0.1, 0, 0) for hurst in (0.1, 0.3, 0.5)}
    )
    panel["short"] = panel[0.1][:10]
    result = rs.pool_hurst(panel)
    assert result.p_value < 0.01
    assert "No pooled H is given, because a check failed (typical of its series)" in result.conclusion
    assert any(note.startswith("short: The series was left out") for note in result.notes)
    with pytest.raises(rs.InputError, match="two series or more"):
        rs.pool_hurst(panel[[0.1, "short"]])


def test_results_have_the_usual_methods():
    first, second = daily_series(600), daily_series(600, 1).rename("other")
    for result in (
        rs.hurst_difference(first, second),
        rs.hurst_break(first),
        rs.pool_hurst(pd.concat([first, second], axis=1)),
    ):
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["p_value"] == result.p_value
        assert result.conclusion in " ".join(result.summary().split())
        assert "toprule" in result.to_latex()
        assert result.plot().axes[0].lines
    with pytest.raises(rs.InputError, match="400 observations"):
        rs.hurst_break(first[:300])


def test_pooling_gives_a_shared_note_once():
    panel = pd.DataFrame({"A": daily_series(100), "B": daily_series(100, 1)})
    notes = [note for note in rs.pool_hurst(panel, workers=1).notes if "This is a short sample" in note]
    assert len(notes) == 1 and notes[0].startswith("A and B: ")


def test_a_pooled_hurst_outside_the_separate_estimates_is_explained():
    pooled = rs.pool_hurst(pd.DataFrame({"A": daily_series(600), "B": daily_series(600, 1)}), workers=1)
    hursts = pooled.table["hurst"]
    assert "outside the range" not in replace(pooled, hurst=hursts.mean()).conclusion
    assert "outside the range" in replace(pooled, hurst=hursts.min() / 2).conclusion
