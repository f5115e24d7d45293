"""The proper score that ranks models, the choice of the best one, and the figure for print."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.comparison.result import FALSE_REJECTIONS, conclusion, false_rejection_sentence
from roughstats.comparison.score import proper_score
from roughstats.history.significance import joint_test

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03)


@pytest.fixture(scope="module")
def result():
    series = rs.simulate_realized(RFSV, 400, returns_per_day=4, rng=0)[0]
    models = {"wild": replace(RFSV, nu=1.2), "true": RFSV}
    return rs.compare(models, series, histories=39, returns_per_day=4, workers=1)


def with_ranking(result, **columns):
    """Return the result with these values for the models "true" and "wild"."""
    return replace(result, ranking=result.ranking.loc[["true", "wild"]].assign(**columns))


def normal_log_score(statistics):
    """Dawid and Sebastiani's score is minus twice the log density of a fitted normal law, without its constant."""
    draws = statistics.iloc[1:]
    log_densities = stats.norm(draws.mean(), draws.std()).logpdf(statistics.iloc[0])
    return np.sum(-2 * log_densities - np.log(2 * np.pi))


def test_the_score_against_a_normal_density_and_its_error_against_a_plain_jackknife():
    statistics = pd.DataFrame(np.random.default_rng(0).gamma(2, [1, 10, 0.1], (31, 3)))
    statistics.loc[5, 1] = np.nan
    score = proper_score(statistics)
    assert score.value == pytest.approx(normal_log_score(statistics), rel=1e-12)
    left_out = np.array([normal_log_score(statistics.drop(index=row)) for row in range(1, 31)])
    assert score.std_error == pytest.approx(np.sqrt(29 / 30 * np.sum((left_out - left_out.mean()) ** 2)))


def test_a_vague_model_wins_by_distance_and_loses_by_the_score():
    values = np.random.default_rng(0).standard_normal((200, 20))
    true = pd.DataFrame(values)
    vague = pd.DataFrame(np.vstack([values[0], 3 * values[1:]]))
    assert joint_test(vague).distance < joint_test(true).distance
    assert proper_score(true).value < proper_score(vague).value


def test_only_statistics_that_every_model_can_be_scored_on_are_left_out():
    statistics = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 2)))
    plain = proper_score(statistics)
    assert proper_score(statistics.assign(**{"share of days near zero": 0.0})) == plain
    assert proper_score(statistics.assign(lacked_by_data=[np.nan, *range(39)])) == plain
    assert np.isnan(proper_score(statistics.assign(lacked_by_model=[1.0, *np.full(39, np.nan)])).value)
    assert np.isnan(proper_score(statistics.assign(constant=1.0)).value)


@pytest.mark.slow
def test_the_true_model_is_best_in_every_rendering(result):
    assert result.best == json.loads(json.dumps(result.to_dict(), allow_nan=False))["best"] == "true"
    assert "The model with the best score is true." in " ".join(result.summary().split())
    gap = result.ranking.loc["wild", "score"] - result.ranking.loc["true", "score"]
    assert f"{gap:.1f}" in result.to_latex()
    assert result.ranking["p_value"].is_monotonic_decreasing


@pytest.mark.slow
def test_a_model_that_fails_a_check_is_never_best(result):
    one_fails = with_ranking(result, reliable=[False, True])
    assert one_fails.best == "wild"
    assert "best" not in one_fails.summary()  # one model is no contest
    assert with_ranking(result, reliable=False).best is None
    assert with_ranking(result, score=[np.nan, 0.0]).best == "wild"


@pytest.mark.slow
def test_a_lead_counts_only_beyond_the_simulations_error(result):
    least_lead = stats.norm.ppf(0.975) * 5
    for lead, is_near in ((least_lead - 0.01, True), (least_lead + 0.01, False)):
        scored = with_ranking(result, score=[0, lead], score_std_error=[3, 4])
        assert ("lead over wild is within the Monte Carlo error" in conclusion(scored)) == is_near


@pytest.mark.slow
def test_the_rates_of_false_rejection_are_the_reports_and_are_shown_only_after_a_fit(result):
    report = " ".join((Path(__file__).parents[2] / "reports" / "models.md").read_text().split())
    rates = re.search(r"blind test rejects (\d+)% .*? second.half\D+(\d+)%", report).groups()
    assert [int(rate) / 100 for rate in rates] == list(FALSE_REJECTIONS.values())

    assert false_rejection_sentence(result) == ""
    fitted = replace(
        with_ranking(result, out_of_sample_p_value=0.5), parameters=pd.DataFrame({"estimate": [1]})
    )
    expected = f"in {rates[0]}% of replications, and the second-half test did so in {rates[1]}%."
    assert expected in " ".join(fitted.summary().split())


@pytest.mark.slow
def test_the_compact_figure_fits_a_page_and_puts_a_marker_outside_where_the_table_does(result):
    figure = result.plot(compact=True)
    assert (figure.get_size_inches() <= [7, 4.5]).all()
    bands = pd.concat([result.table, result.held_out, result.blind])
    for index, name in enumerate(["wild", "true"]):
        positions = np.concatenate([axes.collections[index].get_offsets()[:, 0] for axes in figure.axes])
        assert list(np.abs(positions) > 1) == list(bands.loc[name, "outside"])


def test_the_compact_flag_needs_a_figure(run):
    status, _, errors = run("compare", "sp500", "--compact")
    assert status != 0 and "--plot" in errors
