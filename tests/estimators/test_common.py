"""The split of a panel into common and own volatility, against sums over pairs and simulated truths."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.estimators.common.common_hurst import common_estimate
from roughstats.estimators.common.factor import CrossMoments, chained_mean, delay
from roughstats.estimators.common.second_factor import between_groups
from testbed.panels import factor_panel, with_gaps

LOADINGS = np.linspace(0.7, 1.3, 6)


@pytest.fixture(scope="module")
def small_panel():
    return factor_panel(0.3, 0.2, 0, series=5, days=600)


def growth_by_pairs(logs, pairs, periods):
    """The mean product of the pairs' changes at lags 5, 10 and 20 less that at lag 2, ending in `periods`."""
    means = {}
    for lag in (2, 5, 10, 20):
        changes = logs.diff(lag).iloc[periods]
        means[lag] = np.mean([(changes[first] * changes[second]).mean() for first, second in pairs])
    return (means[5] + means[10] + means[20]) / 3 - means[2]


def assert_jackknife(found, statistic, periods, block_count):
    """`statistic` is computed again without each block of the periods."""
    blocks = np.split(periods, np.arange(1, block_count) * len(periods) // block_count)
    replicates = np.array([statistic(np.setdiff1d(periods, block)) for block in blocks])
    std_error = np.sqrt(np.sum((replicates - replicates.mean()) ** 2) * (block_count - 1) / block_count)
    law = stats.t(block_count - 1, statistic(periods), std_error)
    assert found.interval() == pytest.approx(law.interval(0.95))
    assert found.p_value() == pytest.approx(law.cdf(0))


def test_loading_share_and_test_against_sums_over_pairs_and_a_refitted_jackknife(small_panel):
    logs = np.log(small_panel.iloc[:260, :4]).set_axis(range(4), axis=1)
    moments = CrossMoments(logs.to_numpy())
    periods = np.arange(2, 260)
    others = [1, 2, 3]

    def with_others(kept):
        return growth_by_pairs(logs, [(0, other) for other in others], kept)

    def ratio(kept):
        return with_others(kept) / growth_by_pairs(logs, list(itertools.combinations(others, 2)), kept)

    def share(kept):
        return ratio(kept) * with_others(kept) / growth_by_pairs(logs, [(0, 0)], kept)

    def all_pairs(kept):
        return growth_by_pairs(logs, list(itertools.combinations(range(4), 2)), kept)

    exposure = moments.exposure(logs[0].to_numpy())
    assert_jackknife(exposure.loading, lambda kept: ratio(kept) / np.mean([ratio(kept), 1, 1, 1]), periods, 5)
    assert_jackknife(exposure.share, share, periods, 5)
    assert_jackknife(moments.commonality().growth, all_pairs, periods, 5)


def test_delay_against_a_shifted_wave_and_a_refitted_jackknife():
    times = np.arange(301)
    factor = np.sin(times / 10)
    assert delay(np.sin((times - 0.3) / 10), factor, 1.0).estimate == pytest.approx(0.3, abs=0.01)

    series = 2 * factor + np.random.default_rng(0).normal(0, 0.01, 301)
    design = -np.diff(np.gradient(factor))[:, np.newaxis]
    target = np.diff(series - 2 * factor)
    assert_jackknife(
        delay(series, factor, 2.0),
        lambda kept: np.linalg.lstsq(design[kept], target[kept])[0][0],
        np.arange(300),
        6,
    )


def test_the_chained_mean_is_the_plain_one_and_does_not_jump_at_gaps():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(50, 4))
    np.testing.assert_allclose(chained_mean(logs), logs.mean(axis=1), atol=1e-12)

    # Series that differ only by their levels give back their common moves, wherever they are missing.
    common = rng.normal(size=300).cumsum()
    gappy = with_gaps(pd.DataFrame(common[:, np.newaxis] + np.arange(6)), 1)
    np.testing.assert_allclose(np.diff(chained_mean(gappy.to_numpy())), np.diff(common), atol=1e-12)


def test_the_factors_variance_uses_no_later_value(small_panel):
    panel = with_gaps(small_panel, 2)
    whole = rs.common_roughness(panel).variance
    changed = panel.copy()
    changed.iloc[500:] *= np.random.default_rng(0).lognormal(0, 0.2, (100, 5))
    changed.iloc[500:, 2] = np.nan
    past = slice(None, panel.index[499])
    pd.testing.assert_series_equal(rs.common_roughness(changed).variance[past], whole[past], rtol=1e-10)
    np.testing.assert_allclose(rs.common_roughness(small_panel).variance, stats.gmean(small_panel, axis=1))


