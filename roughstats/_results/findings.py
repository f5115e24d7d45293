"""What was found, apart from what to do about it. Each reader gets it in their own terms.

Advice is written once, in Python's keywords. The command line respells those as flags, and a page leaves advice out,
since its reader has nothing to run.
"""

import re
from typing import Any, Self

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_ADVICE = re.compile(r"\b[a-z_]+=|\bread_[a-z]+\b")


class Finding(str):
    """A note with advice. As a string it speaks to a Python user."""

    kind: str
    fact: str
    remedy: str
    figures: dict[str, Any]

    def __new__(cls, kind: str, fact: str, remedy: str = "", **figures: Any) -> Self:
        finding = super().__new__(cls, f"{fact} {remedy}".rstrip())
        finding.kind, finding.fact, finding.remedy, finding.figures = kind, fact, remedy, figures
        return finding

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.kind, self.fact, self.remedy


def fact_of(note: str) -> str:
    return note.fact if isinstance(note, Finding) else note


def restated(note: str, fact: str) -> str:
    """Another fact, with this note's advice."""
    return Finding(note.kind, fact, note.remedy, **note.figures) if isinstance(note, Finding) else fact


def about(name: object, note: str) -> str:
    """The note, headed by the name of what it concerns."""
    return restated(note, f"{name}: {fact_of(note)}")


def from_error(fact: str, error: str) -> Finding:
    """An error is plain text, so its advice is known by its keywords."""
    sentences = _SENTENCE_END.split(error)
    advice = [each for each in sentences[1:] if _ADVICE.search(each)]
    return Finding(
        "error", " ".join([fact, *(each for each in sentences if each not in advice)]), " ".join(advice)
    )
