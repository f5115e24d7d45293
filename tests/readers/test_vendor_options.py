"""Option files laid out as vendors write them."""

import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.readers.table import text_grid
from testbed.advice import outcomes
from testbed.chains import TODAY, chain, worst_error

ROWS = chain()
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
DEARER = PLAIN.assign(bid=1.3 * ROWS["bid"], ask=1.3 * ROWS["ask"])
FAR = chain(spot=2000.0, level=0.3)[PLAIN.columns]


@pytest.fixture
def write(save):
    return lambda *parts: save(pd.concat(parts).to_csv(index=False))


def is_right(surface):
    return surface.date == TODAY and worst_error(surface, ROWS) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [DEARER, FAR, chain(spot=470.0)[PLAIN.columns][::2].assign(strike=lambda x: 9 * x["strike"])],
    ids=["same strikes", "far strikes", "calls alone"],
)
@pytest.mark.parametrize("column", ["act_symbol", "Basiswert", "root"])
def test_two_underlyings_are_asked_about(write, column, other):
    path = write(PLAIN.assign(**{column: "XSP"}), other.assign(**{column: "XSQ"}))
    for read in (rs.read_options, lambda path: rs.read_surfaces(path)[TODAY]):
        with pytest.raises(rs.InputError, match=r"2 symbols.*symbol="):
            read(path)
    assert is_right(rs.read_options(path, symbol="XSP"))
    assert is_right(rs.read_surfaces(path, symbol="XSP")[TODAY])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "early", "late"),
    [
        ("hour", 10, 16),
        ("ms_of_day", 36_000_000, 57_600_000),
        ("Uhrzeit", "9:45", "16:00"),
        ("snap", 9, 10),
        ("ms", "36,000,000", "57,600,000"),
    ],
)
def test_the_last_snapshot_is_taken(write, column, early, late):
    path = write(PLAIN.assign(**{column: late}), DEARER.assign(**{column: early}))
    for surface in (rs.read_options(path), rs.read_surfaces(path)[TODAY]):
        assert is_right(surface) and "snapshots" in " ".join(surface.notes)


def test_a_time_picks_a_snapshot_in_the_files_zone(write):
    path = write(PLAIN.assign(hour=21), DEARER.assign(hour=22))
    assert is_right(rs.read_options(path, date="2024-01-08 16:30", source_timezone="UTC"))


def test_two_underlyings_at_two_times(write):
    parts = [(PLAIN, "XSP", 16), (DEARER, "XSP", 9), (DEARER, "RUT", 16), (DEARER, "RUT", 9)]
    path = write(*(rows.assign(name=name, hour=hour) for rows, name, hour in parts))
    with pytest.raises(rs.InputError, match="2 symbols"):
        rs.read_options(path)
    assert is_right(rs.read_options(path, symbol="XSP"))


@pytest.mark.parametrize("other", [DEARER, FAR])
def test_chains_that_no_column_tells_apart_are_refused(write, other):
    with pytest.raises(rs.InputError, match="several underlyings"):
        rs.read_options(write(PLAIN, other))


def test_a_few_repeats_are_told_and_labels_within_a_chain_are_no_underlyings(write):
    assert "repeats 3 options" in " ".join(rs.read_options(write(PLAIN, DEARER[:3])).notes)
    assert is_right(rs.read_options(write(PLAIN.assign(wing=np.where(ROWS["strike"] < 450, "LOW", "HIGH")))))


def grid(header, terms=("1M", "3M", "1Y"), cells="26,23,20,18,17"):
    return "\n".join([header, *(f"{term},{cells}" for term in terms)])