def test_the_common_interval_widens_as_the_delta_method_says():
    mean = np.log(factor_panel(0.3, 0.3, 1, series=1, days=3000, own_noise=0.05, common_noise=0).iloc[:, 0])
    plain = rs.estimate_hurst(mean, kind="log_variance")
    untouched = common_estimate(mean, np.zeros_like, {})
    assert untouched.conf_int() == pytest.approx(plain.conf_int(), abs=1e-6)

    # If own moves make a fifth of the spectrum everywhere, H stays, and its error grows by 1 / (1 - 1/5).
    fifth = common_estimate(mean, lambda frequencies: plain._fit.spectrum.of_series(frequencies) / 5, {})
    assert fifth.hurst == pytest.approx(plain.hurst, abs=0.005)
    assert fifth._fit.weight / plain._fit.weight == pytest.approx(0.8**2, rel=0.01)
    assert fifth.std_error > 1.1 * plain.std_error


@pytest.mark.slow
@pytest.mark.parametrize(("common", "own"), [(0.1, 0.3), (0.3, 0.1)])
def test_a_simulated_panel_with_gaps_gives_back_its_truth(common, own):
    panel = with_gaps(factor_panel(common, own, 3, series=6, loadings=LOADINGS, own_scale=0.14), 4)
    parts = rs.common_roughness(panel)
    table = parts.table
    assert parts.reliable
    assert parts.common.hurst == pytest.approx(common, abs=2 * parts.common.std_error)
    for name, truth in (("residual_hurst", own), ("loading", LOADINGS)):
        std_errors = (table[f"{name}_upper"] - table[f"{name}_lower"]) / 4
        assert (abs(table[name] - truth) < 3 * std_errors).all()
    assert table["hurst"].iloc[0] == rs.estimate_hurst(panel.iloc[:, 0]).hurst


def test_series_that_share_only_noise_get_no_common_hurst():
    parts = rs.common_roughness(factor_panel(0.1, 0.2, 0, series=5, days=1000, loadings=0, common_noise=0.3))
    assert not parts.checks.loc["common factor", "passed"]
    assert not parts.common.reliable and not parts.table["reliable"].any()
    assert parts.table["residual_hurst"].isna().all()
    parts.plot().canvas.draw()


@pytest.mark.parametrize(("steps", "passes"), [(2, True), (8, False)])
def test_markets_that_close_at_different_times_are_named(steps, passes):
    parts = rs.common_roughness(factor_panel(0.2, 0.2, 0, series=4, days=1500, delays=[0, 0, steps, steps]))
    assert parts.checks.loc["closing times", "passed"] == passes
    leaders, followers = (
        " ".join(parts.summary().split()).split("close at different times")[1].split("reach")[:2]
    )
    assert "S00" in leaders and "S03" in followers.split(".")[0]


def test_unusable_series_are_left_out_by_name_and_change_nothing(small_panel):
    extras = {
        "smoothed": small_panel["S00"].rolling(10).mean(),
        "short": small_panel["S01"][100:250],
        "weekly": small_panel["S02"][::5],
        "empty": np.nan,
    }
    parts = rs.common_roughness(small_panel.assign(**extras))
    assert parts.common.hurst == pytest.approx(rs.common_roughness(small_panel).common.hurst)
    assert "leaves out smoothed, short, weekly and empty" in parts.summary()
    assert not parts.table.loc[list(extras), "reliable"].any()
    json.dumps(parts.to_dict(), allow_nan=False)


def test_closes_stamped_at_different_times_are_matched_by_date(small_panel):
    stamped = [column.shift(hours, "h") for hours, (_, column) in enumerate(small_panel.items())]
    parts = rs.common_roughness(pd.concat(stamped, axis=1, sort=True))
    assert parts.common.hurst == pytest.approx(rs.common_roughness(small_panel).common.hurst)


def test_a_copy_of_a_series_is_left_out(small_panel):
    copies = {"scaled": 3 * small_panel["S00"], "later": small_panel["S01"][200:]}
    parts = rs.common_roughness(small_panel.assign(**copies))
    pd.testing.assert_frame_equal(parts.table[:5], rs.common_roughness(small_panel).table)
    assert "leaves out scaled and later" in parts.summary()
    with pytest.raises(rs.InputError, match="series is a copy of 1"):
        rs.common_roughness(pd.DataFrame({scale: scale * small_panel["S00"] for scale in (1, 2, 3)}))


