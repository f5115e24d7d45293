import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2

import roughstats as rs
from roughstats.readers.realized import sources
from testbed.histories import daily_returns, minute_prices


def covered(fits, hurst):
    """Return whether the 95% intervals miss `hurst` no more often than a binomial test at 5% allows."""
    misses = sum(not fit.conf_int()[0] <= hurst <= fit.conf_int()[1] for fit in fits)
    return misses <= binom.ppf(0.95, len(fits), 0.05)


def estimates(run, *arguments):
    status, output, errors = run("estimate", *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)["series"][0]["estimates"]


@pytest.fixture
def bars(tmp_path):
    def save_bars(days):
        path = tmp_path / "bars.csv"
        minute_prices(0.1, 0.3, days, 0).to_csv(path, index_label="time")
        return path

    return save_bars


@pytest.mark.slow
@pytest.mark.parametrize(("hurst", "scale", "night"), [(0.1, 0.3, 1050), (0.5, 0.11, 0)])
def test_intraday_interval_against_simulation(hurst, scale, night):
    fits = [
        rs.estimate_hurst(minute_prices(hurst, scale, 250, seed, night), kind="prices") for seed in range(20)
    ]
    hursts = pd.Series([fit.hurst for fit in fits])
    assert covered(fits, hurst)
    assert abs(hursts.mean() - hurst) < 3.5 * hursts.sem()
    least, most = chi2.interval(0.99, len(fits))
    assert least < sum(((fit.hurst - hurst) / fit.std_error) ** 2 for fit in fits) < most
    # The shortest period is passed over in a few percent of the draws.
    others = [fit for fit in fits if (fit.period, fit.sampling, fit.observations) != ("15min", "1min", 6500)]
    assert len(others) <= binom.ppf(0.99, len(fits), 0.05)


def test_bounce_lengthens_the_returns():
    fit = rs.estimate_hurst(minute_prices(0.1, 0.3, 60, 0, spread=2), kind="prices")
    assert pd.Timedelta(fit.sampling) >= pd.Timedelta("3min")
    assert "bid-ask bounce" in fit.notes[0]


def test_the_clock_does_not_matter():
    prices = minute_prices(0.1, 0.3, 120, 0)
    expected = rs.estimate_hurst(prices, kind="prices").hurst
    for zone in ("UTC", "Asia/Tokyo"):  # summer time shifts the session, and in Tokyo it spans midnight
        moved = prices.tz_localize("America/New_York").tz_convert(zone)
        assert rs.estimate_hurst(moved, kind="prices").hurst == pytest.approx(expected, abs=1e-6)
    assert rs.estimate_hurst(np.log(prices).diff(), kind="returns").hurst == pytest.approx(
        expected, abs=0.002
    )


def test_a_lunch_break_and_thin_trading_after_hours_are_left_out():
    prices = minute_prices(0.1, 0.3, 100, 0)
    late = prices.at_time("16:00").iloc[::7].shift(freq="47min") * 1.001
    fit = rs.estimate_hurst(
        pd.concat([prices.between_time("13:00", "12:00"), late]).sort_index(), kind="prices"
    )
    assert fit.observations == 100 * 22
    assert "15 returns outside the usual trading hours" in fit.notes[0]


@pytest.mark.slow
def test_a_year_of_minute_bars_leads_with_the_intraday_estimate(run, bars, tmp_path):
    path = bars(250)
    found = estimates(run, path)
    assert next(iter(found)) == "whittle_intraday"
    assert (found["whittle_intraday"]["verdict"], found["whittle_intraday"]["period"]) == ("rough", "15min")
    assert found["qvariation"]["hurst"] == rs.estimate_hurst(rs.read_realized(path), "qvariation").hurst
    output = run("report", path, "--output", tmp_path / "page.html")[1]
    assert f"H = {found['whittle_intraday']['hurst']:.2f} (" in output
    assert "reported because the daily series is too short" in output
    assert "How does H change with the timescale?" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_too_few_days_still_give_the_intraday_estimate(run, bars, tmp_path):
    assert list(estimates(run, bars(10))) == ["whittle_intraday"]
    assert run("report", bars(10), "--output", tmp_path / "page.html")[0] == 0


