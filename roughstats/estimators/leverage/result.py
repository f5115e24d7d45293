"""`leverage`, and what it finds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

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
from roughstats.estimators.leverage.decay import Decay, fitted_decay, shapes
from roughstats.estimators.leverage.forms import decay_checks, forms_table
from roughstats.estimators.leverage.moments import ZUMBACH_LAGS, leverage_terms, zumbach_terms
from roughstats.figures import leverage as figures
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_PERIODS = 250
_USUAL_LAGS = 32
_PERIODS_A_LAG = 25
_SHORT_LAGS = 4
_CLEAR = 0.002  # a weaker leverage has no shape to measure
_LIMITS = "Mean reversion lowers this H, and two smooth factors can imitate it."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Leverage(Result):
    """How a return moves later volatility.

    Attributes
    ----------
    table : DataFrame
        By lag: the `leverage`, which is the change in log variance after a return of one standard deviation; its
        `std_error`; the band `lower` to `upper`; and the `fitted` power law.
    p_value : float
        Of there being no leverage over the first four lags.
    hurst, std_error : float
        The H at which leverage falls as lag^(H - 1/2), and its error. NaN if there is nothing to measure.
    zumbach, zumbach_error : float
        The sum over 20 lags of the correlation of variance with an earlier squared return, less that with a later
        one, and its error.
    level : float
        That of the bands.
    observations : int
        The periods that were used.
    notes : tuple of str
        What was read, matched or left out.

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
    _decay: Decay | None
    _input_checks: tuple[Check, ...]

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        if self._decay is None:
            return self._input_checks
        return (*self._input_checks, *decay_checks(self._decay))

    @property
    def forms(self) -> pd.DataFrame:
        """A row for each shape of the decay, "power law" and "one factor".

        Each has its `chi_square` distance from the measured leverage, the `p_value` of that, and what was `fitted`.
        The numbers are NaN if there is nothing to measure.
        """
        return forms_table(self._decay)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of `hurst`.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, 0, 1, "()")
        return (math.nan, math.nan) if self._decay is None else self._decay.conf_int(level)

    @property
    def conclusion(self) -> str:
        """What was found, in words."""
        if failures(self._input_checks):
            return f"Leverage is not given, because a check failed ({failure_names(self._input_checks)})."
        if self._decay is None:
            return (
                f"There is nothing to measure: returns show no clear effect on later volatility "
                f"({p_text(self.p_value)}), so its decay gives no H."
            )
        first = self.table["leverage"].iloc[0]
        effect = (
            f"A {'fall' if first < 0 else 'rise'} of one standard deviation raises the next period's variance by "
            f"{math.expm1(abs(first)):.0%}."
        )
        if not self.reliable:
            return f"{effect} Its decay gives no H, because a check failed ({failure_names(self._checks)})."
        lower, upper = self.conf_int()
        return (
            f"{effect} Its decay over {len(self.table)} periods gives H = {self.hurst:z.2f} "
            f"(95%: {lower:z.2f} to {upper:z.2f}), and one smooth factor fits it worse."
        )

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        if self._decay is not None and self.reliable:
            yield answer(_LIMITS)
        if not failures(self._input_checks):
            yield Sentence(f"Zumbach's effect is {self.zumbach:z.2f} ± {self.zumbach_error:.2f}.")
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
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        return figures.by_lag(self.table, self.hurst if self.reliable else math.nan, ax)

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes(
            "hurst", "std_error", "p_value", "zumbach", "zumbach_error", "conclusion", "level"
        )
        fields |= self._attributes("observations", "table", "forms", "notes")
        return fields | {"conf_int": self.conf_int()}

    def _table(self) -> pd.DataFrame:
        shown = self.table.loc[[lag for lag in self.table.index if lag.bit_count() == 1]]
        return shown[["leverage", "lower", "upper"]].map("{:z.3f}".format).reset_index()

    def __repr__(self) -> str:
        return self._repr_of(
            "Leverage", f"hurst={self.hurst:.3f}, p_value={self.p_value:.3g}, zumbach={self.zumbach:.2f}"
        )


def leverage(realized: Any, returns: Any, *, lags: int | None = None, level: float = 0.95) -> Leverage:
    """Measure how returns move later volatility, and the H that this effect's decay implies.

    It is the history's twin of the option skew: a rough model has both fall as a power of H - 1/2.

    Parameters
    ----------
    realized : Series or array
        Variance for each period.
    returns : Series or array
        Log returns, matched to `realized` by date, and summed if their periods are shorter. Their units do not
        matter.
    lags : int, optional
        The longest lag. By default 32, or fewer for a short history.
    level : float, default 0.95
        That of the bands.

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
    series, notes, variance_checks = checked_variance(realized, stacklevel=2)
    matched, return_notes, return_checks = checked_returns(returns, realized, series)
    span = shared_span(matched)
    variance = series.to_numpy()[span.rows]
    moves = matched.to_numpy()[span.rows]
    if matched.count() < FEWEST_PERIODS:
        raise InputError(
            f"Leverage needs {FEWEST_PERIODS} periods with a return; got {matched.count()}. Supply more."
        )
    level = checks.number("level", level, 0, 1, "()")
    most = int(matched.count()) // _PERIODS_A_LAG
    most = min(most, _USUAL_LAGS) if lags is None else checks.count("lags", lags, _SHORT_LAGS, min(most, 256))

    terms = leverage_terms(moves, variance, most)
    rows = []
    for lag, column in enumerate(terms.T, 1):
        mean, error, degrees = _mean_with_error(column, lag)
        reach = stdtrit(degrees, (1 + level) / 2) * error
        rows.append((mean, error, mean - reach, mean + reach))
    table = pd.DataFrame(
        rows, pd.RangeIndex(1, most + 1, name="lag"), ["leverage", "std_error", "lower", "upper"]
    )
    mean, error, degrees = _mean_with_error(terms[:, :_SHORT_LAGS].mean(axis=1), _SHORT_LAGS)
    p_value = float(2 * stdtr(degrees, -abs(mean) / error))
    decay = fitted_decay(terms) if p_value < _CLEAR else None
    zumbach, zumbach_error, _ = _mean_with_error(zumbach_terms(moves, variance), 2 * ZUMBACH_LAGS)
    return Leverage(
        table=table.assign(fitted=np.nan if decay is None else _power_law(table, decay.hurst)),
        p_value=p_value,
        hurst=math.nan if decay is None else decay.hurst,
        std_error=math.nan if decay is None else decay.std_error,
        zumbach=zumbach,
        zumbach_error=zumbach_error,
        level=level,
        observations=len(variance),
        notes=with_failures([*notes, *return_notes, *span.notes], variance_checks + return_checks),
        _decay=decay,
        _input_checks=(*variance_checks, *return_checks),
    )


def _mean_with_error(terms: FloatArray, memory: int) -> tuple[float, float, int]:
    error, degrees = sum_std_error(terms - terms.mean(), memory)
    return float(terms.mean()), error / len(terms), degrees


def _power_law(table: pd.DataFrame, hurst: float) -> FloatArray:
    shape = shapes(np.array([hurst]), len(table))[0]
    weights = shape / (table["std_error"].to_numpy() ** 2 * table.index.to_numpy())
    return shape * (weights @ table["leverage"].to_numpy()) / (weights @ shape)
