"""Cleaning the data that a user passed, and turning them into the series that an estimator measures.

The `kind` of the data says what they hold, and is one of `KINDS`. A variance or a volatility, or the log of either, is
measured as log volatility or as volatility. A "path" is measured as it is, and "increments" are summed to a path.
"Closes" are prices or returns without a realized variance, and the size of each return then stands in for volatility.

Notes are sentences for the user on what was read, dropped or doubtful. An `InputError` has a `fact`, which says what is
wrong, and `remedies`. A `Remedy` is advice, made of words and of dicts of the keywords to pass, which are its
`options`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._math.realized_measures import QUARTICITY
from roughstats._results.notes import CLOSES_ALONE, from_closes, implied_days_of, notes_of, origin_of
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.estimators.seasonality import CalendarPattern, find_pattern

CLOSES = ("prices", "returns")
KINDS = ("variance", "volatility", "log_variance", "log_volatility", "path", "increments", *CLOSES)
FEWEST_OBSERVATIONS = 30
REGULAR_PATTERN = (
    "The series is a straight line or a repeating pattern, so its roughness cannot be measured. Check that the "
    "right column was chosen."
)
_INDEX_AS_VARIANCE = (
    "The volatility index was converted to a variance when it was read, so it is treated as a variance."
)
# A part of an index's history has a median variance within this factor of the whole's. Its root is much larger.
_MOST_DRIFT_OF_INDEX = 8
_LARGEST_LOG = 100.0  # a value beyond this is not believed to be the logarithm of a variance or a volatility
_CONSTANT_TOLERANCE = 1e-12  # a series is constant if its range is at most this share of its largest value
_LEAST_SEASONAL_FACTOR = 0.1  # keeps the divisor that removes a pattern from the sizes of returns positive


@dataclass(frozen=True)
class PreparedSeries:
    """A cleaned series, ready for an estimator.

    given : the usable values, in the user's own units.
    scales : each transform that can be measured, by name, with the chosen one first. They are "log volatility" and
        "volatility"; or "root absolute returns" and "absolute returns" for closes; or only "the path".
    index : the dates or labels of the values in `scales`. Prices give one value fewer than were `given`.
    kind : what the data hold, which is one of `KINDS`.
    averaged : whether each value is a mean over its period, as realized variance is, and not a value at one time.
    notes : what was read, dropped or removed.
    calendar : the calendar pattern that was removed from log volatility, in every period of the data, dropped ones too.
    kept : for every period of the data, whether it remains.
    is_quarticity : whether a reader made the data as a realized quarticity. It is never set for a path.
    """

    given: FloatArray
    scales: dict[str, FloatArray]
    index: pd.Index
    kind: str
    averaged: bool
    notes: tuple[str, ...]
    calendar: pd.Series
    kept: BoolArray
    is_quarticity: bool = False

    @property
    def label(self) -> str:
        """The name of the transform that is to be measured, such as "log volatility"."""
        return next(iter(self.scales))

    @property
    def values(self) -> FloatArray:
        """The series that is to be measured."""
        return self.scales[self.label]


class _CleanedValues(NamedTuple):
    """The usable `values` with their `index` and `notes`. `kept` marks which of `all_periods` they are."""

    values: FloatArray
    index: pd.Index
    notes: list[str]
    all_periods: pd.Index
    kept: BoolArray


def prepare(
    data: Any,
    kind: str,
    transform: str = "log",
    averaged: bool | None = None,
    deseasonalize: bool | None = False,
) -> PreparedSeries:
    """Clean the data, remove calendar patterns if asked, and return them on every scale that can be measured.

    `transform` chooses the scale to measure: "log" for log volatility, or "level" for volatility. `averaged` says
    whether each value is a mean over its period, and None means yes, except for a path or increments. `deseasonalize`
    is True to remove every significant pattern, None to remove all but a weak weekday pattern, and False to remove
    none. Only a dated volatility, or dated closes, can have a pattern. Missing values are dropped, and so are zeros in
    a variance or a volatility.
    """
    checks.one_of("transform", transform, ("log", "level"))
    data, kind = with_true_kind(data, kind)  # squared returns that a reader made from closes become "returns"
    cleaned = _clean(data, kind, keep_zeros=False)
    if kind in ("path", "increments"):
        return _path_sample(cleaned, kind, bool(averaged))

    # Find log volatility, or for closes what stands in for it.
    index = cleaned.index
    notes = cleaned.notes
    if kind == "prices":
        index = index[1:]  # the first price has no return
    if kind in CLOSES:
        log_volatility = _root_absolute_returns(cleaned.values, kind)
        notes = list(dict.fromkeys([*notes, CLOSES_ALONE]))  # a caution, unless a reader has added it
    else:
        log_volatility = _log_volatility(cleaned.values, kind)

    # Remove the time-of-day and weekday pattern. An effect e adds to log volatility, and so multiplies the roots of
    # returns by exp(e / 2), which is about 1 + e / 2. An empty pattern is 0 at every date.
    pattern = CalendarPattern()
    if deseasonalize is not False:
        pattern = find_pattern(log_volatility, index, however_weak=bool(deseasonalize))
    if kind in CLOSES:
        roots = log_volatility / np.maximum(1 + pattern.at(index) / 2, _LEAST_SEASONAL_FACTOR)
        scales = {"root absolute returns": roots, "absolute returns": np.square(roots)}
    else:
        adjusted = log_volatility - pattern.at(index)
        scales = {"log volatility": adjusted, "volatility": np.exp(adjusted)}
    if transform == "level":
        scales = dict(reversed(scales.items()))  # the first scale is the one that is measured

    return PreparedSeries(
        given=cleaned.values,
        scales=scales,
        index=index,
        kind=kind,
        averaged=averaged is None or bool(averaged),
        notes=(*notes, *pattern.notes),
        calendar=pd.Series(pattern.at(cleaned.all_periods), cleaned.all_periods),
        kept=cleaned.kept,
        is_quarticity=_is_quarticity(data),
    )


def _path_sample(cleaned: _CleanedValues, kind: str, averaged: bool) -> PreparedSeries:
    """Return the sample for a "path" or its "increments", which has one scale and no calendar pattern."""
    path = np.ascontiguousarray(cleaned.values) if kind == "path" else np.cumsum(cleaned.values)
    return PreparedSeries(
        given=cleaned.values,
        scales={"the path": path},
        index=cleaned.index,
        kind=kind,
        averaged=averaged,
        notes=tuple(cleaned.notes),
        calendar=pd.Series(0.0, cleaned.all_periods),
        kept=cleaned.kept,
    )


def _log_volatility(values: FloatArray, kind: str) -> FloatArray:
    """Return log volatility from a variance, a volatility, or the log of either."""
    logs = values if kind.startswith("log_") else np.log(values)
    if kind.endswith("variance"):
        return logs / 2
    return np.ascontiguousarray(logs)


def _root_absolute_returns(values: FloatArray, kind: str) -> FloatArray:
    """Return the square root of each return's size, from "prices" or "returns", as a stand-in for log volatility.

    The log of a return near zero is an outlier, and its size is too heavy-tailed. The root is neither. It is scaled to
    a mean of 2, so that it moves one for one with log volatility, to first order.
    """
    returns = np.diff(np.log(values)) if kind == "prices" else values
    roots = np.sqrt(np.abs(returns))
    _refuse_short_or_constant(roots)
    return 2 * roots / roots.mean()


def with_true_kind(data: Any, kind: str) -> tuple[Any, str]:
    """Return the data as one series, and their kind, which is corrected if a reader changed it.

    From a file with only closes, the readers give squared returns and mark them so. Those are too noisy to be taken
    for a realized variance, so they come back as absolute returns, with the kind "returns". A reader also turns
    a volatility index into a variance, so one that is still as it was read has that kind, with a note.
    """
    data = _as_one_series(data)
    if kind == "volatility" and _is_index_as_read(data):
        noted = data.copy()
        noted.attrs["notes"] = [*notes_of(data), _INDEX_AS_VARIANCE]
        return noted, "variance"
    if kind not in ("variance", "volatility") or not from_closes(data):
        return data, kind
    if kind == "variance":
        data = data**0.5
    return data, "returns"


def _is_quarticity(data: Any) -> bool:
    """Return whether a reader made this series as a realized quarticity."""
    origin = origin_of(data)
    return origin is not None and origin["measure"] == QUARTICITY


def _is_index_as_read(data: Any) -> bool:
    """Return whether the data are a volatility index that still has the size of the variance which a reader gave.

    The origin alone does not show that, since pandas keeps it when the user takes the square root.
    """
    origin = origin_of(data)
    if origin is None or "median_variance" not in origin:
        return False
    as_read = origin["median_variance"]
    return bool(as_read / _MOST_DRIFT_OF_INDEX < data.median() < as_read * _MOST_DRIFT_OF_INDEX)


def clean_series(
    data: Any, kind: str | None = None, *, keep_zeros: bool = False, closes: bool = False
) -> tuple[pd.Series, list[str]]:
    """Return the usable observations as a Series in order of time, and the notes on how they were read and cleaned.

    Missing values are dropped, and so are zeros in a variance or a volatility, unless `keep_zeros` is set. Prices,
    returns, and a variance that a reader made from closes alone are refused, unless `closes` is set to accept them.
    The values are not transformed. A caller that takes only a variance gives no `kind`: its user has no such argument,
    and so is never advised to pass one.
    """
    if kind is None:
        try:
            return clean_series(data, "variance", keep_zeros=keep_zeros, closes=closes)
        except InputError as error:
            if any("kind" in remedy.options for remedy in error.remedies):
                raise InputError(
                    error.fact, "Pass the variance itself, rather than logarithms or returns."
                ) from None
            raise
    if not closes and _holds_closes(data, kind):
        raise InputError(
            "Closing prices alone are enough to estimate H, but this analysis needs a realized variance. Supply "
            "daily highs and lows, intraday prices, or a realized measure such as rv5."
        )
    cleaned = _clean(data, kind, keep_zeros)
    series = pd.Series(cleaned.values, index=cleaned.index, name=getattr(data, "name", None))
    # A volatility index or a quarticity keeps its origin, so that it cannot pass for a realized variance once clean.
    given = _as_one_series(data)
    if implied_days_of(given) or _is_quarticity(given):
        series.attrs["origin"] = origin_of(given)
    return series, cleaned.notes


def _holds_closes(data: Any, kind: str) -> bool:
    _, true_kind = with_true_kind(data, kind)
    return true_kind in CLOSES


def _clean(data: Any, kind: str, keep_zeros: bool) -> _CleanedValues:
    """Return the values without the missing ones, sorted by any dates, or refuse data that cannot be of this kind.

    Zeros in a variance or a volatility have no logarithm, and are dropped too, unless `keep_zeros` is set. What remains
    is refused if it is too short or constant.
    """
    checks.one_of("kind", kind, KINDS)
    values, all_periods, notes = ordered_values(data)
    _refuse_impossible_values(values, all_periods, kind)

    is_missing = np.isnan(values)
    is_dropped_zero = np.zeros(len(values), dtype=bool)
    if kind in ("variance", "volatility") and not keep_zeros:
        is_dropped_zero = values == 0
    kept = ~(is_missing | is_dropped_zero)

    index = all_periods
    if not kept.all():
        index = all_periods[kept]
        dropped = [(int(is_missing.sum()), "missing value"), (int(is_dropped_zero.sum()), "zero")]
        listed = " and ".join(counted(number, noun) for number, noun in dropped if number)
        notes.append(f"Dropped {listed}. The remaining observations are treated as consecutive periods.")
    _refuse_short_or_constant(values[kept])
    return _CleanedValues(values[kept], index, notes, all_periods, kept)


def _as_one_series(data: Any) -> Any:
    """Convert other libraries' tables to pandas, and a table with one column to a Series. Return the rest as it is."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        return data.iloc[:, 0]
    return data


