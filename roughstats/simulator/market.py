"""The market in which paths start: a fit's own, unless the user gives a spot."""

from dataclasses import replace

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.models.base import FITS_OWN, Fit, Model
from roughstats.simulator.paths import Paths
from roughstats.simulator.scheme import Grid


class SpotMarket:
    """`spot` starts each path. With a fit's market, the paths then follow its forwards."""

    def __init__(self, given: Model | Fit, spot: float, grid: Grid) -> None:
        forwards = None
        if isinstance(given, Fit) and spot is FITS_OWN:
            forwards = given._forwards_from_today(grid.times[: grid.kept + 1])
        self.spot = checks.number("spot", spot, 0, ends="()")
        self._growth: FloatArray | None = None
        if forwards is not None:
            self.spot = float(forwards[0])
            self._growth = forwards / forwards[0]

    def carried(self, paths: Paths) -> Paths:
        """Return martingale paths with the market's carry."""
        if self._growth is None:
            return paths
        return replace(paths, spot=paths.spot * self._growth)
