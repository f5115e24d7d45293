"""One table of estimates of the Hurst exponent H, with a row for each symbol and columns for each method.

It is built from `Row` records, each of which holds one method's `values` by column name for one symbol, and its checks.

A symbol's "quoted" estimate is the one to report. A `verdict` says whether the series is rough, and only Whittle's
method gives one. `fewest_factors` is the smallest number of smooth (not rough) factors that the series does not
reject. The column `error` holds the message of a method that gave no estimate, and is no standard error.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.blocks import Block, TextTable
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import interval_text, rounded
from roughstats._results.words import moment_text
from roughstats.estimators.catalogue import ESTIMATORS, WHITTLE
from roughstats.estimators.series_estimates import IMPLIED, INTRADAY, label_of
from roughstats.estimators.tables import (
    FEWEST_FACTORS,
    SYMBOL_COLUMNS,
    Row,
    factors_text,
    table_checks,
    verdict_cells,
    with_dates,
)
from roughstats.figures import intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNCERTAINTY_COLUMNS = ("std_error", "lower", "upper")
_WHITTLE_METHODS = (WHITTLE.name, INTRADAY, IMPLIED)
# For a method that does not apply to a symbol, as the intraday one to a symbol without prices.
_NOT_TRIED = Row({"verdict": "", "notes": "", "error": "", "reliable": False, "failed_checks": ""}, ())


class MethodTable(ResultTable):
    """A DataFrame with a row for each symbol. Each method's estimates of H are in a column with the method's name.

    Each method also has the columns `METHOD_std_error`, `METHOD_lower`, `METHOD_upper` and `METHOD_reliable`. The last
    says whether the estimate passed its checks. The column `reliable` refers to the Whittle estimate if there is one,
    and otherwise to the first method. `start` and `end` are each symbol's first and last dates, and `reason` says why
    a verdict is undecided.
    """

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary's one table: each symbol's sample, each method's H, and any verdict and count of factors.

        Whittle's interval is not symmetric, so it has a column of its own. Without Whittle, the first method's has.
        """
        cells = pd.DataFrame({self.index.name: [moment_text(label) for label in self.index]})
        cells["observations"] = self["observations"].map("{:,}".format).to_numpy()
        cells = with_dates(cells, self)

        methods = _methods(self)
        with_interval = [method for method in methods if method in _WHITTLE_METHODS] or methods[:1]
        legend = "Standard errors of H are in parentheses."
        for method in methods:
            heading = _heading(method)
            if heading in cells:  # a user's function may have any name
                heading = f"method {method}"
            cells[heading] = self._method_cells(method)
            if method in with_interval:
                cells[f"{heading}, 95% interval"] = self._interval_cells(method)
        if any((self[method].notna() & ~self[f"{method}_reliable"]).any() for method in methods):
            legend += " * This estimate failed a check, and should not be quoted."

        if FEWEST_FACTORS in self:
            cells["smooth factors"] = self[FEWEST_FACTORS].map(factors_text).to_numpy()
        if "verdict" in self:
            cells["verdict"] = verdict_cells(self)
        yield TextTable(cells, legend=legend)

    def _interval_cells(self, method: str) -> list[str]:
        """Return one method's 95% intervals as text, rounded as its estimates are."""
        median_error = self[f"{method}_std_error"].median()
        ends = zip(self[f"{method}_lower"], self[f"{method}_upper"], strict=True)
        return [interval_text(lower, upper, median_error) for lower, upper in ends]

    def _method_cells(self, method: str) -> list[str]:
        """Return one method's column as text, such as "0.12 (0.03)", with a star for a failed check.

        A symbol without an estimate gets "". All are rounded to suit the column's median standard error.
        """
        std_errors = self[f"{method}_std_error"]
        median_error = std_errors.median()
        cells = []
        for hurst, std_error, reliable in zip(
            self[method], std_errors, self[f"{method}_reliable"], strict=True
        ):
            if pd.isna(hurst):
                cells.append("")
            else:
                mark = "" if reliable else " *"
                cells.append(f"{rounded(hurst, median_error)} ({rounded(std_error, median_error)}){mark}")
        return cells


