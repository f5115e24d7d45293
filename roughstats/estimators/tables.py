"""Many estimates of the Hurst exponent H as one DataFrame, with a row for each symbol, window or timescale.

A series that could not be estimated keeps its row, with the reason in the column `error`. The column `fewest_factors`
holds the smallest number of smooth (not rough) factors that the series does not reject.

That column is infinity if every number tried is rejected, and NaN if it is unknown. A `verdict` says whether the
series is rough, and only Whittle's (`spectral`) method gives one. An `error` is a message, and may be a `Finding`: a
string that keeps its remedies as fields.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.blocks import Block, TextTable
from roughstats._results.checks import Check, failure_names, over_rows
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import interval_text, rounded
from roughstats._results.words import moment_text
from roughstats.estimators.factors.model_tests import MOST_FACTORS
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.series_estimates import HAS_ESTIMATE, SeriesEstimates
from roughstats.estimators.spectral.result import WhittleEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_FACTORS = "fewest_factors"
_INTERVAL_COLUMNS = ["observations", "hurst", "std_error", "lower", "upper"]
_COLUMNS = [*_INTERVAL_COLUMNS, "verdict", "notes", "error"]
_CHECK_COLUMNS = ["reliable", "failed_checks"]
# A table of symbols also has each one's first and last dates, and the reason for an undecided verdict.
SYMBOL_COLUMNS = ["start", "end", "reason"]
# What the rows are, by the name of a table's index.
_ROW_NOUNS = {"symbol": "symbols", "end": "windows", "step": "steps"}


class Row(NamedTuple):
    """One method's estimate from one series: its `values` by column, and its checks."""

    values: dict[str, Any]
    checks: Sequence[Check]


class HurstTable(ResultTable):
    """A row for each symbol, window or timescale. `plot()` draws H with its 95% intervals."""

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary's one table: each row's size, H, interval, verdict and any count of smooth factors."""
        cells = estimate_columns(self, mark_failures=False)
        cells.insert(1, "observations", self["observations"].map("{:,}".format).to_numpy())
        cells = with_dates(cells, self)
        cells["verdict"] = verdict_cells(self)
        if FEWEST_FACTORS in self:
            cells["smooth factors"] = self[FEWEST_FACTORS].map(factors_text).to_numpy()
        yield TextTable(cells)


def hurst_table(
    rows: Sequence[Row],
    index: pd.Index,
    draw: Callable[..., "Figure"],
    notes: Sequence[str] = (),
    *,
    factors: bool = False,
) -> HurstTable:
    """Return one method's `rows` as a table, labelled by `index`, with the checks of all the rows combined.

    The table's `plot()` calls `draw`, and its summary prints the `notes`. With `factors`, it has the column
    `fewest_factors`. The index must be named "symbol", "end" or "step".
    """
    columns = [*_COLUMNS, FEWEST_FACTORS] if factors else _COLUMNS
    columns = [*columns, *_CHECK_COLUMNS]
    if index.name == "symbol":
        columns += SYMBOL_COLUMNS
    table = HurstTable([row.values for row in rows], index=index, columns=columns)
    # Keep the errors as objects. pandas would turn them into plain strings, which lose their remedies.
    table["error"] = pd.Series([row.values["error"] for row in rows], table.index, dtype=object)
    return table.described_by(draw, table_checks(rows, index), notes)


def table_checks(rows: Sequence[Row], index: pd.Index) -> list[Check]:
    """Return one check for each check's name, which passes only if that check passed in every row."""
    by_row = [(moment_text(label), row.checks) for label, row in zip(index, rows, strict=True)]
    return over_rows(by_row, _ROW_NOUNS[index.name])


def rows_by_method(estimates: SeriesEstimates) -> dict[str, Row]:
    """Return a row for each method that was tried on a series, whether it gave an estimate or an error.

    Only the row of the first Whittle estimate, `estimates.spectral`, gets the count of smooth factors. The row of an
    error has no H or interval, and counts the series' values that are not missing as its observations.
    """
    rows = {}
    for method, fit in estimates.fits.items():
        values = fit_row(fit)
        if fit is estimates.spectral and estimates.fewest_factors is not None:
            values[FEWEST_FACTORS] = estimates.fewest_factors
        rows[method] = Row(values, fit._checks)
    observations = 0 if estimates.series is None else int(pd.notna(estimates.series).sum())
    for method, error in estimates.errors.items():
        rows[method] = error_row(error, observations)

    span = _span(estimates.series)
    for method, row in rows.items():
        row.values.update(span, reason=undecided_reason(estimates.fits.get(method)))
    return rows


