"""Which pricer prices a model."""

from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import replaces_transform
from roughstats.models.stepped import SteppedModel
from roughstats.pricing.fourier.any_transform import TransformPricer
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.simulated.stepped import SteppedPricer


def pricer_for(model: Model) -> Pricer:
    if isinstance(model, Model) and replaces_transform(model):
        return TransformPricer(model)
    pricer = model._pricer() if isinstance(model, Model) else None
    if pricer is not None:
        return pricer
    if not isinstance(model, SteppedModel):
        raise cannot("Pricing", model)
    return TransformPricer(model) if model._has_transform() else SteppedPricer(model)
