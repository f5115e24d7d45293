"""From one quote a row to out-of-the-money implied volatilities, counting whatever is dropped."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from roughstats.data.options import forwards
from roughstats.errors import InputError
from roughstats.pricing import black
from roughstats.pricing.arguments import checked_rate

PERCENT_ABOVE = 3.0
_VOLS = ["bid_vol", "ask_vol", "mid_vol"]


@dataclass
class Chain:
    rows: pd.DataFrame
    file: str
    notes: list[str]
    dropped: Counter[str] = field(default_factory=Counter)

    def keep(self, good: pd.Series, reason: str) -> None:
        self.dropped[reason] += int((~good).sum())
        self.rows = self.rows[good].copy()

    def has(self, *roles: str) -> bool:
        return all(role in self.rows and self.rows[role].notna().any() for role in roles)

    def to_volatilities(
        self, spot: float | None, forward: float | None, rate: float | None, dividend: float
    ) -> None:
        self.keep(self.rows["maturity"] > 0, "expired or undated")
        self._settle_strike_axis()
        priced = self._settle_quotes()
        if self.rows.empty:
            return
        if priced and self.has("strike"):
            self._check_kinds()
        gaps = forwards.parity_gaps(self.rows) if priced and self.has("strike") else {}
        self._add_discounts(gaps, rate, priced)
        self._add_forwards(gaps, spot, forward, dividend, priced)
        if self.has("kind") and self.rows["kind"].nunique() == 2:
            self.keep((self.rows["kind"] == "call") == (self.rows["log_moneyness"] >= 0), "in the money")
        elif priced:
            self.notes.append("The file has calls alone or puts alone, so those in the money were kept too.")
        if priced:
            self._invert_prices()

    def _settle_strike_axis(self) -> None:
        rows = self.rows
        if self.has("moneyness") and not self.has("strike") and not self.has("log_moneyness"):
            shares = rows["moneyness"] / (100 if rows["moneyness"].median() > 10 else 1)
            is_log = (shares <= 0).mean() > 0.1
            rows["log_moneyness"] = shares if is_log else np.log(shares.where(shares > 0))
            self.notes.append(
                f"Moneyness is taken against the forward, as {'log(K/F)' if is_log else 'K/F'}."
            )
        by_strike = self.has("strike") and (self.has("forward") or not self.has("log_moneyness"))
        self.rows = rows.drop(columns="log_moneyness" if by_strike else "strike", errors="ignore")
        self.keep(
            np.isfinite(
                np.log(rows["strike"].where(rows["strike"] > 0)) if by_strike else rows["log_moneyness"]
            ),
            "without a strike",
        )

    def _settle_quotes(self) -> bool:
        """Whether volatilities are to come from prices, which are preferred since vendors' own are often junk."""
        if (
            self.has("bid", "ask")
            and not self.has("kind")
            and not self.has("mid_vol")
            and self.rows["ask"].median() < 1.5
        ):
            self.rows = self.rows.rename(columns={"bid": "bid_vol", "ask": "ask_vol"})
            self.notes.append(
                "Bid and ask name no call or put and are below 1.5, so they are implied volatilities."
            )
        has_vols = self.has("bid_vol", "ask_vol") or self.has("mid_vol")
        priced = self.has("kind") and (
            self.has("bid", "ask") or (self.has("price") and not self.has("bid_vol", "ask_vol"))
        )
        if not priced and not has_vols:
            raise InputError(
                f"{self.file} has prices, but does not say which are calls. Add a column called type."
            )
        bid, ask, mid = ("bid", "ask", "price") if priced else _VOLS
        if priced:
            self.keep(self.rows["kind"].notna(), "neither call nor put")
        if self.has(bid, ask):
            self.keep((self.rows[bid] > 0) & (self.rows[ask] > 0), "with no bid or no ask")
            self.keep(self.rows[bid] <= self.rows[ask], "crossed")
            self.rows[mid] = (self.rows[bid] + self.rows[ask]) / 2
        else:
            self.rows[[bid, ask]] = np.nan
        self.keep((self.rows[mid] > 0) & (self.rows[mid] < np.inf), "with no quote")
        if not priced and self.rows["mid_vol"].median() > PERCENT_ABOVE:
            self.rows[_VOLS] /= 100
            self.notes.append("Volatilities were read as percent.")
        return priced

    def _check_kinds(self) -> None:
        ordered = self.rows.sort_values("strike")
        rises = ordered.groupby(["kind", "maturity"])["price"].diff() * np.where(
            ordered["kind"] == "call", 1, -1
        )
        if (rises > 0).sum() > (rises < 0).sum():
            raise InputError(
                f"In {self.file}, calls gain and puts lose value as the strike rises, so the two are mixed up. "
                "Name the columns call_bid, call_ask, put_bid and put_ask, or correct the types."
            )

    def _add_discounts(self, gaps: dict[float, pd.Series], rate: float | None, priced: bool) -> None:
        rows = self.rows
        if rate is None and self.has("discount"):
            rows["rate"] = -np.log(rows["discount"].where(rows["discount"] > 0)) / rows["maturity"]
        if rate is None and self.has("rate"):
            checked_rate(f"The rate in {self.file}", float(rows["rate"].median()))
            rates = rows["rate"]
        else:
            rates = forwards.implied_rates(gaps, rows["maturity"]) if rate is None else rate
        if rates is None and priced:
            self.notes.append(
                "No interest rate is given or implied, so it is taken as zero. Pass rate= (--rate)."
            )
        rows["discount"] = np.exp(-(0 if rates is None else rates) * rows["maturity"])
        self.keep(rows["discount"] > 0, "with no rate")

    def _add_forwards(
        self,
        gaps: dict[float, pd.Series],
        spot: float | None,
        forward: float | None,
        dividend: float,
        priced: bool,
    ) -> None:
        rows = self.rows
        if forward is not None:
            rows["forward"] = forward
        elif not self.has("forward") and gaps:
            rows["forward"] = forwards.implied_forwards(gaps, rows)
            self.notes.append("Forwards come from put-call parity near the money.")
        elif not self.has("forward") and (spot is not None or self.has("spot")):
            rows["forward"] = (spot or rows["spot"]) * np.exp(-dividend * rows["maturity"]) / rows["discount"]
            self.notes.append(
                f"Forwards come from the spot and the rate, with a dividend yield of {dividend:g}."
            )
        elif not self.has("forward") and not self.has("strike") and not priced:
            rows["forward"] = 1.0
        elif not self.has("forward"):
            raise InputError(
                f"{self.file} has no forward, and no calls and puts at one strike to imply it. Pass spot= (--spot) "
                "or forward= (--forward), and date= (--date) if the file does not say when it was quoted."
            )
        self.keep(rows["forward"] > 0, "with no forward")
        if self.has("strike"):
            self.rows["log_moneyness"] = np.log(self.rows["strike"] / self.rows["forward"])
        elif "log_moneyness" in self.rows:
            self.rows["strike"] = self.rows["forward"] * np.exp(self.rows["log_moneyness"])

    def _invert_prices(self) -> None:
        rows = self.rows
        intrinsic = ((rows["forward"] - rows["strike"]) * np.where(rows["kind"] == "call", 1, -1)).clip(
            lower=0
        )
        for price, volatility in zip(("bid", "ask", "price"), _VOLS, strict=True):
            normalised = (rows[price] / rows["discount"] - intrinsic) / np.sqrt(
                rows["forward"] * rows["strike"]
            )
            deviations = black.implied_deviations(rows["log_moneyness"].to_numpy(), normalised.to_numpy())
            rows[volatility] = deviations / np.sqrt(rows["maturity"])
        if self.has("bid"):
            rows["mid_vol"] = (rows["bid_vol"] + rows["ask_vol"]) / 2
        self.keep(rows["mid_vol"].notna(), "outside the arbitrage bounds")
