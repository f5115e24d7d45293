"""The account of what was read travels with the data, in pandas' `attrs["notes"]`."""

from typing import Any

import pandas as pd


class NotesBySymbol(dict[str, list[str]]):
    """A panel's notes. pandas deep-copies attrs into every column taken, which would be quadratic."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "NotesBySymbol":
        return self


def notes_of(series: pd.Series) -> list[str]:
    notes = series.attrs.get("notes", ())
    if isinstance(notes, dict):
        notes = notes.get(str(series.name), ())
    return [notes] if isinstance(notes, str) else list(notes)
