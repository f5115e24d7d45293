"""Try the advice in a reader's refusal, so that the user sees only the advice that works.

A *trial* is a run of the reader with other options. It is *plausible* if it gives a result to which the reader has no
objection, and it *asks* if it ends in a question about something that the file lacks.

Advice may leave a value blank for the user, as in "Pass spot=". A message can supply values with which to try it:

- The figure `stand_ins` has a value for each blank that must be filled whatever other advice is taken.
- The figure `fallbacks` has further values for a stand-in, which are suggested if the first value fails.
- The figure `examples` has values for blanks that are only one way out among several.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

from roughstats._results.findings import Finding, as_finding
from roughstats._results.remedies import Options, Remedy
from roughstats.errors import QUESTION, InputError, message_of
from roughstats.readers.roles.assignment import Columns, RoleAssignment

FileT = TypeVar("FileT")


class Trial(NamedTuple):
    """How a trial ended: with a `result` and any `objection` to it, or with the message of an `error`."""

    result: Any = None
    objection: str | None = None
    error: Finding | None = None
    assignment: RoleAssignment | None = None  # the roles that gave the result
    is_whole: bool = True  # False if the trial read only the first rows

    @property
    def is_plausible(self) -> bool:
        return self.error is None and self.objection is None

    @property
    def asks(self) -> bool:
        return self.error is not None and self.error.kind == QUESTION


RunTrial = Callable[[Options], Trial]  # takes the options to add to the user's own


def tried_advice(message: Finding, run: RunTrial) -> tuple[Finding, bool]:
    """Return the message without the advice that fails, and whether any advice was shown to solve the problem.

    Advice whose blanks have no stand-in or example cannot be run, and is kept. If all the advice leads to a further
    question, the message asks that question too.
    """
    message = _with_working_suggestions(message, run)
    stand_ins = message.figures.get("stand_ins", {})
    examples = message.figures.get("examples", {})
    suggested = {name for remedy in message.remedies for name in values_in(remedy)}
    # A stand-in that is not suggested is arbitrary, so its result need not be plausible.
    has_arbitrary_value = not stand_ins.keys() <= suggested
    kept = []
    working: list[Trial] = []
    obstacle = None
    for remedy in message.remedies:
        values = values_in(remedy)
        if not values and not remedy.options.keys() & stand_ins.keys():
            # An example that works does not show that the advice is right, so it does not count as `working`.
            example = {name: examples[name] for name in remedy.options.keys() & examples.keys()}
            if not example or _gets_further(run, stand_ins | example):
                kept.append(remedy)
            continue
        options = {**stand_ins, **values}
        trial = run(options)
        reads = trial.error is None
        if trial.is_plausible or (reads and has_arbitrary_value) or _leads_on(run, options):
            working.append(trial)
            kept.append(_completed(remedy, trial))
        elif reads and not values:
            kept.append(remedy)  # the user's own value may do better than the suggested one
        elif "sheet" not in values:  # what is wrong with another sheet is of no help with this one
            obstacle = obstacle or trial.error or trial.objection

    if working and all(trial.asks for trial in working):
        assert working[0].error is not None
        return asking_both(Finding(QUESTION, message.fact, *kept, **message.figures), working[0].error), True
    fact = message.fact
    if obstacle and not working and as_finding(obstacle).fact not in fact:
        fact += f" Even with that settled, another problem remains: {as_finding(obstacle).fact}"
    return Finding(message.kind, fact, *kept, **message.figures), bool(working)


def with_advice_for_all(error: InputError, read: Callable[[Options], object]) -> InputError:
    """Return an error about one of several files or symbols, with only the advice that suits them all.

    `read` reads them together with these options beside the user's own, and raises an InputError if it refuses them.
    """
    trials: dict[str, Trial] = {}

    def run(options: Options) -> Trial:
        key = repr(sorted(options.items()))
        if key not in trials:
            try:
                trials[key] = Trial(read(options))
            except InputError as refused:
                trials[key] = Trial(error=message_of(refused))
        return trials[key]

    message = message_of(error)
    advised, _ = tried_advice(message, run)
    if len(advised.remedies) < len(message.remedies):
        return InputError(
            advised, "The files or symbols may need different options. If so, read them separately."
        )
    return InputError(advised)


def representative(files: list[FileT], failed: FileT) -> list[FileT]:
    """Return the first file, the file that failed and the last file, on which advice for all of them is tried."""
    return [each for each in files if any(each is chosen for chosen in (files[0], failed, files[-1]))]


def asking_both(message: Finding, further: Finding) -> Finding:
    """Return one question from a message and the `further` question to which its advice leads."""
    open_advice = [remedy for remedy in further.remedies if not values_in(remedy)]
    stand_ins = message.figures.get("stand_ins", {})
    fact = f"{message.fact} In addition, {further.fact}"
    return Finding(QUESTION, fact, *message.remedies, *open_advice, stand_ins=stand_ins)


def usable_advice(note: str, columns: Columns | None, lacking: Collection[str] = ()) -> str:
    """Return a note or an error's message with advice that can be pasted into the user's call.

    A new `columns=` replaces the old one, so it must repeat the `columns` that are in force. Advice is dropped if it
    names one of the keywords that the reader is `lacking`.
    """
    if not isinstance(note, Finding) or not note.remedies:
        return note
    remedies = []
    for remedy in note.remedies:
        if remedy.options.keys() & set(lacking):
            continue
        chosen = remedy.options.get("columns")
        if columns and isinstance(chosen, Mapping):
            remedy = _with_values(remedy, {"columns": {**columns, **chosen}})
        remedies.append(remedy)
    return Finding(note.kind, note.fact, *remedies, **note.figures)


def values_in(remedy: Remedy) -> dict[str, Any]:
    """Return the options for which a remedy says to pass a value, as opposed to leaving one to the user."""
    if str(remedy.parts[0]).startswith("Leave out"):
        return {}
    return {name: value for name, value in remedy.options.items() if value is not ...}


def _with_values(remedy: Remedy, values: Options) -> Remedy:
    """Return the remedy with these values in place of its own. Its blanks stay blank."""
    parts = []
    for part in remedy.parts:
        if isinstance(part, Mapping):
            part = {name: own if own is ... else values.get(name, own) for name, own in part.items()}
        parts.append(part)
    return Remedy(*parts)


def _with_working_suggestions(message: Finding, run: RunTrial) -> Finding:
    """Return the message with a fallback in place of a suggested value that fails, such as a symbol without quotes."""
    stand_ins = message.figures.get("stand_ins", {})
    fallbacks = message.figures.get("fallbacks", {})
    if not fallbacks or run(stand_ins).is_plausible or _leads_on(run, stand_ins):
        return message
    for name, values in fallbacks.items():
        for value in values:
            others = {**stand_ins, name: value}
            if run(others).is_plausible:
                remedies = [_with_values(remedy, {name: value}) for remedy in message.remedies]
                return Finding(
                    message.kind, message.fact, *remedies, **message.figures | {"stand_ins": others}
                )
    return message


def _completed(remedy: Remedy, trial: Trial) -> Remedy:
    """Return the remedy together with the one further option that its trial called for, to save the user a step."""
    if trial.error is None or trial.asks or len(trial.error.remedies) != 1 or not values_in(remedy):
        return remedy
    further = values_in(trial.error.remedies[0])
    return Remedy(*({**part, **further} if isinstance(part, Mapping) else part for part in remedy.parts))


def _gets_further(run: RunTrial, options: Options) -> bool:
    return run(options).error is None or _leads_on(run, options)


def _leads_on(run: RunTrial, options: Options) -> bool:
    """Return whether a trial with these options ends in a new question, or in advice that gives a result."""
    trial = run(options)
    if trial.error is None:
        return False
    if trial.asks:
        return not trial.error.figures.get("stand_ins", {}).keys() & options.keys()
    further = filter(None, map(values_in, trial.error.remedies))
    return any(run({**options, **values}).is_plausible for values in further)
