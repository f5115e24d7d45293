"""A header as words: without case, accents or punctuation."""

import re
import unicodedata
from functools import lru_cache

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
UNIT_OF_WORD = {word: unit for unit, spellings in _UNIT_WORDS.items() for word in spellings.split()}


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("%", " percent "))
    bare = "".join(
        c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c)
    )
    bare = re.sub(r"(?<![a-z])log[_ ]10(?![a-z\d])", "log10", bare)
    return re.findall(r"[^\W_]+", re.sub(r"\b(log(?:10|2)?|ln)(?=rv|vol|var)", r"\1 ", bare))


def folded(name: str) -> str:
    return "".join(words(name))


@lru_cache(maxsize=4096)
def spellings(name: str) -> tuple[str, ...]:
    """The name as it is, without its units, and without its number in a list or a remark in brackets."""
    trimmed = re.sub(r"^\d+[a-z]?\. |(?<=\S)\s*[(\[].*", "", name)
    return (
        folded(name),
        *("".join(w for w in words(text) if w not in UNIT_OF_WORD) for text in (name, trimmed)),
    )


def splits(name: str) -> list[tuple[str, str]]:
    """Each way to cut off a prefix or a suffix, as (affix, rest), the longest rest first."""
    cuts = re.finditer(r"[._ :]+|(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", name)
    pairs = [(name[: cut.start()], name[cut.end() :]) for cut in cuts]
    return sorted(filter(all, pairs + [pair[::-1] for pair in pairs]), key=lambda pair: -len(pair[1]))
