"""The account of what was read travels with the data, in pandas' `attrs["notes"]`."""

from typing import Any

import pandas as pd

CLOSES_ALONE = (
    "Closes alone are the weakest kind of data: each period's volatility is judged from one return, so the interval "
    "is wide, and the estimate leans toward its middle. Quote the interval. Daily highs and lows, intraday prices "
    "or a realized measure give a much narrower one."
)


class NotesBySymbol(dict[str, list[str]]):
    """A panel's notes. pandas deep-copies attrs into every column taken, which would be quadratic."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "NotesBySymbol":
        return self


def notes_of(series: pd.Series) -> list[str]:
    notes = series.attrs.get("notes", ())
    if isinstance(notes, dict):
        notes = notes.get(str(series.name), ())
    return [notes] if isinstance(notes, str) else list(notes)


def from_closes(data: Any) -> bool:
    """Whether a reader made this variance by squaring the returns of closes."""
    return isinstance(data, pd.Series) and CLOSES_ALONE in notes_of(data)
