"""Every example in the manual runs, and every link leads somewhere.

`python -m docs.site --check` runs the worked examples.
"""

import ast
import re
import shlex
import warnings
from collections import defaultdict
from pathlib import Path

import pytest

from docs.site.examples import agree
from docs.site.examples import pages as worked_pages
from roughstats import RoughstatsWarning

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page not in worked_pages()],
    ids=lambda page: page.name,
)
def test_examples_run(page, request, run, tmp_path, monkeypatch):
    if re.search(
        r"oxford.man|spx.options|spx.measures|dow.stocks|risk.lab|\bvix\b",
        "".join(code for _, code in examples(page)),
    ):
        request.getfixturevalue("cached_data")
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)
    if page.name == "checks.md":  # its example makes this mistake on purpose
        warnings.filterwarnings(
            "ignore", "The series looks like a volatility from a moving", RoughstatsWarning
        )
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "console" else []:
            program, *arguments = shlex.split(line, comments=True)
            status, _, errors = run(*arguments)
            assert (program, status) == ("roughstats", 0), errors


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("reports/*.md"), *ROOT.glob("datasets/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize(
    ("fresh", "is_current"),
    [
        ("H = 0.101,\nfrom 5,031 days: rough", True),
        ("H = 0.140, from 5,031 days: rough", False),
        ("H = 0.100, from 2,515 days: rough", False),
        ("H = 0.100, from 5,031 days: smooth", False),
    ],
)
def test_a_stale_output_is_told_from_rounding(fresh, is_current):
    assert agree("H = 0.100, from 5,031 days: rough", fresh) == is_current


def check_names_in(path):
    """The names that one source file gives its checks, directly or through a variable."""
    tree = ast.parse(path.read_text())
    strings = defaultdict(set)
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant):
            strings[ast.unparse(node.targets[0])].add(node.value.value)
    names = set()
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Call)
            and ast.unparse(node.func) in ("passed", "failed", "Check")
            and node.args
        ):
            name = node.args[0]
            names |= {name.value} if isinstance(name, ast.Constant) else strings[ast.unparse(name)]
    return names


def test_the_page_on_checks_says_what_to_do_about_every_check():
    rows = re.findall(r"(?m)^\| `(.+?)` \| \S.+ \| \S.+ \|$", (ROOT / "docs" / "checks.md").read_text())
    names = set().union(*map(check_names_in, (ROOT / "roughstats").rglob("*.py")))
    assert len(names) > 50
    assert names <= set(rows)
