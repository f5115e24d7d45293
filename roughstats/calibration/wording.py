"""Describe a calibration in sentences and rounded tables, for its summary.

A fit's tables of quotes hold the model's implied volatility, `model_vol`, beside the market's `bid_vol`, `mid_vol` and
`ask_vol`. A volatility point is 0.01 in implied volatility.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._results.checks import failures
from roughstats._results.words import counted, in_words
from roughstats.figures.smiles import tenor
from roughstats.models.base import Model
from roughstats.models.parameters import declared, label_of, variance_parameters
from roughstats.models.usual import HURST
from roughstats.models.wording import family_label

if TYPE_CHECKING:
    from roughstats.calibration.pooled.result import PooledCalibration
    from roughstats.calibration.result import Calibration

    AnyFit = Calibration | PooledCalibration  # a fit to one date, or to many

_SWAP_MATURITIES_SHOWN = (1 / 12, 0.25, 1.0)  # in years
_SMALL_VALUE = 0.05  # a parameter below this size is shown with four decimals instead of two


def share_inside_spread(quotes: pd.DataFrame) -> float | None:
    """Return the share of two-sided quotes whose model volatility lies between bid and ask, or None without any."""
    two_sided = quotes.dropna(subset=["bid_vol", "ask_vol"])
    if two_sided.empty:
        return None
    return float(two_sided["model_vol"].between(two_sided["bid_vol"], two_sided["ask_vol"]).mean())


def future_error(vix_quotes: pd.DataFrame) -> float:
    """Return the largest absolute error in a VIX future, in index points."""
    return float((vix_quotes["model_future"] - vix_quotes["forward"]).abs().max())


def _quotes_phrase(quotes: pd.DataFrame, is_surface: bool) -> str:
    """Return the end of a sentence, such as "3 expiries" for skews, and then any sentence on the bid-ask spread."""
    expiries = counted(quotes["maturity"].nunique(), "expiry", "expiries")
    if not is_surface:
        return expiries
    share = share_inside_spread(quotes)
    inside = (
        "" if share is None else f". The model is inside the bid-ask spread for {share:.0%} of the quotes"
    )
    return f"{counted(len(quotes), 'quote')} in {expiries}{inside}"


def error_sentences(fit: "Calibration") -> list[str]:
    """Return a sentence on how well the model fits the options, and another on VIX if that was fitted too."""
    label = family_label(fit.model)
    quotes = _quotes_phrase(fit.quotes, is_surface=fit.target == "surface")
    sentences = [
        f"The fit of {label} has a root mean square error of {error_text(fit, fit.rmse)} over {quotes}."
    ]
    if fit.vix_quotes is not None and fit.vix_rmse is not None:
        vix_quotes = _quotes_phrase(fit.vix_quotes, is_surface=True)
        sentences.append(
            f"On VIX options, the error is {error_text(fit, fit.vix_rmse)} over {vix_quotes}. The model's "
            f"VIX futures are within {future_error(fit.vix_quotes):.2f} index points of the market's."
        )
    return sentences


def details(fit: "Calibration") -> list[str]:
    """Return whichever apply of the sentences on the SVI benchmark, correlated parameters and variance swaps."""
    sentences = (_svi_sentence(fit), _correlation_sentence(fit), _swaps_sentence(fit))
    return [sentence for sentence in sentences if sentence is not None]


def cautions(fit: "Calibration") -> list[str]:
    """Return the warnings that go under the table of parameters, on how far its values and errors can be trusted.

    A fit is `reliable` if it passes all its checks. Its family is its class of models, such as rough Heston.
    """
    sentences = []
    if not fit.reliable:
        sentences.append("These values should not be quoted as estimates, because a check failed.")
    elif fit.std_errors is not None and fit.std_errors.notna().any():
        sentences.append("The intervals assume that this is the right model family.")
    if fit._profiles is None and fit.std_errors is not None:
        sentences.append(
            "This fit was saved without its profile intervals, so the intervals use a normal approximation, "
            "limited to each parameter's range."
        )
    if fit.on_bound:
        sentences.append(f"The fit lies on a bound of the allowed range of {in_words(fit.on_bound)}.")
    if fit.unidentified:
        # The test was made on the fit to the options alone, before any history was used.
        sentences.append(unidentified_sentence(fit, fit.options_model, "the option quotes alone"))
        if fit.model != fit.options_model:
            sentences.append("The intervals above also use the history, so they can be narrower than that.")
    return sentences


def unidentified_sentence(fit: "AnyFit", model: Model, data: str) -> str:
    """Return a sentence on what "not identified" means, with the threshold for each parameter that is marked so.

    `model` has the values at which the parameters were tested, and `data` names what they were fitted to.
    """
    thresholds = []
    for name in fit.unidentified:
        thresholds.append(f"{material_change(model, name):.2g} for {parameter_label(fit, name)}")
    return (
        f"'Not identified' means that {data} do not determine a parameter, at 95% confidence, to within a change "
        f"that matters in practice ({in_words(thresholds)})."
    )


def material_change(model: Model, name: str) -> float:
    """Return the smallest change in one of a model's parameters that matters in practice, such as 0.1 in H."""
    if name == "hurst" and name not in model._numbers():  # a smooth model has no such parameter
        return HURST.material_change(0.5)
    declaration = declared(type(model), model._parameters())[name]
    return declaration.material_change(model._numbers()[name])


