"""Timing on a noisy machine: rivals take turns, so that they meet the same conditions."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

# The kernel's own record of the peak; getrusage would inherit the parent's.
_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"


def medians(*rivals: Callable[[], float | Sequence[float]], rounds: int) -> np.ndarray:
    """Of the figure, or figures, that each one returns."""
    return np.median([[rival() for rival in rivals] for _ in range(rounds)], axis=0)


def seconds(*rivals: Callable[[], object], rounds: int = 7) -> np.ndarray:
    """Each one's median time, after a run to warm up."""
    for rival in rivals:
        rival()
    return medians(*(partial(_timed, rival) for rival in rivals), rounds=rounds)


def _timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_new_process(code: str, **options: object) -> tuple[float, float]:
    """Seconds, start-up included, and peak memory in MB (on Linux)."""
    started = time.perf_counter()
    peak = printed_by_new_process(code, **options)[-1]
    return time.perf_counter() - started, peak


def printed_by_new_process(code: str, **options: object) -> list[float]:
    """The number that the code prints last, if it prints one, and the peak memory in MB."""
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{_PEAK}"], capture_output=True, text=True, check=True, **options
    )
    *lines, peak = done.stdout.splitlines()
    numbers = [float(line) for line in lines[-1:] if re.fullmatch(r"[\d.]+(e-\d+)?", line)]
    return [*numbers, int(peak) / 1024]
