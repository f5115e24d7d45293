"""Counts, lists and dates as they read in a sentence."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd


def moment_text(moment: object) -> str:
    """Return a date without its time when that is midnight, and anything else as it prints."""
    if not isinstance(moment, date | np.datetime64):
        return str(moment)
    stamp = pd.Timestamp(moment)
    if stamp == stamp.normalize():
        return stamp.date().isoformat()
    return stamp.isoformat(sep=" ")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun, as in "1 day" or "2,500 days"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {plural or noun + 's'}"


def in_words(names: Sequence[str], most: int = 6) -> str:
    """Return one or more names as in "a, b and c". Those beyond the first `most` are only counted."""
    shown = list(names[:most])
    if len(names) > most:
        shown.append(f"{len(names) - most:,} more")
    if len(shown) == 1:
        return shown[0]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def dropped_rows_text(dropped: Counter[str], noun: str) -> str:
    """Return the counts as text, such as "3 rows without a date, 1 row repeated", or "none". `noun` is "row" there."""
    counts = [f"{counted(number, noun)} {reason}" for reason, number in dropped.items() if number]
    return ", ".join(counts) or "none"
