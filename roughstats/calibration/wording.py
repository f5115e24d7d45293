"""A calibration in words and rounded tables."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats._results.words import counted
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


def error_sentences(fit: "Calibration") -> list[str]:
    """Return how well the model fits each market."""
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
    return lines


def details(fit: "Calibration") -> list[str]:
    return [line for line in (_floor_line(fit), _closest_pair(fit), _swaps_line(fit)) if line]


def cautions(fit: "Calibration") -> list[str]:
    lines = []
    if not fit.reliable:
        lines.append("These values should not be quoted as estimates, because a check failed.")
    elif fit.std_errors is not None and fit.std_errors.notna().any():
        lines.append("The standard errors hold only inside this family.")
    if fit.on_bound:
        lines.append(f"On a bound: {', '.join(fit.on_bound)}.")
    if fit.unidentified:
        lines.append(
            f"Not identified by these quotes: {', '.join(fit.unidentified)}. Other values fit about as well."
        )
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


def parameter_label(fit: "Calibration", name: str) -> str:
    return "H" if name == "hurst" else label_of(type(fit.model), name)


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
    names = f"{parameter_label(fit, first)} and {parameter_label(fit, second)}"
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
