"""The results of the commands that price and simulate, whose Python functions return plain arrays.

A `Result` prints its `_blocks`, which are sentences and tables, and `_fields` gives its JSON. An `answer` is a
sentence that every reader sees, and a table at `Depth.FULL` is printed only on request.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.words import counted
from roughstats.figures.smiles import tenor
from roughstats.models.base import Model
from roughstats.models.wording import family_label
from roughstats.simulator.paths import floored_text


@dataclass(frozen=True, repr=False, eq=False)
class PriceSheet(Result):
    """A table of options' prices under a `model`.

    quotes : a row for each maturity (in years) and strike, with its `discount` factor and, on VIX, the `future`.
    skews : the at-the-money skew by maturity, or None for options on VIX.
    greeks : the calls' sensitivities in the same rows, with their `price` and columns named `*_error` for their errors,
        or None if they were not asked for.
    is_saved : whether the table went to a file, in which case it is not printed too.
    """

    model: Model
    quotes: pd.DataFrame
    skews: pd.Series | None
    greeks: pd.DataFrame | None
    is_saved: bool
    _checks: Sequence[Check]

    @property
    def with_greeks(self) -> pd.DataFrame:
        """The quotes, with a column for each Greek and its error if those were asked for."""
        if self.greeks is None:
            return self.quotes
        return self.quotes.assign(**self.greeks.drop(columns="price"))

    def _blocks(self) -> Iterator[Block]:
        """Yield the headline, and then the tables of prices, discounts and Greeks, unless they went to a file."""
        yield answer(self._headline())
        if self.is_saved:
            return
        yield TextTable(self.quotes.drop(columns="discount").map("{:.6g}".format))
        discounts = self.quotes.groupby("maturity", as_index=False)["discount"].first()
        yield TextTable(discounts.map("{:.6g}".format), Depth.FULL)
        if self.greeks is not None:
            shown = self.greeks.drop(columns=["price", *self.greeks.filter(like="_error")])
            cells = shown.map("{:.4g}".format).assign(strike=shown["strike"].map("{:.6g}".format))
            heading = (
                "These are the Greeks of the calls. For a put, subtract the discount factor from each "
                "delta; the other Greeks are the same."
            )
            yield TextTable(cells, heading=heading, keys=2)  # if it wraps, repeat the first two columns

    def _headline(self) -> str:
        """Return a sentence with the VIX futures, or else with the at-the-money skews, by maturity."""
        family = family_label(self.model)
        if self.skews is None:
            futures = self.quotes.groupby("maturity")["future"].first()
            listed = ", ".join(f"{future:.2f} ({tenor(time)})" for time, future in futures.items())
            return f"VIX futures under {family}: {listed}."
        listed = ", ".join(f"{skew:.4f} ({tenor(time)})" for time, skew in self.skews.items())
        return f"Prices of {counted(len(self.quotes), 'strike')} under {family}. At-the-money skew: {listed}."

    def _fields(self) -> dict[str, Any]:
        fields = {"model": self.model.to_dict(), "quotes": self.with_greeks}
        if self.skews is not None:
            fields["atm_skew"] = self.skews.rename_axis("maturity").to_frame("skew")
        return fields


@dataclass(frozen=True, repr=False, eq=False)
class SimulationSheet(Result):
    """What was simulated, and the `table` that was written to the file `output`.

    `floored` is the share of steps at which the scheme had to floor the variance at zero.
    """

    model: Model
    days: int
    paths: int
    floored: float
    table: pd.DataFrame
    output: str
    _checks: Sequence[Check]

    def _blocks(self) -> Iterator[Block]:
        size = f"{counted(self.paths, 'path')} of {counted(self.days, 'day')}"
        yield answer(f"Simulated {size}. {floored_text(self.floored)}")
        yield TextTable(self.table.head().map("{:.6g}".format), Depth.FULL)

    def _fields(self) -> dict[str, Any]:
        return {"model": self.model.to_dict()} | self._attributes("days", "paths", "floored", "output")
