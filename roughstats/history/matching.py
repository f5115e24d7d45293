"""The method of simulated moments, by Gauss-Newton steps in a box.

The gap between simulated and observed statistics is weighted by the inverse of the statistics' covariance under the
model. Every trial uses the same random numbers. Slopes come from one block of histories and wide steps, since a
scheme with branches is noisy in its parameters; the means and the covariance come from all blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.models.base import NoSuchModel

_WEIGHINGS = 5  # then the weights stay, or a wrong model could chase them for ever
_WIDEST_MOVE = 6.0  # in steps
_SMALL_GAIN = 0.3  # in chi-squared: about half a standard error
_LAST_MOVE = 3.0  # as far as slopes hold
_SHARPENINGS = 2

# Of a point, on all blocks or the first: a row a history.
Statistics = Callable[[FloatArray, bool], FloatArray]


class Box(NamedTuple):
    """In units of each parameter's step."""

    low: FloatArray
    start: FloatArray
    high: FloatArray


@dataclass(frozen=True)
class Match:
    """`scores` times the statistics is what the search set to zero: a row for each parameter inside its bounds.

    `covariance` is of all the parameters, as if none had a bound.
    """

    point: FloatArray
    std_errors: FloatArray
    inside: BoolArray
    scores: FloatArray
    converged: bool
    covariance: FloatArray


def match(observed: FloatArray, statistics: Statistics, box: Box, most_rounds: int = 20) -> Match:
    point, reach, converged = box.start, _WIDEST_MOVE, False
    for attempt in range(most_rounds):
        draws, first = statistics(point, True), statistics(point, False).mean(axis=0)
        if attempt < _WEIGHINGS:
            whiten = _whitener(draws)
        gap = whiten @ (observed - draws.mean(axis=0))
        slopes = whiten @ _slopes(statistics, point, first, box, forward=attempt % 2 == 0)
        # A misfit that no parameter mends makes small gains meaningless.
        misfit = gap - slopes @ _move(slopes, gap, point, box, math.inf)
        enough = _SMALL_GAIN * max(1.0, misfit @ misfit / len(gap))
        while True:
            move = _move(slopes, gap, point, box, reach)
            expected = gap @ gap - np.square(gap - slopes @ move).sum()
            left = gap - whiten @ (_means_or_nan(statistics, point + move) - first)
            gain = gap @ gap - left @ left  # NaN where there is no model, which fails every test below
            if gain > expected / 4 or expected < enough:
                break
            reach = np.abs(move).max() / 2.5
        point = point + move if gain > 0 else point
        if expected < enough:
            converged = True
            break
        reach = min(2 * reach, _WIDEST_MOVE) if gain > expected / 2 else reach
    return _ended(point, slopes, whiten, len(draws), box, converged)


def sharpened(
    observed: FloatArray,
    statistics: Statistics,
    faithful: Callable[[FloatArray], FloatArray],
    box: Box,
    found: Match,
) -> Match:
    """The last steps of a fit whose errors will be tested, towards the means of `faithful` histories.

    Noise in the search's slopes passes for information, and makes errors too small. These come from all blocks.
    """
    point = found.point
    central, near = _central_slopes(statistics, point, box)
    whiten = _whitener(near)
    for _ in range(_SHARPENINGS):
        draws = faithful(point)
        move = _move(whiten @ central, whiten @ (observed - draws.mean(axis=0)), point, box, _LAST_MOVE)
        if np.isnan(_means_or_nan(statistics, point + move)).any():
            break
        point = point + move
        if np.abs(move).max() < 0.99 * _LAST_MOVE:
            break
    return _ended(point, whiten @ central, whiten, len(draws), box, found.converged)


def _ended(
    point: FloatArray, slopes: FloatArray, whiten: FloatArray, draws: int, box: Box, converged: bool
) -> Match:
    inside = (point > box.low + 1e-6) & (point < box.high - 1e-6)
    # A parameter that nothing tells gets an error of a thousand steps, not a division by zero.
    information = slopes[:, inside].T @ slopes[:, inside] + 1e-6 * np.eye(inside.sum())
    scores = np.linalg.solve(information, slopes[:, inside].T @ whiten)
    std_errors = np.full(len(point), np.nan)
    inflation = (1 + 1 / draws) * draws / (draws - len(whiten))  # simulated means and weights
    std_errors[inside] = np.sqrt(inflation * np.diag(np.linalg.inv(information)))
    # A parameter's range limits its error, as a flat prior would.
    covariance = inflation * np.linalg.inv(slopes.T @ slopes + np.diag(12 / (box.high - box.low) ** 2))
    return Match(point, std_errors, inside, np.asarray(scores, float), converged, covariance)


def _whitener(draws: FloatArray) -> FloatArray:
    spreads = draws.std(axis=0) + 1e-12
    scores = (draws - draws.mean(axis=0)) / spreads
    values, vectors = np.linalg.eigh(scores.T @ scores / (len(draws) - 1))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-6))).T / spreads)


def _slopes(
    statistics: Statistics, point: FloatArray, here: FloatArray, box: Box, forward: bool
) -> FloatArray:
    columns = []
    for place, unit in enumerate(np.eye(len(point))):
        room = box.high[place] - point[place] if forward else point[place] - box.low[place]
        side = 1.0 if forward == (room >= 1) else -1.0
        column = side * (_means_or_nan(statistics, point + side * unit) - here)
        columns.append(
            np.nan_to_num(column)
        )  # a parameter at the edge of the models waits for the next round
    return np.column_stack(columns)


def _central_slopes(statistics: Statistics, point: FloatArray, box: Box) -> tuple[FloatArray, FloatArray]:
    """Also the statistics of all the histories that they took, each less its own mean."""
    here = statistics(point, True)
    columns, centred = [], [here - here.mean(axis=0)]
    for place, unit in enumerate(np.eye(len(point))):
        ends = []
        for side in (-1, 1):
            moved = np.clip(point + side * unit, box.low, box.high)
            try:
                draws = statistics(moved, True)
            except NoSuchModel:
                moved, draws = point, here
            ends.append((moved[place], draws.mean(axis=0)))
            centred.append(draws - draws.mean(axis=0))
        (below, lower), (above, upper) = ends
        columns.append((upper - lower) / max(above - below, 1e-9))
    return np.column_stack(columns), np.vstack(centred)


def _means_or_nan(statistics: Statistics, point: FloatArray) -> FloatArray:
    try:
        return statistics(point, False).mean(axis=0)
    except NoSuchModel:
        return np.array(np.nan)


def _move(slopes: FloatArray, gap: FloatArray, point: FloatArray, box: Box, reach: float) -> FloatArray:
    """A slight pull toward no move keeps a parameter that nothing tells where it is."""
    bounds = np.maximum(box.low - point, -reach), np.minimum(box.high - point, reach)
    pulled = np.vstack([slopes, math.sqrt(1e-3) * np.eye(len(point))])
    return np.asarray(lsq_linear(pulled, np.append(gap, np.zeros(len(point))), bounds, "bvls").x)
