import csv
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import roughstats
from testbed.histories import daily_series

pytestmark = pytest.mark.slow

AWKWARD = ["=1+1", "@SUM(A1)", "\x1b[31mRED", r"$\bad{$", "[bold]x"]


def awkward_panel():
    return pd.concat(
        daily_series(200, seed).to_frame().assign(symbol=name) for seed, name in enumerate(AWKWARD)
    ).to_csv()


def test_symbols_stay_text_in_the_terminal_a_csv_and_a_figure(run, save, tmp_path):
    status, output, errors = run(
        "estimate", save(awkward_panel()), "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png"
    )
    assert status == 0
    assert "\x1b" not in output + errors
    assert all(name in output for name in ("\\x1b[31mRED", "[bold]x", r"$\bad{$"))
    spelled = [name.replace("\x1b", "\\x1b") for name in AWKWARD[2:]]
    with (tmp_path / "out.csv").open() as file:
        assert {row["symbol"] for row in csv.DictReader(file)} == {"'=1+1", "'@SUM(A1)", *spelled}


@pytest.mark.parametrize(
    "failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")], ids=repr
)
@pytest.mark.parametrize("command", ["report", "price", "simulate --horizon 0.1"])
def test_interrupted_output_leaves_the_old_file(run, save, tmp_path, monkeypatch, failure, command):
    def fail(descriptor):
        raise failure

    old = save("old", "out.html" if command == "report" else "out.csv")
    data = [save(daily_series().to_csv())] if command == "report" else []
    monkeypatch.setattr(os, "fsync", fail)
    status, _, errors = run(*command.split(), *data, "--output", old)
    assert status == (2 if isinstance(failure, OSError) else 130)
    assert ("No space left" in errors) == (status == 2)
    assert old.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == sorted([old, *data])


@pytest.mark.parametrize("command", ["report", "estimate", "forecast", "compare"])
def test_output_never_replaces_an_input(run, save, tmp_path, command):
    data = save(daily_series().to_csv())
    (tmp_path / "link.csv").symlink_to(data)
    status, _, errors = run(command, tmp_path / "d*.csv", "--output", tmp_path / "link.csv")
    assert status == 2
    assert "is an input" in errors
    assert data.read_text() == daily_series().to_csv()


def in_new_process(folder, *arguments, **variables):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG", "MPL"))
    }
    done = subprocess.run(
        [sys.executable, "-m", "roughstats", *arguments],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_first_run_says_that_it_compiles_and_the_second_does_not_compile(tmp_path):
    first, second = (in_new_process(tmp_path, "estimate", NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)


def test_read_only_install_and_home(tmp_path, save):
    # Permissions do not bind root, so files stand where the folders would have to be made.
    package = shutil.copytree(
        Path(roughstats.__file__).parent,
        tmp_path / "roughstats",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    assert "compiling" in in_new_process(tmp_path, "report", HOME=str(save("", "home")))
    assert "The data show roughness" in (tmp_path / "report.html").read_text()


def test_report_is_not_written_under_another_format_s_name(run, tmp_path):
    status, _, errors = run("report", "--output", tmp_path / "report.pdf")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "print the page from a browser" in errors


def test_the_file_of_versus_is_not_overwritten(run, save):
    other = save(daily_series().to_csv())
    status, _, errors = run("estimate", "sp500", "--versus", other, "--output", other)
    assert (status, "is an input" in errors) == (2, True)
    assert other.read_text() == daily_series().to_csv()
