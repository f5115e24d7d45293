"""Notes and error messages that keep what was found (the fact) apart from what to do about it (the remedies).

Each output can then word the remedies in its own terms. Python shows a remedy's keywords, the command line spells them
as flags, and an HTML report leaves remedies out, since its reader has nothing to run.
"""

from collections.abc import Iterable
from typing import Any, Self

from roughstats._results.remedies import Remedy

# General kinds of finding. `note_order` ranks these, and the particular ones, by their effect on an answer.
FAILED_CHECK = "failed check"
DOUBT = "doubt"
GUESS = "guess"
READ = "read"
ROUTINE = "routine"


class Finding(str):
    """A note, or an error's message, with its remedies. The string itself is the text for a Python user.

    `kind` sets its rank among notes. `fact` is its text without the remedies. `figures` holds the numbers behind it by
    name, so that code need not parse the text.
    """

    kind: str
    fact: str
    remedies: tuple[Remedy, ...]
    figures: dict[str, Any]

    def __new__(cls, kind: str, fact: str, *remedies: Remedy | str, **figures: Any) -> Self:
        """Build the string from the fact and then the remedies, and keep the parts as attributes.

        A remedy that names no keyword may be plain text. Empty ones are dropped.
        """
        listed = []
        for remedy in filter(None, remedies):
            listed.append(Remedy(remedy) if isinstance(remedy, str) else remedy)
        finding = super().__new__(cls, " ".join([fact, *map(str, listed)]))
        finding.kind = kind
        finding.fact = fact
        finding.remedies = tuple(listed)
        finding.figures = figures
        return finding

    def __getnewargs__(self) -> tuple[Any, ...]:
        """Return the arguments with which pickle and copy call `__new__`."""
        return self.kind, self.fact, *self.remedies


def routine(fact: str, *remedies: Remedy | str) -> Finding:
    """Return a note on the usual way of working, in which nothing was guessed or lost. It is printed on request."""
    return Finding(ROUTINE, fact, *remedies)


def doubt(fact: str, *remedies: Remedy | str) -> Finding:
    """Return a note on a sign that the answer may be off."""
    return Finding(DOUBT, fact, *remedies)


def guess(fact: str, *remedies: Remedy | str) -> Finding:
    """Return a note on something that was inferred, and that would change the answer if it were wrong."""
    return Finding(GUESS, fact, *remedies)


def of_kind(kind: str, note: str) -> Finding:
    """Return the same note as another kind."""
    finding = as_finding(note)
    return Finding(kind, finding.fact, *finding.remedies, **finding.figures)


def as_finding(note: str) -> Finding:
    """Return the note as a `Finding`. Plain text becomes one with no kind and no remedies."""
    return note if isinstance(note, Finding) else Finding("", note)


def fact_of(note: str) -> str:
    """Return a note's text without its remedies."""
    return as_finding(note).fact


def restated(note: str, fact: str) -> Finding:
    """Return a note with another fact, and the same kind and remedies."""
    finding = as_finding(note)
    return Finding(finding.kind, fact, *finding.remedies, **finding.figures)


def about(name: object, note: str) -> Finding:
    """Return the note, headed by the name of what it concerns."""
    return restated(note, f"{name}: {fact_of(note)}")


def from_error(consequence: str, error: str) -> Finding:
    """Return a note that says what an error's consequence was, and then gives the error and its remedies."""
    return Finding("error", f"{consequence} {fact_of(error)}", *as_finding(error).remedies)


def joined(notes: Iterable[str]) -> Finding:
    """Return several notes as one: all their facts, and then each distinct remedy once.

    It has no kind and no figures.
    """
    findings = [as_finding(note) for note in notes]
    remedies_by_text = {}
    for finding in findings:
        for remedy in finding.remedies:
            remedies_by_text[str(remedy)] = remedy
    facts = " ".join(finding.fact for finding in findings)
    return Finding("", facts, *remedies_by_text.values())


def to_record(note: str) -> list[Any]:
    """Return a note in JSON's types, to pass between processes. Its figures must have such types already."""
    finding = as_finding(note)
    return [finding.kind, finding.fact, [each.to_record() for each in finding.remedies], finding.figures]


def from_record(record: list[Any]) -> Finding:
    """Return the note that `to_record` wrote."""
    kind, fact, remedies, figures = record
    return Finding(kind, fact, *map(Remedy.from_record, remedies), **figures)
