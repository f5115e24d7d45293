"""Option files laid out as vendors write them."""

import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats.data.table import text_grid
from tests.data.advice import outcomes
from tests.data.chains import TODAY, chain, worst_error

ROWS = chain()
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
DEARER = PLAIN.assign(bid=1.3 * ROWS["bid"], ask=1.3 * ROWS["ask"])
FAR = chain(spot=2000.0, level=0.3)[PLAIN.columns]


@pytest.fixture
def write(save):
    return lambda *parts: save(pd.concat(parts).to_csv(index=False))


def is_right(surface):
    return surface.date == TODAY and worst_error(surface, ROWS) < 1e-3


@pytest.mark.parametrize("other", [DEARER, FAR, chain(spot=470.0)[PLAIN.columns][::2].assign(strike=lambda x: 9 * x["strike"])], ids=["same strikes", "far strikes", "calls alone"])
@pytest.mark.parametrize("column", ["act_symbol", "Basiswert", "root"])
def test_two_underlyings_are_asked_about(write, column, other):
    path = write(PLAIN.assign(**{column: "XSP"}), other.assign(**{column: "XSQ"}))
    for read in (rs.read_options, lambda path: rs.read_surfaces(path)[TODAY]):
        with pytest.raises(rs.InputError, match=r"2 symbols.*symbol="):
            read(path)
    assert is_right(rs.read_options(path, symbol="XSP"))
    assert is_right(rs.read_surfaces(path, symbol="XSP")[TODAY])


@pytest.mark.parametrize(
    ("column", "early", "late"),
    [("hour", 10, 16), ("ms_of_day", 36_000_000, 57_600_000), ("Uhrzeit", "9:45", "16:00"), ("snap", 9, 10)],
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
