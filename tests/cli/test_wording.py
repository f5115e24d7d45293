"""Each reader gets advice in their own terms."""

import ast
import copy
import pickle
import re
from pathlib import Path

import pytest

import roughstats as rs
from roughstats._results.findings import Finding, fact_of, from_error
from roughstats.cli.wording import for_terminal


@pytest.mark.parametrize(
    ("python", "terminal"),
    [
        ("If so, pass units='price', dayfirst=False.", "If so, pass --units price --monthfirst."),
        ("Pass spot= or forward=.", "Pass --spot or --forward."),
        ("Pass window=False to use all.", "Pass --no-window to use all."),
        ("Fix it: fixed={'hurst': 0.1}.", "Fix it: --fix hurst=0.1."),
        (
            "Pass columns={'high': \"it's } up\", 'low': None}.",
            "Pass --columns 'high=it'\"'\"'s } up,low=none'.",
        ),
        ("Pass source_timezone='-05:00', spot=4.5.", "Pass --source-timezone=-05:00 --spot 4.5."),
        ("Pass kind='prices'.", "Pass --units price."),
        ("Write it as in --fix kappa=0.", "Write it as in --fix kappa=0."),
        ("There is no file data/date=2024/a.csv.", "There is no file data/date=2024/a.csv."),
    ],
)
def test_keywords_become_flags(python, terminal):
    assert for_terminal(python) == terminal


def test_a_finding_speaks_to_each_reader():
    (note,) = [each for each in rs.estimate_hurst(rs.datasets.sp500()).notes if "day-of-week" in each]
    for each in (note, pickle.loads(pickle.dumps(note)), copy.deepcopy(note)):
        assert isinstance(each, Finding)
        assert (each.kind, each.figures) == ("pattern", {"removed": False})
        assert each.endswith("pass deseasonalize=True.")
        assert for_terminal(each).endswith("pass --deseasonalize.")
        assert fact_of(each).endswith("Thursdays.")
    assert from_error("It failed.", "It is short. Pass period='1h'.").fact == "It failed. It is short."


def test_the_library_names_no_flag():
    root = Path(rs.__file__).parent
    for path in set(root.rglob("*.py")) - {*root.glob("cli/*.py"), root / "_remedies.py"}:
        texts = [
            node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)
        ]
        assert not re.findall(r"(?<![\w-])--[a-z]+", " ".join(map(str, texts))), path


def test_help_groups_flags_with_the_common_ones_first(run):
    sections = re.split(r"\n\n(?=\w.*:\n)", run("calibrate", "--help")[1])[2:]
    assert sections[0].startswith("Options:")
    assert "--model" in sections[0]
    assert max(len(re.findall(r"(?m)^  -", each)) for each in sections) <= 12
