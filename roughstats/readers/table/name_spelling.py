"""Normalise a column's name, so that names can be matched whatever their case, accents or punctuation."""

import re
import unicodedata
from functools import lru_cache

# The words in a column's name that state its units, by what they mean. Those under "" are filler.
_UNIT_WORDS = {
    "log": "log ln logs",
    "log10": "log10",
    "log2": "log2",
    "root": "sqrt",
    "annual": "annual annualized annualised ann yearly pa",
    "daily": "daily",
    "percent": "percent pct",
    "decimal": "decimal",
    "": "realized realised realisierte realisee realizada in",
}
LOG_WORDS = {"log", "ln", "logs", "log10", "log2"}
UNIT_OF_WORD: dict[str, str] = {}
for _unit, _spellings in _UNIT_WORDS.items():
    UNIT_OF_WORD |= dict.fromkeys(_spellings.split(), _unit)


def words(name: str) -> list[str]:
    """Return the words of a name, in lower case and without accents: "logRV (%)" gives log, rv and percent."""
    spaced = name.replace("%", " percent ")
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spaced)  # split camelCase
    decomposed = unicodedata.normalize("NFKD", spaced.casefold())
    plain = "".join(character for character in decomposed if not unicodedata.combining(character))
    plain = re.sub(r"(?<![a-z])log[_ ]10(?![a-z\d])", "log10", plain)  # keep "log_10" as one word
    plain = re.sub(r"\b(log(?:10|2)?|ln)(?=rv|vol|var|vix)", r"\1 ", plain)  # split "logrv" in two
    return re.findall(r"[^\W_]+", plain)


def folded(name: str) -> str:
    """Return the name without case, accents, spaces or punctuation: "Adj. Close" gives "adjclose"."""
    return "".join(words(name))


@lru_cache(maxsize=4096)
def spellings(name: str) -> tuple[str, ...]:
    """Return three folded forms of a name, any of which may match a known column name.

    The first is the whole name. The second lacks the words that state units, and fillers such as "realized". The
    third also lacks a leading list number ("4. close") and a trailing remark in brackets.
    """
    trimmed = re.sub(r"^\d+[a-z]?\. |(?<=\S)\s*[(\[].*", "", name)
    return folded(name), _without_units(name), _without_units(trimmed)


def _without_units(name: str) -> str:
    return "".join(word for word in words(name) if word not in UNIT_OF_WORD)


def splits(name: str) -> list[tuple[str, str]]:
    """Return each way to cut a prefix or a suffix off a name, as (affix, rest), with the longest rest first.

    A name is cut at punctuation and at changes of case, so "SPY_Close" gives ("SPY", "Close") and ("Close", "SPY").
    """
    # The changes of case are those of "closeSPY" and "SPYClose".
    cuts = re.finditer(r"[._ :]+|(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", name)
    with_prefix = [(name[: cut.start()], name[cut.end() :]) for cut in cuts]
    with_suffix = [(right, left) for left, right in with_prefix]
    pairs = [(affix, rest) for affix, rest in with_prefix + with_suffix if affix and rest]
    return sorted(pairs, key=lambda pair: -len(pair[1]))
