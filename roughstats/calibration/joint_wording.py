"""What a joint fit found, in words and in a table."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats._results.checks import failure_names
from roughstats._results.text_tables import formatted, p_text, rounded
from roughstats.calibration.history_source import rejection_text, rejects
from roughstats.calibration.wording import error_text, parameter_label
from roughstats.models.parameters import shape_of

if TYPE_CHECKING:
    from roughstats.calibration.result import Calibration


def joint_conclusion(fit: "Calibration") -> str:
    """Return where the history's H came from, whether the two sources agree, and at what cost."""
    if fit.evidence is None:  # saved by a release that tested one statistic
        found = {"agree": "agree", "rejected": "disagree at every H"}.get(str(fit.agreement), "disagree")
        return f"The two sources {found}, by one statistic. That is little evidence: calibrate again to weigh both."
    if fit.history_method is None:
        return "Nothing is taken from the history, so this fit is to the options alone."

    is_from_rejected_family = fit.history_method == "family" and rejects(fit.paths_p_value, fit.level)
    if fit.agreement is None or is_from_rejected_family:
        sentence = f"The two sources are not compared, because a check failed ({failure_names(fit._checks)})."
        if is_from_rejected_family:
            return sentence
        return f"{sentence} {_source(fit)} The fit takes it as it is: {_joint_values(fit)}."

    sentences = [*_agreement(fit, fit.evidence), _source(fit), *_other_disagreements(fit, fit.evidence)]
    return " ".join(sentences)


def frontier_table(fit: "Calibration", frontier: pd.DataFrame) -> pd.DataFrame:
    """Return the best fit to the options at each H, with the history's verdict on it."""
    places = {
        "hurst": 3,
        **dict.fromkeys(shape_of(fit.model), 2),
        "rmse": 4,
        "skew_exponent": 2,
        "z_score": 1,
    }
    cells = pd.DataFrame()
    for name, digits in places.items():
        if name in frontier:
            cells[name] = formatted(frontier[name], f"{{:z.{digits}f}}")
    verdicts = frontier["accepted"].map({True: "allows", False: "rejects"})
    cells["history"] = verdicts.where(frontier["z_score"].notna(), "")
    return cells


def _source(fit: "Calibration") -> str:
    if fit.history_method == "given" or fit.paths_p_value is None:
        return "The history's H is the estimate that was given."
    if fit.history_method == "family":
        return (
            f"The history's estimates come from this family, whose paths pass ({p_text(fit.paths_p_value)})."
        )
    if rejects(fit.paths_p_value, fit.level):
        return f"{rejection_text(fit.paths_p_value)}, so the history's H is Whittle's estimate."
    return "This family's fit to the history did not converge, so the history's H is Whittle's estimate."


def _agreement(fit: "Calibration", evidence: pd.DataFrame) -> list[str]:
    if not fit.shared:
        return ["No parameter is shared."]
    names = " and ".join(parameter_label(fit, name) for name in fit.shared)
    figures = "; ".join(_both_estimates(evidence.loc[name]) for name in fit.shared)
    verb = "agree" if fit.agreement == "agree" else "disagree"
    sentences = [f"The two sources {verb} on {names}: {figures}."]
    if fit.agreement == "rejected":
        sentences.append("Every model of this kind is rejected, so this fit is to the options alone.")
    elif fit.model == fit.options_model:
        return sentences
    elif fit.agreement == "agree":
        sentences.append(f"Weighing both gives {_joint_values(fit)}.")
    else:
        sentences.append(f"The fit stays within what the history allows: {_joint_values(fit)}.")
    return sentences


def _joint_values(fit: "Calibration") -> str:
    values = []
    for name in fit.shared:
        if hasattr(fit.model, name):
            values.append(f"{parameter_label(fit, name)} = {getattr(fit.model, name):.2f}")
    cost = error_text(fit, max(fit.rmse - fit.options_rmse, 0))
    return f"{' and '.join(values)}, at a cost of {cost}"


def _other_disagreements(fit: "Calibration", evidence: pd.DataFrame) -> list[str]:
    differing = evidence.index[evidence["p_value"] <= 1 - fit.level]
    sentences = []
    for name in differing.difference(fit.shared):
        figures = _both_estimates(evidence.loc[name])
        sentences.append(f"They disagree on {parameter_label(fit, name)}, which is not shared: {figures}.")
    return sentences


def _both_estimates(row: pd.Series) -> str:
    options = _with_error(row["options"], row["options_error"])
    history = _with_error(row["history"], row["history_error"])
    return f"options give {options} and the history {history} ({p_text(row['p_value'])})"


def _with_error(value: float, error: float) -> str:
    shown = max(error, 0.002)
    return f"{rounded(value, shown)} ± {rounded(error, shown)}"
