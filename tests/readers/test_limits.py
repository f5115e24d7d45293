"""Oversized files are refused, in a process whose memory and time are capped."""

import gzip
import io
import json
import pickle
import re
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from scipy.io import savemat

import roughstats as rs
from roughstats.readers.table import limits

ROWS = b"date,rv\n" + b"2020-01-02,0.0001\n" * 1000
CAPPED = """
import resource, sys
import psutil
import roughstats as rs
read = getattr(rs, sys.argv[1])
room = psutil.Process().memory_info().vms + 2 * 2**30
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for path in sys.argv[2:]:
    try:
        read(path)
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


def repeated_cells(path):
    cell = '<t:table-cell office:value-type="float" office:value="1" t:number-columns-repeated="1000"/>'
    body = f'<t:table t:name="a"><t:table-row t:number-rows-repeated="100000">{cell}</t:table-row></t:table>'
    content = f"<office:document-content><office:body><office:spreadsheet>{body}</office:spreadsheet>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", re.sub(r"\bt:", "table:", content) + "</office:body></office:document-content>"
        )


def one_string_in_every_cell(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": '<Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.org/'
            'officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>',
            "xl/workbook.xml": '<workbook xmlns:r="r"><sheets><sheet name="a" r:id="a"/></sheets></workbook>',
            "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.'
            'org/officeDocument/2006/relationships/worksheet" Target="worksheets/a.xml"/></Relationships>',
            "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 10**6}</t></si></sst>",
            "xl/worksheets/a.xml": "<worksheet><sheetData>"
            + '<row><c t="s"><v>0</v></c></row>' * 9000
            + "</sheetData></worksheet>",
        }.items():
            archive.writestr(name, content)


def one_string_in_every_row():
    text = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int8), ["x" * 10**6])
    return pa.table({"symbol": text, "rv": np.full(10**5, 1e-4)})


def feather_bomb(path):
    zeros = pa.chunked_array([np.zeros(10**7)] * 15)
    pyarrow.feather.write_feather(pa.table({"rv": zeros}), path, compression="zstd", chunksize=10**7)


def r_sequence(path):
    """R stores 1:2e9 as three numbers."""

    def symbol(name):
        return struct.pack(">3i", 1, 0x40009, len(name)) + name

    pair, end = struct.pack(">i", 2), struct.pack(">i", 254)
    kind = (
        pair + symbol(b"compact_intseq") + pair + symbol(b"base") + pair + struct.pack(">3i", 13, 1, 13) + end
    )
    start = b"X\n" + struct.pack(">4i", 3, 0x40201, 0x30500, 5) + b"UTF-8" + struct.pack(">i", 238)
    path.write_bytes(start + kind + struct.pack(">2i3d", 14, 3, 2e9, 1, 1) + end)


def matlab_bomb(path):
    savemat(path, {"rv": np.zeros((10**8, 1), np.int8)}, do_compression=True)


def stata_with_a_false_length(path):
    pd.DataFrame({"rv": [1.0]}).to_stata(path, version=114)
    path.write_bytes(path.read_bytes()[:6] + struct.pack("<i", 2 * 10**9) + path.read_bytes()[10:])


def in_capped_process(reader, paths):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, reader, *paths], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize("reader", ["load_model", "load_fit"])
def test_large_json_is_not_parsed_as_a_saved_model(save, reader):
    large, many = (
        save(b"[" + b"[1]," * 2 * 10**7 + b"1]", "large"),
        save(b"[" + b"{}," * 10**7 + b"1]", "many"),
    )
    lines = in_capped_process(reader, [large, many])
    assert ["size in bytes above" in lines[0], "number of values above" in lines[1]] == [True, True]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_past_a_limit_is_refused_within_little_memory_and_time(tmp_path):
    makers = [
        (sparse, "the size in bytes is above"),
        (gzip_bomb, "unpacked size"),
        (zip_bomb, "unpacked size"),
        (parquet_bomb, "unpacked size"),
        (far_cell, "cells in a sheet"),
        (repeated_cells, "cells in a sheet"),
        (one_string_in_every_cell, "memory"),
        (lambda path: pyarrow.parquet.write_table(one_string_in_every_row(), path), "unpacked size"),
        (lambda path: pyarrow.feather.write_feather(one_string_in_every_row(), path), "unpacked size"),
        (feather_bomb, "memory"),
        (r_sequence, "memory"),
        (matlab_bomb, "above the limit"),
        (stata_with_a_false_length, "Stata"),
        (lambda path: path.write_bytes(b"[" * 40 + b"]" * 40), "depth of nesting"),
        (lambda path: path.write_bytes(b"[" * 10**6), "depth of nesting"),
        (lambda path: path.write_bytes(b"[" + b"[]," * 10**7 + b"[]]"), "number of values"),
        (lambda path: path.write_text(json.dumps([{f"k{n}": 1} for n in range(15_000)])), "cells in a sheet"),
        (lambda path: path.write_bytes(b'{"rv": 1}\n{"rv": ' + b"1" * 10**7), "characters in a line"),
        (lambda path: path.write_bytes(b"1," * limits.COLUMNS + b"1\n"), "number of columns"),
        (lambda path: path.write_bytes(ROWS + b"9" * 5 * 10**7), "characters in a line"),
        (lambda path: path.write_bytes(ROWS * 600 + b"9" * 2 * 10**6 + b"\n" + ROWS), "characters in a line"),
    ]
    paths = [tmp_path / str(place) for place in range(len(makers))]
    for path, (make, _) in zip(paths, makers, strict=True):
        make(path)
    for line, (_, message) in zip(in_capped_process("read_realized", paths), makers, strict=True):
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
