"""Flags reach what they name, advice names only flags that exist, and no file is lost."""

import json
import os
import re

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.files import EXAMPLES
from testbed.histories import daily_series
from testbed.standard import model

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_two_outputs_cannot_share_a_path(run, tmp_path):
    status, _, errors = run("estimate", "-o", "a.csv", "--smoothed", tmp_path / "a.csv")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "--output and --smoothed both name" in errors


def test_a_fit_does_not_replace_its_start(run):
    model("rough").save("fit.json")
    status, _, errors = run(
        "calibrate", EXAMPLES / "simulated_options_cboe.csv", "--start", "fit.json", "-o", "fit.json"
    )
    assert status == 2 and "is an input" in errors
    assert rs.load_model("fit.json") == model("rough")


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("forecast", ["--method", "harq"]),
        ("skew", [EXAMPLES / "simulated_options_optionsdx.csv"]),
        ("report", ["--options", EXAMPLES / "simulated_options_optionsdx.csv", "--date", "2020-01-02"]),
        ("calibrate", [EXAMPLES / "simulated_options_optionsdx.csv"]),
    ],
)
def test_advice_names_only_flags_of_the_command(run, command, arguments):
    status, _, errors = run(command, *arguments)
    assert status == 2
    assert set(re.findall(r"--[a-z-]+", errors)) <= set(re.findall(r"--[a-z-]+", run(command, "--help")[1]))
    assert ("--all-dates" in errors) == (command == "calibrate")


def test_a_symbol_can_be_chosen_in_a_second_file(run, save):
    variance = rs.datasets.sp500()[-600:]
    closes = np.exp(rs.datasets.sp500_returns().cumsum())[-601:]
    rows = [
        pd.DataFrame({"symbol": name, "close": 100 * closes**power})
        for name, power in (("ONE", 1), ("TWO", 1.2))
    ]
    own = save(variance.rename("rv").to_csv(), "own.csv")
    asked = [
        "forecast",
        own,
        "--no-backtest",
        "--method",
        "lhar",
        "--returns",
        save(pd.concat(rows).to_csv(), "r.csv"),
    ]
    assert "--returns-symbol ONE" in run(*asked)[2]
    first, second = (
        json.loads(run(*asked, "--returns-symbol", name, "--json")[1]) for name in ("ONE", "TWO")
    )
    scales = [record["forecast"]["table"][0]["returns_variance"] for record in (first, second)]
    assert scales[1] / scales[0] == pytest.approx(1.2**2)

    others = save(pd.DataFrame({"A": daily_series(600), "B": daily_series(600, 1)}).to_csv(), "others.csv")
    asked = ["estimate", own, "--method", "whittle", "--no-factors", "--versus", others]
    assert "--versus-symbol A" in run(*asked)[2]
    table = json.loads(run(*asked, "--versus-symbol", "B", "--json")[1])["series"][0]["difference"]["table"]
    assert table[1]["hurst"] == pytest.approx(rs.estimate_hurst(daily_series(600, 1)).hurst)


@pytest.mark.parametrize(
    "settings", [["weights=3,1", "rates=20,0.5"], ["weight_1=3", "weight_2=1", "rate_1=20", "rate_2=0.5"]]
)
def test_lists_of_parameters_can_be_set(run, settings):
    flags = [word for setting in settings for word in ("--set", setting)]
    record = json.loads(run("simulate", "--model", "lifted_bergomi", "--horizon", 0.1, *flags, "--json")[1])
    parameters = record["model"]["parameters"]
    assert sorted(zip(parameters["weights"], parameters["rates"], strict=True)) == [(1, 0.5), (3, 20)]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_file_name_in_another_encoding(run, ending):
    name = os.fsdecode(b"caf\xe9." + ending.encode())
    table = daily_series().reset_index()
    with open(name, "wb") as file:  # noqa: PTH123
        file.write(table.to_csv(index=False).encode() if ending == "csv" else table.to_parquet())
    for arguments in (
        ["estimate", "-o", "out.parquet", "--plot", "out.png"],
        ["report"],
        ["inspect"],
        ["forecast", "--json"],
    ):
        status, output, errors = run(*arguments, name)
        assert status == 0, errors
        assert "caf" in output + errors
