"""Oversized files are refused, in a process whose memory and time are capped."""

import gzip
import io
import pickle
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import roughstats as rs
from roughstats.data.table import limits

ROWS = b"date,rv\n" + b"2020-01-02,0.0001\n" * 1000
CAPPED = """
import resource, sys
import psutil
import roughstats as rs
rs.read_realized
room = psutil.Process().memory_info().vms + 2 * 2**30
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for path in sys.argv[1:]:
    try:
        rs.read_realized(path)
    except rs.InputError as error:
        print(error)
"""


def sparse(path):
    with path.open("wb") as file:
        file.write(ROWS)
        file.truncate(limits.FILE_BYTES + 1)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(ROWS) + gzip.compress(b"2020-01-02,0.0001\n" * 10**6) * 200)


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("table.csv", "w") as member,
    ):
        for _ in range(100):
            member.write(b"0" * 10**6)


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(path)


def parquet_bomb(path):

    ones = pa.table({"rv": pa.repeat(1e-4, 10**7)})
    with pyarrow.parquet.ParquetWriter(path, ones.schema) as writer:
        for _ in range(8):
            writer.write_table(ones, row_group_size=10**7)


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_past_a_limit_is_refused_within_little_memory_and_time(tmp_path):
    makers = [
        (sparse, "the size in bytes is above"),
        (gzip_bomb, "once unpacked"),
        (zip_bomb, "once unpacked"),
        (parquet_bomb, "once unpacked"),
        (far_cell, "area in cells"),
        (lambda path: path.write_bytes(b"1," * limits.COLUMNS + b"1\n"), "number of columns"),
        (lambda path: path.write_bytes(ROWS + b"9" * 5 * 10**7), "line's length"),
        (lambda path: path.write_bytes(ROWS * 600 + b"9" * 2 * 10**6 + b"\n" + ROWS), "line's length"),
    ]
    paths = [tmp_path / str(place) for place in range(len(makers))]
    for path, (make, _) in zip(paths, makers, strict=True):
        make(path)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    for line, (_, message) in zip(done.stdout.splitlines(), makers, strict=True):
        assert message in line


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize("read", [rs.read_realized, rs.read_options, rs.load_model, rs.load_fit])
@pytest.mark.parametrize("protocol", [0, 5])
def test_nothing_loads_pickles(save, read, protocol):
    with pytest.raises(rs.InputError):
        read(save(pickle.dumps(Trap(), protocol), "data.pkl"))


def two_tables():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.csv", ROWS)
        archive.writestr("b.csv", ROWS)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(ROWS)[:-20], "download or save it again"),
        (b"PK\x03\x04 cut", "download or save it again"),
        (pd.DataFrame({"rv": [1.0]}).to_parquet()[:-9], "as Parquet"),
        (two_tables(), "must hold one table"),
        (bytes(range(256)) * 20, "not a table"),
        (ROWS + b'"2020-01-03,1\n' + ROWS, "quote that is not closed"),
    ],
    ids=["gzip", "zip", "parquet", "two tables", "binary", "open quote"],
)
def test_damaged_files(save, content, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_realized(save(content))
