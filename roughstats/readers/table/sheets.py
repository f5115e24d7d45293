"""Choose one table from a file that holds several.

Each is called a sheet here, whether it is a workbook's sheet, an R object, a Matlab variable or a list in JSON.

A `Finding` is a note for the user: a string that also has a `kind`, remedies (advice on keywords to pass) and a
dictionary of `figures`. A note on the choice has the kind "sheet", and its figure "others" lists the sheets that were
not read. `as_finding` makes a plain string a `Finding` of no kind. `refusal` returns an InputError from a message and
pairs of a condition and the keywords to pass. `checks.listing` quotes names, and only counts those beyond `most`.
"""

import re
from collections.abc import Mapping

from roughstats._arguments import checks
from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal

# A note suggests no particular sheet, because the others have not been tried and may hold no data.
_CHOOSE_SHEET = Remedy("If the data are in another sheet, name it with ", {"sheet": ...}, ".")


def pick_sheet(file: str, sizes: Mapping[str, int], sheet: str | int | None) -> tuple[str, list[str]]:
    """Return the name of the sheet to read, and a list of notes for the user.

    `file` is the name for messages, and `sizes` holds the number of cells in each sheet. `sheet` is the user's
    choice, by name or by position from 0; there are then no notes. If it is None, the sheet with the most cells is
    read, and one note names the others that are not empty, if there are any. An InputError is raised if all the
    sheets are empty.
    """
    if not any(sizes.values()):
        raise InputError(f"{file} is empty, or holds no table. Save the data as CSV.")
    if sheet is not None:
        return named_sheet(file, list(sizes), sheet), []
    largest, *smaller = sorted(sizes, key=lambda name: -sizes[name])
    others = [name for name in smaller if sizes[name]]
    if not others:
        return largest, []
    fact = f"Read the largest sheet, {largest!r}, and skipped {checks.listing(others)}."
    return largest, [Finding("sheet", fact, _CHOOSE_SHEET, others=others)]


def other_sheets(notes: list[str]) -> list[str]:
    """Return the sheets that `pick_sheet` passed over, according to these notes, with the largest first."""
    names = []
    for finding in map(as_finding, notes):
        if finding.kind == "sheet":
            names += finding.figures["others"]
    return names


def instead_of(largest: str, read: str, others: list[str]) -> Finding:
    """Return the note that the sheet `read`, one of the `others`, was used because the `largest` did not serve."""
    rest = [largest, *(name for name in others if name != read)]
    fact = (
        f"Read the sheet {read!r}, and skipped {checks.listing(rest)}. "
        "The largest sheet has no columns that are clearly usable."
    )
    return Finding("sheet", fact, _CHOOSE_SHEET, others=rest)


def side_of(name: str | None) -> tuple[str, str] | None:
    """Return the side ("call" or "put") that a sheet's name states, and the name of the other side's sheet.

    "SPX calls" gives ("call", "SPX puts"). The word that is put in is always in lower case. Return None unless the name
    has exactly one such word.
    """
    name = name or ""
    matches = list(re.finditer(r"(?i)(?<![a-z])(call|put)(?=s?(?![a-z]))", name))
    if len(matches) != 1:
        return None
    (match,) = matches
    side = match[1].lower()
    other_side = "put" if side == "call" else "call"
    return side, name[: match.start()] + other_side + name[match.end() :]


def after_joining(notes: list[str], twin: str) -> list[str]:
    """Return the notes corrected for having also read `twin`, the sheet with the other side's options.

    The note on the choice of sheet then names only the sheets that are still unread, and is dropped if there are none.
    """
    kept = []
    for note in notes:
        finding = as_finding(note)
        if finding.kind != "sheet":
            kept.append(note)
            continue
        unread = [name for name in finding.figures["others"] if name.casefold() != twin.casefold()]
        if unread:
            kept.append(
                Finding("sheet", f"Did not read {checks.listing(unread)}.", _CHOOSE_SHEET, others=unread)
            )
    return kept


def named_sheet(file: str, names: list[str], sheet: str | int) -> str:
    """Return the one of `names` that the user means by `sheet`, which is a position from 0 or a name.

    A name is matched exactly, then without regard to case, and then without the folders of a path in an archive. An
    integer that is no position, such as 2020, is tried as a name. Digits that are no name, as from the command line,
    are tried as a position. If several sheets of `file` match, an InputError offers each. If none does, it lists them
    all, and suggests the first three.
    """
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for normalised in (str, str.casefold, _without_folders):
        found = [name for name in names if normalised(name) == normalised(str(sheet))]
        if len(found) == 1:
            return found[0]
        if found:
            raise refusal(
                f"{file} has {len(found):,} sheets that {sheet!r} could mean: {checks.listing(found, most=40)}.",
                *((f"for {name!r}", {"sheet": name}) for name in found),
            )
    if isinstance(sheet, str) and sheet.isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise refusal(
        f"{file} has no sheet {sheet!r}. Its sheets are {checks.listing(names, most=40)}.",
        *((f"for {name!r}", {"sheet": name}) for name in names[:3]),
    )


def _without_folders(name: str) -> str:
    return name.rpartition("/")[2].casefold()
