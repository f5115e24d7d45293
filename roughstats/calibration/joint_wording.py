"""Describe a joint fit in sentences and in a table.

A joint fit has two sources, the options and a history of realized variance, which each estimate the shared parameters
(usually the Hurst exponent H). Its `evidence` has a row for each parameter, with both estimates and the p-value of
their being equal. A family's "paths pass" if a test cannot tell the history from that family's simulated paths.

The fit's `history_method` says where the history's H came from: "family" (a fit of the same family of models),
"whittle" (Whittle's estimator), "given" (by the user), or None if nothing could be used. Its `agreement` is "agree",
"conflict", "rejected" (the history allows no model within the bounds), or None if a failed check prevents the
comparison. `options_model` and `options_rmse` are those of the fit to the options alone.
"""

import math
from typing import TYPE_CHECKING

import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._results.checks import failure_names
from roughstats._results.text_tables import formatted, p_text, rounded
from roughstats._results.words import in_words
from roughstats.calibration.history_source import rejection_text, rejects
from roughstats.calibration.wording import error_text, interval_phrase, material_change, parameter_label
from roughstats.models.parameters import shape_of

if TYPE_CHECKING:
    from roughstats.calibration.result import Calibration
    from roughstats.calibration.wording import AnyFit

_FINEST_ROUNDING_ERROR = 0.002  # an estimate is rounded as if its standard error were at least this
_NO_DIFFERENCE = (
    "do not differ significantly"  # a test that fails to reject does not show that the sources agree
)


def joint_conclusion(fit: "AnyFit") -> str:
    """Return a paragraph on whether the two sources agree, where the history's H came from, and what using it cost.

    The cost is the rise in the error on the options. If the sources could not be compared, the paragraph says so.
    """
    # Only a fit that was saved by an early release, which tested a single statistic, has no evidence.
    if fit.evidence is None:
        verbs = {"agree": _NO_DIFFERENCE, "rejected": "disagree at every H"}
        verb = verbs.get(str(fit.agreement), "disagree")
        return (
            f"The options and the history {verb}. This fit was saved by an early release, which tested only one "
            "statistic, so the evidence is weak. Calibrate again to combine both estimates."
        )
    if fit.history_method is None:
        return "The history is not used, so the model is fitted to the options alone."

    # Likewise, only a saved fit can have taken its estimates from a family whose paths fail.
    is_from_rejected_family = fit.history_method == "family" and rejects(fit.paths_p_value, fit.level)
    if fit.agreement is None or is_from_rejected_family:
        sentence = (
            "The options and the history are not compared, because a check failed "
            f"({failure_names(fit._checks)})."
        )
        if is_from_rejected_family:
            return sentence
        return (
            f"{sentence} {_method_sentence(fit)} The fit uses the historical estimate alone: "
            f"{_values_and_cost(fit)}."
        )

    sentences = [
        *_agreement_sentences(fit, fit.evidence),
        _method_sentence(fit),
        *_unshared_disagreements(fit, fit.evidence),
    ]
    return " ".join(sentences)


def frontier_table(fit: "Calibration", frontier: pd.DataFrame) -> pd.DataFrame:
    """Format the frontier as text: the best fit to the options at each H, and whether the history allows that H.

    The verdict is blank where the history gave no z-score.
    """
    decimals = {
        "hurst": 3,
        **dict.fromkeys(shape_of(fit.model), 2),
        "rmse": 4,
        "skew_exponent": 2,
        "z_score": 1,
    }
    cells = pd.DataFrame()
    for name, digits in decimals.items():
        if name in frontier:
            cells[name] = formatted(frontier[name], f"{{:z.{digits}f}}")
    if fit.target == "surface":  # the errors are decimals, but the summary speaks of volatility points
        cells["rmse"] = formatted(100 * frontier["rmse"], "{:.2f} points")
    verdicts = frontier["accepted"].map({True: "allows", False: "rejects"})
    cells["history"] = verdicts.where(frontier["z_score"].notna(), "")
    return cells


def _method_sentence(fit: "AnyFit") -> str:
    """Return a sentence on where the history's H came from: the user, the family's own fit, or Whittle's estimator."""
    if fit.history_method == "given" or fit.paths_p_value is None:
        return "The historical H is the estimate that you supplied."
    if fit.history_method == "family":
        return (
            "The historical estimates come from fitting this model family to the history, which does not "
            f"reject it ({p_text(fit.paths_p_value)})."
        )
    if rejects(fit.paths_p_value, fit.level):
        return f"{rejection_text(fit.paths_p_value)}, so the historical H comes from the Whittle estimator."
    return (
        "The fit of this model family to the history did not converge, so the historical H comes from the "
        "Whittle estimator."
    )


