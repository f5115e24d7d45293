"""Each quote's discount factor and forward: the user's, else the file's if parity agrees, else parity's."""

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, doubt, guess, routine
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.pricing.arguments import checked_rate
from roughstats.readers.options import forwards
from roughstats.readers.options.early_exercise import Pairs
from roughstats.readers.options.stated import Stated

_LARGEST_YIELD = 0.25


class Carry:
    """Adds the columns `discount` and `forward` to `rows`."""

    def __init__(self, rows: pd.DataFrame, stated: Stated, priced: bool, file: str, notes: list[str]) -> None:
        self._rows, self._stated, self._priced, self._file, self._notes = rows, stated, priced, file, notes
        self._gaps = forwards.parity_gaps(rows) if priced and self._has("strike") else {}
        self.spot = stated.spot or (
            float(rows["spot"][rows["spot"] > 0].median()) if self._has("spot") else None
        )

    def find(self, american: bool | None) -> bool:
        """Returns whether the prices are American."""
        rows, by_parity = self._rows, None
        pairs = Pairs(rows, self._spot_near_parity()) if american is not False and self._gaps else None
        if pairs is None or not pairs.usable:
            rates = self._rates(forwards.implied_rates(self._gaps, rows["maturity"], self._notes))
        else:
            parity = (
                pairs.best(american=True) if self._stated.rate is None else pairs.at(self._stated.rate, True)
            )
            if american is None and pairs.best(american=False).misfit < parity.misfit / 2:
                self._notes.append("Put-call parity holds as it does only without early exercise.")
                return self.find(False)
            rates = self._rates(pd.Series(parity.rate, rows.index))
            if abs((rate := float(np.median(rates))) - parity.rate) > 1e-9:
                parity = pairs.at(rate, True)
            elif self._stated.rate is None:
                self._notes.append(
                    Finding(
                        "rate",
                        f"One rate, {rate:.2%}, fits put-call parity over all expiries.",
                        Remedy("Pass ", {"rate": ...}, " if you know it."),
                        rate=rate,
                    )
                )
            by_parity, self.spot = rows["maturity"].map(parity.forwards), parity.spot
        rows["discount"] = np.exp(-np.clip(rates * rows["maturity"], -50, 50))
        if by_parity is None and self._gaps:
            by_parity = forwards.implied_forwards(self._gaps, rows)
        rows["forward"] = self._forwards(by_parity)
        if not (self.spot or 0) > 0:
            self.spot = float(
                (rows["forward"] * rows["discount"])[rows["maturity"] == rows["maturity"].min()].median()
            )
        return american is not False

    def _has(self, role: str) -> bool:
        return role in self._rows and bool(self._rows[role].notna().any())

    def _spot_near_parity(self) -> float | None:
        """A file's spot is often of another moment than its quotes. A short expiry's forward is then a better guide."""
        maturity, gaps = min(self._gaps.items(), key=lambda item: item[0])
        is_near = (
            self.spot
            and abs(np.median(gaps.index[:5] + gaps.iloc[:5]) / self.spot - 1) < 0.002 + 0.1 * maturity
        )
        return self.spot if is_near else None

    def _rates(self, by_parity: pd.Series | None) -> pd.Series:
        rows = self._rows
        if self._stated.rate is not None:
            return pd.Series(self._stated.rate, rows.index)
        if self._has("discount"):
            return -np.log(rows["discount"].where(rows["discount"] > 0)) / rows["maturity"]
        if not self._has("rate"):
            if by_parity is None and (
                self._priced or (self.spot and self._has("strike") and not self._has("forward"))
            ):
                self._notes.append(
                    Finding(
                        "rate",
                        "No interest rate is given or implied, so it is taken as zero.",
                        Remedy("Pass ", {"rate": ...}, "."),
                        rate=0.0,
                    )
                )
            return pd.Series(0.0, rows.index) if by_parity is None else by_parity
        typical, implied = float(rows["rate"].median()), np.nan if by_parity is None else by_parity.median()
        if abs(typical - implied) > 0.03 and abs(typical / 100 - implied) < 0.015:
            self._notes.append(
                guess("The file's rates agree with put-call parity as percent, and were read so.")
            )
            return rows["rate"] / 100
        checked_rate(f"The rate in {self._file}", typical)
        if abs(typical - implied) > 0.03:
            self._notes.append(
                doubt(
                    f"The file's rate is {typical:.1%}, and put-call parity implies {implied:.1%}. The file's was kept."
                )
            )
        return rows["rate"]

    def _forwards(self, by_parity: pd.Series | None) -> pd.Series | float:
        rows, stated = self._rows, self._stated
        if stated.forward is not None:
            return stated.forward
        if self._has("forward"):
            gaps = pd.Series(0.0) if by_parity is None else (rows["forward"] / by_parity - 1).abs()
            if not gaps.median() > 0.003:
                return rows["forward"]
            self._notes.append(
                doubt(
                    f"The file's forwards are {gaps.median():.1%} from those that its prices imply, and were set aside."
                )
            )
        if by_parity is not None:
            self._notes.append(routine("Forwards come from put-call parity near the money."))
            return by_parity
        if self.spot is not None:
            return (
                (stated.spot or rows["spot"])
                * np.exp(-self._dividends() * rows["maturity"])
                / rows["discount"]
            )
        if self._has("strike") or self._priced:
            raise InputError(
                f"{self._file} has no forward, and no live calls and puts at one strike to imply it.",
                Remedy("Pass ", {"spot": ...}, " or ", {"forward": ...}, "."),
            )
        return 1.0

    def _dividends(self) -> pd.Series | float:
        """The user's yield, else the file's."""
        source = "Forwards come from the spot and the rate, with"
        if self._has("dividend") and not self._stated.dividend:
            yields = self._rows["dividend"].fillna(0)
            if yields.abs().max() < _LARGEST_YIELD:
                self._notes.append(f"{source} the file's dividend yields or foreign rates.")
                return yields
            raise InputError(
                f"The dividends in {self._file} reach {yields.abs().max():g}, so they may be percent or cash.",
                Remedy("Pass the yield as a decimal, with ", {"dividend": ...}, "."),
            )
        self._notes.append(f"{source} a dividend yield of {self._stated.dividend:g}.")
        return self._stated.dividend
