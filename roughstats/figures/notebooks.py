"""A notebook shows a cell's result, and then every open figure, so a figure that is the result would show twice."""

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """A figure that closes itself when a notebook shows it as a cell's result, so that it is not shown again."""

    def _repr_html_(self) -> str | None:
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return super()._repr_html_()
