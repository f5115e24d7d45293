"""Whittle's estimate of H from intraday prices, which tries several periods and quotes one only if they agree.

If one H describes the volatility, then every period estimates it, and the shortest does so most precisely. If not, the
shortest period gives a narrow interval for a number that no other period shares. So, in the manner of Lepski's rule,
the estimate leads with the shortest period that passes its checks and agrees with all the longer ones.

Periods are in minutes, and `DAY` stands for one trading day. A period's "size" is the number of returns in it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from roughstats._results.blocks import Block, Depth, TextTable
from roughstats._results.checks import Check, failed, failure_names, failures, passed, with_failures
from roughstats._results.findings import doubt
from roughstats._results.remedies import Call, Remedy
from roughstats._results.words import counted, in_words
from roughstats.errors import InputError
from roughstats.estimators.estimate_checks import FEWEST_TO_QUOTE
from roughstats.estimators.gate.series import input_checks
from roughstats.estimators.intraday.clock import DAY, duration_text
from roughstats.estimators.intraday.periods import FEWEST_PERIODS_A_DAY, FEWEST_RETURNS, PeriodGrid
from roughstats.estimators.intraday.returns import ClockedPrices, SampledReturns
from roughstats.estimators.sample import FEWEST_OBSERVATIONS
from roughstats.estimators.spectral.result import WhittleEstimate

SINGLE_H = "single H"
_FIRST_PERIODS = (15, 30, 45, 60, 90, 120, 180, 240)
_ENOUGH_RETURNS = 15  # the preferred number of returns in the shortest period
# The preferred number of periods in a day, and the least that the quoted period may have.
_ENOUGH_PERIODS = 8
_FEWEST_PERIODS = 4
# Two periods agree within intervals of these probabilities. The first period is passed over in a few percent of the
# samples that have one true H. Once it has been, the next are likely to share some of its bias, and are held to more.
_FIRST_LEVEL = 0.95
_LATER_LEVEL = 0.9


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IntradayEstimate(WhittleEstimate):
    """Whittle's estimate from intraday prices, which `estimate_hurst` returns for ``kind="prices"``.

    H is estimated from realized variance at several periods. The result reports the shortest period that passes its
    checks and agrees with all longer periods. If there is no such period, the check "single H" fails, and its
    finding gives the range of the estimates.

    Attributes
    ----------
    period : str
        The length of each period of realized variance, such as "15min". It is chosen from the data.
    sampling : str
        The length of the returns from which realized variance is computed.
    by_period : DataFrame
        A row for each period that was tried. The columns are observations, hurst, lower and upper (the 95%
        interval), failed_checks, and `agrees`, which says whether the estimate agrees with all longer periods.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import roughstats as rs
    >>> times = pd.date_range("2024-01-02", periods=5 * 1440, freq="min")
    >>> prices = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.001, len(times)).cumsum()), times)
    >>> rs.estimate_hurst(prices, kind="prices").by_period.index.tolist()
    ['15min', '30min', '1h']
    """

    period: str
    sampling: str
    by_period: pd.DataFrame

    @property
    def _reading(self) -> str:  # type: ignore[override]
        return f"volatility without noise, in {self.period} periods"

    def _blocks(self) -> Iterator[Block]:
        yield from super()._blocks()
        if len(self.by_period) > 1:
            yield self._periods_table(Depth.SUMMARY)

    def _periods_table(self, depth: Depth) -> TextTable:
        """Return the table of every period's estimate, with what spoke against each."""
        rows = []
        for period, row in self.by_period.iterrows():
            objections = []
            if row["failed_checks"]:
                objections.append(f"failed check: {row['failed_checks']}")
            if not row["agrees"]:
                objections.append("differs from longer periods")
            cells = {
                "period": period,
                "H": f"{row['hurst']:.3f}",
                "95% interval": f"{row['lower']:.3f} to {row['upper']:.3f}",
                "remarks": "; ".join(objections),
            }
            rows.append(cells)
        return TextTable(pd.DataFrame(rows), depth, heading=f"H by period, from returns of {self.sampling}:")

    def _details(self) -> dict[str, Any]:
        return super()._details() | self._attributes("period", "sampling", "by_period")


