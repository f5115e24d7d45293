"""Damaged files give a result or an InputError, and every example survives being saved again."""

import contextlib
import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.chains import TODAY, chain
from testbed.files import EXAMPLES, FRAME, SAVED_BY_R, WRITERS
from testbed.markets import market
from testbed.unnamed_chains import unnamed_chain

pytestmark = pytest.mark.slow

TEXTS = [path.read_bytes() for path in sorted(EXAMPLES.glob("simulated_*_*"))]
TOKENS = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b"9" * 25,
    b"\xff",
    b"[",
    b"}",
    b"%",
    b" ",
]


def damaged(content, others, rng):
    for _ in range(rng.integers(1, 4)):
        start = int(len(content) * rng.random() ** 3)  # most often near the header
        stop, other = start + int(rng.integers(0, 30)), others[rng.integers(len(others))]
        cells = list(re.finditer(rb"[^,\n]+", content[start:][:200]))[1:2]
        token = TOKENS[rng.integers(len(TOKENS))]
        content = [
            content[:start],
            content[start:],
            content[:start] + other[int(rng.integers(len(other))) :],
            content[:start] + rng.bytes(stop - start) + content[stop:],
            content[:start] + token + content[start + 1 :],
            content[:start] + token + content[start + 1 :],
            *(content[: start + cell.start()] + token + content[start + cell.end() :] for cell in cells),
            content.replace(content[start : start + 1] or b",", token),
        ][rng.integers(7)]
    return content


def read_every_way(path):
    results = 0
    for read in (rs.read_panel, rs.read_options, rs.inspect_file):
        with contextlib.suppress(rs.InputError):
            results += read(path) is not None
    return results


def test_damaged_text_json_and_parquet(save, tmp_path, seeds=range(48)):
    originals = list(TEXTS)
    for name in WRITERS:
        if name.startswith(("json", "parquet")):
            WRITERS[name](str(tmp_path / "whole"))
            originals.append((tmp_path / "whole").read_bytes())
    for seed in seeds:
        rng = np.random.default_rng(seed)
        assert read_every_way(save(damaged(originals[seed % len(originals)], originals, rng))), seed


def with_odd_cells(frame, rng):
    """Still a table, so that it gets past the parser: some cells, rows or a whole column are wrong."""
    frame = frame.astype(object).reset_index(drop=True)
    for _ in range(rng.integers(1, 4)):
        rows = rng.random(len(frame)) < rng.choice([0.01, 0.3, 1.0])
        column = rng.integers(frame.shape[1])
        odd = [
            0,
            -1,
            1e300,
            1e-300,
            np.nan,
            np.inf,
            frame.iloc[0, column],
            rng.permutation(frame.iloc[:, column])[rows],
        ]
        frame.iloc[rows, column] = odd[rng.integers(len(odd))]
    return frame[rng.random(len(frame)) < rng.choice([0.03, 0.5, 1.0])]


def test_odd_values_give_a_result_or_an_input_error(save, seeds=range(48)):
    named, bars, results = chain().assign(rate=0.04, dividend=0.01), market(150).reset_index(), 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        some = named.drop(columns=rng.choice(named.columns, rng.integers(4)))
        frame = [
            some,
            some.assign(root="AAPL"),
            unnamed_chain(seed).frame[:250],
            bars.iloc[:, : rng.integers(5, 7)],
        ][seed % 4]
        path = save(with_odd_cells(frame, rng).to_csv(index=False))
        with contextlib.suppress(rs.InputError):
            if seed % 4 == 3:
                results += np.isfinite(rs.read_realized(path, outliers=rng.choice(["keep", "drop"]))).all()
            else:
                results += bool(rs.read_options(path, date=TODAY, spot=rng.choice([None, 450.0])).summary())
    assert results > len(seeds) / 4


@pytest.mark.parametrize("name", ["feather", "stata 14", "matlab struct", "r", "xlsx"])
def test_damaged_binary_files(save, tmp_path, name):
    others = {
        "r": lambda path: save((SAVED_BY_R / "frame_as_text.rds").read_bytes(), "whole.xlsx"),
        "xlsx": FRAME.to_excel,
    }
    (WRITERS | others)[name](str(tmp_path / "whole.xlsx"))
    content, refused = (tmp_path / "whole.xlsx").read_bytes(), 0
    for seed in range(4):
        try:
            rs.read_realized(
                save(content[:130] + damaged(content[130:], [content], np.random.default_rng(seed)))
            )
        except rs.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("simulated_*_*")), ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("encoding", "separator", "dates"),
    [("utf-16", "\t", r"\1/\2/\3"), ("cp1252", ";", r"\3.\2.\1"), ("utf-8-sig", "|", r"\2/\3/\1")],
)
def test_each_example_saved_again_reads_the_same(save, path, encoding, separator, dates):
    rows = list(
        csv.reader(
            io.StringIO(path.read_text("utf-8-sig")), delimiter=";" if "histdata" in path.name else ","
        )
    )
    rows = [[re.sub(r"^(\d{4})-(\d\d)-(\d\d)", dates, cell) for cell in row] for row in rows]
    if separator == ";":
        rows = [
            [cell.replace(".", ",") if re.fullmatch(r"-?\d+\.\d+(e-\d+)?%?", cell) else cell for cell in row]
            for row in rows
        ]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [["Données simulées"], [], *rows[:-2], [], *rows[-2:], []]
    )
    again = save(text.getvalue().encode(encoding), path.name)
    if "options" in path.name:
        given = {"date": "2014-05-09"} if "optionsdx" in path.name else {}
        pd.testing.assert_frame_equal(
            rs.read_options(again, **given).quotes, rs.read_options(path, **given).quotes
        )
    else:
        given = (
            {"dayfirst": separator == ";"} if "trades" in path.name else {}
        )  # its few days fit either order
        pd.testing.assert_frame_equal(rs.read_panel(again, **given), rs.read_panel(path))
