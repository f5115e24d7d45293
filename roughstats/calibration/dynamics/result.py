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
    """How each maturity's volatility responds to a return, as `surface_dynamics` gives it.

    Attributes
    ----------
    hurst : float
        The H of the rough kernel that fits the responses best. If another form is `preferred`, it is 1/2 plus the
        responses' slope on log-log axes, which only sums up these maturities. NaN if there is no clear response.
    std_error : float
        Its standard error, which allows for neighbouring days being alike and for the power law's misfit.
    plain_hurst : float
        1/2 plus the slope of a straight line through the logs of `plain_response` and of the maturities. It makes no
        allowance for the curve's shape or for the decay within a day, and so reads a rough model about 0.02 too high.
    table : DataFrame
        A row for each maturity. `response` is the fall in log volatility for a return of one unit of the one-month
        volatility, on a day with a flat curve. It has its `std_error`, and its 95% `lower` and `upper`.
        `plain_response` is the same slope over all days alike, and `explained` is the share of the changes that
        the return explains.
    forms : DataFrame
        A row for each of "power law", "shifted power law", "one factor" and "two factors": its number of
        `parameters`, its `rmse` in logs, the `p_value` of its fitting as well as the power law, and what was `fitted`.
    preferred : str or None
        The form that fits best, where more parameters count only if they clearly help. None without a clear response.
    volatility : str
        "swap" or "atm": which volatility was followed.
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
        """Return a confidence interval for H, from Student's distribution.

        It holds whether the kernel goes on as a power law within a day or is flat there, since the maturities cannot
        tell. So it is not centred on `hurst`.

        Parameters
        ----------
        level : float, default 0.95
            The probability that it covers.

        Returns
        -------
        (float, float)
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        half_width = float(stdtrit(self._degrees_of_freedom, (1 + level) / 2)) * self.std_error
        return min(self._both_hursts) - half_width, max(self._both_hursts) + half_width

    @property
    def conclusion(self) -> str:
        """The H of the responses and the form that fits them best, unless a check failed."""
        if not self.reliable:
            return "No H is given, because a check failed."
        text = (
            f"Over {self.moves:,} moves, the response to a return from {tenor(self.table.index[0])} to "
            f"{tenor(self.table.index[-1])} gives H = {rounded(self.hurst, self.std_error)} "
            f"(95%: {interval_text(*self.conf_int(), self.std_error)})."
        )
        if self.preferred == POWER_LAW:
            return f"{text} No other form fits clearly better than the power law."
        is_better = (self.forms["rmse"] < self.forms.loc[POWER_LAW, "rmse"]) & (
            self.forms["p_value"] < SIGNIFICANCE
        )
        is_better[self.preferred] = True
        better = in_words([f"'{name}'" for name in self.forms.index[is_better]])
        return f"{text} The power law fits clearly worse than {better}, so H only sums up these maturities."

    def _blocks(self) -> Iterator[Block]:
        """Yield the conclusion, the responses by maturity, and the forms."""
        yield answer(self.conclusion)
        cells = pd.DataFrame(index=self.table.index)
        for name in ("response", "std_error", "plain_response"):
            cells[name.replace("_", " ")] = formatted(self.table[name], "{:z.3f}")
        cells["explained"] = formatted(self.table["explained"], "{:.0%}")
        legend = (
            "A response is the fall in log volatility for each unit of return over the one-month volatility, on a day "
            "with a flat curve. The plain response is over all days."
        )
        yield TextTable(cells.rename(index=tenor).reset_index(), legend=legend)
        if math.isnan(self.hurst):
            return

        forms = self.forms[["parameters"]].assign(
            rmse=formatted(self.forms["rmse"], "{:.3f}"),
            p=formatted(self.forms["p_value"], "{:.3f}"),
            fitted=self.forms["fitted"],
        )
        legend = "The rmse is in logs, and p tests whether a form fits as well as the power law."
        yield TextTable(forms.reset_index(), legend=legend)
        if self.reliable and not math.isnan(self.plain_hurst):
            yield Sentence(
                f"A straight line through the logs of the plain responses reads {self.plain_hurst:z.2f}. It leaves out "
                "the curve's shape and the decay within a day.",
                Depth.SUMMARY,
            )

    def plot(self, ax: Target = None) -> Figure:
        """Draw the response by maturity, with the fitted forms.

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
