"""The shared standard errors and critical values, against SciPy, statsmodels and plain refits."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

from roughstats._math.jackknife import MOST_GROUPS, NO_GROUP, jackknife_covariance, neighbours_grouped
from roughstats._math.means import Means
from roughstats._math.normal import critical_value


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_critical_value_against_scipy(level):
    assert critical_value(level) == pytest.approx(stats.norm.interval(level)[1], rel=1e-12)


def test_merged_mean_and_standard_error_against_scipy():
    values = np.random.default_rng(0).lognormal(0, 1, (17, 3))
    for means in (Means.of(values), Means.of(values[:5]).merged(Means.of(values[5:]))):
        np.testing.assert_allclose(means.mean, values.mean(axis=0), rtol=1e-12)
        np.testing.assert_allclose(means.std_error, stats.sem(values), rtol=1e-12)


def test_weighted_mean_and_standard_error_against_statsmodels():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 1, (17, 3))
    weights = rng.uniform(0.2, 1, 17)
    expected = DescrStatsW(values, weights)
    means = Means.of(values, weights)
    np.testing.assert_allclose(means.mean, expected.mean, rtol=1e-12)
    np.testing.assert_allclose(means.std_error, expected.std_mean, rtol=1e-12)


def test_jackknife_against_refits_without_each_group():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((40, 3)) * [1, 100, 0.01]
    targets = rng.standard_normal(40)
    groups = np.arange(40) % 6
    groups[:4] = NO_GROUP

    refits = [np.linalg.lstsq(design[groups != group], targets[groups != group])[0] for group in range(6)]
    expected = (6 - 1) * np.cov(np.transpose(refits), ddof=0)

    residuals = design @ np.linalg.lstsq(design, targets)[0] - targets
    np.testing.assert_allclose(jackknife_covariance(design, residuals, groups), expected, rtol=1e-8)


def test_expiries_share_a_group_only_when_there_are_many():
    assert neighbours_grouped(np.array([0.5, 0.1, 0.5, 2.0])).tolist() == [1, 0, 1, 2]
    many = np.arange(2.0 * MOST_GROUPS)
    np.testing.assert_array_equal(neighbours_grouped(many), many // 2)