def _agreement_sentences(fit: "AnyFit", evidence: pd.DataFrame) -> list[str]:
    """Return sentences on whether the sources agree on the shared parameters, and on how that moved the fit."""
    if not fit.shared:
        return ["No parameter is shared between the options and the history."]
    names = " and ".join(parameter_label(fit, name) for name in fit.shared)
    figures = "; ".join(_both_estimates(fit, name, evidence.loc[name]) for name in fit.shared)
    if fit.agreement == "agree":
        opening = f"The options and the history {_NO_DIFFERENCE} on {names}: {figures}."
        comparison = " ".join([opening, *_weak_evidence_sentences(fit, evidence)])
    else:
        comparison = f"The options and the history disagree on {names}: {figures}."

    if fit.agreement == "rejected":
        return [
            comparison,
            (
                "The history rejects every model of this family within the parameter bounds, so the model is fitted "
                "to the options alone."
            ),
        ]
    if fit.model == fit.options_model:  # the history moved nothing
        return [comparison]
    if fit.agreement == "agree":
        return [comparison, f"Combining the two estimates gives {_values_and_cost(fit)}."]
    return [
        comparison,
        f"The fit is kept inside the history's confidence interval, at {_values_and_cost(fit)}.",
    ]


def _weak_evidence_sentences(fit: "AnyFit", evidence: pd.DataFrame) -> list[str]:
    """Return a sentence if the interval of any shared parameter's difference includes one that matters in practice."""
    intervals = []
    for name in fit.shared:
        row = evidence.loc[name]
        difference = row["options"] - row["history"]
        half_width = critical_value(fit.level) * math.hypot(row["options_error"], row["history_error"])
        if abs(difference) + half_width > material_change(fit.options_model, name):
            ends = interval_phrase((difference - half_width, difference + half_width), decimals=2)
            intervals.append(f"{ends} for {parameter_label(fit, name)}")
    if not intervals:
        return []
    return [
        f"This is only weak evidence that they agree, because the {100 * fit.level:g}% interval of the difference "
        f"is wide ({in_words(intervals)})."
    ]


def _values_and_cost(fit: "AnyFit") -> str:
    """Return a phrase with the shared parameters' joint values, and how much they add to the error on the options."""
    values = []
    for name in fit.shared:
        if hasattr(fit.model, name):
            values.append(f"{parameter_label(fit, name)} = {getattr(fit.model, name):.2f}")
    # The rise in RMSE, with its units. A fall is shown as no cost.
    cost = error_text(fit, max(fit.rmse - fit.options_rmse, 0))
    return f"{' and '.join(values)}, which raises the error on the options by {cost}"


def _unshared_disagreements(fit: "AnyFit", evidence: pd.DataFrame) -> list[str]:
    """Return a sentence for each parameter that is not shared, but on which the sources differ significantly."""
    differing = evidence.index[evidence["p_value"] <= 1 - fit.level]
    sentences = []
    for name in differing.difference(fit.shared):
        figures = _both_estimates(fit, name, evidence.loc[name])
        sentences.append(
            f"The options and the history disagree on {parameter_label(fit, name)}, which the fit does not share "
            f"between them: {figures}."
        )
    return sentences


def _both_estimates(fit: "AnyFit", name: str, row: pd.Series) -> str:
    """Return a phrase with both estimates of a parameter and the p-value, from its row of the evidence."""
    interval = fit._options_interval(name)
    if interval is None:
        options = f"{row['options']:z.2f} (fixed)"
    else:
        options = (
            f"{row['options']:z.2f} ({100 * fit.level:g}% interval {interval_phrase(interval, decimals=2)})"
        )
    history = _with_error(row["history"], row["history_error"])
    return (
        f"the options give {options} and the history gives {history}, with {p_text(row['p_value'])} for the "
        "difference"
    )


def _with_error(value: float, std_error: float) -> str:
    """Return a value and its standard error in words, both rounded to the digits that the error justifies."""
    precision = max(std_error, _FINEST_ROUNDING_ERROR)
    return f"{rounded(value, precision)} (standard error {rounded(std_error, precision)})"
