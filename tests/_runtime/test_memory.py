"""The memory guard, on made-up /proc and cgroup folders."""

import pytest

import roughstats as rs
from roughstats._runtime import memory
from testbed.standard import model

MB = 10**6
UNLIMITED = 9223372036854771712
V2 = "30 20 0:26 {root} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
V1 = """31 20 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu
32 20 0:28 {root} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"""


def v2(folder, limit, used, cached=0):
    stat = f"anon 5\nactive_file {cached // 2}\ninactive_file {cached // 2}"
    return {f"{folder}/memory.max": limit, f"{folder}/memory.current": used, f"{folder}/memory.stat": stat}


def v1(folder, limit, used, cached=0):
    stat = f"inactive_file 0\ntotal_active_file 0\ntotal_inactive_file {cached}"
    files = {"limit_in_bytes": limit, "usage_in_bytes": used, "stat": stat}
    return {f"memory/{folder}/memory.{name}": value for name, value in files.items()}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def build(groups, mounts, files):
        files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
        for name, value in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")

    monkeypatch.setattr(memory, "_ROOT", tmp_path, raising=False)
    return build


@pytest.mark.parametrize(
    "groups, mounts, files",
    [
        pytest.param("0::/", V2.format(root="/"), v2(".", 300 * MB, 100 * MB), id="a container"),
        pytest.param(
            "0::/job/step",
            V2.format(root="/"),
            v2("job", 300 * MB, 100 * MB) | v2("job/step", "max", MB),
            id="a limit on the parent",
        ),
        pytest.param(
            "0::/job/step",
            V2.format(root="/"),
            v2("job", 900 * MB, 700 * MB) | v2("job/step", 400 * MB, MB),
            id="siblings use the parent's",
        ),
        pytest.param(
            "0::/job",
            V2.format(root="/"),
            v2("job", 300 * MB, 300 * MB, 200 * MB),
            id="cached files can be dropped",
        ),
        pytest.param(
            "2:cpu:/\n1:memory:/job/step\n0::/",
            V1.format(root="/"),
            v1("job", 300 * MB, 200 * MB, 100 * MB) | v1("job/step", UNLIMITED, MB),
            id="version 1",
        ),
        pytest.param(
            "1:memory:/docker/abc",
            V1.format(root="/docker/abc"),
            v1(".", 300 * MB, 100 * MB),
            id="version 1 in a container",
        ),
    ],
)
def test_a_groups_limit_is_found(machine, groups, mounts, files):
    machine(groups, mounts, files)
    with pytest.raises(rs.InputError, match=r"when 0\.2 GB are available"):
        rs.simulate(model("heston"), 1.0, 1000, paths=20_000)


@pytest.mark.parametrize("groups, mounts", [("0::/", V2.format(root="/")), ("nonsense", "more nonsense")])
def test_no_limit_refuses_nothing(machine, groups, mounts):
    machine(groups, mounts, v2(".", "max", 100 * MB))
    assert memory.available_bytes() > 300 * MB
