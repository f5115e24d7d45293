"""Files that were once misread, with values that were found apart from our readers."""

import pytest

import roughstats as rs
from testbed.advice import outcomes

pytestmark = pytest.mark.slow


def test_spx_and_vix_are_of_one_day(shared):
    path = shared / "samples" / "spx_vix_2025-08-18.rData"
    assert {f"{rs.read_options(path, sheet=sheet).date:%F}" for sheet in (0, 1)} == {"2025-08-18"}


@pytest.mark.parametrize(
    ("file", "symbol", "rows", "hurst"),
    [
        ("spyreal.rda", None, 1662, 0.137),
        ("nifty_joined_tickers.xlsx", "NF", 154, 0.055),
        ("two_sheets_returns_rv.xlsx", "AA", 600, 0.148),
        ("wide_spy_vix.csv", "^VIX", 600, 0.202),
    ],
)
def test_series(shared, file, symbol, rows, hurst):
    found = outcomes(rs.read_realized, shared / "samples" / file, symbol=symbol)[0]
    assert len(found) == rows
    assert rs.estimate_hurst(found, "qvariation").hurst == pytest.approx(hurst, abs=0.001)
