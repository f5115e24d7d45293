import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.histories import daily_series

SERIES = daily_series(60)


def rows(header, spell, series=SERIES):
    return "\n".join([*filter(None, [header]), *(spell(day, value) for day, value in series.items())]) + "\n"


def assert_is_series(read, expected=SERIES):
    assert list(read.index) == list(expected.index)
    np.testing.assert_allclose(read, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "count", "hurst", "annual_volatility"),
    [
        ("oxford_man_v03_spx.csv", 5017, 0.129846, 0.11),
        ("oxford_man_extract.csv", 4164, 0.120463, 0.12),
        ("risklab_spy.csv", 7549, 0.119179, 0.11),
        ("btc_rv.csv", 2557, 0.087094, 0.40),
        ("fred_VIXCLS_new.csv", 1279, 0.229405, 0.20),
        ("yfinance_3line_GSPC.csv", 3019, 0.107413, 0.08),
        ("stooq_en_spx_d.csv", 3866, 0.104091, 0.09),
        ("investing_spx_dayfirst.csv", 2518, 0.108155, 0.08),
    ],
)
def test_regression_of_counts_and_estimates_on_samples(shared, file, count, hurst, annual_volatility):
    series = rs.read_realized(shared / "samples" / file)
    fit = rs.estimate_hurst(series, "qvariation")
    assert (len(series), round(fit.hurst, 6)) == (count, hurst)
    assert np.sqrt(252 * series.median()) == pytest.approx(annual_volatility, abs=0.01)
    assert f"{count:,} rows" in fit.notes[0]
    assert rs.read_panel(shared / "samples" / file).iloc[:, 0].equals(series)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "symbol", "count", "volatility", "hurst"),
    [
        ("crsp_daily.csv", None, 600, 0.279, 0.0854),
        ("investing_portuguese.csv", None, 600, 0.184, 0.0504),
        ("bloomberg_wide.csv", "SPX", 600, 0.157, 0.1530),
        ("cboe_VXAPL_History.csv", None, 600, 0.329, 0.2358),
        ("wide_with_total.csv", "BTC", 600, None, 0.1292),
        ("tradingview_before_1970.csv", None, 595, None, 0.0808),
        ("tushare_two_stocks.csv", "000001.SZ", 300, None, 0.0179),
        ("tushare_two_stocks.csv", "601688.SH", 300, None, 0.0611),
        ("fx_daily_with_stubs.csv", None, 750, None, 0.0573),
        ("SP500RM.RData", None, 4096, 0.172, 0.1513),
        ("simulated_pandas_unnamed_index.parquet", None, 300, 0.137, None),
        ("simulated_pandas_period_index.parquet", None, 300, 0.137, None),
        ("simulated_percent_cells.xlsx", None, 300, 0.137, None),
        ("spx_15min_2008_2020.csv.gz", None, 3061, None, 0.123),
    ],
)
def test_regression_of_counts_and_estimates_on_harder_samples(shared, file, symbol, count, volatility, hurst):
    series = rs.read_realized(shared / "samples" / file, symbol)
    assert len(series) == count
    assert volatility is None or np.sqrt(252 * series.mean()) == pytest.approx(volatility, abs=6e-4)
    assert hurst is None or rs.estimate_hurst(series, "qvariation").hurst == pytest.approx(hurst, abs=5e-4)
    assert "simulated" not in file or series.index[0] == pd.Timestamp("2020-01-01")


@pytest.mark.parametrize(
    "name",
    [
        "binance_aggtrades.csv",
        "binance_ms_then_us.csv",
        "dukascopy_ticks.csv",
        "histdata.zip",
        "polygon_bars.csv",
    ],
)
def test_regression_of_volatility_on_price_samples(shared, name):
    series = rs.read_realized(shared / "samples" / f"simulated_{name}")
    assert list(series.index) == list(pd.date_range("2024-01-15", periods=4))
    assert np.sqrt(365 * series.mean()) == pytest.approx(0.49, abs=0.005)


def test_oxford_man_sample_keeps_local_dates(shared, oxford_man):
    kernel = rs.read_realized(shared / "samples" / "oxford_man_v03_spx.csv", column="rk_th2")
    assert kernel.index.day_of_week.max() == 4
    np.testing.assert_allclose(kernel[:"2010"], oxford_man[".SPX"].dropna()[:"2010"], rtol=1e-6)


def test_risk_lab_says_that_it_took_trades(shared):
    assert (
        "The rows of 'QMLE-Trade' were used"
        in rs.read_realized(shared / "samples" / "risklab_spy.csv").attrs["notes"][1]
    )


