"""`Comparison`, the result of `compare`, and the sentences and tables that describe it.

A comparison tests each model by placing the observed history's statistics among those of histories simulated from the
model. The main test decides whether a model passes. The other tests use statistics that no fit matches ("held out" and
"blind"), those of returns, and the second half of the history after a fit to the first. The tests favour a model with
wide bands, so the best model is chosen by a proper score instead.

The base class `Result` prints a result from its `_blocks`, which are sentences and tables, and makes JSON from its
`_fields`. A block's `Depth` is the least detailed output that shows it: ANSWER, BRIEF (the default), SUMMARY or FULL.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._math.normal import critical_value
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

# A model's verdict names at most so many of the statistics that lie outside their bands.
_NAMED_FAILURES = 3
# The ranking's columns for the tests beside the main one, and what a sentence calls each.
_OTHER_TESTS = {
    "held_out_p_value": "the held-out statistics",
    "blind_p_value": "the blind statistics",
    "returns_p_value": "leverage",
    "out_of_sample_p_value": "the second half",
}

# The titles of the printed columns of p-values, and the ranking's column for each.
_P_VALUE_TITLES = {
    "p": "p_value",
    "held out": "held_out_p_value",
    "blind": "blind_p_value",
    "returns": "returns_p_value",
    "2nd half": "out_of_sample_p_value",
}
# How often these tests, at the 5% level, rejected a true model that was fitted to its own history. The figures are
# those of the report on models, and a test keeps the two equal.
FALSE_REJECTIONS = {"blind_p_value": 0.10, "out_of_sample_p_value": 0.10}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """A history's statistics within their distribution under each model, as `compare` returns them.

    Attributes
    ----------
    p_values : dict of float
        For each model, the share of its histories that are as unusual as the data, in all the statistics of
        `table` together.
    ranking : DataFrame
        A row for each model, the highest p-value first: its `distance`, about 1 for a true model, and `p_value`; the
        `held_out_p_value` and `blind_p_value`; the `out_of_sample_p_value`, of a fit to the first half on the
        second; with returns, the `returns_p_value`, of leverage and Zumbach's effect alone; the
        `worst_statistic` and its `worst_z_score`; whether the fit `converged`; the `score` of Dawid and
        Sebastiani on the main, held-out and blind statistics, which is lower for a better model, with its
        `score_std_error` from the simulation; and whether the row is `reliable`, which means that its checks
        pass. A model that is not reliable gets no verdict.
    table : DataFrame
        By model and statistic: the value in the `data`; the simulated `median`, and the band from `lower` to
        `upper`; the data's `percentile` among the simulations; and whether they lie `outside` the band.
    held_out : DataFrame
        The same for four statistics that are never fitted, though they have guided the models' design.
    blind : DataFrame
        The same for four statistics that are never fitted, and have guided no model's design.
    level : float
        The bands' probability.
    models : dict of model
        Each model as it was simulated, after any fitting.
    day_shocks : dict of DayShocks
        Each model's day shocks as they were simulated, or None if it had none.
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

    @property
    def best(self) -> str | None:
        """The model with the lowest `score` among those that pass their checks, or None if none does.

        It is the best of those compared, and the tests may still reject it.
        """
        scores = _ordered_scores(self)
        return None if scores.empty else str(scores.index[0])

    def _blocks(self) -> Iterator[Block]:
        """Yield the printed parts: the conclusion, other tests that fail, the ranking, each verdict, and the bands."""
        yield answer(conclusion(self))
        further_failures = _other_failures(self)
        if further_failures:
            yield Sentence(further_failures)
        yield TextTable(_ranking_table(self), legend=_ranking_legend(self))
        for name in self.ranking.index:
            yield Sentence(f"{_verdict(self, name)} {_what_was_simulated(self, name)}", Depth.SUMMARY)
        tables = {
            "The main statistics:": self.table,
            "Held out of the fit:": self.held_out,
            "Blind:": self.blind,
        }
        # A table that is too wide for the terminal is split, and each part repeats the first `keys` columns.
        for heading, table in tables.items():
            yield TextTable(
                _bands_table(table), Depth.FULL, heading, legend="* The data lie outside this band.", keys=2
            )

    def plot(self, ax: Target = None, *, compact: bool = False) -> Figure:
        """Draw the data and one simulated path of each model, and the statistics within their bands.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One Axes for each panel, or a single one whose space the panels share. By default a new figure.
        compact : bool, default False
            Whether to draw a figure for print instead. Its two panels fit the width of a page, and show where the
            data lie in each model's band, for every statistic. It has no paths, and needs no colour.

        Returns
        -------
        Figure
        """
        if compact:
            tables = {"": self.table, " (held out)": self.held_out, " (blind)": self.blind}
            return comparisons.compact_comparison(tables, self.level, ax)
        return comparisons.comparison(self._volatilities, pd.concat([self.table, self.held_out]), ax)

    def _fields(self) -> dict[str, Any]:
        """Return the entries of the result's JSON record."""
        models = {name: model.to_dict() for name, model in self.models.items()}
        day_shocks = {}
        for name, shocks in self.day_shocks.items():
            day_shocks[name] = None if shocks is None else shocks.to_dict()
        fields = self._attributes(
            "p_values", "level", "table", "notes", "ranking", "held_out", "parameters", "blind", "best"
        )
        return {"models": models, "day_shocks": day_shocks} | fields

    def __repr__(self) -> str:
        return self.summary()


