"""What all results share: a summary that reads well anywhere, and conversion to JSON's types."""

from __future__ import annotations

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from roughstats._results.inert import inert
from roughstats._results.text_tables import WIDTH, as_html, as_latex


class Summary(str):
    """Text that a prompt or a notebook shows as it would print. `blocks` and `notes` are what it was made of."""

    blocks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return str(self)


class Result(ABC):
    @abstractmethod
    def summary(self) -> str:
        """The result in words."""

    @abstractmethod
    def _table(self) -> pd.DataFrame:
        """Its main figures, as rounded text."""

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """The main table, for the LaTeX package booktabs.

        Parameters
        ----------
        caption : str, optional
            In LaTeX. With a caption or a label, the table is a float.
        label : str, optional
            For references to it.

        Returns
        -------
        str
        """
        return as_latex(self._table(), caption, label)

    def _repr_html_(self) -> str:
        summary = self.summary()
        blocks, notes = (summary.blocks, summary.notes) if isinstance(summary, Summary) else ((summary,), ())
        opening, *rest = [f"<p>{html.escape(block)}</p>" for block in blocks if "\n" not in block]
        small = [f"<p><small>{html.escape(note)}</small></p>" for note in notes]
        return inert("\n".join(["<div>", opening, as_html(self._table()), *rest, *small, "</div>"]))


def summarise(*blocks: str, notes: Iterable[str] = ()) -> Summary:
    """Join blocks of text. One-line blocks are wrapped; tables are left as they are."""
    kept, notes = tuple(filter(None, blocks)), tuple(notes)
    parts = [*kept, *(f"Note: {note}" for note in notes)]
    summary = Summary(
        "\n".join(
            part if "\n" in part else textwrap.fill(part, WIDTH, break_on_hyphens=False) for part in parts
        )
    )
    summary.blocks, summary.notes = kept, notes
    return summary


def plain(value: Any) -> Any:
    """`value` in JSON's types. NaN becomes None, and a DataFrame a list of rows."""
    if isinstance(value, pd.DataFrame):
        labelled = any(name is not None for name in value.index.names)
        return plain((value.reset_index() if labelled else value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, date):
        return moment_text(value)
    return value


def moment_text(moment: object) -> str:
    """A date without its time when that is midnight; anything else as it prints."""
    if isinstance(moment, date | np.datetime64):
        stamp = pd.Timestamp(moment)
        return stamp.date().isoformat() if stamp == stamp.normalize() else stamp.isoformat(sep=" ")
    return str(moment)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
