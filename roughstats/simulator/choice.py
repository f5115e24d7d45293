"""Which scheme simulates a model."""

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
from roughstats.simulator.stepped import Stepped
from roughstats.simulator.stepper import Stepper

_DEFAULT = "ivi"  # that of the public functions, whatever the family


def scheme_for(model: Model, name: str) -> tuple[str, Builder]:
    refuse_replaced_transform("A simulation", model)
    schemes = model._schemes() if isinstance(model, Model) else {}
    if not schemes and isinstance(model, SteppedModel):
        schemes = {"stepped": partial(Stepped, model)}
    if not schemes:
        raise cannot("A simulation", model)
    if name == _DEFAULT:
        name = next(iter(schemes))
    if len(schemes) == 1 and name not in schemes:
        raise InputError(
            f"{type(model).__name__} has one scheme, {checks.listing(schemes)}. Leave scheme out."
        )
    return name, schemes[checks.one_of("scheme", name, schemes)]


def factor_rates(model: Model) -> FloatArray:
    """A stepped model's factors have no known rates, and are numbered instead."""
    if isinstance(model, SteppedModel):
        return np.arange(1.0, len(Stepper(model).start) + 1)
    if not isinstance(model, Model):
        raise cannot("A simulation", model)
    rates = model._factor_rates()
    if rates is None:
        raise InputError(
            f"{type(model).__name__} cannot keep its factors or start from them. A lifted Heston model can."
        )
    return rates


def starting_factors(model: Model, factors: ArrayLike | None, time: float) -> FloatArray | None:
    if factors is None and not time:
        return None
    return checked_factors(model, len(factor_rates(model)), factors, time)
