"""Find the tables in a parsed JSON document, wherever they are nested, and turn each into a list of records.

A node is any value in the document. Its path is the keys and list positions that lead to it, joined by dots. A record
is one row of a table, as a flat dictionary from each column's name to its value.
"""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from roughstats.readers.table import limits
from roughstats.readers.table.cells import spells_a_date
from roughstats.readers.table.grid import cell_text

Record = dict[Any, Any]  # a row that is a list in the document has its positions for keys
# A key under which an option chain lists its calls or its puts.
_SIDE = re.compile(r"(?i)(call|put)(s|_?options|ExpDateMap)?")
# A key whose value applies to all the options that are nested beside it.
_INHERITED = re.compile(r"(?i)expir(y|ation)_?(date)?|strike_?(price)?|underlying_?(price|symbol)?")
# A node that holds a longer list is taken to contain a table, and not to be a row.
_LONGEST_LIST_IN_A_ROW = 20
_MOST_NESTED_VALUES = 200  # kept from beside a table, at each level of the document


def find_tables(node: Any, path: str) -> Iterator[tuple[str, list[Record]]]:
    """Yield the path and the records of each table in `node`, whose own path is `path` ("" for the document)."""
    if not isinstance(node, list | dict) or not node:
        return
    records = _as_table(node)
    if records is not None:
        yield path or "(top)", records
        return
    members = node.items() if isinstance(node, dict) else enumerate(node)
    for key, member in members:
        yield from find_tables(member, f"{path}.{key}" if path else str(key))


def _as_table(node: list[Any] | dict[str, Any]) -> list[Record] | None:
    """Return the node's records if it is itself a table in one of the usual layouts, and otherwise None.

    A row's label, such as the date that is its key, goes into a column named "".
    """
    # [row, row, ...]
    if isinstance(node, list):
        if not _are_rows(node):
            return None
        return [as_record(row) for row in node]

    # {"columns": [...], "index": [...], "data": [[...], ...]}
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _from_split_layout(node)

    # {"date": [...], "close": [...]}
    columns = _parallel_lists(node, name="")
    if len(columns) > 1:
        return list(_records_of_columns(columns))

    # {"2020-01-02": row, "2020-01-03": row, ...}
    if _are_rows(list(node.values())) and _is_keyed_by_date(node):
        return [{"": date, **as_record(row)} for date, row in node.items()]

    # {"open": {"2020-01-02": 1.0, ...}, "close": {"2020-01-02": 1.1, ...}}
    if all(map(_is_dated_column, node.values())):
        return _from_dated_columns(node)
    return None


def _from_split_layout(node: dict[str, Any]) -> list[Record]:
    """Return the records of pandas' "split" layout, which has lists under "columns", "data" and perhaps "index"."""
    names = [str(name) for name in node["columns"]]
    rows = [dict(zip(names, row, strict=False)) for row in node["data"] if isinstance(row, list)]
    labels = node["index"] if isinstance(node.get("index"), list) else [None] * len(rows)
    return [{"": label, **row} for label, row in zip(labels, rows, strict=False)]


def _from_dated_columns(columns: dict[str, dict[str, Any]]) -> list[Record]:
    """Return a record for each date that any column has. Each column is a dictionary from dates to values."""
    dates = dict.fromkeys(itertools.chain.from_iterable(columns.values()))
    limits.check_cells("The JSON table", len(dates) * len(columns))
    records = []
    for date in dates:
        values = {name: column.get(date) for name, column in columns.items()}
        records.append({"": date, **values})
    return records


def _records_of_columns(columns: dict[str, list[Any]]) -> Iterator[Record]:
    for row in zip(*columns.values(), strict=True):
        yield dict(zip(columns, row, strict=True))


def values_around(document: Any, path: str) -> dict[str, str]:
    """Return the plain values that stand around the table at `path`, such as a spot price, as text by their keys.

    These are the values in each dictionary on the way to the table, and then those in dictionaries nested beside that
    way, under keys such as "quote.last". Of two values with one key, the nearer to the table is kept.
    """
    on_the_way: dict[str, str] = {}
    nested: dict[str, str] = {}
    node = document
    for step in path.split("."):
        if isinstance(node, dict):
            on_the_way |= _plain_values(node)
            # `as_record` flattens the neighbouring dictionaries to keys such as "quote.last".
            siblings = {key: _unwrapped(value) for key, value in node.items() if key != step}
            siblings = {key: value for key, value in siblings.items() if isinstance(value, dict)}
            first_values = itertools.islice(as_record(siblings).items(), _MOST_NESTED_VALUES)
            nested |= _plain_values(dict(first_values))
            node = node.get(step)
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
    return on_the_way | nested


def _unwrapped(node: Any) -> Any:
    """Return the node with each list of one dictionary replaced by that dictionary, at any depth of dictionaries."""
    if isinstance(node, list) and len(node) == 1 and isinstance(node[0], dict):
        node = node[0]
    return {key: _unwrapped(value) for key, value in node.items()} if isinstance(node, dict) else node