@pytest.mark.parametrize(
    ("title", "years"),
    [
        ("Months", 1 / 12),
        ("Maturity (months)", 1 / 12),
        ("tenor_weeks", 7 / 365),
        ("Term (days)", 1 / 365),
        ("Years", 1),
    ],
)
def test_a_maturity_is_in_the_unit_of_its_header(save, title, years):
    long = "\n".join([f"{title},moneyness,iv", *(f"{n},{k},0.2" for n in (1, 3, 6) for k in (0.9, 1, 1.1))])
    for content in (long, grid(f"{title},80%,90%,100%,110%,120%", (1, 3, 6))):
        found = rs.read_options(save(content)).quotes["maturity"].unique()
        np.testing.assert_allclose(found, years * np.array([1, 3, 6]))


@pytest.mark.parametrize(
    "content",
    [
        grid("Tenor,80%,90%,ATM,110%,120%"),
        grid("Tenor,0.8,0.9,ATMF,1.1,1.2"),
        "Moneyness,1M,3M,1Y\n80%,26,26,26\n90%,23,23,23\nATM,20,20,20\n110%,18,18,18\n120%,17,17,17",
    ],
)
def test_atm_in_a_grid(save, content):
    quotes = rs.read_options(save(content)).quotes
    assert len(quotes) == 15
    assert list(quotes["mid_vol"][quotes["log_moneyness"] == 0]) == pytest.approx([0.2] * 3)


def test_a_column_left_out_of_a_grid_is_named(save):
    assert "'Skew'" in " ".join(rs.read_options(save(grid("Tenor,80%,90%,100%,110%,Skew"))).notes)


@pytest.mark.parametrize("options", [{}, {"spot": 50}])
@pytest.mark.parametrize(
    "content",
    [
        grid("Tenor,10,25,50,75,90"),
        grid("Tenor/Delta,0.2,0.3,0.5,0.6,0.9"),
        grid("Tenor,-10,-25,50,25,10"),
        grid("Tenor,10DP,25DP,ATM,25DC,10DC"),
        grid("Tenor,10D,25D,50D,75D,90D"),
        grid("Tenor,ATM,25D RR,25D BF,10D RR,10D BF"),
        grid("Delta,1M,3M,1Y", (10, 25, 50, 75, 90), "20,21,22"),
    ],
)
def test_a_grid_by_delta_is_refused_by_name(save, content, options):
    with pytest.raises(rs.InputError, match="grid by delta"):
        rs.read_options(save(content), **options)


def test_strikes_that_look_like_deltas_are_read_when_the_corner_says_so(save):
    surface = rs.read_options(save(grid("Tenor/Strike,10,25,50,75,90")), spot=50)
    assert sorted(set(surface.quotes["strike"])) == [10, 25, 50, 75, 90]


def test_dates_of_last_trades_are_no_snapshots(write, monkeypatch):
    monkeypatch.setattr(text_grid, "BLOCK_CHARACTERS", 3000)
    rows = PLAIN.drop(columns="date").assign(strike=ROWS["strike"].round())
    traded = rows.assign(trade_date=TODAY - pd.to_timedelta(np.arange(len(rows)) % 5, unit="D"))
    expected = rs.read_options(write(rows), date=TODAY).quotes
    for table in (traded, traded.assign(bid_date=TODAY), traded.rename(columns={"trade_date": "ask_date"})):
        (surface,) = outcomes(rs.read_options, write(table))
        pd.testing.assert_frame_equal(surface.quotes, expected)
    assert list(rs.read_surfaces(write(traded.assign(bid_date=TODAY)))) == [TODAY]
    assert len(rs.read_surfaces(write(traded), spot=450, columns={"quote_date": "trade_date"})) == 5


def records(rows):
    return rows.astype({name: str for name in ("date", "expiry") if name in rows}).to_dict("records")


