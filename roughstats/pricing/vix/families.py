"""Each family's VIX pricer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from roughstats._arguments.types import FloatArray
from roughstats.models.base import row_for
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.heston import VolterraHeston
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.pricing.vix import affine, sampled
from roughstats.pricing.vix.bergomi import BergomiVix
from roughstats.pricing.vix.law import Effort, Law
from roughstats.pricing.vix.quadratic import QuadraticVix


class VixPricer(NamedTuple):
    """`laws` are at one effort for increasing maturities; `refinements` are ever better ones at one maturity."""

    laws: Callable[[Any, FloatArray, float, Effort], list[Law]]
    refinements: Callable[[Any, float, float, Effort], Iterator[Law]]
    tolerance: float


def _by_simulation(build: sampled.Builder, tolerance: float) -> VixPricer:
    return VixPricer(partial(sampled.laws, build), partial(sampled.refinements, build), tolerance)


PRICERS: dict[type, VixPricer] = {
    VolterraHeston: VixPricer(affine.laws, affine.refinements, 1e-4),
    RoughBergomi: _by_simulation(BergomiVix, 2e-3),
    QuadraticRoughHeston: _by_simulation(QuadraticVix, 1e-2),
}


def vix_pricer_for(model: Any) -> VixPricer:
    return row_for(PRICERS, model, "Pricing VIX")
