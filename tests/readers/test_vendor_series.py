"""Histories as vendors and statistical packages write them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import roughstats as rs
from testbed.markets import market, parkinson

BARS = market()
DAYS = pd.bdate_range("2021-01-04", periods=300)
SESSIONS = pd.DatetimeIndex(
    [
        time
        for day in pd.bdate_range("2024-03-06", periods=5)
        for time in pd.date_range(day + pd.Timedelta("9.5h"), periods=390, freq="min")
    ]
)


def variance(seed, days=DAYS):
    shocks = np.random.default_rng(seed).normal(0, 0.4, (2, len(days)))
    return pd.Series(2e-4 * np.exp(shocks[0] + lfilter([0.3], [1, -0.95], shocks[1])), days)


def walk(seed, times=DAYS, start=100.0, step=0.015):
    return pd.Series(start * np.exp(np.random.default_rng(seed).normal(0, step, len(times)).cumsum()), times)


def ticks(seed, start=100.0):
    return walk(seed, SESSIONS, start, 1e-3).round(3)


def squares(closes):
    return np.log(closes).diff().dropna() ** 2


def assert_same(found, expected):
    found = found.dropna()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def notes(series):
    return " ".join(series.attrs["notes"])


@pytest.fixture
def write(tmp_path):
    def written(columns, above="", header=True):
        path = tmp_path / "history.csv"
        frame = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
        path.write_text(
            above + frame.to_csv(index=False, header=header, lineterminator="\n"), encoding="utf-8"
        )
        return path

    return written


RV, TICKS = variance(0), ticks(0)


@pytest.fixture
def realized(write):
    return lambda prices, **options: rs.read_realized(
        write({"time": prices.index, "price": prices}), **options
    )


@pytest.mark.parametrize("tickers", [",AAA,,BBB,", ",,AAA,,BBB", "Security,AAA,AAA,BBB,BBB"])
def test_tickers_over_repeated_fields(write, tickers):
    wider = BARS.assign(high=BARS["high"] * 1.01)
    columns = dict(enumerate([BARS.index, BARS["high"], BARS["low"], wider["high"], wider["low"]]))
    panel = rs.read_panel(write(columns, f"{tickers}\nDates,PX_HIGH,PX_LOW,PX_HIGH,PX_LOW\n", header=False))
    assert list(panel) == ["AAA", "BBB"]
    assert_same(panel["BBB"], parkinson(wider))


@pytest.mark.parametrize("above", ["AAA,,BBB,\nDate,rv,Date,rv\n", "Date,AAA,Date,BBB\n"])
def test_each_symbol_keeps_its_own_dates(write, above):
    other = variance(1, pd.bdate_range("2019-01-02", periods=300))
    panel = rs.read_panel(write(dict(enumerate([DAYS, RV, other.index, other])), above, header=False))
    assert_same(panel["AAA"], RV)
    assert_same(panel["BBB"], other)


def test_codes_under_repeated_descriptions(write):
    above = ",Index A,Index B\n,Realized Variance,Realized Variance\nDateID,AAA.rv,BBB.rv\n"
    panel = rs.read_panel(
        write(dict(enumerate([DAYS.strftime("%Y%m%d"), RV, variance(1)])), above, header=False)
    )
    assert list(panel) == ["AAA", "BBB"]
    assert_same(panel["BBB"], variance(1))


def test_a_repeated_field_without_tickers_is_refused(write):
    path = write(dict(enumerate([DAYS, RV, variance(1)])), "date,rv,rv\n", header=False)
    with pytest.raises(rs.InputError, match="2 columns called 'rv'"):
        rs.read_panel(path)
    assert_same(rs.read_realized(path, columns={"measure": "column 3"}), variance(1))


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_two_levels_of_names_in_parquet(tmp_path, order):
    frame = pd.DataFrame({("rv", "AAA"): RV, ("rv", "BBB"): variance(1)})
    frame.reorder_levels(order, axis=1).to_parquet(tmp_path / "levels.parquet")
    panel = rs.read_panel(tmp_path / "levels.parquet")
    assert_same(panel["AAA"], RV)
    assert_same(panel["BBB"], variance(1))


def since(origin):
    return (DAYS - pd.Timestamp(origin)).days


DATES = {
    "in parts": {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day},
    "in parts, with names": {"day": DAYS.day, "month": DAYS.strftime("%b"), "year": DAYS.year % 100},
    "yymmdd": {"<DATE>": DAYS.strftime("%y%m%d")},
    "ddmmyy": {"<DATE>": DAYS.strftime("%d%m%y")},
    "Chinese": {"日期": [f"{day.year}年{day.month}月{day.day}日" for day in DAYS]},
    "Excel": {"date": since("1899-12-30")},
    "Stata": {"date": since("1960-01-01")},
    "R": {"date": since("1970-01-01")},
    "Matlab": {"date": since("1970-01-01") + 719_529},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DATES)
def test_dates_newest_first(write, name):
    path = write({key: np.asarray(values)[::-1] for key, values in (DATES[name] | {"rv": RV}).items()})
    assert_same(rs.read_realized(path), RV)
    assert_same(rs.read_realized(path, **rs.inspect_file(path).options), RV)


@pytest.mark.parametrize("in_parts", [True, False])
def test_months(write, in_parts):
    months = pd.date_range("2001-01-01", periods=120, freq="MS")
    dates = {"year": months.year, "month": months.month} if in_parts else {"date": months.strftime("%Y%m")}
    expected = variance(0, months) * 21
    assert_same(rs.read_realized(write(dates | {"rv": expected}), units="daily-variance-decimal"), expected)


def test_a_panel_with_dates_in_parts(write):
    days, values = DAYS.append(DAYS), [*RV, *variance(1)]
    columns = {"year": days.year, "month": days.month, "day": days.day, "id": np.repeat([1, 2], len(DAYS))}
    assert_same(rs.read_panel(write(columns | {"rv": values}))["2"], variance(1))


def test_day_numbers_of_every_weekday_name_the_other_origin(write):
    series = rs.read_realized(write({"date": 18_700 + np.arange(len(RV)), "rv": RV}))
    assert "read as Excel serials. They could also be" in notes(series)


def test_unreadable_dates_are_never_passed_over(write):
    path = write({"date": np.arange(len(RV), 0, -1), "rv": RV})
    with pytest.raises(rs.InputError, match="cannot be read as dates"):
        rs.read_realized(path)
    assert len(rs.read_realized(path, columns={"date": None})) == len(RV)
    assert "not dates, so each row" in notes(rs.read_realized(write({"date": range(1, 301), "rv": RV})))


CLOCKS = {
    "in parts": {part: getattr(SESSIONS, part) for part in ("year", "month", "day", "hour", "minute")},
    "the clock in parts": {"date": SESSIONS.date, "hour": SESSIONS.hour, "minute": SESSIONS.minute},
    "Finam": {"<DATE>": SESSIONS.strftime("%y%m%d"), "<TIME>": SESSIONS.strftime("%H%M%S")},
    "Interactive Brokers": {"date": SESSIONS.strftime("%Y%m%d %H:%M:%S US/Eastern")},
    "BitMEX": {"timestamp": SESSIONS.strftime("%Y-%m-%dD%H:%M:%S.000000000")},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOCKS)
def test_intraday_times(write, realized, name):
    assert_same(rs.read_realized(write(CLOCKS[name] | {"price": TICKS})), realized(TICKS))


def test_a_named_zone_keeps_its_summer_time(write, realized):
    path = write(CLOCKS["Interactive Brokers"] | {"price": TICKS})
    found = rs.read_realized(path, hours="09:00-14:00", timezone="America/Chicago")
    assert_same(found, realized(TICKS, hours="10:00-15:00"))


@pytest.mark.slow
@pytest.mark.parametrize("ticker", ["LOW", "OPEN", "BID", "RET", "VAR", "RV", "TIME", "DAY", "CAP"])
def test_a_ticker_spelled_like_a_role_among_prices(write, ticker):
    path = write({"Date": DAYS, "AAPL": walk(1), ticker: walk(2, start=40), "MSFT": walk(3, start=300)})
    panel = rs.read_panel(path, units="price")
    assert list(panel) == ["AAPL", ticker, "MSFT"]
    assert_same(panel[ticker], squares(walk(2)))


@pytest.mark.parametrize("ticker", ["LOW", "VAR", "VOL"])
def test_a_ticker_spelled_like_a_role_among_measures(write, ticker):
    panel = rs.read_panel(write({"Date": DAYS, "AAPL": variance(1), ticker: RV, "MSFT": variance(2)}))
    assert list(panel) == ["AAPL", ticker, "MSFT"]
    assert_same(panel[ticker], RV)


def test_columns_left_out_of_a_wide_table_are_named(write):
    path = write({"Date": DAYS, "AAPL": variance(1), "RV": RV, "MSFT": variance(2)})
    assert "Left out the columns 'AAPL', 'MSFT'" in notes(rs.read_realized(path))
    path = write({"date": DAYS, "aapl": walk(1), "low": walk(2), "msft": walk(3)})
    assert "Left out the columns 'low'" in notes(rs.read_realized(path, "aapl", units="price"))


@pytest.mark.parametrize("units", [None, "annual-volatility-percent"])
def test_like_columns_are_read_alike(write, units):
    smooth = {name: walk(seed, start=25, step=0.1).clip(5, 100) for seed, name in enumerate(["AAA", "BBB"])}
    noisy = {name: 25 * (variance(seed) / 2e-4) ** 0.2 for seed, name in enumerate(["CCC", "DDD", "EEE"])}
    path = write({"Date": DAYS} | smooth | noisy)
    assert rs.inspect_file(path, units=units).symbols == (*smooth, *noisy)


def two_assets(level=180, **labels):
    both = pd.concat([TICKS, ticks(1, level)])
    columns = {name: np.repeat(pair, len(TICKS)) for name, pair in labels.items()}
    return pd.DataFrame({"time": both.index, **columns, "price": both.array}).sort_values(
        "time", kind="stable"
    )


@pytest.mark.parametrize(
    ("labels", "second"),
    [
        ({"SYM_ROOT": ["BRK", "BRK"], "SYM_SUFFIX": ["", "B"]}, "BRK.B"),
        ({"instrument_id": [5482, 7001]}, "7001"),
    ],
)
def test_interleaved_assets_are_split(write, realized, labels, second):
    panel = rs.read_panel(write(two_assets(**labels)))
    assert_same(panel.iloc[:, 0], realized(TICKS))
    assert_same(panel[second], realized(ticks(1, 180)))


@pytest.mark.parametrize("level", [110, 180])
def test_prices_at_two_levels_are_refused(write, level):
    with pytest.raises(rs.InputError, match=r"jump back and forth.*'symbol': 'class'"):
        rs.read_realized(write(two_assets(level, **{"class": ["x", "y"]})))


def test_a_penny_stock_may_bounce(realized):
    bounces = np.random.default_rng(0).integers(2, size=len(SESSIONS))
    assert len(realized(pd.Series(0.3 + 0.01 * bounces, SESSIONS))) == 5


def test_stub_quotes_are_dropped_and_counted(write, realized):
    stubs = np.arange(len(TICKS)) % 30 == 7
    quotes = {"bid": np.where(stubs, 0.01, TICKS - 0.01), "ask": np.where(stubs, 199_999.99, TICKS + 0.01)}
    found = rs.read_realized(write({"time": SESSIONS} | quotes))
    assert_same(found, realized(TICKS[~stubs]))
    assert f"{stubs.sum()} rows with an implausibly wide spread" in notes(found)


def test_one_sided_ticks_keep_the_other_side(write, realized):
    is_bid = np.arange(len(TICKS)) % 2 == 0
    bid, ask = (TICKS - 0.01).where(is_bid), (TICKS + 0.01).where(~is_bid)
    found = rs.read_realized(write({"time": SESSIONS, "bid": bid, "ask": ask, "last": bid * np.nan}))
    middles = sum(side.groupby(SESSIONS.date).ffill() for side in (bid, ask)) / 2
    assert_same(found, realized(middles.dropna()))


def test_hours_in_utc_offer_a_timezone(write):
    path = write({"time": SESSIONS.tz_localize("America/New_York").tz_convert("UTC"), "price": TICKS})
    assert "pass timezone=" in notes(rs.read_realized(path, hours="09:30-16:00"))
    assert "pass timezone=" not in notes(
        rs.read_realized(path, hours="09:30-16:00", timezone="America/New_York")
    )


def test_a_range_can_be_declined(write):
    path = write({"date": BARS.index} | {role: BARS[role] for role in ("open", "high", "low", "close")})
    expected = squares(BARS["close"])
    assert_same(rs.read_realized(path, columns={"high": None, "low": None}), expected[expected > 0])


@pytest.mark.parametrize(
    ("name", "base"), [("log10_rv", 10), ("log10(RV)", 10), ("log2rv", 2), ("log_rv", np.e)]
)
def test_the_base_of_logs(write, name, base):
    path = write({"date": DAYS, name: np.log(RV) / np.log(base)})
    assert_same(rs.read_realized(path), RV)
    assert_same(rs.read_realized(path, **rs.inspect_file(path).options), RV)


def test_rv_that_may_be_a_volatility(write):
    path = write({"date": DAYS, "RV": np.sqrt(RV)})
    assert "units='daily-volatility-decimal'" in notes(rs.read_realized(path))
    path = write({"date": DAYS, "close": walk(0), "RV": np.sqrt(252 * RV)})
    with pytest.raises(rs.InputError, match="units='annual-volatility-decimal'"):
        rs.read_realized(path)
    assert_same(rs.read_realized(path, units="annual-volatility-decimal"), RV)
