"""Read a file and, before refusing it, try the advice in the refusal and the nearby readings.

A *nearby reading* differs from the first in one role: the role goes to its next candidate, or to no column. A *trial*
is a run of the reader with other options, on a sample of the rows. `advice.py` says when a trial is *plausible* and
when it *asks*, and decides from trials which advice to keep.

A reader steers the search by the way in which it refuses:

- `errors.question` says that the file lacks something, and gives stand-in values with which to try its advice.
- `errors.contradiction` says that the reading contradicts itself, and names the roles that are suspect.
- After any other InputError, the advice is tried, and then the nearby readings if none of it works.

Nothing here knows whether the file holds options or a series.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from roughstats._arguments.types import FilePath
from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Options, Remedy
from roughstats.errors import BAD_CELL, QUESTION, InputError, message_of
from roughstats.readers.advice import Trial, asking_both, tried_advice, usable_advice
from roughstats.readers.opening import KeptFile
from roughstats.readers.roles.assignment import RoleAssignment

ResultT = TypeVar("ResultT")

_SAMPLE_ROWS = 5_000
# These bound the time of a refusal. A trial is repeated on the whole file if its sample may have lacked the rows that
# it needs, such as those of one symbol.
_MOST_TRIALS = 10
_MOST_WHOLE_TRIALS = 3


@dataclass(frozen=True)
class FileReader(Generic[ResultT]):
    """What the search needs to know about a reader.

    Attributes
    ----------
    read : callable
        Takes a `KeptFile` and the user's keyword options, and returns the result or raises an InputError. It must open
        the file with `TableOptions.planned`, and must not search.
    objection : callable
        Returns why a result is implausible, or None. If that is a `Finding` with the figure `suspects`, the next
        candidates for those roles are tried even though the first reading succeeded. The roles in its figure
        `dispensable` are tried with no column. One that has only the latter does not count against a trial.
    agree : callable
        Returns whether two results are the same for all practical purposes.
    optional_roles : collection of str
        The roles that a table can do without, those most often misjudged first.
    """

    read: Callable[[KeptFile, Options], ResultT]
    objection: Callable[[ResultT], str | None]
    agree: Callable[[ResultT, ResultT], bool]
    optional_roles: Collection[str]


class Found(NamedTuple, Generic[ResultT]):
    """The `result` of a reading, the `options` that gave it, and `notes` on how they differ from the user's."""

    result: ResultT
    options: Options
    notes: list[str]


class _Change(NamedTuple):
    """A nearby reading: the `role` that changes, the change in `words`, and the option `columns` that makes it."""

    role: str
    words: str
    option: Options


def read_with_search(reader: FileReader[ResultT], path: FilePath, options: Options) -> Found[ResultT]:
    """Read a file with the user's `options`, or with the one nearby reading that works.

    Otherwise raise an InputError whose advice has been tried. A file that reads at the first attempt is read once.
    """
    file = path if isinstance(path, KeptFile) else KeptFile(path)
    try:
        found = Found(reader.read(file, options), options, [])
    except InputError as error:
        # A file that is no table, or a damaged cell, is not mended by another choice of columns.
        if file.assignment is None or message_of(error).kind == BAD_CELL:
            raise
        found = _ReadingSearch(reader, file, file.assignment, options).after_refusal(error)

    objection = reader.objection(found.result)
    if objection is not None and file.assignment is not None:
        search = _ReadingSearch(reader, file, file.assignment, found.options)
        if better := search.after_doubt(as_finding(objection)):
            return better._replace(notes=[*found.notes, *better.notes])
    return found


