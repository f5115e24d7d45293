"""Which pricer prices a model."""

from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import replaces_transform
from roughstats.models.stepped import SteppedModel
from roughstats.pricing.fourier.own_transform import OwnTransform
from roughstats.pricing.fourier.pricer import FourierPricer
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.simulated.stepped import SteppedPricer


def pricer_for(model: Model) -> Pricer:
    if isinstance(model, Model) and replaces_transform(model):
        return FourierPricer(OwnTransform(model))
    pricer = model._pricer() if isinstance(model, Model) else None
    if pricer is not None:
        return pricer
    if not isinstance(model, SteppedModel):
        raise cannot("Pricing", model)
    return FourierPricer(OwnTransform(model)) if model._has_transform() else SteppedPricer(model)
