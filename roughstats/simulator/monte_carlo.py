"""The Monte Carlo mean of a user's payoff, in bounded memory.

Paths are simulated in *blocks*, and a worker's *task* is a run of consecutive blocks. Of each block, only a running
mean and variance are kept, along with the outcomes of the first paths, on which the result's checks are made.

`Means` is such a running summary: the number of `draws`, their `mean` and its `std_error`. A `Fit` is a calibration,
from which `as_model` takes the model. The default spot, `FITS_OWN`, is a marker that equals 1, which `SpotMarket`
replaces by the spot of a calibration's market. A model's *factors* are its Markov state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._math.means import Means
from roughstats._math.normal import critical_value
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, warn_of
from roughstats._results.text_tables import rounded
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.figures import trajectories
from roughstats.figures.canvas import Target
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, inherited_checks, warn_outside_fit
from roughstats.simulator import step_bias
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.choice import factor_rates
from roughstats.simulator.market import SpotMarket
from roughstats.simulator.paths import Paths, floor_check, floored_text
from roughstats.simulator.payoff_checks import paths_check
from roughstats.simulator.scheme import TimeGrid
from roughstats.simulator.step_bias import Outcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Blocks are grouped into about _FEWEST_TASKS tasks, or into more if those would be too long.
_MOST_BLOCKS_A_TASK = 64
_FEWEST_TASKS = 32
# The checks use the first paths alone, so that memory stays bounded.
_MOST_KEPT_PATHS = 200_000
_MOST_KEPT_NUMBERS = 2_000_000

# The running estimate is recorded for the plot (in the *trace*) whenever the paths have grown by this factor.
_TRACE_GROWTH = 1.05


class _PayoffTally(NamedTuple):
    """What is kept of some blocks.

    `payoffs` is the running mean and variance of the payoff, and `floored` the running share of steps at which the
    variance was floored at zero. `kept` has the outcomes of those blocks that the checks will use.
    """

    payoffs: Means
    floored: Means
    kept: list[Outcomes]

    def merged(self, other: _PayoffTally) -> _PayoffTally:
        """Return the tally of these blocks and the other's together."""
        return _PayoffTally(
            self.payoffs.merged(other.payoffs), self.floored.merged(other.floored), self.kept + other.kept
        )


