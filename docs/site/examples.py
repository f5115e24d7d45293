"""The worked examples' outputs and figures come from running their pages.

A ``python`` or ``console`` block is run, and a ``text`` block straight after it holds what it printed. A picture in
``figures/`` is the file of that name that a block wrote.
"""

import contextlib
import difflib
import io
import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import roughstats as rs
from docs.site import ROOT

_BLOCK = re.compile(r"```(python|console)\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
# Other processors round differently, and a search by simulation magnifies that.
_RELATIVE_DRIFT, _DRIFT_IN_LAST_DIGITS = 0.1, 2
_DRIFT_OF_A_P_VALUE = 0.015  # three of 200 histories


def pages() -> list[Path]:
    """Return the pages of the worked examples."""
    return sorted((ROOT / "docs").glob("example_*.md"))


def has_its_data(page: Path) -> bool:
    """Return whether every data set that the page names is cached or can be downloaded."""
    text = page.read_text(encoding="utf-8").replace("-", "_")
    try:
        for name in rs.datasets.__all__:
            if name in text:
                getattr(rs.datasets, name)()
    except rs.DownloadError:
        return False
    return True


def refresh(page: Path) -> None:
    with _scratch_folder():
        page.write_text(_with_fresh_outputs(page), encoding="utf-8")
        for name in re.findall(r"\]\(figures/(.+?)\)", page.read_text(encoding="utf-8")):
            shutil.copy(name, page.parent / "figures")


def differences(page: Path) -> list[str]:
    """Empty if the page's outputs are today's."""
    with _scratch_folder():
        fresh = _with_fresh_outputs(page)
    stored = page.read_text(encoding="utf-8")
    if agree(stored, fresh):
        return []
    return [
        "\n".join(
            difflib.unified_diff(stored.split("\n"), fresh.split("\n"), page.name, "today", lineterm="")
        )
    ]


def agree(stored: str, fresh: str) -> bool:
    """The same words, and nearly the same numbers."""
    if _NUMBER.sub("0", stored).split() != _NUMBER.sub("0", fresh).split():
        return False
    return all(map(_are_close, _NUMBER.findall(stored), _NUMBER.findall(fresh)))


def _are_close(stored: str, fresh: str) -> bool:
    decimals = len(stored.partition(".")[2])
    slack = max(_DRIFT_IN_LAST_DIGITS * 10.0**-decimals, _DRIFT_OF_A_P_VALUE) if decimals else 0.0
    one, other = float(stored.replace(",", "")), float(fresh.replace(",", ""))
    return math.isclose(one, other, rel_tol=_RELATIVE_DRIFT, abs_tol=1.001 * slack)


def _with_fresh_outputs(page: Path) -> str:
    names: dict[str, Any] = {}

    def rerun(block: re.Match[str]) -> str:
        language, code = block[1], block[2]
        printed = _printed(language, code, names)
        return f"```{language}\n{code}```\n" + (f"\n```text\n{printed}\n```\n" if printed else "")

    return _BLOCK.sub(rerun, page.read_text(encoding="utf-8"))


def _printed(language: str, code: str, names: dict[str, Any]) -> str:
    """As a terminal of 100 columns shows it."""
    screen = io.StringIO()
    with (
        mock.patch.dict(os.environ, COLUMNS="100"),
        contextlib.redirect_stdout(screen),
        contextlib.redirect_stderr(screen),
    ):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                _run_command(line, screen)
    lines = screen.getvalue().rstrip().split("\n")
    return "\n".join(line for line in lines if not line.startswith("roughstats: compiling"))


def _run_command(line: str, screen: io.StringIO) -> None:
    from roughstats.cli.main import main

    try:
        main(shlex.split(line, comments=True)[1:])
    except SystemExit as stopped:
        if stopped.code:
            raise RuntimeError(f"{line} failed:\n{screen.getvalue()}") from None


@contextlib.contextmanager
def _scratch_folder() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("datasets").symlink_to(ROOT / "datasets")  # the pages may read the simulated example files
        yield
