"""`surface_dynamics`: the H of the way in which a market's option surfaces move with its returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.words import counted
from roughstats.calibration.day_pairs import (
    FEWEST_MOVES,
    at_maturities,
    listed,
    log_spot_of,
    measured_dates,
    usable_moves,
)
from roughstats.calibration.dynamics.checks import power_law_checks, response_check, sample_checks
from roughstats.calibration.dynamics.forms import (
    POWER_LAW,
    FittedForm,
    fitted_forms,
    forms_table,
    hurst_std_error,
    preferred_form,
)
from roughstats.calibration.dynamics.responses import Responses, regressed_responses
from roughstats.calibration.dynamics.result import SurfaceDynamics
from roughstats.calibration.market import chosen_quotes
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import slope_weights
from roughstats.market.smiles import swap_total_variances
from roughstats.market.surface import OptionSurface
from roughstats.pricing.arguments import maturities_of

_MONTHS = np.array([1, 2, 3, 6, 9, 12, 18, 24]) / 12
# Weekends and events move these maturities much, so they are used only if the expiries end before _SHORT_DATED years.
_WEEKS = np.array([7, 14]) / 365
_SHORT_DATED = 0.5
_REACHED_SHARE = (
    0.95  # the default maturities lie within the expiries of this share of the dates, at each end
)
_LEAST_RATIO = 1.15  # between neighbouring default maturities
_FEWEST_MATURITIES = 3


class TermStructure(NamedTuple):
    """All that is kept of one date.

    `one_month` is the volatility at the money for a month, in whose units the next return is measured. There is one of
    the `volatilities` for each of the increasing `expiries`, which are in years.
    """

    log_spot: float
    one_month: float
    expiries: FloatArray
    volatilities: FloatArray


def surface_dynamics(
    surfaces: Mapping[Any, OptionSurface], maturity: ArrayLike | None = None, *, volatility: str = "swap"
) -> SurfaceDynamics:
    """Estimate H from the response of implied volatility to returns, without a pricing model.

    Under a rough kernel, the response decays with the maturity T roughly as T^(H - 1/2). This power law is compared
    with a shifted power law, one smooth factor, and two smooth factors. A *move* is the change from one date to the
    next. Moves across a gap of more than ten days, and apparent stock splits, are left out and listed in the notes.

    Parameters
    ----------
    surfaces : mapping from dates to OptionSurface
        The options of consecutive days, as returned by `read_surfaces`. The forwards must be in the market's units,
        and not normalised to 1.
    maturity : array_like, optional
        Three or more maturities, in years, to which each date's surface is interpolated. The default is 1, 2, 3, 6,
        9, 12, 18 and 24 months, as far as the expiries cover them. One and two weeks are added if the longest
        expiry is under half a year.
    volatility : {"swap", "atm"}, default "swap"
        Which volatility to use. The theory is exact for variance swap volatilities ("swap"). At-the-money
        volatilities ("atm") need fewer strikes.

    Returns
    -------
    SurfaceDynamics
        The estimate of H, the response at each maturity, and the fitted shapes.

    References
    ----------
    Bergomi (2009). Smile dynamics IV. Risk.

    Examples
    --------
    >>> import roughstats as rs
    >>> moves = rs.surface_dynamics(rs.read_surfaces("datasets/examples/simulated_surfaces.csv"))
    >>> round(moves.hurst, 1), moves.preferred
    (0.1, 'power law')
    """
    checks.one_of("volatility", volatility, ("swap", "atm"))
    if not isinstance(surfaces, Mapping):
        raise InputError(
            "One surface does not show how implied volatility moves. Pass the surfaces of many dates, as "
            "returned by read_surfaces."
        )
    maturities = None if maturity is None else np.unique(maturities_of(maturity))
    measure = partial(_term_structure, volatility=volatility)
    dates, days, notes = measured_dates(
        surfaces, measure, job="Measuring the response to returns", exact=True
    )
    return dynamics_of(dates, days, maturities, volatility, notes)


def _term_structure(surface: OptionSurface, volatility: str) -> TermStructure:
    """Return a surface's spot and volatilities, without its outliers. Raises InputError if it has only one expiry."""
    cleaned, _ = chosen_quotes(surface, window=False)
    at_the_money = cleaned.atm_vol()
    if len(at_the_money) < 2:
        raise InputError("Each date needs at least two expiries.")
    expiries = at_the_money.index.to_numpy()
    volatilities = at_the_money.to_numpy()
    one_month = float(np.interp(_MONTHS[0], expiries, volatilities))
    if volatility == "swap":
        volatilities = np.sqrt(swap_total_variances(cleaned.quotes).to_numpy() / expiries)
    return TermStructure(log_spot_of(cleaned), one_month, expiries, volatilities)


