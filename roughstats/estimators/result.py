"""The base classes of every estimator's result: an estimate of the Hurst exponent H, with its interval and checks.

A summary is a sequence of blocks, which are sentences and tables. An `answer` is a sentence that every reader sees,
and any other block has a `Depth`, the least detailed form of output that shows it. An estimate is `reliable` if all
its checks pass.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import interval_text, rounded
from roughstats.errors import InputError
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HurstEstimate(Result):
    """An estimate of the Hurst exponent, as `estimate_hurst` returns it. Each method adds attributes of its own.

    Attributes
    ----------
    method : str
        The estimator's name.
    hurst : float
        The estimate of H.
    std_error : float
        The standard error of the estimate.
    observations : int
        The number of observations that were used.
    measured : str
        The quantity whose H was estimated, such as "log volatility", "volatility" or "the path".
    notes : tuple of str
        Notes on how the data were read, on values that were dropped, and on possible problems, with advice.

    Examples
    --------
    >>> import roughstats as rs
    >>> lower, upper = rs.estimate_hurst(rs.datasets.sp500()).conf_int(0.95)
    >>> round(upper, 2)
    0.18
    """

    method: ClassVar[str]
    # What the method's H describes, for the last column of a table of methods.
    _reading: ClassVar[str] = "the series as given, including noise"
    hurst: float
    std_error: float
    observations: int
    measured: str
    notes: tuple[str, ...] = ()
    _checks: tuple[Check, ...] = ()

    def conf_int(self, level: float = 0.95, *, robust: bool = False) -> tuple[float, float]:
        """Return the confidence interval of H.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        robust : bool, default False
            Whether to return the cautious interval, which only the method "whittle" has. It is the smallest interval
            that contains both the usual interval and the interval estimated from three-period averages. Use it when
            news may raise volatility for a few days, because such news biases the usual interval downward.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        if robust:
            return self._robust_interval(level)
        return self._interval(level)

    def _robust_interval(self, level: float) -> tuple[float, float]:
        """Return the cautious interval of H, or raise an InputError for a method that has none."""
        raise InputError(
            f"Method {self.method!r} has no cautious interval. Use 'whittle', or leave robust out."
        )

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: the headline, any conclusions, the table of figures, and the method's remarks."""
        yield answer(self._headline(f"{self.method}, {self.observations:,} observations of {self.measured}"))
        yield from self._conclusions()
        yield TextTable(self._table(), Depth.FULL)
        for text in self._findings():
            yield Sentence(text, Depth.SUMMARY)

    def _headline(self, source: str) -> str:
        """Return H and its interval in a sentence, with a warning if a check failed. `source` describes the data."""
        lower, upper = self.conf_int()
        figures = f"H = {self.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f} ({source})."
        if self.reliable:
            return figures
        return f"This estimate should not be quoted: {figures}"

    def _conclusions(self) -> list[Sentence]:
        """Return what follows from the estimate, for a method that gives a verdict."""
        return []

    def _fields(self) -> dict[str, Any]:
        shared = self._attributes("method", "hurst", "std_error", "observations", "measured", "notes")
        return shared | {"conf_int": self.conf_int()} | self._details()

    @abstractmethod
    def plot(self, ax: Target = None) -> Figure:
        """Plot the data and the fitted model. The figure has two panels for "whittle" and "qvariation", else one.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One Axes for each panel, or a single Axes whose space the panels share. By default a new figure is made.

        Returns
        -------
        Figure
        """

    @abstractmethod
    def _interval(self, level: float) -> tuple[float, float]:
        """Return the interval of H that has the probability `level`, which is already checked."""

    @abstractmethod
    def _findings(self) -> list[str]:
        """Return the sentences that the method adds to the summary, such as what it does not allow for."""

    def _table(self) -> pd.DataFrame:
        """Return the summary's table: one row of text, with the figures rounded to suit the standard error."""
        std_error = self.std_error
        row = {
            "method": self.method,
            "observations": f"{self.observations:,}",
            "H": rounded(self.hurst, std_error),
            "std. error": rounded(std_error, std_error),
            "95% interval": interval_text(*self.conf_int(), std_error),
        }
        return pd.DataFrame([row])

    def _details(self) -> dict[str, Any]:
        """Return the method's own fields for `to_dict`."""
        return {}

    def __repr__(self) -> str:
        figures = f"method={self.method!r}, hurst={self.hurst:.4f}, std_error={self.std_error:.4f}"
        return self._repr_of("HurstEstimate", figures)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MomentEstimate(HurstEstimate):
    """An estimate that is a smooth function of sample moments.

    Its interval is H plus or minus the standard error times a quantile of Student's t with `_degrees_of_freedom`.
    """

    _degrees_of_freedom: int

    def _interval(self, level: float) -> tuple[float, float]:
        half_width = float(stdtrit(self._degrees_of_freedom, (1 + level) / 2)) * self.std_error
        return self.hurst - half_width, self.hurst + half_width

    def _findings(self) -> list[str]:
        return [
            "This method measures the series as given, including its noise. Measurement noise biases H downward, and "
            "averaging over each period biases it upward. The interval allows for neither bias. The method 'whittle' "
            "allows for both."
        ]
