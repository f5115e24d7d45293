"""The cautious interval and the second test of the verdict, which both come from means over three periods."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import roughstats as rs
from roughstats.estimators.spectral.periodogram import periodogram
from roughstats.estimators.spectral.spectrum import Sampling
from testbed.histories import daily_series, hidden_and_seen, lasting_news, minute_prices, smooth_variance
from testbed.indices import LognormalIndex, fractional_kernel


def smooth_with_news(seed):
    return smooth_variance({np.log(2) / 20: 0.75}, 5000, 0.26, seed, steps=6) * lasting_news(5000, [seed, 1])


def test_the_periodogram_equals_that_of_rolling_means_at_each_phase():
    logs = np.log(hidden_and_seen(0.2, 0.2, 3002, 0.3, 0)[1]) / 2
    longer = rs.estimate_hurst(logs, kind="log_volatility")._longer
    moving_means = pd.Series(logs).rolling(3).mean().dropna().to_numpy()
    phases = [moving_means[start::3] for start in range(3)]
    expected = np.mean([periodogram(phase).products for phase in phases], axis=0)
    np.testing.assert_allclose(longer.spectrum.periodogram.products, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_interval_and_p_value_match_a_whole_fit_of_the_means(seed):
    # Put a known series in place of the longer periods, so that an ordinary estimate of that series is the oracle.
    means = np.log(hidden_and_seen(0.3, 0.15, 1000, 0.3, seed)[1]) / 2
    whole = rs.estimate_hurst(means, kind="log_volatility")
    fit = rs.estimate_hurst(np.log(hidden_and_seen(0.3, 0.1, 3000, 0.3, seed)[1]) / 2, kind="log_volatility")
    of_means = fit._longer.spectrum._replace(periodogram=periodogram(means), weight=whole._fit.weight)
    vars(fit._longer)["spectrum"] = vars(fit._verdict.longer)["spectrum"] = of_means

    ends = [*fit.conf_int(0.9), *whole.conf_int(0.9)]
    assert fit.conf_int(0.9, robust=True) == pytest.approx((min(ends), max(ends)))
    # The quick test tries only a few values of H, which can only raise its p-value.
    assert 0.99 <= fit._verdict.longer_p_value / whole.p_values["log volatility"] < 1.5


@pytest.mark.slow
def test_news_that_lasts_is_seldom_called_rough_and_the_cautious_interval_covers():
    draws = 60
    fits = [rs.estimate_hurst(smooth_with_news(seed)) for seed in range(draws)]
    misled = [fit for fit in fits if fit.reliable and fit._verdict.at_own_period == "rough"]
    assert len(misled) > 0.35 * draws
    assert sum(fit.verdict == "rough" for fit in fits) <= binom.ppf(0.99, draws, 0.09)
    assert sum(fit.conf_int(robust=True)[1] < 0.5 for fit in fits) <= binom.ppf(0.99, draws, 0.09)

    doubted = next(fit for fit in misled if fit.verdict == "undecided")
    assert "but not on averages over 3 periods" in doubted.conclusion


def test_the_summary_and_json_give_it():
    fit = rs.estimate_hurst(rs.datasets.sp500())
    lower, upper = fit.conf_int(0.95, robust=True)
    assert upper > fit.conf_int()[1]
    assert fit.to_dict()["robust_conf_int"] == [lower, upper]
    assert f"up to 3 days, is {lower:.3f} to {upper:.3f}" in " ".join(fit.summary().split())
    assert "and also on averages over 3 days" in fit.conclusion


def test_it_is_not_computed_until_it_is_needed():
    fit = rs.estimate_hurst(rs.datasets.sp500())
    assert "spectrum" not in {*vars(fit._longer), *vars(fit._verdict.longer)}
    assert fit.verdict == "rough"
    assert "_posterior" not in {*vars(fit._longer), *vars(fit._verdict.longer)}


def test_intraday_means_never_span_a_night():
    variance = rs.realized_variance(minute_prices(0.1, 0.3, 40, 0), period="30min", sampling="1min")
    fit = rs.estimate_hurst(variance)
    starts = fit._longer._starts()[0]
    assert len(starts) == 40 * 4  # a day has 13 periods, so one is left over
    assert (variance.index[starts].date == variance.index[starts + 2].date).all()
    for own, longer in zip(fit._fit.setting.samplings, fit._longer.spectrum.setting.samplings, strict=True):
        assert 3 * (longer.day + longer.night) == pytest.approx(own.day + own.night)


def test_an_index_keeps_every_third_close_and_its_window():
    index = LognormalIndex(fractional_kernel(0.1), 600)(0)
    fit = rs.estimate_hurst(index, kind="volatility", implied_days=30)
    assert fit._longer._values()[0, :5] == pytest.approx(np.log(index[2:15:3]))
    assert fit._longer.spectrum.setting.samplings == [
        Sampling(False, window=pytest.approx(10 * 252 / 365.25))
    ]


def test_too_short_a_series_allows_any_hurst_exponent():
    assert rs.estimate_hurst(daily_series(80)).conf_int(robust=True) == (0, 1)


def test_other_methods_have_none():
    with pytest.raises(rs.InputError, match="no cautious interval"):
        rs.estimate_hurst(daily_series(), "qvariation").conf_int(robust=True)
