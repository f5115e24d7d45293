"""What the first rows say of one column. Checks look at these, so that a long file is read only once."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.smoothing import moving_window
from roughstats.readers.table.cells import MISSING
from roughstats.readers.table.name_spelling import words
from roughstats.readers.table.table import Table


@dataclass(eq=False)
class Evidence:
    """`rows` are those of one symbol, in order of time. `field` is the header without its symbol or side.

    A header that `is_ticker` says nothing of the column's role or units.
    """

    table: Table
    place: int
    rows: IntArray
    field: str
    is_ticker: bool = False

    def __post_init__(self) -> None:
        self.name: str = self.table.names[self.place]
        self.kind: str = self.table.kinds[self.place]
        self.words: set[str] = set() if self.is_ticker else set(words(self.table.headers[self.place]))

    @cached_property
    def cells(self) -> list[str]:
        return [cell for cell in self.table.first_cells(self.place) if cell.lower() not in MISSING]

    @cached_property
    def numbers(self) -> FloatArray:
        is_numeric = self.kind in ("number", "missing")
        return (
            self.table.first_numbers(self.place)[self.rows] if is_numeric else np.full(len(self.rows), np.nan)
        )

    @cached_property
    def known(self) -> FloatArray:
        """Without missing values and zeros, which readers drop."""
        return self.numbers[np.isfinite(self.numbers) & (self.numbers != 0)]

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.known)) if len(self.known) else np.nan

    @property
    def negative_share(self) -> float:
        return float(np.sum(self.known < 0) / max(len(self.known), 1))

    @property
    def is_log(self) -> bool:
        return bool(self.words & {"log", "ln", "logs", "log10", "log2"}) or (
            self.typical < -2 and self.negative_share > 0.95
        )

    @property
    def is_whole(self) -> bool:
        return len(self.known) > 0 and bool(np.all(self.known == self.known.round()))

    @cached_property
    def steps(self) -> FloatArray:
        return np.diff(self.known if self.is_log else np.log(self.known[self.known > 0]))

    @cached_property
    def move(self) -> float:
        """The typical change in logs: 20% or more for a realized measure, 4% for implied volatility, 1% for a price."""
        return float(np.median(np.abs(self.steps))) if len(self.steps) > 2 else np.nan

    @property
    def only_rises(self) -> bool:
        return len(self.steps) > 10 and bool(np.all(self.steps > 0) or np.all(self.steps < 0))

    @property
    def is_sticky(self) -> bool:
        """Whether it stands still in most rows, though it travels far."""
        return len(self.steps) > 50 and bool(
            np.mean(self.steps == 0) > 0.7 and np.ptp(np.cumsum(self.steps)) > 0.05
        )

    @cached_property
    def start(self) -> np.datetime64:
        """Its earliest value as a time; NaT if its values are no times."""
        times = self.table.first_times(self.place)
        return np.datetime64("NaT", "ns") if np.isnat(times).all() else np.nanmin(times)

    @property
    def reversion(self) -> float:
        """How much less it moves over 40 rows than a random walk would."""
        levels = np.cumsum(self.steps)
        return (
            1 - float(np.var(levels[40:] - levels[:-40]) / (40 * np.var(self.steps)))
            if len(levels) > 200
            else 0.0
        )

    def moves_with(self, other: "Evidence") -> bool:
        return bool(np.mean(np.diff(self.numbers) * np.diff(other.numbers) < 0) < 0.1)

    def says(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    @cached_property
    def window(self) -> str | None:
        return moving_window(self.steps)
