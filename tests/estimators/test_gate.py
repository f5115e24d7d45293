"""Every function that takes a series, or returns beside it, gets the same checks."""

import re

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import vix

import roughstats as rs
from testbed.histories import noisy_variance
from testbed.standard import model, surface_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::roughstats.RoughstatsWarning")]

VARIANCE = rs.datasets.sp500()[-700:]
RETURNS = rs.datasets.sp500_returns()
TAKE_A_SERIES = {
    "estimate_hurst": rs.estimate_hurst,
    "compare_factors": rs.compare_factors,
    "hurst_break": rs.hurst_break,
    "hurst_difference": lambda series: rs.hurst_difference(series, VARIANCE),
    "estimate_panel": lambda series: rs.estimate_panel(series.to_frame("A"), factors=False),
    "rolling_hurst": lambda series: rs.rolling_hurst(series, len(series)),
    "hurst_by_timescale": lambda series: rs.hurst_by_timescale(series, [1]),
    "compare_timescales": lambda series: rs.compare_timescales(series, methods="autocorrelation"),
    "leverage": lambda series: rs.leverage(series, RETURNS),
    "forecast": lambda series: rs.forecast(series, methods="har"),
    "backtest": lambda series: rs.backtest(series, 1, start=300, methods="har"),
    "compare": lambda series: rs.compare(model("heston"), series, histories=39, returns_per_day=1),
    "calibrate": lambda series: rs.calibrate(surface_of(model("heston")), "heston", series),
}
TAKE_RETURNS = {
    "leverage": lambda returns: rs.leverage(VARIANCE, returns),
    "forecast": lambda returns: rs.forecast(VARIANCE, returns=returns, methods="lhar"),
    "backtest": lambda returns: rs.backtest(VARIANCE, 1, start=300, returns=returns, methods="lhar"),
    "compare": lambda returns: rs.compare(
        model("heston"), VARIANCE, histories=39, returns_per_day=1, returns=returns
    ),
}


def scaled(series, rows, factor):
    changed = series.copy()
    changed.iloc[rows] *= factor
    return changed


BAD_SERIES = {
    "kind of data": 100 * np.exp(RETURNS.cumsum())[-700:],
    "moving window": (RETURNS**2).rolling(21).mean()[-700:],
    "bad values": scaled(VARIANCE, 100, 1e4),
    "units": scaled(VARIANCE, slice(400), 0.01),
    "stale values": VARIANCE.where(np.arange(700) % 4 != 1).ffill(),
    "regular periods": pd.concat(
        [rs.datasets.sp500()[:"2016-12-30"].resample("W-FRI").mean()[-200:], VARIANCE["2017":]]
    ),
}
BAD_RETURNS = {
    "a split": ("bad returns", RETURNS.mask(RETURNS.index == "2017-06-15", -0.69)),
    "over five days": ("overlapping returns", RETURNS.rolling(5).sum().dropna()),
    "of another asset": (
        "returns match variance",
        RETURNS.sample(frac=1, random_state=0).set_axis(RETURNS.index),
    ),
}


def failed_names(result):
    return [name.rpartition(": ")[2] for name in result.checks.index[~result.checks["passed"]]]


@pytest.mark.parametrize("check", BAD_SERIES)
@pytest.mark.parametrize("function", TAKE_A_SERIES)
def test_a_bad_series_fails_its_check(function, check):
    if check == "kind of data" and function in ("compare", "calibrate"):
        with pytest.raises(rs.InputError, match="wrong scale"):
            TAKE_A_SERIES[function](BAD_SERIES[check])
        return
    assert check in failed_names(TAKE_A_SERIES[function](BAD_SERIES[check]))


@pytest.mark.parametrize("case", BAD_RETURNS)
@pytest.mark.parametrize("function", TAKE_RETURNS)
def test_bad_returns_fail_their_check(function, case):
    check, returns = BAD_RETURNS[case]
    assert check in failed_names(TAKE_RETURNS[function](returns))


def test_prices_and_moving_windows_also_warn():
    for check in ("kind of data", "moving window"):
        with pytest.warns(rs.RoughstatsWarning, match="looks like") as caught:
            rs.forecast(BAD_SERIES[check], methods="har")
        assert caught[0].filename == __file__
        assert "kind=" not in str(caught[0].message)  # forecast has no such argument


def test_a_moving_window_fails_at_steps_that_hide_it():
    table = rs.hurst_by_timescale((RETURNS**2).rolling(10).mean().dropna(), [20])
    assert list(table["verdict"]) == ["undecided"]
    assert "moving window" in table["failed_checks"].iloc[0]


@pytest.mark.parametrize(
    ("rule", "side"), [("W-FRI", "end"), ("W", "end"), ("W-MON", "start"), ("MS", "start")]
)
def test_daily_returns_are_summed_beside_a_longer_variance(rule, side):
    how = {"closed": "left", "label": "left"} if side == "start" else {}
    variance = rs.datasets.sp500()[1:].resample(rule, **how).sum()
    by_hand = RETURNS.resample(rule, **how).sum()
    found, expected = (rs.forecast(variance, 1, returns=each, methods="lhar") for each in (RETURNS, by_hand))
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert f"the {side} of its period" in " ".join(found.notes)


def test_weekly_returns_beside_a_daily_variance_are_refused():
    with pytest.raises(rs.InputError, match="7 times as long"):
        rs.leverage(rs.datasets.sp500(), RETURNS.resample("W-FRI").sum())