class _ReadingSearch(Generic[ResultT]):
    """The trials on one file. `assignment` has the roles of the first reading, and `options` are the user's."""

    def __init__(
        self, reader: FileReader[ResultT], file: KeptFile, assignment: RoleAssignment, options: Options
    ) -> None:
        self._reader = reader
        self._file = file
        self._assignment = assignment
        self._options = options
        self._trials: dict[str, Trial] = {}  # by the text of their options
        self._whole_trials = 0

    def after_doubt(self, objection: Finding) -> Found[ResultT] | None:
        """Return a plausible reading in which a suspect role has another column, or None to keep the first reading.

        Only a role that the objection calls dispensable is left out. Leaving out any other might remove the evidence
        of the doubt, and not its cause.
        """
        changes = list(self._next_candidates(objection.figures.get("suspects", ())))
        changes += self._omissions(objection.figures.get("dispensable", ()))
        return self._adopted(changes, objection)

    def after_refusal(self, error: InputError) -> Found[ResultT]:
        """Return the nearby reading that works, or raise the error with only the advice that works."""
        message = as_finding(usable_advice(message_of(error), self._assignment.asked))
        suspects = message.figures.get("suspects", ())

        # Start with the roles that the error blames. A question is not answered by leaving one of them out.
        changes = list(self._next_candidates(suspects))
        if message.kind != QUESTION:
            dispensable = {*self._reader.optional_roles, *message.figures.get("dispensable", ())}
            changes += self._omissions(role for role in suspects if role in dispensable)
        if found := self._adopted(changes, message):
            return found

        # If the advice works, the question is a fair one. Otherwise some role may have the wrong column.
        advised, is_fair = tried_advice(message, self._trial)
        if not is_fair:
            certain = message.figures.get("certain", ())
            roles = [role for role in self._reader.optional_roles if role not in certain]
            if found := self._adopted([*self._next_candidates(roles), *self._omissions(roles)], message):
                return found
            advised = self._with_question_beyond(advised, changes)  # those of the suspects
        if advised == message_of(error):
            raise error
        raise InputError(advised) from None

    def _movable(self, roles: Iterable[str]) -> Iterator[tuple[str, str]]:
        """Yield each of these roles that has a column which the user did not choose, with that column's name."""
        positions = {role: position for position, role in self._assignment.roles.items()}
        for role in roles:
            if role in positions and role not in self._assignment.given:
                yield role, self._assignment.table.names[positions[role]]

    def _next_candidates(self, roles: Iterable[str]) -> Iterator[_Change]:
        """Yield the readings in which one of these roles goes to the best column that is still free."""
        for role, name in self._movable(roles):
            for column in self._assignment.candidates(role)[:1]:
                words = f"the {role.replace('_', ' ')} is {column.name!r}, and not {name!r}"
                yield _Change(role, words, self._assignment.with_columns(**{role: column}))

    def _omissions(self, roles: Iterable[str]) -> Iterator[_Change]:
        """Yield the readings in which one of these roles goes to no column."""
        for role, name in self._movable(roles):
            words = f"{name!r} is not the {role.replace('_', ' ')}"
            yield _Change(role, words, self._assignment.with_columns(**{role: None}))

    def _adopted(self, changes: list[_Change], message: Finding) -> Found[ResultT] | None:
        """Return the whole file's reading under the one of these changes that is plausible, or None if none is.

        If several are, and their results differ, raise an InputError that lists them. `message` says what was wrong
        with the first reading.
        """
        distinct: list[tuple[_Change, Trial]] = []
        mended_roles = set()
        for change in changes:
            if change.role in mended_roles:  # another column for a role is better than none
                continue
            trial = self._trial(change.option)
            if trial.is_plausible:
                mended_roles.add(change.role)
                if not any(self._reader.agree(trial.result, other.result) for _, other in distinct):
                    distinct.append((change, trial))
        if not distinct:
            return None
        if len(distinct) > 1:
            remedies = [Remedy.passing(f"if {change.words}", change.option) for change, _ in distinct]
            raise InputError(
                f"{message.fact} The file can be read in several other ways, which give different results.",
                *remedies,
            )

        change, trial = distinct[0]
        options = {**self._options, **change.option}
        if not trial.is_whole:
            trial = self._run(None, options)
        if trial.error is not None:  # the later rows rule this reading out
            return None
        self._file.assignment = trial.assignment
        fact = (
            f"Assumed that {change.words}, because the first attempt to read the file failed: {message.fact}"
        )
        return Found(trial.result, options, [Finding("columns", fact)])

    def _with_question_beyond(self, message: Finding, changes: list[_Change]) -> Finding:
        """Return the message with the first of these changes that only leaves a question, and with that question."""
        for change in changes:
            trial = self._trial(change.option)
            if trial.error is None or not trial.asks or trial.error.fact in message.fact:
                continue
            stand_ins = trial.error.figures.get("stand_ins", {})
            if self._trial({**change.option, **stand_ins}).error is None:
                remedy = Remedy.passing(f"if {change.words}", change.option)
                return asking_both(Finding(QUESTION, message.fact, *message.remedies, remedy), trial.error)
        return message

    def _trial(self, changed: Options) -> Trial:
        """Return how the reader fares with these options beside the user's. Each set of options is run only once."""
        key = repr(sorted(changed.items()))
        if key in self._trials:
            return self._trials[key]
        if len(self._trials) >= _MOST_TRIALS:
            return Trial(error=Finding("untried", ""))

        options = {**self._options, **changed}
        trial = self._run(_SAMPLE_ROWS, options)
        may_lack_rows = self._file.is_longer_than_sample and not trial.is_plausible
        if may_lack_rows and self._whole_trials < _MOST_WHOLE_TRIALS:
            self._whole_trials += 1
            trial = self._run(None, options)
        self._trials[key] = trial
        return trial

    def _run(self, most_rows: int | None, options: Options) -> Trial:
        """Return how the reader fares with these options on the file's first rows, or on all of them for None."""
        file = self._file.sample(most_rows)
        try:
            result = self._reader.read(file, options)
        except InputError as error:
            return Trial(error=message_of(error))
        objection = self._reader.objection(result)
        if objection is not None and as_finding(objection).figures.keys() == {"dispensable"}:
            objection = None
        is_whole = most_rows is None or not self._file.is_longer_than_sample
        return Trial(result, objection, assignment=file.assignment, is_whole=is_whole)
