"""One table from a file of several: a sheet, an R object, a Matlab variable or a list in JSON."""

from collections.abc import Mapping

from roughstats import _checks
from roughstats._remedies import as_flags, refusal
from roughstats.errors import InputError


def pick_sheet(file: str, sizes: Mapping[str, int], sheet: str | int | None) -> tuple[str, list[str]]:
    """The one asked for, by name or by place from 0; else the one with the most cells, and a note."""
    if not any(sizes.values()):
        raise InputError(f"{file} is empty, or holds no table. Save the data as CSV.")
    if sheet is not None:
        return named_sheet(file, list(sizes), sheet), []
    largest = max(sizes, key=sizes.__getitem__)
    others = [name for name, size in sizes.items() if name != largest and size]
    if not others:
        return largest, []
    return largest, [
        f"Read the largest sheet, {largest!r}, and not {_checks.listing(others)}. To read another, pass sheet=, "
        f"as in {as_flags({'sheet': others[0]})}"
    ]


def named_sheet(file: str, names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for spelling in (str, str.casefold, lambda name: name.rpartition("/")[2].casefold()):
        found = [name for name in names if spelling(name) == spelling(str(sheet))]
        if len(found) == 1:
            return found[0]
    raise refusal(
        f"{file} has no sheet {sheet!r}, only {_checks.listing(names, 40)}.",
        *((f"for {name!r}", {"sheet": name}) for name in names[:3]),
    )
