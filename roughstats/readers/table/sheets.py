"""One table from a file of several: a sheet, an R object, a Matlab variable or a list in JSON."""

import re
from collections.abc import Mapping

from roughstats._arguments import checks
from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal

_LARGEST = "Read the largest sheet"


def pick_sheet(file: str, sizes: Mapping[str, int], sheet: str | int | None) -> tuple[str, list[str]]:
    """The one asked for, by name or by place from 0; else the one with the most cells, and a note."""
    if not any(sizes.values()):
        raise InputError(f"{file} is empty, or holds no table. Save the data as CSV.")
    if sheet is not None:
        return named_sheet(file, list(sizes), sheet), []
    largest = max(sizes, key=sizes.__getitem__)
    others = [
        name for name in sorted(sizes, key=lambda name: -sizes[name]) if name != largest and sizes[name]
    ]
    if not others:
        return largest, []
    return largest, [
        Finding(
            "sheet",
            f"{_LARGEST}, {largest!r}, and not {checks.listing(others)}.",
            Remedy.passing("to read another", {"sheet": others[0]}),
            others=others,
        )
    ]


def other_sheets(notes: list[str]) -> list[str]:
    """Those that `pick_sheet` passed over, the largest first."""
    return [
        name for note in map(as_finding, notes) if note.kind == "sheet" for name in note.figures["others"]
    ]


def instead_of(largest: str, read: str, others: list[str]) -> Finding:
    rest = [largest, *(name for name in others if name != read)]
    fact = f"Read the sheet {read!r}, and not {checks.listing(rest)}: the largest has no columns that clearly serve."
    return Finding("sheet", fact, Remedy.passing("to read another", {"sheet": rest[0]}), others=rest)


def side_of(name: str | None) -> tuple[str, str] | None:
    """For a sheet of calls or of puts: which, and the name that the other side's sheet would have."""
    sides = list(re.finditer(r"(?i)(?<![a-z])(call|put)(?=s?(?![a-z]))", name or ""))
    if len(sides) != 1:
        return None
    found = sides[0]
    side = found[1].lower()
    return (
        side,
        f"{found.string[: found.start()]}{'put' if side == 'call' else 'call'}{found.string[found.end() :]}",
    )


def after_joining(notes: list[str], twin: str) -> list[str]:
    """The note of `pick_sheet`, once the other side's sheet is read too: it goes, or names only the rest."""
    kept = []
    for note in notes:
        finding = as_finding(note)
        if finding.kind != "sheet":
            kept.append(note)
        elif rest := [name for name in finding.figures["others"] if name.casefold() != twin.casefold()]:
            remedy = Remedy.passing("to read another sheet", {"sheet": rest[0]})
            kept.append(Finding("sheet", f"Did not read {checks.listing(rest)}.", remedy, others=rest))
    return kept


def named_sheet(file: str, names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for spelling in (str, str.casefold, lambda name: name.rpartition("/")[2].casefold()):
        found = [name for name in names if spelling(name) == spelling(str(sheet))]
        if len(found) == 1:
            return found[0]
    raise refusal(
        f"{file} has no sheet {sheet!r}, only {checks.listing(names, 40)}.",
        *((f"for {name!r}", {"sheet": name}) for name in names[:3]),
    )
