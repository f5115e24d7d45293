"""The keys of a mapping of surfaces: which are read, which get a note, and which are refused."""

import pandas as pd
import pytest

import roughstats as rs
from roughstats.market.surfaces import dated_keys, notes_on_keys


@pytest.mark.parametrize(
    ("keys", "dates", "is_assumed"),
    [
        (["2024-02-01", pd.Timestamp("2024-01-02")], ["2024-01-02", "2024-02-01"], False),
        (["02/01/2024", "01/31/2024"], ["2024-01-31", "2024-02-01"], False),
        (["01.02.2024 16:00", "31.01.2024 16:00"], ["2024-01-31 16:00", "2024-02-01 16:00"], False),
        (["01/14/2024", "13/01/2024"], ["2024-01-13", "2024-01-14"], False),
        (["01/03/2024", "01/02/2024"], ["2024-01-02", "2024-01-03"], True),
    ],
)
def test_keys_are_read_if_their_order_is_certain(keys, dates, is_assumed):
    surfaces = dict.fromkeys(keys)
    assert dated_keys(surfaces) == list(zip(map(pd.Timestamp, dates), keys[::-1], strict=True))
    assert bool(notes_on_keys(surfaces)) == is_assumed


@pytest.mark.parametrize("function", [rs.calibrate_dates, rs.skew_stickiness])
@pytest.mark.parametrize("keys", [["01/02/2024", "02/01/2024"], ["24/01/31", "24/02/01"]])
def test_keys_whose_order_depends_on_a_guess_are_refused(function, keys):
    with pytest.raises(rs.InputError, match="the order of the dates depends"):
        function(dict.fromkeys(keys))


@pytest.mark.slow
def test_results_say_what_was_assumed():
    by_date = rs.read_surfaces("datasets/examples/simulated_surfaces.csv")
    surfaces = [by_date[date] for date in list(by_date)[:22]]
    table = rs.calibrate_dates({"01/03/2024": surfaces[1], "01/02/2024": surfaces[0]}, "heston", workers=1)
    assert list(table.index) == [pd.Timestamp("2024-01-02"), pd.Timestamp("2024-01-03")]
    assert "'01/03/2024' was read as 2024-01-03" in " ".join(table.summary().split())

    numbered = rs.skew_stickiness(dict(enumerate(surfaces)), 0.25)
    dated = rs.skew_stickiness({surface.date: surface for surface in surfaces}, 0.25)
    assert numbered["ratio"].equals(dated["ratio"])
    assert "keys are numbers" in numbered.notes[0] and not dated.notes
