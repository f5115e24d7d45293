"""From what the user passed to the series that an estimator measures."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.notes import CLOSES_ALONE, from_closes, notes_of
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.estimators.seasonality import Pattern, find_pattern

CLOSES = ("prices", "returns")
KINDS = ("variance", "volatility", "log_variance", "log_volatility", "path", "increments", *CLOSES)
FEWEST_OBSERVATIONS = 30
REGULAR_PATTERN = (
    "The series is a straight line or a repeating pattern, so it has no roughness to measure. Check that the "
    "right column was chosen."
)
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Sample:
    """A clean series: as it was `given`, and on each of the `scales` that make sense, the chosen one first.

    `calendar` is the pattern that was removed from log volatility, in every period of the data, dropped ones too.
    `kept` marks the periods that remain.
    """

    given: FloatArray
    scales: dict[str, FloatArray]
    index: pd.Index
    kind: str
    averaged: bool
    notes: tuple[str, ...]
    calendar: pd.Series
    kept: BoolArray

    @property
    def label(self) -> str:
        return next(iter(self.scales))

    @property
    def values(self) -> FloatArray:
        return self.scales[self.label]


class _Cleaned(NamedTuple):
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
) -> Sample:
    """With `deseasonalize=None`, only patterns that matter are removed."""
    checks.one_of("transform", transform, ("log", "level"))
    data, kind = with_true_kind(data, kind)
    values, index, notes, all_periods, kept = _clean(data, kind, keep_zeros=False)
    if kind in ("path", "increments"):
        scales = {"the path": np.ascontiguousarray(values) if kind == "path" else np.cumsum(values)}
        return Sample(
            values, scales, index, kind, bool(averaged), tuple(notes), pd.Series(0.0, all_periods), kept
        )

    index = index[kind == "prices" :]
    if kind in CLOSES:
        # The log of a return near zero is an outlier, and its size is too heavy-tailed. The root is neither.
        roots = np.sqrt(np.abs(np.diff(np.log(values)) if kind == "prices" else values))
        _check_information(roots)
        logs, notes = 2 * roots / roots.mean(), list(dict.fromkeys([*notes, CLOSES_ALONE]))
    else:
        logs = values if kind.startswith("log_") else np.log(values)
        logs = logs / 2 if kind.endswith("variance") else np.ascontiguousarray(logs)
    pattern = Pattern()
    if deseasonalize is not False:
        pattern = find_pattern(logs, index, however_weak=bool(deseasonalize))
    if kind in CLOSES:
        roots = logs / np.maximum(1 + pattern.at(index) / 2, 0.1)
        scales = {"root absolute returns": roots, "absolute returns": np.square(roots)}
    else:
        logs = logs - pattern.at(index)
        scales = {"log volatility": logs, "volatility": np.exp(logs)}
    ordered = scales if transform == "log" else dict(reversed(scales.items()))
    averaged = averaged is None or bool(averaged)
    calendar = pd.Series(pattern.at(all_periods), all_periods)
    return Sample(values, ordered, index, kind, averaged, (*notes, *pattern.notes), calendar, kept)


def with_true_kind(data: Any, kind: str) -> tuple[Any, str]:
    """A reader gives closes as squared returns, which are too noisy to be taken for a realized variance."""
    data = _unframed(data)
    if kind in ("variance", "volatility") and from_closes(data):
        return (data**0.5 if kind == "variance" else data), "returns"
    return data, kind


def clean_series(
    data: Any, kind: str | None = None, *, keep_zeros: bool = False, closes: bool = False
) -> tuple[pd.Series, list[str]]:
    """The usable observations in order, and the notes on how they were read and cleaned.

    A caller that gives no `kind` takes a variance alone, so its user must not be advised to pass one.
    """
    if kind is None:
        try:
            return clean_series(data, "variance", keep_zeros=keep_zeros, closes=closes)
        except InputError as error:
            if any("kind" in each.options for each in error.remedies):
                raise InputError(
                    error.fact, "Pass the variance itself, and not its logarithm or returns."
                ) from None
            raise
    if not closes and with_true_kind(data, kind)[1] in CLOSES:
        raise InputError(
            "Closes alone are enough for an estimate of H, but not for this, which needs a realized variance. "
            "Supply daily highs and lows, intraday prices, or a realized measure such as rv5."
        )
    cleaned = _clean(data, kind, keep_zeros)
    return pd.Series(cleaned.values, index=cleaned.index, name=getattr(data, "name", None)), cleaned.notes


def _clean(data: Any, kind: str, keep_zeros: bool) -> _Cleaned:
    checks.one_of("kind", kind, KINDS)
    values, index, notes = ordered_values(data)
    _check_values(values, index, kind)
    missing = np.isnan(values)
    zero = (values == 0) & (kind in ("variance", "volatility") and not keep_zeros)
    if missing.any() or zero.any():
        dropped = [(int(missing.sum()), "missing value"), (int(zero.sum()), "zero")]
        listed = " and ".join(counted(number, noun) for number, noun in dropped if number)
        notes.append(f"Dropped {listed}; the remaining observations count as consecutive periods.")
    kept = ~(missing | zero)
    _check_information(values[kept])
    return _Cleaned(values[kept], index if kept.all() else index[kept], notes, index, kept)


def _unframed(data: Any) -> Any:
    data = as_pandas(data)
    return data.iloc[:, 0] if isinstance(data, pd.DataFrame) and data.shape[1] == 1 else data


def ordered_values(data: Any) -> tuple[FloatArray, pd.Index, list[str]]:
    data = _unframed(data)
    try:
        if isinstance(data, pd.Series) and data.dtype.kind not in "mMc":
            values = data.to_numpy(dtype=np.float64, na_value=np.nan)
        elif np.asarray(data).dtype.kind in "mMc":
            raise TypeError
        else:
            values = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "The data must be a Series or an array of real numbers. To read a file, use read_realized(path)."
        ) from None
    if values.ndim != 1:
        raise InputError(f"The data must be one series, but has shape {values.shape}. Pass one column.")
    if not isinstance(data, pd.Series):
        return values, pd.RangeIndex(len(values)), []

    index, notes = data.index, notes_of(data)
    if isinstance(index, pd.DatetimeIndex):
        if index.hasnans:
            notes.append(f"Dropped {counted(int(index.isna().sum()), 'observation')} without a date.")
            values, index = values[index.notna()], index[index.notna()]
        if not index.is_unique:
            raise InputError(
                f"The date {moment_text(index[index.duplicated()][0])} occurs more than once. "
                "Pass one symbol, with one value for each period."
            )
        if not index.is_monotonic_increasing:
            order = index.argsort()
            values, index = values[order], index[order]
            notes.append("The observations were not in order of time, and were sorted.")
    return values, index, notes


def _check_values(values: FloatArray, index: pd.Index, kind: str) -> None:
    def describe(bad: Any, noun: str) -> str:
        first = int(np.argmax(bad))
        where = moment_text(index[first])
        return f"The series has {counted(int(bad.sum()), noun)} (the first is {values[first]:g}, at {where})."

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
                "If they are a path or its steps, pass ",
                {"kind": "path"},
                " or ",
                {"kind": "increments"},
                ".",
            ),
        )
    if kind == "prices" and (values <= 0).any():
        raise InputError(
            f"{describe(values <= 0, 'zero or negative value')} Prices must be positive: set such values to NaN "
            "to drop them.",
            Remedy.passing("if these are returns", {"kind": "returns"}),
        )
    if kind.startswith("log_") and (np.abs(values) > _LARGEST_LOG).any():
        raise InputError(
            f"{describe(np.abs(values) > _LARGEST_LOG, 'value')} That is too large for a logarithm.",
            Remedy("Pass ", {"kind": kind.removeprefix("log_")}, " or ", {"kind": "path"}, "."),
        )


def _check_information(values: FloatArray) -> None:
    if len(values) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The series has {counted(len(values), 'usable observation')}. At least {FEWEST_OBSERVATIONS} "
            "are needed, and about 1,000 for a useful interval.",
            Remedy(
                "Supply a longer history or, from intraday prices, a shorter period, such as ",
                {"period": "30min"},
                ".",
            ),
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The series is constant (every value is {values[0]:g}), so it has no roughness to measure. "
            "Check that the right column was chosen."
        )
