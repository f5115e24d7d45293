"""Reading options, spelled for Python and for the command line, so that advice can be pasted as it stands."""

import shlex
from collections.abc import Mapping
from typing import Any, TypeAlias

from roughstats.errors import InputError

Remedy: TypeAlias = tuple[str, Mapping[str, Any]]  # when it applies, and the options to pass
_MOST_REMEDIES = 6


def as_keywords(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def as_flags(options: Mapping[str, Any]) -> str:
    def flag(name: str, value: Any) -> str:
        if name == "dayfirst":
            return "--dayfirst" if value else "--monthfirst"
        if isinstance(value, bool):
            return f"--{'' if value else 'no-'}{name.replace('_', '-')}"
        if name == "fix":
            return " ".join(f"--fix {parameter}={number}" for parameter, number in value.items())
        if isinstance(value, Mapping):
            value = ",".join(f"{role}={column or 'none'}" for role, column in value.items())
        text = str(value)
        return f"--{name.replace('_', '-')}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"

    return " ".join(flag(*each) for each in options.items())


def advice(*remedies: Remedy) -> str:
    return " ".join(
        f"{when[0].upper()}{when[1:]}, pass {as_keywords(options)}."
        for when, options in remedies[:_MOST_REMEDIES]
    )


def with_remedies(problem: str, *remedies: Remedy) -> str:
    return f"{problem} {advice(*remedies)}".rstrip()


def refusal(problem: str, *remedies: Remedy) -> InputError:
    return InputError(with_remedies(problem, *remedies))
