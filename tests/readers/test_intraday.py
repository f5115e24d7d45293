import gzip

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.readers.table import text_grid

RETURNS = np.array([1, -2, 3, -1, 2]) / 100
PRICES = pd.Series(
    100 * np.exp(np.append(0, RETURNS.cumsum())), pd.date_range("2024-01-02 09:30", periods=6, freq="5min")
)


def minute_bars(days=40, rng=0, start="2024-01-02 09:30", minutes=390, timezone=None):
    """Brownian prices whose variance is 1e-4 a day, with overnight jumps."""
    rng = np.random.default_rng(rng)
    steps = rng.standard_normal(days * minutes) * np.sqrt(1e-4 / minutes)
    closes = steps.cumsum() + np.repeat(0.01 * rng.standard_normal(days), minutes)
    opens = closes - steps
    columns = {
        "open": opens,
        "high": np.maximum(closes, opens),
        "low": np.minimum(closes, opens),
        "close": closes,
    }
    starts = pd.bdate_range(start, periods=days, normalize=False).to_numpy()
    times = pd.DatetimeIndex(
        (starts[:, None] + np.arange(minutes) * np.timedelta64(1, "m")).ravel(), name="time"
    )
    return 100 * np.exp(pd.DataFrame(columns, times.tz_localize(timezone)))


def by_pandas(bars):
    def one_day(day):
        return np.sum(np.diff(np.log([day["open"].iloc[0], *day["close"].iloc[4::5]])) ** 2)

    return bars.groupby(bars.index.tz_localize(None).normalize()).apply(one_day)


@pytest.mark.parametrize(
    ("measure", "by_hand"),
    [
        ("rv", 1 + 4 + 9 + 1 + 4),
        ("bipower", np.pi / 2 * 5 / 4 * (2 + 6 + 3 + 2)),
        ("medrv", np.pi / (6 - 4 * np.sqrt(3) + np.pi) * 5 / 3 * (4 + 4 + 4)),
        # Five returns have a noise ratio of at most 1/10, and so a bandwidth of 4.
        ("kernel", 19 + 2 * (0.808 * -13 + 0.424 * 11 + 0.128 * -5 + 0.016 * 2)),
        ("parkinson", 4**2 / (4 * np.log(2))),
        ("garman_klass", 4**2 / 2 - (2 * np.log(2) - 1) * 3**2),
    ],
)
def test_measures_by_hand(measure, by_hand):
    assert rs.realized_variance(PRICES, measure=measure).item() == pytest.approx(by_hand / 1e4)


def test_subsampled_by_hand():
    # The five grids split 1, -2, 3, -1, 2 into the whole, or into two parts.
    by_hand = (3**2 + (1 + 2**2) + (1 + 4**2) + (2**2 + 1) + (1 + 2**2)) / 5
    assert rs.realized_variance(PRICES, sampling="25min", measure="subsampled").item() == pytest.approx(
        by_hand / 1e4
    )


def test_kernel_is_never_negative_on_bouncing_prices():
    times = pd.date_range("2024-01-02 09:30", periods=29, freq="5min")
    assert rs.realized_variance(pd.Series(100 + np.arange(29) % 2, times), measure="kernel").item() > 0


def test_periods_sum_to_days_and_overnight_is_added_on_request():
    bars = minute_bars()
    daily = rs.realized_variance(bars)
    np.testing.assert_allclose(daily, by_pandas(bars))
    halves = rs.realized_variance(bars, "30min")
    np.testing.assert_allclose(halves.groupby(halves.index.date).sum(), daily)
    nights = np.log(bars["open"].iloc[390::390].to_numpy() / bars["close"].iloc[389:-1:390].to_numpy()) ** 2
    np.testing.assert_allclose(
        rs.realized_variance(bars, overnight=True) - daily, np.append(0, nights), atol=1e-15
    )


def test_days_split_on_local_dates_across_a_clock_change():
    bars = minute_bars(10, start="2024-03-04 17:00", timezone="America/New_York")  # runs past midnight in UTC
    expected = by_pandas(bars)
    for given, zone in ((bars, None), (bars.tz_convert("UTC"), "America/New_York")):
        found = rs.realized_variance(given, timezone=zone, hours="17:00-23:30")
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose(found, expected)


def test_round_the_clock_market_loses_no_return_when_clocks_go_back():
    times = pd.date_range("2024-11-01 17:00", periods=12 * 73 + 1, freq="5min", tz="America/New_York")
    prices = pd.Series(np.exp(0.001 * np.arange(len(times))), times)
    found = rs.realized_variance(prices, hours="17:00-17:00")
    assert dict(zip(found.index.day, (found / 1e-6).round(6), strict=True)) == {2: 288, 3: 300, 4: 288}


