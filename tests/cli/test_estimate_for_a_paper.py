import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.histories import daily_series

pytestmark = pytest.mark.slow


@pytest.fixture
def panel(save):
    table = pd.DataFrame({"A": daily_series(600), "B": daily_series(600, 1), "C": daily_series(600, 2)[:10]})
    return save(table.to_csv(), "panel.csv")


def test_smooth_factors_need_no_option(run, panel):
    result = rs.compare_factors(rs.datasets.sp500())
    assert result.conclusion in run("estimate", "sp500")[1]
    output = run("estimate", "sp500", "--verbose")[1]
    assert "4 factors" in output and "gmm" not in output
    assert json.loads(run("estimate", "sp500", "--json")[1])["series"][0]["factors"] == result.to_dict()
    assert "smooth factors" in run("estimate", panel)[1]
    assert "smooth factors" not in run("estimate", panel, "--no-factors")[1]


def test_one_series(run, panel, tmp_path):
    files = ["--smoothed", tmp_path / "latent.csv", "--plot-factors", tmp_path / "slopes.png"]
    asked = ["estimate", panel, "--symbol", "A", "--parameters", "--break", "--versus", "B"]
    record = json.loads(run(*asked, *files, "--json")[1])["series"][0]
    first, second = (rs.estimate_hurst(rs.read_realized(panel, symbol=name)) for name in "AB")
    assert record["log_likelihood"] == first.log_likelihood
    assert [row["upper"] for row in record["parameters"]] == list(first.parameters["upper"])
    assert record["break"]["p_value"] == rs.hurst_break(first).p_value
    assert record["difference"]["p_value"] == rs.hurst_difference(first, second).p_value
    np.testing.assert_allclose(pd.read_csv(tmp_path / "latent.csv", index_col=0), first.smoothed())
    assert (tmp_path / "slopes.png").read_bytes().startswith(b"\x89PNG")
    assert record["break"]["conclusion"] in run(*asked)[1]


def test_versus_another_file(run, save):
    path = save(daily_series(600).to_csv())
    assert "and data.csv" in run("estimate", "sp500", "--method", "whittle", "--versus", path)[1]


def test_a_panel_is_pooled_and_set_side_by_side(run, panel, tmp_path):
    methods = ["--method", "whittle", "--method", "gmm", "--returns-per-day", 390]
    found = json.loads(run("estimate", panel, *methods, "--pool", "--table", tmp_path / "h.csv", "--json")[1])
    data = rs.read_panel(panel)
    assert found["pooled"]["hurst"] == pytest.approx(rs.pool_hurst(data).hurst)
    expected = rs.estimate_panel(data, ["whittle", "gmm"], returns_per_day=390)
    saved = pd.read_csv(tmp_path / "h.csv", index_col="symbol")
    assert list(saved) == list(expected)
    np.testing.assert_allclose(saved[["whittle", "gmm_upper"]], expected[["whittle", "gmm_upper"]])
    assert "usable observations" in saved.loc["C", "error"]
    run("estimate", panel, *methods, "--table", tmp_path / "h.tex")
    assert (tmp_path / "h.tex").read_text() == expected.to_latex()
    assert len(expected.plot().axes[0].lines) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--break"], "Choose it with --symbol"),
        (["--symbol", "A", "--pool"], "several symbols"),
        (["--pool", "--method", "nlls"], "Add --method whittle"),
        (["--returns-per-day", 5], "Add --method gmm"),
        (["--symbol", "A", "--versus", "D"], "'D'"),
        (["--table", "h.doc"], "End its name in"),
    ],
)
def test_mistakes(run, panel, arguments, message):
    status, _, errors = run("estimate", panel, *arguments)
    assert status == 2 and message in errors
