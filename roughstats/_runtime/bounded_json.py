"""Reads JSON within limits of size and depth, because parsed JSON can take thirty times the memory of its text."""

import json
from typing import IO, Any

from roughstats.errors import InputError

MOST_BYTES = 64 * 2**20
MOST_VALUES = 5_000_000
DEEPEST = 32  # levels of nesting
_REMEDY = "If the file holds a table, save it as CSV, Parquet or JSON lines."


def load(stream: IO[bytes], where: str) -> Any:
    """Parse a stream's JSON. One byte beyond the limit is read, so that a longer stream is refused."""
    return parse(stream.read(MOST_BYTES + 1), where)


def parse(content: bytes, where: str) -> Any:
    """Parse JSON, or raise InputError if it is invalid or beyond a limit. `where` names the file in messages."""
    # Counting brackets and commas limits the number of values before anything is built. A container counts twice: once
    # for itself, and once for its first item, which no comma precedes. Those inside strings are counted too.
    containers = content.count(b"[") + content.count(b"{")
    _check(where, "size in bytes", len(content), MOST_BYTES)
    _check(where, "number of values", 2 * containers + content.count(b","), MOST_VALUES)

    try:
        value = json.loads(content)
        could_be_too_deep = containers > DEEPEST
        depth = _depth(value) if could_be_too_deep else 0
    except RecursionError:
        depth = DEEPEST + 1
    except ValueError as error:
        raise InputError(f"{where} is not valid JSON ({error}). Download or save it again.") from None
    _check(where, "depth of nesting", depth, DEEPEST)
    return value


def _depth(value: Any) -> int:
    """Return how deeply lists and dicts are nested in a value. It goes level by level, and needs no recursion."""
    depth = 0
    level = [value]
    while True:
        containers = [each for each in level if isinstance(each, list | dict)]
        if not containers:
            return depth
        depth += 1
        level = []
        for container in containers:
            level.extend(container.values() if isinstance(container, dict) else container)


def _check(where: str, what: str, size: int, limit: int) -> None:
    """Raise InputError if `size`, which is the measure `what` of the file `where`, exceeds the `limit`."""
    if size > limit:
        raise InputError(f"{where} has a {what} above the limit of {limit:,}. {_REMEDY}")
