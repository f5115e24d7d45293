"""The function `leverage`, which measures how returns move later volatility, and its result.

The leverage at lag k is the mean change in log variance k periods after a return of one standard deviation. In a rough
model with the Hurst exponent H it decays as the power law k^(H - 1/2), so its decay gives an estimate of H. The
alternative is one smooth factor, whose effect decays exponentially.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, with_failures
from roughstats._results.text_tables import p_text
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.gate.returns import checked_returns, shared_span
from roughstats.estimators.gate.series import checked_variance
from roughstats.estimators.leverage.decay import Decay, fitted_decay, power_law_shapes
from roughstats.estimators.leverage.forms import decay_checks, forms_table
from roughstats.estimators.leverage.moments import ZUMBACH_LAGS, leverage_terms, zumbach_terms
from roughstats.figures import leverage as figures
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_PERIODS = 250
_USUAL_LAGS = 32
_MOST_LAGS = 256
_PERIODS_PER_LAG = 25  # the history must have this many returns for each lag
_SHORT_LAGS = 4  # the test of no leverage averages over this many lags
# The decay is fitted only below this p-value, since a weaker leverage has no shape to measure.
_CLEAR_P_VALUE = 0.002
_LIMITS = "Mean reversion lowers this estimate of H, and two smooth factors can produce a similar decay."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Leverage(Result):
    """The effect of a return on later volatility, and the H that the decay of this effect implies.

    Attributes
    ----------
    table : DataFrame
        A row for each lag. `leverage` is the mean change in log variance after a return of one standard deviation,
        `std_error` is its standard error, and `lower` and `upper` are the ends of its confidence band. `fitted` is
        the fitted power law.
    p_value : float
        The p-value of the null hypothesis that the mean leverage over the first four lags is zero.
    hurst, std_error : float
        The H for which the power law lag^(H - 1/2) best fits the leverage, and its standard error. Both are NaN if
        the leverage is not clearly different from zero.
    zumbach, zumbach_error : float
        Zumbach's effect and its standard error. The effect is the correlation of the variance with an earlier
        squared return, minus its correlation with a later squared return, summed over 20 lags.
    level : float
        The confidence level of the bands.
    observations : int
        The number of periods that were used.
    notes : tuple of str
        Notes on how the data were read and matched, and on anything that was left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.leverage(rs.datasets.sp500(), rs.datasets.sp500_returns()).p_value < 0.001
    True
    """

    table: pd.DataFrame
    p_value: float
    hurst: float
    std_error: float
    zumbach: float
    zumbach_error: float
    level: float
    observations: int
    notes: tuple[str, ...]
    _decay: Decay | None  # the fits of the decay, or None if there is no clear leverage
    _input_checks: tuple[Check, ...]  # those of the variance and of the returns

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        """The checks of the inputs, and those of the decay if it was fitted."""
        if self._decay is None:
            return self._input_checks
        return (*self._input_checks, *decay_checks(self._decay))

    @property
    def forms(self) -> pd.DataFrame:
        """A comparison of two shapes for the decay, with the rows "power law" and "one factor".

        `chi_square` is the distance between the shape and the measured leverage, and `p_value` tests that fit.
        `fitted` describes the fitted parameter in words. The numbers are NaN if there is no clear leverage.
        """
        return forms_table(self._decay)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval of `hurst`, which is NaN if there is no clear leverage.

        Parameters
        ----------
        level : float, default 0.95
            The coverage probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        if self._decay is None:
            return math.nan, math.nan
        return self._decay.conf_int(level)

    @property
    def conclusion(self) -> str:
        """The size of the leverage and the H of its decay, in words, or the reason why either is not given."""
        if failures(self._input_checks):
            return f"Leverage is not given, because a check failed ({failure_names(self._input_checks)})."
        if self._decay is None:
            return (
                f"Returns show no clear effect on later volatility ({p_text(self.p_value)}), so there is no decay "
                "from which to estimate H."
            )
        # Name the direction of the return that raises variance. The leverage is in logs, so it is turned into a share.
        at_first_lag = self.table["leverage"].iloc[0]
        direction = "fall" if at_first_lag < 0 else "rise"
        effect = (
            f"A price {direction} of one standard deviation raises the next period's variance by "
            f"{math.expm1(abs(at_first_lag)):.0%}."
        )
        if not self.reliable:
            return (
                f"{effect} No H is given for the decay of this effect, because a check failed "
                f"({failure_names(self._checks)})."
            )
        # All checks passed, and one of them is that the power law fits clearly better than one smooth factor.
        lower, upper = self.conf_int()
        return (
            f"{effect} The decay of this effect over {len(self.table)} periods gives H = {self.hurst:z.2f} (95% "
            f"interval {lower:z.2f} to {upper:z.2f}). One smooth factor fits the decay less well."
        )

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary's sentences and tables. A failed check drops the sentences it undermines, but no table.

        `Result` renders them as text, HTML or LaTeX. An `answer` is a sentence that every reader sees. A block at
        `Depth.SUMMARY` is shown by `summary()` and in a notebook, but not in a command's brief output.
        """
        yield answer(self.conclusion)
        if self._decay is not None and self.reliable:
            yield answer(_LIMITS)
        if not failures(self._input_checks):
            yield Sentence(
                f"Zumbach's effect, a measure of time-reversal asymmetry, is {self.zumbach:z.2f} (standard error "
                f"{self.zumbach_error:.2f})."
            )
        yield TextTable(self._table())
        if self._decay is not None:
            forms = self.forms
            cells = {"chi-square": forms["chi_square"].map("{:.1f}".format), "fitted": forms["fitted"]}
            yield TextTable(pd.DataFrame(cells).reset_index(), Depth.SUMMARY)

    def plot(self, ax: Target = None) -> Figure:
        """Draw the leverage by lag, with its band and the power law.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        hurst = self.hurst if self.reliable else math.nan  # NaN leaves the power law out
        return figures.by_lag(self.table, hurst, ax)

    def _fields(self) -> dict[str, Any]:
        """Return the contents of the result's dictionary and JSON."""
        fields = self._attributes(
            "hurst", "std_error", "p_value", "zumbach", "zumbach_error", "conclusion", "level"
        )
        fields |= self._attributes("observations", "table", "forms", "notes")
        return fields | {"conf_int": self.conf_int()}

    def _table(self) -> pd.DataFrame:
        """Return the leverage and its band as text, at the lags 1, 2, 4, 8 and so on."""
        powers_of_two = [lag for lag in self.table.index if lag.bit_count() == 1]
        shown = self.table.loc[powers_of_two, ["leverage", "lower", "upper"]]
        return shown.map("{:z.3f}".format).reset_index()

    def __repr__(self) -> str:
        return self._repr_of(
            "Leverage", f"hurst={self.hurst:.3f}, p_value={self.p_value:.3g}, zumbach={self.zumbach:.2f}"
        )


