"""What `compare` found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import formatted
from roughstats._results.words import in_words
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
        `worst_statistic` and its `worst_z_score`; whether the fit `converged`; and whether the row is
        `reliable`. A model whose row is not gets no verdict.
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
    _checks: tuple[Check, ...]

    def _blocks(self) -> Iterator[Block]:
        yield answer(conclusion(self))
        if further := other_failures(self):
            yield Sentence(further)
        legend = (
            "A true model has a distance near 1. The other figures are p-values: a small one rejects it. z is how far "
            "the data lie above the model, on any statistic of the first two tests."
        )
        yield TextTable(ranking_table(self), legend=legend)
        for name in self.ranking.index:
            yield Sentence(" ".join(account(self, name)), Depth.SUMMARY)
        tables = {
            "The main statistics:": self.table,
            "Held out of the fit:": self.held_out,
            "Blind:": self.blind,
        }
        for heading, table in tables.items():
            yield TextTable(
                bands_table(table), Depth.FULL, heading, "* The data lie outside this band.", keys=2
            )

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

    def _fields(self) -> dict[str, Any]:
        models = {name: model.to_dict() for name, model in self.models.items()}
        shocks = {name: each and each.to_dict() for name, each in self.day_shocks.items()}
        fields = self._attributes(
            "p_values", "level", "table", "notes", "ranking", "held_out", "parameters", "blind"
        )
        return {"models": models, "day_shocks": shocks} | fields

    def __repr__(self) -> str:
        return self.summary()


def relabelled(result: Comparison, labels: dict[str, str]) -> Comparison:
    """Return the same comparison with other names for its models."""
    tables = {
        name: getattr(result, name).rename(index=labels, level="model")
        for name in ("table", "held_out", "blind")
    }
    mappings: dict[str, Any] = {
        name: {labels[model]: value for model, value in getattr(result, name).items()}
        for name in ("p_values", "models", "day_shocks")
    }
    return replace(result, ranking=result.ranking.rename(index=labels), **tables, **mappings)


def volatilities_of(result: Comparison) -> pd.DataFrame:
    return result._volatilities


def passing(result: Comparison, test: str = "p_value") -> list[str]:
    """Return the models that a test does not reject, among those that pass their checks."""
    ranking = result.ranking
    return list(ranking.index[(ranking[test] > 1 - result.level + 1e-12) & ranking["reliable"]])


def conclusion(result: Comparison) -> str:
    """Return which models pass for the series, in words."""
    withheld = list(result.ranking.index[~result.ranking["reliable"]])
    if len(withheld) == len(result.ranking):
        return "No verdict is given, because a check failed."
    level = f"{1 - result.level:.3%}".replace(".000", "")
    accepted = passing(result)
    rejected = [name for name in result.ranking.index if name not in accepted + withheld]

    if accepted:
        verb = "passes" if len(accepted) == 1 else "pass"
        sentence = f"At the {level} level, {_listed(accepted)} {verb} for this series"
        if rejected:
            sentence += f"; {_listed(rejected)} {'does' if len(rejected) == 1 else 'do'} not"
    elif withheld:
        sentence = (
            f"At the {level} level, {_listed(rejected)} {'is' if len(rejected) == 1 else 'are'} rejected"
        )
    else:
        sentence = f"No model passes for this series at the {level} level"
        if len(rejected) > 1:
            sentence += f"; the nearest is {rejected[0]}"
    if withheld:
        return f"{sentence}. There is no verdict on {_listed(withheld)}, because a check failed."
    return f"{sentence}."


def other_failures(result: Comparison) -> str:
    """The tests that models fail although they pass the main one."""
    sentences = []
    for name in passing(result):
        tested = [test for test in _OTHER_TESTS if pd.notna(result.ranking.loc[name, test])]
        if rejecting := [_OTHER_TESTS[test] for test in tested if name not in passing(result, test)]:
            sentences.append(f"{name} fails on {_listed(rejecting)}")
    return f"But {'; '.join(sentences)}." if sentences else ""


def _listed(names: list[str]) -> str:
    return in_words(names, most=len(names))


def ranking_table(result: Comparison) -> pd.DataFrame:
    ranking = result.ranking
    tests = {
        "p": "p_value",
        "held out": "held_out_p_value",
        "blind": "blind_p_value",
        "returns": "returns_p_value",
        "2nd half": "out_of_sample_p_value",
    }
    p_values = {
        title: formatted(ranking[name], "{:.3f}")
        for title, name in tests.items()
        if ranking[name].notna().any()
    }
    worst = ranking["worst_statistic"] + ranking["worst_z_score"].map(" (z = {:+.0f})".format)
    distance = ranking["distance"].map("{:.2f}".format)
    columns = {"distance": distance, **p_values, "worst statistic": worst}
    if not ranking["reliable"].all():
        columns["checks"] = ranking["reliable"].map({True: "", False: "failed"})
    return pd.DataFrame(columns).reset_index()


def verdict(result: Comparison, name: str) -> str:
    rows, p_value = result.table.loc[name], result.p_values[name]
    outside = rows[rows["outside"]]
    rejected = "is not rejected" if name in passing(result) else "is rejected"
    if not result.ranking.loc[name, "reliable"]:
        rejected = "has no verdict"
    share = f"{len(outside)} of {len(rows)} statistics lie outside their {result.level:.0%} bands"
    opening = f"{name} {rejected} (p = {p_value:.3f}): {share}."
    distances = (outside["data"] - outside["median"]).abs() / (outside["upper"] - outside["lower"] + 1e-12)
    worst = outside.loc[distances.sort_values(ascending=False).index[:_NAMED_FAILURES]]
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
