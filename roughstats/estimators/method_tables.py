"""One table of symbols by estimators."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from roughstats._results.base import moment_text, summarise
from roughstats._results.tables import DrawnTable
from roughstats._results.text_tables import rounded
from roughstats.estimators.tables import FEWEST_FACTORS, factors_text
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("std_error", "lower", "upper")


class MethodTable(DrawnTable):
    """A column of H for each method, named for it, and then `METHOD_std_error`, `METHOD_lower` and `METHOD_upper`."""

    def summary(self) -> str:
        failures = [f"{label}: {error}" for label, error in self["error"].items() if error]
        heading = "H, with its standard error in brackets:"
        return summarise(heading, self._text().to_string(index=False), notes=failures)

    def _text(self) -> pd.DataFrame:
        text = pd.DataFrame({self.index.name: [moment_text(label) for label in self.index]})
        for method in _methods(self):
            errors = self[f"{method}_std_error"]
            usual = errors.median()
            text[method] = [
                "" if pd.isna(hurst) else f"{rounded(hurst, usual)} ({rounded(error, usual)})"
                for hurst, error in zip(self[method], errors, strict=True)
            ]
        if "verdict" in self:
            text["verdict"] = self["verdict"].to_numpy()
        if FEWEST_FACTORS in self:
            text["smooth factors"] = self[FEWEST_FACTORS].map(factors_text).to_numpy()
        return text


def joined_by_method(tables: Mapping[str, pd.DataFrame]) -> MethodTable:
    """From each method's table of the same symbols."""
    every = list(tables.values())
    columns = {"observations": every[0]["observations"].to_numpy()}
    columns |= {method: table["hurst"].to_numpy() for method, table in tables.items()}
    for method, table in tables.items():
        columns |= {f"{method}_{figure}": table[figure].to_numpy() for figure in _FIGURES}
    for table in every:
        if table["verdict"].any():
            columns.setdefault("verdict", table["verdict"].to_numpy())
        if FEWEST_FACTORS in table:
            columns.setdefault(FEWEST_FACTORS, table[FEWEST_FACTORS].to_numpy())
    for name in ("notes", "error"):
        by_symbol = zip(*(table[name] for table in every), strict=True)
        columns[name] = [_once_each(texts) for texts in by_symbol]
    return MethodTable(columns, index=every[0].index).drawn_by(_draw)


def _once_each(texts: tuple[str, ...]) -> str:
    """Methods share the notes on how a series was read."""
    sentences = (sentence.rstrip(".") for text in texts if text for sentence in text.split(". "))
    return " ".join(f"{sentence}." for sentence in dict.fromkeys(sentences))


def _methods(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if f"{name}_std_error" in table]


def _draw(table: pd.DataFrame, ax: Target = None) -> "Figure":
    return intervals.by_method(table[_methods(table)], ax)
