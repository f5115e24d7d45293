"""An option table's columns, found by their values."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.advice import outcomes
from testbed.chains import TODAY, chain, worst_error
from testbed.unnamed_chains import outcome, unnamed_chain

ROWS = chain()
MIDS = (ROWS["bid"] + ROWS["ask"]) / 2
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
CALLS = PLAIN.assign(price=MIDS)[ROWS["type"] == "C"]


@pytest.fixture
def write(save):
    return lambda frame, **options: save(frame.to_csv(index=False, **options))


def is_right(surface):
    return worst_error(surface, ROWS) < 1e-3


@pytest.mark.slow
def test_chains_among_decoys_are_read_or_asked_about_and_never_misread(tmp_path):
    counts = Counter(outcome(unnamed_chain(seed), tmp_path / "chain.csv") for seed in range(1000, 1025))
    assert counts["read rightly"] >= 20
    assert all(name.startswith(("read rightly", "asks")) for name in counts), counts


@pytest.mark.slow
@pytest.mark.parametrize("labels", [("1.000000", "-1.000000"), (0, 1), ("Verkauf", "Kauf"), ("看涨", "看跌")])
@pytest.mark.parametrize("header", ["type", "Art"])
def test_any_two_values_are_the_types(write, labels, header):
    frame = PLAIN.assign(type=ROWS["type"].map(dict(zip("CP", labels, strict=True)))).rename(
        columns={"type": header}
    )
    assert is_right(rs.read_options(write(frame)))


def test_an_unnamed_bid_and_ask_are_a_pair_and_the_notes_say_so(write):
    surface = rs.read_options(write(PLAIN.rename(columns={"bid": "PBid", "ask": "PAsk"})))
    assert is_right(surface)
    assert surface.quotes["bid_vol"].notna().all()
    assert "'PBid' is the bid" in " ".join(surface.notes)


@pytest.mark.slow
def test_the_volatility_that_reproduces_a_price_chooses_it(write):
    other = chain(level=0.22).set_index(ROWS.index)
    model = MIDS * (1 + 0.05 * np.sin(other["strike"]))
    frame = PLAIN.iloc[:, :4].assign(one=model, two=MIDS)
    assert sorted(map(is_right, outcomes(rs.read_options, write(frame)))) == [False, True]
    assert is_right(rs.read_options(write(frame.assign(three=100 * ROWS["iv"]))))


def test_one_type_and_one_expiry_can_be_given(write, run):
    market = {"spot": 450, "rate": 0.04, "dividend": 0.01}
    one = CALLS[ROWS["days"][CALLS.index] == 95]
    path = write(one[["strike", "price"]], header=False)
    with pytest.raises(rs.InputError, match="expiry="):
        rs.read_options(path, date=TODAY, **market)
    surface = rs.read_options(path, date=TODAY, expiry=one["expiry"].iloc[0], option_type="call", **market)
    assert surface.atm_vol().item() == pytest.approx(0.2, abs=1e-3)
    chosen = rs.read_options(write(PLAIN), expiry=one["expiry"].iloc[0], option_type="put", **market)
    assert len(chosen.quotes) == 17
    assert (
        "is read as option quotes" in run("inspect", write(PLAIN), "--option-type", "put", "--spot", 450)[1]
    )


@pytest.mark.slow
def test_inspect_knows_a_chain_without_names(write):
    found = rs.inspect_file(write(PLAIN.set_axis([f"x{place}" for place in range(6)], axis=1)))
    assert (found.kind, found.error) == ("options", None)
    assert list(found.columns["role"]) == ["quote_date", "expiry", "strike", "kind", "bid", "ask"]


def test_advice_offers_no_column_that_cannot_serve(write):
    decoys = {"gamma": np.exp(-((ROWS["strike"] - 450) ** 2) / 9e3) / 50, "interest": ROWS.index * 7 % 30 + 1}
    for frame in (
        PLAIN.drop(columns="expiry").assign(**decoys),
        PLAIN.iloc[:, :4].assign(**decoys, paid=0.015),
    ):
        with pytest.raises(rs.InputError) as refused:
            rs.read_options(write(frame))
        assert "columns={" not in str(refused.value)


def test_a_history_of_prices_is_no_grid(write):
    frame = pd.DataFrame(np.linspace(5, 9, 120).reshape(40, 3), columns=[440, 450, 460])
    with pytest.raises(rs.InputError, match="is a history"):
        rs.read_options(write(frame.assign(Date=pd.bdate_range(TODAY, periods=40)).iloc[:, ::-1]), date=TODAY)


@pytest.mark.parametrize("corner", ["4500", "4500.25", "2024-01-08"])
def test_a_number_in_a_grids_corner(save, corner):
    rows = [f"{years},0.26,0.23,0.2,0.19,0.18" for years in (0.25, 0.5, 1, 2)]
    surface = rs.read_options(save("\n".join([f"{corner},80,90,100,110,120", *rows])))
    assert list(surface.atm_vol()) == pytest.approx([0.2] * 4)


@pytest.mark.slow
def test_a_footer_is_skipped_and_a_bad_cell_is_named(save):
    text = PLAIN.set_axis([f"x{place}" for place in range(6)], axis=1).to_csv(index=False)
    assert is_right(rs.read_options(save(text + "Total,,,,,\n")))
    with pytest.raises(rs.InputError, match=r"line 2, column 'x2': 'about "):
        rs.read_options(save(text.replace(f",{ROWS['strike'][0]},", f",about {ROWS['strike'][0]},", 1)))
