"""A model's skew-stickiness ratio: the regression of at-the-money volatility on log spot, over the skew."""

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

_FLAT = 1e-6
_SHOCK_YEARS = 1e-4
_BLOCKS = 64


def model_stickiness(model: Model, maturities: FloatArray, tolerance: float, rng: Seed) -> FloatArray:
    """At increasing maturities."""
    skews = atm_skew(model, maturities, tolerance=tolerance, rng=rng)
    if getattr(model, "rho", None) == 0 or (np.abs(skews) < _FLAT).any():
        raise InputError(
            "This model has no skew, so its stickiness is not defined. Give it a rho other than 0."
        )
    if isinstance(model, SteppedModel):
        return _stepped_responses(model, maturities, rng) / skews
    refuse_replaced_transform("The skew-stickiness ratio", model)
    found = greeks(model, 1.0, maturities, daily=False, tolerance=tolerance, rng=rng)
    deviations = black.implied_deviations(np.zeros(len(maturities)), found["price"].to_numpy())
    vegas = np.sqrt(maturities) * black.normalised_vegas(np.zeros(len(maturities)), deviations)
    return 1 + (found["min_variance_delta"] - found["black_delta"]).to_numpy() / (vegas * skews)


class _StartedAt(SteppedPricer):
    def __init__(self, model: SteppedModel, start: FloatArray) -> None:
        super().__init__(model)
        self._start = start

    def grid(self, maturities: FloatArray, steps: int) -> SteppedGrid:
        stepper = Stepper(self.model)
        stepper.start = self._start
        return SteppedGrid(stepper, maturities, steps)


def _stepped_responses(model: SteppedModel, maturities: FloatArray, rng: Seed) -> FloatArray:
    """The state takes one short step up and one down in the spot's noise, and both are priced on the same draws."""
    stepper, seed = Stepper(model), seed_sequence(rng)
    normals = np.zeros((1, stepper.noises, 2))
    normals[0, 0] = 1, -1
    variances, states = stepper.run(stepper.first_state(2), _SHOCK_YEARS, normals)
    quotes = Quotes.grouped(np.zeros(len(maturities)), maturities)[0]
    deviations = []
    for start in states.T:
        pricer = _StartedAt(model, start)
        prices = Sampler(pricer, quotes, pricer.steps, seed, levels=2).estimates(
            [_BLOCKS] * len(maturities), None
        )
        deviations.append(black.implied_deviations(quotes.log_moneyness, prices.values))
    moves = (deviations[0] - deviations[1]) / np.sqrt(maturities)
    return stepper.rho * moves / (2 * np.sqrt(variances.mean() * _SHOCK_YEARS))
