"""A series with and without its bad values, and the note that names them."""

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

STRAY_PRICE = "a price jumps far away and straight back"
SHIFTED_PRICE = "the price changes its level at once, as at a split or a change of units"
_STRAY_VARIANCE = "a value is far from those on both sides"
_SHIFTED_VARIANCE = "the values change their size at once, as if their units did"
_MOST_DATES = 12
_USUAL_VOLATILITY = 0.2


class Screened(NamedTuple):
    """`mended` is without the bad values, whose dates are in `found`, by what is wrong."""

    whole: pd.Series
    mended: pd.Series
    found: Mapping[str, pd.Index]

    def chosen(self, drop: bool) -> pd.Series:
        return self.mended if drop else self.whole

    def notes(self, dropped: bool) -> list[str]:
        found = {problem: dates for problem, dates in self.found.items() if len(dates)}
        if not found:
            return []
        cases = "; ".join(f"{_listed(dates)}, {problem}" for problem, dates in found.items())
        fact = f"Some values look like errors, and not the market's: {cases}."
        dates = [moment_text(each) for dates in found.values() for each in dates]
        if dropped:
            joined = ", and the parts were brought to one scale" if _SHIFTED_VARIANCE in found else ""
            return [Finding("bad values", f"{fact} They were left out{joined}.", dates=dates)]
        kept, without = _volatility(self.whole), _volatility(self.mended)
        effect = f"They make the annual volatility {kept:.1%} in place of {without:.1%}, and can move H."
        if abs(kept - without) < 0.002 * without:
            effect = "They hardly change the annual volatility, but H and tests of models use logs, where they count."
        remedy = Remedy.passing("to leave them out", {"outliers": "drop"})
        return [Finding("bad values", f"{fact} {effect}", remedy, dates=dates)]


def drops_outliers(outliers: str | None) -> bool:
    return checks.one_of("choice of outliers", outliers or "keep", ("keep", "drop")) == "drop"


def screened_variance(variance: pd.Series) -> Screened:
    """After a change of units, the part whose size is likeliest for a market sets the scale."""
    positive = variance[variance > 0]
    faults = variance_faults(np.log(positive.to_numpy()))
    if not faults.shifts and not faults.strays.any():
        return Screened(variance, variance, {})
    levels = faults.levels()
    sizes = positive.groupby(levels).median() * periods_per_year(variance.index)
    likeliest = np.log(sizes / _USUAL_VOLATILITY**2).abs().idxmin()
    mended = (positive * np.exp(likeliest - levels))[~faults.strays]
    return Screened(variance, mended, _dates(faults, positive.index, _STRAY_VARIANCE, _SHIFTED_VARIANCE))


def screened_returns(returns: pd.Series) -> Screened:
    """From log returns. Those into, within and out of a stray are bad, as is that over a shift."""
    faults = price_faults(np.append(0, np.cumsum(returns.to_numpy())), DAILY)
    is_bad = faults.strays[1:] | faults.strays[:-1]
    is_bad[[first - 1 for first in faults.shifts]] = True
    labels = returns.index[np.arange(-1, len(returns)).clip(0)] if len(returns) else returns.index
    found = _dates(faults, labels, STRAY_PRICE, SHIFTED_PRICE) if is_bad.any() else {}
    return Screened(returns, returns[~is_bad], found)


def screened_bars(variance: pd.Series, prices: pd.DataFrame) -> Screened:
    """A shift leaves each bar's range as it is, and is only named."""
    strays, shifts = prices.index[:0], prices.index[:0]
    for _, column in prices.items():
        known = column[column > 0]
        found = _dates(price_faults(np.log(known.to_numpy()), DAILY), known.index, STRAY_PRICE, SHIFTED_PRICE)
        strays, shifts = strays.union(found[STRAY_PRICE]), shifts.union(found[SHIFTED_PRICE])
    mended = variance.drop(strays, errors="ignore")
    return Screened(variance, mended, {STRAY_PRICE: strays, SHIFTED_PRICE: shifts})


def _dates(faults: Faults, index: pd.Index, stray: str, shift: str) -> dict[str, pd.Index]:
    return {stray: index[faults.strays], shift: index[list(faults.shifts)]}


def _listed(dates: pd.Index) -> str:
    is_dated = isinstance(dates, pd.DatetimeIndex)
    texts = [moment_text(each) if is_dated else f"row {each + 1:,}" for each in dates[:_MOST_DATES]]
    more = f" and {len(dates) - _MOST_DATES:,} more" if len(dates) > _MOST_DATES else ""
    return f"{'on' if is_dated else 'in'} {', '.join(texts)}{more}"


def _volatility(variance: pd.Series) -> float:
    return float(np.sqrt(variance.mean() * periods_per_year(variance.index)))
