"""`SurfaceDynamics`: how a market's volatilities respond to its returns, with the summary and the plot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import formatted, interval_text, rounded
from roughstats._results.words import in_words
from roughstats.calibration.dynamics.forms import POWER_LAW, SIGNIFICANCE
from roughstats.figures import moves as figures
from roughstats.figures.canvas import Target
from roughstats.figures.smiles import tenor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SurfaceDynamics(Result):
    """The response of each maturity's implied volatility to a return, as returned by `surface_dynamics`.

    Attributes
    ----------
    hurst : float
        The H of the rough kernel that fits the responses best. If another shape is `preferred`, this is 1/2 plus
        the slope of the responses on log-log axes, and only summarises these maturities. NaN if the responses do
        not differ significantly from zero.
    std_error : float
        The standard error of `hurst`. It allows for autocorrelation between days, and for the misfit of the power
        law.
    plain_hurst : float
        1/2 plus the slope of `plain_response` against maturity on log-log axes. It does not correct for the term
        structure of volatility or for the decay of a shock within the day, so it overestimates a rough model's H by
        about 0.02.
    table : DataFrame
        A row for each maturity. `response` is the fall in log volatility per unit of return, where the return is
        divided by the one-month volatility, on a day with a flat term structure. `std_error`, `lower` and `upper`
        give its standard error and 95% interval. `plain_response` is the same slope without the correction for the
        term structure. `explained` is the share of the changes in volatility that returns explain.
    forms : DataFrame
        A row for each shape: "power law", "shifted power law", "one factor" and "two factors". The columns are its
        number of `parameters`, its `rmse` in logs, the `p_value` of the test that it fits as well as the power law,
        and a description of the `fitted` values.
    preferred : str or None
        The shape that fits best. A shape with more parameters is preferred only if it fits significantly better.
        None if the responses do not differ significantly from zero.
    volatility : str
        Which volatility was used: "swap" (variance swaps) or "atm" (at the money).
    moves : int
        The number of moves from one date to the next that were used.
    notes : tuple of str
        Which dates and moves were left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> moves = rs.surface_dynamics(rs.read_surfaces("datasets/examples/simulated_surfaces.csv"))
    >>> list(moves.forms.index)
    ['power law', 'shifted power law', 'one factor', 'two factors']
    """

    hurst: float
    std_error: float
    plain_hurst: float
    table: pd.DataFrame
    forms: pd.DataFrame
    preferred: str | None
    volatility: str
    moves: int
    notes: tuple[str, ...]
    _curves: pd.DataFrame
    _both_hursts: tuple[float, float]  # with and without the allowance for decay within a day
    _degrees_of_freedom: int
    _checks: tuple[Check, ...]

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for H, from Student's t distribution.

        The quoted maturities cannot show whether the kernel continues as a power law within a day, or is flat
        there. The interval covers both cases, so it is not centred on `hurst`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        (float, float)
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        half_width = float(stdtrit(self._degrees_of_freedom, (1 + level) / 2)) * self.std_error
        return min(self._both_hursts) - half_width, max(self._both_hursts) + half_width

    @property
    def conclusion(self) -> str:
        """A paragraph with the estimate of H and the shape that fits best. It gives neither if a check failed."""
        if not self.reliable:
            return "No estimate of H is given, because a check failed."
        text = (
            f"The response of implied volatility to returns gives H = {rounded(self.hurst, self.std_error)} "
            f"(95% interval {interval_text(*self.conf_int(), self.std_error)}). It is measured on "
            f"{self.moves:,} moves between dates, at maturities from {tenor(self.table.index[0])} to "
            f"{tenor(self.table.index[-1])}."
        )
        if self.preferred == POWER_LAW:
            return f"{text} No other shape fits significantly better than the power law."
        is_better = (self.forms["rmse"] < self.forms.loc[POWER_LAW, "rmse"]) & (
            self.forms["p_value"] < SIGNIFICANCE
        )
        is_better[self.preferred] = True
        better = in_words([f"'{name}'" for name in self.forms.index[is_better]])
        return (
            f"{text} The power law fits significantly worse than {better}, so H only summarises the decay over "
            "these maturities."
        )

    def _blocks(self) -> Iterator[Block]:
        """Yield the conclusion, the responses by maturity, and the forms."""
        yield answer(self.conclusion)
        cells = pd.DataFrame(index=self.table.index)
        for name in ("response", "std_error", "plain_response"):
            cells[name.replace("_", " ")] = formatted(self.table[name], "{:z.3f}")
        cells["explained"] = formatted(self.table["explained"], "{:.0%}")
        legend = (
            "The response is the fall in log volatility per unit of return, where the return is divided by "
            "the one-month volatility. It applies to a day with a flat term structure. The plain response "
            "is the average over all days."
        )
        yield TextTable(cells.rename(index=tenor).reset_index(), legend=legend)
        if math.isnan(self.hurst):
            return

        forms = self.forms[["parameters"]].assign(
            rmse=formatted(self.forms["rmse"], "{:.3f}"),
            p=formatted(self.forms["p_value"], "{:.3f}"),
            fitted=self.forms["fitted"],
        )
        legend = (
            "The rmse is the error in the log of the response. The column p tests whether a shape fits as well "
            "as the power law."
        )
        yield TextTable(forms.reset_index(), legend=legend)
        if self.reliable and not math.isnan(self.plain_hurst):
            yield Sentence(
                (
                    "A straight line through the plain responses on log-log axes gives H = "
                    f"{self.plain_hurst:z.2f}. That estimate does not correct for the term structure of "
                    "volatility, or for the decay of a shock within the day."
                ),
                Depth.SUMMARY,
            )

    def plot(self, ax: Target = None) -> Figure:
        """Plot the response against maturity, with the fitted shapes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        return figures.responses(self.table, self._curves, ax)

    def _fields(self) -> dict[str, Any]:
        names = [each.name for each in fields(self) if not each.name.startswith("_")]
        return self._attributes(*names, "conclusion") | {"conf_int": self.conf_int()}

    def __repr__(self) -> str:
        return self._repr_of("SurfaceDynamics", f"hurst={self.hurst:.3f}, moves={self.moves:,}")
