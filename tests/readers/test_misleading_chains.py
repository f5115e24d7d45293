"""Option files in which a header misleads, or two statements of one fact disagree."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.readers.options import early_exercise
from testbed.chains import TODAY, american_chain, chain, worst_error
from testbed.misleading_chains import CODE_FORMS, contract_codes, outcome

ROWS = chain(days=(32, 95), strikes=9)
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
CALLS = PLAIN[ROWS["type"] == "C"]
MIDS = (ROWS["bid"] + ROWS["ask"]) / 2
CODES = contract_codes(ROWS, "clearing house")


@pytest.fixture
def read(save):
    return lambda rows, title="", **options: rs.read_options(
        save(title + rows.to_csv(index=False)), **options
    )


def is_right(surface, rows=ROWS):
    return worst_error(surface, rows) < 1.5e-3


def said(surface):
    return " ".join(surface.notes)


def days_to_first_expiry(surface):
    return round(365 * surface.quotes["maturity"].min(), 3)


@pytest.mark.slow
def test_misleading_columns_are_read_rightly_or_asked_about_and_never_misread(tmp_path):
    counts = Counter(outcome(seed, tmp_path / "chain.csv") for seed in range(1000, 1040))
    assert counts["read rightly"] >= 36 and counts["read rightly"] + counts["asks"] == 40, counts


@pytest.mark.parametrize("form", CODE_FORMS)
def test_all_terms_in_the_codes(read, form):
    assert is_right(
        read(
            ROWS[["date", "bid", "ask", "spot"]].assign(
                size=5, open_interest=9, symbol=contract_codes(ROWS, form)
            )
        )
    )


def test_round_strikes_in_short_codes_are_in_currency(read):
    rows = chain(18_000.0, days=(32,)).assign(strike=lambda each: each["strike"].round(-2))
    prices = rs.black_price(0.2, rows["strike"], 32 / 365, forward=18_000.0)
    prices -= np.where(rows["type"] == "P", 18_000 - rows["strike"], 0)
    surface = read(rows[["date"]].assign(contract=contract_codes(rows, "short"), price=prices))
    np.testing.assert_allclose(surface.quotes["mid_vol"], 0.2, atol=1e-6)


def test_codes_correct_swapped_expiries_and_expose_a_few_wrong_rows(read):
    swapped = PLAIN.assign(expiry=ROWS["expiry"].dt.strftime("%Y-%d-%m"), contract=CODES)
    assert is_right(surface := read(swapped)) and "day and month swapped" in said(surface)
    wrong = PLAIN.assign(contract=CODES, strike=ROWS["strike"].mask(ROWS.index == 3, 500.0))
    assert "1 quote with terms that contradict the code" in said(read(wrong))


def test_types_that_contradict_the_codes_give_way(read):
    surface = read(PLAIN.assign(contract=CODES, type=ROWS["type"].map({"C": "P", "P": "C"})))
    assert is_right(surface) and "disagree with their codes" in said(surface)


def test_one_code_for_a_call_and_a_put_under_plural_names(read):
    calls, puts = (MIDS[ROWS["type"] == side].to_numpy() for side in "CP")
    assert is_right(read(CALLS[["date"]].assign(names=CODES, call_prices=calls, put_prices=puts)))


def test_an_adjusted_root_is_another_series(read):
    other = chain(600.0, level=0.3, days=(32, 95), strikes=5)
    both = pd.concat([PLAIN.assign(root="AMD"), other[PLAIN.columns].assign(root="AMD1")])
    assert is_right(surface := read(both, exercise="european")) and "'AMD1'" in said(surface)
    assert is_right(read(both, exercise="european", symbol="AMD1"), other)


def test_series_of_one_index_under_symbol_keep_their_hours(read):
    surface = read(pd.concat([PLAIN.assign(symbol="SPX"), PLAIN.assign(symbol="SPXW")]))
    assert list(365 * surface.atm_vol().index[:2]) == pytest.approx([32 - 6.5 / 24, 32])


def test_underlyings_under_a_number_are_asked_about(read):
    other = chain(600.0, days=(32, 95))[PLAIN.columns]
    both = pd.concat([chain(days=(32, 95))[PLAIN.columns].assign(asset=1), other.assign(asset=2)])
    with pytest.raises(rs.InputError, match="2 symbols"):
        read(both)


@pytest.mark.slow
def test_a_second_expiry_is_no_quote_date_for_either_reader(save):
    rows = PLAIN.assign(date=ROWS["expiry"] - pd.Timedelta(days=1), tenor=ROWS["days"] / 365)
    path = save(rows.to_csv(index=False))
    for surface in (rs.read_options(path), rs.read_surfaces(path)[TODAY]):
        assert is_right(surface) and "'date' is not the quote date" in said(surface)
    assert rs.inspect_file(path).options["columns"]["quote_date"] is None


def test_a_role_that_the_user_removed_stays_removed(read):
    unnamed = PLAIN.set_axis(["x1", "x2", "x3", "x4", "x5", "x6"], axis=1)
    with pytest.raises(rs.InputError, match="when it was quoted"):
        read(unnamed, columns={"quote_date": None})


def test_the_days_to_expiry_choose_between_two_dates(read):
    rows = PLAIN.assign(date="2024-01-03", trade_date=TODAY, dte=ROWS["days"])
    assert read(rows).date == TODAY


def test_dates_overrule_a_maturity_that_is_two_days_off(read):
    surface = read(PLAIN.drop(columns="date").assign(T=(ROWS["days"] + 2) / 365), date=TODAY)
    assert days_to_first_expiry(surface) == 32 and "computed from the dates" in said(surface)


def test_a_month_beside_days_or_a_last_trading_day(read):
    rows = PLAIN.drop(columns="expiry")
    assert is_right(read(rows.assign(maturity=ROWS["expiry"].dt.strftime("%y%m"), days=ROWS["days"])))
    last_days = ROWS["expiry"].dt.strftime("%Y%m%d")
    assert is_right(read(rows.assign(expiry=ROWS["expiry"].dt.strftime("%Y%m"), last_trade_date=last_days)))


@pytest.mark.parametrize(
    "names", [("XSP_spot", "rf_rate", "XSP_div_yield"), ("XSP_close", "rate_USD", "q_XSP")]
)
def test_levels_under_longer_names(read, names):
    assert is_right(read(CALLS.assign(**dict(zip(names, (450, 0.04, 0.01), strict=True)), fx_rate=0.9)))


@pytest.mark.slow
def test_expiries_in_headings_within_a_sheet_and_across_sheets(save, tmp_path):
    blocks = {}
    for days, rows in ROWS.groupby("days"):
        heading = f"{rows['expiry'].iloc[0]:%d-%b-%y} ({days}d); CSize 100"
        blocks[days] = [[heading, "", "", ""], *rows[["strike", "type", "bid", "ask"]].to_numpy().tolist()]
    names = ["Strike", "Type", "Bid", "Ask"]
    with pd.ExcelWriter(book := tmp_path / "chain.xlsx") as writer:
        for days, block in blocks.items():
            pd.DataFrame(block, columns=names).to_excel(writer, sheet_name=f"s{days}", index=False)
    text = save(pd.DataFrame(blocks[32] + blocks[95], columns=names).to_csv(index=False))
    for path in (text, book):
        surface = rs.read_options(path, date=TODAY)
        assert is_right(surface) and surface.quotes["maturity"].nunique() == 2
    with pytest.raises(rs.InputError, match="pass date='2024-01-08'"):
        rs.read_options(text)


def test_refusals_name_a_split_header_and_deltas_above_the_header(save):
    with pytest.raises(rs.InputError, match="run over several rows"):
        rs.read_options(save("Kauf,,Basis,Verkauf,\nKurs,Umsatz,,Kurs,Umsatz\n" + "1.5,20,100,2.5,30\n" * 6))
    body = "".join(f"{tenor},8.1,0.4,-0.2,0.3,0.1,0.2\n" for tenor in ("1W", "1M", "3M", "1Y"))
    with pytest.raises(rs.InputError, match="grid by delta"):
        rs.read_options(save(",ATM,,25D RR,,25D BF,\n,Mid,Spread,Mid,Spread,Mid,Spread\n" + body))


def test_stale_prices_in_the_money_are_not_cents_and_an_option_settles_the_unit(read):
    rows = chain(rate=0, dividend=0, level=0.4, days=(368,), strikes=40).query("type == 'C'")
    stale = np.where(rows["strike"] < 330, 20 * (np.arange(len(rows)) % 2), 0)
    table = rows[["days", "strike", "type"]].assign(price=rows["ask"] + stale)
    assert read(table, spot=450).atm_vol().item() == pytest.approx(0.4, abs=0.01)
    in_cents = table.assign(price=100 * table["price"])
    assert read(in_cents, spot=450, price_unit="cents").atm_vol().item() == pytest.approx(0.4, abs=0.01)
    assert "divided by 100" not in said(read(PLAIN.assign(strike=ROWS["strike"]), price_unit="currency"))


def test_options_that_did_not_trade_are_dropped_and_counted(read):
    volume = np.where(ROWS.index % 6 < 2, 0, 50)
    rows = PLAIN.iloc[:, :4].assign(last=np.where(volume > 0, MIDS, 1.5 * MIDS), volume=volume)
    assert is_right(surface := read(rows)) and "12 quotes that did not trade" in said(surface)
    assert "did not trade" not in said(read(rows, columns={"volume": None}))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [-0.05, 0.4])
def test_unusual_rates_are_found_beyond_the_usual_bounds(read, rate):
    european = chain(rate=rate, dividend=rate - 0.01, days=(95, 186), strikes=9)
    for rows, exercise in (
        (european, "european"),
        (american_chain(rate, 0.0, days=(32, 95), strikes=9), "american"),
    ):
        quotes = read(rows[PLAIN.columns], exercise=exercise).quotes
        np.testing.assert_allclose(-np.log(quotes["discount"]) / quotes["maturity"], rate, atol=0.03)


def test_a_rate_on_a_bound_is_not_reported_as_a_fit(read, monkeypatch):
    monkeypatch.setattr(early_exercise, "_USUAL_RATES", (0.01, 0.02))
    monkeypatch.setattr(early_exercise, "_POSSIBLE_RATES", (0.0, 0.03))
    rows = american_chain(0.08, days=(95,), strikes=9)
    notes = said(read(rows[PLAIN.columns], exercise="american"))
    assert "was estimated from put-call parity" not in notes and "taken as zero" in notes


def test_the_spot_of_vix_is_no_forward(read):
    rows = chain(17.0, 0.0, 0.0, level=0.9, days=(32,)).query("type == 'C'")
    table = rows[PLAIN.columns].assign(root="VIX", spot=14.0)
    with pytest.raises(rs.InputError, match=r"future.*forward="):
        read(table)
    assert read(table, forward=17).atm_vol().item() == pytest.approx(0.9, abs=0.01)


def test_an_early_close_against_the_exchange_hours(read):
    rows = chain(today=pd.Timestamp("2024-11-27"), days=(2, 30))[PLAIN.columns].assign(root="SPXW")
    assert days_to_first_expiry(read(rows)) == 2 - 3 / 24


@pytest.mark.parametrize("place", ["column", "title", "document"])
def test_a_weekend_stamp_moves_to_the_close_wherever_it_stands_unless_the_user_keeps_it(save, place):
    rows = chain(today=pd.Timestamp("2024-03-15"), days=(3, 35), strikes=9)[PLAIN.columns[1:]].assign(
        root="XSP"
    )
    stamp = "2024-03-17 12:00:00"
    records = rows.astype({"expiry": str}).to_dict("records")
    sides = {"calls": records[::2], "puts": records[1::2]}
    contents = {
        "column": rows.assign(timestamp=stamp).to_csv(index=False),
        "title": f"Date: {stamp},x\n" + rows.to_csv(index=False),
        "document": json.dumps({"result": [{"quote": {"marketTime": stamp}, **sides}]}),
    }
    path = save(contents[place])
    for date in (None, "2024-03-15"):
        surface = rs.read_options(path, date=date)
        assert days_to_first_expiry(surface) == 3 and "38% lower" in said(surface)
    assert f"date={stamp!r}" in said(surface)
    assert days_to_first_expiry(rs.read_options(path, date=stamp)) == 1.167


def test_snapshot_times_keep_their_offset(read):
    early = PLAIN.assign(bid=1.3 * ROWS["bid"], ask=1.3 * ROWS["ask"], Uhrzeit="09:00:00-06:00")
    surface = read(pd.concat([early, PLAIN.assign(Uhrzeit="14:30:00-06:00")]).assign(root="XSP"))
    assert f"{surface.time:%H:%M}" == "15:30"


def test_last_prices_are_used_if_the_market_was_closed(read):
    # Only two stale quotes are left, and they are far too high.
    is_left = ROWS.index.isin([8, 9])
    closed = PLAIN.assign(last=MIDS, bid=2 * MIDS * is_left, ask=2.1 * MIDS * is_left)
    assert is_right(surface := read(closed)) and "Most asks are zero" in said(surface)
    assert "Most asks are zero" not in said(read(PLAIN.assign(last=MIDS)))


def test_quotes_under_longer_headers_are_preferred_to_stale_trades(read):
    rows = PLAIN.drop(columns=["bid", "ask"]).assign(price=1.1 * MIDS, bid_sz_0=5, ask_sz_0=9)
    rows = rows.assign(under_bid_0=449.9, under_ask_0=450.1, bid_px_0=ROWS["bid"], ask_px_0=ROWS["ask"])
    assert is_right(surface := read(rows)) and "'bid_px_0' and 'ask_px_0'" in said(surface)
    assert not is_right(read(rows, columns={"price": "price"}))


def test_time_stamps_of_one_day_give_the_quote_date(read):
    rows = PLAIN[["bid", "ask"]].assign(symbol=CODES)
    stamped = rows.assign(sent=TODAY + pd.Timedelta("15:59:58"), received=TODAY + pd.Timedelta("16:00:00"))
    assert is_right(read(stamped))
    with pytest.raises(rs.InputError, match="date="):  # a bare date beside codes could be any event
        read(rows.assign(dividend_on=TODAY + pd.Timedelta(days=9)))


def test_option_prices_under_the_header_spot_are_not_the_spot(read):
    rows = ROWS[["date", "expiry", "strike", "type", "iv"]].assign(spot=MIDS)
    with pytest.raises(rs.InputError, match="spot="):
        read(rows)
    assert is_right(read(rows, spot=450.0, rate=0.04, dividend=0.01))


def test_the_days_low_and_high_are_not_the_bid_and_the_ask(read):
    rows = PLAIN.rename(columns={"bid": "x3", "ask": "x4"}).assign(x1=0.9 * MIDS, x2=1.05 * MIDS)
    rows = rows.round(dict.fromkeys(["x1", "x2", "x3", "x4"], 4))
    assert is_right(surface := read(rows)) and "'x3' is the bid" in said(surface)


@pytest.mark.parametrize("header", [True, False])
def test_spaces_in_codes_do_not_separate_the_columns(save, header):
    sides = ROWS["type"].map({"C": " Call", "P": " Put"})
    codes = "SPXW " + ROWS["expiry"].dt.strftime("%b %d %Y ") + ROWS["strike"].astype(str) + sides
    rows = pd.DataFrame({"contract": codes, "bid": ROWS["bid"], "ask": ROWS["ask"]}).round(4)
    assert is_right(rs.read_options(save(rows.to_csv(index=False, header=header)), date=TODAY))


def test_codes_with_one_digit_for_the_year(read):
    rows = ROWS[ROWS["days"] == 32]
    codes = "SR402" + rows["type"] + rows["strike"].astype(str)
    quotes = rows[["date", "expiry", "bid", "ask"]].assign(code=codes)
    assert is_right(read(quotes, exercise="european", rate=0.04), rows)
