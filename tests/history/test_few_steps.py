"""Histories from a few steps a day, against theory and against a simulation of every return."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import roughstats as rs
from roughstats.history.few_steps import few_steps_suffice
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.simulated import simulate_by_few_steps, simulate_by_return
from roughstats.history.view import view_of

ROUGH = rs.RoughHeston(hurst=0.4, v0=0.017, theta=0.017, nu=0.29, kappa=4.6, rho=-0.7)
QUADRATIC = view_of(rs.QuadraticRoughHeston._usual()).with_values(
    {"hurst": 0.15, "feedback": 0.4, "kappa": 0.35, "floor": 0.001, "level": 0.018}, years=2
)


def history(returns_per_day=78):
    checked = History.checked(rs.datasets.sp500().to_numpy()[:500], returns_per_day, 0)
    return replace(checked, allows_few_steps=True)


@pytest.mark.parametrize("returns_per_day", [39, 100])
def test_a_constant_variance_is_measured_with_a_chi_squared_error(returns_per_day):
    constant = rs.Heston(v0=0.04, theta=0.04, kappa=1, nu=1e-6, rho=0)
    with_returns = replace(history(returns_per_day), returns=np.zeros(500))
    variance, returns = simulate_by_few_steps(with_returns, constant, 40, workers=1)
    errors = np.ravel(variance) * 252 / 0.04 * returns_per_day
    assert stats.kstest(errors, stats.chi2(returns_per_day).cdf).pvalue > 0.01
    # The squared daily return is one of the chi-squared variable's degrees of freedom.
    correlation = np.corrcoef(errors, np.ravel(returns) ** 2)[0, 1]
    assert abs(correlation - returns_per_day**-0.5) < 3.5 / np.sqrt(errors.size)


@pytest.mark.slow
@pytest.mark.parametrize("model", [ROUGH, QUADRATIC], ids=["rough", "quadratic"])
def test_few_steps_against_every_return(model):
    """The mean of each statistic may differ by a quarter of its standard deviation, beyond the sampling error."""
    assert few_steps_suffice(history(), model)
    quick, exact = (
        all_moments(simulate(history(), model, 384, rs.DayShocks(0.3), workers=1).variance)
        for simulate in (simulate_by_few_steps, simulate_by_return)
    )
    errors = np.hypot(stats.sem(quick), stats.sem(exact))
    assert (abs(quick.mean(axis=0) - exact.mean(axis=0)) < 3 * errors + exact.std(axis=0) / 4).all()


def test_every_return_is_simulated_where_few_steps_would_be_inaccurate():
    assert not few_steps_suffice(history(), replace(ROUGH, hurst=0.1))
    assert not few_steps_suffice(history(), replace(ROUGH, jump_rate=1.0, jump_std=0.05))
    assert not few_steps_suffice(history(returns_per_day=26), ROUGH)
    assert not few_steps_suffice(replace(history(), allows_few_steps=False), ROUGH)
