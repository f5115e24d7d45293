"""Histories whose columns are suggested only by their size, or by a name that misleads."""

import json
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import roughstats as rs
from roughstats.errors import contradiction
from roughstats.market.calendar import weekend_stubs
from roughstats.readers.realized.sources import RealizedFiles
from testbed.advice import flag_remedies, outcomes, remedies
from testbed.bad_values import named_days
from testbed.markets import market, parkinson, same_series
from testbed.misleading_series import OHLC, outcome

BARS = market(600)
DAYS = BARS.index
RV = BARS["rv"]
CLOSES = BARS["close"]
RETURNS = np.log(CLOSES).diff()[1:]
LOG_VOLATILITY = np.log(100 * np.sqrt(252 * RV))


def implied_volatility(level, step):
    """In percent. It reverts slowly, and jumps up more than down."""
    shocks = np.random.default_rng(1).gamma(6, size=1000) / np.sqrt(6) - np.sqrt(6)
    values = level * np.exp(lfilter([step], [1, -0.98], shocks))
    return pd.Series(values, pd.bdate_range("2015-01-05", periods=1000, name="date").as_unit("ns"))


IMPLIED = implied_volatility(9, 0.03)
VIX = implied_volatility(18, 0.06)


def table(**columns):
    return pd.DataFrame(columns).rename_axis("date").to_csv()


def variance_of(percent):
    return (percent / 100) ** 2 / 252


def notes(series):
    return " ".join(series.attrs["notes"])


@pytest.mark.slow
def test_misleading_columns_never_cause_a_misreading(tmp_path):
    counts = Counter(outcome(seed, tmp_path / "history.csv") for seed in range(60))
    assert set(counts) <= {"right", "asks"}
    assert counts["right"] >= 54


# Each file that is refused, with what one piece of the advice must give.
REFUSED = {
    "implied volatility called a price": (table(PX_LAST=IMPLIED), variance_of(IMPLIED)),
    "an unnamed implied volatility": (table(XYZ=IMPLIED), variance_of(IMPLIED)),
    "unnamed logs": (table(AAA=LOG_VOLATILITY), RV),
    "logs called rv": (table(rv=LOG_VOLATILITY), RV),
    "logs called volatility": (table(Volatility=LOG_VOLATILITY), RV),
    "the log of an index": (table(VIX=np.log(VIX)), variance_of(VIX)),
    "the log of an unnamed index": (table(XYZ=np.log(VIX)), variance_of(VIX)),
    "logs of both signs called rv": (table(rv=np.log(1e4 * RV)), RV),
    "unnamed logs of both signs": (table(XYZ=np.log(1e4 * RV)), RV),
    "an index beside a price": (table(VIX=VIX[DAYS], SPX=60 * CLOSES), variance_of(VIX[DAYS])),
    "a weekday beside returns": (table(wd=RETURNS.index.day_of_week + 1, XYZ=RETURNS), RETURNS**2),
    "a bond fund's returns": (table(ret=10 * RETURNS), (RETURNS / 10) ** 2),
    "decimals called percent": (table(ret_pct=RETURNS), RETURNS**2),
    "two assets with numbers for names": (
        pd.concat([market(1100)[["rv"]].assign(key=17), RV.to_frame().assign(key=4)]).to_csv(),
        RV,
    ),
}


def command_outcomes(run, path, *flags, depth=2):
    """The account of what was read, for every path through the command line's advice."""
    found = json.loads(run("inspect", path, "--json", *flags)[1])
    if found["error"] is None:
        return [found["notes"][0]]
    advice = flag_remedies(found["error"])
    assert advice and depth, found["error"]
    return [each for more in advice for each in command_outcomes(run, path, *flags, *more, depth=depth - 1)]


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSED)
def test_all_advice_ends_in_a_reading_within_two_steps(save, run, case):
    content, truth = REFUSED[case]
    path = save(content)
    with pytest.raises(rs.InputError):
        rs.read_realized(path)
    found = outcomes(rs.read_realized, path, depth=2)
    assert any(same_series(each, truth) for each in found)
    # A command reads every symbol, and so need not ask for one.
    accounts = tuple(each.attrs["notes"][0].fact for each in found)
    assert all(each.startswith(accounts) for each in command_outcomes(run, path))


