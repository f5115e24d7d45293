"""Follow every piece of advice that a reader gives on a file, as it is printed, in Python and on the command line.

Advice in a refusal must end in a plausible reading within two steps. Advice in a note names an override. The reader
must accept the override, and the reading must change.

Some advice leaves a value blank, as in "Pass spot=". The blank is filled with what the user knows about the file, or
else with a value that the message offers, or else with a typical value. If there is no such value, as for a bare
`columns=`, the only check is that the reader has the keyword and that the command prints the right flag.
"""

import ast
import inspect
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, get_args, get_type_hints
from unittest import mock

import numpy as np
import pandas as pd

import roughstats as rs
from roughstats._results.findings import as_finding
from roughstats._results.remedies import Call, as_flags, as_keywords
from roughstats.errors import message_of
from roughstats.market.calendar import periods_per_year
from testbed.reading_commands import COMMANDS, read_by_command

READERS = {
    name: getattr(rs, name)
    for name in (
        "read_options",
        "read_surfaces",
        "read_realized",
        "read_panel",
        "read_returns",
        "read_prices",
    )
}
_MOST_STEPS = 2
_TYPICAL = {"rate": 0.0321, "market": "us", "source_timezone": "America/Chicago", "exercise": "european"}
_CALMEST = 0.002  # the range of annual volatilities that counts as plausible
_WILDEST = 5.0


class Reading(NamedTuple):
    """A call of a public reader, by its name."""

    reader: str
    paths: tuple[str, ...]
    options: Mapping[str, Any]

    def __str__(self):
        return f"{self.reader}({', '.join(self.paths)}, {as_keywords(self.options)})"


class Outcome(NamedTuple):
    """The `result` of a reading, or None and the message of its `error`."""

    result: Any = None
    error: Any = None


def keywords_of(reader):
    """Return the names of a reader's keyword arguments, with those of its `**options`."""
    names = set(inspect.signature(READERS[reader]).parameters)
    if "options" in names:
        (typed_dict,) = get_args(get_type_hints(READERS[reader])["options"])
        names |= typed_dict.__annotations__.keys()
    return names - {"path", "options"}


def latest_surface(surfaces):
    """Return the surface of the latest date that has one. A date with bad quotes is refused only on request."""
    for date in sorted(surfaces, reverse=True):
        with suppress(rs.InputError):
            return surfaces[date]
    raise AssertionError(f"No date of {surfaces} has a surface.")


def notes_of(result):
    """Return a result's notes. Those of the last date stand for the notes of many surfaces."""
    if isinstance(result, Mapping):
        result = latest_surface(result)
    if isinstance(result, rs.OptionSurface):
        return list(result.notes)
    notes = result.attrs["notes"]
    return [note for each in notes.values() for note in each] if isinstance(notes, Mapping) else list(notes)


def annual_volatility(result):
    """Return the typical volatility in a reader's result: at the money, or from variances, returns or prices."""
    if isinstance(result, Mapping):
        result = latest_surface(result)
    if isinstance(result, rs.OptionSurface):
        return result.quotes["mid_vol"].median()
    if isinstance(result, pd.DataFrame):
        result = result.iloc[:, 0].dropna()
    if result.attrs.get("origin", {}).get("measure") == "prices":
        result = np.log(result.resample("1h").last().dropna()).diff().dropna()
    variances = result**2 if (result < 0).any() else result
    return np.sqrt(variances[variances > 0].median() * periods_per_year(result.index))


def is_same(one, other):
    """Return whether two results of one reader hold the same data."""
    if isinstance(one, Mapping):
        return list(one) == list(other) and is_same(latest_surface(one), latest_surface(other))
    if isinstance(one, rs.OptionSurface):
        return one.quotes.equals(other.quotes) and (one.time, one.exercise) == (other.time, other.exercise)
    return one.equals(other)


def printed_keywords(message):
    """Return each group of keywords in a message's advice, parsed from its text. A blank value becomes `...`."""
    groups = []
    for remedy in as_finding(message).remedies:
        if str(remedy).startswith("Leave out"):
            groups.append(dict.fromkeys(remedy.parts[1]))
            continue
        for part in remedy.parts:
            if isinstance(part, Mapping):
                text = as_keywords(part)
                assert text in message
                call = ast.parse(re.sub(r"=(?=[,)])", "=...", f"f({text})"), mode="eval").body
                groups.append({each.arg: ast.literal_eval(each.value) for each in call.keywords})
    return groups


def _is_blank(keywords):
    return any(value is ... for value in keywords.values())