def test_beyond_the_allowance_of_minute_bars_returns_are_longer(run, bars, monkeypatch):
    monkeypatch.setattr(sources, "_MOST_MINUTE_BARS", 0)
    assert estimates(run, bars(40))["whittle_intraday"]["sampling"] == "5min"


@pytest.mark.slow
def test_real_bars_give_a_narrower_interval_than_their_days(run, shared):
    found = estimates(run, shared / "samples" / "spx_15min_2008_2020.csv.gz")
    daily, within = found["whittle"]["conf_int"], found["whittle_intraday"]["conf_int"]
    assert next(iter(found)) == "whittle"
    assert np.ptp(within) <= 2 / 3 * np.ptp(daily)
    assert max(daily[0], within[0]) < min(daily[1], within[1])


@pytest.mark.slow
@pytest.mark.parametrize(("hurst", "scale", "reversion"), [(0.1, 0.3, 0), (0.5, 0.11, 0.02)])
def test_closes_with_leverage_and_fat_tails_against_simulation(hurst, scale, reversion):
    draws = [daily_returns(hurst, scale, 5000, seed, reversion, -0.7, 4) for seed in range(60)]
    assert covered([rs.estimate_hurst(each, kind="returns") for each in draws], hurst)


@pytest.mark.slow
def test_closes_give_one_answer_from_python_and_from_a_file(run, tmp_path):
    returns, path = daily_returns(0.1, 0.3, 1500, 0), tmp_path / "closes.csv"
    closes = pd.Series(
        100 * np.exp(np.append(0, returns).cumsum()), pd.bdate_range("2010-01-04", periods=1501)
    )
    closes.rename("Close").to_csv(path, index_label="Date")
    fit, read = rs.estimate_hurst(closes, kind="prices"), rs.read_realized(path)
    others = [
        rs.estimate_hurst(100 * returns, kind="returns").hurst,
        rs.estimate_hurst(read).hurst,
        rs.estimate_panel(rs.read_panel(path))["hurst"].iloc[0],
        rs.rolling_hurst(read, 1500)["hurst"].iloc[0],
        estimates(run, path)["whittle"]["hurst"],
    ]
    assert others == pytest.approx([fit.hurst] * 5, abs=1e-6)
    assert "Closing prices alone say little about H" in fit.notes[0]
    assert (
        "Closing prices alone say little about H"
        in run("report", path, "--output", tmp_path / "page.html")[2]
    )
    for refusing in (rs.forecast, rs.hurst_by_timescale, lambda data: rs.estimate_hurst(data, "qvariation")):
        with pytest.raises(rs.InputError, match="needs a realized variance"):
            refusing(read)
    with pytest.raises(rs.InputError, match="kind='returns'"):
        rs.estimate_hurst(returns, kind="prices")


@pytest.mark.slow
def test_noise_flag_gives_what_the_keyword_does(run):
    white = estimates(run, "sp500", "--noise", "white")["whittle"]["hurst"]
    assert white == pytest.approx(rs.estimate_hurst(rs.datasets.sp500(), noise="white").hurst)
    assert white == pytest.approx(0.235, abs=5e-4)  # a regression value, with no outside source
    assert estimates(run, "sp500", "--noise", 0.6)["whittle"]["noise_std"] == pytest.approx(0.3)


@pytest.mark.parametrize("flaw", ["bid-ask bounce", "stale prices"])
def test_a_flaw_that_longer_returns_do_not_cure_fails_the_same_check_everywhere(flaw):
    prices = minute_prices(0.5, 0.05, 60, 0, spread=20 if flaw == "bid-ask bounce" else 0)
    if flaw == "stale prices":
        prices = prices.where(np.random.default_rng(0).random(len(prices)) < 1 / 45).ffill().dropna()
    fit = rs.estimate_hurst(prices, kind="prices")
    by_step = rs.hurst_by_timescale(prices, ["30min"], "qvariation")
    compared = rs.compare_timescales(prices, periods=["30min"], methods="qvariation")
    for result in (fit, by_step, compared):
        assert not result.checks.loc["sound returns", "passed"]
        assert flaw in result.checks.loc["sound returns", "finding"]
    assert fit.verdict == "undecided"
    assert "single H" not in fit.checks.index
    assert not by_step["reliable"].any()
