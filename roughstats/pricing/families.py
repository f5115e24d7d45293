"""Each family's pricer."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.base import row_for
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.heston import VolterraHeston
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.pricing.fourier import engine as fourier
from roughstats.pricing.fourier import greeks as fourier_greeks
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.simulated import bergomi, bergomi_moves, quadratic, quadratic_moves
from roughstats.pricing.simulated import engine as simulated
from roughstats.pricing.simulated import greeks as simulated_greeks
from roughstats.pricing.simulated.estimates import PathScheme
from roughstats.pricing.slopes import Slopes
from roughstats.simulator.random.single_increments import single_increments


class Pricer(NamedTuple):
    """`prices` takes the model, the quotes, a tolerance and options. `skews` gives skews and their errors."""

    prices: Callable[..., Prices]
    skews: Callable[[Any, Quotes, float, Seed], tuple[FloatArray, FloatArray]]
    tolerance: float
    invertible: float  # below this many times its error, a price says nothing about its volatility
    scheme: PathScheme | None = None


def _by_simulation(scheme: PathScheme, tolerance: float = 5e-4) -> Pricer:
    return Pricer(partial(simulated.prices, scheme), partial(simulated.skews, scheme), tolerance, 3, scheme)


PRICERS: dict[type, Pricer] = {
    VolterraHeston: Pricer(fourier.prices, fourier.skews, 1e-6, 20),
    RoughBergomi: _by_simulation(PathScheme(bergomi.BergomiGrid, bergomi.weak_order)),
    QuadraticRoughHeston: _by_simulation(
        PathScheme(quadratic.QuadraticGrid, quadratic.weak_order, single_increments, quadratic.STEPS), 1e-3
    ),
}


def _by_paths(moves: simulated_greeks.Moves, model: Any, *arguments: Any) -> Slopes:
    return simulated_greeks.slopes(cast(PathScheme, pricer_for(model).scheme), moves, model, *arguments)


# Each takes the model, the quotes, a tolerance, steps, a seed and workers.
GREEKS: dict[type, Callable[..., Slopes]] = {
    VolterraHeston: fourier_greeks.slopes,
    RoughBergomi: partial(_by_paths, bergomi_moves.MOVES),
    QuadraticRoughHeston: partial(_by_paths, quadratic_moves.MOVES),
}


def pricer_for(model: Any) -> Pricer:
    return row_for(PRICERS, model, "Pricing")
