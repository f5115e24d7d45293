"""Refuse at once what would not fit in memory, since running out can end the whole machine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from roughstats.errors import InputError

_ALWAYS_FITS = 2**27  # bytes: so little that it is not worth asking the system
_USABLE_SHARE = 0.8  # of the available memory, which leaves room for temporary arrays
_ROOT = Path("/")
# Containers and batch schedulers limit memory through Linux's control groups (cgroups). For each version of cgroups:
# the file with a group's limit, the file with its usage, and the prefix of the counts of cached files in memory.stat.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def check_fits(size: float, what: str, remedy: str) -> None:
    """Raise InputError if `size` bytes would take more than `_USABLE_SHARE` of the available memory.

    The message names `what` needs them, and gives the `remedy`. A small size passes without asking the system.
    """
    if size <= _ALWAYS_FITS:
        return
    room = available_bytes()
    if size > _USABLE_SHARE * room:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, which is too much when {room / 1e9:,.1f} GB are "
            f"available. {remedy}"
        )


def available_bytes() -> float:
    """Return the memory that this process can still take: the least that the machine, its cgroups and ulimit allow."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available, *_room_in_groups()]
    with contextlib.suppress(AttributeError):  # ulimit -v, where there is one
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return float(min(limits))


def _room_in_groups() -> Iterator[int]:
    """Yield the free bytes of each control group that limits this process. A group counts all its members' memory."""
    for version, folder in _groups():
        limit_file, usage_file, prefix = _GROUP_FILES[version]
        with contextlib.suppress(OSError, ValueError):  # no limit here, or "max"
            room = int((folder / limit_file).read_text())
            with contextlib.suppress(OSError):  # a sandbox may show the limit alone
                room -= int((folder / usage_file).read_text())
                # Cached files count as usage, but the kernel drops them when memory is needed.
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                room += int(counts.get(f"{prefix}active_file", 0))
                room += int(counts.get(f"{prefix}inactive_file", 0))
            yield max(room, 0)


def _groups() -> Iterator[tuple[str, Path]]:
    """Yield the cgroup version and the folder of this process's memory group, and of each visible group above it."""
    with contextlib.suppress(OSError, ValueError):  # not Linux
        own_groups = _own_groups()
        for line in (_ROOT / "proc/self/mountinfo").read_text(errors="replace").splitlines():
            # A line describes a mount, and then, after a dash, its file system.
            mount, file_system = line.split(" - ", 1)
            _, _, _, top_group, mount_point, *_ = mount.split()
            version, *_, options = file_system.split()

            # Version 1 has a mount for each controller. Version 2 has one for all, and the controller has no name.
            controller = "" if version == "cgroup2" else "memory"
            if version not in _GROUP_FILES or controller not in own_groups:
                continue
            if controller not in ("", *options.split(",")):  # a version 1 mount of another controller
                continue

            # The mount shows the hierarchy from `top_group` down, and a container mounts its own group as that top.
            # If our group lies outside the mount, only the top is used.
            own_group = own_groups[controller]
            below_top = PurePosixPath()
            if own_group.is_relative_to(top_group):
                below_top = own_group.relative_to(top_group)
            for group in (below_top, *below_top.parents):
                yield version, _ROOT / mount_point.lstrip("/") / group


def _own_groups() -> dict[str, PurePosixPath]:
    """Return the path of this process's control group for each controller, such as "memory"."""
    groups = {}
    for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
        # A line reads "id:controllers:path". Version 2 names no controller, so its key is "".
        _, controllers, path = line.split(":", 2)
        for controller in controllers.split(","):
            groups[controller] = PurePosixPath(path)
    return groups
