import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.histories import bergomi_history, minute_prices

VARIANCE, RETURNS = bergomi_history(0.1, -0.7, 700, 0, eta=1.5)
CLOSES = 100 * np.exp(RETURNS.cumsum())
SPLIT = CLOSES * np.where(np.arange(700) < 300, 2, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [
        {"Close": CLOSES},
        {"rv5": VARIANCE, "close_price": CLOSES},
        {"Close": SPLIT, "Adj Close": CLOSES},
        {"rv": VARIANCE, "return": RETURNS},
        {"rv": VARIANCE, "ret": 100 * RETURNS},
        {"ACME": CLOSES},
    ],
    ids=" ".join,
)
def test_each_layout_gives_the_same_returns(columns, save):
    found = rs.read_returns(save(pd.DataFrame(columns)[::-1].to_csv()))
    assert list(found.index[-699:]) == list(RETURNS.index[1:])
    assert list(found[-699:]) == pytest.approx(list(RETURNS[1:]))
    assert found.attrs["notes"][0].startswith("Took returns from")


def test_a_symbol_is_chosen(save):
    path = save(pd.DataFrame({"AAA": CLOSES, "BBB": 1e4 / CLOSES}).to_csv())
    assert list(rs.read_returns(path, "BBB")) == pytest.approx(list(-RETURNS[1:]))
    with pytest.raises(rs.InputError, match="AAA"):
        rs.read_returns(path)


def test_intraday_prices_give_close_to_close(save):
    prices = minute_prices(0.1, 0.3, 12, 0, minutes=5).rename_axis("time")
    expected = np.log(prices.groupby(prices.index.date).last()).diff()[1:]
    assert list(rs.read_returns(save(prices.to_csv()))) == pytest.approx(list(expected))


def test_a_file_without_any_says_so(save):
    with pytest.raises(rs.InputError, match="no column that is clearly closes or returns"):
        rs.read_returns(save(VARIANCE.rename("rv").to_csv()))


@pytest.mark.slow
def test_the_data_sets_agree_with_each_other(cached_data):
    bundled, panel = rs.datasets.sp500_returns(), rs.datasets.index_returns()
    assert len(panel.columns) == 6
    assert bundled["2008-10-15"] == pytest.approx(np.log(907.84 / 998.01), abs=1e-5)
    assert (bundled - panel[".SPX"]).abs().median() < 1e-5


@pytest.mark.slow
def test_commands_take_returns_from_the_same_file_and_say_so(run, save):
    path = save(pd.DataFrame({"rv": VARIANCE, "close": CLOSES}).to_csv())

    def methods(*flags):
        status, out, err = run("forecast", path, "--no-backtest", "--json", *flags)
        assert status == 0
        return {row["method"] for row in json.loads(out)["forecast"]["table"]}, "Took returns" in err

    assert methods() == ({"kalman", "whittle", "rfsv", "har", "lhar", "garch"}, True)
    assert methods("--no-returns") == ({"kalman", "whittle", "rfsv", "har"}, False)
    other = save(RETURNS.rename("return").to_csv(), "returns.csv")
    assert methods("--returns", other, "--method", "lhar", "--target", "sum") == ({"lhar"}, True)
    out = run("compare", path, "--model", "rfsv", "--histories", 39, "--json")[1]
    assert json.loads(out)["models"]["rfsv"]["parameters"]["rho"] < -0.3


@pytest.mark.parametrize("read", [rs.read_realized, rs.read_returns])
def test_no_column_is_not_taken_for_the_first(save, read):
    days = pd.bdate_range("2020-01-01", periods=60, name="date")
    path = save(pd.DataFrame({"close": 100 + np.sin(np.arange(60))}, days).to_csv())
    with pytest.raises(rs.InputError, match="cannot be 'none'"):
        read(path, column="none")