def _plain_values(node: dict[str, Any]) -> dict[str, str]:
    """Return the text of a dictionary's values, without those that are empty, lists or dictionaries."""
    texts = {key: cell_text(value) for key, value in node.items()}
    return {key: text for key, text in texts.items() if text}


def option_records(node: Any, terms: Record) -> Iterator[Record]:
    """Yield a record for each option that `node` lists, at any depth, under a key such as "calls" or "puts".

    A chain often states a term such as the expiry once, outside the lists that it applies to. `terms` holds those
    that were found around `node`. Each record gets them, and its side under the key "callPut". A key on the way that
    starts with a digit may be an expiry or a strike, so the records get that too, as "key 1", "key 2" and so on.
    """
    if isinstance(node, list):
        for member in node:
            if isinstance(member, list | dict):
                yield from option_records(member, terms)
        return
    if not isinstance(node, dict) or {list, dict}.isdisjoint(map(type, node.values())):
        return  # nothing is nested here

    # `cell_text` is empty for None, lists and dictionaries, so only plain values are inherited.
    stated = {key: value for key, value in node.items() if _INHERITED.fullmatch(key) and cell_text(value)}
    terms = terms | stated
    for key, member in node.items():
        if side := _SIDE.fullmatch(key):
            yield from _options_of_one_side(member, terms | {"callPut": side[1].lower()})
        elif isinstance(member, list | dict):
            yield from option_records(member, _with_numeric_key(terms, key))


def _options_of_one_side(node: Any, terms: Record) -> Iterator[Record]:
    """Yield the records under a key such as "calls", each with the contract `terms` that were stated around them.

    `node` is a list of records, a dictionary of columns, or a dictionary of such nodes by expiry or strike.
    """
    if isinstance(node, list):
        for member in node:
            if isinstance(member, dict):
                yield terms | as_record(member)
    elif isinstance(node, dict):
        columns = _parallel_lists(node, name="")
        if len(columns) > 1:
            for record in _records_of_columns(columns):
                yield terms | record
        else:
            for key, member in node.items():
                yield from _options_of_one_side(member, _with_numeric_key(terms, key))


def _with_numeric_key(terms: Record, key: str) -> Record:
    """Return the terms, with `key` added as "key 1", "key 2" and so on if it may be an expiry or a strike."""
    if not key[:1].isdigit():
        return terms
    depth = sum(name.startswith("key ") for name in terms)
    return terms | {f"key {depth + 1}": key}


def _is_dated_column(node: Any) -> bool:
    """Return whether the node is a dictionary from dates to plain values."""
    if not isinstance(node, dict) or not _is_keyed_by_date(node):
        return False
    first_value = next(iter(node.values()))
    return not isinstance(first_value, list | dict)


def _is_keyed_by_date(node: dict[str, Any]) -> bool:
    """Return whether there are three or more keys, all starting with a number, and the first is not like "1. open"."""
    if len(node) <= 2 or not all(key.lstrip("-")[:1].isdigit() for key in node):
        return False
    return ". " not in next(iter(node))


def _are_rows(members: list[Any]) -> bool:
    """Return whether these nodes can be a table's rows: there are three or more, and none holds a long list."""
    return len(members) > 2 and not any(map(_holds_long_list, members))


def _holds_long_list(node: Any) -> bool:
    if not isinstance(node, list | dict):
        return False
    members = node.values() if isinstance(node, dict) else node
    return any(isinstance(member, list) and len(member) > _LONGEST_LIST_IN_A_ROW for member in members)


def _parallel_lists(node: Any, name: str) -> dict[str, list[Any]]:
    """Return the longest lists of plain values in `node`, by their keys, to serve as the columns of a table.

    `name` is the node's own key. The lists may be at different depths, in dictionaries or in lists of one member, as
    in Yahoo's charts. A list needs three or more values. A key that has been seen already gets its parent's key as a
    prefix. Lists under dates are rows, and not columns.
    """
    if isinstance(node, dict):
        if _is_keyed_by_date(node) and spells_a_date(next(iter(node))):
            return {}
        members = list(node.items())
    elif not isinstance(node, list):
        return {}
    elif len(node) == 1:
        members = [(name, node[0])]
    elif len(node) > 2 and not any(isinstance(member, list | dict) for member in node):
        return {name: node}
    else:
        return {}

    found: dict[str, list[Any]] = {}
    for key, member in members:
        for inner_key, column in _parallel_lists(member, key).items():
            unique_key = f"{key}.{inner_key}" if inner_key in found else inner_key
            found[unique_key] = column
    longest = max(map(len, found.values()), default=0)
    return {key: column for key, column in found.items() if len(column) == longest}


def as_record(row: Any, prefix: str = "") -> Record:
    """Return a row as a flat dictionary, with `prefix` before each of its keys.

    Nested dictionaries give keys such as "greeks.delta". A list or a lone value is keyed by position.
    """
    if not isinstance(row, dict):
        return dict(enumerate(row if isinstance(row, list) else [row]))
    record: Record = {}
    for key, value in row.items():
        if isinstance(value, dict):
            record |= as_record(value, f"{prefix}{key}.")
        else:
            record[prefix + key] = value
    return record