def test_each_possible_quantity_is_offered(save):
    with pytest.raises(rs.InputError) as refused:
        rs.read_realized(save(table(XYZ=np.log(VIX))))
    assert {"price", "volatility", "log-volatility"} <= {each["units"] for each in remedies(refused.value)}


def test_the_header_and_the_units_say_logs(save):
    assert same_series(rs.read_realized(save(table(log_VIX=np.log(VIX)))), variance_of(VIX))
    path = save(table(rv=np.log(np.sqrt(252 * RV)), Close=CLOSES))
    assert same_series(rs.read_realized(path, units="log-volatility"), RV)


def test_an_index_keeps_its_window_beside_prices(save):
    found = rs.read_realized(save(table(VIX9D=VIX[DAYS], SPX=60 * CLOSES)), "VIX9D")
    assert found.attrs["origin"]["implied_days"] == 9


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (DAYS.day_of_week + 1, "only a few values"),
        (DAYS.day / 100, "as a counter does"),
        (np.random.default_rng(0).permutation(RV), "lacks the persistence"),
    ],
    ids=["weekday", "day of the month", "shuffled variance"],
)
def test_size_alone_makes_no_volatility(save, values, reason):
    lone = pd.Series(values, DAYS)
    with pytest.raises(rs.InputError, match=reason):
        rs.read_realized(save(table(XYZ=lone)))
    assert list(rs.read_panel(save(table(XYZ=lone, ABC=RV)))) == ["ABC"]


def test_both_readers_decide_alike(save):
    path = save(table(SPX=60 * CLOSES))
    assert same_series(rs.read_realized(path), RETURNS**2)
    assert same_series(rs.read_realized(path, column="SPX"), RETURNS**2)
    assert same_series(rs.read_returns(path), RETURNS)
    for header in ("PX_LAST", "XYZ"):
        path = save(table(**{header: IMPLIED}))
        with pytest.raises(rs.InputError, match="a price or a volatility index") as refused:
            rs.read_returns(path)
        assert remedies(refused.value) == [{"units": "price"}]  # the others were tried, and give no returns
        assert len(rs.read_returns(path, units="price")) == 999


def test_log_prices_are_not_taken_for_closes(save):
    for read in (rs.read_realized, rs.read_returns):
        with pytest.raises(rs.InputError, match="the log of a price"):
            read(save(table(XYZ=np.log(CLOSES))))


def test_a_volatility_beside_closes_is_mentioned(save):
    path = save(table(Close=CLOSES, VIX=VIX[DAYS]))
    (advice,) = remedies(notes(rs.read_realized(path)))
    assert same_series(rs.read_realized(path, **advice), variance_of(VIX[DAYS]))


def test_a_previous_close_is_no_second_asset(save):
    bars = {f"ETF{role.title()}": BARS[role] for role in OHLC}
    path = save(table(ETFYdayClose=CLOSES.shift(), **bars))
    assert same_series(rs.read_realized(path), parkinson(BARS))
    assert same_series(rs.read_returns(path), RETURNS)
    path = save(table(SPX=60 * CLOSES, PreClose=60 * CLOSES.shift()))
    assert same_series(rs.read_returns(path), RETURNS)
    assert list(rs.read_panel(save(table(ACME=RV, ACME_next=RV.shift(-1))))) == ["ACME"]


@pytest.mark.parametrize("header", ["Type", "name"])
def test_the_names_of_weekdays_do_not_split_a_series(save, header):
    path = save(table(ACME=CLOSES, yday=CLOSES.shift(), **{header: DAYS.day_name()}))
    assert same_series(rs.read_realized(path), RETURNS**2)


def test_json_keyed_by_date_has_a_row_for_each(save):
    rows = {f"{day:%Y%m%d}": list(bar) for day, bar in BARS[OHLC].iterrows()}
    for document in (rows, {"ACME": rows}):
        assert same_series(rs.read_realized(save(json.dumps(document), "bars.json")), parkinson(BARS))
    with pytest.raises(rs.InputError, match="a column for each date"):
        rs.read_realized(save(BARS[OHLC][:50].T.to_csv(date_format="%Y%m%d", index_label="field")))


