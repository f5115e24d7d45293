"""The columns of parameters in a table of fits."""

from collections.abc import Iterable

_ALWAYS = ("nu", "eta", "rho", "kappa")  # released tables have these, whatever the family


def shape_columns(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*_ALWAYS, *names]))
