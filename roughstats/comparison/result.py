"""What `compare` found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result, plain, summarise
from roughstats._results.text_tables import as_text
from roughstats.figures import comparisons
from roughstats.figures.canvas import Target
from roughstats.history.shocks import DayShocks
from roughstats.models.base import Model
from roughstats.models.wording import described

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED_FAILURES = 3
_OTHER_TESTS = {
    "held_out_p_value": "the held-out statistics",
    "blind_p_value": "the blind statistics",
    "returns_p_value": "leverage",
    "out_of_sample_p_value": "the second half",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """A history's statistics within their distribution under each model, as `compare` returns them.

    Attributes
    ----------
    p_values : dict of float
        For each model, the share of its histories that are as unusual as the data, over all of `table`
        together.
    ranking : DataFrame
        A row for each model, the nearest first: its `distance`, about 1 for a true model, and `p_value`; the
        `held_out_p_value` and `blind_p_value`; the `out_of_sample_p_value`, of a fit to the first half on the
        second; with returns, the `returns_p_value`, of leverage and Zumbach's effect alone; the
        `worst_statistic` and its `worst_z_score`; and whether the fit `converged`.
    table : DataFrame
        By model and statistic: the value in the `data`; the simulated `median`, and the band from `lower` to
        `upper`; the data's `percentile` among the simulations; and whether they lie `outside` the band.
    held_out : DataFrame
        The same for four statistics that are never fitted, though they have guided the models' design.
    blind : DataFrame
        The same for four that have not.
    level : float
        The bands' probability.
    models : dict of model
        Each as it was simulated, after any fitting.
    day_shocks : dict of DayShocks
        Likewise. A model without shocks has None.
    parameters : DataFrame
        By model and parameter: the `estimate`, its `std_error`, and its `status`: "fitted", "held" or "at a
        bound".
    notes : tuple of str
        What was read, assumed, dropped or doubtful.

    Examples
    --------
    >>> import roughstats as rs
    >>> result = rs.compare("rfsv", rs.datasets.sp500()[-500:], histories=39)
    >>> list(result.table.columns)
    ['data', 'median', 'lower', 'upper', 'percentile', 'outside']
    """

    table: pd.DataFrame
    p_values: dict[str, float]
    models: dict[str, Model]
    level: float
    notes: tuple[str, ...]
    _volatilities: pd.DataFrame
    day_shocks: dict[str, DayShocks | None]
    ranking: pd.DataFrame
    held_out: pd.DataFrame
    parameters: pd.DataFrame
    blind: pd.DataFrame

    def summary(self) -> str:
        """Which models pass, the ranking, where each one fails, and the notes."""
        table = as_text(ranking_table(self))
        details = [line for name in self.ranking.index for line in account(self, name)]
        return summarise(conclusion(self), other_failures(self), f"\n{table}\n", *details, notes=self.notes)

    def _table(self) -> pd.DataFrame:
        return ranking_table(self)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the data and one simulated path of each model, and the statistics within their bands.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel, or one whose room they share. By default a new figure.

        Returns
        -------
        Figure
        """
        return comparisons.comparison(self._volatilities, pd.concat([self.table, self.held_out]), ax)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        shocks = {name: each and each.to_dict() for name, each in self.day_shocks.items()}
        names = ("p_values", "level", "table", "notes", "ranking", "held_out", "parameters", "blind")
        return plain(
            {"models": {name: model.to_dict() for name, model in self.models.items()}, "day_shocks": shocks}
            | {name: getattr(self, name) for name in names}
        )

    def __repr__(self) -> str:
        return self.summary()


def volatilities_of(result: Comparison) -> pd.DataFrame:
    return result._volatilities


def passing(result: Comparison, test: str = "p_value") -> list[str]:
    return list(result.ranking.index[result.ranking[test] > 1 - result.level + 1e-12])


def conclusion(result: Comparison) -> str:
    passed, level = passing(result), f"{1 - result.level:.3%}".replace(".000", "")
    failed = [name for name in result.ranking.index if name not in passed]
    if not passed:
        nearest = f"; the nearest is {failed[0]}" if len(failed) > 1 else ""
        return f"No model passes for this series at the {level} level{nearest}."
    others = f"; {_listed(failed)} {'does' if len(failed) == 1 else 'do'} not" if failed else ""
    return f"At the {level} level, {_listed(passed)} pass{'es' * (len(passed) == 1)} for this series{others}."


def other_failures(result: Comparison) -> str:
    """The tests that models fail although they pass the main one."""
    sentences = []
    for name in passing(result):
        tested = [test for test in _OTHER_TESTS if pd.notna(result.ranking.loc[name, test])]
        if failed := [_OTHER_TESTS[test] for test in tested if name not in passing(result, test)]:
            sentences.append(f"{name} fails on {_listed(failed)}")
    return f"But {'; '.join(sentences)}." if sentences else ""


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def ranking_table(result: Comparison) -> pd.DataFrame:
    ranking = result.ranking
    columns = {
        "p": "p_value",
        "held out": "held_out_p_value",
        "blind": "blind_p_value",
        "returns": "returns_p_value",
        "2nd half": "out_of_sample_p_value",
    }
    p_values = {
        title: ranking[name].map("{:.3f}".format, na_action="ignore").fillna("")
        for title, name in columns.items()
        if ranking[name].notna().any()
    }
    worst = ranking["worst_statistic"] + ranking["worst_z_score"].map(" (z = {:+.0f})".format)
    distance = ranking["distance"].map("{:.2f}".format)
    return pd.DataFrame({"distance": distance, **p_values, "worst statistic": worst}).reset_index()


def verdict(result: Comparison, name: str) -> str:
    rows, p_value = result.table.loc[name], result.p_values[name]
    failed = rows[rows["outside"]]
    rejected = "is not rejected" if name in passing(result) else "is rejected"
    share = f"{len(failed)} of {len(rows)} statistics lie outside their {result.level:.0%} bands"
    opening = f"{name} {rejected} (p = {p_value:.3f}): {share}."
    distances = (failed["data"] - failed["median"]).abs() / (failed["upper"] - failed["lower"] + 1e-12)
    worst = failed.loc[distances.sort_values(ascending=False).index[:_NAMED_FAILURES]]
    details = [
        f"{statistic!r} is too {'high' if row['median'] > row['data'] else 'low'} "
        f"({row['median']:.3g} against the data's {row['data']:.3g})"
        for statistic, row in worst.iterrows()
    ]
    return (
        f"{opening} Of those, the furthest out in the model: " + "; ".join(details) + "."
        if details
        else opening
    )


def account(result: Comparison, name: str) -> list[str]:
    """One model's verdict, and what was simulated."""
    simulated = f"It is {described(result.models[name])}."
    if shocks := result.day_shocks[name]:
        sizes = ", ".join(f"{part} {value:.2g}" for part, value in shocks.to_dict().items() if value)
        simulated += f" Its day shocks have {sizes}." if sizes else ""
    return [verdict(result, name), simulated]


def bands_table(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each statistic, with a star on a band that the data lie outside."""
    names = table.index.unique("model")
    cells = table.apply(
        lambda row: f"{row['lower']:.3g} to {row['upper']:.3g}" + " *" * row["outside"], axis=1
    )
    data = table.loc[names[0], "data"].map("{:.3g}".format)
    return pd.concat([data, *(cells[name].rename(name) for name in names)], axis=1).reset_index()
