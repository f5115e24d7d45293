import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.markets import same_series

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-11-01 00:00:07", "2024-11-04 23:59", freq="1min", name="time").as_unit("ns")
PRICES = pd.Series(100 * np.exp(3e-4 * RNG.standard_normal(len(TIMES)).cumsum()), TIMES, name="price")
EXPECTED = rs.realized_variance(PRICES)
IDS, SIZES = RNG.integers(1, 9, len(TIMES)).cumsum(), RNG.lognormal(0, 1.5, len(TIMES))
TABLES = {
    "an id like an epoch": {
        "agg_id": 1_500_000_000 + IDS,
        "price": PRICES,
        "qty": SIZES,
        "at": TIMES.asi8 // 10**6,
    },
    "bid and ask": {"Gmt time": TIMES, "Ask": PRICES + 0.01, "Bid": PRICES - 0.01, "AskVolume": SIZES},
    "nanoseconds": {"ticker": "SIM", "volume": IDS, "close": PRICES, "window_start": TIMES.asi8},
    "units that change": {"time": TIMES.asi8 // np.where(TIMES.day < 4, 10**6, 10**3), "price": PRICES},
}


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("name", TABLES)
def test_ticks(save, name, header):
    assert same_series(
        rs.read_realized(save(pd.DataFrame(TABLES[name]).to_csv(index=False, header=header))), EXPECTED
    )


def test_hours_written_without_minutes(save):
    hourly = PRICES[::60].set_axis(TIMES[::60].floor("h"))
    path = save(hourly[::-1].to_csv(date_format="%Y-%m-%d %I-%p"))
    assert same_series(rs.read_realized(path), rs.realized_variance(hourly))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zone", ["-05:00", "America/New_York"])
def test_the_zone_that_a_file_is_written_in(save, zone, order):
    written = PRICES.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    assert same_series(
        rs.read_realized(save(written[::order].to_csv()), source_timezone=zone, timezone="UTC"), EXPECTED
    )


def test_a_repeated_hour_is_kept_apart_with_no_zone_given(save):
    times = TIMES.tz_localize("UTC").tz_convert("America/New_York")
    rising = pd.Series(np.exp(1e-4 * np.arange(len(times))), times.tz_localize(None), name="price")
    read = rs.read_realized(save(rising.to_csv()))
    assert read["2024-11-03"] == pytest.approx(276 * 25e-8 + 12 * 1e-6, rel=0.01)
    assert "An hour occurs twice" in " ".join(read.attrs["notes"])


@pytest.mark.parametrize(
    ("names", "symbols"),
    [
        (["SPY/2024-11.csv", "QQQ/2024-11.csv"], ["SPY", "QQQ"]),
        (["SPY/bars_2024.csv", "QQQ/bars_2024.csv"], ["SPY", "QQQ"]),
        (["2018.HK.csv", "2020.HK.csv"], ["2018.HK", "2020.HK"]),
    ],
)
def test_overlapping_times_at_different_prices_are_two_assets(tmp_path, names, symbols):
    for name, prices in zip(names, (PRICES, PRICES**2), strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        prices.to_csv(tmp_path / name)
    panel = rs.read_panel([tmp_path / name for name in names])
    assert list(panel) == symbols
    np.testing.assert_allclose(panel, np.outer(EXPECTED, [1, 4]))


def test_one_assets_files_may_overlap_and_lie_in_dated_folders(tmp_path):
    for name, part in {
        "SIM/2024/10/2024-10.csv": PRICES[:3000],
        "SIM/2024/11/2024-11.csv": PRICES[2000:],
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        part.to_csv(tmp_path / name)
    assert same_series(rs.read_panel(tmp_path / "SIM/*/*/*.csv")["SIM"], EXPECTED)