def _span(series: pd.Series | None) -> dict[str, Any]:
    """Return the `start` and the `end` of a series' values, or NaT for each if it has no dates."""
    if series is None or not isinstance(series.index, pd.DatetimeIndex):
        return {"start": pd.NaT, "end": pd.NaT}
    dates = series.dropna().index
    return {"start": dates.min(), "end": dates.max()}


def undecided_reason(fit: HurstEstimate | None) -> str:
    """Return in a few words why an estimate's verdict is "undecided", or "" if it has another verdict or none."""
    if not isinstance(fit, WhittleEstimate) or fit.verdict != "undecided":
        return ""
    if not fit.reliable:
        return f"failed check: {failure_names(fit._checks)}"
    return fit._verdict.brief_reason


def fit_row(fit: HurstEstimate) -> dict[str, Any]:
    """Return an estimate's values by column name, with its 95% interval. A method without a verdict gets "" for it."""
    lower, upper = fit.conf_int()
    return {
        "observations": fit.observations,
        "hurst": fit.hurst,
        "std_error": fit.std_error,
        "lower": lower,
        "upper": upper,
        "verdict": getattr(fit, "verdict", ""),
        "notes": " ".join(fit.notes),
        "error": "",
        "reliable": fit.reliable,
        "failed_checks": failure_names(fit._checks),
    }


def error_row(error: str, observations: int) -> Row:
    """Return the row of a series that could not be estimated."""
    check = Check(HAS_ESTIMATE, passed=False, finding=error)
    values = {"observations": observations, "verdict": "", "notes": "", "error": error}
    return Row(values | {"reliable": False, "failed_checks": check.name}, [check])


def interval_rows(fits: Mapping[Any, HurstEstimate], label: str) -> pd.DataFrame:
    """Return a table of each estimate's size, H, standard error, interval and reliability. `label` names its index."""
    index = pd.Index(list(fits), name=label, tupleize_cols=False)
    return pd.DataFrame(map(fit_row, fits.values()), index)[[*_INTERVAL_COLUMNS, "reliable"]]


def factors_text(fewest: float) -> str:
    """Return a count of smooth factors as text: "" for NaN, and "over ..." if every number tried is rejected."""
    if pd.isna(fewest):
        return ""
    return f"over {MOST_FACTORS}" if fewest > MOST_FACTORS else f"{fewest:.0f}"


def verdict_cells(table: pd.DataFrame) -> list[str]:
    """Return each row's verdict, with any reason for it or, in its place, the checks that failed."""
    cells = []
    for _, row in table.iterrows():
        cells.append(verdict_text(row["verdict"], row.get("reason", ""), row["failed_checks"]))
    return cells


def verdict_text(verdict: str, reason: str, failed_checks: str) -> str:
    """Return a verdict as a cell of a table. The names of any `failed_checks` take its place."""
    if failed_checks:
        return f"failed check: {failed_checks}"
    if reason:
        return f"{verdict}: {reason}"
    return verdict


def with_dates(cells: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table's text with its first and last dates as the third and fourth columns, if it has any dates."""
    if "start" not in table or table["start"].isna().all():
        return cells
    cells = cells.copy()
    for place, (heading, name) in enumerate([("from", "start"), ("to", "end")], start=2):
        cells.insert(place, heading, ["" if pd.isna(date) else f"{date:%Y-%m-%d}" for date in table[name]])
    return cells


def estimate_columns(table: pd.DataFrame, mark_failures: bool = True) -> pd.DataFrame:
    """Return a table of estimates as text: each row's label, H and interval, rounded to suit the mean standard error.

    `table` has the columns of `fit_row`, and the name of its index heads the labels. With `mark_failures`, a column
    "checks" marks the rows that failed one, if there are any.
    """
    mean_std_error = table["std_error"].mean()
    rows = []
    for label, row in table.iterrows():
        row_cells = {
            table.index.name: moment_text(label),
            "H": rounded(row["hurst"], mean_std_error),
            "95% interval": interval_text(row["lower"], row["upper"], mean_std_error),
        }
        rows.append(row_cells)
    cells = pd.DataFrame(rows)
    if mark_failures and not table["reliable"].all():
        cells["checks"] = np.where(table["reliable"], "", "failed").tolist()
    return cells
