"""An option's terms, from its code."""

import numpy as np
import pandas as pd

from roughstats.data.roles.catalogue import CONTRACTS


def with_contract_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """A contract's code fills in whatever has no column, or is blank in it."""
    if "contract" in rows:
        places, codes = pd.factorize(rows["contract"].fillna(""))
        terms = _terms(pd.Series(codes, dtype="str").str.upper()).iloc[places].set_axis(rows.index)
        for role, each in terms.items():
            if each.notna().any():
                rows[role] = rows[role].where(rows[role].notna(), each) if role in rows else each
    return rows.drop(columns="kind") if "kind" in rows and rows["kind"].isna().all() else rows


def _terms(codes: pd.Series) -> pd.DataFrame:
    terms = max((codes.str.extract(pattern) for pattern in CONTRACTS), key=lambda each: each["kind"].count())
    dates = terms["ymd" if "ymd" in terms else "expiry"]
    readings = [
        pd.to_datetime(dates, format=layout, errors="coerce") for layout in ("%d%b%y", "%Y%m%d", "%y%m%d")
    ]
    strikes = pd.to_numeric(terms["strike"].str.replace("D", "."), errors="coerce")
    # The Options Clearing Corporation's codes pad the strike, in thousandths.
    is_padded = "ymd" in terms and not terms["strike"].str.contains(".", regex=False).any()
    is_padded = is_padded and (
        terms["strike"].str.len().min() >= 7 or terms["strike"].str.endswith("00").all()
    )
    return pd.DataFrame(
        {
            "root": terms["root"].fillna(codes.str.extract(r"^\W*([A-Z]+)")[0]),
            "expiry": readings[
                int(np.argmax([dates.str.contains("[A-Z]").any(), dates.str.len().max() == 8, True]))
            ].dt.as_unit("ns"),
            "strike": strikes / (1000 if is_padded else 1),
            "kind": terms["kind"].map({"C": "call", "P": "put"}),
        }
    )
