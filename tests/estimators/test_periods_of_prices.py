"""The intraday estimate's choice among periods, and H by timescale from prices."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.histories import minute_prices
from testbed.prices import prices_with_bursts


@cache
def prices():
    return minute_prices(0.1, 0.3, 120, 0)


def summed_squares(minutes):
    """Each period's sum of squared returns, with pandas alone. `minutes` must divide the day's 390."""
    returns = np.log(prices()).groupby(prices().index.date).diff().dropna()
    sums = (returns**2).groupby(np.arange(len(returns)) // minutes).sum()
    return sums.set_axis(returns.index[::minutes] - pd.Timedelta("1min"))


def test_with_one_true_hurst_the_shortest_period_leads_and_each_row_is_that_periods_own_estimate():
    fit = rs.estimate_hurst(prices(), kind="prices")
    assert list(fit.by_period.index) == ["15min", "30min", "1h", "2h", "1D"]
    assert (fit.period, fit.reliable) == ("15min", True)
    assert fit.checks.loc["single H", "passed"]
    for period, minutes in (("15min", 15), ("30min", 30), ("1D", 390)):
        alone = rs.estimate_hurst(summed_squares(minutes))
        row = fit.by_period.loc[period]
        assert [row["hurst"], row["lower"], row["upper"]] == pytest.approx([alone.hurst, *alone.conf_int()])


def test_agreement_is_that_of_each_periods_own_intervals():
    bursts = prices_with_bursts(0.3, 0.2, 150, 0)
    found = rs.estimate_hurst(bursts, kind="prices").by_period
    first = found.iloc[0]
    holds_first = (found["lower"] <= first["hurst"]) & (first["hurst"] <= found["upper"])
    in_first = found["hurst"].between(first["lower"], first["upper"])
    assert not (holds_first | in_first).all()
    assert not first["agrees"] and found["agrees"].iloc[-1]


def test_short_bursts_move_the_estimate_to_a_longer_period():
    fit = rs.estimate_hurst(prices_with_bursts(0.4, 0.2, 400, 0), kind="prices")
    assert fit.by_period.loc["15min", "upper"] < 0.4  # what the shortest period alone would say
    assert fit.period != "15min"
    lower, upper = fit.conf_int()
    assert not fit.reliable or lower < 0.4 < upper


def test_a_known_noise_holds_for_one_period():
    assert list(rs.estimate_hurst(prices(), kind="prices", noise=0.4).by_period.index) == ["15min"]


@pytest.mark.slow
def test_bitcoin_has_no_single_hurst_and_its_thinned_bars_agree(shared):
    bars = rs.read_prices(shared / "samples" / "bitmex_btc_1m_2017_2019.parquet")
    fit = rs.estimate_hurst(bars, kind="prices")
    assert fit.summary().startswith("Failed check (single H): No single H fits these prices")
    assert fit.verdict == "undecided"
    longer = fit.by_period.loc["2h":]
    for thinning in ("5min", "15min"):
        thinned = bars.resample(thinning, closed="right", label="right").last().dropna()
        lower, upper = rs.estimate_hurst(thinned, kind="prices").conf_int()
        assert lower < longer["upper"].min() and upper > longer["lower"].max()


def test_steps_from_prices_equal_estimates_from_their_sums_of_squares():
    methods = ["whittle", "autocorrelation"]
    table = rs.hurst_by_timescale(prices(), ["30min", "2D"], methods)
    assert list(table.index) == [(method, step) for method in methods for step in ("30min", "2D")]
    assert list(table["periods"]) == [30, 780] * 2
    for (method, step), row in table.iterrows():
        variance = summed_squares({"30min": 30, "2D": 780}[step])
        alone = rs.estimate_hurst(variance, method, deseasonalize=True)
        assert [row["hurst"], row["lower"], row["upper"]] == pytest.approx([alone.hurst, *alone.conf_int()])
    assert "treated as intraday prices" in table.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": [1, 5]}, "must be a positive duration"),
        ({"steps": ["90s"]}, "whole number of minutes"),
        ({"steps": ["4h"]}, "too short for two periods"),
        ({"steps": []}, "is empty"),
        ({"how": "subsample"}, "Leave how out"),
    ],
)
def test_steps_that_prices_cannot_give_are_refused(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.hurst_by_timescale(prices(), **options)


@pytest.mark.slow
def test_the_flag_takes_prices_and_every_named_method(run, save):
    path = save(prices()[:12_000].to_csv(index_label="time"))
    methods = ["--method", "qvariation", "--method", "autocorrelation"]
    rows = json.loads(run("estimate", path, "--timescales", *methods, "--json")[1])["series"][0]["timescales"]
    expected = rs.hurst_by_timescale(rs.read_prices(path), method=methods[1::2])
    assert [(row["method"], row["step"]) for row in rows] == list(expected.index)
    assert [row["hurst"] for row in rows] == pytest.approx(list(expected["hurst"]))
    assert rows[0]["step"] == "5min"
