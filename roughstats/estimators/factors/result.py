"""The result of `compare_factors`: the fractional model beside smooth factors and models with H of 0 or less."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names
from roughstats._results.text_tables import p_text
from roughstats.estimators.factors.bootstrap import MOST_SIMULATIONS
from roughstats.estimators.factors.rival_tests import LONG_MEMORY, rivals_sentence
from roughstats.estimators.periods import PeriodUnit, two_digits
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.figures import slopes
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBER_WORDS = {2: "two", 3: "three", 4: "four"}
# A model's p-value is 1 whenever no alternative fits any better. That is no evidence for the model, so a p-value above
# this one is printed as "unbeaten", and not as a number.
_UNBEATEN_P_VALUE = 0.995


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FactorComparison(Result):
    """The result of `compare_factors`, which compares the fractional model with other models of one series.

    The other models are sums of one to four smooth (Ornstein-Uhlenbeck) factors, and two models with H of 0 or less.

    Attributes
    ----------
    table : DataFrame
        The rows are "fractional", "1 factor", ..., "4 factors". The columns are the Whittle `log_likelihood`, the
        number of `parameters`, the `bic`, the `p_value` of the model against its best alternative, and the
        `half_lives` of its factors in periods.
    fewest : int or None
        The smallest number of smooth factors that the data do not reject at 5%. None if even four are rejected.
    timescales : (float, float) or None
        The range, in periods, over which the series scales as a rough process. None if there is no such range.
    slopes : DataFrame
        A row for each timescale, in periods. `hurst` is the local slope of the spectrum, converted to the H that
        would give that slope. Its 95% band runs from `lower` to `upper`. The other columns give the local slope of
        each fitted model.
    measured : str
        The scale of the fits in `table`, such as "log volatility". By default it is the scale on which H was
        estimated, or "variance" if the series behaves like the variance in Heston's model.
    observations : int
        The number of observations that were used.
    notes : tuple of str
        Notes on how the data were read, on values that were dropped, and on possible problems.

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
    _unit: PeriodUnit  # puts a number of periods into words, such as days or hours
    _checks: tuple[Check, ...]
    _scale_reason: str  # why `measured` is not the scale on which H was estimated, or ""
    _test_rivals: Callable[[], pd.DataFrame]

    @cached_property
    def rivals(self) -> pd.DataFrame:
        """The tests of "multifractal" volatility (H = 0) and "long memory" (H < 0), which are run on first use.

        Each row has the model's Whittle `log_likelihood`, and its simulated `p_value` against the fractional model,
        whose H is above 0. `hurst` is the model's best H. For long memory it is 0 if no negative H fits better.
        `relative_log_likelihood` is the model's log likelihood minus that of the fractional model.

        `scale` names the scale of these fits, which by default is the scale on which H was estimated. If that scale
        differs from `measured`, and no model describes the series on it, the p-values are NaN.
        """
        return self._test_rivals()

    @property
    def conclusion(self) -> str:
        """Sentences on the smallest number of smooth factors that is not rejected, and on the fractional model."""
        if not self.reliable:
            return f"No number of smooth factors is given, because a check failed ({failure_names(self._checks)})."
        fractional_p_value = self.table.loc["fractional", "p_value"]
        rejects_fractional = fractional_p_value < SIGNIFICANCE
        if self.fewest is None:
            also = " The rough (fractional) model is rejected too." if rejects_fractional else ""
            p_value = self.table["p_value"].iloc[-1]
            return f"Even a model with four smooth factors is rejected ({p_text(p_value, MOST_SIMULATIONS)}).{also}"

        row = self.table.iloc[self.fewest]  # the fractional model is row 0, and n factors are row n
        half_lives = self._unit.lengths(list(row["half_lives"]))  # a phrase, such as "3 and 70 days"
        if self.fewest == 1:
            opening = f"A model with one smooth factor, whose half-life is {half_lives}, is not rejected"
        else:
            count = _NUMBER_WORDS[self.fewest]
            opening = (
                f"A model with {count} smooth factors, whose half-lives are {half_lives}, is not rejected"
            )

        if rejects_fractional:
            return (
                f"{opening}, whereas the rough (fractional) model is rejected "
                f"({p_text(fractional_p_value, MOST_SIMULATIONS)})."
            )
        if self.fewest > 2:
            return f"{opening}. However, a sample of this length can hardly ever reject a model with so many factors."
        return (
            f"{opening}. These data cannot distinguish this smooth model from the rough (fractional) model."
        )

    def _caveats_on_hurst(self) -> list[Sentence]:
        """Return a sentence to put next to an estimate of H, if smooth factors fit significantly better."""
        # The fractional model is tested against smooth factors alone.
        if not self.reliable or self.table.loc["fractional", "p_value"] >= SIGNIFICANCE:
            return []
        return [
            answer(
                f"Treat this H with caution. It comes from the rough (fractional) model, but smooth factors fit the "
                f"{self.measured} of this series significantly better than that model does."
            )
        ]

    def _conclusions(self) -> list[Sentence]:
        """Return the conclusion on smooth factors, the reason for any unusual scale, and whether H is above 0."""
        sentences = [answer(self.conclusion)]
        if self._scale_reason:
            sentences.append(answer(self._scale_reason))
        if self.reliable:
            sentences.append(answer(self._rivals_conclusion()))
        return sentences

    def _rivals_conclusion(self) -> str:
        """Return words that say whether the rivals with H of 0 or less are rejected."""
        if self.rivals["p_value"].isna().any():
            scale = self.rivals["scale"].iloc[0]
            return f"There is no test of whether H is above 0, because none of the models describes {scale}."
        return rivals_sentence(self.rivals["p_value"])

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: the conclusions, any range of rough scaling, and the table of models."""
        yield from self._conclusions()
        if self.timescales is not None:
            yield Sentence(f"The series scales as a rough process from {self._unit.span(self.timescales)}.")
        yield self._models_table(Depth.BRIEF)

    def _models_table(self, depth: Depth) -> TextTable:
        """Return the table of models for a summary, with its heading and its legend.

        `depth` is the level of detail from which a summary shows the table.
        """
        heading = (
            f"Fits to {self.observations:,} observations of {self.measured}. The log likelihood and BIC are "
            "differences from those of the rough (fractional) model:"
        )
        cells = self._table()
        legend = []
        if (cells["p"] == "unbeaten").any():
            legend.append(
                "'unbeaten' means that no alternative fits better. This is not evidence that the model is true."
            )
        hurst = self.rivals.loc[LONG_MEMORY, "hurst"]
        if hurst < 0:
            legend.append(f"Long memory fits best at H = {hurst:z.2f}.")
        else:
            legend.append("Long memory fits best at its limit H = 0, where it equals the multifractal model.")
        rivals_scale = self.rivals["scale"].iloc[0]
        if rivals_scale != self.measured:
            legend.append(f"The last two rows are compared with the fractional model on {rivals_scale}.")
        return TextTable(cells, depth, heading=heading, legend=" ".join(legend))

    def plot(self, ax: Target = None) -> Figure:
        """Plot the local slope of the spectrum by timescale, with its 95% band and a curve for each model.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is made.

        Returns
        -------
        Figure
        """
        curves, unit_name = slope_curves(self)
        return slopes.local_slopes(curves, unit_name, ax)

    def _fields(self) -> dict[str, Any]:
        return self._attributes(
            "fewest",
            "conclusion",
            "timescales",
            "measured",
            "observations",
            "table",
            "slopes",
            "notes",
            "rivals",
        )

    @property
    def _as_number(self) -> float:
        """`fewest` for a table's column: infinity if even four factors are rejected, and NaN if a check failed."""
        if not self.reliable:
            return math.nan
        return self.fewest or math.inf

    def _table(self) -> pd.DataFrame:
        """Return a row of text for each model and rival, with its log likelihood less the fractional model's."""
        fractional = self.table.loc["fractional"]
        unit_name, periods_per_unit = self._unit.for_tables  # such as ("day", 26) for periods of 15 minutes
        rows = []
        for model, row in self.table.iterrows():
            half_lives = [two_digits(half_life / periods_per_unit) for half_life in row["half_lives"]]
            rows.append(
                {
                    "model": model,
                    "log likelihood": f"{row['log_likelihood'] - fractional['log_likelihood']:+z.1f}",
                    "BIC": f"{row['bic'] - fractional['bic']:+z.1f}",
                    "p": _p_cell(row["p_value"]),
                    f"half-lives, {unit_name}s": ", ".join(half_lives),
                }
            )
        for rival, row in self.rivals.iterrows():
            rows.append(
                {
                    "model": rival,
                    "log likelihood": f"{row['relative_log_likelihood']:+z.1f}",
                    "p": "" if math.isnan(row["p_value"]) else _p_cell(row["p_value"]),
                }
            )
        return pd.DataFrame(rows).fillna("")

    def __repr__(self) -> str:
        return self._repr_of("FactorComparison", f"fewest={self.fewest}")


def slope_curves(result: FactorComparison) -> tuple[pd.DataFrame, str]:
    """Return the table of local slopes with its timescales in a familiar unit, such as days, and that unit's name."""
    unit_name, periods_per_unit = result._unit.for_tables
    return result.slopes.set_axis(result.slopes.index / periods_per_unit), unit_name


def _p_cell(p_value: float) -> str:
    """Return a p-value as a table's cell, without its "p =", or "unbeaten" if no alternative fits better."""
    if p_value > _UNBEATEN_P_VALUE:
        return "unbeaten"
    return p_text(p_value).removeprefix("p ").removeprefix("= ")
