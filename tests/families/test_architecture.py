"""A family is a folder, and an installed package's is found as ours are."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import roughstats as rs
from roughstats.models.registry import our_families

pytestmark = pytest.mark.slow

PACKAGE = Path(rs.__file__).parent


def python(folder, *arguments):
    """In a new process, with `folder` first on its path."""
    paths = os.pathsep.join([str(folder), str(PACKAGE.parent)])
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_no_engine_names_a_family_and_no_model_is_untyped():
    names = {*our_families(), *(family.__name__ for family in our_families().values())} - {
        "rough"
    }  # the default
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("families/**/*.py")):
        text = path.read_text()
        assert not re.search(r"model: Any\b", text), path
        if path.parts[len(PACKAGE.parts)] != "forecasting":  # it has a predictor called rfsv
            used = {
                getattr(node, "id", None) or getattr(node, "value", None)
                for node in ast.walk(ast.parse(text))
            }
            assert not names & used - {"lifted"}, path


def test_a_family_can_be_deleted(tmp_path):
    copy = tmp_path / "roughstats"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("quadratic", "*.nb?"))
    face = copy / "__init__.pyi"
    face.write_text(re.sub(r".*quadratic.*\n", "", face.read_text()))
    code = """
import importlib, pkgutil, roughstats as rs
for each in pkgutil.walk_packages(rs.__path__, "roughstats."):
    each.name.endswith("__main__") or importlib.import_module(each.name)
from roughstats.models.registry import families
print(*families(), rs.__file__)
"""
    assert python(tmp_path, "-c", code).stdout.split() == [
        "bergomi",
        "heston",
        "lifted",
        "lifted_bergomi",
        "rfsv",
        "rough",
        str(copy / "__init__.py"),
    ]


def test_an_entry_point_serves_the_commands_and_a_broken_one_only_warns(tmp_path):
    record = tmp_path / "plugin-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "[roughstats.families]\nbroken = no_such_module\nstein = testbed.own_models\neuler = "
        "testbed.own_models:SteppedHeston\n"
    )
    asked = ["-m", "roughstats", "simulate", "--horizon", "0.1", "--json"]
    done = python(tmp_path, *asked, "--model", "euler", "--set", "nu=0.2")
    model = json.loads(done.stdout)["model"]
    assert (model["type"], model["parameters"]["nu"]) == ("SteppedHeston", 0.2)
    assert "'broken'" in done.stderr
    (tmp_path / "model.json").write_text(json.dumps(model))
    assert json.loads(python(tmp_path, *asked, "--fit", "model.json").stdout)["model"] == model
