"""The columns of parameters in a table of fits."""

from collections.abc import Iterable

from roughstats.models.base import Model
from roughstats.models.parameters import shape_parameters

_ALWAYS = ("nu", "eta", "rho", "kappa")  # released tables have these, whatever the family


def shape_columns(families: Iterable[type[Model]]) -> list[str]:
    return list(
        dict.fromkeys([*_ALWAYS, *(name for family in families for name in shape_parameters(family))])
    )
