"""From one quote a row to out-of-the-money implied volatilities, counting whatever is dropped."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, guess
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.market.surface import PERCENT_ABOVE
from roughstats.readers.options import forwards
from roughstats.readers.options.carry import Carry
from roughstats.readers.options.early_exercise import premiums
from roughstats.readers.options.scales import in_common_units
from roughstats.readers.options.stated import Stated
from roughstats.readers.roles.chains.laws import Ladders

_PRICES, _VOLS = ["bid", "ask", "price"], ["bid_vol", "ask_vol", "mid_vol"]
_LARGEST_VOLATILITY = 1.5
_FILLER = 1e-4  # some write 1e-05 where they have no volatility
_LEAST_TIME_VALUE = 1e-4  # of the spot; about a tick


@dataclass
class Chain:
    """`settle` needs no maturities, so that a refusal can name all that is missing; then `to_volatilities`."""

    rows: pd.DataFrame
    file: str
    stated: Stated
    notes: list[str]
    dropped: Counter[str] = field(default_factory=Counter)
    priced: bool = False
    lost_side: str = ""

    def keep(self, good: pd.Series, reason: str) -> None:
        self.dropped[reason] += int((~good).sum())
        self.rows = self.rows[good].copy()

    def has(self, *roles: str) -> bool:
        return all(role in self.rows and self.rows[role].notna().any() for role in roles)

    @property
    def lacks_forward(self) -> bool:
        if (
            self.stated.forward
            or self.stated.spot
            or self.has("forward")
            or self.has("spot")
            or self.rows.empty
        ):
            return False
        terms = ["expiry" if "expiry" in self.rows else "maturity", "strike"]
        if not self.priced or not self.has("strike"):
            return self.priced or self.has("strike")
        return not (self.rows.groupby(terms)["kind"].nunique() == 2).any()

    def settle(self) -> None:
        if "maturity" in self.rows and "expiry" not in self.rows:
            self.keep(self.rows["maturity"] > 0, "expired or undated")
        self._settle_strike_axis()
        self._settle_kind()
        self._fill_levels()
        self._settle_quotes()

    def to_volatilities(self, american: bool | None) -> bool:
        """`american` is None where a root suggests it, and the prices are to say. Returns what was taken."""
        self.keep(self.rows["maturity"] > 0, "expired or undated")
        if self.rows.empty:
            return american is not False
        if self.priced and self.has("strike"):
            self._check_kinds()
            self.rows = in_common_units(self.rows, self._level(), self.file, self.notes)
        carry = Carry(self.rows, self.stated, self.priced, self.file, self.notes)
        american = carry.find(american)
        self.keep(self.rows["discount"] > 0, "with no rate")
        self.keep(self.rows["forward"] > 0, "with no forward")
        if self.has("strike"):
            self.rows["log_moneyness"] = np.log(self.rows["strike"] / self.rows["forward"])
        elif "log_moneyness" in self.rows:
            self.rows["strike"] = self.rows["forward"] * np.exp(self.rows["log_moneyness"])
        if self.rows.empty:
            return american
        if self.has("kind") and self.rows["kind"].nunique() == 2:
            self.keep((self.rows["kind"] == "call") == (self.rows["log_moneyness"] >= 0), "in the money")
        elif self.priced:
            self.notes.append(
                f"{self.lost_side or 'The file has calls alone or puts alone'}, so those in the money were kept too."
            )
        if self.priced:
            self._invert_prices(carry.spot if american else None)
        return american

    def _level(self) -> pd.Series | None:
        for role, given in (("forward", self.stated.forward), ("spot", self.stated.spot)):
            if given or (self.has(role) and (self.rows[role] > 0).any()):
                return (
                    pd.Series(given, self.rows.index) if given else self.rows[role].where(self.rows[role] > 0)
                )
        return None

    def _settle_strike_axis(self) -> None:
        rows = self.rows
        if self.has("moneyness") and not self.has("strike") and not self.has("log_moneyness"):
            shares = rows["moneyness"] / (100 if rows["moneyness"].median() > 10 else 1)
            is_log = (shares <= 0).mean() > 0.1
            rows["log_moneyness"] = shares if is_log else np.log(shares.where(shares > 0))
            if self.stated.moneyness is None:
                self.notes.append(
                    Finding(
                        "moneyness",
                        f"Moneyness is taken against the forward, as {'log(K/F)' if is_log else 'K/F'}.",
                        Remedy.passing("if it is against the spot", {"moneyness": "spot"}),
                    )
                )
        if self.stated.moneyness == "spot" and self.has("log_moneyness") and not self.has("strike"):
            self._strikes_from_spot()
        has_prices = self.has("kind") and (self.has("price") or self.has("bid", "ask"))
        has_level = self.has("forward") or self.has("spot") or self.stated.forward or self.stated.spot
        if (
            has_prices
            and self.has("strike", "log_moneyness")
            and not has_level
            and rows["kind"].nunique() == 1
        ):
            rows["forward"] = rows["strike"] * np.exp(-rows["log_moneyness"].clip(-50, 50))
        by_strike = self.has("strike") and (
            has_prices
            or self.has("forward")
            or self.stated.moneyness == "spot"
            or not self.has("log_moneyness")
        )
        self.rows = rows.drop(columns="log_moneyness" if by_strike else "strike", errors="ignore")
        axis = np.log(rows["strike"].where(rows["strike"] > 0)) if by_strike else rows.get("log_moneyness")
        self.keep(np.isfinite(axis) if axis is not None else pd.Series(False, rows.index), "without a strike")

    def _strikes_from_spot(self) -> None:
        rows, has_forward = self.rows, self.stated.forward or self.has("forward")
        if not (self.stated.spot or self.has("spot")):
            if has_forward or self.has("kind"):
                raise InputError(
                    f"Moneyness against the spot needs the spot, and {self.file} has none.",
                    Remedy("Pass ", {"spot": ...}, "."),
                )
            rows["spot"] = 1.0
        if (
            not (has_forward or self.has("kind") or self.has("rate") or self.has("discount"))
            and self.stated.rate is None
        ):
            raise InputError(
                f"Moneyness against the spot needs forwards, and {self.file} has none.",
                Remedy("Pass ", {"rate": ...}, ", and any ", {"dividend": ...}, "."),
                Remedy.passing("to take the spot for every forward", {"rate": 0.0}),
            )
        rows["strike"] = (self.stated.spot or rows["spot"]) * np.exp(rows["log_moneyness"].clip(upper=50))
        self.notes.append(guess("Moneyness is taken against the spot."))

    def _fill_levels(self) -> None:
        """A spreadsheet may state these once: on its first row, or on that of each expiry."""
        term = self.rows["expiry" if "expiry" in self.rows else "maturity"]
        for role in ("spot", "rate", "dividend", "forward", "discount"):
            if self.has(role) and self.rows[role].isna().any():
                self.rows[role] = self.rows[role].fillna(self.rows[role].groupby(term).transform("median"))
                if role == "spot" or (role in ("rate", "dividend") and self.rows[role].nunique() == 1):
                    self.rows[role] = self.rows[role].fillna(self.rows[role].median())

    def _settle_kind(self) -> None:
        """Prices that name no type are calls if they fall with the strike, to a small part of what they were."""
        role = "ask" if self.has("bid", "ask") else "price"
        if self.has("kind") or not self.has("strike", role) or self.has("mid_vol") or self.has("ask_vol"):
            return
        quotes = self.rows[role]
        if quotes.median() < _LARGEST_VOLATILITY and quotes[quotes > 0].quantile(
            0.05
        ) > 0.1 * quotes.quantile(0.95):
            return  # they may be volatilities
        term = "expiry" if "expiry" in self.rows else "maturity"
        ladders = Ladders(self.rows[[role]], self.rows[term], self.rows["strike"])
        for kind, found in (("call", ladders.calls), ("put", ladders.puts)):
            if found(1.0):
                self.rows["kind"] = kind
                self.notes.append(
                    guess(
                        f"No column gives the type; by their slope in the strike, the prices are of {kind}s."
                    )
                )

    def _settle_quotes(self) -> None:
        """Prices are preferred, since vendors' own volatilities are often junk."""
        if (
            self.has("bid", "ask")
            and not self.has("kind")
            and not self.has("mid_vol")
            and self.rows["ask"].median() < _LARGEST_VOLATILITY
        ):
            self.rows = self.rows.drop(columns=_VOLS, errors="ignore").rename(
                columns={"bid": "bid_vol", "ask": "ask_vol"}
            )
            self.notes.append(
                guess("Bid and ask name no call or put and are below 1.5, so they are implied volatilities.")
            )
        has_vols = self.has("bid_vol", "ask_vol") or self.has("mid_vol")
        self.priced = self.has("kind") and (
            self.has("bid", "ask") or (self.has("price") and not self.has("bid_vol", "ask_vol"))
        )
        if not self.priced and not has_vols:
            if self.has("price") or self.has("bid", "ask"):
                raise InputError(
                    f"{self.file} has prices, but does not say which are calls. Add a column called type.",
                    Remedy("If all are of one type, give it with ", {"option_type": ...}, "."),
                )
            raise InputError(f"{self.file} lacks the bids or the asks. Add them, or a price.")
        self.rows = self.rows.reindex(columns=list(dict.fromkeys([*self.rows, *_PRICES, *_VOLS])))
        self.rows[_VOLS] = self.rows[_VOLS].where(self.rows[_VOLS] > _FILLER)
        in_percent = (
            self.rows[_VOLS].stack().median() > PERCENT_ABOVE
            if self.has("mid_vol") or self.has("ask_vol")
            else False
        )
        self.rows[_VOLS] /= 100 if in_percent else 1
        bid, ask, mid = _PRICES if self.priced else _VOLS
        if self.priced:
            self.keep(self.rows["kind"].notna(), "neither call nor put")
            self.rows["stated_vol"] = self.rows["mid_vol"]
        elif in_percent:
            self.notes.append(guess("Volatilities were read as percent."))
        if self.has(bid, ask):
            self._note_lost_side(bid, ask)
            self.keep((self.rows[bid] > 0) & (self.rows[ask] > 0), "with no bid or no ask")
            self.keep(self.rows[bid] <= self.rows[ask], "crossed")
            self.rows[mid] = (self.rows[bid] + self.rows[ask]) / 2
        else:
            self.rows[[bid, ask]] = np.nan
        reason = "with no quote" if self.priced else "with no volatility, or a filler such as 1e-05"
        self.keep((self.rows[mid] > 0) & (self.rows[mid] < np.inf), reason)

    def _note_lost_side(self, bid: str, ask: str) -> None:
        for kind, each in self.rows.groupby("kind") if self.has("kind") else ():
            if blank := [role for role in (bid, ask) if not (each[role] > 0).any()]:
                self.lost_side = f"The {kind}s' {' and '.join(blank)} column is blank or missing"

    def _check_kinds(self) -> None:
        ordered = self.rows.sort_values("strike")
        rises = ordered.groupby(["kind", "maturity"])["price"].diff() * np.where(
            ordered["kind"] == "call", 1, -1
        )
        if (rises > 0).sum() <= (rises < 0).sum():
            return
        if not self.has("unsure_kind"):
            raise InputError(
                f"In {self.file}, calls gain and puts lose value as the strike rises, so the two are mixed up. "
                "Name the columns call_bid, call_ask, put_bid and put_ask, or correct the types."
            )
        self.rows["kind"] = self.rows["kind"].map({"call": "put", "put": "call"})
        self.notes.append(
            guess("The types' labels name no side, so the prices' slope in the strike said which are calls.")
        )

    def _invert_prices(self, spot: float | None) -> None:
        """With a `spot`, the prices are American."""
        if spot is not None:
            exercised = (spot - self.rows["strike"]) * np.where(self.rows["kind"] == "call", 1, -1)
            is_flat = (exercised > 0) & (self.rows["price"] < exercised + _LEAST_TIME_VALUE * spot)
            self.keep(~is_flat, "at their exercise value, which any low volatility gives")
        rows, calls = self.rows, (self.rows["kind"] == "call").to_numpy()
        strikes, levels, discounts = rows[["strike", "forward", "discount"]].to_numpy(float).T
        excess = (
            0
            if spot is None
            else premiums(calls, (strikes, levels, discounts), rows["price"].to_numpy(), spot)[0]
        )
        for price, volatility in zip(_PRICES, _VOLS, strict=True):
            deviations = forwards.deviations_of(
                calls, strikes, levels, discounts, rows[price].to_numpy() - excess
            )
            rows[volatility] = deviations / np.sqrt(rows["maturity"])
        if self.has("bid"):
            rows["mid_vol"] = (rows["bid_vol"] + rows["ask_vol"]) / 2
        self.keep(rows["mid_vol"].notna(), "outside the arbitrage bounds")
