"""What a calibration takes from an option surface: its quotes or skews, a first variance curve, and its forwards.

A surface's `quotes` are a table with a row for each option. The standard window keeps maturities from 7 days to 2
years, and strikes from -3 to 1.5 standard deviations of log-moneyness. A `Remedy` is an error's advice, in which a
dict stands for arguments that the user should pass.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.calibration.objectives import SkewErrors
from roughstats.calibration.window import Window, in_window
from roughstats.errors import InputError
from roughstats.market.smiles import smiles_of, swap_total_variances
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance, flat_curve
from roughstats.pricing.arguments import maturities_of
from roughstats.pricing.choice import pricer_for

# A quote is an outlier if its volatility differs by more than this factor from the median of its neighbours.
_MOST_QUOTE_RATIO = 2
# A whole expiry is one if its median volatility differs by more than this factor from the median over expiries. No real
# smile in the standard window does.
_MOST_EXPIRY_RATIO = 4.0
_USUAL_VARIANCE = 0.04  # a first guess, where only skews are given


class SkewTarget(NamedTuple):
    """What a fit to at-the-money skews takes from the market.

    `objective` holds the skews, and `first_curve` is a first guess at the forward variance. `fixed` is what the user
    fixed, with the market's curve added if that is to be held. `notes` say what was left out or assumed.
    """

    objective: SkewErrors
    first_curve: ForwardVariance
    fixed: dict[str, Any]
    notes: list[str]


def chosen_quotes(surface: Any, window: Window) -> tuple[OptionSurface, list[str]]:
    """Return a surface of the quotes to fit, and notes on those that were left out.

    Outliers are always left out. So are the quotes outside the `window` of maturities and strikes.
    Raises InputError unless `surface` is an OptionSurface of options on an asset.
    """
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface. Make one with read_options or OptionSurface.from_frame.")
    if surface.on_vix:
        raise InputError(
            (
                "These are options on a volatility index such as VIX, but the model would price them as options "
                "on a stock."
            ),
            Remedy(
                "Calibrate to options on the index's own underlying, such as SPX, and pass these as ",
                {"vix": ...},
                ".",
            ),
        )

    chosen, notes = in_window(surface, window)
    quotes = chosen.quotes
    is_plausible = _is_plausible(quotes)
    outliers = int((~is_plausible).sum())
    if outliers:
        notes.append(
            f"Left out {counted(outliers, 'quote')} whose implied volatility is far out of line with that of "
            "neighbouring quotes."
        )
    return OptionSurface(quotes[is_plausible].reset_index(drop=True), surface.date), notes


def _is_plausible(quotes: pd.DataFrame) -> BoolArray:
    """Return a mask of the quotes that are not outliers.

    Each quote's volatility is compared with the median of itself and its two neighbouring strikes on either side. Each
    expiry's median volatility is compared with the median of those over all expiries. The quotes of an expiry must be
    in order of strike, as a surface's are.
    """
    smiles = smiles_of(quotes)  # one for each expiry, with its mid `volatilities` and their positions, `rows`
    levels = np.array([np.median(smile.volatilities) for smile in smiles])
    is_plausible = np.zeros(len(quotes), dtype=bool)
    for smile, relative_level in zip(smiles, levels / np.median(levels), strict=True):
        ratios = smile.volatilities / _running_median(smile.volatilities)
        is_near_neighbours = (ratios >= 1 / _MOST_QUOTE_RATIO) & (ratios <= _MOST_QUOTE_RATIO)
        is_usual_expiry = 1 / _MOST_EXPIRY_RATIO <= relative_level <= _MOST_EXPIRY_RATIO
        is_plausible[smile.rows] = is_near_neighbours & is_usual_expiry
    return is_plausible


def _running_median(values: FloatArray) -> FloatArray:
    """Return the median of the five values centred on each one, or of as many of them as exist near the ends."""
    padded = np.concatenate([[np.nan] * 2, values, [np.nan] * 2])
    rows = np.arange(len(values))
    windows = np.sort(padded[rows[:, np.newaxis] + np.arange(5)])  # NaN comes last
    counts = np.isfinite(windows).sum(axis=1)
    lower_middle = windows[rows, (counts - 1) // 2]
    upper_middle = windows[rows, counts // 2]
    return (lower_middle + upper_middle) / 2


def first_curve_of(surface: OptionSurface) -> ForwardVariance:
    """Return a first guess at the forward variance curve, with a flat piece for each expiry.

    Each piece is that expiry's variance swap rate. The rates are smooth, whereas the true forward variances are their
    differences, which are noisy.
    """
    maturities = np.unique(surface.quotes["maturity"])
    swap_rates = surface.forward_variance().integral(maturities) / maturities
    return ForwardVariance(tuple(maturities), tuple(swap_rates))


def chosen_skews(
    surface: Any, window: Window, fixed: dict[str, Any], needs_curve: bool, level_names: tuple[str, ...]
) -> SkewTarget:
    """Return the at-the-money skews to fit, from an OptionSurface or from a Series of skews by maturity.

    Skews say little about the level of variance, so the curve is not fitted to them. If the model `needs_curve`, it is
    held at that of the surface's variance swaps; a Series has none, and is refused. `level_names` are the family's
    parameters that can replace a curve, such as v0 and theta. `window` is as in `chosen_quotes`.
    """
    notes: list[str] = []
    if isinstance(surface, pd.Series):
        if needs_curve:
            example = dict.fromkeys(level_names or ["forward_variance"], 0.02)  # only for the message
            raise InputError(
                "Skews alone do not determine the level of variance.",
                Remedy("Fix it, as in ", {"fixed": example}, "."),
            )
        skews = surface.sort_index()
        fixed_levels = [fixed[name] for name in level_names if name in fixed]
        # The first guess is flat, at the first level of variance that the user fixed, if any.
        first_curve = flat_curve(fixed_levels[0] if fixed_levels else _USUAL_VARIANCE)
        maturities_of(skews.index)  # raises unless they are valid
        checks.numbers("The skews", skews)
    else:
        chosen, notes = chosen_quotes(surface, window)
        skews = chosen.atm_skew()
        first_curve = first_curve_of(chosen)
        if needs_curve:
            fixed = fixed | {"forward_variance": chosen.forward_variance()}
            notes.append(
                "The forward variance curve was not fitted. It was taken from the variance swap rates that the "
                "quotes imply."
            )
    # Either way the skews are in order of maturity, which the objective requires.
    rows = pd.DataFrame({"maturity": skews.index.to_numpy(float), "skew": skews.to_numpy(float)})
    return SkewTarget(SkewErrors(rows), first_curve, fixed, notes)


def market_table(surface: Any, model: Model, fitted_maturities: FloatArray) -> pd.DataFrame | None:
    """Return the forward, the discount factor, and the market's and the model's variance swaps, by maturity.

    The swaps are quoted as volatilities, and are NaN except at the `fitted_maturities`. The market's use every strike,
    including those that the fit left out. Returns None if `surface` is only a Series of skews.
    """
    if not isinstance(surface, OptionSurface):
        return None
    table = surface.quotes.groupby("maturity")[["forward", "discount"]].median()
    maturities = table.index.to_numpy()
    is_fitted = np.isin(maturities, fitted_maturities)

    # A total variance is the swap's rate times its maturity.
    market_totals = np.where(is_fitted, swap_total_variances(surface.quotes).to_numpy(), np.nan)
    model_totals = np.full(len(maturities), np.nan)
    model_totals[is_fitted] = pricer_for(model).total_variances(maturities[is_fitted])
    table["market_swap"] = np.sqrt(market_totals / maturities)
    table["model_swap"] = np.sqrt(model_totals / maturities)
    return table


def log_linear(known: pd.Series, maturity: Any) -> FloatArray:
    """Interpolate positive values, such as forwards, linearly in their logarithm.

    `known` is indexed by maturity. Outside its range, the values grow at their mean rate over that whole range. A
    scalar `maturity` gives a scalar.
    """
    times = known.index.to_numpy(float)
    logs = np.log(known.to_numpy(float))
    wanted = maturities_of(maturity)
    mean_rate = (logs[-1] - logs[0]) / (times[-1] - times[0]) if len(times) > 1 else 0.0
    nearest_inside = np.clip(wanted, times[0], times[-1])
    wanted_logs = np.interp(nearest_inside, times, logs) + mean_rate * (wanted - nearest_inside)
    return np.exp(wanted_logs)[()]  # the empty index turns an array with no dimensions into a scalar
