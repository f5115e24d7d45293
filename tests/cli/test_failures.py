"""A failed write or a signal leaves one message, and nothing behind."""

import copy
import errno
import signal
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import roughstats as rs
from roughstats._results.remedies import as_flags
from roughstats._runtime import progress
from testbed.chains import chain
from testbed.files import EXAMPLES, WRITERS
from testbed.histories import daily_series

COMMAND = [sys.executable, "-m", "roughstats"]
DATED = EXAMPLES / "simulated_options_optionsdx.csv"


@pytest.mark.slow
def test_a_full_standard_output():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "price", "--json"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Standard output: No space left")
    assert "Traceback" not in done.stderr


def test_a_full_scratch_disk(run, tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    WRITERS["feather"](tmp_path / "table.feather")
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    for arguments in (["estimate", tmp_path / "table.feather"], ["calibrate", DATED, "--all-dates"]):
        status, _, errors = run(*arguments)
        assert (status, errors.count("\n")) == (2, 1)
        assert "TMPDIR" in errors


def test_an_unwritable_checkpoint(tmp_path):
    (tmp_path / "log").symlink_to(tmp_path / "gone" / "log")
    with pytest.raises(rs.InputError, match="Cannot write"):
        rs.calibrate_dates(rs.read_surfaces(DATED), checkpoint=tmp_path / "log")


def test_long_names_and_private_files(run, tmp_path):
    path = tmp_path / f"{'n' * 248}.csv"
    path.touch(0o600)
    assert run("price", "--output", path)[0] == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "strike" in path.read_text()
    assert run("price", "--output", tmp_path / f"{'n' * 300}.csv")[0] == 2
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_run_whose_checkpoint_another_has_removed(run, tmp_path, monkeypatch):
    def after_another(*arguments, checkpoint, **options):
        table = calibrate_dates(*arguments, checkpoint=checkpoint, **options)
        checkpoint.unlink()
        return table

    calibrate_dates = rs.calibrate_dates
    monkeypatch.setattr(rs, "calibrate_dates", after_another)
    assert run("calibrate", DATED, "--all-dates", "--output", tmp_path / "fits.csv")[0] == 0


@pytest.mark.slow
def test_sigterm_leaves_no_worker_and_no_scratch_file(save, tmp_path):
    days = pd.bdate_range("2024-01-08", periods=200)
    quotes = pd.concat(chain()[["days", "strike", "type", "bid", "ask"]].assign(date=day) for day in days)
    path, checkpoint = save(quotes.to_csv(index=False)), tmp_path / "fits.csv.partial"
    arguments = ["calibrate", path, "--all-dates", "--workers", "2", "--output", tmp_path / "fits.csv"]
    with psutil.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as running:
        while running.poll() is None and not (checkpoint.exists() and checkpoint.stat().st_size):
            time.sleep(0.05)
        workers = running.children(recursive=True)
        running.send_signal(signal.SIGTERM)
        errors = running.communicate(timeout=60)[1]
    assert workers
    assert running.returncode == 143
    assert [line for line in errors.splitlines() if "compiling" not in line] == ["Stopped by SIGTERM."]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(workers, timeout=5)[1])
    assert sorted(tmp_path.iterdir()) == [path, checkpoint]


@pytest.mark.slow
def test_control_characters_reach_no_document(run, save, tmp_path):
    panel = pd.DataFrame({"A\x07\x1bB": daily_series(), "C": daily_series(rng=1)})
    table = rs.estimate_panel(panel, "qvariation")
    run("report", save(panel.to_csv()), "--output", tmp_path / "page.html")
    for text in (table.to_latex(), (tmp_path / "page.html").read_text()):
        assert "x1bB" in text
        assert not {"\x07", "\x1b"} & set(text)


def test_a_large_panel_prints_few_notes(run, save):
    panel = pd.DataFrame({f"S{place}X": daily_series(rng=place) for place in range(40)})
    status, _, errors = run("estimate", save(panel.to_csv()), "--method", "qvariation")
    assert status == 0
    assert errors.count("Note:") <= 3
    assert errors.count("Read ") == 1
    assert "more notes are not shown" in errors


def test_advice_is_quoted_for_windows_there(monkeypatch):
    options = {"columns": {"high": "Top price", "low": "lo"}, "sheet": "plain"}
    assert as_flags(options) == "--columns 'high=Top price,low=lo' --sheet plain"
    monkeypatch.setattr(sys, "platform", "win32")
    assert as_flags(options) == '--columns "high=Top price,low=lo" --sheet plain'


def test_a_copied_table_keeps_its_methods():
    table = rs.rolling_hurst(daily_series(400), 300, step=50, method="qvariation")
    for same in (table.copy(), copy.copy(table), copy.deepcopy(table)):
        assert same.summary() == table.summary()
        assert np.array_equal(same.plot().axes[0].get_ylim(), table.plot().axes[0].get_ylim())


def test_a_notebook_gets_a_bar_without_widgets(monkeypatch):
    class Cell:
        def update(self, content, raw):
            shown.append(content["text/html"])

    shown = []
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr("IPython.display.display", lambda *arguments, **options: Cell())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    with progress.ProgressBar("Working", 4) as bar:
        bar.update()
    assert shown == ['Working <progress value="1" max="4"></progress>', ""]