def test_a_measurement_does_not_pass_for_the_dates(save):
    sizes = np.random.default_rng(0).uniform(1e9, 1.5e9, len(DAYS)).round()
    for dates in (DAYS, DAYS.strftime("%Y%m%d")):
        frame = pd.DataFrame({"timestamp": sizes, "when": dates, "rv": RV})
        assert same_series(rs.read_realized(save(frame.to_csv(index=False))), RV)


def test_another_column_of_dates_is_tried_and_told(save):
    frame = pd.DataFrame({"Date": DAYS + pd.DateOffset(years=130), "Timestamp": DAYS, "rv": RV})
    path = save(frame.to_csv(index=False))
    found = rs.read_realized(path)
    assert same_series(found, RV)
    assert "the date is 'Timestamp', and not 'Date'" in notes(found)
    assert rs.inspect_file(path).options["columns"]["date"] == "Timestamp"
    assert rs.read_realized(path, columns={"date": "Date"}).index[0].year == 2145


def test_returns_of_several_stocks_are_all_seen(save):
    other = market(600, rng=1)["close"]
    columns = {"AA": CLOSES, "BRK.B": other, "CC": 1e4 / other}
    for symbol in ("AA", "BRK.B"):
        columns[f"{symbol}_simple.return"] = columns[symbol].pct_change()
    path = save(table(**columns))
    with pytest.raises(rs.InputError, match=r"3 symbols: 'AA', 'BRK\.B', 'CC'"):
        rs.read_returns(path)
    assert same_series(rs.read_returns(path, "AA"), RETURNS)
    beside = save(table(rv=RV, own_ret=RETURNS, market_ret=np.log(other).diff()))
    assert "Left out the returns in 'market_ret'" in notes(rs.read_returns(beside))


def test_returns_that_are_text_are_quoted(save):
    for read in (rs.read_realized, rs.read_returns):
        with pytest.raises(rs.InputError, match="are not numbers"):
            read(save(table(ret=RETURNS.abs().map("{:.4f}-".format))))


CALM = RETURNS / 10  # a bond fund's


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"ret_pct": 100 * CALM}, None),
        ({"Return (%)": 100 * CALM}, None),
        ({"ret": (100 * CALM).map("{:.12f}%".format)}, None),
        ({"ret_bp": 1e4 * CALM}, None),
        ({"ret": 100 * CALM}, "percent"),
        ({"ret_bp": CALM}, "decimal"),
        ({"simple_return": np.expm1(CALM)}, None),
        ({"ret": 100 * np.expm1(CALM)}, "simple-return-percent"),
        ({"ret": 100 * np.expm1(CALM), "Close": 50 * np.exp(CALM.cumsum())}, None),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else value,
)
def test_the_units_of_returns_come_before_their_size(save, columns, units):
    assert same_series(rs.read_returns(save(table(**columns)), units=units), CALM)


@pytest.mark.slow
def test_a_command_names_its_own_flag_for_the_units_of_returns(save, run):
    path = save(table(rv=RV / 100))
    asked = ("forecast", path, "--units", "daily-variance-decimal", "--no-backtest", "--method", "lhar")
    asked += ("--returns", save(table(ret=100 * CALM), "returns.csv"))
    assert "--returns-units return-percent" in " ".join(run(*asked)[2].split())
    assert run(*asked, "--returns-units", "return-percent")[0] == 0


@pytest.mark.parametrize(
    ("scale", "bad", "rows"), [(1, -0.5, 1), (100, -99.99, 1), (100, -99.99, 40), (1, -99, 2)]
)
def test_bad_values_in_a_column_of_returns_are_named(save, scale, bad, rows):
    spoiled = scale * RETURNS
    spoiled.iloc[200 : 200 + rows] = bad
    path = save(table(ret=spoiled))
    days = RETURNS.index[200 : 200 + rows]
    assert named_days(rs.read_returns(path)) == set(days.strftime("%Y-%m-%d"))
    assert same_series(rs.read_returns(path, outliers="drop"), RETURNS.drop(days))


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("volatility", [0.08, 0.3])
def test_a_change_of_units_does_not_mislead_the_scale(save, share, volatility):
    truth = RV * volatility**2 / 252 / RV.median()
    spoiled = truth * np.where(np.arange(len(RV)) < share * len(RV), 1, 1e4)
    assert same_series(rs.read_realized(save(table(rv=spoiled)), outliers="drop"), truth)