def intraday_estimate(
    data: pd.Series | pd.DataFrame,
    kind: str,
    estimate: Callable[[pd.Series], Any],
    *,
    one_period: bool = False,
) -> IntradayEstimate:
    """Return the estimate from intraday data whose `kind` is "prices" or "returns".

    `estimate` returns Whittle's estimate, with its checks, from one period's realized variance. With `one_period`, only
    the shortest period is tried. Data that are too coarse or too short are refused.
    """
    prices = ClockedPrices.of(data, kind)
    choice = prices.shortest_sound_returns(prices.samplings(), lambda returns: bool(_first_period(returns)))
    if choice is None:
        raise InputError(
            f"{prices.bars} are too far apart for the intraday estimate, which needs {_FEWEST_PERIODS} periods a "
            f"day with {FEWEST_RETURNS} returns in each. Supply shorter bars, or estimate H from daily realized "
            "variance."
        )
    returns = choice.returns
    sampling = duration_text(returns.sampling)
    trading_minutes = len(returns.slot_ends) * returns.sampling

    # Estimate H at each period. All periods are made from the same returns, so they share the check of those.
    returns_check = choice.check("Supply mid quotes, or estimate H from daily realized variance instead.")
    fits: dict[int, WhittleEstimate] = {}
    for period, grid in _grids(returns):
        variance = grid.variance(returns.values).rename(prices.name)
        account = (
            f"The intraday estimate uses {counted(len(variance), 'period')} of {duration_text(period)}, computed "
            f"from returns of {sampling}. It leaves out {counted(grid.left_out, 'period')} with too little "
            f"trading. {choice.account()}"
        )
        variance.attrs["notes"] = [account, *prices.notes]
        fit = estimate(variance)
        fits[period] = replace(
            fit, _checks=(returns_check, *fit._checks), notes=with_failures(fit.notes, [returns_check])
        )
        if one_period:
            break

    # The longest periods serve only to check the others. If none of the others will do, the result keeps the numbers
    # of the shortest that at least agrees with the longer ones.
    candidates = [period for period in fits if trading_minutes // period >= _FEWEST_PERIODS]
    agreeing = [period for period in candidates if _agrees_with_longer(fits, period)]
    sound = [period for period in agreeing if fits[period].reliable]
    leading = (sound or agreeing or candidates[-1:])[0]

    fit = fits[leading]
    if sound:
        fit = _with_agreement(fits, leading)
    elif len(fits) > 1 and not failures(input_checks(fit._checks)):  # bad data say nothing of the market's H
        check = _no_single_hurst(fits)
        fit = replace(fit, _checks=(check, *fit._checks), notes=(*fit.notes, check.finding))
    return IntradayEstimate(
        **vars(fit), period=duration_text(leading), sampling=sampling, by_period=_period_rows(fits)
    )


def _first_period(returns: SampledReturns) -> int | None:
    """Return the shortest period to try with these returns, or None if no round period suits them.

    A period is allowed if it holds `FEWEST_RETURNS` and a day holds `_FEWEST_PERIODS` of it. Among those of which a
    day holds `_ENOUGH_PERIODS`, take the shortest with `_ENOUGH_RETURNS`, or else the longest. If there are no such
    periods, take the shortest that is allowed.
    """
    slots_per_day = len(returns.slot_ends)  # only the usual ones
    sizes = [period // returns.sampling for period in _FIRST_PERIODS if period % returns.sampling == 0]
    allowed = [size for size in sizes if FEWEST_RETURNS <= size <= slots_per_day // _FEWEST_PERIODS]
    if not allowed:
        return None
    preferred = [size for size in allowed if slots_per_day // size >= _ENOUGH_PERIODS]
    if not preferred:
        return allowed[0] * returns.sampling
    size = next((size for size in preferred if size >= _ENOUGH_RETURNS), preferred[-1])
    return size * returns.sampling


def _grids(returns: SampledReturns) -> Iterator[tuple[int, PeriodGrid]]:
    """Yield each period to try with its grid: the first, its doublings within the day, and the whole day.

    A longer period is left out if the data fill too few of it for an interval. Too few of the first are refused.
    """
    first = _first_period(returns)
    assert first is not None
    grid = PeriodGrid.of(returns, first)
    if len(grid.index) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"The prices cover only {counted(len(grid.index), 'period')} of {duration_text(first)}. At least "
            f"{FEWEST_OBSERVATIONS} periods are needed, and a useful interval needs several months. Supply a "
            "longer history."
        )
    yield first, grid

    trading_minutes = len(returns.slot_ends) * returns.sampling
    period = first
    while period < DAY:
        period *= 2
        if trading_minutes // period < FEWEST_PERIODS_A_DAY:
            period = DAY
        grid = PeriodGrid.of(returns, period)
        if len(grid.index) < FEWEST_TO_QUOTE:
            return
        yield period, grid


def _agrees_with_longer(fits: dict[int, WhittleEstimate], period: int) -> bool:
    """Return whether this period's estimate agrees with that of every longer one, whatever their checks say."""
    level = _FIRST_LEVEL if period == min(fits) else _LATER_LEVEL
    return all(_agree(fits[period], fit, level) for longer, fit in fits.items() if longer > period)


def _agree(one: WhittleEstimate, other: WhittleEstimate, level: float) -> bool:
    """Return whether either estimate lies in the other's interval of the probability `level`.

    Both come from the same prices, so their difference varies no more than the less precise of them does.
    """
    lower, upper = one.conf_int(level)
    other_lower, other_upper = other.conf_int(level)
    return lower <= other.hurst <= upper or other_lower <= one.hurst <= other_upper


def _with_agreement(fits: dict[int, WhittleEstimate], leading: int) -> WhittleEstimate:
    """Return the leading period's estimate, with the check that it passed and a note on any shorter periods."""
    fit = fits[leading]
    longer = [duration_text(period) for period in fits if period > leading]
    if longer:
        finding = f"The estimate at {duration_text(leading)} agrees with the estimates at {in_words(longer)}."
        fit = replace(fit, _checks=(*fit._checks, passed(SINGLE_H, finding)))
    shorter = [f"{fits[period].hurst:.2f} at {duration_text(period)}" for period in fits if period < leading]
    if shorter:
        fact = (
            f"This H holds only for periods of {duration_text(leading)} or longer. Shorter periods give "
            f"{in_words(shorter)}, but those estimates fail a check or differ from the estimates at longer periods."
        )
        fit = replace(fit, notes=(doubt(fact), *fit.notes))
    return fit


def _no_single_hurst(fits: dict[int, WhittleEstimate]) -> Check:
    """Return the failed check that no period can be quoted, with the range of their estimates."""
    lowest = min(fits, key=lambda period: fits[period].hurst)
    highest = max(fits, key=lambda period: fits[period].hurst)
    fact = (
        f"No single H fits these prices. The estimates range from {fits[lowest].hurst:.2f} at periods of "
        f"{duration_text(lowest)} to {fits[highest].hurst:.2f} at periods of {duration_text(highest)}."
    )
    sound = [period for period in fits if fits[period].reliable and _agrees_with_longer(fits, period)]
    if sound:
        lower, upper = fits[sound[0]].conf_int()
        fact += (
            f" Periods shorter than {duration_text(sound[0])} fail a check or differ from longer periods. At "
            f"{duration_text(sound[0])}, H is {fits[sound[0]].hurst:.2f} (95% interval {lower:.2f} to {upper:.2f})."
        )
    else:
        fact += " No period both passes its checks and agrees with the longer periods."
    return failed(
        SINGLE_H,
        fact,
        Remedy("Report H separately for each timescale, using ", Call("hurst_by_timescale"), "."),
    )


def _period_rows(fits: dict[int, WhittleEstimate]) -> pd.DataFrame:
    """Return the table `IntradayEstimate.by_period`."""
    rows = []
    for period, fit in fits.items():
        lower, upper = fit.conf_int()
        row = {
            "period": duration_text(period),
            "observations": fit.observations,
            "hurst": fit.hurst,
            "lower": lower,
            "upper": upper,
            "agrees": _agrees_with_longer(fits, period),
            "failed_checks": failure_names(fit._checks),
        }
        rows.append(row)
    return pd.DataFrame(rows).set_index("period")
