"""Which notes a reader sees by default: what was read, and the three that can affect the answer most.

A note is a string. If it is a `Finding`, it also has a `kind`, by which it is ranked, and plain text has the kind "".
The kind `READ` says which data were read, and `ROUTINE` reports the usual way of working.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from roughstats._results.checks import Check, failures
from roughstats._results.findings import DOUBT, FAILED_CHECK, GUESS, READ, ROUTINE, as_finding, joined

MOST_NOTES = 3
# The most notes on what was read. A result has at most three inputs: option quotes, a history and its returns.
_MOST_INPUTS = 3

# Kinds of note, by how much they can affect an answer. A note of any other kind reports a choice or a loss whose effect
# is known to be modest, and ranks between the guesses and the adjustments.
_SIGNS_OF_ERROR = {
    DOUBT,
    FAILED_CHECK,
    "error",
    "question",
    "bad cell",
    "bad values",
    "odd rate",
    "hours",
    "midnight",
    "boundary",
    "short sample",
}
_GUESSES = {
    GUESS,
    "columns",
    "exercise",
    "market",
    "moneyness",
    "quote dates",
    "rate",
    "sheet",
    "units",
    "zone",
}
_ADJUSTMENTS = {"pattern", "clock"}  # such as the removal of a calendar pattern
# Two notes of one of these kinds may be about quite different things.
_GENERAL_KINDS = {"", DOUBT, GUESS, "error"}


class ChosenNotes(NamedTuple):
    """A result's notes, sorted for display.

    `read` is one line on what was read, or empty. `shown` are the notes to print, the most important first. `hidden`
    are the others, which are only counted unless the user asks for them.
    """

    read: str
    shown: list[str]
    hidden: list[str]


def effect_rank(note: str) -> int:
    """Return 0 for a note that can affect the answer most, and higher numbers for less."""
    kind = as_finding(note).kind
    if kind in _SIGNS_OF_ERROR:
        return 0
    if kind in _GUESSES:
        return 1
    if kind in _ADJUSTMENTS:
        return 3
    if kind in (READ, ROUTINE):
        return 4
    return 2


def topic_of(note: str) -> tuple[str, str]:
    """Return a key that is the same for notes on one topic, such as several symbols' notes on their outliers.

    Notes of a particular kind share a topic. Notes of a general kind do so if they differ only in their numbers.
    """
    finding = as_finding(note)
    if finding.kind in _GENERAL_KINDS:
        return finding.kind, re.sub(r"\d[\d.,]*", "", finding.fact)
    return finding.kind, ""


def is_sign_of_error(note: str) -> bool:
    """Return whether a note says that the answer may be off, as a doubt, an error or a failed check's finding does."""
    return effect_rank(note) == 0


def choose_notes(notes: Iterable[str], checks: Iterable[Check], *, everything: bool = False) -> ChosenNotes:
    """Rank the notes by their effect on the answer, and split them into those to show and those to hide.

    Repeated notes are dropped, and so are those that repeat a failure among the `checks`. The first notes on what was
    read are joined into one line. Of the others, the top `MOST_NOTES` are shown unless they are routine or say what
    was read. With `everything`, all are shown.
    """
    # A failed check leads the result, and is not given again as a note, even under a series' name.
    already_shown = tuple(check.finding for check in failures(checks))
    distinct = [note for note in dict.fromkeys(notes) if not note.endswith(already_shown)]
    read = [note for note in distinct if as_finding(note).kind == READ][:_MOST_INPUTS]
    others = [note for note in distinct if note not in read]

    # Among equals, the first note of each kind comes before the second of any.
    seen: Counter[str] = Counter()
    places = {}
    for note in others:
        kind = as_finding(note).kind
        places[note] = (effect_rank(note), seen[kind])
        seen[kind] += 1
    ranked = sorted(others, key=places.__getitem__)

    # `joined` makes one string of several notes: their facts, and then their advice.
    if everything:
        return ChosenNotes(joined(read), ranked, [])
    # The two kinds that are left out rank last, so the notes that are shown are the start of `ranked`.
    shown = [note for note in ranked[:MOST_NOTES] if as_finding(note).kind not in (READ, ROUTINE)]
    return ChosenNotes(joined(read), shown, ranked[len(shown) :])
