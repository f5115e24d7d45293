"""Compiling must not touch a user's own numba code, and its cache is only ever a saving."""

import errno
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import roughstats as rs

SOURCE = """
from roughstats._runtime.compiled import compiled

@compiled
def triple(x):
    return 3 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a compiled function as a new run would find it. Its cache is in tmp_path / "cache"."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loops.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loops", module)
        spec.loader.exec_module(module)
        return module.triple

    return load


def test_a_users_own_function_compiles_unheard(capsys):
    rs.black_price(0.2, 1.0, 1.0)
    capsys.readouterr()
    names = {}
    exec("def double(x): return 2 * x", names)
    assert numba.njit(names["double"])(2) == 4
    assert not capsys.readouterr().err
    listeners = (each for kind in numba.core.event._registered.values() for each in kind)
    assert not [each for each in listeners if type(each).__module__.startswith("roughstats")]


def test_compiling_is_announced_once_and_loading_never(fresh, capsys):
    from roughstats._runtime.compile_cache import say_once

    for announced in (1, 0):
        say_once.cache_clear()
        triple = fresh()
        assert (triple(2), triple(0.5)) == (6, 1.5)
        assert capsys.readouterr().err.count("compiling") == announced


def zeroed_code(content):
    """The file still unpickles, and would hand the loader a broken object."""
    start = max(content.find(b"\x7fELF"), 0) + 64
    return content[:start] + bytes(256) + content[start + 256 :]


@pytest.mark.parametrize(
    "pattern, damage",
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:-20]),
        ("*.nbc", lambda content: content[: len(content) // 2]),
        ("*.nbc", zeroed_code),
    ],
)
def test_a_damaged_cache_costs_one_compilation(fresh, tmp_path, pattern, damage):
    fresh()(2)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    for loaded in (0, 1):
        triple = fresh()
        assert (triple(2), len(triple.stats.cache_hits)) == (6, loaded)


def test_a_full_disk_costs_a_compilation(fresh, monkeypatch, capsys):
    def full(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    triple = fresh()
    monkeypatch.setattr(os, "replace", full)
    assert triple(2) == 6
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_an_index_that_can_be_neither_read_nor_replaced(fresh, tmp_path):
    fresh()(2)
    (path,) = tmp_path.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert fresh()(2) == 6


def test_no_folder_for_a_cache(fresh, tmp_path, monkeypatch):
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    triple = fresh()
    assert (triple(2), triple.stats.cache_path) == (6, None)


@pytest.mark.slow
def test_a_later_run_gives_the_same_without_loading_the_compiler():
    code = """
import sys, roughstats as rs
print(rs.estimate_hurst(rs.datasets.sp500()).hurst, "numba.np.arraymath" in sys.modules)
"""
    here = rs.estimate_hurst(rs.datasets.sp500()).hurst
    later = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    hurst, loaded = later.stdout.split()
    assert (float(hurst), loaded) == (pytest.approx(here, abs=1e-9), "False")


def last_value(folder, before=""):
    """What a loop in one file gives, that calls a helper in another; and whether it was loaded from the cache."""
    code = f"{before}\nfrom roughstats._math.caller import call\nprint(call(1.0), len(call.stats.cache_hits))"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
@pytest.mark.parametrize(
    "before",
    ["", "from numba.core import caching; del caching.NullCache"],
    ids=["our cache", "numba's public cache"],
)
def test_a_change_to_a_helper_in_another_file_is_noticed(tmp_path, before):
    copy = tmp_path / "roughstats"
    shutil.copytree(Path(rs.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "_math" / "helper.py").write_text(SOURCE)
    caller = SOURCE.replace("triple(x)", "call(x)").replace("3 * x", "triple(x)")
    (copy / "_math" / "caller.py").write_text(f"from roughstats._math.helper import triple{caller}")
    before = f"import numba.core.ccallback, numba.np.ufunc\n{before}"
    assert last_value(tmp_path, before) == ["3.0", "0"]
    assert last_value(tmp_path, before) == ["3.0", "1"]
    (copy / "_math" / "helper.py").write_text(SOURCE.replace("3 * x", "40 * x"))
    assert last_value(tmp_path, before) == ["40.0", "0"]
