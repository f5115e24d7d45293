"""Fill in a chain's terms from its contract codes, and check those that its columns state too.

`rows` has one quote a row, with its code in the column `contract`. The terms are the `expiry`, the `strike` and the
`kind` (call or put).
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from roughstats._results.findings import doubt
from roughstats.errors import contradiction
from roughstats.readers.vendors.contract_codes import TERMS, contract_terms

# An expiry may be dated on its last trading day, or on the Saturday after it, with a holiday in between.
_SAME_EXPIRY = pd.Timedelta(days=3)
_SAME_STRIKE = 0.01  # as a share; a code may round the strike
_FEW_ROWS = 0.1  # if a larger share of the rows disagrees, a column is wrong, and not those rows
_TERMS_IN_WORDS = {"expiry": "expiry", "strike": "strike", "kind": "type"}


def with_coded_terms(
    rows: pd.DataFrame, file: str, unchecked: Collection[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows with their blank terms filled in from their codes, and notes on any that were corrected.

    A few rows whose codes disagree with their columns are marked in the column `contradicts_code`, and many raise an
    InputError. The roles in `unchecked` keep their own values whatever the codes say. `rows` may be changed in place.
    """
    notes: list[str] = []
    if "contract" in rows:
        terms = contract_terms(rows["contract"], rows.get("expiry"))
        if "kind" in terms and "unsure_kind" in rows:  # labels such as 0 and 1 say less than a code does
            rows = rows.drop(columns=["kind", "unsure_kind"])
        if "expiry" in terms and "expiry" in rows:
            notes += _unswap_expiries(rows, terms["expiry"])
        for role, coded in terms.items():
            if role not in rows:
                rows[role] = coded
                continue
            if role in TERMS and role not in unchecked:
                _mark_disagreements(rows, role, coded, file)
            rows[role] = rows[role].where(rows[role].notna(), coded)
    if "kind" in rows and rows["kind"].isna().all():
        rows = rows.drop(columns="kind")
    return rows, notes


def _unswap_expiries(rows: pd.DataFrame, coded: pd.Series) -> list[str]:
    """Correct the expiries that are their codes' with day and month swapped, as by a spreadsheet. Return a note."""
    stated = rows["expiry"]
    differs = (stated - coded).abs() > _SAME_EXPIRY
    if not differs.any():
        return []
    is_swapped = differs & (stated.dt.month == coded.dt.day) & (stated.dt.day == coded.dt.month)
    if not is_swapped.any():
        return []
    example = f"{stated[is_swapped].iloc[0]:%Y-%m-%d} for {coded[is_swapped].iloc[0]:%Y-%m-%d}"
    rows["expiry"] = stated.mask(is_swapped, coded + (stated - stated.dt.normalize()))
    return [
        doubt(
            f"Some expiries have day and month swapped, such as {example}. The expiries in the contract "
            "codes were used instead."
        )
    ]


def _mark_disagreements(rows: pd.DataFrame, role: str, coded: pd.Series, file: str) -> None:
    """Mark the rows whose column for this role disagrees with their code. Raise an InputError if many do."""
    stated = rows[role]
    if role == "expiry":
        differs = (stated - coded).abs() > _SAME_EXPIRY
    elif role == "strike":
        # Either may be in cents or thousandths, so a power of ten that all rows share is no disagreement.
        exponents = np.log10((stated / coded).where((stated > 0) & (coded > 0))).dropna()
        unit = np.round(exponents.median()) if len(exponents) else 0
        differs = ((exponents - unit).abs() > np.log10(1 + _SAME_STRIKE)).reindex(
            rows.index, fill_value=False
        )
    else:
        differs = stated.notna() & coded.notna() & (stated != coded)
    if differs.mean() > _FEW_ROWS:
        first = differs.idxmax()
        value = f"{stated[first]:%Y-%m-%d}" if role == "expiry" else stated[first]
        raise contradiction(
            f"In {file}, the {_TERMS_IN_WORDS[role]} of {rows['contract'][first]!r} is given as {value}, and "
            f"{differs.mean():.0%} of the rows disagree with their codes in this way.",
            suspects=[role, "contract"],
            dispensable=[role, "contract"],
        )
    if differs.any():
        rows["contradicts_code"] = differs | rows.get("contradicts_code", False)
