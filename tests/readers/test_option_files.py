import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.pricing.american import exercise_premiums
from roughstats.readers.table import text_grid
from testbed.advice import flag_remedies, outcomes
from testbed.chains import TODAY, american_chain, american_price, chain, smile, worst_error

ROWS = chain()
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]


@pytest.fixture
def read(save):
    return lambda rows, name="data.csv", **options: rs.read_options(
        save(rows.to_csv(index=False), name), **options
    )


def near(surface, days):
    volatilities = surface.atm_vol()
    maturity = volatilities.index[np.argmin(abs(365 * volatilities.index - days))]
    assert abs(365 * maturity - days) < 1.01
    return surface.quotes.groupby("maturity")["forward"].median()[maturity], volatilities[maturity]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "date", "quoted", "expiries", "days", "forward", "volatility"),
    [
        ("deribit_eth_summary.csv", None, "2024-01-08", None, 81, 2293.69, 0.676),
        ("deribit_btc_tickers.json", None, "2026-06-29", 6, 88, 61068, 0.425),
        ("yahoo_web_table_spy.csv", "2019-09-06", "2019-09-06", 9, 133, 297.81, 0.154),
        ("barchart_spy.csv", None, "2020-07-02", 1, 197, 311.03, 0.255),
        ("nse_nifty_chain.csv", "2024-04-05", "2024-04-05", 11, 55, 22745, 0.117),
        ("polygon_vix_options.csv", None, "2024-06-03", None, 15, 13.70, None),
    ],
)
def test_regression_on_samples(shared, file, date, quoted, expiries, days, forward, volatility):
    surface = rs.read_options(shared / "samples" / file, date=date)
    found = near(surface, days)
    assert (surface.date, surface.on_vix) == (pd.Timestamp(quoted), "vix" in file)
    assert expiries in (None, surface.quotes["maturity"].nunique())
    assert found[0] == pytest.approx(forward, rel=1e-3)
    assert volatility is None or found[1] == pytest.approx(
        volatility, abs=0.01 if "deribit" in file else 0.003
    )


@pytest.mark.slow
def test_samples_that_lack_their_date_offer_one(shared):
    (own,), (yahoo,) = (
        outcomes(rs.read_options, shared / "samples" / f"{name}.csv")
        for name in ("own_maturity_column", "yahoo_web_table_spy")
    )
    assert (own.date, yahoo.date) == (pd.Timestamp("2020-05-19"), pd.Timestamp("2019-09-06"))
    assert list(own.atm_vol().index[[0, -1]]) == pytest.approx([31 / 365, 1.58], abs=0.002)
    assert [own.atm_vol().min(), own.atm_vol().max()] == pytest.approx([0.237, 0.264], abs=0.003)
    assert "calendar days over 252" in " ".join(own.notes)


@pytest.mark.slow
def test_spy_against_its_european_twin(shared):
    def by_expiry(name):
        surface = rs.read_options(shared / "samples" / f"cboe_{name}_2023-09-14.csv")
        terms = surface.quotes.groupby("maturity").first()
        table = pd.DataFrame({"vol": surface.atm_vol(), "rate": -np.log(terms["discount"]) / terms.index})
        return table.set_axis(terms["expiry"])[(terms.index > 0.08) & (terms.index <= 2)], surface.exercise

    (spy, american), (xsp, european) = by_expiry("spy"), by_expiry("xsp")
    gaps = (spy - xsp).dropna().abs()
    assert (american, european, len(gaps) > 10) == ("american", "european", True)
    assert gaps["vol"].max() < 0.004 and gaps["rate"].max() < 0.01


@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0.0), (0.05, 0.02), (0.005, 0.06)])
def test_premium_against_quantlib(rate, dividend):
    rows = chain(100.0, rate, dividend, days=(30, 365, 730), strikes=6)
    expected = [
        american_price(*row, rate, dividend)
        for row in rows[["type", "strike", "days", "iv", "spot"]].to_numpy()
    ]
    years = rows["days"].to_numpy() / 365
    terms = (
        rows["strike"].to_numpy(),
        100.0,
        rows["forward"].to_numpy(),
        np.exp(-rate * years),
        rows["iv"].to_numpy() * years**0.5,
    )
    found = exercise_premiums((rows["type"] == "C").to_numpy(), *terms)
    np.testing.assert_allclose(found, expected - (rows["bid"] + rows["ask"]) / 2, rtol=0.01, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0.015), (0.01, 0.04)])
