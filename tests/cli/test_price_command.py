import json

import pandas as pd
import pytest

import roughstats as rs
from testbed.standard import model


def test_against_lewis(run):
    arguments = (
        "--model heston --v0 0.04 --theta 0.25 --kappa 4 --nu 1 --rho -0.5 --rate 0.01 --dividend 0.02"
    )
    status, output, _ = run(
        "price", *arguments.split(), "--maturities", "1y", "--strikes", "80,100", "--json"
    )
    assert status == 0
    assert [row["call"] for row in json.loads(output)["quotes"]] == pytest.approx(
        [26.7747587, 16.0701549], abs=1e-5
    )


def test_saved_model_to_table_and_figure(run, tmp_path):
    model("lifted").save(tmp_path / "model.json")
    files = [
        "--fit",
        tmp_path / "model.json",
        "--output",
        tmp_path / "out.csv",
        "--plot",
        tmp_path / "out.png",
    ]
    assert run("price", *files, "--nu", 0.4)[0] == 0
    table = pd.read_csv(tmp_path / "out.csv")
    expected = rs.implied_vol(model("lifted", nu=0.4), table["log_moneyness"], table["maturity"])
    assert list(table["implied_vol"]) == pytest.approx(expected, abs=1e-6)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--rate 5", "Did you mean 5 percent"),
        ("--rate -0.62", "Did you mean -0.62 percent"),
        ("--maturities 0", "maturity"),
        ("--maturities soon", "Cannot read --maturities"),
        ("--model heston --hurst 0.2", "Heston has no hurst"),
        ("--output table.doc", "End its name in"),
    ],
)
def test_mistakes(run, arguments, message):
    status, output, errors = run("price", *arguments.split())
    assert (status, output) == (2, "")
    assert message in errors
