"""Describe a pooled fit in sentences and rounded tables."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats._results.text_tables import formatted, interval_text, rounded
from roughstats._results.words import counted, in_words, moment_text
from roughstats.calibration.wording import unidentified_sentence
from roughstats.models.parameters import label_of
from roughstats.models.wording import family_label

if TYPE_CHECKING:
    from roughstats.calibration.pooled.result import PooledCalibration

_FINEST_ERROR = 0.002  # an estimate is rounded as if its standard error were at least this
_STRONG_CORRELATION = 0.5


def headline(pooled: "PooledCalibration") -> str:
    """Return the sentences on what was fitted and how well, with the common values unless a check failed."""
    dates = list(pooled.fits)
    fitted = (
        f"The pooled fit of {family_label(pooled.model)} covers {counted(len(dates), 'date')}, from "
        f"{moment_text(dates[0])} to {moment_text(dates[-1])}. Its root mean square error is "
        f"{100 * pooled.rmse:.2f} volatility points on an average date."
    )
    if not pooled.reliable:
        return f"{fitted} No estimate is given, because a check failed."
    phrases = []
    for name, row in pooled.parameters.iterrows():
        phrases.append(f"{_label(pooled, name)} = {_value(row)} (95% interval {_interval(row)})")
    return f"The estimates for all dates together are {in_words(phrases)}. {fitted}"


def figure_title(pooled: "PooledCalibration") -> str:
    """Return a title that names the common parameters, with their values unless a check failed."""
    if not pooled.reliable:
        names = [_label(pooled, name) for name in pooled.parameters.index]
        return f"With {in_words(names)} the same on every date (a check failed)"
    phrases = [f"{_label(pooled, name)} = {_value(row)}" for name, row in pooled.parameters.iterrows()]
    return f"With {in_words(phrases)} on every date"


def parameter_cells(pooled: "PooledCalibration") -> pd.DataFrame:
    """Return a table of text with each common parameter's estimate, error, interval and any remark."""
    rows = []
    for name, row in pooled.parameters.iterrows():
        remark = ""
        if name in pooled.on_bound:
            remark = "on a bound"
        elif name in pooled.unidentified:
            remark = "not identified"
        std_error = rounded(row["std_error"], _precision(row))
        rows.append((_label(pooled, name), _value(row), std_error, _interval(row), remark))
    cells = pd.DataFrame(rows, columns=["parameter", "estimate", "std. error", "95% interval", "remark"])
    return cells.loc[:, (cells != "").any()]


def caution(pooled: "PooledCalibration") -> str:
    """Return the sentences under the table of parameters, on how far it can be trusted."""
    if not pooled.reliable:
        return "These values should not be quoted as estimates, because a check failed."
    text = "The intervals allow for autocorrelation between dates. They assume that this is the right model family."
    if pooled.unidentified:
        text += f" {unidentified_sentence(pooled, pooled.model, 'these data')}"
    return text


def constancy_sentence(pooled: "PooledCalibration") -> str:
    """Return a sentence on which of the other parameters fail to stay constant."""
    constancy = pooled.constancy
    moving = constancy[~constancy["constant"]]
    if moving.empty:
        names = [_label(pooled, name) for name in constancy.index]
        return (
            f"The data are also consistent with a constant {in_words(names)}, as they should be if the model is "
            "right."
        )
    phrases = []
    for name, row in moving.iterrows():
        phrase = f"{_label(pooled, name)} ranges from {row['low']:.2f} to {row['high']:.2f}"
        if row["volatility_correlation"] > _STRONG_CORRELATION:
            phrase += " (rising with volatility)"
        elif row["volatility_correlation"] < -_STRONG_CORRELATION:
            phrase += " (falling as volatility rises)"
        phrases.append(phrase)
    return (
        "If the model were right, the other parameters would also be constant over time, but they are not. "
        f"Over the middle 80% of the dates, {', and '.join(phrases)}."
    )


def constancy_cells(pooled: "PooledCalibration") -> pd.DataFrame:
    """Return the table of constancy as text."""
    constancy = pooled.constancy
    cells = {
        "parameter": [_label(pooled, name) for name in constancy.index],
        "median": formatted(constancy["median"], "{:z.2f}"),
        "middle 80%": formatted(constancy["low"], "{:z.2f} to ") + formatted(constancy["high"], "{:z.2f}"),
        "median std. error": formatted(constancy["std_error"], "{:.3f}"),
        "correlation with volatility": formatted(constancy["volatility_correlation"], "{:z.2f}"),
        "constant": constancy["constant"].map({True: "yes", False: "no"}),
    }
    return pd.DataFrame(cells).reset_index(drop=True)


def _label(pooled: "PooledCalibration", name: str) -> str:
    return label_of(type(pooled.model), name)


def _precision(row: pd.Series) -> float:
    """Return the error by which a parameter is rounded. It comes from the interval, which always exists."""
    return max((row["upper"] - row["lower"]) / 4, _FINEST_ERROR)


def _value(row: pd.Series) -> str:
    return rounded(row["estimate"], _precision(row))


def _interval(row: pd.Series) -> str:
    return interval_text(row["lower"], row["upper"], _precision(row))
