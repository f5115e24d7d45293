"""Screen a series for values that look like errors, and write the note that tells the user of them.

There are two kinds. A stray is a value that jumps far away and straight back. A shift is a lasting change of level,
as at a stock split or a change of units. `_math.bad_values` detects both, and returns them as `Faults`: its
`strays` is a mask of the rows, and its `shifts` maps the first row after each shift to the shift's size in logs.
`DAILY` holds the thresholds for a stray among daily prices.

A `Finding` is a note for the user: a string made from a kind, a text and any advice, with figures that code can read.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._math.bad_values import DAILY, Faults, price_faults, variance_faults
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats._results.words import moment_text
from roughstats.market.calendar import periods_per_year

STRAY_PRICE = "a price jumps far away and immediately returns"
SHIFTED_PRICE = "the price suddenly changes level, as it does at a split or a change of units"
_STRAY_VARIANCE = "a value is far from its neighbours on both sides"
SHIFTED_VARIANCE = "the values suddenly change size, as if their units had changed"
_SHIFTED_BARS = f"{SHIFTED_PRICE}, which does not affect the ranges of the bars"
_FILLER = "a return looks like a code for missing data"
# Returns, as decimals, that no market makes. Codes such as -99.99 and 999 lie beyond them, even if they are in percent.
_LOWEST_RETURN = -0.99
_HIGHEST_RETURN = 9.0
_LARGEST_CRASH = np.log(8)  # no bar spans such a fall
_MOST_DATES = 12  # that a note lists for each problem
_USUAL_VOLATILITY = 0.2  # a year
_NEGLIGIBLE_CHANGE = 0.002  # a relative change in volatility that the note calls hardly any


class ScreenedSeries(NamedTuple):
    """A series with and without its bad values.

    `whole` is the series as it was read. `mended` has its bad values dropped or rescaled. `found` maps the
    description of each problem to the dates on which it occurs.
    """

    whole: pd.Series
    mended: pd.Series
    found: Mapping[str, pd.Index]

    def squared(self) -> "ScreenedSeries":
        return ScreenedSeries(self.whole**2, self.mended**2, self.found)

    def chosen(self, drops_outliers: bool) -> pd.Series:
        return self.mended if drops_outliers else self.whole

    def notes(self, drops_outliers: bool) -> list[str]:
        """Return a note that names the bad values in a series of variance, or no note if there are none.

        The result is a list. Unless `drops_outliers`, the note gives their effect on the annual volatility, and says
        how to drop them.
        """
        found = {problem: dates for problem, dates in self.found.items() if len(dates)}
        if not found:
            return []
        cases = "; ".join(f"{problem} ({_listed(dates)})" for problem, dates in found.items())
        fact = f"Some values look like data errors: {cases}."
        all_dates = [moment_text(date) for date in itertools.chain.from_iterable(found.values())]
        if list(found) == [_SHIFTED_BARS]:  # there is nothing to leave out
            return [Finding("bad values", fact, dates=all_dates)]
        if drops_outliers:
            rescaled = ", and the values were converted to common units" if SHIFTED_VARIANCE in found else ""
            subject = "The stray prices" if _SHIFTED_BARS in found else "They"
            if list(found) == [SHIFTED_VARIANCE]:
                return [
                    Finding(
                        "bad values", f"{fact} The values were converted to common units.", dates=all_dates
                    )
                ]
            return [Finding("bad values", f"{fact} {subject} were left out{rescaled}.", dates=all_dates)]

        with_them = _annual_volatility(self.whole)
        without_them = _annual_volatility(self.mended)
        if abs(with_them - without_them) < _NEGLIGIBLE_CHANGE * without_them:
            effect = (
                "They hardly change the annual volatility, but they can affect H and the tests of models, "
                "which use logarithms."
            )
        else:
            effect = (
                f"They make the annual volatility {with_them:.1%} instead of {without_them:.1%}, "
                "and they can change the estimate of H."
            )
        remedy = Remedy.passing("to leave them out", {"outliers": "drop"})
        return [Finding("bad values", f"{fact} {effect}", remedy, dates=all_dates)]


def drops_outliers(outliers: str | None) -> bool:
    """Check the user's option `outliers`, and return whether it is "drop"."""
    return checks.one_of("choice of outliers", outliers or "keep", ("keep", "drop")) == "drop"


def screened_variance(variance: pd.Series) -> ScreenedSeries:
    """Screen a series of variance for strays and for changes of units.

    If anything is found, the mended series lacks the strays, and any zeros. If the units change, its parts are all
    rescaled to match the part whose median gives the annual volatility that is nearest, in logs, to 20%.
    """
    positive = variance[variance > 0]
    faults = variance_faults(np.log(positive.to_numpy()))
    if not faults.shifts and not faults.strays.any():
        return ScreenedSeries(variance, variance, {})

    # This is what the shifts have added to each row's log. It is constant within a part, and so labels the parts.
    log_scales = faults.cumulative_shifts()
    annual_variance_by_scale = positive.groupby(log_scales).median() * periods_per_year(variance.index)
    likeliest_scale = np.log(annual_variance_by_scale / _USUAL_VOLATILITY**2).abs().idxmin()
    rescaled = positive * np.exp(likeliest_scale - log_scales)
    found = _dates_by_problem(faults, positive.index, _STRAY_VARIANCE, SHIFTED_VARIANCE)
    return ScreenedSeries(variance, rescaled[~faults.strays], found)