def leverage(realized: Any, returns: Any, *, lags: int | None = None, level: float = 0.95) -> Leverage:
    """Measure the effect of returns on later volatility, and estimate H from the decay of this effect.

    The leverage effect in historical data corresponds to the skew in option prices. In a rough model, both decay as
    a power law with the exponent H - 1/2. The leverage decays with the lag, and the skew with the maturity.

    Parameters
    ----------
    realized : Series or array
        The variance of each period.
    returns : Series or array
        Log returns, in any units. They are matched to `realized` by date, and are summed if their periods are
        shorter than those of `realized`.
    lags : int, optional
        The longest lag. The default is 32, or fewer for a short history.
    level : float, default 0.95
        The confidence level of the bands.

    Returns
    -------
    Leverage
        The effect by lag, its H, and Zumbach's effect.

    References
    ----------
    Bouchaud, Matacz and Potters (2001), Physical Review Letters 87. Zumbach (2009), Quantitative Finance 9.

    Examples
    --------
    >>> import roughstats as rs
    >>> found = rs.leverage(rs.datasets.sp500(), rs.datasets.sp500_returns())
    >>> bool(found.table.loc[1, "upper"] < 0)
    True
    """
    # Check both series, and cut them to the span from the first return to the last. `series` is the cleaned variance,
    # and `matched` has the returns on its index, with NaN where there is none. A variance that looks like another kind
    # of series gives a warning.
    series, variance_notes, variance_checks = checked_variance(realized, stacklevel=2)
    matched, return_notes, return_checks = checked_returns(returns, realized, series)
    span = shared_span(matched)
    variance = series.to_numpy()[span.rows]
    log_returns = matched.to_numpy()[span.rows]
    return_count = int(matched.count())
    if return_count < FEWEST_PERIODS:
        raise InputError(
            f"Leverage needs {FEWEST_PERIODS} periods with a return, but the data have {return_count}. Supply a "
            "longer history."
        )
    level = checks.number("level", level, low=0, high=1, ends="()")
    longest_lag = _longest_lag(lags, return_count)

    # Measure the leverage at each lag, and test its mean over the short lags against zero by a two-sided t test. The
    # terms have a row for each period and a column for each lag, and a column's mean is the leverage at that lag.
    terms = leverage_terms(log_returns, variance, longest_lag)
    table = _table_by_lag(terms, level)
    short_run = _serial_mean(terms[:, :_SHORT_LAGS].mean(axis=1), memory=_SHORT_LAGS)
    p_value = float(2 * stdtr(short_run.degrees, -abs(short_run.mean) / short_run.std_error))

    decay = fitted_decay(terms) if p_value < _CLEAR_P_VALUE else None
    zumbach = _serial_mean(zumbach_terms(log_returns, variance), memory=2 * ZUMBACH_LAGS)
    return Leverage(
        table=table.assign(fitted=np.nan if decay is None else _fitted_power_law(table, decay.hurst)),
        p_value=p_value,
        hurst=math.nan if decay is None else decay.hurst,
        std_error=math.nan if decay is None else decay.std_error,
        zumbach=zumbach.mean,
        zumbach_error=zumbach.std_error,
        level=level,
        observations=len(variance),
        # The findings of any failed checks of the inputs are added to the notes.
        notes=with_failures([*variance_notes, *return_notes, *span.notes], variance_checks + return_checks),
        _decay=decay,
        _input_checks=(*variance_checks, *return_checks),
    )