def dynamics_of(
    dates: pd.DatetimeIndex,
    days: Sequence[TermStructure],
    maturities: FloatArray | None = None,
    volatility: str = "swap",
    notes: Sequence[str] = (),
) -> SurfaceDynamics:
    """Return the result of `surface_dynamics` from each date's term structure. `maturities` must increase."""
    if maturities is None:
        maturities = _usual_maturities(days)
    if len(maturities) < _FEWEST_MATURITIES:
        raise InputError(
            f"Measuring the decay of the response needs {_FEWEST_MATURITIES} maturities or more; got "
            f"{len(maturities)}. Supply a wider range of expiries, or choose more maturities."
        )
    responses, move_notes = _responses(dates, days, maturities)

    # The forms are fitted in logs, so they need responses that are clear of zero.
    has_response = response_check(responses)
    all_checks = [has_response, *sample_checks(responses)]
    fits: dict[str, FittedForm] = {}
    aged_hurst = np.nan
    line_hurst = np.nan
    std_error = np.nan
    preferred = None
    if has_response.passed:
        fits = fitted_forms(responses)
        aged_hurst = float(fits[POWER_LAW].parameters[0])
        line_hurst = _line_hurst(responses.maturities, responses.values)
        std_error = hurst_std_error(responses, fits[POWER_LAW])
        preferred = preferred_form(responses, fits)
        all_checks += power_law_checks(responses, fits, std_error)

    # The allowance for decay within a day carries the power law down to hours, which no maturity here can test. It is
    # not made if the responses reject the power law, since every rival is flat over a day.
    hurst = aged_hurst if preferred == POWER_LAW else line_hurst

    table = _table(responses)
    curves = {name: responses.values * np.exp(-fit.residuals) for name, fit in fits.items()}
    return SurfaceDynamics(
        hurst=hurst,
        std_error=std_error,
        plain_hurst=_line_hurst(responses.maturities, responses.plain) if has_response.passed else np.nan,
        table=table,
        forms=forms_table(responses, fits),
        preferred=preferred,
        volatility=volatility,
        moves=len(responses.weights),
        notes=(*notes, *move_notes),
        _curves=pd.DataFrame(curves, table.index),
        _both_hursts=(aged_hurst, line_hurst),
        _degrees_of_freedom=responses.degrees_of_freedom,
        _checks=tuple(all_checks),
    )


def _usual_maturities(days: Sequence[TermStructure]) -> FloatArray:
    """Return the usual maturities that nearly all dates reach. One that lies beyond is moved to the edge of reach."""
    shortest = np.quantile([day.expiries[0] for day in days], _REACHED_SHARE, method="higher")
    longest = np.quantile([day.expiries[-1] for day in days], 1 - _REACHED_SHARE, method="lower")
    wanted = np.append(_WEEKS, _MONTHS) if longest < _SHORT_DATED else _MONTHS
    maturities: list[float] = []
    for maturity in np.clip(wanted, shortest, longest):
        if not maturities or maturity >= _LEAST_RATIO * maturities[-1]:
            maturities.append(maturity)
    return np.array(maturities)


def _responses(
    dates: pd.DatetimeIndex, days: Sequence[TermStructure], maturities: FloatArray
) -> tuple[Responses, list[str]]:
    """Return the responses, and notes on the moves that were left out.

    Every maturity uses the same moves. Most of a day's noise is common to all, and it then cancels from their ratios.
    """
    volatilities = np.array([at_maturities(day.expiries, day.volatilities, maturities) for day in days])
    log_spots = np.array([day.log_spot for day in days])
    returns, notes = usable_moves(dates, log_spots, volatilities)

    is_complete = np.isfinite(volatilities).all(axis=1)
    if not is_complete.all():
        incomplete = list(dates[~is_complete])
        notes.append(
            f"Left out {counted(len(incomplete), 'date')} whose expiries do not cover every maturity: "
            f"{listed(incomplete)}."
        )
    is_used = np.isfinite(returns) & is_complete[:-1] & is_complete[1:]
    if is_used.sum() < FEWEST_MOVES:
        advice = "Supply consecutive days, and choose maturities that lie within their expiries."
        fact = (
            f"Only {counted(int(is_used.sum()), 'move')} between dates can be used, but {FEWEST_MOVES} are "
            "needed."
        )
        raise InputError(" ".join([fact, *notes, advice]))

    periods = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
    shocks = returns / np.array([day.one_month for day in days[:-1]])
    before = volatilities[:-1][is_used]
    after = volatilities[1:][is_used]
    return regressed_responses(maturities, before, after, shocks[is_used], periods[is_used]), notes


def _table(responses: Responses) -> pd.DataFrame:
    """Return the table of responses by maturity."""
    half_widths = stdtrit(responses.degrees_of_freedom, 0.975) * responses.std_errors
    columns = {
        "response": responses.values,
        "std_error": responses.std_errors,
        "lower": responses.values - half_widths,
        "upper": responses.values + half_widths,
        "plain_response": responses.plain,
        "explained": responses.explained,
    }
    return pd.DataFrame(columns, pd.Index(responses.maturities, name="maturity"))


def _line_hurst(maturities: FloatArray, responses: FloatArray) -> float:
    """Return 1/2 plus the slope of the responses against the maturities on log-log axes, or NaN if they change sign."""
    if np.ptp(np.sign(responses)) > 0:
        return np.nan
    return float(0.5 + slope_weights(np.log(maturities)) @ np.log(np.abs(responses)))
