"""`backtest_table`: the scores of many pairs of days, as a table with a row for each method.

Each method's squared errors are summed over all days, and divided by those of sticky strike, whose delta is Black's.
The standard error of that ratio treats a day as one observation, and allows for neighbouring days being alike.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from roughstats._arguments.types import FloatArray
from roughstats._results.blocks import Block, TextTable, answer
from roughstats._results.checks import Check, failed, failures, passed
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import formatted, p_text
from roughstats._results.words import counted
from roughstats.calibration.day_pairs import (
    DEPENDENT_MOVES,
    FEWEST_MOVES,
    check_spot_moves,
    dominant_move_check,
    left_out_notes,
    listed,
)
from roughstats.calibration.next_day.predictions import METHODS
from roughstats.calibration.next_day.scores import GAP, SPLIT, MoveScores
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.figures import moves as figures
from roughstats.market.surfaces import dated_keys

_BENCHMARK = METHODS.index("sticky strike")
_SIGNIFICANCE = 0.05


class _ErrorRatio(NamedTuple):
    """A method's error over the benchmark's, with its standard error, its 95% interval, and the p-value of 1."""

    ratio: float
    ratio_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan


class BacktestTable(ResultTable):
    """The errors in the next day's implied volatilities and in delta hedges, with a row for each method.

    `rmse` is the root mean square error in implied volatility, as a decimal. `ratio` is that error divided by the
    error of the sticky strike rule. It has a standard error (`ratio_error`), a 95% interval (`lower` and `upper`),
    and a `p_value` for the null hypothesis that it is 1.

    The five columns that start with `hedge_` give the same figures for the mean squared hedging error, relative to
    that of the Black delta. `moves` and `quotes` count the pairs of dates and the quotes that were scored.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on the fits, and on the moves that were left out."""
        return tuple(self._table_notes)

    @property
    def conclusion(self) -> str:
        """How the model compares with sticky strike and with Black's delta, unless a check failed."""
        if failures(self._checks):
            return "No conclusion is drawn, because a check failed."
        model = self.loc["model"]
        surface = _compared(model["ratio"], model["p_value"])
        hedge = _compared(model["hedge_ratio"], model["hedge_p_value"])
        return (
            f"Over {model['moves']:,} moves between dates, the model's error in the next day's implied "
            f"volatilities is {model['ratio']:.2f} times that of the sticky strike rule, {surface}. The "
            f"variance of its hedging error is {model['hedge_ratio']:.2f} times that of the Black delta, "
            f"{hedge}."
        )

    def _blocks(self) -> Iterator[Block]:
        """Yield the conclusion, and the rounded table."""
        yield answer(self.conclusion)
        cells = pd.DataFrame(index=self.index)
        cells["rmse (points)"] = formatted(100 * self["rmse"], "{:.2f}")
        cells["rmse vs sticky strike"] = formatted(self["ratio"], "{:.2f}")
        cells["std. error"] = formatted(self["ratio_error"], "{:.2f}")
        cells["hedging variance vs Black"] = formatted(self["hedge_ratio"], "{:.2f}")
        cells["hedging std. error"] = formatted(self["hedge_ratio_error"], "{:.2f}")
        legend = (
            "The rmse is in volatility points. The last two columns compare the variance of the hedging "
            "error with that of the Black delta. A ratio below 1 is an improvement."
        )
        yield TextTable(cells.reset_index(), legend=legend)


def backtest_table(
    scores_by_date: Mapping[Any, MoveScores | None], notes: Sequence[str] = (), checks: Sequence[Check] = ()
) -> BacktestTable:
    """Return the table of a backtest, from the result of `score_move` for each move, keyed by its later date.

    `notes` and `checks` are the caller's own, such as those of its fits. Raises InputError if no move was scored.
    """
    by_date = {date: scores_by_date[key] for date, key in dated_keys(scores_by_date)}
    scored = [scores for scores in by_date.values() if scores is not None and not scores.left_out]
    all_notes = [*notes, *_left_out_notes(by_date)]
    if not scored:
        raise InputError(
            " ".join(
                [
                    "No move between dates could be scored. The backtest needs the surfaces of consecutive days.",
                    *all_notes,
                ]
            )
        )
    check_spot_moves(np.array([scores.log_return for scores in scored]))

    # These have a row for each move, and a column for each method.
    volatility_squares = np.array([scores.volatility_squares for scores in scored])
    hedge_squares = np.array([scores.hedge_squares for scores in scored])
    quotes = sum(scores.quotes for scores in scored)
    all_checks = [
        *checks,
        _enough_moves_check(len(scored)),
        _dominance_check(volatility_squares, hedge_squares),
    ]

    rows = []
    for method in range(len(METHODS)):
        row = {"rmse": np.sqrt(volatility_squares[:, method].sum() / quotes)}
        row |= _error_ratio(volatility_squares, method, power=0.5)._asdict()
        for name, value in _error_ratio(hedge_squares, method, power=1.0)._asdict().items():
            row[f"hedge_{name}"] = value
        rows.append(row | {"moves": len(scored), "quotes": quotes, "reliable": not failures(all_checks)})
    table = BacktestTable(pd.DataFrame(rows, pd.Index(METHODS, name="method")))
    return table.described_by(draw=figures.backtest, checks=all_checks, notes=all_notes)


