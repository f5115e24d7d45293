"""Several methods' estimates from each of several symbols."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, over_rows
from roughstats._results.findings import FAILED_CHECK, READ, ROUTINE, about, as_finding, fact_of, of_kind
from roughstats._results.words import counted, in_words
from roughstats.estimators.factors.contest import MOST_FACTORS
from roughstats.estimators.method_tables import MethodTable, joined_by_method
from roughstats.estimators.series_estimates import INTRADAY, SeriesEstimates
from roughstats.estimators.tables import Row, factors_text, rows_by_method


@dataclass(frozen=True, repr=False, eq=False)
class PanelEstimates(Result):
    """The headline counts only the symbols that pass their checks. `all_methods` shows every method by default."""

    members: Sequence[SeriesEstimates]
    all_methods: bool = False

    @cached_property
    def _checks(self) -> list[Check]:
        return over_rows([(each.name, each._checks) for each in self.members], "symbols")

    @property
    def trusted(self) -> list[SeriesEstimates]:
        """The symbols whose estimate can be quoted."""
        return [each for each in self.members if each.fits and each.quoted.reliable]

    @property
    def notes(self) -> list[str]:
        """Each note once, headed by the symbols that have it. The first symbol's stands for how all were read."""
        symbols = defaultdict(list)
        for each in self.members:
            for note in each.notes:
                symbols[note].append(each.name)
        notes = []
        has_read_line = False
        for note, names in symbols.items():
            kind = as_finding(note).kind
            if kind == READ and not has_read_line:
                notes.append(note)
                has_read_line = True
            elif kind in (READ, FAILED_CHECK):
                notes.append(of_kind(ROUTINE, about(in_words(names), note)))
            else:
                notes.append(about(in_words(names), note))
        return notes

    def conclusions(self) -> list[Sentence]:
        """Return for how many symbols the data show roughness, and how many smooth factors would do."""
        fits = [each.spectral for each in self.trusted if each.spectral]
        if not fits:
            return []
        verdicts = [fit.verdict for fit in fits]
        typical = sorted(fits, key=lambda fit: fit.timescales)[len(fits) // 2]._verdict
        sentences = [
            answer(
                f"The data show roughness for {verdicts.count('rough'):,} of {counted(len(fits), 'symbol')}, and "
                f"cannot tell for {verdicts.count('undecided'):,}. Rough means that one smooth factor is rejected, for "
                f"a typical symbol over timescales of {typical.unit.span(typical.timescales)}."
            )
        ]
        fewest = pd.Series([each.fewest_factors for each in self.trusted], dtype=float).dropna()
        if len(fewest):
            counts = fewest.value_counts().sort_index()
            parts = [
                f"{factors_text(factors)} for {counted(count, 'symbol')}" for factors, count in counts.items()
            ]
            sentences.append(
                answer(
                    f"A smooth model fits {fewest.le(MOST_FACTORS).sum():,} of them too. The smallest number of "
                    f"factors that is not rejected is {in_words(parts)}."
                )
            )
        return sentences

    def _blocks(self) -> Iterator[Block]:
        yield answer(self._headline())
        yield from self.conclusions()
        legend = "Only whittle allows for both noise and averaging."
        yield TextTable(self._cells(self.all_methods), legend=legend)
        if not self.all_methods and any(len(each.fits) > 1 for each in self.members):
            yield TextTable(self._cells(all_methods=True), Depth.FULL, "With the other methods:")

    def _headline(self) -> str:
        hursts = pd.Series([each.quoted.hurst for each in self.trusted], dtype=float)
        if hursts.empty:
            return "No symbol has an estimate that passes its checks."
        headline = (
            f"H runs from {hursts.min():.2f} to {hursts.max():.2f} over {counted(len(hursts), 'symbol')}, with a "
            f"median of {hursts.median():.2f}."
        )
        if len(hursts) < len(self.members):
            headline += f" That leaves out {len(self.members) - len(hursts):,} with a failed check."
        return headline

    def _cells(self, all_methods: bool) -> pd.DataFrame:
        rows = [_symbol_cells(each, all_methods) for each in self.members]
        columns = [name for name in pd.DataFrame(rows).columns if name != "verdict"]
        return pd.DataFrame([dict.fromkeys([*columns, "verdict"], "") | row for row in rows])

    def _fields(self) -> dict[str, Any]:
        return {"series": [each.to_dict() for each in self.members]}

    def long_table(self) -> pd.DataFrame:
        """Return a row of numbers for each symbol and method."""
        fitted = []
        refused = []
        for each in self.members:
            if each.error:
                refused.append({"symbol": each.name, "error": each.error, "reliable": False})
                continue
            rows = rows_by_method(each)
            fitted += [{"symbol": each.name, "method": method} | rows[method].values for method in each.fits]
        return pd.DataFrame(fitted + refused)

    def wide_table(self) -> MethodTable:
        """Return a row for each symbol, and columns for each method."""
        index = pd.Index([each.name for each in self.members], name="symbol")
        methods = dict.fromkeys(method for each in self.members for method in each.fits)
        return joined_by_method([rows_by_method(each) for each in self.members], list(methods), index)

    def quoted_table(self) -> pd.DataFrame:
        """Return a row of numbers for each symbol that has an estimate."""
        fitted = [each for each in self.members if each.fits]
        rows: list[Row] = [rows_by_method(each)[each.quoted_method] for each in fitted]
        return pd.DataFrame(
            [row.values for row in rows], pd.Index([each.name for each in fitted], name="symbol")
        )


def _symbol_cells(estimates: SeriesEstimates, all_methods: bool) -> dict[str, str]:
    if estimates.error:
        return {"symbol": estimates.name, "verdict": f"failed: {fact_of(estimates.error)}"}
    quoted = estimates.quoted
    source = " (intraday)" if estimates.quoted_method == INTRADAY else ""
    cells = {
        "symbol": estimates.name,
        "periods": f"{quoted.observations:,}",
        quoted.method: f"{quoted.hurst:.3f}{source}",
        "95% interval": "{:.3f} to {:.3f}".format(*quoted.conf_int()),
    }
    if all_methods:
        for method, fit in estimates.fits.items():
            if fit is not quoted and method != quoted.method:
                cells[method] = f"{fit.hurst:.3f}" if fit.reliable else f"{fit.hurst:.3f} (failed)"
    if estimates.fewest_factors is not None:
        cells["smooth factors"] = factors_text(estimates.fewest_factors)
    cells["verdict"] = getattr(quoted, "verdict", "")
    if not quoted.reliable:
        cells["verdict"] = f"failed check: {failure_names(quoted._checks)}"
    return cells
