import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.estimators.periods import PeriodUnit
from testbed.histories import (
    daily_series,
    minute_prices,
    noisy_variance,
    shifted_variance,
    smooth_variance,
    variance_with_noise,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        rs.RFSV(hurst=0.5, kappa=87, nu=6, theta=0.03),
        rs.Heston(v0=0.04, theta=0.04, kappa=87, nu=2, rho=-0.7),
        rs.Heston(v0=0.04, theta=0.04, kappa=3, nu=0.45, rho=-0.7),
    ],
    ids=["fast lognormal", "fast Heston", "slow Heston"],
)
def test_one_smooth_factor_is_not_rough(model):
    verdicts = rs.estimate_panel(rs.simulate_realized(model, 2500, 40, rng=0), factors=False)["verdict"]
    assert (
        np.mean(verdicts == "rough") <= 0.05
    )  # the test is conservative, so this needs no allowance for chance


def test_one_month_does_not_overturn_the_daily_test(oxford_man):
    def daily_verdicts(panel):
        # Seven years are too few for the means over three days to confirm them all.
        return np.array([rs.estimate_hurst(panel[symbol])._verdict.at_own_period for symbol in panel])

    recent = oxford_man["2015":]
    whole = daily_verdicts(recent)
    without = daily_verdicts(recent.drop(recent.loc["2020-03"].index))
    assert sum(whole != without) <= 3
    assert sum(whole == "rough") >= 28


def test_the_indices_stay_rough_on_their_means(oxford_man):
    table = rs.estimate_panel(oxford_man, factors=False)
    assert table["reliable"].sum() >= 28
    assert sum(table["verdict"] == "rough") >= 28


def test_doubt_under_a_low_interval_has_its_reason():
    fast = rs.estimate_hurst(smooth_variance({0.6: 0.6}, 5000, 0.1, 0))
    assert fast.conf_int()[1] < 0.45 and fast.verdict == "undecided"
    assert not fast.checks.loc["bound of mean reversion", "passed"]
    model = rs.Heston(v0=0.04, theta=0.04, kappa=3, nu=0.9, rho=-0.7)
    heston = rs.estimate_hurst(rs.simulate_realized(model, 5000, rng=0))
    assert heston.conf_int()[1] < 0.5 and heston.verdict == "undecided"
    assert "Heston" in heston.conclusion


@pytest.mark.slow
def test_a_moving_window_gets_none():
    returns = pd.Series(np.sqrt(variance_with_noise(0.1, 0.3, 3000, 0.0, 0.0, 0)))
    returns *= np.random.default_rng(0).standard_normal(3000)
    with pytest.warns(rs.RoughstatsWarning, match="moving window"):
        fit = rs.estimate_hurst(returns.rolling(21).var())
    assert fit.verdict == "undecided"
    assert fit.conclusion.startswith("No verdict")
    assert rs.compare_factors(fit).conclusion.startswith("No number of smooth factors")


@pytest.mark.slow
def test_a_rough_series_with_little_noise_is_no_moving_window():
    fits = [rs.estimate_hurst(variance_with_noise(0.1, 0.3, 2500, 0.1, 0.0, seed)) for seed in range(30)]
    assert {fit.verdict for fit in fits} == {"rough"}


def test_the_measured_scale_does_not_change_it():
    series = rs.datasets.sp500()
    logs, levels = rs.estimate_hurst(series), rs.estimate_hurst(series, transform="level")
    assert (levels.verdict, levels.timescales, levels.p_values) == (
        logs.verdict,
        logs.timescales,
        logs.p_values,
    )


@pytest.mark.parametrize(
    ("data", "kind", "unit"),
    [
        (daily_series(2000), "variance", "days"),
        (daily_series(120), "variance", "days"),
        (daily_series(2000).resample("W").sum(), "variance", "weeks"),
        (daily_series(2000).to_numpy(), "variance", "periods"),
        (minute_prices(0.1, 0.3, 100, 0), "prices", "(minutes|hours?) to .* days"),
    ],
)
def test_it_always_names_its_timescales(data, kind, unit):
    fit = rs.estimate_hurst(data, kind=kind)
    assert 1 <= fit.timescales[0] < fit.timescales[1] < fit.observations / 2
    assert pd.Series([fit.conclusion]).str.match(f".*over timescales of .* {unit}").all()


def test_lengths_in_words():
    assert PeriodUnit("day").lengths([1.0]) == "1 day"
    assert PeriodUnit("day").lengths([1.44, 18.2, 2870]) == "1.4, 18 and 2,900 days"
    assert PeriodUnit("period", 30, 13).lengths([1, 4, 130]) == "30 minutes, 2 hours and 10 days"


@pytest.mark.slow
def test_a_level_shift_is_not_called_smooth():
    fits = [rs.estimate_hurst(shifted_variance(7, 1, 5000, seed)) for seed in range(40)]
    assert sum(fit.hurst > 0.5 for fit in fits) > 20  # so the estimate alone would mislead
    assert sum(fit.verdict == "smooth" for fit in fits) <= 4


def test_it_names_its_rivals_and_the_limit_of_the_sample():
    conclusion = rs.estimate_hurst(rs.datasets.sp500()).conclusion
    assert "level shifts or regime changes" in conclusion
    assert "too short to test longer timescales" in conclusion
    reverting = rs.estimate_hurst(noisy_variance(0.1, 0.3, 20_000, 0, reversion=0.015, returns=26))
    assert (reverting.verdict, reverting.timescales[1] < 20_000 / 30) == ("rough", True)
    assert "too short to test longer timescales" not in reverting.conclusion
