"""Reword the library's advice for the command line.

A note or an error's message may be a `Finding`, which is a string that also has a `kind`, a `fact` and `remedies`.
`as_finding` turns plain text into one with no remedies. A `Remedy` is a sentence of advice in `parts`. Each part is
words (a string), keywords to pass (`Options`, a mapping), or a function to call (a `Call`). `as_flags` spells keywords
as flags, so that {"window": False} becomes --no-window.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Call, Options, Remedy, as_flags

# The value of --units that stands for each value of the library's keyword `kind`, which says what a series holds.
_UNITS_OF_KIND = {"prices": "price", "returns": "return", "variance": "variance"}
_FLAGS_OF_KEYWORDS = {"fixed": "fix"}  # the other keywords whose flags have a different name
# What a user of the command line does in place of calling each function.
_COMMANDS = {
    "read_surfaces": "--all-dates",
    "save()": "calibrate --output",
    "hurst_by_timescale": "--timescales",
}


def for_terminal(note: str) -> str:
    """Return a note's text with its remedies in flags. A remedy that only Python can follow is left out."""
    finding = as_finding(note)
    return " ".join(filter(None, [finding.fact, *map(_in_flags, finding.remedies)]))


def within_reach(note: str, flags: Collection[str]) -> Finding:
    """Return the note without any advice that needs a flag which the running command lacks."""
    finding = as_finding(note)
    remedies = [each for each in finding.remedies if _flags_in(each) <= set(flags)]
    return Finding(finding.kind, finding.fact, *remedies)


def renamed(note: str, flags: Mapping[str, str]) -> Finding:
    """Return the note with keywords in its remedies renamed, for a command that has them under other names.

    `flags` maps each old keyword to the new one, such as "symbol" to "underlying".
    """
    finding = as_finding(note)

    def respelled(part: str | Options | Call) -> str | Options | Call:
        if isinstance(part, Mapping):
            return {flags.get(name, name): value for name, value in part.items()}
        return part

    remedies = [Remedy(*map(respelled, each.parts)) for each in finding.remedies]
    return Finding(finding.kind, finding.fact, *remedies, **finding.figures)


def for_second_file(note: str, flags: Mapping[str, str]) -> Finding:
    """Return a note on a command's second file, with advice in the flags that reach that file.

    `flags` maps keywords to those flags. Apart from the spelling of dates and numbers, advice that needs any other
    keyword is dropped, because its flag would apply to the command's main file.
    """
    finding = as_finding(note)
    reachable = {*flags, *flags.values(), "dayfirst", "decimal"}
    remedies = [each for each in finding.remedies if each.options.keys() <= reachable]
    return renamed(Finding(finding.kind, finding.fact, *remedies), flags)


def _flags_in(remedy: Remedy) -> set[str]:
    """Return the flags that a remedy would add to the running command, such as "--weights", without their values.

    The set is empty for a remedy that the command line does not show, and a call that maps to another command adds
    none.
    """
    if not _in_flags(remedy):
        return set()
    needed = set()
    for part in remedy.parts:
        if isinstance(part, str):
            continue
        # Each keyword is spelled on its own, so that its flag starts the text and no value is mistaken for a flag.
        pieces: list[Options | Call]
        if isinstance(part, Call):
            pieces = [part]
        else:
            pieces = [{name: value} for name, value in part.items()]
        for piece in pieces:
            needed.update(re.findall(r"^--[\w-]+", _part_in_flags(piece)))
    return needed


def _in_flags(remedy: Remedy) -> str:
    """Return a remedy with its keywords as flags, or "" if it names a kind of series that no flag can ask for."""
    options = remedy.options
    if "kind" in options and options["kind"] not in _UNITS_OF_KIND:
        return ""
    return "".join(map(_part_in_flags, remedy.parts))


def _part_in_flags(part: str | Options | Call) -> str:
    """Return one part of a remedy for the command line: words as they are, and calls and keywords as their flags."""
    if isinstance(part, str):
        return part
    if isinstance(part, Call):
        return _COMMANDS.get(part.name, part.name)
    flags: dict[str, Any] = {}
    for name, value in part.items():
        if name == "kind":
            flags["units"] = _UNITS_OF_KIND[value]
        else:
            flags[_FLAGS_OF_KEYWORDS.get(name, name)] = value
    return as_flags(flags)
