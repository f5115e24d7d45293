"""`compare`, which tests whether models' simulated paths look like a history of daily realized variance.

This module checks the arguments, runs a trial for each model, and gathers the results. A trial fits the model if that
was asked for, simulates histories from it, and computes its p-values. A "family" is a class of models, given by name,
whose parameters are all fitted. A `Fit` is a calibration to options, which holds its `model`. "Day shocks" are random
factors on each day's measured variance.

A trial has three frames of statistics: its main `statistics`, and the `held_out` and `blind` ones, which no fit
matches. Each has a row for the data and then one for each simulated history. A trial's `fit` is its fit to the history,
or None, and its `ranking_row` has the p-values, with NaN for a test that was not run.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import joblib
import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.checks import Check, failures, of_part, with_failures
from roughstats._results.findings import routine
from roughstats._runtime.blas import one_blas_thread
from roughstats._runtime.memory import check_fits
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.model_checks import histories_check
from roughstats.comparison.result import Comparison
from roughstats.comparison.score import proper_score
from roughstats.comparison.trial import ModelTrial, TrialSpecification, run_trial, second_half_p_value
from roughstats.errors import InputError
from roughstats.history.fitting import fittable_parameters
from roughstats.history.leverage import has_rho
from roughstats.history.observed import FEWEST_DAYS, RECORDED_RETURNS, History
from roughstats.history.search_space import SHOCK_RANGES
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import bands
from roughstats.history.view import view_of
from roughstats.models.base import Fit, Model, inherited_checks
from roughstats.models.registry import family_of, registration_of
from roughstats.models.stepped import SteppedModel

Candidate = Model | Fit | type[Model] | str
# Jobs go to separate processes if at least this many fitted models are stepped in Python, and the history is long.
_FITS_WORTH_PROCESSES = 3
_LONG_HISTORY = 2500
# With fewer simulated histories than this, there is no 95% band: its ends are the smallest and the largest of 39.
_FEWEST_HISTORIES = 39
# The memory that a trial takes for each simulated day.
_BYTES_PER_DAY = 80
_PARAMETER_COLUMNS = ["model", "parameter", "estimate", "std_error", "status"]


def compare(
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate],
    realized: Any,
    *,
    fit: bool = False,
    histories: int = 200,
    level: float = 0.95,
    returns_per_day: int = RECORDED_RETURNS,
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
    day_shocks: bool | DayShocks | Mapping[str, DayShocks | None] = True,
    fixed: Mapping[str, float] | None = None,
    returns: Any = None,
) -> Comparison:
    """Test whether the simulated histories of one or more models resemble a history of daily realized variance.

    The function simulates many histories from each model, and computes the same statistics on those histories and on
    the data. A model is rejected if the statistics of the data are unusual among the simulated ones.

    Parameters
    ----------
    model : str, class, model or Calibration; or a list of them, or a dict by label
        The models to test. A family of models, given by its name or its class, is first fitted to the history. The
        built-in names are "rfsv", "bergomi", "lifted_bergomi", "quadratic", "rough", "lifted" and "heston". A model
        or a calibration is simulated with the parameters that it has, unless `fit` is true.
    realized : Series or array
        The variance of each day, as a decimal and not annualised. At least 250 days are needed.
    fit : bool, default False
        Whether to first fit each model's level, mean reversion and day shocks to the history. Use this for a model
        that was calibrated to options, because these parameters differ between the pricing measure and the
        historical measure.
    histories : int, default 200
        The number of histories to simulate from each model, which must be at least 39. A p-value cannot be below
        1 / (histories + 1).
    level : float, default 0.95
        The probability of each statistic's band. A model passes a test if its p-value exceeds 1 - level.
    returns_per_day : int, default 78
        The number of intraday returns in each day's realized variance. If the series was made from intraday prices
        by `read_realized` or `realized_variance`, the default is the number that was recorded then. Otherwise it
        is 78, the number of five-minute returns in a trading day in New York.
    rng : int, Generator or None, default 0
        The seed of the simulations.
    workers : int, optional
        The number of cores to use. By default, all are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.
    day_shocks : bool, DayShocks or dict, default True
        Whether a fit includes day shocks, which are random factors that multiply each day's measured variance. To
        use known shocks instead, pass one `DayShocks` for all the models, or a dict with an entry for each label.
    fixed : dict, optional
        Parameters to hold at given values when a family is fitted, such as ``{"hurst": 0.5}``.
    returns : Series, optional
        Daily log returns, which are matched to the history by date. With returns, the statistics also include
        leverage and Zumbach's effect, and the correlation rho of each family is estimated.

    Returns
    -------
    Comparison
        The p-values, the ranking of the models, the simulated band of each statistic, and the fitted models.

    Examples
    --------
    The paths of this Heston model are too smooth for the S&P 500, so the model is rejected.

    >>> import roughstats as rs
    >>> heston = rs.Heston(v0=0.02, theta=0.02, kappa=2.0, nu=0.3, rho=-0.7)
    >>> rs.compare({"heston": heston}, rs.datasets.sp500()[-500:], histories=39).p_values
    {'heston': 0.025}
    """
    history = History.checked(realized, returns_per_day, rng, returns=returns)
    level = checks.number("level", level, low=0, high=1, ends="()")
    histories = checks.count("histories", histories, low=_FEWEST_HISTORIES)
    days = len(history.series)
    check_fits(
        _BYTES_PER_DAY * histories * days,
        f"{histories:,} histories of {days:,} days",
        "Simulate fewer histories.",
    )

    # Run a trial of each model.
    candidates = by_label(model)
    models = {label: model_of(candidate) for label, candidate in candidates.items()}
    specifications = specifications_of(models, fit, day_shocks, fixed=fixed or {})
    trials = _run_trials(history, specifications, histories, workers, progress)

    # A model's row is reliable if the checks of the history and its own checks all pass. Its own include
    # those of any calibration that it came from, and the result lists them under the model's label.
    shared_checks = [*history.checks, histories_check(histories, level)]
    all_checks: list[Check] = list(shared_checks)
    reliable = []
    for label, trial in trials.items():
        model_checks = [*inherited_checks(candidates[label]), *trial.checks]
        reliable.append(not failures([*shared_checks, *model_checks]))
        all_checks += of_part(label, model_checks)
    ranking_rows = [trial.ranking_row._asdict() | _score_columns(trial) for trial in trials.values()]
    ranking = pd.DataFrame(ranking_rows, pd.Index(trials, name="model"))
    ranking["reliable"] = reliable

    notes = list(history.notes)
    notes += _notes(specifications, trials, histories, has_returns=returns is not None)
    return Comparison(
        table=_bands_by_model({label: trial.statistics for label, trial in trials.items()}, level),
        p_values=ranking["p_value"].to_dict(),
        models={label: trial.model for label, trial in trials.items()},
        level=level,
        notes=with_failures(notes, all_checks),
        _volatilities=_example_volatilities(history, trials),
        day_shocks={label: trial.shocks for label, trial in trials.items()},
        ranking=ranking.sort_values(["p_value", "distance"], ascending=[False, True]),
        held_out=_bands_by_model({label: trial.held_out for label, trial in trials.items()}, level),
        blind=_bands_by_model({label: trial.blind for label, trial in trials.items()}, level),
        parameters=_parameter_table(trials),
        _checks=tuple(all_checks),
        _histories=histories,
    )


def by_label(given: object) -> dict[str, Model | Fit | type[Model]]:
    """Return the user's models by label, with each family's name replaced by its class.

    `given` is one model, fit, class or name, or a list or dict of them. A dict's keys are the labels. Otherwise the
    families' names are, with the position in the list added to any that repeats. Raise InputError for anything else,
    for an unknown name, or for the label "data".
    """
    if isinstance(given, Mapping):
        listed = list(given.values())
    elif isinstance(given, list | tuple):
        listed = list(given)
    else:
        listed = [given]
    if not listed or not all(isinstance(each, str | type | Model | Fit) for each in listed):
        raise InputError(
            f"Expected a model, the name of a model, or a list or dict of these, but got {given!r:.60}."
        )

    candidates: list[Model | Fit | type[Model]] = []
    for each in listed:
        candidates.append(each if isinstance(each, Model | Fit) else family_of(each))
    keys = given.keys() if isinstance(given, Mapping) else _default_labels(candidates)
    labels = [str(key) for key in keys]
    if "data" in labels:
        raise InputError(
            "A model cannot have the label 'data', which names the observed series. Choose another label."
        )
    return dict(zip(labels, candidates, strict=True))


def _default_labels(candidates: list[Model | Fit | type[Model]]) -> list[str]:
    """Return each candidate's family name, followed by its position in the list if that name occurs more than once."""
    names = [_family_name(candidate) for candidate in candidates]
    labels = []
    for position, name in enumerate(names, start=1):
        labels.append(name if names.count(name) == 1 else f"{name} {position}")
    return labels


