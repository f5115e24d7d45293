"""A DataFrame of results that describes and draws itself."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import pandas as pd

from roughstats._results.base import Described
from roughstats._results.checks import Check
from roughstats._results.render_html import failures_html
from roughstats._results.render_json import plain
from roughstats._results.render_latex import as_latex

_OUR_PLOT_OPTIONS = {"ax", "label", "color", "title"}


class _Plotter(pd.plotting.PlotAccessor):  # type: ignore[misc]
    """A table's `plot`. It draws our figure, unless it is given an argument that only pandas knows."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments or options.keys() - _OUR_PLOT_OPTIONS:
            return super().__call__(*arguments, **options)
        figure = self._parent._draw(self._parent, **options)  # `_parent` is pandas' name for the table
        # Given axes, pandas returns them.
        return figure if options.get("ax") is None else options["ax"]


class ResultTable(Described, pd.DataFrame):  # type: ignore[misc]
    """A table with a row for each symbol, window, date or maturity, and the column `reliable`.

    `plot`, `to_dict` and `to_latex` override pandas' methods, and fall back on them if they get an argument that only
    pandas knows. A table that is computed from this one, such as a slice, is a plain DataFrame.
    """

    # pandas treats these names as attributes of the table, and not as columns.
    _metadata: ClassVar[list[str]] = ["_draw", "_checks", "_table_notes"]
    _checks: Sequence[Check]

    def described_by(
        self, draw: Callable[..., Any], checks: Sequence[Check], notes: Sequence[str] = ()
    ) -> Self:
        """Attach the checks, the notes and the function that draws the figure to this table, and return the table.

        `plot` calls `draw` with the table, and with any of the keywords `ax`, `label`, `color` and `title`.
        """
        self._draw = draw
        self._checks = checks
        self._table_notes = notes
        return self

    def copy(self, deep: bool = True) -> Self:
        """Return a copy that is still a result table, with the same checks, notes and figure."""
        same = type(self)(super().copy(deep))
        same.attrs = self.attrs
        for name in self._metadata:
            setattr(same, name, getattr(self, name, None))
        return same

    def _notes(self) -> Sequence[str]:
        return self._table_notes

    def to_dict(self, *arguments: Any, **options: Any) -> Any:
        """Return the values by column and then by row, as pandas does, but in JSON's types.

        With any argument, the result is pandas' own, unconverted.
        """
        by_pandas = super().to_dict(*arguments, **options)
        if arguments or options:
            return by_pandas
        columns = {}
        for name, column in by_pandas.items():
            columns[name] = {_json_key(label): plain(value) for label, value in column.items()}
        return columns

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        """Return any failed checks and the rounded table, for the LaTeX package booktabs.

        With any argument but the keywords `caption` and `label`, the result is pandas' own.
        """
        if arguments or options.keys() - {"caption", "label"}:
            return super().to_latex(*arguments, **options)
        return as_latex(self._document(), **options)

    def _repr_html_(self) -> str | None:
        """Return pandas' HTML for a notebook with any failed checks above it, or None if pandas' HTML is turned off."""
        by_pandas = super()._repr_html_()
        if by_pandas is None:
            return None
        return failures_html(self._checks, worded=str) + by_pandas

    @property
    def plot(self) -> _Plotter:
        return _Plotter(self)


def _json_key(label: Any) -> Any:
    """Return a row's label as a key that `json` accepts. Numbers and text stay as they are."""
    key = plain(label)
    return key if isinstance(key, str | int | float) else str(label)
