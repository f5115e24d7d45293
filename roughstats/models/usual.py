"""The parameters that several families share.

Their starting values are those of the paper "Lifting the Heston model".
"""

from dataclasses import replace

from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.models.parameters import Parameter, Range

HURST_IN_HISTORY = Range(0.01, 0.15, 0.5, 0.02)
HURST = Parameter(
    0, 0.5, "(]", start=0.1, search=(0.01, 0.5), label="H", in_history=HURST_IN_HISTORY, material=0.1, rank=-1
)
RHO = Parameter(-1, 1, start=-0.7, search=(-0.995, 0.995), material=0.2, rank=1)
KAPPA = Parameter(
    0,
    1000,
    start=0.3,
    search=(0.0, 50.0),
    historical=True,
    in_history=Range(0.02, 2.0, 60.0, 0.4, logged=True),
    material=1.0,
    material_grows=True,
    rank=2,
)
VARIANCE = Parameter(0, LARGEST_VARIANCE, start=0.02, search=(1e-5, 4.0), is_variance=True)
FLOOR = Parameter(0, LARGEST_VARIANCE, is_variance=True, in_history=Range(0.0, 0.15, 0.9, 0.03, power=1))


def with_usual_meaning(name: str, parameter: Parameter) -> Parameter:
    """Return a user's parameter with the settings of the built-in one of that name, if it is hurst, rho or kappa.

    It takes that one's `rank`, which is its place in tables. Unless the user gave a `material` change, which is the
    size of a change that matters in practice, it also takes that size and whether it grows with the value.
    """
    usual = {"hurst": HURST, "rho": RHO, "kappa": KAPPA}.get(name)
    if usual is None:
        return parameter
    if parameter.material is not None:
        return replace(parameter, rank=usual.rank)
    return replace(parameter, rank=usual.rank, material=usual.material, material_grows=usual.material_grows)