def _family_name(candidate: Model | Fit | type[Model]) -> str:
    """Return the name under which the candidate's family is registered, such as "rfsv"."""
    model = model_of(candidate)
    family = type(model) if isinstance(model, Model) else model
    return registration_of(family).name


def model_of(candidate: Model | Fit | type[Model]) -> Model | type[Model]:
    """Return a fit's model, or any other candidate as it is."""
    return candidate.model if isinstance(candidate, Fit) else candidate


def specifications_of(
    models: dict[str, Model | type[Model]], fit: bool, day_shocks: Any, fixed: Mapping[str, float]
) -> dict[str, TrialSpecification]:
    """Check `compare`'s arguments `day_shocks` and `fixed`, and return what to do with each model, by label.

    A family is always fitted, and holds those of the `fixed` parameters that it has. A model that comes with its
    parameters is fitted only if `fit` is true, and holds none.
    """
    shocks = _shocks_by_label(day_shocks, list(models))
    fixable = {
        label: _fixable_parameters(model) for label, model in models.items() if isinstance(model, type)
    }
    fixed_values = _checked_fixed_values(fixed, fixable)
    specifications = {}
    for label, model in models.items():
        is_family = label in fixable
        held = {name: value for name, value in fixed_values.items() if name in fixable.get(label, ())}
        specifications[label] = TrialSpecification(
            model, fit=fit or is_family, shocks=shocks[label], fixed=held
        )
    return specifications


