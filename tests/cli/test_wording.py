"""Each reader gets advice in their own terms."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from roughstats._results.findings import Finding, fact_of, from_record, to_record
from roughstats._results.remedies import Call, Remedy
from roughstats.cli.wording import for_terminal
from roughstats.errors import message_of
from testbed.files import EXAMPLES
from testbed.histories import daily_returns, daily_series


@pytest.mark.parametrize(
    ("parts", "python", "terminal"),
    [
        (
            [{"units": "price", "dayfirst": False}],
            "units='price', dayfirst=False",
            "--units price --monthfirst",
        ),
        ([{"spot": ...}, " or ", {"forward": ...}], "spot= or forward=", "--spot or --forward"),
        ([{"window": False}], "window=False", "--no-window"),
        ([{"fixed": {"hurst": 0.1}}], "fixed={'hurst': 0.1}", "--fix hurst=0.1"),
        (
            [{"columns": {"high": "it's } up", "low": None}}],
            "columns={'high': \"it's } up\", 'low': None}",
            "--columns 'high=it'\"'\"'s } up,low=none'",
        ),
        ([{"source_timezone": "-05:00"}], "source_timezone='-05:00'", "--source-timezone=-05:00"),
        ([{"kind": "prices"}], "kind='prices'", "--units price"),
        ([Call("read_surfaces")], "read_surfaces", "--all-dates"),
    ],
)
def test_a_remedy_is_spelled_for_each_reader(parts, python, terminal):
    error = rs.InputError("No date=2024 here.", Remedy("Pass ", *parts, "."))
    message = message_of(pickle.loads(pickle.dumps(error)))
    assert str(error) == f"No date=2024 here. Pass {python}."
    for each in (message, from_record(json.loads(json.dumps(to_record(message))))):
        assert for_terminal(each) == f"No date=2024 here. Pass {terminal}."


def test_a_users_words_are_never_respelled(run, save):
    path = save(daily_series().rename("a rate=5 b").to_csv())
    errors = run("estimate", path, "--column", "a rate=5 b", "--method", "nlls")[2]
    assert "'a rate=5 b'" in errors and "--rate" not in errors
    with pytest.raises(rs.InputError) as refused:
        rs.read_realized(EXAMPLES / "simulated_realized_wide.csv")
    assert len(
        rs.read_realized(EXAMPLES / "simulated_realized_wide.csv", **refused.value.remedies[0].options)
    )


def test_closes_are_known_by_their_origin_and_not_by_a_note(save, tmp_path):
    prices = 100 * np.exp(np.cumsum(daily_returns(0.1, 0.3, 600, 0)))
    series = rs.read_realized(save(pd.Series(prices, daily_series(600).index, name="Close").to_csv()))
    assert series.attrs["origin"] == {"source": "data.csv", "measure": "closes"}
    series.attrs["notes"] = []
    series.to_frame().to_parquet(tmp_path / "kept.parquet")
    assert (
        rs.estimate_hurst(pd.read_parquet(tmp_path / "kept.parquet")[series.name]).measured
        == "root absolute returns"
    )


def test_a_finding_speaks_to_each_reader():
    (note,) = [each for each in rs.estimate_hurst(rs.datasets.sp500()).notes if "day-of-week" in each]
    for each in (note, pickle.loads(pickle.dumps(note)), copy.deepcopy(note)):
        assert isinstance(each, Finding)
        assert (each.kind, each.figures) == ("pattern", {"removed": False})
        assert each.endswith("pass deseasonalize=True.")
        assert for_terminal(each).endswith("pass --deseasonalize.")
        assert fact_of(each).endswith("Thursdays.")


@pytest.mark.slow
def test_the_library_names_no_flag_and_keeps_keywords_out_of_its_prose():
    root = Path(rs.__file__).parent
    keywords = "symbol|columns?|units|period|sampling|measure|sheet|date|spot|rate|exercise|window|fixed|kind"
    for path in set(root.rglob("*.py")) - {*root.glob("cli/*.py"), root / "_results" / "remedies.py"}:
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = {node: str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        assert not re.findall(r"(?<![\w-])--[a-z]+", " ".join(texts.values())), path
        prose = "\n".join(text for node, text in texts.items() if node not in docstrings)
        assert not re.findall(rf" (?:{keywords})=", prose), path