class _SimulationRecord(NamedTuple):
    """What a result needs for its checks. They are made only on demand, as they can cost more than the simulation.

    Attributes
    ----------
    model, grid, spot
        The model, the time grid and the starting spot.
    outcomes
        The final spots and the payoffs of the first paths.
    starts_from_factors
        Whether the user gave the starting state, in which case the model's prices today are no benchmark.
    inherited
        The checks of the calibration that the model came from, if any.
    """

    model: Model
    grid: TimeGrid
    spot: float
    outcomes: Outcomes
    starts_from_factors: bool
    inherited: list[Check]


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloResult(Result):
    """The mean of a payoff, as `monte_carlo` returns it.

    Attributes
    ----------
    value : float or ndarray
        The mean payoff, with the shape of one path's payoff.
    std_error : float or ndarray
        The standard error of the mean. It does not include the bias of the time steps.
    paths : int
        The number of paths that were simulated.
    floored : float
        The share of steps at which the scheme had to raise a negative variance to zero.

    Examples
    --------
    The spot is a martingale:

    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> lower, upper = rs.monte_carlo(model, lambda paths: paths.spot[:, -1], rng=0).conf_int(0.999)
    >>> bool(lower < 1 < upper)
    True
    """

    value: Any
    std_error: Any
    paths: int
    floored: float
    _trace: list[Means]
    _record: _SimulationRecord

    @cached_property
    def _checks(self) -> list[Check]:
        """The checks of any calibration, of the variance floor, of the number of paths, and of the time steps."""
        payoffs = self._record.outcomes.payoffs
        enough_paths = paths_check(payoffs, self._record.spot, share=len(payoffs) / self.paths)
        return [*self._record.inherited, floor_check(self.floored), enough_paths, *self._step_checks]

    @cached_property
    def _step_checks(self) -> list[Check]:
        """The check on the bias of the time steps, or an empty list if that bias cannot be measured."""
        record = self._record
        outcomes = record.outcomes
        # The bias is measured against the model's prices of options today, so the paths must start from today's state.
        if record.starts_from_factors:
            return []
        # It also takes enough paths, no burn-in, and a model of a family that has its own pricer.
        if not step_bias.can_measure(record.model, record.grid, len(outcomes.spots)):
            return []
        # A complex payoff has columns for its real and its imaginary part, and both get its one standard error.
        std_errors = np.resize(np.ravel(self.std_error), outcomes.payoffs.shape[1])
        return [step_bias.step_check(record.model, record.grid, outcomes, std_errors)]

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the normal confidence interval of the mean. It covers the sampling error alone.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        lower, upper : float or ndarray
        """
        half_width = critical_value(checks.number("level", level, low=0, high=1, ends="()")) * self.std_error
        return self.value - half_width, self.value + half_width

    def _blocks(self) -> Iterator[Block]:
        """Yield the sentences and the table of the summary. The caveats are given here only if no check has failed.

        The base class calls this, and its "blocks" are pieces of text, not blocks of paths.
        """
        value = np.array2string(np.asarray(self.value), precision=6)
        error = np.array2string(np.asarray(self.std_error), precision=6)
        yield answer(
            f"The mean payoff is {value} with standard error {error}, from {self.paths:,} paths. It is not "
            "discounted."
        )
        if self.reliable:  # every check passed
            caveat = (
                "The standard error does not include the bias of the time steps. To see that bias, run again "
                "with more steps."
            )
            yield Sentence(f"{floored_text(self.floored)} {caveat}")
        yield TextTable(self._table(), Depth.FULL)

    def _table(self) -> pd.DataFrame:
        """Return a row for each payoff, with its mean and standard error rounded to suit that error."""
        is_complex = np.iscomplexobj(self.value)
        rows = []
        for value, error in zip(np.ravel(self.value), np.ravel(self.std_error), strict=True):
            row = {}
            if is_complex:
                row["real part"] = rounded(float(value.real), error)
                row["imaginary part"] = rounded(float(value.imag), error)
            else:
                row["value"] = rounded(float(value), error)
            row["std. error"] = rounded(error, error)
            rows.append(row)
        return pd.DataFrame(rows)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the running estimate with its 95% band. If there are several payoffs, draw the first.

        If the payoff is complex, its real part is drawn.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        # `_trace` holds the running summary of the payoff at growing numbers of paths.
        counts = np.array([running.draws for running in self._trace], dtype=float)
        means = np.array([np.ravel(running.mean)[0].real for running in self._trace], dtype=float)
        errors = np.array([np.ravel(running.std_error)[0] for running in self._trace], dtype=float)
        return trajectories.convergence(counts, means, errors, ax)

    def _fields(self) -> dict[str, Any]:
        value = self.value
        if np.iscomplexobj(value):
            value = {"real": value.real, "imag": value.imag}
        return {"value": value} | self._attributes("std_error", "paths", "floored")

    def __repr__(self) -> str:
        return self._repr_of(
            "MonteCarloResult", f"value={self.value}, std_error={self.std_error}, paths={self.paths}"
        )


def monte_carlo(
    model: Model | Fit,
    payoff: Callable[[Paths], ArrayLike],
    horizon: float = 1.0,
    steps: int = 64,
    paths: int = 100_000,
    rng: Seed = None,
    *,
    scheme: str = "ivi",
    spot: float = FITS_OWN,
    burn_in: float = 0.0,
    keep_factors: bool = False,
    factors: ArrayLike | None = None,
    time: float = 0.0,
    workers: int | None = None,
    progress: bool = True,
) -> MonteCarloResult:
    """Return the mean of a payoff over simulated paths, with its standard error.

    The paths are the same as those that `simulate` gives for the same arguments. They are simulated in blocks, and
    each core holds only one block in memory at a time.

    Parameters
    ----------
    model : model or Calibration
        A model such as `RoughHeston`, or a fit from `calibrate`.
    payoff : function
        A function that takes a block of `Paths`, and returns an array with one row for each path. It is called on all
        cores at once, so it must not change shared state.
    horizon : float, default 1
        The length of each path, in years.
    steps : int, default 64
        The number of time steps over the whole horizon.
    paths : int, default 100_000
        The number of paths.
    rng : int or Generator, optional
        The random seed. By default each call gives different results.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        The simulation scheme. "ivi" is the inverse Gaussian scheme of the Heston family. The other two are Euler
        schemes, for the Heston and lifted Heston models. Every other family has only one scheme, which the default
        selects.
    spot : float, default 1
        The starting price, from which the spot is a martingale. If `model` is a `Calibration`, the paths by default
        start at the spot of the market that was fitted, and their mean follows that market's forwards.
    burn_in : float, default 0
        The number of years to simulate first and then discard, so that the paths start from a stationary state.
    keep_factors : bool, default False
        Whether to store the model's factors (its state variables) in the paths. The model must have factors.
    factors : array_like, optional
        The values of the model's factors from which every path starts, one for each factor.
    time : float, default 0
        The time in years at which the paths start from `factors`.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether a long run shows a progress bar.

    Returns
    -------
    MonteCarloResult
        The mean, which is not discounted, and its standard error.

    Examples
    --------
    >>> import numpy as np
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> asian = rs.monte_carlo(model, lambda paths: np.maximum(paths.spot.mean(axis=1) - 1, 0), rng=0)
    >>> print(round(asian.value, 2))
    0.04
    """
    given = model  # a calibration also brings its market and its checks
    model = as_model(given)
    if not callable(payoff):
        raise InputError("payoff must be a function of Paths, such as lambda paths: paths.spot[:, -1].")
    grid = checked_grid(horizon, steps, burn_in, time)
    warn_outside_fit(given, grid.end)
    paths = checks.count("paths", paths, low=2)
    n_factors = len(factor_rates(model)) if keep_factors else 0
    blocks = Blocks.checked(model, grid, paths, scheme, rng, factors)
    # Allow for four copies, at 8 bytes a number, of a block's spots, variances and factors.
    block_bytes = 32 * (2 + n_factors) * grid.kept * min(paths, blocks.paths_per_block)
    check_fits(block_bytes, "One block of paths", "Use fewer steps.")

    # Run the tasks in parallel. Their tallies are merged in order, so the result does not depend on the workers.
    blocks_per_task = min(math.ceil(len(blocks) / _FEWEST_TASKS), _MOST_BLOCKS_A_TASK)
    starts = range(0, len(blocks), blocks_per_task)
    market = SpotMarket(given, spot, grid)
    run = partial(_run_task, blocks, payoff, market, keep_factors, blocks_per_task)
    tallies = parallel_map(
        run, starts, total=len(starts), description="Monte Carlo", workers=workers, progress=progress
    )
    total = next(tallies)
    trace = [total.payoffs]
    for tally in tallies:
        total = total.merged(tally)
        if total.payoffs.draws > _TRACE_GROWTH * trace[-1].draws:
            trace.append(total.payoffs)
    trace.append(total.payoffs)

    outcomes = Outcomes(
        spots=np.concatenate([kept.spots for kept in total.kept]),
        payoffs=np.concatenate([kept.payoffs for kept in total.kept]),
    )
    record = _SimulationRecord(
        model,
        grid,
        market.spot,
        outcomes,
        starts_from_factors=factors is not None,
        inherited=inherited_checks(given),
    )
    result = MonteCarloResult(
        value=total.payoffs.mean,
        std_error=total.payoffs.std_error,
        paths=paths,
        floored=float(total.floored.mean),
        _trace=trace,
        _record=record,
    )

    # Built-in models that are priced by simulation, for want of a characteristic function, have the schemes that
    # converge slowest. So their time steps are checked at once, with a warning on failure, and not only on demand. For
    # a user's stepped model, `_pricer` gives None.
    pricer = model._pricer()
    if pricer is not None and pricer.simulated:
        warn_of(result._step_checks, RoughstatsWarning, stacklevel=2)
    return result


def _run_task(
    blocks: Blocks,
    payoff: Callable[[Paths], ArrayLike],
    market: SpotMarket,
    keep_factors: bool,
    blocks_per_task: int,
    first: int,
) -> _PayoffTally:
    """Simulate one task's blocks, from the one numbered `first` on, and return their merged tally."""
    numbers = range(first, min(first + blocks_per_task, len(blocks)))
    tallies = (_tally_block(blocks, block, payoff, market, keep_factors) for block in numbers)
    return reduce(_PayoffTally.merged, tallies)