def test_a_crash_that_a_bar_spans_is_no_split(save):
    halved = BARS[OHLC].copy()
    halved.iloc[300:] /= 2
    split = rs.read_realized(save(halved.to_csv()), outliers="drop")
    assert named_days(split) == {f"{DAYS[300]:%F}"}
    assert len(split) == len(DAYS) and "left out" not in notes(split)
    halved.loc[DAYS[300], ["open", "high"]] *= 2
    assert not named_days(rs.read_realized(save(halved.to_csv())))


def test_a_full_special_session_stays_among_short_ones(save):
    saturdays = RV[DAYS.day_of_week == 4][::15].shift(freq="D")
    sessions = saturdays / 30
    sessions.iloc[2] = 3 * RV.max()
    found = rs.read_realized(save(table(rv=pd.concat([RV, sessions]))))
    assert list(found.index[found.index.day_of_week == 5]) == [sessions.index[2]]


def test_weekend_stubs_go_by_the_local_clock():
    # In UTC, each pair of these local days shares a date.
    times = pd.date_range("2024-01-01", periods=70) + pd.to_timedelta(np.tile([23, 1], 35), unit="h")
    times = times[times.day_of_week != 5].tz_localize("Asia/Tokyo")
    variance = pd.Series(np.where(times.day_of_week == 6, 1e-6, 1e-4), times)
    assert list(weekend_stubs(variance)) == list(times.day_of_week == 6)


@pytest.mark.parametrize("zoned", [True, False])
def test_sessions_split_at_midnight_get_advice_that_joins_them(save, zoned):
    opens = pd.bdate_range("2024-03-04", periods=10) + pd.Timedelta("9.5h")
    times = pd.DatetimeIndex(np.concatenate([pd.date_range(each, periods=78, freq="5min") for each in opens]))
    times = times.tz_localize("America/New_York").tz_convert("Asia/Singapore")
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, len(times)).cumsum())
    path = save(table(price=pd.Series(prices, times if zoned else times.tz_localize(None))))
    for read in (rs.read_realized, rs.read_returns):
        (note,) = (note for note in read(path).attrs["notes"] if note.startswith("Midnight"))
        (advice,) = remedies(note)
        assert list(advice) == ["timezone" if zoned else "hours"]
    joined = rs.read_realized(path, **advice)
    assert list(joined) == pytest.approx(np.square(np.diff(np.log(prices).reshape(10, 78))).sum(axis=1))
    assert "Midnight" not in notes(joined)


def test_returns_are_not_joined_from_daily_and_intraday_files(save):
    times = pd.date_range("2024-01-02", periods=600, freq="30min")
    files = [
        save(table(Close=CLOSES), "ACME-2015.csv"),
        save(table(Close=CLOSES.set_axis(times)), "ACME-2024.csv"),
    ]
    with pytest.raises(rs.InputError, match="mix intraday prices with other data"):
        rs.read_returns(files)


def test_an_ambiguous_sheet_offers_its_matches(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in ("a/other.csv", "a/rv.csv", "b/rv.csv"):
            archive.writestr(name, table(rv=RV))
    with pytest.raises(rs.InputError, match="2 sheets that") as refused:
        rs.read_realized(tmp_path / "all.zip", sheet="rv.csv")
    assert remedies(refused.value) == [{"sheet": "a/rv.csv"}, {"sheet": "b/rv.csv"}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "symbol", "rows", "volatility"),
    [
        ("EURUSDxVOL_implied_vol_as_price.csv", None, 3392, 0.102),
        ("lrv_log_volatility.rda", "AAPL", 3000, 0.430),
        ("vix_and_spx_columns.xlsx", None, 2499, 0.194),
        ("wind_510050_preclose_as_symbol.xlsx", None, 1253, 0.226),
        ("json_keyed_by_date.json", None, 325, 0.059),
        ("ten_stocks_closes_and_returns.csv", "EA", 994, 0.297),
    ],
)
def test_public_files_by_their_first_advice(shared, file, symbol, rows, volatility):
    try:
        found = rs.read_realized(shared / "samples" / file, symbol)
    except rs.InputError as error:
        found = rs.read_realized(shared / "samples" / file, **{"symbol": symbol} | remedies(error)[0])
    assert (len(found), np.sqrt(252 * found.mean())) == (rows, pytest.approx(volatility, abs=0.001))