def _longest_lag(lags: int | None, return_count: int) -> int:
    """Return the user's `lags` after checking it, or the default, for a history with this many returns."""
    supported = return_count // _PERIODS_PER_LAG
    if lags is None:
        return min(supported, _USUAL_LAGS)
    return checks.count("lags", lags, low=_SHORT_LAGS, high=min(supported, _MOST_LAGS))


def _table_by_lag(terms: FloatArray, level: float) -> pd.DataFrame:
    """Return a row for each lag, with the leverage, its standard error, and its Student interval at `level`.

    `terms` has a row for each period and a column for each lag from 1. A column's mean is the leverage at that lag.
    Its terms are changes in log variance over that many periods, so they overlap for as long.
    """
    rows = []
    for lag, column in enumerate(terms.T, 1):
        mean, std_error, degrees = _serial_mean(column, memory=lag)
        half_width = stdtrit(degrees, (1 + level) / 2) * std_error
        rows.append((mean, std_error, mean - half_width, mean + half_width))
    index = pd.RangeIndex(1, len(rows) + 1, name="lag")
    return pd.DataFrame(rows, index, ["leverage", "std_error", "lower", "upper"])


class _SerialMean(NamedTuple):
    """The mean of serially dependent terms, its standard error, and that error's degrees of freedom."""

    mean: float
    std_error: float
    degrees: int


def _serial_mean(terms: FloatArray, memory: int) -> _SerialMean:
    """Return the mean of `terms`, with a standard error that allows for their dependence over `memory` periods."""
    error_of_sum, degrees = sum_std_error(terms - terms.mean(), memory)
    return _SerialMean(float(terms.mean()), error_of_sum / len(terms), degrees)


def _fitted_power_law(table: pd.DataFrame, hurst: float) -> FloatArray:
    """Return the power law with this H at each lag of the `table`, scaled to fit the measured leverage.

    The scale comes from weighted least squares. A lag's weight is 1 over its variance and over the lag itself, so
    that the many long lags do not outweigh the few short ones.
    """
    shape = power_law_shapes(np.array([hurst]), len(table))[0]
    weighted_shape = shape / (table["std_error"].to_numpy() ** 2 * table.index.to_numpy())
    return shape * (weighted_shape @ table["leverage"].to_numpy()) / (weighted_shape @ shape)
