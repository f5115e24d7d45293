"""Advice on an error or a note, kept as data so that Python and the command line can each word it their own way."""

import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

Options: TypeAlias = Mapping[str, Any]  # keywords to pass; the value ... is for the user to choose
Choice: TypeAlias = tuple[str, Options]  # when it applies, and what to pass
_MOST_CHOICES = 6


class Call(NamedTuple):
    """A public function to use."""

    name: str


@dataclass(frozen=True, init=False)
class Remedy:
    """A sentence of advice, in parts: words, keywords to pass, and functions to call.

    ``Remedy("If they are prices, pass ", {"kind": "prices"}, ".")``
    """

    parts: tuple[str | Options | Call, ...]

    def __init__(self, *parts: str | Options | Call) -> None:
        object.__setattr__(self, "parts", parts)

    @classmethod
    def passing(cls, when: str, options: Options) -> "Remedy":
        """Return advice that says when it applies and what to pass, as in: If they are prices, pass kind="prices"."""
        return cls(f"{when[0].upper()}{when[1:]}, pass ", options, ".")

    @property
    def options(self) -> dict[str, Any]:
        """All the keywords that it names."""
        keywords: dict[str, Any] = {}
        for part in self.parts:
            if isinstance(part, Mapping):
                keywords.update(part)
        return keywords

    def __str__(self) -> str:
        return "".join(map(_in_python, self.parts))

    def to_record(self) -> list[Any]:
        """Return the remedy in JSON's types, to pass between processes."""
        return [_part_to_record(part) for part in self.parts]

    @classmethod
    def from_record(cls, record: list[Any]) -> "Remedy":
        return cls(*map(_part_from_record, record))


def choices(*each: Choice) -> list[Remedy]:
    """Return a remedy for each pair of when it applies and what to pass, up to `_MOST_CHOICES` of them."""
    return [Remedy.passing(when, options) for when, options in each[:_MOST_CHOICES]]


def as_keywords(options: Options) -> str:
    """Return options as a Python user types them. A value that the user must choose is left blank."""
    keywords = []
    for name, value in options.items():
        text = "" if value is ... else repr(value)
        keywords.append(f"{name}={text}")
    return ", ".join(keywords)


def as_flags(options: Options) -> str:
    """Return options as flags of the command line."""
    return " ".join(_flag(name, value) for name, value in options.items())


def _flag(name: str, value: Any) -> str:
    """Return one keyword and its value as the command line spells them, ready to paste into a shell.

    The value `...` is for the user to choose, and gives the bare flag. A bool gives --name or --no-name, except that
    the opposite of --dayfirst is --monthfirst. `fix` maps a model's parameters to fixed numbers, and gets a flag for
    each. Any other mapping assigns a file's columns to roles, as in "date=Day,close=none".
    """
    flag = name.replace("_", "-")
    if value is ...:
        return f"--{flag}"
    if name == "dayfirst":
        return "--dayfirst" if value else "--monthfirst"
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if name == "fix":
        return " ".join(f"--fix {parameter}={number}" for parameter, number in value.items())
    if isinstance(value, Mapping):
        value = ",".join(f"{role}={column or 'none'}" for role, column in value.items())
    text = str(value)
    # After a space, a value that starts with a dash would be taken for another flag.
    separator = "=" if text.startswith("-") else " "
    return f"--{flag}{separator}{_quoted(text)}"


def _quoted(text: str) -> str:
    """Quote text for the user's shell. Windows' prompt knows only double quotes, and PowerShell splits at commas."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w./:-]+", text) else '"' + text.replace('"', '""') + '"'


def _in_python(part: str | Options | Call) -> str:
    """Return one part of a remedy as a Python user reads it."""
    if isinstance(part, Call):
        return part.name
    return part if isinstance(part, str) else as_keywords(part)


def _part_to_record(part: str | Options | Call) -> Any:
    """Return one part of a remedy in JSON's types."""
    if isinstance(part, Call):
        return {"call": part.name}
    if isinstance(part, str):
        return part
    # JSON has no `...`, so each value goes in a list, which is empty if the user is to choose it.
    options = {}
    for name, value in part.items():
        options[name] = [] if value is ... else [value]
    return {"options": options}


def _part_from_record(record: Any) -> str | Options | Call:
    """Return the part of a remedy that `_part_to_record` wrote."""
    if isinstance(record, str):
        return record
    if "call" in record:
        return Call(record["call"])
    # Each value is wrapped in a list. An empty one stands for `...`, a value that the user is to choose.
    options = {}
    for name, values in record["options"].items():
        options[name] = values[0] if values else ...
    return options
