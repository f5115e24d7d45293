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
        # Parsing is slow, and only a file that holds a name somewhere can use it.
        could_use_a_name = any(name in text for name in names - {"lifted"})
        if (
            could_use_a_name and path.parts[len(PACKAGE.parts)] != "forecasting"
        ):  # it has a predictor called rfsv
            used = {
                getattr(node, "id", None) or getattr(node, "value", None)
                for node in ast.walk(ast.parse(text))
            }
            assert not names & used - {"lifted"}, path


@pytest.mark.parametrize(
    ("folder", "names"), [("quadratic", {"quadratic"}), ("heston", {"heston", "lifted", "rough"})]
)
def test_a_family_can_be_deleted(tmp_path, folder, names):
    copy = tmp_path / "roughstats"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns(folder, "*.nb?"))
    face = copy / "__init__.pyi"
    face.write_text(re.sub(rf".*families\.{folder}.*\n", "", face.read_text()))
    code = """
import importlib, pkgutil, roughstats as rs
for each in pkgutil.walk_packages(rs.__path__, "roughstats."):
    each.name.endswith("__main__") or importlib.import_module(each.name)
from roughstats.models.registry import families
print(*families(), rs.__file__)
"""
    *found, place = python(tmp_path, "-c", code).stdout.split()
    assert (set(found), place) == (set(our_families()) - names, str(copy / "__init__.py"))


def test_bergomi_works_without_hestons_folder(tmp_path):
    """The folder is hidden, and not deleted, so that the compiled loops can be reused."""
    code = """
import pkgutil, sys
listed = pkgutil.iter_modules
pkgutil.iter_modules = lambda path: [each for each in listed(path) if each.name != "heston"]
sys.modules["roughstats.families.heston"] = None
import roughstats as rs
from testbed.surfaces import exact_surface
model = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.8, forward_variance=0.035)
surface = exact_surface(model, [0.1, 0.2, 0.4], tolerance=2e-3)
print(rs.calibrate(surface, "bergomi", fixed={"hurst": 0.1, "rho": -0.8}).model.eta)
print(rs.compare(model, rs.datasets.sp500()[-300:], histories=39, returns_per_day=1).reliable)
"""
    eta, reliable = python(tmp_path, "-c", code).stdout.split()
    assert (float(eta), reliable) == (pytest.approx(1.9, abs=0.2), "True")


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
