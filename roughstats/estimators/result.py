"""The result of every estimator."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._results.base import Result, plain, summarise
from roughstats._results.text_tables import interval_text, rounded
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
        Its standard error.
    observations : int
        How many were used.
    measured : str
        What H describes: "log volatility", "volatility" or "the path".
    notes : tuple of str
        What was read, dropped or doubtful, and what to do about it.

    Examples
    --------
    >>> import roughstats as rs
    >>> lower, upper = rs.estimate_hurst(rs.datasets.sp500()).conf_int(0.95)
    >>> round(upper, 2)
    0.18
    """

    method: ClassVar[str]
    _reading: ClassVar[str] = "the series as given, noise included"
    hurst: float
    std_error: float
    observations: int
    measured: str
    notes: tuple[str, ...] = ()

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of H.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float
        """
        return self._interval(checks.number("level", level, 0, 1, "()"))

    def summary(self) -> str:
        """The estimate, what it means and its notes, in words."""
        lower, upper = self.conf_int()
        headline = (
            f"H = {self.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f} "
            f"({self.method}, {self.observations:,} observations of {self.measured})"
        )
        return summarise(headline, *self._findings(), notes=self.notes)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types. `conf_int` is at 95%."""
        shared = ("method", "hurst", "std_error", "observations", "measured", "notes")
        fields = {name: getattr(self, name) for name in shared}
        return plain(fields | {"conf_int": self.conf_int()} | self._details())

    @abstractmethod
    def plot(self, ax: Target = None) -> Figure:
        """Draw the fit behind the estimate. Whittle's and the q-variation's have two panels, and the others one.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """

    @abstractmethod
    def _interval(self, level: float) -> tuple[float, float]: ...

    @abstractmethod
    def _findings(self) -> list[str]: ...

    def _table(self) -> pd.DataFrame:
        error = self.std_error
        row = {
            "method": self.method,
            "observations": f"{self.observations:,}",
            "H": rounded(self.hurst, error),
            "std. error": rounded(error, error),
            "95% interval": interval_text(*self.conf_int(), error),
        }
        return pd.DataFrame([row])

    def _details(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return (
            f"HurstEstimate(method={self.method!r}, hurst={self.hurst:.4f}, std_error={self.std_error:.4f})"
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MomentEstimate(HurstEstimate):
    """An estimate that is a smooth function of sample moments, with a Student interval."""

    _degrees_of_freedom: int

    def _interval(self, level: float) -> tuple[float, float]:
        half_width = float(stdtrit(self._degrees_of_freedom, (1 + level) / 2)) * self.std_error
        return self.hurst - half_width, self.hurst + half_width

    def _findings(self) -> list[str]:
        return [
            "This method measures the series as given, noise included. Noise lowers H and averaging over "
            "the period raises it; the interval allows for neither. Method 'whittle' allows for both."
        ]
