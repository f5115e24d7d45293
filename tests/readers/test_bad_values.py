import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.bad_values import KINDS, named_days, planted
from testbed.histories import daily_series


@pytest.fixture
def read(tmp_path):
    def read_frame(frame, **options):
        frame.reset_index().to_parquet(tmp_path / "data.parquet", index=False)
        return rs.read_realized(tmp_path / "data.parquet", **options)

    return read_frame


@pytest.mark.slow
@pytest.mark.parametrize(("data", "kind"), [(data, kind) for data in KINDS for kind in KINDS[data]])
def test_each_kind_is_named_and_dropping_it_restores_h(read, data, kind):
    case = planted(data, kind, 100)
    clean, kept, dropped = read(case.clean), read(case.spoiled), read(case.spoiled, outliers="drop")
    assert not named_days(clean)
    assert set(case.dates.strftime("%Y-%m-%d")) <= named_days(kept) == named_days(dropped)
    assert rs.estimate_hurst(dropped).hurst == pytest.approx(rs.estimate_hurst(clean).hurst, abs=0.01)
    assert dropped.mean() == pytest.approx(clean.mean(), rel=0.05) or kind == "units"


@pytest.mark.slow
def test_the_note_says_what_they_do_and_reaches_the_page(read, run, tmp_path):
    case = planted("closes", "100 times", 0)
    clean, kept = read(case.clean), read(case.spoiled)
    volatilities = (f"{np.sqrt(252 * each.mean()):.1%}" for each in (kept, clean))
    assert "annual volatility {} instead of {}".format(*volatilities) in " ".join(kept.attrs["notes"])
    assert "--outliers drop" in run("estimate", tmp_path / "data.parquet")[2]
    assert "were left out" in run("estimate", tmp_path / "data.parquet", "--outliers", "drop")[2]
    assert rs.read_returns(tmp_path / "data.parquet", outliers="drop").abs().max() < 0.5
    run("report", tmp_path / "data.parquet", "--output", tmp_path / "page.html")
    assert f"{case.dates[0]:%Y-%m-%d}" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_crashes_are_not_bad_values(read, oxford_man):
    named = [
        day for symbol in oxford_man for day in named_days(read(oxford_man[symbol].dropna().to_frame("rv")))
    ]
    assert not [day for day in named if day.startswith(("2008-10", "2020-03"))]
    assert len(named) < 30
    returns = rs.datasets.index_returns()
    assert returns.loc["1987-10-19", ".SPX"] < -0.2
    for symbol in returns:
        assert not named_days(read(np.exp(returns[symbol].dropna().cumsum()).to_frame("Close")))


def test_a_negative_filler_is_refused_unless_it_is_to_be_dropped(read):
    frame = daily_series().to_frame()
    frame.iloc[50] = -999
    with pytest.raises(rs.InputError, match="outliers='drop'"):
        read(frame)
    assert len(read(frame, outliers="drop")) == 299
    with pytest.raises(rs.InputError, match="outliers"):
        read(frame, outliers="clip")


def test_prices_in_pandas():
    case = planted("minute prices", "bad ticks", 0)
    clean, dropped = rs.realized_variance(case.clean), rs.realized_variance(case.spoiled, outliers="drop")
    assert len(named_days(dropped)) == 3
    pd.testing.assert_series_equal(dropped, clean, rtol=0.2)
