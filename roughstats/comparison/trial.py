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
from roughstats._results.checks import Check
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.model_checks import fitted_model_checks
from roughstats.comparison.path_statistics import path_statistics
from roughstats.comparison.unfitted import blind_statistics, held_out_statistics
from roughstats.errors import InputError
from roughstats.estimators.batches import in_batches
from roughstats.history.days import Days
from roughstats.history.fitting import Fitted, fit_family, fit_own, held_shocks
from roughstats.history.leverage import Rho, fitted_rho, has_rho, return_statistics, with_rho
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import JointTest, joint_test, normal_scores, refitted, worst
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
    """`statistics`, `held_out` and `blind` have a row for the data, then one for each simulated history."""

    model: Model
    shocks: DayShocks | None
    fit: Fitted | None
    statistics: pd.DataFrame
    held_out: pd.DataFrame
    blind: pd.DataFrame
    standing: dict[str, Any]
    example: FloatArray
    checks: list[Check]


def tried(history: History, entry: Entry, histories: int, workers: int | None) -> Trial:
    fit, earlier, rho = None, None, None
    shocks = entry.shocks if isinstance(entry.shocks, DayShocks) else None
    if isinstance(entry.model, Model) and not entry.fit:
        model = entry.model
    else:
        jobs: list[Callable[[], Any]] = [
            partial(_fitted_whole, entry, history),
            partial(_fitted_earlier, entry, history),
        ]
        (fit, rho), earlier = parallel_map(_call, jobs, 2, "", workers=workers, progress=False)
        model, shocks = fit.model, fit.shocks if entry.shocks else None
    if fit is None and shocks is None:
        drawn = by_the_return(history, model, histories, workers=workers)
    else:
        drawn = simulated(history, model, shocks, histories, workers=workers)
    days = _with_data(history, drawn)
    paths = days.variance

    measure = partial(path_statistics, days_per_year=history.days_per_year)
    rows = in_batches(measure, list(paths), workers=workers, progress=False)
    statistics = pd.DataFrame(rows, columns=list(rows[0]))
    of_returns = None if days.returns is None else return_statistics(days)
    statistics = pd.concat([statistics, of_returns], axis=1)
    held_out, blind = (pd.DataFrame(map(each, paths)) for each in (held_out_statistics, blind_statistics))
    scores = None if fit is None else fit.scores(paths)
    if scores is not None and rho is not None and not rho.at_bound:
        scores = np.column_stack([scores, rho.estimates(days)])

    def test(frame: pd.DataFrame) -> JointTest:
        return joint_test(frame if scores is None else refitted(frame, scores))

    def unfitted_p_value(frame: pd.DataFrame) -> float:
        """These statistics are far from normal, and a straight line through them would follow their wildest draws."""
        if scores is None:
            return joint_test(frame).p_value
        return joint_test(
            refitted(normal_scores(frame), normal_scores(pd.DataFrame(scores)).to_numpy())
        ).p_value

    name, score = worst(pd.concat([statistics, held_out], axis=1))
    standing = test(statistics)._asdict() | {
        "held_out_p_value": unfitted_p_value(held_out),
        "out_of_sample_p_value": math.nan
        if earlier is None
        else _out_of_sample(history, earlier, histories, workers),
        "worst_statistic": name,
        "worst_z_score": score,
        "converged": None if fit is None else fit.converged,
        "blind_p_value": unfitted_p_value(blind),
        "returns_p_value": math.nan if of_returns is None else test(of_returns).p_value,
    }
    checks = [] if fit is None else fitted_model_checks(fit, statistics)
    return Trial(model, shocks, fit, statistics, held_out, blind, standing, paths[1].copy(), checks)


def _with_data(history: History, drawn: Days) -> Days:
    """The data are the first row."""
    variance = np.vstack([history.values, drawn.variance])
    if history.returns is None or drawn.returns is None:
        return Days(variance)
    return Days(variance, np.vstack([history.returns, drawn.returns]))


def _fitted_whole(entry: Entry, history: History) -> tuple[Fitted, Rho | None]:
    """A model that comes with its parameters keeps its rho, which is the same under the pricing measure."""
    fit = entry.fitted(history)
    if "rho" in entry.fixed:
        return with_rho(fit, entry.fixed["rho"], math.nan, "held"), None
    if history.returns is None or isinstance(entry.model, Model) or not has_rho(entry.model):
        return fit, None
    rho = fitted_rho(history, fit)
    return with_rho(fit, rho.value, rho.std_error, "at a bound" if rho.at_bound else "fitted"), rho


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _fitted_earlier(entry: Entry, history: History) -> Fitted | None:
    """None if the first half is too short or has nothing to measure, or if its search does not converge."""
    if history.first_half is None:
        return None
    with suppress(InputError):
        fit = entry.fitted(history.first_half)
        if fit.converged:
            return fit
    return None


def _out_of_sample(history: History, earlier: Fitted, histories: int, workers: int | None) -> float:
    """Whole histories are simulated, so the second half hangs on the first as the data's does."""
    drawn = simulated(history.without_returns, earlier.model, earlier.shocks, histories, workers=workers)
    paths = np.vstack([history.values, drawn.variance])
    half = paths.shape[1] // 2
    first, second = (pd.DataFrame(all_moments(part)) for part in (paths[:, :half], paths[:, -half:]))
    return joint_test(refitted(second, earlier.scores(paths[:, :half]), first)).p_value