@pytest.mark.parametrize(
    ("header", "convert"),
    [
        ("rv", lambda v: v),
        ("Realized Variance", lambda v: v * 1e4),
        ("annualized variance", lambda v: v * 252),
        ("vol", lambda v: v**0.5),
        ("Volatility", lambda v: (v * 252) ** 0.5),
        ("Volatility (%)", lambda v: 100 * (v * 252) ** 0.5),
        ("logRV", np.log),
        ("log volatility", lambda v: np.log(v) / 2),
        ("mystery", lambda v: v),
        ("mystery", np.log),
        ("mystery", lambda v: (v * 252) ** 0.5),
    ],
)
def test_units_from_header_then_magnitude(save, header, convert):
    assert_is_series(rs.read_realized(save(rows(f"date,{header}", lambda d, v: f"{d:%F},{convert(v)}"))))


def test_units_override(save):
    path = save(rows("date,rv", lambda d, v: f"{d:%F},{v**0.5}"))
    assert_is_series(rs.read_realized(path, units="daily-volatility"))
    with pytest.raises(rs.InputError, match="Unknown units"):
        rs.read_realized(path, units="furlongs")


def test_dropped_rows_and_gaps_are_reported(save):
    extra = f"2019-06-03,0\n2019-06-04,NA\n,1e-4\n2019-01-07,{SERIES.iloc[0]}\n2019-09-02,1e-4\n"
    notes = " ".join(
        rs.read_realized(save(rows("date,rv", lambda d, v: f"{d:%F},{v}") + extra)).attrs["notes"]
    )
    for part in (
        "1 row without a date",
        "1 row with a missing",
        "1 row repeated",
        "1 row with zero",
        "1 long gap",
    ):
        assert part in notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("date,SPX,DAX", lambda d, v: f"{d:%F},{v},{2 * v}"),
        ("date,SPX.rk,SPX.rv,DAX.rk,DAX.rv", lambda d, v: f"{d:%F},{3 * v},{v},{3 * v},{2 * v}"),
        ("date,symbol,rv5", lambda d, v: f"{d:%F},SPX,{v}\n{d:%F},DAX,{2 * v}"),
    ],
)
def test_several_symbols(save, header, spell):
    path = save(rows(header, spell))
    panel = rs.read_panel(path)
    assert list(panel) == ["SPX", "DAX"]
    assert_is_series(panel["DAX"], 2 * SERIES)
    assert_is_series(rs.read_realized(path, "spx"))
    assert "DAX in data.csv" in rs.estimate_hurst(panel["DAX"]).notes[0]
    with pytest.raises(rs.InputError, match="2 symbols: 'SPX', 'DAX'"):
        rs.read_realized(path)
    with pytest.raises(rs.InputError, match="Did you mean 'SPX'"):
        rs.read_realized(path, "SPY")


@pytest.mark.parametrize("header", ["Date,Open,High,Low,Close", "Päivä,Avaus,Ylin,Alin,Päätös", None])
def test_daily_bars_by_name_or_by_value(save, header):
    def bar(day, variance):
        high = 100 * np.exp(np.sqrt(4 * np.log(2) * variance))
        ends = sorted([100.01, high - 0.01], reverse=day.day % 2 == 0)
        return f"{day:%F},{ends[0]},{high},100,{ends[1]}"

    assert_is_series(rs.read_realized(save(rows(header, bar))))


def test_series_without_dates_keeps_its_order(save):
    series = rs.read_realized(save(rows("rv", lambda d, v: f"{v}")))
    assert_is_series(series, SERIES.reset_index(drop=True))
    assert "no dates" in series.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,rv\n", "no rows of numbers"),
        (rows("date,SPX", lambda d, v: f"{d:%F},{100 + v}"), "a price or a volatility index.*units="),
        (
            rows("date,change", lambda d, v: f"{d:%F},{v - 1e-4}"),
            "no column that is clearly.*'date', 'change'",
        ),
        (rows("date,rv", lambda d, v: f"{d:%F},{v}") + "2020-01-01,-1e-4", "line 62.*cannot be variance"),
        (rows("date,rv", lambda d, v: f"{d:%F},{v}") + "2020-01-01,inf", "line 62.*infinite"),
        (rows("date,rv", lambda d, v: f"{d:%F},{v}") + "2020-01-01,abc", "line 62.*'abc' is not a number"),
        (
            rows("date,rv", lambda d, v: f"{d:%F},{v}") + "2019-01-07,1e-3",
            "lines 2 and 62 with different values",
        ),
        (rows("date,rv", lambda d, v: f"{d:%F},0"), "no usable row.*60 rows with zero"),
    ],
)
def test_bad_files(save, content, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_realized(save(content))


def test_unknown_column_names_the_nearest(save):
    with pytest.raises(rs.InputError, match="Did you mean 'rv5'"):
        rs.read_realized(save(rows("date,rv5,bv", lambda d, v: f"{d:%F},{v},{v}")), column="rv55")


def test_embedded_sp500_against_arch():
    from arch.data import sp500

    bars = sp500.load()
    parkinson = np.log(bars["High"] / bars["Low"]) ** 2 / (4 * np.log(2))
    assert_is_series(rs.datasets.sp500(), pd.Series(parkinson))
