"""Search for assignments of roles under which an option table's values behave like an option chain.

Each candidate for the quote date, the expiry, the strike, the type and the quotes is tried with the others. A
combination survives if its prices have the right shape and obey put-call parity, or if its volatilities look like
smiles.

`sample` holds the first rows as numbers, with columns labelled by their position in the table, and its `settled` has
the roles that are already known. `Roles` maps roles to positions. `expiry_column` is the position of the column that
sorts rows into expiries, or None if all rows have one expiry.

The role "kind" is the option's type, call or put. `quotes` has a row for each sampled option, with its `expiry` label,
`strike`, `is_call` and `mid` price. A `ForwardAndPrice` has one expiry's `forward`, its `discount` factor, the `price`
at the money, and whether they were found `by_parity`. `strike_score` rates a column as strikes, from about 0 to 6.
`level_role` gives {"spot": position} or {"forward": position} if one column holds either, and is otherwise empty.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from roughstats.readers.roles.catalogue import STRIKE_ROLES
from roughstats.readers.roles.chains.at_the_money import (
    ForwardAndPrice,
    find_at_the_money,
    is_one_market,
    out_of_the_money_volatilities,
)
from roughstats.readers.roles.chains.maturity_columns import (
    expiry_candidates,
    maturity_candidates,
    quote_date_candidates,
)
from roughstats.readers.roles.chains.quote_columns import PriceSearch, volatility_choices
from roughstats.readers.roles.chains.sample import ChainSample, Roles
from roughstats.readers.roles.chains.strike_columns import (
    could_be_strikes,
    level_role,
    strike_candidates,
    strike_role,
    strike_score,
    surrounds_level,
)

_CONVINCING_SCORE = 3  # a higher score has at least two signs of a chain, at two points each
_GUESS_PENALTY = 100  # enough to make any score negative
_VOLATILITY_TOLERANCE = 0.01  # the relative error within which a column reproduces implied volatilities
_LEAST_COMPARED_PRICE = 0.1  # of the price at the money; cheaper quotes are left out of that comparison


class ChainInterpretation(NamedTuple):
    """One complete way to read an option table.

    Attributes
    ----------
    roles : mapping
        The position of each role's column. Settled roles may be left out.
    score : float
        The evidence for it beyond the shape of the prices, mostly two points for each sign of a chain. With a negative
        score it is only suggested to the user, and never adopted.
    quotes : DataFrame or None
        The sampled quotes that it gives, with the columns `expiry`, `strike`, `is_call`, `mid`, and `atm_price` (the
        price at the money of the same expiry). None if it reads volatilities and not prices.
    has_parity : bool
        Whether put-call parity gave the forward of some expiry.
    """

    roles: Roles
    score: float
    quotes: pd.DataFrame | None = None
    has_parity: bool = False


_Search = Callable[[ChainSample, int | None], Iterator[ChainInterpretation]]


def find_interpretations(sample: ChainSample, has_user_expiry: bool) -> list[ChainInterpretation]:
    """Return the ways to read the sample as prices and, unless one of those convinces, as implied volatilities.

    Prices are not tried if a column of volatilities is settled. Any reading as prices convinces if the strike's column
    is settled. `has_user_expiry` says that the user gave one expiry for all rows.
    """
    as_prices = []
    if not {"mid_vol", "ask_vol"} & set(sample.settled):
        as_prices = _search_over_dates(sample, has_user_expiry, _as_prices)
    if as_prices and "strike" in sample.settled:
        return as_prices
    if any(interpretation.score > _CONVINCING_SCORE for interpretation in as_prices):
        return as_prices
    return as_prices + _search_over_dates(sample, has_user_expiry, _as_volatilities)


def _search_over_dates(
    sample: ChainSample, has_user_expiry: bool, search: _Search
) -> list[ChainInterpretation]:
    """Run `search` for each possible expiry column, and return what it finds under the first quote date that gives any.

    Each search sees the sample narrowed to one day and a few expiries. `quote_date_role` is {"quote_date": position},
    or empty if no column newly takes that role. Interpretations that give one column two roles are dropped.
    """
    for one_day, quote_date_role in quote_date_candidates(sample):
        found = []
        for expiry_column, few_expiries in expiry_candidates(one_day, has_user_expiry):
            for interpretation in search(few_expiries, expiry_column):
                roles = interpretation.roles
                if len(set(roles.values())) == len(roles):
                    found.append(interpretation._replace(roles={**quote_date_role, **roles}))
        if found:
            return found
    return []


def _as_prices(sample: ChainSample, expiry_column: int | None) -> Iterator[ChainInterpretation]:
    """Yield each interpretation in which the table holds prices, trying every column as the type and as the strike."""
    rows = sample.rows
    type_candidates = sample.candidates("kind", [*sample.labels, *sample.numbers])
    two_valued = [
        position
        for position in type_candidates
        if rows[position].nunique() == 2 and position != expiry_column
    ]
    # None stands for no type column: calls and puts are side by side, or the table has only one type.
    type_columns: list[int | None] = [*two_valued, None]
    for type_column, strike_column in itertools.product(type_columns, strike_candidates(sample)):
        with_strikes = sample._replace(rows=rows[rows[strike_column] > 0])
        expiries = with_strikes.expiry_labels(expiry_column)
        if not could_be_strikes(with_strikes.rows[strike_column], expiries):
            continue
        search = PriceSearch(with_strikes, expiries, strike_column)
        candidates = (
            search.without_type_column() if type_column is None else search.with_type_column(type_column)
        )
        are_terms_settled = {strike_column, expiry_column} <= set(sample.settled.values())
        # Each candidate is a choice of columns that are shaped like prices, with the quotes that it gives.
        for roles, quotes in candidates:
            if at_the_money := _sound_expiries(quotes, sample.user_level, are_terms_settled):
                sound_quotes = quotes[quotes["expiry"].isin(at_the_money)]
                yield from _scored_with_maturities(
                    with_strikes, expiry_column, roles, sound_quotes, at_the_money
                )


def _sound_expiries(
    quotes: pd.DataFrame, user_level: float | None, are_terms_settled: bool
) -> dict[float, ForwardAndPrice]:
    """Return the forward and the price there for each expiry that does not break parity, or {} if this is no chain.

    Most expiries must be sound. They must also look like one market, with similar forwards and prices that grow with
    maturity, unless parity confirms some of them or the columns of both strike and expiry are already known
    (`are_terms_settled`). `user_level` is the user's spot or forward.
    """
    sound = {}
    expiry_count = 0
    for expiry, of_expiry in quotes.groupby("expiry"):
        expiry_count += 1
        at_the_money = find_at_the_money(of_expiry, user_level)  # None if the expiry breaks parity
        if at_the_money is not None:
            sound[expiry] = at_the_money
    if len(sound) <= expiry_count / 2:
        return {}
    has_parity = any(at_the_money.by_parity for at_the_money in sound.values())
    if has_parity or are_terms_settled or is_one_market(list(sound.values())):
        return sound
    return {}


def _scored_with_maturities(
    sample: ChainSample,
    expiry_column: int | None,
    roles: Roles,
    quotes: pd.DataFrame,
    at_the_money: dict[float, ForwardAndPrice],
) -> Iterator[ChainInterpretation]:
    """Complete a choice of strike and price columns, and yield a scored interpretation for each way to get maturities.

    `roles` is that choice, `quotes` are the quotes that it gives, and `at_the_money` has each expiry's forward and the
    price there. If parity gives no forward, a column of the spot or forward is looked for too.
    """
    # Repeat each expiry's `ForwardAndPrice` as a row for each of its quotes.
    atm_by_quote = pd.DataFrame(list(at_the_money.values()), list(at_the_money)).loc[quotes["expiry"]]
    quotes = quotes.assign(atm_price=atm_by_quote["price"].to_numpy())
    has_parity = bool(atm_by_quote["by_parity"].any())
    level = {} if has_parity else level_role(sample, expiry_column, roles["strike"])
    has_both_types = quotes["is_call"].nunique() == 2
    has_spread = any(role.endswith("bid") for role in roles)

    # `years` has the maturity by expiry label, or is None if the sample does not determine it.
    for maturity_roles, years in maturity_candidates(sample, expiry_column, at_the_money):
        signs = [has_parity, has_both_types, has_spread]
        score = 2 * sum(signs) + strike_score(sample, expiry_column, roles["strike"])
        # One more point if some column holds the implied volatilities of these prices.
        if has_parity and years is not None:
            forwards, discounts = atm_by_quote[["forward", "discount"]].to_numpy(float).T
            volatilities = out_of_the_money_volatilities(
                quotes, years[quotes["expiry"]].to_numpy(), forwards, discounts
            )
            is_compared = (quotes["mid"] > _LEAST_COMPARED_PRICE * quotes["atm_price"]).to_numpy()
            if _some_column_holds(sample, pd.Series(volatilities, quotes.index)[is_compared]):
                score += 1
        yield ChainInterpretation({**roles, **maturity_roles, **level}, score, quotes, has_parity)


def _some_column_holds(sample: ChainSample, volatilities: pd.Series) -> bool:
    """Return whether some column matches these volatilities, in decimals or in percent, on four rows in five."""
    volatilities = volatilities.dropna()
    ratios = sample.rows.loc[volatilities.index, sample.numbers].div(volatilities.to_numpy(), axis=0)
    for unit in (1, 100):
        errors = (ratios / unit - 1).abs().quantile(0.8)
        if (errors < _VOLATILITY_TOLERANCE).any():
            return True
    return False


def _as_volatilities(sample: ChainSample, expiry_column: int | None) -> Iterator[ChainInterpretation]:
    """Yield each interpretation in which the table holds implied volatilities.

    Smiles are weaker evidence than prices. So an unnamed strike column must itself have a convincing score, and an
    interpretation that takes unnamed numbers for times to expiry is only suggested.
    """
    expiries = sample.expiry_labels(expiry_column)
    settled_roles = [role for role in STRIKE_ROLES if role in sample.settled]
    scores: dict[int, float] = {}
    if settled_roles:
        strike_columns = [sample.settled[settled_roles[0]]]
    else:
        scores = {
            position: strike_score(sample, expiry_column, position) for position in strike_candidates(sample)
        }
        strike_columns = [position for position, score in scores.items() if score > _CONVINCING_SCORE]

    for strike_column in strike_columns:
        strikes = sample.rows[strike_column]
        if not could_be_strikes(strikes, expiries):
            continue

        # Decide whether these are strikes or moneyness. Strikes also need a spot or a forward.
        strike_roles: dict[str, int] = {}
        if not settled_roles:
            has_level = surrounds_level(sample, expiry_column, strike_column)
            strike_roles[strike_role(strikes, has_level)] = strike_column
        if "strike" in settled_roles or "strike" in strike_roles:
            strike_roles |= level_role(sample, expiry_column, strike_column)

        # Combine each way to get maturities with each choice of volatility columns.
        choices = volatility_choices(sample, expiries, strike_column)
        for maturity_roles, _ in maturity_candidates(sample, expiry_column, at_the_money=None):
            score = scores.get(strike_column, 0)
            # They are sure if they need no new role, or come from dates or from tenors such as 3M.
            are_maturities_sure = (
                not maturity_roles or "expiry" in maturity_roles or expiry_column in sample.tenors
            )
            if not are_maturities_sure:
                score -= _GUESS_PENALTY
            for volatility_roles in choices:
                yield ChainInterpretation({**maturity_roles, **strike_roles, **volatility_roles}, score)