def relabelled(result: Comparison, labels: dict[str, str]) -> Comparison:
    """Return the comparison with other names for its models, in its ranking, bands, p-values, models and shocks.

    `labels` maps each model's present name to its new one, and must cover them all. The table of parameters, the
    example volatilities, the notes and the checks keep the present names.
    """
    changes: dict[str, Any] = {"ranking": result.ranking.rename(index=labels)}
    for field in ("table", "held_out", "blind"):
        changes[field] = getattr(result, field).rename(index=labels, level="model")
    for field in ("p_values", "models", "day_shocks"):
        changes[field] = {labels[name]: value for name, value in getattr(result, field).items()}
    return replace(result, **changes)


def volatilities_of(result: Comparison) -> pd.DataFrame:
    """Return each day's annualised volatility, in the column "data" and in one simulated history of each model."""
    return result._volatilities


def passing(result: Comparison, test: str = "p_value") -> list[str]:
    """Return the models that a test does not reject, among those that pass their checks.

    `test` is a column of p-values in the ranking. A p-value of exactly 1 - level rejects, whatever the rounding.
    """
    ranking = result.ranking
    is_not_rejected = ranking[test] > 1 - result.level + 1e-12
    return list(ranking.index[is_not_rejected & ranking["reliable"]])


def conclusion(result: Comparison) -> str:
    """Return the answer in words: which models pass the main test and, if several were scored, which is best."""
    scores = _ordered_scores(result)
    if len(scores) < 2:
        return main_test_sentence(result)
    return f"{main_test_sentence(result)} {_best_model_sentence(result)}"


def _ordered_scores(result: Comparison) -> pd.Series:
    """Return the scores of the models that pass their checks, by model, with the best first."""
    return result.ranking.loc[result.ranking["reliable"], "score"].dropna().sort_values(kind="stable")


def _best_model_sentence(result: Comparison) -> str:
    """Return words that name the best of several models, and any that are too near to it to call.

    A model is too near if the gap in score could come from the limited number of simulated histories.
    """
    scores = _ordered_scores(result)
    std_errors = result.ranking["score_std_error"]
    best, *others = scores.index
    near = []
    for name in others:
        gap_std_error = math.hypot(std_errors[best], std_errors[name])
        if scores[name] - scores[best] < critical_value(0.95) * gap_std_error:
            near.append(name)

    if near:
        return f"The best score is that of {best}, but its lead over {_listed(near)} is within the simulation's error."
    return f"The best score is that of {best}."


def false_rejection_sentence(result: Comparison) -> str:
    """Return a sentence on how often the blind and the second-half test reject a true model, or "" if none was fitted.

    The allowance for a fit is approximate. For a model that is tested as it was given, the tests are exact.
    """
    if result.parameters.empty:
        return ""
    sentence = (
        "In simulations at the 5% level, the blind test rejected a true fitted model in "
        f"{FALSE_REJECTIONS['blind_p_value']:.0%} of histories"
    )
    if result.ranking["out_of_sample_p_value"].notna().any():
        sentence += f", and the test on the second half in {FALSE_REJECTIONS['out_of_sample_p_value']:.0%}"
    return f"{sentence}."


def main_test_sentence(result: Comparison) -> str:
    """Return a sentence that says which models pass the main test and which are rejected.

    A model with a failed check is neither: a second sentence says that its verdict is withheld.
    """
    withheld = list(result.ranking.index[~result.ranking["reliable"]])
    if len(withheld) == len(result.ranking):
        return "No verdict is given, because a check failed."
    significance = f"{1 - result.level:.3%}".replace(".000", "")  # "5%" in place of "5.000%"
    accepted = passing(result)
    rejected = [name for name in result.ranking.index if name not in accepted + withheld]

    if accepted:
        verb = "passes" if len(accepted) == 1 else "pass"
        sentence = f"At the {significance} level, {_listed(accepted)} {verb} for this series"
        if rejected:
            verb = "does" if len(rejected) == 1 else "do"
            sentence += f"; {_listed(rejected)} {verb} not"
    elif withheld:
        # A withheld model might pass, so this must not claim that none does.
        verb = "is" if len(rejected) == 1 else "are"
        sentence = f"At the {significance} level, {_listed(rejected)} {verb} rejected"
    else:
        sentence = f"No model passes for this series at the {significance} level"
    if withheld:
        return f"{sentence}. There is no verdict on {_listed(withheld)}, because a check failed."
    return f"{sentence}."


