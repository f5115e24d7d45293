"""Arrow has no zone database on Windows. A zone that only Python knows puts any machine in that state."""

import zoneinfo
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

import roughstats as rs
from roughstats.readers.table.cells import as_text

TIMES = pd.date_range("2021-03-01 15:00", periods=40 * 24, freq="h").to_numpy("datetime64[us]")


@pytest.fixture
def private_zone(tmp_path):
    system = (Path(folder, "America", "New_York") for folder in zoneinfo.TZPATH)
    source = (
        next(filter(Path.exists, system), None) or resources.files("tzdata") / "zoneinfo/America/New_York"
    )
    (tmp_path / "Private").write_bytes(source.read_bytes())
    before = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([str(tmp_path), *before])
    yield "Private"
    zoneinfo.reset_tzpath(before)


@pytest.mark.slow
@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
def test_zoned_files_need_no_database_of_arrows(tmp_path, private_zone, write):
    prices, found = 100 * np.exp(np.random.default_rng(0).normal(0, 2e-3, len(TIMES)).cumsum()), []
    for zone in ("America/New_York", private_zone):
        times = pa.array(TIMES, pa.timestamp("us", zone))
        write(pa.table({"time": times, "close": prices}), tmp_path / "bars")
        found.append(rs.read_realized(tmp_path / "bars"))
    with pytest.raises(pa.ArrowInvalid):
        times.cast(pa.string())
    pd.testing.assert_series_equal(*found)


@pytest.mark.parametrize("zone", [None, "UTC", "America/St_Johns", "Asia/Kolkata", "-00:30"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_zoned_text_against_arrow(zone, unit):
    cells = pa.array(
        TIMES.astype(f"datetime64[{unit}]"), pa.timestamp(unit, zone), mask=np.arange(len(TIMES)) == 3
    )
    try:
        expected = cells.cast(pa.string())
    except pa.ArrowInvalid:  # an old Arrow cannot spell a fixed offset, but it can spell the local time
        local = pa.array(TIMES.astype(f"datetime64[{unit}]") - np.timedelta64(30, "m")).cast(pa.string())
        expected = pa.array(
            [None if row == 3 else f"{text}-0030" for row, text in enumerate(local.to_pylist())]
        )
    assert as_text(cells).equals(expected)


def test_an_unknown_zone_is_explained(tmp_path):
    times = pa.array(TIMES, pa.timestamp("us", "Nowhere/Land"))
    pyarrow.parquet.write_table(pa.table({"date": times, "rv": np.full(len(TIMES), 1e-4)}), tmp_path / "rv")
    with pytest.raises(rs.InputError, match="unknown zone"):
        rs.read_realized(tmp_path / "rv")
