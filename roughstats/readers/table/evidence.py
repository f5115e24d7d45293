"""Statistics of one column, taken from a table's first rows.

The checks that decide what a column holds (a price, a realized measure, a date) look only at these, so that a long
file is read in full only once.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.smoothing import is_noisy, moving_window
from roughstats.readers.table.cells import MISSING
from roughstats.readers.table.name_spelling import LOG_WORDS, words
from roughstats.readers.table.table import Table

PERSISTENCE_LAGS = 5  # a week, so that a weekly pattern averages out
_REVERSION_LAG = 40  # rows
_FEWEST_FOR_REVERSION = 200  # changes


@dataclass(eq=False)
class ColumnEvidence:
    """One column of a table, with statistics of its first rows.

    `place` is the column's position. `rows` are the positions in `table.head` of one symbol's rows, in order of
    time; the numeric statistics use only those. `field` starts as the whole header. Grouping columns by symbol or by
    side (call or put) removes that part from it. `is_ticker` says that the header is a ticker, such as LOW, and so
    says nothing of the column's role or units. `holds_logs` says that the values are known to be logs, whatever the
    header.

    `name` is the column's name for messages, `kind` is what most of its cells look like ("number", "date" and so
    on), and `words` are the words of its header.
    """

    table: Table
    place: int
    rows: IntArray
    field: str
    is_ticker: bool = False
    holds_logs: bool = False

    def __post_init__(self) -> None:
        self.name: str = self.table.names[self.place]
        self.kind: str = self.table.kinds[self.place]
        self.words: set[str] = set() if self.is_ticker else set(words(self.table.headers[self.place]))

    @cached_property
    def cells(self) -> list[str]:
        """The text of the column's cells that are not missing, in all of the first rows."""
        return [cell for cell in self.table.first_cells(self.place) if cell.lower() not in MISSING]

    @cached_property
    def numbers(self) -> FloatArray:
        """The value in each of `rows`, with NaN for whatever is not a number."""
        if self.kind in ("number", "missing"):
            return self.table.first_numbers(self.place)[self.rows]
        return np.full(len(self.rows), np.nan)

    @cached_property
    def known(self) -> FloatArray:
        """The numbers without missing values and zeros, which the readers drop."""
        return self.numbers[np.isfinite(self.numbers) & (self.numbers != 0)]

    @cached_property
    def typical(self) -> float:
        """The median of the known values, or NaN if there are none."""
        return float(np.median(self.known)) if len(self.known) else np.nan

    @property
    def negative_share(self) -> float:
        return float(np.sum(self.known < 0) / max(len(self.known), 1))

    @property
    def is_log(self) -> bool:
        """Whether the column holds logs: its header says so, or its values are well below zero, like log variances."""
        if self.holds_logs or self.words & LOG_WORDS:
            return True
        return self.typical < -2 and self.negative_share > 0.95

    @property
    def is_whole(self) -> bool:
        """Whether the column has values, and all of them are integers."""
        return len(self.known) > 0 and bool(np.all(self.known == self.known.round()))

    @cached_property
    def steps(self) -> FloatArray:
        """The changes in log from one known value to the next. Negative values are skipped, unless they are logs."""
        logs = self.known if self.is_log else np.log(self.known[self.known > 0])
        return np.diff(logs)

    @cached_property
    def move(self) -> float:
        """The median absolute change in logs.

        It is 20% or more for a realized measure, 4% for implied volatility, and 1% for a price.
        """
        return float(np.median(np.abs(self.steps))) if len(self.steps) > 2 else np.nan

    @cached_property
    def is_noisy(self) -> bool:
        """Whether each change tends to undo the one before, as in a realized measure and not in a price."""
        return len(self.steps) > 2 and is_noisy(self.steps)

    @cached_property
    def persistence(self) -> float:
        """The mean autocorrelation of the known values' ranks at lags 1 to 5. It is 0 if they are all the same."""
        # Equal values share their mean rank, and the ranks are centred on zero.
        _, value_of_row, counts = np.unique(self.known, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2 - len(self.known) / 2)[value_of_row]
        if not ranks.any():
            return 0.0
        products = [ranks[lag:] @ ranks[:-lag] for lag in range(1, PERSISTENCE_LAGS + 1)]
        return float(np.mean(products) / (ranks @ ranks))

    @property
    def is_monotonic(self) -> bool:
        """Whether there are over ten changes, and all are rises or all are falls, as a counter's are."""
        return len(self.steps) > 10 and bool(np.all(self.steps > 0) or np.all(self.steps < 0))

    @property
    def is_sticky(self) -> bool:
        """Whether the value is unchanged in over 70% of the rows, although its range is over 5%.

        It is False for a column with 50 changes or fewer.
        """
        if len(self.steps) <= 50:
            return False
        unchanged_share = np.mean(self.steps == 0)
        log_range = np.ptp(np.cumsum(self.steps))
        return bool(unchanged_share > 0.7 and log_range > 0.05)

    @cached_property
    def start(self) -> np.datetime64:
        """The earliest value in all of the first rows, read as a time, or NaT if the values are not times."""
        times = self.table.first_times(self.place)
        return np.datetime64("NaT", "ns") if np.isnat(times).all() else np.nanmin(times)

    @cached_property
    def reversion(self) -> float:
        """The strength of mean reversion in the logs: one minus their variance ratio over 40 rows.

        It is near 0 for a random walk such as a price, and near 1 for a series that reverts quickly. It is 0 if the
        column is too short to measure it.
        """
        # The variance ratio over q rows is Var(x[t + q] - x[t]) / (q Var(x[t + 1] - x[t])), where x is the log.
        levels = np.cumsum(self.steps)
        if len(levels) <= _FEWEST_FOR_REVERSION or not np.var(self.steps):
            return 0.0
        long_changes = levels[_REVERSION_LAG:] - levels[:-_REVERSION_LAG]
        variance_ratio = float(np.var(long_changes) / (_REVERSION_LAG * np.var(self.steps)))
        return 1 - variance_ratio

    def moves_with(self, other: "ColumnEvidence") -> bool:
        """Return whether the two columns move in opposite directions in under a tenth of the rows."""
        are_opposite = np.diff(self.numbers) * np.diff(other.numbers) < 0
        return bool(np.mean(are_opposite) < 0.1)

    def says(self, pattern: str) -> bool:
        """Return whether a whole word of the header matches this regular expression."""
        return any(re.fullmatch(pattern, word) for word in self.words)

    @cached_property
    def window(self) -> str | None:
        """A description of the moving average that the values appear to be, or None if they are not smoothed."""
        return None if self.is_noisy else moving_window(self.steps)
