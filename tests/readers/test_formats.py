import io
import json
import zipfile
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import roughstats as rs
from testbed.advice import outcomes
from testbed.files import BARS, OHLC, RV, SAVED_BY_R, WRITERS
from testbed.histories import noisy_variance
from testbed.markets import parkinson, same_series
from testbed.standard import PARAMETERS

ROUGH = rs.RoughHeston(hurst=0.1, **PARAMETERS)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_series(tmp_path, name):
    WRITERS[name](str(tmp_path / "table"))
    assert same_series(rs.read_realized(tmp_path / "table"), RV)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAVED_BY_R.glob("*.[rR][dD]*")), ids=lambda path: path.stem)
def test_files_saved_by_r(path):
    expected = pd.Series(
        1e-4 * np.exp(np.sin(np.arange(1, 61) ** 2)), pd.bdate_range("2020-06-01", periods=60)
    )
    units = (
        "variance" if path.stem in ("zoo", "list_of_xts") else None
    )  # neither names its values, which are noise
    assert same_series(rs.read_panel(path, units=units).iloc[:, 0], expected)


def test_exchanges_json(save):
    seconds, quotes = OHLC.index.as_unit("s").asi8.tolist(), OHLC.to_dict("list")
    documents = [
        {
            "chart": {
                "result": [
                    {
                        "meta": {"ranges": ["1d", "5d", "1y"]},
                        "timestamp": seconds,
                        "indicators": {"quote": [quotes]},
                    }
                ]
            }
        },
        {
            "Meta": {"1. Symbol": "X"},
            "Series": {
                f"{day:%F}": {f"{n}. {k}": str(v) for n, (k, v) in enumerate(row.items())}
                for day, row in OHLC.iterrows()
            },
        },
        {
            "ok": True,
            "results": [
                {"t": 1000 * t, "v": 10**6, **{k[0]: v for k, v in row.items()}}
                for t, (_, row) in zip(seconds, OHLC.iterrows(), strict=True)
            ],
        },
        [[1000 * t, *map(str, row), "3.5"] for t, row in zip(seconds, OHLC.to_numpy(), strict=True)],
    ]
    for document in documents:
        assert same_series(rs.read_realized(save(json.dumps(document))), parkinson(BARS))


@pytest.mark.slow
def test_of_several_sheets_the_notes_name_the_others(tmp_path, run):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        (2 * RV[:60]).to_excel(book, sheet_name="Short")
        RV.to_excel(book, sheet_name="Long")
    assert "sheet, 'Long', and skipped 'Short'" in " ".join(
        rs.read_realized(tmp_path / "book.xlsx").attrs["notes"]
    )
    assert "60 observations" in run("estimate", tmp_path / "book.xlsx", "--sheet", "short")[1]
    assert len(rs.read_realized(SAVED_BY_R / "workspace.RData", sheet="small")) == 40
    assert [len(each) for each in outcomes(rs.read_realized, tmp_path / "book.xlsx", sheet="Other")] == [
        60,
        120,
    ]


def test_members_of_an_archive(save):
    def zipped(**members):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, content in members.items():
                archive.writestr(name.replace("_", "."), content)
        return save(packed.getvalue())

    assert same_series(rs.read_realized(zipped(a_csv=RV.to_csv(), a_txt="Gap of 300s found")), RV)
    first, second = outcomes(rs.read_realized, zipped(a_csv=RV.to_csv(), b_csv=(2 * RV).to_csv()))
    assert same_series(first, RV) and same_series(second, 2 * RV)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 100])
def test_a_workbook_shows_percent_with_or_without_a_cell_format(tmp_path, scale):
    (scale * np.sqrt(252 * RV)).rename("Volatility (%)").to_excel(tmp_path / "book.xlsx")
    assert same_series(rs.read_realized(tmp_path / "book.xlsx"), RV)


DATED = pd.Series(noisy_variance(0.1, 0.3, 700, 0), pd.date_range("2020-01-01", periods=700))
DATED = (DATED * np.where(DATED.index.day_of_week > 4, 0.3, 1))[::-1]
FROM_PYTHON = {
    "date objects": DATED.set_axis(DATED.index.date),
    "text": DATED.set_axis(DATED.index.strftime("%F")),
    "text, day first": DATED.set_axis(DATED.index.strftime("%d/%m/%Y")),
    "text, with offsets": DATED.set_axis(DATED.index.tz_localize("Europe/London").astype(str)),
    "digits": DATED.set_axis(DATED.index.strftime("%Y%m%d").astype(int)),
    "periods": DATED.to_period("D"),
    "two levels": pd.concat({"SIM": DATED}),
    "a missing date": pd.concat([DATED, pd.Series([1.0], pd.DatetimeIndex([None]))]),
    "a column of dates": DATED.rename("rv").reset_index(),
    "polars": pl.from_pandas(DATED.rename("rv").reset_index()).with_columns(pl.col("index").dt.date()),
    "arrow": pa.table({"rv": DATED.to_numpy(), "day": DATED.index.date}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FROM_PYTHON)
def test_any_index_that_holds_dates(name):
    assert rs.estimate_hurst(FROM_PYTHON[name]).hurst == rs.estimate_hurst(DATED).hurst
    pd.testing.assert_frame_equal(rs.forecast(FROM_PYTHON[name]).table, rs.forecast(DATED).table)


def test_masks_and_nulls_are_missing_values():
    values, expected = [*RV[:50], None, *RV[50:]], rs.estimate_hurst(RV.to_numpy()).hurst
    masked = np.ma.masked_equal([each or 9.0 for each in values], 9.0)
    for column in (masked, pl.Series(values), pa.array(values), pa.chunked_array([values[:9], values[9:]])):
        assert rs.estimate_hurst(column).hurst == expected
    with pytest.raises(rs.InputError, match="got nan"):
        rs.implied_vol(ROUGH, np.ma.masked_equal([0.0, 0.1], 0.1), 1.0)


@pytest.mark.parametrize(
    "maturity", [np.timedelta64(73, "D"), timedelta(73), pd.Timedelta(days=73), pd.to_timedelta(["73D"])]
)
def test_a_duration_is_a_maturity(maturity):
    assert rs.implied_vol(ROUGH, 0.0, maturity) == pytest.approx(rs.implied_vol(ROUGH, 0.0, 0.2))
