"""Monte Carlo in blocks, in bounded memory."""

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

    def merged(self, other: "_Tally") -> "_Tally":
        return _Tally(*(own.merged(theirs) for own, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloResult(Result):
    """`value` and `std_error` have the shape of one path's payoff. `floored` is as in `Paths`."""

    value: Any
    std_error: Any
    paths: int
    floored: float
    _trace: list[Means]
    _probe: Probe | None

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """For the sampling error alone: the scheme's bias is not in it."""
        half_width = critical_value(checks.number("level", level, 0, 1, "()")) * self.std_error
        return self.value - half_width, self.value + half_width

    def summary(self) -> str:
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

    def plot(self, ax: Target = None) -> "Figure":
        """The running estimate with its 95% band; of the first payoff, if there are several."""
        rows = [
            (each.draws, np.ravel(each.mean)[0].real, np.ravel(each.std_error)[0]) for each in self._trace
        ]
        counts, means, errors = np.transpose(rows)
        return trajectories.convergence(counts, means, errors, ax)

    def to_dict(self) -> dict[str, Any]:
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
    """The mean of `payoff` over simulated paths, with its standard error.

    `payoff` takes a block of `Paths` and returns an array with a row for each path. It runs on all cores at
    once unless `workers` says otherwise, so it must not change shared state. The paths are those that
    `simulate` gives for the same arguments, whatever the number of workers.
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
