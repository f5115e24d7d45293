"""What a calibration takes from a surface: its quotes or skews, a first curve, and its forwards."""

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.calibration.objectives import SkewErrors
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface, smiles_of, swap_totals
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance, flat_curve
from roughstats.pricing.arguments import maturities_of
from roughstats.pricing.choice import pricer_for

_WILD = 4.0  # no smile in the standard window is this many times its own median
_USUAL_VARIANCE = 0.04


def chosen_quotes(surface: Any, window: bool, notes: list[str]) -> OptionSurface:
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface. Make one with read_options or OptionSurface.from_frame.")
    if surface.on_vix:
        raise InputError(
            "These are options on a volatility index such as VIX, and the model would price them as a stock's.",
            Remedy(
                "Calibrate to options on the index's own underlying, such as SPX, and pass these as ",
                {"vix": ...},
                ".",
            ),
        )
    try:
        quotes = (surface.standard_window() if window else surface).quotes
    except InputError:
        raise InputError(
            f"No quote of {surface!r} lies in the standard window, 7 days to 2 years and -3 to 1.5 deviations.",
            Remedy("Pass ", {"window": False}, " to use them all."),
        ) from None
    if len(quotes) < len(surface.quotes):
        notes.append(f"The standard window holds {len(quotes):,} of the {len(surface.quotes):,} quotes.")
    sane = _is_in_line(quotes)
    if not sane.all():
        notes.append(
            f"Left out {counted(int((~sane).sum()), 'quote')} far out of line with their neighbours."
        )
    return OptionSurface(quotes[sane].reset_index(drop=True), surface.date)


def _is_in_line(quotes: pd.DataFrame) -> BoolArray:
    """Each quote against its two neighbours on either side, and its expiry against the others."""
    smiles = smiles_of(quotes)
    levels = np.array([np.median(smile.volatilities) for smile in smiles])
    in_line = np.zeros(len(quotes), dtype=bool)
    for smile, level in zip(smiles, levels / np.median(levels), strict=True):
        ratios = smile.volatilities / _running_median(smile.volatilities)
        in_line[smile.rows] = (ratios >= 1 / 2) & (ratios <= 2) & (1 / _WILD <= level <= _WILD)
    return in_line


def _running_median(values: FloatArray) -> FloatArray:
    """Of five, and of fewer at the ends."""
    padded = np.concatenate([[np.nan] * 2, values, [np.nan] * 2])
    rows = np.arange(len(values))
    ordered = np.sort(padded[rows[:, np.newaxis] + np.arange(5)])  # NaN comes last
    counts = np.isfinite(ordered).sum(axis=1)
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2


def first_curve(surface: OptionSurface) -> ForwardVariance:
    """Swap rates themselves, which are smooth, and not their differences."""
    maturities = np.unique(surface.quotes["maturity"])
    return ForwardVariance(
        tuple(maturities), tuple(surface.forward_variance().integral(maturities) / maturities)
    )


def chosen_skews(
    surface: Any, window: bool, fixed: dict[str, Any], curve: bool, flat: tuple[str, ...], notes: list[str]
) -> tuple[SkewErrors, ForwardVariance]:
    """A skew says little about the variance's level, so that is fixed: by the user, or from the surface."""
    if isinstance(surface, pd.Series):
        if curve:
            example = dict.fromkeys(flat or ["forward_variance"], 0.02)
            raise InputError(
                "Skews alone do not give the variance.", Remedy("Fix it, as in ", {"fixed": example}, ".")
            )
        skews = surface.sort_index()
        guess = flat_curve(next((fixed[name] for name in flat if name in fixed), _USUAL_VARIANCE))
        maturities_of(skews.index)
        checks.numbers("The skews", skews)
    else:
        chosen = chosen_quotes(surface, window, notes)
        skews, guess = chosen.atm_skew(), first_curve(chosen)
        if curve:
            fixed["forward_variance"] = chosen.forward_variance()
            notes.append("The forward variance curve is that of the surface's variance swaps.")
    return SkewErrors(
        pd.DataFrame({"maturity": skews.index.to_numpy(float), "skew": skews.to_numpy(float)})
    ), guess


def market_table(surface: Any, model: Model, maturities: FloatArray) -> pd.DataFrame | None:
    """By maturity: the forward, the discount factor, and the volatility of the market's and the model's variance swap.

    The market's come from every strike, also those outside the window. They are given where the fit has an expiry.
    """
    if not isinstance(surface, OptionSurface):
        return None
    table = surface.quotes.groupby("maturity")[["forward", "discount"]].median()
    times = table.index.to_numpy()
    fitted = np.isin(times, maturities)
    totals = np.full((2, len(times)), np.nan)
    totals[0, fitted] = swap_totals(surface).to_numpy()[fitted]
    totals[1, fitted] = pricer_for(model).total_variances(times[fitted])
    table["market_swap"], table["model_swap"] = np.sqrt(totals / times)
    return table


def log_linear(known: pd.Series, maturity: Any) -> FloatArray:
    """Between the known maturities; beyond them, at the mean rate over them all."""
    times, logs = known.index.to_numpy(float), np.log(known.to_numpy(float))
    wanted = maturities_of(maturity)
    slope = (logs[-1] - logs[0]) / (times[-1] - times[0]) if len(times) > 1 else 0.0
    inside = np.clip(wanted, times[0], times[-1])
    return np.exp(np.interp(inside, times, logs) + slope * (wanted - inside))[()]
