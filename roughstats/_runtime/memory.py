"""Refuse at once what would not fit in memory, since running out can end the whole machine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from roughstats.errors import InputError

_ALWAYS_FITS = 2**27
_ROOT = Path("/")
# By version: the files of a control group's limit and use, and the prefix of its counts of cached files.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def check_fits(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > 0.8 * (room := available_bytes()):
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, and {room / 1e9:,.1f} GB are available. {remedy}"
        )


def available_bytes() -> float:
    process = psutil.Process()
    limits = [psutil.virtual_memory().available, *_room_in_groups()]
    with contextlib.suppress(AttributeError):  # ulimit -v, where there is one
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return float(min(limits))


def _room_in_groups() -> Iterator[int]:
    """Containers and batch schedulers set limits by control group. Each counts all its members' memory."""
    for version, folder in _groups():
        limit, usage, prefix = _GROUP_FILES[version]
        with contextlib.suppress(OSError, ValueError):  # no limit here, or "max"
            room = int((folder / limit).read_text())
            with contextlib.suppress(OSError):  # a sandbox may show the limit alone
                room -= int((folder / usage).read_text())
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                room += sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
            yield max(room, 0)


def _groups() -> Iterator[tuple[str, Path]]:
    """This process's memory groups, and all those above them that can be seen."""
    with contextlib.suppress(OSError, ValueError):  # not Linux
        lines = (line.split(":", 2) for line in (_ROOT / "proc/self/cgroup").read_text().splitlines())
        own = {name: PurePosixPath(path) for _, names, path in lines for name in names.split(",")}
        for line in (_ROOT / "proc/self/mountinfo").read_text(errors="replace").splitlines():
            (_, _, _, top, mounted, *_), (version, *_, options) = (
                part.split() for part in line.split(" - ", 1)
            )
            controller = "" if version == "cgroup2" else "memory"
            if version in _GROUP_FILES and controller in own and controller in ("", *options.split(",")):
                # A container mounts its own group as the top.
                below = (
                    own[controller].relative_to(top)
                    if own[controller].is_relative_to(top)
                    else PurePosixPath()
                )
                yield from ((version, _ROOT / mounted.lstrip("/") / each) for each in (below, *below.parents))
