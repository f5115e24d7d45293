"""Timing on a noisy machine. The functions that are compared take turns, so that they meet the same conditions."""

import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

Call = Callable[[], object]

# Linux's record of the process's peak memory. The figure from getrusage would inherit the parent's peak.
_PEAK_MEGABYTES = "next(int(line.split()[1]) for line in open('/proc/self/status') if 'VmHWM' in line) / 1024"
_TIMED_CALLS = """
import pickle, time
from threadpoolctl import threadpool_limits

with open({path!r}, "rb") as file:
    for _ in range({count}):
        call = pickle.load(file)
        with threadpool_limits(1):
            started = time.process_time()
            call()
            print(time.process_time() - started, {peak})
"""


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float


def medians(*rivals: Callable[[], float | Sequence[float]], rounds: int) -> np.ndarray:
    """Call the functions in turn, and return the median of the figure or figures that each function returns."""
    return np.median([[rival() for rival in rivals] for _ in range(rounds)], axis=0)


def seconds(*rivals: Call, rounds: int = 7) -> np.ndarray:
    """Return each function's median time, after one call to warm up."""
    for rival in rivals:
        rival()
    return medians(*(partial(timed, rival) for rival in rivals), rounds=rounds)


def timed(work: Call) -> float:
    """Return the elapsed time of one call, in seconds."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_new_process(code: str, **options: object) -> Cost:
    """Run the code in a new Python process, and return the elapsed time, start-up included, and the peak memory."""
    started = time.perf_counter()
    peak = _printed_lines(f"{code}\nprint({_PEAK_MEGABYTES})", **options)[-1]
    return Cost(time.perf_counter() - started, float(peak))


def costs_in_new_process(calls: Sequence[Call]) -> list[Cost]:
    """Make the calls in one new process, and return each call's CPU time and the peak memory up to its end.

    The peak never falls, so the calls must come in order of size.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calls.pickle"
        with path.open("wb") as file:
            for call in calls:
                pickle.dump(call, file)
        lines = _printed_lines(_TIMED_CALLS.format(path=str(path), count=len(calls), peak=_PEAK_MEGABYTES))
    return [Cost(*map(float, line.split())) for line in lines]


def _printed_lines(code: str, **options: object) -> list[str]:
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=False, **options
    )
    if done.returncode:
        raise RuntimeError(f"The timed process failed:\n{done.stderr}")
    return done.stdout.splitlines()