def joined_by_method(
    by_symbol: Sequence[Mapping[str, Row]], methods: list[str], index: pd.Index
) -> MethodTable:
    """Return the table of symbols by methods.

    `by_symbol` has an entry for each symbol in `index`, which maps the methods that were tried on it to their rows.
    `methods` gives the order of the columns. The table also gets its `plot()`, and the checks of the quoted estimates,
    combined over the symbols.
    """
    quoted_rows = [_quoted_row(rows) for rows in by_symbol]
    # Each method gets a table with a row for each symbol, whose figures are NaN where it gave no estimate.
    tables = {}
    for method in methods:
        values = [rows.get(method, _NOT_TRIED).values for rows in by_symbol]
        tables[method] = pd.DataFrame(values, columns=["hurst", *_UNCERTAINTY_COLUMNS, "reliable"])

    # Every method's H comes first, and then their standard errors and intervals.
    columns: dict[str, Any] = {"observations": [row.values["observations"] for row in quoted_rows]}
    for method, table in tables.items():
        columns[method] = table["hurst"].to_numpy()
    for method, table in tables.items():
        for name in _UNCERTAINTY_COLUMNS:
            columns[f"{method}_{name}"] = table[name].to_numpy()

    # The conclusions and checks are those of the estimate to quote. The notes and errors are those of all methods.
    if any(row.values["verdict"] for row in quoted_rows):
        columns["verdict"] = [row.values["verdict"] for row in quoted_rows]
    if any(FEWEST_FACTORS in row.values for row in quoted_rows):
        columns[FEWEST_FACTORS] = [row.values.get(FEWEST_FACTORS, float("nan")) for row in quoted_rows]
    for name in ("notes", "error"):
        columns[name] = [_merged_text(rows, name) for rows in by_symbol]
    for name in ("reliable", "failed_checks"):
        columns[name] = [row.values[name] for row in quoted_rows]
    for method, table in tables.items():
        columns[f"{method}_reliable"] = table["reliable"].to_numpy()
    for name in SYMBOL_COLUMNS:
        columns[name] = [row.values[name] for row in quoted_rows]
    # A check of the table passes only if it passed for every symbol.
    return MethodTable(columns, index=index).described_by(draw=_draw, checks=table_checks(quoted_rows, index))


def _quoted_row(rows: Mapping[str, Row]) -> Row:
    """Return the row of the estimate to quote: the one that has a verdict, which is Whittle's, or else the first."""
    for row in rows.values():
        if row.values["verdict"]:
            return row
    return next(iter(rows.values()))


def _merged_text(rows: Mapping[str, Row], column: str) -> str:
    """Join the text that one symbol's rows have in this column, without repeating a sentence.

    Sentences repeat because all the methods carry the same notes on how the series was read.
    """
    sentences = []
    for row in rows.values():
        text = row.values[column]
        if text:
            sentences += [sentence.rstrip(".") for sentence in text.split(". ")]
    return " ".join(f"{sentence}." for sentence in dict.fromkeys(sentences))


def _methods(table: pd.DataFrame) -> list[str]:
    """Return the names of the methods in a table, which are the columns that have a standard error beside them."""
    return [name for name in table.columns if f"{name}_std_error" in table]


def _heading(method: str) -> str:
    """Return a method's name in plain words, as a paper would print it."""
    if method in ESTIMATORS or method in _WHITTLE_METHODS:
        return label_of(method)
    return method.replace("_", " ")


def _draw(table: pd.DataFrame, **options: Any) -> "Figure":
    """Draw each method's H for each symbol, marking the estimates that failed a check."""
    methods = _methods(table)
    reliable = table[[f"{method}_reliable" for method in methods]].set_axis(methods, axis=1)
    return intervals.by_method(table[methods], reliable, **options)