class Follower:
    """Follows the advice on one file, or one list of files. `known` has the values that its user could supply."""

    def __init__(self, known=None):
        self.known = dict(known or {})
        self.uses_commands = True
        self._outcomes = {}

    def remember(self, reading, outcome):
        self._outcomes[_key(reading)] = outcome

    def outcome(self, reading):
        """Return how a reading ends. Each reading is run only once."""
        if _key(reading) not in self._outcomes:
            path = reading.paths[0] if len(reading.paths) == 1 else list(reading.paths)
            try:
                self.remember(reading, Outcome(READERS[reading.reader](path, **reading.options)))
            except rs.InputError as error:
                self.remember(reading, Outcome(error=message_of(error)))
        return self._outcomes[_key(reading)]

    def endings(self, reading):
        """Return each reading in which the advice ends. That is the reading itself if the file is not refused."""
        if self.outcome(reading).error is None:
            return [reading]
        return self._endings(reading, self._typed(reading), _MOST_STEPS)

    def _endings(self, reading, typed, steps):
        result, error = self.outcome(reading)
        self._check_commands(reading, typed, error)
        if error is None:
            volatility = annual_volatility(result)
            assert _CALMEST < volatility < _WILDEST, f"{reading} gives a volatility of {volatility:.2%}."
            return [reading]

        ways = self._ways(reading, error)
        is_first = steps == _MOST_STEPS
        assert is_first or (ways and steps), f"Advice led to {reading}, which is refused: {error}"
        endings = []
        for way in ways:
            endings += self._endings(*self._with(way, reading, typed), steps - 1)
        for call in (part for remedy in error.remedies for part in remedy.parts if isinstance(part, Call)):
            options = {name: value for name, value in reading.options.items() if name != "date"}
            other = Reading(call.name, reading.paths, options)
            endings += self._endings(other, self._typed(other), steps - 1)
        return endings

    def _ways(self, reading, error):
        """Return each way to answer a refusal: by filling in its blanks, alone or with one piece of other advice."""
        groups = _checked_keywords(reading, error)
        values = {**error.figures.get("stand_ins", {}), **self.known}
        filled = {}
        for keywords in filter(_is_blank, groups):
            if keywords.keys() <= values.keys():
                filled |= {name: values[name] for name in keywords}
        ways = [filled | keywords for keywords in groups if not _is_blank(keywords)]
        return ways if filled in ways or not filled else [*ways, filled]

    def check_note(self, reading, note):
        """Check that each override in a note on this reading is accepted, and that it changes the reading."""
        before = self.outcome(reading).result
        typed = self._typed(reading)
        if reading.reader != "read_surfaces":  # commands do not print the notes of each date
            self._check_commands(reading, typed, note)
        for keywords in _checked_keywords(reading, note):
            is_blank = _is_blank(keywords)
            if is_blank and not keywords.keys() <= _TYPICAL.keys():
                continue
            way = {name: _TYPICAL[name] for name in keywords} if is_blank else keywords
            overridden, now_typed = self._with(way, reading, typed)
            result, error = self.outcome(overridden)
            if error is not None:
                assert self._endings(overridden, now_typed, _MOST_STEPS), f"{overridden} is refused: {error}"
                continue
            self._check_commands(overridden, now_typed, None)
            has_changed = not is_same(before, result) or note not in notes_of(result)
            assert has_changed, f"{overridden} changes nothing, and repeats the note: {note}"

    def _typed(self, reading):
        """Return each command that can make this reading, with the arguments that the user would type."""
        options = given(reading.options)
        is_plain = all(isinstance(value, str | int | float | dict) for value in options.values())
        typed = []
        for command in COMMANDS.get(reading.reader, []) if self.uses_commands else []:
            is_reachable = all(command.flags.get(name, name) for name in options)
            if is_plain and is_reachable and (len(reading.paths) == 1 or reading.reader != "read_returns"):
                typed.append(
                    (command, [*command.arguments(reading.paths), *shlex.split(_flags(command, options))])
                )
        return typed

    def _with(self, way, reading, typed):
        """Return the reading with these keywords added, and each command's arguments with their flags appended."""
        changed = reading._replace(options={**reading.options, **way})
        if None in way.values():  # the advice is to leave something out
            return changed, self._typed(changed)
        appended = []
        for command, arguments in typed:
            if all(command.flags.get(name, name) for name in way):
                appended.append((command, [*arguments, *shlex.split(_flags(command, way))]))
        return changed, appended

    def _check_commands(self, reading, typed, message):
        """Check that each command ends as the reading does in Python, and prints the message's advice in its flags."""
        expected = self.outcome(reading)
        for command, arguments in typed:
            with mock.patch.object(rs, reading.reader, self._remembering(reading.reader)):
                result, printed = read_by_command(arguments)
            context = f"roughstats {shlex.join(map(str, arguments))}\n{printed}"
            assert (result is None) == (expected.result is None), context
            assert result is None or is_same(result, expected.result), context
            for keywords in printed_keywords(message or ""):
                if None in keywords.values():
                    continue
                if all(command.flags.get(name, name) for name in keywords):
                    assert _flags(command, keywords) in printed, (
                        f"{context}\nlacks {_flags(command, keywords)}"
                    )
                else:  # the plain flag would apply to another file
                    assert as_flags(keywords) not in printed, f"{context}\nnames {as_flags(keywords)}"

    def _remembering(self, reader):
        """Return a stand-in for a reader, which does not repeat a reading that was made with the same keywords."""

        def read(path, **options):
            paths = tuple(path) if isinstance(path, list) else (path,)
            result, error = self.outcome(Reading(reader, paths, options))
            if error is not None:
                raise rs.InputError(error)
            return result

        return read


def _checked_keywords(reading, message):
    """Return the keywords in a message's advice, after checking that the reader has them all."""
    groups = printed_keywords(message)
    for keywords in groups:
        assert keywords.keys() <= keywords_of(reading.reader), f"{reading} has no such keyword: {message}"
    return groups


def given(options):
    """Return the options that are not at their defaults."""
    given = {name: value for name, value in options.items() if value is not None}
    return {name: value for name, value in given.items() if (name, value) not in _DEFAULTS}


_DEFAULTS = (("dividend", 0), ("overnight", False))


def _flags(command, keywords):
    return as_flags({command.flags.get(name, name): value for name, value in keywords.items()})


def _key(reading):
    options = given(reading.options)
    if isinstance(options.get("columns"), dict):  # the command line writes None as "none"
        options["columns"] = {role: name or "none" for role, name in options["columns"].items()}
    return repr((reading.reader, reading.paths, sorted(options.items())))