@pytest.mark.parametrize("told", ["by its root", "by the user", "with its spot and rate"])
def test_american_chain_returns_its_european_volatilities(read, rate, dividend, told):
    rows = american_chain(rate, dividend, days=(32, 186, 368, 730))
    options = {
        "by the user": {"exercise": "american"},
        "with its spot and rate": {"spot": 450, "rate": rate},
    }.get(told, {})
    surface = read(rows[PLAIN.columns].assign(**{} if told == "by the user" else {"root": "XYZ"}), **options)
    assert (surface.exercise, "premium was removed" in surface.notes[-1]) == ("american", True)
    assert worst_error(surface, rows) < 0.001
    np.testing.assert_allclose(
        -np.log(surface.quotes["discount"]) / surface.quotes["maturity"], rate, atol=0.001
    )
    assert worst_error(read(rows[PLAIN.columns]), rows) > 0.003


@pytest.mark.parametrize("root", ["MRUT", "XND", "MXEA", "XYZ"])
def test_european_chains_by_their_root_or_their_prices(read, root):
    surface = read(PLAIN.assign(root=root))
    assert (surface.exercise, worst_error(surface, ROWS) < 1e-4) == ("european", True)


def deribit(rows):
    codes = (
        "ETH-"
        + rows["expiry"].dt.strftime("%d%b%y").str.upper()
        + "-"
        + rows["strike"].astype(str)
        + "-"
        + rows["type"]
    )
    coins = {f"best_{side}_price": rows[side] / rows["forward"] for side in ("bid", "ask")}
    stamps = (TODAY + pd.Timedelta(hours=8)).value // 10**6 - np.arange(len(rows))
    return pd.DataFrame(
        {"instrument_name": codes, "timestamp": stamps, **coins, "underlying_price": rows["forward"]}
    )


@pytest.mark.parametrize("variant", ["whole", "no forward", "calls alone"])
def test_crypto_chain(save, variant):
    rows = chain(2200.0, 0.0, -0.1, level=0.7)
    table = {
        "whole": deribit(rows),
        "no forward": deribit(rows).drop(columns="underlying_price"),
        "calls alone": deribit(rows)[::2],
    }
    surface = rs.read_options(save(json.dumps({"result": table[variant].to_dict("records")})))
    assert worst_error(surface, rows) < 0.002
    assert surface.time == pd.Timestamp("2024-01-08 08:00Z")
    assert surface.quotes["maturity"].min() == pytest.approx(32 / 365, abs=1e-7)


def side_by_side(rows, call="CE.{}", put="PE.{}"):
    sides = [
        rows[rows["type"] == kind]
        .set_index(["date", "expiry", "strike"])[["bid", "ask"]]
        .rename(columns=name.format)
        for kind, name in (("C", call), ("P", put))
    ]
    return pd.concat(sides, axis=1).reset_index()


def codes(rows, digits=8, root="SPXW"):
    strikes = (1000 * rows["strike"]).round().astype(int).astype(str).str.zfill(digits)
    return root + rows["expiry"].dt.strftime("%y%m%d") + rows["type"] + strikes


