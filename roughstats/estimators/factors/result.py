"""What `compare_factors` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result, plain, summarise
from roughstats._results.text_tables import p_text
from roughstats.estimators.periods import two_digits
from roughstats.estimators.spectral.verdict import SIGNIFICANCE, Verdict
from roughstats.figures import slopes
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = {2: "two", 3: "three", 4: "four"}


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
    _verdict: Verdict

    @property
    def conclusion(self) -> str:
        """How many smooth factors it takes, and where the series scales as a rough one, in words."""
        if self._verdict.withheld:
            return "The factors of a moving window are the window's, and say nothing of the market."
        unit = self._verdict.unit
        scaling = ""
        if self.timescales is not None:
            scaling = f" The series scales as a rough process from {unit.span(self.timescales)}."
        fractional = self.table.loc["fractional", "p_value"]
        if self.fewest is None:
            also = ", and so is the fractional model" if fractional < SIGNIFICANCE else ""
            return f"Even four smooth factors are rejected ({p_text(self.table['p_value'].iloc[-1])}){also}.{scaling}"
        row = self.table.iloc[self.fewest]
        half_lives = unit.lengths(list(row["half_lives"]))
        if self.fewest == 1:
            factors = f"one factor, with a half-life of {half_lives}"
        else:
            factors = f"{_NUMBERS[self.fewest]} factors, with half-lives of {half_lives}"
        if fractional < SIGNIFICANCE:
            return (
                f"A smooth model fits: {factors} ({p_text(row['p_value'])}). The fractional model does not "
                f"({p_text(fractional)}).{scaling}"
            )
        return (
            f"A smooth model fits too: {factors} ({p_text(row['p_value'])}). These data cannot tell it from the "
            f"fractional model.{scaling}"
        )

    def summary(self) -> str:
        """The conclusion, the table and the notes."""
        heading = (
            f"On {self.observations:,} observations of {self.measured}, less the fractional model's figures:"
        )
        return summarise(self.conclusion, heading, self._table().to_string(index=False), notes=self.notes)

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

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        names = ("fewest", "conclusion", "timescales", "measured", "observations", "table", "slopes", "notes")
        return plain({name: getattr(self, name) for name in names})

    @property
    def _as_number(self) -> float:
        """`fewest` for a column: infinity if four fail, and NaN for a moving window."""
        return math.nan if self._verdict.withheld else self.fewest or math.inf

    def _table(self) -> pd.DataFrame:
        fractional = self.table.loc["fractional"]
        name, periods = self._verdict.unit.for_tables
        return pd.DataFrame(
            {
                "model": model,
                "log likelihood": f"{row['log_likelihood'] - fractional['log_likelihood']:+z.1f}",
                "BIC": f"{row['bic'] - fractional['bic']:+z.1f}",
                "p": p_text(row["p_value"]).removeprefix("p ").removeprefix("= "),
                f"half-lives, {name}s": ", ".join(two_digits(each / periods) for each in row["half_lives"]),
            }
            for model, row in self.table.iterrows()
        )

    def __repr__(self) -> str:
        return f"FactorComparison(fewest={self.fewest})"


def slope_curves(result: FactorComparison) -> tuple[pd.DataFrame, str]:
    """The slopes by timescale in the unit that a reader knows, and that unit's name."""
    name, periods = result._verdict.unit.for_tables
    return result.slopes.set_axis(result.slopes.index / periods), name


def text_table(result: FactorComparison) -> pd.DataFrame:
    """Log likelihoods and BICs are less the fractional model's."""
    return result._table()
