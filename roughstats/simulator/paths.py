"""Simulated paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.figures import trajectories
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from roughstats.models.base import Model

_MOST_FLOORED = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Paths(Result):
    """Paths on a regular grid, as `simulate` returns them.

    Attributes
    ----------
    times : ndarray of shape (steps + 1,)
        In years.
    spot : ndarray of shape (paths, steps + 1)
        The price. It is a martingale, unless it follows the forwards of a fit's market.
    variance : ndarray of shape (paths, steps)
        The mean annual variance over each step, as a decimal.
    factors : ndarray of shape (paths, steps + 1, factors), or None
        If they were kept.
    floored : float
        The share of steps at which the scheme had to raise a negative variance to zero.
    model : model
        What was simulated.
    scheme : str
        The scheme that made them.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.simulate(model, horizon=1.0, steps=252 * 13, rng=0).realized_variance().shape
    (252, 1)
    """

    times: FloatArray
    spot: FloatArray
    variance: FloatArray
    factors: FloatArray | None
    floored: float
    model: Model
    scheme: str
    _fit_checks: tuple[Check, ...] = ()

    @cached_property
    def _checks(self) -> list[Check]:
        return [*self._fit_checks, floor_check(self.floored)]

    def realized_variance(
        self, returns_per_day: int | None = None, *, days_per_year: float = 252
    ) -> pd.DataFrame:
        """Each day's sum of squared log returns.

        Parameters
        ----------
        returns_per_day : int, optional
            By default every step is a return.
        days_per_year : float, default 252
            It sets the length of a day.

        Returns
        -------
        DataFrame
            A row for each day and a column for each path. Pass a column to `estimate_hurst`.
        """
        steps, years = len(self.times) - 1, self.times[-1] - self.times[0]
        days = checks.number("days_per_year", days_per_year, 0, ends="()") * years
        per_day = round(steps / days)
        if per_day < 1 or abs(per_day * days - steps) > 1e-6 * steps or steps % per_day:
            raise InputError(
                f"{steps:,} steps over {days:g} days are not whole days of whole steps. Simulate whole days "
                f"with steps = 78 * {days_per_year:g} * horizon, or use simulate_realized."
            )
        returns = np.diff(np.log(self.spot)).T
        return realized_frame(daily_sums(returns, per_day, checked_returns(returns_per_day, per_day)))

    def to_frame(self) -> pd.DataFrame:
        """A row for each path and time. `variance` is that of the step which ends there."""
        paths, points = self.spot.shape
        columns = {
            "spot": self.spot.ravel(),
            "variance": np.column_stack([np.full(paths, np.nan), self.variance]).ravel(),
        }
        if self.factors is not None:
            each = self.factors.reshape(paths * points, -1).T
            columns |= {f"factor_{place + 1}": values for place, values in enumerate(each)}
        return pd.DataFrame(
            columns, pd.MultiIndex.from_product([range(paths), self.times], names=["path", "time"])
        )

    def _blocks(self) -> Iterator[Block]:
        yield answer(
            f"{counted(len(self.spot), 'path')} of {counted(len(self.times) - 1, 'step')} from time "
            f"{self.times[0]:g} to {self.times[-1]:g}, scheme {self.scheme!r}, of {self.model!r}."
        )
        yield Sentence(
            f"Mean last spot {self.spot[:, -1].mean():.5g}; mean variance {self.variance.mean():.5g}. "
            + floored_text(self.floored)
        )
        yield TextTable(self._table(), Depth.FULL)

    def _table(self) -> pd.DataFrame:
        figures = {"last spot": self.spot[:, -1], "mean variance": self.variance.mean(axis=1)}
        return (
            pd.DataFrame(figures)
            .agg(["mean", "min", "max"])
            .T.map("{:.4g}".format)
            .reset_index(names="over paths")
        )

    def plot(self, paths: int = 5, *, ax: Target = None) -> Figure:
        """Draw the spot, the volatility, and the first path's factors, darker the faster they revert.

        Parameters
        ----------
        paths : int, default 5
            The most paths to draw.
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        from roughstats.simulator.choice import factor_rates  # the models, which estimators do not need

        shown = checks.count("paths", paths)
        factors = (
            None
            if self.factors is None
            else pd.DataFrame(self.factors[0], self.times, factor_rates(self.model))
        )
        return trajectories.paths(self.times, self.spot[:shown], self.variance[:shown], factors, ax)

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes("scheme", "floored", "times", "spot", "variance", "factors")
        return {"model": self.model.to_dict()} | fields

    def __repr__(self) -> str:
        paths, steps = self.variance.shape
        return self._repr_of(
            "Paths", f"paths={paths}, steps={steps}, scheme={self.scheme!r}, floored={self.floored:.3g}"
        )


def floor_check(share: float) -> Check:
    """Return whether the scheme seldom had to raise a negative variance to zero."""
    if share <= _MOST_FLOORED:
        return passed("variance floor", floored_text(share))
    return failed(
        "variance floor",
        f"{floored_text(share)} The paths are then the scheme's, and not the model's.",
        "Use the default scheme, more steps, or a smoother forward variance curve.",
    )


def floored_text(share: float) -> str:
    return (
        f"The variance was floored at zero on {100 * share:.3g}% of steps."
        if share
        else "The variance was never floored."
    )


def checked_returns(returns_per_day: int | None, steps_per_day: int) -> int:
    returns = steps_per_day if returns_per_day is None else checks.count("returns_per_day", returns_per_day)
    if steps_per_day % returns:
        raise InputError(f"returns_per_day must divide the {steps_per_day} steps of a day; got {returns}.")
    return returns


def daily_sums(returns: FloatArray, steps_per_day: int, returns_per_day: int) -> FloatArray:
    """Realized variance from log returns with a row for each step."""
    by_day = returns.reshape(-1, returns_per_day, steps_per_day // returns_per_day, returns.shape[1])
    sampled = by_day[:, :, 0] if returns_per_day == steps_per_day else by_day.sum(axis=2)
    return np.einsum("drp,drp->dp", sampled, sampled)


def realized_frame(values: FloatArray) -> pd.DataFrame:
    days, paths = values.shape
    return pd.DataFrame(values, pd.RangeIndex(days, name="day"), pd.RangeIndex(paths, name="path"))
