"""The choice of the scheme that simulates a model, and the checks on its factors (its Markov state)."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.states import checked_factors
from roughstats.models.stepped import SteppedModel
from roughstats.simulator.scheme import Builder
from roughstats.simulator.stepped import SteppedScheme
from roughstats.simulator.stepper import Stepper

_DEFAULT = "ivi"  # the default of the public functions, which stands for the first scheme of any family


def scheme_for(model: Model, name: str) -> tuple[str, Builder]:
    """Return the true name of the scheme that the user asked for by `name`, and the function that builds it.

    A user's `SteppedModel` with no scheme of its own gets the general one. Raises an error if the model cannot be
    simulated, or has no such scheme. It also refuses a user's subclass that replaces a built-in family's characteristic
    function, since the paths would be the family's. The builder takes a time grid and the starting factors.
    """
    refuse_replaced_transform("A simulation", model)
    schemes = model._schemes() if isinstance(model, Model) else {}
    if not schemes and isinstance(model, SteppedModel):
        schemes = {"stepped": partial(SteppedScheme, model)}
    if not schemes:
        raise cannot("A simulation", model)
    if name == _DEFAULT:
        name = next(iter(schemes))
    if len(schemes) == 1 and name not in schemes:
        raise InputError(
            f"{type(model).__name__} has only one scheme, {checks.listing(schemes)}. Leave out the argument "
            "scheme."
        )
    return name, schemes[checks.one_of("scheme", name, schemes)]


def factor_rates(model: Model) -> FloatArray:
    """Return the rate of mean reversion of each of the model's factors, or raise an error if it has no factors.

    The factors of a user's `SteppedModel` are the entries of its initial state. They have no known rates, so the result
    then numbers them from 1. Callers use the result's length to count the factors, and its values to label a plot.
    """
    if isinstance(model, SteppedModel):
        return np.arange(1.0, len(Stepper(model).start) + 1)
    if not isinstance(model, Model):
        raise cannot("A simulation", model)
    rates = model._factor_rates()
    if rates is None:
        raise InputError(
            f"{type(model).__name__} cannot keep its factors or start from them. Use a model with factors, such "
            "as a lifted Heston model."
        )
    return rates


def starting_factors(model: Model, factors: ArrayLike | None, time: float) -> FloatArray | None:
    """Return the checked factors from which paths start at `time`, or None for the model's own start at time 0.

    A start after time 0 without `factors` is an error.
    """
    if factors is None and not time:
        return None
    return checked_factors(model, len(factor_rates(model)), factors, time)
