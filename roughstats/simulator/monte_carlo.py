"""Monte Carlo in blocks, in bounded memory."""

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
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, inherited_checks
from roughstats.simulator import step_bias
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.choice import factor_rates
from roughstats.simulator.market import SpotMarket
from roughstats.simulator.paths import Paths, floor_check, floored_text
from roughstats.simulator.payoff_checks import paths_check
from roughstats.simulator.scheme import Grid
from roughstats.simulator.step_bias import Outcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BLOCKS_A_TASK = 64
_FEWEST_TASKS = 32
# The checks use the first paths alone, so that memory stays bounded.
_MOST_KEPT_PATHS = 200_000
_MOST_KEPT_NUMBERS = 2_000_000


class _Tally(NamedTuple):
    payoffs: Means
    floored: Means
    kept: list[Outcomes]

    def merged(self, other: _Tally) -> _Tally:
        return _Tally(
            self.payoffs.merged(other.payoffs), self.floored.merged(other.floored), self.kept + other.kept
        )


class _Evidence(NamedTuple):
    """What a result needs to make its checks, which can cost more than the simulation did."""

    model: Model
    grid: Grid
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
        The mean, with the shape of one path's payoff.
    std_error : float or ndarray
        Its standard error. The scheme's bias is not in it.
    paths : int
        How many were simulated.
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
    _evidence: _Evidence

    @cached_property
    def _checks(self) -> list[Check]:
        payoffs = self._evidence.outcomes.payoffs
        enough = paths_check(payoffs, self._evidence.spot, len(payoffs) / self.paths)
        return [*self._evidence.inherited, floor_check(self.floored), enough, *self._step_checks]

    @cached_property
    def _step_checks(self) -> list[Check]:
        model, grid, _, outcomes, starts_from_factors, _ = self._evidence
        if starts_from_factors or not step_bias.can_measure(model, grid, len(outcomes.spots)):
            return []
        errors = np.ravel(self.std_error)
        return [step_bias.step_check(model, grid, outcomes, np.resize(errors, outcomes.payoffs.shape[1]))]

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """The interval of the mean, for the sampling error alone.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float or ndarray
        """
        half_width = critical_value(checks.number("level", level, 0, 1, "()")) * self.std_error
        return self.value - half_width, self.value + half_width

    def _blocks(self) -> Iterator[Block]:
        value = np.array2string(np.asarray(self.value), precision=6)
        error = np.array2string(np.asarray(self.std_error), precision=6)
        yield answer(f"{value} with standard error {error}, from {self.paths:,} paths. It is not discounted.")
        if self.reliable:
            caveat = "The standard error leaves out the bias of the time steps; more steps would show it."
            yield Sentence(f"{floored_text(self.floored)} {caveat}")
        yield TextTable(self._table(), Depth.FULL)

    def _table(self) -> pd.DataFrame:
        parts = (
            {"real part": np.real, "imaginary part": np.imag}
            if np.iscomplexobj(self.value)
            else {"value": np.real}
        )
        return pd.DataFrame(
            {name: rounded(float(part(value)), error) for name, part in parts.items()}
            | {"std. error": rounded(error, error)}
            for value, error in zip(np.ravel(self.value), np.ravel(self.std_error), strict=True)
        )

    def plot(self, ax: Target = None) -> Figure:
        """Draw the running estimate with its 95% band; of the first payoff, if there are several.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        rows = [
            (each.draws, np.ravel(each.mean)[0].real, np.ravel(each.std_error)[0]) for each in self._trace
        ]
        counts, means, errors = np.transpose(rows)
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
    """The mean of a payoff over simulated paths, with its standard error.

    The paths are those that `simulate` gives for the same arguments, but only a block of them is in memory at
    a time.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    payoff : function
        From a block of `Paths` to an array with a row for each path. It runs on all cores at once, so it must
        not change shared state.
    horizon : float, default 1
        In years.
    steps : int, default 64
        The time steps over the whole horizon.
    paths : int, default 100_000
        How many.
    rng : int or Generator, optional
        The seed. By default each call draws afresh.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        For Heston and lifted models, the last two are Euler schemes. Other families have one scheme, which
        the default stands for.
    spot : float, default 1
        The price at the start, after which the spot is a martingale. By default a fit's paths start at its
        market's spot, and their mean follows its forwards.
    burn_in : float, default 0
        Years to simulate first and throw away, for a stationary start.
    keep_factors : bool, default False
        Whether to keep the factors, of a model that has some.
    factors : array_like, optional
        Start from these, one for each factor.
    time : float, default 0
        When `factors` hold, in years.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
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
    given, model = model, as_model(model)
    if not callable(payoff):
        raise InputError("payoff must be a function of Paths, such as lambda paths: paths.spot[:, -1].")
    grid, paths = checked_grid(horizon, steps, burn_in, time), checks.count("paths", paths, 2)
    n_factors = len(factor_rates(model)) if keep_factors else 0
    blocks = Blocks.checked(model, grid, paths, scheme, rng, factors)
    check_fits(
        32 * (2 + n_factors) * grid.kept * min(paths, blocks.lanes), "One block of paths", "Use fewer steps."
    )
    size = min(math.ceil(len(blocks) / _FEWEST_TASKS), _MOST_BLOCKS_A_TASK)
    starts = range(0, len(blocks), size)
    market = SpotMarket(given, spot, grid)
    run = partial(_run_task, blocks, payoff, market, keep_factors, size)
    outcomes = parallel_map(run, starts, len(starts), "Monte Carlo", workers=workers, progress=progress)
    total = next(outcomes)
    trace = [total.payoffs]
    for outcome in outcomes:
        total = total.merged(outcome)
        if total.payoffs.draws > 1.05 * trace[-1].draws:
            trace.append(total.payoffs)
    found = total.payoffs
    kept = Outcomes(*map(np.concatenate, zip(*total.kept, strict=True)))
    evidence = _Evidence(model, grid, market.spot, kept, factors is not None, inherited_checks(given))
    result = MonteCarloResult(
        found.mean, found.std_error, paths, float(total.floored.mean), [*trace, found], evidence
    )

    # Models without a transform have the schemes that converge slowest, so their steps are checked unasked.
    pricer = model._pricer()
    if pricer is not None and pricer.simulated:
        warn_of(result._step_checks, RoughstatsWarning, stacklevel=2)
    return result


