"""Which of several files hold one asset."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.inert import inert
from roughstats.readers.table.source import TABLE_ENDINGS

_ENDINGS = rf"(?i)(\.({TABLE_ENDINGS}|txt|gz|zip|bz2|xz))+$"
_DATE_OR_COUNTER = r"[-_ .]*((?<!\d)(19|20)\d\d([-_.]?\d\d){0,2}(?!\d)|part[-_]?\d+)"


class FileName(NamedTuple):
    """`folder` is the nearest whose name is more than a date."""

    stem: str
    undated: str
    folder: str

    @classmethod
    def of(cls, path: FilePath) -> "FileName":
        # These name a series, so they must be text that a table can hold, whatever the file system's encoding.
        stem = re.sub(_ENDINGS, "", inert(Path(path).name))
        folders = (
            re.sub(rf"{_DATE_OR_COUNTER}|^(\w+=)?\d{{1,2}}$|^year=", "", inert(each.name))
            for each in Path(path).absolute().parents
        )
        return cls(stem, re.sub(_DATE_OR_COUNTER, "", stem), next(filter(None, folders), "series"))


def asset_names(files: list[FileName], logs: list[pd.Series]) -> list[str]:
    """For files whose names differ only by a date. `logs` are their log prices or log variances, by time.

    They are one asset unless their values differ at the same times; then each folder is one, or else each file.
    """
    undated, stems = files[0].undated, Counter(each.stem for each in files)
    namings = (
        [undated or each.folder for each in files],
        [each.folder for each in files],
        [each.stem if stems[each.stem] == 1 else f"{each.folder}/{each.stem}" for each in files],
    )
    for names in namings:
        by_start = sorted(zip(names, logs, strict=True), key=lambda pair: (pair[0], pair[1].index.min()))
        neighbours = itertools.pairwise(pair for pair in by_start if len(pair[1]))
        if not any(one[0] == next_[0] and _clash(one[1], next_[1]) for one, next_ in neighbours):
            break
    return names


def _clash(first: pd.Series, second: pd.Series) -> bool:
    """Over a shared stretch of time, one lies further from the other than from its own next value."""
    shared = first[(first.index >= second.index[0]) & (first.index <= second.index[-1])]
    if len(shared) < 3:
        return False
    gaps = np.abs(shared.to_numpy() - second.to_numpy()[second.index.searchsorted(shared.index)])
    return bool(np.median(gaps) > 0.5 * np.median(np.abs(np.diff(shared))))
