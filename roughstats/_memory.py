"""Refuse at once what would not fit in memory, since running out can end the whole machine."""

import contextlib
from pathlib import Path

import psutil

from roughstats.errors import InputError

_ALWAYS_FITS = 2**27


def check_fits(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > 0.8 * (room := _available_bytes()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB are available. {remedy}"
        )


def _available_bytes() -> float:
    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):  # a container's limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    with contextlib.suppress(AttributeError):  # ulimit -v, where there is one
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return float(min(limits))
