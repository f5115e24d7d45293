"""What a release promises. Entries may be added to `promises/api.json`, and never changed or removed.

Words that an entry gains, such as a keyword or a flag, go under the same name in its "additions".
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer

import roughstats as rs
from roughstats.cli.main import app
from roughstats.estimators.catalogue import ESTIMATORS
from testbed.files import EXAMPLES
from testbed.histories import daily_series, minute_prices
from testbed.signatures import unpacked_keywords

PROMISES = Path(__file__).parent / "promises"


def parameters(function):
    found = []
    for each in inspect.signature(function).parameters.values():
        unpacked = unpacked_keywords(function, each)
        default = "" if each.default is each.empty else f"={each.default!r}"
        mark = {each.KEYWORD_ONLY: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        found += [f"*{name}" for name in unpacked] or [f"{mark}{each.name}{default}"]
    return " ".join(found)


def is_method(value):
    return inspect.isroutine(value) and callable(value)  # a cached property is not


def members(kind):
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = [name for name in sorted({*dir(kind), *fields}) if not name.startswith("_")]
    return {
        name: parameters(value) if is_method(value := getattr(kind, name, None)) else "attribute"
        for name in names
    }


def python_names():
    found = {f"datasets.{name}": parameters(getattr(rs.datasets, name)) for name in rs.datasets.__all__}
    found |= {
        f"HurstEstimate[{method}]": " ".join(members(type(rs.estimate_hurst(daily_series(), method))))
        for method in ESTIMATORS
    }
    for name in rs.__all__:
        value = getattr(rs, name)
        if inspect.isfunction(value):
            found[name] = parameters(value)
        elif inspect.isclass(value) and issubclass(value, BaseException):
            found[name] = " ".join(base.__name__ for base in value.__bases__)
        elif inspect.isclass(value):
            found |= {f"{name}.{member}": text for member, text in members(value).items()}
            if ".models" in value.__module__:
                found[name] = parameters(value)
    found["HurstEstimate[intraday]"] = " ".join(
        members(type(rs.estimate_hurst(minute_prices(0.1, 0.3, 5, 0), kind="prices")))
    )
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: " ".join(flag for each in command.params for flag in each.opts + each.secondary_opts)
        for name, command in commands.items()
    }


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in key_paths(item, f"{prefix}.{key}")}
    return key_paths(value[0], f"{prefix}[]") if isinstance(value, list) and value else {prefix}


def json_keys(run, folder):
    history = folder / "history.csv"
    commands = {
        "simulate": ["--model", "rfsv", "--horizon", 2, "--output", history],
        "estimate": [history, "--timescales", "--rolling", 500],
        "inspect": [history],
        "price": [],
        "calibrate": [EXAMPLES / "simulated_options_cboe.csv", "--hurst-estimate", 0.1, 0.05],
        "compare": [history, "--model", "heston", "--histories", 39],
        "forecast": [history],
        "dynamics": [EXAMPLES / "simulated_surfaces.csv"],
        "skew": [EXAMPLES / "simulated_options_datashop.csv"],
    }
    commands["estimate --parameters --break --versus sp500"] = [
        history,
        "--method",
        "whittle",
        "--method",
        "gmm",
    ]
    commands["estimate --pool --no-factors"] = [
        EXAMPLES / "simulated_realized_wide.csv",
        "--method",
        "whittle",
    ]
    commands["calibrate --all-dates"] = [EXAMPLES / "simulated_options_optionsdx.csv"]
    return {
        name: sorted(key_paths(json.loads(run(*name.split(), *arguments, "--json")[1])))
        for name, arguments in commands.items()
    }


def words(entry):
    return entry.split() if isinstance(entry, str) else entry


@pytest.mark.slow
def test_public_names_signatures_flags_and_json_keys(run, tmp_path):
    current = {"python": python_names(), "flags": flags(), "json": json_keys(run, tmp_path)}
    (tmp_path / "api.json").write_text(json.dumps(current, indent=1) + "\n")
    promised = json.loads((PROMISES / "api.json").read_text())
    for part, entries in current.items():
        first, added = promised[part], promised["additions"][part]
        assert set(entries) == {*first, *added}, f"compare with {tmp_path / 'api.json'}"
        for name, entry in entries.items():
            gained = words(added.get(name, []))
            assert [word for word in words(entry) if word not in gained] == words(first.get(name, [])), name
            assert set(gained) <= set(words(entry)), name


def test_fit_of_format_version_1_opens_whole():
    stored = json.loads((PROMISES / "fit_v1.json").read_text())
    fit = rs.load_fit(PROMISES / "fit_v1.json")
    assert stored["version"] == 1
    for key in (
        "model",
        "options_model",
        "quotes",
        "frontier",
        "notes",
        "rmse",
        "agreement",
        "level",
        "converged",
    ):
        assert fit.to_dict()[key] == stored[key]
    volatilities = rs.implied_vol(
        rs.load_model(PROMISES / "fit_v1.json"), fit.quotes["log_moneyness"], fit.quotes["maturity"]
    )
    assert list(volatilities) == pytest.approx(list(fit.quotes["model_vol"]), abs=4e-6)


def test_models_of_format_version_1_open_whole(save):
    for stored in json.loads((PROMISES / "models_v1.json").read_text()):
        assert rs.load_model(save(json.dumps(stored))).to_dict()["parameters"] == stored["parameters"]


@pytest.mark.parametrize(
    "path", sorted(PROMISES.glob("saved_*/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_files_saved_by_a_release_open_whole(path):
    stored = json.loads(path.read_text())
    is_fit = stored["format"] == "roughstats-fit"
    opened = (rs.load_fit if is_fit else rs.load_model)(path).to_dict()
    # Wording may change. SVI is fitted again, and its last digits depend on the machine.
    for key in stored.keys() - {"conclusion", "svi_rmse"}:
        assert opened[key] == stored[key], key
    if "svi_rmse" in stored:
        assert opened["svi_rmse"] == pytest.approx(stored["svi_rmse"], rel=1e-9)
    assert rs.simulate(rs.load_model(path), 0.1, 10, rng=0).variance.min() >= 0


def test_fit_of_format_version_2_opens_whole():
    stored = json.loads((PROMISES / "fit_v2.json").read_text())
    fit = rs.load_fit(PROMISES / "fit_v2.json")
    assert stored["version"] == 2
    for key in stored.keys() - {"conclusion"}:
        assert fit.to_dict()[key] == stored[key], key
    volatilities = rs.implied_vol(fit, fit.quotes["log_moneyness"], fit.quotes["maturity"])
    assert list(volatilities) == pytest.approx(list(fit.quotes["model_vol"]), abs=4e-6)


def test_an_old_curve_with_no_model_prices_with_a_warning():
    jagged = rs.load_model(PROMISES / "saved_5a087c2" / "model_jagged_curve.json")
    with pytest.warns(rs.RoughstatsWarning, match="not an admissible model"):
        assert rs.price(jagged, 1.0, 1.0) > 0


def test_an_old_fit_to_a_rejected_family_fails_a_check():
    fit = rs.load_fit(PROMISES / "saved_040319c" / "fit_joint_clock.json")
    assert fit.paths_p_value <= 0.05
    assert (fit.history_method, fit.reliable) == ("family", False)
    assert "agree on" not in fit.conclusion
    assert rs.load_fit(PROMISES / "saved_040319c" / "fit_lifted_bergomi.json").checks.loc[
        "convergence", "passed"
    ]
