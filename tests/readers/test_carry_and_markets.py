"""Forwards, dividends, coins and markets' clocks."""

import json
import pickle

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.market.parity import nearest_first, parity_line
from roughstats.readers.options.markets import MARKETS
from testbed.chains import TODAY, american_chain, chain, worst_error

ROWS = chain()
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
CALLS = ROWS[ROWS["type"] == "C"]
COINS = chain(spot=60_000.0, rate=0.0, dividend=-0.08, level=0.45)


@pytest.fixture
def read(save):
    return lambda frame, title="", **options: rs.read_options(
        save(title + frame.to_csv(index=False)), **options
    )


def is_right(surface, rows=ROWS):
    return worst_error(surface, rows) < 1.5e-3


def hours_to_expiry(surface):
    return round(24 * (365 * surface.quotes["maturity"].min() - 32), 3)


def test_rates_that_all_stray_from_each_other_do_not_crash(read):
    parts = [
        chain(rate=rate, days=(days,)) for rate, days in ((0.0, 95), (0.03, 186), (0.09, 277), (0.06, 368))
    ]
    assert read(pd.concat(parts)[PLAIN.columns]).quotes["maturity"].nunique() == 4


@pytest.mark.slow
@pytest.mark.parametrize("header", ["dividend", "q", "Foreign rate", "div_yield"])
def test_a_column_of_dividend_yields(read, header):
    assert is_right(read(CALLS[[*PLAIN, "spot"]].assign(rate=0.04, **{header: 0.01})))


def test_levels_stated_on_the_first_row_hold_for_all(read):
    once = CALLS[[*PLAIN, "spot"]].assign(rate=0.04, dividend=0.01).reset_index(drop=True)
    once.loc[1:, ["spot", "rate", "dividend"]] = np.nan
    assert len((surface := read(once)).quotes) == len(CALLS)
    assert is_right(surface)


def test_a_rate_of_zero_gets_a_note(read):
    for columns in (["bid", "ask"], ["iv"]):
        assert "taken as zero" in " ".join(
            read(CALLS[["date", "expiry", "strike", "type", "spot", *columns]]).notes
        )


def test_a_redundant_log_strike_leaves_parity_on(read):
    assert is_right(read(PLAIN.assign(logStrike=np.log(ROWS["strike"] / ROWS["forward"]))))


def in_coins(rows):
    return rows[PLAIN.columns].assign(bid=rows["bid"] / rows["forward"], ask=rows["ask"] / rows["forward"])


def test_coins_beside_an_index_price_take_their_forward_from_parity(read):
    index = 60_000 + np.random.default_rng(0).normal(0, 3, len(COINS))
    surface = read(in_coins(COINS).assign(index_price=index, symbol="BTC"))
    assert is_right(surface, COINS)
    assert (surface.exercise, str(surface.time.tz)) == ("european", "UTC")


def test_calls_alone_in_coins(read):
    rows = COINS[(COINS["type"] == "C") & (COINS["strike"] > COINS["forward"])]
    assert read(in_coins(rows).assign(forward=rows["forward"])).atm_vol().median() == pytest.approx(
        0.44, abs=0.015
    )


def test_terms_in_cboes_older_labels(save):
    rows = chain(today=pd.Timestamp("2011-01-24"))
    calls, puts = (rows[rows["type"] == side] for side in "CP")
    lines = [
        "XSP (MINI-SPX INDEX),450.00,+0.72,",
        "Jan 24 2011 @ 16:00 ET,",
        "Calls,Bid,Ask,Vol,Puts,Bid,Ask,Vol,",
    ]
    for call, put in zip(calls.itertuples(), puts.itertuples(), strict=True):
        cells = [
            f"{each.expiry:%y %b} {each.strike} (XSP{each.expiry:%y%d}{chr(first + each.expiry.month)}{each.strike}-E),"
            f"{each.bid},{each.ask},{call.Index * 40}"
            for each, first in ((call, 64), (put, 76))
        ]
        lines.append(",".join(cells) + ",")
    surface = rs.read_options(save("\n".join(lines)))
    assert is_right(surface, rows)
    assert "the file's own" not in " ".join(surface.notes)


