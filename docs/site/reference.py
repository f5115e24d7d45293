"""The reference: a page for each name in the table of docs/api.md, and one for the commands."""

import contextlib
import inspect
import io
import re
from functools import reduce
from pathlib import Path

import roughstats as rs
from docs.site import ROOT

# What `estimate_hurst` returns for each method. Their attributes are public, though their names are not.
ESTIMATES = (
    "estimators.intraday.estimate.IntradayEstimate",
    "estimators.classical.qvariation.QVariationEstimate",
    "estimators.classical.autocorrelation.AutocorrelationEstimate",
    "estimators.classical.nlls.NLLSEstimate",
    "estimators.classical.gmm.GmmEstimate",
)
_BUILT_BY_USERS = ("ForwardVariance", "DayShocks")


def topics() -> dict[str, list[str]]:
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[?([^|\]]+)\S* \|(.*`.*)\|$", text, re.MULTILINE)
    return {topic.strip(): re.findall(r"`([\w.]+)`", names) for topic, names in rows}


def named(name: str) -> object:
    return reduce(getattr, name.split("."), rs)


def write_pages(folder: Path) -> list[str]:
    """Returns the pages that the sidebar lists."""
    folder.mkdir()
    listed = []
    for topic, names in topics().items():
        for name in names:
            (folder / f"{name}.rst").write_text(_page(name), encoding="utf-8")
        items = [f"- :py:obj:`~roughstats.{name}`: {_first_line(name)}" for name in names]
        contents = [".. toctree::", "   :hidden:", "", *(f"   {name}" for name in names)]
        listed.append(f"topic_{topic.lower().replace(' ', '_')}")
        text = "\n".join([topic, "=" * len(topic), "", *items, "", *contents, ""])
        (folder / f"{listed[-1]}.rst").write_text(text, encoding="utf-8")
    (folder / "commands.md").write_text(_commands(), encoding="utf-8")
    return [f"{folder.name}/{page}" for page in (*listed, "commands")]


def _first_line(name: str) -> str:
    return (inspect.getdoc(named(name)) or "").split("\n")[0]


def _page(name: str) -> str:
    value = named(name)
    if not inspect.isclass(value):
        body = f".. autofunction:: roughstats.{name}\n"
    elif issubclass(value, Exception):
        body = f".. autoexception:: roughstats.{name}\n"
    else:
        is_built = name in _BUILT_BY_USERS or hasattr(value, "_parameters")
        body = f".. autoclass:: roughstats.{name}{'' if is_built else '()'}\n   :members:\n   :inherited-members:\n"
    for path in dict.fromkeys(re.findall(r"datasets/examples/\w+\.csv", value.__doc__ or "")):
        body += f"\nThe example reads a file of the checkout: :download:`{Path(path).name} </{path}>`.\n"
    if name == "HurstEstimate":
        body += "\nWhat each method adds\n---------------------\n"
        for path in ESTIMATES:
            body += f"\n.. autoclass:: roughstats.{path}()\n   :members:\n   :exclude-members: plot\n"
    return f"{name}\n{'=' * len(name)}\n\n{body}"


def _commands() -> str:
    import typer

    from roughstats.cli.main import app, main

    sections = [
        "# Commands\n\nEach one's `--help`. [The API page](../docs/api.md#command-line) has what they share."
    ]
    for command in typer.main.get_command(app).commands:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        sections.append(f"## {command}\n\n```text\n{text.getvalue()}```")
    return "\n\n".join(sections) + "\n"