def parameter_table(fit: "Calibration") -> pd.DataFrame:
    """Return a table of text with each parameter's value, 95% interval and remark. H comes first.

    A column that would be wholly blank is left out.
    """
    family = type(fit.model)
    values = fit.model._numbers()  # the parameters that are single numbers, by name
    profiles = fit._known_profiles
    rows = []
    for name in sorted(values, key=lambda name: name != "hurst"):
        value = values[name]
        is_small = name in variance_parameters(family) or 0 < abs(value) < _SMALL_VALUE
        decimals = 4 if is_small else 2
        value_cell = f"{value:z.{decimals}f}"
        profile = profiles.get(name)
        interval_cell = "" if profile is None else interval_phrase(profile.interval(0.95), decimals)
        rows.append((label_of(family, name), value_cell, interval_cell, _remark(fit, name)))
    table = pd.DataFrame(rows, columns=["parameter", "value", "95% interval", "remark"])
    return table.loc[:, (table != "").any()]


def interval_phrase(ends: tuple[float, float], decimals: int) -> str:
    """Return "lower to upper". It has one more decimal if rounding would close it, or move a bound such as 0.005."""
    lower, upper = ends
    is_too_coarse = upper - lower < 2 * 10**-decimals
    for end in ends:
        if end != round(end, decimals) and end == round(end, decimals + 1):
            is_too_coarse = True
    if is_too_coarse:
        decimals += 1
    return f"{lower:z.{decimals}f} to {upper:z.{decimals}f}"


def kappa_held_sentence(fit: "Calibration") -> str | None:
    """Return a sentence on what H would be with kappa held, and at what cost, or None if that is not known.

    It is withheld for a fit whose prices fail a check.
    """
    if failures(fit._model_checks) or fit._kappa_held is None:
        return None
    held = fit._kappa_held
    source = "" if fit.frontier is None else " from the options alone"
    cost = error_text(fit, max(held.rmse - fit.options_rmse, 0))
    return (
        f"With kappa fixed at {held.kappa:g}, H{source} would be {held.hurst:.2f}, and the error would rise by "
        f"{cost}."
    )


def _remark(fit: "Calibration", name: str) -> str:
    """Return the remark on a parameter in the table, or "".

    "fixed" means that the search did not fit it. Only fitted parameters have an entry in `std_errors`.
    """
    if name in fit.on_bound:
        return "on a bound"
    if name in fit.unidentified:
        return "not identified"
    if fit.std_errors is not None and name not in fit.std_errors:
        return "fixed"
    return ""


def error_text(fit: "AnyFit", error: float) -> str:
    """Format an error in the units of what was fitted: volatility points, or skew."""
    if fit.target == "surface":
        return f"{100 * error:.2f} volatility points"
    return f"{error:.4f} in skew"


def parameter_label(fit: "AnyFit", name: str) -> str:
    """Return the name by which sentences call a parameter."""
    return "H" if name == "hurst" else label_of(type(fit.model), name)


def _svi_sentence(fit: "Calibration") -> str | None:
    """Return a sentence on the error of a separate SVI curve for each expiry, a benchmark for the model's, or None."""
    if fit.svi_rmse is None:
        return None
    share = share_inside_spread(fit._svi_quotes)
    inside = "" if share is None else f", and is inside the spread for {share:.0%} of the quotes"
    return (
        "For comparison, a separate SVI curve for each expiry has an error of "
        f"{error_text(fit, fit.svi_rmse)}{inside}."
    )


def _correlation_sentence(fit: "Calibration") -> str | None:
    """Return a sentence on the two parameters whose errors are most strongly correlated, or None without a pair."""
    if fit.correlations is None or len(fit.correlations) < 2:
        return None
    by_pair = fit.correlations.stack()
    is_off_diagonal = [first != second for first, second in by_pair.index]
    by_pair = by_pair[is_off_diagonal].dropna()
    if by_pair.empty:
        return None
    first, second = by_pair.abs().idxmax()
    names = f"{parameter_label(fit, first)} and {parameter_label(fit, second)}"
    return (
        f"The most strongly correlated estimates are those of {names} (correlation "
        f"{by_pair[first, second]:z.2f})."
    )


def _swaps_sentence(fit: "Calibration") -> str | None:
    """Return a sentence that compares the model's variance swaps with the market's, or None if there are none.

    It quotes them as volatilities, at the fitted expiries nearest to one month, three months and a year.
    """
    if fit.market is None:
        return None
    # The table is indexed by maturity, and its swaps are NaN at the expiries that were not fitted.
    swaps = fit.market.dropna()
    if swaps.empty:
        return None
    nearest_rows = np.unique(swaps.index.get_indexer(_SWAP_MATURITIES_SHOWN, "nearest"))
    comparisons = []
    for maturity, row in swaps.iloc[nearest_rows].iterrows():
        comparisons.append(f"{row['model_swap']:.1%} against {row['market_swap']:.1%} at {tenor(maturity)}")
    return f"Variance swap volatilities, model against market: {', '.join(comparisons)}."
