"""Day shocks, the floor, and histories drawn by the day."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import roughstats as rs
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.simulated import simulate_by_day

RFSV = rs.RFSV(hurst=0.1, nu=0.6, kappa=1.5, v0=0.04, theta=0.03, floor=0.006)
BERGOMI = rs.RoughBergomi(hurst=0.15, eta=1.3, rho=-0.7, forward_variance=0.03, floor=0.004)


def test_shocks_multiply_the_same_paths():
    plain, shocked = (
        rs.simulate_realized(RFSV, 2000, 2, returns_per_day=2, day_shocks=shocks, rng=1)
        for shocks in (None, rs.DayShocks(0.3))
    )
    logs = np.log(shocked / plain)
    assert stats.kstest(logs.to_numpy().ravel(), stats.norm(-0.045, 0.3).cdf).pvalue > 0.01
    assert max(abs(logs[0].autocorr()), abs(logs[0].corr(logs[1]))) < 3 / np.sqrt(2000)


def test_floor_holds_keeps_the_mean_and_is_saved(tmp_path):
    variance = rs.simulate(RFSV, 1.0, 20, 20_000, rng=0).variance
    assert RFSV.floor < variance.min() < 1.1 * RFSV.floor
    means = variance.mean(axis=1)
    assert abs(means.mean() - RFSV.variance_swap_rate(1.0)) < 3 * stats.sem(means)
    RFSV.save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json").floor == RFSV.floor


@pytest.mark.slow
@pytest.mark.parametrize("model", [RFSV, replace(RFSV, hurst=0.5, nu=2, kappa=12), BERGOMI], ids=repr)
def test_days_against_simulated_returns(model):
    """Variation within a day, which is left out, is worth about 1% of the one-day change."""
    by_return = rs.simulate_realized(model, 256, 300, rng=1)
    fast = all_moments(simulate_by_day(History.checked(by_return[0], 78, 0), model, None, 300).variance)
    slow = all_moments(by_return.to_numpy().T)
    errors = np.hypot(stats.sem(fast), stats.sem(slow))
    assert (
        abs(fast.mean(axis=0) - slow.mean(axis=0)) < 3.5 * errors + 0.01 * (np.arange(len(errors)) < 2)
    ).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rs.DayShocks(-0.1), "deviation must be in"),
        (lambda: rs.DayShocks(2, 2), "no finite mean"),
        (lambda: rs.simulate_realized(RFSV, 10, day_shocks=True), "must be a DayShocks"),
        (lambda: replace(RFSV, floor=0.035), "lower the floor"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(rs.InputError, match=message):
        build()
