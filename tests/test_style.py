"""The rules of CONTRIBUTING.md that a program can check."""

import ast
from collections import defaultdict
from pathlib import Path

import roughstats as rs

PACKAGE = Path(rs.__file__).parent
LONGEST_WITHOUT_DOCSTRING = 14  # lines


def definitions(kind):
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield f"{path.relative_to(PACKAGE)}:{node.lineno}", node


def test_one_name_means_one_class():
    places = defaultdict(list)
    for place, node in definitions(ast.ClassDef):
        places[node.name.lstrip("_")].append(place)
    assert {name: found for name, found in places.items() if len(found) > 1} == {}


def test_long_functions_have_docstrings():
    undocumented = []
    for place, node in definitions(ast.FunctionDef):
        is_long = node.end_lineno - node.lineno + 1 > LONGEST_WITHOUT_DOCSTRING
        # A class's docstring describes its construction.
        if is_long and node.name != "__init__" and not ast.get_docstring(node):
            undocumented.append(f"{place} {node.name}")
    assert undocumented == []
