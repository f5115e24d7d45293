"""The result of `compare_timescales`. A "point" is one method at one period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import p_text
from roughstats.comparison.timescales.measures import TRUE
from roughstats.estimators.catalogue import ESTIMATORS
from roughstats.figures import timescales
from roughstats.figures.canvas import Target
from roughstats.models.base import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DATA = "data"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimescaleComparison(Result):
    """Estimates of H by timescale for data and for models, as `compare_timescales` returns them.

    Attributes
    ----------
    table : DataFrame
        The estimates, indexed by source ("data" or the label of a model), method and period. For the data, `hurst`
        is the estimate, and `lower` and `upper` are the ends of its interval. For a model, `hurst` is the median
        estimate over the simulated histories, `lower` and `upper` are the ends of their band, and `outside` says
        whether the estimate from the data lies outside that band. `days` is the length of the period in trading
        days, and `observations` is the number of such periods in the data. `reliable` says whether the row may be
        quoted, and `failed_checks` names the checks that it failed.
    p_values : dict
        For each model, the p-value of the hypothesis that the whole curve of estimates from the data comes from
        that model. A model has no p-value if a check failed, if there are no data, or if `measure` is "true".
    models : dict
        The models as they were simulated, by label.
    measure : str
        How the variance of the simulated paths was measured, such as "rv" or "true".
    histories : int
        The number of histories that were simulated from each model.
    level : float
        The coverage probability of each interval, and of each band at a single method and period.
    notes : tuple of str
        Notes on how the data were read, and on any assumptions or doubts.

    Examples
    --------
    >>> import roughstats as rs
    >>> scales = rs.compare_timescales(rs.datasets.sp500(), periods=["1D", "5D"], methods="qvariation")
    >>> scales.table["hurst"].round(2).tolist()
    [0.08, 0.15]
    """

    table: pd.DataFrame
    p_values: dict[str, float]
    models: dict[str, Model]
    measure: str
    histories: int
    level: float
    notes: tuple[str, ...]
    _checks: tuple[Check, ...]
    _data_is_sound: bool  # whether the checks of the data passed
    _account: str  # the length and the steps of a history, in words
    _measured: str  # "log volatility" or "volatility"
    _day_minutes: float
    _days_per_year: float

    @property
    def conclusion(self) -> str:
        """How H changes with the timescale, and whether each model's histories look like the data, in words."""
        return " ".join(self._conclusions())

    def _conclusions(self) -> list[str]:
        """Return a sentence on the data, and one on each model."""
        if not self._data_is_sound:
            return ["No conclusion is drawn, because a check failed."]
        sentences = []
        if self._has_data:
            sentences.append(self._curve_sentence(DATA, "the data's H"))
        for label in self.models:
            if not self.table.loc[label, "reliable"].all():
                sentences.append(f"No conclusion is drawn about {label}, because a check failed.")
            elif label in self.p_values:
                sentences.append(self._test_sentence(label))
            else:
                sentences.append(self._curve_sentence(label, f"the median H of {label}"))
        return sentences

    @property
    def _has_data(self) -> bool:
        return DATA in self.table.index.unique("source")

    def _curve_sentence(self, source: str, subject: str) -> str:
        """Return a sentence for each method with one source's H, at its shortest and its longest reliable period."""
        curves = self.table.loc[source]
        if not curves["reliable"].any():
            return (
                f"No estimate of {subject} is quoted, because every estimate failed a check "
                f"({_failed_checks(curves)})."
            )
        sentences = []
        for method, rows in curves[curves["reliable"]].groupby(level="method", sort=False):
            hursts = rows["hurst"].droplevel("method")
            ends = [
                f"{hursts[period]:z.2f} at periods of {period}"
                for period in dict.fromkeys(hursts.index[[0, -1]])
            ]
            sentences.append(f"The method {method} estimates {subject} as {' and '.join(ends)}.")
        return " ".join(sentences)

    def _test_sentence(self, label: str) -> str:
        """Return a sentence on how often the data lie inside one model's band, and on the test of the whole curve."""
        outside = self.table.loc[label, "outside"]
        p_value = self.p_values[label]
        outcome = "rejected" if p_value <= 1 - self.level + 1e-9 else "not rejected"  # allowing for rounding
        return (
            f"The model {label} is {outcome} ({p_text(p_value, self.histories)}). Its simulated bands contain "
            f"{(~outside).sum()} of the {len(outside)} estimates from the data."
        )

    def plot(self, ax: Target = None) -> Figure:
        """Draw H against the timescale, with intervals for the data and a band for each model.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Each method has a panel. Pass either one Axes for each panel, or a single Axes whose space is divided
            among the panels. By default a new figure is created, as wide as a journal page.

        Returns
        -------
        Figure
        """
        clock = timescales.TradingTime(self._day_minutes, self._days_per_year)
        labels = {name: estimator.label for name, estimator in ESTIMATORS.items()}
        return timescales.curves_by_method(self.table, labels, clock, self.level, ax, is_sound=self.reliable)

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: the conclusions, the table with a legend for its marks, and how to read it."""
        yield from map(answer, self._conclusions())
        heading = (
            f"H of {self._measured}, with {100 * self.level:g}% intervals for data and bands for models "
            f"({self._account}):"
        )
        cells = self._cells()
        text = cells.to_numpy().sum()
        marks = []
        if "*" in text:
            marks.append("* The estimate from the data lies outside this band.")
        if "!" in text:
            names = _failed_checks(self.table)
            marks.append(
                f"! This estimate failed a check ({names}), and should not be quoted as a value of H."
            )
        yield TextTable(cells, heading=heading, legend=" ".join(marks), keys=2)
        yield Sentence(self._explanation(), Depth.BRIEF)

    def _cells(self) -> pd.DataFrame:
        """Return the table as text, with a row for each point and a column for each source."""
        columns = {}
        for source, rows in self.table.groupby(level="source", sort=False):
            texts = []
            for row in rows.itertuples():
                text = f"{row.hurst:z.2f} ({row.lower:z.2f} to {row.upper:z.2f})"
                if not row.reliable:
                    text += " !"
                elif row.outside and source in self.p_values:
                    text += " *"
                texts.append(text)
            columns[source] = texts
        points = rows.index.droplevel("source").to_frame(index=False)
        return pd.concat([points, pd.DataFrame(columns)], axis=1)

    def _explanation(self) -> str:
        """Return the sentences that say what the readings are, and how far they can be compared."""
        bias = (
            "Measurement noise lowers the estimates of most methods, especially at short periods, and averaging "
            "over the period raises them."
        )
        if not self.models:
            return f"{bias} To see the size of these biases, compare the data with a model."
        bands = (
            f"Each band is the {100 * self.level:g}% range of the estimates from {self.histories} simulated "
            "histories"
        )
        if self.measure != TRUE:
            how = "in the same way as the data" if self._has_data else f"by {self.measure!r}"
            return (
                f"{bands}, measured {how}. {bias} Compare the curves with each other, rather than with a true "
                "value of H."
            )
        if self._has_data:
            return (
                f"{bands} of the true variance. The variance of the data is measured with noise, so no model is "
                f"tested. {bias}"
            )
        return f"{bands} of the true variance, sampled once in each period."

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes("conclusion", "table", "p_values", "measure", "histories", "level", "notes")
        return fields | {"models": {label: model.to_dict() for label, model in self.models.items()}}

    def __repr__(self) -> str:
        sources, methods, periods = (list(self.table.index.unique(level)) for level in range(3))
        return self._repr_of(
            "TimescaleComparison", f"sources={sources}, methods={methods}, periods={periods}"
        )


def _failed_checks(rows: pd.DataFrame) -> str:
    """Return the names of the checks that any of these rows of the table failed, each once."""
    names = rows.loc[~rows["reliable"], "failed_checks"].str.split(", ").explode()
    return ", ".join(names.unique())
