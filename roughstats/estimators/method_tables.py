"""One table of symbols by estimators."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.blocks import Block, TextTable
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import rounded
from roughstats._results.words import moment_text
from roughstats.estimators.tables import FEWEST_FACTORS, Row, factors_text, table_checks
from roughstats.figures import intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("std_error", "lower", "upper")
# For a method that does not apply to a symbol, as the intraday one to a symbol without prices.
_NOT_TRIED = Row({"verdict": "", "notes": "", "error": "", "reliable": False, "failed_checks": ""}, ())


class MethodTable(ResultTable):
    """A column of H for each method, named for it, and then `METHOD_std_error`, `METHOD_lower` and `METHOD_upper`.

    `METHOD_reliable` says whether that estimate passed its checks. `reliable` is that of the estimate to quote, which
    is Whittle's if there is one, and else the first.
    """

    def _blocks(self) -> Iterator[Block]:
        cells = pd.DataFrame({self.index.name: [moment_text(label) for label in self.index]})
        for method in _methods(self):
            cells[method] = self._method_cells(method)
        legend = ""
        if any(cell.endswith("*") for method in _methods(self) for cell in cells[method]):
            legend = "* This estimate failed a check, and should not be quoted."
        if "verdict" in self:
            cells["verdict"] = self["verdict"].to_numpy()
        if FEWEST_FACTORS in self:
            cells["smooth factors"] = self[FEWEST_FACTORS].map(factors_text).to_numpy()
        yield TextTable(cells, heading="H, with its standard error in brackets:", legend=legend)

    def _method_cells(self, method: str) -> list[str]:
        errors = self[f"{method}_std_error"]
        usual = errors.median()
        cells = []
        for hurst, error, reliable in zip(self[method], errors, self[f"{method}_reliable"], strict=True):
            if pd.isna(hurst):
                cells.append("")
            else:
                mark = "" if reliable else " *"
                cells.append(f"{rounded(hurst, usual)} ({rounded(error, usual)}){mark}")
        return cells


def joined_by_method(
    by_symbol: Sequence[Mapping[str, Row]], methods: list[str], index: pd.Index
) -> MethodTable:
    """Return the table from each symbol's rows by method."""
    quoted = [_quoted(rows) for rows in by_symbol]
    tables = {}
    for method in methods:
        values = [rows.get(method, _NOT_TRIED).values for rows in by_symbol]
        tables[method] = pd.DataFrame(values, columns=["hurst", *_FIGURES, "reliable"])

    columns: dict[str, Any] = {"observations": [row.values["observations"] for row in quoted]}
    for method, table in tables.items():
        columns[method] = table["hurst"].to_numpy()
    for method, table in tables.items():
        for figure in _FIGURES:
            columns[f"{method}_{figure}"] = table[figure].to_numpy()
    if any(row.values["verdict"] for row in quoted):
        columns["verdict"] = [row.values["verdict"] for row in quoted]
    if any(FEWEST_FACTORS in row.values for row in quoted):
        columns[FEWEST_FACTORS] = [row.values.get(FEWEST_FACTORS, float("nan")) for row in quoted]
    for name in ("notes", "error"):
        columns[name] = [_once_each([row.values[name] for row in rows.values()]) for rows in by_symbol]
    for name in ("reliable", "failed_checks"):
        columns[name] = [row.values[name] for row in quoted]
    for method, table in tables.items():
        columns[f"{method}_reliable"] = table["reliable"].to_numpy()
    return MethodTable(columns, index=index).described_by(_draw, table_checks(quoted, index))


def _quoted(rows: Mapping[str, Row]) -> Row:
    """Return the row that has a verdict, which is Whittle's, or else the first."""
    first = next(iter(rows.values()))
    return next((row for row in rows.values() if row.values["verdict"]), first)


def _once_each(texts: list[str]) -> str:
    """Join texts without repeating a sentence. Methods share the notes on how a series was read."""
    sentences = (sentence.rstrip(".") for text in texts if text for sentence in text.split(". "))
    return " ".join(f"{sentence}." for sentence in dict.fromkeys(sentences))


def _methods(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if f"{name}_std_error" in table]


def _draw(table: pd.DataFrame, **options: Any) -> "Figure":
    methods = _methods(table)
    reliable = table[[f"{method}_reliable" for method in methods]].set_axis(methods, axis=1)
    return intervals.by_method(table[methods], reliable, **options)