def _run_task(
    blocks: Blocks,
    payoff: Callable[[Paths], ArrayLike],
    market: SpotMarket,
    keep_factors: bool,
    size: int,
    first: int,
) -> _Tally:
    chosen = range(first, min(first + size, len(blocks)))
    return reduce(_Tally.merged, (_tally(blocks, block, payoff, market, keep_factors) for block in chosen))


def _tally(
    blocks: Blocks, block: int, payoff: Callable[[Paths], ArrayLike], market: SpotMarket, keep_factors: bool
) -> _Tally:
    paths = blocks.whole(block, market.spot, keep_factors)
    growths = paths.spot[:, -1] / market.spot
    values = np.asarray(payoff(market.carried(paths)))
    if values.shape[:1] != growths.shape or values.dtype.kind not in "biufc":
        raise InputError(
            f"The payoff must return numbers with a row for each of the block's {len(growths)} paths; got "
            f"shape {values.shape}. Do not average inside it."
        )
    if not np.isfinite(values).all():
        raise InputError("The payoff returned NaN or infinity. Check it on the paths of simulate().")

    kept = []
    earlier_paths = blocks.columns(block).start
    if earlier_paths < _MOST_KEPT_PATHS and earlier_paths * values[0].size < _MOST_KEPT_NUMBERS:
        columns = values.reshape(len(values), -1)
        if np.iscomplexobj(columns):
            columns = np.hstack([columns.real, columns.imag])
        kept.append(Outcomes(growths, columns.astype(float)))
    floored = Means(len(values), np.array(paths.floored), np.zeros(()))
    return _Tally(Means.of(values), floored, kept)
