"""The same work on a real Dask cluster of worker processes, on loopback."""

import json
import os
import signal
import socket

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import roughstats as rs
from testbed.files import EXAMPLES
from testbed.histories import daily_series
from testbed.standard import model

pytestmark = pytest.mark.slow

PANEL = pd.DataFrame({f"S{seed}": daily_series(600, seed) for seed in range(18)})  # two batches


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def test_results_are_those_of_one_process(client):
    def everything(workers):
        return [
            rs.estimate_panel(PANEL, workers=workers, factors=False),
            rs.rolling_hurst(PANEL["S0"], 300, step=8, workers=workers),
            rs.compare(model("rough"), PANEL["S0"], histories=64, returns_per_day=13, workers=workers).table,
            rs.backtest(PANEL["S0"], start=300, workers=workers).table,
        ]

    with joblib.parallel_config("dask"):
        remote = everything(None)
        pids = rs.monte_carlo(
            model("heston"), lambda paths: paths.spot[:, 0] * os.getpid(), paths=20_000
        ).value
    assert pids != os.getpid()
    for theirs, ours in zip(remote, everything(1), strict=True):
        pd.testing.assert_frame_equal(theirs, ours, check_exact=True)


def test_worker_killed_midway_changes_nothing(client, tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    def payoff(paths):
        if os.getpid() != parent and paths.spot[0, -1] > 1.1 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return paths.spot[:, -1]

    with joblib.parallel_config("dask"):
        remote = rs.monte_carlo(model("rough"), payoff, paths=300_000, rng=0)
    local = rs.monte_carlo(model("rough"), payoff, paths=300_000, rng=0, workers=1)
    assert mark.exists()
    assert (remote.value, remote.std_error) == (local.value, local.std_error)


def test_scheduler_option(client, run, save):
    client.wait_for_workers(2, timeout=60)  # the test before this one kills a worker, which then restarts
    path, before = save(PANEL.to_csv()), len(client.get_task_stream())
    remote = run("estimate", path, "--json", "--no-factors", "--scheduler", client.scheduler.address)
    assert len(client.get_task_stream()) > before
    assert remote[:2] == run("estimate", path, "--json", "--no-factors", "--workers", 1)[:2]
    assert remote[0] == 0


def test_many_dates(client, run):
    command = ("calibrate", EXAMPLES / "simulated_options_optionsdx.csv", "--all-dates", "--json")
    remote = run(*command, "--scheduler", client.scheduler.address)
    assert remote[0] == 0
    tables = (pd.DataFrame(json.loads(each[1])["dates"]) for each in (remote, run(*command, "--workers", 1)))
    # The pricer rounds its last bit differently when just compiled and when loaded, and a search magnifies that.
    theirs, ours = tables
    # An interval is computed from the standard error, and so inherits its rounding.
    errors = [name for name in ours if name.endswith(("_error", "_lower", "_upper"))]
    pd.testing.assert_frame_equal(
        theirs.drop(columns=errors), ours.drop(columns=errors), rtol=1e-7, atol=1e-10
    )
    pd.testing.assert_frame_equal(theirs[errors], ours[errors], rtol=1e-4)


def test_unreachable_scheduler(run):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, _, errors = run("estimate", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert status == 2
    assert "Cannot reach a Dask scheduler" in errors
