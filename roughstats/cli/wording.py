"""The library's advice, which names Python's keywords, in the command line's flags."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from roughstats._results.findings import Finding
from roughstats._results.remedies import as_flags

_OPTIONS = (
    "symbol|columns?|units|dayfirst|decimal|period|sampling|measure|hours|timezone|source_timezone|overnight|sheet|"
    "date|spot|forward|rate|dividend|exercise|moneyness|deseasonalize|noise|window|curve|weights|fixed|kind|"
    "vix|target|returns_per_day"
)
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"{_TEXT}|\{{(?:{_TEXT}|[^'\"}}])*\}}|True|False|None|-?\d+(?:\.\d+)?"
_KEYWORD = rf"({_OPTIONS})=({_VALUE})?"
_KEYWORDS = re.compile(rf"(?<= ){_KEYWORD}(?:, {_KEYWORD})*(?=[ .,;:)]|$)")
_UNITS_OF_KIND = {"prices": "price", "returns": "return", "variance": "variance"}
_FUNCTIONS = {"read_surfaces": "--all-dates", "with save()": "with calibrate --output"}


def for_terminal(text: str, renamed: Mapping[str, str] | None = None) -> str:
    """`renamed` gives the flags of options that this command reaches under another name."""
    if isinstance(text, Finding):
        return f"{text.fact} {for_terminal(text.remedy, renamed)}".rstrip()

    def flags(found: re.Match[str]) -> str:
        given = {
            name: ast.literal_eval(value) if value else ... for name, value in re.findall(_KEYWORD, found[0])
        }
        spelled = [_flag(name, value, renamed or {}) for name, value in given.items()]
        return found[0] if None in spelled else " ".join(map(str, spelled))

    for function, flag in _FUNCTIONS.items():
        text = text.replace(function, flag)
    return _KEYWORDS.sub(flags, text)


def _flag(name: str, value: Any, renamed: Mapping[str, str]) -> str | None:
    if name == "kind":
        return f"--units {_UNITS_OF_KIND[value]}" if value in _UNITS_OF_KIND else None
    name = renamed.get(name, "fix" if name == "fixed" else name)
    return f"--{name.replace('_', '-')}" if value is ... else as_flags({name: value})
