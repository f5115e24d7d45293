"""Find the spot, the rate and the dividend yield under headers with a prefix or a suffix, such as SPX_spot or rf_rate.

Such a header is weak evidence, so the column must also hold what the role does: one level for many options, of a size
that fits. A column is a `ColumnEvidence`, a summary of its first rows.
"""

import numpy as np

from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import SIDES, roles_proposed_by
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import splits

AFFIXED_ROLES = ("spot", "rate", "dividend")
# Words that make a column something other than today's level.
_OTHER_QUANTITY = (
    "prev(ious)?|prior|next|open|high|low|change|chg|adj(usted)?|volume|size|id|date|days?|amount|cash|paid|ex"
    "|exchange|fx|borrow|fee|growth|expiry|expiration|maturity|vol|iv|ratio|ret(urn)?"
)
_LARGEST_SIZE = {"rate": 20, "dividend": 0.25}  # a rate may be in percent, which put-call parity shows later


def affixed_candidates(
    assignment: RoleAssignment, role: str, columns: list[ColumnEvidence], strike_position: int | None
) -> list[ColumnEvidence]:
    """Return the one of `columns` that has this role under a longer name, or nothing if none or several could."""
    found = []
    for column in columns:
        if column.kind != "number" or assignment.proposed_roles(column) or not _names(column, role):
            continue
        is_steady = len(set(column.cells)) <= max(len(column.cells) / 3, 1)
        if role == "spot":
            strikes = np.empty(0) if strike_position is None else assignment.columns[strike_position].known
            has_size = len(strikes) > 0 and bool(strikes.min() / 1.5 < column.typical < 1.5 * strikes.max())
        else:
            has_size = abs(column.typical) < _LARGEST_SIZE[role]
        if is_steady and has_size:
            found.append(column)
    return found if len(found) == 1 else []


def _names(column: ColumnEvidence, role: str) -> bool:
    """Return whether the header, without a prefix or a suffix, names the role. A ticker's close is a spot too."""
    for affix, rest in splits(column.field):
        is_ticker = affix.isupper() and not column.field.isupper() and affix.lower() not in SIDES
        if role in roles_proposed_by("options", rest) and (len(rest) > 1 or is_ticker):
            return not column.says(_OTHER_QUANTITY)
        if role == "spot" and is_ticker and rest.lower() in ("close", "last", "price"):
            return True
    return False