@pytest.mark.slow
def test_public_files_keep_their_real_days(shared):
    bitcoin = rs.read_realized(shared / "samples" / "btc_crash_called_split.csv", outliers="drop")
    assert (len(bitcoin), named_days(bitcoin)) == (2153, set())
    assert (
        "2015-02-28" in rs.read_realized(shared / "samples" / "nse_adaniports_budget_day_dropped.csv").index
    )
    bars = shared / "samples" / "simulated_us_bars_in_singapore_time.csv"
    assert "timezone='America/New_York'" in notes(rs.read_realized(bars))
    assert len(rs.read_realized(bars, timezone="America/New_York")) == 40


def symmetric_volatility(level, step, rows):
    """An implied volatility with no skewness, like that of a currency."""
    shocks = np.random.default_rng(2).normal(size=rows)
    return pd.Series(level * np.exp(lfilter([step], [1, -0.985], shocks)), IMPLIED.index[:rows])


@pytest.mark.parametrize("rows", [40, 150, 300, 1000])
@pytest.mark.parametrize(("level", "percent"), [(9, 1), (0.09, 100)])
def test_a_fast_implied_volatility_called_close_is_asked_about(save, rows, level, percent):
    implied = symmetric_volatility(level, 0.04, rows)
    found = outcomes(rs.read_realized, path := save(table(Close=implied)), depth=1)
    assert any(same_series(each, variance_of(percent * implied)) for each in found)
    with pytest.raises(rs.InputError, match="units='price'"):
        rs.read_realized(path)


def test_a_close_that_could_be_a_slow_implied_volatility_gets_a_note(save):
    implied = symmetric_volatility(9, 0.018, 150)
    path = save(table(Close=implied))
    assert "units='annual-volatility'" in notes(rs.read_realized(path))
    assert same_series(rs.read_realized(path, units="annual-volatility"), variance_of(implied))
    # A volume, or a level that no volatility has, shows a price.
    for columns in ({"Close": implied, "Volume": 10**6}, {"Close": 100 * implied}):
        assert "implied" not in notes(rs.read_realized(save(table(**columns))))


def test_undated_closes_are_judged_alike_by_both_readers(save):
    closes = pd.DataFrame(
        {"row": np.arange(len(CLOSES)) + 1, "BIG": 50 * CLOSES, "SMALL": CLOSES[::-1].values / 5}
    )
    path = save(closes.to_csv(index=False))
    np.testing.assert_allclose(rs.read_returns(path, "BIG"), RETURNS, atol=1e-12)
    np.testing.assert_allclose(series := rs.read_realized(path, "BIG"), RETURNS**2, atol=1e-12)
    assert "'row'" not in notes(series)
    for reader in (rs.read_realized, rs.read_returns):
        with pytest.raises(rs.InputError, match="units='price'"):
            reader(path, "SMALL")


def test_unnamed_returns_do_not_hide_the_closes_of_the_chosen_symbol(save):
    path = save(table(abc=50 * CLOSES, xyz=2 * RETURNS))
    np.testing.assert_allclose(rs.read_returns(path, "abc"), RETURNS, atol=1e-12)
    np.testing.assert_allclose(rs.read_returns(path, "xyz"), 2 * RETURNS, atol=1e-12)


@pytest.mark.parametrize("strike", ["", 0])
def test_an_empty_column_of_strikes_does_not_make_an_option_file(save, strike):
    path = save(BARS[["high", "low"]].assign(expiry="", strike=strike).to_csv())
    assert same_series(rs.read_realized(path), parkinson(BARS))


def test_a_note_from_the_search_for_one_symbol_stays_with_that_symbol(save, monkeypatch):
    convert = RealizedFiles._converted

    def fails_for_one_symbol(self, symbol):
        if symbol == "AAA" and not self._opening.columns:
            raise contradiction("The dates are wrong.", suspects=["date"])
        return convert(self, symbol)

    monkeypatch.setattr(RealizedFiles, "_converted", fails_for_one_symbol)
    files = RealizedFiles(save(table(timestamp=DAYS.to_series(), AAA=RV, BBB=2 * RV)))
    assert "The dates are wrong." in notes(files.series("AAA"))
    assert "The dates are wrong." not in notes(files.series("BBB"))