def test_mistakes(small_panel):
    with pytest.raises(rs.InputError, match="needs 3 usable series"):
        rs.common_roughness(small_panel.iloc[:, :2])
    with pytest.raises(rs.InputError, match="Only 130 changes"):
        rs.common_roughness(small_panel[:150])
    with pytest.raises(rs.InputError, match="Unknown kind"):
        rs.common_roughness(small_panel, "returns")


@pytest.mark.slow
def test_the_dow_stocks_against_a_regression_on_the_others_mean(cached_data):
    logs = np.log(rs.datasets.dow_stocks().dropna(axis=1).loc[:, "IBM":"MSFT"])
    parts = rs.common_roughness(logs, "log_variance")
    assert parts.common.hurst == pytest.approx(
        rs.estimate_hurst(logs.mean(axis=1), kind="log_variance").hurst, abs=0.01
    )
    others = logs.drop(columns="KO").mean(axis=1)
    slope = np.polyfit(others.diff()[1:], logs["KO"].diff()[1:], 1)[0]
    remainder = rs.estimate_hurst(logs["KO"] - slope * others, kind="log_variance")
    assert parts.table.loc["KO", "residual_hurst"] == pytest.approx(remainder.hurst, abs=remainder.std_error)


@pytest.mark.slow
def test_the_command_and_the_page_give_the_same_split(small_panel, run, tmp_path):
    path = tmp_path / "panel.csv"
    small_panel.iloc[:, :3].add_suffix("_rv").to_csv(path)
    expected = rs.common_roughness(rs.read_panel(path))
    found = json.loads(run("estimate", path, "--method", "whittle", "--no-factors", "--common", "--json")[1])
    assert found["common"]["common"]["hurst"] == pytest.approx(expected.common.hurst)
    assert run("report", path, "--output", tmp_path / "page.html")[0] == 0
    assert f"{expected.common.hurst:.3f}, 95%" in (tmp_path / "page.html").read_text()


def test_the_test_between_two_groups_against_sums_over_pairs_and_a_refitted_jackknife(small_panel):
    logs = np.log(small_panel).set_axis(range(5), axis=1)
    periods = np.arange(100, 400)
    within = [[(0, 1)], list(itertools.combinations([2, 3, 4], 2))]
    pairs = [*within, list(itertools.product([0, 1], [2, 3, 4]))]

    def determinant(kept):
        first, second, between = (growth_by_pairs(logs, each, kept) for each in pairs)
        return first * second - between**2

    replicates = [determinant(np.setdiff1d(periods, block)) for block in np.split(periods, 6)]
    statistic = determinant(periods) / np.sqrt(5 * np.var(replicates))
    first, second, between = (growth_by_pairs(logs, each, periods) for each in pairs)
    found = between_groups(logs.to_numpy(), np.arange(5) < 2, np.isin(np.arange(600), periods))
    assert found.p_value == pytest.approx(stats.t(5).sf(statistic))
    assert found.correlation == pytest.approx(between / np.sqrt(first * second))


@pytest.mark.slow
def test_a_second_factor_is_named_and_shared_noise_is_not():
    panel = factor_panel(0.1, 0.1, 0, series=7)
    sector = factor_panel(0.3, 0.3, 1, series=1, common_scale=0.15, own_scale=0.01).iloc[:, 0]
    noise = np.random.default_rng(2).lognormal(0, 0.3, len(panel))
    summaries = []
    for shared in (sector / sector.median(), noise):
        changed = panel.assign(**{symbol: panel[symbol] * shared for symbol in ("S01", "S02", "S05")})
        summaries.append(" ".join(rs.common_roughness(with_gaps(changed, 3)).summary().split()))
    assert "The changes that S01, S02 and S05 share" in summaries[0]
    assert "second common factor" not in summaries[1]


def test_a_panel_of_closes_is_told_which_data_it_needs(tmp_path):
    log_prices = np.random.default_rng(0).normal(0, 0.01, (300, 3)).cumsum(axis=0)
    dates = pd.bdate_range("2020-01-01", periods=300, name="Date")
    pd.DataFrame(100 * np.exp(log_prices), dates, ["AAA", "BBB", "CCC"]).to_csv(tmp_path / "closes.csv")
    with pytest.raises(rs.InputError, match=r"only closing prices.*highs and lows"):
        rs.common_roughness(rs.read_panel(tmp_path / "closes.csv", units="price"), workers=1)
