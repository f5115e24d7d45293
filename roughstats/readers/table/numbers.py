"""A column of numbers, with either decimal mark, thousands separators, and percent or currency signs."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import FloatArray
from roughstats._results.remedies import choices
from roughstats.readers.table.cells import GROUPING, Column, kind_of

_DECORATION = f"[{GROUPING}%$\u20ac\xa3\xa5+)]"
_EITHER_WAY = r"-?[1-9]\d{0,2}[.,]\d{3}"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these cells prove; None if all could be read either way, like 1,234."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        bare = re.sub(_DECORATION, "", cell)
        marks = re.findall("[.,]", bare)
        if marks and kind_of(cell) == "number" and not re.fullmatch(_EITHER_WAY, bare):
            groups_only = len(marks) > 1 and len(set(marks)) == 1
            votes[_other(marks[-1]) if groups_only else marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_numbers(column: Column, decimal: str | None) -> FloatArray:
    """NaN where missing. A percent sign is dropped, not applied: see `in_percent`."""
    if not column.is_text:
        try:
            return _to_numpy(column.cells.cast(pa.float64(), safe=False))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise column.error(0, "is not a number. Choose another column.") from None
    if decimal != ",":
        try:
            return _to_numpy(column.cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass

    text = column.text()
    bare = pc.replace_substring_regex(pc.replace_substring_regex(text, _DECORATION, ""), "^[(\u2212]", "-")
    decimal = decimal or _mark_of_whole_column(column, bare)
    point, group = re.escape(decimal), re.escape(_other(decimal))
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    pattern = rf"(?i)^-?(({whole}({point}\d*)?|{point}\d+)(e-?\d+)?|inf|infinity)$"
    valid = pc.match_substring_regex(bare, pattern).fill_null(True)
    if not pc.all(valid, min_count=0).as_py():
        problem = (
            f"is not a number with the decimal mark {decimal!r}. Correct it, or leave it empty if missing."
        )
        raise column.error(pc.index(valid, False).as_py(), problem)
    plain = pc.replace_substring(pc.replace_substring(bare, _other(decimal), ""), decimal, ".")
    return _to_numpy(plain.cast(pa.float64()))


def in_percent(cells: Iterable[str]) -> bool:
    return any(cell.endswith("%") for cell in cells)


def _mark_of_whole_column(column: Column, bare: pa.Array) -> str:
    has_comma = pc.match_substring(bare, ",").fill_null(False)
    if not pc.any(has_comma).as_py():
        return "."
    telling = pc.and_(
        pc.match_substring_regex(bare, "[.,]"), pc.invert(pc.match_substring_regex(bare, f"^{_EITHER_WAY}$"))
    )
    mark = decimal_mark(bare.filter(telling)[:200].to_pylist())
    if mark is None:
        remedies = choices(("for decimals", {"decimal": ","}), ("for thousands", {"decimal": "."}))
        raise column.error(
            pc.index(has_comma, True).as_py(), "has a comma that could mark decimals or thousands.", *remedies
        )
    return mark


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _to_numpy(numbers: pa.Array) -> FloatArray:
    return np.asarray(numbers.to_numpy(zero_copy_only=False), dtype=np.float64)
