"""The registry of model families by name. The package's own families register in the same way as a user's.

A family is a class of models, and "ours" are those that come with this package.

Nothing that a file says is ever imported: a saved model only looks its type up here.
"""

from __future__ import annotations

import importlib
import pkgutil
import re
import threading
import warnings
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import NamedTuple, TypeVar

from roughstats._arguments import checks
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import Model, check_is_dataclass

ENTRY_POINTS = "roughstats.families"
_OUR_FOLDER = "roughstats.families"
Family = TypeVar("Family", bound=type[Model])


class Registration(NamedTuple):
    """A family's name for lookups, its label in reports, and the paper that reports cite for it."""

    name: str
    label: str
    reference: str


_families: dict[str, type[Model]] = {}
_searched: set[str] = set()  # which of "ours" and "installed" have been looked for already
_searching = threading.RLock()


def register(name: str, *, label: str | None = None, reference: str = "") -> Callable[[Family], Family]:
    """Register a model class under a name, by which `calibrate`, `compare`, `load_model` and the commands find it.

    Parameters
    ----------
    name : str
        The name, as one word. A name can be registered again for a class with the same class name, which happens when
        a notebook cell is run twice.
    label : str, optional
        The model's name in reports. By default it is `name`.
    reference : str, default ""
        The paper that reports should cite for the model.

    Returns
    -------
    decorator
        A class decorator, to be placed above ``@dataclass``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import roughstats as rs
    >>> @rs.register("my_heston", label="my Heston model")
    ... @dataclass(frozen=True, kw_only=True)
    ... class MyHeston(rs.Heston):
    ...     pass
    >>> MyHeston(v0=0.04, theta=0.04, kappa=1.0, nu=0.5, rho=-0.7).to_dict()["family"]
    'my_heston'
    """
    if not isinstance(name, str) or not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"A family's name must be one word, as in @register('stein'); got {name!r}.")

    def registered(family: Family) -> Family:
        """Enter the class in the registry, unless its name is taken by a different class."""
        if not (isinstance(family, type) and issubclass(family, Model)):
            raise InputError(f"Only a subclass of SteppedModel can be registered; got {family!r}.")
        check_is_dataclass(family)
        if not _is_ours(family):
            _find_ours()  # so that a user cannot take the name of one that is not imported yet
        # A class may replace another of the same class name, but a user's class never replaces one of ours.
        holder = _families.get(name)
        if holder is not None and (
            holder.__name__ != family.__name__ or _is_ours(holder) != _is_ours(family)
        ):
            raise InputError(f"The name {name!r} is taken by {holder.__name__}. Choose another name.")
        # Kept on the class, so that it travels to workers that have not registered it.
        family._registration = Registration(name, label or name, reference)  # type: ignore[attr-defined]
        _families[name] = family
        return family

    return registered


def families() -> dict[str, type[Model]]:
    """Return every family by name: ours, those of installed packages, and those that this program has registered."""
    _find_ours()
    _find_installed()
    return dict(sorted(_families.items()))


def our_families() -> dict[str, type[Model]]:
    """Return the families that come with this package, by name."""
    return {name: family for name, family in families().items() if _is_ours(family)}


def family_of(given: object) -> type[Model]:
    """Return the family that a user means by a name, or by a class, which need not be registered."""
    if isinstance(given, type) and issubclass(given, Model):
        return given
    if isinstance(given, Model):
        raise InputError(
            "Expected the name or the class of a model family, but got a model with parameters. Pass the class "
            f"{type(given).__name__} itself."
        )
    known = families()
    return known[checks.one_of("model", given, known)]


def registration_of(family: type[Model]) -> Registration:
    """Return a family's registration. A class that was not itself registered goes by its class name."""
    return vars(family).get("_registration") or Registration(family.__name__, family.__name__, "")


def saved_identity(family: type[Model]) -> dict[str, str]:
    """Return the keys that identify a family in a saved file.

    Users' classes may share a class name, so theirs also have the registered name.
    """
    identity = {"type": family.__name__}
    if not _is_ours(family):
        identity["family"] = registration_of(family).name
    return identity


def saved_family(class_name: str, registered_name: str | None) -> type[Model] | None:
    """Return the family that a saved file names, or None if it is unknown or ambiguous.

    Only a user's family is saved with a registered name, so with None the class name is looked up among ours. A
    user's is found by both names or, failing that, as the only user's class with this class name.
    """
    if registered_name is None:
        for family in our_families().values():
            if family.__name__ == class_name:
                return family
        return None

    known = families()
    if registered_name in known and known[registered_name].__name__ == class_name:
        return known[registered_name]

    # The class may be registered under another name by now. Accept it if no other user's class has its class name.
    alike = [family for family in known.values() if family.__name__ == class_name and not _is_ours(family)]
    return alike[0] if len(alike) == 1 else None


def _is_ours(family: type) -> bool:
    return family.__module__.startswith(f"{_OUR_FOLDER}.")


def _find_ours() -> None:
    """Import the `models` module of each folder in roughstats/families, once, which registers its classes."""
    if "ours" not in _searched:
        for folder in pkgutil.iter_modules(importlib.import_module(_OUR_FOLDER).__path__):
            importlib.import_module(f"{_OUR_FOLDER}.{folder.name}.models")
        _searched.add("ours")


def _find_installed() -> None:
    """Register the families that other installed packages offer through entry points, once.

    An entry point is either a module that registers its families, or a class to register under the entry's name.
    One that fails to load gives a warning, and is skipped.
    """
    with _searching:
        if "installed" in _searched:
            return
        _searched.add("installed")
        for entry in entry_points(group=ENTRY_POINTS):
            try:
                found = entry.load()
                if isinstance(found, type) and "_registration" not in vars(found):
                    register(entry.name)(found)
            except Exception as error:  # another package's fault must not stop the families that work
                message = (
                    f"The model family {entry.name!r} ({entry.value}) failed to load: {error!r}. Fix or uninstall "
                    "the package that provides it."
                )
                warnings.warn(message, RoughstatsWarning, stacklevel=2)