def _other_failures(result: Comparison) -> str:
    """Return a sentence on the other tests that models fail although they pass the main one, or "" if none does.

    Models with a failed check are left out, and so are tests that were not run.
    """
    clauses = []
    for name in passing(result):
        failed_tests = []
        for test, description in _OTHER_TESTS.items():
            was_run = pd.notna(result.ranking.loc[name, test])
            if was_run and name not in passing(result, test):
                failed_tests.append(description)
        if failed_tests:
            clauses.append(f"{name} fails on {_listed(failed_tests)}")
    if not clauses:
        return ""
    return f"But {'; '.join(clauses)}."


def _listed(names: list[str]) -> str:
    """Return all the names as a list in words, such as "a, b and c"."""
    return in_words(names, most=len(names))


def _ranking_legend(result: Comparison) -> str:
    """Return the sentences that explain the printed ranking."""
    sentences = []
    if len(_ordered_scores(result)) > 1:
        sentences.append("The score is given less the best model's, and lower is better.")
    sentences.append(
        "A true model has a distance near 1. The other figures are p-values: a small one rejects it. z is how far "
        "the data lie above the model, on any statistic of the first two tests."
    )
    sentences.append(false_rejection_sentence(result))
    return " ".join(sentences).strip()


def _ranking_table(result: Comparison) -> pd.DataFrame:
    """Return the ranking as text to print: each model's score, distance, p-values, and the statistic that fits worst.

    Only differences of scores have a meaning, so that column needs two models that pass their checks. A test that was
    run for no model has no column. The column "checks" appears only if some model failed one.
    """
    ranking = result.ranking
    columns = {}
    scores = _ordered_scores(result)
    if len(scores) > 1:
        columns["score"] = formatted((scores - scores.min()).reindex(ranking.index), "{:.1f}")
    columns["distance"] = ranking["distance"].map("{:.2f}".format)
    for title, test in _P_VALUE_TITLES.items():
        if ranking[test].notna().any():
            columns[title] = formatted(ranking[test], "{:.3f}")
    z_scores = ranking["worst_z_score"].map(" (z = {:+.0f})".format)
    columns["worst statistic"] = ranking["worst_statistic"] + z_scores
    if not ranking["reliable"].all():
        columns["checks"] = ranking["reliable"].map({True: "", False: "failed"})
    return pd.DataFrame(columns).reset_index()


def _verdict(result: Comparison, name: str) -> str:
    """Return, in words, whether the model with this name is rejected, and which main statistics it matches worst."""
    if not result.ranking.loc[name, "reliable"]:
        outcome = "has no verdict"
    elif name in passing(result):
        outcome = "is not rejected"
    else:
        outcome = "is rejected"
    rows = result.table.loc[name]
    outside = rows[rows["outside"]]
    count = f"{len(outside)} of {len(rows)} statistics lie outside their {result.level:.0%} bands"
    opening = f"{name} {outcome} (p = {result.p_values[name]:.3f}): {count}."
    if outside.empty:
        return opening

    # Of those outside their bands, name the few whose observed value is furthest from the simulated median, in widths
    # of the band. The tiny constant allows for a band of no width.
    distances = (outside["data"] - outside["median"]).abs() / (outside["upper"] - outside["lower"] + 1e-12)
    furthest = outside.loc[distances.sort_values(ascending=False).index[:_NAMED_FAILURES]]
    details = []
    for statistic, row in furthest.iterrows():
        side = "high" if row["median"] > row["data"] else "low"
        details.append(
            f"{statistic!r} is too {side} ({row['median']:.3g} against the data's {row['data']:.3g})"
        )
    return f"{opening} Of those, the furthest out in the model: {'; '.join(details)}."


def _what_was_simulated(result: Comparison, name: str) -> str:
    """Return, in words, the parameters of the model with this name, and those of its day shocks that are not zero."""
    text = f"It is {described(result.models[name])}."
    shocks = result.day_shocks[name]
    if shocks is None:
        return text
    sizes = [f"{field} {value:.2g}" for field, value in shocks.to_dict().items() if value]
    if not sizes:
        return text
    return f"{text} Its day shocks have {', '.join(sizes)}."


def _bands_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return bands as text to print: a row for each statistic, with the data's value and then each model's band.

    `table` has a row for each model and statistic, as `Comparison.table` does.
    """
    names = table.index.unique("model")
    cells = table.apply(_band_text, axis=1)
    # The data's values are the same for every model.
    data_column = table.loc[names[0], "data"].map("{:.3g}".format)
    band_columns = [cells[name].rename(name) for name in names]
    return pd.concat([data_column, *band_columns], axis=1).reset_index()


def _band_text(row: pd.Series) -> str:
    """Return one band as text, with a star if the data lie outside it."""
    star = " *" if row["outside"] else ""
    return f"{row['lower']:.3g} to {row['upper']:.3g}{star}"
