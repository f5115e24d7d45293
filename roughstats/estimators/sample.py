"""From what the user passed to the series that an estimator measures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats._notes import notes_of
from roughstats._results import counted, moment_text
from roughstats._types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.seasonality import find_pattern

KINDS = ("variance", "volatility", "log_variance", "log_volatility", "path", "increments")
FEWEST_OBSERVATIONS = 30
REGULAR_PATTERN = (
    "The series is a straight line or a repeating pattern, so it has no roughness to measure. Check that the "
    "right column was chosen."
)
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Sample:
    """A clean series. `scales` holds it on each scale on which it makes sense, the chosen one first."""

    scales: dict[str, FloatArray]
    index: pd.Index
    kind: str
    averaged: bool
    notes: tuple[str, ...]

    @property
    def label(self) -> str:
        return next(iter(self.scales))

    @property
    def values(self) -> FloatArray:
        return self.scales[self.label]


def prepare(
    data: Any,
    kind: str,
    transform: str = "log",
    averaged: bool | None = None,
    deseasonalize: bool | None = False,
) -> Sample:
    """With `deseasonalize=None`, only patterns that matter are removed."""
    _checks.one_of("transform", transform, ("log", "level"))
    values, index, notes = _clean(data, kind, keep_zeros=False)
    if kind in ("path", "increments"):
        scales = {"the path": np.ascontiguousarray(values) if kind == "path" else np.cumsum(values)}
        return Sample(scales, index, kind, bool(averaged), tuple(notes))

    logs = values if kind.startswith("log_") else np.log(values)
    log_volatility = logs / 2 if kind.endswith("variance") else np.ascontiguousarray(logs)
    if deseasonalize is not False:
        pattern = find_pattern(log_volatility, index, however_weak=bool(deseasonalize))
        log_volatility, notes = log_volatility - pattern.at(index), [*notes, *pattern.notes]
    scales = {"log volatility": log_volatility, "volatility": np.exp(log_volatility)}
    ordered = scales if transform == "log" else dict(reversed(scales.items()))
    return Sample(ordered, index, kind, averaged is None or bool(averaged), tuple(notes))


def clean_series(
    data: Any, kind: str = "variance", *, keep_zeros: bool = False
) -> tuple[pd.Series, list[str]]:
    """The usable observations in order, and the notes on how they were read and cleaned."""
    values, index, notes = _clean(data, kind, keep_zeros)
    return pd.Series(values, index=index, name=getattr(data, "name", None)), notes


def _clean(data: Any, kind: str, keep_zeros: bool) -> tuple[FloatArray, pd.Index, list[str]]:
    _checks.one_of("kind", kind, KINDS)
    values, index, notes = _ordered_values(data)
    _check_values(values, index, kind)
    missing = np.isnan(values)
    zero = (values == 0) & (kind in ("variance", "volatility") and not keep_zeros)
    if missing.any() or zero.any():
        dropped = [(int(missing.sum()), "missing value"), (int(zero.sum()), "zero")]
        listed = " and ".join(counted(number, noun) for number, noun in dropped if number)
        notes.append(f"Dropped {listed}; the remaining observations count as consecutive periods.")
        values, index = values[~(missing | zero)], index[~(missing | zero)]
    _check_information(values)
    return values, index, notes


def _ordered_values(data: Any) -> tuple[FloatArray, pd.Index, list[str]]:
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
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
            f"{describe(values < 0, 'negative value')} A {kind} cannot be negative. If these are logs, "
            f"pass kind='log_{kind}'; if they are a path or its steps, kind='path' or kind='increments'. "
            "Daily returns hold no realized variance."
        )
    if kind.startswith("log_") and (np.abs(values) > _LARGEST_LOG).any():
        raise InputError(
            f"{describe(np.abs(values) > _LARGEST_LOG, 'value')} That is too large for a logarithm: "
            f"pass kind='{kind.removeprefix('log_')}' or kind='path'."
        )


def _check_information(values: FloatArray) -> None:
    if len(values) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The series has {counted(len(values), 'usable observation')}. At least {FEWEST_OBSERVATIONS} "
            "are needed, and about 1,000 for a useful interval: supply a longer history or, from intraday prices, a "
            "shorter period (--period 30min)."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"The series is constant (every value is {values[0]:g}), so it has no roughness to measure. "
            "Check that the right column was chosen."
        )
