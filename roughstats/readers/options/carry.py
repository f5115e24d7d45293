"""Find each quote's discount factor and forward.

The user's values come first, then the file's, which are checked against put-call parity, and then those that parity
implies. Without parity, a forward is the spot carried at the rate less the dividend yield.

Put-call parity is C - P = D (F - K), for a call and a put at the strike K, the discount factor D and the forward F.
American prices obey it only once their early-exercise premiums are removed, which `CallPutPairs` does. Its fits have
one `rate`, the `forwards` by maturity, the `spot`, and a `misfit` that is smaller the better parity holds.

Notes are strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a
string that also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A
dict in it names an option to pass, and `...` leaves the value to the user.
"""

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, doubt, guess, routine
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.pricing.arguments import checked_rate
from roughstats.readers.options import forwards
from roughstats.readers.options.early_exercise import CallPutPairs
from roughstats.readers.options.stated import ChainSettings

_LARGEST_YIELD = 0.25  # larger dividends may be in percent or in cash
_LARGEST_EXPONENT = 50  # rate times maturity is clipped to this, so that exp cannot overflow
_RATES_DISAGREE = 0.03  # a larger gap between the file's rate and parity's needs an explanation
_RATES_AGREE = 0.015  # the gap within which reading the file's rate as percent is that explanation
_FORWARDS_DISAGREE = 0.003  # if the file's forwards are further from parity's, as a share, they are set aside


