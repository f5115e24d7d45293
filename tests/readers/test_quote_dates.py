"""The column of quote dates in a history of option chains, whatever its header."""

import pandas as pd
import pytest

import roughstats as rs
from testbed.chains import chain

DAYS = pd.bdate_range("2024-01-08", periods=3)
TERMS = ["expiry", "strike", "type", "bid", "ask"]


def history(header, hours=16):
    """The same options on each day, stamped over a few seconds."""
    rows = chain()[TERMS]
    seconds = pd.to_timedelta(rows.index % 5, unit="s")
    return pd.concat(rows.assign(**{header: day + pd.Timedelta(hours=hours) + seconds}) for day in DAYS)


@pytest.mark.parametrize("header", ["snapshot_time", "collected", "x7"])
@pytest.mark.parametrize("by_option", [False, True])
def test_dates_on_which_the_same_options_come_back_are_the_quote_dates(save, header, by_option):
    rows = history(header)
    if by_option:
        rows = rows.sort_values(["expiry", "strike", "type"], kind="stable")
    assert list(rs.read_surfaces(save(rows.to_csv(index=False)))) == list(DAYS)


def test_one_day_stamped_over_some_seconds_is_dated(save):
    rows = history("collected")[: len(chain())]
    assert rs.read_options(save(rows.to_csv(index=False))).date == DAYS[0]


def test_the_dates_of_listings_are_not_quote_dates(save):
    rows = history("collected")
    rows["listed"] = rows["expiry"] - pd.Timedelta(days=400)
    assert list(rs.read_surfaces(save(rows.to_csv(index=False)))) == list(DAYS)
    with pytest.raises(rs.InputError, match="does not say when it was quoted"):
        rs.read_surfaces(save(rows[: len(chain())].drop(columns="collected").to_csv(index=False)))


def test_a_header_can_say_that_its_times_are_in_utc(save):
    surfaces = rs.read_surfaces(save(history("pulled_utc", hours=20).to_csv(index=False)), market="us")
    assert f"{surfaces[DAYS[0]].time:%H:%M}" == "15:00"


@pytest.mark.slow
def test_fifty_days_of_bitcoin(shared):
    surfaces = rs.read_surfaces(shared / "samples" / "deribit_btc_50_days.csv.gz")
    assert len(surfaces) == 50
    assert surfaces["2026-07-05"].time == pd.Timestamp("2026-07-05 04:31:54", tz="UTC")
