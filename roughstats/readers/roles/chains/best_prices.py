"""Choose between an option table's last prices and its bids and asks, when the headers alone would choose badly.

Bids and asks are normally the better data, because a last price may be hours old. So they are looked for under
longer headers too. But a snapshot that was taken while the market was closed has hardly any bids or asks.

`roles` maps each role that was found so far to the position of its column. A role may start with a side, as in
"call_bid".
"""

import re

import numpy as np

from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded, words

_PREFIXES = ("", "call_", "put_")
_ASK_WORDS = ("ask", "offer")
_LEAST_QUOTED_SHARE = 0.5  # in an open market, nearly every option that has traded also has an ask
_LEAST_UNCROSSED_SHARE = 0.9
_LARGEST_GAP_TO_PRICE = (
    0.25  # the median distance from the mid to the table's own price, as a share of that price
)


def with_best_prices(assignment: RoleAssignment, roles: dict[str, int]) -> dict[str, int]:
    """Return the roles with a bid and an ask added or removed, and update the assignment and its notes to match.

    Nothing changes if the user chose any column of prices.
    """
    if any(role.endswith(("bid", "ask", "price")) for role in assignment.given):
        return roles
    if _is_market_closed(assignment, roles):
        return _without_quotes(assignment, roles)
    if "price" in roles and not any(role.endswith(("bid", "ask")) for role in roles):
        return roles | _quotes_under_longer_headers(assignment, assignment.columns[roles["price"]])
    return roles


def _is_market_closed(assignment: RoleAssignment, roles: dict[str, int]) -> bool:
    """Return whether most of the options that have a last price have an ask of zero."""
    asks_of_traded: list[float] = []
    for prefix in _PREFIXES:
        if f"{prefix}price" in roles and f"{prefix}ask" in roles:
            price = assignment.columns[roles[f"{prefix}price"]]
            ask = assignment.columns[roles[f"{prefix}ask"]]
            if re.search("last|ltp", folded(price.name)):  # a settlement price exists without any trade
                asks_of_traded.extend(ask.numbers[price.numbers > 0])
    return bool(asks_of_traded) and bool(np.mean(np.array(asks_of_traded) != 0) < _LEAST_QUOTED_SHARE)


def _without_quotes(assignment: RoleAssignment, roles: dict[str, int]) -> dict[str, int]:
    """Return the roles without the bids and asks, and add a note that says how to restore them."""
    quotes = {role: position for role, position in roles.items() if role.endswith(("bid", "ask"))}
    for position in quotes.values():
        del assignment.roles[position]
    columns = {role: assignment.columns[position] for role, position in quotes.items()}
    fact = "Most asks are zero, as they are when the market is closed, so the last prices were used."
    remedy = Remedy.passing("to use the remaining bids and asks", assignment.with_columns(**columns))
    assignment.notes.append(Finding("columns", fact, remedy))
    return {role: position for role, position in roles.items() if role not in quotes}


def _quotes_under_longer_headers(assignment: RoleAssignment, price: ColumnEvidence) -> dict[str, int]:
    """Assign and return the roles "bid" and "ask" for headers such as bid_px_00 and ask_px_00, if there are any.

    The two headers must differ only in that word. Their values must match the table's own `price`, which rules out the
    sizes of quotes and the quotes of the underlying.
    """
    numeric = [column for column in assignment.unassigned() if column.kind == "number"]
    for bid in numeric:
        for ask in numeric if "bid" in bid.words else []:
            as_bid = ["bid" if word in _ASK_WORDS else word for word in words(ask.field)]
            if ask is not bid and as_bid == words(bid.field) and _are_quotes_around(bid, ask, price):
                assignment.assign("bid", [bid])
                assignment.assign("ask", [ask])
                fact = f"{bid.name!r} and {ask.name!r} were read as the bid and the ask."
                remedy = Remedy.passing(
                    f"to use {price.name!r} instead", assignment.with_columns(price=price)
                )
                assignment.notes.append(Finding("columns", fact, remedy))
                return {"bid": bid.place, "ask": ask.place}
    return {}


def _are_quotes_around(bid: ColumnEvidence, ask: ColumnEvidence, price: ColumnEvidence) -> bool:
    """Return whether the bid is nearly always at most the ask, and their mid is close to the price."""
    is_quoted = (bid.numbers > 0) & (ask.numbers > 0) & (price.numbers > 0)
    if not is_quoted.any():
        return False
    bids = bid.numbers[is_quoted]
    asks = ask.numbers[is_quoted]
    gaps = np.abs((bids + asks) / 2 / price.numbers[is_quoted] - 1)
    return bool(np.mean(bids <= asks) > _LEAST_UNCROSSED_SHARE and np.median(gaps) < _LARGEST_GAP_TO_PRICE)