def ordered_values(data: Any) -> tuple[FloatArray, pd.Index, list[str]]:
    """Return one series' values as floats, with NaN for the missing ones, and its index and notes.

    An array gets the index 0, 1, 2, ... A Series with dates is sorted by them, loses any values without a date, and is
    refused if a date repeats. The notes are those that a reader attached, followed by any on these changes.
    """
    data = _as_one_series(data)
    values = _as_floats(data)
    if values.ndim != 1:
        raise InputError(
            f"The data must be a single series, but they have the shape {values.shape}. Pass one column."
        )
    if not isinstance(data, pd.Series):
        return values, pd.RangeIndex(len(values)), []

    index = data.index
    notes = notes_of(data)
    if not isinstance(index, pd.DatetimeIndex):
        return values, index, notes
    if index.hasnans:
        notes.append(f"Dropped {counted(int(index.isna().sum()), 'observation')} without a date.")
        values = values[index.notna()]
        index = index[index.notna()]
    if not index.is_unique:
        raise InputError(
            f"The date {moment_text(index[index.duplicated()][0])} occurs more than once. "
            "Pass one symbol, with one value for each period."
        )
    if not index.is_monotonic_increasing:
        order = index.argsort()
        values = values[order]
        index = index[order]
        notes.append("The observations were not in time order, so they were sorted.")
    return values, index, notes


