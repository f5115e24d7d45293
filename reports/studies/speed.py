"""Speed and memory. Where another library does the same job, the two are timed in the same run."""

import os
import platform
import re
import tempfile
from dataclasses import replace
from functools import partial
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
    speed_commands,
    speed_greeks,
    speed_jobs,
    speed_pricing,
    speed_quadratic,
    speed_simulation,
)
from reports.studies.timing import in_new_process, seconds, timed
from reports.studies.writing import SEED, Report
from testbed import chains


def estimators(report: Report) -> float:
    """Write the section, and return the default estimator's time as a multiple of whittlehurst's."""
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
    report.heading("Estimators")
    report.say(f"""
        The first table gives the time to estimate H from {len(series):,} days of the S&P 500's realized variance. The
        default estimator does more than whittlehurst: it also allows for measurement error, and computes a confidence
        interval and two tests.""")
    report.table(
        [
            {
                "estimator": "q-variation, with its standard error",
                "ms": moments,
                "benchmark": "a numpy loop",
                "benchmark, ms": loop,
                "times faster": loop / moments,
            },
            {
                "estimator": "Whittle (the default)",
                "ms": whittle,
                "benchmark": "whittlehurst",
                "benchmark, ms": peer,
                "times faster": peer / whittle,
            },
        ],
        ".2f",
    )
    report.say(f"""
        The default estimator allows the measurement error to be autocorrelated. It takes {whittle / white:.1f} times as
        long as it does with `noise="white"`. The next table gives its time for simulated series of n observations.""")
    growth = []
    for size in report.size([1000, 10_000, 100_000, 1_000_000], [1000]):
        noise = np.random.default_rng(SEED).normal(0, 0.3, size)
        made = np.exp(0.6 * rs.fractional_gaussian_noise(0.1, size, rng=SEED + 1)[0].cumsum() + noise)
        (time,) = seconds(lambda made=made: rs.estimate_hurst(made), rounds=3)
        growth.append(
            {"n": f"{size:,}", "ms": 1e3 * time, "ns / (n log2 n)": 1e9 * time / size / np.log2(size)}
        )
    report.table(growth, ".0f")
    return whittle / peer


def panels_and_comparison(report: Report) -> None:
    rows = []
    for size in report.size([300, 3000], [20]):
        panel = pd.DataFrame(
            1e-4
            * np.exp(0.6 * rs.fractional_gaussian_noise(0.1, 5000, paths=size, rng=SEED).cumsum(axis=1).T)
        )
        estimate = partial(rs.estimate_panel, factors=False, progress=False)
        estimate(panel.iloc[:, :2], workers=1)  # loads the compiled loops
        one = timed(partial(estimate, panel, workers=1))
        both = timed(partial(estimate, panel))
        rows.append(
            {
                "series": size,
                "ms per series, one core": 1e3 * one / size,
                "ms per series, all cores": 1e3 * both / size,
            }
        )
    report.heading("Panels and comparisons")
    report.say("""
        The first table times one call of `estimate_panel` with `factors=False`, on simulated series of 5,000 days. The
        time on all cores includes starting any worker processes.""")
    report.table(rows, ".1f")
    days = report.size(5635, 300)
    setup = f"import roughstats as rs\nseries = rs.datasets.oxford_man()['.SPX'].dropna()[:{days}]\n"
    costs = {
        kind: in_new_process(f"{setup}rs.compare({kind!r}, series)")
        for kind in report.size(["heston", "lifted", "rough", "rfsv", "bergomi", "quadratic"], ["heston"])
    }
    report.say(f"""
        The second table times `compare` for one model at a time, on {days:,} days of the S&P 500. Each time includes
        starting Python, fitting the model, and simulating its histories on all cores. The memory is the peak of the
        main process.""")
    report.table(
        [
            {
                "model": kind,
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
                "reading and estimating, s": ours,
                "`pandas.read_csv`, s": peer,
                "ratio of the times": ours / peer,
                "peak MB": round(peak),
            }
        )
    report.heading("From a CSV of minute bars")
    report.say("""
        The table gives the time to read a CSV file of one-minute bars, compute the daily realized variance, and
        estimate H. The benchmark only reads the same file with pandas. Both readers may use all cores.""")
    report.table(rows, ".2f")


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
    report.say(f"""
        `read_options` reads a file of {len(rows):,} quotes in {european:.2f} s if the options are European, and in
        {american:.2f} s if they are American.""")


def build(report: Report) -> None:
    # The opening paragraphs quote the results, so the sections are written first and appended afterwards.
    sections = replace(report, blocks=[])
    command_times = speed_commands.build(sections)
    with threadpool_limits(1):
        whittle_ratio = estimators(sections)
        pricing = speed_pricing.build(sections)
        speed_greeks.build(sections)
        speed_simulation.build(sections)
        speed_bergomi.build(sections)
        speed_quadratic.build(sections)
        minute_bars(sections)
        american_chain(sections)
    panels_and_comparison(sections)
    speed_jobs.build(sections)

    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor_name = processor[1] if processor else platform.machine()
    report.heading("Speed and memory", 1)
    report.say(f"""
        How fast is roughstats compared with other libraries, and how do its time and memory grow with the size of a
        job?

        For rough Heston, roughstats prices a surface {pricing.surface:.0f} times as fast as QuantLib, and calibrates
        {pricing.calibration:.0f} times as fast. The default estimator of H takes {whittle_ratio:.1f} times as long as
        the simpler estimator of the package whittlehurst. The slowest common commands take from
        {min(command_times):.0f} to {max(command_times):.0f} seconds.

        **Method.** The machine has {os.cpu_count()} virtual cores ({processor_name}), and runs Python
        {platform.python_version()}, numpy {np.__version__}, pandas {pd.__version__} and QuantLib
        {peers.ql.__version__}. Unless a section says otherwise, each time is the median of several runs on one thread.
        Our code and its benchmark take turns, so that they meet the same conditions. The machine is shared and its
        speed varies, so the ratios are more reliable than the times. The column "times faster" is the benchmark's time
        divided by ours, so a value below 1 means that roughstats is slower.""")
    report.blocks.extend(sections.blocks)
