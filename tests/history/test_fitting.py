"""The fit by simulated moments, and the test that allows for it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import roughstats as rs
from roughstats.comparison.unfitted import unfitted_statistics
from roughstats.history.fitting import fit_family
from roughstats.history.matching import StepBounds, match
from roughstats.history.observed import History
from roughstats.history.significance import adjusted_for_fit, joint_test

TRUTH = rs.RFSV(hurst=0.1, nu=0.6, kappa=0.5, theta=0.025, floor=0.002)
SHOCKS = rs.DayShocks(0.25, 1.0, 4.0)
RNG = np.random.default_rng(0)
SLOPES, MIXING = RNG.standard_normal((12, 5)), np.eye(12) + 0.15 * RNG.standard_normal((12, 12))


def linear_fit(observed, noise, low=-9.0):
    bounds = StepBounds(np.full(5, low), np.full(5, 3.0), np.full(5, 9.0))
    return match(
        observed, lambda point, everything: (SLOPES @ point + noise)[: None if everything else 32], bounds
    )


def test_match_against_generalised_least_squares():
    noise, observed = RNG.standard_normal((4000, 12)) @ MIXING, RNG.standard_normal(12)
    found, weights = linear_fit(observed, noise), np.linalg.inv(np.cov(noise.T))
    covariance = np.linalg.inv(SLOPES.T @ weights @ SLOPES)
    assert found.converged
    assert found.point == pytest.approx(
        covariance @ SLOPES.T @ weights @ (observed - noise.mean(axis=0)), abs=2e-3
    )
    assert found.std_errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)
    bounded = linear_fit(SLOPES @ [-3, 2, 2, 2, 2], noise, low=0.0)
    assert list(bounded.inside) == [False, *(bounded.point[1:] > 0)]
    assert np.isnan(bounded.std_errors[0])


def test_search_that_runs_out_of_rounds_says_so():
    noise, bounds = (
        RNG.standard_normal((50, 1)),
        StepBounds(np.array([0.0]), np.array([0.0]), np.array([99.0])),
    )
    assert not match(np.array([50.0]), lambda point, _: point + noise, bounds, most_rounds=2).converged


@pytest.mark.slow
def test_p_values_after_a_fit_are_uniform_only_if_they_allow_for_it():
    rng, naive, allowed = np.random.default_rng(1), [], []
    for _ in range(150):
        observed, fitting, testing = (rng.standard_normal((count, 12)) @ MIXING for count in (1, 192, 99))
        found = linear_fit(observed[0], fitting)
        statistics = pd.DataFrame(np.vstack([observed, SLOPES @ found.point + testing]))
        naive.append(joint_test(statistics).p_value)
        allowed.append(
            joint_test(adjusted_for_fit(statistics, statistics.to_numpy() @ found.influence.T)).p_value
        )
    error = np.sqrt(1 / 12 / 150)
    assert abs(np.mean(allowed) - 0.5) < 3 * error < np.mean(naive) - 0.5


@pytest.mark.slow
def test_recovery_and_standard_errors():
    histories = rs.simulate_realized(TRUTH, 2500, 8, day_shocks=SHOCKS, rng=0)
    fits = [fit_family(History.checked(histories[path], 78, path), rs.RFSV, {}) for path in histories]
    assert all(fit.converged for fit in fits)
    for name, truth in (("hurst", TRUTH.hurst), ("nu", TRUTH.nu), ("shock_deviation", SHOCKS.deviation)):
        estimates, errors = np.array(
            [fit.parameters.loc[name, ["estimate", "std_error"]] for fit in fits], float
        ).T
        error = np.sqrt(np.nanmean(errors**2))
        assert abs(estimates.mean() - truth) < 3.5 * error / np.sqrt(8)
        assert 0.001 < stats.chi2.cdf(7 * estimates.var(ddof=1) / error**2, 7) < 0.999


def test_held_out_statistics_of_a_known_path():
    logs = np.zeros(100)
    logs[10:40], logs[70:76] = -0.1, [2, 1, 1, 0.5, 0, 0]
    both_ways = unfitted_statistics(np.exp([logs, logs[::-1]])).held_out
    found = both_ways.iloc[0]
    assert found["longest calm spell"] == 34  # the weeks that touch the 30 low days
    assert found["largest rise"] == 2
    # The two largest rises are 2 and 0.6; a week on, 0.5 and -0.1 are left.
    assert found["decay after a spike"] == pytest.approx((1.5 + 0.7) / 2.6)
    backward = both_ways.iloc[1]
    assert found["asymmetry of rises and falls"] == pytest.approx(-backward["asymmetry of rises and falls"])
