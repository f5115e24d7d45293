"""Turn one day's option quotes into out-of-the-money implied volatilities, counting whatever is dropped.

The rows have one quote each, and a column for each role that the file has: `expiry` or `maturity` (in years);
`strike`, `moneyness` or `log_moneyness`; `kind` ("call" or "put"); `bid`, `ask` and `price`; `bid_vol`, `ask_vol` and
`mid_vol`; and any of `spot`, `forward`, `rate`, `dividend` and `discount`.

`settings.moneyness` says what a moneyness is measured against: "spot", "forward", or None if nobody said. Notes are
strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a string that
also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A dict in it
names an option to pass, and `...` leaves the value to the user.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, doubt, guess
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.market.surface import PERCENT_ABOVE
from roughstats.readers.options.carry import ForwardFinder
from roughstats.readers.options.early_exercise import implied_premiums
from roughstats.readers.options.forwards import total_volatilities
from roughstats.readers.options.scales import in_common_units
from roughstats.readers.options.stated import ChainSettings
from roughstats.readers.roles.chains.shapes import StrikeProfiles

_PRICE_ROLES = ["bid", "ask", "price"]
_VOLATILITY_ROLES = ["bid_vol", "ask_vol", "mid_vol"]
_LARGEST_VOLATILITY = 1.5  # quotes without a type are prices if they are typically larger
_FILLER = 1e-4  # some vendors write 1e-05 where they have no volatility
_LEAST_TIME_VALUE = 1e-4  # as a share of the spot; about a tick
_FEWEST_TRADED = 10  # options, for the untraded ones to be dropped
_LARGEST_EXPONENT = 50  # a log-moneyness is clipped to this, so that exp cannot overflow
_PERCENT_MONEYNESS_ABOVE = 10  # a larger median moneyness is in percent


@dataclass
class OptionChain:
    """One day's quotes on one underlying, on their way to implied volatilities.

    Call `standardise` first. It needs no quote date, so that one error can name everything that the file leaves open.
    Then give the rows a `maturity` in years, and call `to_volatilities`.

    Attributes
    ----------
    rows : DataFrame
        The quotes that are left.
    file : str
        The file's name, for messages.
    settings : ChainSettings
        The user's options, such as the spot and the rate.
    notes : list of str
        What was assumed so far, for the user.
    dropped : Counter
        The number of quotes dropped for each reason.
    uses_prices : bool
        Whether volatilities are computed from prices, as opposed to taken from the file. `standardise` sets it.
    blank_side : str
        A clause that says that the calls or the puts have no bids or no asks; empty if they do.
    """

    rows: pd.DataFrame
    file: str
    settings: ChainSettings
    notes: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    uses_prices: bool = False
    blank_side: str = ""

    def keep(self, is_good: pd.Series, reason: str) -> None:
        """Keep the rows for which `is_good` holds, and count the others as dropped for this reason."""
        bad_count = np.count_nonzero(~is_good.to_numpy(bool))
        self.dropped[reason] += int(bad_count)
        if bad_count:
            self.rows = self.rows[is_good].copy()

    def has(self, *roles: str) -> bool:
        """Return whether each of these roles has a column that is not entirely blank."""
        return all(role in self.rows and pd.notna(self.rows[role].array).any() for role in roles)

    def lacks_forward(self, *, spot_serves: bool = True) -> bool:
        """Return whether the chain needs a forward, and has no spot, forward or pair of a call and a put to give one.

        Only volatilities by moneyness need none. A spot counts only if `spot_serves`.
        """
        has_forward = self.settings.forward or self.has("forward")
        if has_forward or (spot_serves and self._has_spot_or_forward()) or self.rows.empty:
            return False
        if self.uses_prices and self.has("strike"):
            types_by_option = self.rows.groupby([self._expiry_role(), "strike"])["kind"].nunique()
            return not (types_by_option == 2).any()
        return self.uses_prices or self.has("strike")

    def standardise(self) -> None:
        """Decide which columns give the strike, the type and the quotes, and drop the rows that lack them."""
        if "maturity" in self.rows and "expiry" not in self.rows:
            self.keep(self.rows["maturity"] > 0, "expired or undated")
        if "contradicts_code" in self.rows:
            self.keep(self.rows["contradicts_code"].ne(True), "with terms that contradict the code")
        self._choose_strike_or_moneyness()
        self._infer_option_type()
        self._fill_market_data()
        self._choose_prices_or_volatilities()
        self._clean_volatility_columns()
        self._drop_bad_quotes()
        self._drop_untraded()

    def to_volatilities(self, american: bool | None) -> bool:
        """Give each row a discount factor, a forward and implied volatilities, and drop those in the money.

        `american` says whether the options are American. None means that they probably are, but that put-call parity
        may show otherwise. Options in the money are kept unless the chain has both types. Return whether the options
        were taken to be American.
        """
        self.keep(self.rows["maturity"] > 0, "expired or undated")
        if self.rows.empty:
            return american is not False
        if self.uses_prices and self.has("strike"):
            self._check_types_against_prices()
            # Rescale strikes in cents, prices in units of the underlying, and the like.
            self.rows, unit_notes = in_common_units(
                self.rows, self._forward_or_spot(), self.file, self.settings.price_unit
            )
            self.notes += unit_notes

        # Find the discount factors and the forwards, which link strikes to log-moneyness.
        finder = ForwardFinder(self.rows, self.settings, uses_prices=self.uses_prices, file=self.file)
        american = finder.add_discounts_and_forwards(american)  # adds both columns to `self.rows`
        self.notes += finder.notes
        self.keep(self.rows["discount"] > 0, "with no rate")
        self.keep(self.rows["forward"] > 0, "with no forward")
        if self.has("strike"):
            self.rows["log_moneyness"] = np.log(self.rows["strike"] / self.rows["forward"])
        elif "log_moneyness" in self.rows:
            self.rows["strike"] = self.rows["forward"] * np.exp(self.rows["log_moneyness"])
        if self.rows.empty:
            return american

        # Keep the calls above the forward and the puts below it.
        if self.has("kind") and self.rows["kind"].nunique() == 2:
            is_call = self.rows["kind"] == "call"
            self.keep(is_call == (self.rows["log_moneyness"] >= 0), "in the money")
        elif self.uses_prices:
            cause = self.blank_side or "The file has only calls or only puts"
            self.notes.append(f"{cause}, so the options in the money were kept too.")
        if self.uses_prices:
            self._invert_prices(american_spot=finder.spot if american else None)
        return american

    def _expiry_role(self) -> str:
        """Return the name of the column that sorts the rows into expiries."""
        return "expiry" if "expiry" in self.rows else "maturity"

    def _has_spot_or_forward(self) -> bool:
        return bool(self.settings.forward or self.settings.spot or self.has("forward") or self.has("spot"))

    def _forward_or_spot(self) -> pd.Series | None:
        """Return each row's forward, or failing that its spot, or None. The user's value comes before the file's."""
        for role, user_value in (("forward", self.settings.forward), ("spot", self.settings.spot)):
            if user_value:
                return pd.Series(user_value, self.rows.index)
            if self.has(role) and (self.rows[role] > 0).any():
                return self.rows[role].where(self.rows[role] > 0)
        return None

    def _choose_strike_or_moneyness(self) -> None:
        """Leave the rows with either a `strike` or a `log_moneyness` against the forward, and drop those with neither.

        The other is computed once the forwards are known. Prices of one type that come with both, and with no spot or
        forward, also get their `forward` from the two.
        """
        if self.has("moneyness") and not self.has("strike") and not self.has("log_moneyness"):
            self._add_log_moneyness()
        is_against_spot = self.settings.moneyness == "spot"
        if is_against_spot and self.has("log_moneyness") and not self.has("strike"):
            self._add_strikes_from_spot()

        # Prices of one type have no parity, but a strike and its log-moneyness together give the forward.
        rows = self.rows
        has_prices = self.has("kind") and (self.has("price") or self.has("bid", "ask"))
        has_one_type = has_prices and rows["kind"].nunique() == 1
        if has_one_type and self.has("strike", "log_moneyness") and not self._has_spot_or_forward():
            log_moneyness = rows["log_moneyness"].clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            rows["forward"] = rows["strike"] * np.exp(-log_moneyness)

        # Prefer the strike if a forward can be had, or if there is nothing else. A strike must be positive and finite.
        can_have_forward = has_prices or self.has("forward") or is_against_spot
        if self.has("strike") and (can_have_forward or not self.has("log_moneyness")):
            is_usable = np.isfinite(np.log(rows["strike"].where(rows["strike"] > 0)))
            redundant = "log_moneyness"
        else:
            is_usable = np.isfinite(rows.get("log_moneyness", pd.Series(np.nan, rows.index)))
            redundant = "strike"
        self.rows = rows.drop(columns=redundant, errors="ignore")
        self.keep(is_usable, "without a strike")

    def _add_log_moneyness(self) -> None:
        """Add `log_moneyness` from `moneyness`, which may be a ratio, a percentage, or already a logarithm.

        If nobody said what it is measured against, a note says that the forward is assumed.
        """
        moneyness = self.rows["moneyness"]
        if moneyness.median() > _PERCENT_MONEYNESS_ABOVE:
            moneyness = moneyness / 100
        is_log = (moneyness <= 0).mean() > 0.1  # a ratio is positive, apart from a few bad cells
        self.rows["log_moneyness"] = moneyness if is_log else np.log(moneyness.where(moneyness > 0))
        if self.settings.moneyness is None:
            definition = "log(K/F)" if is_log else "K/F"
            remedy = Remedy.passing("if it is relative to the spot", {"moneyness": "spot"})
            self.notes.append(
                Finding(
                    "moneyness",
                    f"Moneyness is assumed to be relative to the forward, as {definition}.",
                    remedy,
                )
            )

    def _add_strikes_from_spot(self) -> None:
        """Add `strike` from a log-moneyness that is measured against the spot.

        Raise an InputError if the spot is needed and unknown, or if nothing can give the forwards.
        """
        rows = self.rows
        # Calls and puts may give forwards by parity. Like stated forwards, those are in currency, so the strikes must
        # be too, which takes the true spot.
        has_forwards = self.settings.forward or self.has("forward") or self.has("kind")
        if not (self.settings.spot or self.has("spot")):
            if has_forwards:
                raise InputError(
                    f"The moneyness is relative to the spot, but {self.file} does not give the spot.",
                    Remedy("Pass ", {"spot": ...}, "."),
                )
            rows["spot"] = 1.0  # nothing else is in currency, so any scale will do
        has_rate = self.has("rate") or self.has("discount") or self.settings.rate is not None
        if not has_forwards and not has_rate:
            raise InputError(
                f"The moneyness is relative to the spot, so forwards are needed, but {self.file} has none.",
                Remedy("Pass ", {"rate": ...}, ", and any ", {"dividend": ...}, "."),
                Remedy.passing("to use the spot as the forward of every expiry", {"rate": 0.0}),
            )
        spot = self.settings.spot or rows["spot"]
        rows["strike"] = spot * np.exp(rows["log_moneyness"].clip(upper=_LARGEST_EXPONENT))
        self.notes.append(guess("Moneyness is assumed to be relative to the spot."))

    def _fill_market_data(self) -> None:
        """Fill the blanks in the spot, rate, dividend, forward and discount columns.

        A spreadsheet may state these only once: on its first row, or on the first row of each expiry. A blank takes
        the median of its expiry.
        """
        rows = self.rows
        expiries = rows[self._expiry_role()]
        for role in ("spot", "rate", "dividend", "forward", "discount"):
            if not self.has(role) or rows[role].notna().all():
                continue
            rows[role] = rows[role].fillna(rows[role].groupby(expiries).transform("median"))
            # The spot holds for the other expiries too, and so does a rate or yield that has only one value.
            if role == "spot" or (role in ("rate", "dividend") and rows[role].nunique() == 1):
                rows[role] = rows[role].fillna(rows[role].median())

    def _infer_option_type(self) -> None:
        """Mark prices that have no type as calls if they fall with the strike, or as puts if they rise.

        All the rows get the same type. Nothing is done if they have no strikes, or if the file also has volatilities,
        which need no type.
        """
        role = "ask" if self.has("bid", "ask") else "price"
        if self.has("kind") or not self.has("strike", role) or self.has("mid_vol") or self.has("ask_vol"):
            return

        # Small quotes whose 5th and 95th percentiles are within a factor of ten may be volatilities, so leave them.
        quotes = self.rows[role]
        stay_level = quotes[quotes > 0].quantile(0.05) > 0.1 * quotes.quantile(0.95)
        if quotes.median() < _LARGEST_VOLATILITY and stay_level:
            return

        # `calls` and `puts` list the columns that have the shape of such prices across strikes. Only one column is
        # tried, and a unit of 1 means that it is in the strike's currency.
        profiles = StrikeProfiles(self.rows[[role]], self.rows[self._expiry_role()], self.rows["strike"])
        for kind, matching_columns in (("call", profiles.calls(unit=1.0)), ("put", profiles.puts(unit=1.0))):
            if matching_columns:
                self.rows["kind"] = kind
                note = (
                    "No column gives the option type. The way that the prices change with the strike shows "
                    f"that they are prices of {kind}s."
                )
                self.notes.append(guess(note))

    def _choose_prices_or_volatilities(self) -> None:
        """Set `uses_prices`, or raise an InputError if the file has neither usable prices nor volatilities.

        Prices are preferred, since vendors' own volatilities are often unreliable. But bid and ask volatilities are
        preferred to a single price. A small bid and ask without a type are taken to be volatilities, and their columns
        are renamed so.
        """
        has_untyped_spread = self.has("bid", "ask") and not self.has("kind") and not self.has("mid_vol")
        if has_untyped_spread and self.rows["ask"].median() < _LARGEST_VOLATILITY:
            self.rows = self.rows.drop(columns=_VOLATILITY_ROLES, errors="ignore")
            self.rows = self.rows.rename(columns={"bid": "bid_vol", "ask": "ask_vol"})
            self.notes.append(
                guess(
                    "The bids and asks are below 1.5 and have no option type, so they were read as implied "
                    "volatilities."
                )
            )

        has_volatility_spread = self.has("bid_vol", "ask_vol")
        prefers_prices = self.has("bid", "ask") or (self.has("price") and not has_volatility_spread)
        self.uses_prices = self.has("kind") and prefers_prices
        if self.uses_prices or has_volatility_spread or self.has("mid_vol"):
            return
        if self.has("price") or self.has("bid", "ask"):
            fact = f"{self.file} has prices, but does not say which are calls. Add a column called type."
            remedy = Remedy("If all the options are of one type, give it with ", {"option_type": ...}, ".")
            raise InputError(Finding("error", fact, remedy, examples={"option_type": "call"}))
        raise InputError(
            f"{self.file} lacks the bids or the asks. Add the missing column, or a column called price."
        )

    def _clean_volatility_columns(self) -> None:
        """Add any missing price and volatility columns as NaN, blank the fillers, and convert percent to decimals.

        A filler is a tiny number that stands for no volatility. Volatilities are in percent if their median exceeds
        `PERCENT_ABOVE`, which is too large for a decimal.
        """
        all_columns = dict.fromkeys([*self.rows, *_PRICE_ROLES, *_VOLATILITY_ROLES])
        self.rows = self.rows.reindex(columns=list(all_columns))
        volatilities = self.rows[_VOLATILITY_ROLES]
        self.rows[_VOLATILITY_ROLES] = volatilities.where(volatilities > _FILLER)
        has_volatilities = self.has("mid_vol") or self.has("ask_vol")
        if has_volatilities and self.rows[_VOLATILITY_ROLES].stack().median() > PERCENT_ABOVE:
            self.rows[_VOLATILITY_ROLES] /= 100
            if not self.uses_prices:
                self.notes.append(guess("Volatilities were read as percent."))

    def _drop_bad_quotes(self) -> None:
        """Drop quotes that are one-sided, crossed or missing, and put the average of bid and ask in the mid's column.

        The mid's column is `price` if prices are used, and otherwise `mid_vol`. Unless the file has both a column of
        bids and one of asks, its own mid is kept and those two are blanked.

        When prices are used, quotes without a type are dropped too, and the file's own volatility is kept as
        `file_vol`, for cross-checks.
        """
        if self.uses_prices:
            bid, ask, mid = _PRICE_ROLES
            no_mid_reason = "with no quote"
            self.keep(self.rows["kind"].notna(), "neither call nor put")
            self.rows["file_vol"] = self.rows["mid_vol"]
        else:
            bid, ask, mid = _VOLATILITY_ROLES
            no_mid_reason = "with no volatility, or a filler such as 1e-05"
        if self.has(bid, ask):
            self._record_blank_side(bid, ask)
            self.keep((self.rows[bid] > 0) & (self.rows[ask] > 0), "with no bid or no ask")
            self.keep(self.rows[bid] <= self.rows[ask], "crossed")
            self.rows[mid] = (self.rows[bid] + self.rows[ask]) / 2
        else:
            self.rows[[bid, ask]] = np.nan
        self.keep((self.rows[mid] > 0) & (self.rows[mid] < np.inf), no_mid_reason)

    def _drop_untraded(self) -> None:
        """Drop the options that did not trade, if the prices are last or settlement prices and enough others did.

        Their prices are from another day, or from the exchange's own formula. Only such chains have a `volume`.
        """
        if not self.uses_prices or "volume" not in self.rows:
            return
        has_traded = self.rows["volume"] > 0
        if has_traded.all():
            return
        untraded = f"{(~has_traded).sum():,} of {len(has_traded):,}"
        fact = f"{untraded} options did not trade, so their prices may be out of date."
        if has_traded.sum() < _FEWEST_TRADED:
            self.notes.append(doubt(f"{fact} They were kept, because too few other options would remain."))
            return
        self.keep(has_traded, "that did not trade")
        self.notes.append(guess(fact, Remedy.passing("to keep them", {"columns": {"volume": None}})))

    def _record_blank_side(self, bid: str, ask: str) -> None:
        """Set `blank_side` if the calls, or the puts, have no positive value in the column `bid` or in `ask`."""
        if not self.has("kind"):
            return
        for kind, quotes in self.rows.groupby("kind"):
            if blank := [role for role in (bid, ask) if not (quotes[role] > 0).any()]:
                self.blank_side = f"The {kind}s' {' and '.join(blank)} column is blank or missing"

    def _check_types_against_prices(self) -> None:
        """Check that calls mostly fall with the strike and puts mostly rise.

        If they mostly do the opposite, raise an InputError. But if the types were only guessed from labels such as 0
        and 1, which the column `unsure_kind` marks, swap all the types and add a note instead.
        """
        ordered = self.rows.sort_values("strike")
        changes = ordered.groupby(["kind", "maturity"])["price"].diff()
        # This is positive where a call gains value, or a put loses it, from one strike to the next.
        wrong_way = changes * np.where(ordered["kind"] == "call", 1, -1)
        if (wrong_way > 0).sum() <= (wrong_way < 0).sum():
            return
        if not self.has("unsure_kind"):
            raise InputError(
                f"In {self.file}, the calls gain value and the puts lose value as the strike rises, so "
                "calls and puts are mixed up. "
                "Name the columns call_bid, call_ask, put_bid and put_ask, or correct the types."
            )
        self.rows["kind"] = self.rows["kind"].map({"call": "put", "put": "call"})
        self.notes.append(
            guess(
                "The labels of the option type do not say call or put. The calls were identified as the "
                "options whose prices fall as the strike rises."
            )
        )

    def _invert_prices(self, american_spot: float | None) -> None:
        """Fill the volatility columns with the prices' Black implied volatilities, and drop quotes that have none.

        `american_spot` is the spot if the options are American, and None if they are European. An American price first
        loses its early-exercise premium, which is estimated at the mid and taken off the bid and the ask alike.
        American quotes at their exercise value are dropped. If there are bids and asks, `mid_vol` is the average of
        their volatilities, so a quote is dropped if either has none.
        """
        if american_spot is not None:
            exercise_values = (american_spot - self.rows["strike"]) * np.where(
                self.rows["kind"] == "call", 1, -1
            )
            lacks_time_value = self.rows["price"] < exercise_values + _LEAST_TIME_VALUE * american_spot
            is_at_exercise_value = (exercise_values > 0) & lacks_time_value
            self.keep(~is_at_exercise_value, "at their exercise value (which does not identify a volatility)")

        rows = self.rows
        is_call = (rows["kind"] == "call").to_numpy()
        strikes, forwards, discounts = rows[["strike", "forward", "discount"]].to_numpy(float).T
        premiums = np.zeros(len(rows))
        if american_spot is not None:
            premiums, _ = implied_premiums(
                is_call, strikes, forwards, discounts, rows["price"].to_numpy(), american_spot
            )
        for price_role, volatility_role in zip(_PRICE_ROLES, _VOLATILITY_ROLES, strict=True):
            european_prices = rows[price_role].to_numpy() - premiums
            total = total_volatilities(is_call, strikes, forwards, discounts, european_prices)
            # A total volatility is volatility times sqrt(maturity), and NaN outside the arbitrage bounds.
            rows[volatility_role] = total / np.sqrt(rows["maturity"])
        if self.has("bid"):
            rows["mid_vol"] = (rows["bid_vol"] + rows["ask_vol"]) / 2
        self.keep(rows["mid_vol"].notna(), "outside the arbitrage bounds")
