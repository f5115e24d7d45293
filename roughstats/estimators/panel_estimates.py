"""The result that holds several methods' estimates of the Hurst exponent H for each of several symbols.

A symbol's "quoted" estimate is the one to report: Whittle's (also called `spectral`) if there is one, and otherwise the
first. Its count of "smooth factors" is the smallest number of non-rough factors that its data do not reject.

Each symbol has a `SeriesEstimates`, whose `fits` are its estimates by method, and whose `error` is a message if every
method refused the series, and otherwise None. A Whittle fit's `verdict` says whether the series is rough, over its
`timescales`, which are the shortest and the longest in periods.

A summary is a sequence of blocks: tables, and sentences, of which an `answer` is one that every reader sees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, over_rows
from roughstats._results.findings import fact_of
from roughstats._results.words import counted, in_words
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.factors.model_tests import MOST_FACTORS
from roughstats.estimators.method_tables import MethodTable, joined_by_method
from roughstats.estimators.panel_notes import notes_by_symbol
from roughstats.estimators.series_estimates import HAS_ESTIMATE, IMPLIED, INTRADAY, SeriesEstimates
from roughstats.estimators.tables import Row, factors_text, rows_by_method, undecided_reason, verdict_text


@dataclass(frozen=True, repr=False, eq=False)
class PanelEstimates(Result):
    """The estimates of a panel, with a headline that counts only the symbols that pass their checks.

    `members` holds each symbol's estimates. With `all_methods`, the main table shows every method. Otherwise it shows
    the quoted estimate alone, and the other methods appear only in the full summary.
    """

    members: Sequence[SeriesEstimates]
    all_methods: bool = False

    @cached_property
    def _checks(self) -> list[Check]:
        """One check for each check's name, which passes only if it passed for every symbol."""
        by_symbol = []
        for member in self.members:
            own_checks = member._checks
            if member.fits and not self._is_comparable(member):
                own_checks = [Check(HAS_ESTIMATE, passed=False, finding=member.errors[WHITTLE.name])]
            by_symbol.append((member.name, own_checks))
        return over_rows(by_symbol, "symbols")

    @property
    def comparable(self) -> list[SeriesEstimates]:
        """The members whose quoted estimates may stand side by side."""
        return [member for member in self.members if self._is_comparable(member)]

    def _is_comparable(self, member: SeriesEstimates) -> bool:
        """Return whether a member has an estimate to quote. Another method cannot stand in where Whittle's refused."""
        if member.spectral is not None:
            return True
        return bool(member.fits) and WHITTLE.name not in member.errors

    @property
    def trusted(self) -> list[SeriesEstimates]:
        """The comparable members whose quoted estimate passes all its checks."""
        return [member for member in self.comparable if member.quoted.reliable]

    @property
    def notes(self) -> list[str]:
        """Each distinct note once, headed by the symbols that have it."""
        return notes_by_symbol([(member.name, member.notes) for member in self.members])

    def conclusions(self) -> list[Sentence]:
        """Return sentences on how many symbols are rough, and on how many smooth factors would fit them instead.

        Only Whittle's estimates that pass their checks count. Without any, there are no conclusions.
        """
        fits = [member.spectral for member in self.trusted if member.spectral]
        if not fits:
            return []
        verdicts = [fit.verdict for fit in fits]
        # The timescales that are named are those of the median symbol.
        by_timescales = sorted(fits, key=lambda fit: fit.timescales)
        # `_verdict` is the record behind a verdict. Its `unit.span` words a range of periods, as in "2 to 40 days".
        typical = by_timescales[len(fits) // 2]._verdict
        text = (
            f"The data show roughness for {verdicts.count('rough'):,} of {counted(len(fits), 'symbol')}, and the "
            f"test is undecided for {verdicts.count('undecided'):,}. 'Rough' means that a classical model "
            "(H = 1/2) with one smooth factor is rejected. For a typical symbol, the test covers timescales of "
            f"{typical.unit.span(typical.timescales)}."
        )
        if any(fit.verdict == "rough" and fit.conf_int()[1] >= 0.5 for fit in fits):
            text += (
                " A symbol can be rough although its interval includes 1/2, if H = 1/2 fits much worse than the "
                "best-fitting H."
            )
        roughness = answer(text)

        # A count is missing if it was not made or was withheld, and infinite if every number tried was rejected.
        fewest = pd.Series([member.fewest_factors for member in self.trusted], dtype=float).dropna()
        if fewest.empty:
            return [roughness]
        parts = []
        for factors, symbols in fewest.value_counts().sort_index().items():
            parts.append(f"{factors_text(factors)} for {counted(symbols, 'symbol')}")
        fitted = counted(int(fewest.le(MOST_FACTORS).sum()), "symbol")
        smooth_models = answer(
            f"A model with up to {MOST_FACTORS} smooth factors fits {fitted}. The smallest number of factors that is "
            f"not rejected is {in_words(parts)}."
        )
        return [roughness, smooth_models]

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: the headline, the conclusions, the table of symbols, and in full the other methods."""
        yield answer(self._headline())
        yield from self.conclusions()
        legend = "Only the Whittle method allows for both measurement noise and averaging over each period."
        yield TextTable(self._cells(self.all_methods), legend=legend)
        if not self.all_methods and any(len(member.fits) > 1 for member in self.members):
            yield TextTable(self._cells(all_methods=True), Depth.FULL, heading="With the other methods:")

    def _headline(self) -> str:
        """Return a sentence on the range and the median of H, over the symbols that pass their checks."""
        hursts = pd.Series([member.quoted.hurst for member in self.trusted], dtype=float)
        if hursts.empty:
            return "No symbol has an estimate that passes its checks."
        headline = (
            f"H ranges from {hursts.min():.2f} to {hursts.max():.2f} over {counted(len(hursts), 'symbol')}, with a "
            f"median of {hursts.median():.2f}."
        )
        if len(hursts) < len(self.members):
            headline += (
                f" This excludes {counted(len(self.members) - len(hursts), 'symbol')} with a failed check."
            )
        return headline

    def _cells(self, all_methods: bool) -> pd.DataFrame:
        """Return the table of symbols as text, with the verdict last, and blanks for the cells that a symbol lacks.

        With `all_methods`, it has a column of H for each other method, beside the quoted estimate.
        """
        rows = [_symbol_cells(member, all_methods) for member in self.members]
        columns = [name for name in pd.DataFrame(rows).columns if name != "verdict"]
        blank_row = dict.fromkeys([*columns, "verdict"], "")
        return pd.DataFrame([blank_row | row for row in rows])

    def _fields(self) -> dict[str, Any]:
        return {"series": [member.to_dict() for member in self.members]}

    def long_table(self) -> pd.DataFrame:
        """Return a row of numbers for each symbol and method, and then a row for each symbol without any estimate.

        A method that refused a symbol gets no row, if another method gave an estimate for it.
        """
        fitted = []
        refused = []
        for member in self.members:
            if member.error:
                refused.append({"symbol": member.name, "error": member.error, "reliable": False})
                continue
            rows = rows_by_method(
                member
            )  # a row's `values` are its H, interval, verdict and so on, by column name
            fitted += [
                {"symbol": member.name, "method": method} | rows[method].values for method in member.fits
            ]
        return pd.DataFrame(fitted + refused)

    def wide_table(self) -> MethodTable:
        """Return a row for each symbol, and columns for each method."""
        index = pd.Index([member.name for member in self.members], name="symbol")
        methods = dict.fromkeys(chain.from_iterable(member.fits for member in self.members))
        return joined_by_method([rows_by_method(member) for member in self.members], list(methods), index)

    def quoted_table(self) -> pd.DataFrame:
        """Return a row of numbers for the quoted estimate of each comparable symbol."""
        fitted = self.comparable
        rows: list[Row] = [rows_by_method(member)[member.quoted_method] for member in fitted]
        return pd.DataFrame(
            [row.values for row in rows], pd.Index([member.name for member in fitted], name="symbol")
        )


def _symbol_cells(estimates: SeriesEstimates, all_methods: bool) -> dict[str, str]:
    """Return one symbol's row of the summary's table, as text by column.

    It shows the quoted estimate with its interval and, with `all_methods`, the H of each other method. An error or a
    failed check takes the place of the verdict.
    """
    if estimates.error:
        # `fact_of` gives the message without its advice.
        return {"symbol": estimates.name, "verdict": f"failed: {fact_of(estimates.error)}"}
    quoted = estimates.quoted
    source = {INTRADAY: " (intraday)", IMPLIED: " (implied)"}.get(estimates.quoted_method, "")
    cells = {
        "symbol": estimates.name,
        "periods": f"{quoted.observations:,}",
        quoted.method: f"{quoted.hurst:.3f}{source}",
        "95% interval": "{:.3f} to {:.3f}".format(*quoted.conf_int()),
    }
    if all_methods:
        for method, fit in estimates.fits.items():
            # A daily Whittle fit must not overwrite a quoted intraday one, which has the column "whittle".
            if fit is not quoted and method != quoted.method:
                cells[method] = f"{fit.hurst:.3f}" if fit.reliable else f"{fit.hurst:.3f} (failed)"
    if estimates.fewest_factors is not None:
        cells["smooth factors"] = factors_text(estimates.fewest_factors)
    verdict = getattr(quoted, "verdict", "")
    cells["verdict"] = verdict_text(verdict, undecided_reason(quoted), failure_names(quoted._checks))
    if quoted is not estimates.spectral and WHITTLE.name in estimates.errors:
        del cells["95% interval"]  # that column holds Whittle's intervals
        cells["verdict"] = f"failed: {fact_of(estimates.errors[WHITTLE.name])}"
    return cells
