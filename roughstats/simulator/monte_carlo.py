"""Monte Carlo in blocks, in bounded memory."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._math.means import Means
from roughstats._math.normal import critical_value
from roughstats._results.base import Result, plain, summarise
from roughstats._results.text_tables import rounded
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.figures import trajectories
from roughstats.figures.canvas import Target
from roughstats.models.base import Fit, Model, as_model
from roughstats.simulator.blocks import Blocks, checked_grid
from roughstats.simulator.choice import factor_rates
from roughstats.simulator.paths import Paths, floored_text
from roughstats.simulator.step_bias import Probe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BLOCKS_A_TASK = 64
_FEWEST_TASKS = 32


class _Tally(NamedTuple):
    payoffs: Means
    floored: Means
    put: Means

    def merged(self, other: _Tally) -> _Tally:
        return _Tally(*(own.merged(theirs) for own, theirs in zip(self, other, strict=True)))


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
    _probe: Probe | None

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

    def summary(self) -> str:
        """The mean with its error, and the scheme's bias on a put at the money."""
        value, error = (
            np.array2string(np.asarray(each), precision=6) for each in (self.value, self.std_error)
        )
        return summarise(
            f"{value} with standard error {error}, from {self.paths:,} paths.",
            floored_text(self.floored),
            "" if self._probe is None else self._probe.words(self._probe.bias()),
        )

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

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        value = (
            {"real": self.value.real, "imag": self.value.imag} if np.iscomplexobj(self.value) else self.value
        )
        return plain(
            {"value": value, "std_error": self.std_error, "paths": self.paths, "floored": self.floored}
        )

    def __repr__(self) -> str:
        return f"MonteCarloResult(value={self.value}, std_error={self.std_error}, paths={self.paths})"


def monte_carlo(
    model: Model | Fit,
    payoff: Callable[[Paths], ArrayLike],
    horizon: float = 1.0,
    steps: int = 64,
    paths: int = 100_000,
    rng: Seed = None,
    *,
    scheme: str = "ivi",
    spot: float = 1.0,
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
        The price at the start.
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
    model = as_model(model)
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
    run = partial(_run_task, blocks, payoff, checks.number("spot", spot, 0, ends="()"), keep_factors, size)
    outcomes = parallel_map(run, starts, len(starts), "Monte Carlo", workers=workers, progress=progress)
    total = next(outcomes)
    trace = [total.payoffs]
    for outcome in outcomes:
        total = total.merged(outcome)
        if total.payoffs.draws > 1.05 * trace[-1].draws:
            trace.append(total.payoffs)
    found = total.payoffs
    probe = Probe(model, grid, total.put) if factors is None else None
    if probe and (warning := probe.warning()):
        warnings.warn(warning, RoughstatsWarning, stacklevel=2)
    return MonteCarloResult(
        found.mean, found.std_error, paths, float(total.floored.mean), [*trace, found], probe
    )


def _run_task(
    blocks: Blocks,
    payoff: Callable[[Paths], ArrayLike],
    spot: float,
    keep_factors: bool,
    size: int,
    first: int,
) -> _Tally:
    chosen = range(first, min(first + size, len(blocks)))
    return reduce(
        _Tally.merged, (_tally(payoff, blocks.whole(block, spot, keep_factors)) for block in chosen)
    )


def _tally(payoff: Callable[[Paths], ArrayLike], paths: Paths) -> _Tally:
    values = np.asarray(payoff(paths))
    if values.shape[:1] != paths.spot.shape[:1] or values.dtype.kind not in "biufc":
        raise InputError(
            f"The payoff must return numbers with a row for each of the block's {len(paths.spot)} paths; got "
            f"shape {values.shape}. Do not average inside it."
        )
    if not np.isfinite(values).all():
        raise InputError("The payoff returned NaN or infinity. Check it on the paths of simulate().")
    floored = Means(len(values), np.array(paths.floored), np.zeros(()))
    return _Tally(Means.of(values), floored, Means.of(Probe.payoffs(paths.spot)))
