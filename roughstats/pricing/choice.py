"""The choice of the pricer for a model."""

from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import replaces_transform
from roughstats.models.stepped import SteppedModel
from roughstats.pricing.fourier.own_transform import OwnTransform
from roughstats.pricing.fourier.pricer import FourierPricer
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.simulated.stepped import SteppedPricer


def pricer_for(model: Model) -> Pricer:
    """Return the pricer for a model, or raise an error if it cannot be priced.

    In order of preference, it uses a characteristic function with which a user's subclass replaces that of a built-in
    family, the family's own pricer, the characteristic function of a user's stepped model, or simulation of its steps.
    A `SteppedModel` is a model that the user defines by writing one time step of it. `model` may be any object, since
    this is where an unsuitable argument is refused.
    """
    if isinstance(model, Model):
        if replaces_transform(model):
            return FourierPricer(OwnTransform(model))
        pricer = model._pricer()
        if pricer is not None:
            return pricer
    if not isinstance(model, SteppedModel):
        raise cannot("Pricing", model)
    if model._has_transform():
        return FourierPricer(OwnTransform(model))
    return SteppedPricer(model)
