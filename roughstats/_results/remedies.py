"""What to do about an error or a note, as data. Python, the terminal and the page each put it in their own words."""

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
        return cls(f"{when[0].upper()}{when[1:]}, pass ", options, ".")

    @property
    def options(self) -> dict[str, Any]:
        """All the keywords that it names."""
        return {
            name: value for part in self.parts if isinstance(part, Mapping) for name, value in part.items()
        }

    def __str__(self) -> str:
        return "".join(map(_in_python, self.parts))

    def to_record(self) -> list[Any]:
        """In JSON's types, to pass between processes."""
        return [_part_record(part) for part in self.parts]

    @classmethod
    def from_record(cls, record: list[Any]) -> "Remedy":
        return cls(*map(_recorded_part, record))


def choices(*each: Choice) -> list[Remedy]:
    return [Remedy.passing(when, options) for when, options in each[:_MOST_CHOICES]]


def as_keywords(options: Options) -> str:
    return ", ".join(f"{name}={'' if value is ... else repr(value)}" for name, value in options.items())


def as_flags(options: Options) -> str:
    return " ".join(_flag(name, value) for name, value in options.items())


def _flag(name: str, value: Any) -> str:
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
    return f"--{flag}{'=' if text.startswith('-') else ' '}{_quoted(text)}"


def _quoted(text: str) -> str:
    """Windows' command prompt knows only double quotes, and PowerShell splits at commas."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w./:-]+", text) else '"' + text.replace('"', '""') + '"'


def _in_python(part: str | Options | Call) -> str:
    if isinstance(part, Call):
        return part.name
    return part if isinstance(part, str) else as_keywords(part)


def _part_record(part: str | Options | Call) -> Any:
    if isinstance(part, Call):
        return {"call": part.name}
    if isinstance(part, str):
        return part
    return {"options": {name: [] if value is ... else [value] for name, value in part.items()}}


def _recorded_part(record: Any) -> str | Options | Call:
    if isinstance(record, str):
        return record
    if "call" in record:
        return Call(record["call"])
    return {name: values[0] if values else ... for name, values in record["options"].items()}
