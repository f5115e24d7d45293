"""`score_move`: each method's errors on one pair of consecutive surfaces, reduced to a few sums."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.calibration.day_pairs import LONGEST_GAP, checked_surface, log_spot_of, looks_like_split
from roughstats.calibration.market import chosen_quotes
from roughstats.calibration.next_day.predictions import hedge_errors, matched_options, predicted_volatilities
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model

# The reasons why a move is left out.
GAP = "gap"
SPLIT = "split"


class MoveScores(NamedTuple):
    """The errors on one pair of days.

    `log_return` is the spot's move, and `quotes` is the number of options that were scored. `volatility_squares` and
    `hedge_squares` have a sum of squared errors for each of the `METHODS`: in implied volatility, and in the hedged
    option's gain as a share of the forward. A move that is `left_out`, as a GAP or a SPLIT, has no quotes and no sums.
    `unmatched` counts the options that lay outside today's strikes or maturities, and so were not scored.
    """

    log_return: float
    quotes: int = 0
    volatility_squares: tuple[float, ...] = ()
    hedge_squares: tuple[float, ...] = ()
    unmatched: int = 0
    left_out: str = ""


def score_move(
    model: Model, today: OptionSurface, tomorrow: OptionSurface, today_date: Any, tomorrow_date: Any
) -> MoveScores | None:
    """Return each method's errors on tomorrow's quotes in the standard window, given a `model` fitted to `today`.

    A long gap or an apparent split gives a record that says so, for `backtest_table` to name. The result is None if
    the two surfaces have no options in common. Raises InputError if the model cannot be rolled.
    """
    dates = pd.DatetimeIndex([today_date, tomorrow_date])
    if dates[1] <= dates[0]:
        raise InputError("The second date of a move must be later than the first.")
    log_return = log_spot_of(checked_surface(tomorrow)) - log_spot_of(checked_surface(today))
    if dates[1] - dates[0] > LONGEST_GAP:
        return MoveScores(log_return, left_out=GAP)

    # Both days lose their outliers. Today keeps its wings, since a large return brings them into tomorrow's window.
    try:
        known, _ = chosen_quotes(today, window=False)
        scored, _ = chosen_quotes(tomorrow, window=True)
    except InputError:  # no quote lies in the standard window
        return None
    if looks_like_split(np.array([log_return]), _short_volatilities(known, scored), dates)[0]:
        return MoveScores(log_return, left_out=SPLIT)

    options = matched_options(known, scored, _elapsed_years(today, tomorrow, dates))
    if not len(options.k):
        return None
    volatility_errors = predicted_volatilities(model, options) - options.volatilities
    return MoveScores(
        log_return,
        quotes=len(options.k),
        unmatched=len(scored.quotes) - len(options.k),
        volatility_squares=_sums_of_squares(volatility_errors),
        hedge_squares=_sums_of_squares(hedge_errors(model, options)),
    )


def _short_volatilities(today: OptionSurface, tomorrow: OptionSurface) -> FloatArray:
    """Return both days' at-the-money volatilities at tomorrow's shortest maturity."""
    before = today.atm_vol()
    after = tomorrow.atm_vol()
    return np.array([np.interp(after.index[0], before.index, before), after.iloc[0]])


def _elapsed_years(today: OptionSurface, tomorrow: OptionSurface, dates: pd.DatetimeIndex) -> float:
    """Return the time between two surfaces. It is that between their `dates`, unless both know their time of day."""
    elapsed = dates[1] - dates[0]
    if today.time is not None and tomorrow.time is not None:
        by_clock = tomorrow.time - today.time
        # The caller's dates decide, if the surfaces' own are different days.
        if by_clock > pd.Timedelta(0) and abs(by_clock - elapsed) < pd.Timedelta(days=1):
            elapsed = by_clock
    return float(elapsed / pd.Timedelta(days=365))


def _sums_of_squares(errors: FloatArray) -> tuple[float, ...]:
    return tuple(np.square(errors).sum(axis=1).tolist())
