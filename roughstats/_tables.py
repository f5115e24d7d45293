"""A DataFrame of results that draws itself."""

from typing import Any, ClassVar

import pandas as pd


class _Plotter(pd.plotting.PlotAccessor):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments or options:
            return super().__call__(*arguments, **options)
        return self._parent._draw(self._parent)


class DrawnTable(pd.DataFrame):  # type: ignore[misc]
    """`plot()` calls `_draw`; with arguments, it is pandas' own. Whatever is derived from it is a plain DataFrame."""

    _metadata: ClassVar[list[str]] = ["_draw"]

    @property
    def plot(self) -> _Plotter:
        return _Plotter(self)
