"""The estimates of H that a comparison makes for many histories at once, against the estimators themselves."""

import numpy as np
import pytest

import roughstats as rs
from roughstats.comparison.path_statistics import path_statistics

CLASSICAL = ["qvariation", "autocorrelation", "nlls", "change_of_frequency", "pvariation"]


def histories(days):
    """Return a daily range, a rough history with shocks, a smooth one, and one that often visits zero."""
    simulated = [
        (rs.RFSV(hurst=0.1, nu=0.6, kappa=0.5, theta=0.03), rs.DayShocks(0.25, 1, 4)),
        (rs.Heston(v0=0.03, theta=0.03, kappa=2, nu=0.2, rho=-0.7), None),
        (rs.RoughHeston(hurst=0.1, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7), None),
    ]
    rows = [rs.datasets.sp500().to_numpy()[:days]]
    for model, shocks in simulated:
        rows.append(rs.simulate_realized(model, days, returns_per_day=26, day_shocks=shocks, rng=0)[0])
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::roughstats.RoughstatsWarning")
@pytest.mark.parametrize("days", [250, 1500])
def test_histories_are_measured_as_the_estimators_measure_them(days):
    variances = histories(days)
    for variance, (_, found) in zip(variances, path_statistics(variances, 252).iterrows(), strict=True):
        for method in CLASSICAL:
            assert found[f"H, {method}"] == pytest.approx(rs.estimate_hurst(variance, method).hurst, abs=1e-6)
        zeta = rs.estimate_hurst(variance, "qvariation").zeta
        assert list(found.filter(like="zeta")) == pytest.approx(list(zeta))
        whittle = rs.estimate_hurst(variance)
        assert abs(found["H, whittle"] - whittle.hurst) < whittle.std_error / 5


def test_a_repeating_pattern_has_no_estimate_and_leaves_other_rows_alone():
    usual = rs.datasets.sp500().to_numpy()[:301]
    found = path_statistics(np.array([np.resize([1e-4, 2e-4], 301), usual]), 252)
    refused = ["H, whittle", "H, qvariation", "H, nlls", "H, change_of_frequency"]
    assert found.loc[0, refused].isna().all()
    np.testing.assert_allclose(found.loc[1], path_statistics(usual[np.newaxis], 252).loc[0])
