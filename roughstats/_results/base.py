"""The base classes of all results, which give them a summary, JSON, LaTeX and a notebook's HTML.

A subclass supplies three things. `_checks` are its named tests of the assumptions behind its answer. `_blocks` are the
sentences and tables in which it describes itself. `_fields` are the values for JSON. A `Document` bundles the checks,
the blocks and the notes, and each renderer turns that into one format.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.blocks import Block, Document
from roughstats._results.checks import Check, as_frame, failures
from roughstats._results.render_html import notebook_html
from roughstats._results.render_json import as_json
from roughstats._results.render_latex import as_latex
from roughstats._results.render_text import summary_text


class Described:
    """Anything that describes itself: a result, or a table of results."""

    if TYPE_CHECKING:  # each subclass has this as a field, or works it out when it is first needed

        @property
        def _checks(self) -> Sequence[Check]: ...

    def _blocks(self) -> Iterable[Block]:
        """Yield the answer first, and then the evidence."""
        raise NotImplementedError

    def _notes(self) -> Sequence[str]:
        """Return all of the result's notes. The renderers choose which of them to show."""
        return getattr(self, "notes", ())

    def _document(self) -> Document:
        return Document(self._checks, list(self._blocks()), self._notes())

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check by name, with the failures first: whether it `passed`, and its `finding`."""
        return as_frame(self._checks)

    def summary(self, *, verbose: bool = False) -> str:
        """Return any failed checks, the answer, what was read, and the three notes that matter most.

        Parameters
        ----------
        verbose : bool, default False
            Whether to give every table and every note.

        Returns
        -------
        str
        """
        return summary_text(self._document(), verbose)


class Result(Described, ABC):
    """The base class of every result that is not a DataFrame."""

    @abstractmethod
    def _blocks(self) -> Iterable[Block]: ...

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """Return the unrounded values that go into JSON."""

    @property
    def reliable(self) -> bool:
        """Whether every check passed. If not, the numbers should not be quoted."""
        return not failures(self._checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the result in JSON's types, starting with `reliable` and `checks`. Intervals are at 95%."""
        return as_json(self._checks, self._fields())

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return any failed checks and the main table, for the LaTeX package booktabs.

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
        return as_latex(self._document(), caption, label)

    def _repr_html_(self) -> str:
        return notebook_html(self._document())

    def _attributes(self, *names: str) -> dict[str, Any]:
        """Return these attributes by name, for `_fields`."""
        return {name: getattr(self, name) for name in names}

    def _repr_of(self, name: str, contents: str) -> str:
        """Return a short repr, which shows a failed check too."""
        if self.reliable:
            return f"{name}({contents})"
        return f"{name}({contents}, reliable=False)"