def _tally_block(
    blocks: Blocks, block: int, payoff: Callable[[Paths], ArrayLike], market: SpotMarket, keep_factors: bool
) -> _PayoffTally:
    """Simulate the block with this number, apply the user's `payoff` to it, and return its tally.

    `market` gives the starting spot and any drift. Raises an error unless the payoff has finite numbers for each path.
    """
    paths = blocks.whole(block, market.spot, keep_factors)
    final_spots = paths.spot[:, -1] / market.spot  # before any drift, so that their forward is 1
    values = np.asarray(payoff(market.with_carry(paths)))
    is_numeric = values.dtype.kind in "biufc"  # boolean, signed or unsigned integer, float or complex
    if values.shape[:1] != final_spots.shape or not is_numeric:
        raise InputError(
            f"The payoff must return numbers, with a row for each of the {len(final_spots)} paths that it is "
            f"given; got shape {values.shape}. Do not average over the paths inside the payoff."
        )
    if not np.isfinite(values).all():
        raise InputError(
            "The payoff returned NaN or infinity. To find the cause, call it on paths from simulate()."
        )

    # Keep the outcomes of the first blocks for the checks, with complex payoffs split into two real ones.
    kept = []
    earlier_paths = blocks.columns(block).start  # `columns` is the block's slice of all the paths
    if earlier_paths < _MOST_KEPT_PATHS and earlier_paths * values[0].size < _MOST_KEPT_NUMBERS:
        payoffs = values.reshape(len(values), -1)
        if np.iscomplexobj(payoffs):
            payoffs = np.hstack([payoffs.real, payoffs.imag])
        kept.append(Outcomes(final_spots, payoffs.astype(float)))
    # Only the mean of the floored share is used, so its sum of squares is left at zero.
    floored = Means(draws=len(values), mean=np.array(paths.floored), squares=np.zeros(()))
    return _PayoffTally(Means.of(values), floored, kept)
