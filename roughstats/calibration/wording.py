"""A calibration in words and rounded tables."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats._results.base import counted
from roughstats._results.text_tables import p_text, rounded
from roughstats.figures.smiles import tenor
from roughstats.models.parameters import label_of, variance_parameters
from roughstats.models.wording import family_label

if TYPE_CHECKING:
    from roughstats.calibration.result import Calibration

_SWAPS_SHOWN = (1 / 12, 0.25, 1.0)


def share_inside(quotes: pd.DataFrame) -> float | None:
    quoted = quotes.dropna(subset=["bid_vol", "ask_vol"])
    return (
        float(quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"]).mean())
        if len(quoted)
        else None
    )


def future_error(vix_quotes: pd.DataFrame) -> float:
    """The largest, in index points."""
    return float((vix_quotes["model_future"] - vix_quotes["forward"]).abs().max())


def _extent(quotes: pd.DataFrame, is_surface: bool) -> str:
    expiries = counted(quotes["maturity"].nunique(), "expiry", "expiries")
    if not is_surface:
        return expiries
    share = share_inside(quotes)
    inside = "" if share is None else f"; {share:.0%} are inside the spread"
    return f"{counted(len(quotes), 'quote')} in {expiries}{inside}"


def answer(fit: "Calibration") -> list[str]:
    """How well it fits, and what a history says of it."""
    label = family_label(fit.model)
    extent = _extent(fit.quotes, fit.target == "surface")
    lines = [
        f"The fit of {label} has an error of {error_text(fit, fit.rmse)} (root mean square) over {extent}."
    ]
    if fit.vix_quotes is not None and fit.vix_rmse is not None:
        lines.append(
            f"On VIX it is {error_text(fit, fit.vix_rmse)} over {_extent(fit.vix_quotes, True)}. The futures are "
            f"within {future_error(fit.vix_quotes):.2f} index points."
        )
    if conclusion := fit.conclusion:
        lines.append(conclusion)
    return lines


def details(fit: "Calibration") -> list[str]:
    return [line for line in (_floor_line(fit), _closest_pair(fit), _swaps_line(fit)) if line]


def cautions(fit: "Calibration") -> list[str]:
    lines = []
    if fit.std_errors is not None and fit.std_errors.notna().any():
        lines.append("The standard errors hold only inside this family.")
    if fit.on_bound:
        lines.append(f"On a bound: {', '.join(fit.on_bound)}.")
    if fit.unidentified:
        lines.append(
            f"Not identified by these quotes: {', '.join(fit.unidentified)}. Other values fit about as well."
        )
    if not fit.converged:
        lines.append("The search did not converge. Fix a parameter, or pass start.")
    return lines


def parameter_table(fit: "Calibration") -> pd.DataFrame:
    values = fit.model._numbers()
    remarks = dict.fromkeys(fit.unidentified, "not identified") | dict.fromkeys(fit.on_bound, "on a bound")
    family = type(fit.model)
    rows = []
    for name, value in sorted(values.items(), key=lambda item: item[0] != "hurst"):
        digits = 4 if name in variance_parameters(family) or 0 < abs(value) < 0.05 else 2
        error = None if fit.std_errors is None else fit.std_errors.dropna().get(name)
        error_cell = "" if error is None else f"{error:.{digits + (error < 10**-digits)}f}"
        is_held = fit.std_errors is not None and name not in fit.std_errors
        remark = remarks.get(name, "held" if is_held else "")
        rows.append((label_of(family, name), f"{value:z.{digits}f}", error_cell, remark))
    table = pd.DataFrame(rows, columns=["parameter", "value", "std. error", "remark"])
    return table.loc[:, (table != "").any()]


def error_text(fit: "Calibration", error: float) -> str:
    return f"{100 * error:.2f} volatility points" if fit.target == "surface" else f"{error:.4f} in skew"


def joint_conclusion(fit: "Calibration") -> str:
    if fit.evidence is None:  # saved by a release that tested one statistic
        found = {"agree": "agree", "conflict": "disagree", "rejected": "disagree at every H"}[
            str(fit.agreement)
        ]
        return f"The two sources {found}, by one statistic. That is little evidence: calibrate again to weigh both."
    differ = fit.evidence.index[fit.evidence["p_value"] <= 1 - fit.level]
    shared = " and ".join(_label(fit, name) for name in fit.shared)
    sentences = []
    if fit.shared:
        figures = "; ".join(_both(fit, fit.evidence, name) for name in fit.shared)
        sentences.append(
            f"The two sources {'agree' if fit.agreement == 'agree' else 'disagree'} on {shared}: {figures}."
        )
    if fit.agreement == "rejected":
        sentences.append("Every model of this kind is rejected, so this fit is to the options alone.")
    elif fit.model != fit.options_model:
        values = " and ".join(
            f"{_label(fit, name)} = {getattr(fit.model, name):.2f}"
            for name in fit.shared
            if hasattr(fit.model, name)
        )
        how = (
            "Weighing both gives"
            if fit.agreement == "agree"
            else "The fit weighs both, within what the history allows:"
        )
        sentences.append(
            f"{how} {values}, at a cost of {error_text(fit, max(fit.rmse - fit.options_rmse, 0))}."
        )
    for name in differ.difference(fit.shared):
        sentences.append(
            f"They disagree on {_label(fit, name)}, which is not shared: {_both(fit, fit.evidence, name)}."
        )
    if fit.paths_p_value is not None and fit.paths_p_value <= 1 - fit.level + 1e-9:
        sentences.append(
            f"This family's paths fail against the history whatever H is ({p_text(fit.paths_p_value)}), so the "
            "history's estimates are only those that fail least."
        )
    return (
        " ".join(sentences) or "The history does not reject this family's paths, and no parameter is shared."
    )


def evidence_text(fit: "Calibration", evidence: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "parameter": _label(fit, name),
            "options": _with_error(row["options"], row["options_error"]),
            "history": _with_error(row["history"], row["history_error"]),
            "equal": p_text(row["p_value"]),
        }
        for name, row in evidence.iterrows()
    )


def _label(fit: "Calibration", name: str) -> str:
    return "H" if name == "hurst" else label_of(type(fit.model), name)


def _both(fit: "Calibration", evidence: pd.DataFrame, name: str) -> str:
    _, options, history, equal = evidence_text(fit, evidence.loc[[name]]).iloc[0]
    return f"options give {options} and the history {history} ({equal})"


def _with_error(value: float, error: float) -> str:
    shown = max(error, 0.002)
    return f"{rounded(value, shown)} ± {rounded(error, shown)}"


def _floor_line(fit: "Calibration") -> str | None:
    if fit.svi_rmse is None:
        return None
    share = share_inside(fit._svi_quotes)
    inside = "" if share is None else f", with {share:.0%} inside the spread"
    return f"A smooth curve through each expiry (SVI) leaves {error_text(fit, fit.svi_rmse)}{inside}."


def _closest_pair(fit: "Calibration") -> str:
    if fit.correlations is None or len(fit.correlations) < 2:
        return ""
    pairs = fit.correlations.stack()
    pairs = pairs[[first != second for first, second in pairs.index]].dropna()
    if pairs.empty:
        return ""
    first, second = pairs.abs().idxmax()
    names = f"{_label(fit, first)} and {_label(fit, second)}"
    return f"The most correlated parameters are {names} ({pairs[first, second]:z.2f})."


def _swaps_line(fit: "Calibration") -> str | None:
    swaps = None if fit.market is None else fit.market.dropna()
    if swaps is None or swaps.empty:
        return None
    nearest = sorted({int(swaps.index.get_indexer([time], "nearest")[0]) for time in _SWAPS_SHOWN})
    parts = [
        f"{row['model_swap']:.1%} against {row['market_swap']:.1%} at {tenor(time)}"
        for time, row in swaps.iloc[nearest].iterrows()
    ]
    return f"Its variance swaps, against the market's: {', '.join(parts)}."
