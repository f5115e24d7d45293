import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.histories import daily_returns, fbm, noisy_variance

RETURNS = pd.Series(daily_returns(0.1, 0.3, 2500, 0, leverage=-0.7))


@pytest.mark.parametrize("kind", ["variance", "volatility"])
def test_prices_as_a_volatility(kind):
    with pytest.warns(rs.RoughstatsWarning, match="looks like prices.*kind='prices'"):
        rs.estimate_hurst(100 * np.exp(RETURNS.cumsum()), kind=kind)


def test_prices_as_returns():
    with pytest.warns(rs.RoughstatsWarning, match="kind='prices'"):
        rs.estimate_hurst(100 * np.exp(RETURNS.cumsum()), kind="returns")


@pytest.mark.parametrize("window", [5, 21, 63, 252])
def test_moving_window_is_named_and_rejected(window):
    with pytest.warns(rs.RoughstatsWarning, match=f"moving window of about {window} periods"):
        fit = rs.estimate_hurst(RETURNS.rolling(window).std(), kind="volatility")
    assert fit.goodness_of_fit < 0.01
    assert not fit.checks.loc["moving window", "passed"]
    assert "goodness of fit" not in fit.checks.index  # the model's checks would only distract from the mix-up


def test_exponential_window_is_named():
    with pytest.warns(rs.RoughstatsWarning, match="exponential weights"):
        rs.estimate_hurst(1e4 * np.square(RETURNS).ewm(alpha=0.06, min_periods=30).mean())


def test_drift_gets_a_note_and_does_not_move_whittle():
    path = fbm(0.2, 2000, 0)
    plain, drifting = (rs.estimate_hurst(path + drift * np.arange(2000), kind="path") for drift in (0, 0.1))
    assert ["strong drift" in " ".join(fit.notes) for fit in (plain, drifting)] == [False, True]
    assert drifting.hurst == pytest.approx(plain.hurst, abs=1e-6)


def test_coarse_rounding_gets_a_note():
    volatility = np.sqrt(noisy_variance(0.1, 0.15, 2000, 0))
    assert "rounded coarsely" in " ".join(rs.estimate_hurst(volatility.round(3), kind="volatility").notes)
    assert "rounded" not in " ".join(rs.estimate_hurst(volatility.round(5), kind="volatility").notes)


def test_real_volatility_draws_none_of_these_notes(oxford_man, shared):
    others = [rs.read_realized(shared / "samples" / name) for name in ("fred_VIXCLS_new.csv", "btc_rv.csv")]
    for series in [*others, *(oxford_man[symbol] for symbol in oxford_man)]:
        notes = " ".join(rs.estimate_hurst(100 * np.sqrt(252 * series), "qvariation", "volatility").notes)
        assert not any(words in notes for words in ("looks like", "drift", "rounded"))
