"""The bias that a simulation's time steps give to the mean of a payoff.

The model can price European options without those steps. So the payoff is regressed on some of them, and the bias of
that replicating portfolio stands for its own. This sees nearly all the bias of a payoff on the final spot, and only a
part for one that depends on the path.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats.models.base import Model
from roughstats.simulator.scheme import Grid

_NAME = "time steps"
_LEFT_OUT = "The standard error leaves out the bias of the time steps"
_ADVICE = "Use more steps, or price for a European option."
FEWEST_PATHS = 10_000  # with fewer, the sampling error hides all but a gross bias
# The strikes are at these quantiles of the final spot, and at the money.
_QUANTILES = (0.005, 0.03, 0.12, 0.3, 0.7, 0.88, 0.97, 0.995)
# For a model that is itself priced by simulation: a small share of the simulation's cost, and then ten times that.
_ROUGH_TOLERANCE = 2.5e-3
_FINE_TOLERANCE = 8e-4
_CLEAR = 3  # standard errors
_MATERIAL = 0.02  # of the value
_LARGE_AT_THE_MONEY = 0.01  # in volatility: paths that miss by more are too coarse for any payoff


class Outcomes(NamedTuple):
    """Some paths' final spots, for a forward of 1, and their `payoffs` with a row for each path."""

    spots: FloatArray
    payoffs: FloatArray


class Bias(NamedTuple):
    """The bias of each payoff's mean with its standard error, and then the same of the volatility at the money."""

    value: FloatArray
    std_error: FloatArray
    at_the_money: float
    at_the_money_error: float


def can_measure(model: Model, grid: Grid, paths: int) -> bool:
    """Return whether the paths start today, are enough, and have a pricer to be compared with."""
    return paths >= FEWEST_PATHS and not grid.start and not grid.burn_in and model._pricer() is not None


def step_check(model: Model, grid: Grid, outcomes: Outcomes, std_error: FloatArray) -> Check:
    """Return whether the bias is too small to matter beside the value, or beside its `std_error`."""
    values = outcomes.payoffs.mean(axis=0)
    material = np.maximum(_MATERIAL * np.abs(values), 2 * std_error)
    bias = _bias(model, grid, outcomes, _ROUGH_TOLERANCE)
    is_open = (np.abs(bias.value) > material) & (np.abs(bias.value) < _CLEAR * bias.std_error)
    if is_open.any():
        bias = _bias(model, grid, outcomes, _FINE_TOLERANCE)

    if abs(bias.at_the_money) > max(_LARGE_AT_THE_MONEY, _CLEAR * bias.at_the_money_error):
        side = "high" if bias.at_the_money > 0 else "low"
        return failed(
            _NAME,
            f"{_LEFT_OUT}: at the money, these {grid.steps:,} steps are {100 * abs(bias.at_the_money):.1f} volatility "
            f"points too {side}.",
            _ADVICE,
        )

    excess = np.abs(bias.value) / np.maximum(np.maximum(material, _CLEAR * bias.std_error), 1e-300)
    worst = int(np.argmax(excess))
    if excess[worst] <= 1:
        return passed(
            _NAME, "European options that replicate the payoff show no clear bias from the time steps."
        )
    side = "high" if bias.value[worst] > 0 else "low"
    return failed(
        _NAME,
        f"{_LEFT_OUT}: these {grid.steps:,} steps make a mean of {values[worst]:.3g} about "
        f"{abs(bias.value[worst]):.2g} too {side}, judging by European options that replicate the payoff.",
        _ADVICE,
    )


def _bias(model: Model, grid: Grid, outcomes: Outcomes, tolerance: float) -> Bias:
    pricer = model._pricer()
    assert pricer is not None
    spots = outcomes.spots
    maturity = grid.width * grid.steps
    strikes = np.unique(np.append(np.quantile(spots, _QUANTILES), 1.0))
    strikes = strikes[strikes > 0]
    signs = np.where(strikes < 1, -1, 1)
    options = np.maximum(signs * (spots[:, np.newaxis] - strikes), 0)
    exact, exact_errors = pricer.out_of_the_money(strikes, maturity, tolerance)

    # The spot is in the portfolio too. It is a martingale, so its own mean has no bias.
    design = np.column_stack([options, spots])
    design -= design.mean(axis=0)
    holdings = np.linalg.lstsq(design.T @ design, design.T @ outcomes.payoffs)[0][:-1]
    covariance = design[:, :-1].T @ design[:, :-1] / len(spots)
    sampling_error = np.sqrt(np.maximum(np.sum(holdings * (covariance @ holdings), axis=0), 0) / len(spots))
    # Simulated prices share their paths, so their errors add up as the prices do.
    pricing_error = np.abs(exact_errors @ holdings)
    gaps = options.mean(axis=0) - exact

    middle = int(np.searchsorted(strikes, 1.0))
    vega = math.sqrt(maturity / (2 * math.pi)) * math.exp(-(ndtri((1 + exact[middle]) / 2) ** 2) / 2)
    middle_error = math.hypot(math.sqrt(covariance[middle, middle] / len(spots)), exact_errors[middle])
    return Bias(
        gaps @ holdings, np.hypot(sampling_error, pricing_error), gaps[middle] / vega, middle_error / vega
    )