def test_the_list_that_reads_is_taken_with_a_nested_time(save):
    records = json.loads(
        PLAIN.drop(columns="date").assign(root="XSP").to_json(orient="records", date_format="iso")
    )
    listing = [
        {"strike": each["strike"], "expiry": each["expiry"], **dict.fromkeys("uvwxyz", 1)} for each in records
    ]
    document = {"meta": {"timestamp": "2024-01-08T15:00:00-05:00"}, "listing": listing, "quotes": records}
    for date in (None, "2024-01-08"):
        surface = rs.read_options(save(json.dumps(document), "chain.json"), date=date)
        assert hours_to_expiry(surface) == 1
        assert "skipped 'listing'" in " ".join(surface.notes)


@pytest.mark.parametrize("in_a_year", [250, 252])
def test_maturities_in_trading_days_give_the_quote_date(read, in_a_year):
    rows = chain(days=(2, 4, 9, 30, 65))
    closed = ["2024-01-15", "2024-02-19"]
    days = np.busday_count(TODAY.date(), rows["expiry"].to_numpy("datetime64[D]"), holidays=closed)
    assert read(rows[["expiry", "strike", "forward", "iv"]].assign(Texp=days / in_a_year)).date == TODAY


@pytest.mark.parametrize(
    ("symbol", "zone", "hours", "exercise"),
    [
        ("RUI", "America/New_York", -6.5, "european"),
        ("^VIX", "America/New_York", -6.5, "european"),
        ("OESX", "Europe/Berlin", -5.5, "european"),
        ("RELIANCE.NS", "Asia/Kolkata", 0, "european"),
        ("N225", "Asia/Tokyo", -6.5, "european"),
    ],
)
def test_a_root_gives_its_markets_clock(read, symbol, zone, hours, exercise):
    surface = read(PLAIN.assign(root=symbol))
    assert (str(surface.time.tz), hours_to_expiry(surface), surface.exercise) == (zone, hours, exercise)
    assert "not known" not in " ".join(surface.notes)


def test_vix_without_a_root_settles_in_the_morning(save):
    rows = chain(spot=18.0, level=0.9)[PLAIN.columns]
    assert hours_to_expiry(rs.read_options(save(rows.to_csv(index=False), "vix_chain.csv"))) == -6.5


@pytest.mark.slow
def test_an_unknown_market_gets_a_note_and_none_of_new_yorks_holidays(read):
    rows = chain(today=pd.Timestamp("2024-07-04"))[PLAIN.columns].drop(columns="date").assign(symbol="SAP")
    unknown = read(rows, "Date: 2024-07-04 09:15,x\n")
    assert unknown.date == pd.Timestamp("2024-07-04")
    assert "market=" in " ".join(unknown.notes)
    told = read(rows, "Date: 2024-07-04 09:15,x\n", market="eurex")
    assert told.time == pd.Timestamp("2024-07-04 09:15", tz="Europe/Berlin")
    assert "market=" not in " ".join(told.notes)
    assert read(rows, "Date: 2024-05-01 11:00,x\n", market="eurex").date == pd.Timestamp("2024-04-30")


def test_cboes_night_session_has_live_quotes(read):
    title = '"Date: January 8, 2024 at 9:30 PM EST",x\n'
    rows = PLAIN.drop(columns="date")
    assert hours_to_expiry(read(rows.assign(root="XSP"), title)) == -5.5
    assert hours_to_expiry(read(rows.assign(root="XND"), title)) == 0


def test_saturday_expiries_lasted_through_2015(read):
    rows = chain(today=pd.Timestamp("2015-11-16"))[PLAIN.columns]
    saturday = rows["expiry"].replace({pd.Timestamp("2015-12-18"): pd.Timestamp("2015-12-19")})
    assert hours_to_expiry(read(rows.assign(expiry=saturday))) == 0


