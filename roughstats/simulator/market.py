"""The starting spot of simulated paths, and the drift that a calibration's market gives them."""

from dataclasses import replace

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.models.base import FITS_OWN, Fit, Model
from roughstats.simulator.paths import Paths
from roughstats.simulator.scheme import TimeGrid


class SpotMarket:
    """The `spot` at which each path starts, and any growth of its mean after that.

    Schemes simulate a martingale. If `given` is a calibration to a market and the user left `spot` at its default, the
    paths start at that market's spot, and their mean follows its forwards over the times of `grid`. That default,
    `FITS_OWN`, equals 1 and is recognised by identity, so a spot of 1 that the user passes is not taken for it.
    """

    def __init__(self, given: Model | Fit, spot: float, grid: TimeGrid) -> None:
        forwards = None
        if isinstance(given, Fit) and spot is FITS_OWN:
            # There is one forward for each time that is kept after any burn-in, or None if the fit has no market.
            forwards = given._forwards_from_today(grid.times[: grid.kept + 1])
        self.spot = checks.number("spot", spot, low=0, ends="()")
        self._growth: FloatArray | None = None
        if forwards is not None:
            self.spot = float(forwards[0])
            self._growth = forwards / forwards[0]

    def with_carry(self, paths: Paths) -> Paths:
        """Return martingale paths rescaled so that their mean follows the market's forwards, if there is a market."""
        if self._growth is None:
            return paths
        return replace(paths, spot=paths.spot * self._growth)