class ForwardFinder:
    """Adds the columns `discount` and `forward` to one day's quotes, in place.

    `rows` has one quote a row, with its `maturity` in years. `settings` are the user's options, `uses_prices` says that
    the quotes are prices and not volatilities, and `file` is a name for messages. After `add_discounts_and_forwards`,
    `spot` is the best estimate of the underlying's price, and `notes` say what was assumed.
    """

    def __init__(self, rows: pd.DataFrame, settings: ChainSettings, uses_prices: bool, file: str) -> None:
        self._rows = rows
        self._settings = settings
        self._uses_prices = uses_prices
        self._file = file
        self.notes: list[str] = []
        # For each maturity, C - P indexed by strike, nearest the money first. It is empty if parity cannot be used.
        self._parity_gaps = forwards.parity_gaps(rows) if uses_prices and self._has("strike") else {}
        self.spot = settings.spot
        if self.spot is None and self._has("spot"):
            self.spot = float(rows["spot"][rows["spot"] > 0].median())

    def add_discounts_and_forwards(self, american: bool | None) -> bool:
        """Add both columns, and return whether the options were taken to be American.

        `american` says whether the options are American. If it is None they are taken to be, unless European parity
        has less than half the misfit. This also updates `spot` and `notes`. Without usable pairs of a call and a put,
        American options get their rates and forwards as European ones do.
        """
        rows = self._rows
        pairs = None
        if american is not False and self._parity_gaps:
            # If the spot is None, the fit infers one from its forwards.
            pairs = CallPutPairs(rows, self._spot_if_near_parity())

        # Find the rates. For American options, parity gives the forwards and the spot along with them.
        parity_forwards = None
        if pairs is not None and pairs.usable:
            user_rate = self._settings.rate
            fit = (
                pairs.best_fit(american=True) if user_rate is None else pairs.fit_at(user_rate, american=True)
            )
            if american is None and pairs.best_fit(american=False).misfit < fit.misfit / 2:
                self.notes.append(
                    "The prices satisfy European put-call parity, so the options have no early-exercise "
                    "premium."
                )
                return self.add_discounts_and_forwards(american=False)
            rates = self._choose_rates(pd.Series(fit.rate, rows.index) if fit.is_found else None)
            rate = float(np.median(rates))
            if abs(rate - fit.rate) > 1e-9:  # beyond rounding, so another rate was chosen: refit at it
                fit = pairs.fit_at(rate, american=True)
            elif user_rate is None and fit.is_found:
                fact = f"The interest rate, {rate:.2%}, was estimated from put-call parity over all expiries."
                self.notes.append(
                    Finding("rate", fact, Remedy("Pass ", {"rate": ...}, " if you know it."), rate=rate)
                )
            parity_forwards = rows["maturity"].map(fit.forwards)
            self.spot = fit.spot
        else:
            # European parity gives a rate for each maturity, or None if the gaps give none.
            parity_rates, rate_notes = forwards.implied_rates(self._parity_gaps, rows["maturity"])
            if self._settings.rate is None:  # otherwise parity's rates are not used
                self.notes += rate_notes
            rates = self._choose_rates(parity_rates)
        rows["discount"] = np.exp(-np.clip(rates * rows["maturity"], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

        # Find the forwards.
        if parity_forwards is None and self._parity_gaps:
            parity_forwards = forwards.implied_forwards(self._parity_gaps, rows)
        rows["forward"] = self._choose_forwards(parity_forwards)

        # Without a spot, take the present value of the nearest forward.
        if self.spot is None or not self.spot > 0:
            is_nearest = rows["maturity"] == rows["maturity"].min()
            self.spot = float((rows["forward"] * rows["discount"])[is_nearest].dropna().median())
        return american is not False

    def _has(self, role: str) -> bool:
        return role in self._rows and bool(self._rows[role].notna().any())

    def _spot_if_near_parity(self) -> float | None:
        """Return the spot if it agrees with the forward that parity gives at the shortest maturity, and else None.

        A file's spot is often from another moment than its quotes, and that forward is then a better guide. The two may
        differ by 0.2%, plus a carry of 10% a year. `_parity_gaps` must not be empty.
        """
        if not self.spot:
            return None
        maturity = min(self._parity_gaps)
        nearest_gaps = self._parity_gaps[maturity].iloc[:5]
        forward = np.median(nearest_gaps.index + nearest_gaps)  # F = K + C - P, ignoring the discount
        return self.spot if abs(forward / self.spot - 1) < 0.002 + 0.1 * maturity else None

    def _choose_rates(self, parity_rates: pd.Series | None) -> pd.Series:
        """Return each row's continuously compounded rate.

        The first available of these is taken: the user's rate, that of the file's discount factors, the file's rate,
        `parity_rates` (each row's rate by put-call parity, or None if parity gives none), and zero.
        """
        rows = self._rows
        if self._settings.rate is not None:
            return pd.Series(self._settings.rate, rows.index)
        if self._has("discount"):
            return -np.log(rows["discount"].where(rows["discount"] > 0)) / rows["maturity"]
        if self._has("rate"):
            return self._checked_file_rates(parity_rates)
        if parity_rates is not None:
            return parity_rates
        # The rate matters only if there are prices to discount, or a spot to carry to a forward.
        carries_spot = self.spot and self._has("strike") and not self._has("forward")
        if self._uses_prices or carries_spot:
            fact = "The interest rate is not given and cannot be inferred from the prices, so it is taken as zero."
            self.notes.append(
                Finding("rate", fact, Remedy("Pass ", {"rate": ...}, " if you know it."), rate=0.0)
            )
        return pd.Series(0.0, rows.index)

    def _checked_file_rates(self, parity_rates: pd.Series | None) -> pd.Series:
        """Return the file's rates, divided by 100 if `parity_rates` show that they are in percent.

        Any other disagreement with parity gets a note, and a rate that no market has raises an InputError.
        """
        rates = self._rows["rate"]
        typical = float(rates.median())
        implied = np.nan if parity_rates is None else parity_rates.median()
        disagree = abs(typical - implied) > _RATES_DISAGREE  # false if parity gives no rate
        if disagree and abs(typical / 100 - implied) < _RATES_AGREE:
            self.notes.append(
                guess(
                    "The file's interest rates were read as percent, because they then agree with put-call parity."
                )
            )
            return rates / 100
        checked_rate(f"The rate in {self._file}", typical)  # raises outside [-0.25, 1]
        if disagree:
            note = (
                f"The file's interest rate is {typical:.1%}, but put-call parity implies {implied:.1%}. The "
                "file's rate was used."
            )
            self.notes.append(
                doubt(note, Remedy.passing("to use the implied rate", {"rate": round(float(implied), 4)}))
            )
        return rates

    def _choose_forwards(self, parity_forwards: pd.Series | None) -> pd.Series | float:
        """Return each row's forward, or one for all rows.

        The first available of these is taken: the user's forward, the file's unless `parity_forwards` contradict it,
        `parity_forwards` (each row's forward by put-call parity, or None), and the spot carried forward. The rows must
        already have their `discount`. Volatilities by moneyness need no forward, and get 1. Any other chain without
        one raises an InputError.
        """
        rows = self._rows
        if self._settings.forward is not None:
            return self._settings.forward
        if self._has("forward"):
            gap = 0.0 if parity_forwards is None else (rows["forward"] / parity_forwards - 1).abs().median()
            if not gap > _FORWARDS_DISAGREE:
                return rows["forward"]
            note = (
                f"The file's forwards differ by {gap:.1%} from the forwards that its prices imply, so they "
                "were not used."
            )
            self.notes.append(doubt(note))
        if parity_forwards is not None:
            self.notes.append(routine("Forwards come from put-call parity near the money."))
            return parity_forwards
        if self.spot is not None:
            spot = self._settings.spot or rows["spot"]
            return spot * np.exp(-self._dividend_yields() * rows["maturity"]) / rows["discount"]
        if self._has("strike") or self._uses_prices:
            raise InputError(
                f"{self._file} has no forward, and no unexpired call and put with the same strike from "
                "which to infer one.",
                Remedy("Pass ", {"spot": ...}, " or ", {"forward": ...}, "."),
            )
        return 1.0

    def _dividend_yields(self) -> pd.Series | float:
        """Return the user's dividend yield or, if that is zero, the file's yields; and note which was used.

        A blank yield counts as zero. Raise an InputError if the file's are too large to be decimals.
        """
        opening = "Forwards come from the spot and the rate, with"
        if self._has("dividend") and not self._settings.dividend:
            yields = self._rows["dividend"].fillna(0)
            if yields.abs().max() < _LARGEST_YIELD:
                self.notes.append(f"{opening} the file's dividend yields or foreign rates.")
                return yields
            raise InputError(
                f"The dividends in {self._file} reach {yields.abs().max():g}, so they may be percentages or "
                "cash amounts.",
                Remedy("Give the dividend yield as a decimal with ", {"dividend": ...}, "."),
            )
        self.notes.append(f"{opening} a dividend yield of {self._settings.dividend:g}.")
        return self._settings.dividend