def _left_out_notes(by_date: Mapping[pd.Timestamp, MoveScores | None]) -> list[str]:
    """Return notes that name the moves which have no scores, by the reason."""
    gaps = [date for date, scores in by_date.items() if scores is not None and scores.left_out == GAP]
    splits = [date for date, scores in by_date.items() if scores is not None and scores.left_out == SPLIT]
    notes = left_out_notes(gaps, splits)
    unmatched = [date for date, scores in by_date.items() if scores is None]
    if unmatched:
        notes.append(
            f"Left out {counted(len(unmatched), 'move')} with no options to compare, ending on "
            f"{listed(unmatched)}."
        )
    outside = sum(scores.unmatched for scores in by_date.values() if scores is not None)
    if outside:
        notes.append(
            f"Left out {counted(outside, 'quote')} outside the previous day's range of strikes or maturities."
        )
    return notes


def _error_ratio(squares: FloatArray, method: int, power: float) -> _ErrorRatio:
    """Return a method's total of `squares` over the benchmark's, raised to a `power`, with its uncertainty.

    `squares` has a row for each move and a column for each method. The interval and the test are made for the log of
    the ratio. They are NaN for the benchmark itself, and if there are too few moves.
    """
    own = squares[:, method]
    benchmark = squares[:, _BENCHMARK]
    if method == _BENCHMARK:
        return _ErrorRatio(1.0)
    if not benchmark.any():  # sticky strike holds exactly
        return _ErrorRatio(np.nan)
    ratio = float((own.sum() / benchmark.sum()) ** power)
    if len(squares) < FEWEST_MOVES or not own.any():
        return _ErrorRatio(ratio)

    # By the delta method, the error in the ratio's log is the sum of these terms.
    own_shares = own / own.sum()
    benchmark_shares = benchmark / benchmark.sum()
    influence = power * (own_shares - benchmark_shares)
    log_error, degrees_of_freedom = sum_std_error(influence, memory=DEPENDENT_MOVES)

    # Widen the interval, if need be, to that of a normal distribution with the error for uneven weights.
    least_error = _error_for_uneven_weights(influence, weights=(own_shares + benchmark_shares) / 2)
    log_error = max(log_error, least_error * ndtri(0.975) / stdtrit(degrees_of_freedom, 0.975))
    if log_error == 0:
        return _ErrorRatio(ratio)
    factor = np.exp(stdtrit(degrees_of_freedom, 0.975) * log_error)
    p_value = 2 * stdtr(degrees_of_freedom, -abs(np.log(ratio)) / log_error)
    return _ErrorRatio(ratio, ratio * log_error, ratio / factor, ratio * factor, p_value)


def _error_for_uneven_weights(influence: FloatArray, weights: FloatArray) -> float:
    """Return Kish's standard error of the sum of `influence`, for moves whose `weights` add up to 1.

    Squared hedging errors grow as the fourth power of the return, so a few large moves have most of the weight. Those
    moves set the ratio, and therefore seem to agree with it, which makes the usual standard error too small. This one
    instead divides the weighted variance over all moves by the effective number of moves.
    """
    has_weight = weights > 0
    deviations = influence[has_weight] / weights[has_weight]
    variance = np.sum(weights[has_weight] * deviations**2)
    effective_moves = 1 / np.sum(weights**2)
    return float(np.sqrt(variance / effective_moves))


def _enough_moves_check(moves: int) -> Check:
    if moves < FEWEST_MOVES:
        fact = (
            f"Only {counted(moves, 'move')} between dates could be scored, but a standard error needs at least "
            f"{FEWEST_MOVES}."
        )
        return failed("enough moves", fact, "Supply more dates.")
    return passed("enough moves", f"The backtest scores {moves:,} moves between dates.")


def _dominance_check(volatility_squares: FloatArray, hedge_squares: FloatArray) -> Check:
    """Return the check that no single move dominates the errors of the model, or those of the benchmark."""
    compared = [METHODS.index("model"), _BENCHMARK]
    squares = np.hstack([volatility_squares[:, compared], hedge_squares[:, compared]])
    largest_shares = squares.max(axis=0) / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    most_dominated = squares[:, np.argmax(largest_shares)]
    advice = "Look for wrong quotes on the day of the largest move, or supply more dates."
    return dominant_move_check(most_dominated, what="a ratio's standard error", advice=advice)


def _compared(ratio: float, p_value: float) -> str:
    """Return a clause that says whether a ratio of errors is clearly below or above 1."""
    if np.isnan(p_value):
        return "which cannot be tested"
    if p_value >= _SIGNIFICANCE:
        return f"which is not a significant difference ({p_text(p_value)})"
    direction = "better" if ratio < 1 else "worse"
    return f"which is significantly {direction} ({p_text(p_value)})"
