"""What may stand beside a measure of variance: closes or returns, and quarticity."""

from roughstats._arguments import checks
from roughstats._math.smoothing import is_noisy
from roughstats.errors import refusal
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import OTHER, names_an_index
from roughstats.readers.roles.keys import Keys, find_keys
from roughstats.readers.roles.likeness import could_be_price, could_be_returns
from roughstats.readers.roles.prices import find_prices, is_index
from roughstats.readers.roles.series import Layout, Quantity, grouped_columns
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.name_spelling import folded, splits

_QUARTICITY = ("rq", "rq5", "quarticity", "realizedquarticity", "realisedquarticity")


def returns_layout(casting: Casting, column: str | None, by_value: bool) -> Layout:
    """With `by_value`, columns that no name settles may serve, as in a table with one for each ticker."""
    keys = find_keys(casting)
    values, groups = grouped_columns(casting, keys)
    if column is not None:
        chosen = casting.columns[casting.place_of(column) or 0]
        return Layout(keys, {"": Quantity({"return" if could_be_returns(chosen) else "close": chosen.place})})
    for each in values:  # such as SPX2.r, which is no field of a bar
        for symbol, rest in splits(each.field):
            if symbol in groups and folded(rest) in ("r", "ret", "return", "returns"):
                groups[symbol].append(each)
    named = {symbol: _by_name(casting, symbol, columns, keys) for symbol, columns in groups.items()}
    found = {symbol: Quantity(places) for symbol, places in named.items() if places}
    if not found and by_value:
        found = _by_value(casting, values, keys)
    if not found:
        raise refusal(
            f"{casting.table.file} has no column that is clearly closes or returns. Its columns are "
            f"{checks.listing(casting.table.names, 30)}.",
            ("to name one", {"column": ...}),
        )
    return Layout(keys, found)


def quarticity_layout(casting: Casting) -> Layout:
    keys = find_keys(casting)
    found = {
        symbol: Quantity({"measure": each.place})
        for symbol, columns in grouped_columns(casting, keys)[1].items()
        for each in reversed(columns)
        if folded(each.field) in _QUARTICITY
    }
    if not found:
        raise refusal(f"{casting.table.file} has no column of quarticity.")
    return Layout(keys, found)


def _by_name(casting: Casting, symbol: str, columns: list[Evidence], keys: Keys) -> dict[str, int]:
    """Adjusted closes and whole returns come first, since plain closes jump at a split."""
    prices = find_prices(casting, columns, keys.intraday)
    others = [each for each in columns if each not in prices.values()]
    if "close" in prices and is_index(casting, symbol, prices, others, keys):
        return {}
    if keys.intraday and prices:
        return {role: each.place for role, each in prices.items()}
    returns = casting.candidates("return", columns)
    returns += [each for each in columns if each.says("(log)?ret(urn)?s?|r") and could_be_returns(each)]
    choices = [
        *(
            ("close", each)
            for each in casting.candidates("close", columns)
            if each.words & {"adj", "adjusted"}
        ),
        *(("return", each) for each in returns if "open" not in folded(each.field)),
        *(("close", each) for role, each in prices.items() if role == "close"),
        *(("return", each) for each in returns),
    ]
    told = [choice for choice in choices if choice[0] in casting.given]
    return {role: each.place for role, each in (told or choices)[:1]}


def _by_value(casting: Casting, values: list[Evidence], keys: Keys) -> dict[str, Quantity]:
    role, chosen = "return", [each for each in values if could_be_returns(each)]
    if not chosen and keys.date is not None:
        role, chosen = "close", [each for each in values if _wanders_as_a_price(casting, each)]
    if len(chosen) == 1 and (keys.symbol is not None or len(values) == 1):
        return {"": Quantity({role: chosen[0].place})}
    return {each.name: Quantity({role: each.place}) for each in chosen if keys.symbol is None}


def _wanders_as_a_price(casting: Casting, column: Evidence) -> bool:
    is_named = (
        (len(column.field) > 1 and casting.names(column))
        or column.says(OTHER)
        or names_an_index(column.field)
    )
    moves = column.kind == "number" and column.move > 0 and not (column.only_rises or is_noisy(column.steps))
    return not is_named and moves and could_be_price(column)
