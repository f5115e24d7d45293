"""Decide which of several files hold parts of one asset's history, and name each asset after its files."""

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

_DATE_IN_FOLDER = rf"{_DATE_OR_COUNTER}|^(\w+=)?\d{{1,2}}$|^year="  # also matches 01, month=1 and year=2024


class FileName(NamedTuple):
    """The parts of a file's path that may name its asset.

    `stem` is the file's name without endings such as .csv.gz. `undated` is the stem without any date or part number,
    so that SPY-2024-01 gives SPY. `folder` is the name of the nearest folder that is more than a date.
    """

    stem: str
    undated: str
    folder: str

    @classmethod
    def of(cls, path: FilePath) -> "FileName":
        """Return the parts of this path. If no folder has a usable name, `folder` is "series"."""
        # These will name a series, so `inert` spells out control characters and bytes that could not be saved as text.
        stem = re.sub(_ENDINGS, "", inert(Path(path).name))
        undated = re.sub(_DATE_OR_COUNTER, "", stem)
        for parent in Path(path).absolute().parents:
            folder = re.sub(_DATE_IN_FOLDER, "", inert(parent.name))
            if folder:
                return cls(stem, undated, folder)
        return cls(stem, undated, "series")


def asset_names(files: list[FileName], logs: list[pd.Series]) -> list[str]:
    """Return the name of the asset in each of these files, whose own names differ only by a date.

    `logs` holds each file's log prices or log variances, sorted by time. The files are all one asset, unless some
    have clearly different values at the same times. In that case each folder is an asset or, if that too leaves such a
    conflict, each file is. Here a difference is clear if it is typically over half of a usual step in the logs.
    """
    # If the files' names are nothing but dates, their folders name the assets from the start.
    as_one_asset = [files[0].undated or file.folder for file in files]
    if not _has_conflict(as_one_asset, logs):
        return as_one_asset
    by_folder = [file.folder for file in files]
    if not _has_conflict(by_folder, logs):
        return by_folder
    stem_counts = Counter(file.stem for file in files)
    by_file = []
    for file in files:
        is_unique = stem_counts[file.stem] == 1
        by_file.append(file.stem if is_unique else f"{file.folder}/{file.stem}")
    return by_file


def _has_conflict(names: list[str], logs: list[pd.Series]) -> bool:
    """Return whether any series disagrees with the next to start among those that have the same name."""
    by_name_and_start = sorted(zip(names, logs, strict=True), key=lambda pair: (pair[0], pair[1].index.min()))
    with_values = [(name, series) for name, series in by_name_and_start if len(series)]
    for (name, series), (next_name, next_series) in itertools.pairwise(with_values):
        if name == next_name and _disagree(series, next_series):
            return True
    return False


def _disagree(first: pd.Series, second: pd.Series) -> bool:
    """Return whether two series of logs differ, where they overlap in time, by over half of the first's usual step.

    Both must be sorted by time, and `second` must not be empty. Each value of `first` is compared with the value of
    `second` at the same time or the next one, and both sizes are medians. An overlap of under three values shows
    nothing.
    """
    overlap = first[(first.index >= second.index[0]) & (first.index <= second.index[-1])]
    if len(overlap) < 3:
        return False
    second_at_same_times = second.to_numpy()[second.index.searchsorted(overlap.index)]
    usual_gap = np.median(np.abs(overlap.to_numpy() - second_at_same_times))
    usual_step = np.median(np.abs(np.diff(overlap)))
    return bool(usual_gap > 0.5 * usual_step)
