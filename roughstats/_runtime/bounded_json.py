"""JSON from a file, within bounds: parsed, it can take thirty times its size."""

import json
from typing import IO, Any

from roughstats.errors import InputError

MOST_BYTES, MOST_VALUES, DEEPEST = 64 * 2**20, 5_000_000, 32
_REMEDY = "If it is a table, save it as CSV, Parquet or JSON lines."


def load(stream: IO[bytes], where: str) -> Any:
    return parse(stream.read(MOST_BYTES + 1), where)


def parse(content: bytes, where: str) -> Any:
    opened = content.count(b"[") + content.count(b"{")
    _check(where, "size in bytes", len(content), MOST_BYTES)
    _check(where, "number of values", 2 * opened + content.count(b","), MOST_VALUES)
    try:
        value = json.loads(content)
        depth = _depth(value) if opened > DEEPEST else 0
    except RecursionError:
        depth = DEEPEST + 1
    except ValueError as error:
        raise InputError(f"{where} is not valid JSON ({error}). Download or save it again.") from None
    _check(where, "depth of nesting", depth, DEEPEST)
    return value


def _depth(value: Any) -> int:
    level, depth = [value], 0
    while level := [each for each in level if isinstance(each, list | dict)]:
        level, depth = (
            [inner for each in level for inner in (each.values() if isinstance(each, dict) else each)],
            depth + 1,
        )
    return depth


def _check(where: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{where} has a {what} above the limit of {limit:,}. {_REMEDY}")
