"""Thread pools, streams and joblib's settings belong to the program that calls us."""

import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import roughstats as rs
from roughstats._runtime import progress
from roughstats._runtime.parallel import ONE_THREAD, parallel_map
from roughstats.calibration.search import Search
from testbed.files import EXAMPLES
from testbed.histories import daily_series
from testbed.standard import model


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.slow
def test_overlapping_calibrations_give_blas_its_threads_back(monkeypatch, request):
    """The first to start is the first to end, and ends in an error."""
    if "OPENBLAS_NUM_THREADS" in os.environ:
        # A parallel run of the tests holds BLAS to one thread, which would leave nothing to give back.
        usual = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
        command = [sys.executable, "-m", "pytest", "-q", request.node.nodeid]
        alone = subprocess.run(
            command, cwd=request.config.rootpath, env=usual, capture_output=True, text=True
        )
        assert alone.returncode == 0, alone.stdout
        return
    surface, search = rs.read_options(EXAMPLES / "simulated_options_own_prices.csv"), Search.from_scratch
    first_in, second_in, first_out, seen = threading.Event(), threading.Event(), threading.Event(), []

    def paused(*arguments):
        if not first_in.is_set():
            seen.append(blas_threads())
            first_in.set()
            second_in.wait(60)
            raise KeyError
        second_in.set()
        first_out.wait(60)
        return search(*arguments)

    monkeypatch.setattr(Search, "from_scratch", paused)
    before = blas_threads()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(rs.calibrate, surface, "heston")
        first_in.wait(60)
        second = pool.submit(rs.calibrate, surface, "heston")
        assert isinstance(first.exception(), KeyError)
        first_out.set()
        second.result()
        assert (seen[0], blas_threads()) == ({1}, before)


@pytest.mark.slow
def test_the_multiprocessing_backend_gives_the_same_results():
    panel = pd.DataFrame({f"S{seed}": daily_series(300, seed) for seed in range(3)})

    def everything(workers):
        found = rs.monte_carlo(
            model("heston"), lambda paths: paths.spot[:, -1], 0.1, 4, 50_000, rng=0, workers=workers
        )
        return found.value, rs.estimate_panel(panel, workers=workers)

    value, table = everything(1)
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        theirs = everything(None)
        assert os.getpid() not in parallel_map(lambda _: os.getpid(), range(4), 4, "")
    assert theirs[0] == value and theirs[1].equals(table)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "multiprocessing"},
        {"backend": "sequential"},
        {"backend": "threading"},
        {"require": "sharedmem"},
    ],
)
@pytest.mark.parametrize("prefer", ["threads", "processes", ONE_THREAD])
def test_every_setting_of_joblib_keeps_the_order(settings, prefer):
    with joblib.parallel_config(**settings):
        found = parallel_map(
            lambda item: item(), (lambda n=n: n for n in range(30)), 30, "", workers=2, prefer=prefer
        )
        assert list(found) == list(range(30))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings, workers, stays",
    [
        ({}, None, True),
        ({}, 2, False),
        ({"n_jobs": 2}, None, False),
        ({"backend": "loky", "n_jobs": 2}, None, False),
        ({"backend": "loky"}, None, False),
    ],
)
def test_work_that_prefers_one_thread_moves_only_if_asked(settings, workers, stays, monkeypatch):
    monkeypatch.setattr(joblib._parallel_backends, "cpu_count", lambda: 2)  # as if on two cores

    def place(_):
        return os.getpid(), threading.get_ident()

    with joblib.parallel_config(**settings):
        places = set(parallel_map(place, range(4), 4, "", workers=workers, prefer=ONE_THREAD))
    assert (place(0) in places) == stays


def test_a_progress_bar_leaves_standard_output_alone(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(sys, "stdout", output := io.StringIO())
    with progress.ProgressBar("Working", 2) as bar:
        bar.update()
        print("the user's own")
    assert output.getvalue() == "the user's own\n"