def random_layout(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows = chain(pick(30.0, 450.0, 21_000.0), pick(0.0, 0.05), level=pick(0.12, 0.5))
    table, unit = pd.DataFrame(index=rows.index), pick(1, 1, 100)
    in_code = rng.random() < 0.25
    if in_code:
        table[pick("Contract Name", "symbol", "Koodi")] = codes(rows, pick(7, 8))
    else:
        table[pick("Strike", "strike_price", "K")] = rows["strike"]
        table[pick("type", "cp_flag", "Right")] = rows["type"].map(
            dict(zip("CP", pick("CP", ("call", "put"), (1, 2), (2, 1), ("CE", "PE")), strict=True))
        )
    timing = pick("dates", "dates and a wrong maturity", "years", "days", "expiry and days", "expiry alone")
    if "dates" in timing or in_code:
        table[pick("date", "Effective Date", "quote_date")] = rows["date"]
    if ("dates" in timing or "expiry" in timing) and not in_code:
        table[pick("expiry", "Expiration Date", "maturityDate")] = rows["expiry"].dt.strftime(
            pick("%F", "%d-%b-%Y", "%Y%m%d")
        )
    if "days" in timing:
        table[pick("DTE", "days", "period")] = rows["days"]
    if "wrong" in timing or timing == "years":
        table[pick("maturity", "T", "tau")] = rows["days"] / (365 if timing == "years" else 252)
    quoted = pick("prices", "prices", "mid", "volatilities")
    if quoted == "prices":
        table[list(pick(("Bid", "Ask"), ("best_bid", "best_offer"), ("bidPrice", "askPrice")))] = (
            unit * rows[["bid", "ask"]]
        )
    elif quoted == "mid":
        table[pick("price", "Midpoint", "premium")] = unit * (rows["bid"] + rows["ask"]) / 2
    if quoted == "volatilities" or rng.random() < 0.5:
        junk = quoted != "volatilities" and rng.random() < 0.3
        table[pick("IV", "mid_imp_vol", "impliedVolatility")] = 1e-5 if junk else pick(1, 100) * rows["iv"]
    if quoted == "volatilities" or rng.random() < 0.2:
        table[pick("forward", "Fwd")] = rows["forward"]
    decoys = {
        "Volume": rng.integers(0, 9000, len(rows)),
        "Open Int": rng.integers(0, 9000, len(rows)),
        "Delta": rng.uniform(-1, 1, len(rows)),
        "Change": rng.normal(0, 1, len(rows)),
        "index_price": rows["spot"],
        "inTheMoney": rows["strike"] < rows["spot"],
        "lastTradeDate": TODAY - pd.to_timedelta(np.arange(len(rows)) % 5, unit="D"),
    }
    table = table.assign(
        **{
            name: each
            for name, each in decoys.items()
            if rng.random() < 0.5 or (name == "lastTradeDate" and timing == "expiry alone")
        }
    )
    return table[rng.permutation(table.columns)].sample(frac=1, random_state=seed), rows


@pytest.mark.slow
def test_a_surface_in_random_layouts_is_read_rightly_or_refused_with_its_option(save, seeds=range(25)):
    for seed in seeds:
        table, rows = random_layout(seed)
        for surface in outcomes(rs.read_options, save(table.to_csv(index=False))):
            assert worst_error(surface, rows) < 0.001, (seed, list(table), surface.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (side_by_side(ROWS), "parity"),
        (PLAIN.assign(strike=1000 * ROWS["strike"]), "thousandths"),
        (PLAIN.assign(strike=100 * ROWS["strike"], spot=450), "strikes are in cents"),
        (PLAIN.assign(forward=450), "so they were not used"),
        (PLAIN.assign(rate=4), "as percent"),
        (PLAIN.assign(spot=900), "times the underlying's price"),
        (PLAIN.assign(iv=2 * ROWS["iv"]), "times the file's own"),
        (
            ROWS[["strike", "type", "bid", "ask", "iv"]].assign(maturity=ROWS["days"] / 252),
            "calendar days over 252",
        ),
        (
            ROWS[["date", "bid", "ask"]].assign(
                Symbol="SPXW|"
                + ROWS["expiry"].dt.strftime("%Y%m%d|")
                + ROWS["strike"].astype(str)
                + ROWS["type"]
            ),
            "European",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_chain_is_checked_against_itself(read, rows, note):
    surface = read(rows)
    assert worst_error(surface, ROWS) < 2e-4
    assert note in " ".join(surface.notes)


def test_what_no_market_has_is_announced_or_refused(read):
    assert "interest rate is 20.0%" in " ".join(read(chain(rate=0.2)[PLAIN.columns]).notes)
    assert "unusually high or low at 4 expiries, for example 1.0%" in " ".join(
        read(chain(level=0.01, rate=0.01)[PLAIN.columns]).notes
    )
    with pytest.raises(rs.InputError, match="different units"):
        read(PLAIN.assign(bid=7 * ROWS["bid"], ask=7 * ROWS["ask"]))
    with pytest.raises(rs.InputError, match="filler such as 1e-05"):
        read(ROWS[["days", "strike", "forward"]].assign(impliedVolatility=1e-5))


def test_a_refusal_names_all_that_is_missing_at_once(save, run):
    calls = chain(rate=0, dividend=0, days=(4,), level=1.0, strikes=40).assign(
        lastTradeDate="2024-01-08 15:59"
    )
    calls = calls[calls["type"] == "C"][["expiry", "strike", "type", "bid", "ask", "lastTradeDate"]]
    path = save(pd.concat([calls.assign(ticker="SPXW"), calls[:9].assign(ticker="NDX")]).to_csv(index=False))
    message = run("calibrate", path)[2]
    assert all(flag in message for flag in ("--underlying SPXW", "--spot", "--date 2024-01-08"))
    assert "--symbol" not in message
    assert (
        json.loads(run("inspect", path, "--json", *flag_remedies(message)[0], "--spot", 450)[1])["error"]
        is None
    )


def test_a_missing_side_is_named_and_its_advice_gives_one_maturity_an_expiry(read):
    table = side_by_side(ROWS, "C_{}", "P_{}").drop(columns="P_ask")
    with pytest.raises(rs.InputError, match="puts' ask column is blank or missing"):
        read(table)
    assert worst_error(read(table, spot=450, rate=0.04, dividend=0.01), ROWS) < 0.003


@pytest.mark.parametrize("layout", ["calls first", "puts first", "the calls' codes blank"])
def test_cboe_tables(save, layout):
    calls, puts = (ROWS[ROWS["type"] == kind].reset_index() for kind in "CP")
    sides = [
        pd.DataFrame(
            {
                name: codes(rows, root="SPX") if name == "Puts" or "blank" not in layout else "",
                "Bid": rows["bid"],
                "Ask": rows["ask"],
            }
        )
        for name, rows in (("Calls", calls), ("Puts", puts))
    ][:: -1 if layout == "puts first" else 1]
    table = pd.concat(
        [calls["expiry"].rename("Expiration Date"), sides[0], calls["strike"], sides[1]], axis=1
    )
    title = '"Date: January 8, 2024 at 9:30 AM EST",Bid: 0\n'
    surface = rs.read_options(save(title + table.to_csv(index=False)))
    assert surface.quotes["maturity"].nunique() == 4 and worst_error(surface, ROWS) < 1e-4
    with pytest.raises(rs.InputError, match="is empty"):
        rs.read_options(save("Index,450.0,0\n" + title + table[:0].to_csv(index=False)))


def test_good_friday_is_no_trading_day(save, read):
    table = chain(today=pd.Timestamp("2024-03-28"))[PLAIN.columns[1:]].to_csv(index=False)
    assert rs.read_options(save('"Date: March 30, 2024 at 9:00 AM EDT",x\n' + table)).date == pd.Timestamp(
        "2024-03-28"
    )
    saturday = read(
        chain(today=pd.Timestamp("2014-04-07"), days=(10,))[PLAIN.columns].assign(expiry="2014-04-19")
    )
    assert saturday.quotes["maturity"].unique() == pytest.approx([10 / 365])


@pytest.mark.slow
def test_times_keep_their_zone_and_hour(read):
    expected = pd.Timestamp("2024-01-08 16:00", tz="America/New_York")
    for rows, options in [
        (PLAIN.assign(date="2024-01-08T21:00:00Z"), {}),
        (PLAIN.assign(date="2024-01-08 15:00"), {"source_timezone": "America/Chicago"}),
        (PLAIN.drop(columns="date"), {"date": "2024-01-08 22:00+01:00"}),
        (PLAIN.assign(time="16:00:00"), {}),
    ]:
        surface = read(rows, **options)
        assert (surface.time, surface.quotes["maturity"].min()) == (expected, pytest.approx(32 / 365))
    noon = read(PLAIN.assign(expiry=ROWS["expiry"] + pd.Timedelta(hours=12)))
    flagged = read(PLAIN.assign(am_set_flag=0, am_settlement=1))
    assert [365 * each.quotes["maturity"].min() for each in (noon, flagged)] == pytest.approx(
        [32 - 4 / 24, 32 - 6.5 / 24]
    )


def test_one_snapshot_of_several(read):
    early = ROWS.assign(bid=ROWS["bid"] + 1, ask=ROWS["ask"] + 1)
    both = pd.concat(
        [
            each[PLAIN.columns].assign(quote_readtime=time)
            for each, time in ((early, "2024-01-08 15:30"), (ROWS, "2024-01-08 16:00"))
        ]
    )
    assert worst_error(read(both), ROWS) < 1e-4
    earlier = read(both, date="2024-01-08 15:45")
    assert (earlier.time.minute, worst_error(earlier, ROWS) > 0.01) == (30, True)


def test_options_on_vix_are_recognised_and_not_fitted_as_a_stocks(read):
    rows = chain(15.0, level=0.9)
    rising = rows[["days", "strike", "forward"]].assign(
        iv=0.9 + 0.5 * np.log(rows["strike"] / rows["forward"])
    )
    for surface in (
        read(rows[PLAIN.columns].assign(root="VIXW")),
        read(rows[PLAIN.columns], "vix_chain.csv"),
        read(rising),
    ):
        with pytest.raises(rs.InputError, match="volatility index"):
            rs.calibrate(surface.standard_window())
    assert not read(rows[PLAIN.columns]).on_vix


SHARES, YEARS = np.array([0.8, 0.9, 1.0, 1.1, 1.2]), np.array([[0.25], [0.5], [1.0]])
GRID = pd.DataFrame(
    100 * smile(np.log(SHARES), YEARS),
    pd.Index(["3M", "6M", "1Y"], name="Tenor"),
    [f"{each:.0%}" for each in SHARES],
)
HEADER, *BODY = GRID.to_csv().splitlines(keepends=True)


@pytest.mark.parametrize(
    "lines",
    [
        ["SPX implied volatility, 2024\n", "\n", HEADER, *BODY],
        ["# exported\n", HEADER, *BODY],
        ["sep=,\n", HEADER, *BODY],
        [",Moneyness,,,,\n", HEADER, *BODY],
        [HEADER, "Strike,360,405,450,495,540\n", *BODY],
        [HEADER, *BODY, "\n", "Source: simulated,,,,,\n"],
        [HEADER.removeprefix("Tenor"), *BODY],
    ],
    ids=["title", "comment", "sep", "row above", "row below", "footer", "no corner"],
)
def test_grids_with_other_lines(save, lines):
    np.testing.assert_allclose(
        rs.read_options(save("".join(lines))).quotes["mid_vol"], GRID.to_numpy().ravel() / 100
    )


def test_moneyness_against_the_spot(save):
    expected = (np.log(SHARES) - 0.03 * YEARS).ravel()
    for content, options in (
        (GRID.to_csv(), {"moneyness": "spot"}),
        ("Volatility by K/S\n" + GRID.to_csv(), {}),
    ):
        surface = rs.read_options(save(content), rate=0.04, dividend=0.01, **options)
        np.testing.assert_allclose(surface.quotes["log_moneyness"], expected)
        assert outcomes(rs.read_options, save(content), **options)[0].quotes["log_moneyness"][2] == 0


def test_a_grid_of_prices(save):
    strikes = np.arange(400.0, 520, 20)
    prices = rs.black_price(0.2, strikes, YEARS, forward=450.0)
    surface = rs.read_options(save(pd.DataFrame(prices, GRID.index, strikes).to_csv()), forward=450)
    np.testing.assert_allclose(surface.quotes["mid_vol"], 0.2)


@pytest.mark.slow
def test_many_dates_from_one_file_or_from_several(save, tmp_path, monkeypatch):
    monkeypatch.setattr(text_grid, "BLOCK_CHARACTERS", 3000)
    days = {day: chain(level=0.1 + day.day / 100, today=day) for day in pd.bdate_range(TODAY, periods=6)}
    whole = save(pd.concat(days.values())[PLAIN.columns].sample(frac=1, random_state=0).to_csv(index=False))
    for day, rows in days.items():
        save(rows[PLAIN.columns[1:]].to_csv(index=False), f"chain_{day:%Y%m%d}.csv")
    for surfaces in (rs.read_surfaces(whole), rs.read_surfaces(tmp_path / "chain_*.csv")):
        assert list(surfaces) == list(days) and "2024-01-09" in surfaces and "2024-01-13" not in surfaces
        assert max(worst_error(surfaces[day], rows) for day, rows in days.items()) < 1e-4
        pd.testing.assert_frame_equal(
            surfaces["2024-01-09"].quotes, rs.read_options(whole, date="2024-01-09").quotes
        )
