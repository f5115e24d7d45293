"""`compare_timescales`, which estimates H from minutes to months, for data and for models side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import Seed
from roughstats._results.checks import Check, failed, failure_names, failures, of_part, passed, with_failures
from roughstats._results.findings import doubt, guess
from roughstats._results.remedies import Remedy
from roughstats._results.words import in_words
from roughstats.comparison.compare import Candidate, by_label, model_of, specifications_of
from roughstats.comparison.model_checks import fitted_model_checks, histories_check
from roughstats.comparison.result import Comparison
from roughstats.comparison.timescales.design import (
    MEASURES,
    Design,
    design_of_prices,
    design_of_series,
    design_without_data,
)
from roughstats.comparison.timescales.histories import SimulatedReadings, simulated_readings
from roughstats.comparison.timescales.measures import RANGE, TRUE
from roughstats.comparison.timescales.readings import Reader
from roughstats.comparison.timescales.result import DATA, TimescaleComparison
from roughstats.errors import InputError
from roughstats.estimators.catalogue import Method
from roughstats.estimators.intraday.returns import as_intraday_prices
from roughstats.history.fitting import FittedToHistory
from roughstats.history.observed import FEWEST_DAYS, History
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import bands
from roughstats.models.base import Model, inherited_checks
from roughstats.simulator.paths import floor_check
from roughstats.simulator.random.seeds import child, seed_sequence

_COLUMNS = ["hurst", "lower", "upper", "outside", "days", "observations", "reliable", "failed_checks"]
_MOST_MISSING = 0.1  # the share of a model's histories that may have no reading at a point
_FITTING_STREAM = 0
_SIMULATION_STREAM = 1


class _ReadyModel(NamedTuple):
    """A `model` with any day `shocks`, and the `checks` that it came with.

    It `is_fitted` if its parameters come from a history. `fit` is that fit, if it was made here.
    """

    model: Model
    shocks: DayShocks | None
    checks: Sequence[Check]
    is_fitted: bool = False
    fit: FittedToHistory | None = None


def compare_timescales(
    data: Any = None,
    models: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | Comparison | None = None,
    periods: Sequence[str] | None = None,
    methods: Method | Sequence[Method] = ("qvariation", "autocorrelation"),
    *,
    measure: str | None = None,
    kind: str | None = None,
    sampling: Any = None,
    returns_per_day: int | None = None,
    days: int | None = None,
    transform: str | None = None,
    lags: int | None = None,
    length: int | None = None,
    fit: bool = False,
    day_shocks: bool | DayShocks | Mapping[str, DayShocks | None] = True,
    histories: int = 99,
    level: float = 0.95,
    scheme: str = "ivi",
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
) -> TimescaleComparison:
    """Estimate H at timescales from minutes to months, for data and for models that are measured in the same way.

    Each model is simulated many times. Every simulated history has the same length, trading hours, gaps, sampling
    and time-of-day pattern as the data, and H is estimated from it by the same code. Measurement noise and
    averaging therefore bias the data and the models equally, and their estimates can be compared.

    Parameters
    ----------
    data : Series or array, optional
        Intraday prices indexed by time, as `read_prices` returns them, or a realized variance. If this is None,
        only the models are simulated, by default for 500 days of 10 hours.
    models : str, class, model or Calibration; or a list of them, or a dict by label; or a Comparison, optional
        The models to compare. A model or a calibration is simulated with its own parameters. A model family, given
        by its name or class, is first fitted to the daily variance of the data, as in `compare`. Without data, a
        family gets typical parameters. A `Comparison` supplies its models and their day shocks.
    periods : sequence of str, optional
        The timescales, as durations such as "10min", "1h" or "5D" (five trading days). The default is a range of
        round durations that each leave at least 100 observations.
    methods : str or function, or a list of them, default ("qvariation", "autocorrelation")
        Any methods that `estimate_hurst` accepts. "whittle" allows for measurement noise, but is much slower than
        the defaults.
    measure : str, optional
        How the variance of each period is measured: "rv", "bipower", "medrv" or "kernel", or "parkinson" for a
        series of high-low ranges. The default is "rv" for prices. For a series, the default is the measure that was
        recorded when its file was read, or else "rv". "true" samples the true variance of each model once in each
        period, as Abi Jaber (2019) does, and is the default without data.
    kind : {"prices", "returns", "variance"}, optional
        What `data` contains. By default intraday prices are recognised automatically, and any other series is
        treated as a variance.
    sampling : str, optional
        The length of one return, such as "5min". It applies only to prices, or without data. For prices, the
        default is the shortest length that is free of bid-ask bounce and stale prices, and gives at most about
        500,000 returns.
    returns_per_day : int, optional
        The number of returns a day from which a realized series was computed. The default is the number that was
        recorded when its file was read. Without a record, the default is 78 for a daily series, and one return
        every 5 minutes for an intraday series.
    days : int, optional
        The length of each simulated history, if there are no data. The default is 500 days, or 100 times the
        longest period if that is more.
    transform : {"log", "level"}, optional
        Whether to estimate H from log volatility ("log") or from volatility ("level"). The default is "log", or
        "level" with ``measure="true"``.
    lags : int, optional
        The longest lag of "qvariation" and "autocorrelation", in periods. The default is that of the method, or 8
        with ``measure="true"``.
    length : int, optional
        If given, only the first `length` observations are used at each period.
    fit : bool, default False
        Whether to fit the level, mean reversion and day shocks of each model to the data first, as in `compare`.
    day_shocks : bool, DayShocks or dict, default True
        Whether a fitted model includes day shocks, which are random factors that multiply the variance of each day.
        You can also pass the day shocks to use, either for all models or in a dict by label.
    histories : int, default 99
        The number of histories to simulate from each model. A 95% band needs at least 39.
    level : float, default 0.95
        The coverage probability of the intervals for the data, and of each model's band at a single method and
        period.
    scheme : {"ivi", "explicit_implicit", "exponential"}, default "ivi"
        The simulation scheme, as for `simulate`.
    rng : int, Generator or None, default 0
        The seed of the simulations.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.
    progress : bool, default True
        Whether to show a progress bar during a long run.

    Returns
    -------
    TimescaleComparison
        H by source, method and period, and a test of each model.

    References
    ----------
    Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.

    Examples
    --------
    The lifted Heston model is smooth over minutes, and looks rough over hours.

    >>> import roughstats as rs
    >>> lifted = rs.LiftedHeston(hurst=0.1, v0=0.05, theta=0.05, kappa=0.3, nu=0.1, rho=-0.7)
    >>> scales = rs.compare_timescales(None, lifted, ["1min", "2h"], "autocorrelation", days=50)
    >>> scales.table["hurst"].round(1).tolist()
    [0.5, 0.2]
    """
    level = checks.number("level", level, low=0, high=1, ends="()")
    histories = checks.count("histories", histories, low=2)
    seed = seed_sequence(rng)
    if data is None and not models:
        raise InputError(
            "There is nothing to compare.", Remedy("Pass data, or ", {"models": ...}, ", or both.")
        )
    if measure is not None:
        checks.one_of("measure", measure, MEASURES)
    design = _design(as_pandas(data), periods, measure, kind, sampling, returns_per_day, days)
    reader = Reader.checked(design, methods, transform, lags, length)

    # Read H from the data.
    tables = {}
    notes = list(design.notes)
    if design.observed:
        tables[DATA], reading_notes = reader.of_data(design.observed, level, design.checks)
        tables[DATA]["outside"] = False
        notes += reading_notes
    ready = _ready_models(models, design, fit, day_shocks, child(seed, _FITTING_STREAM))
    shared_checks = list(design.checks)
    if ready:
        shared_checks.append(histories_check(histories, level))
    notes += _model_notes(ready, design)
    if isinstance(models, Comparison) and any(models.day_shocks.values()):
        fact = (
            f"A day has {design.steps_per_day:,} returns here. The day shocks (random factors on each day's "
            "variance) from the comparison are valid only if it used the same number of returns a day."
        )
        notes.append(
            guess(
                fact,
                "If it did not, pass the names of the model families instead, so that they are fitted again.",
            )
        )

    # Read H from each model's histories. All models get the same seed, so that none depends on the others.
    all_checks = list(shared_checks)
    p_values = {}
    for label, each in ready.items():
        simulated = simulated_readings(
            each.model,
            each.shocks,
            design,
            reader,
            histories=histories,
            scheme=scheme,
            seed=child(seed, _SIMULATION_STREAM),
            workers=workers,
            progress=progress,
        )
        model_checks = _model_checks(each, simulated, design)
        all_checks += of_part(label, model_checks)
        observed = tables[DATA]["hurst"] if design.observed else pd.Series(np.nan, reader.points)
        curves = pd.concat([observed.to_frame().T, simulated.readings], ignore_index=True)
        tables[label] = _band_rows(curves, level, [*shared_checks, *model_checks])
        if design.observed and design.path_measure.measure != TRUE and tables[label]["reliable"].all():
            p_values[label] = curve_p_value(curves)

    return TimescaleComparison(
        table=_joined(tables, design, length),
        p_values=p_values,
        models={label: each.model for label, each in ready.items()},
        measure=design.path_measure.measure,
        histories=histories,
        level=level,
        notes=with_failures(notes, all_checks),
        _checks=tuple(all_checks),
        _data_is_sound=not failures(design.checks),
        _account=design.account,
        _measured="log volatility" if reader.transform == "log" else "volatility",
        _day_minutes=design.day_minutes,
        _days_per_year=design.days_per_year,
    )


def curve_p_value(curves: pd.DataFrame) -> float:
    """Return the share of all the curves that lie at least as far from the mean curve as the first, the data's, does.

    `curves` has a row for each curve and a column for each point. The distance is the mean square of the z-scores. The
    data count in the mean and the standard deviation like any history, which makes the p-value exact.
    """
    z_scores = (curves - curves.mean()) / curves.std()
    distances = (z_scores**2).mean(axis=1)
    return float((distances >= distances.iloc[0]).mean())


def _design(
    data: Any,
    periods: Any,
    measure: str | None,
    kind: str | None,
    sampling: Any,
    returns_per_day: int | None,
    days: int | None,
) -> Design:
    """Return the design that suits the data, and refuse an option that is for another kind of data."""
    if data is None:
        _refuse("Without data", kind=kind, returns_per_day=returns_per_day)
        return design_without_data(periods, measure, sampling, days)

    _refuse("With data", days=days)
    if kind is not None:
        checks.one_of("kind", kind, ("prices", "returns", "variance"))
    prices = None if kind == "variance" else as_intraday_prices(data, kind or "variance")
    if prices is not None:
        _refuse("With intraday prices", returns_per_day=returns_per_day)
        return design_of_prices(prices, periods, measure, sampling)
    if kind in ("prices", "returns"):
        raise InputError(
            f"These {kind} have no times of day, and closing prices alone give no realized variance. Supply a "
            "Series of intraday prices indexed by time, daily highs and lows, or a realized measure."
        )
    _refuse("With a realized series", sampling=sampling)
    return design_of_series(data, periods, measure, returns_per_day)


def _refuse(case: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{case}, {name} does not apply.", Remedy("Leave out ", {name: value}, "."))


def _ready_models(
    given: Any, design: Design, fit: bool, day_shocks: Any, seed: np.random.SeedSequence
) -> dict[str, _ReadyModel]:
    """Return each of the user's models by label, after fitting those that need it to the data's daily variance."""
    if isinstance(given, Comparison):
        return {label: _model_of_comparison(given, label) for label in given.models}
    if given is None or (isinstance(given, Mapping | list | tuple) and not given):
        return {}
    if fit and design.daily is None:
        raise InputError("Without data, there is nothing to fit.", Remedy("Leave out ", {"fit": True}, "."))

    candidates = by_label(given)
    models = {label: model_of(candidate) for label, candidate in candidates.items()}
    ready = {}
    for label, specification in specifications_of(models, fit, day_shocks, fixed={}).items():
        model = specification.model
        inherited = inherited_checks(candidates[label])
        if specification.fit and design.daily is not None:
            _require_days_to_fit(label, design.daily)
            fitted = specification.fit_to(History.checked(design.daily, design.steps_per_day, seed))
            shocks = None if specification.shocks is False else fitted.shocks
            ready[label] = _ReadyModel(fitted.model, shocks, inherited, is_fitted=True, fit=fitted)
        else:
            shocks = specification.shocks if isinstance(specification.shocks, DayShocks) else None
            ready[label] = _ReadyModel(
                model if isinstance(model, Model) else model._usual(), shocks, inherited
            )
    return ready


def _require_days_to_fit(label: str, daily: pd.Series) -> None:
    """Raise an InputError if the daily variance is too short for a fit of the model with this label."""
    if len(daily) < FEWEST_DAYS:
        raise InputError(
            f"Fitting {label} needs {FEWEST_DAYS} days of variance, but the data have {len(daily)}. Supply a "
            "longer history, or pass a model whose parameters are already set, such as a saved model."
        )


def _model_of_comparison(comparison: Comparison, label: str) -> _ReadyModel:
    """Return one model of a comparison, with its day shocks and the checks that were made of it there."""
    prefix = f"{label}: "
    own = [check for check in comparison._checks if check.name.startswith(prefix)]
    model_checks = [check._replace(name=check.name.removeprefix(prefix)) for check in own]
    is_fitted = label in comparison.parameters.index.unique("model")
    return _ReadyModel(comparison.models[label], comparison.day_shocks[label], model_checks, is_fitted)


def _model_notes(ready: Mapping[str, _ReadyModel], design: Design) -> list[str]:
    """Return notes on the models that were fitted, and on how their day shocks were simulated."""
    notes: list[str] = []
    fitted = [label for label, each in ready.items() if each.is_fitted]
    if fitted:
        fact = (
            f"The parameters of {in_words(fitted)} were fitted to daily variance. A test on the data of that fit "
            "is in sample, so agreement at periods of a day or longer is weak evidence, and the p-values are too high."
        )
        notes.append(doubt(fact))
    shocks = {label: each.shocks for label, each in ready.items() if each.shocks is not None}
    if shocks and design.path_measure.measure == RANGE:
        notes.append(
            f"The data are high-low ranges, but the histories of {in_words(list(shocks))} are measured by realized "
            "variance. The extra noise of a range is added by day shocks, which are random factors on each day's "
            "variance."
        )
    with_jumps = [label for label, each in shocks.items() if each.jumps]
    if with_jumps:
        notes.append(
            f"The jumps in the volatility of {in_words(with_jumps)} were simulated as normal shocks with the same "
            "variance."
        )
    return notes


def _model_checks(ready: _ReadyModel, simulated: SimulatedReadings, design: Design) -> list[Check]:
    """Return the checks that a model came with, those of any fit that was made here, and those of its histories."""
    model_checks = [*ready.checks, floor_check(simulated.floored), _readings_check(simulated.readings)]
    if ready.fit is not None and design.daily is not None:
        observed = np.sqrt(design.daily.mean() * design.days_per_year)
        volatilities = pd.DataFrame({"annual volatility": [observed, *simulated.volatilities]})
        model_checks += fitted_model_checks(ready.fit, volatilities)
    return model_checks


def _readings_check(readings: pd.DataFrame) -> Check:
    """Return the check that nearly every history has an estimate at every point, so that no band is selective."""
    name = "has estimates"
    missing = readings.isna().mean()
    if missing.max() <= _MOST_MISSING:
        return passed(
            name,
            f"At least {1 - missing.max():.0%} of the simulated histories have an estimate for each method and "
            "period.",
        )
    method, period = missing.idxmax()
    return failed(
        name,
        f"At periods of {period}, {method} gives no estimate for {missing.max():.0%} of the simulated histories.",
        "Check that the model's variance is not constant, or leave out that method.",
    )


def _band_rows(curves: pd.DataFrame, level: float, model_checks: list[Check]) -> pd.DataFrame:
    """Return a model's rows of the table. `curves` has the data's curve, or NaN, and then those of its histories."""
    has_readings = curves.iloc[1:].notna().any()
    rows = pd.DataFrame(np.nan, curves.columns, ["median", "lower", "upper", "outside"])
    if has_readings.any():
        rows = bands(curves.loc[:, has_readings], level).reindex(curves.columns)
    rows["outside"] = rows["outside"].eq(True)
    rows["reliable"] = not failures(model_checks)
    rows["failed_checks"] = failure_names(model_checks)
    return rows.rename(columns={"median": "hurst"})


def _joined(tables: Mapping[str, pd.DataFrame], design: Design, length: int | None) -> pd.DataFrame:
    """Return the sources' rows as one table, with each period's length and its number of observations."""
    table = pd.concat(tables, names=["source"])
    periods = table.index.get_level_values("period")
    table["days"] = periods.map(design.lengths)
    counts = {period: min(design.count(period), length or design.steps) for period in design.lengths}
    table["observations"] = periods.map(counts)
    # Each level lists its labels in the table's own order. pandas then counts the index as sorted, and can slice it.
    codes, levels = zip(
        *(pd.factorize(table.index.get_level_values(level)) for level in range(3)), strict=True
    )
    return table[_COLUMNS].set_axis(pd.MultiIndex(levels, codes, names=table.index.names))
