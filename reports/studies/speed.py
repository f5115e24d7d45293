"""Speed and memory, as ratios to a peer in the same run."""

import os
import platform
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from threadpoolctl import threadpool_limits

import roughstats as rs
from reports.studies import (
    peers,
    speed_bergomi,
    speed_common,
    speed_greeks,
    speed_jobs,
    speed_pricing,
    speed_quadratic,
    speed_simulation,
)
from reports.studies.timing import in_new_process, seconds
from reports.studies.writing import SEED, Report
from testbed import chains


def command(*arguments: str) -> str:
    start = "from roughstats.cli.main import main"
    return f"{start}\ntry: main({list(arguments)!r})\nexcept SystemExit as end: assert not end.code"


def estimators(report: Report) -> None:
    series = rs.datasets.oxford_man()[".SPX"].dropna()
    logs, powers, lags = np.log(series.to_numpy()), [0.5, 1, 1.5, 2, 3], np.arange(1, 101)

    def numpy_loop() -> float:
        moments = [[np.mean(np.abs(logs[lag:] - logs[:-lag]) ** power) for power in powers] for lag in lags]
        return np.polyfit(np.log(lags), np.log(moments), 1)[0] @ powers / np.sum(np.square(powers))

    rivals = (
        lambda: rs.estimate_hurst(series, "qvariation"),
        numpy_loop,
        lambda: rs.estimate_hurst(series),
        lambda: peers.whittlehurst(logs),
        lambda: rs.estimate_hurst(series, noise="white"),
    )
    moments, loop, whittle, peer, white = 1e3 * seconds(*rivals, rounds=report.size(50, 1))
    report.heading("Estimators, on `.SPX`")
    report.table(
        [
            {
                "ours": "q-variation, with its standard error",
                "ms": moments,
                "peer": "a numpy loop",
                "peer's ms": loop,
                "times faster": loop / moments,
            },
            {
                "ours": "Whittle, with its interval and both tests",
                "ms": whittle,
                "peer": "whittlehurst",
                "peer's ms": peer,
                "times faster": peer / whittle,
            },
        ],
        ".2f",
    )
    report.say(
        f'That Whittle fit takes {whittle / white:.1f} times as long as one with `noise="white"`. By length:'
    )
    growth = []
    for size in report.size([1000, 10_000, 100_000, 1_000_000], [1000]):
        noise = np.random.default_rng(SEED).normal(0, 0.3, size)
        made = np.exp(0.6 * rs.fractional_gaussian_noise(0.1, size, rng=SEED + 1)[0].cumsum() + noise)
        (time,) = seconds(lambda made=made: rs.estimate_hurst(made), rounds=3)
        growth.append(
            {"n": f"{size:,}", "ms": 1e3 * time, "ns over n log2 n": 1e9 * time / size / np.log2(size)}
        )
    report.table(growth, ".0f")
    rows = [
        {
            "task": "`roughstats estimate oxford-man`, six methods",
            "seconds": in_new_process(command("estimate", "oxford-man"))[0],
        }
    ]
    if not report.quick:
        for name, arguments in (("report", ()), ("price", ()), ("calibrate", ("spx-options",))):
            with tempfile.TemporaryDirectory() as folder:
                fresh = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "cwd": folder}
                rows += [
                    {
                        "task": f"`roughstats {name}`, {run}",
                        "seconds": in_new_process(command(name, *arguments), **fresh)[0],
                    }
                    for run in ("first run, compiling", "second run")
                ]
    report.table(rows, ".1f")


