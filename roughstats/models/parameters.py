"""The declaration of a model's parameters, from which their checks, searches, flags and table columns follow."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

from roughstats._arguments import checks
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats.models.base import Model

_LEAST_MATERIAL = 0.005  # so that a parameter at zero still has a scale
_RELEASED_COLUMNS = ("nu", "eta", "rho", "kappa")  # tables of fits have these, whatever the family
_KEY = "roughstats"
_DECIMAL = " (a variance as a decimal: 20% volatility is 0.04)"


class Range(NamedTuple):
    """A parameter's bounds and start in a fit to a history of variance.

    All are in units of the history's median annualised variance raised to `power`. `step` is the finite-difference
    step, which must be wide enough for its effect on simulated statistics to stand out from their noise. If `logged`,
    the step is taken in the parameter's log.
    """

    low: float
    start: float
    high: float
    step: float
    logged: bool = False
    power: float = 0.0


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter of a model.

    Attributes
    ----------
    low, high, ends
        Its domain. `ends` says which ends are included, as in "(]".
    start
        Where a search starts.
    search
        The range that a calibration stays within. With None, a calibration leaves the parameter alone.
    label
        Its name in tables and figures, if that is not the field's name.
    is_variance
        Whether it is a level of variance, as v0 and theta are.
    historical
        Whether it differs between the pricing measure and the historical one.
    in_history
        Its range in a fit to a history.
    material
        The size of a change that matters in practice. With None, it is half of the value.
    material_grows
        Whether a material change is the larger of `material` and half of the value.
    rank
        Its place in tables, which list lower ranks first.
    """

    low: float
    high: float
    ends: str = "[]"
    start: float = 0.0
    search: tuple[float, float] | None = None
    label: str | None = None
    is_variance: bool = False
    historical: bool = False
    in_history: Range | None = None
    material: float | None = None
    material_grows: bool = False
    rank: int = 0

    def field(self, default: Any = MISSING) -> Any:
        """Return a dataclass field that carries this declaration."""
        return field(default=default, metadata={_KEY: self})

    def checked(self, name: str, value: Any) -> float:
        """Return the value as a float, or raise if it is outside the domain."""
        remark = _DECIMAL if self.is_variance else ""
        return checks.number(name + remark, value, self.low, self.high, self.ends)

    def search_scale(self, value: float) -> float:
        """Return the size of a natural step from this value: `material` if set, or else about half of the value."""
        if self.material is None:
            return max(abs(value) / 2, _LEAST_MATERIAL)
        return self.material

    def material_change(self, value: float) -> float:
        """Return how far from this value another one is materially different."""
        scale = self.search_scale(value)
        return max(scale, abs(value) / 2) if self.material_grows else scale


def parameter(
    low: float,
    high: float,
    *,
    start: float,
    search: tuple[float, float] | None = None,
    label: str | None = None,
    fitted: bool = True,
    historical: bool = False,
    material: float | None = None,
) -> Any:
    """Declare a parameter, as a field of a model's dataclass.

    Parameters
    ----------
    low, high : float
        The lowest and highest values that are allowed. Creating a model with a value outside this range raises an
        error.
    start : float
        The default value, which is also the optimizer's starting value.
    search : (float, float), optional
        The parameter bounds for fits. By default they are `low` and `high`, which must then be finite.
    label : str, optional
        The parameter's name in tables and figures. By default it is the name of the field.
    fitted : bool, default True
        If False, fits hold the parameter at `start`, or at the value that their argument `fixed` gives.
    historical : bool, default False
        Whether the parameter differs between the pricing measure and the historical measure, as a level of variance
        or a speed of mean reversion does. Such parameters are fitted again when a model that was calibrated to
        options is fitted to a history.
    material : float, optional
        The size of a change that matters in practice. A fit reports the parameter as not identified if its confidence
        interval extends further than this from the estimate. The default is half of the parameter's value. A
        parameter named hurst, rho or kappa gets the same default as in the built-in models.

    Returns
    -------
    Field
        A field to assign in the body of the model's dataclass.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.parameter(0.0, 20.0, start=2.0).default
    2.0
    """
    if not low < high:
        raise InputError(f"A parameter needs low < high; got {low!r} and {high!r}.")

    search_range = None
    if fitted:
        # The search's bounds must be finite, and lie within the domain.
        bounds = checks.numbers(
            "The search range (by default low and high)", search or (low, high), low=low, high=high
        )
        if bounds.shape != (2,) or not bounds[0] < bounds[1]:
            raise InputError(f"search must be a pair (low, high); got {search!r}.")
        search_range = (float(bounds[0]), float(bounds[1]))

    # The start must lie within the search's range, or within the domain if the parameter is not fitted.
    start = checks.number("start", start, *(search_range or (low, high)))
    if material is not None:
        material = checks.number("material", material, low=0, ends="()")
    declaration = Parameter(
        low,
        high,
        ends="[]",
        start=start,
        search=search_range,
        label=label,
        historical=historical,
        material=material,
    )
    return declaration.field(default=start)


def own_fields(family: type) -> dict[str, Parameter]:
    """Return the declarations that a family's dataclass fields carry, by name."""
    return {each.name: each.metadata[_KEY] for each in fields(family) if _KEY in each.metadata}


def declared(family: type[Model], given: Mapping[str, Any] | None = None) -> dict[str, Parameter]:
    """Return all of a family's declarations, in the order of tables: H, the family's own, rho, kappa, then variances.

    Some declarations depend on what is `given`, which is a model's parameters or those that a fit holds fixed.
    """
    found = own_fields(family) | family._declared_for(given or {})
    return dict(sorted(found.items(), key=lambda item: (item[1].is_variance, item[1].rank)))


def search_bounds(
    family: type[Model], given: Mapping[str, Any] | None = None
) -> dict[str, tuple[float, float]]:
    """Return the range of each parameter that a calibration searches."""
    return {name: each.search for name, each in declared(family, given).items() if each.search}


def shape_parameters(family: type[Model], given: Mapping[str, Any] | None = None) -> list[str]:
    """Return the names of the fitted parameters that shape the smile, which are all but H and the variances."""
    found = declared(family, given).items()
    return [name for name, each in found if each.search and name != "hurst" and not each.is_variance]


def shape_columns(names: Iterable[str]) -> list[str]:
    """Return the shape columns of a table of fits: always nu, eta, rho and kappa, and then any other `names`."""
    return list(dict.fromkeys([*_RELEASED_COLUMNS, *names]))


def shape_of(model: Model) -> dict[str, float]:
    """Return the values of a model's shape parameters, by name."""
    return {name: getattr(model, name) for name in shape_parameters(type(model), model._parameters())}


def variance_parameters(family: type[Model]) -> list[str]:
    return [name for name, each in declared(family).items() if each.is_variance]


def label_of(family: type[Model], name: str) -> str:
    found = declared(family).get(name)
    return found.label if found and found.label else name
