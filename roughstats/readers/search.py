"""Read a file and, before refusing it, try the advice in the refusal and the nearby readings.

A *nearby reading* differs from the first in one role: the role goes to its next candidate, or to no column. A *trial*
is a run of the reader with other options, on a sample of the rows. It is *plausible* if it gives a result to which the
reader has no objection, and it *asks* if it ends in a question about something that the file lacks.

A reader steers the search by the way in which it refuses:

- `errors.question` says that the file lacks something, and gives stand-in values with which to try its advice.
- `errors.contradiction` says that the reading contradicts itself, and names the roles that are suspect.
- After any other InputError, the advice is tried, and then the nearby readings if none of it works.

Nothing here knows whether the file holds options or a series.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from roughstats._arguments.types import FilePath
from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Options, Remedy
from roughstats.errors import BAD_CELL, QUESTION, InputError, message_of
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


class _Trial(NamedTuple):
    """How a trial ended: with a `result` and any `objection` to it, or with the message of an `error`."""

    result: Any = None
    objection: str | None = None
    error: Finding | None = None
    assignment: RoleAssignment | None = None  # the roles that gave the result

    @property
    def is_plausible(self) -> bool:
        return self.error is None and self.objection is None

    @property
    def asks(self) -> bool:
        return self.error is not None and self.error.kind == QUESTION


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
        self._trials: dict[str, _Trial] = {}  # by the text of their options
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
        message = message_of(error)
        suspects = message.figures.get("suspects", ())

        # Start with the roles that the error blames. A question is not answered by leaving one of them out.
        changes = list(self._next_candidates(suspects))
        if message.kind != QUESTION:
            dispensable = {*self._reader.optional_roles, *message.figures.get("dispensable", ())}
            changes += self._omissions(role for role in suspects if role in dispensable)
        if found := self._adopted(changes, message):
            return found

        # If the advice works, the question is a fair one. Otherwise some role may have the wrong column.
        advised, is_fair = self._with_tried_advice(message)
        if not is_fair:
            certain = message.figures.get("certain", ())
            roles = [role for role in self._reader.optional_roles if role not in certain]
            if found := self._adopted([*self._next_candidates(roles), *self._omissions(roles)], message):
                return found
            advised = self._with_question_beyond(advised, changes)  # those of the suspects
        if advised == message:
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
        distinct: list[tuple[_Change, _Trial]] = []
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
            raise InputError(f"{message.fact} Other readings are possible, and they differ.", *remedies)

        change, trial = distinct[0]
        options = {**self._options, **change.option}
        if self._file.is_longer_than_sample:
            result = self._reader.read(self._file, options)
        else:
            result = trial.result
            self._file.assignment = trial.assignment
        fact = f"Took it that {change.words}, since the first reading failed: {message.fact}"
        return Found(result, options, [Finding("columns", fact)])

    def _with_tried_advice(self, message: Finding) -> tuple[Finding, bool]:
        """Return the message without the advice that fails, and whether any advice was tried and worked.

        A value that is left to the user is tried with the message's stand-in for it. Advice that has neither values nor
        stand-ins cannot be run, and is kept. If the advice leads to a further question, the message asks that too.
        """
        stand_ins = message.figures.get("stand_ins", {})
        suggested = {name for remedy in message.remedies for name in _values_in(remedy)}
        # A stand-in that is not suggested is arbitrary, so its result need not be plausible.
        has_arbitrary_value = not stand_ins.keys() <= suggested
        kept = []
        working: list[_Trial] = []
        obstacle = None
        for remedy in message.remedies:
            values = _values_in(remedy)
            if not values and not remedy.options.keys() & stand_ins.keys():
                kept.append(remedy)
                continue
            options = {**stand_ins, **values}
            trial = self._trial(options)
            reads = trial.error is None
            if trial.is_plausible or (reads and has_arbitrary_value) or self._leads_on(trial, options):
                working.append(trial)
                kept.append(remedy)
            elif reads and not values:
                kept.append(remedy)  # the user's own value may do better than the suggested one
            else:
                obstacle = obstacle or trial.error or trial.objection

        if working and all(trial.asks for trial in working):
            return self._asking_both(message.fact, kept, working[0].error), True
        fact = message.fact
        if obstacle and not working and as_finding(obstacle).fact != fact:
            fact += f" Settling that is not enough: {as_finding(obstacle).fact}"
        return Finding(message.kind, fact, *kept, **message.figures), bool(working)

    def _leads_on(self, trial: _Trial, options: Options) -> bool:
        """Return whether a trial with these options ended in a new question, or in advice that gives a result."""
        if trial.error is None:
            return False
        if trial.asks:
            return not trial.error.figures.get("stand_ins", {}).keys() & options.keys()
        further = filter(None, map(_values_in, trial.error.remedies))
        return any(self._trial({**options, **values}).is_plausible for values in further)

    def _asking_both(self, fact: str, remedies: list[Remedy], further: Finding | None) -> Finding:
        """Return one question from a fact with its remedies, and the `further` question to which those lead."""
        assert further is not None
        open_advice = [remedy for remedy in further.remedies if not _values_in(remedy)]
        return Finding(QUESTION, f"{fact} Besides, {further.fact}", *remedies, *open_advice)

    def _with_question_beyond(self, message: Finding, changes: list[_Change]) -> Finding:
        """Return the message with the first of these changes that only leaves a question, and with that question."""
        for change in changes:
            trial = self._trial(change.option)
            if trial.error is None or not trial.asks or trial.error.fact in message.fact:
                continue
            stand_ins = trial.error.figures.get("stand_ins", {})
            if self._trial({**change.option, **stand_ins}).error is None:
                remedy = Remedy.passing(f"if {change.words}", change.option)
                return self._asking_both(message.fact, [*message.remedies, remedy], trial.error)
        return message

    def _trial(self, changed: Options) -> _Trial:
        """Return how the reader fares with these options beside the user's. Each set of options is run only once."""
        key = repr(sorted(changed.items()))
        if key in self._trials:
            return self._trials[key]
        if len(self._trials) >= _MOST_TRIALS:
            return _Trial(error=Finding("untried", ""))

        options = {**self._options, **changed}
        trial = self._run(self._file.sample(_SAMPLE_ROWS), options)
        may_lack_rows = self._file.is_longer_than_sample and not trial.is_plausible
        if may_lack_rows and self._whole_trials < _MOST_WHOLE_TRIALS:
            self._whole_trials += 1
            trial = self._run(self._file.sample(None), options)
        self._trials[key] = trial
        return trial

    def _run(self, file: KeptFile, options: Options) -> _Trial:
        try:
            result = self._reader.read(file, options)
        except InputError as error:
            return _Trial(error=message_of(error))
        objection = self._reader.objection(result)
        if objection is not None and as_finding(objection).figures.keys() == {"dispensable"}:
            objection = None
        return _Trial(result, objection, assignment=file.assignment)


def _values_in(remedy: Remedy) -> dict[str, Any]:
    """Return the options for which a remedy says to pass a value, as opposed to leaving one to the user."""
    if str(remedy.parts[0]).startswith("Leave out"):
        return {}
    return {name: value for name, value in remedy.options.items() if value is not ...}