def test_the_indices_pass_although_some_have_stray_values(oxford_man):
    table = rs.estimate_panel(oxford_man, factors=False)
    assert table["reliable"].sum() >= 28
    stray = rs.estimate_hurst(oxford_man[".STI"]).checks.loc["bad values"]
    assert stray["passed"] and "2016-07-14" in stray["finding"]


def test_a_square_root_variance_near_zero_is_no_change_of_units():
    rough = rs.RoughHeston(hurst=0.15, v0=0.025, theta=0.025, kappa=1.0, nu=0.33, rho=-0.7)
    table = rs.estimate_panel(rs.simulate_realized(rough, 3000, 12, returns_per_day=26, rng=0), "qvariation")
    assert table["reliable"].all()


@pytest.mark.parametrize(
    "function", [rs.compare_factors, rs.hurst_break, lambda fit, **how: rs.hurst_difference(fit, fit, **how)]
)
def test_a_finished_estimate_refuses_other_options(function):
    fit = rs.estimate_hurst(VARIANCE, noise="white")
    for options in ({"noise": "nonsense"}, {"kind": "volatility"}, {"deseasonalize": True}):
        with pytest.raises(rs.InputError, match="in place of the estimate"):
            function(fit, **options)
    assert function(fit, noise="white").to_dict() == function(fit).to_dict()


def test_pooling_leaves_out_a_series_that_fails():
    sound = pd.DataFrame({"A": rs.datasets.sp500()[:2000], "B": rs.datasets.sp500()[2000:]})
    pooled = rs.pool_hurst(sound.assign(C=BAD_SERIES["moving window"]))
    assert (pooled.reliable, list(pooled.table["reliable"])) == (True, [True, True, False])
    assert pooled.hurst == rs.pool_hurst(sound).hurst
    assert "The pooling leaves out C" in pooled.summary()


def test_bitcoin_minute_bars_lead_with_no_rejected_fit(shared, run):
    status, output, _ = run(
        "estimate", shared / "samples" / "bitmex_btc_1m_2017_2019.parquet", "--method", "whittle"
    )
    assert status == 0
    text = " ".join(output.split())
    assert "no single h" in text.lower()
    assert "H = 0.00" not in text


@pytest.mark.parametrize("span", [5, 20, 60])
def test_a_smoothed_realized_variance_is_a_moving_window(span, oxford_man):
    for symbol in (".SPX", ".N225", ".FTSE"):
        smoothed = oxford_man[symbol].dropna()[-2000:].ewm(span=span).mean()
        assert failed_names(rs.estimate_hurst(smoothed)) == ["moving window"]


def test_a_garch_variance_is_a_moving_window_and_vix_is_not():
    fitted = arch_model(100 * RETURNS[-2000:]).fit(disp="off").conditional_volatility / 100
    assert "moving window" in failed_names(rs.estimate_hurst(fitted, "qvariation", "volatility"))
    assert rs.estimate_hurst(vix.load()["vix"], "qvariation", "volatility").reliable


@pytest.mark.parametrize(
    ("series", "kind"),
    [
        (VARIANCE.cumsum(), "variance"),
        (np.sort(VARIANCE.to_numpy()), "variance"),
        (np.sqrt(VARIANCE), "returns"),
    ],
    ids=["a running total", "sorted", "a volatility as returns"],
)
def test_other_mix_ups_fail_the_kind_of_data(series, kind):
    assert "kind of data" in failed_names(rs.estimate_hurst(series, kind=kind))


def test_a_weak_yearly_pattern_is_a_note_and_a_strong_one_fails():
    variance = noisy_variance(0.1, 0.3, 6000, 0, returns=26)
    pattern = np.tile(np.random.default_rng(0).standard_normal(250), 24)
    plain, weak, strong = (rs.estimate_hurst(variance * np.exp(size * pattern)) for size in (0, 0.15, 0.8))
    assert weak.reliable and weak.goodness_of_fit < 0.01
    assert "repeats every 250 periods" in weak.summary()
    assert abs(weak.hurst - plain.hurst) < plain.std_error
    assert failed_names(strong) == ["goodness of fit"]


def test_one_precise_series_does_not_set_the_pooled_hurst_of_others():
    hursts = {"A": 0.08, "B": 0.1, "C": 0.12, "D": 0.1}
    panel = {name: noisy_variance(h, 0.3, 2000, ord(name), returns=26) for name, h in hursts.items()}
    panel["smooth"] = noisy_variance(0.5, 0.1, 2000, 0, reversion=0.01, returns=390)
    pooled = rs.pool_hurst(pd.DataFrame(panel))
    assert failed_names(pooled) == ["typical of its series"]
    assert not re.search("(?m)^pooled", pooled.summary())


def test_changes_in_price_are_not_taken_for_returns():
    changes = 2500 * RETURNS
    assert "scale" in failed_names(rs.forecast(VARIANCE, returns=changes, methods="har"))
    in_percent = rs.forecast(VARIANCE, returns=100 * RETURNS, methods="har")
    assert in_percent.reliable and "returns were assumed to be in percent" in in_percent.summary()


def test_closes_and_absolute_returns_pass(save):
    closes = 100 * np.exp(RETURNS.cumsum()).rename("close")
    assert rs.estimate_hurst(rs.read_realized(save(closes.to_csv()))).reliable
    assert rs.estimate_hurst(RETURNS.abs(), kind="returns").reliable
