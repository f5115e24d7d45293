"""Timing on a noisy machine: rivals take turns, so that they meet the same conditions."""

import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

# The kernel's own record of the peak; getrusage would inherit the parent's.
_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"


def seconds(*rivals: Callable[[], object], rounds: int = 7) -> np.ndarray:
    """Each one's median time, after a run to warm up."""
    times = np.empty((rounds + 1, len(rivals)))
    for turn in range(rounds + 1):
        for place, rival in enumerate(rivals):
            started = time.perf_counter()
            rival()
            times[turn, place] = time.perf_counter() - started
    return np.median(times[1:], axis=0)


def in_new_process(code: str, **options: object) -> tuple[float, float]:
    """Seconds, start-up included, and peak memory in MB (on Linux)."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{_PEAK}"], capture_output=True, text=True, check=True, **options
    )
    return time.perf_counter() - started, int(done.stdout.split()[-1]) / 1024
