"""Parse a column of numbers, with either decimal mark, thousands separators, and percent or currency signs.

`Column.text()` gives the trimmed cells, with null for a missing value. `Column.error(row, problem, *remedies)` returns
an InputError that locates and quotes the cell at that position. `choices` makes its remedies from pairs of a condition
and the keywords to pass.
"""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import FloatArray
from roughstats._results.remedies import choices
from roughstats.readers.table.cells import GROUPING, Column, kind_of

# Characters that may stand in a number without changing its digits.
_DECORATION = f"[{GROUPING}%$\u20ac\xa3\xa5+)]"
# A number such as 1,234, whose one mark could be a decimal mark or a thousands separator.
_AMBIGUOUS = r"-?[1-9]\d{0,2}[.,]\d{3}"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, "." or ",", that most of these cells prove, or None if none proves either."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        bare = re.sub(_DECORATION, "", cell)
        marks = re.findall("[.,]", bare)
        if not marks or kind_of(cell) != "number" or re.fullmatch(_AMBIGUOUS, bare):
            continue
        if len(marks) > 1 and len(set(marks)) == 1:  # as in 1,234,567: a repeated mark separates thousands
            votes[_other_mark(marks[-1])] += 1
        else:  # as in 1.5 or 1,234.5: the last mark is the decimal one
            votes[marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_numbers(column: Column, decimal: str | None) -> FloatArray:
    """Return the column as floats, with NaN where a cell is missing. Raise an InputError at a cell that is no number.

    `decimal` is the decimal mark, or None to infer it from the column. A percent sign is dropped and does not divide
    the number by 100: see `in_percent`.
    """
    if not column.is_text:
        try:
            return _to_numpy(column.cells.cast(pa.float64(), safe=False))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise column.error(0, "is not a number. Choose another column.") from None

    # Most columns hold plain numbers, which Arrow parses quickly.
    if decimal != ",":
        try:
            return _to_numpy(column.cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass

    # Drop currency signs and the like. An accountant's bracket and a Unicode minus both mean a negative number.
    bare = pc.replace_substring_regex(column.text(), _DECORATION, "")
    bare = pc.replace_substring_regex(bare, "^[(\u2212]", "-")
    decimal = decimal or _mark_of_whole_column(column, bare)
    thousands = _other_mark(decimal)

    valid = pc.match_substring_regex(bare, _number_pattern(decimal)).fill_null(True)
    if not pc.all(valid, min_count=0).as_py():
        problem = (
            f"is not a number with the decimal mark {decimal!r}. Correct it, or leave it empty if missing."
        )
        raise column.error(pc.index(valid, False).as_py(), problem)
    plain = pc.replace_substring(bare, thousands, "")
    plain = pc.replace_substring(plain, decimal, ".")
    return _to_numpy(plain.cast(pa.float64()))


def _number_pattern(decimal: str) -> str:
    """Return a regular expression for a number with this decimal mark, and the other mark between thousands."""
    point = re.escape(decimal)
    separator = re.escape(_other_mark(decimal))
    whole = rf"(\d+|[1-9]\d{{0,2}}({separator}\d{{2,3}})*{separator}\d{{3}})"
    return rf"(?i)^-?(({whole}({point}\d*)?|{point}\d+)(e-?\d+)?|inf|infinity)$"


def in_percent(cells: Iterable[str]) -> bool:
    """Return whether any of these cells ends with a percent sign."""
    return any(cell.endswith("%") for cell in cells)


def _mark_of_whole_column(column: Column, bare: pa.Array) -> str:
    """Infer the decimal mark from anywhere in the column, or raise an InputError that asks the user for it.

    `bare` is the column's text without currency signs and the like. A column with no comma at all has the mark ".".
    """
    has_comma = pc.match_substring(bare, ",").fill_null(False)
    if not pc.any(has_comma).as_py():
        return "."
    has_mark = pc.match_substring_regex(bare, "[.,]")
    is_ambiguous = pc.match_substring_regex(bare, f"^{_AMBIGUOUS}$")
    decisive = bare.filter(pc.and_(has_mark, pc.invert(is_ambiguous)))
    mark = decimal_mark(decisive[:200].to_pylist())  # a sample is enough
    if mark is None:
        remedies = choices(("for decimals", {"decimal": ","}), ("for thousands", {"decimal": "."}))
        first_comma = pc.index(has_comma, True).as_py()
        raise column.error(
            first_comma, "has a comma that could be a decimal mark or a thousands separator.", *remedies
        )
    return mark


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _to_numpy(numbers: pa.Array) -> FloatArray:
    return np.asarray(numbers.to_numpy(zero_copy_only=False), dtype=np.float64)