def test_hours_half_days_stubs_and_pauses():
    bars = minute_bars(20)
    minute, day = np.arange(len(bars)) % 390, np.arange(len(bars)) // 390
    holes = (
        ((day == 3) & (minute >= 210))
        | ((day == 5) & (minute >= 30))
        | ((day == 7) & (abs(minute - 200) < 40))
    )
    found = rs.realized_variance(bars[~holes])
    notes = " ".join(found.attrs["notes"])
    assert len(found) == 19
    assert all(part in notes for part in ("1 period lasting under a third", "Kept 1 short period", "1 pause"))
    np.testing.assert_allclose(
        rs.realized_variance(bars, hours=("10:00", "15:00")), by_pandas(bars.between_time("10:00", "14:59"))
    )


def test_weekends_filled_with_flat_bars_change_nothing():
    bars = minute_bars(15).assign(volume=1.0)
    filled = bars.resample("1min").last()
    filled = filled.apply(
        lambda column: column.fillna(0 if column.name == "volume" else filled["close"].ffill())
    )
    pd.testing.assert_series_equal(rs.realized_variance(filled), rs.realized_variance(bars))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_file_in_small_pieces_equals_the_frame(save, monkeypatch, order):
    monkeypatch.setattr(text_grid, "BLOCK_CHARACTERS", 50_000)
    bars = minute_bars(20)
    path = save(gzip.compress(bars[::order].to_csv(date_format="%d/%m/%Y %H:%M").encode()), "bars.csv.gz")
    for measure in ("rv", "garman_klass"):
        np.testing.assert_allclose(
            rs.read_realized(path, measure=measure), rs.realized_variance(bars, measure=measure)
        )


def test_files_that_differ_by_a_date_are_joined_and_others_are_symbols(save, tmp_path):
    bars = minute_bars(20)
    for name, part in {"AAA-2024-02": bars[3001:], "AAA-2024-01": bars[:3001], "BBB": bars**2}.items():
        save(part.to_csv(), f"{name}.csv")
    panel = rs.read_panel(tmp_path / "*.csv")
    np.testing.assert_allclose(panel[["AAA", "BBB"]], np.outer(by_pandas(bars), [1, 4]))


@pytest.mark.parametrize(
    ("file", "periods"),
    [
        ("binance_futures_ltc_1m.csv", 336),
        ("binance_spot_BTCUSDT-1m-2025-01-02.zip", 48),
        ("binance_spot_ms_head32.csv", 1),
    ],
)
def test_binance_samples_against_pandas(shared, file, periods):
    path = shared / "samples" / file
    raw = pd.read_csv(path, header=0 if "futures" in file else None).to_numpy()
    squares = np.diff(np.log([raw[0, 1], *raw[: 30 * periods, 4]])) ** 2
    found = rs.read_realized(path, period="30min", sampling="1min")
    np.testing.assert_allclose(found, squares.reshape(periods, 30).sum(axis=1))
    assert found.index[0] == pd.Timestamp(int(raw[0, 0]), unit="us" if "zip" in file else "ms")


def test_metatrader_sample_against_pandas(shared):
    path = shared / "samples" / "mt4_EURUSD1_head.csv"
    raw = pd.read_csv(path, header=None)
    first_day = raw[raw[0] == "2020.01.30"]
    assert rs.read_realized(path, sampling="1min").item() == pytest.approx(
        np.sum(np.diff(np.log([raw.iloc[0, 2], *first_day[5]])) ** 2)
    )


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (PRICES, {"period": "2D"}, "at most '1D'"),
        (PRICES, {"period": "1min"}, "shorter sampling"),
        (PRICES, {"sampling": 5}, "positive duration"),
        (PRICES, {"hours": "9-5"}, "09:30-16:00"),
        (PRICES, {"hours": "01:00-02:00"}, "6 rows outside the hours"),
        (PRICES, {"timezone": "New_York"}, "Did you mean 'America/New_York'"),
        (PRICES.to_numpy(), {}, "indexed by time"),
        (minute_bars(5)["close"][::390], {}, "one price a day.*kind='prices'"),
        (pd.concat([minute_bars(2), minute_bars(2, rng=1)]), {}, "column called Symbol"),
    ],
)
def test_bad_input(prices, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.realized_variance(prices, **options)
