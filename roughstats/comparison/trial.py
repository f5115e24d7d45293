"""One model on trial: fitted as asked, simulated, and tested in three ways."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.path_statistics import path_statistics
from roughstats.comparison.unfitted import held_out_statistics
from roughstats.errors import InputError
from roughstats.estimators.tables import in_batches
from roughstats.history.fitting import Fitted, fit_family, fit_own, held_shocks
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import joint_test, refitted, worst
from roughstats.history.simulated import by_the_return, simulated
from roughstats.models.base import Model


@dataclass(frozen=True)
class Entry:
    """A model or its family; whether to fit it; its shocks, or whether to fit them; and what is held."""

    model: Model | type[Model]
    fit: bool
    shocks: DayShocks | bool
    fixed: Mapping[str, float]

    def fitted(self, history: History) -> Fitted:
        held = {**self.fixed, **held_shocks(self.shocks)}
        if isinstance(self.model, Model):
            return fit_own(history, self.model, held)
        return fit_family(history, self.model, held)


@dataclass(frozen=True)
class Trial:
    """`statistics` and `held_out` have a row for the data, then one for each simulated history."""

    model: Model
    shocks: DayShocks | None
    fit: Fitted | None
    statistics: pd.DataFrame
    held_out: pd.DataFrame
    standing: dict[str, Any]
    example: FloatArray


def tried(history: History, entry: Entry, histories: int, workers: int | None) -> Trial:
    fit, earlier = None, None
    shocks = entry.shocks if isinstance(entry.shocks, DayShocks) else None
    if isinstance(entry.model, Model) and not entry.fit:
        model = entry.model
    else:
        jobs: list[Callable[[], Any]] = [
            partial(entry.fitted, history),
            partial(_fitted_earlier, entry, history),
        ]
        fit, earlier = parallel_map(_call, jobs, 2, "", workers=workers, progress=False)
        model, shocks = fit.model, fit.shocks if entry.shocks else None
    if fit is None and shocks is None:
        paths = by_the_return(history, model, histories, workers=workers)
    else:
        paths = simulated(history, model, shocks, histories, workers=workers)
    paths = np.vstack([history.values, paths])

    measure = partial(path_statistics, days_per_year=history.days_per_year)
    rows = in_batches(measure, list(paths), workers=workers, progress=False)
    statistics = pd.DataFrame(rows, columns=list(rows[0]))
    held_out = pd.DataFrame(map(held_out_statistics, paths))
    tested, apart = (
        each if fit is None else refitted(each, fit.scores(paths)) for each in (statistics, held_out)
    )
    name, score = worst(pd.concat([statistics, held_out], axis=1))
    standing = joint_test(tested)._asdict() | {
        "held_out_p_value": joint_test(apart).p_value,
        "out_of_sample_p_value": math.nan
        if earlier is None
        else _out_of_sample(history, earlier, histories, workers),
        "worst_statistic": name,
        "worst_z_score": score,
        "converged": None if fit is None else fit.converged,
    }
    return Trial(model, shocks, fit, statistics, held_out, standing, paths[1].copy())


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _fitted_earlier(entry: Entry, history: History) -> Fitted | None:
    """None if the first half is too short, or has nothing to measure."""
    with suppress(InputError):
        return None if history.first_half is None else entry.fitted(history.first_half)
    return None


def _out_of_sample(history: History, earlier: Fitted, histories: int, workers: int | None) -> float:
    """Whole histories are simulated, so the second half hangs on the first as the data's does."""
    paths = np.vstack(
        [history.values, simulated(history, earlier.model, earlier.shocks, histories, workers=workers)]
    )
    half = paths.shape[1] // 2
    first, second = (pd.DataFrame(all_moments(part)) for part in (paths[:, :half], paths[:, -half:]))
    return joint_test(refitted(second, earlier.scores(paths[:, :half]), first)).p_value
