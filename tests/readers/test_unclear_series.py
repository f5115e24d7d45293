"""Histories whose names or formats mislead."""

import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from openpyxl.styles import PatternFill
from scipy.io import savemat

import roughstats as rs
from testbed.advice import outcomes
from testbed.markets import market, parkinson, same_series

BARS = market(600)
RV, RETURNS = BARS["rv"], np.log(BARS["close"] / BARS["open"])


def test_units_are_checked_against_a_column_of_returns(save):
    found = outcomes(rs.read_realized, save(pd.DataFrame({"X_OC": RETURNS, "X_RK": np.sqrt(RV)}).to_csv()))
    assert same_series(found[0], RV)
    assert all(0.5 < np.sqrt(each.mean()) / RETURNS.std() < 2 for each in found)


def test_capital_tickers_joined_to_a_field(save):
    columns = {
        f"{ticker}{field.title()}": BARS[field] for ticker in ("NF", "Oil") for field in ("high", "low")
    }
    panel = rs.read_panel(save(pd.DataFrame(columns).to_csv()))
    assert list(panel) == ["NF", "Oil"]
    assert same_series(panel["NF"], parkinson(BARS))


@pytest.mark.slow
def test_the_sheet_that_reads_is_taken(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"AA": RETURNS, "BA": -RETURNS, "CAT": 2 * RETURNS}).to_excel(book, sheet_name="first")
        pd.DataFrame({"AA": RV, "BA": 2 * RV}).to_excel(book, sheet_name="second")
    found = rs.read_realized(tmp_path / "book.xlsx", "AA")
    assert same_series(found, RV)
    assert "skipped 'first'" in " ".join(found.attrs["notes"])


def test_a_symbol_selects_in_a_wide_table_of_closes_or_returns(save):
    index = 100 * np.sqrt(252 * RV.ewm(halflife=8).mean())
    path = save(pd.DataFrame({"SPY": BARS["close"], "^VIX": index, "ABC": RETURNS}).to_csv())
    assert same_series(rs.read_realized(path, "^VIX"), (index / 100) ** 2 / 252)
    assert same_series(rs.read_realized(path, "spy"), np.log(BARS["close"]).diff()[1:] ** 2)
    assert same_series(rs.read_realized(path, "ABC"), RETURNS**2)


def test_a_flag_is_not_offered_as_a_price(save):
    frame = pd.DataFrame({"V1": 100 * RETURNS, "V2": (RV.index.day_of_week == 0).astype(int)})
    (found,) = outcomes(rs.read_realized, save(frame.to_csv()))
    assert same_series(found, RETURNS**2)


@pytest.mark.slow
def test_matlabs_own_bytes_are_no_data(tmp_path):
    savemat(tmp_path / "tables.mat", {"x_function_workspace__": np.arange(5000, dtype=np.uint8) % 97 + 1})
    content = (tmp_path / "tables.mat").read_bytes().replace(b"x_function", b"__function")
    (tmp_path / "tables.mat").write_bytes(content)
    with pytest.raises(rs.InputError, match="tables and datetimes are not supported"):
        rs.read_realized(tmp_path / "tables.mat")


@pytest.mark.slow
def test_a_matrix_is_a_panel_and_is_turned_with_a_note(tmp_path):
    savemat(tmp_path / "panel.mat", {"rv": np.outer(1 + np.arange(8) / 8, RV)})
    panel = rs.read_panel(tmp_path / "panel.mat")
    assert panel.shape == (600, 8)
    assert "more columns than rows" in " ".join(panel.attrs["notes"]["rv_1"])


@pytest.mark.slow
def test_polars_categories(tmp_path):
    frame = pl.from_pandas(RV.reset_index()).with_columns(symbol=pl.lit("SIM").cast(pl.Categorical))
    frame.write_ipc(tmp_path / "table.feather")
    assert same_series(rs.read_realized(tmp_path / "table.feather"), RV)


@pytest.mark.parametrize("decoy", [np.arange(600) + 40_000, "2024-05-01"], ids=["a count", "one date"])
def test_the_column_that_holds_dates_wins_over_a_name(save, decoy):
    frame = pd.DataFrame({"Date": decoy, "when": RV.index, "rv": RV})
    assert same_series(rs.read_realized(save(frame.to_csv(index=False))), RV)


def test_a_fund_without_a_range_gives_its_closes(save):
    frame = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], BARS["close"]))
    assert same_series(rs.read_realized(save(frame.to_csv())), np.log(BARS["close"]).diff()[1:] ** 2)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp932", "日経平均"), ("gb18030", "上证指数"), ("cp949", "코스피"), ("cp950", "加權指數")],
)
def test_east_asian_code_pages(save, encoding, name):
    content = pd.DataFrame({name: RV, "XYZ": 2 * RV}).to_csv().encode(encoding)
    assert list(rs.read_panel(save(content))) == [name, "XYZ"]


@pytest.mark.slow
def test_a_colour_in_a_far_cell_and_a_path_in_sys_path(tmp_path, monkeypatch):
    RV.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    book.active["XFA90000"].fill = PatternFill("solid", fgColor="FFFF00")
    book.save(tmp_path / "book.xlsx")
    monkeypatch.setattr(sys, "path", [*sys.path, Path(tmp_path)])
    assert same_series(rs.read_realized(tmp_path / "book.xlsx"), RV)


@pytest.mark.slow
@pytest.mark.parametrize("first", [19, 1])
def test_sparse_json_lines_are_refused(save, first):
    keys = iter(range(19_000))
    records = [{f"k{next(keys)}": 1 for _ in range(first)} for _ in range(1000)] + [{"k1": 1}] * 100_000
    with pytest.raises(rs.InputError):
        rs.read_panel(save("\n".join(map(json.dumps, records))))


def test_advice_names_only_arguments_that_exist():
    with pytest.raises(rs.InputError, match="Pass the variance itself") as refused:
        rs.forecast(np.log(RV))
    assert "kind" not in str(refused.value)
    assert "twice that noise_std" in " ".join(rs.estimate_hurst(RV, noise=0.15).notes)