def _shocks_by_label(day_shocks: Any, labels: list[str]) -> dict[str, DayShocks | bool]:
    """Return, for each label, the day shocks to use or whether to fit some.

    `day_shocks` is one choice for all the models, or a dict with a choice for each. None counts as False. Raise
    InputError if a label has no choice, or one of another type.
    """
    choices = day_shocks if isinstance(day_shocks, Mapping) else dict.fromkeys(labels, day_shocks)
    shocks: dict[str, DayShocks | bool] = {}
    for label in labels:
        choice = choices.get(label, ...)  # a missing label is refused, so its stand-in cannot be None
        if not isinstance(choice, bool | np.bool_ | DayShocks | None):
            raise InputError(
                "day_shocks must be True, False or a DayShocks. It can also be a dict with one of these for each of "
                f"{checks.listing(labels)}."
            )
        shocks[label] = choice if isinstance(choice, DayShocks) else bool(choice)
    return shocks


def _fixable_parameters(family: type[Model]) -> list[str]:
    """Return the names of the parameters that a user can hold in a fit of this family."""
    names = [*fittable_parameters(family), *SHOCK_RANGES]
    if has_rho(family):
        names.append("rho")
    return names


def _checked_fixed_values(fixed: Mapping[str, float], fixable: dict[str, list[str]]) -> dict[str, float]:
    """Return the user's `fixed` values as floats, or raise InputError for a name that no family has.

    `fixable` lists the parameters of each family in the comparison, by label. It is empty if every model came with
    its parameters, and then nothing may be fixed.
    """
    given = dict(fixed)
    if given and not fixable:
        raise InputError(
            "Parameters can be fixed only for a model that is given by name, such as 'rfsv', because only then are "
            "they all fitted. Give a model by name, or do not fix any parameter."
        )
    known_names = dict.fromkeys(chain.from_iterable(fixable.values()))
    values = {}
    for name, value in given.items():
        checks.one_of("parameter to fix", name, known_names)
        values[name] = checks.number(f"The fixed {name}", value)
    return values


def _run_trials(
    history: History,
    specifications: dict[str, TrialSpecification],
    histories: int,
    workers: int | None,
    progress: bool,
) -> dict[str, ModelTrial]:
    """Return the trial of each model by label, each with so many simulated `histories`.

    A fitted model makes two independent jobs: its tests on the whole history, and its test on the second half. The
    jobs run side by side, the longer ones first, and any cores that are left over are shared out among them.
    """
    cores = joblib.cpu_count() if workers is None else checks.count("workers", workers)
    fitted = [label for label, each in specifications.items() if each.fit]
    fitted.sort(key=lambda label: _is_drawn_by_day(specifications[label].model))
    workers_per_job = workers if len(specifications) == 1 else math.ceil(cores / len(specifications))

    # The history allows the quicker simulations, and keeps the random numbers that several models can share.
    history = replace(history, allows_few_steps=True, shared_draws={})
    jobs: list[Callable[[], Any]] = []
    for specification in specifications.values():
        jobs.append(partial(run_trial, history, specification, histories, workers_per_job))
    for label in fitted:
        jobs.append(partial(second_half_p_value, history, specifications[label], histories, workers_per_job))

    # Threads start at once, but a model that is stepped in Python holds the global interpreter lock.
    python_fits = sum(_is_stepped_in_python(specifications[label].model) for label in fitted)
    needs_processes = python_fits >= _FITS_WORTH_PROCESSES and len(history.series) >= _LONG_HISTORY
    with one_blas_thread():
        outcomes = list(
            parallel_map(
                operator.call,
                jobs,
                total=len(jobs),
                description="Comparing",
                workers=workers,
                progress=progress,
                prefer="processes" if needs_processes else "threads",
            )
        )

    trials = dict(zip(specifications, outcomes[: len(specifications)], strict=True))
    for label, p_value in zip(fitted, outcomes[len(specifications) :], strict=True):
        trials[label] = trials[label].with_second_half(p_value)
    return trials


