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
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check
from roughstats._results.text_tables import formatted, p_text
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
# The ranking's columns for the tests other than the main one, and the name of each test in a sentence.
_OTHER_TESTS = {
    "held_out_p_value": "held-out",
    "blind_p_value": "blind",
    "returns_p_value": "returns",
    "out_of_sample_p_value": "second-half",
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
FALSE_REJECTIONS = {"blind_p_value": 0.08, "out_of_sample_p_value": 0.10}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The result of `compare`: tests of whether each model's simulated histories resemble the observed one.

    Attributes
    ----------
    p_values : dict of float
        The p-value of the main test for each model. It is the share of the model's simulated histories that are at
        least as unusual as the data, judged on all the statistics in `table` together.
    ranking : DataFrame
        One row for each model, with the highest p-value first. `distance` and `p_value` are the statistic and the
        p-value of the main test, and the distance is about 1 for a true model. `held_out_p_value` and
        `blind_p_value` test the statistics in `held_out` and `blind`. `out_of_sample_p_value` tests the second half
        of the history against a fit to the first half. `returns_p_value` tests leverage and Zumbach's effect, if
        returns were given. `worst_statistic` names the statistic that the model matches worst, and
        `worst_z_score` is the z-score of the data in that statistic. `converged` says whether the fit converged.
        `score` is the Dawid-Sebastiani score, which is lower for a better model, and `score_std_error` is its Monte
        Carlo standard error. `reliable` says whether the model passed its checks. A model that is not reliable is
        neither passed nor rejected.
    table : DataFrame
        One row for each model and main statistic. `data` is the observed value, `median` is the simulated median,
        and `lower` and `upper` are the ends of the simulated band. `percentile` is the position of the observed
        value among the simulated ones, and `outside` says whether the observed value lies outside the band.
    held_out : DataFrame
        The same columns for four statistics that are never fitted, but that influenced the design of the models.
    blind : DataFrame
        The same columns for four statistics that are never fitted, and that did not influence the design of any
        model.
    level : float
        The probability that a band contains the statistic of a simulated history.
    models : dict of model
        Each model as it was simulated, after any fitting.
    day_shocks : dict of DayShocks
        The day shocks with which each model was simulated, or None for a model that had none.
    parameters : DataFrame
        One row for each model and parameter, with the `estimate`, its `std_error`, and its `status`. The status is
        "fitted", "held" or "at a bound".
    notes : tuple of str
        Notes on what was read, assumed or dropped, and on anything that is doubtful.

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
    _histories: int  # the number that were simulated from each model

    @property
    def best(self) -> str | None:
        """The name of the model with the lowest `score`, or None if no model passes its checks.

        Only models that pass their checks are considered. The tests may still reject the best model.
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
            "The held-out statistics:": self.held_out,
            "The blind statistics:": self.blind,
        }
        # A table that is too wide for the terminal is split, and each part repeats the first `keys` columns.
        for heading, table in tables.items():
            yield TextTable(
                _bands_table(table), Depth.FULL, heading, legend="* The data lie outside this band.", keys=2
            )

    def plot(self, ax: Target = None, *, compact: bool = False) -> Figure:
        """Plot the data, one simulated path of each model, and each statistic with its simulated bands.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One Axes for each panel, or a single Axes whose space the panels share. By default, a new figure is made.
        compact : bool, default False
            Whether to draw a smaller figure for print. Its two panels fit the width of a page, and show where the
            data lie in each model's band for every statistic. It shows no paths, and is legible without colour.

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

    sentence = f"The model with the best score is {best}"
    if near:
        return f"{sentence}, but its lead over {_listed(near)} is within the Monte Carlo error."
    return f"{sentence}."


def false_rejection_sentence(result: Comparison) -> str:
    """Return a sentence on how often the blind and the second-half test reject a true model, or "" if none was fitted.

    The allowance for a fit is approximate. For a model that is tested as it was given, the tests are exact.
    """
    if result.parameters.empty:
        return ""
    sentence = (
        "In simulations, the blind test at the 5% level wrongly rejected a correctly specified model in "
        f"{FALSE_REJECTIONS['blind_p_value']:.0%} of replications"
    )
    if result.ranking["out_of_sample_p_value"].notna().any():
        sentence += f", and the second-half test did so in {FALSE_REJECTIONS['out_of_sample_p_value']:.0%}"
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

    rejection = f"{_listed(rejected)} {'is' if len(rejected) == 1 else 'are'} rejected" if rejected else ""
    if accepted:
        verb = "passes" if len(accepted) == 1 else "pass"
        sentence = f"At the {significance} level, {_listed(accepted)} {verb} the main test"
        if rejected:
            sentence += f", whereas {rejection}"
    elif withheld:
        # A withheld model might pass, so this must not claim that none does.
        sentence = f"At the {significance} level, {rejection}"
    else:
        sentence = f"No model passes the main test at the {significance} level"
    if withheld:
        return f"{sentence}. There is no verdict on {_listed(withheld)}, because a check failed."
    return f"{sentence}."


def _other_failures(result: Comparison) -> str:
    """Return sentences on the other tests that reject models which pass the main one, or "" if none does.

    Models that fail the same tests share a sentence. Models with a failed check are left out, and so are tests that
    were not run.
    """
    models_by_failures = defaultdict(list)
    for name in passing(result):
        failed_tests = []
        for test, description in _OTHER_TESTS.items():
            was_run = pd.notna(result.ranking.loc[name, test])
            if was_run and name not in passing(result, test):
                failed_tests.append(description)
        if failed_tests:
            models_by_failures[tuple(failed_tests)].append(name)

    sentences: list[str] = []
    for tests, names in models_by_failures.items():
        opening = "The" if sentences else "However, the"
        verb = "test rejects" if len(tests) == 1 else "tests reject"
        sentences.append(f"{opening} {_listed(list(tests))} {verb} {_listed(names)}.")
    return " ".join(sentences)


def _listed(names: list[str]) -> str:
    """Return all the names as a list in words, such as "a, b and c"."""
    return in_words(names, most=len(names))


def _ranking_legend(result: Comparison) -> str:
    """Return the sentences that explain the printed ranking."""
    sentences = []
    if len(_ordered_scores(result)) > 1:
        sentences.append("Scores are differences from the best model's score, and lower is better.")
    sentences.append(
        "The distance is about 1 for a true model, and p is its p-value in the main test. The next columns are the "
        "p-values of further tests, of which 'held out' and 'blind' use statistics that are never fitted. A positive "
        "z means that the data lie above the model."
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
    opening = (
        f"The model {name} {outcome} ({p_text(result.p_values[name], result._histories)}). The data lie "
        f"outside its {result.level:.0%} bands in {len(outside)} of {len(rows)} statistics."
    )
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
            f"The model's {statistic!r} is too {side} ({row['median']:.3g}, against {row['data']:.3g} in the data)."
        )
    return " ".join([opening, *details])


def _what_was_simulated(result: Comparison, name: str) -> str:
    """Return, in words, the parameters of the model with this name, and those of its day shocks that are not zero."""
    text = f"The simulated model is {described(result.models[name])}."
    shocks = result.day_shocks[name]
    if shocks is None:
        return text
    sizes = [f"{field} = {value:.2g}" for field, value in shocks.to_dict().items() if value]
    if not sizes:
        return text
    return f"{text} Its day shocks have the parameters {_listed(sizes)}."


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
