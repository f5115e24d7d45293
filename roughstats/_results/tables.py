"""A DataFrame of results that draws itself."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import pandas as pd

from roughstats._results.text_tables import as_latex


class _Plotter(pd.plotting.PlotAccessor):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments or options.keys() - {"ax"}:
            return super().__call__(*arguments, **options)
        ax = options.get("ax")
        figure = self._parent._draw(self._parent, ax)
        return figure if ax is None else ax  # as pandas does


class DrawnTable(pd.DataFrame):  # type: ignore[misc]
    """`plot()` calls what it is `drawn_by`; with any argument but `ax`, it is pandas' own.

    What derives from it is a plain DataFrame.
    """

    _metadata: ClassVar[list[str]] = ["_draw"]

    def drawn_by(self, draw: Callable[[pd.DataFrame, Any], Any]) -> Self:
        self._draw = draw
        return self

    def copy(self, deep: bool = True) -> Self:
        same = type(self)(super().copy(deep))
        same.attrs = self.attrs
        for name in self._metadata:
            setattr(same, name, getattr(self, name, None))
        return same

    def _text(self) -> pd.DataFrame:
        """Its main figures, rounded."""
        raise NotImplementedError

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        """As a result's; with any argument but `caption` and `label`, it is pandas' own."""
        if arguments or options.keys() - {"caption", "label"}:
            return super().to_latex(*arguments, **options)
        return as_latex(self._text(), **options)

    @property
    def plot(self) -> _Plotter:
        return _Plotter(self)
