"""Each family's schemes. The first is its default."""

from collections.abc import Callable
from functools import partial
from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import row_for
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.heston import VolterraHeston
from roughstats.models.kernels import ExponentialKernel
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.models.rfsv import RFSV
from roughstats.models.variance_model import kernel_of
from roughstats.simulator.euler import Euler
from roughstats.simulator.feedback import Feedback
from roughstats.simulator.hybrid import Hybrid
from roughstats.simulator.ivi import InverseGaussian
from roughstats.simulator.lognormal import Lognormal
from roughstats.simulator.scheme import Grid, Scheme

Builder = Callable[
    [Any, Grid, FloatArray | None], Scheme
]  # from the model, the grid and the factors to start from
SCHEMES: dict[type, dict[str, Builder]] = {
    VolterraHeston: {
        "ivi": InverseGaussian,
        "explicit_implicit": partial(Euler, exponential=False),
        "exponential": partial(Euler, exponential=True),
    },
    RFSV: {"circulant": lambda model, grid, _: Lognormal(model, grid)},
    RoughBergomi: {"hybrid": lambda model, grid, _: Hybrid(model, grid)},
    QuadraticRoughHeston: {"feedback": lambda model, grid, _: Feedback(model, grid)},
}
_KERNELS: dict[type, Callable[[Any], object]] = {VolterraHeston: kernel_of}
_DEFAULT = "ivi"  # that of the public functions, whatever the family


def scheme_for(model: Any, name: str) -> tuple[str, Builder]:
    schemes = row_for(SCHEMES, model, "A simulation")
    checks.one_of("scheme", name, [each for family in SCHEMES.values() for each in family])
    name = next(iter(schemes)) if name == _DEFAULT else name
    if name not in schemes:
        count = "one scheme" if len(schemes) == 1 else "the schemes"
        raise InputError(f"{type(model).__name__} has {count}, {checks.listing(schemes)}. Leave scheme out.")
    return name, schemes[name]


def factor_kernel(model: Any) -> ExponentialKernel:
    kernel = next((of(model) for family, of in _KERNELS.items() if family in type(model).__mro__), None)
    if not isinstance(kernel, ExponentialKernel):
        raise InputError(
            "Only Heston and LiftedHeston have factors to keep or start from. Use RoughHeston.lift()."
        )
    return kernel
