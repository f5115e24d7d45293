import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import roughstats as rs
from testbed.histories import daily_series, fbm


def two_lags(logs):
    return np.log2(np.mean((logs[4:] - logs[:-4]) ** 2) / np.mean(np.diff(logs) ** 2)) / 4


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.5])
def test_bootstrap_interval_covers(hurst):
    draws = 100
    fits = [rs.estimate_hurst(fbm(hurst, 2000, seed), two_lags, "path") for seed in range(draws)]
    misses = sum(not lower < hurst < upper for lower, upper in (fit.conf_int() for fit in fits))
    assert misses <= binom.ppf(0.95, draws, 0.05)
    spread = np.std([fit.hurst for fit in fits], ddof=1)  # its relative standard error is 1 / sqrt(2 draws)
    assert np.mean([fit.std_error for fit in fits]) == pytest.approx(spread, rel=3 / np.sqrt(2 * draws))


def test_it_gets_log_volatility_and_may_give_its_own_error():
    series = daily_series()
    fit = rs.estimate_hurst(series, method=lambda logs: (np.mean(np.exp(2 * logs) / series) / 4, 0.01))
    assert fit.conf_int() == pytest.approx((0.25 - 0.0196, 0.25 + 0.0196), abs=1e-5)
    assert fit.to_dict()["method"] == "lambda"
    assert fit.plot().axes and "your function returned" in fit.summary()


@pytest.mark.slow
def test_panels_windows_and_timescales():
    series = daily_series(1000)
    alone = rs.estimate_hurst(series, two_lags).hurst
    panel = pd.DataFrame(dict.fromkeys(range(17), series))
    with joblib.parallel_config("loky", n_jobs=2):
        assert list(rs.estimate_panel(panel, ["nlls", two_lags])["two_lags"]) == [alone] * 17
    assert rs.rolling_hurst(series, 1000, two_lags)["hurst"].item() == alone
    assert rs.hurst_by_timescale(series, [1, 2], two_lags)["hurst"].iloc[0] == pytest.approx(alone)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda logs: logs, "must return either a finite H"),
        (lambda logs: np.nan, "returned nan"),
        (lambda logs: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_mistakes(function, message):
    with pytest.raises(rs.InputError, match=message):
        rs.estimate_hurst(daily_series(), function)
