"""Do a model's paths look like the market's?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.checks import failures, of_part, with_failures
from roughstats._results.findings import routine
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.model_checks import histories_check
from roughstats.comparison.result import Comparison
from roughstats.comparison.trial import Entry, Trial, tried
from roughstats.errors import InputError
from roughstats.history.fitting import SHOCKS, fittable
from roughstats.history.leverage import has_rho
from roughstats.history.observed import FEWEST_DAYS, History
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import bands
from roughstats.history.view import view_of
from roughstats.models.base import Fit, Model, inherited_checks
from roughstats.models.registry import family_of, registration_of

Candidate = Model | Fit | type[Model] | str
_WORTH_PROCESSES, _LONG_HISTORY = 3, 2500  # fits, and days
_PARAMETER_COLUMNS = ["model", "parameter", "estimate", "std_error", "status"]


def compare(
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate],
    realized: Any,
    *,
    fit: bool = False,
    histories: int = 200,
    level: float = 0.95,
    returns_per_day: int = 78,
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
    day_shocks: bool | DayShocks | Mapping[str, DayShocks | None] = True,
    fixed: Mapping[str, float] | None = None,
    returns: Any = None,
) -> Comparison:
    """Test whether models' paths look like a history of daily realized variance.

    Each statistic of the history is placed within its distribution over histories simulated from the model.

    Parameters
    ----------
    model : str, class, model or Calibration; or a list of them, or a dict by label
        A family's name or class is fitted to the history. Ours are "rfsv", "bergomi", "lifted_bergomi",
        "quadratic", "rough", "lifted" and "heston". A model or a fit is simulated as it is.
    realized : Series or array
        Each day's variance, as a decimal and not annualised, for 250 days or more.
    fit : bool, default False
        Whether to give each model the history's own level, mean reversion and day shocks first, as one that
        was calibrated to options needs.
    histories : int, default 200
        How many to simulate, 39 at least. A p-value cannot be below 1 / (histories + 1).
    level : float, default 0.95
        The bands' probability. A model passes if its p-value exceeds 1 - level.
    returns_per_day : int, default 78
        How many returns each day's realized variance sums. Five-minute returns in New York make 78.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    day_shocks : bool, DayShocks or dict, default True
        Whether a fit includes them; or the shocks to use, for all models or by label.
    fixed : dict, optional
        Values at which to hold parameters of the families, such as ``{"hurst": 0.5}``.
    returns : Series, optional
        Daily log returns, matched by date. They add leverage and Zumbach's effect to the statistics, and give
        rho to the families.

    Returns
    -------
    Comparison
        The p-values, the ranking, each statistic's band, and the fitted models.

    Examples
    --------
    Heston's paths are too smooth for the S&P 500.

    >>> import roughstats as rs
    >>> heston = rs.Heston(v0=0.02, theta=0.02, kappa=2.0, nu=0.3, rho=-0.7)
    >>> rs.compare({"heston": heston}, rs.datasets.sp500()[-500:], histories=39).p_values
    {'heston': 0.025}
    """
    history = History.checked(realized, returns_per_day, rng, returns=returns)
    level, histories = checks.number("level", level, 0, 1, "()"), checks.count("histories", histories, 39)
    days = len(history.series)
    check_fits(
        40 * histories * days, f"{histories:,} histories of {days:,} days", "Simulate fewer histories."
    )
    candidates = _labelled(model)
    models = {name: each.model if isinstance(each, Fit) else each for name, each in candidates.items()}
    entries = _entries(models, fit, day_shocks, dict(fixed or {}))
    trials = dict(
        zip(entries, _tried(history, list(entries.values()), histories, workers, progress), strict=True)
    )

    def by_model(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            {name: bands(each, level) for name, each in frames.items()}, names=["model", "statistic"]
        )

    ranking = pd.DataFrame([each.standing for each in trials.values()], pd.Index(trials, name="model"))
    shared_checks = [*history.checks, histories_check(histories, level)]
    own_checks = {name: [*inherited_checks(candidates[name]), *trials[name].checks] for name in trials}
    ranking["reliable"] = [not failures([*shared_checks, *own_checks[name]]) for name in trials]
    all_checks = list(shared_checks)
    for name, of_model in own_checks.items():
        all_checks += of_part(name, of_model)

    notes = [*history.notes, *_notes(entries, trials, histories, returns is not None)]
    fits = {name: each.fit.parameters for name, each in trials.items() if each.fit}
    rows = [(name, *row) for name, table in fits.items() for row in table.itertuples()]
    shown = {"data": history.values} | {name: each.example for name, each in trials.items()}
    return Comparison(
        table=by_model({name: each.statistics for name, each in trials.items()}),
        p_values=ranking["p_value"].to_dict(),
        models={name: each.model for name, each in trials.items()},
        level=level,
        notes=with_failures(notes, all_checks),
        _volatilities=np.sqrt(history.days_per_year * pd.DataFrame(shown, index=history.series.index)),
        day_shocks={name: each.shocks for name, each in trials.items()},
        ranking=ranking.sort_values(["p_value", "distance"], ascending=[False, True]),
        held_out=by_model({name: each.held_out for name, each in trials.items()}),
        blind=by_model({name: each.blind for name, each in trials.items()}),
        parameters=pd.DataFrame(rows, columns=_PARAMETER_COLUMNS).set_index(["model", "parameter"]),
        _checks=tuple(all_checks),
    )


def _tried(
    history: History, entries: list[Entry], histories: int, workers: int | None, progress: bool
) -> Iterator[Trial]:
    """Much of a trial holds Python's lock, so several long ones go to processes, and share out the cores."""
    outer: int | None = 1
    inner = workers
    if sum(each.fit for each in entries) >= _WORTH_PROCESSES and len(history.series) >= _LONG_HISTORY:
        cores = joblib.cpu_count() if workers is None else checks.count("workers", workers)
        outer, inner = workers, max(cores // len(entries), 1)
    trial = partial(tried, history, histories=histories, workers=inner)
    return parallel_map(
        trial, entries, len(entries), "Comparing", workers=outer, progress=progress, prefer="processes"
    )


def _entries(
    given: dict[str, Model | type[Model]], fit: bool, shocks: Any, fixed: dict[str, float]
) -> dict[str, Entry]:
    by_label = shocks if isinstance(shocks, Mapping) else dict.fromkeys(given, shocks)
    if not all(isinstance(by_label.get(name, ...), bool | np.bool_ | DayShocks | None) for name in given):
        raise InputError(
            f"day_shocks must be True, False, a DayShocks, or a dict with one for each of {checks.listing(given)}."
        )
    families = {name: each for name, each in given.items() if isinstance(each, type)}
    free = {name: [*fittable(each), *SHOCKS, *["rho"] * has_rho(each)] for name, each in families.items()}
    if fixed and not free:
        raise InputError("Only a model given by name has parameters to fix. Name one, or fix nothing.")
    for name, value in fixed.items():
        checks.one_of(
            "parameter to fix", name, dict.fromkeys(each for names in free.values() for each in names)
        )
        fixed[name] = checks.number(f"The fixed {name}", value)
    return {
        name: Entry(
            each,
            fit or name in free,
            by_label[name] if isinstance(by_label[name], DayShocks) else bool(by_label[name]),
            {key: value for key, value in fixed.items() if key in free.get(name, ())},
        )
        for name, each in given.items()
    }


def _notes(
    entries: dict[str, Entry], trials: dict[str, Trial], histories: int, has_returns: bool
) -> list[str]:
    fits = {name: each.fit for name, each in trials.items() if each.fit}
    notes = []
    unchanged = [
        name
        for name, each in entries.items()
        if each.fit and isinstance(each.model, Model) and not view_of(each.model).own
    ]
    if unchanged:
        notes.append(
            f"No parameter of {', '.join(unchanged)} is declared historical, so it keeps its own level and mean "
            "reversion."
        )
    if fits:
        unfitted = "" if has_returns else " Variance alone does not tell rho, which was not fitted."
        notes.append(f"The p-values allow for the fitting; the bands do not.{unfitted}")
    if steady := [name for name, each in entries.items() if _loses_jumps(each, trials[name].model)]:
        notes.append(f"Only a lognormal model takes the day shocks' jumps, so {', '.join(steady)} had none.")
    if any(each.shocks.correlation for each in fits.values()):
        notes.append(
            "The day shocks are correlated from one day to the next, as the noise of a daily range is."
        )
    if any(np.isnan(trials[name].standing["out_of_sample_p_value"]) for name in fits):
        notes.append(
            f"A test on the second half needs {2 * FEWEST_DAYS} days or more, a first half that varies, "
            "and a search on it that converges."
        )
    notes.append(
        routine(
            "An estimator's H on the paths of a square-root variance can lie far from the model's own H. With "
            f"{histories} histories, p cannot be below {1 / (histories + 1):.3f}."
        )
    )
    return notes


def _loses_jumps(entry: Entry, model: Model) -> bool:
    return isinstance(entry.shocks, DayShocks) and entry.shocks.jumps > 0 and not view_of(model).takes_jumps


def _labelled(given: object) -> dict[str, Model | Fit | type[Model]]:
    if isinstance(given, Mapping):
        listed = list(given.values())
    else:
        listed = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(isinstance(each, str | type | Model | Fit) for each in listed):
        raise InputError("Expected a model, a model's name, or a list or dict of them.")
    candidates = [each if isinstance(each, Model | Fit) else family_of(each) for each in listed]
    if isinstance(given, Mapping):
        labels = [str(label) for label in given]
    else:
        names = [_family_name(each) for each in candidates]
        labels = [
            name if names.count(name) == 1 else f"{name} {place + 1}" for place, name in enumerate(names)
        ]
    if "data" in labels:
        raise InputError("The label 'data' is taken by the series. Choose another.")
    return dict(zip(labels, candidates, strict=True))


def _family_name(candidate: Model | Fit | type[Model]) -> str:
    model = candidate.model if isinstance(candidate, Fit) else candidate
    return registration_of(type(model) if isinstance(model, Model) else model).name