def _as_floats(data: Any) -> FloatArray:
    """Return the data as floats, with NaN for missing or masked values. Refuse anything but real numbers."""
    # These are numpy's codes for durations, dates and complex numbers, which it would convert to floats.
    not_real = "mMc"
    try:
        if isinstance(data, pd.Series) and data.dtype.kind not in not_real:
            return data.to_numpy(dtype=np.float64, na_value=np.nan)
        if np.asarray(data).dtype.kind in not_real:
            raise TypeError
        return np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "The data must be a Series or an array of real numbers. To read a file, use read_realized(path)."
        ) from None


def _refuse_impossible_values(values: FloatArray, index: pd.Index, kind: str) -> None:
    """Raise an InputError if a value cannot be of this kind, and suggest the kinds that it could be.

    That covers infinite values, negative variances or volatilities, prices that are not positive, and huge
    logarithms. The message locates the first such value by its label in `index`.
    """

    def describe(is_bad: Any, noun: str) -> str:
        """Return a sentence that counts the values marked by `is_bad` as so many `noun`s, and locates the first."""
        first = int(np.argmax(is_bad))
        where = moment_text(index[first])
        return (
            f"The series has {counted(int(is_bad.sum()), noun)} (the first is {values[first]:g}, at {where})."
        )

    if np.isinf(values).any():
        raise InputError(
            f"{describe(np.isinf(values), 'infinite value')} Correct them, or set them to NaN to drop them."
        )
    if kind in ("variance", "volatility") and (values < 0).any():
        raise InputError(
            f"{describe(values < 0, 'negative value')} A {kind} cannot be negative.",
            Remedy.passing("if these are logs", {"kind": f"log_{kind}"}),
            Remedy.passing("if they are returns", {"kind": "returns"}),
            Remedy(
                "If they are a path or its increments, pass ",
                {"kind": "path"},
                " or ",
                {"kind": "increments"},
                ".",
            ),
        )
    if kind == "prices" and (values <= 0).any():
        raise InputError(
            f"{describe(values <= 0, 'zero or negative value')} Prices must be positive. Set such values to NaN to "
            "drop them.",
            Remedy.passing("if these are returns", {"kind": "returns"}),
        )
    if kind.startswith("log_") and (np.abs(values) > _LARGEST_LOG).any():
        raise InputError(
            f"{describe(np.abs(values) > _LARGEST_LOG, 'very large value')} Such values are too large for a "
            "logarithm of a variance or a volatility.",
            Remedy("Pass ", {"kind": kind.removeprefix("log_")}, " or ", {"kind": "path"}, "."),
        )


def _refuse_short_or_constant(values: FloatArray) -> None:
    """Raise an InputError if the series has too few values for any estimate, or is constant."""
    if len(values) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The series has {counted(len(values), 'usable observation')}. At least {FEWEST_OBSERVATIONS} "
            "are needed, and about 1,000 for a useful interval.",
            Remedy(
                "Supply a longer history. If you have intraday prices, you can instead use a shorter period, such "
                "as ",
                {"period": "30min"},
                ".",
            ),
        )
    if np.ptp(values) <= _CONSTANT_TOLERANCE * np.abs(values).max():
        raise InputError(
            f"The series is constant (every value is {values[0]:g}), so its roughness cannot be measured. Check "
            "that the right column was chosen."
        )
