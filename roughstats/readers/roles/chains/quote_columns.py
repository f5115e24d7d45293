"""Find an option table's prices or implied volatilities by their shapes across strikes.

`sample` holds the first rows as numbers, with columns labelled by their position in the table, and its `settled` has
the roles that are already known. `Roles` maps roles to positions. The role "kind" is the column that says call or
put. Where calls and puts stand side by side, roles have a prefix, as in "call_bid". `expiries` has a label for each
row's expiry.

`sample.numbers` lists the positions of the numeric columns, and `sample.unassigned` keeps those that have no settled
role. The methods `calls`, `puts` and `smiles` of a `StrikeProfiles` return the positions of the columns that have that
shape across strikes. A `unit` is what one unit of price is worth in the currency of the strikes.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from roughstats.readers.roles.chains import shapes
from roughstats.readers.roles.chains.sample import ChainSample, Roles
from roughstats.readers.roles.chains.shapes import StrikeProfiles

_MOST_PAIRED_COLUMNS = 12  # every ordered pair of these is tried as a bid and an ask
_MOST_CHOICES = 6  # of price columns, for one side
_MID_TOLERANCE = 0.1  # a mid lies within this share of the spread from the average of bid and ask
_LEAST_STRIKE_FOR_COINS = 100  # only with larger strikes are prices also tried in units of the underlying


class PriceCandidate(NamedTuple):
    """One way to read prices: the `roles` that it assigns, and the `quotes` that result.

    `quotes` has the columns `expiry`, `strike`, `is_call` and `mid`, and keeps the index of the sample's rows.
    """

    roles: Roles
    quotes: pd.DataFrame


class PriceSearch:
    """A search for the price columns, on the hypothesis that the columns of strikes and of expiries are these."""

    def __init__(self, sample: ChainSample, expiries: pd.Series, strike_column: int) -> None:
        self._sample = sample
        self._expiries = expiries
        self._strike_column = strike_column
        self._strikes = sample.rows[strike_column]

        # A price is a column of numbers that has no role yet, or that is already settled as a price.
        eligible = set(sample.unassigned(sample.numbers))
        for role, position in sample.settled.items():
            if role.rpartition("_")[2] in ("bid", "ask", "price"):
                eligible.add(position)
        self._columns = sample.rows[[position for position in sample.numbers if position in eligible]]

    def with_type_column(self, type_column: int) -> Iterator[PriceCandidate]:
        """Yield each way to read prices if the two values of `type_column` mark the rows of calls and of puts.

        Either value may mean calls. A price column must fall with the strike on the calls' rows, and rise on the puts'.
        """
        rows = self._sample.rows
        rows_by_type = list(rows.groupby(type_column).groups.values())
        if len(rows_by_type) != 2:
            return
        profiles = [self._profiles(index) for index in rows_by_type]
        for unit in self._price_units():
            for call_type, put_type in ((0, 1), (1, 0)):
                like_puts = profiles[put_type].puts(unit)
                like_both = [
                    position for position in profiles[call_type].calls(unit) if position in like_puts
                ]
                is_call = pd.Series(rows.index.isin(rows_by_type[call_type]), rows.index)
                for prices in self._price_choices(prefix="", positions=like_both):
                    roles = {"strike": self._strike_column, "kind": type_column, **prices}
                    yield PriceCandidate(roles, self._quotes(prices, is_call, unit))

    def without_type_column(self) -> Iterator[PriceCandidate]:
        """Yield each way to read prices if calls and puts stand side by side, or if the table has only one type."""
        strike = {"strike": self._strike_column}
        profiles = self._profiles(self._sample.rows.index)
        for unit in self._price_units():
            like_calls = profiles.calls(unit)
            like_puts = profiles.puts(unit)

            # Each row has a call and a put.
            call_choices = self._price_choices("call_", like_calls)
            put_choices = self._price_choices("put_", like_puts)
            for calls, puts in itertools.product(call_choices, put_choices):
                call_quotes = self._quotes(calls, is_call=True, unit=unit)
                put_quotes = self._quotes(puts, is_call=False, unit=unit)
                quotes = pd.concat([call_quotes, put_quotes])
                yield PriceCandidate({**strike, **calls, **puts}, quotes)

            # All rows are calls, or all are puts. That is tried only in the strike's own currency.
            if unit == 1:
                for is_call, positions in ((True, like_calls), (False, like_puts)):
                    for prices in self._price_choices(prefix="", positions=positions):
                        yield PriceCandidate({**strike, **prices}, self._quotes(prices, is_call, unit))

    def _profiles(self, index: pd.Index) -> StrikeProfiles:
        """Return how each possible price column varies with the strike, on these rows."""
        return StrikeProfiles(self._columns.loc[index], self._expiries[index], self._strikes[index])

    def _price_units(self) -> list[float]:
        """Return what one unit of price may be worth: 1, or about a strike if prices are in coins, as on Deribit."""
        typical_strike = float(self._strikes.median())
        return [1.0, typical_strike] if typical_strike > _LEAST_STRIKE_FOR_COINS else [1.0]

    def _quotes(self, prices: Roles, is_call: bool | pd.Series, unit: float) -> pd.DataFrame:
        """Return the rows that have a positive mid, which is `unit` times the mean of the columns in `prices`."""
        mids = unit * self._sample.rows[list(prices.values())].mean(axis=1, skipna=False)
        quotes = pd.DataFrame(
            {"expiry": self._expiries, "strike": self._strikes, "is_call": is_call, "mid": mids}
        )
        return quotes[mids > 0]

    def _price_choices(self, prefix: str, positions: list[int]) -> list[Roles]:
        """Return the ways to take a bid and an ask, or else a single price, from the columns at `positions`.

        Those columns all have the shape of prices. `prefix` is "call_", "put_" or "", and leads the roles' names. The
        widest spreads come first, and every choice agrees with the roles that are already settled.
        """
        rows = self._sample.rows
        bid = f"{prefix}bid"
        ask = f"{prefix}ask"
        price = f"{prefix}price"
        settled = {
            role: position for role, position in self._sample.settled.items() if role in (bid, ask, price)
        }

        pairs = _bid_ask_pairs(rows, self._expiries, positions)
        pairs.sort(key=lambda pair: (rows[pair[0]] - rows[pair[1]]).mean())  # bid - ask, so the widest first
        pairs = _without_daily_ranges(_without_mid_columns(rows, pairs, positions))
        choices: list[Roles] = [{bid: lower, ask: upper} for lower, upper in pairs]

        # Take single prices if there is no pair, or if a single price is all that is settled.
        if not choices or set(settled) == {price}:
            singles = positions
            if price not in settled:
                # Prefer rounded columns, since the others may be a model's prices.
                singles = [
                    position for position in positions if shapes.is_rounded(rows[position])
                ] or positions
            choices = [{price: position} for position in singles]
        return [choice for choice in choices if _agrees_with(choice, settled)][:_MOST_CHOICES]


def _agrees_with(choice: Roles, settled: Roles) -> bool:
    """Return whether the choice uses some of the `settled` roles, each in its own column; True if none is settled."""
    shared_roles = choice.keys() & settled.keys()
    if settled and not shared_roles:
        return False
    return all(choice[role] == settled[role] for role in shared_roles)


def _bid_ask_pairs(rows: pd.DataFrame, expiries: pd.Series, positions: list[int]) -> list[tuple[int, int]]:
    """Return each (bid, ask) among the columns at `positions` in which the first lies just under the second."""
    pairs = itertools.permutations(positions[:_MOST_PAIRED_COLUMNS], 2)
    return [(bid, ask) for bid, ask in pairs if shapes.are_bid_and_ask(rows[bid], rows[ask], expiries)]


def _without_mid_columns(
    rows: pd.DataFrame, pairs: list[tuple[int, int]], positions: list[int]
) -> list[tuple[int, int]]:
    """Return the (bid, ask) `pairs`, which come widest first, without those that use the mid of a wider pair.

    A column of mids, which may be any of `positions`, would otherwise pair with both the bid and the ask.
    """
    kept = pairs
    for bid, ask in pairs:
        if (bid, ask) not in kept:
            continue
        distances_from_mid = rows[positions].sub(rows[[bid, ask]].mean(axis=1), axis=0).abs().mean()
        spread = (rows[ask] - rows[bid]).mean()
        mid_columns = set(distances_from_mid.index[distances_from_mid < _MID_TOLERANCE * spread])
        kept = [pair for pair in kept if not mid_columns & set(pair)]
    return kept


def _without_daily_ranges(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the (bid, ask) `pairs` without those that use the day's low or high.

    The low and the high are a pair with another whole pair between them. A true bid and ask enclose only single
    prices, such as a mid or a mark.
    """
    range_columns: set[int] = set()
    for (low, high), (bid, ask) in itertools.permutations(pairs, 2):
        if (low, bid) in pairs and (ask, high) in pairs:
            range_columns |= {low, high}
    return [pair for pair in pairs if not range_columns & set(pair)] or pairs


def volatility_choices(sample: ChainSample, expiries: pd.Series, strike_column: int) -> list[Roles]:
    """Return the ways to take bid and ask volatilities, or else a single one, from the columns shaped like smiles.

    If the volatility's column is settled, only that is tested. The result is then one choice that assigns nothing if it
    is shaped like a smile, and no choice if it is not.
    """
    rows = sample.rows
    settled = [sample.settled[role] for role in ("mid_vol", "ask_vol") if role in sample.settled][:1]
    considered = rows[settled or sample.unassigned(sample.numbers)]
    smiles = StrikeProfiles(considered, expiries, rows[strike_column]).smiles()
    if settled:
        return [{}] if smiles else []
    if pairs := _bid_ask_pairs(rows, expiries, smiles):
        return [{"bid_vol": bid, "ask_vol": ask} for bid, ask in pairs]
    return [{"mid_vol": position} for position in smiles]