SIDES = {name: PLAIN[PLAIN["type"] == name[0].upper()].drop(columns="type") for name in ("calls", "puts")}
DOCUMENTS = {
    "siblings": {"result": [{name: records(rows) for name, rows in SIDES.items()}]},
    "by expiry": [
        {"expirationDate": f"{expiry:%F}"}
        | {
            name: records(rows[rows["expiry"] == expiry].drop(columns="expiry"))
            for name, rows in SIDES.items()
        }
        for expiry in PLAIN["expiry"].drop_duplicates()
    ],
    "under keys": {
        f"{name[:-1]}ExpDateMap": {
            f"{expiry:%F}:1": {str(row["strike"]): [row] for row in records(each)}
            for expiry, each in rows.groupby("expiry")
        }
        for name, rows in SIDES.items()
    },
    "columns": {name: pd.DataFrame(records(rows)).to_dict("list") for name, rows in SIDES.items()},
    "stamp": {"timestamp": "2024-01-08 20:15:00", "data": {"options": records(PLAIN.drop(columns="date"))}},
    "epoch": {"result": {"list": records(PLAIN.drop(columns="date"))}, "time": 1704747600000},
    "ts": records(
        PLAIN.drop(columns="date").assign(ts="1704747600000").rename(columns={"bid": "bidPx", "ask": "askPx"})
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_documents(save, name):
    path = save(json.dumps(DOCUMENTS[name]))
    for surface in (rs.read_options(path), rs.read_surfaces(path)[TODAY]):
        assert is_right(surface) and "in the money" in surface.notes[0]
        assert surface.time == pd.Timestamp("2024-01-08 16:00", tz="America/New_York")


@pytest.mark.slow
def test_sheets_of_calls_and_of_puts_are_joined(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "chain.xlsx") as book:
        for name, rows in (SIDES | {"about": PLAIN[:2]}).items():
            rows.to_excel(book, sheet_name=name.title(), index=False)
    inspection = rs.inspect_file(path)
    surface = rs.read_options(path, **inspection.options)
    assert is_right(surface) and "Did not read 'About'." in " ".join(surface.notes)


def test_vendors_abbreviations(write):
    names = ["TradDt", "XpryDt", "StrkPric", "OptnTp"]
    nse = PLAIN.iloc[:, :4].set_axis(names, axis=1).assign(SttlmPric=(ROWS["bid"] + ROWS["ask"]) / 2)
    orats = pd.merge(*SIDES.values(), on=["date", "expiry", "strike"])
    orats.columns = ["trade_date", "expirDate", "strike", "cBidPx", "cAskPx", "pBidPx", "pAskPx"]
    assert is_right(rs.read_options(write(nse))) and is_right(rs.read_options(write(orats)))


def test_only_columns_that_fit_are_suggested(write):
    unnamed = PLAIN.drop(columns=["bid", "ask"]).assign(level=450.25, worth=(ROWS["bid"] + ROWS["ask"]) / 2)
    assert all(map(is_right, outcomes(rs.read_options, write(unnamed.rename(columns={"date": "Stand"})))))
    monthly = PLAIN.drop(columns="expiry").assign(
        **{"Contract month": ROWS["expiry"].dt.strftime("%Y%m"), "x": ROWS["bid"]}
    )
    with pytest.raises(rs.InputError, match=r"gives only the month[^=]*$"):
        rs.read_options(write(monthly))


def test_expiries_without_a_year(write):
    def spelled(rows, layout):
        return write(rows.drop(columns="date").assign(expiry=rows["expiry"].dt.strftime(layout)))

    within = PLAIN[ROWS["days"] < 365]
    for layout in ("%b %d", "%d-%b"):
        assert is_right(rs.read_options(spelled(within, layout), date=TODAY))
    for rows, layout in ((PLAIN, "%b %d"), (within, "%b-%y"), (PLAIN[ROWS["days"] == 95], "%b-%y")):
        with pytest.raises(rs.InputError, match="Write"):
            rs.read_options(spelled(rows, layout), date=TODAY)


def test_an_infinite_maturity_is_dropped_and_counted(save):
    surface = rs.read_options(save(grid("Tenor,80%,90%,100%,110%,120%", ("inf", 0.5, 1, 2))))
    assert len(surface.quotes) == 15 and "5 quotes expired or undated" in surface.notes[0]
