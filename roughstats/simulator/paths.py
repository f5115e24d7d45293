"""The result of a simulation, and the daily realized variance that is computed from it."""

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

# If the variance is floored at zero on a larger share of steps, the paths are not taken to be the model's.
_MOST_FLOORED = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Paths(Result):
    """Paths on a regular grid, as `simulate` returns them.

    Attributes
    ----------
    times : ndarray of shape (steps + 1,)
        The times of the grid, in years.
    spot : ndarray of shape (paths, steps + 1)
        The price. It is a martingale, unless it follows the forwards of a fit's market.
    variance : ndarray of shape (paths, steps)
        The mean annual variance over each step, as a decimal.
    factors : ndarray of shape (paths, steps + 1, factors), or None
        The model's factors, if `keep_factors` was passed.
    floored : float
        The share of steps at which the scheme had to raise a negative variance to zero.
    model : model
        The model that was simulated.
    scheme : str
        The name of the simulation scheme.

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
        """Return each day's realized variance, the sum of its squared log returns.

        Parameters
        ----------
        returns_per_day : int, optional
            The number of returns in a day. By default there is one return for each time step.
        days_per_year : float, default 252
            The number of days in a year, which sets the length of a day.

        Returns
        -------
        DataFrame
            The daily variances, not annualised, with a row for each day and a column for each path. Each column can
            be passed to `estimate_hurst`.
        """
        steps = len(self.times) - 1
        years = self.times[-1] - self.times[0]
        days = checks.number("days_per_year", days_per_year, low=0, ends="()") * years
        steps_per_day = round(steps / days)
        # A day must be a whole number of steps, to within rounding, and the paths a whole number of days.
        if steps_per_day < 1 or abs(steps_per_day * days - steps) > 1e-6 * steps or steps % steps_per_day:
            raise InputError(
                "Realized variance needs a whole number of days and a whole number of steps per day, but the "
                f"paths have {steps:,} steps over {days:g} days. Simulate whole days with steps = 78 * "
                f"{days_per_year:g} * horizon, or use simulate_realized."
            )
        log_returns = np.diff(np.log(self.spot)).T
        returns_per_day = checked_returns(returns_per_day, steps_per_day)
        return realized_frame(daily_sums(log_returns, steps_per_day, returns_per_day))

    def to_frame(self) -> pd.DataFrame:
        """Return a table with one row for each path and time.

        The column `variance` holds the variance over the step that ends at that time.
        """
        paths, points = self.spot.shape
        columns = {
            "spot": self.spot.ravel(),
            "variance": np.column_stack([np.full(paths, np.nan), self.variance]).ravel(),
        }
        if self.factors is not None:
            by_factor = self.factors.reshape(paths * points, -1).T
            for number, values in enumerate(by_factor, 1):
                columns[f"factor_{number}"] = values
        index = pd.MultiIndex.from_product([range(paths), self.times], names=["path", "time"])
        return pd.DataFrame(columns, index)

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: what was simulated, its means, how often the variance was floored, and a table.

        The base class lays these out. `answer` marks the leading sentence, and `Depth.FULL` what only the full summary
        shows.
        """
        yield answer(
            f"Simulated {counted(len(self.spot), 'path')} of {counted(len(self.times) - 1, 'step')} from time "
            f"{self.times[0]:g} to {self.times[-1]:g}, with the scheme {self.scheme!r} and the model "
            f"{self.model!r}."
        )
        yield Sentence(
            (
                f"The mean final spot is {self.spot[:, -1].mean():.5g}, and the mean variance is "
                f"{self.variance.mean():.5g}. "
            )
            + floored_text(self.floored)
        )
        yield TextTable(self._table(), Depth.FULL)

    def _table(self) -> pd.DataFrame:
        """Return, as text, the mean, minimum and maximum over paths of the last spot and of the mean variance."""
        by_path = pd.DataFrame({"last spot": self.spot[:, -1], "mean variance": self.variance.mean(axis=1)})
        statistics = by_path.agg(["mean", "min", "max"]).T
        return statistics.map("{:.4g}".format).reset_index(names="over paths")

    def plot(self, paths: int = 5, *, ax: Target = None) -> Figure:
        """Draw the spot, the volatility, and any factors of the first path. A factor that reverts faster is darker.

        Parameters
        ----------
        paths : int, default 5
            The largest number of paths to draw.
        ax : Axes or sequence of Axes, optional
            One Axes for each panel, or a single Axes whose area is divided among the panels. By default a new figure
            is created.

        Returns
        -------
        Figure
        """
        # Imported here, because it brings in the models, and estimators use this module without them.
        from roughstats.simulator.choice import factor_rates

        shown = checks.count("paths", paths)
        factors = None
        if self.factors is not None:
            # Each column is labelled by its factor's rate of mean reversion, or by its number in a user's stepped
            # model.
            factors = pd.DataFrame(self.factors[0], index=self.times, columns=factor_rates(self.model))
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
    """Return the check that the scheme raised a negative variance to zero on only a small `share` of steps."""
    if share <= _MOST_FLOORED:
        return passed("variance floor", floored_text(share))
    return failed(
        "variance floor",
        f"{floored_text(share)} That is too often for the paths to represent the model.",
        "Use the default scheme, more steps, or a smoother forward variance curve.",
    )


def floored_text(share: float) -> str:
    """Return a sentence that says on what share of steps the variance was floored at zero."""
    if share:
        return f"The variance was floored at zero on {100 * share:.3g}% of steps."
    return "The variance was never floored."


def checked_returns(returns_per_day: int | None, steps_per_day: int) -> int:
    """Return the number of returns in a day, which must divide its steps. None stands for one return a step."""
    returns = steps_per_day if returns_per_day is None else checks.count("returns_per_day", returns_per_day)
    if steps_per_day % returns:
        raise InputError(f"returns_per_day must divide the {steps_per_day} steps of a day; got {returns}.")
    return returns


def daily_sums(returns: FloatArray, steps_per_day: int, returns_per_day: int) -> FloatArray:
    """Return realized variances of shape (days, paths), from log returns of shape (steps, paths).

    Adjacent steps are first added up, so that each day has `returns_per_day` returns. That number must divide
    `steps_per_day`, and the steps must make whole days.
    """
    by_day = returns.reshape(-1, returns_per_day, steps_per_day // returns_per_day, returns.shape[1])
    sampled = by_day[:, :, 0] if returns_per_day == steps_per_day else by_day.sum(axis=2)
    return np.einsum("drp,drp->dp", sampled, sampled)


def realized_frame(values: FloatArray) -> pd.DataFrame:
    """Return an array of shape (days, paths) as a table with numbered days and paths."""
    days, paths = values.shape
    return pd.DataFrame(values, pd.RangeIndex(days, name="day"), pd.RangeIndex(paths, name="path"))