def test_a_stocks_last_letter_is_no_series(read):
    both = pd.concat([PLAIN.assign(root="SNOW"), chain(spot=90.0)[PLAIN.columns].assign(root="SHOP")])
    with pytest.raises(rs.InputError, match=r"'SNOW', 'SHOP'|'SHOP', 'SNOW'"):
        read(both)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(MARKETS) - {"crypto"}))
def test_markets_against_exchange_calendars(name):
    market = MARKETS[name]
    code = {"XNSE": "XBOM", "XJPX": "XTKS"}.get(market.calendar, market.calendar)
    peer = exchange_calendars.get_calendar(code, start="2025-01-01", end="2025-12-31")
    days = pd.bdate_range("2025-01-06", "2025-12-19")
    assert sum((market.last_trading_day(day) == day) != (day in peer.sessions) for day in days) <= 1
    opening, close = (
        each("2025-03-11").tz_convert(market.zone) for each in (peer.session_open, peer.session_close)
    )
    assert f"{opening:%H:%M}" == market.hours[0]
    assert name == "brazil" or f"{close:%H:%M}" == market.hours[1]  # its hours follow New York's summer time


def test_an_american_put_at_its_exercise_value_has_no_volatility(read):
    rows = american_chain(days=(368,), rate=0.08)
    puts = rows[rows["type"] == "P"][["date", "expiry", "strike", "type"]].assign(
        price=(rows["bid"] + rows["ask"]) / 2
    )
    surface = read(puts, spot=450, rate=0.08, dividend=0.015, exercise="american")
    assert "at their exercise value" in surface.notes[0]
    assert worst_error(surface, rows) < 0.005


@pytest.mark.slow
def test_a_dividend_within_days_gets_a_note(read):
    columns = [*PLAIN, "spot"]
    paying, plain = (
        american_chain(dividend=0, cash=cash, days=(4, 32), strikes=9) for cash in ([(1, 1.6)], ())
    )
    assert "A dividend seems" in " ".join(read(paying[columns], exercise="american").notes)
    assert "A dividend seems" not in " ".join(read(plain[columns], exercise="american").notes)


@pytest.mark.slow
def test_an_expiry_cut_short_does_not_dent_the_forward_variance():
    model = rs.Heston(v0=0.07, theta=0.07, kappa=2, nu=1.0, rho=-0.75)
    times = np.repeat([0.4, 0.5, 0.52, 0.6, 0.7], 81)
    k = np.tile(np.linspace(-8, 3, 81), 5) * np.sqrt(0.07 * times)
    frame = pd.DataFrame({"maturity": times, "log_moneyness": k, "mid_vol": rs.implied_vol(model, k, times)})
    curve = rs.OptionSurface.from_frame(frame[(times != 0.52) | (np.abs(k) < 0.08)]).forward_variance()
    assert list(curve([0.45, 0.51, 0.55, 0.65])) == pytest.approx([0.07] * 4, rel=0.1)


def test_dated_surfaces_pickle(save):
    surfaces = rs.read_surfaces(save(PLAIN.to_csv(index=False)))
    assert is_right(pickle.loads(pickle.dumps(surfaces))[TODAY])


@pytest.mark.parametrize("unit", [1.0, 100.0, 1 / 4000], ids=["money", "cents", "coins"])
def test_one_bad_quote_does_not_move_the_parity_line(unit):
    strikes = np.arange(3000.0, 5001, 25)
    gaps = pd.Series(unit * 0.98 * (4010 - strikes), strikes)
    gaps[3100.0] = 0.0  # by its size alone, this pair would be at the money
    near = nearest_first(gaps, discount=None).iloc[:15]
    assert np.abs(near.index - 4010).max() < 200
    assert parity_line(near)[:2] == pytest.approx((unit * 0.98, 4010))