def _is_drawn_by_day(model: Model | type[Model]) -> bool:
    """Return whether this model or family needs no steps within the day, which makes its jobs the shortest."""
    example = model._usual() if isinstance(model, type) else model
    return not view_of(example).coarse


def _is_stepped_in_python(model: Model | type[Model]) -> bool:
    """Return whether this model or family is a user's `SteppedModel`."""
    family = model if isinstance(model, type) else type(model)
    return issubclass(family, SteppedModel)


def _score_columns(trial: ModelTrial) -> dict[str, float]:
    """Return the ranking's columns for a model's proper score, on all three sets of statistics.

    A fit draws the main statistics toward the data, so a score on those alone would favour the most flexible family.
    """
    score = proper_score(pd.concat([trial.statistics, trial.held_out, trial.blind], axis=1))
    return {"score": score.value, "score_std_error": score.std_error}


def _bands_by_model(statistics: dict[str, pd.DataFrame], level: float) -> pd.DataFrame:
    """Return each statistic's observed value and its simulated band at this level, by model and statistic."""
    tables = {label: bands(frame, level) for label, frame in statistics.items()}
    return pd.concat(tables, names=["model", "statistic"])


def _parameter_table(trials: dict[str, ModelTrial]) -> pd.DataFrame:
    """Return the estimates of the models that were fitted, by model and parameter."""
    rows = []
    for label, trial in trials.items():
        if trial.fit:
            rows += [(label, *row) for row in trial.fit.parameters.itertuples()]
    return pd.DataFrame(rows, columns=_PARAMETER_COLUMNS).set_index(["model", "parameter"])


def _example_volatilities(history: History, trials: dict[str, ModelTrial]) -> pd.DataFrame:
    """Return each day's annualised volatility, in the data and in one simulated history of each model."""
    variances = {"data": history.values} | {label: trial.example for label, trial in trials.items()}
    return np.sqrt(history.days_per_year * pd.DataFrame(variances, index=history.series.index))


def _notes(
    specifications: dict[str, TrialSpecification],
    trials: dict[str, ModelTrial],
    histories: int,
    has_returns: bool,
) -> list[str]:
    """Return the notes that tell the user what was and was not fitted, and how to read the p-values.

    `specifications` has what was asked for each model, and `trials` what came of it, both by label. `histories` is
    how many were simulated, and `has_returns` says whether the user gave returns.
    """
    fits = {label: trial.fit for label, trial in trials.items() if trial.fit}
    notes = []

    unchanged = [label for label, each in specifications.items() if _has_nothing_historical(each)]
    if unchanged:
        notes.append(
            f"No parameter of {', '.join(unchanged)} is declared historical, so the level and the mean reversion "
            "were not fitted to the series."
        )
    if fits:
        note = "The p-values are adjusted for the fitting of the parameters, but the bands are not."
        if not has_returns:
            note += " The correlation rho was not fitted, because it cannot be estimated without returns."
        notes.append(note)

    without_jumps = [
        label for label, each in specifications.items() if _loses_jumps(each, trials[label].model)
    ]
    if without_jumps:
        notes.append(
            f"The jumps in the day shocks were left out for {', '.join(without_jumps)}, because only lognormal "
            "models can simulate them."
        )
    if any(fit.shocks.correlation for fit in fits.values()):
        notes.append(
            "The day shocks were allowed to be correlated from one day to the next, because the measurement error "
            "of the series is correlated. This is typical of a variance that is measured from the daily range."
        )

    # The test out of sample fits the first half of the history, and is NaN if that could not be done.
    if any(np.isnan(trials[label].ranking_row.out_of_sample_p_value) for label in fits):
        notes.append(
            f"The second-half test could not be run for every fitted model. It needs at least {2 * FEWEST_DAYS} "
            "days, a first half that varies, and a fit to that half that converges."
        )
    # A routine note is a string that is printed only on request.
    notes.append(
        routine(
            "In a model with a square-root variance, such as Heston's, the estimates of H from simulated histories "
            f"can be far from the model's parameter H. With {histories} histories, a p-value cannot be below "
            f"{1 / (histories + 1):.3f}."
        )
    )
    return notes


def _has_nothing_historical(specification: TrialSpecification) -> bool:
    """Return whether a model was to be adapted to the history, but declares no parameter that such a fit may move."""
    model = specification.model
    # A view's `own` parameters are those whose historical values differ from the priced ones.
    return specification.fit and isinstance(model, Model) and not view_of(model).own


def _loses_jumps(specification: TrialSpecification, model: Model) -> bool:
    """Return whether the user's day shocks have jumps that this model cannot simulate."""
    shocks = specification.shocks
    return isinstance(shocks, DayShocks) and shocks.jumps > 0 and not view_of(model).takes_jumps
