"""The result of `common_roughness`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failure_names
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted, in_words, moment_text
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.figures import common_factor
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The columns of the summary's table, with their headings.
_HEADINGS = {"loading": "loading", "share": "common share", "hurst": "H", "residual_hurst": "own H"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CommonRoughness(Result):
    """The volatility of a panel, split into a common factor and the own (idiosyncratic) part of each series.

    Attributes
    ----------
    common : WhittleEstimate
        The estimate of H for the common factor. It is corrected for the idiosyncratic variation that remains in the
        mean of the series.
    table : DataFrame
        A row for each symbol. `loading` is the sensitivity of its log variance to the factor, and is 1 on average.
        `share` is the fraction of its variation over 5 to 20 periods that the factor explains, excluding
        measurement noise. `hurst` is the H of the whole series, and `residual_hurst` is the H of its own part.
        `delay` is the number of periods by which the series lags the factor. Each of these columns has a 95%
        interval, as in `loading_lower` and `loading_upper`. The table also has the columns `observations`,
        `reliable` and `failed_checks`.
    variance : Series
        The factor as a variance, by date. It is the geometric mean of the series, adjusted so that it does not jump
        when a series has a holiday, starts or ends. No value depends on later data, so a forecast can use each
        value once all the markets have closed. Only the choice of series to leave out uses the whole sample.
    notes : tuple of str
        Notes on how each series was read and cleaned, and on any series that was left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> parts = rs.common_roughness(rs.datasets.risk_lab()["2015":])
    >>> list(parts.table.columns[1:5])
    ['loading', 'share', 'hurst', 'residual_hurst']
    """

    common: WhittleEstimate
    table: pd.DataFrame
    variance: pd.Series
    notes: tuple[str, ...]
    _cautions: tuple[str, ...]  # on a second factor, and on closing times
    _checks: tuple[Check, ...]

    @property
    def conclusion(self) -> str:
        """The result in words, or the names of the failed checks that withhold it."""
        if not self.reliable:
            return f"No common H is given, because a check failed ({failure_names(self._checks)})."
        lower, upper = self.common.conf_int()
        text = (
            f"The volatility that {self.table['loading'].count():,} series share has H = {self.common.hurst:.3f}, 95% "
            f"interval {lower:.3f} to {upper:.3f}."
        )
        trusted = self.table[self.table["reliable"]]
        if trusted.empty:
            return f"{text} No idiosyncratic part passes its checks."
        medians = trusted[["share", "hurst", "residual_hurst"]].median()
        return (
            f"{text} Over the {counted(len(trusted), 'series', 'series')} whose checks pass, the median H is "
            f"{medians['hurst']:z.3f}, and the median H of their own (idiosyncratic) parts is "
            f"{medians['residual_hurst']:z.3f}. The median share of a series' variation that the common factor "
            f"explains is {medians['share']:.0%}."
        )

    def _remarks(self) -> list[str]:
        """Return the sentences that qualify the conclusion: any cautions, and the series that were left out."""
        remarks = list(self._cautions)
        left_out = [str(symbol) for symbol in self.table.index[self.table["loading"].isna()]]
        if self.reliable and left_out:
            remarks.append(f"The factor leaves out {in_words(left_out)}.")
        return remarks

    def _blocks(self) -> Iterator[Block]:
        """Yield the answer, the table of symbols, and in full their delays and failed checks."""
        yield answer(self.conclusion)
        yield from map(answer, self._remarks())

        cells = pd.DataFrame({"symbol": [moment_text(symbol) for symbol in self.table.index]})
        legend = "The ranges in brackets are 95% intervals."
        if self.table["loading"].notna().any():
            legend += (
                " The loading is the change in a series' log variance when the common factor changes by 1. The "
                "common share is the fraction of the series' variation that the factor explains, and 'own H' is the "
                "H of the remainder."
            )
        if not self.table["reliable"].all():
            cells["symbol"] += [" *" if names else "" for names in self.table["failed_checks"]]
            legend += " * This row failed a check, and should not be quoted."
        for name, heading in _HEADINGS.items():
            if self.table[name].notna().any():
                cells[heading] = self._with_intervals(name)
        yield TextTable(cells, legend=legend)

        details = cells[["symbol"]].assign(delay=self._with_intervals("delay"))
        details["failed checks"] = self.table["failed_checks"].to_numpy()
        yield TextTable(
            details, Depth.FULL, heading="The delay of each series behind the common factor, in periods:"
        )

    def _with_intervals(self, name: str) -> list[str]:
        """Return a column as text, such as "0.12 (0.08 to 0.17)", with an empty cell for each missing value."""
        columns = [formatted(self.table[name + suffix], "{:z.2f}") for suffix in ("", "_lower", "_upper")]
        cells = []
        for estimate, lower, upper in zip(*columns, strict=True):
            cells.append(f"{estimate} ({lower} to {upper})" if estimate else "")
        return cells

    def plot(self, ax: Target = None) -> Figure:
        """Draw the H of each series and of its own part, beside the common factor's.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        common = None
        if self.reliable:
            common = (self.common.hurst, *self.common.conf_int())
        return common_factor.common_and_own(self.table, common, ax)

    def _fields(self) -> dict[str, Any]:
        return {"common": self.common.to_dict()} | self._attributes("conclusion", "table", "notes")

    def __repr__(self) -> str:
        return self._repr_of("CommonRoughness", f"hurst={self.common.hurst:.4f}, series={len(self.table)}")
