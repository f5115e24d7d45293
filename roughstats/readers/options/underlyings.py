"""Narrow one day's rows to the options on one underlying.

`symbol` is the underlying's ticker, and `root` that of a series of options on it. SPXW is a series of SPX, and the two
belong together. AMD1 is a series of AMD too, but it was adjusted for a corporate action and delivers something else,
so it has another forward and is left out.
"""

import re
from collections.abc import Iterable

import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.readers.options.markets import SERIES_SUFFIX
from roughstats.readers.options.questions import OpenQuestions
from roughstats.readers.roles.chains.shapes import FEWEST_STRIKES
from roughstats.readers.symbols import pick_symbol
from roughstats.readers.table.name_spelling import folded


def of_one_symbol(
    rows: pd.DataFrame, symbol: str | None, questions: OpenQuestions
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of the user's `symbol`, or of the only underlying that there is, and a note on any left out.

    If there are several and the user chose none, add that to `questions`. The commonest is then returned, so that its
    other problems can be reported in the same error. Underlyings are identified by the column `symbol`, or else by
    `root`. Without either, all the rows are returned.
    """
    if "symbol" in rows and _has_series_of_one_underlying(_labels_in(rows["symbol"])):
        rows = rows.assign(root=rows.get("root", rows["symbol"])).drop(columns="symbol")
    if "symbol" not in rows and "root" not in rows:
        return rows, []

    # Label each row with its underlying, and list those that have dated options, the commonest first.
    roots = _labels_in(rows["root"]) if "root" in rows else []
    labels = rows["symbol"] if "symbol" in rows else rows["root"].map(_underlyings_of(roots))
    has_expiry = rows["expiry" if "expiry" in rows else "maturity"].notna()
    found = list(labels[has_expiry & (labels != "")].value_counts().index)

    # The user may name one series. The root that is also the underlying's name counts as one only if there is no other
    # underlying to choose it from.
    if symbol is not None and len(roots) > 1:
        named = [root for root in roots if folded(root) == folded(str(symbol))]
        names_an_underlying = folded(str(symbol)) in map(folded, found)
        if named and (not names_an_underlying or (len(found) == 1 and "symbol" not in rows)):
            return rows[rows["root"].isin(named)], []

    if len(found) > 1 and symbol is None:
        questions.ask(
            f"holds {len(found):,} symbols: {checks.listing(found)}.",
            Remedy("Choose one with ", {"symbol": ...}, "."),
            symbol=found[0],
        )
        questions.fallbacks["symbol"] = found[1:3]
        commonest = rows[labels == found[0]]
        if (
            "strike" not in rows or commonest["strike"].nunique() >= FEWEST_STRIKES
        ):  # a chain, and no one contract
            questions.certain_roles += ["symbol", "root"]
    # A lone root need not match the user's symbol. `pick_symbol` raises an InputError if no label does.
    can_be_checked = "symbol" in rows or len(roots) > 1
    if len(found) > 1 or (found and symbol is not None and can_be_checked):
        rows = rows[labels == pick_symbol(found, symbol or found[0])]
    return _without_adjusted_series(rows) if len(roots) > 1 else (rows, [])


def _labels_in(column: pd.Series) -> list[str]:
    return [label for label in column.dropna().unique() if label]


def _usual_roots(roots: Iterable[str]) -> dict[str, str]:
    """Return the usual root for each adjusted one, which is another of these roots followed by a digit."""
    known = set(roots)
    return {root: root[:-1] for root in known if re.search(r"[A-Za-z]\d$", root) and root[:-1] in known}


def _underlyings_of(roots: list[str]) -> dict[str, str]:
    """Return the name of each root's underlying, so that SPXW and ^spx give SPX, and AMD1 beside AMD gives AMD."""
    usual = _usual_roots(roots)
    return {root: re.sub(SERIES_SUFFIX, "", usual.get(root, root).strip("^$._").upper()) for root in roots}


def _has_series_of_one_underlying(labels: list[str]) -> bool:
    return len(set(_underlyings_of(labels).values())) < len(labels)


def _without_adjusted_series(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return one underlying's rows without those of adjusted series, and a note if there were any."""
    adjusted = sorted(_usual_roots(_labels_in(rows["root"])))
    if not adjusted:
        return rows, []
    is_adjusted = rows["root"].isin(adjusted)
    fact = (
        f"Left out {counted(int(is_adjusted.sum()), 'quote')} of {checks.listing(adjusted)}. A series that "
        "was adjusted for a corporate action does not deliver the usual shares."
    )
    return rows[~is_adjusted], [
        guess(fact, Remedy.passing("to read that series instead", {"symbol": adjusted[0]}))
    ]
