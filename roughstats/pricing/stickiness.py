"""A model's skew-stickiness ratio.

The ratio is the slope of the regression of changes in at-the-money implied volatility on changes in log spot, divided
by the at-the-money skew.

A `SteppedModel` is a model that the user defines by writing one time step of its state. A `Stepper` runs it, on states
of shape (factors, paths) and normals of shape (steps, noises, paths). The spot has the correlation `rho` with the first
noise. A *standard deviation* of an option is its implied volatility times sqrt(maturity).
"""

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.stepped import SteppedModel
from roughstats.pricing import black
from roughstats.pricing.api import atm_skew
from roughstats.pricing.greeks import greeks
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.estimates import Sampler
from roughstats.pricing.simulated.stepped import SteppedGrid, SteppedPricer
from roughstats.simulator.random.seeds import seed_sequence
from roughstats.simulator.stepper import Stepper

_SMALLEST_SKEW = 1e-6  # a smaller one counts as no skew, which cannot be divided by
# For a user's stepped model: the length of the step that shocks its state, and the blocks of paths for each price.
_SHOCK_YEARS = 1e-4
_BLOCKS = 64


def model_stickiness(model: Model, maturities: FloatArray, tolerance: float, rng: Seed) -> FloatArray:
    """Return the skew-stickiness ratio at each of the `maturities`, which must increase.

    A built-in model's ratio comes from its Greeks. For a `SteppedModel`, the volatility's response to the spot is
    simulated on a fixed number of paths, so `tolerance` then applies only to the skew.

    `tolerance` is the error allowed in implied volatility, or the marker `api.TOLERANCE` for the default of the model's
    pricer. `rng` seeds any simulation. Raises an error if the model has no skew, or if it is a user's subclass that
    replaces a built-in family's characteristic function, since nothing then says how its smile moves.
    """
    skews = atm_skew(model, maturities, tolerance=tolerance, rng=rng)
    if getattr(model, "rho", None) == 0 or (np.abs(skews) < _SMALLEST_SKEW).any():
        raise InputError(
            "This model has no skew, so its skew-stickiness ratio is not defined. Give it a rho other than 0."
        )
    if isinstance(model, SteppedModel):
        return _volatility_responses(model, maturities, rng) / skews
    refuse_replaced_transform("The skew-stickiness ratio", model)

    # The minimum-variance delta is Black's delta plus vega times the move of the volatility at a fixed strike. At the
    # money, that move is (ratio - 1) * skew for each unit of log spot.
    # The forward is 1 by default, so a strike of 1 is at the money, and Black's normalised price is the price itself.
    table = greeks(model, strike=1.0, maturity=maturities, daily=False, tolerance=tolerance, rng=rng)
    at_the_money = np.zeros(len(maturities))
    std_devs = black.implied_std_devs(at_the_money, table["price"].to_numpy())
    vegas = np.sqrt(maturities) * black.normalised_vegas(at_the_money, std_devs)
    extra_delta = (table["min_variance_delta"] - table["black_delta"]).to_numpy()
    return 1 + extra_delta / (vegas * skews)


class _RestartedPricer(SteppedPricer):
    """A pricer whose paths begin at the state `start`, in place of the model's initial state."""

    def __init__(self, model: SteppedModel, start: FloatArray) -> None:
        super().__init__(model)
        self._start = start

    def grid(self, maturities: FloatArray, steps: int) -> SteppedGrid:
        """Return the paths from `start` to these maturities, with at least so many time steps."""
        stepper = Stepper(self.model)
        stepper.start = self._start
        return SteppedGrid(stepper, maturities, steps)


def _volatility_responses(model: SteppedModel, maturities: FloatArray, rng: Seed) -> FloatArray:
    """Return the regression slope of at-the-money volatility on log spot, at each maturity, by a central difference.

    The state takes one short step with a shock of +1, and one with -1, in the noise that is correlated with the spot.
    Options are then priced from both states on the same random draws. The `maturities` must increase.
    """
    stepper = Stepper(model)
    seed = seed_sequence(rng)
    normals = np.zeros((1, stepper.noises, 2))  # one step of two paths
    normals[0, 0] = 1, -1
    # `run` returns the variance before the step, and the state after it, with a column for each of the two shocks.
    start_variances, shocked_states = stepper.run(stepper.first_state(paths=2), _SHOCK_YEARS, normals)

    quotes, _ = Quotes.grouped(np.zeros(len(maturities)), maturities)
    std_devs = []
    for start in shocked_states.T:
        pricer = _RestartedPricer(model, start)
        # The two levels are time grids with all and half of the pricer's default steps, from which the prices are
        # extrapolated. They are for a forward of 1, so at the money they equal Black's normalised prices.
        sampler = Sampler(pricer, quotes, pricer.steps, seed, levels=2)
        prices = sampler.estimates([_BLOCKS] * len(maturities), workers=None)
        std_devs.append(black.implied_std_devs(quotes.log_moneyness, prices.values))

    # A regression slope is the correlation times the ratio of the two standard deviations. That of the volatility's
    # change is half the difference between the two shocks' results.
    up_less_down = (std_devs[0] - std_devs[1]) / np.sqrt(maturities)
    return_std_dev = np.sqrt(start_variances.mean() * _SHOCK_YEARS)
    return stepper.rho * up_less_down / (2 * return_std_dev)