def screened_returns(returns: pd.Series) -> ScreenedSeries:
    """Screen log returns for strays and shifts in the prices that they imply.

    The mended series lacks the returns into, between and out of stray prices, and the return across each shift.
    """
    log_prices = np.append(0, np.cumsum(returns.to_numpy()))  # return i leads from price i to price i + 1
    faults = price_faults(log_prices, DAILY)
    is_bad = faults.strays[1:] | faults.strays[:-1]
    is_bad[[first_after - 1 for first_after in faults.shifts]] = True
    if not is_bad.any():
        return ScreenedSeries(returns, returns[~is_bad], {})

    # Each price has the date of the return that leads to it. The first price has none, and takes the first date.
    price_dates = returns.index[np.arange(-1, len(returns)).clip(0)]
    found = _dates_by_problem(faults, price_dates, STRAY_PRICE, SHIFTED_PRICE)
    return ScreenedSeries(returns, returns[~is_bad], found)


def screened_return_column(returns: pd.Series, kind: str | None) -> ScreenedSeries:
    """Screen a file's own returns, as decimals, and return them as log returns.

    `kind` is "log" or "simple". If it is None they are taken as log returns, but are screened as both kinds, since a
    split shows as -0.5 in one and as -0.69 in the other. A code for missing data stays as it is in the whole series.
    """
    is_filler = (returns <= _LOWEST_RETURN) | (returns >= _HIGHEST_RETURN)
    sound = returns[~is_filler]
    if_simple = np.log1p(sound)
    screened = screened_returns(if_simple if kind == "simple" else sound)
    whole = returns.where(is_filler, screened.whole)
    mended = screened.mended
    found = {_FILLER: returns.index[is_filler], **screened.found}
    if kind is None:
        # Only what is left is screened again, so that no return is named twice.
        again = screened_returns(if_simple[mended.index])
        mended = mended[again.mended.index]
        for problem, dates in again.found.items():
            found[problem] = dates.union(found.get(problem, dates))
    return ScreenedSeries(whole, mended, found)


def screened_bars(variance: pd.Series, prices: pd.DataFrame) -> ScreenedSeries:
    """Screen the range-based `variance` of daily bars, by looking for strays and shifts in each column of `prices`.

    `prices` may have dates that `variance` lacks. The mended series lacks the days with a stray price. A shift does
    not change a bar's range, so it is only reported. A bar that spans the move from one level to the other shows that
    the market traded its way there, as in a crash, and that is no shift.
    """
    strays = prices.index[:0]
    shifts = prices.index[:0]
    for _, column in prices.items():
        positive = column[column > 0]
        faults = price_faults(np.log(positive.to_numpy()), DAILY)
        strays = strays.union(positive.index[faults.strays])
        for row, size in faults.shifts.items():
            if abs(size) > _LARGEST_CRASH or _has_gap(prices.loc[positive.index[[row - 1, row]]], abs(size)):
                shifts = shifts.union(positive.index[[row]])
    mended = variance.drop(strays, errors="ignore")
    return ScreenedSeries(variance, mended, {STRAY_PRICE: strays, _SHIFTED_BARS: shifts})


def _has_gap(two_bars: pd.DataFrame, jump: float) -> bool:
    """Return whether over half of a `jump` in log prices lies between the ranges of two bars, where nothing traded."""
    logs = np.log(two_bars[two_bars > 0])
    return bool(logs.min(axis=1).max() - logs.max(axis=1).min() > jump / 2)


def _dates_by_problem(faults: Faults, index: pd.Index, stray: str, shift: str) -> dict[str, pd.Index]:
    """Return the dates in `index` of the strays and of the shifts, under the descriptions `stray` and `shift`."""
    return {stray: index[faults.strays], shift: index[list(faults.shifts)]}


def _listed(dates: pd.Index) -> str:
    """Return a phrase such as "on 2020-01-02, 2020-03-04", or "in row 5, row 9" for a series without dates."""
    shown = dates[:_MOST_DATES]
    if isinstance(dates, pd.DatetimeIndex):
        phrase = "on " + ", ".join(moment_text(date) for date in shown)
    else:
        phrase = "in " + ", ".join(f"row {row + 1:,}" for row in shown)
    if len(dates) > _MOST_DATES:
        phrase += f" and {len(dates) - _MOST_DATES:,} more"
    return phrase


def _annual_volatility(variance: pd.Series) -> float:
    return float(np.sqrt(variance.mean() * periods_per_year(variance.index)))
