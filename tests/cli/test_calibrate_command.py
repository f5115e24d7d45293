import json

import pytest

import roughstats as rs
from datasets import generate
from testbed.files import EXAMPLES

OPTIONS = EXAMPLES / "simulated_options_cboe.csv"


@pytest.mark.slow
def test_saved_fit_serves_price_simulate_and_compare(run, tmp_path):
    fit = tmp_path / "fit.json"
    status, output, _ = run(
        "calibrate",
        OPTIONS,
        "--fix",
        "kappa=0.3",
        "--bound",
        "nu=0.1:1",
        "--output",
        fit,
        "--plot",
        tmp_path / "fit.png",
    )
    assert status == 0
    assert "The fit of rough Heston" in output
    assert rs.load_model(fit).hurst == pytest.approx(generate.OPTION_MODEL.hurst, abs=0.005)
    assert json.loads(run("price", "--fit", fit, "--json")[1])["model"] == rs.load_model(fit).to_dict()
    assert run("simulate", "--fit", fit, "--horizon", 2, "--output", tmp_path / "history.csv")[0] == 0
    status, output, _ = run(
        "compare", tmp_path / "history.csv", "--fit", fit, "--as-saved", "--histories", 39, "--seed", 1
    )
    assert status == 0
    assert "passes the main test" in output


def test_joint_fit_with_an_estimate(run):
    result = json.loads(run("calibrate", OPTIONS, "--hurst-estimate", 0.3, 0.02, "--json")[1])
    assert result["agreement"] == "conflict"
    assert {"hurst", "rmse", "skew_exponent", "z_score"} <= set(result["frontier"][0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("--fix kappa", "--fix kappa=0"), ("--model sabr", "Unknown model"), ("--output {}", "is an input")],
)
def test_mistakes(run, arguments, message):
    status, output, errors = run("calibrate", OPTIONS, *(word.format(OPTIONS) for word in arguments.split()))
    assert (status, output) == (2, "")
    assert message in errors
