"""JSON and JSON lines: records, rows or columns, wherever they lie in the document."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from roughstats._runtime import bounded_json
from roughstats.readers.table import limits
from roughstats.readers.table.grid import HEAD_ROWS, Block, Grid, block_of_rows, cell_text
from roughstats.readers.table.sheets import pick_sheet
from roughstats.readers.table.source import Source

Record = dict[Any, Any]  # a row that is a list has numbers for keys
_BLOCK_ROWS, _BLOCK_CELLS = 50_000, 1_000_000
_SIDE = re.compile(r"(?i)(call|put)(s|_?options|ExpDateMap)?")
_INHERITED = re.compile(r"(?i)expir(y|ation)_?(date)?|strike_?(price)?|underlying_?(price|symbol)?")


class JsonGrid(Grid):
    def __init__(self, source: Source) -> None:
        self._source, self.notes = source, []
        self._records = None if _is_lines(source) else self._from_document()
        first = list(itertools.islice(self._each_record(), HEAD_ROWS))
        self._keys = list(dict.fromkeys(key for record in self._records or first for key in record))
        limits.check_columns(source.name, len(self._keys))
        limits.check_cells(source.name, len(self._keys) * len(self._records or first))
        limits.check_filled(source.name, len(self._keys) * len(first), sum(map(len, first)))
        names = [[cell_text(key) for key in self._keys]] * any(isinstance(key, str) for key in self._keys)
        self.header_rows = len(names) or None
        self.head = names + [[cell_text(record.get(key)) for key in self._keys] for record in first]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        line = start - (self.header_rows or 0)
        records, keys = (
            itertools.islice(self._each_record(), line, None),
            [self._keys[each] for each in columns],
        )
        cells = filled = 0
        while block := list(itertools.islice(records, min(_BLOCK_ROWS, _BLOCK_CELLS // len(keys) + 1))):
            cells, filled = cells + len(block) * len(keys), filled + sum(map(len, block))
            limits.check_filled(self._source.name, cells, filled)
            rows = [[cell_text(record.get(key)) for key in keys] for record in block]
            yield block_of_rows(rows, range(line + 1, line + 1 + len(rows)), range(len(keys)))
            line += len(rows)

    def _from_document(self) -> list[Record]:
        with self._source.open() as stream:
            document = bounded_json.load(stream, self._source.name)
        if self._source.sheet is None and (options := list(_calls_and_puts(document, {}))):
            self.outside = _outside(document, "")
            return options
        tables = dict(_tables(document, ""))
        sizes = {name: sum(map(len, records)) for name, records in tables.items()}
        name, self.notes = pick_sheet(self._source.name, sizes, self._source.sheet)
        self._source.chosen = name if self.notes else None
        self.outside = _outside(document, name)
        return tables[name]

    def _each_record(self) -> Iterator[Record]:
        if self._records is not None:
            yield from self._records
            return
        with self._source.open() as stream:
            for number, line in enumerate(iter(lambda: stream.readline(limits.LINE_CHARACTERS + 1), b""), 1):
                limits.check_line(self._source.name, len(line))
                if line.strip():
                    yield _flat(bounded_json.parse(line, f"{self._source.name}, line {number:,},"))


def _is_lines(source: Source) -> bool:
    """Whether the first line is a whole value, and more follows."""
    with source.open() as stream:
        first, rest = stream.readline(limits.LINE_CHARACTERS), stream.read(1000)
    try:
        return bool(rest.strip()) and first.endswith(b"\n") and json.loads(first) is not None
    except (ValueError, RecursionError):
        return False


def _tables(node: Any, path: str) -> Iterator[tuple[str, list[Record]]]:
    """Each table in the document, under its path."""
    if not isinstance(node, list | dict) or not node:
        return
    name, members = path or "(top)", list(node.values()) if isinstance(node, dict) else node
    if (
        isinstance(node, dict)
        and isinstance(node.get("columns"), list)
        and isinstance(node.get("data"), list)
    ):
        names = [str(each) for each in node["columns"]]
        rows = [dict(zip(names, row, strict=False)) for row in node["data"] if isinstance(row, list)]
        index = node["index"] if isinstance(node.get("index"), list) else [None] * len(rows)
        yield name, [{"": label, **row} for label, row in zip(index, rows, strict=False)]
    elif isinstance(node, dict) and len(columns := _columns(node, "")) > 1:
        yield name, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    elif len(members) > 2 and not any(map(_holds_rows, members)) and _are_rows(node):
        labels = [{"": key} for key in node] if isinstance(node, dict) else [{}] * len(node)
        yield name, [{**label, **_flat(member)} for label, member in zip(labels, members, strict=True)]
    elif isinstance(node, dict) and all(map(_is_dated_column, members)):
        dates = dict.fromkeys(key for each in members for key in each)
        limits.check_cells("The JSON table", len(dates) * len(members))
        yield name, [{"": date, **{key: each.get(date) for key, each in node.items()}} for date in dates]
    else:
        for key, member in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _tables(member, f"{path}.{key}" if path else str(key))


def _outside(node: Any, path: str) -> dict[str, str]:
    """The plain values on the way to a table, and then those nested beside it; of two under one key, the nearer."""
    found: dict[str, str] = {}
    nested: dict[str, str] = {}
    for step in path.split("."):
        if isinstance(node, dict):
            found |= {key: text for key, each in node.items() if (text := cell_text(each))}
            beside = _flat(
                {key: each for key, each in node.items() if isinstance(each, dict) and key != step}
            )
            nested |= {
                key: text for key, each in itertools.islice(beside.items(), 200) if (text := cell_text(each))
            }
            node = node.get(step)
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
    return found | nested


def _calls_and_puts(node: Any, terms: Record) -> Iterator[Record]:
    """The records of all lists under keys such as calls and puts, with the terms that stand around them."""
    if isinstance(node, list):
        for member in node:
            if isinstance(member, list | dict):
                yield from _calls_and_puts(member, terms)
    elif isinstance(node, dict) and not {list, dict}.isdisjoint(map(type, node.values())):
        terms = terms | {
            key: each for key, each in node.items() if _INHERITED.fullmatch(key) and cell_text(each)
        }
        for key, member in node.items():
            if side := _SIDE.fullmatch(key):
                yield from _listed(member, terms | {"callPut": side[1].lower()})
            elif isinstance(member, list | dict):
                yield from _calls_and_puts(member, _with_key(terms, key))


def _listed(node: Any, terms: Record) -> Iterator[Record]:
    if isinstance(node, list):
        yield from (terms | _flat(member) for member in node if isinstance(member, dict))
    elif isinstance(node, dict) and len(columns := _columns(node, "")) > 1:
        yield from (
            terms | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
    elif isinstance(node, dict):
        for key, member in node.items():
            yield from _listed(member, _with_key(terms, key))


def _with_key(terms: Record, key: str) -> Record:
    """A key that is a date or a number may be the expiry or the strike."""
    depth = sum(name.startswith("key ") for name in terms)
    return terms | {f"key {depth + 1}": key} if key[:1].isdigit() else terms


def _is_dated_column(node: Any) -> bool:
    return (
        isinstance(node, dict)
        and _is_by_date(node)
        and not isinstance(next(iter(node.values())), list | dict)
    )


def _are_rows(node: list[Any] | dict[str, Any]) -> bool:
    return isinstance(node, list) or _is_by_date(node)


def _is_by_date(node: dict[str, Any]) -> bool:
    return (
        len(node) > 2 and all(key.lstrip("-")[:1].isdigit() for key in node) and ". " not in next(iter(node))
    )


def _holds_rows(member: Any) -> bool:
    inner = member.values() if isinstance(member, dict) else member if isinstance(member, list) else ()
    return any(isinstance(each, list) and len(each) > 20 for each in inner)


def _columns(node: Any, name: str) -> dict[str | int, list[Any]]:
    """The longest lists of plain values, by their own names, as in Yahoo's charts."""
    if isinstance(node, list) and len(node) > 2 and not any(isinstance(each, list | dict) for each in node):
        return {name: node}
    members = node.items() if isinstance(node, dict) else [(name, node[0])] if _is_wrapper(node) else ()
    found: dict[str | int, list[Any]] = {}
    for key, member in members:
        for inner, column in _columns(member, key).items():
            found[f"{key}.{inner}" if inner in found else inner] = column
    longest = max(map(len, found.values()), default=0)
    return {key: column for key, column in found.items() if len(column) == longest}


def _is_wrapper(node: Any) -> bool:
    return isinstance(node, list) and len(node) == 1


def _flat(row: Any, prefix: str = "") -> Record:
    if not isinstance(row, dict):
        return dict(enumerate(row if isinstance(row, list) else [row]))
    record: Record = {}
    for key, value in row.items():
        record |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return record
