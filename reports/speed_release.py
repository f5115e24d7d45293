"""Whole commands and the joint fit, against the first release."""

import compileall
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from reports.timing import medians, seconds
from reports.writing import Report

RELEASE = "3433ab5"
ROOT = Path(__file__).parents[1]
SMALL_FILE = ROOT / "datasets" / "examples" / "simulated_realized_logs.csv"
JOINT = """
import time, roughstats as rs
surface, history = rs.datasets.spx_options(), rs.datasets.oxford_man()[".SPX"].dropna()
rs.calibrate(surface.select(maturity=(0.2, 0.3)), realized=history[:300])
started = time.perf_counter()
fit = rs.calibrate(surface, realized=history)
print(time.perf_counter() - started, fit.options_rmse)
"""
COMPILING = """
import atexit, runpy
from numba.core import event
timer = event.TimingListener()
event.register("numba:compile", timer)
atexit.register(lambda: print(timer.duration))
runpy.run_module("roughstats", run_name="__main__")
"""


def run(source: Path, cache: Path, *arguments: str) -> str:
    """Python, with the package at `source` and a cache of compiled code of its own."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    options = {"cwd": cache.parent, "env": environment, "capture_output": True, "text": True, "check": True}
    return subprocess.run([sys.executable, *arguments], **options).stdout


def first_run(source: Path, scratch: Path, command: str) -> tuple[float, float]:
    """Seconds for the whole command, and in numba's compiler."""
    started = time.perf_counter()
    printed = run(source, Path(tempfile.mkdtemp(dir=scratch)), "-c", COMPILING, command)
    return time.perf_counter() - started, float(printed.split()[-1])


def joint_fit(python: Callable[..., str]) -> list[float]:
    """Seconds, and the options' error."""
    return list(map(float, python("-c", JOINT).split()))


def build(report: Report) -> None:
    if report.quick:  # nothing here can be made small, and a shallow clone lacks the release
        return
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        subprocess.run(
            ["git", "archive", "-o", scratch / "old.tar", RELEASE, "roughstats"], cwd=ROOT, check=True
        )
        with tarfile.open(scratch / "old.tar") as archive:
            archive.extractall(scratch / "old", filter="data")
        shutil.copytree(ROOT / "roughstats", scratch / "new" / "roughstats")
        compileall.compile_dir(scratch, quiet=1)  # as pip does on installing
        sources = [scratch / "old", scratch / "new"]
        rivals = [partial(run, source, scratch / f"cache{place}") for place, source in enumerate(sources)]

        def command(*arguments: str, rounds: int) -> np.ndarray:
            return seconds(*(partial(each, "-m", "roughstats", *arguments) for each in rivals), rounds=rounds)

        first, first_price = (
            medians(*(partial(first_run, source, scratch, name) for source in sources), rounds=5).T
            for name in ("report", "price")
        )
        second, small = command("report", rounds=9), command("estimate", str(SMALL_FILE), rounds=9)
        joint, errors = medians(*(partial(joint_fit, each) for each in rivals), rounds=3).T
    times = {
        "the joint rough Heston fit of SPX": joint,
        "`roughstats report`, a second run": second,
        "`roughstats report`, a first run": first[0],
        "`roughstats report`, compiling": first[1],
        "`roughstats price`, a first run": first_price[0],
        "`roughstats price`, compiling": first_price[1],
        "`roughstats estimate`, 120 days": small,
    }
    report.heading("Against the first release")
    report.table(
        [
            {"on all cores": name, f"{RELEASE}, s": old, "now, s": new, "times faster": old / new}
            for name, (old, new) in times.items()
        ],
        ".2f",
    )
    report.say(f"""
        Commands include Python's start. The best option error is {errors[1]:.6f}, against {errors[0]:.6f}. The work
        is not the same: the joint fit now has day shocks and draws its histories on two steps a day, Whittle's
        estimate is a posterior, and the page has fewer rolling windows.""")
