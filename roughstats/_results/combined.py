"""Several results as one, which is what most commands give."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from roughstats._results.base import Described, Result
from roughstats._results.blocks import Block
from roughstats._results.checks import Check, of_part


@dataclass(frozen=True, repr=False, eq=False)
class Combined(Result):
    """Several results that are shown as one: the `main` one, and then the `others`.

    `others` is keyed by a label, which is put before the names of that result's checks. `record` returns the fields for
    JSON, which each command lays out in its own way. It is called only if JSON is wanted.
    """

    main: Described
    others: Mapping[str, Described]
    record: Callable[[], dict[str, Any]]

    @cached_property
    def _checks(self) -> list[Check]:
        """The main result's checks, and then the others' as "label: name". Repeated findings are left out."""
        checks = list(self.main._checks)
        for label, other in self.others.items():
            # Results on the same data share the checks of their inputs, which are given once.
            known = {check.finding for check in checks}
            checks += of_part(label, [check for check in other._checks if check.finding not in known])
        return checks

    def _blocks(self) -> Iterator[Block]:
        for part in (self.main, *self.others.values()):
            yield from part._blocks()

    def _notes(self) -> Sequence[str]:
        """Return the notes of all the results, without repeats."""
        notes = list(self.main._notes())
        for other in self.others.values():
            # A result on two series repeats the first one's notes, with its name before them. So a note that
            # ends with a known one is a repeat.
            known = tuple(notes)
            notes += [note for note in other._notes() if not note.endswith(known)]
        return notes

    def _fields(self) -> dict[str, Any]:
        return self.record()