def panels_and_comparison(report: Report) -> None:
    rows = []
    for size in report.size([300, 3000], [20]):
        panel = pd.DataFrame(
            1e-4
            * np.exp(0.6 * rs.fractional_gaussian_noise(0.1, 5000, paths=size, rng=SEED).cumsum(axis=1).T)
        )
        one, both = seconds(
            *(
                lambda workers=workers, panel=panel: rs.estimate_panel(panel, workers=workers, factors=False)
                for workers in (1, None)
            ),
            rounds=1,
        )
        rows.append(
            {
                "series of 5,000 days": size,
                "ms a series, one core": 1e3 * one / size,
                "all cores": 1e3 * both / size,
            }
        )
    report.heading("Panels and comparisons")
    report.table(rows, ".1f")
    days = report.size(5635, 300)
    setup = f"import roughstats as rs\nseries = rs.datasets.oxford_man()['.SPX'].dropna()[:{days}]\n"
    costs = {
        kind: in_new_process(f"{setup}rs.compare({kind!r}, series)")
        for kind in report.size(["heston", "lifted", "rough", "rfsv", "bergomi", "quadratic"], ["heston"])
    }
    report.table(
        [
            {
                f"`compare`, 200 histories of {days:,} days, fit included": kind,
                "seconds": time,
                "peak MB": peak,
            }
            for kind, (time, peak) in costs.items()
        ],
        ".0f",
    )


def minute_bars(report: Report) -> None:
    rows = []
    for size in report.size([10**6, 10**7], [10**5]):
        rng = np.random.default_rng(SEED)
        daily = np.exp(0.3 * rs.fractional_gaussian_noise(0.1, size // 1440 + 1, rng=rng)[0].cumsum())
        spot = 1000 * np.exp(
            np.append(0, np.cumsum(2e-4 * np.repeat(daily, 1440)[:size] * rng.standard_normal(size)))
        )
        ends = np.round([spot[:-1], spot[1:]], 3)
        bars = {
            "time": np.datetime64("2000-01-01", "s") + 60 * np.arange(size),
            "open": ends[0],
            "high": ends.max(axis=0),
            "low": ends.min(axis=0),
            "close": ends[1],
            "volume": rng.integers(1, 999, size),
        }
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "bars.csv")
            pyarrow.csv.write_csv(pa.table(bars), path)
            ours, peer = seconds(
                lambda path=path: rs.estimate_hurst(rs.read_realized(path)),
                lambda path=path: pd.read_csv(path),
                rounds=report.size(2, 1),
            )
            peak = in_new_process(f"import roughstats as rs\nrs.estimate_hurst(rs.read_realized({path!r}))")[
                1
            ]
        rows.append(
            {
                "minute bars": f"{size:,}",
                "file to H, s": ours,
                "`pandas.read_csv`, s": peer,
                "ratio": ours / peer,
                "peak MB": round(peak),
            }
        )
    report.heading("From a CSV of minute bars")
    report.table(rows, ".2f")
    report.say("Both readers may use both cores.")


def american_chain(report: Report) -> None:
    rows = chains.chain(days=range(10, 730, report.size(18, 300)), strikes=125)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.csv"
        rows[["date", "expiry", "strike", "type", "bid", "ask"]].to_csv(path, index=False)
        american, european = seconds(
            *(
                lambda style=style: rs.read_options(path, exercise=style)
                for style in ("american", "european")
            ),
            rounds=report.size(5, 1),
        )
    report.heading("An option chain")
    report.say(
        f"Reading {len(rows):,} quotes takes {american:.2f} s as American, and {european:.2f} s as European."
    )


def build(report: Report) -> None:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    report.heading("Speed and memory", 1)
    report.say(f"""
        On {os.cpu_count()} virtual cores ({processor[1] if processor else platform.machine()}), Python
        {platform.python_version()}, numpy {np.__version__}, pandas {pd.__version__} and QuantLib
        {peers.ql.__version__}.
        Times are medians, with rivals taking turns, on one thread unless stated. The machine is shared and its speed
        varies by half from minute to minute, so trust the ratios.""")
    with threadpool_limits(1):
        estimators(report)
        speed_pricing.build(report)
        speed_greeks.build(report)
        speed_simulation.build(report)
        speed_bergomi.build(report)
        speed_quadratic.build(report)
        minute_bars(report)
        american_chain(report)
    panels_and_comparison(report)
    speed_common.build(report)
    speed_jobs.build(report)
