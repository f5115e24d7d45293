"""The bias that a simulation's time steps give to the mean of a payoff.

The model's pricer values European options without those steps. So the payoff is regressed on a few such options, and
the bias of that replicating portfolio (its simulated value less its true price) stands for the payoff's own. This finds
nearly all the bias of a payoff on the final spot, but only a part for one that depends on the path.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats.models.base import Model
from roughstats.simulator.scheme import TimeGrid

_NAME = "time steps"
_LEFT_OUT = "The standard error does not include the bias of the time steps"
_ADVICE = "Use more steps. For a European option, use price() instead."
FEWEST_PATHS = 10_000  # with fewer, the sampling error hides all but a gross bias
# The strikes are at these quantiles of the final spot, and at the money.
_QUANTILES = (0.005, 0.03, 0.12, 0.3, 0.7, 0.88, 0.97, 0.995)
# Tolerances in volatility, for a model that is itself priced by simulation. The first costs a small share of the
# simulation that is being checked, and the second ten times as much.
_COARSE_TOLERANCE = 2.5e-3
_FINE_TOLERANCE = 8e-4
_SIGNIFICANT = 3  # a bias is significant beyond this many of its own standard errors
_MATERIAL = 0.02  # a bias matters only if it exceeds this share of the payoff's mean
_LARGE_AT_THE_MONEY = 0.01  # in volatility: paths that miss by more are too coarse for any payoff


class Outcomes(NamedTuple):
    """Some paths' final `spots`, for a forward of 1, and their `payoffs`, of shape (paths, payoffs)."""

    spots: FloatArray
    payoffs: FloatArray


class StepBias(NamedTuple):
    """The estimated biases of a simulation, each with its standard error.

    `value` and `std_error` have an entry for each payoff, and refer to its mean. The other two refer to the implied
    volatility at the money.
    """

    value: FloatArray
    std_error: FloatArray
    at_the_money: float
    at_the_money_error: float


def can_measure(model: Model, grid: TimeGrid, paths: int) -> bool:
    """Return whether there are enough paths, they start today with no burn-in, and the model's family has a pricer.

    A user's stepped model has none of its own to compare the paths with.
    """
    return paths >= FEWEST_PATHS and not grid.start and not grid.burn_in and model._pricer() is not None


def step_check(model: Model, grid: TimeGrid, outcomes: Outcomes, std_error: FloatArray) -> Check:
    """Return the check that the time steps of `grid` leave no bias that is both significant and material.

    `std_error` is the Monte Carlo standard error of each payoff's mean. A payoff's bias is material if it exceeds both
    twice that and 2% of the mean. The check also fails, whatever the payoff, if the paths miss the at-the-money
    volatility significantly and by more than 0.01. The caller must first make sure that `can_measure` is true.
    """
    # Estimate the bias cheaply, and again with better prices if it may be material but is not yet significant.
    means = outcomes.payoffs.mean(axis=0)
    material = np.maximum(_MATERIAL * np.abs(means), 2 * std_error)
    bias = _estimate_bias(model, grid, outcomes, _COARSE_TOLERANCE)
    undecided = (np.abs(bias.value) > material) & (np.abs(bias.value) < _SIGNIFICANT * bias.std_error)
    if undecided.any():
        bias = _estimate_bias(model, grid, outcomes, _FINE_TOLERANCE)

    if abs(bias.at_the_money) > max(_LARGE_AT_THE_MONEY, _SIGNIFICANT * bias.at_the_money_error):
        side = "high" if bias.at_the_money > 0 else "low"
        return failed(
            _NAME,
            f"{_LEFT_OUT}. With {grid.steps:,} steps, the simulated at-the-money implied volatility is "
            f"{100 * abs(bias.at_the_money):.1f} volatility points too {side}.",
            _ADVICE,
        )

    # Judge the payoff whose bias is largest next to its own limit.
    limits = np.maximum(material, _SIGNIFICANT * bias.std_error)
    # A payoff that is always zero has a limit of zero.
    excess = np.abs(bias.value) / np.maximum(limits, 1e-300)
    worst = int(np.argmax(excess))
    if excess[worst] <= 1:
        return passed(
            _NAME, "European options that replicate the payoff show no clear bias from the time steps."
        )
    side = "high" if bias.value[worst] > 0 else "low"
    return failed(
        _NAME,
        f"{_LEFT_OUT}. With {grid.steps:,} steps, the mean payoff ({means[worst]:.3g}) is about "
        f"{abs(bias.value[worst]):.2g} too {side}, as estimated from European options that replicate the payoff.",
        _ADVICE,
    )


def _estimate_bias(model: Model, grid: TimeGrid, outcomes: Outcomes, tolerance: float) -> StepBias:
    """Return the bias of each payoff's replicating portfolio, and that of the at-the-money volatility.

    `tolerance` is the standard error in volatility of the reference prices, if the model's pricer simulates them. Each
    standard error in the result combines the error of those prices with the sampling error of the paths.
    """
    # Value some out-of-the-money options, both on the paths and by the model's pricer.
    pricer = model._pricer()
    assert pricer is not None  # `can_measure` has made sure of that
    spots = outcomes.spots
    maturity = grid.width * grid.steps
    strikes = np.unique(np.append(np.quantile(spots, _QUANTILES), 1.0))
    strikes = strikes[strikes > 0]
    signs = np.where(strikes < 1, -1, 1)
    option_payoffs = np.maximum(signs * (spots[:, np.newaxis] - strikes), 0)
    # The pricer's prices are undiscounted, and for a forward of 1.
    prices, price_errors = pricer.out_of_the_money(strikes, maturity, tolerance)
    option_biases = option_payoffs.mean(axis=0) - prices

    # Regress the payoffs on the options and the spot. The spot is a martingale on any grid, so it adds no bias, and its
    # holding is dropped.
    design = np.column_stack([option_payoffs, spots])
    design -= design.mean(axis=0)
    holdings = np.linalg.lstsq(design.T @ design, design.T @ outcomes.payoffs)[0][:-1]

    # Find each portfolio's two errors. Reference prices that are simulated share their paths, so their errors add up as
    # the prices do, and not in squares.
    covariance = design[:, :-1].T @ design[:, :-1] / len(spots)
    portfolio_variances = np.maximum(np.sum(holdings * (covariance @ holdings), axis=0), 0)
    sampling_errors = np.sqrt(portfolio_variances / len(spots))
    pricing_errors = np.abs(price_errors @ holdings)

    # Convert the at-the-money call's bias to volatility. Its Black price is 2 Phi(d1) - 1, which gives d1 and the vega.
    atm = int(np.searchsorted(strikes, 1.0))
    d1 = ndtri((1 + prices[atm]) / 2)
    vega = math.sqrt(maturity / (2 * math.pi)) * math.exp(-(d1**2) / 2)
    atm_error = math.hypot(math.sqrt(covariance[atm, atm] / len(spots)), price_errors[atm])
    return StepBias(
        value=option_biases @ holdings,
        std_error=np.hypot(sampling_errors, pricing_errors),
        at_the_money=option_biases[atm] / vega,
        at_the_money_error=atm_error / vega,
    )
