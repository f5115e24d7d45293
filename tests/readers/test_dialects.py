"""A known table, written in random dialects, must read back as the clean one does."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import roughstats as rs
from datasets import generate

DATE_SPELLINGS = [
    "%Y-%m-%d", "%Y%m%d", "%Y.%m.%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y",
    "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%a %b %d %Y", "unpadded", "excel", "s", "ms", "us",
]  # fmt: skip


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.csv", content)
    return packed.getvalue()


@dataclass
class Dialect:
    encoding: str
    separator: str
    decimal_comma: bool
    thousands: bool
    newline: str
    quoting: int
    header: str
    titles: list
    blank_rows: bool
    footer: bool
    dates: str
    missing: str
    pack: object

    def cell(self, value, with_clock):
        if pd.isna(value):
            return self.missing
        if isinstance(value, pd.Timestamp):
            return self.date(value, with_clock)
        if isinstance(value, str):
            return value
        text = format(value, ",.12g" if self.thousands else ".12g")
        return text.translate(str.maketrans(",.", ".,")) if self.decimal_comma else text

    def date(self, time, with_clock):
        if self.dates in ("s", "ms", "us"):
            return str(time.as_unit(self.dates).to_datetime64().astype(np.int64))
        if self.dates == "excel":
            serial = f"{(time - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.{10 * with_clock}f}"
            return serial.replace(".", ",") if self.decimal_comma else serial
        day = (
            f"{time.year}-{time.month}-{time.day}" if self.dates == "unpadded" else time.strftime(self.dates)
        )
        return day + with_clock * time.strftime(" %I:%M %p" if "%m/%d" in self.dates else " %H:%M:%S")

    def written(self, frame, with_clock=False):
        spell = {
            "plain": str,
            "upper": str.upper,
            "title": str.title,
            "padded": " {} ".format,
            "brackets": "[{}]".format,
        }
        rows = [[self.cell(value, with_clock) for value in row] for row in frame.itertuples(index=False)]
        if self.blank_rows:
            rows = [*rows[:1], [], *rows[1:20], [""] * frame.shape[1], *rows[20:], []]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator=self.newline, quoting=self.quoting)
        writer.writerows(
            [
                *self.titles,
                [spell[self.header](name) for name in frame],
                *rows,
                *[["Source: simulated"]] * self.footer,
            ]
        )
        return self.pack(text.getvalue().encode(self.encoding))


dialects = st.builds(
    Dialect,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(",;\t|"),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["plain", "upper", "title", "padded", "brackets"]),
    st.sampled_from(
        [[], [["Données simulées"]], [["Report no. 7, simulated"], [], ["Exported", "2024-03-01"], []]]
    ),
    st.booleans(),
    st.booleans(),
    st.sampled_from(DATE_SPELLINGS),
    st.sampled_from(["", ".", "-", "null", "NA", "#N/A"]),
    st.sampled_from([bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
)
many = settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])

REALIZED = generate.realized().mask(np.eye(120, 2, -30, dtype=bool))
BARS = 10 * generate.bars(4, 30)
CHAIN = generate.long_chain(settled_at="16:00").assign(date=generate.QUOTE_DATE)[
    ["date", "expiry", "strike", "kind", "bid", "ask"]
]


@pytest.mark.slow
@many
@given(dialects)
def test_realized_measures(save, dialect):
    panel = rs.read_panel(save(dialect.written(REALIZED.reset_index())))
    assert list(panel.index) == list(REALIZED.index)
    np.testing.assert_allclose(panel, REALIZED, rtol=1e-9)


@pytest.mark.slow
@many
@given(dialects)
def test_prices(save, dialect):
    found, expected = (
        rs.read_realized(save(dialect.written(BARS.reset_index(), with_clock=True))),
        rs.realized_variance(BARS),
    )
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
@many
@given(dialects)
def test_options(save, dialect):
    expected = rs.read_options(save(CHAIN.to_csv(index=False), "clean.csv")).quotes
    pd.testing.assert_frame_equal(rs.read_options(save(dialect.written(CHAIN))).quotes, expected)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["xlsx", "parquet", "xlsx.gz", "parquet.zip"])
def test_excel_and_parquet(save, ending):
    def saved(frame):
        content = io.BytesIO()
        frame.to_excel(
            content, index=False, startrow=2, startcol=1
        ) if "xlsx" in ending else frame.to_parquet(content, index=False)
        pack = {"gz": gzip.compress, "zip": zipped}.get(ending.split(".")[-1], bytes)
        return save(pack(content.getvalue()), f"table.{ending}")

    np.testing.assert_allclose(rs.read_panel(saved(REALIZED.reset_index())), REALIZED)
    np.testing.assert_allclose(rs.read_realized(saved(BARS.reset_index())), rs.realized_variance(BARS))
    pd.testing.assert_frame_equal(
        rs.read_options(saved(CHAIN)).quotes, rs.read_options(save(CHAIN.to_csv(index=False))).quotes
    )


def test_spaces_percent_signs_and_other_languages(save):
    series = REALIZED["SIMB"].dropna()
    aligned = "\n".join(f"  {day:%Y-%m-%d}   {value:.10e}" for day, value in series.items())
    percent = "Datum;Volatilität\n" + "\n".join(
        f"{day:%d.%m.%Y};" + f"{100 * (252 * value) ** 0.5:.9f} %".replace(".", ",")
        for day, value in series.items()
    )
    russian = "Дата;Дисперсия\n" + "\n".join(f"{day:%d.%m.%Y};{value}" for day, value in series.items())
    for content in (aligned, percent.encode("cp1252"), russian.encode("cp1251")):
        np.testing.assert_allclose(rs.read_realized(save(content)), series, rtol=1e-8)


def test_date_and_time_in_two_columns(save):
    split = BARS.reset_index().assign(time=BARS.index.strftime("%H%M%S"), date=BARS.index.strftime("%Y%m%d"))
    np.testing.assert_allclose(rs.read_realized(save(split.to_csv(index=False))), rs.realized_variance(BARS))


def test_ambiguous_dates_and_commas_name_the_option(save):
    dates = save(
        "date,rv\n" + "".join(f"{day:02}/0{month}/2020,1e-4\n" for month in (1, 2) for day in range(1, 13))
    )
    with pytest.raises(
        rs.InputError, match=r"line 3.*'02/01/2020' could be day first or month first.*dayfirst=True"
    ):
        rs.read_realized(dates)
    assert rs.read_realized(dates, dayfirst=True).index[1] == pd.Timestamp("2020-01-02")
    with pytest.raises(rs.InputError, match="the same order"):
        rs.read_realized(save("date,rv\n13/01/2020,1e-4\n14/01/2020,1e-4\n01/15/2020,1e-4\n"))
    commas = save("date;variance\n2020-01-02;1,234\n2020-01-03;2,500\n2020-01-06;1,100\n")
    with pytest.raises(rs.InputError, match=r"a decimal mark or a thousands separator.*decimal="):
        rs.read_realized(commas)
    assert rs.read_realized(commas, decimal=",", units="daily-percent").iloc[0] == pytest.approx(1.234e-4)


def test_unquoted_separator_in_a_row_names_the_line(save):
    with pytest.raises(rs.InputError, match="line 123 has 4 fields"):
        rs.read_panel(save(REALIZED.to_csv() + "2021-01-04,1e-4,2e-4\n2021-01-05,1e-4,0,0002\n"))


def test_damaged_date_in_the_first_row_is_not_taken_for_a_title(save):
    with pytest.raises(rs.InputError, match=r"line 2.*'soon' is not a date"):
        rs.read_panel(save(REALIZED.to_csv().replace("2020-01-06", "soon")))
