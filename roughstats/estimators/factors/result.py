"""What `compare_factors` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names
from roughstats._results.text_tables import p_text
from roughstats.estimators.periods import PeriodUnit, two_digits
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.figures import slopes
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = {2: "two", 3: "three", 4: "four"}
# A p-value is 1 whenever no rival fits any better. That is no evidence for the model, so it is not printed as a number.
_NO_RIVAL_GAINS = 0.995


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FactorComparison(Result):
    """The fractional model beside one to four smooth factors, on one series.

    Attributes
    ----------
    table : DataFrame
        The rows "fractional", "1 factor", ..., "4 factors". Each has its Whittle `log_likelihood`, its number of
        `parameters`, its `bic`, its `p_value` against its best rival, and its factors' `half_lives` in periods.
    fewest : int or None
        The fewest smooth factors that the data do not reject at 5%. None if four fail.
    timescales : (float, float) or None
        The range, in periods, over which the series scales as a rough process. None if there is no such range.
    slopes : DataFrame
        By timescale in periods: the spectrum's local slope as a `hurst`, its 95% band from `lower` to `upper`, and
        a column with each model's own slope.
    measured : str
        The scale of the fits: "log volatility", or "variance" where the series moves as Heston's does.
    observations : int
        How many were used.
    notes : tuple of str
        What was read, dropped or doubtful.

    Examples
    --------
    >>> import roughstats as rs
    >>> table = rs.compare_factors(rs.datasets.sp500()).table
    >>> bool(table.loc["1 factor", "p_value"] < 0.001)
    True
    """

    table: pd.DataFrame
    fewest: int | None
    timescales: tuple[float, float] | None
    slopes: pd.DataFrame
    measured: str
    observations: int
    notes: tuple[str, ...]
    _unit: PeriodUnit
    _checks: tuple[Check, ...]

    @property
    def conclusion(self) -> str:
        """How many smooth factors it takes, in words."""
        if not self.reliable:
            return f"No number of smooth factors is given, because a check failed ({failure_names(self._checks)})."
        fractional = self.table.loc["fractional", "p_value"]
        if self.fewest is None:
            also = ", and so is the fractional model" if fractional < SIGNIFICANCE else ""
            return f"Even four smooth factors are rejected ({p_text(self.table['p_value'].iloc[-1])}){also}."

        row = self.table.iloc[self.fewest]
        half_lives = self._unit.lengths(list(row["half_lives"]))
        if self.fewest == 1:
            smooth = f"One smooth factor, with a half-life of {half_lives}, is not rejected"
        else:
            count = _NUMBERS[self.fewest].capitalize()
            smooth = f"{count} smooth factors, with half-lives of {half_lives}, are not rejected"
        if fractional < SIGNIFICANCE:
            return f"{smooth}, but the fractional model is ({p_text(fractional)})."
        if self.fewest > 2:
            return f"{smooth}, but at this length the test has almost no power against so many."
        return f"{smooth}. These data cannot tell that model from the fractional one."

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        if self.timescales is not None:
            yield Sentence(f"The series scales as a rough process from {self._unit.span(self.timescales)}.")
        yield self._models_table(Depth.BRIEF)

    def _models_table(self, depth: Depth) -> TextTable:
        heading = (
            f"On {self.observations:,} observations of {self.measured}, less the fractional model's figures:"
        )
        legend = ""
        if (self.table["p_value"] > _NO_RIVAL_GAINS).any():
            legend = "A model is unbeaten when no rival fits better, which is no evidence that it is true."
        return TextTable(self._table(), depth, heading, legend)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the local slope by timescale, with its band and each model's curve.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        return slopes.local_slopes(*slope_curves(self), ax)

    def _fields(self) -> dict[str, Any]:
        return self._attributes(
            "fewest", "conclusion", "timescales", "measured", "observations", "table", "slopes", "notes"
        )

    @property
    def _as_number(self) -> float:
        """`fewest` for a column: infinity if four fail, and NaN if a check does."""
        if not self.reliable:
            return math.nan
        return self.fewest or math.inf

    def _table(self) -> pd.DataFrame:
        fractional = self.table.loc["fractional"]
        name, periods = self._unit.for_tables
        return pd.DataFrame(
            {
                "model": model,
                "log likelihood": f"{row['log_likelihood'] - fractional['log_likelihood']:+z.1f}",
                "BIC": f"{row['bic'] - fractional['bic']:+z.1f}",
                "p": _p_cell(row["p_value"]),
                f"half-lives, {name}s": ", ".join(two_digits(each / periods) for each in row["half_lives"]),
            }
            for model, row in self.table.iterrows()
        )

    def __repr__(self) -> str:
        return self._repr_of("FactorComparison", f"fewest={self.fewest}")


def slope_curves(result: FactorComparison) -> tuple[pd.DataFrame, str]:
    """The slopes by timescale in the unit that a reader knows, and that unit's name."""
    name, periods = result._unit.for_tables
    return result.slopes.set_axis(result.slopes.index / periods), name


def _p_cell(p_value: float) -> str:
    if p_value > _NO_RIVAL_GAINS:
        return "unbeaten"
    return p_text(p_value).removeprefix("p ").removeprefix("= ")
